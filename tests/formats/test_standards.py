"""What NEM12, Green Button, OBIS and line protocol say that a reading or a name means."""

import io
import json
import os
import time
from itertools import permutations

import pandas as pd
import pytest
from feeds import series
from reading import listed, read
from test_documents import channel, feed, values

from tegstream.common.notices import Notices
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.formats.parsers.influx import LineProtocol
from tegstream.formats.reader import Reader
from tegstream.live.sources.arrivals import Place
from tegstream.live.sources.folder import FolderFeed
from tegstream.series.units import is_rate, quantity


def day(date, value, quality="A", updated=20, unit="KWH", nmi="A"):
    return (
        f"200,{nmi},E1,1,E1,N1,7,{unit},720,\n"
        f"300,202401{date:02},{value},{value},{quality},,,202401{updated:02}000000,\n"
    )


def nem12(*days):
    return f"100,NEM12,202403010000,FROM,TO\n{''.join(days)}900\n"


VERSIONS = [day(2, 9, "E52", updated=25), day(2, 5, updated=3), day(2, 1, updated=4)]


def folder_values(path, state):
    said, names = [], MeterNames()
    source = FolderFeed(
        Place(str(path), []),
        ReadOptions(),
        Notices(said.append),
        names,
        remembered={},
        known_meters=[],
        follow=False,
    )
    source.restore(state.get, same_options=True)
    blocks = []
    while not source.ended:
        blocks += source.read()
    state |= json.loads(json.dumps(source.state()))
    assert not [line for line in said if "no readings" in line]
    return values(listed(blocks, names))


def put(path, text, age=3600):
    path.write_text(text)
    os.utime(path, (time.time() - age,) * 2)


@pytest.mark.parametrize("versions", list(permutations(VERSIONS)))
def test_the_best_version_of_a_day_wins_across_files(versions, cli, tmp_path):
    (tmp_path / "in").mkdir()
    for number, version in enumerate(versions):
        put(tmp_path / "in" / f"{number}.csv", nem12(version))
    result = cli("read", "in")
    assert pd.read_csv(io.StringIO(result.stdout)).value.tolist() == [1, 1]
    assert "no readings" not in result.stderr
    assert folder_values(tmp_path / "in", {}) == [1, 1]


def test_versions_and_units_are_settled_past_another_meter():
    text = nem12(day(2, 1), day(2, 7, nmi="B"), day(2, 9, "E52"), day(3, 2000, unit="WH"))
    assert values(read(text)[0]) == [1, 1, 7, 7, 2, 2]


def test_a_later_file_is_converted_to_the_first_unit(cli, tmp_path):
    (tmp_path / "in").mkdir()
    state = {}
    put(tmp_path / "in" / "1.csv", nem12(day(2, 1)))
    assert folder_values(tmp_path / "in", state) == [1, 1]
    put(tmp_path / "in" / "2.csv", nem12(day(3, 2000, unit="WH")))
    assert folder_values(tmp_path / "in", state) == [2, 2]
    assert pd.read_csv(io.StringIO(cli("read", "in").stdout)).value.tolist() == [1, 1, 2, 2]


def test_a_rotated_file_is_settled_with_the_one_before():
    names, blocks = MeterNames(), []
    reader = Reader("feed", ReadOptions(), Notices(), names)
    for text in nem12(day(2, 1)), nem12(day(2, 9, "E52"), day(3, 2000, unit="WH")):
        reader.restart()
        blocks += [*reader.feed(text.encode()), *reader.finish()]
    assert values(listed(blocks, names)) == [1, 1, 2, 2]


NAMES = {
    "steady": ["1-0:32.7.0", "1-1:72.7.0*255", "1.0.52.7.0.255", "14.7.0", "1-0:33.7.0", "32.7"],
    "export": ["Zähler 2.8.0", "1-0:2.8.1", "22.8.0", "2.29.0", "2_8_0", "BA", "b1", "produced"],
    "tariff": ["1.8.1", "Bezug 1-0:1.8.2*255"],
    "use": ["1.8.0", "Product kWh", "by-products", "E1", "EA", "AC", "8-0:2.8.0", "Flat 2.8"],
}


@pytest.mark.parametrize("expected", NAMES)
def test_what_a_name_measures(expected):
    found = {name: quantity(name, "") for name in NAMES[expected]}
    assert found == dict.fromkeys(found, expected)


def test_obis_codes_of_rates():
    rates = ["1-0:32.7.0", "1-0:31.7.0", "16.7.0", "1.6.1", "1-0:2.4.0"]
    assert list(filter(is_rate, [*rates, "1.8.0", "1.29.0", "0-1:24.2.1", "Haus 3.4"])) == rates


def with_qualities(text, qualities):
    for value, codes in qualities.items():
        marks = "".join(
            f"<e:ReadingQuality><e:quality>{k}</e:quality></e:ReadingQuality>" for k in codes
        )
        text = text.replace(f"<e:value>{value}<", f"{marks}<e:value>{value}<")
    return text


def test_green_button_readings_that_failed_or_are_forecast_are_missing():
    qualities = {2: [10], 3: [17, 12], 4: [8], 5: [10, 18], 6: [10, 9], 7: [19]}
    text = with_qualities(feed(channel(1, range(1, 8))), qualities)
    found, said = read(text)
    assert (values(found), said) == ([1, None, None, 4, 5, 6, 7], [])
    assert values(read(text, where=("quality=actual",))[0]) == [1, 5, 7]


def test_green_button_default_quality_holds_where_a_reading_states_none():
    text = feed(channel(1, [1, 2])).replace(
        "<e:uom>", "<e:defaultQuality>12</e:defaultQuality><e:uom>"
    )
    assert values(read(with_qualities(text, {2: [0]}))[0]) == [None, 2]


@pytest.mark.parametrize(("flow", "is_zero_case"), [(1, True), (19, False), (10, False)])
def test_a_lone_export_may_rest_at_zero(flow, is_zero_case, cli, tmp_path):
    readings = (series(96 * 70) * 1000).round().to_numpy().copy() + 100
    readings[-96 * 4 :] = 0
    (tmp_path / "usage.xml").write_text(feed(channel(1, readings, flow=flow)))
    cases = map(json.loads, cli("check", "usage.xml").stdout.splitlines())
    assert ("zero" in [case["kind"] for case in cases]) == is_zero_case


@pytest.mark.parametrize("start", ["a=b", "a=b,site=c", "phase=1,site=c"])
def test_a_measurement_may_hold_an_equals_sign(start):
    text = "".join(f"{start} kwh={k} {1710367200 + 900 * k}\n" for k in (1, 2, 3))
    assert values(read(text)[0]) == [1, 2, 3]


def test_a_log_line_that_begins_with_a_named_time_is_not_line_protocol():
    lines = [f"ts=2024-03-14T0{k}:00:00Z kwh={k}" for k in (1, 2, 3)]
    assert LineProtocol.recognise(lines, ReadOptions()) is None
