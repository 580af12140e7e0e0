"""Cases on real meters over seasons and years. docs/evaluation.md quotes these figures.

    python benchmarks/years.py [--meters tuning|held-out|all] [TRIAL ...]

It reads ../shared/fleet. Meters are sorted by name, and every other one, from the first, is for
tuning. A fleet always runs whole, since its meters are one another's peers.
"""

import argparse
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import tegstream

FLEETS = Path(__file__).parents[2] / "shared" / "fleet"
HALVES = {"tuning": slice(0, None, 2), "held-out": slice(1, None, 2), "all": slice(None)}
WEEK, YEAR = pd.Timedelta(weeks=1), pd.Timedelta(weeks=52)
SECOND = pd.Timedelta(seconds=1)
LOSS_WEEKS = 18
# The weeks to train on, and the test weeks at which a loss begins.
PLANS = {
    "campus_gas": (52, (2, 8, 28, 41)),
    "campus_electricity": (52, (2, 8, 28, 41)),
    "solar_output": (26, (2, 7)),
    "steady": (52, (2, 8)),
}
LOSSES = [
    ("campus_gas", 0.5),
    ("campus_electricity", 0.7),
    ("solar_output", 0.7),
    ("steady", 0.5),
    ("steady", 0.7),
]
LOCKDOWN = pd.Timestamp("2020-03-09")


@cache
def fleet(name):
    if name == "steady":
        paths = sorted((FLEETS / name).glob("*.csv.gz"))
        return {p.name[:8]: pd.read_csv(p, index_col=0, parse_dates=True).kwh for p in paths}
    table = pd.read_parquet(FLEETS / "abroad" / f"{name}.parquet").set_index("time")
    return {meter: rows.iloc[:, 1] for meter, rows in table.groupby("meter")}


def scored(name, half):
    return list(fleet(name))[HALVES[half]]


def years_of(meters):
    return sum((series.index[-1] - series.index[0]) / YEAR for series in meters)


def is_open(cases):
    return cases[cases.until.isna()]


def from_monday(series):
    first = series.index[0].ceil("D")
    return series[first + pd.Timedelta(days=-first.weekday() % 7) :]


@cache
def trained(name):
    """The fleet's models, and each meter's later readings."""
    meters = {meter: from_monday(series) for meter, series in fleet(name).items()}
    cuts = {meter: series.index[0] + PLANS[name][0] * WEEK for meter, series in meters.items()}
    pasts = {meter: series[: cuts[meter] - SECOND] for meter, series in meters.items()}
    tests = {meter: series[cuts[meter] : LOCKDOWN] for meter, series in meters.items()}
    return tegstream.train_fleet(pasts, method="adaptive"), tests


def followed(name, tests):
    """A gap is no false case, and no finding of a loss."""
    monitor = tegstream.Monitor(trained(name)[0])
    monitor._engine.keep_events()
    monitor.update_many(tests)
    monitor.finish()
    monitor._engine.review()
    return [case for case in monitor._engine.all_cases() if case.kind != "silent"]


def checked(name, tests):
    """The same by `check`, which is given the whole history and learns from half of it."""
    whole = {meter: from_monday(series) for meter, series in fleet(name).items()}
    whole = {m: pd.concat([whole[m][: test.index[0] - SECOND], test]) for m, test in tests.items()}
    cases = tegstream.check(whole).replace({pd.NaT: None})
    return list(cases[cases.kind != "silent"].itertuples())


def open_after(name, change, half, cases_of=followed, *, is_rise=False):
    """A sixth of the fleet is changed at a time. A meter that is open untouched is left out."""
    tests = trained(name)[1]
    found = []
    for onset in PLANS[name][1]:
        # The homes' histories begin on other dates, and each has its loss at its own week.
        starts = {meter: series.index[0] + onset * WEEK for meter, series in tests.items()}
        ends = {meter: start + LOSS_WEEKS * WEEK for meter, start in starts.items()}
        honest = {meter: series[: ends[meter] - SECOND] for meter, series in tests.items()}
        lasting = [meter for meter in tests if honest[meter].index[-1] > ends[meter] - WEEK / 7]
        excluded = open_meters(cases_of(name, honest), is_rise)
        for sixth in np.array_split(list(tests), 6):
            changed = {meter: change(honest[meter], starts[meter]) for meter in sixth}
            changed = {meter: series for meter, series in changed.items() if series is not None}
            caught = open_meters(cases_of(name, honest | changed), is_rise)
            counted = set(changed) & set(scored(name, half)) & set(lasting) - excluded
            found += [meter in caught for meter in counted]
    return np.mean(found)


def open_meters(cases, is_rise=False):
    still_open = (case for case in cases if case.until is None)
    return {case.meter for case in still_open if (case.kind == "excess") == is_rise}


def scaled(series, start, share):
    return series.where(series.index < start, (series * share).round(3))


def losses(half, cases_of=followed):
    return {
        f"{name} x {share}": open_after(name, partial(scaled, share=share), half, cases_of)
        for name, share in LOSSES
    }


def nights_as_days(series, start):
    """Raise each night to the usual load of a working day. None unless that is over 1.6 nights'."""
    hours = series.index.hour
    is_night = (hours < 7) | (hours >= 19)
    in_use = series[(series > 0) & (series.index < start)]
    by_day = in_use[in_use.index.day_of_week < 5].between_time("09:00", "16:00").median()
    if not by_day > 1.6 * in_use.between_time("00:00", "05:00").median():
        return None
    return series.mask(is_night & (series.index >= start) & (series > 0), series.clip(lower=by_day))


def rises(half):
    changes = {
        "campus_electricity x 1.4": ("campus_electricity", partial(scaled, share=1.4)),
        "steady x 2": ("steady", partial(scaled, share=2)),
        "nights at daytime load": ("campus_electricity", nights_as_days),
    }
    return {label: open_after(*change, half, is_rise=True) for label, change in changes.items()}


def losses_by_check(half):
    return losses(half, checked)


def untouched(half):
    """Cases a meter-year, after training and before the lockdown."""
    rates = {}
    for name in PLANS:
        tests = trained(name)[1]
        cases = [case for case in followed(name, tests) if case.meter in scored(name, half)]
        years = years_of(tests[meter] for meter in scored(name, half))
        rates[name] = len(cases) / years
        rates[f"{name}, change"] = sum(case.kind == "change" for case in cases) / years
        for kind in "change", "excess":
            n_open = sum(case.kind == kind and case.until is None for case in cases)
            rates[f"{name}, {kind} open at the end"] = n_open / len(scored(name, half))
    return rates


def inspected(half):
    labels = pd.read_csv(FLEETS / "abroad" / "inspected_labels.csv", index_col=0).irregular
    meters = scored("inspected", half)
    cases = tegstream.check(fleet("inspected"))
    cases = cases[cases.meter.isin(meters)]
    rises = cases[cases.kind == "excess"]
    cases = cases[cases.kind != "excess"]
    listed = is_open(cases).drop_duplicates("meter")
    irregular = labels[listed.meter].to_numpy()
    return {
        "regular": sum(labels[meters] == 0),
        "regular open": sum(irregular == 0),
        "open excess": len(is_open(rises)),
        "irregular": sum(labels[meters] == 1),
        "regular idle": sum(listed.idle & (irregular == 0)),
        "ranks of the irregular": (np.flatnonzero(irregular) + 1).tolist(),
        "cases a supply-year": len(cases) / years_of(map(fleet("inspected").get, meters)),
    }


def lone_gas(half):
    """October to July, each meter by itself."""
    meters = [
        fleet("campus_gas")[meter]["2018-10":"2019-07"] for meter in scored("campus_gas", half)
    ]
    honest = [set(is_open(tegstream.check(series)).kind) for series in meters]
    halved = [tegstream.check(scaled(series, "2019-01-15", 0.5)) for series in meters]
    return {
        "meters": len(meters),
        "open change": sum("change" in kinds for kinds in honest),
        "any open case": sum(map(bool, honest)),
        "halved, and all is well": sum("All is well" in c.attrs["summary"] for c in halved),
        "halved, and a case": sum(len(is_open(cases)) > 0 for cases in halved),
    }


def water(half):
    homes = {meter: fleet("water_homes")[meter] for meter in scored("water_homes", half)}
    cases = tegstream.check(homes)
    found = []
    for start in pd.to_datetime(["2016-04-12 10:00", "2016-08-03 22:00", "2016-12-05 15:00"]):
        end = start + pd.Timedelta(days=5)
        leaks = tegstream.check({meter: with_leak(homes[meter], start) for meter in homes})
        leaks = leaks[(leaks.kind == "leak") & (leaks.since < end) & ~(leaks.until < start)]
        sending = [meter for meter, series in homes.items() if len(series[start:end])]
        found += [meter in set(leaks.meter) for meter in sending]
    return {
        "homes": len(homes),
        "judged": len(homes) - len(cases.attrs["not_judged"]),
        "cases a home-year": len(cases) / years_of(homes.values()),
        "kinds": cases.kind.value_counts().to_dict(),
        "leaks found": np.mean(found),
    }


def with_leak(register, start, litres_an_hour=6, days=5):
    hours = np.clip((register.index - start) / pd.Timedelta(hours=1), 0, 24 * days)
    return register + np.floor(litres_an_hour * np.asarray(hours))


def bills(half):
    """Sums of real readings, by the month and the quarter. The last six months are then halved."""
    labels = pd.read_csv(FLEETS / "abroad" / "inspected_labels.csv", index_col=0).irregular
    supplies = [meter for meter in scored("inspected", half) if not labels[meter]]
    meters = {meter: fleet("inspected")[meter] for meter in supplies}
    meters |= {
        meter: fleet("campus_gas")[meter][:"2019-12"] for meter in scored("campus_gas", half)
    }
    figures = {}
    for name, rule, last in (("monthly", "MS", 6), ("quarterly", "QS", 2)):
        honest = {meter: series.resample(rule).sum()[1:] for meter, series in meters.items()}
        honest = {meter: series for meter, series in honest.items() if len(series) > 3 * last}
        cases = pd.concat(tegstream.check({meter: honest[meter]}) for meter in honest)
        figures[f"{name}, open excess"] = sum(is_open(cases).kind == "excess") / len(honest)
        cases = cases[cases.kind != "excess"]
        quiet = [meter for meter in honest if meter not in set(is_open(cases).meter)]
        halved = [scaled(honest[meter], honest[meter].index[-last], 0.5) for meter in quiet]
        figures[f"{name}, cases a year"] = len(cases) / years_of(honest.values())
        figures[f"{name}, honest open"] = 1 - len(quiet) / len(honest)
        caught = [len(is_open(tegstream.check(series))) > 0 for series in halved]
        figures[f"{name}, halved open"] = np.mean(caught)
    return figures


TRIALS = {
    trial.__name__: trial
    for trial in (losses, rises, losses_by_check, untouched, inspected, lone_gas, water, bills)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", choices=HALVES, default="tuning")
    parser.add_argument("trials", nargs="*", default=TRIALS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tegstream.TrainingWarning)
    for trial in arguments.trials:
        for label, figure in TRIALS[trial](arguments.meters).items():
            print(f"{trial}: {label}: {round(figure, 2) if np.isscalar(figure) else figure}")
