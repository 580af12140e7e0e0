"""The fixture is release 0.1.0's adaptive model of the first 40 weeks of `household(70)`."""

import pytest
from conftest import ROOT
from households import household

from tegstream import EpochAccumulator, load
from tegstream.study.attacks import ATTACK_SETS, ATTACKS, tamper

FUTURE = household(70)[40 * 336 :]


@pytest.fixture(scope="module")
def model():
    return load(ROOT / "tests" / "fixtures" / "model-1" / "household.json")


def flagged(model, attack, start):
    weeks = FUTURE[: (start + 6) * 336].copy()
    stretch = slice(start * 336, (start + 4) * 336)
    weeks[stretch] = tamper(weeks[stretch], attack)
    verdicts = EpochAccumulator(model).update_many(weeks)
    return [verdict.epoch for verdict in verdicts if verdict.status == "anomalous"]


@pytest.mark.parametrize("attack", ATTACKS)
def test_what_the_release_caught_is_caught_from_the_first_epoch(model, attack):
    assert flagged(model, attack, 0) == [0, 1, 2, 3]


@pytest.mark.parametrize("attack", ATTACK_SETS["wider"])
def test_one_honest_epoch_teaches_the_rest(model, attack):
    assert flagged(model, attack, 1)[0] == 1


def test_honest_epochs_pass_and_a_saved_copy_judges_alike(model, tmp_path):
    verdicts = EpochAccumulator(model).update_many(FUTURE)
    assert {verdict.status for verdict in verdicts} == {"normal"}
    model.save(tmp_path / "again.json")
    assert EpochAccumulator(load(tmp_path / "again.json")).update_many(FUTURE) == verdicts


def test_the_models_threshold_is_on_the_scale_of_its_scores(model):
    (verdict,) = EpochAccumulator(model).update_many(FUTURE[:336])
    assert verdict.threshold == model.threshold
