"""What a run will cost, so that a large one is announced before it starts."""

from collections.abc import Iterable
from typing import NamedTuple

from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.simulation.settings import EstimateSettings, RandomizeSettings, ResampleSettings
from semitrial.store.stage import replicates_of

_WORTH_SAYING = 600, 1e9  # seconds of one core, and bytes
# These are rounded from the benchmarks of docs/performance.md, and are good to a factor of about 3.
_JOB_SECONDS, _DRAW_SECONDS, _FIT_SECONDS, _TERM_SECONDS = 0.4, 1e-7, 1e-7, 1e-8
_MMRM_SECONDS = 2e-6  # times the fourth power of the visits


class Cost(NamedTuple):
    jobs: int
    seconds: float
    bytes: float

    @property
    def is_large(self) -> bool:
        return self.seconds > _WORTH_SAYING[0] or self.bytes > _WORTH_SAYING[1]


def cost_of(batches: Iterable[tuple[object, str]], arms: int, terms: int, visits: int) -> Cost:
    """Of these batches, each given by its stage's settings and its part."""
    jobs, seconds, stored = 0, 0.0, 0.0
    for settings, part in batches:
        if not isinstance(settings, ResampleSettings):
            continue
        replicates, n = len(replicates_of(part)), settings.n
        jobs, seconds = jobs + 1, seconds + _JOB_SECONDS + _DRAW_SECONDS * replicates * n
        if isinstance(settings, EstimateSettings):
            p = terms if settings.p is None else settings.p
            seconds += replicates * sum(_fit_seconds(e, n, p, visits) for e in settings.estimators)
            stored += 24 * replicates * len(settings.estimators) * (arms - 1)
        elif not isinstance(settings, RandomizeSettings):
            stored += replicates * n * (1.2 * (1 + arms) + (4 * visits if visits > 1 else 0))
    return Cost(jobs, seconds, stored)


def _fit_seconds(estimator: EstimatorSpec, n: int, p: int, visits: int) -> float:
    if not isinstance(estimator.method, str):
        return 0
    is_mmrm = Choice.of(estimator.method).method.needs_visits
    return n * visits * (_FIT_SECONDS + _TERM_SECONDS * p) + is_mmrm * _MMRM_SECONDS * visits**4
