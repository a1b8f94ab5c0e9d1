"""Columns of labels: arms, strata and categories."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key, label_order, loose_key, tidy
from semitrial.errors import InputError, listing, suggestion
from semitrial.trial.missing import MISSING_LEVEL, Missing
from semitrial.trial.table import Table

MISSING = -1


@dataclass(frozen=True)
class Factor:
    name: str
    codes: Ints  # positions in `levels`, or MISSING
    levels: list[str]
    # Every key that names a level: its label's, and a Stata or SPSS code's.
    names: Mapping[str, str]
    respelt: Sequence[str] = ()  # levels that the file spells in several letter cases
    missing_spellings: Sequence[str] = ()
    parts: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of each merged level

    def code(self, label: str) -> int:
        level = self.names.get(label_key(label))
        if level not in self.levels:
            raise InputError(
                f"Column {self.name!r} has no value {label!r}. {suggestion(label, self.levels)}"
            )
        return self.levels.index(level)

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


def read_factor(table: Table, column: int, missing: Missing) -> Factor:
    """Levels are sorted, so that neither row order nor spelling changes which comes first."""
    cells, value_labels = table.cells(column), table.value_labels.get(column, {})
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    keys, absent = {}, set()
    for cell, count in Counter(cells).items():
        label = value_labels.get(cell, cell)
        if missing.label(label) or missing.label(cell):
            absent.add(tidy(label))
        else:
            keys[cell] = label_key(label)
            spellings[keys[cell]][tidy(label)] += count
    names = {key: spellings[key].most_common(1)[0][0] for key in sorted(spellings, key=label_order)}
    position = {key: index for index, key in enumerate(names)}
    code = {cell: position[key] for cell, key in keys.items()}
    return Factor(
        name=table.headers[column],
        codes=np.array([code.get(cell, MISSING) for cell in cells]),
        levels=list(names.values()),
        names={label_key(cell): names[key] for cell, key in keys.items()} | names,
        respelt=[names[key] for key in names if len(spellings[key]) > 1],
        missing_spellings=sorted(absent - {""}),
    )
