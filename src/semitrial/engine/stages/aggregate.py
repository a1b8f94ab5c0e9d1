"""Turn each scenario's estimates into performance measures."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from semitrial.engine.stages.job import Job
from semitrial.engine.stages.settings import AggregateSettings
from semitrial.errors import InputError
from semitrial.outcomes import remedy
from semitrial.simulation.measures import (
    BIAS_CONTROLLED,
    FAMILY,
    AggregateFacts,
    Key,
    Measure,
    Summary,
    controlled_bias,
    familywise_errors,
    mean_of,
    performance,
    with_truth_error,
)
from semitrial.store.replicates import BIAS, CONTROL, IMBALANCE, Replicates, column, read_replicates


def run(job: Job) -> None:
    settings = job.settings(AggregateSettings)
    measures: dict[Key, Measure] = {}
    summaries, usable = {}, 0
    for scenario in settings.scenarios:
        replicates = read_replicates(job.open, scenario)
        for arm, name, own in _measures(replicates, settings):
            measures |= {(scenario.name, arm, name, key): value for key, value in own.items()}
            usable += arm != FAMILY and not replicates.of(name, arm, "failure").all()
        summaries[scenario.name] = _summary(replicates, settings.estimators)
    if not usable:
        raise _nothing_estimated(summaries.values())
    value, mcse = np.array(list(measures.values())).T
    job.write([{"value": value, "mcse": mcse}], lambda: AggregateFacts(list(measures), summaries))


def _measures(
    replicates: Replicates, settings: AggregateSettings
) -> Iterator[tuple[int, str, dict[str, Measure]]]:
    truths, level = replicates.facts.truths, settings.level
    arms = range(1, len(truths) + 1)
    controls = list(replicates.starting(CONTROL).values())
    variates = np.reshape(controls, (-1, len(replicates.of(settings.reference, 1, "se")))).T
    for arm, truth in zip(arms, truths, strict=True):
        reference = replicates.of(settings.reference, arm, "estimate")
        for name in settings.estimators:
            estimate, se = replicates.of(name, arm, "estimate"), replicates.of(name, arm, "se")
            own = performance(
                estimate,
                se,
                truth,
                level,
                reference,
                replicates.df(name, arm),
                settings.bound,
                settings.side,
            )
            own[BIAS_CONTROLLED] = controlled_bias(estimate - truth, variates)
            if errors := replicates.facts.truth_errors:
                own["bias"] = with_truth_error(own["bias"], errors[arm - 1])
            for term, values in replicates.starting(column(name, arm, BIAS)).items():
                own[term] = mean_of(values[~np.isnan(estimate)])
            yield arm, name, own
    for name in settings.estimators if len(arms) > 1 else ():
        estimate, se = (
            np.array([replicates.of(name, a, f) for a in arms]) for f in ("estimate", "se")
        )
        df = np.array([replicates.df(name, arm) for arm in arms])
        yield FAMILY, name, familywise_errors(estimate - np.c_[truths], se, df, level)


def _summary(replicates: Replicates, estimators: list[str]) -> Summary:
    def commonest(name: str, arm: int) -> list[tuple[str, int]]:
        counts = np.bincount(replicates.of(name, arm, "failure")).tolist()
        return (+Counter(dict(zip(facts.reasons[1:], counts[1:], strict=False)))).most_common()

    facts = replicates.facts
    arms = range(1, len(facts.truths) + 1)
    failures = [{name: commonest(name, arm) for name in estimators} for arm in arms]
    imbalance = {kind: mean_of(values) for kind, values in replicates.starting(IMBALANCE).items()}
    has_df = any(np.isfinite(replicates.df(name, 1)).any() for name in estimators)
    terms = facts.terms, facts.terms_by_estimator
    return Summary(facts.truths, *terms, imbalance, failures, facts.truth_errors, has_df)


def _nothing_estimated(summaries: Iterable[Summary]) -> InputError:
    """Names each estimator's commonest reason."""
    names: dict[str, list[str]] = {}
    for name, reasons in [*summaries][-1].failures[0].items():
        names.setdefault(reasons[0][0], []).append(name)
    causes = (f"{', '.join(own)}: {why}. {remedy(why)}".strip() for why, own in names.items())
    return InputError(f"Nothing could be estimated, in any replicate. {' '.join(causes)}")
