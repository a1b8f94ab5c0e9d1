"""Run studies with Snakemake, in any folder.

A study is a YAML file or the name of a bundled one; `paper` builds all of the paper's.
`atlas` summarizes the studies of eighteen public trials, or the studies or trials that follow it.
Options after the studies go to Snakemake. It uses all cores unless --cores says otherwise.

    semitrial run study.yaml
    semitrial run table1 --results /tmp/results --cores 2
    semitrial run atlas asthma.yaml copd.yaml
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


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s STUDY [STUDY ...] [--results DIR] [--verbose] [snakemake options]"
    names = ", ".join(bundled_studies())
    parser.add_argument(
        "studies", nargs="+", metavar="STUDY", help=f"a file, paper, atlas, or: {names}"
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
    # Snakemake would keep only the last --config.
    config = [word for flag, word in _by_flag(options) if flag in _CONFIG and word != flag]
    options = [word for flag, word in _by_flag(options) if flag not in _CONFIG]
    named = [name for name in _TARGETS if name in arguments.studies]
    # Absolute, since Snakemake's --directory would change what a relative path means.
    given = [name for name in arguments.studies if name not in named]
    if "atlas" in named and given:
        config, given = [*config, f"atlas={json.dumps(given, ensure_ascii=False)}"], []
    config = [*map(_with_full_paths, config)]
    studies = [str(find_study(name).absolute()) for name in given]
    targets = ["all"] * bool(studies) + named
    config += [f"study={json.dumps(studies, ensure_ascii=False)}"] * bool(studies)
    if arguments.results is not None:
        config.append(f"results={Path(arguments.results)}/")  # the slash keeps it text

    root = workflow_root()
    options = [
        str(root / word) if word == "profiles/slurm" and not Path(word).exists() else word
        for word in options
    ]
    if not any(word.startswith(_SETS_CORES) for word in options):
        options += ["--cores", "all"]
    # By its full path, or a folder of the user's that is called `default` would replace it.
    profile = ["--workflow-profile", str(root / "profiles" / "default")]
    words = [*targets, "--snakefile", str(root / "Snakefile"), *profile, *options]
    is_verbose = arguments.verbose or any(word.startswith(("--quiet", "-q")) for word in options)
    words += ["--verbose"] * (arguments.verbose > 1) + ["--config", *config] * bool(config)
    return launch(words, is_verbose)


def _with_full_paths(entry: str) -> str:
    """In the list under `atlas`, whose other names are those of public trials."""
    key, _, value = entry.partition("=")
    if key != "atlas" or not value:
        return entry
    names = yaml.load(value, yaml.BaseLoader) if value.startswith("[") else value.split(",")
    full = [str(Path(name).absolute()) if Path(name).is_file() else name for name in names]
    return f"atlas={json.dumps(full, ensure_ascii=False)}"


def check_options(options: list[str]) -> None:
    """Two slips that Snakemake would answer with a traceback, or with pages of usage."""
    for flag, word in _by_flag(options):
        if flag == "--replicates":
            raise InputError("Give the number of replicates as --config replicates=N.")
        if flag in _CONFIG and not word.startswith("-"):
            check_config_key(word.partition("=")[0])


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
