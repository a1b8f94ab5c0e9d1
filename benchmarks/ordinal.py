"""A replicate of a win odds against one of a difference in means."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.baseline import Row, interleaved, milliseconds
from benchmarks.survival import timings
from semitrial.outcomes.kind import Endpoint
from semitrial.readers.cells import frame_table
from semitrial.simulation.populations.base import Population
from semitrial.simulation.populations.calibration import calibrate
from semitrial.spec.trial import make_spec
from semitrial.trial.clean import clean_table

_PATIENTS, _COVARIATES = 1000, [f"x{index}" for index in range(10)]


def run() -> Iterator[Row]:
    cases = [("measurement", "difference"), ("scale", "win_odds"), ("measurement", "win_odds")]
    with threadpool_limits(1):
        whole = [timings(_population(*case), case[1])[0] for case in cases]
        continuous, *ranked = interleaved(*whole)
    for what, times in zip(("seven levels", "a measurement"), ranked, strict=True):
        yield Row(
            f"a win-odds replicate of {what} with `ancova`, n = 400, p = 10: drawn, randomized "
            "and analysed",
            f"{np.median(times / continuous):.1f} times a continuous one "
            f"({milliseconds(times)} against {milliseconds(continuous)})",
        )


def _population(outcome: str, contrast: str) -> Population:
    generator = np.random.default_rng(1)
    x = generator.standard_normal((_PATIENTS, len(_COVARIATES)))
    arm, site = generator.integers(2, size=(2, _PATIENTS))
    y = 0.5 * (arm + site + x[:, :3].sum(axis=1)) + generator.logistic(size=_PATIENTS)
    columns = {"measurement": y, "scale": np.digitize(y, range(-2, 4)), "arm": arm, "site": site}
    given = {"file": "trial", "outcome": outcome, "treatment": {"column": "arm", "treated": "1"}}
    spec = make_spec(given | {"strata": "site", "continuous": _COVARIATES})
    table = frame_table(pd.DataFrame(x, columns=_COVARIATES).assign(**columns), spec.file)
    return calibrate(clean_table(table, spec).with_endpoint(Endpoint(contrast)), None, "residuals")
