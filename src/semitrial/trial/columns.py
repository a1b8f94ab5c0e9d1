"""A table read by a user's settings, with an account of the rows that are left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Array, Bools, Floats
from semitrial.base.labels import loose_key, tidy
from semitrial.errors import InputError, listing
from semitrial.outcomes.survival.times import timed
from semitrial.spec.trial import TrialSpec
from semitrial.trial import status
from semitrial.trial.rows.selection import Part, Selection, identifier_keys
from semitrial.values.factors import MISSING, Factor, read_factor
from semitrial.values.missing import MISSING_LEVEL, Missing
from semitrial.values.numbers import NumberReader, is_number
from semitrial.values.rounding import two_valued


class Column(NamedTuple):
    part: Part
    position: int

    def fault(self, row: int, problem: str) -> InputError:
        table = self.part.table
        return table.fault(self.position, row, table.cells(self.position)[row], problem)


class ColumnReader:
    def __init__(self, selection: Selection, spec: TrialSpec):
        self.spec, self.notes = spec, selection.parts[0].whole.notes
        self.column = {}
        for name in (*spec.analysed, *spec.id, *spec.merge):
            part = selection.part_with(name, is_outcome=name in spec.outcomes)
            self.column[name] = Column(part, part.whole.find(name))
        self._check_roles()
        self.missing = Missing(spec.missing_codes, spec.not_missing)
        self.missing_arm = Missing(spec.missing_codes, [*spec.not_missing, *spec.treatment.labels])
        numeric = [self.column[name] for name in (spec.outcome, *spec.continuous)]
        # Each file has its own decimal mark, which the rows that are filtered out also show.
        self.readers = {
            part: NumberReader(
                part.whole, [i for own, i in numeric if own is part], self.missing, spec.decimal
            )
            for part in selection.parts
        }
        if selection.design:
            records = selection.parts[0]
            fixed = {self.column[name] for name in (spec.treatment.column, *spec.strata)}
            for name, column in self.column.items():
                if column in fixed and column.part is records:
                    self.column[name] = Column(selection.design, column.position)
            self.readers[selection.design] = self.readers[records]
        self.kept = np.ones(selection.size, dtype=bool)
        self.left_out: dict[str, Bools] = {}  # the rows, by reason

    def _check_roles(self) -> None:
        spec, roles = self.spec, dict[Column, str]()
        for role, names in (
            ("the outcome", [spec.outcome]),
            ("the status", spec.outcomes[1:]),
            ("the treatment", [spec.treatment.column]),
            ("a stratification variable", spec.strata),
            ("continuous", spec.continuous),
            ("categorical", spec.categorical),
        ):
            for name in names:
                earlier = roles.get(self.column[name])
                if earlier and (earlier == role or earlier != "a stratification variable"):
                    raise InputError(f"Column {name!r} is given twice: as {earlier} and as {role}.")
                roles[self.column[name]] = role
        mergeable = {self.column[name] for name in (*spec.strata, *spec.categorical)}
        for name in spec.merge:
            if self.column[name] not in mergeable:
                raise InputError(f"`merge` is for strata and categories, and {name!r} is neither.")

    def leave_out(self, rows: Bools, reason: str, factor: Factor | None = None) -> None:
        if (new := rows & self.kept).any():
            self.left_out[reason] = self.left_out.get(reason, False) | new
            self.kept &= ~rows
            self._note_spellings(factor)

    def check_other_arms(self, arm: Factor, compared: Sequence[int]) -> None:
        """Name the other arms, and refuse one that is a misspelling of an arm under comparison."""
        meant = {loose_key(arm.levels[code]): arm.levels[code] for code in compared}
        others = {code: label for code, label in enumerate(arm.levels) if code not in compared}
        for code, label in others.items():
            if similar := meant.get(loose_key(label)):
                problem = f"is nearly the arm {similar!r}. Correct it, or give it a distinct name."
                part, column = self.column[self.spec.treatment.column]
                raise part.table.fault(column, int(np.argmax(arm.codes == code)), label, problem)
        if others:
            self.notes.append(
                f"In {arm.name!r}, rows with {listing(others.values())} are in another arm."
            )

    def check_identified(self) -> None:
        """A row without an identifier could be any patient again."""
        for name in self.spec.id:
            part, column = self.column[name]
            blank = self.kept & [not key for key in identifier_keys(part.table, column)]
            if blank.any():
                problem = "is missing, and this is the `id`. Fill it in, or remove the row."
                raise self.column[name].fault(int(blank.argmax()), problem)

    def _note_spellings(self, factor: Factor | None) -> None:
        if factor and factor.missing_spellings:
            self.notes.append(
                f"In {factor.name!r}, {listing(factor.missing_spellings)} was read as missing. If "
                "it is a real label, list it in `not_missing`."
            )

    def factor(self, name: str) -> Factor:
        column = self.column[name]
        missing = self.missing_arm if name == self.spec.treatment.column else self.missing
        factor = read_factor(column.part.table, column.position, missing)
        for levels in factor.namesakes.values():
            self.notes.append(
                f"In {factor.name!r}, codes with one label were kept apart: {listing(levels)}. "
                "If they are the same, `merge` them or recode them."
            )
        if factor.rounded:
            self.notes.append(
                f"In {factor.name!r}, values that differ from {listing(factor.rounded)} only by "
                "rounding were read as one."
            )
        if factor.respelt:
            self.notes.append(
                f"In {factor.name!r}, spellings of {listing(factor.respelt)} that differ in letter "
                "case were read as one."
            )
        groups = [
            g for key, gs in self.spec.merge.items() if self.column[key] == column for g in gs
        ]
        for group in groups:
            self.notes.append(f"In {factor.name!r}, levels {listing(group)} were merged.")
        factor = factor.merged(groups)
        if alike := factor.look_alikes:
            self.notes.append(
                f"In {factor.name!r}, {listing(alike)} look alike, but were read as different "
                "labels. Correct the file if they are the same."
            )
        return factor

    def numbers(self, name: str) -> Floats:
        (part, column), values = self.column[name], np.full(len(self.kept), np.nan)
        values[self.kept] = self.readers[part].read(column, part.rows[self.kept])
        labels = part.whole.value_labels.get(column, {})
        if coded := [f"{tidy(code)} = {text}" for code, text in labels.items() if code in values]:
            self.notes.append(
                f"In {name!r}, labelled codes were used as numbers: {listing(coded)}."
            )
        return values

    def outcome(self) -> tuple[Array, Bools]:
        """Each row's, and whether it is missing."""
        if self.spec.status:
            return self._times(self.spec.status, str(self.spec.event))
        values = self._measured()
        self._note_censoring()
        return values, np.isnan(values)

    def _times(self, name: str, event: str) -> tuple[Array, Bools]:
        time, factor = self.numbers(self.spec.outcome), self.factor(name)
        if (is_negative := time < 0).any():
            problem = "is a negative time. Correct it, or list it in `missing_codes`."
            raise self.column[self.spec.outcome].fault(int(is_negative.argmax()), problem)
        seen = [code for code in np.unique(factor.codes[self.kept]).tolist() if code != MISSING]
        if len(seen) > status.MOST_VALUES:
            raise InputError(
                f"The `status` {name!r} has {len(seen):,} values. It must tell an event from a "
                "censored time, and the times go in `outcome`."
            )
        code = factor.code(event)
        others = [factor.levels[other] for other in seen if other != code]
        for label in (each for each in others if loose_key(each) == loose_key(factor.levels[code])):
            part, column = self.column[name]
            row = int(np.argmax(factor.codes == factor.levels.index(label)))
            problem = f"is nearly the event {factor.levels[code]!r}, and would count as censored."
            raise part.table.fault(column, row, label, f"{problem} Correct it.")
        if others:
            self.notes.append(
                f"In {factor.name!r}, {factor.levels[code]!r} is the event, and "
                f"{listing(others)} {'are' if others[1:] else 'is'} censored."
                + " If one is a competing event, the curves are those of a world without it."
                * bool(others[1:])
                + " By its name, this column may mark the censored: check `event`."
                * ("censor" in loose_key(name) and loose_key(event) in ("1", "yes", "true", "y"))
            )
        if factor.name.upper() == status.CENSORED and factor.levels[code] != "0" and "0" in others:
            raise InputError(
                f"In ADaM's {factor.name}, 0 is the event and {factor.levels[code]} is censored. "
                "Set `event` to 0; or, if this column is coded otherwise, rename it."
            )
        self._note_spellings(factor)
        is_missing, is_event = np.isnan(time) | (factor.codes == MISSING), factor.codes == code
        self._check_censored(factor, is_event, is_missing, np.isnan(time))
        return timed(time + 0.0, is_event), is_missing

    def _check_censored(
        self, factor: Factor, is_event: Bools, is_missing: Bools, lacks_time: Bools
    ) -> None:
        """Leaving out those who had no event would compare only those who had one."""
        others = self.kept & ~is_event
        half_filled = others & (lacks_time != (factor.codes == MISSING))
        if half_filled.any() and is_missing[others].all():
            raise InputError(
                f"Every patient without the event lacks a value in {self.spec.outcome!r} or in "
                f"{factor.name!r}, so only those with one would be compared. A censored patient "
                "needs the time at which they were last seen, and a status."
            )

    def _note_censoring(self) -> None:
        part, column = self.column[self.spec.outcome]
        if self.spec.event is None and status.is_time(part.table, column):
            used = {*map(loose_key, self.spec.columns)}
            found = [k for k in status.status_columns(part.table) if loose_key(k) not in used]
            self.notes += [
                f"{self.spec.outcome!r} was used as a plain measurement. If it is a time to an "
                f"event, and {name!r} tells which times are censored, that is wrong: set `status` "
                "and `event`."
                for name in found[:1]
            ]

    def _measured(self) -> Floats:
        name, event = self.spec.outcome, self.spec.event
        if event is None:
            try:
                values = two_valued(self.numbers(name))
            except InputError as error:
                levels = self.factor(name).among(self.kept).levels
                levels = [level for level in levels if level != MISSING_LEVEL]
                if len(levels) == 2 and not any(map(is_number, levels)):
                    raise InputError(
                        f"The outcome {name!r} has the labels {listing(levels)}. Name the one that "
                        "counts as an event with the `event` option."
                    ) from error
                raise
            distinct = np.unique(values[~np.isnan(values)]).tolist()
            if len(distinct) == 2 and distinct != [0, 1]:
                self.notes.append(
                    f"The outcome {name!r} is always {distinct[0]:g} or {distinct[1]:g}, and was "
                    "used as a number. For a risk difference, name the event with `event`."
                )
            return values
        factor = self.factor(name)
        seen = [factor.levels[code] for code in np.unique(factor.codes[self.kept]) if code >= 0]
        if len(seen) > 2:
            raise InputError(
                f"`event` needs an outcome of two values; {name!r} has {listing(seen)}."
            )
        return np.where(factor.codes == MISSING, np.nan, factor.codes == factor.code(event))

    def covariates(self) -> tuple[dict[str, Floats], list[Factor]]:
        spec = self.spec
        limits.at_most(len(spec.continuous), limits.TERMS, "continuous covariates")
        continuous = {name: self.numbers(name) for name in spec.continuous}
        categorical = {name: self.factor(name) for name in spec.categorical}
        for name in (*continuous, *categorical):
            factor = categorical.get(name)
            absent = self.kept & (factor.codes == MISSING if factor else np.isnan(continuous[name]))
            if not absent.any():
                continue
            self._note_spellings(factor)
            if spec.missing == "drop":
                self.leave_out(absent, "with a missing covariate")
            elif spec.missing == "error":
                problem = "is missing. Fill it in, or set `missing` to impute or drop."
                raise self.column[name].fault(int(absent.argmax()), problem)
        headers = (
            part.whole.headers[column] for part, column in (self.column[n] for n in continuous)
        )
        return dict(zip(headers, continuous.values(), strict=True)), list(categorical.values())
