"""Print one simulated trial as CSV.

Its stored results, and the command that analyses the file, go to standard error.
A trial drawn from a real one holds real patients' covariates; from `observed`, their outcomes too.

    semitrial replay results/table1 --replicate 7 > trial.csv
"""

import argparse
import csv
import math
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from semitrial.analysis.dropout import COMPLETE_CASES, PREDICTED
from semitrial.base.labels import label_key
from semitrial.base.quoting import printable, spreadsheet_text
from semitrial.cli.flags import flag
from semitrial.engine.rebuild import StoredScenario
from semitrial.errors import InputError, StoreError, joined, listing, suggestion
from semitrial.estimators.methods import is_oracle
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.simulation.scenario import Simulation
from semitrial.spec.fields import as_list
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
            *(["" if math.isnan(y) else y for y in each.tolist()] for each in outcomes.values()),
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
    _tell_commands(simulation, trials, {k: [names[i] for i in own] for k, own in places.items()})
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
    simulation: Simulation,
    trials: Mapping[Covariates, Trials],
    columns: Mapping[Covariates, list[str]],
) -> None:
    settings, arms = simulation.settings, simulation.population.arms
    words = ["--treatment", "treatment"]
    words += [word for code in range(1, len(arms)) for word in ("--treated", str(code))]
    if arms[2:]:
        words += ["--control", "0"]
        codes = ", ".join(f"{code} is {arm!r}" for code, arm in enumerate(arms))
        print(f"In treatment, {codes}.", file=sys.stderr)
    if simulation.contrast.is_ratio:
        print("These estimates are logarithms. analyze prints the ratios.", file=sys.stderr)
    options = simulation.population.kind.replay_options | {
        "contrast": None if settings.contrast == "difference" else settings.contrast,
        "pool_strata": settings.pool_strata,
        "strata": "stratum",
    }
    alike: dict[tuple[Covariates, bool], list[EstimatorSpec]] = {}
    for each in settings.estimators:
        if each.is_built_in and not is_oracle(each):
            alike.setdefault((simulation.wanted[each.name], each.on_complete_cases), []).append(
                each
            )
    for (wanted, on_complete_cases), estimators in alike.items():
        is_main = wanted == simulation.common and not on_complete_cases
        which = "it" if is_main else f"it as {joined(each.name for each in estimators)}"
        dropout = _dropout_options(simulation, trials[wanted], columns[wanted], on_complete_cases)
        if dropout is None:
            print(
                say("commands.no_replay", estimators=[e.name for e in estimators]), file=sys.stderr
            )
            continue
        methods = [*dict.fromkeys(each.method for each in estimators)]
        given = dropout | {"continuous": columns[wanted], "method": methods}
        command = shlex.join([*words, *_flags(options), "--as-given", *_flags(given)])
        print(f"To analyse {which}: semitrial analyze FILE {command}", file=sys.stderr)


def _dropout_options(
    simulation: Simulation, trial: Trials, names: list[str], on_complete_cases: bool
) -> dict[str, object] | None:
    """None if the predictors are not among these terms and strata, since no option gives others."""
    if not simulation.population.kind.visits:
        return {}
    across = ["stratum"] * trial.across.strata + [names[j] for j in trial.across.terms]
    options: dict[str, object] = {"across_visits": across}
    if on_complete_cases:
        return options | {"missing_outcomes": COMPLETE_CASES}
    options["missing_outcomes"] = PREDICTED
    if trial.predictors is None:
        return options
    terms, predictors = (
        trial.covariates[trial.rows[0]],
        trial.predictors.table[trial.predictors.rows[0]],
    )
    strata = 1.0 * (trial.stratum[0, :, None] == np.unique(trial.stratum))
    chosen = {name: terms[:, [j]] for j, name in enumerate(names)} | {"stratum": strata}
    span, rank = np.column_stack([np.ones(len(terms)), predictors]), np.linalg.matrix_rank
    chosen = {k: x for k, x in chosen.items() if rank(np.hstack([span, x])) == rank(span)}
    is_same = chosen and rank(np.hstack([span[:, :1], *chosen.values()])) == rank(span)
    return options | {"predict_from": [*chosen]} if is_same else None


def _flags(options: Mapping[str, object]) -> list[str]:
    given = {flag(name): map(str, as_list(value)) for name, value in options.items() if value}
    return [word for name, values in given.items() for word in (name, *values)]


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
