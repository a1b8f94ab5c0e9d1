"""Parse an R file, stepping over the kinds of object that the rdata package does not know.

R's format has no index and no lengths, so whatever stands beside the trial has to be parsed too.
"""

import bz2
import gzip
import lzma
import re
from pathlib import Path
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_file
from rdata.parser._xdr import ParserXDR

_PACKINGS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_XDR_START = re.compile(rb"(?:RDX[23]\n)?X\n")
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_PAIR, _WEAK_REFERENCE, _RAW = 2, 23, 24
_NAMED_ENVIRONMENTS = (247, 248)  # a persistent one, and a package's
_MARKERS = (250, 252)  # the base namespace, and an unbound value
# In byte code these stand for an object's own flags. The first is laid out as the second.
_LIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 239, 240
_CODE_ITEMS = {2, 6, 21, 240, 243, 244}


def parse_r(path: Path) -> Any:
    data = path.read_bytes()
    data = next((unpack for mark, unpack in _PACKINGS.items() if data.startswith(mark)), bytes)(
        data
    )
    if start := _XDR_START.match(data):  # as R saves unless it is told otherwise
        body = memoryview(data)[start.end() :]
        parser = _Parser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        parsed = parser.parse_all()
        parser.check_complete()
        return parsed
    if not re.match(rb"(?:RD[AB][23]\r?\n)?[AB]\r?\n", data):
        raise ValueError("it does not start as an R file does")
    return parse_file(path)


def _object(kind: Any = RObjectType.RAW, value: Any = None, tag: Any = None) -> Any:
    """By default, an object with nothing to read."""
    info = RObjectInfo(kind, object=False, attributes=False, tag=bool(tag), gp=0, reference=0)
    return RObject(info=info, value=value, attributes=None, tag=tag, referenced_object=None)


class _Parser(ParserXDR):  # type: ignore[misc]
    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> Any:
        references = [] if reference_list is None else reference_list
        info_int = _CALL_WITH_ATTRIBUTES if info_int == _LIST_WITH_ATTRIBUTES else info_int
        kind = None if info_int in _CODE_ITEMS else self._next_kind()
        if kind == _PAIR and info_int is None:
            return self._pairs(references, bytecode_rep_list)
        if kind not in (_RAW, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS, *_MARKERS):
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        flags, skipped = self.parse_int(), _object()
        if kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind in _NAMED_ENVIRONMENTS:
            self.parse_int()
            self._parse_vector_value(references, bytecode_rep_list)
        if kind in (_WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            references.append(skipped)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references, bytecode_rep_list)
        return skipped

    def parse_int(self) -> int:
        if len(field := self.file.read(4)) < 4:
            raise EOFError("it is cut short")
        return int.from_bytes(field, "big", signed=True)

    def expand_altrep_to_object(self, info: Any, state: Any) -> Any:
        try:
            return super().expand_altrep_to_object(info, state)
        except KeyError:  # a vector in some package's own compact form
            return _object().info, None

    def _next_kind(self) -> int:
        flags = self.parse_int()
        self.file.seek(-4, 1)
        return flags & 0xFF

    def _pairs(self, references: Any, repeated: Any) -> Any:
        """In a loop, since a workspace is one such list, and can be too long for recursion."""
        pairs = []
        while self._next_kind() == _PAIR:
            flags = self.parse_int()
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references, repeated)
            tag = self.parse_R_object(references, repeated) if flags & _HAS_TAG else None
            pairs.append((tag, self.parse_R_object(references, repeated)))
        rest = self.parse_R_object(references, repeated)
        for tag, value in reversed(pairs):
            rest = _object(RObjectType.LIST, (value, rest), tag)
        return rest
