"""config/atlas.yaml: the public trials, and the two studies of each."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from semitrial.base.records import from_data
from semitrial.words import Message

PREFIX = "atlas_"  # of the studies' names, so that they replace none of a user's
POPULATIONS = ("observed", "calibrated")


@dataclass(frozen=True)
class PublicTrial:
    data: str  # package/item
    licence: str
    about: str
    credit: str
    sha256: str
    kind: str
    trial: dict[str, Any]  # a study's section, without `file`
    doubts: str = ""
    rows: str = ""  # a query that keeps one row for each randomized patient
    estimators: list[dict[str, str]] = field(default_factory=list)  # beside those of the design


@dataclass(frozen=True)
class AtlasDesign:
    sizes: list[int]
    study: dict[str, Any]
    estimators: list[str]


@dataclass(frozen=True)
class ExtractSettings:
    name: str
    source: PublicTrial
    design: AtlasDesign


@dataclass(frozen=True)
class Added:
    """What the summary is told of an estimator that the user added."""

    name: str
    file: str
    function: str
    left_out: dict[str, Message]  # the reason, by study
    on_pseudo_outcomes: list[str]  # the studies in which its difference is another contrast


@dataclass(frozen=True)
class AtlasSettings:
    studies: list[tuple[str, str]]  # each one's name, and the digest of its report
    added: list[Added]


def read_catalogue(path: Path) -> dict[str, ExtractSettings]:
    content = yaml.safe_load(path.read_bytes())
    design, trials = from_data(AtlasDesign, content), content["trials"].items()
    return {k: ExtractSettings(k, from_data(PublicTrial, trial), design) for k, trial in trials}


def study_names(trial: str) -> dict[str, str]:
    return {population: f"{PREFIX}{trial}_{population}.yaml" for population in POPULATIONS}
