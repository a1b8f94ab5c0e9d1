"""Checksums of the package's own source, so that an edit invalidates what it can change."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^ *from (semitrial[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def stage_code(stage: str) -> str:
    """The digest of a stage's module and of every module of the package that it imports."""
    templates = (PACKAGE / "report").glob("*.jinja") if stage == "report" else ()
    return _digest([*stage_files(stage), *templates])


@cache
def package_code() -> str:
    return _digest([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.jinja")])


def stage_files(stage: str) -> set[Path]:
    found: set[Path] = set()
    waiting = [f"semitrial.stages.{stage}"]
    while waiting:
        parts = waiting.pop().split(".")[1:]
        # The top package holds only the version and lazy names, which change no result.
        for depth in range(1, len(parts) + 1):
            base = PACKAGE.joinpath(*parts[:depth])
            for file in (base / "__init__.py", base.with_suffix(".py")):
                if file not in found and (imports := _imports(file)) is not None:
                    found.add(file)
                    waiting += imports
    return found


@cache
def _imports(file: Path) -> list[str] | None:
    """Names that may be modules, or None if there is no such file."""
    # By its listing, since a file system that ignores case would take `Table` for table.py.
    if not file.is_file() or file not in file.parent.iterdir():
        return None
    return [
        f"{module}.{name}"
        for module, names in _IMPORT.findall(file.read_text(encoding="utf-8"))
        for name in re.findall(r"\w+", names)
    ]


def _digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for name, file in sorted((file.relative_to(PACKAGE).as_posix(), file) for file in files):
        digest.update(name.encode() + hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()
