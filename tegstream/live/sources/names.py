"""What a file's name says: that it is rotated, temporary or our own, or whose readings it has."""

import os
import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from pathlib import Path, PurePath

from tegstream.formats.io.files import meter_name

_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst|lz4|lzo|lz|br|zip|Z)$")
_TEMPORARY = re.compile(
    r"^[.~#]|[~#]$|^te?mp([._-]|\w{8}(\.|$))|\.te?mp(\.|$)|^_(SUCCESS|started|committed)"
    r"|\.(part|partial|filepart|crdownload|download|uploading|inprogress|incomplete|_COPYING_"
    r"|swp|lock|md5|sha\d+|crc|sig|asc|done|ok)$",
    re.IGNORECASE,
)
_YEAR = r"(?:19|20)\d\d"
_DATE = (
    rf"(?:{_YEAR}[._-]?[01]\d[._-]?[0-3]\d|[0-3]\d[._-]?[0-3]\d[._-]?{_YEAR}"
    rf"|{_YEAR}[._-]\d\d?[._-]\d\d?|\d\d?[._-]\d\d?[._-]{_YEAR}|{_YEAR}[._-]W?\d\d)"
)
_DATED = re.compile(rf"(?<!\d){_DATE}([T ._-]?\d\d([:._-]?\d\d){{0,2}}Z?)?(?!\d)")
_NUMBERED_PART = re.compile(
    r"(?<![a-z])(day|week|month|hour|part|chunk|batch|drop|file|export|feed|data|readings)"
    r"[ ._-]?\d{1,6}(?!\d)",
    re.IGNORECASE,
)
_IDLE_WORDS = re.compile(
    r"(?<![a-z0-9])(v\d|meter|export|feed|data|reading|usage|consumption|daily|day|drop|late|fix"
    r"|backfill|corrected|correction|resend|resent)s?(?![a-z0-9])",
    re.IGNORECASE,
)
_ROTATION_NUMBER = re.compile(r"(?<=\.[a-z]{3})\.\d{1,4}(\.gz)?$")
_MARKS = "/ ._-"


def without_compression(name: str) -> str:
    return _COMPRESSED.sub("", name)


def is_temporary(name: str) -> bool:
    """Whether it is a name for an unfinished file, or for a checksum or marker beside one.

    >>> [is_temporary(name) for name in ("a.csv.part", ".a.csv.Xq3", "a.tmp.csv", "tempe.csv")]
    [True, True, True, False]
    """
    return bool(_TEMPORARY.search(name))


def is_rotated(name: str, feed: str) -> bool:
    """
    >>> names = "feed.csv.1", "feed.2.csv.gz", "feed-20240101.csv", "feed.csv.1.log", "feed-2.csv"
    >>> [is_rotated(name, "feed.csv") for name in names]
    [True, True, True, True, False]
    """
    return _rotation_mark(name, feed) is not None


def age_by_name(name: str, feed: str) -> int:
    """feed.csv.2 is older than feed.csv.1, but a later date is newer."""
    digits = re.sub(r"\D", "", _rotation_mark(name, feed) or "") or "0"
    return int(digits) if len(digits) > 5 else -int(digits)


def is_among(path: Path, ours: Iterable[Path]) -> bool:
    """Whether it is one of these files, a companion of SQLite's, or a rotated copy."""
    name = re.sub(r"-(wal|shm|journal|lock)$", "", path.name)
    return any(
        os.path.realpath(path.parent) == os.path.realpath(own.parent)
        for own in ours
        if own.name in (name, path.name) or is_rotated(name, own.name)
    )


def meter_of_file(path: PurePath, known: Collection[str | None]) -> str | None:
    """The meter of a file that has no column for it. None makes it part of the one feed.

    `path` is relative to the watched folder, and `known` are the meters that have a model.

    >>> [meter_of_file(PurePath(name), []) for name in ("a.csv", "a_2024-01-31.csv", "day2.csv")]
    ['a', 'a', None]
    """
    whole = (path.parent / meter_name(_ROTATION_NUMBER.sub("", path.name))).as_posix()
    rest, n_dates = _DATED.subn("", whole)
    rest, n_parts = _NUMBERED_PART.subn("", rest)
    if n_dates or n_parts:
        rest = rest.strip(_MARKS)
    bare = _IDLE_WORDS.sub("", rest).strip(_MARKS)
    for name in (whole, rest, bare):
        if found := known_level(name, known):
            return found
    if len(known) == 1 and None in known:
        return None
    if bare:
        return rest
    return whole if len(known) > 1 else None


def known_level(path: str, known: Collection[str | None]) -> str | None:
    """A path or topic if it names a known meter, or else the last of its levels that does.

    >>> known_level("tele/plug/SENSOR", ["plug", "pump"])
    'plug'
    """
    return next((name for name in [path, *reversed(path.split("/"))] if name in known), None)


def natural_order(name: str) -> list[tuple[str, int]]:
    """
    >>> sorted(["day10", "day9"], key=natural_order)
    ['day9', 'day10']
    """
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", name)]


def _rotation_mark(name: str, feed: str) -> str | None:
    """The number or date that rotation put into the feed's name."""
    match = _rotation_pattern(feed).fullmatch(without_compression(name))
    if not match or (is_temporary(name) and not is_temporary(feed)):
        return None
    return next(filter(None, match.groups()))


@lru_cache
def _rotation_pattern(feed: str) -> re.Pattern[str]:
    added_extension = r"(?:\.[A-Za-z]\w*)?"
    at_the_end = r"([._-]\d[\d._:T-]*|[._-]old|\d{6}[\d._:T-]*)"
    # Before the extension, feed-2.csv could be another meter's: only a dot or a date counts.
    inside = rf"(\.\d{{1,4}}|[._-]?(?:{_DATE}|{_YEAR}[01]\d\b|1\d{{9}}\b)[\d._:T-]*)"
    forms = [re.escape(feed) + at_the_end]
    for dot in re.finditer(r"(?<=.)\.", feed):
        forms.append(re.escape(feed[: dot.start()]) + inside + re.escape(feed[dot.start() :]))
    return re.compile(f"(?:{'|'.join(forms)}){added_extension}")
