"""The filter that would leave one row for each patient."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key, tidy
from semitrial.errors import joined, listing
from semitrial.readers.table import Sheet
from semitrial.trial import adam
from semitrial.trial.rows.coded import Coded, crossed
from semitrial.values.factors import MISSING

_MOST_STEPS = 5
_MOST_COLUMNS = 200
_COVERED = 0.5  # a visit is one that this share of the patients came to


@dataclass(frozen=True)
class Step:
    position: int
    column: Coded
    code: int  # the value to keep


@dataclass(frozen=True)
class Narrowing:
    steps: list[Step]
    is_complete: bool


def narrow(patients: Ints, columns: Mapping[int, Coded]) -> Narrowing:
    """Choose columns such as the visit, and a value of each, until no patient is repeated."""
    rows, steps = patients != MISSING, list[Step]()
    # The command line could not name a column with "=" in it.
    usable = {i: each for i, each in columns.items() if each.name and "=" not in each.name}
    usable = dict(sorted(usable.items(), key=lambda item: item[1].count)[:_MOST_COLUMNS])
    while _repeats(patients[rows]) and len(steps) < _MOST_STEPS:
        ranked = [found for item in usable.items() if (found := _rank(patients, rows, *item))]
        if not ranked:
            break
        steps.append(step := max(ranked, key=lambda found: found[0])[1])
        rows = rows & (step.column.codes == step.code)
    return Narrowing(steps, not _repeats(patients[rows]))


def _repeats(patients: Ints) -> int:
    return len(patients) - int(np.count_nonzero(np.bincount(patients)))


def _rank(
    patients: Ints, rows: Bools, position: int, column: Coded
) -> tuple[tuple[float, ...], Step] | None:
    patients, codes = patients[rows], column.codes[rows] + 1
    count = len(patients) - _repeats(patients)
    if np.bincount(codes).max() < _COVERED * count:
        return None
    cells = np.unique(crossed(patients, codes), return_index=True)[1]
    covered = np.bincount(codes[cells])  # patients with each value
    told_apart = (len(cells) - count) / _repeats(patients)
    name = column.name.upper()
    known = len(adam.ROW_KEYS) - adam.ROW_KEYS.index(name) if name in adam.ROW_KEYS else 0
    if covered.max() < _COVERED * count or not told_apart:
        return None
    # What changes within only some patients is a result, and no design of the file.
    if not known and told_apart < 0.9 and (len(cells) < 1.8 * count or covered.max() < 0.9 * count):
        return None
    # The last visit that most came to; of a flag, the commoner value.
    usual = np.flatnonzero(covered >= max(0.6 * covered.max(), _COVERED * count))
    code = usual[-1] if covered[0] == 0 and name != "DTYPE" else covered.argmax()
    rank = known, told_apart, covered.max(), -column.count, column.numbers is None, -position
    return rank, Step(position, column, int(code) - 1)


def advice(table: Sheet, narrowing: Narrowing, filtered: Sequence[str]) -> str:
    """`filtered` are the columns that already have a filter."""
    if not narrowing.steps:
        return "No column picks out one row for each, so remove the extra rows from the file."
    chosen, described = {}, []
    for step in narrowing.steps:
        column, labels = step.column, table.value_labels.get(step.position, {})
        is_distinct = len(set(map(label_key, labels.values()))) == len(labels)
        values = [tidy(labels.get(v, v) if is_distinct else v) for v in column.values]
        chosen[column.name] = "" if step.code == MISSING else values[step.code]
        described.append(f"{column.name!r} ({listing(values, 8)})")
    # JSON is also YAML and Python. The command line makes options of it.
    example = json.dumps(chosen, ensure_ascii=False).replace("`", "\\u0060")
    again = [name for name in chosen if label_key(name) in map(label_key, filtered)]
    return (
        f"Their rows differ in {joined(described)}. Choose the rows to analyse: for example, give "
        f"`where: {example}`"
        + (f" in place of the present filter on {listing(again)}" if again else "")
        + (" as a further filter" if filtered and not again else "")
        + (
            " and run again."
            if narrowing.is_complete
            else " and remove the repeats that are then left."
        )
    )
