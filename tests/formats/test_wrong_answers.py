"""Exports that are easily misread: days in rows, dotted dates, ends of intervals and bad advice."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from reading import memory_of, read
from test_first_try import ADVICE, first_advice, open_kinds, readings, run, table

N_FILES = 18
MOST_STOPS = 2
# What `check` must say of a file, and what it must not.
SAID = {
    "monthly_dotted_dates.csv": ("day first.*daily rate", '"silent"'),
    "daily_register_among_finer_rows.csv": ("(?i)no open case", '"until": null'),
    "error_code_as_use.csv": ("4,?294,?967,?295|--valid-range", "fallen"),
    "register_dips_each_night.csv": ("Learned", "wound"),
    "register_times_ten_for_ten_days.csv": ("Learned", "fallen"),
    "steady_office.csv": ("All is well", "stand out"),
    "numeric_id_beside_quality_flag.csv": ("meter 'MPR'", "ReadType"),
    "heat_columns_left_out.csv": ('"channel": "Flat1_energyHeat"', "All is well|meter is probably"),
    "occasional_appliance.csv": ("(?i)no open case", '"until": null'),
}


@pytest.mark.parametrize("number", range(N_FILES))
def test_each_file_gives_its_known_answer(number, shared):
    folder = shared / "wrong_answers" / "files"
    cases = json.loads((folder / "cases.json").read_text())
    assert len(cases) == N_FILES
    case = cases[number]
    path, options = folder / case["file"], case["options"]
    if path.suffix == ".xml":
        assert "this is XML" in run("read", path).stderr
        return
    if case["command"] == "check":
        result = run("check", path, *options)
        wanted, unwanted = SAID[case["file"]]
        assert result.exit_code == 0
        assert re.search(wanted, result.stderr + result.stdout, re.DOTALL)
        assert not re.search(unwanted, result.stderr + result.stdout)
    tolerance = case.get("tolerance", "")
    if "may decline" in tolerance:
        return
    for _ in range(MOST_STOPS):
        if (result := run("read", path, *options)).exit_code:
            options = options + first_advice(result)
    if "once the three are left out" in tolerance:
        options = [*options, "--valid-range", "0:1000"]
    frame = readings(path, *options)
    if "missing" in tolerance:
        least_share = 0.98 if "within 2%" in tolerance else 0
        assert case["readings"] / 2 <= len(frame) <= case["readings"]
        assert least_share * case["sum"] <= frame.value.sum() <= 1.02 * case["sum"]
    else:
        assert len(frame) == case["readings"] * (8 if "3-hourly" in tolerance else 1)
        assert frame.value.sum() == pytest.approx(case["sum"], rel=1e-4)
    assert frame.time.min() == case["first"]
    assert frame.time.max() == case.get("last", frame.time.max())
    assert case["meters"] == (frame.meter.nunique(dropna=False) if "meter" in frame else 1)


DAYS = pd.date_range("2025-02-17", periods=3)
USE = np.random.default_rng(0).uniform(0.1, 2, (3, 48)).round(3)
NAMINGS = [
    lambda series, k: f"{series}_{k + 1}",
    lambda series, k: f"{k + 1} {series}",
    lambda series, k: f"{series} {k // 2:02}:{k % 2 * 30:02}",
    lambda series, k: f"{series}{k // 2:02}{k % 2 * 30:02}",
]


def day_rows(parts, naming=NAMINGS[0], *, mixed=False, date="%Y-%m-%d", header=True):
    pairs = [(series, k) for series in parts for k in range(48)]
    pairs = sorted(pairs, key=lambda pair: pair[1]) if mixed else pairs
    frame = pd.DataFrame({pair: parts[pair[0]][:, pair[1]] for pair in pairs}, DAYS.strftime(date))
    frame.columns = [naming(*pair) for pair in pairs]
    return frame.rename_axis("date").to_csv(header=header)


def assert_is_the_use(text, *options):
    frame = readings("-", *options, text=text)
    assert frame.value.tolist() == USE.ravel().tolist()
    assert list(pd.to_datetime(frame.time)) == list(pd.date_range(DAYS[0], None, 144, "30min"))


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("naming", NAMINGS)
def test_a_days_series_are_told_apart(naming, mixed):
    for other in "kVArh", "export_kWh":
        text = day_rows({other: USE / 2, "kWh": USE}, naming, mixed=mixed)
        assert_is_the_use(text, *first_advice(run("read", "-", text=text)))
    for name, flag in ("UT", "A"), ("status", 1):
        flags = np.full(USE.shape, flag)
        assert_is_the_use(day_rows({"P": USE, name: flags}, naming, mixed=mixed))


@pytest.mark.parametrize("naming", NAMINGS)
def test_a_day_whose_names_follow_the_tariff_is_one_series(naming):
    assert_is_the_use(day_rows({"P": USE}, lambda _, k: naming("Night" if k < 14 else "Day", k)))


def test_two_series_under_the_same_names_are_refused():
    text = day_rows({"a": USE, "b": USE / 2}, lambda _, k: f"H{k + 1}")
    assert "under the same names" in run("read", "-", text=text).stderr


def test_a_model_remembers_which_series_of_the_day_was_chosen():
    text = day_rows({"kVArh": USE / 2, "kWh": USE})
    found, _ = read(text, remembered=memory_of(text, value="kWh_*"))
    assert [value for *_, value in found] == USE.ravel().tolist()


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("date", ["%Y%m%d", "%d/%m/%y", "%d%m%Y"])
def test_a_days_row_needs_no_header_or_marks_in_its_date(date, header):
    options = ["--time-format", date] if date == "%d%m%Y" else []
    assert_is_the_use(day_rows({"kWh": USE}, date=date, header=header), *options)


@pytest.mark.parametrize("place", [0, 48])
def test_a_days_total_is_no_interval_in_a_row_with_no_header(place):
    cells = np.insert(USE, place, USE.sum(axis=1).round(2), axis=1)
    assert_is_the_use(pd.DataFrame(cells, DAYS).to_csv(header=False))


def test_numbered_meters_with_times_of_day_are_no_day():
    frame = pd.DataFrame({f"flat{k + 1}": table(k, 20) for k in range(24)})
    assert "--wide" in run("read", "-", text=frame.to_csv()).stderr


@pytest.mark.parametrize(
    ("form", "step", "count", "order"),
    [
        ("%d.%m.%y,00:00", "MS", 12, "day first"),
        ("%d.%m.%Y,06:00", "MS", 30, "day first"),
        ("%d/%m/%Y,00:00", "MS", 30, "day first"),
        ("%m.%d.%Y,00:00", "MS", 30, "month first"),
        ("%m.%d.%Y,00:00", "D", 20, "month first"),
        ("%m.%d.%Y,%H:%M", "h", 72, "month first"),
    ],
)
def test_dotted_dates_are_day_first_unless_the_file_shows_otherwise(form, step, count, order):
    dates = pd.date_range("2020-01-01", periods=count, freq=step).strftime(form)
    text = "date,time,kwh\n" + "".join(f"{date},{k % 5}.5\n" for k, date in enumerate(dates))
    assert f"({order})" in run("read", "-", text=text).stderr


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("by_old_clock", [True, False])
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_ends_of_intervals_keep_their_readings_at_a_clock_change(day, step, by_old_clock, order):
    first = pd.Timestamp(day, tz="Europe/Berlin")
    bounds = pd.date_range(first, first + pd.DateOffset(days=3), freq=step)
    starts, ends = bounds[:-1], bounds[1:]
    walls = (
        starts.tz_localize(None) + pd.Timedelta(step) if by_old_clock else ends.tz_localize(None)
    )
    use = pd.Series(table(count=len(ends)).to_numpy(), walls.rename("time"), name="kwh")
    frame = readings("-", "--tz", "Europe/Berlin", text=use[::order].to_csv())
    assert frame.value.tolist() == use.tolist()
    assert list(pd.to_datetime(frame.time, utc=True)) == list(ends)


@pytest.mark.parametrize("first_id", [4001234, 1700012345678])
def test_advice_leads_to_an_unnamed_id_and_not_to_a_flag(first_id):
    parts = [table(k, 60).to_frame().assign(ref=first_id + k, unit="kWh") for k in range(3)]
    frame = pd.concat(parts).assign(how=["measured", "measured", "estimated"] * 60)
    options, text = [], frame.to_csv()
    while (result := run("read", "-", *options, text=text)).exit_code and len(options) < 6:
        options += first_advice(result)
    assert options == (["--value", "kwh"] if first_id < 1e10 else []) + ["--meter", "ref"]


def test_advice_blames_neither_quality_nor_a_constant():
    parts = [
        table(0).to_frame().assign(how="Measured"),
        table(1).to_frame().assign(how="Estimated"),
    ]
    text = pd.concat(parts).assign(kind="net").sort_index(kind="stable").to_csv()
    stop = run("read", "-", text=text).stderr.rpartition("Error: ")[2]
    assert "--keep" in stop and not ADVICE.search(stop)


def test_advice_offers_an_energy_total_and_no_timestamp():
    use = table()
    sent = use.index.astype("datetime64[s]").astype(int) + 0.25
    frame = pd.DataFrame({"sent_ts": sent, "power": table(1), "aenergy.total": use.cumsum()})
    result = run("read", "-", text=frame.to_csv())
    assert first_advice(result) == ["--value", "aenergy.total"] and "sent_ts" not in result.stderr


def test_a_midnight_with_a_zone_takes_the_time_of_day_beside_it():
    text = table().to_csv(date_format="%Y-%m-%dT00:00:00Z;%H:%M", header=False).replace(";", ",")
    frame = readings("-", text="date,time,kwh\n" + text)
    assert list(pd.to_datetime(frame.time)) == list(table().index)


def test_check_reads_heat_beside_other_amounts():
    frame = pd.DataFrame({"kwh": table(0, 48 * 21), "Fernwärme": table(1, 48 * 21)})
    frame.iloc[-48 * 7 :, 1] = 0.5
    result = run("check", "-", text=frame.to_csv())
    assert open_kinds(result) == ["stuck"] and "Left out" not in result.stderr


def test_other_xml_is_refused_by_name():
    text = '<Report kind="S02">\n<Row at="2025-02-17" v="1"/>\n</Report>\n'
    assert "only Green Button XML" in run("read", "-", text=text).stderr


@pytest.mark.parametrize("absent", [0, 2, 5])
def test_a_days_total_is_left_out_though_its_intervals_are_absent(absent):
    lines, kept = ["time,kwh\n"], []
    days = table(count=48 * 6).groupby(lambda time: time.floor("D"))
    for number, (day, own) in enumerate(days):
        lines.append(f"{day},{own.sum():.3f}\n")
        if number != absent:
            lines.append(own.to_csv(header=False))
            kept += own.tolist()
    assert readings("-", text="".join(lines)).value.tolist() == kept
