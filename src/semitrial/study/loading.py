"""Read a study file, and refuse it with one message that names the place."""

import math
from collections import Counter
from pathlib import Path

from pydantic import ValidationError

from semitrial.base import limits
from semitrial.errors import InputError
from semitrial.spec.fields import explain
from semitrial.spec.study import Study
from semitrial.study.document import Document
from semitrial.study.file import StudyFile
from semitrial.study.grid import batches


def load_study(path: Path, replicates: object = None) -> StudyFile:
    document = Document(path)
    override = {} if replicates is None else {"replicates": str(replicates)}
    try:
        study = Study.model_validate(document.data | override)
    except ValidationError as error:
        place, problem = explain(error)
        if override and place == ["replicates"]:
            raise InputError(f"--config replicates: {problem}") from None
        raise document.error(place, problem) from None
    file = StudyFile(document, study)
    try:
        _check_size(file)
    except InputError as error:
        raise document.error([], str(error)) from None
    name, count = Counter(scenario.name for scenario in file.scenarios).most_common(1)[0]
    if count > 1:
        raise document.error([], f"the grid holds the scenario {name} twice.")
    return file


def _check_size(file: StudyFile) -> None:
    study = file.study
    args = study.own_model.grid.values() if study.own_model else ()
    lists = (study.n, study.p, study.effect, study.randomization, *args)
    count = math.prod(len(values) for values in lists if values)
    limits.at_most(count, limits.SCENARIOS, "scenarios", "Split the study.")
    rows = count * study.replicates * len(study.estimators) * (file.arm_count - 1)
    limits.at_most(rows, limits.RESULT_ROWS, "estimates", "Split the study.")
    limits.at_most(max(study.n) * max(study.p or [0]), limits.TERM_CELLS, "patients times terms")
    total, remedy = 0, "Raise batch_size."
    limits.at_most(
        study.replicates // (study.batch_size or 10**9), limits.BATCHES, "batches", remedy
    )
    for n in study.n:
        total += len(batches(study.replicates, n, study.batch_size)) * count // len(study.n)
        limits.at_most(total, limits.BATCHES, "batches", remedy)
