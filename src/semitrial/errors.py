"""The errors that a user can act on. Commands print them without a traceback."""

from collections.abc import Iterable


class InputError(ValueError):
    """A file, study or argument cannot be used. The message names the cause."""


class EstimationError(InputError):
    """An estimator is undefined on this trial. The message names the stratum and a remedy."""

    def __init__(self, message: str, alternative: str | None = None):
        super().__init__(message)
        self.alternative = alternative  # a method that does have a result


class StoreError(InputError):
    """A results folder is damaged, incomplete or in use."""


class RunError(RuntimeError):
    """A job of a study failed. The message gives its cause, and finished work is kept."""


class KeyedError(InputError):
    """A fault in one key of a study, found by a check that looks at several."""

    def __init__(self, key: str | tuple[str | int, ...], problem: str):
        super().__init__(problem)
        self.place = [key] if isinstance(key, str) else list(key)


def listing(values: Iterable[object], most: int = 12) -> str:
    """Quote values for a message, cutting a long list short."""
    quoted = [repr(str(value)) for value in values]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def joined(words: Iterable[str], last: str = "and") -> str:
    *first, final = [*words] or ["none"]
    return f"{', '.join(first)} {last} {final}" if first else final


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the near match, or else the choices."""
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), by_folded, n=1)
    if near:
        return f"Did you mean {by_folded[near[0]]!r}?"
    return f"The choices are {listing(by_folded.values())}." if by_folded else "There are none."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
