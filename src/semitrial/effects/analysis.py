"""The analysis of one trial: estimates with intervals, and what they rest on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.base.arrays import Bools, Floats, Ints
from semitrial.effects import inference
from semitrial.errors import EstimationError, InputError, suggestion
from semitrial.estimators.batch import arm_sizes, estimate_batch
from semitrial.estimators.catalogue import ESTIMATORS
from semitrial.estimators.strata import group_strata
from semitrial.estimators.trials import NOT_POSITIVE, SATURATED, SMALL_ARM, Trials

METHODS = [name for name, estimator in ESTIMATORS.items() if not estimator.needs_population]
_REMEDIES = {
    SMALL_ARM: "Merge it with another stratum.",
    SATURATED: "Adjust for fewer covariates, merge strata, or use ustat.",
    NOT_POSITIVE: "Check that the outcome varies; else use fewer covariates or merge strata.",
}
# With fewer patients than this to a term in the smaller arm, p is large for a stratum.
PATIENTS_PER_TERM = 10


@dataclass(frozen=True)
class Estimate:
    """The average treatment effect, treated minus control, with a Wald interval and p-value."""

    method: str
    estimate: float
    se: float
    ci: tuple[float, float]
    p_value: float
    level: float
    n: int


@dataclass(frozen=True)
class StratumSummary:
    stratum: str
    treated: int
    control: int
    rank: int
    largest_leverage: float  # a hat value: h/n, between 0 and 1
    constant_terms: list[str]

    @property
    def crowded(self) -> bool:
        return min(self.treated, self.control) < PATIENTS_PER_TERM * self.rank


def single_trial(outcome: Floats, treated: Bools, stratum: Ints, covariates: Floats) -> Trials:
    return Trials(
        outcome=outcome[None],
        treated=treated[None],
        stratum=stratum[None],
        stratum_count=int(stratum.max()) + 1,
        covariates=np.ascontiguousarray(covariates, dtype=float),
        rows=np.arange(len(outcome))[None],
    )


def check_request(methods: Sequence[str], level: float) -> None:
    inference.critical_value(level)
    for method in methods:
        if method in ESTIMATORS and method not in METHODS:
            raise InputError(f"{method} needs a known population, so it is for studies only.")
        if method not in METHODS:
            raise InputError(f"There is no method {method!r}. {suggestion(str(method), METHODS)}")


def analyse(
    trial: Trials, labels: Sequence[str], methods: Sequence[str], level: float
) -> dict[str, Estimate | EstimationError]:
    """Each method's estimate, or the reason why it has none."""
    check_request(methods, level)
    z = inference.critical_value(level)
    results: dict[str, Estimate | EstimationError] = {}
    for method, fit in estimate_batch(trial, methods).items():
        if reason := fit.failure[0]:
            assert fit.failed_stratum is not None
            code = fit.failed_stratum[0]
            treated, control = arm_sizes(trial)[0, code]
            remedy = _REMEDIES[reason]
            if method == "ustat_raw" and reason == NOT_POSITIVE:
                remedy = "It assumes covariates with mean zero in each stratum: use ustat."
            results[method] = EstimationError(
                f"{method} has no result: {reason}. See stratum {labels[code]!r} "
                f"({treated} treated, {control} control). {remedy}"
            )
            continue
        value, se = float(fit.estimate[0]), float(fit.se[0])
        interval = (value - z * se, value + z * se)
        results[method] = Estimate(
            method, value, se, interval, inference.p_value(value, se), level, trial.outcome.size
        )
    return results


def summarise_strata(
    trial: Trials, labels: Sequence[str], terms: Sequence[str]
) -> list[StratumSummary]:
    sizes = arm_sizes(trial)[0]
    summaries = {}
    for codes, strata in group_strata(trial, sizes):
        z = strata.whitened
        assert z.rank is not None
        for index, code in enumerate(codes.tolist()):
            constant = np.flatnonzero(~strata.x[index].any(axis=0)).tolist()
            summaries[code] = StratumSummary(
                stratum=labels[code],
                treated=int(sizes[code, 0]),
                control=int(sizes[code, 1]),
                rank=int(z.rank[index]),
                largest_leverage=float(z.leverage[index].max() / strata.n[index]),
                constant_terms=[terms[j] for j in constant],
            )
    return [summaries[code] for code in sorted(summaries)]
