"""The built-in methods. All that is special about one is declared here."""

from semitrial.estimators.by_stratum import ols, ridge, unadjusted, ustat
from semitrial.estimators.by_stratum.combine import ByStratum
from semitrial.estimators.method import Method
from semitrial.estimators.whole_trial import ancova, ancova_ridge, anhecova, logistic
from semitrial.estimators.whole_trial.groups import WholeTrial
from semitrial.estimators.whole_trial.variances import VARIANCES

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
