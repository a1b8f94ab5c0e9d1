"""Choose a trial's usable rows, and account for every other one."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key
from semitrial.base.stratification import stratify
from semitrial.errors import InputError, listing
from semitrial.outcomes import declared_kind, kind_of
from semitrial.readers.formats import read_joined, read_table
from semitrial.readers.table import Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial import adam
from semitrial.trial.balance import imbalances
from semitrial.trial.columns import ColumnReader
from semitrial.trial.copies import check_not_outcome
from semitrial.trial.covariates import check_levels, encode
from semitrial.trial.patients import (
    NO_OUTCOME,
    Census,
    Column,
    Counted,
    Enrolment,
    Measured,
    Trial,
    describe_left_out,
)
from semitrial.trial.rows.join import NO_RECORD, join
from semitrial.trial.rows.long import with_visits
from semitrial.trial.rows.other_rows import with_other_rows
from semitrial.trial.rows.repeats import check_distinct
from semitrial.trial.rows.selection import Selection, select
from semitrial.trial.titles import column_labels, study_identifier
from semitrial.trial.visits import VisitOutcomes
from semitrial.values.factors import MISSING, Factor
from semitrial.values.rounding import levelled, nested_groups


def load_trial(
    path: Path,
    spec: TrialSpec,
    standardise: bool = True,
    keep_missing: bool = False,
    keep_columns: bool = False,
) -> Trial:
    """A joined file is read from `spec.join`; see `TrialSpec.located`."""
    if spec.join is None:
        table = read_table(path, spec.columns, spec.sheet, spec.encoding)
        return clean_table(table, spec, standardise, None, keep_missing, keep_columns=keep_columns)
    table = read_table(path, [*spec.outcomes, *spec.id], spec.sheet, spec.encoding)
    wanted = [*spec.id, *(name for name in spec.columns if not table.has(name))]
    joined = read_joined(Path(spec.join), wanted, spec.join_sheet, spec.encoding)
    return clean_table(table, spec, standardise, joined, keep_missing, keep_columns=keep_columns)


def clean_table(
    table: Sheet,
    spec: TrialSpec,
    standardise: bool = True,
    joined: Sheet | None = None,
    keep_missing: bool = False,
    is_blinded: bool = False,  # The column of arms then has one value.
    keep_columns: bool = False,
) -> Trial:
    """With visits, or with `keep_missing`, the patients who lack an outcome stay in the trial."""
    selection = select(table, spec) if joined is None else join(table, joined, spec)
    keep_missing |= spec.has_visits
    if spec.visit:
        selection = with_visits(selection, spec)
    else:
        selection = with_other_rows(selection, spec, keep_missing)
    reader, records = ColumnReader(selection, spec), selection.files[0]
    arm, compared = _read_arms(selection, reader, is_blinded)
    kind, visits = declared_kind(dict(spec)), None
    if keep_missing:
        visits = VisitOutcomes.read(reader, kind, selection.visits)
        is_missing = np.isnan(visits.values[:, -1])
    else:
        reader.leave_out(records.rows < 0, NO_RECORD)
        outcome, is_missing = kind.read(reader)
        reader.leave_out(is_missing, NO_OUTCOME)
    by = [reader.factor(name) for name in spec.strata]
    for factor in by:
        reader.leave_out(factor.codes == MISSING, "without a stratum", factor)
    continuous, categorical = reader.covariates()

    reader.check_identified()

    kept, notes = reader.kept, reader.notes
    left_out, by_arm = _account(selection, reader, arm, compared)
    census = _census(selection, reader, arm, compared)
    arms, arm_codes = _arms_of_kept(arm, compared, kept, table.file, left_out)
    if visits:
        visits = visits.among(kept, arm_codes, arms, notes, is_resampled=not standardise)
    for name in continuous:
        continuous[name] = continuous[name][kept]
    if not spec.id and not spec.distinct_rows:
        strata_of, categories = (
            [replace(f, codes=f.codes[kept]) for f in fs] for fs in (by, categorical)
        )
        check_distinct(
            table,
            records.rows[kept],
            spec,
            arm_codes,
            strata_of,
            continuous,
            categories,
            is_resampled=not standardise,
        )
    measured = selection.outcome_rows[kept & ~is_missing], arm_codes[~is_missing[kept]]
    imputed, remarks = adam.imputed_outcomes(records.whole, *measured, arms, spec)
    notes += remarks
    order = selection.files[-1].rows if selection.order is None else selection.order
    enrolled = enrolment(arm, compared, by, kept, order)
    labels, study = column_labels(selection, kept, spec), study_identifier(selection, kept)
    rows_read = int(selection.row_counts[kept].sum()) + sum(left_out.values())
    del table, joined, selection, reader, records  # the cells take more memory than what follows
    by = [factor.among(kept) for factor in by]
    check_levels(by, len(arm_codes))
    stratum, strata = stratify([(factor.codes, factor.levels) for factor in by], len(arm_codes))
    limits.at_most(len(strata.labels), limits.STRATA, "strata", "Stratify on fewer variables.")
    categorical = [factor.among(kept) for factor in categorical]
    if visits:
        outcome, kind = visits.outcome, visits.kind
    else:
        outcome = outcome[kept]
        kind = kind if kind.declared_by else kind_of(outcome)
        if (outcome == outcome[0]).all():
            raise InputError(f"The outcome {spec.outcome!r} is the same for every patient.")
    columns: dict[str, Column] = {}
    if keep_columns:
        columns = {f.name: Column(f.codes.astype(np.int32), f.levels) for f in (*by, *categorical)}
        columns |= {name: Column.filled(values) for name, values in continuous.items()}
    if standardise:
        if visits:
            visits.check_not_copied(continuous, [*by, *categorical])
        else:
            for values in kind.responses(outcome):
                check_not_outcome(values, continuous, [*by, *categorical])
        groups = nested_groups(stratum, arm_codes)
        continuous = {name: levelled(values, groups) for name, values in continuous.items()}
    factors = {factor.name: factor for factor in (*by, *categorical)}.values()
    baseline: list[Measured | Counted] = [
        Measured.of(k, v, arm_codes) for k, v in continuous.items()
    ]
    baseline += [Counted.of(each.name, each.levels, each.codes, arm_codes) for each in factors]
    notes += imbalances(continuous, categorical, arm_codes, arms, stratum)
    variables, dropped = encode(continuous, categorical, arm_codes, stratum, standardise, notes)
    return Trial(
        outcome=outcome,
        kind=kind,
        arm=arm_codes,
        arms=arms,
        stratum=stratum,
        strata=strata,
        variables=variables,
        rows_read=rows_read,
        left_out=left_out,
        notes=list(dict.fromkeys(notes)),
        dropped=dropped,
        columns=columns,
        left_out_by_arm=by_arm,
        baseline=baseline,
        enrolment=enrolled,
        census=census,
        imputed=imputed,
        labels=labels,
        study=study,
    )


def _read_arms(
    selection: Selection, reader: ColumnReader, is_blinded: bool
) -> tuple[Factor, list[int]]:
    """The column of arms and its compared levels. The patients of no such arm are left out."""
    spec, records = reader.spec, selection.files[0]
    arm = reader.factor(spec.treatment.column)
    compared = [0] if is_blinded else _arms(arm, spec)
    if selection.part_with(spec.treatment.column).whole is records.whole:
        reader.leave_out((records.rows < 0) & (arm.codes == MISSING), NO_RECORD)
    reader.leave_out(arm.codes == MISSING, "without an arm", arm)
    reader.leave_out(~np.isin(arm.codes, compared), "in another arm")
    reader.check_other_arms(arm, compared)
    return arm, compared


def _arms_of_kept(
    arm: Factor, compared: list[int], kept: Bools, file: str, left_out: dict[str, int]
) -> tuple[list[str], Ints]:
    """The compared arms' labels, and each analysed patient's place among them."""
    arms, arm_codes = [arm.levels[code] for code in compared], np.zeros(kept.sum(), dtype=np.int8)
    for place, code in enumerate(compared):
        arm_codes[is_in := arm.codes[kept] == code] = place
        if is_in.sum() < 2:
            raise InputError(
                f"{'Only one' if is_in.any() else 'No'} patient is left in arm {arms[place]!r} of "
                f"{file}, and each arm needs two. Left out: {describe_left_out(left_out)}."
            )
    return arms, arm_codes


def _account(
    selection: Selection, reader: ColumnReader, arm: Factor, compared: list[int]
) -> tuple[dict[str, int], dict[str, list[int]]]:
    """How many rows were left out for each reason: in all, and in each compared arm."""
    left_out, by_arm = {}, {}
    for reason, cells in selection.removed.items():
        counts = Counter[str | None]()
        for cell, count in Counter(cells).items():
            counts[arm.names.get(label_key(cell))] += count
        left_out[reason], by_arm[reason] = len(cells), [counts[arm.levels[c]] for c in compared]
    sizes = selection.row_counts
    for reason, rows in reader.left_out.items():
        if total := int(sizes[rows].sum()):
            left_out[reason] = total
            by_arm[reason] = [int(sizes[rows & (arm.codes == code)].sum()) for code in compared]
    return left_out, by_arm


def _census(selection: Selection, reader: ColumnReader, arm: Factor, compared: list[int]) -> Census:
    patients = defaultdict[str, Counter[str]](Counter)  # by reason, and then by arm
    for reason, labels in selection.outside.items():
        for label, count in Counter(labels).items():
            patients[reason][arm.names.get(label_key(label), label)] += count
    levels = np.array([*arm.levels, ""], dtype=object)
    for reason, rows in reader.left_out.items():
        patients[NO_OUTCOME if reason == NO_RECORD else reason].update(levels[arm.codes[rows]])
    arms, everyone = levels[compared].tolist(), sum(patients.values(), Counter[str]())
    excluded = {reason: [counts[label] for label in arms] for reason, counts in patients.items()}
    return Census(
        excluded={reason: counts for reason, counts in excluded.items() if any(counts)},
        other_arms={label: n for label, n in everyone.items() if label and label not in arms},
        without_arm=everyone[""],
        is_identified=bool(reader.spec.id),
        has_subject_file=reader.spec.join is not None,
    )


def _arms(arm: Factor, spec: TrialSpec) -> list[int]:
    """The levels that are compared, the control first."""
    treated = [arm.code(label) for label in spec.treatment.treated]
    for index, code in enumerate(treated):
        if code in treated[:index]:
            raise InputError(f"`treated` names the arm {arm.levels[code]!r} twice.")
    if spec.treatment.control is None:
        others = [level for code, level in enumerate(arm.levels) if code not in treated]
        if len(others) != 1:
            raise InputError(
                f"Beside {arm.levels[treated[0]]!r}, column {arm.name!r} has "
                + (f"{listing(others)}. Name one as the `control`." if others else "no other arm.")
            )
        return [arm.levels.index(others[0]), *treated]
    if (control := arm.code(spec.treatment.control)) in treated:
        raise InputError(f"treated and control are both {arm.levels[control]!r}.")
    return [control, *treated]


def enrolment(
    arm: Factor, compared: Sequence[int], by: Sequence[Factor], kept: Bools, position: Ints
) -> Enrolment:
    """Everyone with an arm and a stratum, in order of `position` in the subject-level file."""
    is_enrolled = np.isin(arm.codes, compared)
    for factor in by:
        is_enrolled &= factor.codes != MISSING
    rows = np.flatnonzero(is_enrolled)
    rows = rows[np.argsort(position[rows], kind="stable")]
    factors = [factor.among(rows) for factor in by]
    stratum, strata = stratify([(each.codes, each.levels) for each in factors], len(rows))
    place, codes = np.zeros(len(kept), dtype=int), np.zeros(len(arm.levels), dtype=np.int8)
    place[rows], codes[compared] = np.arange(len(rows)), np.arange(len(compared))
    others = sorted(set(np.unique(arm.codes).tolist()) - {MISSING, *compared})
    labels = [arm.levels[code] for code in others]
    return Enrolment(codes[arm.codes[rows]], stratum, strata, place[kept], labels)
