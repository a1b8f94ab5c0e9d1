"""What `analyze` found, written as text, CSV or JSON."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from semitrial.base.quoting import printable, spreadsheet_text
from semitrial.effects.analysis import PATIENTS_PER_TERM, Estimate, StratumSummary
from semitrial.errors import EstimationError, counted, listing
from semitrial.trial.patients import Trial, describe_left_out

_NUMBERS = ("estimate", "se", "ci_low", "ci_high", "p_value")


@dataclass(frozen=True)
class Findings:
    trial: Trial
    outcome: str
    event: str | None
    level: float
    terms: Sequence[str]
    results: Mapping[str, Estimate | EstimationError]  # the primary analysis first
    strata: Sequence[StratumSummary]
    reading_notes: Sequence[str]

    @property
    def notes(self) -> list[str]:
        left_out = self.trial.left_out
        return [f"Left out: {describe_left_out(left_out)}."] * bool(left_out) + [
            *self.reading_notes
        ]

    @property
    def warnings(self) -> list[str]:
        warnings = [str(r) for r in self.results.values() if isinstance(r, EstimationError)]
        if crowded := [summary.stratum for summary in self.strata if summary.crowded]:
            warnings.append(
                f"p is large for stratum {listing(crowded)}: the smaller arm has fewer than "
                f"{PATIENTS_PER_TERM} patients for each independent term. There ols can be biased "
                "with too narrow an interval, and ustat's interval tends to be too wide."
            )
        return warnings

    @property
    def estimates(self) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = []
        for method, fit in self.results.items():
            if isinstance(fit, EstimationError):
                rows.append({"method": method, **dict.fromkeys(_NUMBERS), "failure": str(fit)})
            else:
                numbers = zip(_NUMBERS, (fit.estimate, fit.se, *fit.ci, fit.p_value), strict=True)
                rows.append({"method": method, **dict(numbers), "failure": None})
        return rows


def as_json(findings: Findings) -> str:
    trial = findings.trial
    content = {
        "n": len(trial.outcome),
        "estimates": findings.estimates,
        "primary": next(iter(findings.results)),
        "level": findings.level,
        "outcome": findings.outcome,
        "event": findings.event,
        "binary": trial.binary,
        "treated": trial.arms[1],
        "control": trial.arms[0],
        "rows_read": trial.rows_read,
        "left_out": trial.left_out,
        "terms": findings.terms,
        "dropped": trial.dropped,
        "strata": [asdict(summary) for summary in findings.strata],
        "notes": findings.notes,
        "warnings": findings.warnings,
    }
    return json.dumps(content, indent=2, allow_nan=False)


def as_csv(findings: Findings) -> str:
    trial, text = findings.trial, io.StringIO()
    labels = {"outcome": findings.outcome, "treated": trial.arms[1], "control": trial.arms[0]}
    common = {"level": findings.level, "n": len(trial.outcome)} | {
        key: spreadsheet_text(label) for key, label in labels.items()
    }
    writer = csv.DictWriter(text, ["method", *_NUMBERS, *common, "failure"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | common for row in findings.estimates)
    return text.getvalue().removesuffix("\n")


def as_text(findings: Findings) -> str:
    control, treated = findings.trial.arms
    measure = f"mean {findings.outcome!r}"
    if findings.trial.binary:
        measure = f"the risk of {findings.outcome!r} = {findings.event or '1'!r}"
    rows = [["Method", "Estimate", "SE", f"{100 * findings.level:g}% interval", "p-value"]]
    fits = [fit for fit in findings.results.values() if isinstance(fit, Estimate)]
    # Four significant digits of the smallest standard error.
    decimals = max(0, 3 - int(f"{min(fit.se for fit in fits):e}".split("e")[1]))
    failures = []
    for method, fit in findings.results.items():
        name = f"{method} (primary)" if len(rows) == 1 else method
        if isinstance(fit, EstimationError):
            rows.append([name, "no result", "", "", ""])
            failures.append(str(fit))
            continue
        value, se, low, high = (f"{v:.{decimals}f}" for v in (fit.estimate, fit.se, *fit.ci))
        p_value = "<0.0001" if fit.p_value < 0.0001 else f"{fit.p_value:.4f}"
        rows.append([name, value, se, f"{low} to {high}", p_value])
    title = f"Difference in {measure}: {treated!r} minus {control!r}"
    return "\n\n".join([title, _aligned(rows), *failures, account(findings)])


def account(findings: Findings) -> str:
    """The patients, terms and strata that the estimates rest on."""
    trial, terms = findings.trial, findings.terms
    treated, n = int(trial.treated.sum()), len(trial.treated)
    dropped = [f"{name!r} ({reason})" for name, reason in trial.dropped.items()]
    lines = [
        f"Patients used: {n:,} of {counted(trial.rows_read, 'row')} "
        f"({treated:,} treated, {n - treated:,} control)",
        f"Left out: {describe_left_out(trial.left_out)}",
        f"Terms (p = {len(terms)}): {listing(terms) or 'none'}",
        f"Columns dropped: {', '.join(dropped) or 'none'}",
    ]
    rows = [["Stratum", "Treated", "Control", "Rank", "Largest leverage"]]
    remarks = []
    for summary in findings.strata:
        counts = map(str, (summary.treated, summary.control, summary.rank))
        rows.append([printable(summary.stratum), *counts, f"{summary.largest_leverage:.3f}"])
        if summary.constant_terms:
            remarks.append(f"Constant in {summary.stratum!r}: {listing(summary.constant_terms)}")
        if redundant := len(terms) - len(summary.constant_terms) - summary.rank:
            remarks.append(
                f"Collinear with the others in {summary.stratum!r}: {counted(redundant, 'term')}"
            )
    return "\n".join([*lines, "", _aligned(rows), *[""] * bool(remarks), *remarks])


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], widths)] for row in rows)
    return "\n".join("  ".join(cells).rstrip() for cells in lines)


FORMATS = {"text": as_text, "csv": as_csv, "json": as_json}
