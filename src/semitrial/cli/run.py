"""Run studies with Snakemake, in any folder.

A study is a YAML file or the name of a bundled one; `paper` builds all of the paper's.
`atlas` summarizes the studies of public trials, or the studies or trials that follow it.
Options after the studies go to Snakemake. It uses all cores unless --cores says otherwise.

    semitrial run study.yaml
    semitrial run table1 --results /tmp/results --cores 2
    semitrial run atlas asthma.yaml copd.yaml
    semitrial run atlas --add aipw.py:aipw --add lin.R:lin
    semitrial run study.yaml --config replicates=200 --dry-run
    semitrial run study.yaml --profile profiles/slurm
"""

import argparse
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import yaml

from semitrial.engine.launch import launch, snakemake_flags
from semitrial.engine.locations import bundled_studies, check_config_key, find_study, workflow_root
from semitrial.errors import InputError

_TARGETS = ("paper", "atlas")
_CONFIG = ("--config", "-C")
_SETS_CORES = ("--cores", "-c", "--jobs", "-j", "--profile", "--workflow-profile")
_NO_BAR = ("--quiet", "-q", "--touch", "-t", "--immediate-submit")
_SLURM = "profiles/slurm"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s STUDY [STUDY ...] [--add FILE:FUNCTION] [--results DIR] [--verbose] "
        "[snakemake options]"
    )
    names = ", ".join(bundled_studies())
    parser.add_argument(
        "studies", nargs="+", metavar="STUDY", help=f"a file, paper, atlas, or: {names}"
    )
    parser.add_argument(
        "--add",
        action="append",
        metavar="FILE:FUNCTION",
        help="for the atlas: a Python or R estimator, or a YAML file of them; repeatable",
    )
    add_run_options(parser.add_argument)


def add_run_options(add: Callable[..., object]) -> None:
    add("--results", metavar="DIR", help="where results go (default: results)")
    add(
        "--verbose",
        action="count",
        default=0,
        help="show Snakemake's own log in place of the progress bar; twice, its debugging too",
    )


def run(arguments: argparse.Namespace) -> int:
    options = [word for option in arguments.snakemake_options for word in _split(option)]
    if arguments.studies[0].isdigit() and options and not Path(arguments.studies[0]).exists():
        raise InputError("Name the study first, and Snakemake's options after it.")
    check_options(options)
    # Snakemake would keep only the last --config, so we gather them.
    config = [word for flag, word in _by_flag(options) if flag in _CONFIG and word != flag]
    options = [word for flag, word in _by_flag(options) if flag not in _CONFIG]
    targets = [name for name in _TARGETS if name in arguments.studies]
    studies = [name for name in arguments.studies if name not in targets]
    # Paths are made absolute, since Snakemake's --directory would change what they mean.
    if studies and "atlas" in targets:
        config.append(_entry("atlas", studies))
    elif studies:
        targets.insert(0, "all")
        config.append(_entry("study", [str(find_study(name).absolute()) for name in studies]))
    if added := vars(arguments).get("add"):
        if "atlas" not in targets:
            raise InputError("--add is for the atlas. A study lists its own under `estimators`.")
        if any(entry.startswith("atlas_add=") for entry in config):
            raise InputError("Give --add or --config atlas_add, and not both.")
        config.append(_entry("atlas_add", added))
    if arguments.results is not None:
        config.append(
            f"results={Path(arguments.results)}/"
        )  # The slash keeps it from being a number.

    root = workflow_root()
    words = [*targets, "--snakefile", str(root / "Snakefile"), *_default_options(options)]
    for word in options:
        words.append(str(root / word) if word == _SLURM and not Path(word).exists() else word)
    if arguments.verbose > 1:
        words.append("--verbose")
    if config:
        words += ["--config", *map(_with_full_paths, config)]
    return launch(words, arguments.verbose or any(word.startswith(_NO_BAR) for word in options))


def _default_options(options: list[str]) -> list[str]:
    """Our profile as options, which the user's follow. Snakemake would announce a profile."""
    words = [] if any(word.startswith(_SETS_CORES) for word in options) else ["--cores", "all"]
    if any(word.startswith("--workflow-profile") for word in options):
        return words
    profile = yaml.safe_load((workflow_root() / "profiles/default/config.yaml").read_bytes())
    for key, value in profile.items():
        words.append(f"--{key}")
        if value is not True:
            words += value if isinstance(value, list) else [str(value)]
    return [*words, "--workflow-profile", "none"]


def _entry(key: str, names: list[str]) -> str:
    return f"{key}={json.dumps(names, ensure_ascii=False)}"


def _with_full_paths(entry: str) -> str:
    """`atlas` lists files and public trials, and `atlas_add` files and FILE:FUNCTION."""
    key, _, value = entry.partition("=")
    if key not in ("atlas", "atlas_add") or not value:
        return entry
    names = yaml.load(value, yaml.BaseLoader) if value.startswith("[") else value.split(",")
    return _entry(key, [str(Path(name).absolute()) if _is_file(name) else name for name in names])


def _is_file(name: str) -> bool:
    return Path(name).is_file() or Path(name.rpartition(":")[0]).is_file()


def check_options(options: list[str]) -> None:
    """Refuse the slips that Snakemake would answer with a traceback, or with pages of usage."""
    for flag, word in _by_flag(options):
        if flag == "--replicates":
            raise InputError("Give the number of replicates as --config replicates=N.")
        if flag in _CONFIG and not word.startswith("-"):
            check_config_key(word.partition("=")[0])
            if "=" not in word:
                raise InputError(f"Give --config a value, as {word}=VALUE.")


def check_snakemake_options(options: list[str]) -> None:
    """For a command that writes a study first, so that a mistyped option is not left out of it."""
    check_options(options)
    if not options:
        return
    known = snakemake_flags()
    for word in options:
        # A long option can be abbreviated, and a short one can have its value attached.
        flag = word.partition("=")[0] if word.startswith("--") else word[:2]
        if re.match("--?[a-zA-Z]", flag) and not any(name.startswith(flag) for name in known):
            raise InputError(f"Neither plan nor Snakemake has the option {word}.")
    if not options[0].startswith("-"):
        raise InputError(f"{options[0]!r} belongs to no option.")


def _by_flag(options: list[str]) -> Iterator[tuple[str, str]]:
    """Each word, after the flag that it is or follows."""
    flag = ""
    for word in options:
        flag = word.partition("=")[0] if word.startswith("-") else flag
        yield flag, word


def _split(option: str) -> list[str]:
    return option.split("=", 1) if option.startswith(("--config=", "--profile=")) else [option]
