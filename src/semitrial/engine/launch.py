"""Start Snakemake in this process, wherever the results can be written."""

import gc
import io
import os
import re
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from semitrial.engine.stages import JOB_FOLDER
from semitrial.engine.summary import encodable
from semitrial.errors import InputError

# Options that ask for some part of Snakemake's own log, or for something other than a run.
_NOT_QUIET = """dryrun touch logger printshellcmds debug_dag verbose lint list_rules
    list_target_rules print_compilation containerize report reporter generate_unit_tests dag
    rulegraph filegraph d3dag unlock cleanup_metadata cleanup_shadow list_changes
    list_input_changes list_params_changes list_untracked summary detailed_summary archive
    delete_all_output delete_temp_output immediate_submit"""


def launch(words: list[str], is_verbose: bool) -> int:
    # As in a job: collecting among the imports' objects slows both the start and the exit.
    gc.set_threshold(100_000)
    try:
        return _run(words, is_verbose)
    finally:
        gc.freeze()


def snakemake_flags() -> set[str]:
    """The options that `snakemake --help` lists."""
    from snakemake.cli import main

    with redirect_stdout(text := io.StringIO()), suppress(SystemExit):
        main(["--help"])
    headings = re.findall(r"(?m)^  -.*?(?=  |$)", text.getvalue())
    return set(re.findall(r"(?<= )--?[a-zA-Z][\w-]*", "".join(headings)))


def _run(words: list[str], is_verbose: bool) -> int:
    from snakemake import cli

    if sys.path[0] == str(Path.cwd()):  # as in the jobs, the working folder holds no modules
        sys.path.pop(0)
    try:
        with redirect_stderr(told := io.StringIO()):
            parser, options = cli.parse_args(words)
    except BaseException as error:
        print(told.getvalue(), end="", file=sys.stderr)
        if not isinstance(error, Exception):
            raise
        return _failed(error)
    if missing := [path for path in options.configfile or () if not Path(path).is_file()]:
        raise InputError(f"There is no configuration file {missing[0]}.")
    _avoid_read_only_folders(options)
    _drop_needless_rate_limit(options)
    try:
        if is_verbose or any(getattr(options, name, None) for name in _NOT_QUIET.split()):
            print(told.getvalue(), end="", file=sys.stderr)
            return 0 if cli.args_to_api(options, parser) else 1
        return _quietly(options, parser)
    except Exception as error:
        return _failed(error)


def _failed(error: Exception) -> int:
    """What Snakemake finds wrong with its options, before it has a log to say so in."""
    print(f"Error: {error}", file=sys.stderr)
    return 1


def _quietly(options: Any, parser: Any) -> int:
    from snakemake import cli
    from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

    from semitrial.engine import progress

    LoggerPluginRegistry().register_plugin("snakemake_logger_plugin_semitrial", progress)
    options.logger = ["semitrial"]
    # The results wait until the bar is gone.
    with redirect_stdout(printed := io.StringIO()):
        has_succeeded = cli.args_to_api(options, parser)
    if progress.LogHandler.was_interrupted:
        raise KeyboardInterrupt
    print(encodable(printed.getvalue()), end="")
    return 0 if has_succeeded else 1


def _drop_needless_rate_limit(options: Any) -> None:
    """Snakemake's default limit spares a cluster's queue. Its timer delays the exit by a second."""
    limit = options.max_jobs_per_timespan
    is_default = (limit.max_jobs, limit.timespan) == (100, 1) and not options.max_jobs_per_second
    if is_default and options.executor in (None, "local"):
        options.max_jobs_per_timespan = None


def _avoid_read_only_folders(options: Any) -> None:
    """Snakemake writes in its working folder and in the user's cache. The results can hold both."""
    folder = Path(options.directory or ".").absolute()
    given = dict(entry.partition("=")[::2] for entry in options.config or ())
    results = folder / Path(given.get("results", "results")).expanduser()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    needs_cache = not _is_writable(cache / "snakemake" / "source-cache")
    needs_folder = not _is_writable(folder / ".snakemake")
    if (needs_cache or needs_folder) and not _is_writable(results):
        raise InputError(f"{results} cannot be written. Name another folder with --results.")
    if needs_cache:
        os.environ["XDG_CACHE_HOME"] = str(results / ".cache")
    if needs_folder:
        os.environ[JOB_FOLDER] = str(folder)
        options.directory = results
        options.config = [*(options.config or ()), f"results={results}/"]


def _is_writable(folder: Path) -> bool:
    """Whether it can be written to, once it has been made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()
