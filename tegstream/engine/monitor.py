"""The one way in: everything that gives verdicts or cases goes through a `Monitor`.

    readings ─► each meter's stages ─► news ─► Judge ─► checks ─► Tracker
                (one reading at a time)        (in stacks)  (in order)

A meter's stages tell of closed epochs and faults as news. The epochs are judged together, and
then the news is gone through in order. So how readings are cut into blocks, and which meters
share a block, changes no verdict and no case.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from typing import Any, Self

import numpy as np

from tegstream.cases.case import Case, Event, ranked, without_parts
from tegstream.cases.subjects import Feed
from tegstream.common.errors import DataError
from tegstream.common.notices import Notices, PythonNotices
from tegstream.common.times import parse_duration
from tegstream.core.counts import Counts
from tegstream.core.method import Judgement
from tegstream.core.verdict import Verdict, judgement_of
from tegstream.engine import meter_state
from tegstream.engine.accepting import Accepting
from tegstream.engine.dispatcher import Dispatcher, Observer
from tegstream.engine.feeding import MOST_NEWS, SingleReadings, SingleRows, take_counted, take_dated
from tegstream.engine.meter import Meter
from tegstream.engine.meters import Meters
from tegstream.engine.planned import MeterPlan, PlannedMeter
from tegstream.engine.progress import Progress
from tegstream.engine.saving import Saving
from tegstream.engine.setup import Options, Setup
from tegstream.engine.step import Step, StepSize
from tegstream.models.fleet import Fleet, as_fleet
from tegstream.models.model import Model
from tegstream.series.from_tables import as_name, fleet_readings, localised, without_shaping_done
from tegstream.series.from_values import as_origin, as_readings, zone_name
from tegstream.series.names import Names, meters_in, series_name
from tegstream.series.parents import as_parents
from tegstream.series.readings import Clock, Drops, Readings
from tegstream.series.shaping import Shaping, shaping_from
from tegstream.series.stages.grid import wrong_interval
from tegstream.series.stages.stage import NEVER

Duration = str | timedelta | None
_NO_SINGLES = SingleReadings(None, None, None, None)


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
        parents: Which meter is under which: a dict such as `{"home 7": "T1"}`, or a DataFrame with
            the columns `meter` and `parent`. See docs/parents.md.
        shaping: `tz`, `valid_range`, `cumulative`, `interval`, `aggregate` or `keep`, in place of
            what the fleet remembers.

    Examples:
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
        parents: Any = None,
        **shaping: Any,
    ) -> None:
        models = as_fleet(fleet)
        given = shaping_from(shaping)
        inherited = given.inheriting(models.reading)
        zones = {model.zone for model in models.values()}
        if not inherited.tz and len(zones) == 1:
            inherited = replace(inherited, tz=zones.pop())
        options = Options(
            warmup=warmup,
            origin=as_origin(origin),
            lateness=parse_duration(lateness) if lateness else 0,
            silence=parse_duration(silence) if silence else 0,
            step=Step.of(step, models),
            parents=as_parents(parents),
            guesses=given.cumulative is None,
        )
        self._begin(Setup(models, inherited, options), Names(), PythonNotices())
        self.check_parents()

    @classmethod
    def of_feed(
        cls, fleet: Fleet, shaping: Shaping, names: Names, notices: Notices, options: Options
    ) -> Self:
        """For the commands, whose reader numbers the meters in `names`."""
        monitor = cls.__new__(cls)
        monitor._begin(Setup(fleet, shaping, options), names, notices)
        return monitor

    def _begin(self, setup: Setup, names: Names, notices: Notices) -> None:
        self.fleet = setup.fleet
        self.options = setup.options
        self.names = names
        self.notices = notices
        self.drops = setup.context.drops
        self.n_readings = 0
        self.localises = True  # whether times without a zone are taken to be in the fleet's
        self._setup = setup
        self._meters = Meters(setup, names, notices)
        self._dispatcher = Dispatcher(self._meters)
        self._tracker = self._dispatcher.tracker
        self._singles: dict[str | None, SingleReadings] = {}
        self.progress = Progress(self._meters)
        self.saving = Saving(self._meters, self._tracker)
        self.accepting = Accepting(self._meters, self._tracker, self._dispatcher.judge)

    def update(
        self, meter: object, value: Any, time: Any = None, *, channel: str | None = None
    ) -> tuple[Verdict, ...]:
        """Take a reading. Returns the verdicts of the epochs and windows that it ends, if any."""
        name = meter if type(meter) is str or meter is None else as_name(meter)
        if channel is not None:
            name = series_name(name, as_name(channel))
        singles = self._singles.get(name)
        if singles and singles.offer(value, time):
            return self.settle() if self._setup.news or self.drops.latest else ()
        times = None if time is None else [time]
        self._set_zone(zone_name(times))
        block = as_readings([value], times, self.zone)
        verdicts = self._take_given(block.for_meter(self.names.number(name)))
        self.singles(name)
        return verdicts

    def update_many(
        self, readings: Any, *, meter: str = "meter", time: str = "time", value: str = "value"
    ) -> tuple[Verdict, ...]:
        """The same as `update` on each row in turn, but faster. See `train_fleet` for the forms."""
        self.names.expects_channels = self.fleet._has_channels
        if not self._meters.judged:
            self.set_shaping(without_shaping_done(self.shaping, readings))
        table = fleet_readings(readings, self.names, self.zone, meter, time, value)
        self._set_zone(table.zone)
        self.set_unit(table.unit)
        return self._take_given(table.block)

    def finish(self) -> tuple[Verdict, ...]:
        """The feed has ended for good, so stop waiting for late or confirming readings."""
        return tuple(self._finish(self._meters.judged))

    @property
    def cases(self) -> list[Case]:
        """The open cases, strongest evidence first."""
        self.review()
        return self.open_cases()

    def accept(self, meter: object, note: str = "") -> list[Case]:
        """Close a meter's open cases, and take its present behaviour as normal. Returns them."""
        return self.accepting.accept(as_name(meter), note)

    # What follows is for tegstream's own commands and adapters, as are `progress`, `saving` and
    # `accepting`.

    @property
    def feed(self) -> Feed:
        return self._tracker.feed

    @property
    def shaping(self) -> Shaping:
        return self._setup.shaping

    @property
    def clock(self) -> Clock | None:
        return self._setup.rules.clock

    @property
    def zone(self) -> tzinfo | None:
        return self._setup.rules.zone

    @property
    def latest_time(self) -> datetime | None:
        """How far the feed has run."""
        front = self._setup.context.front
        return None if front == NEVER else self._setup.rules.moment(front)

    def take(self, block: Readings) -> list[Verdict]:
        """Take readings whose `meters` are numbers in `names`. Verdicts come as epochs close."""
        if not len(block):
            return []
        self.enrol(block.clock)
        self.n_readings += len(block)
        meters, news = self._meters, self._setup.news
        meters.count_skipped(block)
        rows = np.asarray(block.meters, np.int32).data
        labels = None if block.labels is None else block.labels.tolist()
        times, offsets, values = block.columns()
        verdicts: list[Verdict] = []
        done = 0
        while done < len(block):
            if block.dated:
                done = take_dated(meters.gates, news, done, rows, times, offsets, values)
            else:
                done = take_counted(meters.gates, news, done, rows, labels, values)
            verdicts += self._dispatcher.settle()
        self._refuse_another_interval()
        return verdicts

    def replay(self, blocks: Iterable[Readings]) -> Iterator[Verdict]:
        """Take a whole history that is sorted by meter and time."""
        self._tracker.feed.is_sorted = True
        for block in blocks:
            yield from self.take(block)
        yield from self.finish()
        if self.names.names and not self._meters.judged:
            raise DataError(
                "None of these meters has a model. Check --meter, or learn them with --warmup N."
            )
        self.review()

    def add_planned(self, name: str | None, plan: MeterPlan) -> PlannedMeter:
        """A meter of a sorted history, with its own model and shaping."""
        self._tracker.feed.is_sorted = self._tracker.feed.is_planned = True
        self._setup.rules.interval_proven = True
        meter = PlannedMeter(self._setup, name, self.names.number(name), plan)
        self._meters.add(meter)
        return meter

    def finish_planned(self, meters: Sequence[PlannedMeter]) -> list[Verdict]:
        """They have had their last readings, and keep only what their cases need."""
        verdicts = self._finish(meters)
        for meter in meters:
            meter.release()
        return verdicts

    def enrol(self, clock: Clock) -> None:
        """Begin the meters that are new in `names`, whose readings have this kind of time."""
        self._setup.set_clock(clock)
        for meter in self._meters.enrol():
            self._tracker.on_arrival(meter)

    def settle(self) -> tuple[Verdict, ...]:
        """Judge what single readings have closed."""
        self._refuse_another_interval()
        return tuple(self._dispatcher.settle())

    def set_time(self, now: int) -> None:
        """Tell a live monitor the machine's clock, in microseconds, before each block or review."""
        self._setup.set_time(now)

    def set_shaping(self, shaping: Shaping) -> None:
        """Before the first reading."""
        self._setup.shaping = shaping
        self._set_zone(shaping.tz)

    def set_unit(self, unit: str) -> None:
        """What the input says, for a model that does not. It counts before the first meter."""
        if not (self._setup.unit or self._meters.judged):
            self._setup.unit = self._tracker.feed.unit = unit

    def expect_no_others(self) -> None:
        """The input is one meter's, so the fleet's others are not silent for being absent."""
        self._tracker.feed.expected = ()

    def review(self) -> None:
        """The input has paused or ended, so compare its meters: a few microseconds each."""
        self._tracker.review()
        for sentence in self._tracker.causes.new_sentences():
            self.notices.warn("common causes", sentence)

    def review_families(self) -> None:
        self._tracker.review_families()

    def check_parents(self, heard: Iterable[str | None] | None = None) -> None:
        """Warn of listed meters that are not among those `heard`, or that cannot get a model."""
        if not self.options.parents:
            return
        known = {} if heard is None else {"readings": heard}
        # A warm-up gives any meter a model, and a lone model serves them all.
        if not self.options.warmup and any(meters_in(self.fleet)):
            known["a model"] = self.fleet
        for lacking, names in known.items():
            for doubt in self.options.parents.doubts(names, lacking):
                self.notices.warn(f"parents without {lacking}", doubt)

    def open_cases(self) -> list[Case]:
        """As of the last review."""
        return self._tracker.open_cases()

    def count_open_cases(self) -> Counter[str]:
        return Counter(case.kind for _, case in self._tracker.open_states())

    def all_cases(self) -> list[Case]:
        """With the closed ones among the events that it has kept."""
        closed = [event.case for event in self.take_events() if event.event == "closed"]
        return ranked(without_parts(self.open_cases() + closed))

    def observe(self, observer: Observer) -> None:
        """Have `observer` called with each epoch that closes. A pickle or a copy leaves it out."""
        self._dispatcher.observer = observer

    def keep_events(self) -> None:
        self._tracker.keeps_events = True

    def take_events(self) -> list[Event]:
        """The cases that have opened or closed since the last call, if events are kept."""
        return self._tracker.take_events()

    def singles(self, name: str | None) -> SingleReadings:
        """The quick way in for one meter's single readings."""
        if name not in self._singles and (meter := self._meters.find(name)):
            self._singles[name] = SingleReadings(meter.gate, meter.epochs, self.clock, self.zone)
        return self._singles.get(name, _NO_SINGLES)

    def open_rows(self, rows: SingleRows, settle: Callable[[], None]) -> None:
        """Let `rows` take the lone meter's readings. It calls `settle` when there is need."""
        rows.open(self.singles(None), self._setup.news, self.drops.latest, settle)
        model = self.model_of(None)
        if model and self.options.step and not rows.quick_judge:
            rows.quick_judge = self._dispatcher.judge.quick_judge(model)

    def twin(self, names: Names, notices: Notices) -> Self:
        """A monitor with the same models and options, and no meters."""
        twin = type(self).__new__(type(self))
        twin._begin(self._setup.twin(), names, notices)
        twin.localises = self.localises
        return twin

    def preview(self, name: str | None, value: Any, time: Any) -> tuple[Verdict, ...]:
        """What `update` would return, with nothing changed."""
        twin = self.twin(Names(), Notices())
        twin._dispatcher.judge = self._dispatcher.judge
        if meter := self._meters.find(name):
            twin.names.number(name)
            twin._meters.add(meter_state.twin(meter, twin._setup))
            twin.singles(name)
        return twin.update(name, value, time)

    def foresee(self, name: str | None, value: Any, time: Any) -> list[Judgement | None]:
        """How what a reading would end would be judged, with nothing changed."""
        meter = self._meters.find(name)
        if meter and meter.model and (ended := self.singles(name).ended_by(value, time)):
            return [self._dispatcher.judge.foresee(meter.accumulator, ended)]
        return [judgement_of(verdict) for verdict in self.preview(name, value, time)]

    def model_of(self, name: str | None) -> Model | None:
        """The model that judges a meter; None if it has none, or is warming up."""
        if meter := self._meters.find(name):
            return meter.model
        return None if name is None and len(self.fleet) > 1 else self._meters.model_for(name)

    def open_counts(self, name: str | None) -> Counts | None:
        """The graph of a meter's open epoch so far; None until it has a reading and a model."""
        meter = self._meters.find(name)
        return meter_state.open_counts(meter) if meter else None

    def next_threshold(self, name: str | None) -> float | None:
        """The threshold that a meter's open epoch will be held to."""
        meter = self._meters.find(name)
        if meter and meter.model:
            return self._dispatcher.judge.next_threshold(meter.accumulator)
        model = self.model_of(name)
        return model.threshold if model else None

    def __getstate__(self) -> tuple[Any, ...]:
        setup = self.fleet, self.shaping, self.options
        return setup, self.localises, dict(self.drops), self.saving.whole()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        setup, localises, drops, saved = state
        self._begin(Setup(*setup), Names(), PythonNotices())
        self.localises = localises
        self.drops.update(drops)
        self.saving.resume_whole(*saved)

    def _finish(self, meters: Sequence[Meter]) -> list[Verdict]:
        self._tracker.feed.has_ended = True
        verdicts: list[Verdict] = []
        for meter in meters:
            meter.gate.finish()
            if len(self._setup.news) >= MOST_NEWS:
                verdicts += self._dispatcher.settle()
        return [*verdicts, *self.settle()]

    def _take_given(self, block: Readings) -> tuple[Verdict, ...]:
        if block.clock == "naive" and self.zone and self.localises:
            block = localised(block, self.zone, self.drops, self._meters.newest_of)
        return tuple(self.take(block))

    def _set_zone(self, zone: str | None) -> None:
        """A model from a warm-up gets the zone that `train` would find in the times."""
        if self._setup.warmup and not self.clock:
            self._setup.set_zone(zone)

    def _refuse_another_interval(self) -> None:
        if Drops.INTERVAL in self.drops.latest:
            meter = self._meters.rows[self.drops.latest[Drops.INTERVAL][0]]
            if meter and not self._setup.rules.interval_proven:
                raise wrong_interval(meter.epochs)
