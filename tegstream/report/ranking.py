"""Orders meters: those in trouble now, and then by the evidence of their alarms."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from tegstream.cases.case import Case
from tegstream.core.verdict import Verdict
from tegstream.series.names import meters_in, series_of, split_name

# Without a cost for quiet epochs, a long honest history would climb on chance alarms alone.
QUIET_COST = 0.5


@dataclass(frozen=True)
class Standing:
    """What a meter's verdicts add up to, and its cases in rank order."""

    name: str | None
    verdicts: Sequence[Verdict]
    cases: Sequence[Case] = ()

    @cached_property
    def open_cases(self) -> list[Case]:
        return [case for case in self.cases if case.until is None]

    @cached_property
    def scored(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.status != "incomplete"]

    @cached_property
    def flagged(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.status == "anomalous"]

    @cached_property
    def strongest(self) -> list[Verdict]:
        """The flagged epochs, strongest first."""
        return sorted(self.flagged, key=_strength, reverse=True)

    @cached_property
    def evidence(self) -> float:
        """The best total over a stretch of epochs: -log10(p) if flagged, else -QUIET_COST."""
        best = running = 0.0
        for verdict in self.scored:
            surprise = -math.log10(max(verdict.p_value or 0, 1e-300))
            running = max(running + (surprise if verdict.status == "anomalous" else -QUIET_COST), 0)
            best = max(best, running)
        return best

    @property
    def ongoing(self) -> bool:
        return bool(self.flagged) and self.flagged[-1] is self.scored[-1]

    @property
    def coverage(self) -> float | None:
        """The share of its epochs' readings that came."""
        readings = sum(verdict.readings for verdict in self.verdicts)
        expected = readings + sum(verdict.missing for verdict in self.verdicts)
        return readings / expected if expected else None


def rank(
    verdicts: Mapping[str | None, Sequence[Verdict]], cases: Sequence[Case] = ()
) -> list[Standing]:
    """Open cases first, then alarms that go on, then past ones. Unscored meters come last.

    A meter's channels stand together, and a case of them all stands at each.
    """
    channels = defaultdict(list)
    for name in verdicts:
        channels[split_name(name)[0]].append(name)
    theirs = defaultdict(list)
    for case in cases:
        for name in [series_of(case)] if case.channel else channels.get(case.meter, [case.meter]):
            theirs[name].append(case)
    names = sorted({*verdicts, *theirs}, key=str)
    meters = [Standing(name, verdicts.get(name, ()), theirs[name]) for name in names]
    meters.sort(key=_urgency, reverse=True)
    places = {name: k for k, name in enumerate(meters_in(meter.name for meter in meters))}
    return sorted(meters, key=lambda meter: places[split_name(meter.name)[0]])


def chance(meters: Sequence[Standing], alpha: float) -> tuple[float, float]:
    """Expected alarms, and meters with one, if each epoch is flagged at exactly alpha percent."""
    rate, counts = alpha / 100, [len(meter.scored) for meter in meters]
    return rate * sum(counts), sum(1 - (1 - rate) ** count for count in counts)


def _urgency(meter: Standing) -> tuple[object, ...]:
    return (
        max((case.evidence for case in meter.open_cases if not case.idle), default=-math.inf),
        meter.ongoing,
        meter.evidence,
        [_strength(verdict) for verdict in meter.strongest[:1]],
        bool(meter.cases),
        bool(meter.scored),
    )


def _strength(verdict: Verdict) -> tuple[float, float, float]:
    """The paper's p-values often tie, and so do infinite scores."""
    margin = (verdict.score or 0) / verdict.threshold if verdict.threshold else math.inf
    shift = max((abs(cause.observed - cause.expected) for cause in verdict.causes), default=0)
    return -(verdict.p_value or 0), margin, shift
