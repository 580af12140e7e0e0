"""Small inputs that stand for a great deal of work are refused, within 3 GB."""

import gzip
import io
import resource
import subprocess
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from conftest import COMMAND
from pyarrow import parquet


def equal_rows(path):
    table = pa.table({"time": np.zeros(1 << 20, "datetime64[s]"), "kwh": np.ones(1 << 20)})
    with parquet.ParquetWriter(path, table.schema) as writer:
        for _ in range(8):
            writer.write_table(table)


def blank_lines(path):
    path.write_bytes(gzip.compress(b"time,kwh\n" + b"\n" * 30_000_000))


def zipped_blank_lines(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"\n" * 30_000_000)


def one_row(cells):
    def write(path):
        empty = io.BytesIO()
        openpyxl.Workbook().save(empty)
        row = b"<sheetData><row>" + b"<c/>" * cells + b"</row></sheetData>"
        with zipfile.ZipFile(empty) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
            for name in old.namelist():
                text = old.read(name).replace(b"<sheetData />", b"<sheetData/>")
                text = text.replace(b"<sheetData></sheetData>", b"<sheetData/>")
                new.writestr(name, text.replace(b"<sheetData/>", row))

    return write


def many_names(path):
    path.write_text("id,time,kwh\n" + "".join(f"m{n},2024-01-01,1\n" for n in range(1_100_000)))


CHECK, WATCH = ["check"], ["watch", "--no-follow", "--warmup", "8"]


@pytest.mark.parametrize(
    ("name", "write", "command", "why"),
    [
        ("a.parquet", equal_rows, CHECK, "rows for each of its bytes"),
        ("a.gz", blank_lines, CHECK, "200 times its size"),
        ("a.gz", blank_lines, WATCH, "200 times its size"),
        ("a.zip", zipped_blank_lines, CHECK, "200 times its size"),
        ("a.xlsx", one_row(20_000_000), CHECK, "40 times its size"),
        ("a.xlsx", one_row(3_000_000), CHECK, "rows is longer than 4 MiB"),
        pytest.param(
            *("a.csv", many_names, [*WATCH, "--meter", "id"], "250,000 meters would be warming up"),
            marks=pytest.mark.system,
        ),
    ],
    ids=["parquet", "gzip", "followed gzip", "zip", "workbook", "row", "names"],
)
def test_it_is_refused_with_its_cause(name, write, command, why, tmp_path):
    write(tmp_path / name)
    result = subprocess.run(
        [*COMMAND, *command, tmp_path / name],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30)),
    )
    assert (result.returncode, why in result.stderr) == (1, True), result.stderr[-500:]
