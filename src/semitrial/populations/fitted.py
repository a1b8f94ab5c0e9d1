"""A population of a real trial's patients, with fitted means in both arms."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.populations.base import Covariates, Draws, Population, Sample, Streams
from semitrial.trial.patients import Trial


class FittedPopulation(Population):
    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Array]:
        draws = {
            "patient": generator.integers(len(self.columns["stratum"]), size=n, dtype=np.int32)
        }
        if self.facts["noise"] == "residuals":
            for arm, pool in enumerate(self._residuals):
                draws[f"residual{arm}"] = generator.integers(len(pool), size=n, dtype=np.int32)
        elif self.facts["noise"] != "none":
            draws |= self.draw_noise(generator, n)
        return draws

    def stratum(self, draws: Draws) -> Ints:
        return np.take(self.columns["stratum"], draws["patient"])

    def outcome(self, draws: Draws, arm: int, mean: Floats) -> Floats:
        if self.facts["noise"] == "residuals":
            return mean + np.take(self._residuals[arm], draws[f"residual{arm}"])
        return mean if self.facts["noise"] == "none" else super().outcome(draws, arm, mean)

    def sample(self, draws: Draws, wanted: Covariates, own: Streams, padding: Streams) -> Sample:
        patient = draws["patient"]
        means = np.take(self.columns["mean0"], patient), np.take(self.columns["mean1"], patient)
        terms, extra = self._cut(wanted)
        if not extra:
            return Sample(means, terms, patient)
        covariates = np.empty((*patient.shape, terms.shape[1] + extra))
        for x, rows, generator in zip(covariates, patient, padding(), strict=True):
            x[:, : terms.shape[1]] = terms[rows]
            # Drawn a column at a time, so that a larger p keeps the columns of a smaller one.
            x[:, terms.shape[1] :] = generator.standard_normal((extra, len(rows))).T
        rows = np.arange(patient.size).reshape(patient.shape)
        return Sample(means, covariates.reshape(patient.size, -1), rows)

    def shares_rows(self, wanted: Covariates) -> bool:
        return not self._cut(wanted)[1]

    def names(self, wanted: Covariates) -> list[str]:
        names = self._terms(wanted.groups)[0][: wanted.p]
        return names + [f"noise{index + 1}" for index in range(self._cut(wanted)[1])]

    def moments(self, wanted: Covariates) -> tuple[Floats, Floats]:
        terms, extra = self._cut(wanted)
        count, real = len(self.facts["strata"]), terms.shape[1]
        mean, covariance = (
            np.zeros((count, real + extra)),
            np.tile(np.eye(real + extra), (count, 1, 1)),
        )
        for code in range(count):
            x = terms[self.columns["stratum"] == code]
            shifted = x - x[0]  # makes a constant column's variance exactly 0
            centred = shifted - shifted.mean(axis=0)
            mean[code, :real] = x.mean(axis=0)
            covariance[code, :real, :real] = centred.T @ centred / len(x)
        return mean, covariance

    @cached_property
    def _residuals(self) -> list[Floats]:
        return [self.columns["residual"][self.columns["treated"] == arm] for arm in (0, 1)]

    @cached_property
    def _built(self) -> dict[tuple[str, ...], tuple[list[str], Floats]]:
        return {}

    def _terms(self, groups: Sequence[str]) -> tuple[list[str], Floats]:
        if tuple(groups) not in self._built:
            variables = Trial.from_stored(self.columns, self.facts).variables
            self._built[tuple(groups)] = variables.terms(groups)
        return self._built[tuple(groups)]

    def _cut(self, wanted: Covariates) -> tuple[Floats, int]:
        """The first p terms, and how many noise columns make up the rest."""
        terms = np.ascontiguousarray(self._terms(wanted.groups)[1][:, : wanted.p])
        return terms, (wanted.p or terms.shape[1]) - terms.shape[1]
