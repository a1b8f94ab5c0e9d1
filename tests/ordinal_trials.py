"""Generated trials whose outcome is ordered."""

import numpy as np
import pandas as pd

SECTION = {
    "file": "trial.csv",
    "outcome": "y",
    "outcome_kind": "ordinal",
    "treatment": {"column": "arm", "treated": "1", "control": "0"},
    "strata": ["site"],
    "continuous": ["x"],
}
CUTS = np.array([-2, -1, 0, 0.5, 2])
LEVELS = np.array([0, 1, 2, 3, 5, 8])  # unevenly spaced, which the win odds must not notice


def drawn(shape, seed, shift=0.0, slope=1.0, arms=2):
    """From a cumulative-logit model. `z` is the measurement that the levels are cut from."""
    generator = np.random.default_rng(seed)
    arm = generator.permuted(np.broadcast_to(np.arange(shape[-1]) % arms, shape), axis=-1)
    site, x = generator.integers(2, size=shape), generator.standard_normal(shape)
    z = shift * arm + slope * (x + site - 0.5) + generator.logistic(size=shape)
    return {"y": LEVELS[np.searchsorted(CUTS, z)], "z": z, "arm": arm, "site": site, "x": x}


def table(n, seed=1, **model):
    return pd.DataFrame(drawn((n,), seed, **model))


def log_win_odds(treated, control):
    """By SciPy's Mann–Whitney statistic."""
    from scipy.stats import mannwhitneyu

    wins = mannwhitneyu(treated, control).statistic
    return np.log(wins / (len(treated) * len(control) - wins))
