"""Checksums of the package's own source, so that an edit invalidates what it can change."""

import hashlib
import re
from collections.abc import Callable, Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
_REPORTS = ("report", "summarize")
_IMPORT = re.compile(r"^ *from (semitrial[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# The arguments of a `raise`, on one line or wrapped as ruff does it. Parsing would slow every job.
_MESSAGE = re.compile(rb"\n( +)(raise [\w.]+)\((?:\n(?:\1 .*\n)+\1)?(?!.*\) if ).*")


@cache
def stage_code(stage: str) -> str:
    """The digest of a stage's module and of every module of the package that it imports.

    Only a report's digest follows the templates and the wording of errors, since no number does.
    """
    if stage in _REPORTS:
        return _digest([*stage_files(stage), *_templates()])
    # All that `spec` decides is in a stage's settings, so a help text need not be in its digest.
    wording = {PACKAGE / "errors.py", *PACKAGE.glob("spec/*.py")}
    return _digest(stage_files(stage) - wording, without_messages)


def without_messages(source: bytes) -> bytes:
    return _MESSAGE.sub(rb"\n\1\2", source)


@cache
def package_code() -> str:
    return _digest([*_modules().values(), *_r_scripts(), *_templates()])


def module_code(name: str) -> str:
    """The digest of any importable module's or package's source, without importing it."""
    if (spec := find_spec(name)) is None:
        return "absent"
    folders = map(Path, spec.submodule_search_locations or ())
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    files = files or ([Path(spec.origin)] if spec.origin and spec.has_location else [])
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def stage_files(stage: str) -> set[Path]:
    found: set[Path] = set()
    waiting = [f"semitrial.engine.stages.{stage}"]
    if stage in _REPORTS:  # they find each kind's presentation by its name
        waiting += [name for name in _modules() if name.endswith(".presentation")]
    while waiting:
        name = waiting.pop()
        # The top package holds only the version and lazy names, which change no result.
        if name == "semitrial":
            continue
        waiting.append(name.rpartition(".")[0])
        if (file := _modules().get(name)) and file not in found:
            found.add(file)
            waiting += _imports(file)
    return found | {script for script in _r_scripts() if script.with_suffix(".py") in found}


def _r_scripts() -> list[Path]:
    """Each is run by the module of its name."""
    return [*PACKAGE.glob("analysis/user_functions/*.R")]


def _templates() -> list[Path]:
    patterns = ("words/*.toml", "outcomes/*/words.toml", "report/templates/*")
    return [file for pattern in patterns for file in PACKAGE.glob(pattern)]


@cache
def _modules() -> dict[str, Path]:
    names = ((file.relative_to(PACKAGE.parent), file) for file in PACKAGE.rglob("*.py"))
    found = {".".join(name.with_suffix("").parts): file for name, file in names}
    return {k.removesuffix(".__init__"): v for k, v in found.items() if ".bundle." not in k}


@cache
def _imports(file: Path) -> list[str]:
    """Every name that the file imports from the package: a module, or something in one."""
    return [
        f"{module}.{name}"
        for module, names in _IMPORT.findall(file.read_text(encoding="utf-8"))
        for name in re.findall(r"\w+", names)
    ]


def _digest(files: Iterable[Path], essence: Callable[[bytes], bytes] = bytes) -> str:
    digest = hashlib.sha256()
    for name, file in sorted((file.relative_to(PACKAGE).as_posix(), file) for file in files):
        digest.update(name.encode() + hashlib.sha256(essence(file.read_bytes())).digest())
    return digest.hexdigest()
