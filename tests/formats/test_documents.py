"""Green Button XML, and JSON documents."""

import json
from datetime import UTC, datetime

import pandas as pd
import pytest
from reading import EXPECTED, TIMES, VALUES, every_way, read

from tegstream import DataError
from tegstream.formats.parsers import greenbutton, jsondocument

START = 1710367200


def entry(link, content, related=""):
    links = f'<link rel="self" href="https://example.org/{link}"/>'
    if related:
        links += f'<link rel="related" href="https://example.org/{related}"/>'
    return f"<entry>{links}<content>{content}</content></entry>\n"


def channel(number, values, point=1, flow=1, power=0, uom=72):
    """Its three entries: the type, the channel and the readings."""
    fields = {"flowDirection": flow, "powerOfTenMultiplier": power, "uom": uom}
    kind = "".join(f"<e:{name}>{value}</e:{name}>" for name, value in fields.items())
    readings = "".join(
        f"<e:IntervalReading><e:cost>9</e:cost><e:timePeriod><e:start>{START + 900 * n}</e:start>"
        f"</e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
        for n, value in enumerate(values)
    )
    link = f"UsagePoint/{point}/MeterReading/{number}"
    return [
        entry(f"ReadingType/{number}", f"<e:ReadingType>{kind}</e:ReadingType>"),
        entry(link, "<e:MeterReading/>", f"ReadingType/{number}"),
        entry(f"{link}/IntervalBlock/1", f"<e:IntervalBlock>{readings}</e:IntervalBlock>"),
    ]


def feed(entries):
    return f'<?xml version="1.0"?>\n<feed xmlns:e="http://naesb.org/espi">\n{"".join(entries)}</feed>\n'


def values(found):
    return [value for *_, value in found]


def test_green_button_with_its_multiplier():
    found, said = every_way(feed(channel(1, [1234, "", 7], power=-3)))
    assert (values(found), said) == ([1.234, None, 0.007], [])
    assert found[0][:2] == (None, datetime.fromtimestamp(START, UTC))


@pytest.mark.parametrize("order", [1, -1])
def test_channels_follow_their_links_in_any_order(order):
    text = feed([*channel(1, [1, 2], power=3), *channel(2, [3, 4], flow=19)][::order])
    with pytest.raises(DataError, match=r"told apart by 'channel'.*'received'"):
        read(text)
    assert values(read(text, where=("channel=delivered",))[0]) == [1000, 2000]
    assert values(read(text, where=("channel=received",))[0]) == [3, 4]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "gbk"])
def test_green_button_in_any_encoding(encoding):
    text = feed(["<title>电表</title>", *channel(1, [5])]).replace(
        "?>", f' encoding="{encoding}"?>'
    )
    assert values(read(text.encode(encoding))[0]) == [5]


def test_usage_points_are_meters_and_like_channels_get_names():
    found, _ = read(feed(channel(1, [1]) + channel(2, [2], point="gas", uom=169)))
    assert [(name, value) for name, _, value in found] == [("1", 1), ("gas", 2)]
    with pytest.raises(DataError, match="'delivered Wh', 'delivered W'"):
        read(feed(channel(1, [1, 2]) + channel(2, [3, 4], uom=38)))


GOOD = feed(channel(1, [1, 2, 3]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GOOD.replace("<feed", '<!DOCTYPE feed [<!ENTITY a "1">]><feed'), "entities"),
        (GOOD[:-40], "cut short"),
        (GOOD.replace(">2<", ">two<"), "line 5.*'two'"),
        (feed(channel(1, [1], power=99)), "powerOfTenMultiplier"),
        (feed(["<a>" * 99]), "50 deep"),
        (feed([f'<a b="{"x" * 4_000_000}"/>']), "tag is longer"),
        (feed([]), "no Green Button"),
        ('{"values": [\n{"kwh": 1},\n{"kwh" 2}]}', "line 3, column 8"),
        ("[" * 100_000, "nested too deeply"),
        ('{\n"error": "no access"}', "no array of readings"),
    ],
    ids=range(10),
)
def test_a_bad_document_is_refused(text, words):
    with pytest.raises(DataError, match=words):
        read(text)


RECORDS = [{"at": str(time), "kwh": value} for time, value in EXPECTED]
PAIRS = [[str(time), value] for time, value in EXPECTED]


@pytest.mark.parametrize(
    ("module", "limit", "text"),
    [
        (greenbutton, "MAX_READINGS", GOOD),
        (greenbutton, "MAX_ENTRIES", GOOD),
        (greenbutton, "MAX_BYTES", GOOD),
        (greenbutton, "MAX_NAMES", GOOD),
        (jsondocument, "MAX_BYTES", json.dumps(RECORDS)),
        (jsondocument, "MAX_VALUES", json.dumps(RECORDS)),
    ],
    ids=range(6),
)
def test_a_document_past_a_limit_is_refused(module, limit, text, monkeypatch):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(DataError, match="limit"):
        read(text)


DOCUMENTS = {
    "array": RECORDS,
    "nested": {"count": 6, "made": "2030-01-01", "tags": [1, 2], "data": {"items": RECORDS}},
    "array of arrays": [RECORDS],
    "pairs": {"result": [{"metric": {"job": "a"}, "values": PAIRS}]},
    "named columns": {"series": [{"columns": ["time", "kwh"], "values": PAIRS}]},
    "columns": {"time": [str(time) for time in TIMES], "kwh": VALUES},
    "by time": {"unit": "kWh", "readings": dict(PAIRS)},
    "by day": [
        {"date": f"{time:%F}", "readings": [{"time": f"{time:%H:%M}", "kwh": value}]}
        for time, value in EXPECTED
    ],
    "pandas' own": {"at": dict(enumerate(map(str, TIMES))), "kwh": dict(enumerate(VALUES))},
    "pandas": json.loads(
        pd.DataFrame({"kwh": VALUES}, TIMES).to_json(orient="split", date_format="iso")
    ),
}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_readings_in_a_json_document(name, indent):
    text = json.dumps(DOCUMENTS[name], indent=indent)
    assert every_way(text) == ([(None, *pair) for pair in EXPECTED], [])
    assert read(text.encode("utf-16")) == read(text)


def test_each_meters_array_takes_its_id_along():
    meters = [{"ref": name, "readings": RECORDS} for name in "ab"]
    for text in json.dumps({"meters": meters}), "\n".join(map(json.dumps, meters)):
        with pytest.raises(DataError, match="--meter 'ref'"):
            read(text)
        found, _ = every_way(text, meter="ref")
        assert found == [(name, *pair) for name in "ab" for pair in EXPECTED]


def test_arrays_in_different_places_are_tables():
    text = json.dumps({"import": RECORDS, "export": RECORDS[:2]})
    with pytest.raises(DataError, match="1 is the array 'import'; 2 is the array 'export'"):
        read(text)
    assert values(read(text, table=2)[0]) == VALUES[:2]


def test_a_line_with_a_value_of_its_own_stays_json_lines():
    line = json.dumps({"at": "2024-01-01", "kwh": 9, "history": RECORDS})
    assert values(read(f"{line}\n", value="kwh", time="at")[0]) == [9]


def test_an_array_of_bare_numbers():
    assert values(every_way("[0.5, null, 2]\n")[0]) == [0.5, None, 2]
