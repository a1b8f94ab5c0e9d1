"""One scenario, from its draws: the patients, what a trial observes of them, and the estimates."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from semitrial.analysis.estimation import estimate_effects
from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.streams import Stream, own_seeds, patient_streams
from semitrial.estimators.methods import Choice, is_oracle
from semitrial.estimators.spec import Covariates
from semitrial.estimators.trials import Moments, Terms, Trials, pooled
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.contrasts import Effects
from semitrial.outcomes.model import Draws
from semitrial.simulation.measures import contrast_errors, control_variates
from semitrial.simulation.populations.base import Population
from semitrial.simulation.settings import EstimateSettings
from semitrial.simulation.truth import Conditions

_COVARIATE_VALUES = 8_000_000  # held at once, where each simulated patient has a row of their own
_VALUES_PER_VISIT = 4  # that drawing a visit, and hiding it, hold at once


class Patients(NamedTuple):
    """The patients of B replicates, before they are randomized."""

    draws: Draws
    potential: Sequence[Array]  # their (B, n) potential outcomes, for each arm
    predictors: Sequence[Floats]
    stratum: Ints
    terms: Sequence[Terms]  # each set that an estimator adjusts for


class Simulation:
    def __init__(self, population: Population, settings: EstimateSettings):
        self.settings, self.contrast = (
            settings,
            CONTRASTS[settings.contrast].acting_by(settings.effect_by),
        )
        assumed = (
            settings.sd,
            settings.control_risk,
            settings.design.distinct_shares[0],
            settings.dropout,
        )
        self._conditions = Conditions.of(population, self.contrast, settings.effect, *assumed)
        self.population = population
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
        width += _VALUES_PER_VISIT * len(population.kind.visits)
        self.most_at_once = _COVARIATE_VALUES // (settings.n * max(width, 1))

    def has_df(self, name: str) -> bool:
        method = next(each.method for each in self.settings.estimators if each.name == name)
        return not isinstance(method, str) or Choice.of(method).has_df

    def truths(self) -> list[float]:
        """Each treated arm's true effect, on the scale of the estimates."""
        if self.settings.effect is not None:
            return [self.contrast.on_scale(self.settings.effect)] * len(self.population.arms[1:])
        if stated := self.population.stated_truths:
            return [*map(self.contrast.on_scale, stated)]
        means = np.array(self._conditions.means)
        if self.settings.resample == "once":
            draws = self.population.resample(self.settings, range(1))
            means = np.mean(self.patients(range(1), draws).potential, axis=(1, 2))
        self.contrast.check_means(means, self.population.arms)
        return [*map(float, self.contrast.of(means))]

    def truth_errors(self) -> list[float]:
        """The Monte Carlo error of each truth. There are none if the truths are exact."""
        population, conditions = self.population, self._conditions
        if not population.integrals or self.settings.resample == "once":
            return []
        deviations = np.array(population.integrals) - population.model.means
        if self.settings.effect is not None and not population.kind.is_shifted:
            return []  # The integrals say nothing of the arms once their logits are moved.
        terms = deviations * conditions.stretches * self.contrast.slope(np.array(conditions.means))
        errors = contrast_errors(terms)
        # A constant effect is found exactly, but for rounding.
        is_exact = errors <= 1e-9 * terms.std(axis=0).max()
        return [] if is_exact.all() else [*map(float, errors)]

    def patients(self, replicates: range, draws: Draws) -> Patients:
        covariates, padding = (
            partial(
                patient_streams, self.settings.seed, purpose, replicates, self.settings.resample
            )
            for purpose in (Stream.COVARIATES, Stream.PADDING)
        )
        predictors, terms = self.population.sample(draws, self._sets, covariates, padding)
        shifted = [*map(np.add, predictors, self._conditions.shifts)]
        potential = [
            self._conditions.stretched(arm, self._conditions.model.potential(draws, arm, predictor))
            for arm, predictor in enumerate(shifted)
        ]
        return Patients(draws, potential, shifted, self.population.stratum(draws), terms)

    def observe(self, patients: Patients, arm: Ints) -> dict[Covariates, Trials]:
        """The trials as their analysts would see them, with each set of terms."""
        outcome = self._conditions.model.observe(patients.draws, patients.potential, arm)
        arms, strata = len(self.population.arms), len(self.population.strata.labels)
        stratum = pooled(patients.stratum, strata, self.settings.pool_strata)
        design = self.settings.design
        # A pool of strata with different ratios has no one share in the design.
        is_mixed = self.settings.pool_strata and len(design.distinct_shares) > 1
        allocation = None if is_mixed else design.shares(self.population.strata.labels)
        return {
            wanted: self.population.with_visit_models(
                Trials(
                    *(outcome, arm, arms, stratum, strata, *terms),
                    self._moments.get(wanted),
                    names=self.population.names(wanted),
                    allocation=allocation,
                ),
                patients.draws,
                self.settings.visit_models,
                wanted,
            )
            for wanted, terms in zip(self._sets, patients.terms, strict=True)
        }

    def effects(
        self, replicates: range, trials: dict[Covariates, Trials], built_in_only: bool = False
    ) -> dict[str, Effects]:
        seeds = partial(own_seeds, self.settings.seed, replicates)
        chosen = [e for e in self.settings.estimators if e.is_built_in or not built_in_only]
        work = [(each, trials[self.wanted[each.name]]) for each in chosen]
        fits = estimate_effects(work, self.contrast, seeds, self.population.kind)
        return {name: fit.effects for name, fit in fits.items()}

    def controls(self, patients: Patients, arm: Ints) -> list[Floats]:
        """The control variates of the bias; none where their expectations are not known exactly."""
        variates, conditions = [], self._conditions
        for code, expected in enumerate(self._stratum_means):
            means = conditions.model.expected(patients.predictors[code])
            assert means is not None
            variates += control_variates(
                patients.potential[code],
                arm == code,
                conditions.stretched(code, means),
                conditions.stretched(code, expected)[patients.stratum],
                conditions.means[code],
            )
        return variates
