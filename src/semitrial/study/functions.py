"""A user's function, read from the files that a study names."""

from collections.abc import Iterator
from pathlib import Path

from semitrial.analysis.user_functions.dependencies import MOST_BYTES, packed
from semitrial.base.contents import is_inside
from semitrial.errors import KeyedError
from semitrial.estimators.spec import Dependency, OwnFunction
from semitrial.spec.functions import UserFunction


def read_function(entry: UserFunction, folder: Path) -> OwnFunction:
    """Its `file` is relative to `folder`."""
    path = files_of(entry, folder)[0]
    try:
        source = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError):
        language = "R" if path.suffix in (".R", ".r") else "Python"
        raise KeyedError("file", f"there is no UTF-8 {language} file at {path}.") from None
    depends = sorted(set(_dependencies(entry, path.parent)), key=lambda file: file.name)
    return OwnFunction(path.name, entry.function, source, entry.args, tuple(depends))


def files_of(entry: UserFunction, folder: Path) -> list[Path]:
    """The function's file, and then those that it depends on."""
    path = folder / Path(entry.file).expanduser()
    return [path, *(path.parent / name for name in entry.depends)]


def _dependencies(entry: UserFunction, folder: Path) -> Iterator[Dependency]:
    room = MOST_BYTES
    for name in entry.depends:
        if not is_inside(Path(name).as_posix()):
            raise KeyedError(
                "depends",
                f"{name!r} must be a path within the folder of {entry.file}, and relative to it.",
            )
        if (path := folder / name).is_dir():
            raise KeyedError("depends", f"{name!r} is a folder. List the files in it.")
        try:
            with path.open("rb") as file:
                content = file.read(room + 1)
        except OSError:
            raise KeyedError(
                "depends",
                f"there is no readable file at {path}. Paths start at the folder of {entry.file}.",
            ) from None
        if (room := room - len(content)) < 0:
            raise KeyedError(
                "depends",
                f"with {name!r}, the files exceed {MOST_BYTES / 1e6:g} MB, the most that is stored "
                "with a function. Put larger data in an installed package, or read them by their "
                "full path, in which case a change to them is not noticed.",
            )
        yield packed(Path(name).as_posix(), content)
