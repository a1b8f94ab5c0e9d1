"""Where the workflow and the studies are."""

from collections.abc import Iterable
from pathlib import Path

from semitrial.errors import InputError, suggestion
from semitrial.store.code import PACKAGE
from semitrial.store.stage import FOLDER


def workflow_root() -> Path:
    """The folder of the Snakefile: inside an installed package, or above a checkout's."""
    bundle = PACKAGE / "bundle"
    return bundle if (bundle / "Snakefile").is_file() else PACKAGE.parent.parent


def bundled_studies() -> dict[str, Path]:
    paths = sorted((workflow_root() / "config" / "studies").glob("*.yaml"))
    return {path.stem: path for path in paths}


def find_study(given: str) -> Path:
    """A study file, or the name of a bundled study."""
    path, bundled = Path(given).expanduser(), bundled_studies()
    if path.is_file():
        return path
    if given in bundled:
        return bundled[given]
    near: Iterable[str] = map(str, path.parent.glob("*.y*ml")) if path.suffix else bundled
    choices = list(near)
    raise InputError(
        f"There is no study {given!r}. {suggestion(given, choices) if choices else ''}"
    )


def check_study_name(path: Path) -> None:
    if path.stem.casefold() == FOLDER or path.stem.startswith(".") or set("{}\n") & set(path.stem):
        raise InputError(
            f"Rename {path}: a study's name cannot be {FOLDER!r}, start with a dot or hold braces."
        )
