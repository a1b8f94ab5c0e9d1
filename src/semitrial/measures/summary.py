"""What the stage `aggregate` keeps beside its measures."""

from dataclasses import dataclass

from semitrial.measures.performance import Measure

FAMILY = 0  # stands for the arm in a measure of all treated arms together
Key = tuple[str, int, str, str]  # a measure's scenario, arm, estimator and name


@dataclass(frozen=True)
class Summary:
    """Of one scenario."""

    truths: list[float]  # for each treated arm, on the scale of the estimates
    terms: int
    terms_by_estimator: dict[str, int]
    imbalance: dict[str, Measure]
    failures: list[
        dict[str, list[tuple[str, int]]]
    ]  # by treated arm and estimator, commonest first


@dataclass(frozen=True)
class AggregateFacts:
    rows: list[Key]
    scenarios: dict[str, Summary]
