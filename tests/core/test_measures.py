"""The adaptive method's measures, on weeks that are plain enough to work out."""

import numpy as np
import pytest

from tegstream.core.adaptive.memory import blank_memory, look
from tegstream.core.adaptive.outline import BY_DAY, FLOORS, MEASURES, OUTLINE
from tegstream.core.adaptive.views import GRAPH, differences
from tegstream.core.graph import count_graphs
from tegstream.core.method import Epochs

HEIGHTS = np.array([-2.0, 0.0, 1.0, 2.0, 3.0])
HOURS = np.arange(168)[None]


def outline(day, dark=True):
    """Of a week of hourly readings, with those levels on every day."""
    levels = np.tile(day, 7)[None]
    memory = blank_memory(HEIGHTS)
    memory["dark"][:] = dark
    faulty = np.array([False])
    epochs = Epochs(count_graphs(levels, len(HEIGHTS), HOURS), levels, HOURS, None, faulty)
    return look(epochs, memory, np.array([24])).outlines[0]


def test_a_week_of_low_nights_and_high_days():
    seen = outline([2] * 12 + [4] * 12)
    found = dict(zip(MEASURES, seen, strict=False))
    low, high = np.sinh([1, 3])
    assert found["use"] == pytest.approx(np.arcsinh((low + high) / 2))
    assert [found[name] for name in ("lowest", "base", "low", "middle")] == [1, 1, 1, 2]
    assert found["swing"] == pytest.approx(np.log(high - low + 0.2))
    assert found["variety"] == pytest.approx(np.log(2))
    assert found["contrast"] == pytest.approx(np.log(1.02))
    assert found["novelty"] == pytest.approx(np.log(0.02))
    assert found["smoothness"] == pytest.approx(np.log((78 / 165 + 0.01) / (26 / 167 + 0.01)))
    assert seen[BY_DAY].tolist() == [0] * 7
    assert seen[FLOORS].tolist() == [0] * 4 + [2] * 4


def test_hours_of_export_do_not_count_in_the_base_or_the_floors():
    sunny = np.abs(np.arange(24) - 12) < 4
    seen = outline(np.where(sunny, 0, 3), dark=~sunny)
    assert seen[MEASURES.index("base")] == 2
    assert not seen[FLOORS].any()


def test_there_is_no_distance_from_a_graph_that_is_not_known():
    graphs = np.array([[[0.0, 0.0], [0.0, 1.0]]])
    found = differences(np.ones((1, OUTLINE)), np.ones((1, 3, OUTLINE)), np.eye(2)[:1], graphs)
    assert found[0, :, GRAPH] == pytest.approx([np.nan, np.sqrt(2), np.nan], nan_ok=True)
