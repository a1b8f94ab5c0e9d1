"""The workflow's configuration: which studies to build, and where."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from semitrial.engine.host import RESERVED, Host
from semitrial.engine.locations import check_config_key, find_study
from semitrial.errors import InputError


class Config:
    def __init__(self, host: Host, given: Mapping[str, Any]):
        if not host.is_module:  # A module also sees its parent's keys.
            for key in given:
                check_config_key(key)
        defaults = yaml.safe_load((host.root / "config" / "config.yaml").read_bytes())
        self._values = defaults | dict(given)
        self.replicates = self._values.get("replicates")
        typed = None if host.is_module else host.as_typed("results")
        self.results = _results(typed or self._values["results"])
        if host.has_prefix_for(self.results / "stages"):
            raise InputError("Place semitrial's files with its key `results`, not a prefix.")

    def studies(self, key: str) -> list[Path]:
        if not (names := self.names(key)):
            raise InputError(f"The configuration's `{key}` names no study.")
        return [*map(find_study, names)]

    def names(self, key: str) -> list[str]:
        given = self._values[key] or []
        return [
            str(n).strip() for n in (given if isinstance(given, list) else str(given).split(","))
        ]


def _results(given: object) -> Path:
    if not isinstance(given, str | int | os.PathLike) or RESERVED.search(str(given)):
        raise InputError("results must be one folder, without braces or <word> in its path.")
    path = Path(str(given)).expanduser()
    # Snakemake joins an output's path to its folder of backups, which ../.. would lead out of.
    return path.resolve() if path.parts.count("..") > 1 else path
