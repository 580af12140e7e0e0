"""Typed files, archives and folders, and the checks that a history makes sense."""

import gzip
import warnings
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from feeds import dated_csv, noise, parsed, series
from pyarrow import parquet
from reading import TIMES, read_live, table

from tegstream import DataError
from tegstream.common.notices import Notices
from tegstream.formats import batch
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers import workbook
from tegstream.frames.read import read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WATTS = [950.0, 1.234, 2.0, 0.1, 7.0, 8.0]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="feed", **options):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True, parents=True)
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        elif isinstance(content, pa.Table):
            parquet.write_table(content, path, **options)
        elif isinstance(content, pd.Series):
            content.rename_axis("time").rename(options.get("column", "kwh")).to_csv(path)
        else:
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        return path

    return save


@pytest.mark.parametrize("kind", [pa.float64(), pa.float32(), pa.decimal128(7, 3)])
def test_parquet_keeps_its_numbers_and_ignores_what_is_unused(kind, saved):
    numbers = pa.array([Decimal(str(watts)) for watts in WATTS]).cast(pa.string()).cast(kind)
    columns = {"time": TIMES, "w": numbers, "photo": [b"\xff"] * 6, "tags": [[1]] * 6}
    frame = read(saved(pa.table(columns)))
    assert (frame.time.tolist(), frame.value.tolist()) == (TIMES, WATTS)


def test_a_null_keeps_its_place_in_one_column(saved):
    frame = read(saved(pa.table({"kwh": [1, None, 2]})))
    assert frame.value.isna().tolist() == [False, True, False]


def test_sparks_old_timestamps_are_utc(saved):
    path = saved(pa.table({"time": TIMES, "w": WATTS}), use_deprecated_int96_timestamps=True)
    assert read(path, tz="Asia/Tokyo").time[0] == TIMES[0].replace(tzinfo=UTC)


def test_parquet_with_numbered_meters_dates_and_a_null_time(saved):
    days = [date(2024, 3, 13), None, date(2024, 3, 14)]
    path = saved(pa.table({"id": [7, 7, 8], "day": days, "kwh": [1.5, 2.5, 3.5]}))
    with pytest.warns(UserWarning, match="line 2"):
        frame = read(path, meter="id")
    assert frame.values.tolist() == [
        ["7", datetime(2024, 3, 13), 1.5],
        ["8", datetime(2024, 3, 14), 3.5],
    ]


@pytest.mark.parametrize("end", [timedelta(days=1), datetime(1900, 1, 1), "24:00"])
def test_a_workbook_keeps_its_numbers_and_its_midnight(end, saved):
    day = datetime(2024, 3, 13)
    rows = [[day, time(22), 950.0], [day, time(23), 1.234], [day, end, "2,5"]]
    frame = read(saved({"a": [["Usage"], [], ["date", "time", "w"], *rows]}))
    assert (frame.time.tolist(), frame.value.tolist()) == (TIMES[:3], [950, 1.234, 2.5])


def test_sheets_and_the_tables_of_a_sheet_are_chosen(saved, monkeypatch):
    def rows(name, value):
        return [["time", name], *([at, value] for at in TIMES)]

    sheets = {"About": [["Made by us"]], "In": rows("kwh", 1), "Out": rows("kwh", 2)}
    stacked = {"All": [*rows("import", 1), [], *rows("export", 2)]}
    for book, second in (sheets, "the sheet 'Out'"), (stacked, "'time export'"):
        with pytest.raises(DataError, match=f"2 is {second}"):
            read(saved(book))
        assert read(saved(book), table=2).value.tolist() == [2] * 6
    monkeypatch.setattr(workbook, "MAX_HELD_BYTES", 100)
    with pytest.raises(DataError, match="limit"):
        read(saved(sheets), table=1)


def test_a_folder_and_a_zip_stand_for_their_files(saved, tmp_path):
    saved(table("{t},{v}\n"), "in/a.csv")
    saved(gzip.compress(table("{t},{v}\n").encode()), "in/more/b.csv.gz")
    saved(pa.table({"time": TIMES, "w": WATTS}), "in/c.parquet")
    saved({"a": [["time", "w"], *zip(TIMES, WATTS, strict=True)]}, "in/d.xlsx")
    for name in "README.txt", ".hidden.csv", "bill.pdf", "note.txt":
        saved("Thank you,\nyour supplier\n", f"in/{name}")
    with zipfile.ZipFile(tmp_path / "in.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in (tmp_path / "in").rglob("*"):
            archive.write(path, path.relative_to(tmp_path))
    for name in "in", "in.zip":
        with pytest.warns(UserWarning) as said:
            frame = read(tmp_path / name)
        assert frame.meter.value_counts().to_dict() == dict.fromkeys("abcd", 6)
        assert len(said) == 3
    with pytest.raises(DataError, match="damaged"):
        read(saved((tmp_path / "in.zip").read_bytes()[:-30], "cut.zip"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,kwh\n", {}),
        (table("{t},\n"), {}),
        (table("{t},{v}\n"), {"valid_range": (50, 60)}),
        (table("{t},a,{v}\n", "time,way,kwh\n"), {"where": "way=b"}),
    ],
)
def test_no_reading_at_all_is_an_error(text, options, saved):
    with pytest.raises(DataError, match=r"[Nn]o reading"):
        read(saved(text), **options)


def test_a_register_is_differenced_unless_that_is_refused(saved):
    path = saved((900 + series(99).cumsum()).round(3)[::-1])
    with pytest.warns(UserWarning, match="differenced. --no-cumulative"):
        frame = read(path)
    assert frame.value.tolist() == pytest.approx(noise(99)[1:])
    assert frame.attrs["tegstream"]["options"]["cumulative"] is True
    assert read(path, cumulative=False).value.min() > 900


def test_what_may_be_a_register_stops_the_command(saved):
    with pytest.raises(DataError, match=r"--cumulative.*--no-cumulative"):
        read(saved(900 + series(8).cumsum()))
    with pytest.raises(DataError, match=r"Meter 'a'.*other meters do not"):
        read([saved(series(99).cumsum(), "a"), saved(series(99), "b")])


def test_a_model_remembers_its_register_and_no_other_is_given_one(saved, cli):
    total = series(48 * 30).cumsum().round(3)
    saved(total, "total.csv"), saved(dated_csv(48 * 30), "used.csv")
    total[-96:] = total.iloc[-97]
    saved(total[-97:], "dead.csv")
    training = ["--epoch", "1d", "--method", "adaptive", "-o"]
    assert "differenced" in cli("train", "total.csv", *training, "total.json").stderr
    verdicts = parsed(cli("watch", "dead.csv", "--no-follow", "-m", "total.json").stdout)
    assert {verdict["status"] for verdict in verdicts} == {"anomalous"}

    cli("train", "used.csv", *training, "used.json")
    assert "--cumulative" in cli("replay", "total.csv", "-m", "used.json", code=1).stderr
    assert "--cumulative" in cli("watch", "total.csv", "--no-follow", "-m", "used.json").stderr


def two_plugs():
    total = series(400, freq="150s").cumsum().round(3)
    return total + np.resize([12, 7400], 400)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (two_plugs(), {}, "several devices.*--meter"),
        (two_plugs(), {"cumulative": True, "interval": "30min"}, "several devices.*--meter"),
        (series(99) * 0 + 1.7e9 + 1800 * np.arange(99), {}, "Unix times.*--value"),
    ],
)
def test_nonsense_stops_a_history(values, options, words, saved):
    with pytest.raises(DataError, match=words):
        read(saved(values), **options)


def test_summed_power_is_pointed_out(saved):
    path = saved(series(99), column="Power (kW)")
    with pytest.warns(UserWarning, match="--aggregate mean"):
        read(path, interval="1h")
    with warnings.catch_warnings(action="error"):
        read(path, interval="1h", aggregate="sum")
        read(saved(series(99), column="Power use (kWh)"), interval="1h")


def test_merged_devices_and_irregular_times_are_pointed_out_in_a_live_feed(saved, cli):
    saved(series(400), "history")
    cli("train", "history", "--epoch", "12h", "-o", "model.json")
    watch = ["watch", "feed", "--no-follow", "-m", "model.json", "--interval", "30min"]
    saved(two_plugs())
    assert "several devices" in cli(*watch, "--cumulative").stderr
    times = pd.Timestamp(TIMES[0]) + pd.to_timedelta(noise(40).cumsum().round(2), "h")
    path = saved(pd.Series(noise(40, 1), times))
    assert "irregular times" in read_live(path.read_bytes())[0]
    with pytest.warns(UserWarning, match="irregular times.*--interval"):
        read(path)


@pytest.mark.parametrize(
    "text", [table("{t},{v} KWH\n", "time,x\n"), table("{t},{v},kwh\n", "time,x,Unit\n")]
)
def test_a_stated_unit_is_remembered(text, saved):
    assert read(saved(text)).attrs["tegstream"]["unit"] == "kWh"


def test_a_short_second_series_past_the_sample_is_named(saved):
    rows = [f"in,{time},{kwh}\n" for time, kwh in series(500).items()]
    rows += [f"out,{time},9\n" for time in series(6).index]
    with pytest.warns(UserWarning) as said:
        read(saved("code,time,kwh\n" + "".join(rows)))
    assert "'code'" in str(said[0].message)


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("meter", "{name}", ["a", "b"]),
        ("account,LCLid", "7,{name}", ["a", "b"]),
        ("id", "{name}", ["a", "b"]),
        ("meter", "", [None]),
        ("id", "{number}", [None]),
    ],
)
def test_a_column_that_plainly_names_meters_can_be_found(header, row, names, saved):
    pairs = enumerate((time, name) for time in TIMES for name in names)
    rows = (f"{row.format(name=name, number=n)},{time},0.5\n" for n, (time, name) in pairs)
    path = str(saved(f"{header},time,kwh\n" + "".join(rows)))
    with batch.history_of_files([path], ReadOptions(), Notices(), finds_meter=True) as history:
        assert history.names.names == names


def test_a_file_of_many_pieces_gives_its_readings_and_its_bad_rows_in_order(saved, monkeypatch):
    """One piece is split while the one before it is decoded."""
    monkeypatch.setattr(batch, "CHUNK", 5000)
    kwh = series(9000)
    rows = [f"{time:%Y-%m-%d %H:%M},{value}" for time, value in kwh.items()]
    rows[7000] = rows[8999] = "soon,1"
    path = saved("\n".join(["time,kwh", *rows]))
    with pytest.warns(UserWarning, match="soon"):
        assert read(path).value.tolist() == kwh.drop(kwh.index[[7000, 8999]]).tolist()
    with pytest.raises(DataError, match="line 7002"):
        batch.history_of_files([str(path)], ReadOptions(), Notices(strict=True))
