"""The text of the starter study that `init` prints."""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from semitrial.base.labels import label_key, tidy
from semitrial.base.quoting import printable, yaml_list, yaml_text
from semitrial.cli import trial_options
from semitrial.cli.trial_options import filters, merges, term_groups, treated_arms
from semitrial.errors import counted, joined, listing
from semitrial.outcomes import CONTRASTS
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.survival.reading import CENSORED
from semitrial.readers.table import Sheet
from semitrial.spec.study import DEFAULT_ESTIMATORS
from semitrial.trial import adam, status
from semitrial.trial.patients import Trial
from semitrial.trial.survey import ColumnSummary
from semitrial.trial.terms import GROUPS

_WIDEST_NAME = 30


def starter(
    arguments: argparse.Namespace,
    files: Sequence[tuple[Sheet, Sequence[ColumnSummary]]],
    trial: Trial | None,
) -> str:
    tables = [table for table, _ in files]
    n = max(10, round(len(trial.outcome) if trial else min(map(subjects_in, tables)), -1))
    first_step = "Check the settings below" if trial else "Fill in the empty keys and the lists"
    contrast, pool = trial_options.contrast(arguments), arguments.pool_strata
    is_multi_arm = len(treated_arms(arguments)) > 1
    sample = "EFFECT" if trial is None else _example_effect(trial, contrast, n)
    blocks = "" if is_multi_arm else ", block_size: 6, allocation: 0.5"
    comparison = f"{'# ' * (contrast.name == 'difference')}contrast: {contrast.name}"
    horizon = f"horizon: {arguments.horizon!r}" if arguments.horizon else "# horizon: 365"
    pooling = f"pool_strata: {pool}" if pool else "# pool_strata: 20"
    section = "\n".join(trial_section(arguments, tables))
    contents = "\n#\n".join(_contents(*file) for file in files)
    return f"""\
# A starter study. {first_step}, then: semitrial run THIS_FILE
#
{contents}

trial:
{section}

# What the estimators adjust for, from {", ".join(GROUPS)}.
terms: {yaml_list(term_groups(arguments))}
# ols is the paper's regression in each arm of each stratum, not ANCOVA, and can undercover.
# crude, ancova, anhecova, ancova_ridge and logistic are the everyday analyses.
estimators: {yaml_list(dict.fromkeys(arguments.method or DEFAULT_ESTIMATORS))}
{_line(comparison, f"from {', '.join(CONTRASTS)}")}
{_line(horizon, "the time at which rmst or survival is compared")}
{_line(pooling, "joins smaller strata for the analysis")}
# The schemes are simple, block, biased_coin, minimization and hu_hu.
randomization: {{scheme: block{blocks}}}
# calibrated keeps the trial's own variance. per_arm is the paper's recipe; observed has no model.
outcome_model: {{kind: calibrated}}

seed: 2025
replicates: 2000
level: {arguments.level!r}
{_line("scale: 1", "the table is in the outcome's own units")}
{_line(f"n: {n}", "patients in each simulated trial")}

# To plan a trial, replace the line above by the three below, and put in the effect that you want
# to detect (the {contrast.name}, treated {contrast.relation} control).
# sample_size.csv then has the n at which each estimator reaches the power. Remove `replicates`
# too, and enough are chosen.
# n: auto
# effect: {sample}
# target_power: 0.8"""


def _contents(table: Sheet, columns: Sequence[ColumnSummary]) -> str:
    rows = [("column", "kind", "missing", "values")]
    rows += [(yaml_text(c.name), c.kind, str(c.missing), c.detail) for c in columns]
    width = min(_WIDEST_NAME, max(len(row[0]) for row in rows))
    lines = (f"#   {name:{width}}  {kind:11}  {n:>7}  {detail}" for name, kind, n, detail in rows)
    title = f"# {yaml_text(table.file)} has {counted(len(table.lines), 'row')}, and these columns:"
    return "\n".join([title, "#", *(printable(line.rstrip()) for line in lines)])


def trial_section(arguments: argparse.Namespace, tables: Sequence[Sheet]) -> list[str]:
    def required(key: str, value: str | None, comment: str) -> str:
        return _line(f"{key}: {yaml_text(value)}" if value else f"{key}:", comment)

    def optional(key: str, example: str, comment: str, indent: str = "  ") -> str:
        value = getattr(arguments, key)
        if not value:
            return _line(f"{indent}# {key}: {example}", comment)
        text = yaml_list(value) if isinstance(value, list) else yaml_text(value)
        return _line(f"{indent}{key}: {text}", comment)

    merged = ", ".join(
        f"{yaml_text(column)}: [{', '.join(map(yaml_list, groups))}]"
        for column, groups in merges(arguments).items()
    )
    merge = f"merge: {{{merged}}}" if merged else "# merge: {COLUMN: [A, B]}"
    arms = treated_arms(arguments)
    treated = yaml_list(arms) if arms[1:] else "".join(map(yaml_text, arms))
    lines = [
        "  # The path is relative to this study file. It is right if you saved the study in the",
        "  # folder where you ran `semitrial init`.",
        f"  file: {yaml_text(Path(arguments.file).as_posix())}",
        *row_settings(arguments, tables),
        required("  outcome", arguments.outcome, "the column of the outcome"),
        *(() if arguments.status else _time_hints(tables)),
        optional("status", "COLUMN", "makes the outcome a time to event, which may be censored"),
        optional(
            "event", "LABEL", "the value of a binary outcome, or of status, that is the event"
        ),
        "  treatment:",
        required("    column", arguments.treatment, "the column of arms"),
        _line(f"    treated: {treated}".rstrip(), "the treated arm's label, or a list of them"),
        optional("control", "LABEL", "needed with more than two arms", "    "),
        _line(f"  strata: {yaml_list(arguments.strata)}", "what randomization is stratified on"),
        "  # Covariates: only what was measured before randomization.",
        f"  continuous: {yaml_list(arguments.continuous)}",
        f"  categorical: {yaml_list(arguments.categorical)}",
        _line(f"  {merge}", "joins small levels of a stratum or category"),
        optional("missing", "impute", "for a missing covariate: impute, drop or error"),
        optional("missing_codes", "[-99]", "more values that mean missing"),
        optional("not_missing", "[NA]", "real labels that look missing"),
    ]
    reading = [
        key for key in ("sheet", "join_sheet", "encoding", "decimal") if getattr(arguments, key)
    ]
    return lines + [f"  {key}: {yaml_text(getattr(arguments, key))}" for key in reading]


def _time_hints(tables: Sequence[Sheet]) -> Iterator[str]:
    """The likely pairs. Which value is the event is left to the user."""
    for table in tables[:1]:
        for name, values in status.status_columns(table).items():
            if times := status.times_beside(table, name):
                meaning = "in ADaM the event is 0" if name.upper() == CENSORED else ""
                yield printable(
                    f"  # A time to event? The outcome may be {joined(times, 'or')}, with the "
                    f"status {name} ({meaning or 'the event is one of ' + listing(values)})."
                )


def _line(setting: str, comment: str) -> str:
    return f"{setting:30}  # {comment}"


def _example_effect(trial: Trial, contrast: Contrast, n: int) -> str:
    """What n patients detect with 80% power and no adjustment."""
    y, (low, high) = trial.reduced.outcome, trial.kind.mean_range
    control = float(y[trial.arm == 0].mean())
    step = min(2.8 * float(y.std()) * math.sqrt(2 * len(trial.arms) / n), 0.4 * (high - low))
    is_up = control - low <= high - control and not trial.kind.is_pairwise
    means = np.array([control, control + (step if is_up else -step)])
    if not contrast.is_defined(means).all():
        return "EFFECT"
    effect = contrast.shown(float(contrast.of(means)[0]))
    digits = 3 if contrast.is_ratio else 2
    return np.format_float_positional(effect, precision=digits, fractional=False, trim="-")


def subjects_in(table: Sheet) -> int:
    return len(_values(table, adam.SUBJECT)) or len(table.lines)


def row_settings(arguments: argparse.Namespace, tables: Sequence[Sheet]) -> list[str]:
    """What was given, as settings; what the files' names suggest, as comments."""
    where, is_adam = filters(arguments), any(table.has(adam.SUBJECT) for table in tables)
    lines = [*_roles(tables)] if is_adam else []
    if arguments.id:
        lines.append(f"id: {_one_or_list(arguments.id)}")
    else:
        lines.append(f"# id: {adam.SUBJECT if is_adam else 'COLUMN'}  # refuses a repeated patient")
    if arguments.join:
        lines.append(f"join: {yaml_text(Path(arguments.join).as_posix())}")
    elif is_adam and subjects_in(tables[0]) < len(tables[0].lines):
        lines.append("# join: ADSL_FILE  # the subject-level file, for arms and baseline columns")
    lines += ["distinct_rows: true"] * arguments.distinct_rows
    suggested = [*_filters(tables, {*map(label_key, where)})]
    if where or suggested:
        lines.append("where:" if where else "# where:  # keeps the rows with all these values")
        lines += [f"  {yaml_text(name)}: {_one_or_list(values)}" for name, values in where.items()]
        lines += [f"#   {line}" for line in suggested]
    else:
        lines.append("# where: {COLUMN: VALUE}  # keeps the rows with this value")
    return [f"  {printable(line)}" for line in lines]


def _one_or_list(values: Sequence[str]) -> str:
    return yaml_list(values) if values[1:] else yaml_text(values[0])


def _values(table: Sheet, name: str) -> list[str]:
    """In the file's order, which for visits is usually that of time. A blank is ""."""
    headers = [header.upper() for header in table.headers]
    if name not in headers:
        return []
    labels = table.value_labels.get(column := headers.index(name), {})
    return [*dict.fromkeys(tidy(labels.get(c, c)) for c in dict.fromkeys(table.cells(column)))]


def _roles(tables: Sequence[Sheet]) -> Iterator[str]:
    for role, names in (
        ("the outcome", adam.OUTCOMES),
        ("the arm as randomized", adam.PLANNED_ARMS),
        ("the outcome's baseline", [adam.BASELINE]),
    ):
        if found := [name for name in names if any(table.has(name) for table in tables)]:
            yield f"# In ADaM, {role} is {joined(found, 'or')}."


def _filters(tables: Sequence[Sheet], taken: set[str]) -> Iterator[str]:
    flags = [
        h.upper() for t in tables for h in t.headers if adam.ANALYSIS_FLAG.fullmatch(h.upper())
    ]
    for name in dict.fromkeys([*adam.ROW_KEYS, *flags, *adam.POPULATIONS]):
        values = next(filter(None, (_values(table, name) for table in reversed(tables))), [])
        if label_key(name) in taken or not values:
            continue
        if name in adam.POPULATIONS:
            yield f'{name}: "Y"  # an analysis population; name only the one that you mean'
        elif name in flags:
            yield f'{name}: "Y"  # the records that are meant for analysis'
        elif name == "DTYPE" and any(values):
            yield f'{name}: ""  # observed values only, and not {listing(filter(None, values))}'
        elif values[1:]:
            yield f"{name}: VALUE  # one of {listing(values, 20)}"
