"""A user's Python function, from its stored source or as it stands in their session."""

import inspect
import random
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cache, wraps
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from semitrial.analysis.user_functions.dependencies import Workspace
from semitrial.analysis.user_functions.parameters import Parameters
from semitrial.analysis.user_functions.problems import describe
from semitrial.base.arrays import Array
from semitrial.errors import InputError, suggestion
from semitrial.estimators.spec import Dependency, OwnFunction


@dataclass(frozen=True)
class LiveFunction(OwnFunction):
    """A function of this process, for one analysis. It cannot be stored or sent to a job."""

    call: Callable[..., Any] = field(kw_only=True, hash=False)


def live_function(function: Callable[..., Any], /, **args: Any) -> LiveFunction:
    named = getattr(function, "func", function)  # a `partial` has no name of its own
    name = getattr(named, "__name__", type(named).__name__).strip("<>")
    try:
        source = inspect.getsource(named)
    except (OSError, TypeError):
        source = ""
    return LiveFunction(f"<{name}>", name, source, args, call=function)


class Loaded(NamedTuple):
    function: Callable[..., Any]
    filters: tuple[Any, ...] = ()  # the filters of warnings that its file sets


def load_own(own: OwnFunction) -> Callable[..., Any]:
    """The function, without its `args`. While it runs, it finds the files that it depends on."""
    return _load(own).function


def seed_globals(seed: int) -> None:
    """Bootstraps, SciPy and scikit-learn draw from the global generators unless told otherwise."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


class PythonEstimator:
    """A Python function as an estimator. `REstimator` has the same interface."""

    def __init__(self, own: OwnFunction):
        self._function, self._filters = _load(own)
        self.parameters = Parameters.of_python(self._function)

    def matrix(self, covariates: Array, names: list[str]) -> Any:
        return covariates

    def generator(self, seed: int) -> Any:
        return np.random.default_rng(seed)

    def call(self, data: Sequence[Any], named: dict[str, Any], seed: int, warned: list[str]) -> Any:
        seed_globals(seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            # Its file may turn warnings into errors, which changes results. It cannot hide them.
            for action, text, category, module, line in reversed(self._filters):
                texts = [getattr(pattern, "pattern", "") for pattern in (text, module)]
                is_error = action == "error"
                warnings.filterwarnings(
                    "error" if is_error else "always", texts[0], category, texts[1], line
                )
            try:
                return self._function(*data, **named)
            finally:
                warned += [describe(w.message) for w in caught if isinstance(w.message, Warning)]


def _load(own: OwnFunction) -> Loaded:
    if isinstance(own, LiveFunction):
        return Loaded(own.call)
    if own.is_r:
        raise InputError(f"{own.file} is in R, which only an estimator can be. Write it in Python.")
    return _run_source(own.file, own.source, own.function, own.depends)


@cache
def _run_source(file: str, source: str, name: str, depends: tuple[Dependency, ...]) -> Loaded:
    """Run the source as a module. The stored text is run, not the file, which may have changed."""
    module = ModuleType(f"semitrial_user_{abs(hash((source, name, depends)))}")
    sys.modules[module.__name__] = module  # dataclasses and pickle look their module up here
    if workspace := Workspace(depends) if depends else None:
        module.__file__ = str(workspace.folder / file)
    try:
        with workspace.entered() if workspace else nullcontext(), warnings.catch_warnings():
            warnings.resetwarnings()
            warnings.simplefilter("ignore", DeprecationWarning)  # as Python does for imports
            exec(compile(source, file, "exec"), vars(module))
            filters = tuple(warnings.filters)
    except (Exception, SystemExit) as error:
        problem = f"{file} could not be loaded: {describe(error).rstrip('.')}."
        if isinstance(error, ModuleNotFoundError):
            raise InputError(
                f"{problem} It can import installed packages, and the files that `depends` lists."
            ) from error
        if isinstance(error, FileNotFoundError) or getattr(error, "name", "") == "__file__":
            raise InputError(f"{problem} List the files that it reads in `depends`.") from error
        raise InputError(problem) from error
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise InputError(f"{file} has no function {name!r}. {suggestion(name, functions)}")
    return Loaded(_within(workspace, functions[name]) if workspace else functions[name], filters)


def _within(workspace: Workspace, function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function, updated=())
    def call(*data: Any, **keywords: Any) -> Any:
        with workspace.entered():
            return function(*data, **keywords)

    return call
