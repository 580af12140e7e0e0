"""Finds the paper's three data files: in the user's folder, or in a cache filled on first use.

Each file is checked against its known SHA-256. A download that differs is refused, while a user's
own file that differs gets only a notice.
"""

import os
import re
from collections.abc import Callable
from hashlib import sha256
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from platformdirs import user_cache_path

from tegstream.common.errors import DataError
from tegstream.storage.atomic import replacing

COMMIT = "761e1a584394f148d969757e900df2feb0d68e43"
SOURCE = f"https://raw.githubusercontent.com/DiasporeUnizar/TEG/{COMMIT}/dataset/energy"
MIRROR_VARIABLE = "TEGSTREAM_PAPER_URL"
CHECKSUMS = {
    "training.csv": "7f2d3cdae78adabd711368d371bb7ea4e3e98fb9c9a137bd47464296a1240d9a",
    "test_normal.csv": "e2eed66caa518053ea1a4ffb5c52b82fbb4e673ccd2b50d7256bd907b6a6fcaa",
    "test_anomalous.csv": "ebd929dbbdc25d4bfd2a6eabeadf4c87ac1be2c0441abee7fa9a6a50ee03b6bd",
}
_TIMEOUT_SECONDS = 20
_MAX_BYTES = 5_000_000  # the largest file has 260 kB


def local_files(folder: Path, notice: Callable[[str], None]) -> list[Path]:
    """Return the three files in `folder`, which may also be a clone of the authors' repository."""
    places = folder, folder / "energy", folder / "dataset" / "energy"
    folder = max(places, key=lambda place: sum((place / name).is_file() for name in CHECKSUMS))
    files = [folder / name for name in CHECKSUMS]
    if absent := [file.name for file in files if not file.is_file()]:
        raise DataError(
            f"{folder} lacks {', '.join(absent)}. Get the paper's files from {_source()}/, "
            "or leave out --data to download them."
        )
    for file in files:
        if not _is_genuine(file):
            notice(f"{file} is not the paper's file (its SHA-256 differs), so results may differ.")
    return files


def cached_files(notice: Callable[[str], None]) -> list[Path]:
    """Return the three files in the user's cache, first downloading any absent or damaged one."""
    folder = user_cache_path("tegstream") / "paper"
    files = [folder / name for name in CHECKSUMS]
    wanted = [file for file in files if not _is_genuine(file)]
    while wanted:
        file = wanted[0]
        notice(f"Downloading {file.name} to {folder}")
        try:
            content = _download(file.name)
        except (OSError, HTTPException, ValueError) as error:
            addresses = ", ".join(f"{_source()}/{file.name}" for file in wanted)
            raise DataError(
                f"Could not download {file.name}: {getattr(error, 'reason', error)}. Try again, "
                f"or get {addresses} another way. Put the files in {folder}, or put all three "
                "in a folder of your own and name it with --data."
            ) from None
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(wanted.pop(0)) as stream:
            stream.write(content)
    return files


def _source() -> str:
    return (os.environ.get(MIRROR_VARIABLE) or SOURCE).rstrip("/")


def _is_genuine(file: Path) -> bool:
    return file.is_file() and _has_checksum(file.name, file.read_bytes())


def _has_checksum(name: str, content: bytes) -> bool:
    # The authors' lines end in CRLF. A Git clone may change that, and no reading with it.
    return sha256(re.sub(rb"\r?\n", b"\r\n", content)).hexdigest() == CHECKSUMS[name]


def _download(name: str) -> bytes:
    with urlopen(f"{_source()}/{name}", timeout=_TIMEOUT_SECONDS) as response:
        content: bytes = response.read(_MAX_BYTES)
        promised = int(response.headers.get("Content-Length", 0))
    if len(content) < min(promised, _MAX_BYTES):
        raise DataError(f"the transfer broke off after {len(content):,} of {promised:,} bytes")
    if not _has_checksum(name, content):
        raise DataError("what arrived is not the paper's file (its SHA-256 differs)")
    return content
