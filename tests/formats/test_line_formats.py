"""NEM12, line protocol, topics and JSON Lines, and the state from which each carries on."""

import json
from datetime import UTC, datetime

import pytest
from reading import EXPECTED, TIMES, VALUES, every_way, listed, read, table

from tegstream import DataError
from tegstream.common.notices import Notices
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers import line_patterns
from tegstream.formats.reader import Reader

NEM12 = """100,NEM12,202403150900,MDP,RETAILER
200,6001,E1B1,1,E1,N1,77,kWh,360,
300,20240313,1,2,3,4,A,,,20240314010101,
300,20240314,5,0,0,8,V,,,20240315010101,
400,1,1,A,,
400,2,2,N,,
400,3,4,S14,1,
300,20240315,0,0,0,0,N,,,,
500,S,,20240315,
200,6002,E1,1,E1,N1,78,kWh,720,
300,20240313,.5,1.5,E52,,,,
900
"""
SECOND_CHANNEL = "200,6001,E1B1,2,B1,N2,77,kWh,720,\n300,20240313,9,9,A,,,,\n"
POINTS = "# an export\n" + "".join(
    f'home\\ use,site=a\\,b kwh={value},note="x, y=1",ok=t {1710367200000 + 3600000 * n}\n'
    for n, value in enumerate(VALUES)
)
MESSAGES = table('tele/big plug/SENSOR {{"Time": "{t}", "ENERGY": {{"kwh": {v}}}}}\n', "")


def test_nem12_with_its_quality_flags():
    found, said = every_way(NEM12)
    assert [value for *_, value in found] == [1, 2, 3, 4, 5, None, 0, 8, *[None] * 4, 0.5, 1.5]
    assert (found[1], said) == (("6001", datetime(2024, 3, 13, 6), 2), [])
    assert found[-1] == ("6002", datetime(2024, 3, 13, 12), 1.5)
    assert [value for *_, value in read(NEM12, where=("quality=A",))[0]] == [1, 2, 3, 4, 5]
    assert read(NEM12.replace(",", ";"))[0] == found


def test_nem12_keeps_market_time_in_summer():
    found, _ = read(NEM12, tz="Australia/Sydney")
    assert found[0][1] == datetime(2024, 3, 12, 14, tzinfo=UTC)


def test_nem12_channels_are_named_and_chosen():
    with pytest.raises(DataError, match=r"--where 'channel=E1' \(it holds 'E1', 'B1'\)"):
        read(NEM12 + SECOND_CHANNEL)
    assert [value for *_, value in read(NEM12 + SECOND_CHANNEL, where=("channel=b1",))[0]] == [9, 9]
    later = NEM12 + "200,6001,E1,1,E1,,77,{},720,\n300,20240401,9,9,A\n"
    assert read(later.format("Wh"))[0][-1][2] == 0.009
    with pytest.raises(DataError, match="'unit'"):
        read(later.format("kVArh"))


@pytest.mark.parametrize(
    ("old", "new", "lost", "words"),
    [
        ("1,2,3,4,A", "1,2,3,A", 4, "line 3: it does not have 4 values"),
        ("1,2,3,4,A", "1,2,3,4,5,A", 4, "line 3: it does not have 4 values"),
        ("20240313,1", "20241313,1", 4, "line 3: '20241313' is not a date"),
        ("400,3,4,S14,1,\n", "", 2, "line 4: no 400 record"),
        ("kWh,720", "kWh,7", 2, "line 10: '7' is not an interval"),
    ],
)
def test_a_bad_nem12_record_gives_no_reading(old, new, lost, words):
    found, said = every_way(NEM12.replace(old, new))
    assert sum(value is not None for *_, value in found) == 9 - lost
    assert words in said[0]


def test_nem12_whose_dates_a_spreadsheet_has_grouped_is_refused_by_name():
    text = '200,61,E1,1,E1,,7,kWh,720,\n300,"20,240,313",1,2,A\n300,"20,240,314",1,2,A\n'
    with pytest.raises(DataError, match="NEM12"):
        read(text)


def test_line_protocol():
    found, said = every_way(POINTS + "home\\ use,site=a\\,b on=t 1710367200\nhalf a line\n")
    assert found == [(None, time.replace(tzinfo=UTC), value) for time, value in EXPECTED]
    assert len(said) == 1 and "line 9" in said[0]
    assert read(POINTS, meter="site")[0][0][0] == "a,b"
    assert read("power,id=7 w=950i\npower,id=7 w=1.234\n")[0] == [
        (None, None, 950),
        (None, None, 1.234),
    ]
    with pytest.raises(DataError, match="--meter 'room'"):
        read("e,room=1 kwh=1 1710367200\ne,room=2 kwh=1 1710367260\n")


@pytest.mark.parametrize(
    "line",
    [
        'tele/big plug/SENSOR {{"Time": "{t}", "ENERGY": {{"kwh": {v}}}}}\n',
        '2030-01-01T00:00:00 tele/big plug/SENSOR {{"Time": "{t}", "kwh": {v}}}\n',
        '{t:%Y-%m-%dT%H:%M:%S} tele/big plug/SENSOR {{"kwh": {v}}}\n',
        "{t:%Y-%m-%dT%H:%M:%S} tele/big plug/SENSOR {v}\n",
        "tele/big plug/SENSOR {t},{v}\n",
    ],
)
def test_the_topic_is_the_meter(line):
    assert every_way(table(line, "")) == ([("tele/big plug/SENSOR", *at) for at in EXPECTED], [])


def test_other_messages_among_the_topics():
    text = MESSAGES + "tele/lamp/LWT Online\n" + MESSAGES.replace("big", "small")
    found, said = read(text)
    assert ([value for *_, value in found], len(said)) == (VALUES * 2, 1)
    assert len({name for name, *_ in found}) == 2
    assert read(text, where=("topic=*/SENSOR",)) == (found, [])


def test_devices_on_one_topic_are_not_merged():
    text = table('radio/all {{"time": "{t}", "device": "d{t.hour}", "kwh": {v}}}\n', "")
    with pytest.raises(DataError, match="'device' changes"):
        read(text)
    assert read(text, meter="device")[0][0][0] == "d22"


ODD_VALUES = [
    "null",
    "true",
    '"2,5"',
    '"x"',
    "NaN",
    "1e999",
    "01",
    "1.",
    "",
    "[1]",
    '{"a":1}',
    "-0",
]
ODD_LINES = [
    *["", " ", "{}", "[]", '{"kwh": 1', '{"id":7,"at":"2024-01-01","kwh":1}'],
    '{"kwh": 2, "id": 1.50, "at": "2024-01-01 00:00:00", "ok": true}',
    '{"id": 7, "at": "2024-01-01 00:00:00", "kwh": 1, "kwh": 2}',
    '{"id": 7, "at": "2024-01-01\t00:00:00", "kwh": 1, "ok": true}',
    '{"id": 7, "at": "2024-01-0\\u0031 00:00:00", "kwh": 1, "ok": true}',
    '{"id": 7, "at": "2024-01-01 00:00:00", "kWh": 1, "ok": true}',
    '{"id": 7, "at": "2024-01-01 00:00:00", "kwh": 1, "ok": tru}',
    '{"id": 7, "at": "2024-01-01 00:00:00", "kwh": 1, "ok": true}}',
    '{"id": 7, "at": "2024-01-01 00:00:00", "kwh": 1, "ok":}',
]
JSON_LINE = '{{"id": {}, "at": "{}", "kwh": {}, "ok": true}}'
ODD_LINES += [JSON_LINE.format(7, TIMES[0], odd) for odd in ODD_VALUES]


@pytest.mark.parametrize("odd", [*([line] for line in ODD_LINES), ODD_LINES])
def test_json_lines_cut_in_bulk_are_those_parsed_one_by_one(odd):
    oddities = dict(enumerate(odd, 90))
    lines = (JSON_LINE.format(n % 3, TIMES[n % 6], n % 7 / 4) for n in range(200))
    text = "".join(f"{oddities.get(n, line)}\n" for n, line in enumerate(lines))
    options = {"meter": "id", "value": "3", "time": "at"}
    cut = []
    with pytest.MonkeyPatch.context() as patch:
        slices = line_patterns._slices
        patch.setattr(line_patterns, "_slices", lambda *given: cut.append(1) or slices(*given))
        fast = read(text, **options)
        patch.setattr(line_patterns, "_WORTH_IT", 10**9)
        assert read(text, **options) == fast
    assert cut


TABLES = table("{t},{v}\n") + table("{t},7\n", "time,export\n") + table("{t:%Y-04-%d %H:%M},{v}\n")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (NEM12, {}),
        (POINTS, {}),
        (MESSAGES, {}),
        (table("{t},{v},7\n", "time,a,b\n"), {"wide": True}),
        (TABLES, {"table": 1}),
        (TABLES, {"table": 2}),
        (json.dumps([{"at": str(time), "kwh": value} for time, value in EXPECTED]), {}),
    ],
)
def test_a_feed_carries_on_from_its_state_at_any_byte(text, options):
    data = text.encode()
    expected, _ = read(data, **options)
    for cut in range(0, len(data) + 1, 11):
        names = MeterNames()
        first, second = (Reader("feed", ReadOptions(**options), Notices(), names) for _ in "ab")
        blocks = [*first.feed(data[:cut]), *first.pause()]
        second.restore(json.loads(json.dumps(first.state())))
        blocks += [*second.feed(data[cut - first.unread_bytes() :]), *second.finish()]
        assert listed(blocks, names) == expected


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state.pop("series"),
        lambda state: state.update(version=3),
        lambda state: state["settled"]["layout"].update(more=1),
        lambda state: state["settled"]["layout"]["timing"].pop("zone"),
        lambda state: state["settled"]["lines"].update(format="other"),
        lambda state: state["remembered"].update(more=1),
    ],
)
def test_an_unknown_or_absent_field_of_the_state_is_an_error(damage):
    reader = Reader("feed", ReadOptions(), Notices(), MeterNames())
    list(reader.feed(NEM12.encode())), list(reader.pause())
    state = reader.state()
    damage(state)
    with pytest.raises(ValueError):
        reader.restore(state)


@pytest.mark.parametrize(
    ("layout", "line", "expected"),
    [
        (
            {"sep": "json", "paths": [["at"], ["m", "kwh"]]},
            '{"at":"2024-03-13","m":{"kwh":2}}',
            [2],
        ),
        (
            {"names": ["d", "a", "b"], "values": [1, 2], "day_times": [0, 9]},
            "2024-03-13,2,3",
            [2, 3],
        ),
    ],
)
def test_the_state_of_format_1(layout, line, expected):
    plain = """{"sep": ",", "names": ["at", "m.kwh"], "paths": [], "header": false, "first_line": 1,
    "preamble": [], "time": [0], "values": [1], "meter": [], "where": [], "ids": [], "others": [],
    "stamps": "date", "order": "ymd", "time_format": null, "first_hour": null, "zone": "none",
    "midnight_ends_day": false, "descending": false, "decimal": null, "unit": "", "day_times": [],
    "numbered": false}"""
    state = json.loads("""{"remembered": {}, "series": {}, "furthest": {}, "previous": null,
    "waiting": [], "splitter": {"encoding": "utf-8", "code_page": "cp1252", "started": true,
    "used_code_page": false, "next_number": 9, "after_return": false, "skipped": 0}}""")
    reader = Reader("feed", ReadOptions(), Notices(), MeterNames())
    reader.restore(state | {"layout": json.loads(plain) | layout})
    (block,) = reader.feed(f"{line}\n".encode())
    assert (block.values.tolist(), block.clock) == (expected, "naive")
