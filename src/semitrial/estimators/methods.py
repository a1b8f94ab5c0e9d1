"""The built-in methods, with all that is special about each, and the names that choose them."""

from collections.abc import Callable
from dataclasses import dataclass

from semitrial.base.arrays import Bools, Ints
from semitrial.errors import InputError, listing, suggestion
from semitrial.estimators.by_stratum import ols, ridge, unadjusted, ustat
from semitrial.estimators.by_stratum.combine import ByStratum
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.whole_trial import ancova, ancova_ridge, anhecova, logistic
from semitrial.estimators.whole_trial.combine import WholeTrial
from semitrial.estimators.whole_trial.variances import VARIANCES


@dataclass(frozen=True)
class Method:
    fit: ByStratum | WholeTrial
    description: str
    colour: str  # from the colour-blind-safe sets of Okabe and Ito, and of Paul Tol
    marker: str
    marker_size: int = 4
    statement: str = ""  # for a study report; it follows "Each arm's mean was estimated"
    variances: tuple[str, ...] = ()  # the default first; none if it has its own
    caution: str = ""  # stands beside its name wherever it is shown
    legend: str = ""  # the caution's short form, for figures
    if_not_positive: str = ""  # a remedy of its own for a variance that is not positive
    outcome: str | None = None  # the one kind of outcome that it is for
    complexity: int = 6  # of two that do equally well, the verdict takes the lower
    adjusts: bool = True  # for covariates
    uses_strata: bool = True
    needs_population: bool = False
    is_centred: bool = True  # so that a constant added to an arm only adds itself to its mean
    needs_large_strata: bool = False  # for its variance
    minds_lone_patients: bool = False  # who are the only one of their arm in a stratum
    minds_leverage: bool = False
    if_crowded: str = ""  # what it does where a stratum has few patients for each term
    assumes_one_ratio: bool = False  # of allocation, in all strata
    # Whether (B, S, K) arm sizes can be too few for p independent terms.
    too_few: Callable[[Ints, int], Bools] = unadjusted.too_few

    @property
    def adjusts_by_stratum(self) -> bool:
        return self.adjusts and isinstance(self.fit, ByStratum)


_NARROW = "can be biased, with too narrow an interval"
_WIDE = "tends to have too wide an interval"
_USTAT = (
    "by the U-statistic of Gu, Liu and Ma (2025), which adjusts for the terms within each stratum, "
    "and stays unbiased when they are many"
)
_AVERAGE = "the mean, over all patients, of the predictions for that arm from"

METHODS = {
    "unadjusted": Method(
        ByStratum(unadjusted.unadjusted),
        "stratified means",
        "#000000",
        "o",
        complexity=1,
        adjusts=False,
        statement="by taking its patients' mean in each stratum, and weighing the strata by "
        "their sizes",
        needs_large_strata=True,
    ),
    "ols": Method(
        ByStratum(ols.ols),
        "least squares in each arm of each stratum",
        "#D55E00",
        "s",
        caution="Gu, Liu and Ma's regression in each arm of each stratum, not ANCOVA; its "
        "intervals can cover far less often than they claim",
        legend="by arm and stratum",
        too_few=ols.too_few,
        statement="by least squares on the terms in each arm of each stratum, and weighing the "
        "strata by their sizes",
        needs_large_strata=True,
        if_crowded=_NARROW,
    ),
    "ols_gram": Method(
        ByStratum(ols.ols_gram),
        "least squares in each stratum, with the Gram matrix pooled over the arms",
        "#E69F00",
        "D",
        caution="Gu, Liu and Ma's equation (2) as printed; it depends on the outcome's origin, "
        "shrinks the effect, and can cover far less often than it claims",
        is_centred=False,
        statement="by least squares on the terms in each stratum, with the Gram matrix pooled "
        "over the arms, and weighing the strata by their sizes",
        needs_large_strata=True,
        if_crowded=_NARROW,
    ),
    "ustat": Method(
        ByStratum(ustat.ustat),
        "U-statistic of Gu, Liu and Ma (2025), on centred data",
        "#0072B2",
        "^",
        marker_size=7,  # `ustat_leverage` has the same estimates, and would hide it
        statement=_USTAT,
        needs_large_strata=True,
        minds_leverage=True,
        if_crowded=_WIDE,
    ),
    "ustat_raw": Method(
        ByStratum(ustat.ustat_raw),
        "U-statistic as printed, with nothing centred",
        "#56B4E9",
        "v",
        is_centred=False,
        if_not_positive="It assumes covariates with mean zero in each stratum: use ustat.",
        statement=f"{_USTAT}, with nothing centred",
        needs_large_strata=True,
        minds_leverage=True,
        if_crowded=_WIDE,
    ),
    "ustat_leverage": Method(
        ByStratum(ustat.ustat_leverage),
        "U-statistic with a leverage variance, which rests on a leading-order argument and on "
        "simulation, not on a theorem",
        "#009E73",
        "P",
        statement=f"{_USTAT}. Its variance has a correction for leverage, which rests on "
        "simulation and not on a theorem",
        minds_leverage=True,
    ),
    "ustat_shrunk": Method(
        ByStratum(ustat.ustat_shrunk),
        "U-statistic with a shrunk covariance of the terms, for p near or above n; its variance "
        "has no proof",
        "#88CCEE",
        "1",
        marker_size=7,
        statement=f"{_USTAT}, with the covariance of the terms shrunk. Its variance rests on "
        "simulation and not on a theorem",
        minds_leverage=True,
    ),
    "loo_ridge": Method(
        ByStratum(ridge.loo_ridge),
        "augmented by leave-one-out ridge predictions in each arm of each stratum",
        "#CC79A7",
        "X",
        statement="by augmented estimation, with leave-one-out ridge predictions from the terms "
        "in each arm of each stratum",
        needs_large_strata=True,
    ),
    "ustat_oracle": Method(
        ByStratum(ustat.ustat_oracle),
        "U-statistic with known moments",
        "#332288",
        "<",
        needs_population=True,
    ),
    "ustat_oracle_raw": Method(
        ByStratum(ustat.ustat_oracle_raw),
        "U-statistic with known moments, and outcomes not centred",
        "#999933",
        ">",
        is_centred=False,
        needs_population=True,
    ),
    "crude": Method(
        WholeTrial(ancova.crude),
        "the arms' own means, with no regard to strata or covariates",
        "#999999",
        "8",
        complexity=0,
        variances=("hc2", "hc3", "model"),
        adjusts=False,
        assumes_one_ratio=True,
        too_few=ancova.crude_too_few,
        statement="from its own patients alone, with no adjustment",
        uses_strata=False,
    ),
    "ancova": Method(
        WholeTrial(ancova.ancova),
        "ANCOVA: one linear regression on arm, strata and terms",
        "#AA3377",
        "d",
        complexity=2,
        variances=tuple(VARIANCES),
        assumes_one_ratio=True,
        too_few=ancova.too_few,
        statement=f"by analysis of covariance: {_AVERAGE} a linear regression on arm, strata and "
        "terms",
    ),
    "anhecova": Method(
        WholeTrial(anhecova.anhecova),
        "ANHECOVA: a linear regression on strata and terms in each arm",
        "#663333",
        "H",
        complexity=4,
        variances=("hc2", "hc3", "robincar"),
        assumes_one_ratio=True,
        minds_lone_patients=True,
        too_few=anhecova.too_few,
        statement=f"by analysis of heterogeneous covariance: {_AVERAGE} a linear regression on "
        "strata and terms, each with its interaction with arm",
    ),
    "logistic": Method(
        WholeTrial(logistic.logistic),
        "one logistic regression on arm, strata and terms, standardised to marginal risks",
        "#EE6677",
        "x",
        complexity=3,
        variances=("hc2", "hc3", "robincar"),
        outcome="binary",
        assumes_one_ratio=True,
        too_few=ancova.too_few,
        statement=f"by standardisation (g-computation): {_AVERAGE} a logistic regression on arm, "
        "strata and terms",
    ),
    "ancova_ridge": Method(
        WholeTrial(ancova_ridge.ancova_ridge),
        "ANCOVA with the terms' slopes shrunk by leave-one-out ridge; its variance has no proof",
        "#225555",
        "+",
        complexity=5,
        marker_size=6,
        variances=("hc2", "hc3"),
        assumes_one_ratio=True,
        too_few=ancova_ridge.too_few,
        statement=f"by penalised analysis of covariance: {_AVERAGE} a linear regression on arm, "
        "strata and terms, with a ridge penalty on the terms, chosen by leave-one-out "
        "error. Its variance rests on simulation and not on a theorem",
    ),
}
FOR_ONE_TRIAL = [name for name, method in METHODS.items() if not method.needs_population]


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
