"""The one-sided test of non-inferiority."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.analysis import inference
from semitrial.analysis.estimation import Estimation
from semitrial.analysis.multiplicity import holm
from semitrial.base.arrays import Floats
from semitrial.errors import InputError
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import OutcomeKind
from semitrial.words import Message, message, say

DIRECTIONS = ("higher", "lower")
# Wider margins than these are rarely meant, and nearly any trial would show non-inferiority.
_USUAL_RATIOS, _MOST_SDS = (0.4, 4), 2


@dataclass(frozen=True)
class Margin:
    bound: float  # the effect at which a treated arm is just too much worse
    better: str  # which outcomes are

    @classmethod
    def of(
        cls, given: str | float | None, better: str | None, contrast: Contrast
    ) -> "Margin | None":
        """The direction comes from `better`, from a written sign, or from a ratio's side of 1.

        A bare positive difference says nothing: plans write it so for either direction.
        """
        if given is None and better is not None:
            raise InputError(
                "`better` is for a test of non-inferiority, which needs a `margin`, or for a win "
                f"odds. The contrast here is the {contrast.name}. An ordered outcome needs "
                "`outcome_kind` ordinal, and takes no other `contrast` than win_odds."
            )
        if given is None:
            return None
        try:
            value = float(given)
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value) or value == contrast.null or (contrast.is_ratio and value <= 0):
            wanted = "a ratio other than 1, such as 0.8" if contrast.is_ratio else "a number but 0"
            raise InputError(f"`margin` must be {wanted}, not {given!r}.")
        if better not in (None, *DIRECTIONS):
            raise InputError(f"`better` is higher or lower, not {better!r}.")
        side = "higher" if value < contrast.null else "lower"
        if not contrast.is_ratio and not str(given).strip().startswith(("+", "-")):
            if better is None:
                raise InputError(
                    f"`margin` {value:g} does not say which way is worse. Set `better` to higher "
                    "or lower, for the outcomes that are better."
                )
            return cls(-value if better == "higher" else value, better)
        if better not in (None, side):
            other = contrast.shown(-contrast.on_scale(value))
            raise InputError(
                f"With {better} {contrast.say('compared')} better, {given} is no worse than the "
                f"control. Did you mean `margin` {other:.4g}?"
            )
        return cls(value, side)

    @property
    def side(self) -> int:
        """Of the bound, where non-inferiority lies."""
        return 1 if self.better == "higher" else -1

    def check(self, contrast: Contrast, kind: OutcomeKind, level: float) -> None:
        """Refuse the settings under which nearly any trial would show non-inferiority."""
        if level < 0.5:
            raise InputError(
                f"The level is that of the confidence interval, such as 0.95, not {level:g}. At "
                "0.95, the one-sided test of non-inferiority is at 0.025."
            )
        low, high = kind.mean_range
        if not contrast.is_ratio and abs(self.bound) >= high - low:
            if high != 1:
                raise InputError(
                    f"The margin of a {kind.say_contrast(contrast)} lies between {low - high:g} "
                    f"and {high - low:g}, and {self.bound:g} does not."
                )
            raise InputError(
                f"The margin of a {kind.say_contrast(contrast)} is a share between -1 and 1, not "
                f"{self.bound:g}. For {abs(self.bound):g} in 100 patients, "
                f"give {self.bound / 100:+g}."
            )

    def cautions(self, contrast: Contrast, kind: OutcomeKind, outcome: Floats) -> Iterator[Message]:
        """A margin so wide that it was probably meant in another unit. `outcome` is reduced."""
        (low, high), size = kind.mean_range, abs(self.bound)
        if contrast.is_ratio:
            if not _USUAL_RATIOS[0] <= self.bound <= _USUAL_RATIOS[1]:
                yield message("cautions.ratio_margin", margin=self.bound)
        elif math.isfinite(high - low):
            if size >= (high - low) / 2:
                yield message("cautions.bounded_margin", margin=self.bound, low=low, high=high)
        elif size > _MOST_SDS * (sd := float(outcome.std())):
            yield message("cautions.wide_margin", margin=self.bound, sds=size / sd)

    def statement(self, contrast: Contrast, kind: OutcomeKind, level: float) -> str:
        return say(
            "analysis.non_inferiority", margin=self, contrast=contrast, kind=kind, level=level
        )


def margin_tests(
    name: str, fit: Estimation, margin: Margin | None, contrast: Contrast, arms: Sequence[str]
) -> dict[tuple[str, str], dict[str, float]]:
    """One method's one-sided p-values in one trial, by method and treated arm."""
    columns = {}
    if margin:
        beyond = margin.side * fit.statistic(contrast.on_scale(margin.bound))[0]
        columns["p_noninferiority"] = p = np.array(
            [*map(inference.upper_tail, beyond, fit.effects.df[0])]
        )
        if arms[2:]:
            columns["p_noninferiority_holm"] = holm(p)
    return {
        (name, arm): {key: float(values[place]) for key, values in columns.items()}
        for place, arm in enumerate(arms[1:])
    }
