"""The one path from trials to effects, in a study and in an analysis."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from semitrial.analysis.inference import critical_values
from semitrial.analysis.subsets import subsets, unfilled
from semitrial.analysis.user_functions import estimate_own
from semitrial.base.arrays import Floats, Ints
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.methods import NOT_FOR_STUDIES, Choice, roles
from semitrial.estimators.repeated.arm_means import mmrm
from semitrial.estimators.repeated.model import outcomes_by_visit
from semitrial.estimators.repeated.predicted import predicted_outcomes
from semitrial.estimators.score import ScoreTest
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import ArmMeans, Coefficients, Conditional, Trials
from semitrial.outcomes import CONTINUOUS
from semitrial.outcomes.contrasts import Contrast, Effects
from semitrial.outcomes.kind import OutcomeKind, Reduced

Work = Sequence[tuple[EstimatorSpec, Trials]]  # the same trials, each with its estimator's terms


Seeds = Callable[[], Sequence[int]]  # one for each trial, for users' functions


class Estimation(NamedTuple):
    """One estimator on B trials. Tests and intervals are Wald's, unless it has a `score` test."""

    effects: Effects
    means: ArmMeans | None = None  # none from a user's function, or from separate pairs of arms
    score: ScoreTest | None = None
    model: Coefficients | None = None  # of the first trial, from a conditional method

    @property
    def remarks(self) -> Sequence[str]:
        """On the first trial, if it has a result."""
        if self.model:
            return () if self.effects.failure[0].all() else self.model.remarks
        if self.means is None or self.means.failure[0] or not self.means.remark[0]:
            return ()
        return [str(self.means.remark[0])]

    def statistic(self, null: float = 0) -> Floats:
        """Against this effect, on the scale of the estimates."""
        if self.score:
            return self.score.statistic(null)
        return (self.effects.estimate - null) / self.effects.se

    def interval(self, level: float) -> tuple[Floats, Floats]:
        if self.score:
            return self.score.interval(level)
        reach = critical_values(level, self.effects.df) * self.effects.se
        return self.effects.estimate - reach, self.effects.estimate + reach


def estimate_effects(
    work: Work, contrast: Contrast, seeds: Seeds, kind: OutcomeKind = CONTINUOUS
) -> dict[str, Estimation]:
    """Reduce the observed outcomes, run each estimator on its trials, and compare the arms."""
    if not work:
        return {}
    observed = work[0][1]
    if models := {e.name: fit for e, trials in work if (fit := _conditional(e, trials))}:
        others = [(estimator, trials) for estimator, trials in work if estimator.name not in models]
        results = models | estimate_effects(others, contrast, seeds, kind)
        return {estimator.name: results[estimator.name] for estimator, _ in work}
    if kind.visits:
        return _with_dropout(work, contrast, seeds)
    if kind.is_pairwise and observed.arm_count > 2:
        return _by_pairs(work, contrast, seeds, kind)
    reduced = kind.reduce(observed.outcome, observed.arm, observed.arm_count)
    return _on_numbers(work, reduced, contrast, seeds)


def _conditional(estimator: EstimatorSpec, trials: Trials) -> Estimation | None:
    """A conditional method takes the observed data of all arms at once. Any other gives None."""
    choice = Choice.of(estimator.method) if isinstance(estimator.method, str) else None
    if not choice or not isinstance(model := choice.method.fit, Conditional):
        return None
    fits = model(trials, str(choice.variance))
    failure = np.array([fit.failure for fit in fits])
    usable = np.where(failure == "", 1.0, np.nan)
    estimate = usable * [fit.estimate for fit in fits]
    se = np.sqrt(usable * [fit.covariance.diagonal() for fit in fits])
    return Estimation(Effects(estimate, se, usable * np.inf, failure), model=fits[0])


def _on_numbers(
    work: Work, numbers: Reduced, contrast: Contrast, seeds: Seeds
) -> dict[str, Estimation]:
    """The estimators get `numbers` in place of the observed outcomes."""
    values, failure = numbers
    reduced = {
        id(t): t if values is t.outcome else replace(t, outcome=values, observed=t.outcome)
        for _, t in work
    }
    means: dict[int, dict[str, ArmMeans]] = {}
    for key, trials in reduced.items():  # estimators with the same terms share their algebra
        methods = [e.method for e, t in work if id(t) == key and isinstance(e.method, str)]
        means[key] = estimate_batch(trials, [m for m in methods if m not in NOT_FOR_STUDIES])
    results = {}
    for estimator, given in work:
        method, trials = estimator.method, reduced[id(given)]
        if not isinstance(method, str):
            result = Estimation(estimate_own(method, trials, seeds(), given.outcome))
        elif fit := means[id(given)].get(method):
            result = Estimation(contrast.compare(fit, trials), None if failure.all() else fit)
        else:
            result = _score(trials, contrast)
        results[estimator.name] = result._replace(effects=result.effects.failing(failure))
    return results


def _with_dropout(work: Work, contrast: Contrast, seeds: Seeds) -> dict[str, Estimation]:
    """An estimator takes the visits themselves, the complete cases, or predicted outcomes."""
    target = outcomes_by_visit(work[0][1])[..., -1]
    results, on_complete_cases = {}, []
    by_predictors: dict[object, list[tuple[EstimatorSpec, Trials]]] = {}
    for estimator, trials in work:
        choice = Choice.of(estimator.method) if isinstance(estimator.method, str) else None
        if choice and choice.method.needs_visits:
            fit = mmrm(trials, str(choice.variance), trials.across)
            at_target = replace(trials, outcome=np.nan_to_num(target))
            results[estimator.name] = Estimation(contrast.compare(fit, at_target), fit)
        elif estimator.on_complete_cases:
            on_complete_cases.append((estimator, trials))
        else:
            key = None if trials.predictors else (id(trials), *roles(estimator))
            by_predictors.setdefault(key, []).append((estimator, trials))
    for alike in by_predictors.values():
        values, failure, _ = predicted_outcomes(_predictors(*alike[0]))
        results |= _on_numbers(alike, Reduced(values, failure), contrast, seeds)
    if on_complete_cases:
        results |= _on_complete_cases(on_complete_cases, target, contrast, seeds)
    return {estimator.name: results[estimator.name] for estimator, _ in work}


def _predictors(estimator: EstimatorSpec, trials: Trials) -> Trials:
    """The trials with the strata and terms that this estimator's outcomes are predicted from."""
    uses_strata, adjusts = (False, True) if trials.predictors else roles(estimator)
    table, rows = trials.predictors or (trials.covariates, trials.rows)
    trials = replace(trials, covariates=table if adjusts else table[:, :0], rows=rows)
    return trials if uses_strata else replace(trials, stratum=0 * trials.stratum, stratum_count=1)


def _on_complete_cases(
    work: Work, target: Floats, contrast: Contrast, seeds: Seeds
) -> dict[str, Estimation]:
    results = {estimator.name: Estimation(unfilled(trials)) for estimator, trials in work}
    at_target = {id(trials): replace(trials, outcome=target) for _, trials in work}
    for subset in subsets(~np.isnan(target)):
        kept = {key: subset.of(trials) for key, trials in at_target.items()}
        among = [(estimator, kept[id(trials)]) for estimator, trials in work]
        fits = estimate_effects(among, contrast, partial(_chosen, seeds, subset.trials))
        if len(subset.trials) == len(target):
            return fits  # which also have the arms' means
        for name, fit in fits.items():
            subset.fill(results[name].effects, fit.effects)
    return results


def _score(trials: Trials, contrast: Contrast) -> Estimation:
    test = ScoreTest(trials, contrast.is_ratio)
    no_se, df = np.full(test.estimate.shape, np.nan), np.where(test.failure == "", np.inf, np.nan)
    return Estimation(Effects(test.estimate, no_se, df, test.failure), score=test)


def _by_pairs(
    work: Work, contrast: Contrast, seeds: Seeds, kind: OutcomeKind
) -> dict[str, Estimation]:
    """Compare each treated arm with the control, as if the trial had no other arm."""
    observed, results = work[0][1], {e.name: Estimation(unfilled(trials)) for e, trials in work}
    for treated in range(1, observed.arm_count):
        for subset in subsets((observed.arm == 0) | (observed.arm == treated)):
            pairs = {id(trials): subset.of(trials) for _, trials in work}
            pairs = {key: _as_two_arms(trials, treated) for key, trials in pairs.items()}
            paired = [(estimator, pairs[id(trials)]) for estimator, trials in work]
            fits = estimate_effects(paired, contrast, partial(_chosen, seeds, subset.trials), kind)
            for name, fit in fits.items():
                subset.fill(results[name].effects, fit.effects, slice(treated - 1, treated))
    return results


def _as_two_arms(pair: Trials, treated: int) -> Trials:
    allocation = None if pair.allocation is None else pair.allocation[:, [0, treated]]
    return replace(pair, arm=np.sign(pair.arm), arm_count=2, allocation=allocation)


def _chosen(seeds: Seeds, which: Ints) -> list[int]:
    return [*map(seeds().__getitem__, which)]
