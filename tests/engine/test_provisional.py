"""A verdict is final just when it ends an epoch, however short the step between windows."""

import json

import pytest

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

SIZE = 4
READINGS = [1, 2, 3, 2] * 3
# The epoch of each verdict, and whether it is provisional. No window is full in the first epoch.
AT_STEP_1 = [(0, False), *((epoch, k < SIZE - 1) for epoch in (1, 2) for k in range(SIZE))]


@pytest.fixture(params=["paper", "adaptive"])
def model(request):
    return tegstream.train(READINGS * 10, epoch_size=SIZE, method=request.param)


def test_an_accumulator_labels_every_window_of_step_1_provisional(model):
    accumulator = tegstream.EpochAccumulator(model, step=1)
    verdicts = [verdict for value in READINGS for verdict in accumulator.update(value)]
    assert [(verdict.epoch, verdict.provisional) for verdict in verdicts] == AT_STEP_1


def test_so_does_a_monitor(model):
    monitor = tegstream.Monitor({"a": model}, step=1)
    verdicts = [verdict for value in READINGS for verdict in monitor.update("a", value)]
    assert [(verdict.epoch, verdict.provisional) for verdict in verdicts] == AT_STEP_1


def test_so_does_replay(cli, tmp_path, model):
    model.save(tmp_path / "m.teg")
    (tmp_path / "feed.txt").write_text("".join(f"{value}\n" for value in READINGS))
    printed = cli("replay", "feed.txt", "--model", "m.teg", "--step", 1).stdout
    verdicts = map(json.loads, printed.splitlines())
    assert [(verdict["epoch"], verdict["provisional"]) for verdict in verdicts] == AT_STEP_1
