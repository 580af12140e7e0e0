"""What becomes of each kind of MQTT message."""

import json

import pytest
from feeds import as_tuples

from tegstream.common.errors import UsageError
from tegstream.common.notices import Notices
from tegstream.formats.columns.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.live.sources.broker import Address, Message
from tegstream.live.sources.payloads import Payloads

ARRIVED = 1_750_000_000
NEW_YEAR = 1_704_067_200
TASMOTA = {
    "Time": "2024-01-01T00:00:00",
    "ENERGY": {"TotalStartTime": "2021-05-01T10:00:00", "Total": 12.5, "Today": 1, "Power": 40},
}
ZIGBEE = {"energy": 3.25, "power": 12, "linkquality": 90, "state": "ON"}


def read(messages, known=(), **flags):
    """(meter, Unix time, value) for each reading; the number of other messages; the notices."""
    said, names = [], MeterNames()
    payloads = Payloads(
        ReadOptions(tz="UTC", **flags),
        Notices(said.append),
        names,
        remembered={},
        known_meters=known,
        one_topic=False,
    )
    sent = [
        Message(topic, encoded(payload), ARRIVED + n, False, False, 0, 0)
        for n, (topic, payload) in enumerate(messages)
    ]
    found = [
        (names.names[meter], time // 10**6, value)
        for block in payloads.readings(sent)
        for meter, (time, _, value) in zip(block.meters, as_tuples(block), strict=True)
    ]
    return found, payloads.n_others, said


def encoded(payload):
    if isinstance(payload, dict):
        return json.dumps(payload, indent=1).encode()
    return payload.encode() if isinstance(payload, str) else payload


@pytest.mark.parametrize(
    ("payload", "flags", "reading"),
    [
        ("0.35", {}, ("m/a", ARRIVED, 0.35)),
        ("1.250", {}, ("m/a", ARRIVED, 1.25)),
        ("0,35", {"decimal": ","}, ("m/a", ARRIVED, 0.35)),
        ({"kwh": 2, "battery": 90}, {}, ("m/a", ARRIVED, 2)),
        ({"ts": NEW_YEAR * 1000, "value": "2"}, {}, ("m/a", NEW_YEAR, 2)),
        (
            {"id": "007", "time": "2024-01-01T01:00+01:00", "kwh": 2},
            {"meter": "id"},
            ("007", NEW_YEAR, 2),
        ),
        ({"a": 1, "b": 2}, {"value": "a+b"}, ("m/a", ARRIVED, 3)),
        ("2024-01-01 00:00,0.5", {}, ("m/a", NEW_YEAR, 0.5)),
        ("x;2024-01-01 00:00;0.5", {"meter": "1"}, ("x", NEW_YEAR, 0.5)),
        (
            {"at": "01/01/24", "kwh": 1},
            {"time": "at", "time_format": "%d/%m/%y"},
            ("m/a", NEW_YEAR, 1),
        ),
        ({"t": "1 of 2024", "kwh": 1}, {"time_format": "%j of %Y"}, ("m/a", NEW_YEAR, 1)),
        (TASMOTA, {"value": "ENERGY.Total"}, ("m/a", NEW_YEAR, 12.5)),
        (ZIGBEE, {"value": "energy"}, ("m/a", ARRIVED, 3.25)),
    ],
)
def test_one_message_is_enough(payload, flags, reading):
    assert read([("m/a", payload)], **flags) == ([reading], 0, [])


def test_a_model_without_dates_gets_its_readings_by_count():
    names = MeterNames()
    options = {"remembered": {}, "known_meters": [None], "one_topic": True, "by_count": True}
    payloads = Payloads(ReadOptions(), Notices(), names, **options)
    blocks = payloads.readings([Message("m", b"1.5", ARRIVED, False, False, 0, 0)] * 2)
    assert [(block.clock, *block.values) for block in blocks] == [("count", 1.5)] * 2


def test_other_devices_are_counted_quietly():
    others = ["Online", "", "21.5", b"\xff\xd8\0\0", "[1, 2]", '{"energy": ', {"battery": 9}]
    messages = [("z/other", payload) for payload in others] + [("z/plug", ZIGBEE)]
    assert read(messages, value="energy") == ([("z/plug", ARRIVED + 7, 3.25)], 7, [])


def test_a_level_of_the_topic_may_be_the_models_name_for_the_meter():
    found, _, _ = read([("tele/a/SENSOR", "1"), ("tele/c/SENSOR", "2")], known=["a", "b"])
    assert [meter for meter, _, _ in found] == ["a", "tele/c/SENSOR"]


def test_a_choice_between_values_is_left_to_the_user():
    found, _, said = read([("z/plug", ZIGBEE)])
    assert not found
    assert "energy, power. Choose one with --value" in said[0]


@pytest.mark.parametrize("first", [True, False])
def test_a_bad_time_costs_only_its_message_and_is_not_replaced_by_the_arrival(first):
    good = ("m/a", {"time": "2024-01-01T00:00:00", "kwh": 1})
    bad = ("m/b", {"time": "2024-13-45T00:00:00", "kwh": 2})
    found, _, said = read([bad, good] if first else [good, bad])
    assert found == [("m/a", NEW_YEAR, 1)]
    assert "'m/b'" in said[0]


@pytest.mark.parametrize(
    "url", ["mqtt://host", "mqtt://me:se/cret@host/t", "mqtt://me:12#cret@host/t", "mqtt://h/a#"]
)
def test_a_bad_address_is_refused_without_repeating_it(url):
    with pytest.raises(UsageError) as refusal:
        Address.parse(url)
    assert "cret" not in str(refusal.value)
