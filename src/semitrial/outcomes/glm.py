"""Outcomes that are one number with a mean. A kind supplies only the functions of its family."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.errors import InputError
from semitrial.outcomes.closed_form import Assumptions, ClosedForm, ControlLevel, level_of_mean
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import OutcomeKind
from semitrial.outcomes.model import Calibration, Draws, OutcomeModel, Outcomes, StoredModel
from semitrial.words import Message

# Whether an effect is possible depends on the control's fitted mean, which is not known before the
# fit. It is taken to lie this near the observed mean, and a closer case is refused after the fit.
_LEEWAY = 0.05


class GamRecipe(NamedTuple):
    """How pyGAM is to fit the family."""

    model: str  # the class
    score: str  # the statistic that chooses the smoothing
    linear: Mapping[str, Any]  # the options of a linear term
    tolerance: float
    from_zero: bool  # whether the coefficients start at 0


class GlmKind(OutcomeKind):
    populations = ("per_arm", "calibrated", "observed")
    gam: GamRecipe
    noise_column: str  # with the arm's number, it names the stored draws

    @abstractmethod
    def mean(self, predictor: Floats) -> Floats:
        """The inverse of the link."""

    @abstractmethod
    def variance(self, mean: Floats | float, sd: float) -> Floats | float:
        """Of an outcome with this mean. Only a family with a free scale uses the SD."""

    @abstractmethod
    def deviance(self, y: Floats, predictor: Floats) -> float: ...

    def dispersion(self, deviance: float, df: float) -> float:
        return 1.0

    @abstractmethod
    def constant_predictor(self, y: Floats) -> float | None:
        """The fit without terms, if there is one."""

    @abstractmethod
    def shift(self, predictor: Floats, mean: float, target: float) -> float:
        """What to add to an arm's predictors to take its mean to the target."""

    @abstractmethod
    def draw_noise(self, generator: np.random.Generator, n: int) -> Array: ...

    @abstractmethod
    def outcome(self, predictor: Floats, noise: Array, noise_sd: float) -> Floats: ...

    def support(self, y: Floats, arm: Ints) -> int:
        """How many patients the weakest arm's model rests on."""
        return int(np.bincount(arm).min())

    def check_model(
        self, x: Floats, y: Floats, names: Sequence[str], arm: str = ""
    ) -> list[Message]:
        """Refuse linear terms that no model can be fitted on, or return notes on the fit."""
        return []

    def standardisation(self, y: Floats) -> tuple[float, float]:
        """The centre and the unit that the model is fitted in."""
        return 0.0, 1.0

    def bounded(self, predictor: Floats, observed: Floats) -> Floats:
        """Splines extrapolate, so predictors may need keeping to what the outcome can be."""
        return predictor

    def unexplained_variance(self, predictor: Floats, noise_sd: float) -> float:
        return float(np.mean(self.variance(self.mean(predictor), noise_sd)))

    def calibration(self, outcomes: Outcomes) -> Calibration:
        from semitrial.outcomes.gam import GamCalibration  # pyGAM is slow to import

        return GamCalibration(self, outcomes)

    def model(self, outcomes: Outcomes, stored: StoredModel) -> OutcomeModel:
        if stored.noise == "residuals":
            return ResidualModel(self, stored, outcomes.arm)
        return GlmModel(self, stored)

    def check_effects(
        self,
        outcomes: Outcomes,
        contrast: Contrast,
        effects: Sequence[float],
        null: float,
        shares: Floats,
        control: float | None,
    ) -> None:
        means = np.bincount(outcomes.arm, outcomes.values) / np.bincount(outcomes.arm)
        contrast.check_means(means, outcomes.arms)
        low, high = np.add(self.mean_range, [0.001, -0.001])
        nearby = [max(means[0] - _LEEWAY, low), min(means[0] + _LEEWAY, high)]
        for effect in effects:
            if control or not self.allows(contrast, nearby, effect):
                self.treated_mean(contrast, control or means[0], effect)

    def allows(self, contrast: Contrast, controls: Sequence[float], effect: float) -> bool:
        """Whether the effect is possible at any of these means of the control."""
        for control in controls:
            with suppress(InputError):
                self.treated_mean(contrast, control, effect)
                return True
        return False

    def closed_form(self, outcomes: Outcomes, assumed: Assumptions) -> ClosedForm:
        return DeltaMethod(self, outcomes, assumed)

    def relative_variances(self, means: Floats) -> Floats:
        return np.ones(means.shape) * self.variance(means, 1)


class GlmModel(OutcomeModel):
    """Outcomes with the family's own noise, or with none."""

    def __init__(self, kind: GlmKind, stored: StoredModel, means: Sequence[float] = ()):
        self._kind, self._stored, self.predictors = kind, stored, stored.predictors
        self.means = means or [float(kind.mean(each).mean()) for each in self.predictors]

    @property
    def sds(self) -> list[float]:
        means, noise = self.signal_and_noise([0] * len(self.predictors))
        return [*map(math.sqrt, means.var(axis=1) + noise)]

    def draw(self, generator: np.random.Generator, patient: Ints) -> dict[str, Array]:
        kind, arms = self._kind, range(0 if self._stored.noise == "none" else len(self.means))
        return {f"{kind.noise_column}{a}": kind.draw_noise(generator, len(patient)) for a in arms}

    def potential(self, draws: Draws, arm: int, predictor: Floats) -> Floats:
        if self._stored.noise == "none":
            return self._kind.mean(predictor)
        noise = draws[f"{self._kind.noise_column}{arm}"]
        return self._kind.outcome(predictor, noise, self._stored.noise_sd[arm])

    def shift(self, arm: int, target: float) -> float:
        return self._kind.shift(self.predictors[arm], self.means[arm], target)

    def expected(self, predictor: Floats) -> Floats:
        return self._kind.mean(predictor)

    def signal_and_noise(self, shifts: Sequence[float]) -> tuple[Floats, Floats]:
        shifted = [*map(np.add, self.predictors, shifts)]
        noise = map(self._kind.unexplained_variance, shifted, self._stored.noise_sd)
        return self._kind.mean(np.array(shifted)), np.array([*noise])


class ResidualModel(GlmModel):
    """Each outcome is a fitted mean plus one of the arm's real residuals.

    A calibrated model has the columns `band0`, `band1`, …, which group the patients by their fitted
    mean. A residual then comes from the patient's own band.
    """

    def __init__(self, kind: GlmKind, stored: StoredModel, arm: Ints):
        super().__init__(kind, stored)
        self._members = [arm == code for code in range(len(self.means))]
        self._residuals = [stored.columns["residual"][rows] for rows in self._members]

    def draw(self, generator: np.random.Generator, patient: Ints) -> dict[str, Array]:
        draws, n = {}, len(patient)
        for arm, residuals in enumerate(self._residuals):
            if self._bands:
                order, start, size = self._bands[arm]
                place = start[patient] + (generator.random(n) * size[patient]).astype(np.int32)
                draws[f"residual{arm}"] = order[place]
            else:
                draws[f"residual{arm}"] = generator.integers(len(residuals), size=n, dtype=np.int32)
        return draws

    def potential(self, draws: Draws, arm: int, predictor: Floats) -> Floats:
        return np.asarray(predictor + np.take(self._residuals[arm], draws[f"residual{arm}"]))

    @cached_property
    def _bands(self) -> list[tuple[Array, Array, Array]]:
        """For each arm: its residuals' order by band, and each patient's band's start and size."""
        bands = []
        for arm, rows in enumerate(self._members):
            if (band := self._stored.columns.get(f"band{arm}")) is not None:
                sizes = np.bincount(band[rows])
                order = np.argsort(band[rows], kind="stable").astype(np.int32)
                bands.append((order, (np.cumsum(sizes) - sizes)[band], sizes[band]))
        return bands


class DeltaMethod(ClosedForm):
    """The variance of a contrast of two means, from the source trial's SDs or the assumed risks."""

    def __init__(self, kind: GlmKind, outcomes: Outcomes, assumed: Assumptions):
        super().__init__(assumed)
        self._kind, self._outcomes = kind, outcomes
        self.takes_source_sd = kind.assumed == "sd" and not assumed.sd

    def control_level(self) -> ControlLevel | None:
        at = partial(self._kind.closed_form, self._outcomes)
        return level_of_mean(*self._outcomes[:2], self._kind.mean_range[1], self, at)

    @cached_property
    def variance(self) -> float:
        assumed, total = self.assumed, 0.0
        treated = self._kind.treated_mean(assumed.contrast, assumed.control, assumed.effect)
        for arm, mean in ((0, assumed.control), (assumed.arm, treated)):
            sd = assumed.sd or float(self._outcomes.of(arm).std(ddof=1))
            if assumed.contrast.scales:  # An arm's SD keeps its proportion to the mean.
                sd *= mean / (assumed.control if assumed.sd else self._outcomes.of(arm).mean())
            slope = float(assumed.contrast.slope(np.array(mean)))
            total += slope**2 * float(self._kind.variance(mean, sd)) / assumed.shares[arm]
        return total
