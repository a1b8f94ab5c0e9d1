"""Generated trials whose outcome is a count."""

import numpy as np
import pandas as pd

from semitrial.estimators.trials import Trials
from semitrial.outcomes.count.rates import counted_over

SECTION = {
    "file": "trial.csv",
    "outcome": "y",
    "outcome_kind": "count",
    "exposure": "years",
    "treatment": {"column": "arm", "treated": "1", "control": "0"},
    "strata": ["site"],
    "continuous": ["x"],
}


def drawn(shape, seed, rate=2.0, ratio=1.0, dispersion=0.6, slope=0.5, arms=2):
    """Negative binomial counts. The control's marginal rate is `rate`."""
    generator = np.random.default_rng(seed)
    arm = np.broadcast_to(np.arange(shape[-1]) % arms, shape)
    site, x = generator.integers(2, size=shape), generator.standard_normal(shape)
    years = np.minimum(generator.uniform(0.1, 3, shape), 1)
    mean = rate * (0.8 + 0.4 * site) * np.exp(slope * x - slope**2 / 2) * np.where(arm, ratio, 1)
    if dispersion:
        mean *= generator.gamma(1 / dispersion, dispersion, shape)
    return {"y": generator.poisson(mean * years), "years": years, "arm": arm, "site": site, "x": x}


def table(n, seed=1, **model):
    return pd.DataFrame(drawn((n,), seed, **model))


def batch(columns):
    y, years, arm, site, x = (np.atleast_2d(values) for values in columns.values())
    rows = np.arange(y.size).reshape(y.shape)
    return Trials(counted_over(y, years), arm, arm.max() + 1, site, 2, x.reshape(-1, 1), rows)
