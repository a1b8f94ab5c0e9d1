"""The columns that a user chooses for the models of drop-out, as the estimators take them."""

from dataclasses import replace

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.estimators.spec import BaselineColumns, Covariates, VisitModels
from semitrial.estimators.trials import Across, Terms, Trials
from semitrial.trial.patients import Trial
from semitrial.trial.terms import DEFAULT_GROUPS


def with_visit_models(
    trials: Trials, source: Trial, patients: Ints, models: VisitModels, wanted: Covariates
) -> Trials:
    """`trials` have the terms `wanted`, and `patients` are their (B, n) rows of the source."""
    if models == VisitModels():
        return trials
    variables, shared = source.variables.only(wanted.columns), models.across_visits
    names = variables.terms(wanted.groups)[0][: wanted.p]
    constant = set(variables.only(shared.covariates).terms(wanted.groups)[0])
    across = Across(bool(shared.strata), tuple(j for j, k in enumerate(names) if k in constant))
    chosen = models.predict_from
    predictors = Terms(predictor_table(source, chosen), patients) if chosen else None
    return replace(trials, across=across, predictors=predictors)


def predictor_table(trial: Trial, columns: BaselineColumns) -> Floats:
    """The covariates' linear terms, and indicators of each stratification variable's levels."""
    terms = trial.variables.only(columns.covariates).terms(DEFAULT_GROUPS)[1]
    levels = trial.strata.levels[trial.stratum][:, list(columns.strata)].T
    return np.hstack([terms, *(codes[:, None] == np.unique(codes)[1:] for codes in levels)])
