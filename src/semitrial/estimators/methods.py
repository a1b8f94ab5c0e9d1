"""The built-in methods, with all that is special about each, and the names that choose them."""

from collections.abc import Callable
from dataclasses import dataclass

from semitrial.base.arrays import Bools, Ints
from semitrial.errors import InputError, joined, listing, suggestion
from semitrial.estimators.by_stratum import ustat
from semitrial.estimators.by_stratum.augmented import loo_ridge, ols, ols_gram, ols_too_few
from semitrial.estimators.by_stratum.combine import ByStratum, too_few, unadjusted
from semitrial.estimators.cox import TIES, cox
from semitrial.estimators.score import ScoreTest
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Conditional
from semitrial.estimators.whole_trial import logistic, rates
from semitrial.estimators.whole_trial.combine import WholeTrial
from semitrial.estimators.whole_trial.linear import (
    ancova,
    ancova_ridge,
    ancova_too_few,
    anhecova,
    anhecova_too_few,
    crude,
    crude_too_few,
    empty_cells,
    ridge_too_few,
)
from semitrial.estimators.whole_trial.variances import VARIANCES, Variance
from semitrial.words import say_if_any


@dataclass(frozen=True)
class Method:
    """Its words are in words/methods.toml, and its colour in report/figures/colours.py."""

    # None for the MMRM, which takes visits.
    fit: ByStratum | WholeTrial | Conditional | type[ScoreTest] | None
    variances: tuple[str, ...] = ()  # the default first; none if it has its own
    outcome: str | None = None  # the one kind of outcome that it is for
    contrasts: tuple[str, ...] = ()  # the only ones that it gives, if it does not give all
    complexity: int = 6  # of two methods that do equally well, the verdict takes the simpler
    adjusts: bool = True  # for covariates
    uses_strata: bool = True
    needs_population: bool = False
    is_centred: bool = True  # a constant added to an arm's outcomes only adds itself to its mean
    # These three turn on the warnings of the same subjects.
    needs_large_strata: bool = False
    minds_lone_patients: bool = False  # who are the only one of their arm in a stratum
    minds_leverage: bool = False
    # From (B, S, K) arm sizes, whether each trial may be too small for p independent terms.
    too_few: Callable[[Ints, int], Bools] = too_few

    @property
    def needs_visits(self) -> bool:
        return self.fit is None

    @property
    def takes(self) -> tuple[str, ...]:
        """The observed arrays that it needs, such as `count`, in place of pseudo-outcomes."""
        return getattr(self.fit, "takes", ())

    @property
    def is_conditional(self) -> bool:
        """Whether its estimand depends on the strata and terms. The others' is marginal."""
        return isinstance(self.fit, Conditional)

    @property
    def adjusts_by_stratum(self) -> bool:
        return self.adjusts and isinstance(self.fit, ByStratum)

    @property
    def assumes_one_ratio(self) -> bool:
        """Whether it needs the same allocation ratio in all strata."""
        return isinstance(self.fit, WholeTrial) or self.needs_visits


METHODS = {
    "unadjusted": Method(
        ByStratum(unadjusted), complexity=1, adjusts=False, needs_large_strata=True
    ),
    "ols": Method(ByStratum(ols), too_few=ols_too_few, needs_large_strata=True),
    "ols_gram": Method(ByStratum(ols_gram), needs_large_strata=True, is_centred=False),
    "ustat": Method(ByStratum(ustat.ustat), minds_leverage=True, needs_large_strata=True),
    "ustat_raw": Method(
        ByStratum(ustat.ustat_raw), minds_leverage=True, needs_large_strata=True, is_centred=False
    ),
    "ustat_leverage": Method(ByStratum(ustat.ustat_leverage), minds_leverage=True),
    "ustat_shrunk": Method(ByStratum(ustat.ustat_shrunk), minds_leverage=True),
    "loo_ridge": Method(ByStratum(loo_ridge), needs_large_strata=True),
    "ustat_oracle": Method(ByStratum(ustat.ustat_oracle), needs_population=True),
    "ustat_oracle_raw": Method(
        ByStratum(ustat.ustat_oracle_raw), needs_population=True, is_centred=False
    ),
    "crude": Method(
        WholeTrial(crude),
        ("hc2", "hc3", "model"),
        complexity=0,
        adjusts=False,
        uses_strata=False,
        too_few=crude_too_few,
    ),
    "ancova": Method(WholeTrial(ancova), tuple(VARIANCES), complexity=2, too_few=ancova_too_few),
    "anhecova": Method(
        WholeTrial(anhecova),
        ("hc2", "hc3", "robincar"),
        complexity=4,
        minds_lone_patients=True,
        too_few=anhecova_too_few,
    ),
    "logistic": Method(
        WholeTrial(logistic.logistic),
        ("hc2", "hc3", "robincar"),
        complexity=3,
        outcome="binary",
        too_few=ancova_too_few,
    ),
    "poisson": Method(
        WholeTrial(rates.poisson, takes=("count", "exposure")),
        ("hc2", "hc3"),
        complexity=3,
        outcome="count",
        too_few=ancova_too_few,
    ),
    "negbin": Method(
        WholeTrial(rates.negbin, takes=("count", "exposure")),
        ("hc2", "hc3", "model"),
        complexity=1,
        outcome="count",
        too_few=ancova_too_few,
    ),
    "ancova_ridge": Method(
        WholeTrial(ancova_ridge),
        ("hc2", "hc3"),
        complexity=5,
        too_few=ridge_too_few,
    ),
}
# Each has its reason in words/methods.toml.
NOT_FOR_STUDIES = {
    "score": Method(ScoreTest, outcome="binary", contrasts=("difference", "ratio"), adjusts=False),
    "cox": Method(Conditional(cox, ("time", "event")), TIES, "time-to-event", ("hazard_ratio",)),
}
MARGINAL = "ancova"  # is shown beside conditional methods, if only they are asked for
FOR_VISITS = {
    "mmrm": Method(
        None, ("kenward_roger", "model"), "continuous", complexity=1, too_few=ancova_too_few
    ),
}
FOR_STUDIES = METHODS | FOR_VISITS
_KNOWN = FOR_STUDIES | NOT_FOR_STUDIES
FOR_ONE_TRIAL = [name for name, method in METHODS.items() if not method.needs_population]


@dataclass(frozen=True)
class Choice:
    name: str
    variance: str | None

    @classmethod
    def of(cls, text: str) -> "Choice":
        """From METHOD[:VARIANCE]."""
        name, colon, variance = text.partition(":")
        if name not in _KNOWN:
            raise InputError(f"There is no method {name!r}. {suggestion(name, _KNOWN)}")
        offered = _KNOWN[name].variances
        if colon and not offered:
            raise InputError(f"{name} has a variance of its own, and takes no other.")
        if colon and variance not in offered:
            option = say_if_any(f"methods.{name}.option") or "variance"
            raise InputError(f"{name} has no {option} {variance!r}. It takes {listing(offered)}.")
        return cls(name, variance or next(iter(offered), None))

    @property
    def method(self) -> Method:
        return _KNOWN[self.name]

    def say(self, part: str, **values: object) -> str:
        """From words/methods.toml, or "" if the method has no such entry."""
        return say_if_any(f"methods.{self.name}.{part}", **values)

    def say_variance(self, part: str) -> str:
        """In the method's own words for its variance, or else in those that all share."""
        name = f"variances.{self.variance}.{part}"
        return self.say(name) or say_if_any(f"methods.{name}")

    @property
    def description(self) -> str:
        parts = self.say("caution") or self.say("description"), self.say_variance("description")
        return "; ".join(filter(None, parts))

    @property
    def traits(self) -> Variance | None:
        """Of its variance, if that is one which the whole-trial regressions share."""
        return VARIANCES.get(self.variance or "")

    @property
    def has_df(self) -> bool:
        """Whether its intervals are t."""
        return self.method.needs_visits or bool(self.traits and self.traits.has_df)

    def too_few(self, sizes: Ints, p: int) -> Bools:
        lacking = self.method.too_few(sizes, p)
        if self.traits and self.traits.needs_every_cell:
            lacking = lacking | empty_cells(sizes).any(axis=1)
        return lacking

    def check_for_study(self) -> None:
        if self.name in NOT_FOR_STUDIES:
            raise InputError(
                f"{self.name} is for the analysis of one trial. {self.say('not_for_studies')}"
            )

    def check_outcome(self, kind: str) -> None:
        if self.method.outcome not in (None, kind):
            raise InputError(
                f"{self.name} is for a {self.method.outcome} outcome, and this one is {kind}. "
                + (self.say("if_other_outcome") or "Use ancova.")
            )

    def check_dropout(self, has_visits: bool, on_complete_cases: bool) -> None:
        if self.method.needs_visits and not has_visits:
            raise InputError(
                f"{self.name} needs the outcome at earlier visits. Give `id`, `visit` and `at` for "
                "a long file, or `earlier` for a wide one."
            )
        if has_visits and self.method.outcome == "binary" and not on_complete_cases:
            raise InputError(
                f"{self.name} takes outcomes of 0 and 1, and predicted outcomes are not. Use "
                "ancova, or set `missing_outcomes` to complete_cases."
            )

    def check_contrast(self, contrast: str) -> None:
        if (offered := self.method.contrasts) and contrast not in offered:
            raise InputError(
                f"{self.name} gives no {contrast}. Set `contrast` to {joined(offered, 'or')}."
            )


def is_oracle(estimator: EstimatorSpec) -> bool:
    return isinstance(estimator.method, str) and Choice.of(estimator.method).method.needs_population


def roles(estimator: EstimatorSpec) -> tuple[bool, bool]:
    """Whether it uses the strata, and the terms. A study's own function is taken to use both."""
    if not isinstance(estimator.method, str):
        return True, True
    method = Choice.of(estimator.method).method
    return method.uses_strata, method.adjusts
