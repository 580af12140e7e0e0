"""The unit of a meter's readings, where a column's name gives one that can be summed."""

import re
from collections.abc import Mapping
from typing import Any

_ENERGY = {"kwh": "kWh", "mwh": "MWh", "wh": "Wh", "therms": "therms"}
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
    """From a model's record of how its readings were read."""
    return str(reading.get("unit") or unit_of(reading.get("options", {}).get("value")))


def is_water(unit: str) -> bool:
    return unit.lower() in _OF_WATER or unit.endswith(_WATER_ENDING)
