"""Compare each treated arm with the control, as if the trial had no other arm."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from semitrial.base.arrays import Ints
from semitrial.effects.contrasts import Effects
from semitrial.estimators.failures import TINY_ARM
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Trials

Work = Sequence[tuple[EstimatorSpec, Trials]]  # the same trials, each with its estimator's terms


def by_pairs(
    work: Work, estimate: Callable[[Work, Ints], Mapping[str, Effects]]
) -> dict[str, Effects]:
    """`estimate` gets trials of two arms, and their places in the batch."""
    arm, shape = work[0][1].arm, (len(work[0][1].arm), work[0][1].arm_count - 1)
    found = {each.name: _unknown(shape) for each, _ in work}
    for treated in range(shape[1]):
        in_pair = (arm == 0) | (arm == treated + 1)
        sizes = in_pair.sum(axis=1)
        # A batch has one size. Four patients are the fewest for two in each arm.
        for size in np.unique(sizes[sizes >= 4]):
            which = np.flatnonzero(sizes == size)
            patients = np.nonzero(in_pair[which])[1].reshape(-1, size)
            own = {id(trials): _among(trials, which, patients) for _, trials in work}
            for name, part in estimate([(e, own[id(t)]) for e, t in work], which).items():
                _fill(found[name], part, which, treated)
    return found


def _unknown(shape: tuple[int, int]) -> Effects:
    estimate, se, df = np.full((3, *shape), np.nan)
    return Effects(estimate, se, df, np.full(shape, TINY_ARM, dtype=object))


def _among(trials: Trials, which: Ints, patients: Ints) -> Trials:
    at = which[:, None], patients
    own = replace(
        trials, outcome=trials.outcome[at], stratum=trials.stratum[at], rows=trials.rows[at]
    )
    return replace(own, arm=np.sign(trials.arm[at]), arm_count=2)


def _fill(whole: Effects, part: Effects, which: Ints, treated: int) -> None:
    for field in ("estimate", "se", "df", "failure"):
        getattr(whole, field)[which, treated] = getattr(part, field)[:, 0]
    for term, values in part.biases.items():
        own = whole.biases.setdefault(term, np.full(whole.se.shape, np.nan))
        own[which, treated] = values[:, 0]
