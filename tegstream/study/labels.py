"""Measures how well a ranking of meters agrees with what inspections found.

The labels are a CSV file that says of each inspected meter whether it was irregular. The ranking is
of the meters that have an open case, by their evidence.
"""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tegstream.common.errors import DataError

_FINDINGS = dict.fromkeys(("1", "1.0", "true", "yes", "irregular"), True)
_FINDINGS |= dict.fromkeys(("0", "0.0", "false", "no", "regular"), False)
_FORM = "Give a CSV file with the header meter,irregular and a 1 or a 0 for each inspected meter."


class Score(NamedTuple):
    """How the open cases agree with the labels. Only inspected meters are counted and ranked."""

    meters: int
    irregular: int
    irregular_open: int
    regular_open: int
    precision: float | None  # the share of meters with an open case that are irregular
    recall: float | None  # the share of irregular meters that have an open case
    auc: float | None  # how often an irregular meter outranks a regular one; a tie counts half
    ranks: dict[str, int | None]  # of the irregular meters, from 1; None without an open case


def read_labels(path: str) -> dict[str, bool]:
    """Read whether each meter was found irregular. A row with an empty finding is passed over."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        lines = text.splitlines()
        delimiter = max(",;\t", key=lines[0].count) if lines else ","
        header, *rows = list(csv.reader(lines, delimiter=delimiter)) or [[]]
    except (UnicodeDecodeError, csv.Error):
        raise DataError(f"{path} is not CSV text in UTF-8. {_FORM}") from None
    names = [cell.strip().casefold() for cell in header]
    if "meter" not in names or "irregular" not in names:
        raise DataError(f"{path} lacks the column 'meter' or 'irregular'. {_FORM}")

    labels: dict[str, bool] = {}
    for number, row in enumerate(rows, 2):
        cells = dict(zip(names, map(str.strip, row), strict=False))
        if not cells.get("irregular"):
            continue
        meter, finding = cells.get("meter", ""), cells["irregular"]
        irregular = _FINDINGS.get(finding.casefold())
        if irregular is None:
            raise DataError(f"{path}, line {number}: {finding!r} is neither 1 nor 0. {_FORM}")
        if labels.setdefault(meter, irregular) != irregular:
            raise DataError(
                f"{path}, line {number}: meter {meter!r} is both regular and irregular. "
                "Keep the finding that holds at the end of its readings."
            )
    if not labels:
        raise DataError(f"{path} has no findings. {_FORM}")
    return labels


def score_ranking(evidence: Mapping[str, float], labels: Mapping[str, bool]) -> Score:
    """Score the meters that have an open case, given in ranked order with their evidence.

    >>> score = score_ranking({"a": 30, "b": 20}, {"a": False, "b": True, "c": False})
    >>> score.auc, score.ranks
    (0.5, {'b': 2})
    """
    ranked = [meter for meter in evidence if meter in labels]
    ranks: dict[str, int | None] = {
        meter: rank for rank, meter in enumerate(ranked, 1) if labels[meter]
    }
    found = len(ranks)
    ranks |= {meter: None for meter in labels if labels[meter] and meter not in evidence}

    irregular = np.array([evidence.get(meter, -np.inf) for meter in ranks])
    regular = np.sort([evidence.get(meter, -np.inf) for meter in labels if not labels[meter]])
    auc = None
    if len(irregular) and len(regular):
        beaten = regular.searchsorted(irregular, "left") + regular.searchsorted(irregular, "right")
        auc = float(beaten.mean()) / (2 * len(regular))
    return Score(
        meters=len(labels),
        irregular=len(ranks),
        irregular_open=found,
        regular_open=len(ranked) - found,
        precision=found / len(ranked) if ranked else None,
        recall=found / len(ranks) if ranks else None,
        auc=auc,
        ranks=ranks,
    )
