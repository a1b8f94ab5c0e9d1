"""Choose a trial's usable rows, and account for every other one."""

from pathlib import Path

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Bools, Ints
from semitrial.base.quoting import shell_word, yaml_list, yaml_text
from semitrial.base.stratification import Stratification, stratify
from semitrial.errors import InputError, listing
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
    control, treated = _arms(arm, spec)
    source.leave_out(arm.codes == MISSING, "without an arm", arm)
    source.leave_out(~np.isin(arm.codes, (control, treated)), "in another arm")
    source.check_other_arms(arm, (control, treated))
    outcome = source.outcome()
    source.leave_out(np.isnan(outcome), "without an outcome")
    by = [source.factor(name) for name in spec.strata]
    for factor in by:
        source.leave_out(factor.codes == MISSING, "without a stratum", factor)
    continuous, categorical = source.covariates()

    kept, left_out, notes = source.kept, source.left_out, table.notes
    for code in (treated, control):
        if not (arm.codes[kept] == code).any():
            raise InputError(
                f"No patient is left in arm {arm.levels[code]!r} of {table.file}. "
                f"Left out: {describe_left_out(left_out)}."
            )
    rows_read, is_treated = len(table.lines), arm.codes[kept] == treated
    del table, source  # the cells take more memory than all that follows
    by = [factor.among(kept) for factor in by]
    check_levels(by, len(is_treated))
    stratum, strata = stratify([(factor.codes, factor.levels) for factor in by], len(is_treated))
    _check_strata(strata, stratum, is_treated, by)
    for name in continuous:
        continuous[name] = continuous[name][kept]
    categorical = [factor.among(kept) for factor in categorical]
    if np.ptp(outcome[kept]) == 0:
        raise InputError(f"The outcome {spec.outcome!r} is the same for every patient.")
    variables, dropped = encode(continuous, categorical, is_treated, stratum, standardise, notes)
    return Trial(
        outcome=outcome[kept],
        treated=is_treated,
        stratum=stratum,
        strata=strata,
        variables=variables,
        binary=set(np.unique(outcome[kept])) == {0, 1},
        arms=(arm.levels[control], arm.levels[treated]),
        rows_read=rows_read,
        left_out=left_out,
        notes=list(dict.fromkeys(notes)),
        dropped=dropped,
    )


def _arms(arm: Factor, spec: TrialSpec) -> tuple[int, int]:
    treated = arm.code(spec.treatment.treated)
    if spec.treatment.control is None:
        others = [level for code, level in enumerate(arm.levels) if code != treated]
        if len(others) != 1:
            raise InputError(
                f"Beside {arm.levels[treated]!r}, column {arm.name!r} has "
                + (f"{listing(others)}. Name one as the `control`." if others else "no other arm.")
            )
        return arm.levels.index(others[0]), treated
    if (control := arm.code(spec.treatment.control)) == treated:
        raise InputError(f"treated and control are both {arm.levels[treated]!r}.")
    return control, treated


def _check_strata(strata: Stratification, stratum: Ints, treated: Bools, by: list[Factor]) -> None:
    limits.at_most(len(strata.labels), limits.STRATA, "strata", "Stratify on fewer variables.")
    sizes = np.bincount(2 * stratum + treated, minlength=2 * len(strata.labels)).reshape(-1, 2)
    small = np.flatnonzero(sizes.min(axis=1) < 2).tolist()
    if not small:
        return
    if not by:
        raise InputError("Each arm needs at least two patients with an outcome.")
    shown = [f"{strata.labels[k]!r} ({sizes[k, 1]} treated, {sizes[k, 0]} control)" for k in small]
    # Suggest merging on the variable whose level is rarest.
    factor, level = min(
        zip(by, strata.levels[small[0]], strict=True), key=lambda f: (f[0].codes == f[1]).sum()
    )
    column, label = factor.name, factor.levels[level]
    levels = [*factor.parts.get(label, [label]), "OTHER"]
    raise InputError(
        f"Too few patients in stratum {', '.join(shown[:8])}"
        + (f" and {len(shown) - 8} more" if len(shown) > 8 else "")
        + f" of {listing(f.name for f in by)}: each arm needs two. Merge levels with "
        f"`--merge {' '.join(map(shell_word, [column, *levels]))}`, or in a study's trial section "
        f"with `merge: {{{yaml_text(column)}: {yaml_list(levels)}}}`; or stratify on less."
    )
