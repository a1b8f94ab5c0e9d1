"""A study as a graph of stages. Each stage takes only the settings that can change its result."""

import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

from semitrial.analysis.cautions import one_ratio_assumed
from semitrial.base.records import as_data, from_data
from semitrial.engine.cost import cost_of
from semitrial.engine.libraries import imported_libraries
from semitrial.engine.stages.settings import (
    AggregateSettings,
    FitSettings,
    JoinedFile,
    PrepareSettings,
    SyntheticSettings,
)
from semitrial.estimators.methods import Choice
from semitrial.report.study.settings import ReportSettings
from semitrial.simulation.settings import EstimateSettings, RandomizeSettings, ResampleSettings
from semitrial.spec.functions import UserFunction
from semitrial.spec.populations import Synthetic
from semitrial.store.code import stage_code
from semitrial.store.files import file_checksum, json_checksum
from semitrial.store.provenance import library_version
from semitrial.store.stage import Batches, Stage
from semitrial.study.file import StudyFile
from semitrial.study.forecast import failure_warnings
from semitrial.study.functions import files_of
from semitrial.study.grid import Scenario, batches
from semitrial.study.inputs import Sizes, check_inputs
from semitrial.study.plausibility import implausible
from semitrial.study.source import TrialSource
from semitrial.words import Message, is_warning, say

_READERS = ("pandas", "pyarrow", "pyreadstat", "python-calamine", "rdata")


class StageGraph:
    def __init__(self, file: StudyFile, results: Path):
        self.file, self.study, self.folder = file, file.study, results / file.name
        self.stages: dict[str, Stage] = {}  # by digest
        self.settings: dict[str, object] = {}  # each stage's record, by digest
        self.files: dict[str, None] = {}  # every stored file, in order
        self.trial_paths = file.trial_paths(self.study.trial) if self.study.trial else []
        self.trial_bytes = sum(path.stat().st_size for path in self.trial_paths)
        self._sizes: Sizes | None = None
        # By name, so that a new order of the table's rows computes nothing again.
        self._estimators = sorted({*file.estimators, file.reference}, key=lambda each: each.name)
        self._built_in = [each for each in self._estimators if each.is_built_in]
        self._own = {
            each: imported_libraries(each.method) | self._drawn_with
            for each in self._estimators
            if not isinstance(each.method, str)
        }
        study, fits = self.study, [*map(self._population, file.scenarios)]
        self.runs = runs = [*map(self._scenario, file.scenarios, fits)]
        measures = AggregateSettings(
            study.level,
            study.estimator_names,
            study.reference,
            runs,
            study.comparison.on_scale(study.null),
            margin.side if (margin := study.non_inferiority) else 0,
        )
        aggregate = self._add("aggregate", measures, [], ["scipy"])
        report, upstream = self._report_settings(runs), [fits[0], aggregate]
        if study.reestimate:
            libraries = ["scipy", *chain(*self._own.values())]
            upstream += [self._add("reestimate", report.for_decisions, upstream, libraries)]
        self.report = self._add("report", report, upstream, ["matplotlib", "scipy"], parts=())

    @property
    def own_files(self) -> list[Path]:
        """The study file, and those of the user's functions."""
        path, entries = self.file.document.path, [*self.study.estimators, self.study.own_model]
        own = (files_of(each, path.parent) for each in entries if isinstance(each, UserFunction))
        return [path, *dict.fromkeys(chain(*own))]

    def check(self) -> Sizes:
        """Refuse a study that does not fit its files."""
        if self._sizes is None:
            self._sizes = check_inputs(self.file)
        return self._sizes

    def warnings(self) -> list[str]:
        """What to know before the study starts."""
        source = self.file.source
        read = filter(is_warning, source.trial.notes if isinstance(source, TrialSource) else ())
        doubts = [*map(str, [*read, *implausible(self.file)]), *failure_warnings(self.file)]
        return [*doubts, *self._cautions(), *self._cost()]

    def _cost(self) -> list[str]:
        """Of the batches that are not stored yet, if it is large."""
        study, sizes = self.study, self.check()
        missing = (Path(name) for name in self.files if not (self.folder.parent / name).exists())
        batches = [(self.settings[path.parent.name], path.stem) for path in missing]
        if not (cost := cost_of(batches, self.file.arm_count, sizes.terms, sizes.visits)).is_large:
            return []
        values: dict[str, Any] = {"hours": cost.seconds / 3600, "gigabytes": cost.bytes / 1e9}
        values |= {"has_own": bool(self._own)}
        values |= {"is_auto": self.file.is_auto, "largest": max(study.n)}
        return [say("plausibility.cost", jobs=cost.jobs, **values)]

    def _add(
        self,
        name: str,
        settings: object,
        upstream: Iterable[Stage],
        libraries: Iterable[str] = (),
        parts: Iterable[str] = ("",),
    ) -> Stage:
        versions = {library: library_version(library) for library in sorted({"numpy", *libraries})}
        digests = {stage.name: stage.digest for stage in upstream}
        stage = Stage(name, as_data(settings), digests, stage_code(name), versions)
        self.settings[stage.digest] = settings
        self.files |= dict.fromkeys(stage.file(part) for part in parts)
        return self.stages.setdefault(stage.digest, stage)

    def _population(self, scenario: Scenario) -> Stage:
        """Only a user's function has one for each n, and for each place in its own grid."""
        if not self.study.own_model:
            return self._model
        settings = self.file.own_settings(scenario.n, scenario.args)
        return self._add("fit", settings, self._prepared, self._drawn_with)

    @cached_property
    def _model(self) -> Stage:
        study, model = self.study, self.study.fitted_model
        if isinstance(study.synthetic, Synthetic):
            settings = SyntheticSettings(study.synthetic.model, study.synthetic.tails, study.seed)
            return self._add("fit", settings, [], ["scipy"])
        fit = FitSettings(study.population_kind, model.noise, model.terms, study.kind.endpoint)
        return self._add("fit", fit, self._prepared, ["scipy", "pygam"])

    @cached_property
    def _prepared(self) -> list[Stage]:
        """Empty without a trial."""
        study = self.study
        if not study.trial:
            return []
        spec = study.trial.model_dump(exclude={"file", "join"})
        own, *joined = [(path.suffix.lower(), file_checksum(path)) for path in self.trial_paths]
        kept = study.keeps_missing, bool(study.own_model)
        source = PrepareSettings(spec, *own, JoinedFile(*joined[0]) if joined else None, *kept)
        return [self._add("prepare", source, [], _READERS)]

    @cached_property
    def _drawn_with(self) -> set[str]:
        """The libraries of the function that draws the population, if one does."""
        if not self.study.own_model:
            return set()
        function = self.file.own_settings(self.study.n[0], {}).function
        return imported_libraries(function) | ({"pandas"} if self.study.trial else set())

    def _scenario(self, scenario: Scenario, fit: Stage) -> Batches:
        study = self.study
        parts = batches(study.replicates, scenario.n, study.batch_size)
        drawing = study.seed, scenario.n, study.resample
        resample = self._add("resample", ResampleSettings(*drawing), [fit], self._drawn_with, parts)
        assigning = RandomizeSettings(*drawing, scenario.design)
        randomize = self._add("randomize", assigning, [fit, resample], parts=parts)
        shift = (scenario.effect or 0.0) if self._effects_share_estimates else 0.0
        estimating = EstimateSettings(
            *drawing,
            design=scenario.design,
            terms=tuple(study.terms if study.trial else ()),
            p=scenario.p,
            effect=scenario.effect,
            contrast=study.contrast,
            pool_strata=study.pool_strata,
            estimators=self._built_in,
            sd=study.sd,
            control_risk=study.control_risk,
            effect_by=study.effect_by,
            dropout=study.dropout if study.keeps_missing else None,
            visit_models=study.visit_models,
        )
        upstream = [fit, resample, randomize]
        shared = replace(estimating, effect=0.0) if shift else estimating
        estimate = self._add("estimate", shared, upstream, self._drawn_with, parts)
        own = [
            self._add("estimate", replace(estimating, estimators=[each]), upstream, imports, parts)
            for each, imports in self._own.items()
        ]
        digests = [stage.digest for stage in own]
        return Batches(scenario.name, estimate.digest, parts, shift=shift, own=digests)

    @cached_property
    def _effects_share_estimates(self) -> bool:
        """Whether each effect only adds itself to the built-in estimates, and changes no SE."""
        return (
            len(self.study.effect or ()) > 1
            and self.study.contrast == "difference"
            and not self.study.comparison.scales
            and all(Choice.of(str(each.method)).method.is_centred for each in self._built_in)
            and self.file.kind.is_shifted
        )

    def _cautions(self) -> list[str]:
        study, cautions = self.study, list[Message]()
        margin = None if study.own_model else study.non_inferiority
        if margin and isinstance(source := self.file.source, TrialSource):
            cautions += margin.cautions(study.comparison, source.kind, source.trial.reduced.outcome)
        if any(len(design.distinct_shares) > 1 for design in self.file.designs):
            cautions += one_ratio_assumed(
                self.file.estimators, bool(study.pool_strata), is_planned=True
            )
        return [*map(str, cautions)]

    def _report_settings(self, runs: list[Batches]) -> ReportSettings:
        file, resolved = self.file, self._resolved()
        scenarios = [
            asdict(run) | s.values | {"design": s.design, "args": s.shown_args}
            for run, s in zip(runs, file.scenarios, strict=True)
        ]
        own: dict[str, Any] = {
            "name": file.name,
            "grid": file.grid,
            "scenarios": scenarios,
            "resolved": resolved,
        }
        own |= {"estimators": file.estimators, "cautions": self._cautions()}
        own["stated"] = file.stated
        own["labels"] = {e.key: e.label for e in self.study.estimators if e.label}
        own |= {"margin": self.study.non_inferiority, "against": file.reference}
        own["predictors"] = self.study.visit_models.predict_from
        own["implausible"] = [*map(str, implausible(file))]
        if self.study.reestimate:
            own["document"] = json_checksum(file.document.data)
        return from_data(ReportSettings, as_data({"terms": []} | resolved | own))

    def _resolved(self) -> dict[str, Any]:
        """The study with every default filled in, and paths relative to its results folder."""
        study = self.study
        unused = {"terms", "outcome_model"} if study.synthetic else set()
        resolved = study.model_dump(exclude=unused)
        if not study.keeps_missing:
            resolved["dropout"] = study.dropout or 0.0
        if study.trial and not study.own_model:
            resolved["outcome_model"]["kind"] = study.population_kind
        resolved["randomization"] = [
            {key: value for key, value in asdict(each).items() if value}
            for each in self.file.designs
        ]
        for design in resolved["randomization"]:
            if isinstance(ratio := design["allocation"], tuple):
                design["allocation"] = {"arms": dict(zip(self.file.arms, ratio, strict=True))}
        for section in [resolved["trial"], resolved[self.file.model_key], *resolved["estimators"]]:
            for key in ("file", "join"):
                if isinstance(section, dict) and section.get(key):
                    path = self.file.locate(section[key]).resolve()
                    section[key] = Path(os.path.relpath(path, self.folder.resolve())).as_posix()
        return resolved
