"""Populations with visits: one population for each visit, joined by the real patients' noise."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.base.streams import Stream, stream
from semitrial.errors import InputError
from semitrial.estimators.repeated.imputation import conditional
from semitrial.estimators.repeated.model import MmrmFit, fit_mmrm
from semitrial.estimators.trials import Across, Trials
from semitrial.outcomes.glm import GlmKind
from semitrial.outcomes.model import StoredModel
from semitrial.outcomes.visits import Visits
from semitrial.outcomes.visits.model import visit_column
from semitrial.simulation.populations.features import LINEAR
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.populations.projection import Projection
from semitrial.trial.patients import Trial

# In no direction may the curves that were fitted take more than this share of the noise.
_MOST_EXPLAINED = 0.75


def with_visits(trial: Trial, fit: Callable[..., FittedPopulation]) -> FittedPopulation:
    """`fit` gives the population of one visit at which nobody is missing, as `calibrate` does."""
    assert isinstance(trial.kind, Visits)
    kind, generator = trial.kind.target, stream(0, Stream.POPULATION)
    terms = trial.variables.terms(LINEAR)[1]
    model = _mmrm(trial, trial.stratum, terms)
    if reason := model.failure[0]:
        raise InputError(
            f"No population with visits can be fitted, since {reason}. Use fewer visits, "
            "covariates or strata."
        )
    own = trial.arm, np.arange(len(trial.arm))
    y, linear = trial.outcome["visits"], (model.means[0][own], model.sigma[0])
    if np.isfinite(kind.mean_range).all():  # The conditional mean is then an event's risk.
        filled = 1.0 * (generator.random((len(y), 1)) < conditional(y, *linear))
    else:
        filled = conditional(y, *linear, generator)
    nested: dict[tuple[int, int], MmrmFit] = {}

    def unexplained(visit: int, stratum: Ints, terms: Floats) -> float | None:
        """Filled outcomes follow the fitted slopes, so they would overstate what the terms save."""
        if (size := (int(stratum.max()), terms.shape[1])) not in nested:
            nested[size] = _mmrm(trial, stratum, terms)
        return None if nested[size].failure[0] else float(nested[size].sigma[0, visit, visit])

    visits = [
        fit(replace(trial, outcome=outcome, kind=kind), unexplained=partial(unexplained, j))
        for j, outcome in enumerate(filled.T)
    ]
    predictors = np.array([each.model.predictors for each in visits]).transpose(1, 2, 0)

    target = visits[-1]
    noise: Floats = np.zeros(filled.shape)
    facts, noise_sd = target.facts, target.facts.noise_sd
    bands = {name: values for name, values in target.columns.items() if name.startswith("band")}
    if facts.noise != "none":
        _recentre(kind, predictors, model.means[0].mean(axis=1))
    if facts.noise == "residuals":
        band = np.array([bands[f"band{arm}"] for arm in range(len(trial.arms))])
        missed = predictors - _fitted(
            Projection(trial.stratum, terms), np.tensordot(trial.shares, predictors, 1)
        )
        missed -= missed.mean(axis=1, keepdims=True)
        curved = np.tensordot(trial.shares, missed.mT @ missed, 1) / len(filled)
        noise, noise_sd = _residuals(
            filled - predictors[own], trial.arm, band, model.sigma[0], curved
        )
    elif facts.noise == "bernoulli":
        noise = _ranks(filled, kind.mean(predictors[own]), trial.arm, generator)

    columns = dict(bands)
    for j in range(len(visits)):
        named = {f"mean{arm}": each[:, j] for arm, each in enumerate(predictors)}
        named["residual"] = noise[:, j]
        is_target = j == len(visits) - 1
        columns |= {k if is_target else visit_column(j, k): v for k, v in named.items()}
    notes = [note for note in facts.notes if note not in trial.notes]
    return FittedPopulation.of(
        trial,
        StoredModel(columns, facts.noise, noise_sd),
        notes,
        model_terms=facts.model_terms,
        blocks=facts.blocks,
        kind=facts.kind,
    )


def _mmrm(trial: Trial, stratum: Ints, terms: Floats) -> MmrmFit:
    rows, strata = np.arange(len(trial.arm))[None], (stratum[None], int(stratum.max()) + 1)
    trials = Trials(trial.outcome[None], trial.arm[None], len(trial.arms), *strata, terms, rows)
    return fit_mmrm(trials, Across())


def _fitted(projection: Projection, values: Floats) -> Floats:
    return np.column_stack([projection.fitted(column) for column in values.T])


def _recentre(kind: GlmKind, predictors: Floats, means: Floats) -> None:
    """Give each arm the MMRM's (K, J) means, so that no mean rests on the draws that filled."""
    low, high = kind.mean_range
    for (arm, j), mean in np.ndenumerate(means):
        if low < mean < high:
            predictor = predictors[arm, :, j]
            predictor += kind.shift(predictor, float(kind.mean(predictor).mean()), float(mean))


def _residuals(
    raw: Floats, arm: Ints, band: Ints, sigma: Floats, curved: Floats
) -> tuple[Floats, list[float]]:
    """Real residuals, and each arm's SD of them at the target.

    They are centred in each arm's bands, which keeps the true means exact. They are then rescaled,
    so that what a linear model leaves in the population has the MMRM's covariance. `curved` is the
    part of that which lies in the predictors already.
    """
    drawn = np.empty(len(arm))  # each real patient's chance of being drawn, within their arm
    for code, bands in enumerate(band):
        for each in np.unique(bands):
            rows = (arm == code) & (bands == each)
            raw[rows] -= raw[rows].mean(axis=0)
            drawn[rows] = np.mean(bands == each) / rows.sum()
    pooled = (raw.T * drawn * (np.bincount(arm) / len(arm))[arm]) @ raw
    explained = np.linalg.eigvals(np.linalg.solve(sigma, curved)).real.max()
    wanted = sigma - curved * _MOST_EXPLAINED / max(explained, _MOST_EXPLAINED)
    residuals = np.linalg.solve(np.linalg.cholesky(pooled), raw.T).T @ np.linalg.cholesky(wanted).T
    return residuals, np.sqrt(np.bincount(arm, drawn * residuals[:, -1] ** 2)).tolist()


def _ranks(y: Floats, risk: Floats, arm: Ints, generator: np.random.Generator) -> Floats:
    """Within each arm, of uniforms that would have given these events at these risks."""
    place = generator.random(len(y))[:, None]
    uniform, ranks = np.where(y == 1, place * risk, risk + place * (1 - risk)), np.empty(y.shape)
    for code in np.unique(arm):
        ranks[arm == code] = uniform[arm == code].argsort(axis=0).argsort(axis=0)
    return ranks
