"""Populations that simulated patients are drawn from."""

from collections.abc import Mapping
from typing import Any

from semitrial.base.arrays import Array
from semitrial.populations.base import Population
from semitrial.populations.calibrated import CalibratedPopulation
from semitrial.populations.fitted import FittedPopulation
from semitrial.populations.hazards import HazardsPopulation
from semitrial.populations.observed import ObservedPopulation, ObservedTimes
from semitrial.populations.synthetic import SyntheticPopulation

KINDS: dict[str, type[Population]] = {
    "fitted": FittedPopulation,
    "calibrated": CalibratedPopulation,
    "observed": ObservedPopulation,
    "hazards": HazardsPopulation,
    "observed times": ObservedTimes,
    "synthetic": SyntheticPopulation,
}


def restore(columns: Mapping[str, Array], facts: Mapping[str, Any]) -> Population:
    return KINDS[facts["kind"]].restore(columns, facts)
