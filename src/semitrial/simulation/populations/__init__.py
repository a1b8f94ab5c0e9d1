"""Populations that simulated patients are drawn from."""

from collections.abc import Mapping
from typing import Any

from semitrial.base.arrays import Array
from semitrial.simulation.populations.base import Population
from semitrial.simulation.populations.calibrated import CalibratedPopulation
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.populations.hazards import HazardsPopulation
from semitrial.simulation.populations.observed import ObservedPopulation, ObservedTimes
from semitrial.simulation.populations.synthetic import SyntheticPopulation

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
