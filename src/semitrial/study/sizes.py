"""`n: auto`: a grid of sizes around the closed form's, and enough replicates to read it."""

import math
from collections.abc import Sequence
from itertools import product

from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.outcomes.closed_form import Assumptions
from semitrial.planning.closed_form import grid_of_sizes, linear_models, replicates_for
from semitrial.planning.dropout import expected_retention
from semitrial.planning.safety import Targets
from semitrial.planning.several_arms import equivalent_level
from semitrial.randomization.design import Design
from semitrial.simulation.populations.features import LINEAR
from semitrial.simulation.populations.projection import adjusted_control_mean
from semitrial.spec.study import Study
from semitrial.study.source import TrialSource
from semitrial.trial.patients import Trial


def auto_sizes(
    study: Study,
    source: TrialSource,
    estimators: Sequence[EstimatorSpec],
    designs: Sequence[Design],
) -> list[int]:
    trial, power = source.trial, study.target_power
    control = study.control_risk or _control_mean(study, trial)
    effects, forms = [effect for effect in study.effect or () if effect != study.null], []
    for effect, design, arm in product(effects, designs, range(1, study.arm_count)):
        shares = source.shares @ design.shares(source.strata.labels)
        side = 1 if study.margin else 0
        level = equivalent_level(study.multiplicity, study.level, power, shares.tolist(), side)
        assumed = Assumptions(
            study.comparison, effect, study.null, shares, arm, level, power, control, study.sd
        )
        retention = expected_retention(trial, study.dropout, shares)
        forms.append((trial.kind.closed_form(trial.outcomes, assumed), retention))
    # Even an estimator that ignores the strata gains from blocks that balance them.
    blocks = EstimatorSpec("unadjusted", "unadjusted", on_complete_cases=study.on_complete_cases)
    estimators, predict_from = [*estimators, blocks], study.visit_models.predict_from
    ranges = (
        model.size_range(form, p, retention)
        for p in [*(study.p or ())] or [None]
        for model in linear_models(
            trial, estimators, Covariates(tuple(study.terms), p), predict_from
        )
        for form, retention in forms
    )
    return grid_of_sizes(ranges, math.lcm(*(design.step for design in designs)), study.arm_count)


def _control_mean(study: Study, trial: Trial) -> float:
    """Near the population's, which is not fitted yet."""
    raw = float(trial.reduced.outcome[trial.arm == 0].mean())
    if study.population_kind == "observed":
        return raw
    adjusted = adjusted_control_mean(trial.reduced, trial.variables.terms(LINEAR)[1])
    low, high = trial.kind.mean_range
    return adjusted if low < adjusted < high else raw


def auto_replicates(study: Study) -> int:
    return replicates_for(Targets(study.target_power, study.level, study.nominal_error))
