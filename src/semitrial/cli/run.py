"""Run studies with Snakemake, in any folder.

A study is a YAML file or the name of a bundled one; `paper` builds all of the paper's.
Options after the studies go to Snakemake. It uses all cores unless --cores says otherwise.

    semitrial run study.yaml
    semitrial run table1 --results /tmp/results --cores 2
    semitrial run study.yaml --config replicates=200 --dry-run
    semitrial run study.yaml --profile profiles/slurm
"""

import argparse
import json
import os
import sys
from pathlib import Path

from semitrial.errors import InputError
from semitrial.pipeline.locations import (
    bundled_studies,
    check_config_key,
    find_study,
    workflow_root,
)

_SETS_CORES = ("--cores", "-c", "--jobs", "-j", "--profile", "--workflow-profile")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s STUDY [STUDY ...] [--results DIR] [snakemake options]"
    names = ", ".join(bundled_studies())
    parser.add_argument("studies", nargs="+", metavar="STUDY", help=f"a file, paper, or: {names}")
    parser.add_argument("--results", metavar="DIR", help="where results go (default: results)")


def run(arguments: argparse.Namespace) -> int:
    options = [word for option in arguments.snakemake_options for word in _split(option)]
    if arguments.studies[0].isdigit() and options and not Path(arguments.studies[0]).exists():
        raise InputError("Name the study first, and Snakemake's options after it.")
    check_options(options)
    # Absolute, since Snakemake's --directory would change what a relative path means.
    studies = [str(find_study(name).absolute()) for name in arguments.studies if name != "paper"]
    targets = ["all"] * bool(studies) + ["paper"] * ("paper" in arguments.studies)
    config = [f"study={json.dumps(studies, ensure_ascii=False)}"] * bool(studies)
    if arguments.results is not None:
        config.append(f"results={json.dumps(arguments.results, ensure_ascii=False)}")

    # Snakemake keeps only the last --config, so ours joins the user's.
    given = [index for index, word in enumerate(options) if word in ("--config", "-C")]
    if given:
        options[given[-1] + 1 : given[-1] + 1] = config
    elif config:
        options += ["--config", *config]
    if not any(word.startswith(_SETS_CORES) for word in options):
        options += ["--cores", "all"]
    root = workflow_root()
    options = [
        str(root / word) if word == "profiles/slurm" and not Path(word).exists() else word
        for word in options
    ]
    command = [sys.executable, "-P", "-m", "snakemake", *targets, "--snakefile", root / "Snakefile"]
    os.execv(sys.executable, [*map(str, command), *options])


def check_options(options: list[str]) -> None:
    """Two slips that Snakemake would answer with a traceback, or with pages of usage."""
    flag = ""
    for word in options:
        if word.startswith("-"):
            flag = word.partition("=")[0]
            if flag == "--replicates":
                raise InputError("Give the number of replicates as --config replicates=N.")
        elif flag in ("--config", "-C"):
            check_config_key(word.partition("=")[0])


def _split(option: str) -> list[str]:
    return option.split("=", 1) if option.startswith(("--config=", "--profile=")) else [option]
