"""Print one simulated trial as CSV.

Its stored results, and the command that analyses the file, go to standard error.
A trial drawn from a real one holds real patients' covariates; from `observed`, their outcomes too.

    semitrial replay results/table1 --replicate 7 > trial.csv
"""

import argparse
import csv
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from semitrial.base.labels import label_key
from semitrial.base.quoting import printable, spreadsheet_text
from semitrial.engine.rebuild import StoredScenario
from semitrial.errors import InputError, StoreError, joined, listing, suggestion
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import Covariates
from semitrial.estimators.trials import Trials
from semitrial.simulation.scenario import Simulation
from semitrial.store.manifest import Manifest, read_manifest
from semitrial.values.missing import Missing
from semitrial.words import say

# A nearly singular fit loses digits, and its wild estimate is just what one wants to look into.
_SAME_TRIAL = 1e-5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR/STUDY", help="a study's results")
    parser.add_argument("--replicate", type=int, required=True, metavar="R", help="from 0")
    parser.add_argument("--scenario", metavar="S", help="its name; needed if there are several")


def run(arguments: argparse.Namespace) -> int:
    manifest, index = read_manifest(arguments.folder), arguments.replicate
    if "studies" in manifest:
        raise InputError(
            f"This is a summary. Name one of its studies: {listing(manifest['studies'])}."
        )
    if not 0 <= index < (total := manifest["study"]["replicates"]):
        raise InputError(f"There is no replicate {index}: they run from 0 to {total - 1}.")
    stored = StoredScenario(arguments.folder, manifest, _scenario(manifest, arguments.scenario))
    replicate, simulation = stored.stored(index), stored.simulation
    trials, published = stored.trials(index, replicate), stored.published(index)
    recomputed = stored.recomputed(index, replicate, built_in_only=True)
    results = {key: (then, recomputed[key]) for key, then in published.items() if key in recomputed}
    for key in [key for key, pair in results.items() if stored.was_corrected(*pair)]:
        print(say("commands.corrected", index=index, estimator=stored.title(*key)), file=sys.stderr)
        del results[key]
    if not all(now.agrees(then, _SAME_TRIAL) for then, now in results.values()):
        raise StoreError(
            "This trial no longer gives its stored estimates. Restore the manifest's environment "
            f"({'; '.join(sorted(stored.environment_changes())) or 'no change was found'})."
        )

    values, places = _terms(simulation, trials)
    population, trial = simulation.population, trials[simulation.common]
    outcomes = population.kind.stored(trial.outcome[0])
    header = _distinct([*outcomes, "treatment", "stratum", *(name for name, _ in values)])
    labels = _distinct(list(population.strata.labels))
    strata = [labels[code] for code in population.stratum(replicate.draws)[0]]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(
        zip(
            *(column.tolist() for column in outcomes.values()),
            trial.arm[0].tolist(),
            strata,
            *(x for _, x in values),
            strict=True,
        )
    )

    for key, (estimate, se, failure) in published.items():
        result = f"failed: {printable(failure)}" if failure else f"{estimate!r}, SE {se!r}"
        print(f"{stored.title(*key)}: {result}", file=sys.stderr)
    names = header[len(outcomes) + 2 :]
    _tell_commands(
        simulation, [*outcomes], {k: [names[i] for i in own] for k, own in places.items()}
    )
    return 0


def _terms(
    simulation: Simulation, trials: Mapping[Covariates, Trials]
) -> tuple[list[tuple[str, tuple[float, ...]]], dict[Covariates, list[int]]]:
    """Every term once, with its values; and each set's places among them."""
    found: dict[tuple[str, tuple[float, ...]], int] = {}
    places = {}
    for wanted, trial in trials.items():
        columns = map(tuple, trial.covariates[trial.rows[0]].T.tolist())
        terms = zip(simulation.population.names(wanted), columns, strict=True)
        places[wanted] = [found.setdefault(term, len(found)) for term in terms]
    return list(found), places


def _tell_commands(
    simulation: Simulation, outcomes: list[str], columns: Mapping[Covariates, list[str]]
) -> None:
    settings, arms = simulation.settings, simulation.population.arms
    words = ["--treatment", "treatment"]
    words += [word for code in range(1, len(arms)) for word in ("--treated", str(code))]
    if arms[2:]:
        words += ["--control", "0"]
        codes = ", ".join(f"{code} is {arm!r}" for code, arm in enumerate(arms))
        print(f"In treatment, {codes}.", file=sys.stderr)
    options = {name: name for name in outcomes} | simulation.population.kind.replay_options
    words += [word for k, value in options.items() if value for word in (f"--{k}", str(value))]
    words += ["--contrast", settings.contrast] * (settings.contrast != "difference")
    if simulation.contrast.is_ratio:
        print("These estimates are logarithms. analyze prints the ratios.", file=sys.stderr)
    words += ["--pool-strata", str(settings.pool_strata)] if settings.pool_strata else []
    words += ["--strata", "stratum", "--as-given"]
    for wanted, names in columns.items():
        own = [each for each in settings.estimators if simulation.wanted[each.name] == wanted]
        methods = [each.method for each in own if isinstance(each.method, str)]
        methods = [m for m in dict.fromkeys(methods) if not Choice.of(m).method.needs_population]
        which = "it" if wanted == simulation.common else f"it as {joined(e.name for e in own)}"
        if methods:
            command = [*words, *["--continuous"] * bool(names), *names, "--method", *methods]
            print(
                f"To analyse {which}: semitrial analyze FILE {shlex.join(command)}", file=sys.stderr
            )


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
