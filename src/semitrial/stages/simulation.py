"""One scenario's trials and estimates, from its draws."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from semitrial.base.arrays import Floats, Ints
from semitrial.base.streams import Stream, own_seeds, patient_streams
from semitrial.effects.contrasts import CONTRASTS, Effects
from semitrial.effects.estimation import estimate_effects
from semitrial.effects.truth import check_means, treated_mean
from semitrial.estimators.choice import Choice, is_oracle
from semitrial.estimators.pooling import pooled
from semitrial.estimators.trials import Moments, Trials
from semitrial.populations.base import Covariates, Draws, Population, Terms
from semitrial.stages.resample import resample
from semitrial.stages.settings import EstimateSettings

_COVARIATE_VALUES = 8_000_000  # held at once, where each simulated patient has a row of their own


class Simulation:
    def __init__(self, population: Population, settings: EstimateSettings):
        self.population, self.settings = population, settings
        self.contrast = CONTRASTS[settings.contrast]
        self.common = Covariates(settings.terms, settings.p)
        self.wanted = {each.name: self.common.for_estimator(each) for each in settings.estimators}
        self._sets = list(dict.fromkeys([self.common, *self.wanted.values()]))
        self._moments = {
            wanted: Moments(*population.moments(wanted))
            for wanted in {self.wanted[e.name] for e in settings.estimators if is_oracle(e)}
        }
        self._shifts = [0.0] * len(population.arms)
        if settings.effect is not None:
            target = treated_mean(
                self.contrast, population.kind, population.means[0], settings.effect
            )
            self._shifts[1:] = (
                population.shift(arm, target) for arm in range(1, len(self._shifts))
            )
        width = sum(len(population.names(w)) for w in self._sets if not population.shares_rows(w))
        self.most_at_once = _COVARIATE_VALUES // (settings.n * max(width, 1))

    def has_df(self, name: str) -> bool:
        method = next(each.method for each in self.settings.estimators if each.name == name)
        return isinstance(method, str) and Choice.of(method).has_df

    def truths(self) -> list[float]:
        """Each treated arm's true effect, on the scale of the estimates."""
        if self.settings.effect is not None:
            return [self.contrast.on_scale(self.settings.effect)] * (len(self._shifts) - 1)
        means = np.array(self.population.means)
        if self.settings.resample == "once":
            draws = resample(self.population, self.settings, range(1))
            means = np.mean(self._patients(range(1), draws)[0], axis=(1, 2))
        check_means(self.contrast, means, self.population.arms)
        return [*map(float, self.contrast.of(means))]

    def trials(self, replicates: range, draws: Draws, arm: Ints) -> dict[Covariates, Trials]:
        """The same trials with each set of terms, their strata pooled as the analysis has them."""
        outcomes, terms = self._patients(replicates, draws)
        outcome = outcomes[0]
        for code, own in enumerate(outcomes[1:], start=1):
            outcome = np.where(arm == code, own, outcome)
        count = len(self.population.strata.labels)
        stratum = pooled(self.population.stratum(draws), count, self.settings.pool_strata)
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
        return {k: fit.effects for k, fit in estimate_effects(work, self.contrast, seeds).items()}

    def _patients(self, replicates: range, draws: Draws) -> tuple[list[Floats], Sequence[Terms]]:
        """Every arm's potential outcomes, and each set of terms."""
        own, padding = (
            partial(
                patient_streams, self.settings.seed, purpose, replicates, self.settings.resample
            )
            for purpose in (Stream.COVARIATES, Stream.PADDING)
        )
        predictors, terms = self.population.sample(draws, self._sets, own, padding)
        shifted = enumerate(map(np.add, predictors, self._shifts))
        return [self.population.outcome(draws, arm, each) for arm, each in shifted], terms
