"""Check every checksum of a study's results, and the chain between its stages.

Exits 0 if all is as the manifest records, and 1 if anything is changed or missing. For the
atlas, it checks the summary and then each of its studies.

    semitrial verify results/table1 --recompute 20
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from semitrial.engine.rebuild import TOLERANCE, StoredScenario, changed_reestimates
from semitrial.errors import InputError, counted, joined
from semitrial.store.audit import problems, results_of, source_files
from semitrial.store.manifest import DamagedManifestError, Manifest, read_manifest, stored_files
from semitrial.words import say


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR/STUDY", help="a study's results")
    parser.add_argument(
        "--recompute",
        type=int,
        metavar="K",
        help="also rebuild K replicates of each scenario from their seeds, and compare them; "
        "this runs the code of any estimator that the study supplied",
    )


def run(arguments: argparse.Namespace) -> int:
    folder, count = arguments.folder, arguments.recompute
    if count is not None and count < 1:
        raise InputError(f"--recompute needs at least 1 replicate, not {count}.")
    return _verify(folder, count)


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
    print(*differences[:20], sep="\n")
    cause = (
        "The changed environment may explain this: restore the manifest's, and verify again."
        if changes
        else "The environment does not explain this."
    )
    print(f"FAILED: results changed, in {counted(len(differences), 'place')}. {cause}")
    return 1


def _differences(stored: StoredScenario, index: int) -> Iterator[str]:
    then, now = stored.stored(index), stored.from_seeds(index)
    if any(not np.array_equal(values, now.draws[name]) for name, values in then.draws.items()):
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
