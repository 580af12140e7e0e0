"""Real servers on loopback, for `watch` to talk to."""

import email
import email.policy
import json
import subprocess
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from watching import free_port, program, until


class Hook(ThreadingHTTPServer):
    """Answers each POST with `status`, while `awake` is set, until it has `fails_after`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _HookHandler)
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        self.status, self.awake = 200, threading.Event()
        self.requests, self.taken, self.fails_after = [], [], None
        self.refuses, self.retry_after = lambda body: None, ""  # a status for some bodies
        self.awake.set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *error):
        self.awake.set()
        self.shutdown()
        self.server_close()

    @property
    def events(self):
        return [event for body in self.taken for event in body.get("events", [body])]

    def handle_error(self, *_):
        pass  # the sender was killed


class _HookHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = self.rfile.read(int(self.headers["Content-Length"])), self.server.status
        status = 500 if len(self.server.taken) == self.server.fails_after else status
        status = self.server.refuses(body) or status
        self.server.requests.append((self.path, self.headers))
        self.server.awake.wait()
        if status == 200:
            self.server.taken.append(json.loads(body))
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.send_header("Retry-After", self.server.retry_after)
        self.end_headers()

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


class Mailbox:
    def __init__(self):
        self.mails, port = [], free_port()
        self.url = f"mailto://127.0.0.1:{port}?from=watch@example.com&to=desk@example.com"
        self._server = Controller(self, "127.0.0.1", port, server_hostname="localhost")

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *error):
        self._server.stop()

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


class Mosquitto:
    def __init__(self, folder, settings):
        self.port, self.config, self.log = (
            free_port(),
            folder / "broker.conf",
            folder / "broker.log",
        )
        # Started as root, it would become a user who cannot reach the test's folder.
        self.config.write_text(
            f"user root\nlog_type all\npersistence_location {folder}/\n"
            f"listener {self.port} 127.0.0.1\n{settings}"
        )
        self.address = ["-h", "127.0.0.1", "-p", str(self.port)]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()

    def start(self):
        with self.log.open("w") as log:
            self._process = subprocess.Popen([program("mosquitto"), "-c", self.config], stderr=log)
        self.wait_for("running")

    def stop(self):
        self._process.terminate()
        self._process.wait(60)

    def wait_for(self, words, count=1):
        until(lambda: self.log.read_text().count(words) >= count)

    def publish(self, topic, lines, *options):
        command = [program("mosquitto_pub"), *self.address, "-q", "1", "-t", topic, "-l", *options]
        subprocess.run(command, input="".join(lines), text=True, check=True, timeout=60)


def fetch(url, **options):
    """The status and the text."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        response = opener.open(urllib.request.Request(url, **options), timeout=30)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.read().decode()
