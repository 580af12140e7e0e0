"""The one way in: everything that gives verdicts or cases goes through a `Monitor`.

    readings ─► each meter's stages ─► news ─► Judge ─► Casebook ─► Desk
                (one reading at a time)        (in stacks)  (in order)

A meter's stages tell of closed epochs and faults as news. The epochs are judged together, and
then the news is gone through in order. So how readings are cut into blocks, and which meters
share a block, changes no verdict and no case.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, Self

import numpy as np

from tegstream.common.errors import DataError, UsageError, suggest
from tegstream.common.notices import Notices, PythonNotices
from tegstream.common.times import find_zone, parse_duration
from tegstream.engine import intake
from tegstream.engine.cases import Case, Event, ranked
from tegstream.engine.fleet import Fleet, as_fleet
from tegstream.engine.meter import Meter
from tegstream.engine.model import Model
from tegstream.engine.newsroom import Newsroom
from tegstream.engine.roster import Roster
from tegstream.engine.setup import Setup
from tegstream.engine.step import Step, StepSize
from tegstream.engine.verdict import Verdict, judgement_of
from tegstream.methods.counts import Counts
from tegstream.methods.method import Judgement
from tegstream.series.grid import wrong_interval
from tegstream.series.inputs import as_origin, as_readings, zone_name
from tegstream.series.names import Names
from tegstream.series.readings import Clock, Drops, Readings
from tegstream.series.shaping import Shaping, shaping_from
from tegstream.series.tables import as_name, fleet_readings, localised, without_shaping_done

Duration = str | timedelta | None
_NO_PORT = intake.Port(None, None, None, None)


class Monitor:
    """Judges a fleet's readings as they come, and keeps its open cases.

    It can be pickled or copied at any point.

    Args:
        fleet: From `train_fleet` or `load_fleet`. A lone `Model` serves every meter.
        warmup: Meters with no model learn one from this many epochs. Otherwise they are skipped.
        origin: When epoch 0 begins, if not at each meter's first reading.
        lateness: How long an epoch with holes waits for late readings, such as "2d".
        silence: How long a meter may send nothing. The default is 36 hours.
        step: Also judge the latest epoch's worth of readings this often: a count of readings, or
            a duration such as "1d". Those verdicts are `provisional`.
        shaping: `tz`, `valid_range`, `cumulative`, `interval`, `aggregate` or `keep`, in place of
            what the fleet remembers.

    >>> from tegstream import train
    >>> monitor = Monitor({"007": train([1, 2, 3, 2] * 20, epoch_size=4)})
    >>> [verdict.case for _ in range(8) for verdict in monitor.update("007", 0)]
    ['zero', 'zero']
    >>> monitor.cases[0].text
    'Has recorded no use at all since reading 0, where about 2 a reading was usual.'
    """

    def __init__(
        self,
        fleet: object,
        *,
        warmup: int | None = None,
        origin: datetime | str | None = None,
        lateness: Duration = None,
        silence: Duration = None,
        step: StepSize = None,
        **shaping: Any,
    ) -> None:
        models = as_fleet(fleet)
        given = shaping_from(shaping)
        options = given.inheriting(models.reading)
        zones = {model.zone for model in models.values()}
        if not options.tz and len(zones) == 1:
            options = replace(options, tz=zones.pop())
        wait, quiet = (parse_duration(span) if span else 0 for span in (lateness, silence))
        setup = Setup.of(
            models, options, warmup, as_origin(origin), wait, quiet, Step.of(step, models)
        )
        setup.guesses = given.cumulative is None
        self._begin(models, setup, Names(), PythonNotices())

    @classmethod
    def of_feed(
        cls,
        fleet: Fleet,
        shaping: Shaping,
        names: Names,
        notices: Notices,
        *,
        warmup: int | None = None,
        origin: datetime | None = None,
        lateness: int = 0,
        silence: int = 0,
        step: Step | None = None,
    ) -> Self:
        """For the commands, whose reader numbers the meters in `names`. Spans are microseconds."""
        monitor = cls.__new__(cls)
        setup = Setup.of(fleet, shaping, warmup, origin, lateness, silence, step)
        monitor._begin(fleet, setup, names, notices)
        return monitor

    def _begin(self, fleet: Fleet, setup: Setup, names: Names, notices: Notices) -> None:
        self.fleet = fleet
        self.setup = setup
        self.names = names
        self.notices = notices
        self.drops = setup.context.drops
        self.roster = Roster(fleet, setup, names, notices)
        self.newsroom = Newsroom(self.roster)
        self.n_readings = 0
        self.localises = True  # whether times without a zone are taken to be in the fleet's
        self._ports: dict[str | None, intake.Port] = {}

    def update(self, meter: object, value: Any, time: Any = None) -> tuple[Verdict, ...]:
        """Take a reading. Returns the verdicts of the epochs and windows that it ends, if any."""
        name = meter if type(meter) is str or meter is None else as_name(meter)
        port = self._ports.get(name)
        if port and port.offer(value, time):
            return self.settle() if self.setup.news or self.drops.latest else ()
        times = None if time is None else [time]
        self._set_zone(zone_name(times))
        block = as_readings([value], times, self.setup.rules.zone)
        verdicts = self._take_given(block.for_meter(self.names.number(name)))
        self.port(name)
        return verdicts

    def update_many(
        self, readings: Any, *, meter: str = "meter", time: str = "time", value: str = "value"
    ) -> tuple[Verdict, ...]:
        """The same as `update` on each row in turn, but faster. See `train_fleet` for the forms."""
        if not self.roster.meters:
            self.set_shaping(without_shaping_done(self.setup.shaping, readings))
        table = fleet_readings(readings, self.names, self.setup.rules.zone, meter, time, value)
        self._set_zone(table.zone)
        return self._take_given(table.block)

    def finish(self) -> tuple[Verdict, ...]:
        """The feed has ended for good, so stop waiting for late or confirming readings."""
        self.newsroom.has_ended = True
        verdicts: list[Verdict] = []
        for meter in self.roster.meters:
            meter.gate.finish()
            if len(self.setup.news) >= intake.MOST_NEWS:
                verdicts += self.newsroom.settle()
        return (*verdicts, *self.settle())

    @property
    def cases(self) -> list[Case]:
        """The open cases, strongest evidence first."""
        self.review()
        return ranked(self.newsroom.open_cases())

    def accept(self, meter: object, note: str = "") -> list[Case]:
        """Close a meter's open cases, and take its present behaviour as normal. Returns them."""
        name = as_name(meter)
        if name not in self.fleet and not self.roster.find(name):
            known = [other for other in [*self.fleet, *self.names.names] if other]
            raise UsageError(f"There is no meter {name!r}.{suggest(str(name), known)}")
        return self.newsroom.accept(name, note)

    # What follows is for tegstream's own commands and adapters.

    def take(self, block: Readings) -> list[Verdict]:
        """Take readings whose `meters` are numbers in `names`. Verdicts come as epochs close."""
        if not len(block):
            return []
        self.enrol(block.clock)
        self.n_readings += len(block)
        roster, news = self.roster, self.setup.news
        if len(roster.meters) < len(roster.rows):
            skipped = np.array([meter is None for meter in roster.rows])[block.meters]
            if skipped.any():
                self.drops[Drops.UNKNOWN] += int(skipped.sum())
        rows = np.asarray(block.meters, np.int32).data
        labels = None if block.labels is None else block.labels.tolist()
        times, offsets, values = block.columns()
        verdicts: list[Verdict] = []
        done = 0
        while done < len(block):
            if block.dated:
                done = intake.take_dated(roster.gates, news, done, rows, times, offsets, values)
            else:
                done = intake.take_counted(roster.gates, news, done, rows, labels, values)
            verdicts += self.newsroom.settle()
        self._refuse_another_interval()
        return verdicts

    def replay(self, blocks: Iterable[Readings]) -> Iterator[Verdict]:
        """Take a whole history that is sorted by meter and time."""
        self.newsroom.in_arrival_order = False
        for block in blocks:
            yield from self.take(block)
        yield from self.finish()
        if self.names.names and not self.roster.meters:
            raise DataError(
                "None of these meters has a model. Check --meter, or learn them with --warmup N."
            )
        self.review()

    def enrol(self, clock: Clock) -> None:
        """Begin the meters that are new in `names`, whose readings have this kind of time."""
        self.setup.set_clock(clock)
        for meter in self.roster.enrol():
            self.newsroom.unheard.has_come(meter)

    def settle(self) -> tuple[Verdict, ...]:
        """Judge what single readings have closed."""
        self._refuse_another_interval()
        return tuple(self.newsroom.settle())

    def set_time(self, now: int) -> None:
        """Tell a live monitor the machine's clock, in microseconds, before each block or review."""
        self.setup.set_time(now)

    def review(self) -> None:
        """The input has paused or ended: look for meters that are silent or whose clock is wrong.

        It takes a few microseconds a meter.
        """
        self.newsroom.review()

    def see_part_of_feed(self) -> None:
        """Other monitors have other meters, so what these have in common means nothing."""
        self.newsroom.desk.sees_whole_feed = False

    def keep_events(self) -> None:
        self.newsroom.desk.keeps_events = True

    def take_events(self) -> list[Event]:
        """The cases that have opened or closed since the last call, if events are kept."""
        return self.newsroom.take_events()

    def port(self, name: str | None) -> intake.Port:
        """The quick way in for one meter's single readings."""
        if name not in self._ports and (meter := self.roster.find(name)):
            rules = self.setup.rules
            self._ports[name] = intake.Port(meter.gate, meter.epochs, rules.clock, rules.zone)
        return self._ports.get(name, _NO_PORT)

    def set_shaping(self, shaping: Shaping) -> None:
        """Before the first reading."""
        self.setup.shaping = shaping
        self._set_zone(shaping.tz)

    def twin(self, names: Names, notices: Notices) -> Self:
        """A monitor with the same models and options, and no meters."""
        twin = type(self).__new__(type(self))
        twin._begin(self.fleet, self.setup.twin(), names, notices)
        twin.localises = self.localises
        return twin

    def preview(self, name: str | None, value: Any, time: Any) -> tuple[Verdict, ...]:
        """What `update` would return, with nothing changed."""
        twin = self.twin(Names(), Notices())
        twin.newsroom.judge = self.newsroom.judge
        if meter := self.roster.find(name):
            twin.names.number(name)
            twin.roster.add(meter.twin(twin.setup))
            twin.port(name)
        return twin.update(name, value, time)

    def foresee(self, name: str | None, value: Any, time: Any) -> list[Judgement | None]:
        """How what a reading would end would be judged, with nothing changed."""
        meter = self.roster.find(name)
        if meter and (ended := self.port(name).ended_by(value, time)):
            return [self.newsroom.judge.foresee(meter, ended)]
        return [judgement_of(verdict) for verdict in self.preview(name, value, time)]

    def quick_judge(self, name: str | None) -> Callable[[Counts], Judgement | None] | None:
        """The quickest way to judge a meter's windows, without causes, if its method has one."""
        model = self.model_of(name)
        return self.newsroom.judge.quick_judge(model) if model else None

    def model_of(self, name: str | None) -> Model | None:
        """The model that judges a meter; None if it has none, or is warming up."""
        if meter := self.roster.find(name):
            return meter.model
        return None if name is None and len(self.fleet) > 1 else self.roster.model_for(name)

    def open_counts(self, name: str | None) -> Counts | None:
        """The graph of a meter's open epoch so far; None until it has a reading and a model."""
        meter = self.roster.find(name)
        return meter.open_counts() if meter else None

    def next_threshold(self, name: str | None) -> float | None:
        """The threshold that a meter's open epoch will be held to."""
        meter = self.roster.find(name)
        if meter and meter.model:
            return self.newsroom.judge.next_threshold(meter)
        model = self.model_of(name)
        return model.threshold if model else None

    def __getstate__(self) -> dict[str, Any]:
        meters = [meter and (meter.save_open(), meter.save_learned()) for meter in self.roster.rows]
        return {
            "fleet": self.fleet,
            "setup": self.setup.arguments(),
            "guesses": self.setup.guesses,
            "localises": self.localises,
            "drops": dict(self.drops),
            "feed": self.newsroom.save(),
            "meters": list(zip(self.names.names, meters, strict=False)),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._begin(
            state["fleet"], Setup.of(state["fleet"], *state["setup"]), Names(), PythonNotices()
        )
        self.setup.guesses = state["guesses"]
        self.localises = state["localises"]
        self.drops.update(state["drops"])
        self.newsroom.load(state["feed"])
        for name, saved in state["meters"]:
            if saved:
                self.roster.resume(name, *saved)
            else:
                self.names.number(name)
                self.roster.add(None)

    def _take_given(self, block: Readings) -> tuple[Verdict, ...]:
        zone = self.setup.rules.zone
        if block.clock == "naive" and zone and self.localises:
            block = localised(block, zone, self.drops, self._newest_of)
        return tuple(self.take(block))

    def _newest_of(self, row: int) -> int | None:
        meter: Meter | None = self.roster.find(self.names.names[row])
        return meter.gate.newest if meter else None

    def _set_zone(self, zone: str | None) -> None:
        """A model from a warm-up gets the zone that `train` would find in the times."""
        setup = self.setup
        if zone and setup.warmup and not setup.zone and not setup.rules.clock:
            setup.zone = zone
            setup.rules.zone = find_zone(zone)

    def _refuse_another_interval(self) -> None:
        if Drops.INTERVAL in self.drops.latest and self.newsroom.desk.sees_whole_feed:
            meter = self.roster.rows[self.drops.latest[Drops.INTERVAL][0]]
            if meter and not self.setup.rules.interval_proven:
                raise wrong_interval(meter.epochs)
