"""One replicate of a finished study, as it was stored and as its seeds give it now."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from semitrial.base.arrays import Array, Ints
from semitrial.base.records import from_data
from semitrial.engine.stages.migration import estimate_settings, was_corrected
from semitrial.engine.stages.randomize import randomize
from semitrial.engine.stages.reestimate import load_simulated
from semitrial.engine.stages.resample import load_population
from semitrial.errors import StoreError
from semitrial.estimators.spec import Covariates
from semitrial.estimators.trials import Trials
from semitrial.planning.two_stage import simulate
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.simulation.scenario import Simulation
from semitrial.simulation.settings import EstimateSettings
from semitrial.store.audit import results_of
from semitrial.store.code import stage_code
from semitrial.store.files import file_checksum
from semitrial.store.manifest import Manifest, stored_files
from semitrial.store.parquet import StageFile
from semitrial.store.provenance import environment, library_version
from semitrial.store.stage import Stage, replicates_of, stage_file

TOLERANCE = 1e-10


class Result(NamedTuple):
    estimate: float
    se: float
    failure: str

    def agrees(self, other: "Result", tolerance: float = TOLERANCE) -> bool:
        if self.failure or other.failure:
            return self.failure == other.failure
        distance = max(abs(self.estimate - other.estimate), abs(self.se - other.se))
        return distance <= tolerance * max(abs(self.estimate), self.se)


Results = dict[tuple[str, str], Result]  # by estimator and treated arm


class Replicate(NamedTuple):
    draws: Mapping[str, Array]  # (1, n) each
    arm: Ints

    def has_draws_of(self, other: "Replicate") -> bool:
        """A user's function computes its outcomes, so their last digits depend on the processor."""
        pairs = ((values, other.draws[name]) for name, values in self.draws.items())
        return all(np.abs(1.0 * a - b).max() <= TOLERANCE * np.abs(1.0 * a).max() for a, b in pairs)


class StoredScenario:
    def __init__(self, folder: Path, manifest: Manifest, scenario: Mapping[str, Any]):
        self._folder, self._manifest, self._scenario = folder, manifest, scenario
        self._files = stored_files(manifest)
        specs = {stage["digest"]: Stage(**stage["spec"]) for stage in manifest["stages"]}
        estimate = specs[scenario["estimate"]]
        own = [specs[digest] for digest in scenario.get("own", ())]
        self._stages = {name: specs[digest] for name, digest in estimate.upstream.items()}
        self._simulating = [self._stages["resample"], self._stages["randomize"], estimate, *own]
        data = estimate_settings(estimate.settings, manifest["format"])
        # Its own effect, so that recomputing also checks estimates that were shared and shifted.
        data = {**data, "effect": scenario["effect"]}
        estimators = [*data["estimators"], *(stage.settings["estimators"][0] for stage in own)]
        data |= {"estimators": estimators}
        population = load_population(self._open("fit"))
        self.simulation = Simulation(population, from_data(EstimateSettings, data))
        self._groups: dict[str, tuple[range, dict[str, Array]]] = {}  # the last read, by stage

    def stored(self, index: int) -> Replicate:
        return Replicate(self._rows("resample", index), self._rows("randomize", index)["treated"])

    def from_seeds(self, index: int) -> Replicate:
        population, one = self.simulation.population, range(index, index + 1)
        settings = self.simulation.settings  # which hold those of the stages before
        draws = population.resample(settings, one)
        return Replicate(draws, randomize(population, settings, one, draws))

    def published(self, index: int) -> Results:
        """The replicate's rows of estimates.parquet."""
        rows = self._estimates.take(np.flatnonzero(self._replicate_numbers == index)).to_pylist()
        only = self.simulation.population.arms[1]
        return {
            (r["estimator"], r.get("arm", only)): Result(r["estimate"], r["se"], r["failure"] or "")
            for r in rows
        }

    def trials(self, index: int, replicate: Replicate) -> dict[Covariates, Trials]:
        patients = self.simulation.patients(range(index, index + 1), replicate.draws)
        return self.simulation.observe(patients, replicate.arm)

    def recomputed(self, index: int, replicate: Replicate, built_in_only: bool = False) -> Results:
        one, simulation = range(index, index + 1), self.simulation
        with warnings.catch_warnings(record=True):  # The report has counted a function's warnings.
            effects = simulation.effects(one, self.trials(index, replicate), built_in_only)
        return {
            (name, arm): Result(float(fit.estimate[0, a]), float(fit.se[0, a]), fit.failure[0, a])
            for name, fit in effects.items()
            for a, arm in enumerate(simulation.population.arms[1:])
        }

    def was_corrected(self, then: Result, now: Result) -> bool:
        """Whether they differ only by a correction made since the results' release."""
        is_corrected = was_corrected(then.failure, then.se, now.failure, self._manifest["format"])
        return is_corrected and not then.agrees(now)

    def title(self, estimator: str, arm: str) -> str:
        return f"{estimator}, arm {arm!r}" if self.simulation.population.arms[2:] else estimator

    def environment_changes(self) -> set[str]:
        """How this process differs from the jobs that simulated the scenario."""
        changes, current = set(), environment()
        for stage in self._simulating:
            if stage_code(stage.name) != stage.code:
                changes.add(f"the source code of {stage.name}")
            pairs = [(k, version, library_version(k)) for k, version in stage.libraries.items()]
            jobs = (self._files[stage.file(part)]["job"] for part in self._scenario["parts"])
            for then in (self._manifest["environments"][job["environment"]] for job in jobs):
                pairs += [
                    (k, then[k], current.get(k, "absent")) for k in then if not k.startswith("git_")
                ]
            changes |= {f"{key} was {old} and is {new}" for key, old, new in pairs if old != new}
        return changes

    @cached_property
    def _estimates(self) -> Any:
        path = self._folder / "estimates.parquet"
        if not path.is_file() or file_checksum(path) != self._manifest["outputs"][path.name]:
            raise StoreError(f"{path} is missing or changed. Run the study again to rebuild it.")
        columns = ["replicate", "estimator", "estimate", "se", "failure"]
        columns += ["arm"] if self.simulation.population.arms[2:] else []
        own = [("scenario", "=", self._scenario["name"])]
        return pq.read_table(path, columns=columns, filters=own).combine_chunks()

    @cached_property
    def _replicate_numbers(self) -> Array:
        return np.asarray(self._estimates["replicate"])

    def _open(self, stage: str, part: str = "") -> StageFile:
        name = stage_file(stage, self._stages[stage].digest, part)
        file = StageFile(results_of(self._folder), name)
        if file.content != self._files[name]["content"]:
            raise StoreError(f"{file.path} is not the file that the manifest records.")
        return file

    def _rows(self, stage: str, index: int) -> dict[str, Array]:
        part = next(part for part in self._scenario["parts"] if index in replicates_of(part))
        n, batch = self.simulation.settings.n, replicates_of(part)
        if index not in self._groups.get(stage, (range(0), {}))[0]:
            start, columns = self._open(stage, part).group_holding((index - batch.start) * n)
            held = {name: values.reshape(-1, n) for name, values in columns.items()}
            count = len(next(iter(held.values())))
            self._groups[stage] = batch[start // n :][:count], held
        replicates, held = self._groups[stage]
        return {name: values[[replicates.index(index)]] for name, values in held.items()}


def changed_reestimates(folder: Path, manifest: Manifest, indices: Sequence[int]) -> Iterator[str]:
    """The re-estimated trials among these whose seeds now give another size or conclusion."""
    if "reestimation" not in manifest:
        return
    files = {name.split("/")[1]: name for name in stored_files(manifest)}
    population = load_population(StageFile(results_of(folder), files["fit"]))
    assert isinstance(population, FittedPopulation)
    simulated = load_simulated(StageFile(results_of(folder), files["reestimate"]))
    for (procedure, stored), index in product(simulated.values(), indices):
        for truth, runs in simulate(procedure, population, range(index, index + 1)).items():
            then, now = [v[index].tolist() for v in stored[truth]], [v[0].tolist() for v in runs]
            if then != now:
                place = f"effect {procedure.rule.effect:g}, replicate {index}"
                yield f"{place}: the re-estimated trial ({truth.name}) was {then} and is {now}"
