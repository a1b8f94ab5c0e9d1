"""Tables as Markdown, LaTeX and CSV. Users' names and labels stay text in each."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from semitrial.base.quoting import printable, spreadsheet_text

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}
# An underscore inside a word is plain text in Markdown, and so is a lone `<` or `&`.
_MARKDOWN = re.compile(r"[\\`*\[\]|$~]|[<&](?=\S)|(?<![^\W_])_|_(?![^\W_])")
_ONE_PAGE = 40  # rows
UNDEFINED = "n/a"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int  # these come first, and are aligned left
    notes: Sequence[str] = ()


def markdown_text(text: str) -> str:
    return _MARKDOWN.sub(lambda found: "\\" + found[0], printable(text))


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in printable(text))


def markdown(table: Table, depth: int) -> str:
    cells = [[markdown_text(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    is_text = [index < table.text_columns for index in range(len(widths))]
    rule = [
        "-" * width if text else "-" * (width - 1) + ":"
        for width, text in zip(widths, is_text, strict=True)
    ]
    lines = [f"{'#' * depth} {markdown_text(table.title)}", ""]
    for row in (cells[0], rule, *cells[1:]):
        columns = zip(row, widths, is_text, strict=True)
        padded = (cell.ljust(width) if text else cell.rjust(width) for cell, width, text in columns)
        lines.append(f"| {' | '.join(padded)} |")
    notes = [f"- {markdown_text(note)}" for note in table.notes]
    return "\n".join(lines + (["", *notes] if notes else [])) + "\n"


def paragraphs(title: str, texts: Sequence[str], depth: int) -> str:
    return "\n\n".join([f"{'#' * depth} {markdown_text(title)}", *map(markdown_text, texts)]) + "\n"


def latex(table: Table) -> str:
    """Needs booktabs, and longtable where it is longer than a page."""

    def line(row: Sequence[str]) -> str:
        return " & ".join(re.sub(r"^-(?=\d)", "$-$", latex_text(cell)) for cell in row) + r" \\"

    columns = "l" * table.text_columns + "r" * (len(table.header) - table.text_columns)
    caption = rf"\caption{{{latex_text(table.title)}}}"
    head = [r"\toprule", line(table.header), r"\midrule"]
    body = [*map(line, table.rows), r"\bottomrule"]
    notes = rf"\par\smallskip{{\footnotesize {' '.join(map(latex_text, table.notes))}\par}}"
    if len(table.rows) > _ONE_PAGE:
        lines = [r"% Needs \usepackage{booktabs,longtable}", r"\begingroup\footnotesize"]
        lines += [rf"\begin{{longtable}}{{{columns}}}", caption + r" \\", *head, r"\endfirsthead"]
        lines += [*head, r"\endhead", *body, r"\end{longtable}", notes, r"\endgroup"]
    else:
        lines = [
            r"% Needs \usepackage{booktabs}",
            r"\begin{table}",
            caption,
            r"\begin{center}\small",
        ]
        lines += [rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\end{tabular}"]
        lines += [r"\end{center}", notes, r"\end{table}"]
    return "\n".join(lines) + "\n"


def _csv_cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    return spreadsheet_text(value) if isinstance(value, str) else value


def csv_text(records: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(records[0])
    writer.writerows(map(_csv_cell, record.values()) for record in records)
    return text.getvalue()
