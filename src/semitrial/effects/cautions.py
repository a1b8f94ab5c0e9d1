"""The warnings of one trial's analysis. Each thing is said once."""

from collections.abc import Mapping, Sequence

from semitrial.effects.allocation import ratio_caution, ratios_differ
from semitrial.effects.analysis import Layout, failure_message
from semitrial.effects.estimation import Estimation
from semitrial.effects.strata import StratumSummary
from semitrial.errors import listing
from semitrial.estimators.catalogue import Choice
from semitrial.estimators.spec import EstimatorSpec

# With fewer patients than this to a term in the smaller arm, p is large for a stratum.
PATIENTS_PER_TERM = 10


def cautions(
    estimators: Sequence[EstimatorSpec],
    fits: Mapping[str, Estimation],
    layout: Layout,
    strata: Sequence[StratumSummary],
    unpooled: int,
) -> list[str]:
    working = [each for each in estimators if not fits[each.name].effects.failure.all()]
    warnings = _failures(estimators, fits, layout) + _crowding(working, strata)
    if ratios_differ(layout.trial.sizes[0]):
        evidence = "The arms' ratio differs between strata, by more than chance (p < 0.001)."
        warnings += ratio_caution(evidence, working, is_pooled=unpooled > len(strata))
    return warnings


def _failures(
    estimators: Sequence[EstimatorSpec], fits: Mapping[str, Estimation], layout: Layout
) -> list[str]:
    alike: dict[str, tuple[list[EstimatorSpec], int]] = {}
    for each in estimators:
        for arm in range(len(layout.arms) - 1):
            if message := failure_message([each], fits[each.name], layout, arm):
                group, _ = alike.setdefault(message.removeprefix(each.name), ([], arm))
                group += [each] * (each not in group)
    return [str(failure_message(g, fits[g[0].name], layout, arm)) for g, arm in alike.values()]


def _crowding(estimators: Sequence[EstimatorSpec], strata: Sequence[StratumSummary]) -> list[str]:
    methods = (Choice.of(each.method).method for each in estimators if isinstance(each.method, str))
    crowded = [s.stratum for s in strata if min(s.patients.values()) < PATIENTS_PER_TERM * s.rank]
    if not crowded or not any(m.adjusts_by_stratum for m in methods):
        return []
    return [
        f"p is large for stratum {listing(crowded)}: the smallest arm has fewer than "
        f"{PATIENTS_PER_TERM} patients for each independent term. There ols can be biased "
        "with too narrow an interval, and ustat's interval tends to be too wide."
    ]
