"""The summary's tables."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from semitrial.errors import counted
from semitrial.planning.ranking import Z
from semitrial.planning.safety import FAILURE_TOLERANCE
from semitrial.report.atlas import extremes
from semitrial.report.atlas.rows import CHECKED, Row
from semitrial.report.markup import UNDEFINED, Table
from semitrial.simulation.measures import Measure
from semitrial.simulation.populations.projection import Ratio
from semitrial.words import say

WILD = 10  # A larger ratio comes from a few wild estimates, so its digits and error mean nothing.


@dataclass(frozen=True)
class AtlasResults:
    rows: Sequence[Row]
    level: float
    reference: str
    replicates: dict[str, int]  # by study
    labels: Mapping[str, str]  # by an estimator's name
    added: Sequence[str]  # the names of those that the user added

    def label(self, name: str) -> str:
        label = self.labels.get(name, name)
        return say("atlas.added.label", label=label) if name in self.added else label

    @cached_property
    def estimators(self) -> list[str]:
        """The added ones, and then the others in the order of the study that has the most."""
        by_study: dict[str, dict[str, None]] = {}
        for row in self.rows:
            by_study.setdefault(row.study, {})[row.estimator] = None
        ranked = sorted(by_study.values(), key=len, reverse=True)
        return list(dict.fromkeys(chain(self.added, *ranked)))

    @cached_property
    def trials(self) -> list[str]:
        return list(dict.fromkeys(row.trial for row in self.rows))

    @cached_property
    def kinds(self) -> list[str]:
        """Of outcome, if there are several to show apart."""
        kinds = list(dict.fromkeys(row.outcome for row in self.rows))
        return kinds if kinds[1:] else []

    def of(self, estimator: str, measure: str) -> list[Row]:
        """The settings in which it has a value."""
        rows = (row for row in self.rows if (row.estimator, row.measure) == (estimator, measure))
        return [row for row in rows if not math.isnan(row.value + row.mcse)]

    def say(self, name: str, **values: object) -> str:
        return say(f"atlas.{name}", findings=self, tolerance=FAILURE_TOLERANCE, **values)

    def saving(self, trial: str, kind: str) -> Row | None:
        return next((r for r in self.of(CHECKED, f"saving_{kind}") if r.trial == trial), None)


def overview(findings: AtlasResults) -> Table:
    def row(name: str) -> list[str]:
        coverage, variance = findings.of(name, "coverage"), findings.of(name, "variance_ratio")
        failures = findings.of(name, "failure_rate")
        failing = sum(each.value > FAILURE_TOLERANCE for each in failures)
        return [
            findings.label(name),
            *(_plain(coverage, pick, 100, 1) for pick in (extremes.least, extremes.median)),
            *(_plain(variance, pick, 1, 2) for pick in (extremes.median, extremes.largest)),
            _plain(_absolute(findings.of(name, "bias_over_sd")), extremes.largest, 1, 2),
            f"{failing} of {len(failures)}",
        ]

    header = ["Estimator", "Worst CP", "Median CP", "Median var", "Worst var", "Bias", "Fails in"]
    most = max((findings.of(name, "coverage") for name in findings.estimators), key=len)
    counts = [findings.replicates[row.study] for row in most]
    least = extremes.least_by_chance(findings.level, counts) if counts[1:] else None
    notes = [findings.say("overview"), findings.say("by_chance", settings=len(counts), least=least)]
    title = f"Atlas of {counted(len(findings.trials), 'trial')}"
    return Table(title, header, [*map(row, findings.estimators)], 1, notes)


def coverage(findings: AtlasResults, measure: str, title: str) -> Table | None:
    rows = [
        [
            findings.label(name),
            *_worst(rates, _least_rate(rates), 100, 1),
            _median(rates, 100, 1),
            str(len(rates)),
        ]
        for name in findings.estimators
        if (rates := findings.of(name, measure))
    ]
    header = ["Estimator", "Worst in", "Worst", "95% interval", "Median", "Settings"]
    return Table(title, header, rows, 2, [findings.say("worst")]) if rows else None


def precision(findings: AtlasResults) -> Table:
    kinds = findings.kinds
    rows = [
        [findings.label(name), *_worst(settings, _largest(settings), 1, 2), _median(settings, 1, 3)]
        + [_median([row for row in settings if row.outcome == kind], 1, 3) for kind in kinds]
        for name in findings.estimators
        if (settings := findings.of(name, "variance_ratio"))
    ]
    header = ["Estimator", "Worst in", "Worst", "95% interval", "Median"]
    header += [kind.capitalize() for kind in kinds]
    title = f"Variance over {findings.reference}'s"
    return Table(title, header, rows, 2, [findings.say("precision")])


def bias(findings: AtlasResults) -> Table:
    kinds = findings.kinds
    rows = [
        [findings.label(name), *_worst(settings, _largest(settings), 1, 2), _median(settings, 1, 3)]
        + [_plain([r for r in settings if r.outcome == k], extremes.largest, 1, 2) for k in kinds]
        for name in findings.estimators
        if (settings := _absolute(findings.of(name, "bias_over_sd")))
    ]
    header = ["Estimator", "Largest in", "Largest", "95% interval", "Median"]
    header += [kind.capitalize() for kind in kinds]
    return Table("Absolute bias, in SDs", header, rows, 2, [findings.say("bias")])


def failures(findings: AtlasResults) -> Table | None:
    rows = []
    for name in findings.estimators:
        settings = findings.of(name, "failure_rate")
        if any(row.value for row in settings):
            left_out = len(settings) - len(findings.of(name, "coverage"))
            worst = max(settings, key=lambda row: row.value)
            mean = sum(row.value for row in settings) / len(settings)
            error = math.hypot(*(row.mcse for row in settings)) / len(settings)
            rates = (with_error(m, 100, 1) for m in (worst.measured, Measure(mean, error)))
            share = f"{left_out} of {len(settings)}"
            rows.append([findings.label(name), _where(worst, settings), *rates, share])
    notes = [findings.say("failures")]
    header = ["Estimator", "Worst in", "Worst", "Mean", "Settings left out"]
    title = "Replicates with no estimate, in percent"
    return Table(title, header, rows, 2, notes) if rows else None


def direct_interval(direct: Row) -> tuple[float, float]:
    return Ratio(1 - direct.value, direct.mcse / (1 - direct.value)).saving_between(Z)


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
                + [with_error(each.measured, 100, 1) if each else UNDEFINED for each in simulated]
            )
    header = ["Trial", "Direct", "Predicted", "n", "At n, calibrated", "At n, observed"]
    notes = [findings.say("direct"), findings.say("at_n", checked=CHECKED)]
    title = f"What {CHECKED} saves against {findings.reference}, in percent"
    return Table(title, header, rows, 1, notes) if rows else None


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
    return f"over {WILD}" if value > WILD else f"{factor * value:.{digits}f}"


def with_error(measure: Measure, factor: int, digits: int) -> str:
    return f"{factor * measure.value:z.{digits}f} ({factor * measure.mcse:.{digits}f})"


def _median(rows: Sequence[Row], factor: int, digits: int) -> str:
    measures = [row.measured for row in rows]
    return with_error(extremes.median(measures), factor, digits) if rows else UNDEFINED


def _largest(rows: Sequence[Row]) -> extremes.Extreme:
    return extremes.largest([row.measured for row in rows])


def _least_rate(rows: Sequence[Row]) -> extremes.Extreme:
    return extremes.least_rate([row.value for row in rows], [row.replicates for row in rows])


def _worst(rows: Sequence[Row], extreme: extremes.Extreme, factor: int, digits: int) -> list[str]:
    *numbers, place = extreme
    value, low, high = (f"{factor * max(number, 0):.{digits}f}" for number in numbers)
    shown = [f"over {WILD}", UNDEFINED] if numbers[0] > WILD else [value, f"{low} to {high}"]
    return [_where(rows[int(place)], rows), *shown]


def _where(row: Row, among: Sequence[Row]) -> str:
    return ", ".join([row.trial, f"n = {row.n}", *distinctions(row, among)])


def distinctions(row: Row, among: Sequence[Row]) -> list[str]:
    """The arm, scenario and study, where they tell a setting from another of its trial and size."""
    alike, parts = [other for other in among if (other.trial, other.n) == (row.trial, row.n)], []
    for key, text in (("arm", f"arm {row.arm}"), ("scenario", row.scenario), ("study", row.study)):
        same = [other for other in alike if getattr(other, key) == getattr(row, key)]
        parts += [text] if len(same) < len(alike) else []
        alike = same
    return parts
