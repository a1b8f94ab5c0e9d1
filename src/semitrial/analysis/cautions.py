"""The warnings of one trial's analysis. Each thing is said once, with its remedy.

`python -m benchmarks.thresholds` simulates the thresholds, and docs/warnings.md has its results.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from semitrial.analysis.dropout import Attendance
from semitrial.analysis.effects import Effect, Layout, Mean, failure_message
from semitrial.analysis.estimation import Estimation
from semitrial.analysis.request import Request
from semitrial.analysis.sensitivity import suits_mmrm
from semitrial.analysis.strata import Adjusted, StratumSummary, summarise_strata
from semitrial.base.arrays import Floats, Ints
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import OutcomeKind
from semitrial.trial.patients import Trial
from semitrial.words import Message, message

PATIENTS_PER_STRATUM = 8  # of the smallest arm, on average
SEEN_PER_STRATUM = 5  # at the target, in an arm whose missing outcomes are predicted
PATIENTS_PER_ARM = 20
PATIENTS_PER_TERM = 10  # in a stratum's smallest arm
PATIENTS_PER_COEFFICIENT = 10  # of the smallest arm, for each stratum and each term
LONE_SHARE = 0.25
LEVERAGE = 0.5
MISSING_SHARE = 0.1
MISSING_GAP = 0.05
RARE = 0.001  # the p-value below which the arms' ratio is taken to differ between strata

# The warnings that the table of strata helps to understand.
OF_STRATA = {f"cautions.{name}" for name in ("small_strata", "crowding", "leverage", "one_ratio")}

Warnings = Iterator[Message]


def choices_of(estimators: Iterable[EstimatorSpec]) -> dict[str, Choice]:
    """Of the estimators that are built in, by name."""
    return {e.name: Choice.of(e.method) for e in estimators if isinstance(e.method, str)}


def failures(layouts: Mapping[EstimatorSpec, Layout], fits: Mapping[str, Estimation]) -> list[str]:
    """One message for all the estimators that fail in the same way."""
    alike: dict[str, tuple[list[EstimatorSpec], int]] = {}
    for estimator, layout in layouts.items():
        for arm in range(len(layout.arms) - 1):
            if text := failure_message([estimator], fits[estimator.name], layout, arm):
                group, _ = alike.setdefault(text.removeprefix(estimator.name), ([], arm))
                if estimator not in group:
                    group.append(estimator)
    return [
        str(failure_message(g, fits[g[0].name], layouts[g[0]], arm)) for g, arm in alike.values()
    ]


def of_methods(trial: Trial, working: Mapping[EstimatorSpec, Adjusted], layout: Layout) -> Warnings:
    """For the estimators that have a result, each on the patients whom it uses."""
    for used in {id(terms.layout): terms.layout for terms in working.values()}.values():
        alike = {estimator: terms for estimator, terms in working.items() if terms.layout is used}
        yield from (small := [*small_strata(list(alike), used)])
        yield from lone_patients(list(alike), used)
        for terms in {id(adjusted): adjusted for adjusted in alike.values()}.values():
            users = [estimator for estimator, adjusted in alike.items() if adjusted is terms]
            yield from () if small else crowding(users, terms.strata)
            yield from many_coefficients(users, used, len(terms.names))
            yield from leverage(users, used, terms.trial.covariates)
    is_pooled = len(layout.strata) < len(trial.strata.labels)
    yield from uneven_ratios(list(working), layout, is_pooled, trial.kind)


def small_strata(estimators: Sequence[EstimatorSpec], layout: Layout) -> Warnings:
    names = [k for k, choice in choices_of(estimators).items() if choice.method.needs_large_strata]
    smallest, strata = layout.smallest_arm, len(layout.strata)
    if names and strata > 1 and smallest < PATIENTS_PER_STRATUM * strata:
        yield message("cautions.small_strata", methods=names, patients=smallest / strata)
    elif names and smallest < PATIENTS_PER_ARM:
        yield message("cautions.small_trial", methods=names, patients=smallest)


def many_coefficients(estimators: Sequence[EstimatorSpec], layout: Layout, p: int) -> Warnings:
    names = [
        k for k, c in choices_of(estimators).items() if c.traits and c.traits.minds_coefficients
    ]
    smallest, count = layout.smallest_arm, len(layout.strata) + p
    if names and smallest < max(PATIENTS_PER_COEFFICIENT * count, PATIENTS_PER_ARM):
        yield message("cautions.many_coefficients", methods=names, patients=smallest, count=count)


def lone_patients(estimators: Sequence[EstimatorSpec], layout: Layout) -> Warnings:
    names = [k for k, choice in choices_of(estimators).items() if choice.method.minds_lone_patients]
    sizes = layout.trial.sizes[0]
    share = ((sizes == 1).sum(axis=0) / sizes.sum(axis=0)).max()
    if names and share >= LONE_SHARE:
        yield message("cautions.lone_patients", methods=names, share=share)


def crowding(estimators: Sequence[EstimatorSpec], strata: Sequence[StratumSummary]) -> Warnings:
    """`strata` summarises these estimators' terms."""
    harms = [
        f"{k} {harm}" for k, c in choices_of(estimators).items() if (harm := c.say("if_crowded"))
    ]
    crowded = [s.stratum for s in strata if min(s.patients.values()) < PATIENTS_PER_TERM * s.rank]
    if crowded and harms:
        yield message("cautions.crowding", strata=crowded, least=PATIENTS_PER_TERM, harms=harms)


def leverage(estimators: Sequence[EstimatorSpec], layout: Layout, terms: Floats) -> Warnings:
    """Indicators are left out: a rare one has high leverage, but cannot be an outlier."""
    if not (names := [k for k, c in choices_of(estimators).items() if c.method.minds_leverage]):
        return
    is_measured = ((terms > terms.min(axis=0)) & (terms < terms.max(axis=0))).any(axis=0)
    measured = layout.with_terms(terms if is_measured.all() else terms[:, is_measured])
    # In a stratum of a few patients every leverage is high, and another warning covers that.
    least = min(PATIENTS_PER_ARM, len(terms) / 4)
    strata = summarise_strata(layout, measured, [""] * int(is_measured.sum()))
    sizeable = (stratum for stratum in strata if stratum.treated + stratum.control >= least)
    worst = max(sizeable, key=lambda stratum: stratum.largest_leverage, default=None)
    if worst and worst.largest_leverage >= LEVERAGE:
        place = worst.stratum if len(strata) > 1 else None
        yield message(
            "cautions.leverage", methods=names, leverage=worst.largest_leverage, stratum=place
        )


def uneven_ratios(
    estimators: Sequence[EstimatorSpec], layout: Layout, is_pooled: bool, kind: OutcomeKind
) -> Warnings:
    if not ratios_differ(layout.trial.sizes[0]):
        return
    if kind.is_reduced:
        exempt = [k for k, choice in choices_of(estimators).items() if choice.method.is_conditional]
        remark = kind.say("uneven_ratios", exempt=exempt)
        yield message("cautions.uneven_for_pseudo_outcomes", remark=remark)
    else:
        yield from one_ratio_assumed(estimators, is_pooled, is_planned=False)


def one_ratio_assumed(
    estimators: Iterable[EstimatorSpec], is_pooled: bool, is_planned: bool
) -> Warnings:
    """For a ratio that differs between strata, whether by design or in the data."""
    names = [k for k, choice in choices_of(estimators).items() if choice.method.assumes_one_ratio]
    if names or is_pooled:
        yield message(
            "cautions.one_ratio", methods=names, is_pooled=is_pooled, is_planned=is_planned
        )


def ratios_differ(sizes: Ints) -> bool:
    """Pearson's test on the (S, K) sizes. Blocks and small strata make it only more cautious."""
    from scipy.special import chdtrc

    expected = np.outer(sizes.sum(axis=1), sizes.sum(axis=0)) / sizes.sum()
    df = (sizes.shape[0] - 1) * (sizes.shape[1] - 1)
    return bool(df and chdtrc(df, ((sizes - expected) ** 2 / expected).sum()) < RARE)


def missing_outcomes(
    trial: Trial, request: Request, handling: str, predictors: Sequence[str]
) -> Warnings:
    """`handling` and `predictors` are those of the primary analysis."""
    kind, attendance = trial.kind, Attendance.of(trial)
    missing = trial.missing_outcomes + attendance.missing
    randomized = missing + attendance.at_target
    shares = missing / randomized
    is_many, is_uneven = shares.max() >= MISSING_SHARE, np.ptp(shares) >= MISSING_GAP
    if is_many or is_uneven:
        arms = zip(trial.arms, missing, randomized, strict=True)
        yield message(
            f"missing.warnings.{'with' if kind.visits else 'without'}_visits",
            counts=[f"{m} of {n} ({m / n:.0%}) in {arm!r}" for arm, m, n in arms],
            is_many=is_many,
            is_uneven=is_uneven,
            kind=kind,
            handling=handling,
            predictors=predictors,
            needs_linear=any(c.method.outcome == "binary" for c in request.choices.values()),
            is_continuous=suits_mmrm(kind),
            offers_sensitivity=suits_mmrm(kind) and not request.contrast.is_ratio,
            has_sensitivity=bool(request.options.sensitivity),
        )
    if trial.missing_without_arm:
        yield message("cautions.unknown_arms", count=trial.missing_without_arm)


def small_predicting_strata(trial: Trial, levels: Mapping[str, int]) -> Warnings:
    """`levels` counts the strata among the predictors of each method on predicted outcomes."""
    attendance = Attendance.of(trial)
    # An arm in which nobody lacks the target keeps its outcomes as they are.
    fewest = min(attendance.at_target[attendance.missing > 0], default=np.inf)
    if small := {k: n for k, n in levels.items() if n > 1 and fewest < SEEN_PER_STRATUM * n}:
        yield message(
            "missing.warnings.small_strata",
            methods=[*small],
            levels=max(small.values()),
            patients=fewest / max(small.values()),
            kind=trial.kind,
            is_continuous=suits_mmrm(trial.kind),
        )


def low_level(level: float) -> Warnings:
    """A significance level such as 0.05 is easily given for the confidence level."""
    if level < 0.5:
        yield message("cautions.low_level", level=level)


def wide_margin(trial: Trial, request: Request, observed: Layout) -> Warnings:
    if request.margin:
        yield from request.margin.cautions(request.contrast, trial.kind, observed.trial.outcome[0])


def outside_range(
    kind: OutcomeKind, means: Sequence[Mean], effects: Sequence[Effect], contrast: Contrast
) -> Warnings:
    low, high = kind.mean_range
    if arms := [*dict.fromkeys(mean.arm for mean in means if leaves_range(mean, kind))]:
        yield message(
            "cautions.outside_range", quantity=kind.say("mean"), arms=arms, low=low, high=high
        )
    if arms := [*dict.fromkeys(effect.arm for effect in effects if leaves_range(effect, kind))]:
        limits = {"low": low - high, "high": high - low}
        yield message(
            "cautions.outside_range", quantity=kind.say_contrast(contrast), arms=arms, **limits
        )


def leaves_range(result: Mean | Effect, kind: OutcomeKind) -> bool:
    """Whether its interval holds values that a risk, or a difference of risks, cannot take."""
    low, high = kind.mean_range
    if isinstance(result, Effect):
        if CONTRASTS[result.contrast].is_ratio:
            return False
        low, high = low - high, high - low
    return result.ci_low < low or result.ci_high > high
