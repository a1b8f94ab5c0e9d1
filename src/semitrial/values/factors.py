"""Columns of labels: arms, strata and categories."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key, label_order, loose_key, tidy
from semitrial.errors import InputError, listing, suggestion
from semitrial.readers.table import Cell, Sheet
from semitrial.values.missing import MISSING_LEVEL, Missing
from semitrial.values.rounding import plain_numbers

MISSING = -1


@dataclass(frozen=True)
class Factor:
    name: str
    codes: Ints  # positions in `levels`, or MISSING
    levels: list[str]
    # The level that each `label_key` names. A Stata or SPSS code names its level too.
    names: Mapping[str, str]
    respelt: Sequence[str] = ()  # levels that the file spells in several letter cases
    missing_spellings: Sequence[str] = ()
    parts: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each merged level's members
    rounded: Sequence[str] = ()  # levels that the file holds with several rounding errors
    namesakes: Mapping[str, Sequence[str]] = field(default_factory=dict)  # levels by a shared label

    def code(self, label: str) -> int:
        level = self.names.get(label_key(label))
        if level is None and (several := self.namesakes.get(label_key(label))):
            raise InputError(
                f"In column {self.name!r}, several codes have the label {label!r}: "
                f"{listing(several)}. Name each that you mean by its code."
            )
        if level not in self.levels:
            raise InputError(
                f"Column {self.name!r} has no value {label!r}. {suggestion(label, self.levels)}"
            )
        return self.levels.index(level)

    def present(self, rows: Bools | Ints) -> list[str]:
        """The levels that these rows hold."""
        return [self.levels[code] for code in np.unique(self.codes[rows]) if code != MISSING]

    def is_in(self, levels: Iterable[str]) -> Bools:
        return np.isin(self.codes, [self.levels.index(level) for level in levels])

    def number(self, level: str) -> float:
        """What the file stores for a level, whatever its value label; NaN if that is text."""
        keys = [key for key, name in self.names.items() if name == level]
        return next((order[1] for order in map(label_order, keys) if not order[0]), np.nan)

    @property
    def look_alikes(self) -> list[str]:
        """Levels such as `01` and `1`, or `Site A` and `site_a`, which may be meant as one."""
        alike = defaultdict(list)
        for code in np.unique(self.codes[self.codes != MISSING]).tolist():
            alike[loose_key(self.levels[code])].append(self.levels[code])
        return [level for levels in alike.values() if len(levels) > 1 for level in levels]

    def merged(self, groups: Sequence[Sequence[str]]) -> "Factor":
        """Each group of levels as one level, named after its members."""
        target, levels = np.arange(len(self.levels)), list(self.levels)
        taken: set[int] = set()
        parts = {}
        for group in groups:
            members = sorted({self.code(label) for label in group})
            if len(members) < 2 or taken.intersection(members):
                raise InputError(
                    f"To merge levels of {self.name!r}, give groups of two or more, with no level "
                    f"in two groups; not {listing(group)}."
                )
            taken.update(members)
            target[members] = members[0]
            labels = [self.levels[member] for member in members]
            levels[members[0]] = "+".join(labels)
            parts[levels[members[0]]] = labels
        codes = np.append(target, MISSING)[self.codes]
        return replace(self, codes=codes, levels=levels, parts=parts)

    def among(self, rows: Bools | Ints) -> "Factor":
        """These rows, with only the levels that they hold. Missing becomes the last level."""
        labels = [*self.levels, MISSING_LEVEL]
        present, codes = np.unique(self.codes[rows] % len(labels), return_inverse=True)
        return replace(self, codes=codes, levels=[labels[code] for code in present])


def stacked(factors: Sequence[Factor]) -> Factor:
    """Columns of one variable as one long column, which has the last one's name and spellings."""
    spellings = {label_key(level): level for factor in factors for level in factor.levels}
    keys = sorted(spellings, key=label_order)
    place = {key: index for index, key in enumerate(keys)}
    codes = [
        np.array([*(place[label_key(level)] for level in factor.levels), MISSING])[factor.codes]
        for factor in factors
    ]
    names = {key: spellings[label_key(v)] for factor in factors for key, v in factor.names.items()}
    levels = [spellings[key] for key in keys]
    return replace(factors[-1], codes=np.concatenate(codes), levels=levels, names=names)


def read_factor(table: Sheet, column: int, missing: Missing) -> Factor:
    """Levels are sorted, so that neither row order nor spelling changes which comes first."""
    cells, value_labels = table.cells(column), table.value_labels.get(column, {})
    counts = Counter(cells)
    plain = plain_numbers(counts, table.widths.get(column, 8))
    labels: dict[Cell, Cell] = {}
    absent = set()
    for cell in counts:
        value = plain.get(cell, cell)
        label = value_labels.get(cell, value_labels.get(value, value))
        if any(map(missing.label, {label, value, cell})):
            absent.add(tidy(label))
        else:
            labels[cell] = label
    namesakes = _tell_apart(labels, plain) if value_labels else {}
    keys = {cell: label_key(label) for cell, label in labels.items()}
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for cell, label in labels.items():
        spellings[keys[cell]][tidy(label)] += counts[cell]
    names = {key: spellings[key].most_common(1)[0][0] for key in sorted(spellings, key=label_order)}
    position = {key: index for index, key in enumerate(names)}
    code = {cell: position[key] for cell, key in keys.items()}
    forms, inexact = Counter(keys.values()), {keys[cell] for cell in plain if cell in keys}
    return Factor(
        name=table.headers[column],
        codes=np.array([code.get(cell, MISSING) for cell in cells]),
        levels=list(names.values()),
        names={
            label_key(form): names[key]
            for cell, key in keys.items()
            for form in {cell, plain.get(cell, cell)}
        }
        | names,
        respelt=[names[key] for key in names if len(spellings[key]) > 1],
        missing_spellings=sorted(absent - {""}),
        rounded=[names[key] for key in names if key in inexact and forms[key] > 1],
        namesakes=namesakes,
    )


def _tell_apart(labels: dict[Cell, Cell], plain: Mapping[Cell, float]) -> dict[str, list[str]]:
    """Add its code to each label that several codes have. Returns the new labels, by the old."""
    sharing = defaultdict(list)
    for cell, label in labels.items():
        sharing[label_key(label)].append(cell)
    namesakes = {}
    for key, cells in sharing.items():
        if len({label_key(plain.get(cell, cell)) for cell in cells}) > 1:
            labels |= {c: f"{tidy(labels[c])} ({tidy(plain.get(c, c))})" for c in cells}
            namesakes[key] = sorted({str(labels[cell]) for cell in cells})
    return namesakes
