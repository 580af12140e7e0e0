"""A standing difference between two channels must not make an empty house seem to read low."""

import pytest
from channelled import WEEK, as_rows, home

import tegstream

pytestmark = pytest.mark.filterwarnings("ignore::tegstream.TrainingWarning")

ONSET = 16 * WEEK
STANDING_AMPS = 0.6  # about 40% of the mean current


def mismatched(frame):
    cases = tegstream.check(as_rows(frame))
    return list(cases[cases.kind == "mismatch"].channel)


def house():
    return home(22)[["import_kwh", "amps"]]


def test_when_the_standing_current_goes_with_the_people():
    frame = house()
    frame["amps"] += STANDING_AMPS
    frame.iloc[ONSET:] *= 0.4
    assert mismatched(frame) == []
    frame.loc[frame.index[ONSET:], "amps"] *= 0.7
    assert mismatched(frame) == ["amps"]


def test_when_the_standing_current_stays():
    frame = house()
    frame.iloc[ONSET:] *= 0.4
    frame["amps"] += STANDING_AMPS
    assert mismatched(frame) == []
