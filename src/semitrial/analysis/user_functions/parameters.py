"""What a user's estimator asks for, by the names of its parameters."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from semitrial.errors import InputError, joined, suggestion
from semitrial.estimators.spec import OwnFunction

DATA = ("outcome", "treatment", "strata", "covariates")  # passed first, in this order
EXTRAS = ("names", "allocation", "rng")


class Parameters(NamedTuple):
    """A signature, in the terms that Python and R share."""

    leading: tuple[str, ...]  # those that take the data
    further: dict[str, bool]  # whether each has a default
    takes_data: bool = True
    takes_any_name: bool = False

    @classmethod
    def of_python(cls, function: Callable[..., Any]) -> "Parameters":
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):  # a compiled function may not say
            return cls((), {}, takes_any_name=True)
        kinds = {p.kind for p in parameters}
        leading = [p.name for p in parameters if p.kind < p.VAR_POSITIONAL][: len(DATA)]
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        return cls(
            tuple(leading),
            {p.name: p.default is not p.empty for p in named[len(leading) :]},
            len(leading) == len(DATA) or inspect.Parameter.VAR_POSITIONAL in kinds,
            inspect.Parameter.VAR_KEYWORD in kinds,
        )

    @classmethod
    def of_r(cls, has_default: dict[str, bool]) -> "Parameters":
        names, has_dots = [*has_default], "..." in has_default
        leading = names[: names.index("...") if has_dots else None][: len(DATA)]
        further = {name: has_default[name] for name in names[len(leading) :] if name != "..."}
        return cls(tuple(leading), further, has_dots or len(leading) == len(DATA), has_dots)

    def wanted(self, fields: Collection[str]) -> list[str]:
        """The observed fields and the extras that it asks for.

        A parameter such as `allocation=0.5` keeps its default, since functions that were written
        before there were extras must keep their results.
        """
        return [
            name
            for name, has_default in self.further.items()
            if name in fields or (name in EXTRAS and not has_default)
        ]

    def check(self, own: OwnFunction, fields: Collection[str]) -> None:
        title = f"{own.function}() in {own.file}" if "." in own.file else f"{own.function}()"
        if not self.takes_data:
            raise InputError(
                f"{title} must take four arguments first: {joined(DATA)}. It takes "
                f"{joined(self.leading)}."
            )
        for key in own.args:
            if key in self.leading:
                raise InputError(
                    f"`args` cannot set {key!r}: {title} receives the "
                    f"{DATA[self.leading.index(key)]} there."
                )
            if key not in self.further and not self.takes_any_name:
                raise InputError(
                    f"`args` has {key!r}, but {title} has no such parameter. "
                    f"{suggestion(key, self.further)}"
                )
        given = {*own.args, *self.wanted(fields)}
        for name, has_default in self.further.items():
            if not has_default and name not in given:
                raise InputError(
                    f"{title} needs a value for {name!r}. Give it a default, or a value in `args`. "
                    f"With this outcome, it can also ask for {joined([*fields, *EXTRAS], 'or')}."
                )
