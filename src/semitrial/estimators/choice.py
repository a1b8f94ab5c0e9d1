"""A method and its variance, as a user names them."""

from dataclasses import dataclass

from semitrial.base.arrays import Bools, Ints
from semitrial.errors import InputError, listing, suggestion
from semitrial.estimators.catalogue import METHODS
from semitrial.estimators.method import Method
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.whole_trial import anhecova
from semitrial.estimators.whole_trial.variances import VARIANCES


@dataclass(frozen=True)
class Choice:
    name: str
    variance: str | None

    @classmethod
    def of(cls, text: str) -> "Choice":
        """From METHOD[:VARIANCE]."""
        name, colon, variance = text.partition(":")
        if name not in METHODS:
            raise InputError(f"There is no method {name!r}. {suggestion(name, METHODS)}")
        offered = METHODS[name].variances
        if colon and not offered:
            raise InputError(f"{name} has a variance of its own, and takes no other.")
        if colon and variance not in offered:
            raise InputError(f"{name} has no variance {variance!r}. It takes {listing(offered)}.")
        return cls(name, variance or next(iter(offered), None))

    @property
    def method(self) -> Method:
        return METHODS[self.name]

    @property
    def description(self) -> str:
        variance = f"; {VARIANCES[self.variance].description}" if self.variance else ""
        return (self.method.caution or self.method.description) + variance

    @property
    def has_df(self) -> bool:
        """Whether its intervals are t."""
        return self.variance is not None and VARIANCES[self.variance].has_df

    def too_few(self, sizes: Ints, p: int) -> Bools:
        lacking = self.method.too_few(sizes, p)
        if self.variance and VARIANCES[self.variance].needs_every_cell:
            lacking = lacking | anhecova.empty_cells(sizes).any(axis=1)
        return lacking

    def check_outcome(self, kind: str) -> None:
        if self.method.outcome not in (None, kind):
            raise InputError(
                f"{self.name} is for a {self.method.outcome} outcome, and this one is {kind}. "
                "Use ancova."
            )


def is_oracle(estimator: EstimatorSpec) -> bool:
    return isinstance(estimator.method, str) and Choice.of(estimator.method).method.needs_population
