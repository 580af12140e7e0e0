"""What the checks of `zero`, `stuck`, `backwards`, `leak` and `silent` have in common.

Each goes by a stretch, which is a run of like readings that is past its limit: see `cases/runs.py`.
The case opens with the stretch, and closes when that ends. A subclass sets the limit, and may pass
over some stretches or change their figures.
"""

from collections.abc import Sequence

from tegstream.cases.baseline import usual_reading
from tegstream.cases.check import Check, Epoch, Evidence, Finding, Findings
from tegstream.cases.runs import Stretch
from tegstream.cases.subjects import CaseState, HeardMeter
from tegstream.common.times import DAY


class StretchCheck(Check):
    evidence: Evidence
    recurs = True

    def on_stretch(self, meter: HeardMeter, stretch: Stretch) -> Findings:
        if stretch.last >= self.reported_until(meter):  # or it is being scanned a second time
            case = self.case_of(meter, stretch)
            yield Finding(meter, case, stretch.known)
            if stretch.until is not None:
                yield from self.on_end(meter, case, stretch.until)

    def on_end(self, meter: HeardMeter, case: CaseState, until: int) -> Findings:
        yield Finding(meter, case, until, until)

    def on_epoch(self, meter: HeardMeter, epoch: Epoch) -> Findings:
        """Close a case whose stretch is gone, because readings that came late have disproved it."""
        case = meter.case(self.kind)
        if case and not self.goes_on(meter, epoch.ongoing):
            return [Finding(meter, case, epoch.end, epoch.end)]
        return ()

    def on_undo(self, meter: HeardMeter, case: CaseState) -> bool:
        return bool(case.recurrence) or self.goes_on(meter, meter.ongoing())

    def goes_on(self, meter: HeardMeter, ongoing: Sequence[Stretch]) -> bool:
        """Whether one of these stretches is of this kind, and has not been reported as over."""
        ours = (stretch for stretch in ongoing if stretch.kind == self.kind)
        return any(stretch.last >= self.reported_until(meter) for stretch in ours)

    def reported_until(self, meter: HeardMeter) -> int:
        """Up to when stretches of this kind are dealt with, and must not be told again."""
        return meter.ended_at(self.kind)

    def case_of(self, meter: HeardMeter, stretch: Stretch) -> CaseState:
        before = meter.case(self.kind)
        last = stretch.last + meter.interval
        usual = usual_reading(meter, (stretch.since + last) // 2)
        epochs = (last - stretch.since) / (meter.epoch_size * meter.interval)
        return CaseState(
            kind=self.kind,
            detail="",
            since=before.since if before else max(stretch.since, self.reported_until(meter)),
            last=last,
            evidence=self.evidence.after(epochs * meter.epoch_span / DAY),
            used=stretch.total,
            expected=usual * stretch.readings,
            figure=stretch.value,
            usual=usual,
        )
