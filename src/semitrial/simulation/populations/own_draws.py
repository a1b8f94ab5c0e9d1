"""Call the function that draws a user's own population, and check what it returns."""

import inspect
import traceback
from collections.abc import Mapping, Sequence
from copy import deepcopy
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from semitrial.analysis.user_functions.python import load_own, seed_globals
from semitrial.base import limits
from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.labels import label_key
from semitrial.errors import InputError, listing, suggestion
from semitrial.estimators.spec import OwnFunction

_KEYS = ("outcomes", "covariates", "strata")
_FIRST_ARGUMENTS = {False: ("rng", "n"), True: ("rng", "covariates")}  # by whether on a real trial


class Drawn(NamedTuple):
    """One trial's patients, before they are randomized."""

    outcomes: Floats  # (n, arms): the potential outcomes, the control's first
    covariates: Floats  # (n, p)
    names: list[str]  # of the covariates
    strata: list[tuple[Any, ...]]  # those that occur, as the values of each variable
    stratum: Ints  # (n,): each patient's place in `strata`

    def equals(self, other: "Drawn") -> bool:
        arrays = ("outcomes", "covariates", "stratum")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays)


class PopulationFunction:
    """A user's function. Each refusal names it, with the arguments of its place in the grid."""

    def __init__(self, function: OwnFunction, is_on_trial: bool):
        given = ", ".join(f"{key}={value!r:.40}" for key, value in function.args.items())
        self.title = f"{function.function}({given}) in {function.file}"
        self._function, self._callable = function, load_own(function)
        self._check_signature(_FIRST_ARGUMENTS[is_on_trial])

    def trial(self, generator: np.random.Generator, n: int) -> Drawn:
        result = self._call(
            generator, n, {TypeError: " It is given `rng`, and the number of patients."}
        )
        if not isinstance(result, Mapping) or "outcomes" not in result:
            raise self.fault(
                "must return a dict of outcomes, and optionally covariates and strata."
            )
        for key in result.keys() - _KEYS:
            raise self.fault(f"returned the unknown key {key!r}. {suggestion(str(key), _KEYS)}")
        if {"control", "placebo", "0"} & set(_names_of(result["outcomes"])[1:]):
            raise self.fault("must return the control's outcomes in the first column.")
        return Drawn(
            self._outcomes(result["outcomes"], n),
            *self._covariates(result.get("covariates"), n),
            *self._strata(result.get("strata"), n),
        )

    def outcomes(
        self, generator: np.random.Generator, covariates: Any, arms: Sequence[str]
    ) -> Floats:
        """For a data frame of real patients. Columns that are named after the arms go by name."""
        n, columns = len(covariates), [*covariates.columns]
        hint = f" It is given only the trial's strata and covariates: {listing(columns)}."
        given = self._call(generator, covariates, {KeyError: hint, AttributeError: hint})
        names, keys = _names_of(given), [*map(label_key, arms)]
        if sorted(names) == sorted(keys):
            return self._outcomes(given, n)[:, [*map(names.index, keys)]]
        if any(name in keys and keys.index(name) != place for place, name in enumerate(names)):
            raise self.fault(f"must name its columns {listing(arms)}, or give them in that order.")
        return self._outcomes(given, n)

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.title} {problem}")

    def _check_signature(self, first: tuple[str, str]) -> None:
        try:
            signature = inspect.signature(self._callable)
        except ValueError:  # Compiled code may have none.
            return
        try:
            signature.bind(*first, **self._function.args)
        except TypeError as error:
            raise self.fault(
                f"cannot be called: {error}. It must take {first[0]} and {first[1]}, and then the "
                "keys of `args`."
            ) from None

    def _call(self, generator: np.random.Generator, subject: Any, hints: Mapping[type, str]) -> Any:
        seed_globals(int(generator.integers(2**32)))
        try:
            # A copy, so that a function which changes a list of its own cannot change later trials.
            return self._callable(generator, subject, **deepcopy(self._function.args))
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f.lineno for f in frames if Path(f.filename).name == self._function.file]
            place = f" on line {lines[-1]}" if lines else ""
            cause, hint = " ".join(str(error).split())[:200].rstrip("."), hints.get(type(error), "")
            raise self.fault(f"raised {type(error).__name__}{place}: {cause}.{hint}") from None

    def _outcomes(self, given: Any, n: int) -> Floats:
        outcomes = self._numbers(given, "outcomes")
        if outcomes.ndim != 2 or len(outcomes) != n or not 2 <= outcomes.shape[1] <= limits.ARMS:
            raise self.fault(
                f"returned outcomes of shape {outcomes.shape}. They need {n} rows, and a column "
                f"for each of 2 to {limits.ARMS} arms with the control's first, as from "
                "np.column_stack([y0, y1])."
            )
        return outcomes

    def _covariates(self, given: Any, n: int) -> tuple[Floats, list[str]]:
        if given is None:
            return np.empty((n, 0)), []
        values = self._by_patient(self._numbers(given, "covariates"), "covariates", n)
        numbered = (f"x{index + 1}" for index in range(values.shape[1]))
        names = [*map(str, getattr(given, "columns", numbered))]
        if hasattr(given, "columns") and len({*map(label_key, names)}) < len(names):
            raise self.fault("returned two covariates of one name.")
        return values, names

    def _strata(self, given: Any, n: int) -> tuple[list[tuple[Any, ...]], Ints]:
        table = self._by_patient(np.asarray(["all"] * n if given is None else given), "strata", n)
        code, variables = np.zeros(n, dtype=np.intp), []
        for values in table.T:
            if values.dtype == object:
                is_known = all(isinstance(v, str | Real) and v == v for v in values.tolist())
                values = np.array(values.tolist() if is_known else [np.nan])
            if (values != values).any():
                raise self.fault("returned a missing stratum.")
            levels, level = np.unique(values, return_inverse=True)
            _, first, code = np.unique(code * len(levels) + level, True, True)
            variables.append(values)
        if not variables:
            return self._strata(None, n)
        return [*zip(*(values[first].tolist() for values in variables), strict=True)], code

    def _numbers(self, given: Any, what: str) -> Floats:
        try:
            if np.iscomplexobj(given) or np.ma.is_masked(given):
                raise TypeError
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            hint = " Turn categories into indicators." if what == "covariates" else ""
            raise self.fault(f"returned {what} that are not a table of numbers.{hint}") from None
        if not np.isfinite(values).all():
            raise self.fault(f"returned {what} that are missing or infinite.")
        return values

    def _by_patient(self, values: Array, what: str, n: int) -> Array:
        if values.ndim not in (1, 2) or len(values) != n:
            raise self.fault(f"returned {what} of shape {values.shape}. They need {n} rows.")
        return values[:, None] if values.ndim == 1 else values


def _names_of(outcomes: Any) -> list[str]:
    """Those that the user gave to a data frame's columns."""
    columns = getattr(outcomes, "columns", ())
    return [*map(label_key, columns)] if all(isinstance(name, str) for name in columns) else []
