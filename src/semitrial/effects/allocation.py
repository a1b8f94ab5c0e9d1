"""The caution for methods that assume one allocation ratio in all strata."""

from collections.abc import Iterable

import numpy as np

from semitrial.base.arrays import Ints
from semitrial.errors import joined
from semitrial.estimators.choice import Choice
from semitrial.estimators.spec import EstimatorSpec

_RARE = 0.001


def ratio_caution(evidence: str, estimators: Iterable[EstimatorSpec], is_pooled: bool) -> list[str]:
    """`evidence` says how the ratio is known to differ. Nothing, if no estimator minds."""
    names = [
        each.name
        for each in estimators
        if isinstance(each.method, str) and Choice.of(each.method).method.assumes_one_ratio
    ]
    if not (names := names + ["the pooling of strata"] * is_pooled):
        return []
    return [
        f"{evidence} One ratio in all strata is assumed by {joined(names)}, and the results can "
        "then be biased. The estimators by stratum, such as ustat, do not assume it."
    ]


def ratios_differ(sizes: Ints) -> bool:
    """Pearson's test on the (S, K) sizes. Blocks and small strata make it only more cautious."""
    from scipy.special import chdtrc

    expected = np.outer(sizes.sum(axis=1), sizes.sum(axis=0)) / sizes.sum()
    df = (sizes.shape[0] - 1) * (sizes.shape[1] - 1)
    return bool(df and chdtrc(df, ((sizes - expected) ** 2 / expected).sum()) < _RARE)
