"""A checked study, and the files that it names."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from semitrial.analysis.dropout import PREDICTED
from semitrial.base import limits
from semitrial.errors import InputError, KeyedError, listing
from semitrial.estimators.spec import EstimatorSpec, OwnFunction
from semitrial.outcomes.contrasts import SCALE
from semitrial.outcomes.kind import OutcomeKind
from semitrial.simulation.populations.own import OwnPopulation
from semitrial.simulation.populations.own_survey import OwnSettings, survey
from semitrial.spec.estimators import BuiltIn, OwnEstimator
from semitrial.spec.functions import UserFunction
from semitrial.spec.populations import OwnModel, Synthetic
from semitrial.spec.study import Study
from semitrial.spec.trial import TrialSpec
from semitrial.study.document import Document
from semitrial.study.functions import read_function
from semitrial.study.grid import VARIABLES, Scenario, largest_batch, scenarios
from semitrial.study.source import Source, SyntheticSource, TrialSource
from semitrial.trial.patients import Trial


class StudyFile:
    """The trial is read only once something needs it."""

    def __init__(self, document: Document, study: Study):
        self.document, self.study, self.designs = document, study, []
        self._pilots: dict[str, OwnPopulation] = {}
        for index, scheme in enumerate(study.randomization):
            labels = (
                (self.arms, self.source.strata.labels)
                if scheme.needs_labels(self.arm_count)
                else ([], [])
            )
            with self.at("randomization", index):
                self.designs.append(scheme.design(self.arm_count, *labels))
        is_fitted = study.trial and not study.own_model
        if is_fitted and study.effect and not study.effect_by and self._is_ratio_of_positives():
            self.study = study.model_copy(update={"effect_by": SCALE})
        self.is_auto = not study.n
        if self.is_auto:
            self.study = self._with_sizes()

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return scenarios(self.study, self.designs)

    @property
    def name(self) -> str:
        return self.document.path.stem

    @property
    def grid(self) -> list[str]:
        """The variables that the file gives as lists."""
        listed = {key for key, value in self.document.data.items() if isinstance(value, list)}
        listed |= {"n", "effect"} if self.is_auto else set()
        *numbers, design = VARIABLES
        args = [*self.scenarios[0].shown_args]
        return [key for key in (*numbers, *args, design) if key in listed or key in args]

    @property
    def stated(self) -> list[str]:
        """The keys that the user chose. Those of `randomization` count if every design has them."""
        keys = {key for key, value in self.document.data.items() if value is not None}
        shared = set.intersection(*(each.model_fields_set for each in self.study.randomization))
        keys |= {f"trial.{key}" for key in self.document.data.get("trial") or ()}
        return sorted(keys | {f"randomization.{key}" for key in shared})

    @property
    def varying(self) -> list[str]:
        values = [each.values | each.shown_args for each in self.scenarios]
        return [key for key in self.grid if len({each[key] for each in values}) > 1]

    def locate(self, file: str) -> Path:
        return self.document.path.parent / Path(file).expanduser()

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Report a refusal at this key's line, unless the refusal names a key itself."""
        try:
            yield
        except InputError as error:
            key = error.place if isinstance(error, KeyedError) else place
            raise self.document.error(key, str(error)) from None

    @property
    def arms(self) -> Sequence[str]:
        """As the study names them, the control first."""
        named = self.study.trial.treatment.labels if self.study.trial else []
        unnamed = self.arm_count - len(named)
        return [*self.source.arms[:unnamed], *named] if unnamed else named

    @cached_property
    def estimators(self) -> list[EstimatorSpec]:
        """A user's function comes with its source code, so that no job has to read its file."""
        return [self._spec(index, entry) for index, entry in enumerate(self.study.estimators)]

    @property
    def reference(self) -> EstimatorSpec:
        """It runs even if the study does not list it."""
        name = self.study.reference
        return next(
            (e for e in self.estimators if e.name == name),
            EstimatorSpec(name, name, on_complete_cases=self.study.on_complete_cases),
        )

    @cached_property
    def source(self) -> Source:
        if self.study.trial:
            trial = self._load(self.study.trial)
            with self.at():
                trial = trial.with_endpoint(self.study.kind.endpoint)
            return TrialSource(trial, self.study.population_kind == "observed")
        if isinstance(model := self.study.synthetic, Synthetic):
            return SyntheticSource.of_model(model.model)
        return SyntheticSource.of_pilot(self._first_pilot)

    def source_of(self, scenario: Scenario) -> Source:
        """A function's strata and covariates may differ over its grid."""
        if isinstance(self.study.synthetic, OwnModel):
            return SyntheticSource.of_pilot(self.pilot(scenario.n, scenario.args))
        return self.source

    @property
    def kind(self) -> OutcomeKind:
        """Of the simulated outcomes."""
        return self._first_pilot.kind if self.study.own_model else self.source.kind

    @property
    def arm_count(self) -> int:
        is_drawn = isinstance(self.study.synthetic, OwnModel)
        return len(self.source.arms) if is_drawn else self.study.arm_count

    @property
    def model_key(self) -> str:
        return "synthetic" if self.study.synthetic else "outcome_model"

    def own_settings(self, n: int, args: Mapping[str, Any]) -> OwnSettings:
        """Of the population that the user's function draws at this size and place in its grid."""
        study, function = self.study, self._own_function
        assert study.own_model is not None
        function = replace(function, args=function.args | dict(args))
        truths = study.own_model.truth
        return OwnSettings(function, study.seed, n, truths, study.contrast if truths else None)

    def pilot(self, n: int, args: Mapping[str, Any]) -> OwnPopulation:
        """That population, as a few trials show it."""
        if (key := repr((n, args))) not in self._pilots:
            trial = (
                self.source.trial
                if self.study.trial and isinstance(self.source, TrialSource)
                else None
            )
            settings = self.own_settings(n, args)
            with self.at(self.model_key):
                self._pilots[key] = survey(settings, trial, is_pilot=True)
        return self._pilots[key]

    @property
    def _first_pilot(self) -> OwnPopulation:
        """The scenarios are not known yet, since their designs need its arms."""
        assert self.study.own_model is not None
        first = {key: values[0] for key, values in self.study.own_model.grid.items()}
        return self.pilot(self.study.n[0], first)

    @cached_property
    def _own_function(self) -> OwnFunction:
        assert self.study.own_model is not None
        return self._function(self.study.own_model, self.model_key)

    def trial_paths(self, spec: TrialSpec) -> list[Path]:
        """The trial file, then any joined file."""
        paths = spec.located(self.document.path.parent).paths
        for key, path in zip(("file", "join"), paths, strict=False):
            with self.at("trial", key):
                if not path.is_file():
                    columns = listing(spec.id if spec.join else spec.columns, 20)
                    raise InputError(
                        f"there is no trial file at {path.resolve()} (paths are relative to the "
                        "study). Put a table there with a row for each patient and the columns "
                        f"{columns}; or change `{key}`, in a copy if the study is bundled."
                    )
                limits.at_most(path.stat().st_size, limits.FILE_BYTES, f"bytes in {path.name}")
        return paths

    def _is_ratio_of_positives(self) -> bool:
        if not (self.study.comparison.is_ratio and self.source.kind.is_shifted):
            return False
        assert isinstance(self.source, TrialSource)
        return bool(self.source.trial.observed.min() >= 0)

    def _with_sizes(self) -> Study:
        """`n: auto` also adds the null effect, and chooses the replicates and their batches."""
        from semitrial.study.sizes import auto_replicates, auto_sizes

        study, source = self.study, self.source
        assert isinstance(source, TrialSource)
        with self.at("contrast"):
            source.kind.check_contrast(study.comparison)
        estimators = self.estimators
        with self.at("effect"):
            sizes = auto_sizes(study, source, estimators, self.designs)
        replicates = auto_replicates(study)
        chosen = {"replicates": replicates, "batch_size": min(replicates, largest_batch(sizes[-1]))}
        chosen = {key: value for key, value in chosen.items() if key not in study.model_fields_set}
        effects = list(dict.fromkeys([study.null, *(study.effect or ())]))
        return study.model_copy(update={"n": sizes, "effect": effects, **chosen})

    def _spec(self, index: int, entry: BuiltIn | OwnEstimator) -> EstimatorSpec:
        terms, covariates = (
            None if v is None else tuple(v) for v in (entry.terms, entry.covariates)
        )
        study, handling = self.study, entry.missing_outcomes
        is_complete = (
            study.keeps_missing and handling != PREDICTED if handling else study.on_complete_cases
        )
        if isinstance(entry, BuiltIn):
            return EstimatorSpec(entry.key, entry.choice, terms, covariates, is_complete)
        function = self._function(entry, "estimators", index)
        return EstimatorSpec(entry.key, function, terms, covariates, is_complete)

    def _function(self, entry: UserFunction, *place: str | int) -> OwnFunction:
        try:
            return read_function(entry, self.document.path.parent)
        except KeyedError as error:
            raise self.document.error([*place, *error.place], str(error)) from None

    def _load(self, spec: TrialSpec) -> Trial:
        from semitrial.readers.table import ColumnError
        from semitrial.trial.clean import load_trial

        path = self.trial_paths(spec)[0]
        try:
            located, study = spec.located(self.document.path.parent), self.study
            return load_trial(path, located, True, study.keeps_missing, bool(study.own_model))
        except InputError as error:
            place = spec.place_of(error.column) if isinstance(error, ColumnError) else []
            raise self.document.error(["trial", *place], str(error)) from None
