"""Between a population's true arm means and its true effects."""

from collections.abc import Sequence

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.effects.contrasts import Contrast
from semitrial.errors import InputError
from semitrial.outcomes.kind import OutcomeKind


def check_means(contrast: Contrast, means: Floats, arms: Sequence[str]) -> None:
    for mean, arm, is_defined in zip(means, arms, contrast.is_defined(means), strict=True):
        if not is_defined:
            raise InputError(
                f"Arm {arm!r} has the mean outcome {mean:.4g}, so there is no true "
                f"{contrast.name}. Use the difference."
            )


def treated_mean(contrast: Contrast, kind: OutcomeKind, control: float, effect: float) -> float:
    """The mean that gives a treated arm this effect."""
    check_means(contrast, np.array([control]), ["control"])
    mean = float(contrast.inverse(contrast.link(np.array(control)) + contrast.on_scale(effect)))
    low, high = kind.mean_range
    if not low < mean < high:
        raise InputError(
            f"effect {effect:g} is impossible: the control arm's {kind.mean_words} is "
            f"{control:.4f}, so this {kind.contrasts[contrast.name]} would put a treated arm's at "
            f"{mean:.4g}, outside {low:g} to {high:g}."
        )
    return mean
