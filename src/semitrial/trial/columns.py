"""A trial's columns, read by the user's options, with an account of the rows that are left out."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.base.labels import label_key, loose_key, tidy
from semitrial.errors import InputError, counted, listing
from semitrial.spec.trial import TrialSpec
from semitrial.trial import status
from semitrial.trial.rows.selection import Part, Selection, identifier_keys
from semitrial.values import flags
from semitrial.values.events import split_levels
from semitrial.values.factors import MISSING, Factor, read_factor, stacked
from semitrial.values.missing import Missing
from semitrial.values.numbers import NumberReader, is_number
from semitrial.values.rounding import two_valued
from semitrial.values.times import look_like_dates
from semitrial.words import message, warning

_MOST_LEVELS = 30  # of an outcome from which responders are named


class Column(NamedTuple):
    part: Part
    position: int

    def fault(self, row: int, problem: str) -> InputError:
        table = self.part.table
        if self.part.rows[row] < 0:
            return InputError(
                f"{table.file}, column {table.headers[self.position]!r}: the value of a patient "
                f"who has no row {problem}"
            )
        return table.fault(self.position, row, table.cells(self.position)[row], problem)

    def is_blank(self, missing: Missing) -> Bools:
        blanks = flags.blank_cells(self.part.whole, self.position, missing)
        cells = self.part.table.cells(self.position)
        return np.asarray((self.part.rows >= 0) & [cell in blanks for cell in cells])


class ColumnReader:
    def __init__(self, selection: Selection, spec: TrialSpec):
        self.spec, self.notes = spec, selection.parts[0].whole.notes
        self.missing = Missing(spec.missing_codes, spec.not_missing)
        selection = self._with_blanks_filled(selection)
        self.column = {}
        for name in (*spec.analysed, *spec.id, *spec.merge, *spec.blank):
            # With a baseline visit, `at_visits` reads the outcome and this is the covariate.
            is_outcome = name in spec.outcomes and not spec.adjusts_for_baseline
            part = selection.part_with(name, is_outcome)
            self.column[name] = Column(part, part.whole.find(name))
        self._check_roles()
        # A label that the user has named, such as the level "None", is never taken as missing.
        named = {spec.treatment.column: spec.treatment.labels, spec.outcome: spec.order}
        self._missing_in = {
            name: Missing(spec.missing_codes, [*spec.not_missing, *labels])
            for name, labels in named.items()
        }
        numeric = [self.column[name] for name in (*spec.earlier, spec.outcome, *spec.continuous)]
        # Each file has its own decimal mark, which the rows that are filtered out also show.
        self.readers = {
            part: NumberReader(
                part.whole, [i for home, i in numeric if home is part], self.missing, spec.decimal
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

    def _with_blanks_filled(self, selection: Selection) -> Selection:
        """Only the files' own cells are filled, so a patient without a row still has no value."""
        for name, value in self.spec.blank.items():
            is_outcome = label_key(name) in map(label_key, self.spec.outcomes)
            part = selection.part_with(name, is_outcome)
            if is_outcome and selection.visits:
                part = Part(part.whole, selection.visits.rows.ravel())
            table, column = part.whole, part.whole.find(name)
            rows = int(Column(part, column).is_blank(self.missing).sum())
            self._note("filled", table.headers[column], rows=rows, value=value)
            filled = flags.with_blanks_as(value, table, column, self.missing)
            parts = [replace(p, whole=filled) if p.whole is table else p for p in selection.parts]
            design = selection.design
            if design and design.whole is table:
                design = replace(design, whole=filled)
            selection = replace(selection, parts=parts, design=design)
        return selection

    def _check_roles(self) -> None:
        spec, roles = self.spec, dict[Column, str]()
        for role, names in (
            ("the outcome", [] if spec.adjusts_for_baseline else [spec.outcome]),
            *((f"the {key}", [name]) for key, name in spec.further_columns.items()),
            ("an earlier visit", spec.earlier),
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
        for name in spec.blank:
            if roles.get(self.column[name], "the treatment") == "the treatment":
                raise InputError(
                    f"`blank` is for the outcome, status, strata and covariates, and {name!r} is "
                    "none of them."
                )

    def at_visits(self, rows: Ints) -> "ColumnReader":
        """A reader of the outcome in these (patients, visits) rows, one visit after another."""
        reader, (part, position) = copy(self), self.column[self.spec.outcome]
        visits = Part(part.whole, rows.T.ravel())
        reader.spec = self.spec.model_copy(update={"merge": {}})  # That is for covariates.
        reader.column = self.column | {self.spec.outcome: Column(visits, position)}
        reader.readers, reader.kept = (
            {visits: self.readers[part]},
            np.tile(self.kept, rows.shape[1]),
        )
        return reader

    def leave_out(self, rows: Bools, reason: str, factor: Factor | None = None) -> None:
        if (new := rows & self.kept).any():
            self.left_out[reason] = self.left_out.get(reason, False) | new
            self.kept &= ~rows
            self.note_missing_labels(factor)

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
            self._note("other_arms", arm.name, labels=[*others.values()])

    def check_identified(self) -> None:
        """A row without an identifier could be any patient again."""
        for name in self.spec.id:
            part, column = self.column[name]
            is_blank = [not key for key in identifier_keys(part.table, column)]
            blank = self.kept & (part.rows >= 0) & is_blank
            if blank.any():
                problem = "is missing, and this is the `id`. Fill it in, or remove the row."
                raise self.column[name].fault(int(blank.argmax()), problem)

    def fault(self, name: str, row: int, problem: str) -> InputError:
        return self.column[name].fault(row, problem)

    def _note(self, name: str, column: str, **values: object) -> None:
        self.notes.append(message(f"columns.{name}", column=column, **values))

    def note_missing_labels(self, factor: Factor | None) -> None:
        if factor and factor.missing_spellings:
            self._note("read_as_missing", factor.name, labels=[*factor.missing_spellings])

    def factor(self, name: str) -> Factor:
        column = self.column[name]
        missing = self._missing_in.get(name, self.missing)
        factor = read_factor(column.part.table, column.position, missing)
        groups = [
            g for key, gs in self.spec.merge.items() if self.column[key] == column for g in gs
        ]
        merged = factor.merged(groups)
        for note, labels in (
            *(("kept_apart", levels) for levels in factor.namesakes.values()),
            ("rounded", factor.rounded),
            ("respelt", factor.respelt),
            *(("merged", group) for group in groups),
            ("look_alike", merged.look_alikes),
        ):
            if labels:
                self._note(note, factor.name, labels=[*labels])
        if name != self.spec.treatment.column and (factor.codes[self.kept] == MISSING).any():
            self._check_blanks(name, factor.present(self.kept))
        return merged

    def _check_blanks(self, name: str, levels: Sequence[str]) -> None:
        """Catch a column that is wholly blank, and a flag whose blanks may mean "no"."""
        spec, (part, _) = self.spec, self.column[name]
        if name in spec.earlier:  # A visit without values is left out, with a note.
            return
        if not levels:
            raise InputError(
                f"Column {name!r} has no value for any patient in the analysis. Do without it; or, "
                f"if the program that wrote {part.whole.file} shows values, save the file as CSV."
            )
        events = set(map(label_key, spec.events)) if name == spec.outcomes[-1] else set()
        if levels[1:] and not events.issuperset(map(label_key, levels)):
            return
        if not (is_blank := self.kept & self.column[name].is_blank(self.missing)).any():
            return
        rows, setting = int(is_blank.sum()), flags.blank_setting(name, levels[0])
        is_yes = label_key(levels[0]) in flags.OPPOSITES
        if name == spec.status:  # A patient without a time either may really be lost.
            is_refused = any(is_blank & ~self.column[spec.outcome].is_blank(self.missing))
        else:
            is_refused = name == spec.outcome or (name in spec.strata and is_yes)
        if is_refused:
            raise InputError(
                f"Column {name!r} holds only {listing(levels)} and {counted(rows, 'blank')}. "
                "Patients with a blank lack a value, so only those with one would be compared. If "
                f"a blank stands for a value, give {setting}."
            )
        is_left_out = name in (spec.status, *spec.strata) or spec.missing == "drop"
        values = {"column": name, "levels": [*levels], "rows": rows, "setting": setting}
        self.notes.append((warning if is_left_out else message)("columns.flag", **values))

    def numbers(self, name: str) -> Floats:
        (part, column), values = self.column[name], np.full(len(self.kept), np.nan)
        if name in self.spec.outcomes and column in part.whole.dates:
            raise InputError(
                f"The outcome {name!r} is a date, not a number. If a time is meant, subtract the "
                "date of randomization, and use the difference."
            )
        has_row = self.kept & (part.rows >= 0)
        values[has_row] = self.readers[part].read(column, part.rows[has_row])
        known = values[~np.isnan(values)]
        is_time = self.spec.status and name == self.spec.outcome
        if len(known) < self.kept.sum() and not (len(known) and (is_time or np.ptp(known))):
            self._check_blanks(name, [*map(tidy, known[:1])])
        labels = part.whole.value_labels.get(column, {})
        if coded := [f"{tidy(code)} = {text}" for code, text in labels.items() if code in values]:
            self._note("labelled_numbers", name, labels=coded)
        return values

    def _note_censoring(self) -> None:
        part, column = self.column[self.spec.outcome]
        if status.is_time(part.table, column):
            used = {*map(loose_key, self.spec.columns)}
            unused = [k for k in status.status_columns(part.table) if loose_key(k) not in used]
            if unused:
                self._note("maybe_censored", self.spec.outcome, status=unused[0])

    def plain_outcome(self) -> Floats:
        """An outcome of no declared kind: numbers, or labels of which some are the event.

        The columns of a wide file's visits come one after another.
        """
        name, named, columns = self.spec.outcome, self.spec.events, self.spec.outcomes
        if not named:
            return self._measured_outcome()
        factor, kept = stacked([*map(self.factor, columns)]), np.tile(self.kept, len(columns))
        seen = factor.present(kept)
        if len(seen) > (_MOST_LEVELS if named[1:] else 2):
            holders = f"{listing(columns)} have" if columns[1:] else f"{name!r} has"
            raise InputError(
                f"`event` needs an outcome of two values; {holders} {listing(seen)}. If several "
                f"of up to {_MOST_LEVELS} levels are the event, name each with `event`. List any "
                "that means missing in `missing_codes`."
            )

        def fault(row: int, problem: str) -> InputError:
            return self.fault(columns[row // len(self.kept)], row % len(self.kept), problem)

        events, others = split_levels(factor, named, kept, fault, self.notes)
        if named[1:]:
            self._note("responders", factor.name, events=events, others=others)
        return np.where(factor.codes == MISSING, np.nan, factor.is_in(events))

    def _measured_outcome(self) -> Floats:
        name = self.spec.outcome
        try:
            values = two_valued(np.concatenate([*map(self.numbers, self.spec.outcomes)]))
        except InputError as error:
            levels = self.factor(name).present(self.kept)
            if len(levels) == 2 and not any(map(is_number, levels)):
                raise InputError(
                    f"The outcome {name!r} has the labels {listing(levels)}. Name the one that "
                    "counts as an event with the `event` option."
                ) from error
            if 2 < len(levels) <= _MOST_LEVELS and not any(map(is_number, levels)):
                raise InputError(
                    f"The outcome {name!r} has the labels {listing(levels)}. If they are a scale, "
                    "set `outcome_kind` to ordinal and list them in `order`. Or name those that "
                    "count as an event with `event`."
                ) from error
            raise
        distinct = np.unique(values[~np.isnan(values)]).tolist()
        if len(distinct) == 2 and distinct != [0, 1]:
            self._note("two_numbers", name, values=distinct)
        if status.DATE_NAME.search(label_key(name)) and look_like_dates(values):
            span = [distinct[0], distinct[-1]]
            self.notes.append(warning("columns.like_dates", column=name, span=span))
        self._note_censoring()
        return values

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
            self.note_missing_labels(factor)
            if spec.missing == "drop":
                self.leave_out(absent, "with a missing covariate")
            elif spec.missing == "error":
                problem = (
                    "is missing. Fill it in, say what a blank stands for with `blank`, or set "
                    "`missing` to impute or drop."
                )
                raise self.column[name].fault(int(absent.argmax()), problem)
        headers = (
            part.whole.headers[column] for part, column in (self.column[n] for n in continuous)
        )
        return dict(zip(headers, continuous.values(), strict=True)), list(categorical.values())
