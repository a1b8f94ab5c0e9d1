"""A planning study beside the closed form, and its population beside the real patients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist, fmean

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.errors import counted
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.outcomes.closed_form import Assumptions, ClosedForm, t_power
from semitrial.planning.closed_form import CRUDE, DirectEstimates
from semitrial.report.study.evidence import Evidence
from semitrial.report.study.results import Case, Results
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.populations.projection import Projection, Ratio, residual_variances
from semitrial.simulation.truth import Conditions

AGREEMENT = 0.07
_WORTH_NAMING = 0.02


@dataclass(frozen=True)
class Saving:
    """The variance of an estimator's linear model over the reference's."""

    direct: Ratio  # on the real patients
    predicted: float  # in the population

    @property
    def disagrees(self) -> bool:
        """Both come from the same patients, so the direct one's interval is no allowance.

        Only chance takes the direct ratio above 1, and no population follows it there.
        """
        return abs(min(self.predicted, 1) / min(self.direct.ratio, 1) - 1) > AGREEMENT


class Formula:
    """For one treated arm, effect, design and number of terms. Only `saving` needs no effect."""

    def __init__(
        self, results: Results, evidence: Evidence, population: FittedPopulation, case: Case
    ):
        study, trial, effect = results.study, population.trial, case.value("effect")
        sizes = np.bincount(trial.stratum)
        self.shares: Floats = sizes / sizes.sum() @ case.scenario.design.shares(trial.strata.labels)
        assumed = study.sd, study.control_risk, self.shares
        self._results, self._population, self._arm = results, population, case.arm
        self._specs = {each.name: each for each in study.estimators}
        self._common = Covariates(tuple(study.terms), case.scenario.p)
        self._effect, self._evidence = effect, evidence
        self.conditions = Conditions.of(population, results.contrast, effect, *assumed)
        self._source = Conditions.of(population, results.contrast, None)
        self._direct = DirectEstimates(trial)
        self._models: dict[EstimatorSpec, Projection] = {}

    @cached_property
    def closed_form(self) -> ClosedForm:
        study, trial = self._results.study, self._population.trial
        assumed = Assumptions(
            self._results.contrast,
            self._effect,
            self._results.null,
            self.shares,
            self._arm,
            study.level,
            study.target_power,
            self.conditions.means[0],
            study.sd,
        )
        return trial.kind.closed_form(trial.outcomes, assumed)

    def say(self, name: str) -> str:
        """From the templates under `plan` in the words of the kind of outcome."""
        trial, conditions = self._results.study.trial, self.conditions
        assert trial is not None
        return self._population.kind.say(
            f"plan.{name}",
            column=trial.outcome,
            arms=self._population.arms,
            means=conditions.means,
            sds=[sd * k for sd, k in zip(conditions.model.sds, conditions.stretches, strict=False)],
            **self.closed_form.facts(),
        )

    def size(self, name: str) -> int | None:
        ratio = self._direct.ratio(self._specs[name], self._common, CRUDE)
        return self.closed_form.size(ratio.ratio) if ratio else None

    def power_if_worthless(self, name: str, n: int) -> float:
        """If neither covariates nor strata predict anything, and still cost their coefficients."""
        slopes = self._slopes(name)
        df = max(n - self._model(self._specs[name]).parameters - len(self.shares) + 1, 2)
        distance = self.closed_form.standardised(
            self.closed_form.variance * (1 + slopes / (df - 1))
        )
        return t_power(n, distance, self._results.study.level, df)

    def adjusts(self, name: str) -> bool:
        """For any stratum or term."""
        return self._model(self._specs[name]).parameters > 1

    def saving(self, name: str, against: str) -> Saving | None:
        own, other = self._specs[name], self._specs[against]
        if (direct := self._direct.ratio(own, self._common, other)) is None:
            return None
        # As in the source trial, so that like is compared with like.
        arm = self._population.trial.arm
        shares = np.bincount(arm) / len(arm)
        top, bottom = (
            shares @ self._residuals(each, self._source, shares)[0] for each in (own, other)
        )
        return Saving(direct, float(top / bottom)) if top > 0 and bottom > 0 else None

    def explanation(self, name: str, n: int, near: Sequence[tuple[Case, float]]) -> str:
        """Why n is far from the formula's: factors measured at the weighted sizes around it."""
        expected, variance = self.size(name), self._variance(name)
        if not expected or not variance or abs(n / expected - 1) <= AGREEMENT:
            return ""
        results, large = self._results, self._large_sample_variance(name)
        z = NormalDist().inv_cdf(results.study.target_power)
        needed = self.closed_form.standardised(variance) * expected**0.5  # in SDs
        small, wide, varying, weights = [], [], [], [weight for _, weight in near]
        for case, _ in near:
            sd, width = (results.measure(case, name, m).value for m in ("sd", "interval_width"))
            small.append(case.scenario.n * sd**2 / large)
            wide.append(((width / 2 / sd + z) / needed) ** 2)
            spread = self._evidence.spread(case, name)
            varying.append(((width / 2 + z * spread) / (width / 2 + z * sd)) ** 2)
        widening = fmean(wide, weights)
        factors = {
            f"the population's variance against {self.say('variance_source')}": large / variance,
            self._small_sample_words(name): fmean(small, weights),
            f"intervals that are {'wider' if widening > 1 else 'narrower'} than its SD calls "
            "for": widening,
            "a standard error that varies between trials": fmean(varying, weights),
        }
        left = n / expected / float(np.prod([*factors.values()]))
        named = [f"{f:.2f} for {why}" for why, f in factors.items() if abs(f - 1) >= _WORTH_NAMING]
        rest = "left over" if abs(left - 1) <= AGREEMENT else "from no known cause"
        if abs(left - 1) >= _WORTH_NAMING or not named:
            named.append(f"{left:.2f} {rest}")
        return (
            f"{name} needs {n / expected:.2f} times the formula's n. The measured factors: "
            f"{'; '.join(named)}."
        )

    def _small_sample_words(self, name: str) -> str:
        if count := self._model(self._specs[name]).parameters - 1:
            coefficients = counted(count, "coefficient")
            return f"its variance at this size, with {coefficients} of strata and terms to estimate"
        return "its variance at this size and under this randomization"

    def _slopes(self, name: str) -> int:
        strata = int(self._direct.model(self._specs[name], self._common)[0].max()) + 1
        return self._model(self._specs[name]).parameters - strata

    def _variance(self, name: str) -> float | None:
        ratio = self._direct.ratio(self._specs[name], self._common, CRUDE)
        return ratio.ratio * self.closed_form.textbook_variance if ratio else None

    def _large_sample_variance(self, name: str) -> float:
        """n times that of its linear model's contrast, in the population."""
        around, fitted = self._residuals(self._specs[name], self.conditions, self.shares)
        pair = [0, self._arm]
        slope = self._results.contrast.slope(np.array(self.conditions.means)[pair])
        return float(slope**2 @ (around / self.shares)[pair] + np.ptp(slope) ** 2 * fitted)

    def _model(self, spec: EstimatorSpec) -> Projection:
        if spec not in self._models:
            self._models[spec] = Projection(*self._direct.model(spec, self._common))
        return self._models[spec]

    def _residuals(
        self, spec: EstimatorSpec, conditions: Conditions, shares: Floats
    ) -> tuple[Floats, float]:
        return residual_variances(self._model(spec), *conditions.signal_and_noise, shares)
