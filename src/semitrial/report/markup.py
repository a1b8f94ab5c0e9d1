"""Tables as Markdown, LaTeX and CSV. Users' names and labels stay text in each."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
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
# pdfLaTeX stops at these characters, which labels of methods and doses often have.
_GREEK = {
    char: unicodedata.name(char).split()[-1].lower().replace("lamda", "lambda")
    for char in "αβγδεζηθικλμνξπρστυφχψω"
}
_SYMBOLS = _GREEK | {char.upper(): _GREEK[char].title() for char in "γδθλξπσφψω"}
_SYMBOLS |= {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty"}
_LATEX |= {char: f"$\\{name}$" for char, name in _SYMBOLS.items()} | {"−": "$-$"}
# As in Pandoc, so that "$5 or $10" is no formula.
_FORMULA = re.compile(r"(\$(?!\s)[^$%#]+(?<![\s\\])\$(?!\d))")
# An underscore inside a word is plain text in Markdown, and so is a lone `<` or `&`.
_MARKDOWN = re.compile(r"[\\`*\[\]|$~]|[<&](?=\S)|(?<![^\W_])_|_(?![^\W_])")
_ONE_PAGE, _HEAD = 40, 4  # rows
_PAGE_WIDTH, _NARROW_PAGE, _LETTER = 55, 36, 0.47  # in ems
# The page's width is known only to LaTeX, and a document need not have loaded graphicx.
_SHRINK = [
    r"\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
    r"\makebox[\linewidth]{\usebox0}",
]
UNDEFINED = "n/a"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int  # these come first, and are aligned left
    notes: Sequence[str] = ()
    # For LaTeX, the heading over each column of numbers, which may be empty. A table that has
    # them is divided into parts if it is wider than a page.
    groups: Sequence[str] = ()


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


def latex(table: Table, caption: str | None = None, label: str | None = None) -> str:
    """Needs booktabs, and longtable where it is longer than a page.

    A `caption` replaces the title, and may hold formulas between dollar signs.
    """
    pieces = enumerate(_FORMULA.split(caption) if caption else [table.title])
    title = "".join(piece if index % 2 else latex_text(piece) for index, piece in pieces)
    title = rf"\caption{{{title}}}" + (rf"\label{{{label}}}" if label else "")
    notes = " ".join(map(_with_minus_signs, table.notes))
    notes = rf"\par\smallskip{{\footnotesize\noindent {notes}\par}}"
    parts = [*_parts(table)]
    height = sum(len(part.rows) + len(_blocks(part)) / 2 + _HEAD for part in parts) - _HEAD
    if (height if table.groups else len(table.rows)) > _ONE_PAGE:
        lines = [r"% Needs \usepackage{booktabs,longtable}", r"\begingroup\footnotesize"]
        lines.append(r"\setlength{\tabcolsep}{0.5em}\setlength{\LTcapwidth}{\linewidth}")
        lines.append(
            r"\setlength{\LTleft}{0pt plus 1fill minus 1fill}\setlength{\LTright}{\LTleft}"
        )
        for index, part in enumerate(parts):
            # Each longtable takes a number, with or without a caption.
            lines += [r"\addtocounter{table}{-1}"] if index else []
            lines += _longtable(part, [] if index else [title + r" \\"])
        lines += [notes, r"\endgroup"]
    else:
        lines = [r"% Needs \usepackage{booktabs}", r"\begin{table}", title, r"\begin{center}\small"]
        is_wide = any(_width(part, range(len(part.header))) > _NARROW_PAGE for part in parts)
        lines += [r"\footnotesize\setlength{\tabcolsep}{0.5em}"] if is_wide else []
        for index, part in enumerate(parts):
            lines += [r"\par\medskip"] if index else []
            lines += (
                [r"\sbox0{%", *_tabular(part), r"\unskip}", *_SHRINK] if is_wide else _tabular(part)
            )
        lines += [r"\end{center}", notes, r"\end{table}"]
    return "\n".join(lines) + "\n"


def _width(table: Table, columns: Sequence[int]) -> float:
    rows = (table.header, *table.rows)
    return sum(1 + _LETTER * max(len(row[column]) for row in rows) for column in columns)


def _parts(table: Table) -> Iterator[Table]:
    """Each repeats the columns of text, with about as many whole groups as the others."""
    if not table.groups:
        yield table
        return
    lead, heading = range(table.text_columns), dict(enumerate(table.groups, table.text_columns))
    room, units = _PAGE_WIDTH - _width(table, lead), list[list[int]]()
    for _, run in groupby(heading, heading.get):
        group = [*run]
        units += [group] if _width(table, group) <= room else [[column] for column in group]
    for count in range(1, len(units) + 1):
        size = -(-len(units) // count)
        parts = [[*chain(*units[i : i + size])] for i in range(0, len(units), size)]
        if all(_width(table, part) <= room for part in parts):
            break
    for part in parts:
        header, *rows = ([row[c] for c in (*lead, *part)] for row in (table.header, *table.rows))
        yield replace(table, header=header, rows=rows, groups=[heading[c] for c in part])


def _blocks(table: Table) -> list[list[Sequence[str]]]:
    """Runs of rows that differ only in the last column of text."""
    shared = max(table.text_columns - 1, 0) if table.groups else 0
    return [[*rows] for _, rows in groupby(table.rows, lambda row: row[:shared])]


def _with_minus_signs(text: str) -> str:
    return re.sub(r"(?<!\S)-(?=\d)", "$-$", latex_text(text))


def _line(row: Sequence[str]) -> str:
    # The line break before a row would take a star for its own.
    return re.sub(r"^\*", "{*}", " & ".join(map(_with_minus_signs, row))) + r" \\"


def _alignment(table: Table) -> str:
    return "l" * table.text_columns + "r" * (len(table.header) - table.text_columns)


def _head(table: Table) -> list[str]:
    headings, rules, last = [""] * table.text_columns, "", table.text_columns
    for heading, run in groupby(table.groups):
        count = len([*run])
        headings.append(rf"\multicolumn{{{count}}}{{c}}{{{latex_text(heading)}}}")
        rules += rf"\cmidrule(lr){{{last + 1}-{last + count}}}"
        last += count
    above = [" & ".join(headings) + r" \\", rules] if any(table.groups) else []
    return [r"\toprule", *above, _line(table.header), r"\midrule"]


def _tabular(table: Table) -> list[str]:
    lines, shared = [], max(table.text_columns - 1, 0) if table.groups else 0
    for first, *rest in _blocks(table):
        lines += [r"\addlinespace", _line(first)]
        lines += [_line([""] * shared + [*row[shared:]]) for row in rest]
    opening = rf"\begin{{tabular}}{{{_alignment(table)}}}"
    return [opening, *_head(table), *lines[1:], r"\bottomrule", r"\end{tabular}"]


def _longtable(table: Table, caption: Sequence[str]) -> list[str]:
    """Every row is named in full, since any of them may start a page."""
    body = [line for rows in _blocks(table) for line in (r"\addlinespace", *map(_line, rows))]
    lines = [rf"\begin{{longtable}}{{{_alignment(table)}}}", *caption, *_head(table)]
    lines += [r"\endfirsthead", *_head(table), r"\endhead"]
    return [*lines, *body[1:], r"\bottomrule", r"\end{longtable}"]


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
