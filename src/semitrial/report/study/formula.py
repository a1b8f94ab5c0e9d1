"""A planning study beside the closed form, and its population beside the real patients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist, fmean

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.errors import counted
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.planning.closed_form import CRUDE, t_power, t_size
from semitrial.planning.schoenfeld import closed_form
from semitrial.report.study.evidence import Evidence
from semitrial.report.study.planned_events import PlannedEvents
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
        control = self.conditions.means[0]
        self._form = closed_form(trial, results.contrast, results.null, control, study.sd)
        self._case = case
        self._models: dict[EstimatorSpec, Projection] = {}

    @cached_property
    def events(self) -> PlannedEvents | None:
        return PlannedEvents.of(self._form, self._results, self._case, self.shares)

    @cached_property
    def _textbook(self) -> float:
        return self._form.textbook_variance(self._effect, self.shares, self._arm)

    @cached_property
    def _crude(self) -> float:
        return self._form.variance(self._effect, self.shares, self._arm)

    def size(self, name: str) -> int | None:
        if (variance := self._variance(name)) is None:
            return None
        if self.events and self._results.contrast.is_ratio:
            return self.events.schoenfeld_patients(variance / self._textbook)
        study, distance = self._results.study, self._form.standardised(self._effect, variance)
        return t_size(distance, study.level, study.target_power, len(self.shares))

    def power_if_worthless(self, name: str, n: int) -> float:
        """If neither covariates nor strata predict anything, and still cost their coefficients."""
        slopes = self._slopes(name)
        df = max(n - self._model(self._specs[name]).parameters - len(self.shares) + 1, 2)
        distance = self._form.standardised(self._effect, self._crude * (1 + slopes / (df - 1)))
        return t_power(n, distance, self._results.study.level, df)

    def adjusts(self, name: str) -> bool:
        """For any stratum or term."""
        return self._model(self._specs[name]).parameters > 1

    def saving(self, name: str, against: str) -> Saving | None:
        own, other = self._specs[name], self._specs[against]
        if (direct := self._form.ratio(own, self._common, other)) is None:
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
        needed = self._form.standardised(self._effect, variance) * expected**0.5  # in SDs
        small, wide, varying, weights = [], [], [], [weight for _, weight in near]
        for case, _ in near:
            sd, width = (results.measure(case, name, m).value for m in ("sd", "interval_width"))
            small.append(case.scenario.n * sd**2 / large)
            wide.append(((width / 2 / sd + z) / needed) ** 2)
            spread = self._evidence.spread(case, name)
            varying.append(((width / 2 + z * spread) / (width / 2 + z * sd)) ** 2)
        widening = fmean(wide, weights)
        factors = {
            f"the population's variance against {self._variance_words}": large / variance,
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

    @property
    def title(self) -> str:
        if self.events and self._results.contrast.is_ratio:
            return "Schoenfeld's formula, less the share of variance that adjustment removed there"
        return "The t-test's formula, with that trial's variance"

    @property
    def _variance_words(self) -> str:
        return "the formula's" if self.events else "the real patients'"

    def _small_sample_words(self, name: str) -> str:
        if count := self._model(self._specs[name]).parameters - 1:
            coefficients = counted(count, "coefficient")
            return f"its variance at this size, with {coefficients} of strata and terms to estimate"
        return "its variance at this size and under this randomization"

    def _slopes(self, name: str) -> int:
        strata = int(self._form.model(self._specs[name], self._common)[0].max()) + 1
        return self._model(self._specs[name]).parameters - strata

    def _variance(self, name: str) -> float | None:
        ratio = self._form.ratio(self._specs[name], self._common, CRUDE)
        return ratio.ratio * self._textbook if ratio else None

    def _large_sample_variance(self, name: str) -> float:
        """n times that of its linear model's contrast, in the population."""
        around, fitted = self._residuals(self._specs[name], self.conditions, self.shares)
        pair = [0, self._arm]
        slope = self._results.contrast.slope(np.array(self.conditions.means)[pair])
        return float(slope**2 @ (around / self.shares)[pair] + np.ptp(slope) ** 2 * fitted)

    def _model(self, spec: EstimatorSpec) -> Projection:
        if spec not in self._models:
            self._models[spec] = Projection(*self._form.model(spec, self._common))
        return self._models[spec]

    def _residuals(
        self, spec: EstimatorSpec, conditions: Conditions, shares: Floats
    ) -> tuple[Floats, float]:
        return residual_variances(self._model(spec), *conditions.signal_and_noise, shares)
