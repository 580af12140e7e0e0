"""What MQTT, HTTP and SQLite ask of their clients."""

import shutil
import socket
import sqlite3
import time
from contextlib import closing, suppress

import pytest
from servers import Hook
from watching import Watch, append, until

from tegstream import DataError
from tegstream.live.sources.broker import Address, Certificates, Subscription
from tegstream.output.receivers import Undelivered, Webhook
from tegstream.storage import store as store_module
from tegstream.storage.store import Store


def answer(listener, code):
    """Give the next client's CONNECT a CONNACK with this code, and wait until it hangs up."""
    with listener.accept()[0] as connection:
        connection.settimeout(30)
        connection.recv(1000)
        connection.sendall(bytes([0x20, 2, 0, code]))
        connection.recv(1000)


@pytest.fixture
def broker():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        address = Address.parse(f"mqtt://127.0.0.1:{listener.getsockname()[1]}/m")
        with closing(Subscription(address, Certificates())) as subscription:
            subscription.start("client", former_topics=[])
            yield listener, subscription


def test_an_unavailable_broker_is_tried_again(broker):
    listener, subscription = broker
    answer(listener, 3)
    with listener.accept()[0]:
        assert subscription.refusal is None
        assert subscription.news.get().endswith("(Server unavailable). Trying again.")
        assert subscription.news.empty()


@pytest.mark.parametrize(("code", "is_login"), [(2, False), (4, True), (5, True)])
def test_only_a_refused_login_gets_advice_on_passwords(broker, code, is_login):
    listener, subscription = broker
    answer(listener, code)
    assert ("PASSWORD" in until(lambda: subscription.refusal)) == is_login


@pytest.fixture
def far_west(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "PST8")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    "form", ["%a, %d %b %Y %H:%M:%S GMT", "%A, %d-%b-%y %H:%M:%S GMT", "%a %b %e %H:%M:%S %Y"]
)
def test_retry_after_is_in_utc_in_each_form(form, far_west):
    with Hook() as hook:
        hook.status = 429
        hook.retry_after = time.strftime(form, time.gmtime(time.time() + 120))
        with pytest.raises(Undelivered) as refusal:
            Webhook(hook.url).send([{"event": "opened"}])
    assert 60 < refusal.value.wait <= 120


def test_a_copy_is_whole_soon_after_a_reader_lets_go(tmp_path):
    def meters_in(name):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            return database.execute("SELECT count(*) FROM meters").fetchone()[0]

    def meters_in_a_copy():
        shutil.copy(tmp_path / "s.db", tmp_path / "copy.db")
        with suppress(sqlite3.DatabaseError):  # it was copied while it was written
            return meters_in("copy.db")

    append(tmp_path / "feed.csv", "id,kwh\n" + "a,1.5\n" * 30)
    with Watch(tmp_path, "feed.csv", "--meter", "id", "--warmup", 4, "--state", "s.db"):
        until(lambda: (tmp_path / "s.db-wal").exists() and meters_in("s.db") == 1)
        with closing(sqlite3.connect(tmp_path / "s.db", isolation_level=None)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM meters").fetchall()
            append(tmp_path / "feed.csv", "b,1.5\n" * 30)
            until(lambda: meters_in("s.db") == 2)
            time.sleep(1.5)  # until watch has no more to save
            reader.execute("COMMIT")
            until(lambda: meters_in_a_copy() == 2, seconds=20)


def test_nobody_commits_while_another_empties_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "_WRITING_SECONDS", 0)
    path, outcomes = str(tmp_path / "s.db"), []

    def write_meanwhile(statement):
        if "wal_checkpoint" in statement:
            try:
                with writer.transaction():
                    outcomes.append("committed")
            except DataError:
                outcomes.append("kept out")

    with closing(Store(path)) as owner, closing(Store(path, role="writer")) as writer:
        owner.db.set_trace_callback(write_meanwhile)
        with owner.transaction():
            owner.put(a=1)
        assert outcomes == ["kept out"]
        with writer.transaction():
            writer.put(a=2)
        assert owner.get("a") == 2


def test_commits_reach_the_drive_on_macos(tmp_path):
    with closing(Store(str(tmp_path / "s.db"))) as store:
        assert store.db.execute("PRAGMA fullfsync").fetchone() == (1,)
