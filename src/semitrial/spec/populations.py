"""A study's `synthetic` and `outcome_model`: a model of ours, or a function of the user's."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from semitrial.errors import KeyedError
from semitrial.simulation.populations.synthetic import MODELS, TAILS
from semitrial.spec.fields import OneOf, Section, as_list
from semitrial.spec.functions import UserFunction
from semitrial.spec.options import Groups


class Synthetic(Section):
    model: Annotated[str, OneOf(MODELS)]
    tails: Annotated[str, OneOf(TAILS)] = TAILS[0]


class OutcomeModel(Section):
    kind: Annotated[str, OneOf(("calibrated", "per_arm", "observed"))] | None = None
    noise: Annotated[str, OneOf(("residuals", "normal", "none"))] = "residuals"
    terms: Groups | None = None


class OwnModel(UserFunction):
    """A list among its `args` is a grid."""

    truth: Annotated[list[float], BeforeValidator(as_list)] = Field(default_factory=list)

    @property
    def grid(self) -> dict[str, list[Any]]:
        return {key: values for key, values in self.args.items() if isinstance(values, list)}

    @field_validator("file")
    @classmethod
    def _in_python(cls, file: str) -> str:
        if file.lower().endswith(".r"):
            raise ValueError("must be a Python file. Only an estimator can be written in R.")
        return file

    @field_validator("args")
    @classmethod
    def _grids_are_sound(cls, args: dict[str, Any]) -> dict[str, Any]:
        for key, values in args.items():
            if values == []:
                raise KeyedError(key, "is a grid without a value. To pass an empty list, use [[]].")
            for index, value in enumerate(values if isinstance(values, list) else ()):
                if any(value == v or str(value) == str(v) for v in values[:index]):
                    raise KeyedError(key, f"lists {value} twice. To pass it whole, use [[...]].")
        return args


def ours_or_own(ours: type[Section]) -> Callable[[Any], Section]:
    def read(given: Any) -> Section:
        is_own = isinstance(given, dict) and given.keys() & {"file", "function"}
        return (OwnModel if is_own else ours).model_validate(given)

    return read
