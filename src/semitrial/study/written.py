"""The file of a study that a program has put together: from a dict, or for the atlas."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from semitrial.store.files import write_text
from semitrial.store.stage import FOLDER

FILE_SECTIONS = ("trial", "synthetic", "outcome_model", "estimators")  # they name files
_PATHS = ("file", "join")


def studies_folder(results: Path) -> Path:
    return results / FOLDER / "studies"


def with_full_paths(study: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A study whose paths were relative to `folder`, so that its file can lie anywhere."""

    def full(path: Any) -> Any:
        is_path = isinstance(path, str) and path
        return str(folder.absolute() / Path(path).expanduser()) if is_path else path

    def located(section: Any) -> Any:
        if isinstance(section, list):
            return [*map(located, section)]
        if not isinstance(section, dict):
            return section
        return {key: full(value) if key in _PATHS else value for key, value in section.items()}

    return {key: located(value) if key in FILE_SECTIONS else value for key, value in study.items()}


def write_study(path: Path, study: Mapping[str, Any]) -> None:
    """As JSON, which is YAML that quotes all text, so that "1e5" under `args` stays text."""
    write_if_changed(path, json.dumps(study, indent=2, ensure_ascii=False) + "\n")


def write_if_changed(path: Path, text: str) -> None:
    if not path.is_file() or path.read_bytes() != text.encode():
        write_text(path, text)
