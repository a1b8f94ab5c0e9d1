"""Encode baseline covariates, and say what was done to each."""

from collections.abc import Mapping, Sequence

import numpy as np

from semitrial.base import limits
from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.errors import InputError
from semitrial.trial.terms import Variables, check_terms
from semitrial.values.factors import Factor
from semitrial.values.missing import MISSING_LEVEL
from semitrial.words import Note, message

# A column with more levels than this, and fewer than two patients to a level, is an identifier.
_FEW_LEVELS = 20
# With this many patients in each arm, chance does not put one arm wholly above the other.
_SURE_ARM = 10


def encode(
    continuous: Mapping[str, Floats],
    categorical: Sequence[Factor],
    arm: Ints,
    stratum: Ints,
    standardise: bool,
    notes: list[Note],
) -> tuple[Variables, dict[str, str]]:
    """The variables, and why each other covariate was dropped. What it does is added to `notes`.

    The arrays of `continuous` are changed in place. Without `standardise` nothing is dropped,
    since a constant column does change an estimator that leaves its covariates uncentred.
    """
    numeric, flags, indicators, dropped = {}, {}, {}, {}
    flagged, indicated = [], []  # the source column of each flag and each indicator
    for name, values in continuous.items():
        absent = np.isnan(values)
        _check_any_value(name, absent)
        if standardise:
            _check_overlap(name, values[~absent], arm[~absent])
            if reason := _why_useless(values[~absent], stratum[~absent]):
                dropped[name] = reason
        if absent.any():
            values[absent] = values[~absent].mean()
            flags[f"{name} missing"] = absent
            flagged.append(name)
            notes.append(message("reading.imputed", column=name, patients=int(absent.sum())))
            if absent.sum() == 1:
                notes.append(message("reading.lone_missing", column=name))
        if name not in dropped:
            if standardise:
                values -= values.mean()
                values /= values.std()
            numeric[name] = values

    check_levels(categorical, len(arm))
    check_terms(len(arm), len(numeric) + len(flags) + sum(len(f.levels) - 1 for f in categorical))
    for factor in categorical:
        _check_any_value(factor.name, np.array(factor.levels) == MISSING_LEVEL)
        reason = _why_useless(factor.codes, stratum)
        if reason and (standardise or len(factor.levels) == 1):
            dropped[factor.name] = reason
        else:
            notes += _level_notes(factor, arm)
            for code, level in enumerate(factor.levels[1:], start=1):
                indicators[f"{factor.name}={level}"] = factor.codes == code
                indicated.append(factor.name)
    notes += [message("reading.dropped", column=name, reason=why) for name, why in dropped.items()]

    columns = [*numeric.values(), *flags.values(), *indicators.values()]
    matrix = np.stack(columns, axis=1, dtype=float) if columns else np.empty((len(arm), 0))
    sources = [*numeric, *flagged, *indicated]
    return Variables(list(numeric), list(flags), list(indicators), matrix, sources), dropped


def check_levels(factors: Sequence[Factor], patients: int) -> None:
    for factor in factors:
        if len(factor.levels) > min(limits.LEVELS, max(_FEW_LEVELS, patients / 2)):
            raise InputError(
                f"Column {factor.name!r} has {len(factor.levels):,} different values in "
                f"{patients:,} patients, too many for a category (the limit is {limits.LEVELS}, "
                "and two patients to a level). Leave an identifier out; declare a measurement "
                "continuous."
            )


def _check_any_value(name: str, absent: Bools) -> None:
    if absent.all():
        raise InputError(f"Column {name!r} has no value for any patient in the analysis.")


def _check_overlap(name: str, values: Floats, arm: Ints) -> None:
    arms = [values[arm == code] for code in np.flatnonzero(np.bincount(arm) >= _SURE_ARM)]
    if arms and max(group.min() for group in arms) > min(group.max() for group in arms):
        raise InputError(
            f"Column {name!r} tells the arms apart: their values do not overlap. It cannot be a "
            "baseline covariate, so leave it out."
        )


def _why_useless(values: Floats | Ints, stratum: Ints) -> str | None:
    if np.ptp(values) == 0:
        return "is constant"
    by_stratum = np.empty(stratum.max() + 1)
    by_stratum[stratum] = values
    return "repeats the strata" if np.array_equal(by_stratum[stratum], values) else None


def _level_notes(factor: Factor, arm: Ints) -> list[Note]:
    notes: list[Note] = []
    sizes = np.bincount(factor.codes)
    if factor.levels[-1] == MISSING_LEVEL:
        notes.append(message("reading.missing_level", column=factor.name, patients=int(sizes[-1])))
    seen = np.zeros((arm.max() + 1, len(sizes)), dtype=bool)
    seen[arm, factor.codes] = True
    one_arm = np.flatnonzero((seen.sum(axis=0) == 1) & (len(seen) > 1))  # Blinded data have one.
    an_arm_shares_none = (seen[:, one_arm].sum(axis=1) == seen.sum(axis=1)).any()
    if an_arm_shares_none and sizes.min() > 1:
        raise InputError(
            f"Column {factor.name!r} tells the arms apart: an arm shares no level of it. It "
            "cannot be a baseline covariate, so leave it out."
        )
    if lone := [factor.levels[code] for code in np.flatnonzero(sizes == 1)]:
        levels = [level for level in lone if level != MISSING_LEVEL]
        if len(levels) < len(lone):
            notes.append(message("reading.lone_missing", column=factor.name))
        if levels:
            notes.append(message("reading.lone_levels", column=factor.name, levels=levels))
    if len(one_arm):
        levels = [factor.levels[code] for code in one_arm]
        notes.append(message("reading.level_in_one_arm", column=factor.name, levels=levels))
    return notes
