"""The command `run`, from Python."""

import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from semitrial.api.results import StudyResults, load
from semitrial.base.contents import checksum_of
from semitrial.engine import relay
from semitrial.engine.locations import find_study
from semitrial.errors import InputError, RunError
from semitrial.store.files import json_checksum
from semitrial.study.written import studies_folder, with_full_paths, write_if_changed, write_study
from semitrial.words import say
from snakemake_logger_plugin_semitrial.meters import Meter, choose_meter

_REFUSED = 2  # the command's exit status
_PATIENCE = 20  # seconds for an interrupted run to stop, before it is killed


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    results: str | os.PathLike[str] = "results",
    cores: int | None = None,
    *,
    replicates: int | None = None,
    name: str | None = None,
) -> StudyResults:
    """Run a study as `semitrial run` does, and open its results. Finished work is reused.

    Args:
        study: the path of a study file, the name of a bundled study, or a dict with a study's
            keys. A dict's paths are relative to the working folder, and its trial's `file` and
            `join` may be data frames.
        results: the results folder.
        cores: how many to use; all by default.
        replicates: in place of the study's own number.
        name: of a dict study's folder. By default it is made from the dict's content.

    The study's warnings go to `warnings.warn`. An interrupt stops every job, and the same call
    goes on from there.

    Raises:
        InputError: where the command would refuse the study.
        RunError: if a job fails.
    """
    for key, count, least in (("cores", cores, 1), ("replicates", replicates, 2)):
        if count is not None and not (isinstance(count, int | np.integer) and count >= least):
            raise InputError(f"`{key}` is a whole number from {least}, not {count!r}.")
    if not isinstance(results, str | os.PathLike):
        raise InputError(f"`results` is the path of a folder, not {results!r}.")
    folder = Path(results).expanduser()
    path = _study_file(study, folder, name)
    words = [str(path.absolute()), f"--results={folder}", "--cores", str(cores or "all")]
    words += ["--config", f"replicates={replicates}"] if replicates else []
    status, told = _follow(words)
    if isinstance(study, Mapping):  # The user has never seen this file, or its lines.
        told = re.sub(rf"{re.escape(str(path.absolute()))}(, line \d+)?", "In the study", told)
    if status == _REFUSED:
        raise InputError(re.split(r"(?m)^Error: ", told, maxsplit=1)[-1])
    if status:
        raise RunError(re.sub(r"(?m)^Error: ", "", told) or say("run.killed", status=status))
    if told:
        print(told, file=sys.stderr)
    return load(folder / path.stem)


def _study_file(study: object, results: Path, name: str | None) -> Path:
    if isinstance(study, str | os.PathLike):
        if name is not None:
            raise InputError("`name` is for a dict. A study file's results take the file's name.")
        if study in ("atlas", "paper"):
            raise InputError(f"{study} is many studies. Run `semitrial run {study}` in a shell.")
        return find_study(os.fspath(study))
    if not isinstance(study, Mapping):
        raise InputError(f"The study must be a path or a dict, not a {type(study).__name__}.")
    if name is not None and not re.fullmatch(r"\w[\w.-]{0,99}", str(name)):
        raise InputError(f"`name` is that of a folder: letters, digits and _ . - Not {name!r}.")
    folder, tables = studies_folder(results), {}
    if isinstance(trial := study.get("trial"), Mapping):
        frames = {k: v for k, v in trial.items() if isinstance(v, pd.DataFrame)}
        tables = {key: frames[key].to_csv(index=False) for key in frames.keys() & {"file", "join"}}
        names = {key: _table_name(text) for key, text in tables.items()}
        study = {**study, "trial": {**trial, **names}}
    data = _plain(study, "")
    path = folder / f"{name or 'study_' + json_checksum(data)[:8]}.yaml"
    try:
        for key, text in tables.items():
            data["trial"][key] = str(folder / data["trial"][key])
            write_if_changed(Path(data["trial"][key]), text)
        write_study(path, with_full_paths(data, Path()))
    except OSError as error:
        raise InputError(f"{results} cannot be written: {error.strerror}.") from None
    return path


def _table_name(text: str) -> str:
    return f"trial_{checksum_of(text.encode())[:12]}.csv"


def _plain(value: Any, place: str) -> Any:
    """As JSON's types. Anything that a study file could not hold is refused."""
    if isinstance(value, np.generic | np.ndarray | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(k): _plain(v, f"{place}.{k}".lstrip(".")) for k, v in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, place) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if callable(value):
        raise InputError(
            f"In the study, {place}: jobs run in other processes, so a function must be in a file. "
            "Save it, as with %%writefile mine.py, and give {'file': 'mine.py', 'function': NAME}."
        )
    shown = repr(value) if isinstance(value, float) else f"a {type(value).__name__}"
    raise InputError(f"In the study, {place}: give text, a number, a list or a dict, not {shown}.")


def _follow(words: list[str]) -> tuple[int, str]:
    """Run the command and show its progress. Returns its exit status, and what else it said."""
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as printed,
        closing(choose_meter()) as meter,
        # In a session of its own, the run gets an interrupt once, and only from us.
        subprocess.Popen(
            [sys.executable, "-P", "-m", "semitrial", "run", *words],
            stdin=subprocess.PIPE,
            stdout=printed,
            stderr=subprocess.PIPE,
            env=os.environ | {relay.VARIABLE: "1", "PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        ) as process,
    ):
        assert process.stderr is not None
        try:
            told = _read(process.stderr, meter)
            process.wait()
        except KeyboardInterrupt:
            raise KeyboardInterrupt(say("run.interrupted")) from None
        finally:
            _stop(process)
        printed.seek(0)
        print(printed.read(), end="")  # what the user's own functions printed
    return process.returncode, told


def _read(lines: IO[str], meter: Meter) -> str:
    told = []
    for line in lines:
        if step := relay.received(line):
            meter.follow(*step)
        elif line.startswith("Warning: "):
            warnings.warn(line.removeprefix("Warning: ").strip(), stacklevel=4)
        else:
            told.append(line)
    return "".join(told).strip()


def _stop(process: "subprocess.Popen[str]") -> None:
    """Interrupt a run that is still going. If it lingers, or the user insists, kill it."""
    if process.poll() is not None:
        return
    try:
        os.killpg(process.pid, signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_PATIENCE)
    finally:
        with suppress(ProcessLookupError, PermissionError):  # which macOS raises for a zombie
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
