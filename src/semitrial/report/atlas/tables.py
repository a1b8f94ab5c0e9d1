"""The summary's tables."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

from semitrial.errors import counted
from semitrial.planning.safety import FAILURE_TOLERANCE
from semitrial.report.atlas import extremes
from semitrial.report.atlas.rows import CHECKED, Row
from semitrial.report.markup import UNDEFINED, Table
from semitrial.simulation.measures import Measure
from semitrial.simulation.populations.projection import Ratio

_Z = NormalDist().inv_cdf(0.975)
_WILD = 10  # a few wild estimates make a larger ratio, so its digits and its error mean nothing
_WORST = (
    "The worst of many settings is extreme by chance, so its 95% interval is for the worst true "
    "value, from all settings' intervals held together. A median has its Monte Carlo error."
)


@dataclass(frozen=True)
class AtlasResults:
    rows: Sequence[Row]
    level: float
    reference: str
    replicates: dict[str, int]  # by study

    @cached_property
    def estimators(self) -> list[str]:
        """In the order of the study that has the most."""
        by_study: dict[str, dict[str, None]] = {}
        for row in self.rows:
            by_study.setdefault(row.study, {})[row.estimator] = None
        ranked = sorted(by_study.values(), key=len, reverse=True)
        return list(dict.fromkeys(name for names in ranked for name in names))

    @cached_property
    def trials(self) -> list[str]:
        return list(dict.fromkeys(row.trial for row in self.rows))

    @cached_property
    def kinds(self) -> list[str]:
        """Of outcome, if there are several to show apart."""
        found = list(dict.fromkeys(row.outcome for row in self.rows))
        return found if found[1:] else []

    def of(self, estimator: str, measure: str) -> list[Row]:
        """The settings in which it has a value."""
        own = (row for row in self.rows if (row.estimator, row.measure) == (estimator, measure))
        return [row for row in own if not math.isnan(row.value + row.mcse)]

    def saving(self, trial: str, kind: str) -> Row | None:
        return next((r for r in self.of(CHECKED, f"saving_{kind}") if r.trial == trial), None)


def overview(findings: AtlasResults) -> Table:
    def row(name: str) -> list[str]:
        coverage, variance = findings.of(name, "coverage"), findings.of(name, "variance_ratio")
        failures = findings.of(name, "failure_rate")
        failing = sum(each.value > FAILURE_TOLERANCE for each in failures)
        return [
            name,
            *(_plain(coverage, pick, 100, 1) for pick in (extremes.least, extremes.median)),
            *(_plain(variance, pick, 1, 2) for pick in (extremes.median, extremes.largest)),
            _plain(_absolute(findings.of(name, "bias_over_sd")), extremes.largest, 1, 2),
            f"{failing} of {len(failures)}",
        ]

    header = ["Estimator", "Worst CP", "Median CP", "Median var", "Worst var", "Bias", "Fails in"]
    note = (
        f"CP is the coverage of {100 * findings.level:g}% intervals, in percent. Var is the "
        f"variance over {findings.reference}'s. Bias is the largest, in SDs. The last column "
        f"counts the settings in which over {FAILURE_TOLERANCE:.0%} of replicates have no "
        "estimate. An estimator's row covers only the settings that it was run in."
    )
    title = f"Atlas of {counted(len(findings.trials), 'trial')}"
    return Table(title, header, [*map(row, findings.estimators)], 1, [note, _by_chance(findings)])


def coverage(findings: AtlasResults, measure: str, title: str) -> Table | None:
    rows = [
        [name, *_worst(own, extremes.least, 100, 1), _median(own, 100, 1), str(len(own))]
        for name in findings.estimators
        if (own := findings.of(name, measure))
    ]
    header = ["Estimator", "Worst in", "Worst", "95% interval", "Median", "Settings"]
    return Table(title, header, rows, 2, [_WORST]) if rows else None


def precision(findings: AtlasResults) -> Table:
    kinds = findings.kinds
    rows = [
        [name, *_worst(own, extremes.largest, 1, 2), _median(own, 1, 3)]
        + [_median([row for row in own if row.outcome == kind], 1, 3) for kind in kinds]
        for name in findings.estimators
        if (own := findings.of(name, "variance_ratio"))
    ]
    header = ["Estimator", "Worst in", "Worst", "95% interval", "Median"]
    note = (
        "Below 1 is a gain. Stratified randomization already gives every estimator what the "
        "strata predict, and this is then the covariates' worth. The errors assume no heavy "
        "tails, and are too small where a ratio is far above 1. An estimator that shrinks the "
        "effect toward 0 looks precise where there is none, so read its bias too."
        + " The last columns have the median for each kind of outcome."
        * bool(kinds)
    )
    title = f"Variance over {findings.reference}'s"
    return Table(title, header + [kind.capitalize() for kind in kinds], rows, 2, [note])


def bias(findings: AtlasResults) -> Table:
    kinds = findings.kinds
    rows = [
        [name, *_worst(own, extremes.largest, 1, 2), _median(own, 1, 3)]
        + [_plain([r for r in own if r.outcome == k], extremes.largest, 1, 2) for k in kinds]
        for name in findings.estimators
        if (own := _absolute(findings.of(name, "bias_over_sd")))
    ]
    note = (
        "By control variates, where they hold and no replicate failed. An interval that starts "
        "at 0 shows no bias. Monte Carlo error alone keeps the median of an absolute value above 0."
        + " The last columns have the largest for each kind of outcome."
        * bool(kinds)
    )
    header = ["Estimator", "Largest in", "Largest", "95% interval", "Median"]
    header += [kind.capitalize() for kind in kinds]
    return Table("Absolute bias, in SDs", header, rows, 2, [note])


def failures(findings: AtlasResults) -> Table | None:
    rows = []
    for name in findings.estimators:
        own = findings.of(name, "failure_rate")
        if any(row.value for row in own):
            left_out = len(own) - len(findings.of(name, "coverage"))
            worst = max(own, key=lambda row: row.value)
            mean = sum(row.value for row in own) / len(own)
            error = math.hypot(*(row.mcse for row in own)) / len(own)
            rates = (_with_error(m, 100, 1) for m in (worst.measured, Measure(mean, error)))
            rows.append([name, _where(worst, own), *rates, f"{left_out} of {len(own)}"])
    note = (
        "The other tables use the replicates that have an estimate, and leave out a setting in "
        "which more than half have none. Each study's report gives the reasons."
    )
    header = ["Estimator", "Worst in", "Worst", "Mean", "Settings left out"]
    return (
        Table("Replicates with no estimate, in percent", header, rows, 2, [note]) if rows else None
    )


def direct_interval(direct: Row) -> tuple[float, float]:
    return Ratio(1 - direct.value, direct.mcse / (1 - direct.value)).saving_between(_Z)


def savings(findings: AtlasResults) -> Table | None:
    rows = []
    for trial in findings.trials:
        if direct := findings.saving(trial, "direct"):
            low, high = direct_interval(direct)
            predicted = findings.saving(trial, "predicted")
            simulated = (findings.saving(trial, kind) for kind in ("calibrated", "observed"))
            rows.append(
                [trial, f"{100 * direct.value:z.1f} ({100 * low:z.0f} to {100 * high:z.0f})"]
                + [f"{100 * predicted.value:.1f}" if predicted else UNDEFINED, str(direct.n)]
                + [_with_error(each.measured, 100, 1) if each else UNDEFINED for each in simulated]
            )
    header = ["Trial", "Direct", "Predicted", "n", "At n, calibrated", "At n, observed"]
    notes = [
        "Direct is the share of the variance that the strata and terms remove in the real "
        "patients, with the 95% interval of having one trial. Predicted is the same in the "
        "calibrated population. That is fitted to give it, so they check only the fit.",
        f"The last two columns are the stricter check: how far {CHECKED}'s mean squared "
        f"standard error is below {findings.reference}'s in trials of n patients, simulated "
        "from the model and from the real outcomes. Both pay for estimating the coefficients. "
        "A real effect on a binary outcome or a time stays in the real outcomes as noise, so a "
        "large one lowers the last column.",
    ]
    title = f"What {CHECKED} saves against {findings.reference}, in percent"
    return Table(title, header, rows, 1, notes) if rows else None


def _by_chance(findings: AtlasResults) -> str:
    own = max((findings.of(name, "coverage") for name in findings.estimators), key=len)
    counts = [findings.replicates[row.study] for row in own]
    if len(counts) < 2:
        return "There is one setting."
    least = extremes.least_by_chance(findings.level, counts)
    return (
        f"With exact intervals, the worst coverage of {len(counts)} settings would be about "
        f"{100 * least:.1f} by chance."
    )


def _absolute(rows: Sequence[Row]) -> list[Row]:
    return [replace(row, value=abs(row.value)) for row in rows]


def _plain(
    rows: Sequence[Row],
    pick: Callable[[list[Measure]], Measure | extremes.Extreme],
    factor: int,
    digits: int,
) -> str:
    if not rows:
        return UNDEFINED
    value = pick([row.measured for row in rows]).value
    return f"over {_WILD}" if value > _WILD else f"{factor * value:.{digits}f}"


def _with_error(measure: Measure, factor: int, digits: int) -> str:
    return f"{factor * measure.value:z.{digits}f} ({factor * measure.mcse:.{digits}f})"


def _median(rows: Sequence[Row], factor: int, digits: int) -> str:
    measures = [row.measured for row in rows]
    return _with_error(extremes.median(measures), factor, digits) if rows else UNDEFINED


def _worst(
    rows: Sequence[Row], pick: Callable[[list[Measure]], extremes.Extreme], factor: int, digits: int
) -> list[str]:
    *numbers, place = pick([row.measured for row in rows])
    value, low, high = (f"{factor * max(number, 0):.{digits}f}" for number in numbers)
    shown = [f"over {_WILD}", UNDEFINED] if numbers[0] > _WILD else [value, f"{low} to {high}"]
    return [_where(rows[int(place)], rows), *shown]


def _where(row: Row, among: Sequence[Row]) -> str:
    """With the arm and the scenario only where they tell two settings apart."""
    alike = [other for other in among if (other.trial, other.n) == (row.trial, row.n)]
    arm = f", arm {row.arm}" * any(other.arm != row.arm for other in alike)
    scenario = f", {row.scenario}" * any(other.scenario != row.scenario for other in alike)
    return f"{row.trial}, n = {row.n}{arm}{scenario}"
