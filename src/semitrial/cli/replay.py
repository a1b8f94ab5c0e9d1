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

import numpy as np

from semitrial.analysis.dropout import COMPLETE_CASES, PREDICTED
from semitrial.base.quoting import printable
from semitrial.cli.flags import flag
from semitrial.engine.rebuild import StoredScenario
from semitrial.engine.replay import check_replicate, named_scenario, replay, study_manifest
from semitrial.errors import InputError, joined, listing
from semitrial.estimators.methods import is_oracle
from semitrial.estimators.spec import Covariates, EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.simulation.scenario import Simulation
from semitrial.spec.fields import as_list
from semitrial.words import say


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR/STUDY", help="a study's results")
    parser.add_argument("--replicate", type=int, required=True, metavar="R", help="from 0")
    parser.add_argument("--scenario", metavar="S", help="its name; needed if there are several")


def run(arguments: argparse.Namespace) -> int:
    manifest = study_manifest(arguments.folder)
    check_replicate(manifest, arguments.replicate)
    names = [scenario["name"] for scenario in manifest["scenarios"]]
    if arguments.scenario is None and names[1:]:
        raise InputError(f"Name a --scenario: {listing(names)}.")
    scenario = named_scenario(manifest, arguments.scenario or names[0])
    stored = StoredScenario(arguments.folder, manifest, scenario)
    trial = replay(stored, arguments.replicate)
    for note in trial.notes:
        print(note, file=sys.stderr)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(trial.columns)
    for row in zip(*trial.columns.values(), strict=True):
        writer.writerow("" if isinstance(x, float) and math.isnan(x) else x for x in row)

    for key, (estimate, se, failure) in trial.published.items():
        result = f"failed: {printable(failure)}" if failure else f"{estimate!r}, SE {se!r}"
        print(f"{stored.title(*key)}: {result}", file=sys.stderr)
    _tell_commands(stored.simulation, trial.trials, trial.terms)
    return 0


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
    kind = simulation.population.kind
    is_default = settings.contrast == kind.contrasts[0].name == "difference"
    options = kind.replay_options | {
        "contrast": None if is_default else settings.contrast,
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
