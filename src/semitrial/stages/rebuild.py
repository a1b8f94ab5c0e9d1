"""One replicate of a finished study, as it was stored and as its seeds give it now."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from semitrial.base.arrays import Array, Bools
from semitrial.errors import StoreError
from semitrial.stages.estimate import Simulation
from semitrial.stages.randomize import randomize
from semitrial.stages.resample import load_population, resample
from semitrial.store.code import stage_code
from semitrial.store.files import file_checksum
from semitrial.store.manifest import Manifest, stored_files
from semitrial.store.parquet import StageFile
from semitrial.store.provenance import environment, library_version
from semitrial.store.stage import Stage, replicates_of, stage_file
from semitrial.store.verify import results_of

TOLERANCE = 1e-10


class Result(NamedTuple):
    estimate: float
    se: float
    failure: str

    def agrees(self, other: "Result") -> bool:
        if self.failure or other.failure:
            return self.failure == other.failure
        distance = max(abs(self.estimate - other.estimate), abs(self.se - other.se))
        return distance <= TOLERANCE * max(abs(self.estimate), self.se)


class Replicate(NamedTuple):
    draws: Mapping[str, Array]  # (1, n) each
    treated: Bools


class StoredScenario:
    def __init__(self, folder: Path, manifest: Manifest, scenario: Mapping[str, Any]):
        self._folder, self._manifest, self._scenario = folder, manifest, scenario
        self._files = stored_files(manifest)
        specs = {stage["digest"]: Stage(**stage["spec"]) for stage in manifest["stages"]}
        estimate = specs[scenario["estimate"]]
        self._stages = {name: specs[digest] for name, digest in estimate.upstream.items()}
        self._stages["estimate"] = estimate
        self.simulation = Simulation(load_population(self._open("fit")), estimate.settings)
        self._groups: dict[str, tuple[range, dict[str, Array]]] = {}  # the last read, by stage

    def stored(self, index: int) -> Replicate:
        return Replicate(
            self._rows("resample", index), self._rows("randomize", index)["treated"] == 1
        )

    def from_seeds(self, index: int) -> Replicate:
        population, one = self.simulation.population, range(index, index + 1)
        draws = resample(population, self._stages["resample"].settings, one)
        return Replicate(
            draws, randomize(population, self._stages["randomize"].settings, one, draws)
        )

    def published(self, index: int) -> dict[str, Result]:
        """The replicate's rows of estimates.parquet."""
        rows = self._estimates.take(np.flatnonzero(self._replicate_numbers == index)).to_pylist()
        return {r["estimator"]: Result(r["estimate"], r["se"], r["failure"] or "") for r in rows}

    def recomputed(
        self, index: int, replicate: Replicate, built_in_only: bool = False
    ) -> dict[str, Result]:
        one = range(index, index + 1)
        trials = self.simulation.trials(one, *replicate)
        estimates = self.simulation.built_in_estimates(trials)
        if not built_in_only:
            estimates |= self.simulation.own_estimates(one, trials)
        return {
            name: Result(float(result.estimate[0]), float(result.se[0]), result.failure[0])
            for name, result in estimates.items()
        }

    def environment_changes(self) -> set[str]:
        """How this process differs from the jobs that simulated the scenario."""
        changes, current = set(), environment()
        for name in ("resample", "randomize", "estimate"):
            stage = self._stages[name]
            if stage_code(name) != stage.code:
                changes.add(f"the source code of {name}")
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
        n, batch = self._scenario["n"], replicates_of(part)
        if index not in self._groups.get(stage, (range(0), {}))[0]:
            start, columns = self._open(stage, part).group_holding((index - batch.start) * n)
            held = {name: values.reshape(-1, n) for name, values in columns.items()}
            count = len(next(iter(held.values())))
            self._groups[stage] = batch[start // n :][:count], held
        replicates, held = self._groups[stage]
        return {name: values[[replicates.index(index)]] for name, values in held.items()}
