"""Populations that simulated patients are drawn from."""

from collections.abc import Mapping
from typing import Any

from semitrial.base.arrays import Array
from semitrial.base.records import from_data
from semitrial.simulation.populations.base import Population
from semitrial.simulation.populations.fitted import FittedFacts, FittedPopulation
from semitrial.simulation.populations.own import OwnFacts, OwnSynthetic, Plasmode
from semitrial.simulation.populations.synthetic import SyntheticFacts, SyntheticPopulation


def restore(columns: Mapping[str, Array], facts: Mapping[str, Any]) -> Population:
    if facts["kind"] == "synthetic":
        return SyntheticPopulation(columns, from_data(SyntheticFacts, facts))
    if facts["kind"] == "own":
        return (Plasmode if facts["trial"] else OwnSynthetic)(columns, from_data(OwnFacts, facts))
    return FittedPopulation(columns, from_data(FittedFacts, facts))
