"""A table read by a user's settings, with an account of the rows that are left out."""

from collections.abc import Sequence

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Bools, Floats
from semitrial.base.labels import loose_key, tidy
from semitrial.errors import InputError, listing
from semitrial.trial.factors import MISSING, Factor, read_factor
from semitrial.trial.missing import MISSING_LEVEL, Missing
from semitrial.trial.numbers import NumberReader, is_number
from semitrial.trial.spec import TrialSpec
from semitrial.trial.table import Table


class Source:
    def __init__(self, table: Table, spec: TrialSpec):
        self.table, self.spec = table, spec
        self.position = {name: table.find(name) for name in (*spec.columns, *spec.merge)}
        self._check_roles()
        self.missing = Missing(spec.missing_codes, spec.not_missing)
        self.missing_arm = Missing(spec.missing_codes, [*spec.not_missing, *spec.treatment.labels])
        numeric = [self.position[name] for name in (spec.outcome, *spec.continuous)]
        self.reader = NumberReader(table, numeric, self.missing, spec.decimal)
        self.kept = np.ones(len(table.lines), dtype=bool)
        self.left_out: dict[str, Bools] = {}  # the rows, by reason

    def _check_roles(self) -> None:
        spec, roles = self.spec, dict[int, str]()
        for role, names in (
            ("the outcome", [spec.outcome]),
            ("the treatment", [spec.treatment.column]),
            ("a stratification variable", spec.strata),
            ("continuous", spec.continuous),
            ("categorical", spec.categorical),
        ):
            for name in names:
                earlier = roles.get(self.position[name])
                if earlier and (earlier == role or earlier != "a stratification variable"):
                    raise InputError(f"Column {name!r} is given twice: as {earlier} and as {role}.")
                roles[self.position[name]] = role
        mergeable = {self.position[name] for name in (*spec.strata, *spec.categorical)}
        for name in spec.merge:
            if self.position[name] not in mergeable:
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
                column, row = (
                    self.position[self.spec.treatment.column],
                    np.argmax(arm.codes == code),
                )
                problem = f"is nearly the arm {similar!r}. Correct it, or give it a distinct name."
                raise self.table.fault(column, int(row), label, problem)
        if others:
            self.table.notes.append(
                f"In {arm.name!r}, rows with {listing(others.values())} are in another arm."
            )

    def _note_spellings(self, factor: Factor | None) -> None:
        if factor and factor.missing_spellings:
            self.table.notes.append(
                f"In {factor.name!r}, {listing(factor.missing_spellings)} was read as missing. If "
                "it is a real label, list it in `not_missing`."
            )

    def factor(self, name: str) -> Factor:
        column = self.position[name]
        missing = self.missing_arm if name == self.spec.treatment.column else self.missing
        factor = read_factor(self.table, column, missing)
        if factor.respelt:
            self.table.notes.append(
                f"In {factor.name!r}, spellings of {listing(factor.respelt)} that differ in letter "
                "case were read as one."
            )
        groups = [
            g for key, gs in self.spec.merge.items() if self.position[key] == column for g in gs
        ]
        for group in groups:
            self.table.notes.append(f"In {factor.name!r}, levels {listing(group)} were merged.")
        factor = factor.merged(groups)
        if alike := factor.look_alikes:
            self.table.notes.append(
                f"In {factor.name!r}, {listing(alike)} look alike, but were read as different "
                "labels. Correct the file if they are the same."
            )
        return factor

    def numbers(self, name: str) -> Floats:
        column, values = self.position[name], np.full(len(self.kept), np.nan)
        values[self.kept] = self.reader.read(column, np.flatnonzero(self.kept))
        labels = self.table.value_labels.get(column, {})
        if coded := [f"{tidy(code)} = {text}" for code, text in labels.items() if code in values]:
            self.table.notes.append(
                f"In {name!r}, labelled codes were used as numbers: {listing(coded)}."
            )
        return values

    def outcome(self) -> Floats:
        name, event = self.spec.outcome, self.spec.event
        if event is None:
            try:
                values = self.numbers(name)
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
                self.table.notes.append(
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
        spec, headers = self.spec, self.table.headers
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
                column, row = self.position[name], int(absent.argmax())
                problem = "is missing. Fill it in, or set `missing` to impute or drop."
                raise self.table.fault(column, row, self.table.cells(column)[row], problem)
        named = {headers[self.position[name]]: values for name, values in continuous.items()}
        return named, list(categorical.values())
