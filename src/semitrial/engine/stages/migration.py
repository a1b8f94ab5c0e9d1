"""Read the records of earlier formats as today's."""

from collections.abc import Mapping
from typing import Any

from semitrial.base.arrays import Array
from semitrial.estimators.failures import NOT_POSITIVE
from semitrial.outcomes import BINARY, CONTINUOUS
from semitrial.outcomes.contrasts import AT_BOUNDARY
from semitrial.outcomes.survival.reduce import NO_EVENT
from semitrial.simulation.populations.synthetic import model1_means

Data = Mapping[str, Any]


def estimate_settings(old: Data, format: int) -> Data:
    """Format 1 had two arms, the difference, and one set of terms."""
    if format > 1:
        return old
    estimators = [{"name": method, "method": method} for method in old["estimators"]]
    estimators += [{"name": own["name"], "method": own} for own in old["own_estimators"]]
    return {**old, "contrast": "difference", "pool_strata": None, "estimators": estimators}


def population_facts(columns: Mapping[str, Array], old: Data, format: int) -> Data:
    if format > 1:
        # Format 2 had names of its own for the populations of a time to event.
        names = {"hazards": "calibrated", "observed times": "observed"}
        return {**old, "kind": names.get(old["kind"], old["kind"])}
    kind = BINARY if old["binary"] else CONTINUOUS
    if old["kind"] == "fitted":
        # No estimator could choose its covariates, so the variables' sources are never asked for.
        sources = [name for names in old["variables"] for name in names]
        return {
            **old,
            "trial": {"dropped": {}, **old, "outcome_kind": kind.name, "sources": sources},
        }
    if "mean1" not in columns:
        return {**old, "integrals": [model1_means()]}
    treated = float(kind.mean(columns["mean1"]).mean())
    return {**old, "integrals": [[treated - old["true_effect"], treated]]}


def was_corrected(failure_then: str, se_then: float, failure_now: str, format: int) -> bool:
    """Whether format 3 treats this replicate differently, because one of its arms has no event.

    Earlier formats gave it no restricted mean or survival, although both exist. They did give it an
    adjusted ratio, and `logistic` a standard error that was only rounding error.
    """
    if format > 2:
        return False
    if failure_then:
        return failure_then == NO_EVENT
    return failure_now == AT_BOUNDARY or (failure_now == NOT_POSITIVE and se_then < 1e-9)
