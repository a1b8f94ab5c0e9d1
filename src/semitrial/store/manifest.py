"""manifest.json: the record that ties a study's outputs to every stored file behind them."""

import json
import os
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from semitrial.errors import StoreError
from semitrial.store.files import file_checksum, json_checksum, write_text
from semitrial.store.stage import FOLDER, FORMAT, ORDER, Stage

NAME = "manifest.json"
Manifest = dict[str, Any]


def write_manifest(folder: Path, content: Mapping[str, Any]) -> None:
    write_text(folder / NAME, manifest_text(content))


def manifest_text(content: Mapping[str, Any]) -> str:
    manifest = {"format": FORMAT, **content}
    manifest["checksum"] = json_checksum(manifest)
    return json.dumps(manifest, indent=1, ensure_ascii=False) + "\n"


def read_manifest(folder: Path) -> Manifest:
    """The manifest, once its own checksum has been checked."""
    path = folder / NAME
    if not path.is_file():
        raise StoreError(f"There is no {NAME} in {folder}. Name a finished study's folder.")
    try:
        manifest: Manifest = json.loads(path.read_bytes())
        is_later = manifest["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise DamagedManifestError(path) from None
    if is_later:
        raise StoreError(f"{path} has format {manifest['format']}. Upgrade semitrial to read it.")
    content = {key: value for key, value in manifest.items() if key != "checksum"}
    try:
        is_intact = manifest.get("checksum") == json_checksum(content)
    except ValueError:
        is_intact = False
    if not is_intact:
        raise DamagedManifestError(path)
    return manifest


class DamagedManifestError(StoreError):
    def __init__(self, path: Path):
        super().__init__(f"{path} was changed or damaged. Run the study again to rebuild it.")


def stored_files(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """Each stage file's entry, by its path in the results folder."""
    return {name: entry for stage in manifest["stages"] for name, entry in stage["files"].items()}


def is_current(folder: Path, digest: str) -> bool:
    """Whether the folder holds the untouched outputs of the study with this digest."""
    try:
        manifest = read_manifest(folder)
        for stage in manifest["stages"]:
            Stage.load(folder.parent, stage["spec"]["name"], stage["digest"])
        studies = manifest.get("studies", {}).items()
        return (
            manifest["report"]["digest"] == digest
            and all(
                _is_same(folder.parent / k, entry) for k, entry in stored_files(manifest).items()
            )
            and all(file_checksum(folder / k) == sha for k, sha in manifest["outputs"].items())
            and all(file_checksum(folder.parent / k / NAME) == sha for k, sha in studies)
        )
    except (StoreError, OSError):
        return False


def _is_same(path: Path, entry: Mapping[str, Any]) -> bool:
    """Compare the size and the job that the footer names. A checksum would take too long."""
    with path.open("rb") as file:
        if file.seek(0, os.SEEK_END) != entry["bytes"]:
            return False
        file.seek(-8, os.SEEK_END)
        file.seek(-8 - int.from_bytes(file.read(4), "little"), os.SEEK_END)
        return f'"finished": "{entry["job"]["finished"]}"'.encode() in file.read()


def unused_files(results: Path) -> dict[Path, list[Path]]:
    """The files that no manifest names, by stage folder.

    A manifest that cannot be read is an error, since it may need any of them.
    """
    kept: set[str] = set()
    for path in results.glob(f"*/{NAME}"):
        manifest = read_manifest(path.parent)
        kept.add(f"{FOLDER}/report/{manifest['report']['digest']}/spec.json")
        for file in map(PurePosixPath, stored_files(manifest)):
            kept.update(map(str, (file, file.with_suffix(".log"), file.with_name("spec.json"))))
    unused = {}
    for name in ORDER:
        for folder in sorted((results / FOLDER / name).glob("[0-9a-f]" * 20)):
            ours = (path for path in sorted(folder.iterdir()) if _is_ours(path))
            if files := [path for path in ours if path.relative_to(results).as_posix() not in kept]:
                unused[folder] = files
    return unused


def _is_ours(path: Path) -> bool:
    return path.name == "spec.json" or path.suffix in (".parquet", ".log", ".tmp")
