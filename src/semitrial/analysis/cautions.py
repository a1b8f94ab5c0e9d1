"""The warnings of one trial's analysis. Each thing is said once, with its remedy.

`python -m benchmarks.thresholds` simulates the thresholds, and docs/warnings.md has its results.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from semitrial.analysis.effects import Layout, failure_message
from semitrial.analysis.estimation import Estimation
from semitrial.analysis.strata import StratumSummary, summarise_strata
from semitrial.base.arrays import Floats, Ints
from semitrial.errors import counted, joined, listing
from semitrial.estimators.methods import Choice, Method
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.whole_trial.variances import VARIANCES
from semitrial.outcomes.kind import OutcomeKind
from semitrial.trial.patients import Trial

_RARE = 0.001


def ratio_caution(evidence: str, estimators: Iterable[EstimatorSpec], is_pooled: bool) -> list[str]:
    """`evidence` says how the ratio is known to differ. Nothing, if no estimator minds."""
    names = [
        each.name
        for each in estimators
        if isinstance(each.method, str) and Choice.of(each.method).method.assumes_one_ratio
    ]
    if not (names := names + ["the pooling of strata"] * is_pooled):
        return []
    return [
        f"{evidence} One ratio in all strata is assumed by {joined(names)}, and the results can "
        "then be biased. The estimators by stratum, such as ustat, do not assume it."
    ]


def ratios_differ(sizes: Ints) -> bool:
    """Pearson's test on the (S, K) sizes. Blocks and small strata make it only more cautious."""
    from scipy.special import chdtrc

    expected = np.outer(sizes.sum(axis=1), sizes.sum(axis=0)) / sizes.sum()
    df = (sizes.shape[0] - 1) * (sizes.shape[1] - 1)
    return bool(df and chdtrc(df, ((sizes - expected) ** 2 / expected).sum()) < _RARE)


PATIENTS_PER_STRATUM = 8  # of the smallest arm, on average
PATIENTS_PER_ARM = 20
PATIENTS_PER_TERM = 10  # in a stratum's smallest arm
PATIENTS_PER_COEFFICIENT = 10  # of the smallest arm, for each stratum and each term
LONE_SHARE = 0.25
LEVERAGE = 0.5
MISSING_SHARE = 0.1
MISSING_GAP = 0.05


def methods_of(estimators: Sequence[EstimatorSpec]) -> dict[str, Method]:
    return {e.name: Choice.of(e.method).method for e in estimators if isinstance(e.method, str)}


def failures(
    estimators: Sequence[EstimatorSpec], fits: Mapping[str, Estimation], layout: Layout
) -> list[str]:
    alike: dict[str, tuple[list[EstimatorSpec], int]] = {}
    for each in estimators:
        for arm in range(len(layout.arms) - 1):
            if message := failure_message([each], fits[each.name], layout, arm):
                group, _ = alike.setdefault(message.removeprefix(each.name), ([], arm))
                group += [each] * (each not in group)
    return [str(failure_message(g, fits[g[0].name], layout, arm)) for g, arm in alike.values()]


def small_strata(estimators: Sequence[EstimatorSpec], layout: Layout) -> list[str]:
    names = [name for name, method in methods_of(estimators).items() if method.needs_large_strata]
    smallest, count = int(layout.trial.sizes[0].sum(axis=0).min()), len(layout.strata)
    if names and count > 1 and smallest < PATIENTS_PER_STRATUM * count:
        cause = (
            f"The strata are small: the smallest arm has {smallest / count:.1f} patients in each"
        )
        cause, remedy = f"{cause}, on average", ", or join strata with `pool_strata`"
    elif names and smallest < PATIENTS_PER_ARM:
        cause, remedy = f"The trial is small: an arm has only {smallest} patients", ""
    else:
        return []
    return [
        f"{cause}. The variances by stratum of {joined(names)} cannot be trusted there, and their "
        f"intervals tend to be too narrow. Use ancova{remedy}."
    ]


def many_coefficients(estimators: Sequence[EstimatorSpec], layout: Layout, p: int) -> list[str]:
    choices = {e.name: Choice.of(e.method) for e in estimators if isinstance(e.method, str)}
    names = [
        k for k, c in choices.items() if c.variance and VARIANCES[c.variance].minds_coefficients
    ]
    smallest, count = int(layout.trial.sizes[0].sum(axis=0).min()), len(layout.strata) + p
    if not names or smallest >= max(PATIENTS_PER_COEFFICIENT * count, PATIENTS_PER_ARM):
        return []
    return [
        f"The trial is small for its model: an arm has {smallest} patients, for "
        f"{counted(count, 'coefficient')} of strata and terms. The variance of {joined(names)} "
        "does not allow for fitting them, so the intervals tend to be too narrow. Use ancova or "
        "logistic with the default variance, hc2."
    ]


def lone_patients(estimators: Sequence[EstimatorSpec], layout: Layout) -> list[str]:
    names = [name for name, method in methods_of(estimators).items() if method.minds_lone_patients]
    sizes = layout.trial.sizes[0]
    share = ((sizes == 1).sum(axis=0) / sizes.sum(axis=0)).max()
    if not names or share < LONE_SHARE:
        return []
    return [
        f"Many strata have one patient in an arm: {share:.0%} of an arm's patients are alone so. "
        f"They are fitted exactly by {joined(names)}, and the intervals tend to be too narrow. Use "
        "ancova, or join strata with `pool_strata`."
    ]


def crowding(estimators: Sequence[EstimatorSpec], strata: Sequence[StratumSummary]) -> list[str]:
    """`strata` summarises these estimators' terms."""
    harms = [f"{k} {m.if_crowded}" for k, m in methods_of(estimators).items() if m.if_crowded]
    crowded = [s.stratum for s in strata if min(s.patients.values()) < PATIENTS_PER_TERM * s.rank]
    if not crowded or not harms:
        return []
    return [
        f"p is large for stratum {listing(crowded)}: the smallest arm has fewer than "
        f"{PATIENTS_PER_TERM} patients for each independent term. There {'; '.join(harms)}. Use "
        "ancova, ancova_ridge or ustat_leverage."
    ]


def leverage(estimators: Sequence[EstimatorSpec], layout: Layout, terms: Floats) -> list[str]:
    """Indicators are left out: a rare one has high leverage, but cannot lie far out."""
    if not (names := [k for k, m in methods_of(estimators).items() if m.minds_leverage]):
        return []
    is_measured = ((terms > terms.min(axis=0)) & (terms < terms.max(axis=0))).any(axis=0)
    measured = layout.with_terms(terms if is_measured.all() else terms[:, is_measured])
    # In a stratum of a few patients every leverage is high, and it is the size that matters.
    least = min(PATIENTS_PER_ARM, len(terms) / 4)
    strata = summarise_strata(layout, measured, [""] * int(is_measured.sum()))
    sizeable = (each for each in strata if each.treated + each.control >= least)
    worst = max(sizeable, key=lambda each: each.largest_leverage, default=None)
    if worst is None or worst.largest_leverage < LEVERAGE:
        return []
    place = f" in stratum {worst.stratum!r}" * (len(strata) > 1)
    return [
        f"One patient has the leverage {worst.largest_leverage:.2f}{place}: their covariates lie "
        f"far from the others'. {joined(names)} can then be far less precise than ancova, since a "
        "U-statistic adjusts each patient by the others alone. Check those values; then transform "
        "the covariate, or use ancova."
    ]


def uneven_ratios(
    estimators: Sequence[EstimatorSpec], layout: Layout, is_pooled: bool, kind: OutcomeKind
) -> list[str]:
    if not ratios_differ(layout.trial.sizes[0]):
        return []
    evidence = "The arms' ratio differs between strata, by more than chance (p < 0.001)."
    if kind.endpoint:
        return [
            f"{evidence} Every method assumes one ratio for a time to event, and can then be "
            "biased. Of these results, only the stratified log-rank test does not."
        ]
    return ratio_caution(evidence, estimators, is_pooled)


def unknown_arms(trial: Trial) -> list[str]:
    if not (count := trial.missing_without_arm):
        return []
    return [
        f"The arm is not known for {counted(count, 'patient')} without an outcome, so each arm's "
        "missing outcomes may be undercounted. `join` a subject-level file that has the column of "
        "arms; or, if they were never randomized, leave them out with `where`."
    ]


def missing_outcomes(trial: Trial) -> list[str]:
    analysed, missing = np.bincount(trial.arm), trial.missing_outcomes
    shares = missing / (missing + analysed)
    is_many, is_uneven = shares.max() >= MISSING_SHARE, np.ptp(shares) >= MISSING_GAP
    if not (is_many or is_uneven):
        return []
    arms = zip(trial.arms, missing, analysed, shares, strict=True)
    counts = joined(f"{m} of {m + n} ({share:.0%}) in {arm!r}" for arm, m, n, share in arms)
    how = "Many outcomes are missing" + ", and unequally so" * bool(is_uneven)
    return [
        f"{how if is_many else 'Outcomes are missing unequally'}: {counts}. These patients are "
        "left out, which biases the effect if they differ from the rest in ways that the "
        "covariates do not show. Add a sensitivity analysis, such as multiple imputation or a "
        "tipping point."
    ]
