"""Look for a column, or two together, that shows some rows to be of one patient.

Randomization is the evidence: rows that share a centre or an age do not all share an arm, and a
patient's rows do. Where whole families were randomized, the baseline values tell them from
patients. A column's name only settles what the values leave open.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from semitrial.base.arrays import Ints
from semitrial.trial import adam
from semitrial.trial.rows.coded import Coded, changes, crossed, is_steady, surprise
from semitrial.trial.rows.narrowing import Narrowing, narrow
from semitrial.values.factors import MISSING

# As minus the log of a chance: one in a million, and one in a thousand.
SURE, _LIKELY = 13.8, 6.9
_FEWEST_PATIENTS = 6
MOST_UNLABELLED_ROWS = 12  # for each patient, where no column says which visit a row is
_PAIRED_COLUMNS = 20
SAMPLE = 20_000
_PATIENT = re.compile(
    r"(u?subj(ect)?|pat(ient)?|participant|person|pt|p|record)[\W_]*(id|no|nr|num|number)"
    r"|id|subj(ect)?|patient|participant|person"
)
_GROUP = re.compile(
    r"fam|house|^hh|cent(re|er)|site|clinic(?!al)|hosp|ward|practice|clust|school|class|village"
    r"|pair|twin|couple|litter|mother|block|batch|therapist|surgeon|doctor"
)
_WITHIN_GROUP = re.compile(r"(subj(ect)?|patient|participant|person)[\W_]*(id|no|nr|num|number)?$")


@dataclass(frozen=True)
class Rows:
    """The rows that would be analysed."""

    arm: Ints
    strata: Sequence[Coded]
    measured: Sequence[Coded]  # the continuous covariates
    categories: Sequence[Coded]
    others: Mapping[int, Coded]  # the columns without a role, by their position

    @property
    def baseline(self) -> list[Coded]:
        return [*self.strata, *self.measured, *self.categories]


@dataclass(frozen=True)
class Suspect:
    columns: Sequence[Coded]
    patients: Ints
    narrowing: Narrowing
    is_sure: bool


def find_identifier(rows: Rows) -> Suspect | None:
    doubtful, is_numbered = None, any(map(_names_each_row, rows.others.values()))
    for suspect in _suspects(rows):
        if suspect and is_numbered and not any(map(is_named_as_patient, suspect.columns)):
            suspect = replace(suspect, is_sure=False)
        if suspect and suspect.is_sure:
            return suspect
        doubtful = doubtful or suspect
    return doubtful


def is_named_as_patient(column: Coded) -> bool:
    return bool(_PATIENT.fullmatch(column.name.lower()))


def _names_each_row(column: Coded) -> bool:
    """Whether the file says that each row is another patient. An `id` may only number the rows."""
    is_plain = is_named_as_patient(column) and not column.name.lower().startswith(("id", "record"))
    return is_plain and column.count == len(column.codes)


def _suspects(rows: Rows) -> Iterator[Suspect | None]:
    others = sorted(rows.others.values(), key=lambda c: (not is_named_as_patient(c), -c.count))
    for column in others:
        yield _alone(rows, column)
    # Patients are often numbered from 1 in each centre.
    in_order = sorted(rows.others.values(), key=lambda each: not is_named_as_patient(each))
    parts = [each for each in [*rows.strata, *in_order] if each.count <= len(rows.arm) / 2]
    parts = [each for each in parts if each.is_label][:_PAIRED_COLUMNS]
    parts.append(Coded("", rows.arm, range(rows.arm.max() + 1)))  # or in each arm
    sample = np.random.default_rng(0).permutation(len(rows.arm))[:SAMPLE]
    for pair in combinations(parts, 2):
        repeats, changed = changes(crossed(*(c.codes[sample] for c in pair)), rows.arm[sample])
        if changed <= 0.2 * repeats:
            yield _together(rows, pair)


def could_be_patients(groups: Ints) -> bool:
    sizes = np.bincount(groups[groups != MISSING], minlength=1)
    is_many = len(sizes) >= _FEWEST_PATIENTS and sizes.max() <= len(groups) / 4
    return is_many and sizes.max() > 1 and sizes.sum() >= 0.8 * len(groups)


def _alone(rows: Rows, column: Coded) -> Suspect | None:
    groups = column.codes
    if column.name.upper() == adam.SUBJECT and changes(groups, rows.arm)[0]:
        return Suspect([column], groups, narrow(groups, rows.others), is_sure=True)
    is_patient = is_named_as_patient(column)
    is_one_arm = is_steady(groups, rows.arm)
    if not (is_one_arm or is_patient) or not could_be_patients(groups):
        return None
    is_fixed = all(is_steady(groups, each.codes) for each in rows.baseline)
    by_arm = surprise(groups, rows.arm)
    if by_arm < SURE and not (is_fixed and (is_patient or column.is_label)):
        return None
    # The visit may have been given as a covariate.
    named = {} if is_fixed else dict(enumerate(rows.baseline, start=-len(rows.baseline)))
    narrowing = narrow(groups, {**rows.others, **named})
    verdict: bool | None
    if not is_one_arm:  # a crossover, two eyes, or only a number that each centre gives out
        verdict = None
    elif not is_fixed:
        verdict = _have_several_baselines(rows, column, narrowing)
    elif by_arm < SURE:
        verdict = _are_few_repeated(rows, column, narrowing)
    else:
        verdict = _are_many_repeated(rows, column, narrowing)
    if verdict and not is_patient and _is_like_a_dose(rows, column):
        verdict = None
    return None if verdict is False else Suspect([column], groups, narrowing, bool(verdict))


def _is_like_a_dose(rows: Rows, column: Coded) -> bool:
    """Each arm has its own rule for it. An identifier may only follow the rows' numbers so."""
    return any(
        _is_derived(each, column, rows.arm) and not each.follows(column)
        for each in (*rows.measured, *rows.others.values())
        if not (each.is_serial and each.count == len(rows.arm))
    )


def _have_several_baselines(rows: Rows, column: Coded, narrowing: Narrowing) -> bool | None:
    """A patient has a baseline for each parameter but one age. A family has several of both."""
    if _is_named_as_group(column):
        return False
    is_personal = _fixes_a_measurement(rows, column)
    if not narrowing.is_complete:
        is_small = len(rows.arm) <= MOST_UNLABELLED_ROWS * column.count
        return None if is_named_as_patient(column) or (is_personal and is_small) else False
    return is_personal or is_named_as_patient(column) or None


def _fixes_a_measurement(rows: Rows, column: Coded) -> bool:
    numeric = [each for each in (*rows.measured, *rows.others.values()) if each.numbers is not None]
    fine = [
        each for each in numeric if each is not column and each.count >= max(column.count / 10, 10)
    ]
    return any(
        surprise(column.codes, c.codes) >= SURE for c in _independent(fine, column, rows.arm)
    )


def _are_few_repeated(rows: Rows, column: Coded, narrowing: Narrowing) -> bool | None:
    """For too few repeats for the arm alone to tell. None where there is only a doubt."""
    if _is_named_as_group(column):
        return False
    is_patient, is_sparse = is_named_as_patient(column), column.count >= 0.8 * len(rows.arm)
    measured = _independent(rows.measured, column, rows.arm)
    baseline = [*measured, *_independent(rows.categories, column, rows.arm)]
    evidence = surprise(column.codes, rows.arm) + _evidence(column.codes, baseline)
    is_code = column.is_serial and (is_sparse or narrowing.is_complete)
    if is_patient:
        return True if evidence >= _LIKELY else None
    if measured and (evidence >= _LIKELY if is_code else evidence >= SURE and is_sparse):
        return True
    return None if is_sparse and evidence >= _LIKELY else False


def _are_many_repeated(rows: Rows, column: Coded, narrowing: Narrowing) -> bool | None:
    """The groups were randomized whole, and are patients unless they are clusters."""
    has_visits, groups = narrowing.is_complete, column.codes
    measured = _independent(rows.measured, column, rows.arm)
    if _is_named_as_group(column):
        is_measured = _evidence(groups, [*measured, *rows.categories]) >= _LIKELY
        are_fixed = _most_are_fixed(rows, column, narrowing)
        if has_visits and is_measured and are_fixed:
            return True
        # A hospital number is a patient's as often as a hospital's.
        return None if are_fixed or _evidence(groups, measured) >= _LIKELY else False
    if is_named_as_patient(column) or has_visits or _evidence(groups, measured) >= _LIKELY:
        return True
    is_small = len(groups) <= MOST_UNLABELLED_ROWS * column.count
    if is_small and _most_are_fixed(rows, column, narrowing):
        return True
    return None if is_small and column.is_label and _fixes_a_measurement(rows, column) else False


def _is_named_as_group(column: Coded) -> bool:
    name = column.name.lower()
    return bool(_GROUP.search(name)) and not _WITHIN_GROUP.search(name)


def _independent(covariates: Sequence[Coded], column: Coded, arm: Ints) -> list[Coded]:
    """Ties in a measurement are ties in all that is worked out from it, and so prove nothing."""
    return [each for each in covariates if not _is_derived(each, column, arm)]


def _is_derived(one: Coded, other: Coded, arm: Ints) -> bool:
    """In all rows, or by a rule for each arm, as a dose is from a weight."""
    if one.numbers is None or other.numbers is None:
        return False
    arms = (arm == code for code in range(arm.max() + 1))
    return one.follows(other) or all(one.follows(other, among) for among in arms)


def _together(rows: Rows, pair: Sequence[Coded]) -> Suspect | None:
    groups = crossed(*(each.codes for each in pair))
    fixed = [rows.arm, *(each.codes for each in rows.baseline)]
    if not could_be_patients(groups) or not all(is_steady(groups, codes) for codes in fixed):
        return None
    # What one of the two fixes by itself is no evidence for both.
    telling = (
        codes
        for codes in (rows.arm, *(each.codes for each in rows.measured))
        if not any(is_steady(each.codes, codes) for each in pair)
    )
    if not any(surprise(groups, codes) >= 1.5 * SURE for codes in telling):
        return None
    if not narrow(groups, rows.others).is_complete and not any(map(is_named_as_patient, pair)):
        return None
    columns = [each for each in pair if each.name]
    for each in pair:
        # Then the other is a parameter with a baseline of its own, and needs a filter too.
        if could_be_patients(each.codes) and is_steady(each.codes, rows.arm):
            columns, groups = [each], each.codes
    return Suspect(columns, groups, narrow(groups, rows.others), is_sure=True)


def _evidence(groups: Ints, columns: Sequence[Coded]) -> float:
    """Of the columns jointly, since they are correlated; or singly, where blanks spoil that."""
    each = [column.codes for column in columns]
    return max(surprise(groups, codes) for codes in (crossed(*each), *each)) if each else 0.0


def _most_are_fixed(rows: Rows, column: Coded, narrowing: Narrowing) -> bool:
    """Whether the file's columns describe these groups more than they describe the rows."""
    passed = {column, *(step.column for step in narrowing.steps)}
    balance = 0
    for each in {*rows.measured, *rows.categories, *rows.others.values()} - passed:
        if not is_steady(column.codes, each.codes):
            balance -= 1
        elif not is_steady(rows.arm, each.codes) and not _is_derived(each, column, rows.arm):
            balance += surprise(column.codes, each.codes) >= _LIKELY
    return balance > 0
