"""Check every checksum of a study's results or of an archive, and the chain between the stages.

Exits 0 if all is as the manifest records, and 1 if anything is changed or missing. For the
atlas, it checks the summary and then each of its studies.

    semitrial verify results/table1 --recompute 20
    semitrial verify table1.zip
    semitrial verify table1.zip --recompute --trial trial.csv
"""

import argparse
import sys
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from semitrial.base.quoting import printable
from semitrial.engine.rebuild import TOLERANCE, StoredScenario, changed_reestimates
from semitrial.errors import InputError, counted, joined
from semitrial.store.archive import INDEX, Archive, DamagedArchiveError, opened
from semitrial.store.audit import problems, results_of, source_files
from semitrial.store.manifest import DamagedManifestError, Manifest, read_manifest, stored_files
from semitrial.words import say

_ALL = sys.maxsize  # replicates
_MOST_SHOWN = 20


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR/STUDY", help="a study's results, or an exported archive"
    )
    parser.add_argument(
        "--recompute",
        type=int,
        nargs="?",
        const=_ALL,
        metavar="K",
        help="also rebuild K replicates of each scenario from their seeds, or without K all of "
        "them, and compare them; this runs any code that the study supplied",
    )
    parser.add_argument(
        "--trial",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="to recompute an archive: the trial file, any joined file, and any other that it "
        "withholds, in any order",
    )


def run(arguments: argparse.Namespace) -> int:
    path, count = arguments.folder, arguments.recompute
    if count is not None and count < 1:
        raise InputError(f"--recompute needs at least 1 replicate, not {count}.")
    is_archive = not path.is_dir() and (path.suffix.lower() == ".zip" or zipfile.is_zipfile(path))
    if arguments.trial and not (is_archive and count):
        raise InputError("--trial is for an archive, and goes with --recompute.")
    if is_archive:
        return _verify_archive(path, count, arguments.trial)
    if (path / INDEX).is_file():
        raise InputError(f"{path} is an unpacked archive. Name the zip file itself.")
    return _verify(path, count)


def _verify_archive(path: Path, count: int | None, trials: Sequence[Path]) -> int:
    from semitrial.report.archive import omissions

    if not path.is_file():
        raise InputError(f"There is no archive at {path}.")
    try:
        with opened(path) as archive:
            index = archive.index
            stages = [each for m in archive.manifests.values() for each in m["stages"]]
            print(say("archive.verified", index=index, stages=stages))
            print(*[*omissions(index)] or [say("archive.whole")], sep="\n", flush=True)
            if count:
                return _recompute_archive(archive, count, trials)
            print(say("archive.not_recomputed", index=index))
            return 0
    except DamagedArchiveError as error:
        print(*error.faults[:_MOST_SHOWN], sep="\n")
        skipped = " Nothing was recomputed." if count else ""
        print(f"FAILED: {counted(len(error.faults), 'problem')}.{skipped}")
        return 1


def _recompute_archive(archive: Archive, count: int, trials: Sequence[Path]) -> int:
    from semitrial.engine.archive import compare, recompute

    outcome = recompute.recompute(archive, trials, count)
    for difference in outcome.differences[:_MOST_SHOWN]:
        print(f"differs: {printable(difference)}")
    values = {"outcome": outcome, "index": archive.index, "tolerance": compare.TOLERANCE}
    for part in ("environment", "stages", "numbers", "unchecked", "conclusion"):
        if line := say(f"archive.recomputed.{part}", **values):
            print(printable(line))
    return int(not outcome.passes)


def _verify(folder: Path, count: int | None) -> int:
    try:
        manifest = read_manifest(folder)
    except DamagedManifestError as error:
        print(f"FAILED: {error}")
        return 1
    if faults := list(problems(folder, manifest)):
        print(*faults, sep="\n")
        skipped = " Nothing was recomputed." if count else ""
        print(f"FAILED: {counted(len(faults), 'problem')}.{skipped}")
        print("Running the study again rebuilds what is missing, and every output.")
        return 1
    outputs, stored = len(manifest["outputs"]), len(stored_files(manifest))
    if "studies" in manifest:
        return _verify_studies(folder, [*manifest["studies"]], count)
    print(
        f"OK: {outputs} outputs and {stored} stage files match the manifest, and their chain holds."
    )
    for role, path, checksum in source_files(folder, manifest):
        absent = f"Not checked: the {role} is not at {path}. Its SHA-256 was {checksum}."
        print(f"OK: the {role} is unchanged." if path.is_file() else absent)
    return _recompute(folder, manifest, count) if count else 0


def _verify_studies(folder: Path, names: list[str], count: int | None) -> int:
    failed = []
    for name in names:
        print(f"{name}:")
        if _verify(results_of(folder) / name, count):
            failed.append(name)
    if failed:
        print(f"FAILED: the summary rests on {joined(failed)}.")
    else:
        print("OK: the summary matches its manifest, and so does each of its studies.")
    return int(bool(failed))


def _recompute(folder: Path, manifest: Manifest, count: int) -> int:
    total = manifest["study"]["replicates"]
    # They are spread from the first replicate to the last, to try early and late batches.
    indices = np.linspace(0, total - 1, min(count, total)).round().astype(int).tolist()
    changes, differences = set(), []
    for scenario in manifest["scenarios"]:
        stored = StoredScenario(folder, manifest, scenario)
        changes |= stored.environment_changes()
        for index in indices:
            place = f"{scenario['name']}, replicate {index}"
            differences += [f"differs: {place}: {what}" for what in _differences(stored, index)]
    differences += [f"differs: {what}" for what in changed_reestimates(folder, manifest, indices)]
    print(
        f"Environment changed: {'; '.join(sorted(changes))}."
        if changes
        else "Environment: the same."
    )
    if not differences:
        rebuilt = counted(len(indices) * len(manifest["scenarios"]), "replicate")
        print(
            f"OK: {rebuilt} rebuilt from the seeds: the same draws, and estimates to {TOLERANCE:g}."
        )
        return 0
    print(*differences[:_MOST_SHOWN], sep="\n")
    cause = (
        "The changed environment may explain this: restore the manifest's, and verify again."
        if changes
        else "The environment does not explain this."
    )
    print(f"FAILED: results changed, in {counted(len(differences), 'place')}. {cause}")
    return 1


def _differences(stored: StoredScenario, index: int) -> Iterator[str]:
    then, now = stored.stored(index), stored.from_seeds(index)
    if not then.has_draws_of(now):
        yield "the patients drawn"
    elif not np.array_equal(then.arm, now.arm):
        yield "the assignments"
    else:
        recomputed = stored.recomputed(index, now)
        for key, result in stored.published(index).items():
            if stored.was_corrected(result, recomputed[key]):
                print(say("commands.corrected", index=index, estimator=stored.title(*key)))
            elif not result.agrees(recomputed[key]):
                yield f"{stored.title(*key)} was {tuple(result)} and is {tuple(recomputed[key])}"
