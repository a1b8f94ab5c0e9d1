"""Compare published numbers with recomputed ones, allowing for another machine's last digits."""

import csv
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# A share of the number, or of its standard error if that is larger. The outcome model is fitted by
# iteration, so two machines agree on it to fewer digits than they do on one estimate.
TOLERANCE = 1e-6
_ROUNDING = 1e-12  # what is left of a measure that is exactly 0 on paper
_NAMING = ("study", "scenario", "arm", "estimator", "measure", "imbalance")
_WORDING = ("note", "of")


@dataclass
class Agreement:
    compared: int = 0
    differences: list[str] = field(default_factory=list)


def compare_table(then: Path, now: Path, agreement: Agreement) -> None:
    """Every published cell must be there again. A later version may add rows and columns."""
    published, recomputed = _rows(then), _rows(now)
    naming = [column for column in _NAMING if published and column in published[0]]
    found = _by_name(recomputed, naming)
    for key, row in _by_name(published, naming).items():
        place = ", ".join([f"{then.parent.name}/{then.name}", *filter(None, key[0])])
        if key not in found:
            agreement.differences.append(f"{place} is no longer there")
            continue
        for column in (c for c in row if c not in (*naming, *_WORDING)):
            old, new = row[column], found[key].get(column, "")
            error = _number(row.get("mcse" if column == "value" else f"{column}_mcse", ""))
            agreement.compared += not math.isnan(_number(old))
            if old != new and not _is_close(_number(old), _number(new), error):
                errors = abs(_number(old) - _number(new)) / error if error > 0 else math.nan
                size = "" if math.isnan(errors) else f", {errors:.2g} Monte Carlo errors away"
                agreement.differences.append(f"{place}: {column} was {old!r} and is {new!r}{size}")


def compare_estimates(then: Path, now: Path, replicates: int | None, agreement: Agreement) -> None:
    """A failure has no numbers, and must be one again. Its message is not compared."""
    first = [("replicate", "<", replicates)] if replicates else None
    published, recomputed = (pd.read_parquet(path, filters=first) for path in (then, now))
    naming = [column for column in (*_NAMING, "replicate") if column in published]
    old = published.set_index(naming)
    new = recomputed.set_index(naming).reindex(old.index)
    for column in ("estimate", "se"):
        was, is_now = old[column].to_numpy(), new[column].to_numpy()
        agrees = _is_close(was, is_now, old["se"].to_numpy()) | (np.isnan(was) & np.isnan(is_now))
        agreement.compared += int((~np.isnan(was)).sum())
        for row in np.flatnonzero(~agrees):
            *names, replicate = old.index[row]
            place = ", ".join([f"{then.parent.name}/{then.name}", *names, f"replicate {replicate}"])
            agreement.differences.append(f"{place}: {column} was {was[row]} and is {is_now[row]}")


def _is_close(old: Any, new: Any, error: Any) -> Any:
    return np.abs(old - new) <= TOLERANCE * np.fmax(np.abs(old), error) + _ROUNDING


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, restval=""))


def _by_name(
    rows: Sequence[dict[str, str]], naming: Sequence[str]
) -> dict[tuple[tuple[str, ...], int], dict[str, str]]:
    """Rows of one name, as sample_size.csv has for each effect, are told apart by their order."""
    seen, named = Counter[tuple[str, ...]](), {}
    for row in rows:
        name = tuple(row.get(column, "") for column in naming)
        seen[name] += 1
        named[name, seen[name]] = row
    return named
