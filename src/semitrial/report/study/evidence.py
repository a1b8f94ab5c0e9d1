"""What the verdict needs of single replicates, gathered as the report reads them."""

import numpy as np

from semitrial.analysis.inference import critical_values
from semitrial.base.arrays import Bools
from semitrial.planning.ranking import Cost, cost_of
from semitrial.report.study.results import Case, Results
from semitrial.simulation.measures import rejections
from semitrial.store.replicates import Replicates


class Evidence:
    def __init__(self, results: Results):
        self._results = results
        self._rejected: dict[tuple[str, int, str], Bools] = {}
        self._spreads: dict[tuple[str, int, str], float] = {}
        # The mean over all cases. An estimator drops out if any case gives it none.
        nothing = Cost(0, np.zeros(results.study.replicates))
        self.costs = dict.fromkeys(results.estimators, nothing)

    def add(self, case: Case, replicates: Replicates) -> None:
        results, count = self._results, len(self._results.cases)
        bound = results.contrast.on_scale(results.null)
        side = margin.side if (margin := results.study.margin) else 0
        for name in results.estimators:
            estimate, se = (replicates.of(name, case.arm, field) for field in ("estimate", "se"))
            reach = se * critical_values(results.study.level, replicates.df(name, case.arm))
            least_reach = float(critical_values(results.study.level))
            if results.is_planning:
                key = case.scenario.name, case.arm, name
                self._rejected[key] = rejections(estimate, reach, bound, side)
                excess = np.sign(case.truth - bound) * estimate - reach
                usable = excess[~np.isnan(excess)]
                self._spreads[key] = float(usable.std(ddof=1)) if len(usable) > 1 else np.nan
            if (cost := cost_of(estimate, reach, least_reach)) and (total := self.costs.get(name)):
                self.costs[name] = Cost(
                    total.value + cost.value / count, total.influence + cost.influence / count
                )
            else:
                self.costs.pop(name, None)

    def spread(self, case: Case, estimator: str) -> float:
        """The SD of the interval's limit that decides the test."""
        return self._spreads[case.scenario.name, case.arm, estimator]

    def rejected(self, case: Case, estimator: str) -> Bools:
        """A failed analysis rejects nothing."""
        return self._rejected[case.scenario.name, case.arm, estimator]
