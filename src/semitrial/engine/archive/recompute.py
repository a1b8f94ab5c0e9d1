"""Run an archive's studies again, and compare what they give with what it published.

The run is an ordinary one of the archive's own study files, so it also shows that those files, and
the code beside them, are what gave the results.
"""

import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from semitrial.base.contents import is_inside
from semitrial.engine.archive.compare import Agreement, compare_estimates, compare_table
from semitrial.engine.archive.export import ESTIMATES, TABLES
from semitrial.engine.archive.sources import by_checksum, public_trial_file, public_trials
from semitrial.errors import InputError, joined
from semitrial.store.archive import PUBLISHED, STUDIES, Archive, DamagedArchiveError
from semitrial.store.manifest import Manifest, read_manifest
from semitrial.store.stage import ATLAS, replicates_of
from semitrial.study.document import Document
from semitrial.study.written import FILE_SECTIONS

Recorded = dict[str, Any]  # a stage, as a manifest records it


@dataclass
class Recomputed:
    replicates: int | None  # how many of each scenario were run, unless it was all of them
    environment: set[str] = field(default_factory=set)  # how it differs from the manifest's
    identical: dict[str, bool] = field(default_factory=dict)  # by stage file
    numbers: dict[str, Agreement] = field(default_factory=dict)  # by output's name

    def stages(self, identical: bool) -> list[str]:
        names = (name.split("/")[1] for name, same in self.identical.items() if same == identical)
        return [*dict.fromkeys(names)]

    @property
    def differences(self) -> list[str]:
        return [line for agreement in self.numbers.values() for line in agreement.differences]

    @property
    def passes(self) -> bool:
        """Another environment may change a stage's last digits. Then the numbers must vouch."""
        is_excused = bool(self.environment and self.numbers)
        return not self.differences and (is_excused or all(self.identical.values()))


def recompute(archive: Archive, given: Sequence[Path], count: int) -> Recomputed:
    index, folder = archive.index, archive.folder
    studies = [folder / STUDIES / f"{name}.yaml" for name in index.studies]
    for path in studies:
        _check_paths(path)
    _restore(archive, given)
    replicates = _replicates(archive, count)
    is_summarized = index.name not in index.studies and replicates is None
    outcome = Recomputed(replicates)
    with TemporaryDirectory(prefix="semitrial-") as temporary:
        results = Path(temporary) / "results"
        run_studies(studies, results, replicates, is_summarized)
        for name in index.studies:
            then, now = archive.manifests[name], read_manifest(results / name)
            _compare_stages(then, now, outcome)
        for name in [*index.studies, *([ATLAS] if is_summarized else [])]:
            _compare_outputs(archive, name, results / name, outcome)
    return outcome


def run_studies(
    studies: Sequence[Path], results: Path, replicates: int | None, is_summarized: bool
) -> None:
    """In an empty folder, since Python and Snakemake both load files from the working one."""
    words = [*([ATLAS] if is_summarized else []), *map(str, studies), "--results", str(results)]
    words += ["--config", f"replicates={replicates}"] if replicates else []
    command = [sys.executable, "-m", "semitrial", "run", *words]
    if subprocess.run(command, cwd=results.parent, stdout=subprocess.DEVNULL).returncode:
        raise InputError("The study could not be run again, so nothing was compared. See above.")


def _check_paths(study: Path) -> None:
    def paths(data: Any) -> Iterator[Any]:
        for key, value in data.items() if isinstance(data, dict) else ():
            values = value if isinstance(value, list) else [value]
            if key in ("file", "join", "depends"):
                yield from filter(None, values)
            elif key in FILE_SECTIONS:
                yield from (path for each in values for path in paths(each))

    member = f"{STUDIES}/{study.name}"
    if not study.is_file():
        raise DamagedArchiveError(f"missing: {member}")
    for path in paths(Document(study).data):
        if not is_inside(str(path)):
            raise DamagedArchiveError(f"unsafe: {member} names {path}, outside the archive")


def _restore(archive: Archive, given: Sequence[Path]) -> None:
    """Put each withheld file that the studies read in its place."""
    needed, files, public = archive.index.needed, by_checksum(given), public_trials()
    used = {files[checksum] for checksum in needed.values() if checksum in files}
    wanted = {
        checksum: f"{Path(member).name} (SHA-256 {checksum})"
        for member, checksum in needed.items()
        if checksum not in files and checksum not in public
    }
    if unused := [path for path in files.values() if path not in used]:
        needs = joined(wanted.values()) if wanted else "nothing more"
        raise InputError(
            f"{unused[0]} is not a file that these results came from: its checksum differs. "
            f"The archive needs {needs}."
        )
    if wanted:
        raise InputError(
            f"--recompute needs what the archive withholds: {joined(wanted.values())}. Name each "
            "file after --trial."
        )
    for member, checksum in needed.items():
        (path := archive.folder / member).parent.mkdir(parents=True, exist_ok=True)
        if checksum in files:
            shutil.copyfile(files[checksum], path)
        else:
            path.write_bytes(public_trial_file(public[checksum]))


def _replicates(archive: Archive, count: int) -> int | None:
    """Without the estimates there are only checksums to go by, and those are of whole batches."""
    count, totals = max(count, 2), []
    for name in archive.index.studies:
        manifest = archive.manifests[name]
        totals.append(manifest["study"]["replicates"])
        if f"{PUBLISHED}/{name}/{ESTIMATES}" not in archive.index.members:
            firsts = (replicates_of(scenario["parts"][0]) for scenario in manifest["scenarios"])
            count = max(count, *(batch.stop for batch in firsts))
    return count if count < min(totals) else None


def _compare_stages(then: Manifest, now: Manifest, outcome: Recomputed) -> None:
    for old, new in _pairs(then, now):
        name, libraries = old["spec"]["name"], new["spec"]["libraries"]
        contents = {Path(path).name: entry["content"] for path, entry in new["files"].items()}
        if outcome.replicates and name in ("aggregate", "reestimate"):
            continue
        for path, entry in old["files"].items():
            if not outcome.replicates or Path(path).name in contents:
                outcome.identical[path] = contents.get(Path(path).name) == entry["content"]
        outcome.environment |= _changes(old["spec"]["libraries"], libraries)
    for environment in then["environments"]:
        outcome.environment |= _changes(environment, now["environments"][0])


def _changes(then: dict[str, Any], now: dict[str, Any]) -> set[str]:
    keys = (key for key in then.keys() & now.keys() if not key.startswith("git_"))
    pairs = ((key, then[key], now[key]) for key in keys if then[key] != now[key])
    return {f"{key} was {old!s:.40} and is {new!s:.40}" for key, old, new in pairs}


def _pairs(then: Manifest, now: Manifest) -> Iterable[tuple[Recorded, Recorded]]:
    """Each stage with the one that took its place. Another version gives them other digests."""
    old, new = ({stage["digest"]: stage for stage in each["stages"]} for each in (then, now))
    pairs: dict[str, tuple[Recorded, Recorded]] = {}

    def pair(first: Any, second: Any) -> None:
        if isinstance(first, dict) and isinstance(second, dict):
            for key in (key for key in first if key in second):
                pair(first[key], second[key])
        elif isinstance(first, list) and isinstance(second, list):
            for both in zip(first, second, strict=False):
                pair(*both)
        elif isinstance(first, str) and first in old.keys() - pairs and str(second) in new:
            pairs[first] = old[first], new[second]
            pair(old[first]["spec"]["upstream"], new[second]["spec"]["upstream"])

    pair(then["scenarios"], now["scenarios"])
    # A study has only one of each stage that follows its scenarios, and that is all this can pair.
    pair(*({stage["spec"]["name"]: stage["digest"] for stage in m["stages"]} for m in (then, now)))
    absent: Recorded = {"spec": {"libraries": {}}, "files": {}}
    return [pairs.get(digest, (stage, absent)) for digest, stage in old.items()]


def _compare_outputs(archive: Archive, name: str, folder: Path, outcome: Recomputed) -> None:
    for output in (ESTIMATES, *(() if outcome.replicates else TABLES)):
        if (member := f"{PUBLISHED}/{name}/{output}") in archive.index.members:
            agreement = outcome.numbers.setdefault(output, Agreement())
            then, now = archive.folder / member, folder / output
            if not now.is_file():
                agreement.differences.append(f"{name}/{output} was not written again")
            elif output == ESTIMATES:
                compare_estimates(then, now, outcome.replicates, agreement)
            else:
                compare_table(then, now, agreement)
