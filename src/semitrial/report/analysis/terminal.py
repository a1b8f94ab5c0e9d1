"""One trial's analysis as plain text: first its results, and then what they rest on."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from semitrial.analysis.dropout import Attendance
from semitrial.analysis.findings import Findings
from semitrial.base.quoting import printable
from semitrial.errors import counted, listing
from semitrial.report.analysis.prose import dropout, hypotheses, interpretation
from semitrial.report.analysis.tables import effects_table, means_table, repeats, sensitivity_table
from semitrial.report.markup import Table
from semitrial.report.presentation import presentation_of
from semitrial.spec.trial import TrialSpec
from semitrial.trial.flow import patient_flow
from semitrial.trial.patients import describe_left_out
from semitrial.words import say


def wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, break_long_words=False, break_on_hyphens=False)


def results(findings: Findings, spec: TrialSpec) -> str:
    tables = filter(None, [effects_table(findings, spec), sensitivity_table(findings)])
    return "\n\n".join(map(_in_full, tables))


def _in_full(table: Table) -> str:
    return "\n\n".join([table.title, "\n".join([_aligned(table), *map(wrapped, table.notes)])])


def account(findings: Findings, spec: TrialSpec, verbose: bool) -> str:
    """The hypotheses, arm means, patients, terms and methods behind the results."""
    trial, repeated = findings.trial, repeats(findings)
    texts = [
        interpretation(findings),
        *(f"{k}: {text}" for k, text in (dropout(findings) | hypotheses(findings)).items()),
    ]
    tables = [*presentation_of(trial.kind).analysis_tables(findings)]
    tables += filter(None, [means_table(findings, spec, only_primary=not verbose)])
    cautioned = {name for name, choice in findings.request.choices.items() if choice.say("caution")}
    hidden = set() if verbose else repeated.keys() - cautioned
    methods = {name: text for name, text in findings.descriptions.items() if name not in hidden}
    # With visits, a table's title and notes are needed to say whose outcomes it holds.
    shown = map(_in_full if trial.kind.visits else _aligned, tables)
    parts = [*map(wrapped, texts), *shown, _patients(findings)]
    parts.append("\n".join(f"{name}: {printable(text)}" for name, text in methods.items()))
    remarks = [*_remarks(findings)]
    if verbose or remarks or findings.has_strata_warning:
        parts += [_aligned(_strata(findings)), "\n".join(remarks)]
    return "\n\n".join(filter(None, parts))


def _by_arm(findings: Findings, sizes: Iterable[int]) -> dict[str, int]:
    control, *treated = sizes
    if not treated[1:]:
        return {"treated": treated[0], "control": control}
    return dict(zip(findings.trial.arms, [control, *treated], strict=True))


def _patients(findings: Findings) -> str:
    trial, terms = findings.trial, findings.terms
    sizes = _by_arm(findings, (used := findings.patients()).tolist()).items()
    arms = (f"{n:,} in {arm!r}" if trial.arms[2:] else f"{n:,} {arm}" for arm, n in sizes)
    flow = patient_flow(trial)
    among = "whom the filter keeps" if flow.is_after_filter else "randomized"
    dropped = [f"{name!r} ({reason})" for name, reason in trial.dropped.items()]
    lines = [
        f"Patients used: {used.sum():,} of {sum(flow.randomized):,} {among} ({', '.join(arms)})",
    ]
    if trial.kind.visits:
        seen = say("missing.attendance", kind=trial.kind, attendance=Attendance.of(trial))
        lines.append(f"Follow-up: {seen}")
    lines.append(f"Terms (p = {len(terms)}): {listing(terms) or 'none'}")
    lines += [f"Left out: {describe_left_out(trial.left_out)}"] if trial.left_out else []
    lines += [f"Columns dropped: {', '.join(dropped)}"] if dropped else []
    return "\n".join(lines)


def _strata(findings: Findings) -> Table:
    arms = findings.trial.arms if findings.trial.arms[2:] else ["Treated", "Control"]
    rows = []
    for each in findings.strata:
        counts = [*_by_arm(findings, each.patients.values()).values(), each.rank]
        rows.append([each.stratum, *map(str, counts), f"{each.largest_leverage:.3f}"])
    return Table("Strata", ["Stratum", *arms, "Rank", "Largest leverage"], rows, 1)


def _remarks(findings: Findings) -> Iterator[str]:
    """A term that is constant or collinear in a stratum affects only the estimators by stratum."""
    for summary in findings.strata if findings.request.adjusts_by_stratum else ():
        if summary.constant_terms:
            yield f"Constant in {summary.stratum!r}: {listing(summary.constant_terms)}"
        if redundant := len(findings.terms) - len(summary.constant_terms) - summary.rank:
            yield f"Collinear with the others in {summary.stratum!r}: {counted(redundant, 'term')}"


def _aligned(table: Table) -> str:
    rows: Sequence[Sequence[str]] = [[*map(printable, row)] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.ljust] * table.text_columns + [str.rjust] * (len(widths) - table.text_columns)
    lines = (zip(sides, row, widths, strict=True) for row in rows)
    return "\n".join("  ".join(pad(c, n) for pad, c, n in line).rstrip() for line in lines)
