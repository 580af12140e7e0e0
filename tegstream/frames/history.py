"""Fills a `History` from a fleet's readings in pandas, as the commands fill one from files.

The history's messages are written for the command line, so they are reworded here to name Python's
keywords in place of flags.
"""

import re
import sys
from dataclasses import replace
from typing import Any

import pandas as pd

from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.common.times import find_zone
from tegstream.formats.detect.channels import names_an_amount
from tegstream.formats.history import History
from tegstream.series.from_tables import fleet_readings, localised, memory_of, without_shaping_done
from tegstream.series.names import Names
from tegstream.series.shaping import Shaping

LEFT_OUT = "tegstream_left_out"  # in the `attrs` of a frame from `read`: see `History.left_out`
_LEFT_OUT_ADVICE = "Name one with value=, or give read() each in channel=, or wide=True."
_MIXED_ADVICE = (
    "several series may be mixed. Name the meters' column with meter=, or say which value counts "
    "with keep='first' or 'last'."
)
_KEYWORDS = {
    "--cumulative": "cumulative=True",
    "--no-cumulative": "cumulative=False",
    "--interval 30min": "interval='30min'",
    "--where": "a filter on the rows",
}
_FLAG = re.compile("|".join([*_KEYWORDS, "--(time|value|meter|interval)"]))


def history_of_frame(
    readings: Any,
    columns: tuple[str, str, str],
    shaping: Shaping,
    names: Names,
    doubts: list[str],
    *,
    trained: bool = False,
    each_alone: bool = False,
    maybe_differenced: bool = False,
) -> History:
    """Return the judged history of any of the tables that `train_fleet` takes.

    `columns` name the meter, the time and the value in a long table. What the caller should be
    warned of is appended to `doubts`. The keywords are those of `History.judge`.
    """
    zone = find_zone(shaping.tz) if shaping.tz else None
    block, own_zone, unit = fleet_readings(readings, names, zone, *columns)
    memory = memory_of(readings)
    when_read = memory.get("options", {})
    shaping = replace(shaping, tz=shaping.tz or when_read.get("tz") or own_zone)
    memory["options"] = when_read | shaping.chosen()
    if unit:
        memory["unit"] = unit
    if shaping.cumulative is None:
        shaping = replace(shaping, cumulative=when_read.get("cumulative"))

    notices = Notices(lambda message: doubts.append(_with_keywords(message)))
    # A frame is in memory already, so it is never sorted through a file.
    history = History(without_shaping_done(shaping, readings), names, notices, sys.maxsize)
    history.memory, history.mixed_advice = memory, _MIXED_ADVICE
    history.left_out, history.left_out_advice = _left_out(readings, columns), _LEFT_OUT_ADVICE
    if block.clock == "naive" and zone:
        block = localised(block, zone, history.drops, lambda row: None)
    history.add(block, "The table")
    try:
        history.judge(trained=trained, each_alone=each_alone, maybe_differenced=maybe_differenced)
    except DataError as error:
        raise DataError(_with_keywords(str(error))) from None
    return history


def _left_out(readings: Any, columns: tuple[str, str, str]) -> list[str]:
    """The columns of energy or volume that `read` left out, or that stand beside `value`.

    A caller who has named another column than that has chosen to leave the rest.
    """
    names = list(getattr(readings, "attrs", {}).get(LEFT_OUT, ()))
    if isinstance(readings, pd.DataFrame) and columns[2] == "value" and "value" in readings:
        others = (str(name) for name in readings.select_dtypes("number") if name not in columns)
        names += filter(names_an_amount, others)
    return names


def _with_keywords(message: str) -> str:
    """
    >>> _with_keywords("Name it with --value, or use --no-cumulative.")
    'Name it with value=, or use cumulative=False.'
    """
    return _FLAG.sub(lambda flag: _KEYWORDS.get(flag[0], f"{flag[1]}="), message)
