"""The outcome at each visit, from a long file or a wide one, with NaN where it is missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats, Ints
from semitrial.errors import InputError
from semitrial.outcomes import BINARY, kind_of
from semitrial.outcomes.kind import OutcomeKind
from semitrial.outcomes.visits import Visits
from semitrial.outcomes.visits.model import by_visit
from semitrial.trial.columns import ColumnReader
from semitrial.trial.copies import check_not_outcome, outcome_copies
from semitrial.trial.rows import schedule
from semitrial.trial.rows.selection import VisitRows
from semitrial.values.factors import Factor
from semitrial.words import Note, message, warning

_RARE = 0.2  # of the target's patients; a visit with fewer may not have been planned


@dataclass(frozen=True)
class VisitOutcomes:
    names: Sequence[str]
    values: Floats  # (patients, visits), the target last

    @classmethod
    def read(
        cls, reader: ColumnReader, kind: OutcomeKind, long: VisitRows | None
    ) -> "VisitOutcomes":
        """All visits are read as one column, so that they share their labels and their checks."""
        spec = reader.spec
        names = long.names if long else [*spec.earlier, spec.outcome]
        Visits(kind, names)  # It refuses a kind that has no visits.
        baselines = [*filter(schedule.is_baseline, spec.earlier)]
        if baselines and not schedule.is_baseline(spec.outcome):
            reader.notes.append(warning("schedule.maybe_baseline", visits=baselines))
        if spec.earlier and schedule.in_order(names) not in (None, names):
            reader.notes.append(warning("schedule.out_of_order", columns=names))
        values = kind.read(reader.at_visits(long.rows) if long else reader)[0]
        return cls(names, values.reshape(len(names), -1).T)

    def among(
        self, kept: Bools, arm: Ints, arms: Sequence[str], notes: list[Note], is_resampled: bool
    ) -> "VisitOutcomes":
        """For the patients of the analysis, at the visits that tell them apart.

        A resampled trial keeps every visit, as it did in its study.
        """
        values, target = self.values[kept], self.names[-1]
        seen = ~np.isnan(values)
        for label, count in zip(arms, np.bincount(arm, seen[:, -1]), strict=True):
            if count < 2:
                raise InputError(
                    f"{'Only one' if count else 'No'} patient in arm {label!r} has an outcome at "
                    f"{target!r}, and each arm needs two."
                )
        used = []
        for visit, name in enumerate(self.names):
            distinct = np.unique(values[seen[:, visit], visit])
            if len(distinct) > 1 or (is_resampled and name != target):
                used.append(visit)
            elif name == target:
                raise InputError(f"The outcome at {target!r} is the same for every patient.")
            elif len(distinct):
                notes.append(message("schedule.constant", visit=name, value=float(distinct[0])))
            else:
                notes.append(message("schedule.empty", visit=name))
        names, counts = [self.names[visit] for visit in used], seen.sum(axis=0)
        if rare := [self.names[visit] for visit in used if counts[visit] < _RARE * counts[-1]]:
            notes.append(warning("schedule.rare", visits=rare))
        if self.names[1:]:
            notes.append(message("schedule.used", visits=names))
        chosen = VisitOutcomes(names, values[:, used])
        if kind_of(values[seen[:, -1], -1]) is BINARY and chosen.kind.target is not BINARY:
            notes.append(warning("schedule.not_binary", visit=target))
        return chosen

    @property
    def kind(self) -> Visits:
        return Visits(kind_of(self.values[~np.isnan(self.values)]), self.names)

    @property
    def outcome(self) -> Array:
        return by_visit(self.values)

    def check_not_copied(self, continuous: Mapping[str, Floats], factors: Sequence[Factor]) -> None:
        check_not_outcome(self.values[:, -1], continuous, factors)
        for name, values in zip(self.names[:-1], self.values.T, strict=False):
            for copy in outcome_copies(values, continuous, factors):
                raise InputError(
                    f"Column {copy!r} is a copy of the outcome at {name!r}. If that is before "
                    "randomization, it is not a visit: name only the later ones in `visits` or "
                    f"`earlier`. Otherwise {copy!r} is not a baseline covariate, so leave it out."
                )
