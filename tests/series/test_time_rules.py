"""The rules of docs/time.md, each on both sides of its limit."""

import math
import pickle
from datetime import UTC

import numpy as np
import pandas as pd
import pytest
from hourly import HOUR, START, Feed, model, trained, usual

import tegstream
from tegstream.common.times import to_micros
from tegstream.series.from_values import as_readings
from tegstream.series.readings import Drops
from tegstream.series.shaping import Shaping, shape_history

NAN = math.nan
YEAR = 366 * 24


def begun(*models, **options):
    return Feed(*models, **options).send(usual(30))


@pytest.mark.parametrize(("minutes", "drops"), [(6, {}), (-6, {}), (6.1, {Drops.OFF_GRID: 1})])
def test_a_reading_within_a_tenth_of_the_interval_takes_its_slot(minutes, drops):
    feed = begun().send([1], at=30 + minutes / 60)
    assert (feed.drops, feed.n_counted) == (drops, 31 - len(drops))


@pytest.mark.parametrize(("seconds", "drops"), [(20, {}), (21, {Drops.OFF_GRID: 1})])
def test_at_a_short_interval_twenty_seconds_are_allowed(seconds, drops):
    feed = Feed(model(2)).send(usual(30), every=2 / 60)
    assert feed.send([1], at=1 + seconds / 3600).drops == drops


def test_a_clock_that_has_drifted_keeps_its_step_and_takes_the_nearest_slot():
    feed = begun().send(usual(4), at=30.3)
    assert (feed.drops, feed.n_counted) == ({Drops.OFF_GRID: 1}, 33)


def test_sixteen_first_steps_at_another_interval_are_refused():
    feed = Feed().send(usual(16), every=0.5)
    with pytest.raises(tegstream.DataError, match="30min apart"):
        feed.send([1])


def test_later_on_readings_at_a_finer_interval_are_resampled_from_the_sixteenth():
    feed = begun().send([1] * 16, every=0.5)
    assert feed.drops == {Drops.OFF_GRID: 8}
    with pytest.warns(match="every 30min, so they are summed"):
        feed.send([1] * 4, every=0.5)
    values = np.frombuffer(feed.monitor._engine._meters.judged[0].epochs.save().values)
    assert (feed.drops, values[6:].tolist()) == ({}, [2] * 10)


def test_an_epoch_with_holes_waits_until_the_dates_are_over_the_lateness_past_it():
    feed = Feed(lateness="6h").send([*usual(10), NAN, *usual(19)])
    assert feed.verdicts == []
    assert [verdict.missing for verdict in feed.send([1]).verdicts] == [1]


def test_with_keep_last_even_a_full_epoch_waits():
    feed = Feed(lateness="6h", keep="last").send(usual(30))
    assert feed.verdicts == []
    assert len(feed.send([1]).verdicts) == 1
    assert feed.send([9], at=30).drops == {Drops.REPLACED: 1}
    assert feed.send([9], at=23).drops[Drops.REPEAT] == 1


@pytest.mark.parametrize(("repeats", "refused"), [(10, False), (11, True)])
def test_a_history_is_mixed_if_over_an_eighth_of_it_disagrees(repeats, refused):
    times = [START + hour * HOUR for hour in [*range(70), *range(repeats)]]
    frame = pd.DataFrame({"meter": "a", "time": times, "value": usual(len(times))})
    with pytest.raises(tegstream.DataError) if refused else pytest.warns(match="10 readings"):
        tegstream.replay(model(), frame)


@pytest.mark.parametrize(
    ("epoch", "lateness", "slots"), [("1d", None, 3), ("1w", None, 4), ("1d", "5h", 8)]
)
def test_far_is_over_three_slots_a_hundredth_of_an_epoch_and_the_lateness(epoch, lateness, slots):
    for ahead, held in (slots, 0), (slots + 1, 1):
        feed = begun(model(60, epoch), lateness=lateness).send([1], at=29 + ahead)
        assert (
            any("not counted" in line for line in feed.monitor._engine.progress.left_over()) == held
        )


@pytest.mark.parametrize(("skipped", "needed"), [(4, 2), (7, 3), (8, 4), (24, 12), (500, 12)])
def test_a_jump_is_believed_after_a_reading_for_every_two_slots(skipped, needed):
    feed = begun().send(usual(needed - 1), at=29 + skipped)
    assert f"{needed - 1} reading" in list(feed.monitor._engine.progress.left_over())[1]
    assert len(list(feed.send([1]).monitor._engine.progress.left_over())) == 1
    assert (feed.n_counted, feed.drops) == (30 + needed, {})


def test_a_held_reading_counts_if_the_feed_reaches_it_with_none_of_its_own():
    feed = begun().send([1], at=40).send(usual(10), at=30).send(usual(3), at=41)
    assert (feed.n_counted, feed.drops) == (44, {})
    feed = begun().send([1], at=40).send(usual(14), at=30)
    assert (feed.n_counted, feed.drops) == (44, {Drops.WILD: 1})
    feed = begun().send([1], at=40).send([*usual(10), NAN, 1], at=30)
    assert (feed.n_counted, feed.drops.get(Drops.WILD)) == (42, None)


@pytest.mark.parametrize(("epoch", "span"), [("1d", 171), ("2w", 342)])
def test_one_that_is_over_a_week_or_an_epoch_ahead_is_dropped_at_once(epoch, span):
    for ahead, drops in (span, {}), (span + 1, {Drops.WILD: 1}):
        feed = begun(model(60, epoch)).send([1], at=30 + ahead).send([1], at=30)
        assert feed.drops == drops


@pytest.mark.parametrize(
    ("count", "leap", "believed"),
    [(1, 100, 0), (2, 100, 2), (2, YEAR, 2), (2, YEAR + 1, 0), (2, 6 * YEAR, 0)],
)
def test_at_the_end_two_readings_are_enough_unless_they_leap_over_a_year(count, leap, believed):
    feed = begun().send(usual(count), at=29 + leap)
    feed.verdicts += feed.monitor.finish()
    assert feed.monitor._engine.progress.n_pending - (count - believed) == (
        (29 + leap + count) % 24 if believed else 6
    )
    assert len(feed.verdicts) == ((29 + leap + count) // 24 if believed else 1)


@pytest.mark.parametrize(("apart", "drops"), [(YEAR, 0), (YEAR + 1, 2)])
def test_a_batch_drops_a_few_readings_that_lie_over_a_year_from_the_others(apart, drops, recwarn):
    times = [START + hour * HOUR for hour in [*range(60), 59 + apart, 60 + apart]]
    verdicts = tegstream.replay(model(), usual(62), times=times)
    assert (len(verdicts) == 2, len(recwarn)) == (bool(drops), bool(drops))


@pytest.mark.parametrize(("zone", "slack"), [(UTC, 10 / 60), (None, 15)])
def test_no_date_is_believed_that_is_in_the_future_by_the_machines_clock(zone, slack):
    for early, n_verdicts in (0, 1), (0.01, 0):
        monitor = tegstream.Monitor(model())
        start = START.replace(tzinfo=zone)
        monitor._engine.set_time(to_micros(start + (23 - slack - early) * HOUR))
        found = [monitor.update("a", kwh, start + k * HOUR) for k, kwh in enumerate(usual(24))]
        assert len(found[-1]) == n_verdicts


def booked(totals, hours=None, **options):
    """What a register's totals come to in each hour, as the open epoch has it."""
    feed = Feed(model(60, "1w"), **{"cumulative": True} | options)
    for hour, total in zip(hours or range(len(totals)), totals, strict=True):
        feed.send([total], at=hour)
    feed.monitor.finish()
    values = np.frombuffer(feed.monitor._engine._meters.judged[0].epochs.save().values)
    return [value if math.isfinite(value) else None for value in values.tolist()]


@pytest.mark.parametrize(
    ("totals", "used"),
    [
        ([500, 501, 90000, 503, 504], [1, None, None, 1]),
        ([500, 501, 0, 0, 504, 505], [1, None, None, None, 1]),
        ([500, 501, 0.5, 1.5], [1, 0.5, 1]),
        ([500, 501, 200, 201], [1, None, 1]),
        ([500, 501, 25, 26], [1, None, 1]),
        *(([size - 3, size - 1, 1, 2], [2, 2, 1]) for size in (100, 10**5, 2**16, 2**24, 2**32)),
        ([2**15 - 3, 2**15 - 1, 1, 2], [2, 1, 1]),
    ],
)
def test_what_a_register_books(totals, used):
    assert booked(totals) == used


@pytest.mark.parametrize(("zeros", "used"), [(12, [None] * 13), (13, [0] * 13 + [None])])
def test_a_device_may_show_zero_for_twelve_hours(zeros, used):
    assert booked([500, 501, *[0] * zeros, 515, 516]) == [1, *used, 1]


@pytest.mark.parametrize(("before", "times"), [(48, 50), (47, 1000)])
def test_a_lasting_leap_of_over_fifty_times_the_largest_rise_is_missing(before, times):
    for leap, used in (times, times), (times + 1, None):
        totals = np.cumsum([500, *[1] * before, leap, 1]).tolist()
        assert booked(totals)[-2:] == [used, 1]


def test_the_bar_for_a_leap_doubles_each_time():
    totals = np.cumsum([500, *[1] * 48, 150, 1, 150, 1, 150, 1]).tolist()
    assert booked(totals)[-6::2] == [None, None, 150]


@pytest.mark.parametrize(("gap", "used"), [(1.5, [1, 1]), (1.6, [None, None])])
def test_a_rise_is_shared_unless_it_spans_over_one_and_a_half_intervals(gap, used):
    hours = [0, 1, 2, 2 + gap, 4, 5]
    assert booked([100 + hour for hour in hours], hours) == [1, 1, *used, 1]


@pytest.mark.parametrize(("count", "is_register"), [(47, False), (48, True)])
def test_a_warm_up_knows_a_register_from_its_first_48_values(count, is_register, recwarn):
    Feed({"other": model()}, warmup=4).send((500 + np.cumsum(usual(count))).tolist())
    assert any("only ever rise" in str(warning.message) for warning in recwarn) == is_register


def resampled(hours, values=None, **options):
    return booked(values or [1] * len(hours), hours, cumulative=False, interval="1h", **options)


def quarters(start, stop):
    return np.arange(start, stop, 0.25).tolist()


def test_a_sum_that_lacks_a_part_is_missing_and_a_mean_takes_what_there_is():
    hours = [hour for hour in quarters(0, 7) if hour != 5.25]
    assert resampled(hours) == [4] * 5 + [None, 4]
    assert resampled(hours, aggregate="mean") == [1] * 7
    assert resampled(quarters(0, 7), [1] * 21 + [NAN] + [1] * 6) == [4] * 5 + [None, 4]


@pytest.mark.parametrize(("steps", "sums"), [(3, [None, None]), (4, [2, 2])])
def test_four_readings_at_a_new_interval_confirm_it(steps, sums):
    halves = (5 + np.arange(steps + 1) / 2).tolist()
    hours = [*quarters(0, 5), *halves, *quarters(halves[-1] + 0.25, 9)]
    assert resampled(hours)[5:7] == sums


@pytest.mark.parametrize(("n_gaps", "used"), [(4, 1), (5, None)])
def test_a_register_remembers_its_last_four_gaps(n_gaps, used):
    hours = [hour for hour in range(20 + 10 * n_gaps) if hour < 15 or hour % 10] + [20]
    assert booked([100 + hour for hour in hours], hours)[19:21] == [used, used]


def test_after_a_hole_a_registers_readings_wait_for_the_lateness_at_most():
    feed = Feed(cumulative=True, lateness="3h").send([100 + hour for hour in range(23)])
    assert feed.send([124, 125, 126, 127], at=24).verdicts == []
    assert feed.n_counted == 22
    assert feed.send([128, 129]).verdicts[0].readings == 22


@pytest.mark.parametrize("descending", [False, True])
def test_a_file_and_a_frame_tell_the_repeated_hour_apart_alike(descending, tmp_path):
    instants = pd.date_range("2024-10-26", periods=96, freq="30min", tz="Europe/Dublin")
    frame = pd.DataFrame({"meter": "a", "time": instants.tz_localize(None), "value": usual(96)})
    frame = frame[::-1] if descending else frame
    frame.to_csv(tmp_path / "feed.csv", index=False)
    from_file = tegstream.read(tmp_path / "feed.csv", tz="Europe/Dublin")
    assert list(from_file.time) == list(instants)
    verdicts = tegstream.replay(model(30), frame, tz="Europe/Dublin")
    assert list(verdicts.readings) == [48, 48]
    assert list(verdicts.score) == list(tegstream.replay(model(30), from_file).score)


def test_an_interval_that_was_kept_is_remembered_across_a_restart():
    feed = begun()
    feed.monitor = pickle.loads(pickle.dumps(feed.monitor))
    assert feed.send(usual(20), "b", at=30, every=2).drops == {Drops.INTERVAL: 3}


def test_daily_readings_follow_the_local_clock_through_its_change():
    days = pd.date_range("2024-03-01", periods=63, freq="D", tz="Europe/Dublin")
    monitor = tegstream.Monitor(trained(usual(280), 1440, "7d"))
    verdicts = [verdict for day in days for verdict in monitor.update("a", day.day, day)]
    assert [verdict.readings for verdict in verdicts] == [7] * 9


def test_a_register_is_recognised_within_its_first_epoch():
    times = [START + (k - 700) * HOUR for k in range(700)]
    totals = pd.DataFrame({"meter": "a", "time": times, "value": np.cumsum(usual(700)) + 900})
    monitor = tegstream.Monitor(tegstream.train_fleet(totals, epoch_size="1d", cumulative=True))
    used = usual(25)
    with pytest.warns(match="differenced already"):
        verdicts = [monitor.update("a", kwh, START + k * HOUR) for k, kwh in enumerate(used)]
    assert [len(found) for found in verdicts[22:24]] == [0, 1]


def test_a_resampled_sum_that_overflows_is_missing():
    values = usual(48)
    values[10:12] = 1e308, 1e308
    feed = Feed(interval="1h").send(values, every=0.5)
    assert [verdict.missing for verdict in feed.verdicts] == [1]


@pytest.mark.parametrize(("count", "n_wild"), [(400, 0), (403, 3)])
def test_a_meter_holds_400_dates_that_nothing_bears_out(count, n_wild):
    feed = begun().send(usual(count), at=1000, every=1000)
    assert feed.drops.get(Drops.WILD, 0) == n_wild


@pytest.mark.parametrize("count", [12, 13])
def test_an_interval_is_found_from_the_first_13_dates(count):
    monitor = Feed({"other": model()}, warmup=5).monitor
    for hour in range(count):
        monitor.update("a", 1 + hour % 3, START + hour * HOUR)
    unsure = any("not counted" in line for line in monitor._engine.progress.left_over())
    assert unsure == (count < 13)


@pytest.mark.parametrize(("parts", "lacking", "total"), [(30, 1, None), (60, 2, 58), (60, 3, None)])
def test_a_sum_of_over_thirty_parts_may_lack_a_fiftieth(parts, lacking, total):
    steps = [k for k in range(3 * parts) if not 0 < k - parts - 9 <= lacking]
    hours = [k / parts for k in steps]
    sums = booked([1] * len(steps), hours, cumulative=False, interval="1h")
    assert sums == [parts, total, parts]


def test_an_empty_reading_spoils_its_interval_even_the_first_or_the_last():
    values = [NAN, 1, 1, 1, 1, 1, 1, 1, NAN]
    sums = booked(values, [k / 2 for k in range(9)], cumulative=False, interval="1h")
    assert sums == [None, 2, 2, 2, None]


def test_a_total_is_kept_where_the_step_changes_within_an_interval():
    minutes = [*range(0, 150, 15), *range(150, 300, 5)]
    used = np.diff([*minutes, 300]).tolist()
    assert booked(used, [m / 60 for m in minutes], cumulative=False, interval="1h") == [60] * 5


def test_readings_that_came_while_an_epoch_waited_are_the_next_epochs():
    values = usual(48)
    values[10] = NAN
    waited, prompt = Feed(lateness="6h"), Feed()
    for feed in waited, prompt:
        feed.send(values[:34])
    held = [
        feed.monitor._engine._meters.judged[0].epochs.save().values for feed in (waited, prompt)
    ]
    assert np.frombuffer(held[0]).tolist() == np.frombuffer(held[1]).tolist() == values[24:34]


def test_lateness_delays_no_fault_while_there_is_no_hole():
    assert Feed(lateness="6h").send([*usual(13), *[0.35] * 24]).story == [
        ("stuck", "opened", 13, None, 37)
    ]


def test_a_history_of_two_readings_is_resampled_by_their_step():
    pair = pd.Series([1.0, 2.0], pd.date_range(START, periods=2, freq="15min"))
    block = as_readings(pair.to_numpy(), pair.index, None)
    for interval, total in ("30min", 3), ("1h", NAN):
        shaped = shape_history(block, Shaping(interval=interval), Drops())
        assert shaped.values.tolist() == pytest.approx([total], nan_ok=True)


@pytest.mark.parametrize("late", range(4))
@pytest.mark.parametrize(("coarse", "fine"), [(2, 1), (4, 0.5), (0.5, 0.25)])
def test_a_late_reading_counts_just_after_a_registers_interval_gets_finer(coarse, fine, late):
    hours = [*np.arange(0, 40, coarse), *np.arange(40, 73, fine)]
    totals = 1000 + np.cumsum(np.diff(hours, prepend=0) * np.resize([1, 2, 4], len(hours)))
    readings = list(zip(totals, pd.Timestamp(START) + pd.to_timedelta(hours, "h"), strict=True))
    # Until one finer step has been seen, a reading within the model's interval is not waited for.
    place = hours.index(40) + 1 + late + (coarse < 1)
    swapped = readings.copy()
    swapped[place : place + 2] = readings[place + 1], readings[place]
    results = []
    for order in readings, swapped:
        accumulator = tegstream.EpochAccumulator(model(), cumulative=True, lateness="6h")
        verdicts = [verdict for reading in order for verdict in accumulator.update(*reading)]
        results.append((verdicts, accumulator.dropped))
    assert results[0] == results[1]
    assert len(results[0][0]) >= 2
