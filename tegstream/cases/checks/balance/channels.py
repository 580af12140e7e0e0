"""Adds up a meter's channels, so that nothing counts twice and no gap counts as zero.

A total stands for its tariffs or phases. It is known by its name, or by their adding up to it. The
net use is unknown wherever a channel that counts has no reading, unless that channel may be at
rest. Each week is decided by itself, so it makes no difference how many are judged at once.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tegstream.cases.subjects import HeardMeter
from tegstream.common.arrays import Bools, Floats

SUM_ERROR = 0.05  # of a total, by which its parts may miss it through rounding
COPY_ERROR = 0.005  # the same for a single channel, since two like loads can be close
NEARLY_ALWAYS = 0.95
_TOTAL = re.compile(r"total|totaal|gesamt|(?<![a-z])sum(me)?(?![a-z])|[12]\.8\.0", re.IGNORECASE)
_PHASE = re.compile(r"(?<![a-z])l[123](?!\d)|phase|fase|(?<!\d)[246][12]\.8\.", re.IGNORECASE)


class Channel(NamedTuple):
    """A channel's rates in one week."""

    meter: HeardMeter
    rates: Floats
    is_in_use: Bools  # not before its first reading, or once another channel has replaced it

    @property
    def part(self) -> str:
        """Which kind of part of a total it is by its name, or "" if that does not say."""
        if self.meter.quantity == "tariff":
            return "tariff"
        return "phase" if _PHASE.search(self.meter.channel or "") else ""

    @property
    def is_named_total(self) -> bool:
        return not self.part and bool(_TOTAL.search(self.meter.channel or ""))


def net_use(channels: Sequence[Channel]) -> Floats:
    in_use = [one for one in channels if one.is_in_use.any()] or channels
    imports = [one for one in in_use if one.meter.quantity != "export"]
    exports = [one for one in in_use if one.meter.quantity == "export"]
    if not (imports and exports):
        return _total(imports) if imports else -_total(exports)
    drawn, fed = _total(imports), _total(exports)
    # Either may send nothing while the flow is the other way.
    if _omits_zeros(fed):
        drawn = np.where(np.isnan(drawn) & (fed > 0) & _omits_zeros(drawn), 0, drawn)
        fed = np.nan_to_num(fed)
    return drawn - fed


def _total(channels: Sequence[Channel]) -> Floats:
    """What these channels, which all flow one way, record between them."""
    named = [one for one in channels if one.is_named_total]
    if len(named) == 1 and len(channels) > 1:
        parts = _total([one for one in channels if one is not named[0]])
        return np.where(named[0].is_in_use, named[0].rates, parts)
    if any(one.part == "phase" for one in channels):  # those cover every tariff
        channels = [one for one in channels if one.part != "tariff"]
    for whole in [one for one in channels if not one.part]:
        if any(one is whole for one in channels):
            covered = {one.meter for one in _parts_of(whole, channels)}
            channels = [one for one in channels if one.meter not in covered]
    return _sum(channels)


def _parts_of(whole: Channel, channels: Sequence[Channel]) -> list[Channel]:
    """The other channels whose readings are already in those of `whole`."""
    others = [one for one in channels if one is not whole]
    groups = [[one for one in others if one.part == part] for part in ("tariff", "phase", "")]
    return [
        one for group in (others, *groups) if group and _is_covered(group, whole) for one in group
    ]


def _is_covered(parts: Sequence[Channel], whole: Channel) -> bool:
    rows = np.array([one.rates for one in parts])
    is_known = ~np.isnan(whole.rates) & ~np.isnan(rows).all(axis=0)
    total = whole.rates[is_known]
    if not total.any():
        return False
    rest = total - np.nansum(rows, axis=0)[is_known]
    if all(one.part for one in parts):  # some of the tariffs or phases may not be sent
        return bool((rest >= -SUM_ERROR * np.abs(total).mean()).mean() >= NEARLY_ALWAYS)
    is_whole = ~np.isnan(_sum(parts)[is_known])
    error = SUM_ERROR if len(parts) > 1 else COPY_ERROR
    return bool(np.abs(rest[is_whole]).sum() < error * np.abs(total[is_whole]).sum())


def _sum(channels: Sequence[Channel]) -> Floats:
    """The plain sum, which is unknown where a channel lacks a reading that it should have."""
    rows = np.array([one.rates for one in channels])
    is_due = np.array([one.is_in_use & (not _takes_turns(one, channels)) for one in channels])
    is_unknown = (np.isnan(rows) & is_due).any(axis=0) | np.isnan(rows).all(axis=0)
    return np.where(is_unknown, np.nan, np.nansum(rows, axis=0))


def _takes_turns(channel: Channel, channels: Sequence[Channel]) -> bool:
    """Whether it has readings only while the channels like it have none, as tariffs may."""
    alike = [one.rates for one in channels if one.part == channel.part and one is not channel]
    if not alike:
        return channel.part == "tariff" and _omits_zeros(channel.rates)
    is_sent = ~np.isnan(channel.rates)
    return bool(is_sent.any() and np.isnan(alike)[:, is_sent].all())


def _omits_zeros(rates: Floats) -> bool:
    """Whether there are readings and none is zero, so that a missing one may stand for zero."""
    sent = rates[~np.isnan(rates)]
    return bool(len(sent) and sent.all())
