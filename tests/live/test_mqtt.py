"""MQTT against a real broker on loopback, set up as the manual says."""

import json
import re
import shlex
import signal
import subprocess
from contextlib import ExitStack

import pandas as pd
import pytest
from channelled import flags, street
from conftest import ROOT
from feeds import fleet_rows, parsed, series
from servers import Mosquitto, fetch
from watching import Watch, free_port, program, through_json, until

from tegstream.common.notices import Notices
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.live.sources.broker import Address, Certificates, Subscription
from tegstream.live.sources.mqtt import MqttFeed
from tegstream.live.sources.payloads import Payloads

pytestmark = pytest.mark.system

MANUAL = (ROOT / "docs" / "mqtt.md").read_text()
SETTINGS = re.search(r"^```conf\n(.*?)^```", MANUAL, re.S | re.M)[1]
OPEN = f"allow_anonymous true\n{SETTINGS}"


@pytest.fixture
def broker(request, tmp_path):
    with Mosquitto(tmp_path, OPEN + getattr(request, "param", "") + "\n") as broker:
        broker.url = f"mqtt://127.0.0.1:{broker.port}"
        yield broker


def metric(port, name):
    try:
        found = re.search(
            rf"^tegstream_{name} (.*)", fetch(f"http://127.0.0.1:{port}/metrics")[1], re.M
        )
    except OSError:
        return 0
    return float(found[1]) if found else 0


def messages(rows):
    keys = "meter", "time", "kwh"
    return "".join(
        json.dumps(dict(zip(keys, row.strip().split(","), strict=True))) + "\n" for row in rows
    )


def test_mosquitto_sub_feeds_watch(broker, cli, tmp_path):
    history, feed = messages(fleet_rows("ab", 300)), messages(fleet_rows("ab", 30, seed=1))
    cli("train", "-", "--meter", "meter", "--epoch", 10, "-o", "m.json", stdin=history)
    with ExitStack() as stack:
        recipe = [program("mosquitto_sub"), *broker.address, "-q", "1", "-t", "meters/#"]
        subscriber = stack.enter_context(subprocess.Popen(recipe, stdout=subprocess.PIPE))
        stack.callback(subscriber.kill)
        arguments = ["-", "--model", "m.json", "--state", "s.db"]
        watch = stack.enter_context(Watch(tmp_path, *arguments, stdin=subscriber.stdout))
        broker.wait_for("SUBACK")
        broker.publish("meters/all", feed)
        watch.wait_for_verdicts(6)
        assert parsed(watch.stdout) == parsed(cli("replay", "-", "-m", "m.json", stdin=feed).stdout)


def test_a_message_may_hold_several_channels(broker, cli, tmp_path):
    lines = street(3).astype({"time": str}).to_json(orient="records", lines=True).splitlines(True)
    history, feed = "".join(lines[:-96]), "".join(lines[-96:])
    cli("train", "-", "--meter", "meter", *flags(), "--epoch", "1d", "-o", "m.json", stdin=history)
    with Watch(tmp_path, f"{broker.url}/meters/#", "-m", "m.json") as watch:
        watch.wait_for_notice("Subscribed")
        broker.publish("meters/all", feed)
        watch.wait_for_verdicts(16)
        expected = cli("replay", "-", "-m", "m.json", stdin=feed).stdout
        assert sorted(watch.stdout.splitlines()) == sorted(expected.splitlines())


def test_kills_and_broker_restarts_lose_and_repeat_nothing(broker, cli, tmp_path):
    history, feed = messages(fleet_rows("ab", 300)), messages(fleet_rows("ab", 4000, seed=1))
    cli("train", "-", "--meter", "meter", "--epoch", 10, "-o", "m.json", stdin=history)
    lines, port = feed.splitlines(keepends=True), free_port()
    arguments = [f"{broker.url}/meters/#", "-m", "m.json", "--state", "s.db", "-o", "out.jsonl"]
    with Watch(tmp_path, *arguments, "--listen", port) as watch:
        watch.wait_for_notice("Subscribed")
        broker.publish("meters/all", lines[:1000])
        broker.stop()
        watch.wait_for_notice("Trying again")
        until(lambda: fetch(f"http://127.0.0.1:{port}/health")[0] == 503)
        broker.start()
        broker.publish("meters/all", lines[1000:2000])
        until(lambda: metric(port, "readings_total") >= 1500)
    broker.publish("meters/all", lines[2000:])  # more than Mosquitto keeps by default
    broker.stop()
    broker.start()
    for _ in range(3):
        n_before = broker.log.read_text().count("Received PUBACK")
        with Watch(tmp_path, *arguments):
            broker.wait_for("Received PUBACK", n_before + 1)
    cli("watch", *arguments, "--no-follow")
    expected = parsed(cli("replay", "-", "-m", "m.json", stdin=feed).stdout)
    assert parsed((tmp_path / "out.jsonl").read_text()) == expected
    assert "8,000 readings" in cli("status", "--state", "s.db").stderr


@pytest.mark.parametrize("saved", [False, True], ids=["before the checkpoint", "after it"])
@pytest.mark.parametrize("restart", [False, True], ids=["broker stays", "broker restarts"])
@pytest.mark.parametrize("broker", ["max_inflight_messages 0"], indirect=True)
def test_a_crash_before_acknowledging_counts_each_bare_number_once(saved, restart, broker):
    def open_feed(state):
        subscription = Subscription(Address.parse(f"{broker.url}/m"), Certificates())
        payloads = Payloads(
            ReadOptions(), Notices(), MeterNames(), remembered={}, known_meters=(), one_topic=True
        )
        feed = MqttFeed(subscription, payloads, Notices(), resumable=True, follow=True)
        feed.restore(through_json(state), same_options=True)
        feed.saved()  # a run begins with a checkpoint
        return feed

    def read_until(feed, last):
        values = []

        def has_come():
            values.extend(value for block in feed.read() for value in block.values)
            return last in values

        until(has_come)
        return values

    feed = open_feed({})
    assert not list(feed.read())
    broker.wait_for("SUBACK")
    state = feed.state()
    first = [1] * 3000 + [2]
    broker.publish("m", [f"{value}\n" for value in first])
    assert read_until(feed, 2) == first
    feed.close()
    if restart:
        broker.stop()
        broker.start()
    feed = open_feed(feed.state() if saved else state)
    broker.publish("m", "1\n3\n")
    assert read_until(feed, 3) == ([1, 3] if saved else [*first, 1, 3])
    feed.close()


@pytest.mark.parametrize("device", ["tele", "zigbee2mqtt"])
def test_the_manuals_one_command(device, broker, cli, tmp_path):
    command = re.search(rf"tegstream watch ('mqtt://localhost/{device}.*\n.*)", MANUAL)[1]
    command = command.replace("\\\n", "").replace("mqtt://localhost", broker.url)
    port = free_port()
    totals = series(9 * 336 + 5).cumsum().round(3)
    if device == "tele":
        topic, other = "tele/plug/SENSOR", "tele/porch/SENSOR"
        records = [
            {"Time": (time + pd.Timedelta(seconds=n % 90)).isoformat()}
            | {"ENERGY": {"TotalStartTime": "2021-01-01T00:00:00", "Total": total, "Power": 9}}
            for n, (time, total) in enumerate(totals.items())
        ]
    else:
        topic, other = "zigbee2mqtt/plug", "zigbee2mqtt/porch"
        records = [
            {"energy": total, "power": 9, "last_seen": f"{time.isoformat()}Z"}
            for time, total in totals.items()
        ]
    lines = [json.dumps(record) + "\n" for record in records]
    broker.publish(topic, lines[-1], "--retain")
    with Watch(tmp_path, *shlex.split(command.replace("9464", str(port)))) as watch:
        watch.wait_for_notice("Subscribed")
        broker.publish(other, ['{"temperature": 9, "battery": 80}\n', "Online\n"])
        broker.publish(topic, lines)
        until(lambda: metric(port, "readings_total") == len(lines))
        assert metric(port, 'set_aside_total{kind="retained_messages"}') == 1
        assert metric(port, 'set_aside_total{kind="other_messages"}') == 2
        assert watch.stop(signal.SIGTERM) == 0
    assert [(v["meter"], v["epoch"]) for v in parsed(watch.stdout)] == [(topic, 8)]
    assert "porch" not in watch.stderr


def test_tls_and_a_login(cli, tmp_path):
    key, certificate, users = (tmp_path / name for name in ("key.pem", "cert.pem", "users"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    request += f" -addext subjectAltName=IP:127.0.0.1 -keyout {key} -out {certificate}"
    subprocess.run([program("openssl"), *request.split()], check=True, capture_output=True)
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", users, "me", "open/sesame"], check=True
    )
    settings = f"certfile {certificate}\nkeyfile {key}\npassword_file {users}\n"
    settings += f"cafile {certificate}\nrequire_certificate true\n"
    with Mosquitto(tmp_path, settings) as broker:
        options = ["--warmup", 4, "--state", "s.db", "--mqtt-cert", certificate, "--mqtt-key", key]
        url = f"mqtts://me:open%2Fsesame@127.0.0.1:{broker.port}/m"
        said = cli("watch", url, *options, code=1).stderr
        assert "certificate is not trusted" in said
        options += ["--mqtt-ca", certificate]
        said += cli("watch", url.replace("open", "close"), *options, code=1).stderr
        assert "refuses us" in said
        login = {"TEGSTREAM_MQTT_USERNAME": "me", "TEGSTREAM_MQTT_PASSWORD": "open/sesame"}
        url = f"mqtts://127.0.0.1:{broker.port}/m"
        said += cli("watch", url, *options, "--no-follow", env=login).stderr
        assert "Subscribed" in said
    assert b"sesame" not in said.encode() + (tmp_path / "s.db").read_bytes()
