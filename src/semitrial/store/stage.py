"""A stage: all that determines its results, and the digest of that, which names its folder."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from semitrial.errors import StoreError
from semitrial.store.files import json_checksum, write_text

FORMAT = 3  # of stage files and manifests
FOLDER = "stages"
LOCK = ".lock"
ATLAS = "atlas"  # the folder of a summary of several studies
ORDER = ("prepare", "fit", "resample", "randomize", "estimate", "aggregate", "reestimate", "report")
# The stages that are one file. The others have a file for each batch, named `start-stop`.
_SINGLE_PARTS = {
    "prepare": "trial",
    "fit": "population",
    "aggregate": "performance",
    "reestimate": "trials",
}
_DIGEST_LENGTH = 20


@dataclass(frozen=True)
class Batches:
    """Where one scenario's estimates are."""

    name: str
    estimate: str  # the digest of the stage that has the built-in estimators
    parts: list[str]
    # To add to those and to the truth, where scenarios share the estimates of a null effect.
    shift: float = field(default=0.0, kw_only=True)
    # Each of the user's estimators has a stage to itself, so that no other change reruns it.
    own: list[str] = field(default_factory=list, kw_only=True)


@dataclass(frozen=True)
class Stage:
    name: str
    settings: Mapping[str, Any]  # its own slice of the study, as a record's data
    upstream: Mapping[str, str]  # digests, by stage name
    code: str
    libraries: Mapping[str, str]

    @cached_property
    def digest(self) -> str:
        return json_checksum(asdict(self))[:_DIGEST_LENGTH]

    def file(self, part: str = "") -> str:
        return stage_file(self.name, self.digest, part)

    def inputs(self, part: str = "") -> list[str]:
        """The files that one of its jobs reads, relative to the results folder."""
        files = [stage_file(name, digest, part) for name, digest in self.upstream.items()]
        for scenario in self.settings.get("scenarios", ()):
            digests = scenario["estimate"], *scenario.get("own", ())
            files += [stage_file("estimate", d, p) for d in digests for p in scenario["parts"]]
        return files

    def save(self, results: Path) -> None:
        path, text = _spec_path(results, self.name, self.digest), json.dumps(asdict(self), indent=1)
        if not path.is_file() or path.read_bytes() != text.encode():
            write_text(path, text)

    @classmethod
    def load(cls, results: Path, name: str, digest: str) -> "Stage":
        path = _spec_path(results, name, digest)
        try:
            stage = cls(**json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError):
            stage = None
        if stage is None or stage.digest != digest:
            raise StoreError(f"{path} is missing or damaged. Run the study again to restore it.")
        return stage


def stage_file(name: str, digest: str, part: str = "") -> str:
    return f"{FOLDER}/{name}/{digest}/{_SINGLE_PARTS.get(name, part)}.parquet"


def replicates_of(part: str) -> range:
    start, stop = map(int, part.split("-"))
    return range(start, stop)


def _spec_path(results: Path, name: str, digest: str) -> Path:
    return results / FOLDER / name / digest / "spec.json"
