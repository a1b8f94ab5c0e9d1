"""The entries of a study's `estimators`."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, field_validator, model_validator

from semitrial.errors import KeyedError
from semitrial.estimators.methods import FOR_STUDIES, METHODS, Choice
from semitrial.spec.dropout import MissingOutcomes
from semitrial.spec.fields import Name, OneOf, Section, Several
from semitrial.spec.functions import UserFunction
from semitrial.spec.options import ContrastName, Groups

# A study's own function may take the name of any method but these, and then replaces it. Adding
# a method therefore cannot break a study.
_RESERVED = re.compile(r"unadjusted|ols(_gram)?|loo_ridge|ustat(_leverage|(_oracle)?(_raw)?)")


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][\w.-]{0,39}", name, re.ASCII):
        raise ValueError(f"{name!r} must be a letter, then up to 39 letters, digits or _ . -")
    return name


def known_method(text: str) -> str:
    name = text.partition(":")[0]
    Choice(name, None).check_for_study()
    OneOf(FOR_STUDIES).check(name)
    Choice.of(text)
    return text


class _Adjusted(Section):
    label: Name | None = None  # in tables and figures, in place of its name
    covariates: Several[Name] | None = None
    terms: Groups | None = None
    missing_outcomes: MissingOutcomes | None = None


class BuiltIn(_Adjusted):
    method: Annotated[str, AfterValidator(known_method)]
    variance: Name | None = None
    name: Annotated[str, AfterValidator(_check_name)] | None = None

    @property
    def choice(self) -> str:
        """METHOD[:VARIANCE]."""
        return f"{self.method}:{self.variance}" if self.variance else self.method

    @property
    def key(self) -> str:
        """Its name in the study and in the files for other programs."""
        return self.name or self.choice

    @model_validator(mode="after")
    def _consistent(self) -> "BuiltIn":
        if self.variance and ":" in self.method:
            raise KeyedError("variance", f"is given already, in {self.method!r}.")
        choice = Choice.of(self.choice)
        if self.name in METHODS and self.name != choice.name:
            raise KeyedError("name", f"{self.name!r} is another method. Choose another name.")
        if choice.method.needs_visits and self.missing_outcomes:
            raise KeyedError(
                "missing_outcomes", f"is not for {choice.name}, which uses every visit."
            )
        if not choice.method.adjusts and (self.covariates or self.terms):
            raise ValueError(f"{choice.name} adjusts for no covariate. Use ancova or ustat.")
        return self


class OwnEstimator(_Adjusted, UserFunction):
    name: Annotated[str, AfterValidator(_check_name)]
    contrast: ContrastName = "difference"

    @property
    def key(self) -> str:
        return self.name

    @model_validator(mode="before")
    @classmethod
    def _named_after_function(cls, given: Any) -> Any:
        is_named = not isinstance(given, dict) or given.get("name") or not given.get("function")
        return given if is_named else given | {"name": given["function"]}

    @field_validator("name")
    @classmethod
    def _not_reserved(cls, name: str) -> str:
        if _RESERVED.fullmatch(name):
            raise ValueError(f"{name!r} is a built-in estimator. Give yours another `name`.")
        return name


def estimator_entry(given: Any) -> BuiltIn | OwnEstimator:
    if isinstance(given, str):
        if own := re.fullmatch(r"(.+\.(?:py|[Rr]))(?::(.+))?", given):
            entry = f"{{file: {own[1]}, function: {own[2] or 'NAME'}}}"
            raise ValueError(f"a function of your own is written as {entry}.")
        return BuiltIn(method=known_method(given))
    is_own = (
        isinstance(given, dict) and "method" not in given and given.keys() & {"file", "function"}
    )
    return (OwnEstimator if is_own else BuiltIn).model_validate(given)
