"""One identifier in two notations, such as 100000 and the 1e+05 that R writes for it."""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import TypeAlias

from semitrial.base.labels import label_key, loose_key, tidy
from semitrial.errors import InputError
from semitrial.readers.table import Cell, Sheet

Key: TypeAlias = tuple[str, ...] | None  # a row's identifier, with a part for each column

_SCIENTIFIC = re.compile(r"\s*-?[1-9](?:[.,]\d+)?[eE](\+|-?)\d{1,2}\s*", re.ASCII)
_EXPONENT = re.compile(r"[eE](?<=\d.)[+-]?\d")
_PLAIN = re.compile(r"-?\d+([.,]\d+)?")
_THOUSANDS = re.compile(r"\d{1,3}(([,' ]\d{3})+|(\.\d{3}){2,})")
_USUAL_DIGITS = 6  # A program that writes 1e+05 would have written this many digits if needed.


def in_full(cells: Collection[Cell]) -> dict[Cell, str]:
    """The digits of each distinct cell that is a number in scientific notation.

    Without a plus sign, 1E5 may be a code, so it counts only in a column of plain numbers.
    """
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not _EXPONENT.search("\n".join(texts)):
        return {}
    matches = {text: match for text in texts if (match := _SCIENTIFIC.fullmatch(text))}
    others = [tidy(cell) for cell in cells if cell not in matches and tidy(cell)]
    is_numeric = len(others) > len(matches) and all(map(_PLAIN.fullmatch, others))
    return {
        text: format(_decimal(text).normalize(), "f")
        for text, match in matches.items()
        if is_numeric or match[1] == "+"
    }


def may_be_rounded(cell: Cell) -> bool:
    """Whether the notation leaves out digits, as Excel's 1.23457E+11 does."""
    if not _SCIENTIFIC.fullmatch(text := str(cell)):
        return False
    return _decimal(text).adjusted() >= _precision([text])


def check_spellings(
    tables: Sequence[Sheet], names: Sequence[str], keys: Sequence[Collection[Key]]
) -> None:
    """Refuse an identifier of one file that may be the other's, but cannot be shown to be.

    A spreadsheet turns 007 into 7, and rounds long numbers. Those patients would be lost, or
    matched with someone else, while the rest would match.
    """
    for side, (table, other) in enumerate((tables, tables[::-1])):
        ours, theirs = ({key for key in keys[i] if key} for i in (side, 1 - side))
        unmatched = sorted(theirs - ours)
        alike = {tuple(map(_loose, key)): key for key in unmatched}
        for key in sorted(ours - theirs):
            if near := alike.get(tuple(map(_loose, key))):
                raise InputError(
                    f"The `id` {' / '.join(key)!r} of {table.file} is nearly {' / '.join(near)!r} "
                    f"of {other.file}. Spell the identifiers alike in both files."
                )
        for part, name in enumerate(names if unmatched else ()):
            _check_digits(table, name, other, [key[part] for key in unmatched])


def _check_digits(table: Sheet, name: str, other: Sheet, unmatched: Sequence[str]) -> None:
    cells = {str(cell) for cell in table.cells(table.find(name))}
    written = {digits: str(cell) for cell, digits in in_full(cells).items()}
    if not written:
        return
    # A file that has other numbers of this length in full did not round these.
    lengths = {len(key) for key in map(label_key, cells) if key.isdecimal()}
    precision = _precision(written.values())
    for key in unmatched:
        if key.isdecimal() and len(key) not in lengths and key not in written:
            # Programs round a half either way.
            step = 10 ** max(len(key) - precision, 0)
            nearest = {
                str((int(key) + half) // step * step) for half in (step // 2, (step - 1) // 2)
            }
            for digits in sorted(nearest & written.keys()):
                raise InputError(
                    f"The `id` {tidy(written[digits])!r} of {table.file} may be {key!r} of "
                    f"{other.file}, with its last digits lost. Export the identifiers again, as "
                    "text or with all their digits."
                )


def _decimal(text: str) -> Decimal:
    return Decimal(text.replace(",", "."))


def _precision(texts: Collection[str]) -> int:
    """The number of significant digits that a program kept when it wrote these numbers."""
    longest = max(len(_decimal(text).as_tuple().digits) for text in texts)
    return longest if longest > 1 else _USUAL_DIGITS


def _loose(key: str) -> str:
    if _SCIENTIFIC.fullmatch(key):
        key = format(_decimal(key), "f")
    elif _THOUSANDS.fullmatch(key):
        key = re.sub(r"\D", "", key)
    return loose_key(key)
