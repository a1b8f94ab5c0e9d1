"""The coverage table of docs/dropout-methods.md: `python -m benchmarks.dropout_coverage`."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from semitrial.analysis.estimation import estimate_effects
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.outcomes import CONTINUOUS
from semitrial.outcomes.contrasts import DIFFERENCE
from semitrial.outcomes.visits import Visits
from semitrial.outcomes.visits.model import by_visit

_REPLICATES, _VISITS = 5000, 4
_ESTIMATORS = [
    EstimatorSpec("completers", "ancova", on_complete_cases=True),
    *(EstimatorSpec(name, name) for name in ("mmrm", "ancova", "ustat", "ustat_leverage")),
]


class Setting(NamedTuple):
    n: int
    p: int
    leaving: float  # the mean chance at each visit after the first
    outcome: str = "normal"


_SETTINGS = [
    Setting(172, 1, 0.1),
    Setting(60, 1, 0.1, "heavy-tailed"),
    Setting(172, 20, 0.1),
    Setting(172, 6, 0.2, "heavy-tailed"),
    Setting(300, 6, 0.1, "binary"),
]


def _trials(setting: Setting) -> Trials:
    """With no effect. Controls tend to leave after a high outcome, the others after a low one."""
    generator, shape = np.random.default_rng(1), (_REPLICATES, setting.n, _VISITS)
    x = generator.standard_normal((*shape[:2], setting.p))
    arm = generator.permuted(np.broadcast_to(np.arange(setting.n) % 2, shape[:2]), axis=1)
    steps = generator.standard_t(4 if setting.outcome == "heavy-tailed" else 1e9, shape)
    y = steps.cumsum(axis=2) + x.sum(axis=2, keepdims=True) / np.sqrt(setting.p)
    y = np.sign(y) if setting.outcome == "binary" else y
    chance = 2 * setting.leaving / (1 + np.exp((2 * arm[:, :, None] - 1) * y))
    y[:, :, 1:][(generator.random(shape) < chance).cumsum(axis=2)[:, :, :-1] > 0] = np.nan
    rows = np.arange(arm.size).reshape(arm.shape)
    return Trials(by_visit(y), arm, 2, 0 * arm, 1, x.reshape(arm.size, -1), rows)


def _row(setting: Setting) -> list[str]:
    trials = _trials(setting)
    work = [(e, trials) for e in _ESTIMATORS if e.name != "mmrm" or setting.outcome != "binary"]
    fits, cells = estimate_effects(work, DIFFERENCE, list, Visits(CONTINUOUS, ["target"])), {}
    for name, fit in fits.items():
        estimate, se, df = fit.effects.estimate, fit.effects.se, fit.effects.df
        covered = np.mean(abs(estimate) < stats.t.ppf(0.975, df) * se)  # a failure does not cover
        cells[name] = f"{np.nanmean(estimate) / np.nanstd(estimate):z.2f}, {100 * covered:.1f}"
    missing = np.isnan(trials.outcome["visits"][:, :, -1]).mean()
    described = [setting.outcome, str(setting.n), str(setting.p), f"{missing:.0%}"]
    return described + [cells.get(each.name, "") for each in _ESTIMATORS]


if __name__ == "__main__":
    print(f"| Outcome | n | p | Missing | {' | '.join(each.name for each in _ESTIMATORS)} |")
    for each in _SETTINGS:
        print(f"| {' | '.join(_row(each))} |", flush=True)
