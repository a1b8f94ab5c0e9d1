"""What a run prints of a finished study: the verdict, the table and the paths."""

import csv
import json
import re
import sys
import textwrap
from collections import Counter
from pathlib import Path

from semitrial.words import say

_LONGEST_TABLE = 40  # lines
_WIDTH = 100
_DETAILS = "Monte Carlo", "Formula", "By arm", "True power, %"  # columns of the sample sizes


def summary(folder: Path) -> str:
    def text(name: str) -> str:
        return (folder / name).read_text(encoding="utf-8")

    parts = main_results(text("verdict.md"), text("table.md"), text("table.csv"), _WIDTH)
    parts[0] = re.sub(r"\\(\W|_)", r"\1", parts[0])  # A terminal shows Markdown's escapes.
    usage = json.loads(text("manifest.json")).get("usage", {})
    if warned := {name: used["warnings"] for name, used in usage.items() if used["warnings"]}:
        parts.append(say("run.warned", counts=warned) + "\n")
    parts.append(f"Table:  {folder / 'table.md'}\nReport: {folder / 'report.html'}\n")
    return encodable("\n".join(["", *parts]))


def main_results(verdict: str, tables: str, records: str, width: int | None = None) -> list[str]:
    """Blocks of Markdown, from the texts of verdict.md, table.md and table.csv."""
    lines = verdict.partition("\n## ")[0].splitlines()
    parts = [
        "\n".join(textwrap.fill(line, width) if width else line for line in lines).strip() + "\n"
    ]
    main, *sections = re.split(r"(?m)^(?=## )", tables)
    sizes = [section for section in sections if section.startswith("## Sample size")]
    if sizes:  # Their notes are left out, since the verdict has said what matters.
        parts += [_without(size.partition("\n- ")[0], _DETAILS) for size in sizes]
    elif main.count("\n") <= _LONGEST_TABLE:
        parts.append(main.rstrip() + "\n")
    else:
        parts.append(f"{main.splitlines()[0]}\n\n{say('run.long_table')}\n")
    return parts + _failures(records)


def atlas_summary(folder: Path) -> str:
    overview = (folder / "table.md").read_text(encoding="utf-8").partition("\n## ")[0]
    files = {"Values:": "atlas.csv", "LaTeX: ": "table.tex", "Report:": "report.html"}
    paths = "".join(f"{title} {folder / name}\n" for title, name in files.items())
    return encodable(f"\n{overview}\n{paths}")


def _without(table: str, columns: tuple[str, ...]) -> str:
    """A Markdown table without these columns, so that it fits a terminal."""
    lines = [re.split(r"(?<!\\)\|", line) for line in table.splitlines()]
    header = next(cells for cells in lines if cells[1:])
    dropped = {place for place, cell in enumerate(header) if cell.strip() in columns}
    kept = ("|".join(c for place, c in enumerate(cells) if place not in dropped) for cells in lines)
    return "\n".join(kept) + "\n"


def encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _failures(table: str) -> list[str]:
    failures: Counter[str] = Counter()
    for row in csv.DictReader(table.splitlines(keepends=True)):
        failures[row["estimator"]] += int(row["failures"])
    return [say("run.no_estimate", failures=+failures) + "\n"] if failures.total() else []
