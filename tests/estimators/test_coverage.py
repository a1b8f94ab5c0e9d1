"""Intervals cover, on populations whose truth is known by quadrature."""

import numpy as np
import pytest
from generated import batch, true_means

from semitrial.estimators.batch import estimate_batch
from semitrial.outcomes import CONTRASTS
from semitrial.simulation.measures import performance

REPLICATES = 3000
# 3.5 Monte Carlo errors, since the settings below make about seventy comparisons.
LEEWAY = 3.5 * np.sqrt(0.95 * 0.05 / REPLICATES)
ADJUSTED = ["ancova", "anhecova", "ancova_ridge", "ustat_leverage", "ustat_shrunk"]
RISKS = ["logistic", "ancova", "anhecova:robincar", "ustat_leverage"]


@pytest.mark.parametrize(
    ("settings", "contrast", "methods"),
    [
        ({"ratio": (1, 1, 1), "n": 450}, "difference", [*ADJUSTED, "unadjusted", "loo_ridge"]),
        ({"ratio": (1, 2), "n": 300}, "difference", [*ADJUSTED, "ancova:hc3"]),
        ({"ratio": (1, 1), "n": 200, "sites": 40}, "difference", ["ancova", "ancova_ridge"]),
        ({"ratio": (1, 1), "n": 400, "sites": 40, "binary": True}, "difference", ["ancova"]),
        ({"ratio": (1, 1), "n": 300}, "ratio", ADJUSTED),
        ({"ratio": (1, 1, 1), "n": 600, "binary": True}, "ratio", RISKS),
        ({"ratio": (1, 2), "n": 450, "binary": True}, "odds_ratio", RISKS),
    ],
    ids=["three arms", "2:1", "40 sites", "40 sites, binary", "ratio", "risk ratio", "odds ratio"],
)
def test_coverage(settings, contrast, methods):
    trials, contrast = batch(1, REPLICATES, **settings), CONTRASTS[contrast]
    means = true_means(trials.arm_count, trials.stratum_count, settings.get("binary", False))
    for method, fit in estimate_batch(trials, methods).items():
        found = contrast.compare(fit, trials)
        for arm, truth in enumerate(contrast.of(means)):
            own = performance(
                found.estimate[:, arm], found.se[:, arm], truth, 0.95, df=found.df[:, arm]
            )
            assert own["failures"].value == 0
            assert own["coverage"].value == pytest.approx(0.95, abs=LEEWAY), method
        # An arm's own interval needs the spread between strata, which a contrast cancels.
        reach = 1.96 * np.sqrt(fit.covariance[:, 0, 0])
        assert np.mean(np.abs(fit.means[:, 0] - means[0]) < reach) == pytest.approx(
            0.95, abs=LEEWAY
        ), method
