from typing import NamedTuple

import numpy as np
import pytest
from literal import literal_estimate

from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.trials import Moments, Trials
from semitrial.outcomes import CONTRASTS


class Trial(NamedTuple):
    y: np.ndarray
    a: np.ndarray
    s: np.ndarray
    x: np.ndarray
    moments: Moments | None = None

    def as_batch(self):
        rows, arm, count = np.arange(len(self.y))[None], self.a[None].astype(int), self.s.max() + 1
        arms = max(arm.max() + 1, 2)
        return Trials(self.y[None], arm, arms, self.s[None], count, self.x, rows, self.moments)

    def means(self, method):
        return estimate_batch(self.as_batch(), [method])[method]

    def fit(self, method, contrast="difference"):
        return CONTRASTS[contrast].compare(self.means(method), self.as_batch())

    def ours(self, method):
        fit = self.fit(method)
        assert fit.failure[0, 0] == ""
        return fit.estimate[0, 0], fit.se[0, 0]

    def literal(self, method):
        return literal_estimate(self.y, self.a, self.s, self.x, method, self.moments)


@pytest.fixture
def make_trial():
    """Builds a skewed, heteroscedastic trial with these (treated, control) counts by stratum."""

    def make(seed, p=4, arms=((22, 15), (14, 29), (18, 18))):
        generator = np.random.default_rng(seed)
        cell = generator.permutation(np.repeat(np.arange(2 * len(arms)), np.ravel(arms)))
        s, a = cell // 2, cell % 2 == 0
        mixing = np.eye(p) + 0.2 * generator.standard_normal((len(arms), p, p)) / np.sqrt(p + 1)
        mean = 0.1 * generator.standard_normal((len(arms), p))
        x = mean[s] + np.einsum("nij,nj->ni", mixing[s], generator.standard_normal((len(s), p)))
        signal = x[:, :2].sum(axis=1)
        y = a * (1 + 0.5 * s) + (0.5 + 0.3 * a) * signal + generator.exponential(1 + a) - 1.5
        return Trial(y, a, s, x, Moments(mean, mixing @ mixing.mT))

    return make
