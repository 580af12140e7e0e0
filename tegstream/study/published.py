"""The authors' published figures, to compare ours with. No result is taken from here."""

from hashlib import sha256

import pandas as pd

TEST_WEEKS = 15
# How many of the normal weeks, and of the tampered weeks, each detector flagged.
FLAGGED = {
    "Hamming": (1, 10),
    "Cosine": (0, 2),
    "Jaccard": (5, 1),
    "Dice": (5, 1),
    "KL": (5, 14),
    "Jeffreys": (1, 15),
    "JS": (1, 15),
    "Euclidean": (1, 15),
    "Cityblock": (1, 15),
    "Chebyshev": (1, 6),
    "Minkowski": (1, 12),
    "Braycurtis": (1, 15),
    "Gower": (1, 15),
    "Soergel": (1, 15),
    "Kulczynski": (1, 15),
    "Canberra": (1, 15),
    "Lorentzian": (2, 0),
    "Bhattacharyya": (1, 15),
    "Hellinger": (1, 15),
    "Matusita": (1, 15),
    "Squaredchord": (1, 15),
    "Pearson": (5, 5),
    "Neyman": (1, 14),
    "Squared": (1, 15),
    "Probsymmetric": (1, 15),
    "Divergence": (0, 15),
    "Clark": (0, 15),
    "Additivesymmetric": (0, 2),
}
# Milliseconds to build and to predict, on the authors' laptop.
TIMES = {
    "mean": (174.46, 47.70),
    "std": (11.17, 3.58),
    "min": (160.23, 44.31),
    "max": (215.39, 62.16),
}
# The SHA-256 of their 4,000 sweep rows as CSV, without the two time columns.
_SWEEP_DIGEST = "ea0bd947b6372449b7521db8254991196783c298377ca4bdd6617b189ce329bc"


def matrices() -> pd.DataFrame:
    """Return the 56 published confusion matrices, in the order of `run_detectors`."""
    rows = []
    for detector, (fp, tp) in FLAGGED.items():
        rows.append((detector, "normal", 0, TEST_WEEKS - fp, fp, 0))
        rows.append((detector, "anomalous", tp, 0, 0, TEST_WEEKS - tp))
    return pd.DataFrame(rows, columns=["detector", "testing_set", "tp", "tn", "fp", "fn"])


def mismatches(results: pd.DataFrame) -> list[str]:
    """Return a line for each of our 56 confusion matrices that differs from the published one."""
    theirs = matrices()
    pairs = zip(results[theirs.columns].to_numpy(), theirs.to_numpy(), strict=True)
    return [
        f"{ours[0]} on the {ours[1]} set: tp, tn, fp, fn are {ours[2:].tolist()}, "
        f"published {published[2:].tolist()}."
        for ours, published in pairs
        if (ours != published).any()
    ]


def sweep_matches(sweep: pd.DataFrame) -> bool:
    """Return whether our sweep, apart from its times, is exactly the authors'."""
    counts = sweep.drop(columns=["time2build", "time2predict"])
    text = counts.to_csv(index=False, lineterminator="\n")
    return sha256(text.encode()).hexdigest() == _SWEEP_DIGEST
