"""Trace the stored files behind a study, and check them against its manifest."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from semitrial.errors import StoreError
from semitrial.store.files import file_checksum
from semitrial.store.manifest import NAME, Manifest, stored_files
from semitrial.store.parquet import StageFile
from semitrial.store.stage import FOLDER, ORDER, Stage

ABRIDGED = "abridged"  # marks a stage of an archive whose settings lack a withheld file's content


def trace(results: Path, inputs: Mapping[str, str]) -> list[dict[str, Any]]:
    """Every stage behind these files, with its files' records. Refuses a broken chain."""
    entries: dict[str, dict[str, Any]] = {}
    waiting = [(name, content, "") for name, content in inputs.items()]
    while waiting:
        name, content, user = waiting.pop()
        if name not in entries:
            file = StageFile(results, name)
            file.check()
            entries[name] = {
                "bytes": file.path.stat().st_size,
                "sha256": file_checksum(file.path),
                **{key: file.record[key] for key in ("content", "inputs", "job")},
            }
            waiting += [(source, read, name) for source, read in file.record["inputs"].items()]
        if entries[name]["content"] != content:
            raise StoreError(
                f"{results / name} has changed since {results / user} was made from it. Delete "
                f"the folder {(results / name).parent} and run the study again."
            )

    stages: dict[tuple[str, str], dict[str, Any]] = {}
    for name in sorted(entries, key=lambda name: (ORDER.index(name.split("/")[1]), name)):
        _, kind, digest, _ = name.split("/")
        if (kind, digest) not in stages:
            spec = asdict(Stage.load(results, kind, digest))
            stages[kind, digest] = {"digest": digest, "spec": spec, "files": {}}
        stages[kind, digest]["files"][name] = entries[name]
    return list(stages.values())


def pool_environments(jobs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """List each environment once, and replace each job's with its index in the list."""
    environments: list[dict[str, Any]] = []
    for job in jobs:
        if job["environment"] not in environments:
            environments.append(job["environment"])
        job["environment"] = environments.index(job["environment"])
    return environments


def problems(folder: Path, manifest: Manifest, excused: Container[Path] = ()) -> Iterator[str]:
    """A line for each thing that is changed or missing, but for the files that are excused."""
    results = results_of(folder)
    for name, checksum in manifest["outputs"].items():
        if (path := folder / name) in excused:
            continue
        if not path.is_file():
            yield f"missing: {path}"
        elif file_checksum(path) != checksum:
            yield f"changed: {path}"
    for path in sorted([*folder.glob("figures/[!.]*"), *folder.glob("sample_size.csv")]):
        if path.relative_to(folder).as_posix() not in manifest["outputs"]:
            yield f"not in the manifest: {path}"
    for name, entry in stored_files(manifest).items():
        if results / name not in excused:
            yield from _stored_file(results, name, entry)
    for stage in manifest["stages"]:
        try:
            if results / spec_file(stage) not in excused:
                Stage.load(results, stage["spec"]["name"], stage["digest"])
        except StoreError as error:
            yield f"changed: {error}"
    yield from _chain(manifest)
    for name, checksum in manifest.get("studies", {}).items():
        if not (path := results / name / NAME).is_file():
            yield f"missing: {path}"
        elif file_checksum(path) != checksum:
            yield f"changed: {path} is not the one that was summarized"
    for role, path, checksum in source_files(folder, manifest):
        if path.is_file() and file_checksum(path) != checksum:
            yield f"changed: {path} is not the {role} that these results came from"


def spec_file(stage: Mapping[str, Any]) -> str:
    """Where a stage of the manifest keeps its settings, in the results folder."""
    return f"{FOLDER}/{stage['spec']['name']}/{stage['digest']}/spec.json"


def results_of(folder: Path) -> Path:
    return folder.resolve().parent if folder.name in ("", "..") else folder.parent


def source_files(folder: Path, manifest: Manifest) -> Iterator[tuple[str, Path, str]]:
    """The role, path and checksum of each file of patients. An archive may lack the file."""
    for key in ("trial_file", "joined_file"):
        if entry := manifest.get(key):
            yield key.replace("_", " "), (folder / entry["path"]).resolve(), entry["sha256"]


def _stored_file(results: Path, name: str, entry: Mapping[str, Any]) -> Iterator[str]:
    path = results / name
    if not path.is_file():
        yield f"missing: {path}"
        return
    is_same = file_checksum(path) == entry["sha256"]
    try:
        file = StageFile(results, name)
        file.check()
    except StoreError:
        yield f"changed: {path} is damaged; delete it"
        return
    if (file.content, file.record["inputs"]) != (entry["content"], entry["inputs"]):
        yield f"changed: {path} holds other values than the manifest records; delete it"
    elif not is_same:
        yield f"changed: {path} was written again, with the same values"


def _chain(manifest: Manifest) -> Iterator[str]:
    """Each digest follows from its settings, and each job read what the one before it wrote."""
    files = stored_files(manifest)
    for recorded in (each for each in manifest["stages"] if not each.get(ABRIDGED)):
        stage = Stage(**recorded["spec"])
        if stage.digest != recorded["digest"]:
            yield f"broken chain: the settings of {stage.name} do not give {recorded['digest']}"
        for name, entry in recorded["files"].items():
            part = Path(name).stem
            if name != stage.file(part) or set(entry["inputs"]) != set(stage.inputs(part)):
                yield f"broken chain: {name} was not made from its stage's inputs"
    for name, entry in (files | {"the report": manifest["report"]}).items():
        for source, content in entry["inputs"].items():
            if files.get(source, {}).get("content") != content:
                yield f"broken chain: {name} was made from another {source}"
