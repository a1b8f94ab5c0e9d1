"""The text of the starter study that `init` prints."""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from semitrial.base.quoting import printable, yaml_list, yaml_text
from semitrial.cli import trial_options
from semitrial.cli.starter_rows import row_settings, subjects_in
from semitrial.cli.trial_options import merges, term_groups, treated_arms
from semitrial.effects.contrasts import CONTRASTS, Contrast
from semitrial.errors import counted, joined, listing
from semitrial.outcomes.survival.endpoint import HAZARD_RATIO
from semitrial.study.model import DEFAULT_ESTIMATORS
from semitrial.trial import status
from semitrial.trial.patients import Trial
from semitrial.trial.survey import ColumnSummary
from semitrial.trial.table import Table
from semitrial.trial.terms import GROUPS

_WIDEST_NAME = 30


def starter(
    arguments: argparse.Namespace,
    files: Sequence[tuple[Table, Sequence[ColumnSummary]]],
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


def _contents(table: Table, columns: Sequence[ColumnSummary]) -> str:
    rows = [("column", "kind", "missing", "values")]
    rows += [(yaml_text(c.name), c.kind, str(c.missing), c.detail) for c in columns]
    width = min(_WIDEST_NAME, max(len(row[0]) for row in rows))
    lines = (f"#   {name:{width}}  {kind:11}  {n:>7}  {detail}" for name, kind, n, detail in rows)
    title = f"# {yaml_text(table.file)} has {counted(len(table.lines), 'row')}, and these columns:"
    return "\n".join([title, "#", *(printable(line.rstrip()) for line in lines)])


def trial_section(arguments: argparse.Namespace, tables: Sequence[Table]) -> list[str]:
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


def _time_hints(tables: Sequence[Table]) -> Iterator[str]:
    """The likely pairs. Which value is the event is left to the user."""
    for table in tables[:1]:
        for name, values in status.status_columns(table).items():
            if times := status.times_beside(table, name):
                meaning = "in ADaM the event is 0" if name.upper() == status.CENSORED else ""
                yield printable(
                    f"  # A time to event? The outcome may be {joined(times, 'or')}, with the "
                    f"status {name} ({meaning or 'the event is one of ' + listing(values)})."
                )


def _line(setting: str, comment: str) -> str:
    return f"{setting:30}  # {comment}"


def _example_effect(trial: Trial, contrast: Contrast, n: int) -> str:
    """What n patients detect with 80% power and no adjustment."""
    y, (low, high) = trial.numbered.outcome, trial.kind.mean_range
    control = float(y[trial.arm == 0].mean())
    step = min(2.8 * float(y.std()) * math.sqrt(2 * len(trial.arms) / n), 0.4 * (high - low))
    is_up = control - low <= high - control and contrast.name != HAZARD_RATIO
    means = np.array([control, control + (step if is_up else -step)])
    if not contrast.is_defined(means).all():
        return "EFFECT"
    effect = contrast.shown(float(contrast.of(means)[0]))
    digits = 3 if contrast.is_ratio else 2
    return np.format_float_positional(effect, precision=digits, fractional=False, trim="-")
