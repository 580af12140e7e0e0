"""Speed and memory, each as a ratio to something measured in the same run.

    python benchmarks/ratios.py [library] [fleet] [memory] [scale]

With no argument, all four parts run. `library` needs tegdet 1.1.0 installed.
"""

import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

from workloads import TEGSTREAM, TRAINING, Cost, cost, readings, write_feed, write_models

import tegstream
from tegstream.study.download import cached_files

PAPER_DATA = Path(__file__).parents[2] / "shared" / "paper" / "energy"
PANDAS = "import pandas, sys; pandas.read_csv(sys.argv[1], parse_dates=['time'])"
REPEATS = 5


def show(work: str, beside: str, ratio: str, target: str = "") -> None:
    print(f"| {work} | {beside} | {ratio} | {target} |", flush=True)


def compare(work: str, ours: Cost, beside: str, theirs: Cost, target: str = "") -> None:
    described = (
        f"{name}: {run.seconds:.3g} s, {run.peak_bytes / 1e6:,.0f} MB"
        for name, run in ((work, ours), (beside, theirs))
    )
    show(*described, f"{ours.seconds / theirs.seconds:.2f}×", target)


def best(*works: Callable[[], object], repeats: int) -> list[float]:
    """Each one's shortest time. They take turns, so a busy spell hits all alike."""
    rounds = [[timeit.timeit(work, number=1) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def library(folder: Path) -> None:
    from river import anomaly
    from tegdet.teg import TEGDetector

    reference = TEGDetector("Clark")
    source = PAPER_DATA if PAPER_DATA.is_dir() else cached_files(print)[0].parent
    data = reference.get_dataset(str(source / "training.csv"))
    values = data["DP"].to_numpy()
    (theirs,) = best(lambda: reference.build_model(data), repeats=10)
    (ours,) = best(lambda: tegstream.train(values), repeats=200)
    show(
        f"`train`, the paper's meter: {ours * 1e3:.2f} ms",
        f"tegdet 1.1.0 `build_model`: {theirs * 1e3:.0f} ms",
        f"{theirs / ours:.0f}× faster",
        "75× or more",
    )

    history, feed = readings()[0, :TRAINING], readings()[0, TRAINING:].tolist()
    stream = [({"kwh": value}, value) for value in feed]

    def unsupervised(detector: anomaly.HalfSpaceTrees) -> None:
        for x, _ in stream:
            detector.score_one(x)
            detector.learn_one(x)

    def supervised(detector: anomaly.GaussianScorer) -> None:
        for x, y in stream:
            detector.score_one(x, y)
            detector.learn_one(x, y)

    model, adaptive = (tegstream.train(history, method=name) for name in ("paper", "adaptive"))
    times = best(
        lambda: unsupervised(tegstream.TEGAnomalyDetector(model=model)),
        lambda: supervised(anomaly.GaussianScorer()),
        lambda: unsupervised(tegstream.TEGAnomalyDetector(model=adaptive)),
        lambda: unsupervised(anomaly.HalfSpaceTrees(seed=0, limits={"kwh": (0, 3)})),
        repeats=10,
    )
    ours, gaussian, ours_adaptive, trees = (seconds / len(stream) * 1e6 for seconds in times)
    work = f"`score_one` + `learn_one`: {ours:.2f} µs"
    show(work, f"`GaussianScorer`: {gaussian:.2f} µs", f"{ours / gaussian:.2f}×", "2.5× at most")
    work = f"The same, adaptive: {ours_adaptive:.1f} µs"
    show(work, f"`HalfSpaceTrees`: {trees:.0f} µs", f"{ours_adaptive / trees:.2f}×")

    runs = [
        (cost(*TEGSTREAM, "--help"), cost(sys.executable, "-c", "import numpy")) for _ in range(10)
    ]
    ours, theirs = map(min, zip(*runs, strict=True))
    compare("`tegstream --help`", ours, "`import numpy`", theirs, "1.5× at most")


def replay(feed: Path, model: Path) -> Cost:
    return cost(*TEGSTREAM, "replay", feed, "--meter", "meter", "-m", model)


def watch(feed: Path, model: Path) -> Cost:
    state = feed.with_name(f"state-{time.monotonic_ns()}.db")
    try:
        options = ["--meter", "meter", "-m", model, "--state", state]
        return cost(*TEGSTREAM, "watch", "-", *options, stdin=feed)
    finally:
        state.unlink(missing_ok=True)


def fleet(folder: Path) -> None:
    feed = write_feed(folder / "feed.csv", 1000, 10_000)
    paper, adaptive = (write_models(folder / name, 1000, name) for name in ("paper", "adaptive"))
    runs = [
        (
            cost(sys.executable, "-c", PANDAS, feed),
            replay(feed, paper),
            watch(feed, paper),
            replay(feed, adaptive),
        )
        for _ in range(REPEATS)
    ]
    pandas, replayed, watched, adapted = map(min, zip(*runs, strict=True))
    compare("`replay`, 10M rows, 1,000 meters", replayed, "`read_csv`", pandas, "2× at most")
    compare("`watch - --state`, those rows", watched, "`replay`", replayed, "2× at most")
    compare("`replay`, adaptive", adapted, "the paper's method", replayed, "2× at most")
    trained = cost(*TEGSTREAM, "train", feed, "--meter", "meter", "-o", folder / "trained")
    compare("`train`, those rows", trained, "`read_csv`", pandas)
    shaped = cost(
        *TEGSTREAM, "watch", "--meter", "meter", "-m", paper, "--lateness", "1h", stdin=feed
    )
    compare("`watch --lateness 1h`", shaped, "`watch`", watched)


def memory(folder: Path) -> None:
    """A whole week, so that every meter's epoch fills and closes."""
    n_meters, rounds = 100_000, 340
    feed = write_feed(folder / "feed.csv", n_meters, rounds)
    for method, target in (("paper", "12 KB at most"), ("adaptive", "")):
        run = watch(feed, write_models(folder / "model", n_meters, method))
        show(
            f"`watch --state`, {method}, 100,000 meters, {rounds} rounds: {run.seconds:.0f} s",
            f"{n_meters * rounds / run.seconds:,.0f} readings a second",
            f"{run.peak_bytes / n_meters / 1e3:.1f} KB a meter",
            target,
        )


def scale(folder: Path) -> None:
    def both(n_meters: int, rounds: int) -> tuple[Cost, Cost]:
        feed = write_feed(folder / "feed.csv", n_meters, rounds)
        model = write_models(folder / "model", n_meters, "paper")
        return replay(feed, model), watch(feed, model)

    base = both(1000, 10_000)
    for title, size in (("1,000 meters", (1000, 100_000)), ("10,000 meters", (10_000, 10_000))):
        for name, large, small in zip(("`replay`", "`watch`"), both(*size), base, strict=True):
            compare(f"{name}, 100M rows, {title}", large, "10M rows", small, "10× at most")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (library, fleet, memory, scale)}
    print("| Work | Beside | Ratio | Target |\n|---|---|--:|---|")
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
