"""Typed records to and from the JSON data that results folders hold."""

from typing import Any, TypeVar

import msgspec

T = TypeVar("T")


def as_data(record: object) -> dict[str, Any]:
    """As it would be read back: tuples are lists."""
    data: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(record))
    return data


def from_data(kind: type[T], data: object) -> T:
    return msgspec.convert(data, kind)
