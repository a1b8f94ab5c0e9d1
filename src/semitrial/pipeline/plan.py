"""A study as a graph of stages. Each stage takes only the settings that can change its result."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from semitrial.store.code import stage_code
from semitrial.store.files import file_checksum
from semitrial.store.provenance import library_version
from semitrial.store.stage import Stage
from semitrial.study.grid import Scenario, batches
from semitrial.study.imports import imported_libraries
from semitrial.study.inputs import Sizes, check_inputs, own_estimators, trial_path
from semitrial.study.loading import StudyFile

_READERS = ("pandas", "pyarrow", "pyreadstat", "python-calamine", "rdata")


class Plan:
    def __init__(self, file: StudyFile, results: Path):
        self.file, self.study, self.folder = file, file.study, results / file.name
        self.stages: dict[str, Stage] = {}  # by digest
        self.files: dict[str, None] = {}  # every stored file, in order
        self.trial_path = trial_path(file, self.study.trial) if self.study.trial else None
        self._sizes: Sizes | None = None
        self._own = own_estimators(file)
        self._own_libraries = {k for own in self._own for k in imported_libraries(own["source"])}
        fit = self._population()
        runs = [self._scenario(scenario, fit) for scenario in file.scenarios]
        measures = {"level": self.study.level, "estimators": self.study.estimator_names}
        aggregate = self._add("aggregate", measures | {"scenarios": runs}, [])
        described = [
            run | scenario.values | {"design": asdict(scenario.design)}
            for run, scenario in zip(runs, file.scenarios, strict=True)
        ]
        settings = {"name": file.name, "study": self._resolved(), "grid": file.grid}
        self.report = self._add(
            "report",
            settings | {"scenarios": described},
            [fit, aggregate],
            ["matplotlib"],
            parts=(),
        )

    def check(self) -> Sizes:
        """Refuse a study that does not fit its files."""
        if self._sizes is None:
            self._sizes = check_inputs(self.file)
        return self._sizes

    def _add(
        self,
        name: str,
        settings: Mapping[str, Any],
        upstream: Iterable[Stage],
        libraries: Iterable[str] = (),
        parts: Iterable[str] = ("",),
    ) -> Stage:
        versions = {library: library_version(library) for library in sorted({"numpy", *libraries})}
        digests = {stage.name: stage.digest for stage in upstream}
        stage = Stage(name, settings, digests, stage_code(name), versions)
        self.files |= dict.fromkeys(stage.file(part) for part in parts)
        return self.stages.setdefault(stage.digest, stage)

    def _population(self) -> Stage:
        study = self.study
        if study.synthetic:
            return self._add(
                "fit", study.synthetic.model_dump() | {"seed": study.seed}, [], ["scipy"]
            )
        assert study.trial is not None
        assert self.trial_path is not None
        source = {
            "trial": study.trial.model_dump(exclude={"file"}),
            "suffix": self.trial_path.suffix.lower(),
            "sha256": file_checksum(self.trial_path),
        }
        prepare = self._add("prepare", source, [], _READERS)
        return self._add("fit", study.outcome_model.model_dump(), [prepare], ["scipy", "pygam"])

    def _scenario(self, scenario: Scenario, fit: Stage) -> dict[str, Any]:
        study = self.study
        parts = batches(study.replicates, scenario.n, study.batch_size)
        settings: dict[str, Any] = {"seed": study.seed, "n": scenario.n, "resample": study.resample}
        resample = self._add("resample", settings, [fit], parts=parts)
        settings = settings | {"design": asdict(scenario.design)}
        randomize = self._add("randomize", settings, [fit, resample], parts=parts)
        # The unadjusted estimator always runs: relative precision is measured against it.
        methods = {"unadjusted", *(each for each in study.estimators if isinstance(each, str))}
        settings = settings | {
            "terms": study.terms if study.trial else [],
            "p": scenario.p,
            "effect": scenario.effect,
            "estimators": sorted(methods),
            "own_estimators": self._own,
        }
        upstream = [fit, resample, randomize]
        estimate = self._add("estimate", settings, upstream, self._own_libraries, parts)
        return {"name": scenario.name, "estimate": estimate.digest, "parts": parts}

    def _resolved(self) -> dict[str, Any]:
        """The study with every default filled in, and paths relative to its results folder."""
        study = self.study
        unused = {"terms", "outcome_model"} if study.synthetic else set()
        resolved = study.model_dump(exclude=unused)
        resolved["randomization"] = [
            {key: value for key, value in asdict(each.design()).items() if value}
            for each in study.randomization
        ]
        for section in [resolved["trial"], *resolved["estimators"]]:
            if isinstance(section, dict):
                path = self.file.locate(section["file"]).resolve()
                section["file"] = Path(os.path.relpath(path, self.folder.resolve())).as_posix()
        return resolved
