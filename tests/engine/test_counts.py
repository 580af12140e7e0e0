"""The open epoch's node and edge counts, held to the plain reference after every reading."""

import copy
import pickle
import shutil
import tracemalloc
from collections import Counter
from contextlib import closing
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import reference
from conftest import ROOT
from feeds import START, noise, series
from hypothesis import given, strategies as st

import tegstream
from tegstream.core import graph
from tegstream.core.counter import GraphCounter, Levels
from tegstream.core.counts import as_graphs
from tegstream.live.state.meter_tables import MeterTables
from tegstream.storage.store import Store

SIZE = 12
INTERVAL = timedelta(minutes=30)
MODELS = {
    method: tegstream.train(series(40 * SIZE), epoch_size=SIZE, n_bins=4, method=method)
    for method in ("paper", "adaptive")
}
values = st.one_of(st.sampled_from([None, 0.0, 9.0]), st.floats(0.01, 1.5))
# How far each reading is from the newest so far: mostly the next slot, else a gap, a late
# reading or a correction.
moves = st.sampled_from([1, 1, 1, 1, 1, 2, 4, 0, -1, -2, -5])


def counted(owner):
    nodes = {level: count for level, count in enumerate(owner.node_counts.tolist()) if count}
    edges = {tuple(at): owner.edge_counts[tuple(at)] for at in np.argwhere(owner.edge_counts)}
    return nodes, edges


def counted_last(accumulator):
    nodes, edges = accumulator.last_node_counts, accumulator.last_edge_counts
    assert not (nodes.flags.writeable or edges.flags.writeable)
    return counted(SimpleNamespace(node_counts=nodes, edge_counts=edges))


def expected(epoch, bounds):
    nodes = Counter(sum(value >= b for b in bounds) for value in epoch if value is not None)
    return nodes, reference.graph_of(epoch, bounds)


@pytest.mark.parametrize("method", MODELS)
@given(
    feed=st.lists(st.tuples(moves, values), min_size=1, max_size=60),
    keep=st.sampled_from(["first", "last"]),
    lateness=st.sampled_from([None, "3h"]),
    step=st.sampled_from([None, 5]),
    pickled_at=st.integers(0, 59),
)
def test_the_counts_are_the_references_after_every_reading(
    method, feed, keep, lateness, step, pickled_at
):
    model = MODELS[method]
    accumulator = tegstream.EpochAccumulator(
        model, origin=START, keep=keep, lateness=lateness, step=step
    )
    slots, newest, closed = {}, -1, 0
    for number, (move, value) in enumerate(feed):
        slot = max(newest + move, 0)
        newest = max(newest, slot)
        is_open = slot >= closed * SIZE
        if is_open and (slots.get(slot) is None or (keep == "last" and value is not None)):
            slots[slot] = value
        verdicts = accumulator.update(value, START + slot * INTERVAL)
        closed += sum(not verdict.provisional for verdict in verdicts)
        if number == pickled_at:
            accumulator = pickle.loads(pickle.dumps(accumulator))
        epoch = [slots.get(closed * SIZE + place) for place in range(SIZE)]
        assert counted(accumulator) == expected(epoch, model.edges)
        last = [slots.get((closed - 1) * SIZE + place) for place in range(SIZE)]
        assert counted_last(accumulator) == expected(last, model.edges)


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize("n_missing", [0, 5, SIZE])
def test_the_last_counts_are_of_the_last_epoch_that_a_block_closed(method, n_missing):
    model = MODELS[method]
    original = tegstream.EpochAccumulator(model)
    accumulator = copy.deepcopy(original)
    last = [None] * n_missing + noise(SIZE - n_missing, seed=2).tolist()
    accumulator.update_many([*noise(2 * SIZE), *last, 0.3, 0.3])
    assert counted_last(accumulator) == expected(last, model.edges)
    assert counted_last(original) == ({}, {})


@pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")
def test_showing_the_counts_does_not_copy_a_long_epochs_slots():
    size = 200_000
    accumulator = tegstream.EpochAccumulator(tegstream.train(noise(2 * size), epoch_size=size))
    accumulator.update_many(noise(2 * size - 1))
    tracemalloc.start()
    totals = accumulator.edge_counts.sum(), accumulator.last_edge_counts.sum()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert totals == (size - 2, size - 1)
    assert peak_bytes < size / 2


def test_the_counts_are_zero_once_a_reading_has_closed_the_epoch():
    accumulator = tegstream.EpochAccumulator(tegstream.train(noise(400), epoch_size=10))
    assert accumulator.node_counts.tolist() == [0] * 32
    accumulator.update_many(noise(9))
    assert (accumulator.node_counts.sum(), accumulator.edge_counts.sum()) == (9, 8)
    assert accumulator.update(0.3)
    assert accumulator.edge_counts.tolist() == [[0] * 32] * 32


@pytest.mark.parametrize("method", MODELS)
def test_a_model_shows_its_global_graph_and_no_counts_can_be_changed(method):
    model = MODELS[method]
    nodes, edges = Counter(), Counter()
    for epoch in series(40 * SIZE).to_numpy().reshape(-1, SIZE):
        more_nodes, more_edges = expected(epoch, model.edges)
        nodes += more_nodes
        edges += more_edges
    assert counted(model) == (nodes, edges)
    for owner in model, tegstream.EpochAccumulator(model):
        for counts in owner.node_counts, owner.edge_counts:
            assert counts.dtype.kind == "i"
            with pytest.raises(ValueError, match="read-only"):
                counts[0] = 1


def test_a_count_outgrows_a_byte_and_comes_back():
    model = tegstream.train(series(20_000), epoch_size=1000, n_bins=3)
    accumulator = tegstream.EpochAccumulator(model, keep="last")
    feed = series(700) * 0 + 50
    accumulator.update_many(feed)
    assert counted(accumulator) == ({4: 700}, {(4, 4): 699})
    accumulator.update_many(-feed[:600])
    assert counted(accumulator) == ({0: 600, 4: 100}, {(0, 0): 599, (0, 4): 1, (4, 4): 99})


@pytest.mark.parametrize("method", MODELS)
def test_the_verdict_is_judged_from_the_running_counts(method, monkeypatch):
    """With the bulk counter out of order, and then with the running counts tampered with."""
    accumulator = tegstream.EpochAccumulator(MODELS[method])
    feed = series(SIZE, seed=1)
    monkeypatch.setattr(graph.count_graphs, "__code__", (lambda *_: 1 / 0).__code__)
    accumulator.update_many(feed[:-1])
    (honest,) = copy.deepcopy(accumulator).update_many(feed[-1:])
    counter = accumulator._engine._meters.judged[0].accumulator.earliest
    counter.add(0, 5, 200)
    counter.add(counter.levels.count, 5, 200)
    (tampered,) = accumulator.update_many(feed[-1:])
    assert tampered.score > honest.score


@pytest.mark.parametrize("name", ["paper", "adaptive"])
def test_a_resume_from_format_2_counts_the_open_epoch(name, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/state-2" / name, tmp_path, dirs_exist_ok=True)
    monitor = tegstream.Monitor(tegstream.load_fleet(tmp_path / "model.json"))
    with closing(Store(str(tmp_path / "state.db"))) as store:
        MeterTables(store, monitor._engine).restore(same_shaping=True)
    assert len(monitor._engine._meters.judged) == 2
    for meter in monitor._engine._meters.judged:
        saved = meter.epochs.save()
        epoch = [None if value != value else value for value in np.frombuffer(saved.values)]
        for held, _, value in meter.gate.waiting():  # those after a gap
            epoch += [None] * (meter.epochs.slot_of(held) - saved.first - len(epoch)) + [value]
        time = meter.moment(meter.epochs.time_of(saved.first + len(epoch) - 1))
        assert len(epoch) > 20
        for value in 0.5, 11.0, None, 3.0:
            time += INTERVAL
            assert not monitor.update(meter.name, value, time)
            epoch.append(value)
            counts = as_graphs([monitor._engine.open_counts(meter.name)])
            running = SimpleNamespace(node_counts=counts.nodes[0], edge_counts=counts.edges[0])
            assert counted(running) == expected(epoch, meter.model.edges)


@pytest.mark.parametrize("n_bins", [1, 4, 5, 6, 30, 200])
def test_a_level_is_the_number_of_bounds_reached(n_bins):
    bounds = np.arange(n_bins + 1.0)
    found = []
    readings = np.arange(-1, n_bins + 1.5, 0.5)
    for reading in readings:
        counter = GraphCounter(Levels(bounds), 1)
        counter.put(0, reading)
        found.append(counter.slots[0])
    assert found == bounds.searchsorted(readings, "right").tolist()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("lateness", [None, "2h"])
def test_a_fleet_that_is_large_enough_to_be_prefetched_has_each_meters_own_verdicts(lateness):
    model = tegstream.train(series(40 * SIZE), epoch_size=SIZE, n_bins=1)
    feed = series(4 * SIZE, seed=3)
    feed = feed.drop(feed.index[[17, 23, 24]])
    alone = tegstream.EpochAccumulator(model, lateness=lateness).update_many(feed)
    names = [f"m{number}" for number in range(600)]
    rows = {
        "meter": names * len(feed),
        "time": feed.index.repeat(600),
        "value": feed.repeat(600).array,
    }
    verdicts = tegstream.Monitor(model, lateness=lateness).update_many(pd.DataFrame(rows))
    assert len(alone) == 4
    assert Counter((v.epoch, v.score) for v in verdicts) == {(v.epoch, v.score): 600 for v in alone}


def test_counts_that_outgrew_a_byte_are_zero_again_in_the_next_epoch():
    model = tegstream.train(series(20 * 400).to_numpy(), epoch_size=400)
    accumulator = tegstream.EpochAccumulator(model)
    accumulator.update_many([0.3] * 399)
    assert accumulator.edge_counts.max() == 398
    accumulator.update_many([0.3] * 3)
    assert (accumulator.node_counts.sum(), accumulator.edge_counts.sum()) == (2, 1)
