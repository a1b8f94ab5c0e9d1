"""The names and checksums of files that travel inside a record or an archive."""

import hashlib
import re


def is_inside(name: str) -> bool:
    """Whether this path stays under the folder that it starts from, on any system."""
    is_odd = re.search(r"[\\\0]|^~|^[A-Za-z]:", name)
    return not is_odd and not {"", ".", ".."} & set(name.split("/"))


def checksum_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
