"""The study file and the user's code, written again from the manifest.

The user's own files may have changed since the run, and their comments were never looked at. The
manifest holds exactly what was run.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import count
from pathlib import PurePosixPath
from typing import Any

import yaml
from pydantic import BaseModel

from semitrial.analysis.user_functions.dependencies import unpacked
from semitrial.base.contents import checksum_of
from semitrial.estimators.spec import Dependency
from semitrial.randomization.schemes import SCHEMES
from semitrial.spec.populations import OutcomeModel, OwnModel, Synthetic
from semitrial.spec.study import Study
from semitrial.spec.trial import TrialSpec
from semitrial.store.manifest import Manifest
from semitrial.study.grid import VARIABLES

Data = dict[str, Any]
SOURCES = {"file": "trial_file", "join": "joined_file"}  # the manifest's key for each of `trial`'s
_SECTIONS: dict[str, type[BaseModel]] = {
    "trial": TrialSpec,
    "synthetic": Synthetic,
    "outcome_model": OutcomeModel,
}
# A referee should not have to know the defaults of these.
_ALWAYS_STATED = ("seed", "replicates", "randomization", "estimators", "level")


class Layout:
    """Where the studies' files go. Equal files share a place, and unequal ones never do."""

    def __init__(self) -> None:
        self._checksums: dict[str, str] = {}

    def folder_for(self, stem: str, checksums: Mapping[str, str]) -> str:
        """The first of code, code2, ... in which these names are free, or hold the same files."""
        folders = (stem if number == 1 else f"{stem}{number}" for number in count(1))
        while True:
            folder = next(folders)
            paths = {f"{folder}/{name}".casefold(): value for name, value in checksums.items()}
            if all(self._checksums.get(path, value) == value for path, value in paths.items()):
                self._checksums |= paths
                return folder


def placed_study(manifest: Manifest, layout: Layout) -> tuple[Data, dict[str, bytes]]:
    """The manifest's study with the archive's paths, and the user's files by those paths."""
    study, files = deepcopy(manifest["study"]), dict[str, bytes]()
    for key, record in SOURCES.items():
        if source := manifest.get(record):
            name = PurePosixPath(source["path"]).name
            study["trial"][key] = f"{layout.folder_for('data', {name: source['sha256']})}/{name}"
    functions = dict(functions_in([stage["spec"]["settings"] for stage in manifest["stages"]]))
    for owner, entry in function_entries(study):
        contents = files_of(function := functions[owner])
        folder = layout.folder_for("code", {k: checksum_of(v) for k, v in contents.items()})
        files |= {f"{folder}/{name}": content for name, content in contents.items()}
        entry["file"] = f"{folder}/{function['file']}"
    return study, files


def function_entries(study: Data) -> Iterator[tuple[str | None, Data]]:
    """The study's entries that name a function, each after its estimator's name, if it is one."""
    for entry in (study.get("synthetic"), study.get("outcome_model"), *study["estimators"]):
        if isinstance(entry, dict) and entry.get("function"):
            yield entry.get("name"), entry


def functions_in(data: Any, owner: str | None = None) -> Iterator[tuple[str | None, Data]]:
    """Every stored `OwnFunction`, after its estimator's name. A population's has none."""
    if isinstance(data, list):
        for item in data:
            yield from functions_in(item)
    elif isinstance(data, dict) and {"file", "function", "source"} <= data.keys():
        yield data.get("name", owner), data  # format 1 kept the name in the record itself
    elif isinstance(data, dict):
        for key, value in data.items():
            yield from functions_in(value, data.get("name") if key == "method" else None)


def files_of(function: Data) -> dict[str, bytes]:
    """Its own file and those that it depends on, by their paths from its folder."""
    depends = function.get("depends", ())
    contents = {each["name"]: unpacked(Dependency(**each)) for each in depends}
    return contents | {function["file"]: function["source"].encode()}


def study_text(study: Data, columns: Sequence[str], format: int) -> str:
    """A file that gives this study again. `columns` are those of its performance.csv."""
    keys = _without_defaults(study, Study)
    for section, model in _SECTIONS.items():
        given = study.get(section) or {}
        keys[section] = _without_defaults(given, OwnModel if "function" in given else model)
    if format == 1 and keys["trial"]:
        keys["outcome_model"]["kind"] = "per_arm"  # the only model that there was
    keys["randomization"] = [*map(_design, study["randomization"])]
    keys["estimators"] = [
        _filled(each) if isinstance(each, dict) else each for each in study["estimators"]
    ]
    # A setting has a column in the outputs only if the study gives it as a list.
    keys |= {name: keys[name][0] for name in VARIABLES if keys.get(name) and name not in columns}
    return yaml.dump(
        _filled(keys), Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def _design(design: Data) -> Data:
    """Some schemes have weights that a study may not state."""
    is_default = design.get("weights") == SCHEMES[design["scheme"]].defaults.weights
    return {key: value for key, value in design.items() if key != "weights" or not is_default}


def _without_defaults(data: Data, model: type[BaseModel]) -> Data:
    """Some keys are refused where they do not apply, even at their default."""

    def default(key: str) -> Any:
        value = model.model_fields[key].get_default(call_default_factory=True)
        return value.model_dump() if isinstance(value, BaseModel) else value

    return _filled({k: v for k, v in data.items() if k in _ALWAYS_STATED or v != default(k)})


def _filled(data: Data) -> Data:
    return {key: value for key, value in data.items() if value not in (None, {})}


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        """Under `args`, text such as 1e5 would be read as a number unless it is quoted."""
        needs_quotes = re.match(r"[-+.\d]|(true|false|null)$", text, re.IGNORECASE)
        return self.represent_scalar("tag:yaml.org,2002:str", text, "'" if needs_quotes else None)


_Dumper.add_representer(str, _Dumper.represent_text)
