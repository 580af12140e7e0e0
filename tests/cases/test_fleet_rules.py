"""The rules of docs/case-rules.md that need the feed's time or other meters, on both sides."""

import math
import pickle
from datetime import UTC, datetime

import pandas as pd
import pytest
from hourly import HOUR, START, Feed, hour_of, model, usual

import tegstream
from tegstream.common import times

NAN = math.nan


def at_machine_hour(feed, hour):
    feed.monitor._engine.set_time(times.to_micros(START + hour * HOUR))
    return feed


@pytest.mark.parametrize(("silence", "hours"), [(None, 36), ("6h", 6), ("1h", 3)])
def test_a_meter_is_silent_by_the_feeds_time(silence, hours):
    feed = Feed(silence=silence).rounds(24, "ab").rounds(hours, "b")
    assert feed.kinds == []
    (case,) = feed.rounds(1, "b").cases
    assert (case.meter, case.kind, hour_of(case.since), case.used) == ("a", "silent", 24, None)
    assert case.expected == pytest.approx(hours, rel=0.05)
    feed.rounds(30, "ab").monitor._engine.review()
    assert feed.story[1:] == [("silent", "closed", 24, 25 + hours, 25 + hours)]


@pytest.mark.parametrize(("hours", "n_events"), [(35, 0), (36, 2)])
def test_a_lone_meters_gap_is_a_case_once_it_is_back(hours, n_events):
    feed = Feed().send(usual(24)).send(usual(24), at=24 + hours)
    assert (
        feed.story
        == [("silent", "opened", 24, None, 60), ("silent", "closed", 24, 60, 60)][:n_events]
    )
    assert [event.case.evidence for event in feed.events] == [7.75] * n_events


@pytest.mark.parametrize(("missing", "n_events"), [(5, 0), (6, 2)])
def test_without_dates_a_gap_is_a_day_and_a_half_of_readings(missing, n_events):
    monitor = tegstream.Monitor(tegstream.train(usual(28 * 30), epoch_size=28))
    monitor._engine.keep_events()
    monitor.update_many({"a": usual(8) + [NAN] * missing + usual(8)})
    assert len(monitor._engine.take_events()) == n_events


def test_with_a_silence_the_machines_clock_counts_too():
    feeds = [at_machine_hour(Feed(silence=given), 24).send(usual(24)) for given in ("6h", None)]
    assert [at_machine_hour(feed, 30).kinds for feed in feeds] == [[], []]
    assert [at_machine_hour(feed, 30.1).kinds for feed in feeds] == [["silent"], []]
    assert at_machine_hour(feeds[1], 200).kinds == []
    assert at_machine_hour(feeds[0], 24 + 4 * 24).cases[0].evidence == 12


@pytest.mark.parametrize(("batch", "allowed"), [(48, 60), (72, 90), (80, 36)])
def test_a_meter_that_delivers_in_batches_is_allowed_its_delay_up_to_three_days(batch, allowed):
    feed = Feed().rounds(24, "ab")
    for _ in range(2):
        start = feed.hour
        feed.rounds(batch + 1, "b").send(usual(batch + 1), at=start)
    assert feed.rounds(allowed, "b").kinds == []
    assert feed.rounds(1, "b").kinds == ["silent"]


def test_a_meter_that_never_sends_is_silent_after_as_long():
    feed = Feed({"a": model(), "b": model()}).rounds(36, "a")
    assert feed.kinds == []
    (case,) = feed.rounds(1, "a").cases
    assert case.text == "Has sent no reading at all, since 1 January 2024 00:00."
    assert (case.meter, case.shared) == ("b", 0.5)
    assert feed.rounds(60, "a").cases[0].evidence == 12
    assert len(feed.events) == 1
    feed.monitor = pickle.loads(pickle.dumps(feed.monitor))
    feed.monitor._engine.keep_events()
    assert feed.rounds(1, "ab").kinds == []
    assert feed.story == [("silent", "opened", 0, None, 36), ("silent", "closed", 0, 96, 96)]
    assert {event.case.id for event in feed.events} == {case.id}


@pytest.mark.parametrize("hours", [10, 50])
def test_a_meter_that_never_sends_can_be_accepted_before_or_after(hours):
    feed = Feed({"a": model(), "b": model()}).rounds(hours, "a")
    assert len(feed.cases) == len(feed.monitor.accept("b")) == (hours > 36)
    feed.monitor = pickle.loads(pickle.dumps(feed.monitor))
    assert feed.rounds(60, "a").kinds == []


def test_by_the_machines_clock_a_feed_that_never_began_is_silent():
    feed = at_machine_hour(Feed({"a": model()}, silence="6h"), 0)
    assert feed.kinds == at_machine_hour(feed, 6).kinds == []
    (case,) = at_machine_hour(feed, 6.1).cases
    assert case.since.replace(tzinfo=None) == START


@pytest.mark.parametrize(("ahead", "kinds"), [(23, []), (24, ["clock"])])
def test_a_clock_is_wrong_by_over_twelve_hours_after_a_jump_ahead(ahead, kinds):
    """It takes eleven hours to confirm the jump."""
    feed = Feed().rounds(48, "abc").rounds(60, "abc", {"c": ahead})
    assert feed.kinds == kinds
    for case in feed.cases:
        assert (
            "about 23 hours ahead of the rest of the feed since 2 January 2024 23:00" in case.text
        )


@pytest.mark.parametrize(("behind", "kinds"), [(48, []), (49, ["clock"])])
def test_a_clock_is_wrong_by_over_two_days_otherwise(behind, kinds):
    feed = Feed(silence="9d").rounds(60, "abc", {"c": -behind})
    assert feed.kinds == kinds
    assert all("2 days behind the rest" in case.text for case in feed.cases)


def test_a_clock_must_have_been_wrong_for_a_day_and_closes_when_it_is_set_right():
    feed = Feed().rounds(48, "abc").rounds(23, "abc", {"c": 240})
    assert feed.kinds == []
    (case,) = feed.rounds(2, "abc", {"c": 240}).cases
    assert (case.meter, case.kind, hour_of(case.since)) == ("c", "clock", 47)
    assert case.evidence == round(6 + 2 * math.log2(1.5), 2)
    assert all(verdict.case != "clock" for verdict in feed.verdicts)
    assert feed.rounds(2, "abc").kinds == []
    assert [event[:2] for event in feed.story] == [("clock", "opened"), ("clock", "closed")]


def test_a_lone_meter_needs_a_day_of_dates_in_the_future():
    feed = at_machine_hour(Feed(), 24).send(usual(24)).send(usual(24), at=1000)
    assert feed.kinds == []
    (case,) = feed.send([1]).cases
    assert "about 42 days ahead of the real time since 1 January 2024 23:00" in case.text


@pytest.mark.parametrize(("back", "kinds"), [(168, []), (169, ["clock"])])
def test_a_lone_meters_dates_cannot_be_over_a_week_before_its_first(back, kinds):
    assert Feed().send(usual(48)).send(usual(25), at=-back - 24).kinds == kinds


@pytest.mark.parametrize(("ahead", "kinds"), [(12, []), (13, ["clock"]), (100, ["clock"])])
def test_a_batch_finds_a_clock_that_jumped_ahead_and_no_silence_in_its_jump(ahead, kinds):
    hours = pd.Series(range(200))
    fleet = {name: pd.Series(usual(200), START + hours * HOUR) for name in "ab"}
    fleet["c"] = pd.Series(usual(200), START + (hours + ahead * (hours >= 100)) * HOUR)
    assert list(tegstream.check(fleet).kind) == kinds


def test_a_batch_reports_each_real_gap_once():
    fleet = {
        name: pd.Series(usual(400), pd.date_range(START, periods=400, freq="h")) for name in "ab"
    }
    fleet["a"] = fleet["a"].drop([*fleet["a"].index[50:100], *fleet["a"].index[200:240]])
    cases = tegstream.check(fleet)
    spans = sorted(zip(map(hour_of, cases.since), map(hour_of, cases.until), strict=True))
    assert spans == [(50, 100), (200, 240)]


def dead(size, begin_hours, value=0.7):
    """A fleet in which a few meters stick or fall silent, from these hours on."""
    feed = Feed(model(360))
    names = [f"m{number}" for number in range(size)]
    begins = dict(zip(names, begin_hours, strict=False))
    for hour in range(0, max(begin_hours) + 72, 6):
        for name in names:
            is_dead = hour >= begins.get(name, math.inf)
            feed.send([value if is_dead else 1 + hour % 5 / 10], name, at=hour)
    return feed


@pytest.mark.parametrize(
    ("size", "n_dead", "is_common"),
    [(12, 3, True), (13, 3, False), (40, 3, False), (40, 10, True), (4, 2, False)],
)
def test_a_common_cause_takes_a_quarter_of_the_fleet_and_three_meters(size, n_dead, is_common):
    cases = dead(size, [24] * n_dead).cases
    alone = 12 + 5 * math.log2(3)
    assert len(cases) == n_dead
    for case in cases:
        assert case.shared == round(n_dead / size, 4)
        assert case.common_cause == ("explains" if is_common else None)
        assert case.evidence == round(alone / 4 if is_common else alone, 2)
        assert ("of the fleet stuck at about that time." in case.text) == is_common


@pytest.mark.parametrize(
    ("value", "days", "is_common"),
    [(0.7, 1, True), (0.7, 2, False), (NAN, 3, True), (NAN, 4, False)],
)
def test_at_about_the_same_time_is_within_a_day_or_three_for_silence(value, days, is_common):
    cases = dead(4, [24, 24, 24 + 24 * days], value).cases
    assert [bool(case.common_cause) for case in cases] == [is_common] * 3


def test_a_common_cause_is_said_once_even_across_a_restart():
    feed = dead(4, [24] * 3)
    assert feed.cases and feed.cases
    assert feed.monitor._engine.notices.totals["common causes"] == 1
    feed.monitor = pickle.loads(pickle.dumps(feed.monitor))
    feed.send([1, 1.1, 1.2, 1.3, *[0.7] * 8], "new", at=0, every=6)
    assert [case.shared for case in feed.cases if case.kind == "stuck"] == [0.8] * 4
    assert feed.monitor._engine.notices.totals["common causes"] == 0


def fallen(shares, begin_days):
    values = pd.Series(usual(70 * 4), pd.date_range(START, periods=70 * 4, freq="6h"))
    days = (values.index - START).days
    monitor = tegstream.Monitor(model(360))
    monitor.update_many(
        {
            f"m{number}": values.where(days < begin, values * share)
            for number, (share, begin) in enumerate(zip(shares, begin_days, strict=True))
        }
    )
    return {case.meter: case for case in monitor.cases}


@pytest.mark.parametrize(("share", "verdict"), [(0.16, "explains"), (0.14, "exceeded")])
def test_a_meter_that_kept_under_half_as_much_as_the_others_stands_out(share, verdict):
    cases = fallen([0.3, 0.3, 0.3, share], [0] * 4)
    assert [cases[f"m{n}"].common_cause for n in range(4)] == ["explains"] * 3 + [verdict]
    assert cases["m3"].text.endswith(", but by much less.") == (verdict == "exceeded")
    assert (cases["m3"].evidence > 3 * cases["m0"].evidence) == (verdict == "exceeded")


@pytest.mark.parametrize(("days", "is_common"), [(12, True), (21, False)])
def test_changes_are_at_about_the_same_time_within_a_fortnight(days, is_common):
    cases = fallen([0.1] * 3, [0, 0, days])
    apart = (cases["m2"].since - cases["m0"].since).days
    assert (apart <= 14) == is_common == bool(cases["m0"].common_cause)


def test_times_with_a_zone_are_shown_in_it():
    monitor = tegstream.Monitor({"a": model(), "b": model()}, tz="Asia/Tokyo")
    for hour, value in enumerate(usual(40)):
        monitor.update("a", value, datetime(2024, 1, 1, tzinfo=UTC) + hour * HOUR)
    assert monitor.cases[0].since.isoformat() == "2024-01-01T09:00:00+09:00"
