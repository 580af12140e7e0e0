"""Warns of readings that make no sense as they stand, for feeds with no one reader to do so."""

from tegstream.common.notices import Notices
from tegstream.formats.meters import MeterNames
from tegstream.formats.options import ReadOptions
from tegstream.formats.probe import UNTRAINED_REGISTER, Probe
from tegstream.series.names import meter_title
from tegstream.series.readings import Readings

_FIRST_LOOK = 32  # readings; there is another look whenever they have doubled


class Plausibility:
    def __init__(
        self, options: ReadOptions, notices: Notices, names: MeterNames, *, has_model: bool
    ) -> None:
        self.options = options
        self.notices = notices
        self.names = names
        self.has_model = has_model  # a warm-up recognises a register by itself
        self._probe = Probe()
        self._next_look = _FIRST_LOOK

    def check(self, block: Readings) -> None:
        self._probe.add(block)
        if self._probe.n_readings < self._next_look:
            return
        self._next_look = 2 * self._probe.n_readings
        found = self._probe.findings(self.options)
        for meter, nonsense in found.nonsense.items():
            self._warn_once(nonsense.kind, nonsense.text, meter)
        unsaid = self.has_model and self.options.cumulative is None
        if unsaid and found.registers and not found.nonsense:
            self._warn_once("registers", UNTRAINED_REGISTER, found.registers[0])

    def _warn_once(self, kind: str, text: str, meter: int) -> None:
        if not self.notices.totals[kind]:
            self.notices.warn(kind, f"Warning: {meter_title(self.names.names[meter])}: {text}")
