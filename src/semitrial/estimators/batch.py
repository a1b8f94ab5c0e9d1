"""Run built-in methods on a batch of trials."""

from collections.abc import Iterable

import numpy as np

from semitrial.estimators.by_stratum.combine import ByStratum, estimate_by_stratum
from semitrial.estimators.methods import Choice
from semitrial.estimators.trials import ArmMeans, Trials
from semitrial.estimators.whole_trial.combine import WholeTrial, estimate_whole_trials

_WORKSPACE_BYTES = 32_000_000


def estimate_batch(trials: Trials, methods: Iterable[str]) -> dict[str, ArmMeans]:
    """The result of each METHOD[:VARIANCE]. Methods of one family share their algebra."""
    # This array is allocated only to be freed. After that, glibc keeps smaller blocks for reuse.
    # Otherwise it returns each group's temporary arrays to the system, which costs page faults.
    np.empty(_WORKSPACE_BYTES, dtype=np.uint8)
    by_stratum: dict[str, ByStratum] = {}
    whole: dict[str, tuple[WholeTrial, str]] = {}
    choices = {text: Choice.of(text) for text in methods}
    for text, choice in choices.items():
        if isinstance(fit := choice.method.fit, ByStratum):
            by_stratum[text] = fit
        else:
            assert isinstance(fit, WholeTrial)
            whole[text] = fit, str(choice.variance)
    results = estimate_by_stratum(trials, by_stratum) if by_stratum else {}
    results |= estimate_whole_trials(trials, whole) if whole else {}
    return {text: results[text] for text in choices}
