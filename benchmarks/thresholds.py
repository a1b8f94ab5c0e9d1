"""The simulations behind the warnings of `analyze`: `python -m benchmarks.thresholds`.

Every trial has no effect, and every figure but the leverage's is the type I error of a 5% test.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from threadpoolctl import threadpool_limits

from semitrial.analysis.estimation import estimate_effects
from semitrial.analysis.inference import critical_values
from semitrial.base.arrays import Floats, Ints
from semitrial.estimators.batch import estimate_batch
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Terms, Trials
from semitrial.outcomes import CONTINUOUS, CONTRASTS, KINDS
from semitrial.outcomes.contrasts import Effects
from semitrial.outcomes.count import FEWEST_HOLDING_HALF
from semitrial.outcomes.count.rates import counted_over, holding_half
from semitrial.outcomes.ordinal.levels import as_records
from semitrial.outcomes.visits import Visits
from semitrial.outcomes.visits.model import by_visit

_REPLICATES = 10_000
_GENERATOR = np.random.default_rng(2025)
Rows = Iterator[Sequence[object]]


def _trials(y: Floats, arm: Ints, x: Floats, strata: int = 1) -> Trials:
    """Patients are alike, so arms in a fixed order are as good as random ones."""
    stratum = np.broadcast_to(np.arange(y.shape[1]) * strata // y.shape[1], y.shape)
    rows = np.arange(y.size).reshape(y.shape)
    return Trials(y, np.broadcast_to(arm, y.shape), 2, stratum, strata, x.reshape(y.size, -1), rows)


def _effects(trials: Trials, methods: Iterable[str], contrast: str = "difference") -> list[Effects]:
    fits = estimate_batch(trials, methods).values()
    return [CONTRASTS[contrast].compare(fit, trials) for fit in fits]


def _error(fit: Effects) -> str:
    usable = fit.failure == ""
    rejects = np.abs(fit.estimate) > critical_values(0.95, fit.df) * fit.se
    return f"{100 * rejects[usable].mean():.1f}" if usable.mean() > 0.5 else "fails"


def _normal(n: int, p: int = 1) -> tuple[Floats, Floats]:
    """The first covariate explains a quarter of the outcome's variance."""
    x = _GENERATOR.standard_normal((_REPLICATES, n, p))
    return 0.5 * x[:, :, 0] + 0.75**0.5 * _GENERATOR.standard_normal(x.shape[:2]), x


def small_strata() -> Rows:
    methods = ["unadjusted", "ustat", "ols", "ustat_leverage", "loo_ridge", "anhecova", "ancova"]
    yield "Strata", "Patients in each arm of each", *methods
    for strata, each in (
        (30, 2),
        (20, 3),
        (15, 4),
        (10, 6),
        (8, 8),
        (6, 10),
        (4, 15),
        (3, 20),
        (2, 8),
        (1, 10),
        (1, 15),
        (1, 20),
        (1, 30),
    ):
        y, x = _normal(n := 2 * strata * each)
        yield strata, each, *map(_error, _effects(_trials(y, np.arange(n) % 2, x, strata), methods))


def many_coefficients() -> Rows:
    methods = ["ancova:robincar", "anhecova:robincar", "anhecova", "ancova"]
    on_events = ["logistic:robincar", "logistic"]
    yield "Strata", "Terms", "Patients in each arm", "For each coefficient", *methods, *on_events
    for strata, p, each in (
        (30, 1, 60),
        (15, 1, 60),
        (10, 1, 60),
        (6, 1, 60),
        (1, 20, 50),
        (1, 10, 50),
        (1, 7, 50),
        (1, 5, 50),
        (1, 3, 50),
        (1, 1, 10),
        (1, 1, 20),
    ):
        y, x = _normal(2 * each, p)
        arm = np.arange(2 * each) % 2
        fits = _effects(_trials(y, arm, x, strata), methods)
        fits += _effects(_trials((y > 0.5) * 1.0, arm, x, strata), on_events)
        yield strata, p, each, f"{each / (strata + p):.1f}", *map(_error, fits)


def lone_patients() -> Rows:
    """Of 100 patients, some are in sites of two, and the rest in one site."""
    methods = ["anhecova", "anhecova:hc3", "ancova"]
    yield "Alone in their arm of a stratum, %", *methods
    for pairs in (5, 10, 15, 20, 30, 40):
        y, x = _normal(100)
        stratum = np.broadcast_to(np.minimum(np.arange(100) // 2, pairs), y.shape)
        trials = _trials(y, np.arange(100) % 2, x)
        trials = replace(trials, stratum=stratum, stratum_count=pairs + 1)
        yield 2 * pairs, *map(_error, _effects(trials, methods))


def few_events() -> Rows:
    cases = [(m, c) for c in ("difference", "ratio") for m in ("crude", "ustat", "logistic")]
    yield "Ratio", "Events expected in the smaller arm", *(f"{m}, {c}" for m, c in cases)
    for ratio in (1, 2, 3):
        for events in (2, 3, 5, 7, 10, 15):
            n = 100 * (1 + ratio)
            latent, x = _normal(n, 2)
            y = (latent > np.quantile(latent, 1 - events / 100)).astype(float)
            trials = _trials(y, (np.arange(n) >= 100).astype(int), x)
            yield f"{ratio}:1", events, *(_error(*_effects(trials, [m], c)) for m, c in cases)


def leverage() -> Rows:
    methods = ["ustat", "ustat_leverage", "loo_ridge", "ols", "anhecova"]
    yield "Patients", "Leverage", *(f"{method}: width, error" for method in methods)
    for n in (24, 60, 200):
        for hat in (0.2, 0.3, 0.4, 0.5, 0.7, 0.9):
            y, x = _normal(n)
            far = np.sqrt(n * (hat - 1 / n) / (1 - hat))
            y[:, 0] += 0.5 * (far - x[:, 0, 0])
            x[:, 0, 0] = far
            arm = _GENERATOR.permuted(np.tile(np.arange(n) % 2, (_REPLICATES, 1)), axis=1)
            ancova, *fits = _effects(_trials(y, arm, x), ["ancova", *methods])
            yield n, hat, *(f"{np.nanmedian(f.se / ancova.se):.2f}, {_error(f)}" for f in fits)


def missing_outcomes() -> Rows:
    yield (
        "Missing in control and treated, %",
        "Both arms' missing are 1 SD worse",
        "The treated's are 0.5 SD worse",
    )
    arm = np.arange(200) // 100
    for shares in ((5, 5), (10, 10), (20, 20), (0, 3), (0, 5), (0, 7), (0, 10)):
        is_missing = np.arange(200) % 100 < np.take(shares, arm)
        errors = []
        for worse in ((1, 1), (0, 0.5)):
            y, x = _normal(200)
            # Those who stay are better by just enough to leave each arm's whole mean at 0.
            y += (np.multiply(worse, shares) / 100)[arm]
            kept = _trials(y[:, ~is_missing], arm[~is_missing], x[:, ~is_missing])
            errors += map(_error, _effects(kept, ["ancova"]))
        yield " and ".join(map(str, shares)), *errors


def predicting_strata() -> Rows:
    """Three visits. A quarter leave, the controls after a high outcome and the others at random."""
    yield (
        "Strata",
        "Seen in each arm of each",
        "ancova",
        "ancova, from the covariate alone",
        "SD of the first over the second",
        "mmrm",
    )
    generator = np.random.default_rng(2025)  # its own, so that this table can be run alone
    for strata in (4, 8, 12, 16, 24):
        x = generator.standard_normal((_REPLICATES, 192, 1))
        steps = generator.standard_normal((_REPLICATES, 192, 3)) * [0.75**0.5, 0.6, 0.6]
        y, arm = 0.5 * x + steps.cumsum(axis=2), np.arange(192) % 2
        chance = 0.27 / (1 + np.exp(-2 * y[..., :-1] * (arm == 0)[:, None]))
        y[..., 1:][(generator.random(chance.shape) < chance).cumsum(axis=2) > 0] = np.nan
        # As with real sites, the sizes are unequal: the kth is in proportion to 1/k.
        ends = np.cumsum(1 / np.arange(1, strata + 1))
        site = np.searchsorted(ends / ends[-1], (np.arange(192) // 2 + 0.5) / 96)
        trials = replace(_trials(by_visit(y), arm, x, strata), stratum=np.tile(site, (len(y), 1)))
        alone = replace(trials, predictors=Terms(trials.covariates, trials.rows))
        methods = {"own": ("ancova", trials), "alone": ("ancova", alone), "mmrm": ("mmrm", trials)}
        work = [(EstimatorSpec(name, method), given) for name, (method, given) in methods.items()]
        fits = estimate_effects(work, CONTRASTS["difference"], list, Visits(CONTINUOUS, "123"))
        own, other, mmrm = (fit.effects for fit in fits.values())
        seen = np.isfinite(y[..., -1]).sum(axis=1).mean() / (2 * strata)
        ratio = np.nanstd(own.estimate) / np.nanstd(other.estimate)
        yield strata, f"{seen:.1f}", _error(own), _error(other), f"{ratio:.2f}", _error(mmrm)


def few_hold_the_events() -> Rows:
    """Counts are Poisson at a lognormal rate, and a covariate explains half of its logarithm."""
    methods = ["crude", "ancova", "ustat_leverage", "poisson", "negbin", "negbin:model"]
    yield "Patients in each arm", "Mean", "SD of log rate", "Hold half", "Warned, %", *methods
    generator = np.random.default_rng(2025)  # its own, so that this table can be run alone
    for sizes, mean, sd in (
        ((15, 15), 2, 1),
        ((30, 30), 30, 1.5),
        ((30, 30), 2, 1),
        ((30, 60), 2, 1),
        ((60, 60), 2, 1.5),
        ((60, 60), 2, 1),
        ((60, 120), 2, 1),
        ((100, 100), 0.1, 0.5),
        ((100, 100), 2, 1),
        ((100, 200), 2, 1),
        ((200, 200), 2, 1.5),
        ((200, 200), 2, 1),
    ):
        arm = np.repeat([0, 1], sizes)
        x, frailty = generator.standard_normal((2, _REPLICATES, len(arm)))
        count = generator.poisson(mean * np.exp(sd * (x + frailty) / 2**0.5 - sd**2 / 2))
        trials = _trials(counted_over(count, np.ones(count.shape)), arm, x)
        work = [(EstimatorSpec(method, method), trials) for method in methods]
        fits = estimate_effects(work, CONTRASTS["ratio"], list, KINDS["count"]).values()
        holding = np.min([holding_half(count[:, arm == code]) for code in (0, 1)], axis=0)
        shown = f"{np.median(holding):.0f}", f"{100 * (holding < FEWEST_HOLDING_HALF).mean():.0f}"
        patients = " and ".join(map(str, dict.fromkeys(sizes)))
        yield patients, mean, sd, *shown, *(_error(fit.effects) for fit in fits)


def few_outside_one_level() -> Rows:
    """A normal outcome is cut into a commonest level and four equal ones above it."""
    methods = ["crude", "ancova", "ustat_leverage"]
    yield "Patients in each arm", "Expected outside it, smaller arm", *methods
    generator = np.random.default_rng(2025)  # its own, so that this table can be run alone
    for sizes, outside in (
        ((100, 100), 3),
        ((50, 150), 3),
        ((50, 150), 5),
        ((50, 150), 10),
        ((50, 150), 20),
        ((8, 24), 6),
        ((15, 15), 12),
    ):
        arm, share = np.repeat([0, 1], sizes), outside / sizes[0]
        x, noise = generator.standard_normal((2, _REPLICATES, len(arm)))
        cuts = [NormalDist().inv_cdf(1 - share * part) for part in (1, 0.75, 0.5, 0.25)]
        trials = _trials(as_records(np.digitize(0.5 * x + 0.75**0.5 * noise, cuts)), arm, x)
        work = [(EstimatorSpec(method, method), trials) for method in methods]
        fits = estimate_effects(work, CONTRASTS["win_odds"], list, KINDS["ordinal"]).values()
        patients = " and ".join(map(str, dict.fromkeys(sizes)))
        yield patients, outside, *(_error(fit.effects) for fit in fits)


if __name__ == "__main__":
    with threadpool_limits(1):
        tables = small_strata, few_events, leverage, missing_outcomes
        later = many_coefficients, lone_patients, predicting_strata, few_hold_the_events
        for table in (*tables, *later, few_outside_one_level):
            header, *rows = table()
            for row in (header, ["---"] * len(header), *rows):
                print(f"| {' | '.join(map(str, row))} |")
            print(flush=True)
