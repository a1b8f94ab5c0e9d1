"""Python functions among the methods of `analyze`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from pydantic import ValidationError

from semitrial.analysis.user_functions import live_function
from semitrial.errors import InputError, joined
from semitrial.spec.estimators import OwnEstimator
from semitrial.spec.fields import explain
from semitrial.study.one_trial import FunctionMethod

_KEYS = ("function", "name", "args", "contrast")
_ORIGIN = "the caller's session"  # where a study's function has its file


def named_methods(given: Any) -> tuple[list[Any], list[FunctionMethod]]:
    """The methods with each function's name in its place, and the functions."""
    is_one = isinstance(given, Mapping) or not pd.api.types.is_list_like(given)
    names, functions = [], []
    for method in [given] if is_one else given:
        if callable(method) or isinstance(method, Mapping):
            functions.append(_function(method))
            method = functions[-1].name
        names.append(method)
    for each in functions:
        if names.count(each.name) > 1:
            raise InputError(
                f"Two methods are called {each.name!r}. Give the function as "
                "{'function': f, 'name': NAME}."
            )
    return names, functions


def _function(given: Any) -> FunctionMethod:
    keys = dict(given) if isinstance(given, Mapping) else {"function": given}
    args = keys.pop("args", {})
    if not (keys.keys() <= {*_KEYS} and callable(keys.get("function")) and isinstance(args, dict)):
        raise InputError(
            f"A method that is a dict has a Python `function`, and may have "
            f"{joined(f'`{key}`' for key in _KEYS[1:])}, where `args` is a dict."
        )
    function = replace(live_function(keys["function"]), file=_ORIGIN, args=args)
    try:
        entry = OwnEstimator.model_validate(keys | {"file": _ORIGIN, "function": function.function})
    except ValidationError as error:
        place, problem = explain(error)
        raise InputError(f"The `{place[0]}` of the method {function.function}: {problem}") from None
    return FunctionMethod(entry.name, function, entry.contrast)
