"""Compare a metric of your own with some of the paper's, through tegdet's API.

    python examples/researcher.py [FOLDER]

FOLDER holds training.csv, test_normal.csv and test_anomalous.csv. The default is dataset/.
"""

import sys
from pathlib import Path

import numpy as np

from tegstream import TegstreamError
from tegstream.tegdet import GraphComparator, TEGDetector


class GraphLostEdgesDissimilarity(GraphComparator):
    """The share of the usual steps between levels that the epoch never takes."""

    def compare_graphs(self) -> float:
        epoch, usual = self._normalize_matrices()
        return float(usual[epoch == 0].sum())


def compare(folder: Path) -> None:
    loader = TEGDetector("Clark")
    training, honest, attacked = (
        loader.get_dataset(folder / f"{name}.csv")
        for name in ("training", "test_normal", "test_anomalous")
    )
    # A week counts as tampered with if the two test files differ in it.
    differs = (honest["DP"] != attacked["DP"]).to_numpy().reshape(-1, 336).any(axis=1)
    print(f"{'metric':<10} {'false alarms':>12} {'detected':>9} {'accuracy':>9}")
    for metric in "Hamming", "Cosine", "Jeffreys", "Clark", "LostEdges":
        detector = TEGDetector(metric)
        model, _ = detector.build_model(training)
        normal = detector.predict(honest, model)[0]
        tampered = detector.predict(attacked, model)[0][differs]
        truth = np.repeat([0, 1], [len(normal), len(tampered)])
        cm = detector.compute_confusion_matrix(truth, np.concatenate([normal, tampered]))
        alarms, detected = f"{cm['fp']}/{len(normal)}", f"{cm['tp']}/{len(tampered)}"
        print(f"{metric:<10} {alarms:>12} {detected:>9} {(cm['tp'] + cm['tn']) / len(truth):>9.0%}")


if __name__ == "__main__":
    try:
        compare(Path(sys.argv[1] if len(sys.argv) > 1 else "dataset"))
    except (TegstreamError, OSError) as error:
        sys.exit(str(error))
