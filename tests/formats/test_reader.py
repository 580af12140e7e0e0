"""Every case is read whole, byte by byte, and as a live feed that pauses after each line."""

import gzip
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, strategies as st
from reading import TIMES, VALUES, every_way, memory_of, read, table

from tegstream import DataError
from tegstream.common.notices import Notices
from tegstream.formats.columns import convert
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.io.files import Unpacker
from tegstream.formats.io.lines import MAX_LINE
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers import delimited
from tegstream.formats.reader import Reader

PLAIN = table("{t},{v}\n")
ORDINARY = {
    "plain": PLAIN,
    "no final newline": PLAIN[:-1],
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace("kwh", "kwh\u0a0d\u0d0a").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without bom": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "code page": PLAIN.replace("kwh", "Zählerwert").encode("cp1252"),
    "leading nuls": b"\0" * 50 + PLAIN.encode(),
    "no header": table("{t},{v}\n", ""),
    "value first": table("{v}, {t}\n", "kwh, start\n"),
    "semicolons": table("{t};{c}\n", "Zeit;kWh\n"),
    "sep hint": table("{t}|{v}\n", "sep=|\ntime|kwh\n"),
    "tabs": table("{t}\t{v}\t\n", "time\tkwh\t\n"),
    "spaces": table("{t}   {v}\n", "date time kwh\n"),
    "quoted commas": table('"{t}","{c}"\n', '"time","kwh"\n'),
    "units": table("{t},{v} kWh\n"),
    "line of units": table("{t},{v}\n", "time,energy\n-,kWh\n"),
    "note over two lines": table('{t},"a\nb",{v}\n', 'time,"long\nnote",kwh\n'),
    "preamble": 'Name,A B\nAccount,12345\nAddress,"1, Road"\nFrom,2024-03-13\n\n' + PLAIN,
    "blank rows": table("{t},{v}\n\n,\n"),
    "repeated header": table("{t},{v}\ntime,kwh\n"),
    "row numbers": table("{t:%j%H},{t},{v}\n", "id,time,kwh\n"),
    "day first": table("{t:%d/%m/%Y %H:%M},{v}\n"),
    "month first": table("{t:%m/%d/%y %I:%M:%S %p},{v}\n"),
    "date and time": table("{t:%d.%m.%Y},{t:%H:%M},{v}\n", "Datum,Zeit,kwh\n"),
    "start and end": table("2030-01-01 00:00,{t},{v}\n", "end,start,kwh\n"),
    "hours from 0": table("{t:%Y-%m-%d},{t.hour},{v}\n", "date,hour,kwh\n"),
    "spans": table("{t} to 2030-01-01 00:00,{v},\n", "period,usage,Reading quality\n"),
    "whole hours": table("{t:%Y-%m-%d},{t:%I %p},{v}\n", "Date,Hour,kWh\n"),
    "ids": table("26,643000123456789012,{t},3600,{v}\n", "dataid,tunnus,alku,duration,määrä\n"),
    "revisions": table(
        "{t:%Y-%m-%d},{t:%H:%M},2030-01-01 {t:%H}:13,{v}\n", "date,time,revised,kwh\n"
    ),
    "annotations": table("x,{t},{v}\n", "#datatype,time,double\nresult,_time,_value\n"),
    "a date in a name": table("{t},{v}\n", "time,Stand 13.03.2024\n"),
    "month names": table("{t:%d %b %Y %H:%M},{v}\n"),
    "month name first": table('"{t:%A, %B %d, %Y at %I:%M %p}",{v}\n'),
    "other months": table("{t:%d. März %Y %H:%M};{c}\n", "Zeit;kWh\n"),
    "short years": table("{t:%d-%b-%y},{t:%H:%M},{v}\n", "date,time,kwh\n"),
    "ctime": table("{t:%a %b %d %H:%M:%S %Y},{v}\n"),
    "weekdays": table("среда {t:%d.%m.%Y %H:%M};{c}\n", "time;kwh\n"),
    "json": table('{{"at": "{t}", "data": {{"kwh": {v}, "ok": true}}}}\n', ""),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_needs_no_options(name):
    assert every_way(ORDINARY[name]) == (
        [(None, *pair) for pair in zip(TIMES, VALUES, strict=True)],
        [],
    )


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time", lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000000000Z"),
        ("time", lambda t: f"{t - timedelta(hours=5, minutes=30)}-05:30"),
        ("Time (UTC)", str),
        ("ts", lambda t: int(t.replace(tzinfo=UTC).timestamp())),
        ("ts", lambda t: int(t.replace(tzinfo=UTC).timestamp()) * 1000),
        ("ts", lambda t: int(t.replace(tzinfo=UTC).timestamp()) * 10**6),
        ("when", lambda t: int(t.replace(tzinfo=UTC).timestamp()) * 10**9 + 999),
        ("time", lambda t: f"{t + timedelta(hours=2)} CEST+0200"),
    ],
)
def test_known_instants(header, stamp):
    found, _ = every_way(f"{header},kwh\n" + "".join(f"{stamp(time)},1.5\n" for time in TIMES))
    assert [time for _, time, _ in found] == [time.replace(tzinfo=UTC) for time in TIMES]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5\n1\nNaN\n2\n", [0.5, 1, None, 2]),
        ('kwh\n0,5\n1,25\n""\n2,0\n', [0.5, 1.25, None, 2]),
        ("DT,Usage\n19547,0.5\n19548,\n19601,?\n19602,2\n", [0.5, None, None, 2]),
        ("DT,Usage\n-,-\n1,０.５\n2,1\n", [0.5, 1]),
        (",0\n0,0.5\n1,0.7\n", [0.5, 0.7]),
        ('t,v\n1,"1,234.5"\n2,"2,000"\n', [1234.5, 2000]),
        ("t;v\n1;1.234,5\n2;2.000\n", [1234.5, 2000]),
    ],
)
def test_feeds_without_dates(text, expected):
    found, said = every_way(text)
    assert ([value for _, _, value in found], said) == (expected, [])


def test_a_label_that_looks_like_a_date_is_pointed_out():
    text = table("{t:%d %b %Y %Hh},{v}\n")
    found, said = every_way(text)
    assert found[0][1] == "13 Mar 2024 22h"
    assert "--time-format" in said[0]
    assert [time for _, time, _ in every_way(text, time_format="%d %b %Y %Hh")[0]] == TIMES


def test_days_that_run_on_settle_day_and_month():
    for pattern in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        times = [datetime(2024, 2, 3) + timedelta(hours=6 * n) for n in range(9)]
        found, _ = every_way("".join(f"{time:{pattern}},1.5\n" for time in times))
        assert [time for _, time, _ in found] == times


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("{t},{v},{v}\n", "time,import,export\n"), "'import', 'export'.*--value"),
        ("time,kwh\n01/02/2024 00:00,1\n01/02/2024 00:30,2\n", "--time-format '%d/%m/%Y %H:%M'"),
        ("day,kwh\n01/01/2024,1\n02/01/2024,2\n03/01/2024,2\n", "day first or month first"),
        (table("{t},a,{v}\n{t},b,{v}\n", "time,flat,kwh\n"), "'flat'.*--meter"),
        (table("a,{t},{v}\n", "meter,time,kwh\n") + "b,2024-04-01,1\n", "line 8.*--meter"),
        ('t,wh\n1,"1,234"\n2,"2,345"\n', "--decimal"),
        ("t;wh\n1;950\n2;1.020\n", "--decimal"),
        (table("{t},{c}\n"), "decimal commas"),
        (PLAIN + table("{v},{t}\n", "kwh,time\n"), "line 8: the columns change order"),
        ('[{"kwh": 1}', "cut short"),
        ("DT\n19501\n19502\n", "no column of readings"),
        ("Dear customer,\nthank you.\n", "no dates or numbers"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_way_out(text, words):
    with pytest.raises(DataError, match=words):
        read(text)


def test_columns_by_name_number_and_path():
    text = table("007,{t},{v},1,in\n007,{t},9,9,out\n", "Id,Time,Low,High+,Way\n")
    found, _ = every_way(text, meter="1", value="low+HIGH+", where=("way=I*",))
    assert found == [("007", time, value + 1) for time, value in zip(TIMES, VALUES, strict=True)]
    found, _ = every_way('{"m": {"id": 1.50, "v": [7, 8]}}\n', meter="M.id", value="m.v.1")
    assert found == [("1.50", None, 8)]
    with pytest.raises(DataError, match="Did you mean 'Low'"):
        read(text, value="lo")


def test_bad_rows_are_named_and_a_bad_value_keeps_its_place():
    text = "t,kwh\n1,0.5\n2,0.6\n\n3,oops\ngarbage\n4,0,7\n" + '5,"0.1\n6,0.8\nTotal,9\n'
    found, said = every_way(text)
    assert [value for _, _, value in found] == [0.5, 0.6, None, 0.8]
    assert [line.split(":")[1] for line in said] == [f" feed, line {n}" for n in (5, 6, 7, 8, 10)]
    with pytest.raises(DataError, match="line 5: 'oops' is not a number"):
        read(text, strict=True)


@pytest.mark.parametrize("junk", ["9" * (MAX_LINE + 1), "9" * MAX_LINE * 9, "[" * 100_000])
@pytest.mark.parametrize("name", ["plain", "json"])
def test_an_overlong_or_deep_line_is_skipped(name, junk):
    lines = ORDINARY[name].splitlines(keepends=True)
    text = "".join([*lines[:4], junk, "\n", *lines[4:]])
    found, said = read(text, range(0, len(text), 70_001), pausing=True)
    assert [value for _, _, value in found] == VALUES
    assert len(said) == 1 and "line 5" in said[0]


def test_gzip_that_never_ends_a_line_is_refused():
    unpacker = Unpacker("feed")
    reader = Reader("feed", ReadOptions(), Notices(), MeterNames())
    with pytest.raises(DataError, match="does not end"):
        for piece in unpacker.feed(gzip.compress(b"7" * 2**20) * 2000):
            list(reader.feed(piece))
            assert len(reader.splitter.pending) <= 4 * MAX_LINE


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [0, 1, 3, 2, 4, 5], [5, 4, 3, 2, 1, 0]])
def test_the_repeated_autumn_hour(order):
    walls = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
    text = "time,kwh\n" + "".join(f"2023-10-29 {walls[k]},{k}\n" for k in order)
    found, _ = read(text, tz="Europe/Dublin")
    start = datetime(2023, 10, 28, 23, 30, tzinfo=UTC)
    assert sorted((time, value) for _, time, value in found) == [
        (start + timedelta(minutes=30 * k), k) for k in range(6)
    ]


@pytest.mark.parametrize(("day", "hours"), [("31/03/2024", 23), ("27/10/2024", 25)])
def test_numbered_hours_on_days_of_23_and_25(day, hours):
    text = "Fecha;Hora;kWh\n" + "".join(f"{day};{n + 1};0,5\n" for n in range(hours))
    found, said = every_way(text, tz="Europe/Madrid")
    assert {b[1] - a[1] for a, b in pairwise(found)} == {timedelta(hours=1)}
    assert (len(found), found[-1][1].hour, said) == (hours, 21 if hours == 23 else 22, [])


@pytest.mark.parametrize(
    "name",
    [
        lambda n: f"{n:02}:00",
        lambda n: f"{n + 1:02}:00",
        lambda n: f"H{n + 1}",
        str,
        lambda n: f"{n}.0",
        lambda n: f"{n:02}-{n + 1:02}",
        lambda n: f"kwh_{n + 1:02}00",
        lambda n: f"{datetime(1, 1, 1, n):%I %p} kWh",
    ],
)
def test_a_row_per_day(name):
    header = ",".join(["date", *map(name, range(24)), "total"])
    days = [",".join([f"2024-03-1{day}", *map(str, range(24)), "276"]) for day in (3, 4)]
    found, _ = read("\n".join([header, *days]))
    assert found == [(None, datetime(2024, 3, 13) + timedelta(hours=n), n % 24) for n in range(48)]


def test_a_remembered_layout_serves_a_feed_with_no_header():
    trained = Reader("a", ReadOptions(value="b"), Notices(), MeterNames())
    list(trained.feed(table("{t:%m/%d/%Y %H:%M},9,{v}\n", "time,a,b\n").encode()))
    list(trained.finish())
    found, _ = every_way("01/02/2024 00:00,9,0.5\n", remembered=trained.memory())
    assert found == [(None, datetime(2024, 1, 2), 0.5)]
    found, _ = read("01/02/2024 00:00,9,0.5\n", remembered=trained.memory(), value="a")
    assert found[0][2] == 9


CELLS = st.sampled_from(
    ["", " ", "1", " 2.5", "1e3", "+1", "0x1", "1_0", "nan", "-inf", "x", '"3"', '"', '4"', "1,5"]
)
STAMPS = st.sampled_from(
    ["2024-02-30 00:00", "2024-01-01 24:00", "2024-01-01T00:00Z", "", "0001-01-01 00:00"]
)


@given(
    st.dictionaries(st.integers(450, 899), st.tuples(st.none() | STAMPS, CELLS), max_size=3),
    st.lists(st.integers(0, 25_000), max_size=8),
)
def test_neither_cuts_nor_shortcuts_change_the_readings(oddities, cuts):
    cells = [(f"{TIMES[0] + timedelta(hours=n)}", f"{n % 7 / 4}") for n in range(900)]
    for place, (stamp, value) in oddities.items():
        cells[place] = (cells[place][0] if stamp is None else stamp, value)
    text = "time,kwh\n" + "".join(f"{stamp},{value}\n" for stamp, value in cells)
    fast = read(text, cuts)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_split_in_bulk", lambda *_: None)
        patch.setattr(convert, "_read_iso", lambda *_: None)
        patch.setattr(convert, "_read_plain_numbers", lambda *_: None)
        assert read(text) == fast


@given(st.sampled_from(sorted(ORDINARY)), st.integers(0, 10**6))
def test_mangled_bytes_give_the_same_outcome_however_they_are_cut(name, seed):
    rng, data = np.random.default_rng(seed), ORDINARY[name]
    data = bytearray(data.encode() if isinstance(data, str) else data)
    for _ in range(3):
        data[rng.integers(len(data))] = rng.choice(list(b'\0\r\n",;\xff9:-'))

    def outcome(cuts):
        try:
            return read(bytes(data), cuts)
        except DataError as error:
            return str(error)

    assert outcome(rng.integers(len(data), size=20).tolist()) == outcome([])


@pytest.mark.parametrize("name", ["end", "time"])
@pytest.mark.parametrize("step", [1, -1])
def test_midnight_under_the_date_of_the_day_that_it_ends(name, step):
    lines = [f"{time - timedelta(hours=1):%Y-%m-%d},{time:%H:%M},1.5\n" for time in TIMES]
    found, _ = read(f"date,{name},kwh\n" + "".join(lines[::step]))
    assert [time for _, time, _ in found] == TIMES[::step]


@pytest.mark.parametrize("step", [1, -1])
def test_a_stamp_at_midnight_under_the_date_that_it_ends(step):
    times = [datetime(2024, 3, 13) + timedelta(minutes=n) for n in range(1, 3000)]
    lines = [f"{time - timedelta(minutes=1):%Y-%m-%d} {time:%H:%M},1.5\n" for time in times]
    assert [time for _, time, _ in read("".join(lines[::step]))[0]] == times[::step]


def a_fleets_rows(times, stamp):
    rows = [f"m{meter},{stamp(time)},1.5\n" for time in times for meter in range(300)]
    return "".join(rows)


HOURS = [datetime(2024, 3, 13) + timedelta(hours=n) for n in range(50)]


@pytest.mark.parametrize(("header", "gap"), [("time", " "), ("date,time", ",")])
@pytest.mark.parametrize("piece", [50_021, 1 << 22])
def test_a_closing_midnight_is_noticed_behind_a_whole_fleets_first_day(header, gap, piece):
    rows = a_fleets_rows(HOURS[1:], lambda t: f"{t - timedelta(hours=1):%Y-%m-%d}{gap}{t:%H:%M}")
    text = f"meter,{header},kwh\n{rows}"
    found, told = read(text, range(0, len(text), piece), meter="meter")
    times = [time for _, time, _ in found]
    assert times[::300] == times[299::300] == HOURS[1:]
    assert memory_of(text, meter="meter")["midnight_ends_day"]
    assert any("read as 24:00" in line for line in told)


@pytest.mark.parametrize(
    ("before", "stray"),
    [
        (HOURS[1:24], ""),
        (HOURS[1:24], f"new,{HOURS[0]},1.5\n"),  # another meter begins
        (HOURS[1:23], f"m0,{HOURS[0]},1.5\n"),  # late, but not when the next midnight is due
        (HOURS[1:24], f"m0,{HOURS[3]},1.5\n"),
    ],
)
def test_a_fleets_ordinary_midnight_stays(before, stray):
    text = f"meter,time,kwh\n{a_fleets_rows(before, str)}{stray}{a_fleets_rows(HOURS[24:], str)}"
    found, _ = read(text, meter="meter")
    assert [time for name, time, _ in found if name == "m1"] == before + HOURS[24:]


@pytest.mark.parametrize("hours_back", [0, 1])
def test_a_fleets_first_midnight_overrules_a_column_that_is_named_end(hours_back):
    back = timedelta(hours=hours_back)
    rows = a_fleets_rows(HOURS[1:], lambda time: f"{time - back:%Y-%m-%d},{time:%H:%M}")
    found, _ = read(f"meter,date,end,kwh\n{rows}", meter="meter")
    assert [time for name, time, _ in found if name == "m0"] == HOURS[1:]


def test_one_stray_midnight_does_not_overrule_the_sample():
    order = [*HOURS[1:24], HOURS[0], *HOURS[24:]]
    assert [time for _, time, _ in read("".join(f"{t},1.5\n" for t in order))[0]] == order


def test_midnight_stays_in_rows_that_are_shuffled_or_come_twice():
    times = [datetime(2024, 3, 13) + timedelta(hours=n) for n in range(24)]
    stray = [*times[20:23], times[0], *(time + timedelta(days=1) for time in times[:3])]
    for order in times * 2, stray, [*times[5:9], *times[20:], *times[:5], *times[9:20]]:
        assert [time for _, time, _ in read("".join(f"{t},1.5\n" for t in order))[0]] == order


@pytest.mark.parametrize("form", [".5f", ".10f", ",.8f", ".12E"])
def test_spreadsheet_serials(form):
    days = [(time - datetime(1899, 12, 30)) / timedelta(days=1) for time in TIMES]
    found, _ = every_way("Zeitpunkt,kwh\n" + "".join(f'"{day:{form}}",1.5\n' for day in days))
    assert [time for _, time, _ in found] == TIMES


def test_whole_serials_are_dates_only_if_they_are_called_so():
    rows = "45701,0.5\n45702,0.7\n"
    assert read("date,kwh\n" + rows)[0][0][1] == datetime(2025, 2, 13)
    assert read("DT,kwh\n" + rows)[0][0][1] == "45701"
    assert read("DT,kwh\n" + rows, time_format="excel")[0][0][1] == datetime(2025, 2, 13)


def test_cer_codes():
    text = "1392 19547 0.5\n1392 19548 0.7\n1392 19601 0.2\n1951 19547 1\n"
    found, _ = every_way(text, time_format="cer")
    assert found[1:] == [
        ("1392", datetime(2009, 7, 14, 23, 30), 0.7),
        ("1392", datetime(2009, 7, 15), 0.2),
        ("1951", datetime(2009, 7, 14, 23), 1),
    ]
    autumn = "".join(f"1392 298{n:02} 0.5\n" for n in range(1, 51))
    found, said = read(autumn, time_format="cer", tz="Europe/Dublin")
    assert {b[1] - a[1] for a, b in pairwise(found)} == {timedelta(minutes=30)}
    assert (len(found), said) == (50, [])


@pytest.mark.parametrize(
    "stamps",
    [
        ("13 Mar 2024 10:00", "13 Mar 2024 11:00"),
        ("45705.25", "45705.5"),
        (1739750400 * 10**9,) * 2,
    ],
)
def test_a_model_that_took_a_column_for_labels_keeps_to_that(stamps):
    released = {"options": {"time": "time", "value": "kwh"}, "names": ["time", "kwh"], "dates": []}
    text = "time,kwh\n" + "".join(f"{stamp},0.5\n" for stamp in stamps)
    assert read(text, remembered=released)[0][0][1] == str(stamps[0])
    assert isinstance(read(text)[0][0][1], datetime)
    assert read("time,kwh\n1739750400,1\n", remembered=released)[0][0][1].year == 2025


def test_the_order_of_day_and_month_can_be_given_alone():
    text = "time,kwh\n01/02/2024T00:00:00.5,1\n01/02/2024T00:30:00.5,2\n"
    with pytest.raises(DataError, match="--time-format 'dmy' or 'mdy'"):
        read(text)
    assert read(text, time_format="mdy")[0][0][1].month == 1
