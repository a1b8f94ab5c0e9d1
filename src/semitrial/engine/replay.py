"""One simulated trial of a finished study, as the columns of a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from semitrial.base.labels import label_key
from semitrial.base.quoting import spreadsheet_text
from semitrial.engine.rebuild import Results, StoredScenario
from semitrial.errors import InputError, StoreError, listing, suggestion
from semitrial.estimators.spec import Covariates
from semitrial.estimators.trials import Trials
from semitrial.simulation.scenario import Simulation
from semitrial.store.manifest import Manifest, read_manifest
from semitrial.values.missing import Missing
from semitrial.words import say

# A nearly singular fit loses digits, and its wild estimate is just what one wants to look into.
_SAME_TRIAL = 1e-5


@dataclass(frozen=True)
class Replay:
    columns: dict[str, list[Any]]  # the outcome's, treatment, stratum, and every term once
    terms: dict[Covariates, list[str]]  # the columns of each set of terms
    trials: Mapping[Covariates, Trials]
    published: Results
    notes: list[str]


def study_manifest(folder: Path) -> Manifest:
    manifest = read_manifest(folder)
    if "studies" in manifest:
        raise InputError(
            f"This is a summary. Name one of its studies: {listing(manifest['studies'])}."
        )
    return manifest


def named_scenario(manifest: Manifest, name: str) -> Mapping[str, Any]:
    scenarios: dict[str, Mapping[str, Any]] = {s["name"]: s for s in manifest["scenarios"]}
    if name not in scenarios:
        raise InputError(f"There is no scenario {name!r}. {suggestion(name, scenarios)}")
    return scenarios[name]


def check_replicate(manifest: Manifest, index: int) -> None:
    if not 0 <= index < (total := manifest["study"]["replicates"]):
        raise InputError(f"There is no replicate {index}: they run from 0 to {total - 1}.")


def replay(stored: StoredScenario, index: int) -> Replay:
    """The trial, once it is seen to give the built-in estimators' stored results."""
    replicate, simulation = stored.stored(index), stored.simulation
    trials, published = stored.trials(index, replicate), stored.published(index)
    recomputed = stored.recomputed(index, replicate, built_in_only=True)
    results = {key: (then, recomputed[key]) for key, then in published.items() if key in recomputed}
    notes = []
    for key in [key for key, pair in results.items() if stored.was_corrected(*pair)]:
        notes.append(say("commands.corrected", index=index, estimator=stored.title(*key)))
        del results[key]
    if not all(now.agrees(then, _SAME_TRIAL) for then, now in results.values()):
        raise StoreError(
            "This trial no longer gives its stored estimates. Restore the manifest's environment "
            f"({'; '.join(sorted(stored.environment_changes())) or 'no change was found'})."
        )

    terms, places = _terms(simulation, trials)
    population, trial = simulation.population, trials[simulation.common]
    outcomes = population.kind.stored(trial.outcome[0])
    header = _distinct([*outcomes, "treatment", "stratum", *(name for name, _ in terms)])
    labels = _distinct(list(population.strata.labels))
    columns = [
        *(values.tolist() for values in outcomes.values()),
        trial.arm[0].tolist(),
        [labels[code] for code in population.stratum(replicate.draws)[0]],
        *(list(values) for _, values in terms),
    ]
    names = header[len(outcomes) + 2 :]
    by_set = {wanted: [names[place] for place in among] for wanted, among in places.items()}
    return Replay(dict(zip(header, columns, strict=True)), by_set, trials, published, notes)


def _terms(
    simulation: Simulation, trials: Mapping[Covariates, Trials]
) -> tuple[list[tuple[str, tuple[float, ...]]], dict[Covariates, list[int]]]:
    """Every term once, with its values; and each set's places among them."""
    distinct: dict[tuple[str, tuple[float, ...]], int] = {}
    places = {}
    for wanted, trial in trials.items():
        columns = map(tuple, trial.covariates[trial.rows[0]].T.tolist())
        terms = zip(simulation.population.names(wanted), columns, strict=True)
        places[wanted] = [distinct.setdefault(term, len(distinct)) for term in terms]
    return list(distinct), places


def _distinct(names: list[str]) -> list[str]:
    """Names that a spreadsheet shows as text, and that the reader tells apart and keeps."""
    missing, taken, distinct = Missing(), set(), []
    for name in map(spreadsheet_text, names):
        while label_key(name) in taken or missing.label(name):
            name += "_"
        taken.add(label_key(name))
        distinct.append(name)
    return distinct
