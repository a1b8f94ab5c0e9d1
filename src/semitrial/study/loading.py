"""Read a study file, and refuse it with one message that names the place."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from semitrial.base import limits
from semitrial.errors import InputError
from semitrial.spec.study import Study
from semitrial.study.document import Document
from semitrial.study.file import StudyFile
from semitrial.study.grid import batches

_EXPECTED = {
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "float_parsing": "a number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "one name",
    "list_type": "a list",
    "dict_type": "a section of keys",
    "model_type": "a section of keys",
}


def load_study(path: Path, replicates: object = None) -> StudyFile:
    document = Document(path)
    override = {} if replicates is None else {"replicates": str(replicates)}
    try:
        study = Study.model_validate(document.data | override)
    except ValidationError as error:
        place, problem = _explain(error.errors()[0])
        if override and place == ["replicates"]:
            raise InputError(f"--config replicates: {problem}") from None
        raise document.error(place, problem) from None
    file = StudyFile(document, study)
    try:
        _check_size(file.study)
    except InputError as error:
        raise document.error([], str(error)) from None
    name, count = Counter(scenario.name for scenario in file.scenarios).most_common(1)[0]
    if count > 1:
        raise document.error([], f"the grid holds the scenario {name} twice.")
    return file


def _check_size(study: Study) -> None:
    lists = (study.n, study.p, study.effect, study.randomization)
    count = math.prod(len(values) for values in lists if values)
    limits.at_most(count, limits.SCENARIOS, "scenarios", "Split the study.")
    rows = count * study.replicates * len(study.estimators) * (study.arm_count - 1)
    limits.at_most(rows, limits.RESULT_ROWS, "estimates", "Split the study.")
    limits.at_most(max(study.n) * max(study.p or [0]), limits.TERM_CELLS, "patients times terms")
    total, remedy = 0, "Raise batch_size."
    limits.at_most(
        study.replicates // (study.batch_size or 10**9), limits.BATCHES, "batches", remedy
    )
    for n in study.n:
        total += len(batches(study.replicates, n, study.batch_size)) * count // len(study.n)
        limits.at_most(total, limits.BATCHES, "batches", remedy)


def _explain(error: Any) -> tuple[list[str | int], str]:
    place, kind, given = list(error["loc"]), error["type"], error["input"]
    if cause := error.get("ctx", {}).get("error"):
        return place + getattr(cause, "place", []), str(cause)
    if kind in ("missing", "too_short", "string_too_short"):
        return place, "needs a value."
    shown = {"list": "a list", "dict": "a section"}.get(type(given).__name__, repr(given))
    if kind in _EXPECTED:
        return place, f"must be {_EXPECTED[kind]}, not {shown}."
    return place, f"{error['msg'].replace('Input should', 'must')}, not {shown}."
