"""Detectors on labelled anomalies. docs/river.md quotes this table.

    python benchmarks/labelled.py [--tuning] [DETECTOR ...]

It reads ../shared/labelled, which holds the series and NAB's measures. Every reading is scored,
and then learned. `--tuning` leaves out NAB's other half, which must play no part in tuning.
"""

import argparse
import runpy
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from river import anomaly, preprocessing

import tegstream

LABELLED = Path(__file__).parents[2] / "shared" / "labelled"
BUILDING_WARMUP = 336  # readings that are not judged
# A detector with no alarm of its own is given the best of these, as NAB does for its scoreboard.
QUANTILES = 1 - np.geomspace(1e-5, 0.05, 40)
# NAB's own results for each series, summed over each half.
PUBLISHED = {
    "ARTime, first on NAB's scoreboard": (75.0, 74.7, 74.9),
    "Numenta HTM": (70.7, 69.4, 70.1),
    "Random Cut Forest": (51.4, 52.1, 51.7),
}


@cache
def measure(name):
    return runpy.run_path(str(LABELLED / "measures.py"))[name]


def series_of(name, column):
    return [rows for _, rows in pd.read_parquet(LABELLED / f"{name}.parquet").groupby(column)]


def reading_scorer(rows):
    scored = tegstream.score(rows.value.to_numpy(), rows.time)
    return scored.score.to_numpy(), scored.alarm.to_numpy()


def scores_of(detector, stream):
    scores = []
    for row in stream:
        scores.append(detector.score_one(*row))
        detector.learn_one(*row)
    return np.array(scores), None


def epoch_detector(rows):
    with warnings.catch_warnings(action="ignore"):
        return scores_of(tegstream.TEGAnomalyDetector(), [({"x": x},) for x in rows.value])


def half_space_trees(rows):
    detector = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    return scores_of(detector, [({"x": x},) for x in rows.value.ffill().bfill()])


def gaussian_scorer(rows):
    return scores_of(anomaly.GaussianScorer(), [(None, x) for x in rows.value.ffill().bfill()])


DETECTORS = {
    "ReadingScorer": reading_scorer,
    "TEGAnomalyDetector": epoch_detector,
    "HalfSpaceTrees": half_space_trees,
    "GaussianScorer": gaussian_scorer,
}


def nab_score(results):
    """Score triples of a series' windows, its scores, and its alarms if the detector has any."""
    if results[0][2] is not None:
        return measure("nab_score")([(alarms, windows) for windows, _, alarms in results])
    thresholds = np.quantile(np.concatenate([scores for _, scores, _ in results]), QUANTILES)
    return max(
        measure("nab_score")([(scores > threshold, windows) for windows, scores, _ in results])
        for threshold in {*thresholds, np.inf}
    )


def on_nab(detector, tuning_only):
    """Return NAB's score on the tuning half, the other half and all, or on the first alone."""
    tuning, other = [], []
    for rows in series_of("nab", "series"):
        is_tuning = rows.tuning.iloc[0]
        if is_tuning or not tuning_only:
            (tuning if is_tuning else other).append((rows.window.to_numpy(), *detector(rows)))
    parts = [tuning] if tuning_only else [tuning, other, tuning + other]
    return [nab_score(part) for part in parts]


def on_buildings(detector):
    """Return the buildings' mean ROC AUC and mean average precision."""
    figures = []
    for rows in series_of("buildings", "meter"):
        scores, _ = detector(rows)
        labels = rows.label.to_numpy()
        figures.append(measure("auc_and_ap")(scores[BUILDING_WARMUP:], labels[BUILDING_WARMUP:]))
    return np.mean(figures, axis=0).tolist()


def show(name, nab, buildings):
    cells = [f"{score:.1f}" for score in nab] + [""] * (3 - len(nab))
    cells += [f"{figure:.2f}" for figure in buildings] or ["", ""]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("detectors", nargs="*", default=list(DETECTORS))
    options = parser.parse_args()
    print("| Detector | NAB: tuning half | Other half | All | Buildings: AUC | AP |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in options.detectors:
        detector = DETECTORS[name]
        show(f"`{name}`", on_nab(detector, options.tuning), on_buildings(detector))
    for name, scores in PUBLISHED.items():
        show(name, scores, [])


if __name__ == "__main__":
    main()
