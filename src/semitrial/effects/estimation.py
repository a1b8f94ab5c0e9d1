"""The one path from trials to effects, in a study and in an analysis."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from semitrial.effects.contrasts import Contrast, Effects
from semitrial.effects.own import estimate_each, load_function
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import ArmMeans, Trials


class Estimation(NamedTuple):
    effects: Effects
    means: ArmMeans | None  # a user's own function gives none

    @property
    def remark(self) -> str:
        """On the first trial, if it has a result."""
        return "" if self.means is None or self.means.failure[0] else str(self.means.remark[0])


def estimate_effects(
    work: Sequence[tuple[EstimatorSpec, Trials]],
    contrast: Contrast,
    seeds: Callable[[], Sequence[int]],
) -> dict[str, Estimation]:
    """Each estimator on its trials, by name. `seeds` has one for each trial, for own functions."""
    results, fits = {}, {}
    for estimator, trials in work:
        if isinstance(method := estimator.method, str):
            if id(trials) not in fits:  # estimators with the same terms share their algebra
                alike = (each.method for each, own in work if own is trials)
                fits[id(trials)] = estimate_batch(trials, [m for m in alike if isinstance(m, str)])
            means = fits[id(trials)][method]
            results[estimator.name] = Estimation(contrast.compare(means, trials), means)
        else:
            function = load_function(method.file, method.source, method.function)
            results[estimator.name] = Estimation(estimate_each(function, trials, seeds()), None)
    return results
