"""A checked study, and the files that it names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from semitrial.analysis.dropout import PREDICTED
from semitrial.base import limits
from semitrial.errors import InputError, KeyedError, listing
from semitrial.estimators.spec import EstimatorSpec, OwnFunction
from semitrial.outcomes.contrasts import SCALE
from semitrial.spec.estimators import BuiltIn, OwnEstimator
from semitrial.spec.functions import UserFunction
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
        for index, scheme in enumerate(study.randomization):
            labels = (
                (self.arms, self.source.strata.labels)
                if scheme.needs_labels(study.arm_count)
                else ([], [])
            )
            with self.at("randomization", index):
                self.designs.append(scheme.design(study.arm_count, *labels))
        if study.trial and study.effect and not study.effect_by and self._is_ratio_of_positives():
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
        return [
            key for key in VARIABLES if key in listed or (self.is_auto and key in ("n", "effect"))
        ]

    @property
    def stated(self) -> list[str]:
        """The keys that the user chose. Those of `randomization` count if every design has them."""
        keys = {key for key, value in self.document.data.items() if value is not None}
        shared = set.intersection(*(each.model_fields_set for each in self.study.randomization))
        keys |= {f"trial.{key}" for key in self.document.data.get("trial") or ()}
        return sorted(keys | {f"randomization.{key}" for key in shared})

    @property
    def varying(self) -> list[str]:
        return [key for key in self.grid if len(getattr(self.study, key)) > 1]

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
        unnamed = self.study.arm_count - len(named)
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
        assert self.study.synthetic is not None
        return SyntheticSource(self.study.synthetic.model)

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
            return load_trial(
                path, spec.located(self.document.path.parent), keep_missing=self.study.keeps_missing
            )
        except InputError as error:
            place = spec.place_of(error.column) if isinstance(error, ColumnError) else []
            raise self.document.error(["trial", *place], str(error)) from None
