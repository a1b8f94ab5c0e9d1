"""A user's function, read from the files that a study names."""

from pathlib import Path

from semitrial.errors import KeyedError
from semitrial.estimators.spec import OwnFunction
from semitrial.spec.functions import UserFunction


def read_function(entry: UserFunction, folder: Path) -> OwnFunction:
    """Its paths are relative to `folder`."""
    path = files_of(entry, folder)[0]
    try:
        source = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError):
        raise KeyedError("file", f"there is no UTF-8 Python file at {path}.") from None
    return OwnFunction(path.name, entry.function, source, entry.args)


def files_of(entry: UserFunction, folder: Path) -> list[Path]:
    return [folder / Path(entry.file).expanduser()]
