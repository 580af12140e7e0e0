"""The figures for notebooks, read back from what they draw; and the ranking's arithmetic."""

import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from households import household
from matplotlib.dates import date2num
from matplotlib.text import Text

import tegstream
from tegstream import DataError, UsageError, Verdict
from tegstream.report import plot_day, plot_fleet, plot_graph, plot_meter, words
from tegstream.report.ranking import Standing, chance, rank

WEEK = 336
pytestmark = pytest.mark.filterwarnings("error", "ignore::tegstream.TrainingWarning")


@pytest.fixture(scope="module")
def meter():
    """A model, its history, and six weeks: week 2 lacks days, and week 4 is bypassed at night."""
    values = household(26, zone="Europe/Dublin").rename("kwh")
    past, feed = values[: 20 * WEEK], values[20 * WEEK :].copy()
    feed[(np.arange(len(feed)) // WEEK == 4) & (feed.index.hour >= 17)] = 0
    feed = feed.drop(feed.index[2 * WEEK + 50 : 2 * WEEK + 200])
    return tegstream.train(past, method="adaptive"), past, feed


def drawn(axes, label):
    (artist,) = (child for child in axes.get_children() if child.get_label() == label)
    return artist


def test_the_timeline_shades_and_scores_the_right_weeks(meter):
    model, _, feed = meter
    verdicts = tegstream.replay(model, feed)
    unset_clock = pd.Series(9.0, pd.date_range("1970", periods=3, freq="30min", tz=feed.index.tz))
    upper, lower = plot_meter(model, pd.concat([feed, unset_clock])).axes
    assert upper.get_xlim() == lower.get_xlim()
    for label, epoch in (("Incomplete", 2), ("Flagged", 4)):
        (shade,) = drawn(upper, label).get_paths()
        bounds = date2num([verdicts.start[epoch], verdicts.end[epoch]])
        assert shade.get_extents().intervalx == pytest.approx(bounds, abs=1e-6)
    normal = verdicts[verdicts.status == "normal"]
    places, scores = drawn(lower, "Normal").get_data()
    assert places == pytest.approx(date2num(normal.start) + 3.5, abs=1e-6)
    assert scores == pytest.approx(normal.score)
    assert drawn(lower, "Threshold").get_ydata()[::3] == pytest.approx(verdicts.threshold.dropna())
    assert upper.dataLim.y1 == feed.max()


def test_the_average_day_is_in_local_time_beside_the_usual_one(meter):
    model, past, feed = meter
    epochs = (feed.index - feed.index[0]).days // 7

    def day(values):
        return pytest.approx(values.groupby(values.index.time).mean().to_numpy(), abs=1e-3)

    (axes,) = plot_day(model, feed, 4).axes
    assert drawn(axes, "This week").get_ydata() == day(feed[epochs == 4])
    assert drawn(axes, "Usual").get_ydata() == day(feed[epochs.isin([0, 1, 3, 5])])
    (axes,) = plot_day(model, feed, 4, usual=past[:WEEK].tz_convert("Asia/Tokyo")).axes
    assert drawn(axes, "Usual").get_ydata() == day(past[:WEEK])


def test_with_all_flagged_the_usual_day_is_estimated_from_the_model(meter):
    model, past, feed = meter
    (axes,) = plot_day(model, feed[:WEEK] * 0, 0).axes
    hourly = past.groupby(past.index.hour).mean().to_numpy()
    assert drawn(axes, "Usual").get_ydata()[::2] == pytest.approx(hourly, rel=0.15)


def test_the_graph_has_steps_from_across_and_to_upwards_in_the_users_units():
    model = tegstream.train([100, 250, 400, 250] * 60, n_bins=3, epoch_size=12)
    ours, usual, _ = plot_graph(model, [150, 350] + [350] * 10, 0).axes
    bounds = {tick.get_text(): tick.get_position()[0] for tick in ours.get_xticklabels()}

    def share(axes, source, target):
        image = axes.images[0]
        column, row = (int(bounds[edge] - image.get_extent()[0]) for edge in (source, target))
        return image.get_array().filled(0)[row, column]

    assert share(ours, "100", "300") == pytest.approx(1 / 11)
    assert share(ours, "300", "100") == share(usual, "100", "300") == 0
    assert share(usual, "100", "200") == pytest.approx(3 / 11)
    assert ours.images[0].norm is usual.images[0].norm


def test_the_fleet_map_aligns_meters_by_date_and_ranks_them(meter):
    model, _, feed = meter
    late = feed[feed.index >= feed.index[0] + pd.Timedelta(weeks=3)]
    values = {"$quiet^$": feed[: 2 * WEEK], "late": late}
    (axes,) = plot_fleet(dict.fromkeys(values, model), values).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["late", "$quiet^$"]
    axes.figure.draw_without_rendering()  # as mathtext, that name would raise
    keys = zip(axes.get_legend().get_patches(), axes.get_legend().get_texts(), strict=True)
    kinds = {key.get_facecolor(): text.get_text()[:4] for key, text in keys}
    weeks = axes.images[0].get_array()[:, 80::167]
    assert [[kinds[tuple(cell)] for cell in row] for row in weeks] == [
        ["No v", "No v", "No v", "Norm", "Flag", "Norm"],
        ["Norm", "Norm", "No v", "No v", "No v", "No v"],
    ]


@pytest.mark.parametrize(
    ("step", "scale", "options"),
    [
        ("30min", 1e-5, {"method": "adaptive", "n_bins": 200}),
        ("10s", 1e7, {"epoch_size": "1h"}),
        ("D", -1, {"epoch_size": 28, "n_bins": 3}),
        (None, 1, {"epoch_size": 2}),
    ],
)
def test_no_text_leaves_its_figure_and_the_usual_graph_is_never_blank(step, scale, options):
    values = household(26).to_numpy() * scale
    if step:
        values = pd.Series(values, pd.date_range("2020", periods=len(values), freq=step))
    model, feed = tegstream.train(values[:-800], **options), values[-800:] / 3
    graph = plot_graph(model, feed, 1)
    assert graph.axes[1].images[0].get_array().count()
    for drawing in (plot_meter(model, feed), plot_day(model, feed, 1), graph):
        drawing.draw_without_rendering()
        box = drawing.get_tightbbox()
        assert min(box.min) >= 0 and (box.max <= drawing.get_size_inches() + 0.01).all()


def test_a_figure_shows_in_a_notebook_and_survives_pickling(meter):
    model, _, feed = meter
    drawing = pickle.loads(pickle.dumps(plot_day(model, feed.rename("$a^$"), 4)))
    assert drawing._repr_png_().startswith(b"\x89PNG")
    assert "Mean reading ($a^$)" in [text.get_text() for text in drawing.findobj(Text)]


def test_mistakes_are_explained(meter):
    model, past, feed = meter
    for error, message, call in (
        (UsageError, "hold epochs 0 to 5", lambda: plot_graph(model, feed, 6)),
        (DataError, "lacks 150 readings", lambda: plot_day(model, feed, 2)),
        (DataError, "1h apart", lambda: plot_day(model, feed, 4, usual=past[::2])),
        (UsageError, "Expected a Model", lambda: plot_meter(feed, model)),
        (UsageError, "by meter", lambda: plot_fleet(model, feed)),
        (UsageError, "Did you mean 'home'", lambda: plot_fleet({"home": model}, {"hom": feed})),
        (DataError, "longer history", lambda: plot_fleet({"a": model}, {"a": []})),
        (
            DataError,
            "Draw them apart",
            lambda: plot_fleet({"a": model, "b": model}, {"a": feed, "b": feed.to_numpy()}),
        ),
    ):
        with pytest.raises(error, match=message):
            call()


def verdicts(pattern):
    """A dot is normal, a space incomplete, and a digit n flagged with a p-value of 10^-n."""
    return [
        Verdict(None, n, 0, 0, 1, 0, 2.0, 1.0, 10.0 ** -int(mark), "anomalous", ())
        if mark.isdigit()
        else Verdict(
            None, n, 0, 0, 1, 0, 0.0, 1.0, 0.5, {".": "normal", " ": "incomplete"}[mark], ()
        )
        for n, mark in enumerate(pattern)
    ]


def test_a_run_of_alarms_outranks_more_that_are_scattered():
    patterns = ["  ", "..", ("2" + "." * 19) * 5, "..3.", ".2 2.2"]
    ranked = rank({pattern: verdicts(pattern) for pattern in patterns})
    assert [meter.name for meter in ranked] == patterns[::-1]
    assert [meter.evidence for meter in ranked] == [5.5, 3, 2, 0, 0]


def test_chance_counts_only_scored_epochs():
    meters = [Standing(None, verdicts(pattern)) for pattern in (". .", "  ", "2")]
    assert chance(meters, 10) == pytest.approx((0.3, 0.19 + 0.1))


def test_the_examples_in_words():
    result = doctest.testmod(words)
    assert result.attempted and not result.failed
