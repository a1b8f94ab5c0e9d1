"""Choose a trial's usable rows, and account for every other one."""

from pathlib import Path

import numpy as np

from semitrial.base import limits
from semitrial.base.stratification import stratify
from semitrial.errors import InputError, listing
from semitrial.outcomes import kind_of
from semitrial.trial.baseline import Counted, Measured
from semitrial.trial.covariates import check_levels, encode
from semitrial.trial.factors import MISSING, Factor
from semitrial.trial.formats import read_table
from semitrial.trial.patients import Trial, describe_left_out
from semitrial.trial.source import Source
from semitrial.trial.spec import TrialSpec
from semitrial.trial.table import Table


def load_trial(path: Path, spec: TrialSpec, standardise: bool = True) -> Trial:
    return clean_table(read_table(path, spec.columns, spec.sheet, spec.encoding), spec, standardise)


def clean_table(table: Table, spec: TrialSpec, standardise: bool = True) -> Trial:
    source = Source(table, spec)
    arm = source.factor(spec.treatment.column)
    compared = _arms(arm, spec)
    source.leave_out(arm.codes == MISSING, "without an arm", arm)
    source.leave_out(~np.isin(arm.codes, compared), "in another arm")
    source.check_other_arms(arm, compared)
    outcome = source.outcome()
    source.leave_out(np.isnan(outcome), "without an outcome")
    by = [source.factor(name) for name in spec.strata]
    for factor in by:
        source.leave_out(factor.codes == MISSING, "without a stratum", factor)
    continuous, categorical = source.covariates()

    kept, notes = source.kept, table.notes
    left_out = {reason: int(rows.sum()) for reason, rows in source.left_out.items()}
    by_arm = {
        reason: [int((arm.codes[rows] == code).sum()) for code in compared]
        for reason, rows in source.left_out.items()
    }
    arms, arm_codes = [arm.levels[code] for code in compared], np.zeros(kept.sum(), dtype=np.int8)
    for place, code in enumerate(compared):
        arm_codes[own := arm.codes[kept] == code] = place
        if own.sum() < 2:
            raise InputError(
                f"{'Only one' if own.any() else 'No'} patient is left in arm {arms[place]!r} of "
                f"{table.file}, and each arm needs two. Left out: {describe_left_out(left_out)}."
            )
    rows_read = len(table.lines)
    del table, source  # the cells take more memory than all that follows
    by = [factor.among(kept) for factor in by]
    check_levels(by, len(arm_codes))
    stratum, strata = stratify([(factor.codes, factor.levels) for factor in by], len(arm_codes))
    limits.at_most(len(strata.labels), limits.STRATA, "strata", "Stratify on fewer variables.")
    for name in continuous:
        continuous[name] = continuous[name][kept]
    categorical = [factor.among(kept) for factor in categorical]
    if np.ptp(outcome[kept]) == 0:
        raise InputError(f"The outcome {spec.outcome!r} is the same for every patient.")
    factors = {factor.name: factor for factor in (*by, *categorical)}.values()
    baseline: list[Measured | Counted] = [
        Measured.of(k, v, arm_codes) for k, v in continuous.items()
    ]
    baseline += [Counted.of(each.name, each.levels, each.codes, arm_codes) for each in factors]
    variables, dropped = encode(continuous, categorical, arm_codes, stratum, standardise, notes)
    return Trial(
        outcome=outcome[kept],
        kind=kind_of(outcome[kept]),
        arm=arm_codes,
        arms=arms,
        stratum=stratum,
        strata=strata,
        variables=variables,
        rows_read=rows_read,
        left_out=left_out,
        notes=list(dict.fromkeys(notes)),
        dropped=dropped,
        left_out_by_arm=by_arm,
        baseline=baseline,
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
