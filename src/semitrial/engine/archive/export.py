"""Decide what goes into an archive.

A study with no real trial goes in whole. For a real trial, only what is listed here goes in, so a
new output, or a new key of the manifest, is withheld until someone has thought about it.
"""

import csv
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from semitrial.base.contents import checksum_of
from semitrial.engine.archive.screen import Screen
from semitrial.engine.archive.sources import by_checksum, public_trials
from semitrial.engine.archive.study import (
    SOURCES,
    Data,
    Layout,
    files_of,
    function_entries,
    functions_in,
    placed_study,
    study_text,
)
from semitrial.errors import InputError, StoreError, counted
from semitrial.report.archive import readme, requirements, study_pages, summary_pages
from semitrial.store.archive import PUBLISHED, STUDIES, Copy, Index, Members
from semitrial.store.audit import ABRIDGED, problems, results_of, source_files, spec_file
from semitrial.store.files import file_checksum
from semitrial.store.manifest import NAME, Manifest, manifest_text, read_manifest, stored_files
from semitrial.store.stage import FOLDER

ESTIMATES = "estimates.parquet"
WITHHELD_MESSAGE = "the message is withheld"  # in place of a failure of the user's function
# These hold measures over the replicates, under the study's own names.
TABLES = ("table.csv", "performance.csv", "imbalance.csv", "sample_size.csv", "atlas.csv")
_FIGURES = ("distributions", "panels", "power", "bias", "precision", "covariates", "savings")
_LISTED = (*TABLES, *(f"figures/{stem}*" for stem in _FIGURES))
_REASONS = {
    ESTIMATES: "estimates",
    "figures/outcomes*": "outcomes",
    "*.md": "prose",
    "*.tex": "prose",
    "*": "unlisted",
}
_MANIFEST_KEYS = {"format", "name", "study", "studies", "trial_file", "joined_file", "seeds"}
_MANIFEST_KEYS |= {"scenarios", "stages", "report", "reestimation", "environments", "outputs"}
_JOB_KEYS = ("started", "finished", "peak_memory_mb", "environment")


class Export:
    """An archive's index and members, from results that verify."""

    def __init__(self, folder: Path, with_estimates: bool = False, trials: Iterable[Path] = ()):
        top = _verified(folder)
        summarized = {name: results_of(folder) / name for name in top.get("studies", ())}
        studies = {name: (path, _verified(path)) for name, path in summarized.items()}
        studies = studies or {top["name"]: (folder, top)}
        self.index, self.members = Index(top["name"], [*studies]), Members()
        self._with_estimates, self._given = with_estimates, by_checksum(trials)
        layout = Layout()
        placed = {name: placed_study(manifest, layout) for name, (_, manifest) in studies.items()}
        # All are screened first, since studies may share a file that holds one trial's patients.
        self._private: dict[str, str] = {}  # the reason to withhold a file, by its checksum
        for name, (path, manifest) in studies.items():
            if manifest["trial_file"]:
                self._screen(name, path, manifest, *placed[name])
        for name, (path, manifest) in studies.items():
            self._add_study(name, path, manifest, *placed[name])
        if summarized:
            self._add_summary(folder, top, {k: each["study"] for k, (_, each) in studies.items()})
        manifests = [manifest for _, manifest in studies.values()]
        self.members["requirements.txt"] = requirements(manifests).encode()
        self.members["README.md"] = readme(self.index, manifests, public_trials()).encode()

    def _screen(
        self, name: str, folder: Path, manifest: Manifest, study: Data, files: Mapping[str, bytes]
    ) -> None:
        screen = Screen(
            study["trial"], self._sources(folder, manifest), _patients(folder, manifest)
        )
        screen.check_study(name, study)
        for key, record in SOURCES.items():
            if source := manifest.get(record):
                self._private[source["sha256"]] = "trial"
                self._withhold_input(study["trial"][key], source["sha256"])
        for path, content in files.items():
            if reason := screen.reason_to_withhold(path, content):
                self._private.setdefault(checksum_of(content), reason)

    def _add_study(
        self, name: str, folder: Path, manifest: Manifest, study: Data, files: Mapping[str, bytes]
    ) -> None:
        with (folder / "performance.csv").open(encoding="utf-8", newline="") as file:
            text = study_text(study, next(csv.reader(file)), manifest["format"])
        self.members[f"{STUDIES}/{name}.yaml"] = text.encode()
        for path, content in files.items():
            if checksum_of(content) not in self._private:
                self.members[f"{STUDIES}/{path}"] = content
            elif manifest["trial_file"]:
                self._withhold_input(path, checksum_of(content))
            else:
                raise InputError(
                    f"{name} has no `trial`, so it would go in whole, but its {Path(path).name} "
                    "may hold another study's patients. Summarize the others without it."
                )
        if not manifest["trial_file"]:
            self._add_whole(name, folder, manifest)
            return
        self._add_outputs(name, folder, manifest, text)
        for path in (*stored_files(manifest), *map(spec_file, manifest["stages"])):
            self.index.withheld[f"{PUBLISHED}/{path}"] = "stages"
        self._add_manifest(name, folder, self._without_withheld_files(manifest, study))

    def _add_whole(self, name: str, folder: Path, manifest: Manifest) -> None:
        results = results_of(folder)
        for path, checksum in (manifest["outputs"] | {NAME: file_checksum(folder / NAME)}).items():
            self.members[f"{PUBLISHED}/{name}/{path}"] = Copy(folder / path, checksum)
        checksums = {path: entry["sha256"] for path, entry in stored_files(manifest).items()}
        report = f"{FOLDER}/report/{manifest['report']['digest']}/spec.json"
        for path in (*map(spec_file, manifest["stages"]), report):
            if (results / path).is_file():
                checksums[path] = file_checksum(results / path)
        for path, checksum in checksums.items():
            self.members[f"{PUBLISHED}/{path}"] = Copy(results / path, checksum)

    def _withhold_input(self, path: str, checksum: str) -> None:
        self.index.withheld[member := f"{STUDIES}/{path}"] = self._private[checksum]
        self.index.needed[member] = checksum

    def _sources(self, folder: Path, manifest: Manifest) -> list[Path]:
        paths = []
        for role, path, checksum in source_files(folder, manifest):
            paths.append(self._given.get(checksum, path))
            if not paths[-1].is_file():
                raise InputError(
                    f"The {role} is no longer at {path}. It is needed to check that none of its "
                    f"patients is in the archive. Name it with --trial; its SHA-256 is {checksum}."
                )
        return paths

    def _add_outputs(self, name: str, folder: Path, manifest: Manifest, study: str) -> None:
        kept = self._add_listed(name, folder, manifest)
        self._add_pages(name, study_pages(name, manifest["study"], study, kept))
        names = [owner for owner, _ in function_entries(manifest["study"]) if owner]
        if ESTIMATES in kept and (content := _without_messages(folder / ESTIMATES, names)):
            self._replace(f"{PUBLISHED}/{name}/{ESTIMATES}", content, "messages")

    def _add_listed(self, name: str, folder: Path, manifest: Manifest) -> dict[str, Path]:
        listed, kept = (*_LISTED, *([ESTIMATES] if self._with_estimates else [])), {}
        for output, checksum in manifest["outputs"].items():
            member = f"{PUBLISHED}/{name}/{output}"
            if any(fnmatchcase(output, pattern) for pattern in listed):
                self.members[member] = Copy(folder / output, checksum)
                kept[output] = folder / output
            else:
                reasons = (why for pattern, why in _REASONS.items() if fnmatchcase(output, pattern))
                self.index.withheld[member] = next(reasons)
        return kept

    def _add_pages(self, name: str, pages: Mapping[str, str]) -> None:
        for output, text in pages.items():
            self._replace(f"{PUBLISHED}/{name}/{output}", text.encode(errors="replace"), "page")

    def _replace(self, member: str, content: bytes, reason: str) -> None:
        self.index.withheld.pop(member, None)
        self.members[member], self.index.replaced[member] = content, reason

    def _without_withheld_files(self, manifest: Manifest, study: Data) -> Manifest:
        """With the archive's paths, and without the content of any file that is withheld."""
        manifest = deepcopy(manifest | {"study": study})
        start = f"../../{STUDIES}/"
        for key, record in SOURCES.items():
            if manifest.get(record):
                path = start + study["trial"][key]
                manifest[record]["path"] = manifest["study"]["trial"][key] = path
        for _, entry in function_entries(manifest["study"]):
            entry["file"] = start + entry["file"]
        private = set(self._private)
        for stage in manifest["stages"]:
            if _abridge(stage["spec"], private):
                stage[ABRIDGED] = True
        _abridge(manifest.get("reestimation"), private)
        return manifest

    def _add_summary(self, folder: Path, manifest: Manifest, studies: Mapping[str, Data]) -> None:
        name = manifest["name"]
        if not self.index.originals:
            self._add_whole(name, folder, manifest)
            return
        self._add_pages(
            name, summary_pages(name, studies, self._add_listed(name, folder, manifest))
        )
        members = {study: self.members[f"{PUBLISHED}/{study}/{NAME}"] for study in studies}
        checksums = {
            study: member.sha256 if isinstance(member, Copy) else checksum_of(member)
            for study, member in members.items()
        }
        self._add_manifest(name, folder, deepcopy(manifest) | {"studies": checksums})

    def _add_manifest(self, name: str, folder: Path, manifest: Manifest) -> None:
        for entry in (*stored_files(manifest).values(), manifest["report"]):
            entry["job"] = {key: value for key, value in entry["job"].items() if key in _JOB_KEYS}
        text = manifest_text({k: v for k, v in manifest.items() if k in _MANIFEST_KEYS})
        self._replace(member := f"{PUBLISHED}/{name}/{NAME}", text.encode(), "manifest")
        self.index.originals[member] = file_checksum(folder / NAME)


def _verified(folder: Path) -> Manifest:
    manifest = read_manifest(folder)
    if faults := list(problems(folder, manifest)):
        raise StoreError(
            f"{folder} does not verify, so nothing was exported. Run the study again. "
            f"`semitrial verify` finds {counted(len(faults), 'problem')}, starting with {faults[0]}"
        )
    return manifest


def _patients(folder: Path, manifest: Manifest) -> int:
    prepared = next(
        name for name in stored_files(manifest) if name.startswith(f"{FOLDER}/prepare/")
    )
    return int(pq.read_metadata(results_of(folder) / prepared).num_rows)


def _abridge(data: Any, private: set[str]) -> bool:
    """Empty the stored copies of the files with these checksums, and say if there were any."""
    is_abridged = False
    for _, function in functions_in(data):
        withheld = {
            k for k, content in files_of(function).items() if checksum_of(content) in private
        }
        if function["file"] in withheld:
            function["source"] = ""
        for dependency in function.get("depends", ()):
            if dependency["name"] in withheld:
                dependency["content"] = ""
        is_abridged |= bool(withheld)
    return is_abridged


def _without_messages(path: Path, estimators: Sequence[str]) -> bytes | None:
    """estimates.parquet without what these estimators said when they failed, if any did."""
    table = pq.read_table(path)
    failure, names = (table[key].cast(pa.string()) for key in ("failure", "estimator"))
    is_named = pc.is_in(names, pa.array(estimators, pa.string()))
    is_message = pc.and_(is_named, pc.is_valid(failure))
    if not pc.any(is_message).as_py():
        return None
    failure, sink = pc.if_else(is_message, WITHHELD_MESSAGE, failure), pa.BufferOutputStream()
    pq.write_table(table.set_column(table.column_names.index("failure"), "failure", failure), sink)
    return bytes(sink.getvalue())
