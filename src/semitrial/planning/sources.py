"""Where a saving comes from: the strata, each covariate and the earlier visits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from semitrial.estimators.methods import roles
from semitrial.estimators.spec import BaselineColumns, Covariates, EstimatorSpec
from semitrial.planning.closed_form import linear_models
from semitrial.trial.patients import Trial


class SavingBySource(NamedTuple):
    """The parts add up to `start` less `end`."""

    start: int  # the patients that the reference needs, with no earlier visits
    parts: dict[str | None, int]  # by covariate, with None for the strata
    visits: int
    remainder: int  # the cost of estimating the coefficients, and the simulation's own error
    end: int


def variance_steps(
    trial: Trial, spec: EstimatorSpec, common: Covariates, predict_from: BaselineColumns | None
) -> dict[str | None, float | None]:
    """The share of the variance that is left after the strata, and then after each covariate."""
    wanted = common.for_estimator(spec)
    variables = trial.variables.only(wanted.columns if roles(spec)[1] else ())
    columns = [*dict.fromkeys(variables.sources)]
    steps: dict[str | None, EstimatorSpec] = {}
    if trial.stratum.any():
        steps[None] = replace(spec, covariates=())
    for count, column in enumerate(columns, start=1):
        # Under `p`, the terms are not those of whole covariates, so they make one step.
        if column == columns[-1] or wanted.p is None:
            name = column if wanted.p is None else f"p = {wanted.p}"
            steps[name] = replace(spec, covariates=(*columns[:count],)) if columns[count:] else spec
    models = linear_models(trial, steps.values(), common, predict_from)
    return {name: model.variance_ratio for name, model in zip(steps, models, strict=True)}


def saving_by_source(
    start: int, end: int, visits: int, reference: float, steps: Mapping[str | None, float]
) -> SavingBySource:
    """Each step gets the share of the `reference`'s variance that it is the first to remove."""
    parts, before = {}, start
    for source, left in steps.items():
        after = round(start * left / reference)
        parts[source], before = before - after, after
    return SavingBySource(start, parts, visits, before - visits - end, end)
