"""Reads the unit, and the kind of quantity, from the name of a column or a channel.

It goes by lists of words in several languages. The checks use this to know that volts may stand
still and that an export may rest at zero, and shaping to know that a rate is never summed.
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
    r"export|generat|feed.?in|solar|produc|inject|reverse|received|returned|einspeis|terug|^B\d$|(^|:)2\.\d",
    re.IGNORECASE,
)
_TARIFFS = frozenset(_TARIFF_WORDS.split())
_WATER_ENDING = " of water"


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
    return bool(channel and _EXPORTS.search(channel))


@lru_cache(maxsize=1024)
def _is_named(channel: str | None, words: frozenset[str]) -> bool:
    """Whether a channel's name has one of `words`, and no unit of energy or volume.

    A single letter counts only alone or in brackets, since it may name a phase or a tariff.
    """
    if not channel or unit_of(channel):
        return False
    found = _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", channel).lower())
    letters = re.findall(r"[(\[](\w)[)\]]|^([uvi])(?:_?l?\d)?$", channel.lower())
    named = {word for word in found if len(word) > 1} | {"".join(one) for one in letters}
    return not words.isdisjoint(named)


def quantity(channel: str | None, unit: str) -> Quantity:
    """What a series measures, as far as faults go. `unit` is its feed's."""
    if is_steady(channel):
        return "steady"
    if is_export(channel):
        return "export"
    if channel and _TARIFFS.intersection(_WORD.findall(channel.lower())):
        return "tariff"
    return "water" if is_water(unit_of_channel(channel, unit)) else "use"


def unit_of_channel(channel: str | None, unit: str) -> str:
    """Return the unit in a channel's name, or else `unit`, which is its feed's. A rate has none."""
    return "" if is_rate(channel) else unit_of(channel) or unit
