"""Reads the unit, and the kind of quantity, from the name of a column or a channel.

It goes by lists of words in several languages, in which OBIS codes are first spelt out. The checks
use this to know that volts may stand still and that an export may rest at zero, and shaping to know
that a rate is never summed.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal

Quantity = Literal["use", "water", "export", "tariff", "steady"]

_ENERGY = {"kwh": "kWh", "mwh": "MWh", "wh": "Wh", "therms": "therms"}
_ENERGY |= {"kvarh": "kvarh", "kvah": "kVAh"}
_VOLUMES = {"m3": "m³", "m³": "m³", "ft3": "ft³", "ft³": "ft³", "ccf": "CCF"}  # of gas or of water
_OF_WATER = {
    **dict.fromkeys(("l", "litre", "litres", "liter", "liters", "litros", "litri"), "litres"),
    **dict.fromkeys(("gal", "gallon", "gallons"), "gallons"),
    "kl": "kL",
}
_UNITS = _ENERGY | _VOLUMES | _OF_WATER
# Neither a rate, such as l/min, nor a phase, such as L1.
_UNIT = re.compile(rf"(?<![a-z'])({'|'.join(_UNITS)})(?![a-z])(?<!l(?=[\d/'’]))", re.IGNORECASE)
_WATER = re.compile(r"water|wasser|(?<![a-z])(eau|agua|acqua)(?![a-z])", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]+")
# What a channel's name says of it.
_STEADY_WORDS = "v u volt volts voltage spannung spanning tension hz freq frequency pf cos temp"
_CURRENT_WORDS = "a i amp amps ampere amperes current intensity"
_POWER_WORDS = "w kw mw watt watts power va kva var kvar demand leistung puissance vermogen"
_TARIFF_WORDS = (
    "tariff tarif peak offpeak shoulder day night ht nt hp hc dal piek dag nacht normaal"
)
_STEADY = frozenset(_STEADY_WORDS.split()) | {"temperature"}
_RATES = _STEADY.union(_CURRENT_WORDS.split(), _POWER_WORDS.split())
_EXPORTS = re.compile(
    r"export|generat|feed.?in|solar|produc(?:ti[oe]|[cei])|inject|reverse|received|returned"
    r"|einspeis|terug|^B\d$|(?-i:^B[A-HJ-NP-Z]$)",  # NEM12 counts on from B9 with BA
    re.IGNORECASE,
)
_TARIFFS = frozenset(_TARIFF_WORDS.split())
_WATER_ENDING = " of water"
# An OBIS code is A-B:C.D.E, or A.B.C.D.E.F. Only a name that begins with its code may lack E.
_OBIS = re.compile(
    r"(?<![\d.])(?:(?P<medium>\d)(?:-\d+:|\.\d+\.(?=(?:\d+\.){3}\d)))?"
    r"(?P<what>\d\d?)[._](?P<how>\d\d?)(?:[._](?P<tariff>\d{1,3}))?(?!\d)"
)
_OBIS_PHASES = range(1, 81)  # C: twenty quantities of all phases, and the same again for each
_OBIS_WORDS = {2: "export", 11: "current", 12: "voltage", 13: "pf", 14: "frequency"}
_OBIS_RATES = {3, 4, 5, 6, 7, 24, 25, 27}  # D: least, mean, greatest and present values
_OBIS_AMOUNTS = {8, 9, 10, 29}  # D: sums over time


def unit_of(column: object) -> str:
    """
    >>> unit_of("Usage (KWH)"), unit_of("gas_m3"), unit_of("power_w"), unit_of("current_L1")
    ('kWh', 'm³', '', '')
    >>> unit_of("Volume (L)"), unit_of("water_m3"), unit_of("hot water, kWh")
    ('litres', 'm³ of water', 'kWh')
    """
    names = [name.lower() for name in _UNIT.findall(column)] if isinstance(column, str) else []
    if not names:
        return ""
    name = min(names, key=lambda name: name in _OF_WATER)
    is_of_water = name in _VOLUMES and _WATER.search(str(column))
    return _UNITS[name] + (_WATER_ENDING if is_of_water else "")


def unit_in(reading: Mapping[str, Any]) -> str:
    """Return the unit in a model's record of how its readings were read, or ""."""
    return str(reading.get("unit") or unit_of(reading.get("options", {}).get("value")))


def is_water(unit: str) -> bool:
    return unit.lower() in _OF_WATER or unit.endswith(_WATER_ENDING)


def is_steady(channel: str | None) -> bool:
    """Whether a channel's name is that of a quantity which may well stand still, such as volts."""
    return _is_named(channel, _STEADY)


def is_rate(channel: str | None) -> bool:
    """Whether a channel's readings are no amounts, and so are neither summed nor differenced.

    >>> is_rate("Current L1 (A)"), is_rate("power_kwh"), is_rate("phase a"), is_rate("E1")
    (True, False, False, False)
    """
    return _is_named(channel, _RATES)


def is_export(channel: str | None) -> bool:
    return bool(channel and _EXPORTS.search(_spelt_out(channel)))


@lru_cache(maxsize=1024)
def _spelt_out(channel: str) -> str:
    """Return a channel's name, followed by the words for any OBIS code of electricity in it.

    >>> _spelt_out("1-0:22.7.0"), _spelt_out("Bezug 1.8.2"), _spelt_out("0-1:24.2.1")
    ('1-0:22.7.0 export power', 'Bezug 1.8.2 tariff', '0-1:24.2.1')
    """
    words = [channel]
    for code in _OBIS.finditer(channel):
        what, how = int(code["what"]), int(code["how"])
        is_code = code["tariff"] or code.start() == 0
        if not is_code or code["medium"] not in (None, "1"):
            continue
        if what in _OBIS_PHASES and how in _OBIS_RATES | _OBIS_AMOUNTS:
            words.append(_OBIS_WORDS.get(what % 20, ""))
        if how in _OBIS_RATES:
            words.append("power")
        elif how in _OBIS_AMOUNTS and int(code["tariff"] or 0):
            words.append("tariff")
    return " ".join(filter(None, words))


@lru_cache(maxsize=1024)
def _is_named(channel: str | None, words: frozenset[str]) -> bool:
    """Whether a channel's name has one of `words`, and no unit of energy or volume.

    A single letter counts only alone or in brackets, since it may name a phase or a tariff.
    """
    if not channel or unit_of(channel):
        return False
    found = _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _spelt_out(channel)).lower())
    letters = re.findall(r"[(\[](\w)[)\]]|^([uvi])(?:_?l?\d)?$", channel.lower())
    named = {word for word in found if len(word) > 1} | {"".join(one) for one in letters}
    return not words.isdisjoint(named)


def quantity(channel: str | None, unit: str) -> Quantity:
    """What a series measures, as far as faults go. `unit` is its feed's."""
    if is_steady(channel):
        return "steady"
    if is_export(channel):
        return "export"
    if channel and _TARIFFS.intersection(_WORD.findall(_spelt_out(channel).lower())):
        return "tariff"
    return "water" if is_water(unit_of_channel(channel, unit)) else "use"


def unit_of_channel(channel: str | None, unit: str) -> str:
    """Return the unit in a channel's name, or else `unit`, which is its feed's. A rate has none."""
    return "" if is_rate(channel) else unit_of(channel) or unit
