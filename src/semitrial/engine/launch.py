"""Run the `snakemake` command in this process, which spares a second start of Python."""

import argparse
import gc
import io
import os
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

import yaml

from semitrial.engine import relay
from semitrial.engine.stages import JOB_FOLDER
from semitrial.engine.summary import encodable
from semitrial.errors import InputError


def launch(words: list[str], is_verbose: bool) -> int:
    """The exit status. Unless it is verbose, our logger plugin replaces Snakemake's own log."""
    if sys.path[0] == str(Path.cwd()):  # As in the jobs, no module comes from the working folder.
        sys.path.pop(0)
    if relay.is_on():
        relay.stop_with_caller()
    words = _in_writable_folders(words)
    if is_verbose:
        return _snakemake(words)
    if not any(word.startswith("--logger") for word in words):
        words = [*words, "--logger", "semitrial"]
    # The results wait until the progress bar is gone.
    with redirect_stdout(printed := io.StringIO()):
        status = _snakemake(words)
    if not relay.is_on():  # A Python caller reads the results from their files.
        print(encodable(printed.getvalue()), end="")
    return status


def snakemake_flags() -> set[str]:
    """The options that `snakemake --help` lists."""
    with redirect_stdout(text := io.StringIO()):
        _snakemake(["--help"])
    headings = re.findall(r"(?m)^  -.*?(?=  |$)", text.getvalue())
    return set(re.findall(r"(?<= )--?[a-zA-Z][\w-]*", "".join(headings)))


def _snakemake(words: list[str]) -> int:
    # As in a job, collecting garbage among the imports' objects slows the start and the exit.
    gc.set_threshold(100_000)
    from snakemake.cli import main  # the command's entry point

    try:
        main(words)
    except SystemExit as end:
        return int(end.code or 0)
    finally:
        gc.freeze()
    return 0


def _in_writable_folders(words: list[str]) -> list[str]:
    """Snakemake writes in its working folder and in the user's cache. The results can hold both."""
    parser = argparse.ArgumentParser(add_help=False, prog="semitrial run")
    parser.add_argument("--directory", "-d", default=".")
    parser.add_argument("--configfile", "--configfiles", nargs="+", type=Path, default=[])
    parser.add_argument("--config", "-C", nargs="*", default=[])
    given = parser.parse_known_args(words)[0]
    folder = Path(given.directory).absolute()
    results = folder / Path(results_setting(given.configfile, given.config)).expanduser()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    needs_cache = not _is_writable(cache / "snakemake" / "source-cache")
    needs_folder = not _is_writable(folder / ".snakemake")
    if (needs_cache or needs_folder) and not _is_writable(results):
        raise InputError(f"{results} cannot be written. Name another folder with --results.")
    if needs_cache:
        os.environ["XDG_CACHE_HOME"] = str(results / ".cache")
    if not needs_folder:
        return words
    os.environ[JOB_FOLDER] = str(folder)
    # Snakemake keeps the last of a repeated option.
    return [*words, "--directory", str(results), "--config", *given.config, f"results={results}/"]


def results_setting(files: Sequence[Path], config: Sequence[str]) -> str:
    """The key `results` as Snakemake will see it: --config wins, and then the last file."""
    values = {"results": "results"}
    for path in files:
        if not path.is_file():
            raise InputError(f"There is no configuration file {path}.")
        try:
            values |= yaml.safe_load(path.read_bytes())
        except (yaml.YAMLError, TypeError, ValueError):
            continue  # Snakemake will say what is wrong with the file.
    values |= dict(entry.partition("=")[::2] for entry in config)
    return str(values["results"])


def _is_writable(folder: Path) -> bool:
    """Whether it can be written to, once it has been made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()
