"""Warns of readings that make no sense as they stand, for feeds with no one reader to do so."""

from tegstream.common.notices import Notices
from tegstream.formats.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.formats.probe import Probe
from tegstream.series.names import meter_title
from tegstream.series.readings import Readings


class Plausibility:
    def __init__(
        self, options: ReadOptions, notices: Notices, names: MeterNames, *, has_model: bool
    ) -> None:
        self.options = options
        self.notices = notices
        self.names = names
        self.has_model = has_model
        self._probe = Probe()

    def check(self, block: Readings) -> None:
        self._probe.add(block)
        if not self._probe.is_due_a_look:
            return
        for meter, nonsense in self._probe.look(self.options, has_model=self.has_model):
            if not self.notices.totals[nonsense.kind]:
                title = meter_title(self.names.names[meter])
                self.notices.warn(nonsense.kind, f"Warning: {title}: {nonsense.text}")
