"""Drop-out in one trial: who was seen, and what each method does about those who were not."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from semitrial.analysis.effects import Layout
from semitrial.analysis.request import Request
from semitrial.analysis.subsets import Subset
from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.estimators.methods import Choice, roles
from semitrial.estimators.repeated.predicted import staying
from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes.kind import OutcomeKind
from semitrial.trial.patients import Trial

MODELLED, PREDICTED, COMPLETE_CASES = "modelled", "predicted", "complete_cases"


class Attendance(NamedTuple):
    """How many patients of each arm were seen when. Without visits, all are at the target."""

    at_target: Ints
    earlier_only: Ints
    never: Ints

    @classmethod
    def of(cls, trial: Trial) -> "Attendance":
        seen = seen_visits(trial)
        at_target, ever = seen[:, -1], seen.any(axis=1)
        groups = at_target, ever & ~at_target, ~ever
        return cls(*(np.bincount(trial.arm[rows], minlength=len(trial.arms)) for rows in groups))

    @property
    def missing(self) -> Ints:
        return self.earlier_only + self.never

    def used(self, handling: str) -> Ints:
        return self.at_target if handling == COMPLETE_CASES else self.at_target + self.missing


class Predictors(NamedTuple):
    """What a method takes into account, within an arm, of the patients who lack an outcome."""

    names: Sequence[str]  # as a sentence lists them
    levels: int  # of the strata, or of the category that has most


def seen_visits(trial: Trial) -> Bools:
    """(n, J), with the target last."""
    if not trial.kind.visits:
        return np.ones((len(trial.arm), 1), dtype=bool)
    return np.asarray(~np.isnan(trial.outcome["visits"]))


def handling_of(estimator: EstimatorSpec, kind: OutcomeKind) -> str:
    """What `estimate_effects` does about the patients who lack the target outcome."""
    if isinstance(estimator.method, str) and Choice.of(estimator.method).method.needs_visits:
        return MODELLED
    return PREDICTED if kind.visits and not estimator.on_complete_cases else COMPLETE_CASES


def complete_cases(layout: Layout, trial: Trial) -> Layout:
    """The patients who were seen at the target, with the outcomes that were observed there."""
    if not trial.kind.visits:
        return layout
    whole = replace(layout.trial, outcome=trial.outcome["visits"][None, :, -1])
    seen = Subset(np.zeros(1, dtype=int), np.flatnonzero(seen_visits(trial)[:, -1])[None])
    return replace(layout, trial=seen.of(whole))


def predictors_of(
    estimator: EstimatorSpec, trial: Trial, request: Request, strata: int, terms: Sequence[str]
) -> Predictors:
    """They are the method's own strata and terms, unless `predict_from` applies to it."""
    variables, options, handling = (
        trial.variables,
        request.options,
        handling_of(estimator, trial.kind),
    )
    if handling == PREDICTED and (chosen := options.visit_models.predict_from):
        names = [*(options.trial.strata[j] for j in chosen.strata), *chosen.covariates]
        levels = [len(np.unique(trial.strata.levels[:, j])) for j in chosen.strata]
        terms = variables.only(chosen.covariates).names
    else:
        uses_strata, adjusts = roles(estimator)
        levels, terms = [strata] if uses_strata and strata > 1 else [], terms if adjusts else ()
        names = [name for name, has in (("the strata", levels), ("the terms", terms)) if has]
    if trial.kind.visits[1:] and handling != COMPLETE_CASES:
        names.insert(0, "the earlier visits")
    indicators = set(variables.indicators) & set(terms)
    sources = zip(variables.names, variables.sources, strict=True)
    categories = Counter(source for name, source in sources if name in indicators)
    return Predictors(names, max([1, *levels, *(count + 1 for count in categories.values())]))


def visit_rows(trial: Trial) -> list[dict[str, Any]]:
    """For each arm and visit. A patient is retained if seen at that visit or at a later one."""
    rows = []
    for code, arm in enumerate(trial.arms if trial.kind.visits else ()):
        y: Floats = trial.outcome["visits"][trial.arm == code]
        retained = staying(~np.isnan(y)).sum(axis=0).tolist()
        for visit, outcomes, stayers in zip(trial.kind.visits, y.T, retained, strict=True):
            seen = outcomes[~np.isnan(outcomes)]
            rows.append(
                {"arm": arm, "visit": visit, "n": len(y), "retained": stayers, "seen": len(seen)}
                | {"mean": float(seen.mean()) if len(seen) else np.nan}
                | {"sd": float(seen.std(ddof=1)) if len(seen) > 1 else np.nan}
            )
    return rows
