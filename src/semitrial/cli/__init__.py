"""The `semitrial` command. Each subcommand is a module with `configure` and `run`."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from semitrial import __version__
from semitrial.base.quoting import printable
from semitrial.errors import InputError
from semitrial.words import say

COMMANDS = {
    "init": "print a commented starter study for a trial file",
    "plan": "find a safe analysis and a sample size for the next trial",
    "reestimate": "re-estimate a running trial's size, without reading its arms",
    "analyze": "estimate the treatment effect in one trial",
    "run": "run studies with Snakemake",
    "export": "pack a study and its results for a referee, without any patient's row",
    "verify": "check a study's results, or an archive, against its manifest",
    "replay": "print one simulated trial as CSV",
    "prune": "list or remove the stored stages that no study uses",
}


class _KeepLast(argparse.Action):
    """As argparse's own `store`, but a value that is replaced is not lost in silence."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if (earlier := vars(self).get("earlier", values)) != values:
            note = say("commands.given_twice", flag=flag, earlier=earlier, last=values)
            print(f"Note: {printable(note)}", file=sys.stderr)
        self.earlier = values
        setattr(namespace, self.dest, values)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="semitrial",
        description="Semi-synthetic studies of covariate adjustment in randomized trials.",
        epilog="Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"semitrial {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        # Only the chosen command is imported, so that none waits for another's libraries.
        if words[:1] == [name]:
            module = import_module(f"semitrial.cli.{name}")
            command.description = module.__doc__
            command.register("action", None, _KeepLast)
            module.configure(command)
            command.set_defaults(run=module.run)
    arguments, unknown = parser.parse_known_args(words)
    arguments.words = words
    if words[0] in ("run", "plan"):
        arguments.snakemake_options = unknown
    elif unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    try:
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        resumes = " The same command goes on from here." if words[0] == "run" else ""
        print(f"Interrupted.{resumes}", file=sys.stderr)
        return 130
    return status
