"""Which cells mean "no value"."""

import re
from collections.abc import Iterable

from semitrial.base.labels import label_key
from semitrial.readers.table import Cell

MISSING_LEVEL = "(missing)"
_EVERYWHERE = {"", ".", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "#null!", "\\n"}
_EVERYWHERE |= {"missing", MISSING_LEVEL}
# As labels these can be real: a smoking level "None", a test result "-".
_AMONG_NUMBERS = re.compile(r"none|[-–—?]+|\.[a-z_]")


class Missing:
    """Tells whether a cell is missing, in a column of labels or in one of numbers."""

    def __init__(self, codes: Iterable[str] = (), exceptions: Iterable[str] = ()):
        self._exceptions = set(map(label_key, exceptions)) - {""}
        self.codes = set(map(label_key, codes)) - self._exceptions
        self._spellings = (_EVERYWHERE | self.codes) - self._exceptions

    def label(self, cell: Cell) -> bool:
        return self.key(label_key(cell))

    def key(self, key: str) -> bool:
        return key in self._spellings

    def number(self, cell: Cell) -> bool:
        key = label_key(cell)
        if key in self._exceptions:
            return False
        return key in self._spellings or bool(_AMONG_NUMBERS.fullmatch(key))
