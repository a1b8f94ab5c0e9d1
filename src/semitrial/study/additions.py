"""The user's estimators that are added to every study of an atlas which they suit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ValidationError

from semitrial.analysis.user_functions.parameters import Parameters
from semitrial.analysis.user_functions.python import PythonEstimator
from semitrial.analysis.user_functions.r_bridge import REstimator
from semitrial.errors import InputError, KeyedError, joined
from semitrial.estimators.spec import OwnFunction
from semitrial.outcomes import KINDS
from semitrial.spec.estimators import OwnEstimator
from semitrial.spec.fields import Filled, OneOf, Section, Several, explain
from semitrial.study.document import Document
from semitrial.study.file import StudyFile
from semitrial.study.functions import read_function
from semitrial.study.written import with_full_paths
from semitrial.words import Message, message


class AddedEstimator(OwnEstimator):
    outcome_kinds: Annotated[Several[Annotated[str, OneOf(KINDS)]], Filled] | None = None


class _AdditionsFile(Section):
    estimators: Annotated[Several[AddedEstimator], Filled]


@dataclass(frozen=True)
class Addition:
    entry: AddedEstimator
    function: OwnFunction
    folder: Path  # that the entry's `file` is relative to
    parameters: Parameters

    @classmethod
    def of(cls, entry: AddedEstimator, folder: Path) -> "Addition":
        """The function is loaded here, so that a broken one is refused before anything is run."""
        function = read_function(entry, folder)
        if not function.is_r:
            return cls(entry, function, folder, PythonEstimator(function).parameters)
        with closing(REstimator(function)) as estimator:
            return cls(entry, function, folder, estimator.parameters)

    def left_out(self, file: StudyFile) -> Message | None:
        """Why its numbers would mean nothing in this study, if they would not."""
        entry, kind, contrast = self.entry, file.source.kind, file.study.comparison
        if entry.outcome_kinds and kind.name not in entry.outcome_kinds:
            return message("atlas.left_out.kind", kinds=entry.outcome_kinds)
        if entry.contrast == contrast.name:
            return None
        # Without a link, the contrast is the difference between the means of pseudo-outcomes.
        if entry.contrast != "difference" or contrast.link is not np.asarray:
            return message("atlas.left_out.contrast", own=entry.contrast, wanted=contrast.name)
        return None

    def entry_in(self, file: StudyFile) -> dict[str, Any]:
        """For the `estimators` of a study that it is not left out of."""
        entry, study = self.entry, file.study
        if entry.name in (*study.estimator_names, study.reference):
            raise InputError(
                f"{file.name} already has an estimator called {entry.name!r}. Rename the function "
                "that you add, or give it a `name` in a YAML file of `estimators`."
            )
        no_patients = file.source.kind.restored(defaultdict(lambda: np.zeros(0)))
        fields = no_patients.dtype.names or ()
        self.parameters.check(self.function, fields)
        # A function that reads the times themselves could return anything, so it must say what.
        read = [f"`{name}`" for name in fields if name in self.parameters.further]
        if read and entry.contrast != study.contrast:
            raise InputError(
                f"{entry.name} takes {joined(read)}, so say what it estimates. Add it in a YAML "
                f"file of `estimators`, with a key such as `contrast: {study.contrast}`."
            )
        keys = entry.model_dump(exclude_unset=True, exclude={"outcome_kinds"})
        located = with_full_paths({"estimators": keys | {"contrast": study.contrast}}, self.folder)
        return dict(located["estimators"])


def read_additions(texts: Sequence[str]) -> list[Addition]:
    """Each text is FILE:FUNCTION, or the path of a YAML file that has only `estimators`."""
    additions = [addition for text in dict.fromkeys(texts) for addition in _read(text)]
    names = [addition.entry.name for addition in additions]
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"Two added estimators are called {name!r}. Rename one function, or give it a "
                "`name` in a YAML file of `estimators`."
            )
    return additions


def _read(text: str) -> Iterator[Addition]:
    if Path(text).suffix.lower() in (".yaml", ".yml"):
        yield from _read_file(Path(text).expanduser())
        return
    file, _, function = text.rpartition(":")
    if not (file and function):
        raise InputError(
            f"Add an estimator as FILE:FUNCTION, such as aipw.py:aipw, or as a YAML file of "
            f"`estimators`. {text!r} is neither."
        )
    try:
        entry = AddedEstimator.model_validate({"file": file, "function": function})
        yield Addition.of(entry, Path())
    except ValidationError as error:
        hint = "A YAML file of `estimators` can give it a `name`."
        raise InputError(f"{text} cannot be added: {explain(error)[1]} {hint}") from None
    except KeyedError as error:
        raise InputError(f"{text} cannot be added: {error}") from None


def _read_file(path: Path) -> Iterator[Addition]:
    if not path.is_file():
        raise InputError(f"There is no file of estimators at {path}.")
    document = Document(path)
    if others := [key for key in document.data if key != "estimators"]:
        raise document.error(others[:1], "a file of added estimators has only `estimators`.")
    try:
        entries = _AdditionsFile.model_validate(document.data).estimators
    except ValidationError as error:
        raise document.error(*explain(error)) from None
    for index, entry in enumerate(entries):
        try:
            yield Addition.of(entry, path.parent)
        except KeyedError as error:
            raise document.error(["estimators", index, *error.place], str(error)) from None
