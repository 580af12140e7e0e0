"""Time and memory of `report` on a generated fleet: python benchmarks/report.py"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tegstream.study.synthetic import PER_WEEK, half_hours, household, tampered

TRAINING_WEEKS = 26
ATTACKS = ("half", "bypass", "flat")


def write_fleet(folder: Path, meters: int, weeks: int) -> None:
    """Two long CSV files. One meter in fifty is tampered with for four weeks."""
    split = TRAINING_WEEKS * PER_WEEK
    times = half_hours(split + weeks * PER_WEEK).astype(str).tolist()
    rng = np.random.default_rng(0)
    with open(folder / "training.csv", "w") as training, open(folder / "feed.csv", "w") as feed:
        for file in (training, feed):
            file.write("meter,timestamp,kwh\n")
        for meter in range(meters):
            values = household(TRAINING_WEEKS + weeks, seed=meter)
            if meter % 50 == 0:
                first = TRAINING_WEEKS + int(rng.integers(weeks - 3))
                attack = ATTACKS[meter % len(ATTACKS)]
                values = tampered(values, dict.fromkeys(range(first, first + 4), attack))
            rows = [f"M{meter:04},{t},{v}\n" for t, v in zip(times, values.tolist(), strict=True)]
            training.writelines(rows[:split])
            feed.writelines(rows[split:])


def run(folder: Path, command: str) -> tuple[float, float]:
    """Seconds of CPU time, and peak memory in MB as Linux reports it."""
    arguments = [sys.executable, "-m", "tegstream", *command.split()]
    process = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"tegstream {command} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=1000)
    parser.add_argument("--weeks", type=int, default=26, help="to report on; at least 4")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the files and pages here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        write_fleet(folder, options.meters, options.weeks)
        for method in ("paper", "adaptive"):
            run(folder, f"train training.csv --meter meter --method {method} -o {method}.json")
            seconds, memory = run(folder, f"report feed.csv -m {method}.json -o {method}.html")
            size = (folder / f"{method}.html").stat().st_size / 1e6
            print(
                f"{method}: {options.meters:,} meters, {options.weeks} weeks: "
                f"{seconds:.0f} s, {size:.1f} MB page, {memory:.0f} MB of memory"
            )


if __name__ == "__main__":
    main()
