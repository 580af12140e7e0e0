"""`tegstream spark` on two workers beside `replay`, and a large fleet sized from the result.

    python benchmarks/spark.py

It prints two tables: what was measured, and what five million meters would need.
"""

import math
import os
import tempfile
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

from pyarrow import dataset
from workloads import TEGSTREAM, Cost, cost, write_feed, write_models

from tegstream.study.synthetic import PER_WEEK

METHODS = ("paper", "adaptive")
WORKERS = 2
FLEET, DEADLINE = 5_000_000, 300  # meters, and seconds for their slowest round


class Pattern(NamedTuple):
    meters: int
    files: list[int]  # how many rounds each holds
    files_per_batch: int

    @property
    def readings(self) -> int:
        return self.meters * sum(self.files)


# It ends one reading short of an epoch, where state is largest.
BACKLOG = Pattern(1000, [1260] * 7 + [1259], 2)
# The first file nearly fills the open epochs, and the last ends them all.
LIVE = Pattern(20_000, [PER_WEEK - 6] + [1] * 6, 1)


class Run(NamedTuple):
    replay: Cost
    spark: Cost
    batches: list[float]  # seconds
    state_bytes: int


def write_files(folder: Path, pattern: Pattern) -> Path:
    folder.mkdir()
    whole = write_feed(folder.with_suffix(".csv"), pattern.meters, sum(pattern.files))
    with open(whole, "rb") as feed:
        header = feed.readline()
        for number, rounds in enumerate(pattern.files):
            with open(path := folder / f"{number}.csv", "wb") as file:
                file.write(header)
                file.writelines(islice(feed, rounds * pattern.meters))
            os.utime(path, (1e9 + number, 1e9 + number))  # Spark takes the oldest first
    whole.unlink()
    return folder


def measure(feed: Path, pattern: Pattern, method: str) -> Run:
    model, output, state = (feed.with_suffix(f".{method}-{end}") for end in ("m", "out", "state"))
    reading = "--model", write_models(model, pattern.meters, method), "--meter", "meter"
    replay = cost(*TEGSTREAM, "replay", *sorted(feed.iterdir()), *reading)
    spark = cost(
        *(*TEGSTREAM, "spark", feed, *reading, "--output", output, "--checkpoint", state, "--once"),
        *("--master", f"local-cluster[{WORKERS},1,2048]", "--conf", "spark.executor.memory=2g"),
        *("--files-per-batch", pattern.files_per_batch),
    )
    assert dataset.dataset(output).count_rows() == pattern.meters * (sum(pattern.files) // PER_WEEK)
    n_batches = len(pattern.files) // pattern.files_per_batch
    began, ended = (
        [(state / log / str(batch)).stat().st_mtime for batch in range(n_batches)]
        for log in ("offsets", "commits")
    )
    # Each batch writes the whole state of its buckets to the change log.
    written = sum(path.stat().st_size for path in state.glob(f"state/**/{n_batches}.changelog"))
    return Run(
        replay, spark, [end - start for start, end in zip(began, ended, strict=True)], written
    )


def measured(backlog: Run, live: Run) -> dict[str, str]:
    def rate(readings: float, seconds: float) -> str:
        return f"{seconds:.1f} s, {float(f'{readings / seconds:.2g}'):,.0f} readings/s"

    per_batch = BACKLOG.readings / len(backlog.batches)
    return {
        f"Backlog of {BACKLOG.readings:,} readings from {BACKLOG.meters:,} meters: `replay`": rate(
            BACKLOG.readings, backlog.replay.seconds
        ),
        "The same in `spark --once`, whole process": rate(BACKLOG.readings, backlog.spark.seconds),
        "A quarter of it as one batch, once warm": rate(per_batch, median(backlog.batches[1:])),
        f"A week from {LIVE.meters:,} meters: `replay`": rate(LIVE.readings, live.replay.seconds),
        "A batch of one reading from each": rate(LIVE.meters, median(live.batches[1:-1])),
        "Such a batch that ends every epoch": rate(LIVE.meters, live.batches[-1]),
        "State per meter, at its largest": f"{backlog.state_bytes / BACKLOG.meters:,.0f} bytes",
        f"Peak memory of any one process, {LIVE.meters:,} meters beside {BACKLOG.meters:,}": (
            f"{live.spark.peak_bytes / 1e6:,.0f} MB beside {backlog.spark.peak_bytes / 1e6:,.0f} MB"
        ),
    }


def sized(backlog: Run, live: Run) -> dict[str, str]:
    scale, state = FLEET / LIVE.meters, backlog.state_bytes / BACKLOG.meters * FLEET
    usual, closing = (s * WORKERS * scale for s in (median(live.batches[1:-1]), live.batches[-1]))
    return {
        "An ordinary round": f"{usual:,.0f} core-seconds",
        "A round that ends every epoch": f"{closing:,.0f} core-seconds",
        f"Cores to finish that in {DEADLINE} s": str(math.ceil(closing / DEADLINE)),
        "State, all written each round": f"{state / 1e9:.1f} GB",
    }


def show(title: str, columns: list[dict[str, str]]) -> None:
    print(f"\n| {title} | {' | '.join(METHODS)} |\n|---|---|---|")
    for row in columns[0]:
        print(f"| {row} | {' | '.join(column[row] for column in columns)} |")


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        # Workers write under SPARK_HOME, so give them one outside the installation.
        for part in ("bin", "jars", "python"):
            (folder / part).symlink_to(Path(find_spec("pyspark").origin).parent / part)
        os.environ["SPARK_HOME"] = temporary
        feeds = {write_files(folder / str(p.meters), p): p for p in (BACKLOG, LIVE)}
        runs = [[measure(*feed, method) for feed in feeds.items()] for method in METHODS]
    show("Measured", [measured(*pair) for pair in runs])
    show(f"{FLEET:,} meters", [sized(*pair) for pair in runs])


if __name__ == "__main__":
    main()
