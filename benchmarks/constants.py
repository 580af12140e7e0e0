"""Whether the baseline's constants carry over to a data set that had no say in them.

    python benchmarks/constants.py

Each data set is left out in turn. On the others, every constant is tried a third lower and a half
higher, and each trial that scores better is kept. The data set is then scored with those constants,
and with today's. It uses the tuning meters of years.py, each alone, week by week.
"""

import warnings
from functools import cache

import numpy as np
from msgspec.structs import replace
from years import LOCKDOWN, LOSS_WEEKS, PLANS, fleet, from_monday, scored

from tegstream.cases.baseline import departure, expected, trait
from tegstream.cases.baseline.week import Week
from tegstream.cases.summary import summarise
from tegstream.common.records import decode, encode
from tegstream.common.times import WEEK

MODULES = trait, expected, departure
CONSTANTS = [
    *("OFFSET", "LEVEL_RATE", "RECENT_RATE", "ERROR_WEEKS", "LEAST_ERROR", "TRUST", "MOST_MISS"),
    *("ALONE", "MOST_SIZES", "MOST_ERROR", "SEASON_SPEED", "FULL_GAP"),
]
FACTORS = {
    "campus_gas": (0.5,),
    "campus_electricity": (0.7, 1.4),
    "solar_output": (0.7,),
    "steady": (0.5, 0.7, 2),
}
FALSE_COST = 3  # a week that is open untouched counts as so many missed changes


@cache
def weeks_of(name, meter):
    series = from_monday(fleet(name)[meter])[:LOCKDOWN]
    step = series.index.to_series().diff().median()
    values = series[~series.index.duplicated()].asfreq(step).to_numpy()
    if name in ("campus_electricity", "steady"):  # where zeros are a fault
        values = np.where(values == 0, np.nan, values)
    size = WEEK // (step.value // 1000)
    start = series.index[0].value // 1000
    summaries = summarise(values[: len(values) // size * size].reshape(-1, size))
    weeks = [Week.of_epoch(one, start + k * WEEK, WEEK, size) for k, one in enumerate(summaries)]
    return [replace(week, start=week.local_start, end=week.local_start + WEEK) for week in weeks]


def direction_after(packed, weeks, factor):
    use = decode(packed, departure.Use)
    for week in weeks:
        departure.follow(use, replace(week, traits=tuple(factor * one for one in week.traits)))
    return use.open.direction if use.open else 0


def rates(name):
    """Return the share of changes that are open, and of untouched weeks that are."""
    n_trained, onsets = PLANS[name]
    found, untouched = [], []
    for meter in scored(name, "tuning"):
        weeks = weeks_of(name, meter)
        past = [week for week in weeks[:n_trained] if week.is_telling]
        use = departure.Use(expected.learn_baseline(past))
        for number, week in enumerate(weeks[n_trained:]):
            later = weeks[n_trained + number :][:LOSS_WEEKS]
            for factor in FACTORS[name] if number in onsets and len(later) == LOSS_WEEKS else ():
                found.append(direction_after(encode(use), later, factor) == np.sign(factor - 1))
            departure.follow(use, week)
            untouched.append(use.open is not None)
    return np.mean(found), np.mean(untouched)


def rates_with(values):
    """Return every data set's rates with these values in place of today's constants."""
    places = [(module, key) for key in values for module in MODULES if hasattr(module, key)]
    before = [getattr(*place) for place in places]
    for module, key in places:
        setattr(module, key, values[key])
    found = {name: rates(name) for name in FACTORS}
    for place, value in zip(places, before, strict=True):
        setattr(*place, value)
    return found


def score(found, left_out):
    return sum(one[0] - FALSE_COST * one[1] for name, one in found.items() if name != left_out)


def main():
    today = rates_with({})
    trials = {}
    for key in CONSTANTS:
        value = next(getattr(module, key) for module in MODULES if hasattr(module, key))
        trials[key] = [(one, rates_with({key: one})) for one in (value * 2 / 3, value * 3 / 2)]
    print("| Left out | Found: today | Tuned on the rest | Untouched weeks open: today | Tuned |")
    print("|---|--:|--:|--:|--:|")
    for name in FACTORS:
        values = {}
        for key, tried in trials.items():
            value, found = max(tried, key=lambda trial: score(trial[1], name))
            if score(found, name) > score(today, name):
                values[key] = value
        pairs = zip(today[name], rates_with(values)[name], strict=True)
        print(f"| {name} | {' | '.join(f'{100 * rate:.0f}' for pair in pairs for rate in pair)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
