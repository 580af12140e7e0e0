"""Generated fleets, and a way to time and weigh a whole process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

import tegstream
from tegstream.models.fleet import Fleet
from tegstream.study.synthetic import PER_DAY, PER_WEEK, half_hours, household, tampered

TEGSTREAM = [sys.executable, "-m", "tegstream"]
HOUSEHOLDS = 1000  # meters beyond these repeat them, under their own names and models
TRAINING = 52 * PER_WEEK
HEATED_EVERY = 4  # these homes share their weather, so they have peers
# What befalls the first seven of every 49 homes, some weeks into the feed.
TROUBLES = ("half", "half", "bypass", "zero", "stuck", "away", "away")
TROUBLES_EVERY = 49

# A child starts with its parent's peak memory, so a small process in between does the weighing.
_METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
seconds = time.perf_counter() - began
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(seconds, peak * (1 if sys.platform == "darwin" else 1024))
"""

# An installed package has its bytecode, as pandas does, and buffers its output.
_AS_INSTALLED = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONUNBUFFERED": ""}


class Cost(NamedTuple):
    seconds: float
    peak_bytes: float


def cost(*command: object, stdin: Path | None = None) -> Cost:
    """`stdin` comes through a real pipe."""
    source = subprocess.Popen(["cat", stdin or "/dev/null"], stdout=subprocess.PIPE)
    with source:
        meter = [sys.executable, "-c", _METER, *map(str, command)]
        result = subprocess.run(
            meter, env=_AS_INSTALLED, stdin=source.stdout, capture_output=True, text=True
        )
    if result.returncode:
        raise RuntimeError(result.stderr)
    return Cost(*map(float, result.stdout.split()))


@cache
def coldness() -> np.ndarray:
    """Of each day of two years, from 0 to about 1."""
    days = np.arange(104 * 7)
    spells = np.convolve(np.random.default_rng(0).normal(size=len(days)), np.ones(4) / 4, "same")
    return np.maximum(0.45 + 0.4 * np.cos(2 * np.pi * (days - 15) / 365) + 0.3 * spells, 0)


def home(number: int) -> np.ndarray:
    """Two years: one to train on, and one that the feed repeats."""
    kwh = household(104, number)
    if number % HEATED_EVERY == 0:
        thermostat = np.random.default_rng(number).uniform(0.4, 1.6, len(kwh))
        kwh = (kwh + coldness().repeat(PER_DAY) * thermostat).round(3)
    if number % TROUBLES_EVERY >= len(TROUBLES):
        return kwh
    trouble = TROUBLES[number % TROUBLES_EVERY]
    week = 52 + 2 + number % 10
    onset = week * PER_WEEK
    if trouble == "away":
        kwh[onset : onset + 2 * PER_WEEK] = kwh[: 2 * PER_WEEK].clip(max=0.12)
    elif trouble == "zero":
        kwh[onset:] = 0
    elif trouble == "stuck":
        kwh[onset : onset + 10 * PER_DAY] = kwh[onset]
    else:
        kwh = tampered(kwh, dict.fromkeys(range(week, 104), trouble))
    return kwh


@cache
def readings() -> np.ndarray:
    return np.array([home(number) for number in range(HOUSEHOLDS)])


@cache
def models(method: str) -> list[tegstream.Model]:
    times = half_hours(TRAINING)
    return [tegstream.train(row[:TRAINING], times=times, method=method) for row in readings()]


def names(n_meters: int) -> list[str]:
    return [f"m{number:06}" for number in range(n_meters)]


def write_models(path: Path, n_meters: int, method: str) -> Path:
    trained = models(method)
    fleet = {name: trained[k % HOUSEHOLDS] for k, name in enumerate(names(n_meters))}
    Fleet(trained[0].settings, fleet).save(path)
    return path


def tables(n_meters: int, rounds: int, *, totals: bool = False) -> Iterator[pa.Table]:
    """`meter,time,kwh`, in rounds of one reading from each meter."""
    ids, homes = pa.array(names(n_meters)), np.arange(n_meters) % HOUSEHOLDS
    step = max(1, 1_000_000 // n_meters)
    reached = np.full(n_meters, 10_000.0)
    for first in range(0, rounds, step):
        slots = np.arange(first, min(first + step, rounds))
        times = half_hours(len(slots), TRAINING + first).astype("datetime64[s]")
        kwh = readings()[:, TRAINING + slots % TRAINING][homes].T
        if totals:
            kwh = (reached + kwh.cumsum(axis=0)).round(3)
            reached = kwh[-1]
        meters = ids.take(np.tile(np.arange(n_meters), len(slots)))
        yield pa.table({"meter": meters, "time": np.repeat(times, n_meters), "kwh": kwh.ravel()})


def write_feed(path: Path, n_meters: int, rounds: int, *, totals: bool = False) -> Path:
    """CSV, or JSON Lines or Parquet if the path says so."""
    parts = tables(n_meters, rounds, totals=totals)
    if path.suffix == ".parquet":
        parquet.write_table(pa.concat_tables(parts), path)
        return path
    plain = csv.WriteOptions(include_header=False, quoting_style="none")
    with open(path, "wb") as file:
        if path.suffix != ".jsonl":
            file.write(b"meter,time,kwh\n")
        for table in parts:
            if path.suffix == ".jsonl":
                frame = table.to_pandas()
                frame.to_json(file, orient="records", lines=True, date_format="iso", date_unit="s")
            else:
                csv.write_csv(table, file, plain)
    return path
