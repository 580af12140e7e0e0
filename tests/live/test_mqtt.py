"""The MQTT recipe, against a real broker on loopback."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack

import pytest
from conftest import unavailable
from feeds import fleet_rows, parsed
from watching import Watch, until


def messages(rows):
    keys = "meter", "time", "kwh"
    return "".join(
        json.dumps(dict(zip(keys, row.strip().split(","), strict=True))) + "\n" for row in rows
    )


@pytest.mark.system
def test_mosquitto_sub_feeds_watch(cli, tmp_path):
    broker = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if not (broker and shutil.which("mosquitto_sub")):
        unavailable("mosquitto and mosquitto-clients are not installed")
    history, feed = messages(fleet_rows("ab", 300)), messages(fleet_rows("ab", 30, seed=1))
    cli("train", "-", "--meter", "meter", "--epoch", 10, "-o", "m.json", stdin=history)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    config, log = tmp_path / "broker.conf", tmp_path / "broker.log"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type all\n")
    address = ["-h", "127.0.0.1", "-p", str(port), "-q", "1"]

    with ExitStack() as stack:

        def start(command, **options):
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        start([broker, "-c", config], stderr=stack.enter_context(log.open("w")))
        until(lambda: "running" in log.read_text())
        recipe = ["mosquitto_sub", *address, "-t", "meters/#", "-c", "-i", "tegstream"]
        subscriber = start(recipe, stdout=subprocess.PIPE)
        arguments = ["-", "--model", "m.json", "--state", "s.db"]
        watch = stack.enter_context(Watch(tmp_path, *arguments, stdin=subscriber.stdout))
        until(lambda: "SUBACK" in log.read_text())
        publish = ["mosquitto_pub", *address, "-t", "meters/all", "-l"]
        subprocess.run(publish, input=feed, text=True, check=True, timeout=60)
        watch.wait_for_verdicts(6)
        assert parsed(watch.stdout) == parsed(cli("replay", "-", "-m", "m.json", stdin=feed).stdout)
