"""What a linear model leaves of the source trial's variance, and how drop-out inflates that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semitrial.analysis.dropout import COMPLETE_CASES, PREDICTED
from semitrial.base.arrays import Floats, Ints
from semitrial.outcomes.visits.closed_form import Revealed, revealed
from semitrial.outcomes.visits.leaving import leaving_by_arm
from semitrial.outcomes.visits.model import by_visit
from semitrial.simulation.populations.projection import Projection, squared_residuals
from semitrial.trial.patients import Trial


class Residuals(NamedTuple):
    # The real patients' squared residuals. Their mean is the variance had all stayed.
    squares: Floats | None
    # (J,): the share of that variance which is lost with a patient who leaves before each visit,
    # but not before the previous one.
    weights: Floats

    def excess(self, retention: Floats) -> Floats:
        """What drop-out adds to each arm's variance, as a share, from the (K, J) retention."""
        return np.asarray((1 / retention - 1) @ self.weights)

    @property
    def at_target_alone(self) -> "Residuals":
        """Without the earlier visits, a patient who misses the target gives nothing."""
        return self._replace(weights=np.r_[0 * self.weights[1:], self.weights.sum()])


def residuals(
    trial: Trial, stratum: Ints, terms: Floats, handling: str, predictors: Floats | None = None
) -> Residuals:
    """`predictors` are those of predicted outcomes, if they are not these strata and terms."""
    if not (visits := len(trial.kind.visits)):
        return Residuals(squared_residuals(trial.reduced, stratum, terms), np.ones(1))
    weights = np.eye(visits)[-1]  # These are the weights of complete cases, and the most cautious.
    fit = full = _revealed(trial, stratum, terms)
    if handling == COMPLETE_CASES:
        target = by_visit(trial.outcome["visits"][:, -1:])
        fit = _revealed(replace(trial, outcome=target), stratum, terms)
    elif handling == PREDICTED and predictors is not None:
        fit = _revealed(trial, 0 * stratum, predictors)
    if not (fit and full):
        return Residuals(None, weights)
    variance = full.variances.sum()
    if handling != COMPLETE_CASES:
        weights = fit.variances / variance
    # The pseudo-outcomes show how much each patient bears on the variance, and so give its error.
    squares = squared_residuals(replace(trial, outcome=fit.pseudo_outcomes), stratum, terms)
    if squares is None or not squares.any():
        return Residuals(None, weights)
    return Residuals(squares * variance / squares.mean(), weights)


def _revealed(trial: Trial, stratum: Ints, terms: Floats) -> Revealed | None:
    """The arms share their coefficients and their covariance, as they do in the MMRM."""
    terms = np.hstack([trial.arm[:, None] == np.arange(1, len(trial.arms)), terms])
    return revealed(trial.outcome, stratum, terms, Projection(stratum, terms).parameters)


def expected_retention(trial: Trial, dropout: float | None, shares: Floats) -> Floats:
    """(K, J): what a population will have, before it is fitted."""
    if not trial.kind.visits:
        return np.ones((len(trial.arms), 1))
    arms = leaving_by_arm(trial.outcome["visits"], trial.arm, dropout, shares)
    return np.array([leaving.retention for leaving in arms])
