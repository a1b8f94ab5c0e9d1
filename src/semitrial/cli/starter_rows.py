"""The starter study's keys that leave one row for each patient, with ADaM's as suggestions."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from semitrial.base.labels import label_key, tidy
from semitrial.base.quoting import printable, yaml_list, yaml_text
from semitrial.cli.trial_options import filters
from semitrial.errors import joined, listing
from semitrial.trial import adam
from semitrial.trial.table import Table


def subjects_in(table: Table) -> int:
    return len(_values(table, adam.SUBJECT)) or len(table.lines)


def row_settings(arguments: argparse.Namespace, tables: Sequence[Table]) -> list[str]:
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


def _values(table: Table, name: str) -> list[str]:
    """In the file's order, which for visits is usually that of time. A blank is ""."""
    headers = [header.upper() for header in table.headers]
    if name not in headers:
        return []
    labels = table.value_labels.get(column := headers.index(name), {})
    return [*dict.fromkeys(tidy(labels.get(c, c)) for c in dict.fromkeys(table.cells(column)))]


def _roles(tables: Sequence[Table]) -> Iterator[str]:
    for role, names in (
        ("the outcome", adam.OUTCOMES),
        ("the arm as randomized", adam.PLANNED_ARMS),
        ("the outcome's baseline", [adam.BASELINE]),
    ):
        if found := [name for name in names if any(table.has(name) for table in tables)]:
            yield f"# In ADaM, {role} is {joined(found, 'or')}."


def _filters(tables: Sequence[Table], taken: set[str]) -> Iterator[str]:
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
