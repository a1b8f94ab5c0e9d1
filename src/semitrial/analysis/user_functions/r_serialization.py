"""Python's values in the native binary form that R's `unserialize` reads, version 2."""

import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from semitrial.base.arrays import Array

# R's codes for its types, and the flags that go with them.
_SYMBOL, _PAIR, _CHARACTERS, _NULL = 1, 2, 9, 254
_LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST = 10, 13, 14, 16, 19
_HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 15
_VERSIONS = 2, 0x030500, 0x020300  # of the format, of its writer, and of the oldest reader


class Matrix(NamedTuple):
    values: Array
    names: list[str]  # of its columns


def serialized(value: Any) -> bytes:
    return b"B\n" + _integers(*_VERSIONS) + _item(value)


def _item(value: Any) -> bytes:
    """A number is a double, as it is when typed in R. A list of one plain type is a vector."""
    if value is None:
        return _integers(_NULL)
    if isinstance(value, Matrix):
        return _array(value.values, dimnames=[None, value.names or None])
    if isinstance(value, np.ndarray):
        return _array(value)
    if isinstance(value, Mapping):
        names = {"names": [*value]} if value else {}
        return _vector(_LIST, len(value), b"".join(map(_item, value.values())), names)
    if not isinstance(value, list | tuple | bool | int | float | str):
        raise TypeError(f"a {type(value).__name__} cannot be passed to R")
    values: Any = value if isinstance(value, list | tuple) else [value]
    types = {float if type(item) is int else type(item) for item in values}
    if types == {str}:
        return _strings(*values)
    if types in ({bool}, {float}):
        return _array(np.array(values, dtype=types.pop()))
    return _vector(_LIST, len(values), b"".join(map(_item, values)), {})


def _array(values: Array, **attributes: Any) -> bytes:
    code = {"b": _LOGICAL, "i": _INTEGER}.get(values.dtype.kind, _REAL)
    content = values.astype(float if code == _REAL else np.int32, copy=False).tobytes(order="F")
    shape = {"dim": np.array(values.shape)} if values.ndim > 1 else {}
    return _vector(code, values.size, content, shape | attributes)


def _vector(code: int, length: int, content: bytes, attributes: Mapping[str, Any]) -> bytes:
    if not attributes:
        return _integers(code, length) + content
    pairs = [_tag(name) + _item(value) for name, value in attributes.items()]
    return b"".join([_integers(code | _HAS_ATTRIBUTES, length), content, *pairs, _item(None)])


# Every replicate repeats the same names.
@lru_cache
def _strings(*texts: str) -> bytes:
    return _vector(_STRINGS, len(texts), b"".join(map(_characters, texts)), {})


@lru_cache
def _tag(name: str) -> bytes:
    return _integers(_PAIR | _HAS_TAG, _SYMBOL) + _characters(name)


def _characters(text: str) -> bytes:
    encoded = text.encode()
    return _integers(_CHARACTERS | _IS_UTF8, len(encoded)) + encoded


@lru_cache
def _integers(*values: int) -> bytes:
    return struct.pack(f"={len(values)}i", *values)
