"""Check a study against the files that it names, before any job starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from semitrial.base import limits
from semitrial.errors import InputError, listing
from semitrial.estimators.user import load_function
from semitrial.populations.features import build_features, default_groups
from semitrial.populations.synthetic import DIMENSION, STRATA
from semitrial.study.loading import StudyFile
from semitrial.study.model import OwnEstimator
from semitrial.trial.patients import Trial
from semitrial.trial.spec import TrialSpec


@contextmanager
def _at(file: StudyFile, *place: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise file.document.error(place, str(error)) from None


def trial_path(file: StudyFile, spec: TrialSpec) -> Path:
    path = file.locate(spec.file)
    with _at(file, "trial", "file"):
        if not path.is_file():
            raise InputError(
                f"there is no trial file at {path.resolve()} (paths are relative to the study). "
                f"Put a table there with a row for each patient and the columns "
                f"{listing(spec.columns, 20)}; or change `file`, in a copy if the study is bundled."
            )
        limits.at_most(path.stat().st_size, limits.FILE_BYTES, f"bytes in {path.name}")
    return path


def own_estimators(file: StudyFile) -> list[dict[str, Any]]:
    """The study's own estimators with their source, which is all that a job needs of them."""
    found = []
    for index, own in enumerate(file.study.estimators):
        if isinstance(own, OwnEstimator):
            path = file.locate(own.file)
            with _at(file, "estimators", index, "file"):
                try:
                    source = path.read_text(encoding="utf-8-sig")
                except (OSError, UnicodeDecodeError):
                    raise InputError(f"there is no UTF-8 Python file at {path}.") from None
            found.append(own.model_dump() | {"file": path.name, "source": source})
    return sorted(found, key=lambda own: own["name"])


class Sizes(NamedTuple):
    terms: int  # when `p` is not set
    patients: int = 0  # in the source trial
    coefficients: int = 0  # of its outcome model


def check_inputs(file: StudyFile) -> Sizes:
    """Refuse what a job would fail on."""
    study = file.study
    for own in own_estimators(file):
        with _at(file, "estimators", study.estimator_names.index(own["name"])):
            load_function(own["file"], own["source"], own["function"])
    if study.trial:
        trial = _load(file, study.trial)
        strata, binary = trial.strata.labels, trial.binary
        risk = trial.outcome[~trial.treated].mean()
        # The fitted risk decides, and is near the observed one. A close case shows after the fit.
        lowest, highest = max(-1, -risk - 0.05), min(1, 1.05 - risk)
        with _at(file, "terms"):
            terms = trial.variables.count(study.terms)
        with _at(file, "outcome_model", "terms"):
            groups = study.outcome_model.terms
            model = build_features(trial, default_groups(trial, []) if groups is None else groups)
        sizes = Sizes(terms, len(trial.outcome), model.coefficients)
    else:
        assert study.synthetic is not None
        lowest, highest = -1, 1
        strata, binary, sizes = STRATA, study.synthetic.model == "model2", Sizes(DIMENSION)
    with _at(file, "n"):
        cells = max(study.n) * max(study.p or [sizes.terms])
        limits.at_most(cells, limits.TERM_CELLS, "patients times terms")
    for index, randomization in enumerate(study.randomization):
        with _at(file, "randomization", index, "allocation"):
            randomization.design().allocations(strata)
    if binary and study.outcome_model.noise != "residuals":
        problem = "a binary outcome is always a Bernoulli draw. Remove this key."
        raise file.document.error(["outcome_model", "noise"], problem)
    for effect in (study.effect or []) if binary else []:
        if not lowest < effect < highest:
            raise file.document.error(
                ["effect"],
                f"{effect:g} would put the treated arm's risk outside 0 to 1. For a binary outcome "
                "the effect is a risk difference, such as -0.05.",
            )
    return sizes


def _load(file: StudyFile, spec: TrialSpec) -> Trial:
    from semitrial.trial.clean import load_trial
    from semitrial.trial.table import ColumnError

    path = trial_path(file, spec)
    try:
        return load_trial(path, spec)
    except InputError as error:
        place: list[str | int] = []
        if isinstance(error, ColumnError):
            place = _place_of(error.column, spec)
        raise file.document.error(["trial", *place], str(error)) from None


def _place_of(column: str, spec: TrialSpec) -> list[str | int]:
    for key in ("strata", "continuous", "categorical"):
        if column in getattr(spec, key):
            return [key, getattr(spec, key).index(column)]
    if column == spec.treatment.column:
        return ["treatment", "column"]
    return ["outcome"] if column == spec.outcome else ["merge"]
