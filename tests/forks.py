"""Starts `watch` cheaply, by forking a process that has done the imports."""

import json
import os
import signal
import subprocess
import sys


class Forks:
    """One `watch` at a time, in `folder`. Its stderr is appended to the file "said" there."""

    def __init__(self, folder):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._server = subprocess.Popen([sys.executable, __file__], cwd=folder, text=True, **pipes)
        self._child = None

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if self._child:
            self.kill()
        self._server.communicate()

    def start(self, *arguments):
        self._child = int(self._ask(arguments))

    def wait(self):
        """The exit code, or minus the number of the signal that ended it."""
        code, self._child = int(self._ask("wait")), None
        return code

    def kill(self):
        os.kill(self._child, signal.SIGKILL)
        return self.wait()

    def _ask(self, request):
        print(json.dumps(request), file=self._server.stdin, flush=True)
        return self._server.stdout.readline()


def serve():
    from tegstream.cli import main, watch  # noqa: F401
    from tegstream.live import watcher
    from tegstream.live.sources import folder, follow

    # Hurry, so that most kills come during a read, a checkpoint or an append.
    watcher.BUSY_SECONDS = watcher.IDLE_SECONDS = watcher.WORK_PER_CHORE = 0
    folder.POLL_SECONDS = follow.POLL_SECONDS = follow.GRACE_SECONDS = 0.001
    watcher.PAUSE_SECONDS = 0
    for request in map(json.loads, sys.stdin):
        if request == "wait":
            print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
        elif child := os.fork():
            print(child, flush=True)
        else:
            signal.alarm(300)
            os.dup2(os.open("said", os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
            main(["watch", *request], standalone_mode=False)
            os._exit(0)


if __name__ == "__main__":
    serve()
