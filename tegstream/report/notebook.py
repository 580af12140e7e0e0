"""The `plot_` functions, which give the report's charts to Python as matplotlib figures.

Each replays the readings through the model, and hands the result to the code that draws for the
page. The figures show themselves in a notebook.
"""

import io
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from tegstream.cases.case import Case
from tegstream.common.errors import DataError, UsageError, suggest
from tegstream.core.verdict import Verdict
from tegstream.engine.accumulator import checked_model
from tegstream.engine.python_engine import PythonEngine
from tegstream.engine.trace import Trace, trace_meter
from tegstream.models.model import Model
from tegstream.models.training import slot_history
from tegstream.report.days import check_comparable, usual_day
from tegstream.report.epoch_figures import draw_day, draw_graph
from tegstream.report.fleet_map import draw_fleet
from tegstream.report.ranking import rank
from tegstream.report.timeline import draw_timeline
from tegstream.report.words import unit_label
from tegstream.series.from_values import as_history, as_readings
from tegstream.series.readings import Drops

Origin = datetime | str | None


def plot_meter(model: Model, values: Any, *, times: Any = None, origin: Origin = None) -> Figure:
    """Draw a meter's readings, their expected mean and cases, above its scores and threshold.

    Args:
        model: From `tegstream.train` or `tegstream.load`.
        values, times, origin: As for `tegstream.replay`. A Series' name labels the axis.
    """
    return _showable(draw_timeline(_trace(model, values, times, origin), _unit(values)))


def plot_day(
    model: Model,
    values: Any,
    epoch: int,
    *,
    usual: Any = None,
    times: Any = None,
    origin: Origin = None,
) -> Figure:
    """Draw an epoch's average day beside the meter's usual day.

    Args:
        model, values, times, origin: As for `plot_meter`.
        epoch: The number of a scored epoch, as in the result of `tegstream.replay`.
        usual: Readings to take the usual day from, such as the training Series. By default it
            comes from nearby epochs with no alarm or case, or else from the model.
    """
    trace, given = _trace(model, values, times, origin), None
    verdict = _scored(trace, epoch)
    if usual is not None:
        zone = trace.start.tzinfo if trace.start and model.zone else None
        given = slot_history(as_readings(usual, None, zone), model.settings, Drops())
        check_comparable(given, trace.readings)
    return _showable(draw_day(trace, verdict, usual_day(trace, epoch, given), _unit(values)))


def plot_graph(
    model: Model, values: Any, epoch: int, *, times: Any = None, origin: Origin = None
) -> Figure:
    """Draw an epoch's graph beside the graph that it was compared with, as two heat maps.

    A cell is the share of the steps that go from one level of use to another. With the paper's
    method, the second graph is the model's global graph.

    Args:
        model, values, times, origin: As for `plot_meter`.
        epoch: The number of a scored epoch, as in the result of `tegstream.replay`.
    """
    trace = _trace(model, values, times, origin, epoch)
    return _showable(draw_graph(trace, _scored(trace, epoch), _unit(values)))


def plot_fleet(models: Mapping[str, Model], values: Any, *, origin: Origin = None) -> Figure:
    """Draw a heat map with a row for each meter and a cell for each epoch.

    The meters that are in trouble now come first.

    Args:
        models: Each meter's model, by the meter's name.
        values: Each meter's readings: a dict by name, or a DataFrame with a column for each.
        origin: As for `tegstream.replay`.
    """
    if not (isinstance(models, Mapping) and hasattr(values, "items")):
        raise UsageError("plot_fleet takes models and values by meter, as in {'A': model}.")
    verdicts, dated = {}, set()
    cases: list[Case] = []
    for name, theirs in values.items():
        if name not in models:
            hint = suggest(str(name), map(str, models)) or " Train one, or leave the meter out."
            raise UsageError(f"There is no model for meter {name!r}.{hint}")
        trace = _trace(models[name], theirs, None, origin)
        verdicts[name] = trace.verdicts
        cases += [replace(case, meter=name) for case in trace.cases]
        dated |= {isinstance(verdict.start, datetime) for verdict in verdicts[name][:1]}
    if not dated:
        raise DataError("No meter has a whole epoch of readings. Give a longer history.")
    if len(dated) > 1:
        raise DataError("Some meters' readings have dates and some have none. Draw them apart.")
    return _showable(draw_fleet(rank(verdicts, cases)))


def _trace(model: Model, values: Any, times: Any, origin: Origin, also: int | None = None) -> Trace:
    engine = PythonEngine(checked_model(model), origin=origin)
    block = as_history(values, times, engine.zone, Drops())
    return trace_meter(engine, None, block, also)


def _scored(trace: Trace, epoch: int) -> Verdict:
    verdict = next((verdict for verdict in trace.verdicts if verdict.epoch == epoch), None)
    if verdict is None:
        count = len(trace.verdicts)
        held = f"epochs 0 to {count - 1}" if count else "no whole epoch"
        raise UsageError(f"There is no epoch {epoch!r}: the readings hold {held}.")
    if verdict.status == "incomplete":
        raise DataError(
            f"Epoch {epoch} lacks {verdict.missing:,} readings, so it was not scored. "
            "Choose another; tegstream.replay lists them."
        )
    return verdict


def _unit(values: Any) -> str:
    return unit_label(getattr(values, "name", None))


def _showable(drawing: Figure) -> Figure:
    """Let a notebook show the figure as a PNG, which it would otherwise do only through pyplot."""
    vars(drawing)["_repr_png_"] = partial(_png, drawing)
    return drawing


def _png(drawing: Figure) -> bytes:
    image = io.BytesIO()
    drawing.savefig(image, format="png")
    return image.getvalue()
