"""One scenario's trials and estimates, from its draws."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from semitrial.analysis.contrasts import CONTRASTS, Effects
from semitrial.analysis.estimation import estimate_effects
from semitrial.base.arrays import Floats, Ints
from semitrial.base.streams import Stream, own_seeds, patient_streams
from semitrial.estimators.methods import Choice, is_oracle
from semitrial.estimators.spec import Covariates
from semitrial.estimators.trials import Moments, Trials, pooled
from semitrial.simulation.measures import control_variates
from semitrial.simulation.populations.base import Draws, Population, Terms
from semitrial.simulation.settings import EstimateSettings
from semitrial.simulation.truth import Conditions, check_means

_COVARIATE_VALUES = 8_000_000  # held at once, where each simulated patient has a row of their own


class Patients(NamedTuple):
    """Those of B replicates, before they are randomized."""

    outcomes: Sequence[Floats]  # (B, n) for each arm
    predictors: Sequence[Floats]
    stratum: Ints
    terms: Sequence[Terms]  # each set that an estimator wants


class Simulation:
    def __init__(self, population: Population, settings: EstimateSettings):
        self.settings, self.contrast = settings, CONTRASTS[settings.contrast]
        assumed = settings.sd, settings.control_risk, settings.design.distinct_shares[0]
        self._conditions = Conditions.of(population, self.contrast, settings.effect, *assumed)
        self.population = self._conditions.population
        self.common = Covariates(settings.terms, settings.p)
        self.wanted = {each.name: self.common.for_estimator(each) for each in settings.estimators}
        self._sets = list(dict.fromkeys([self.common, *self.wanted.values()]))
        self._moments = {
            wanted: Moments(*population.moments(wanted))
            for wanted in {self.wanted[e.name] for e in settings.estimators if is_oracle(e)}
        }
        shifts = enumerate(self._conditions.shifts) if settings.resample == "each" else ()
        known = (population.stratum_means(arm, shift) for arm, shift in shifts)
        self._stratum_means = [means for means in known if means is not None]
        width = sum(len(population.names(w)) for w in self._sets if not population.shares_rows(w))
        self.most_at_once = _COVARIATE_VALUES // (settings.n * max(width, 1))

    def has_df(self, name: str) -> bool:
        method = next(each.method for each in self.settings.estimators if each.name == name)
        return isinstance(method, str) and Choice.of(method).has_df

    def truths(self) -> list[float]:
        """Each treated arm's true effect, on the scale of the estimates."""
        if self.settings.effect is not None:
            return [self.contrast.on_scale(self.settings.effect)] * len(self.population.arms[1:])
        means = np.array(self.population.means)
        if self.settings.resample == "once":
            draws = self.population.resample(self.settings, range(1))
            means = np.mean(self.patients(range(1), draws).outcomes, axis=(1, 2))
        check_means(self.contrast, means, self.population.arms)
        return [*map(float, self.contrast.of(means))]

    def trials(self, patients: Patients, arm: Ints) -> dict[Covariates, Trials]:
        """The same trials with each set of terms, their strata pooled as the analysis has them."""
        outcomes, terms = patients.outcomes, patients.terms
        outcome = outcomes[0]
        for code, own in enumerate(outcomes[1:], start=1):
            outcome = np.where(arm == code, own, outcome)
        count = len(self.population.strata.labels)
        stratum = pooled(patients.stratum, count, self.settings.pool_strata)
        return {
            wanted: Trials(
                outcome, arm, len(outcomes), stratum, count, *own, self._moments.get(wanted)
            )
            for wanted, own in zip(self._sets, terms, strict=True)
        }

    def effects(
        self, replicates: range, trials: dict[Covariates, Trials], built_in_only: bool = False
    ) -> dict[str, Effects]:
        seeds = partial(own_seeds, self.settings.seed, replicates)
        chosen = [e for e in self.settings.estimators if e.is_built_in or not built_in_only]
        work = [(each, trials[self.wanted[each.name]]) for each in chosen]
        fits = estimate_effects(work, self.contrast, seeds, self.population.kind.endpoint)
        return {name: fit.effects for name, fit in fits.items()}

    def controls(self, patients: Patients, arm: Ints) -> list[Floats]:
        """The control variates of the bias; none where their expectations are not known exactly."""
        found, conditions = [], self._conditions
        for code, expected in enumerate(self._stratum_means):
            mean = conditions.stretched(code, self.population.kind.mean(patients.predictors[code]))
            by_stratum = conditions.stretched(code, expected)[patients.stratum]
            y = patients.outcomes[code]
            found += control_variates(y, arm == code, mean, by_stratum, conditions.means[code])
        return found

    def patients(self, replicates: range, draws: Draws) -> Patients:
        own, padding = (
            partial(
                patient_streams, self.settings.seed, purpose, replicates, self.settings.resample
            )
            for purpose in (Stream.COVARIATES, Stream.PADDING)
        )
        predictors, terms = self.population.sample(draws, self._sets, own, padding)
        shifted = [*map(np.add, predictors, self._conditions.shifts)]
        outcomes = [
            self._conditions.stretched(arm, self.population.outcome(draws, arm, predictor))
            for arm, predictor in enumerate(shifted)
        ]
        return Patients(outcomes, shifted, self.population.stratum(draws), terms)
