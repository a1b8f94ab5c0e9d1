"""Find the workflow and the studies that a command names."""

from pathlib import Path

from semitrial.engine.host import RESERVED
from semitrial.errors import InputError, suggestion
from semitrial.store.code import PACKAGE
from semitrial.store.stage import FOLDER

_CONFIG_KEYS = ("study", "results", "replicates", "paper", "atlas", "atlas_add")
_TRIAL_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".xpt", ".sas7bdat", ".dta", ".sav", ".rds")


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
        if path.suffix.lower() in _TRIAL_SUFFIXES:
            raise InputError(f"{given} is a trial file, not a study. `semitrial init` starts one.")
        return path
    if given in bundled:
        return bundled[given]
    choices = [*map(str, path.parent.glob("*.y*ml")), *bundled]
    raise InputError(f"There is no study {given!r}. {suggestion(given, choices)}")


def check_config_key(key: str) -> None:
    if key not in _CONFIG_KEYS:
        hint = suggestion(key, _CONFIG_KEYS)
        raise InputError(f"--config has no key {key!r}. {hint} Other settings go in the study.")


def check_study_name(path: Path) -> None:
    name = path.stem
    if name.casefold() == FOLDER or name.startswith(".") or "\n" in name or RESERVED.search(name):
        raise InputError(
            f"Rename {path}: a study's name cannot be {FOLDER!r}, start with a dot, or hold "
            "braces or <word>, which Snakemake would try to fill in."
        )
