"""Delivery from the outbox to real receivers, on a clock that the test moves."""

import base64
from contextlib import closing

import pytest
from servers import Hook, Mailbox
from watching import until

from tegstream.common.errors import UsageError
from tegstream.common.notices import Notices
from tegstream.live.notify import outbox
from tegstream.live.notify.notifier import Notifier
from tegstream.output import receivers
from tegstream.output.receivers import open_receivers
from tegstream.storage.store import Store


def events(count, first=0):
    return [
        {"meter": f"m{n}", "kind": "stuck", "since": "2024-01-01T00:00:00", "until": None}
        | {"evidence": n, "text": "It has read 0.35 kWh since 1 January.", "event": "opened"}
        for n in range(first, first + count)
    ]


class Office:
    def __init__(self, store):
        self.store, self.now, self.said = store, 0.0, []

    def start(self, *urls):
        notices = Notices(self.said.append)
        self.notifier = Notifier(self.store, open_receivers(urls), notices, lambda: self.now)

    def post(self, records):
        with self.store.transaction():
            self.notifier.post(records)

    def work(self):
        """Until nothing is under way."""
        until(lambda: not self.notifier.advance())

    @property
    def n_undelivered(self):
        return self.notifier.outbox.n_undelivered()


@pytest.fixture
def office(tmp_path):
    with closing(Store(str(tmp_path / "s.db"))) as store:
        yield Office(store)


@pytest.fixture
def hook():
    with Hook() as hook:
        yield hook


@pytest.mark.parametrize("status", [500, 404, 302])
def test_a_receiver_that_fails_is_tried_ever_less_often_and_then_gets_all(status, office, hook):
    hook.status = status
    office.start(hook.url)
    office.post(events(3))
    tried_at = []
    for office.now in range(20):
        office.work()
        tried_at += [office.now] * (len(hook.requests) - len(tried_at))
    assert (tried_at, office.n_undelivered) == ([0, 1, 3, 7, 15], 3)
    hook.status, office.now = 200, 31
    office.work()
    assert (hook.taken, office.n_undelivered) == (events(3), 0)
    assert "again" in office.said[-1]


def test_a_receiver_that_hangs_times_out_and_holds_up_no_other(office, hook, monkeypatch):
    monkeypatch.setattr(receivers, "TIMEOUT_SECONDS", 0.5)
    with Hook() as hanging:
        hanging.awake.clear()
        office.start(hanging.url, hook.url)
        office.post(events(2))
        office.work()
        assert (hook.taken, office.n_undelivered) == (events(2), 2)
        assert "did not answer" in office.said[0]
        hanging.awake.set()
        office.start(hanging.url, hook.url)
        office.work()
        assert (hook.taken, office.n_undelivered) == (events(2), 0)


def test_what_is_owed_goes_to_the_same_receiver_under_a_new_secret(office, hook, tmp_path):
    hook.status = 401
    office.start(hook.url.replace("//", "//me:old-secret@") + "?token=old-secret")
    office.post(events(2))
    office.work()
    hook.status = 200
    office.start(hook.url.replace("//", "//me:new%2Fsecret@"))
    office.work()
    assert hook.taken == events(2)
    login = hook.requests[-1][1]["Authorization"].removeprefix("Basic ")
    assert base64.b64decode(login) == b"me:new/secret"
    written = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"secret" not in written + "".join(office.said).encode()


def test_a_storm_reaches_a_hook_whole_in_a_few_digests(office, hook):
    office.start(hook.url)
    office.post(events(2500))
    office.work()
    assert (len(hook.taken), hook.events) == (3, events(2500))
    assert hook.taken[0]["text"] == "1,000 cases opened (1,000 stuck)."


@pytest.mark.system  # Apprise waits a second between mails
def test_a_drawn_out_storm_is_a_few_mails(office):
    with Mailbox() as mailbox:
        office.start(mailbox.url)
        for office.now in range(100):
            office.post(events(1, first=office.now))
            office.work()
        office.notifier.finish()
    assert [mail["Subject"] for mail in mailbox.mails[4:]] == [
        "tegstream: stuck case opened at meter m4",
        "tegstream: 56 cases opened (56 stuck)",
        "tegstream: 39 cases opened (39 stuck)",
    ]
    body = mailbox.mails[-1].get_body(["plain"]).get_content()
    assert body.startswith("- stuck case opened at meter m99")
    assert "19 more" in body


@pytest.mark.parametrize("form", ["", "&format=html"])
def test_a_meters_name_stays_text_in_a_mail(form, office):
    name = "<img src=x>\r\nBcc: other@example.com"
    with Mailbox() as mailbox:
        office.start(mailbox.url + form)
        office.post([events(1)[0] | {"meter": name}])
        office.work()
    (mail,) = mailbox.mails
    assert (mail["Bcc"], "<img src=x>\\r\\nBcc" in mail["Subject"]) == (None, True)
    assert ("&lt;img" if form else "<img") in mail.get_body().get_content()
    assert bool(mail.get_body(["html"])) == bool(form)


def test_a_full_outbox_gives_up_the_oldest_and_says_so(office, hook, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_KEPT", 4)
    office.start(hook.url)
    office.post(events(6))
    office.work()
    assert hook.taken == events(4, first=2)
    assert "given up" in office.said[0]


@pytest.mark.parametrize("url", ["secret", "nosuch://secret", "http://", "https://host:secret/"])
def test_a_bad_url_is_refused_without_repeating_it(url):
    with pytest.raises(UsageError, match="number 1") as refusal:
        open_receivers([url])
    assert "secret" not in str(refusal.value)


def test_after_a_partial_send_only_what_was_taken_leaves_the_outbox(office, hook):
    hook.fails_after = 2
    office.start(hook.url)
    office.post(events(5))
    office.work()
    assert (hook.taken, office.n_undelivered) == (events(2), 3)
    assert "It is owed 3 events" in office.said[0]
    hook.fails_after, office.now = None, 1
    office.start(hook.url)
    office.work()
    assert (hook.taken, office.n_undelivered) == (events(5), 0)
    assert office.store.db.execute("SELECT count(*) FROM outbox").fetchone() == (0,)


@pytest.mark.parametrize(("count", "messages"), [(20, 20), (21, 1), (1000, 1), (1001, 2)])
def test_a_hook_gets_twenty_events_one_by_one_and_more_as_digests(count, messages, office, hook):
    office.start(hook.url)
    office.post(events(count))
    office.work()
    assert (len(hook.taken), hook.events) == (messages, events(count))


def test_after_its_twenty_a_hook_gets_a_message_every_two_seconds(office, hook):
    office.start(hook.url)
    office.now = 1000  # a quiet spell earns no more than the twenty
    office.post(events(20))
    office.work()
    office.post(events(2, first=20))
    for office.now, messages in (1001.9, 20), (1002, 21):
        office.work()
        assert len(hook.taken) == messages
    assert office.said == []


def test_retries_are_at_most_five_minutes_apart_and_begin_afresh_after_a_success(office, hook):
    hook.status = 500
    office.start(hook.url)
    office.post(events(1))
    for office.now in 0, 1, 3, 7, 15, 31, 63, 127, 255, 511, 810.9:
        office.work()
    assert len(hook.requests) == 10
    hook.status, office.now = 200, 811
    office.work()
    hook.status = 500
    office.post(events(1))
    for office.now in 900, 901:
        office.work()
    assert len(hook.requests) == 13


def test_on_exit_a_receiver_gets_a_last_try_before_its_time(office, hook):
    hook.status = 500
    office.start(hook.url)
    office.post(events(1))
    office.work()
    office.notifier.finish()
    assert len(hook.requests) == 2
    hook.status = 200
    office.notifier.finish()
    assert hook.taken == events(1)


@pytest.mark.parametrize(("status", "owed"), [(200, 0), (204, 0), (299, 0), (300, 1)])
def test_only_a_2xx_status_is_a_delivery(status, owed, office, hook):
    hook.status = status
    office.start(hook.url)
    office.post(events(1))
    office.work()
    assert office.n_undelivered == owed


@pytest.mark.parametrize(("count", "given_up"), [(4, 0), (5, 1), (7, 3)])
def test_the_outbox_keeps_just_so_many(count, given_up, office, hook, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_KEPT", 4)
    office.start(hook.url)
    with office.store.transaction():
        assert office.notifier.outbox.add(events(count)) == given_up
    assert office.n_undelivered == 4


def work_for(office, seconds):
    for _ in range(seconds // 2):
        office.work()
        office.now += 2


def test_a_digest_that_is_too_large_is_split(office, hook):
    hook.refuses = lambda body: len(body) > 20_000 and 413
    office.start(hook.url)
    office.post(events(900))
    work_for(office, 10)
    assert (hook.events, office.said) == (events(900), [])


@pytest.mark.parametrize(("status", "seconds"), [(400, 20), (500, 120)])
def test_events_that_are_always_refused_hold_up_no_others(office, hook, status, seconds):
    hook.refuses = lambda body: (b'"m30"' in body or b'"m31"' in body) and status
    office.start(hook.url)
    office.post(events(60))
    work_for(office, seconds)
    assert (hook.events, office.n_undelivered) == (events(30) + events(28, 32), 0)
    assert sum("set aside" in line for line in office.said) == 2


def test_a_receiver_that_refuses_everything_loses_nothing(office, hook):
    hook.status = 400
    office.start(hook.url)
    office.post(events(60))
    work_for(office, 10)
    hook.status = 200
    work_for(office, 20)
    assert hook.events == events(60)


def test_retry_after_is_honoured_on_exit_and_after_a_restart(office, hook):
    hook.status, hook.retry_after = 429, "100"
    office.start(hook.url)
    office.post(events(1))
    office.work()
    office.notifier.finish()
    hook.status = 200
    office.start(hook.url)
    work_for(office, 90)
    assert (len(hook.requests), office.notifier.outbox.oldest_at() > 0) == (1, True)
    work_for(office, 20)
    assert (hook.events, office.notifier.outbox.oldest_at()) == (events(1), None)
