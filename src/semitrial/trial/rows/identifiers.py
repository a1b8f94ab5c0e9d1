"""Look for a column, or two together, that shows some rows to be of one patient.

Randomization is the evidence: rows that share a centre or an age do not all share an arm, and a
patient's rows do. Where whole families were randomized, the baseline values tell them from
patients. A column's name only settles what the values leave open.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from semitrial.base.arrays import Ints
from semitrial.trial import adam
from semitrial.trial.rows.groups import (
    Coded,
    PatientValues,
    VisitFilter,
    agreement,
    changes,
    crossed,
    is_fixed_within,
    visit_filter,
)
from semitrial.values.factors import MISSING

# Thresholds of `agreement`: chances of one in a million and one in a thousand.
_SURE, _LIKELY = 13.8, 6.9
_FEWEST_PATIENTS = 6
_MOST_VISITS = 12  # for each patient, where no column says which visit a row is
_PAIRED_COLUMNS = 20
_SAMPLED_ROWS = 20_000
_PATIENT = re.compile(
    r"(u?subj(ect)?|pat(ient)?|participant|person|pt|p|record)[\W_]*(id|no|nr|num|number)"
    r"|id|subj(ect)?|patient|participant|person"
)
_CLUSTER = re.compile(
    r"fam|house|^hh|cent(re|er)|site|clinic(?!al)|hosp|ward|practice|clust|school|class|village"
    r"|pair|twin|couple|litter|mother|block|batch|therapist|surgeon|doctor"
)
_CLUSTER_MEMBER = re.compile(
    r"(subj(ect)?|patient|participant|person)[\W_]*(id|no|nr|num|number)?$"
)


@dataclass(frozen=True)
class AnalysedRows:
    arm: Ints
    strata: Sequence[Coded]
    continuous: Sequence[Coded]
    categorical: Sequence[Coded]
    unused: Mapping[int, Coded]  # the file's other columns, by their position

    @property
    def baseline(self) -> list[Coded]:
        return [*self.strata, *self.continuous, *self.categorical]

    def has_one_baseline(self, groups: Ints) -> bool:
        return all(is_fixed_within(groups, column.codes) for column in self.baseline)

    def is_derived(self, one: Coded, other: Coded) -> bool:
        """Whether one follows the other, overall or within each arm, as a dose does a weight."""
        arms = (self.arm == code for code in range(self.arm.max() + 1))
        return one.follows(other) or all(one.follows(other, among) for among in arms)

    def unrelated(self, covariates: Sequence[Coded], column: Coded) -> list[Coded]:
        """Covariates derived from a column share its ties, and so are no evidence about it."""
        return [covariate for covariate in covariates if not self.is_derived(covariate, column)]


class Identifier(NamedTuple):
    columns: Sequence[Coded]
    patients: Ints  # a code for each row
    visits: VisitFilter


def find_identifier(rows: AnalysedRows) -> Identifier | None:
    """An identifier that repeats beyond reasonable doubt."""
    is_numbered = any(map(_names_each_row, rows.unused.values()))
    for identifier in filter(None, _candidates(rows)):
        if not is_numbered or any(map(is_named_as_patient, identifier.columns)):
            return identifier
    return None


def find_across_arms(rows: AnalysedRows) -> tuple[str, int] | None:
    """A column named like an identifier, and how many of its values are in several arms.

    The values cannot show that these are patients, so this is no ground for a refusal.
    """
    if any(map(_names_each_row, rows.unused.values())):
        return None
    others = (*rows.categorical, *rows.unused.values())
    centres = [*rows.strata, *filter(_is_named_as_cluster, others)]
    for column in filter(is_named_as_patient, rows.unused.values()):
        groups = column.codes
        shared = int(PatientValues.of(groups, rows.arm).has_several.sum())
        # Patients are often numbered from 1 in each centre.
        is_renumbered = any(crossed(groups, c.codes).max() + 1 == len(groups) for c in centres)
        if shared and _are_many_and_small(groups) and not is_renumbered:
            return column.name, shared
    return None


def is_patient_name(name: str) -> bool:
    return bool(_PATIENT.fullmatch(name.lower()))


def is_named_as_patient(column: Coded) -> bool:
    return is_patient_name(column.name)


def _is_named_as_cluster(column: Coded) -> bool:
    name = column.name.lower()
    return bool(_CLUSTER.search(name)) and not _CLUSTER_MEMBER.search(name)


def _names_each_row(column: Coded) -> bool:
    """Whether the file says that each row is another patient. An `id` may only number the rows."""
    is_plain = is_named_as_patient(column) and not column.name.lower().startswith(("id", "record"))
    return is_plain and column.count == len(column.codes)


def _candidates(rows: AnalysedRows) -> Iterator[Identifier | None]:
    for column in sorted(
        rows.unused.values(), key=lambda c: (not is_named_as_patient(c), -c.count)
    ):
        yield _single_column(rows, column)
    # Patients are often numbered from 1 in each centre, or in each arm.
    unused = sorted(rows.unused.values(), key=lambda c: not is_named_as_patient(c))
    parts = [c for c in (*rows.strata, *unused) if c.count <= len(rows.arm) / 2 and c.is_label]
    arm = Coded("", rows.arm, range(rows.arm.max() + 1))
    sample = np.random.default_rng(0).permutation(len(rows.arm))[:_SAMPLED_ROWS]
    for pair in combinations([*parts[:_PAIRED_COLUMNS], arm], 2):
        repeats, changed = changes(crossed(*(c.codes[sample] for c in pair)), rows.arm[sample])
        if changed <= 0.2 * repeats:
            yield _pair_of_columns(rows, pair)


def _could_be_patients(groups: Ints, arm: Ints) -> bool:
    return is_fixed_within(groups, arm) and _are_many_and_small(groups)


def _are_many_and_small(groups: Ints) -> bool:
    """Whether there are many small groups, which cover most rows."""
    sizes = np.bincount(groups[groups != MISSING], minlength=1)
    are_many = len(sizes) >= _FEWEST_PATIENTS and 1 < sizes.max() <= len(groups) / 4
    return bool(are_many and sizes.sum() >= 0.8 * len(groups))


def _single_column(rows: AnalysedRows, column: Coded) -> Identifier | None:
    groups, is_named = column.codes, is_named_as_patient(column)
    if column.name.upper() == adam.SUBJECT and changes(groups, rows.arm)[0]:
        return Identifier([column], groups, visit_filter(groups, rows.unused))
    if not _could_be_patients(groups, rows.arm):
        return None
    has_one_baseline = rows.has_one_baseline(groups)
    is_randomized_whole = agreement(groups, rows.arm) >= _SURE
    if not is_randomized_whole and not (has_one_baseline and (is_named or column.is_label)):
        return None
    # The visit may have been given as a covariate.
    covariates = {} if has_one_baseline else dict(enumerate(rows.baseline, -len(rows.baseline)))
    visits = visit_filter(groups, {**rows.unused, **covariates})
    if not has_one_baseline:
        is_patient = _has_a_row_per_parameter(rows, column, visits)
    elif is_randomized_whole:
        is_patient = _is_not_a_cluster(rows, column, visits)
    else:
        is_patient = _repeats_a_few_patients(rows, column, visits)
    if is_patient and (is_named or not _is_like_a_dose(rows, column)):
        return Identifier([column], groups, visits)
    return None


def _has_a_row_per_parameter(rows: AnalysedRows, column: Coded, visits: VisitFilter) -> bool:
    """A patient has a baseline for each parameter but one age. A family has several of both."""
    if _is_named_as_cluster(column) or not visits.is_complete:
        return False
    measurements = [
        c
        for c in (*rows.continuous, *rows.unused.values())
        if c.numbers is not None and c is not column and c.count >= max(column.count / 10, 10)
    ]
    return is_named_as_patient(column) or any(
        agreement(column.codes, c.codes) >= _SURE for c in rows.unrelated(measurements, column)
    )


def _is_not_a_cluster(rows: AnalysedRows, column: Coded, visits: VisitFilter) -> bool:
    """Groups that were randomized whole are either patients or clusters of patients."""
    groups, continuous = column.codes, rows.unrelated(rows.continuous, column)
    if _is_named_as_cluster(column):
        shares_baseline = _joint_agreement(groups, [*continuous, *rows.categorical]) >= _LIKELY
        return visits.is_complete and shares_baseline and _fixes_most_columns(rows, column, visits)
    return (
        is_named_as_patient(column)
        or visits.is_complete
        or _joint_agreement(groups, continuous) >= _LIKELY
        or (
            len(groups) <= _MOST_VISITS * column.count and _fixes_most_columns(rows, column, visits)
        )
    )


def _repeats_a_few_patients(rows: AnalysedRows, column: Coded, visits: VisitFilter) -> bool:
    """With too few repeats for the arm alone to tell, the covariates must agree as well."""
    if _is_named_as_cluster(column):
        return False
    continuous = rows.unrelated(rows.continuous, column)
    covariates = [*continuous, *rows.unrelated(rows.categorical, column)]
    evidence = agreement(column.codes, rows.arm) + _joint_agreement(column.codes, covariates)
    is_nearly_unique = column.count >= 0.8 * len(rows.arm)
    is_numbering = column.is_serial and (is_nearly_unique or visits.is_complete)
    if is_named_as_patient(column) or (continuous and is_numbering):
        return evidence >= _LIKELY
    return bool(continuous) and is_nearly_unique and evidence >= _SURE


def _is_like_a_dose(rows: AnalysedRows, column: Coded) -> bool:
    """Whether each arm has its own rule for working it out from a column, row numbers aside."""
    return any(
        rows.is_derived(other, column) and not other.follows(column)
        for other in (*rows.continuous, *rows.unused.values())
        if not (other.is_serial and other.count == len(rows.arm))
    )


def _fixes_most_columns(rows: AnalysedRows, column: Coded, visits: VisitFilter) -> bool:
    """Whether more of the file's columns describe these groups than vary within them."""
    skipped = {column, *(condition.column for condition in visits.conditions)}
    balance = 0
    for other in {*rows.continuous, *rows.categorical, *rows.unused.values()} - skipped:
        if not is_fixed_within(column.codes, other.codes):
            balance -= 1
        elif not is_fixed_within(rows.arm, other.codes) and not rows.is_derived(other, column):
            balance += agreement(column.codes, other.codes) >= _LIKELY
    return balance > 0


def _joint_agreement(groups: Ints, columns: Sequence[Coded]) -> float:
    """The columns are crossed, being correlated. Blanks can spoil that, so each is tried alone."""
    codes = [column.codes for column in columns]
    return max(agreement(groups, c) for c in (crossed(*codes), *codes)) if codes else 0.0


def _pair_of_columns(rows: AnalysedRows, pair: Sequence[Coded]) -> Identifier | None:
    groups = crossed(*(part.codes for part in pair))
    if not _could_be_patients(groups, rows.arm) or not rows.has_one_baseline(groups):
        return None
    # What one of the two fixes by itself is no evidence for both.
    telling = (
        codes
        for codes in (rows.arm, *(column.codes for column in rows.continuous))
        if not any(is_fixed_within(part.codes, codes) for part in pair)
    )
    if not any(agreement(groups, codes) >= 1.5 * _SURE for codes in telling):
        return None
    if not visit_filter(groups, rows.unused).is_complete and not any(
        map(is_named_as_patient, pair)
    ):
        return None
    columns = [part for part in pair if part.name]
    for part in pair:
        # If one names the patients alone, the other is a parameter, and needs a filter too.
        if _could_be_patients(part.codes, rows.arm):
            columns, groups = [part], part.codes
    return Identifier(columns, groups, visit_filter(groups, rows.unused))
