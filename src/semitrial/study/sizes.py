"""`n: auto`: a grid of sizes around the closed form's, and enough replicates to read it."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from statistics import NormalDist

import numpy as np

from semitrial.base import limits
from semitrial.errors import InputError
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.outcomes.closed_form import Assumptions, t_size
from semitrial.planning.closed_form import DirectEstimates
from semitrial.randomization.design import Design
from semitrial.simulation.populations.features import LINEAR
from semitrial.simulation.populations.projection import adjusted_control_mean
from semitrial.spec.study import Study
from semitrial.study.source import TrialSource
from semitrial.trial.patients import Trial

# A test whose standard error is too large reaches its power early, and a small trial late.
_BELOW, _ABOVE, _PATIENTS_PER_PARAMETER = 0.8, 1.2, 2
_SPACING, _MOST_SIZES = 1.35, 8
_RELATIVE_ERROR = 0.016  # of each n; under 2%, with room for a curve flatter than the normal one
# Enough, at the two sizes around n, to show that a test of the nominal size is within tolerance.
_FEWEST_REPLICATES, _FOR_ERROR_RATE = 5000, 250


def auto_sizes(
    study: Study,
    source: TrialSource,
    estimators: Sequence[EstimatorSpec],
    designs: Sequence[Design],
) -> list[int]:
    low, high = zip(*_ranges(study, source, estimators, designs), strict=True)
    step = math.lcm(*(design.step for design in designs))
    least, most = max(min(low) // step * step, 2 * study.arm_count + 2, step), max(high)
    if most > limits.ROWS:
        raise InputError(
            f"that effect needs about {most / _ABOVE:,.0f} patients, too many to simulate. Check "
            "that it is in the outcome's own units."
        )
    count = 1 + math.ceil(math.log(max(most / least, 1)) / math.log(_SPACING))
    sizes = np.geomspace(least, max(most, least + 2 * step), min(max(count, 3), _MOST_SIZES))
    return sorted({step * math.ceil(size / step - 1e-9) for size in sizes})


def _ranges(
    study: Study,
    source: TrialSource,
    estimators: Sequence[EstimatorSpec],
    designs: Sequence[Design],
) -> Iterator[tuple[float, float]]:
    trial, level, power = source.trial, study.level, study.target_power
    control, direct = study.control_risk or _control_mean(study, trial), DirectEstimates(trial)
    effects, forms = [effect for effect in study.effect or () if effect != study.null], []
    for effect, design, arm in product(effects, designs, range(1, study.arm_count)):
        shares = source.shares @ design.shares(source.strata.labels)
        assumed = Assumptions(
            study.comparison, effect, study.null, shares, arm, level, power, control, study.sd
        )
        forms.append(trial.kind.closed_form(trial.outcomes, assumed))
    # Even an estimator that ignores the strata gains from blocks that balance them.
    estimators = [*estimators, EstimatorSpec("unadjusted", "unadjusted")]
    for estimator, p in product(estimators, [*(study.p or ())] or [None]):
        common = Covariates(tuple(study.terms), p)
        ratio = min((direct.ratio(estimator, common) or (1,))[0], 1)
        stratum, terms = direct.model(estimator, common)
        parameters = stratum.max() + max(terms.shape[1], (p or 0) * bool(terms.size))
        for form in forms:
            n = t_size(form.standardised(ratio * form.variance), level, power, study.arm_count)
            yield _BELOW * n, _ABOVE * n + _PATIENTS_PER_PARAMETER * parameters


def _control_mean(study: Study, trial: Trial) -> float:
    """Near the population's, which is not fitted yet."""
    raw = float(trial.reduced.outcome[trial.arm == 0].mean())
    if study.population_kind == "observed":
        return raw
    adjusted = adjusted_control_mean(trial.reduced, trial.variables.terms(LINEAR)[1])
    low, high = trial.kind.mean_range
    return adjusted if low < adjusted < high else raw


def auto_replicates(study: Study) -> int:
    """By the delta method: probit(power) is linear in √n."""
    normal, power = NormalDist(), study.target_power
    distance = normal.inv_cdf(power) + normal.inv_cdf((1 + study.level) / 2)
    spread = 2 * math.sqrt(power * (1 - power)) / normal.pdf(normal.inv_cdf(power)) / distance
    needed = max((spread / _RELATIVE_ERROR) ** 2, _FOR_ERROR_RATE / study.nominal_error)
    return min(max(_FEWEST_REPLICATES, 1000 * math.ceil(needed / 1000 - 1e-9)), 100_000)
