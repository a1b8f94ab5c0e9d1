"""Print one simulated trial as CSV.

Its stored results, and the command that analyses the file, go to standard error.
A trial drawn from a real one holds real patients' covariates.

    semitrial replay results/table1 --replicate 7 > trial.csv
"""

import argparse
import csv
import shlex
import sys
from pathlib import Path
from typing import Any

from semitrial.base.labels import label_key
from semitrial.base.quoting import printable, spreadsheet_text
from semitrial.errors import InputError, StoreError, listing, suggestion
from semitrial.stages.rebuild import StoredScenario
from semitrial.store.manifest import Manifest, read_manifest
from semitrial.trial.missing import Missing


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR/STUDY", help="a study's results")
    parser.add_argument("--replicate", type=int, required=True, metavar="R", help="from 0")
    parser.add_argument("--scenario", metavar="S", help="its name; needed if there are several")


def run(arguments: argparse.Namespace) -> int:
    manifest, index = read_manifest(arguments.folder), arguments.replicate
    if not 0 <= index < (total := manifest["study"]["replicates"]):
        raise InputError(f"There is no replicate {index}: they run from 0 to {total - 1}.")
    stored = StoredScenario(arguments.folder, manifest, _scenario(manifest, arguments.scenario))
    replicate, simulation, one = stored.stored(index), stored.simulation, range(index, index + 1)
    trial, published = simulation.trials(one, *replicate), stored.published(index)
    recomputed = stored.recomputed(index, replicate, built_in_only=True)
    if not all(result.agrees(recomputed[k]) for k, result in published.items() if k in recomputed):
        raise StoreError(
            "This trial no longer gives its stored estimates. Restore the manifest's environment "
            f"({'; '.join(sorted(stored.environment_changes())) or 'no change was found'})."
        )

    header = _distinct(["outcome", "treatment", "stratum", *simulation.terms])
    labels = _distinct(list(simulation.population.strata.labels))
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(header)
    for outcome, treated, stratum, row in zip(
        trial.outcome[0].tolist(), trial.treated[0], trial.stratum[0], trial.rows[0], strict=True
    ):
        writer.writerow([outcome, int(treated), labels[stratum], *trial.covariates[row].tolist()])

    for name, (estimate, se, failure) in published.items():
        result = f"failed: {printable(failure)}" if failure else f"{estimate!r}, SE {se!r}"
        print(f"{name}: {result}", file=sys.stderr)
    options = "--outcome outcome --treatment treatment --treated 1 --strata stratum --as-given"
    covariates = f" --continuous {shlex.join(header[3:])}" if simulation.terms else ""
    print(f"To analyse it: semitrial analyze FILE {options}{covariates}", file=sys.stderr)
    return 0


def _scenario(manifest: Manifest, name: str | None) -> Any:
    scenarios = {scenario["name"]: scenario for scenario in manifest["scenarios"]}
    if name is None and len(scenarios) > 1:
        raise InputError(f"Name a --scenario: {listing(scenarios)}.")
    if name is not None and name not in scenarios:
        raise InputError(f"There is no scenario {name!r}. {suggestion(name, scenarios)}")
    return scenarios[name or next(iter(scenarios))]


def _distinct(names: list[str]) -> list[str]:
    """Names that a spreadsheet shows as text, and that the reader tells apart and keeps."""
    missing, taken, distinct = Missing(), set(), []
    for name in map(spreadsheet_text, names):
        while label_key(name) in taken or missing.label(name):
            name += "_"
        taken.add(label_key(name))
        distinct.append(name)
    return distinct
