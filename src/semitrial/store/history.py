"""Collect the history of a study's stored files, as the jobs that made them wrote it."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from semitrial.errors import StoreError
from semitrial.store.files import file_checksum
from semitrial.store.parquet import StageFile
from semitrial.store.stage import ORDER, Stage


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
            waiting += [(source, own, name) for source, own in file.record["inputs"].items()]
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
    """List each environment once, and leave its place in the list in each job."""
    environments: list[dict[str, Any]] = []
    for job in jobs:
        if job["environment"] not in environments:
            environments.append(job["environment"])
        job["environment"] = environments.index(job["environment"])
    return environments
