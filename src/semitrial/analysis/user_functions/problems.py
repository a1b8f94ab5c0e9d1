"""The errors and warnings of a user's function, as short texts that a study can count."""

import warnings
from collections.abc import Iterable

_LONGEST_MESSAGE = 200


class UserFunctionWarning(UserWarning):
    """Raised once for each distinct warning in each call of a user's function."""


class RError(Exception):
    """R's function raised an error, or R itself stopped."""


class RWarning(UserWarning):
    """R's function raised a warning."""


def describe(problem: BaseException) -> str:
    return " ".join(f"{type(problem).__name__}: {problem}".split())[:_LONGEST_MESSAGE]


def warn_of(texts: Iterable[str]) -> None:
    """No filter applies, so that a count does not depend on how Python was started."""
    with warnings.catch_warnings(action="always"):
        for text in texts:
            warnings.warn(UserFunctionWarning(text), stacklevel=2)
