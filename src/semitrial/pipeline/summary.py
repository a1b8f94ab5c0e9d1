"""What a run prints of a finished study: the verdict, the table and the paths."""

import csv
import re
import sys
import textwrap
from pathlib import Path

from semitrial.errors import counted

_LONGEST_TABLE = 40  # lines
_WIDTH = 100


def summary(folder: Path) -> str:
    def text(name: str) -> str:
        return (folder / name).read_text(encoding="utf-8")

    verdict = text("verdict.md").partition("\n## ")[0]
    parts = ["\n".join(textwrap.fill(line, _WIDTH) for line in verdict.splitlines()).strip() + "\n"]
    main, *sections = re.split(r"(?m)^(?=## )", text("table.md"))
    sizes = [section for section in sections if section.startswith("## Sample size")]
    if sizes:  # the verdict has said what matters of their notes
        parts += [section.partition("\n- ")[0] for section in sizes]
    elif main.count("\n") <= _LONGEST_TABLE:
        parts.append(main.rstrip() + "\n")
    else:
        parts.append(f"{main.splitlines()[0]}\n\nThe table is too long to print.\n")
    parts += _failures(text("table.csv"))
    parts.append(f"Table:  {folder / 'table.md'}\nReport: {folder / 'report.html'}\n")
    return encodable("\n".join(["", *parts]))


def encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _failures(table: str) -> list[str]:
    failed: dict[str, int] = {}
    for row in csv.DictReader(table.splitlines(keepends=True)):
        failed[row["estimator"]] = failed.get(row["estimator"], 0) + int(row["failures"])
    each = [f"{name} {counted(count, 'time')}" for name, count in failed.items() if count]
    return [f"No estimate: {', '.join(each)}. The table's file says where and why.\n"] * bool(each)
