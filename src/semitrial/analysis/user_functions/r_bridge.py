"""A user's estimator in R, served by one Rscript process that runs r_bridge.R.

Messages have two pipes of their own, so nothing that R prints can disturb them. A request is its
size, as a double, and a serialized list. A reply is the count of its numbers and the size of its
texts, as doubles, and then both. The first number counts the warnings. The texts end in a zero
byte each, and begin with the error, which may be empty, and the warnings.
"""

import os
import shutil
import struct
import subprocess
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from io import BufferedReader, BufferedWriter
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NamedTuple

import numpy as np

from semitrial.analysis.user_functions.dependencies import Workspace
from semitrial.analysis.user_functions.parameters import DATA, Parameters
from semitrial.analysis.user_functions.problems import RError, RWarning, describe
from semitrial.analysis.user_functions.r_serialization import Matrix, serialized
from semitrial.base.arrays import Array
from semitrial.base.rscript import RSCRIPT
from semitrial.errors import InputError, suggestion
from semitrial.estimators.spec import OwnFunction

# The shell ends its process group when R ends, or when its own input closes. That happens however
# Python ends, so neither R nor anything that R has started is left behind.
_SUPERVISOR = '{ "$@"; kill -s KILL 0; } & read -r line; kill -s KILL 0'
_SECONDS_TO_QUIT = 1
_MOST_PROCESSES = 8  # kept for later calls, in a process that runs many functions
_SEEDS = 2**31  # R's integers have a sign


class Reply(NamedTuple):
    error: str
    warnings: list[str]
    numbers: Sequence[float]
    texts: list[str]


class RProcess:
    def __init__(self, folder: Path | None):
        (their_input, our_output), (our_input, their_output) = os.pipe(), os.pipe()
        self._requests, self._replies = os.fdopen(our_output, "wb"), os.fdopen(our_input, "rb")
        theirs, script = (their_input, their_output), Path(__file__).with_suffix(".R")
        temporary = mkdtemp(prefix="semitrial-")  # R would not remove its own after a crash
        try:
            shell = subprocess.Popen(
                ["/bin/sh", "-c", _SUPERVISOR, "sh", *RSCRIPT, str(script), *map(str, theirs)],
                cwd=folder,
                env=os.environ | {"TMPDIR": temporary},
                stdin=subprocess.PIPE,
                stdout=2,  # what R prints goes to the log, and not among a command's results
                pass_fds=theirs,
                start_new_session=True,
            )
        finally:
            for descriptor in theirs:
                os.close(descriptor)
        self._lifeline = shell.stdin
        self.close = weakref.finalize(self, _stop, shell, self._requests, self._replies, temporary)

    def exchange(self, request: dict[str, Any]) -> Reply:
        content = serialized(request)
        try:
            self._requests.write(struct.pack("=d", len(content)) + content)
            self._requests.flush()
            count, size = map(int, struct.unpack("=2d", self._replies.read(16)))
            body = self._replies.read(8 * count + size)
            warned, *numbers, text = struct.unpack(f"={count}d{size}s", body)
        except (BrokenPipeError, struct.error):
            self.close()
            raise RError("R stopped without a result: it crashed, or quit() was called") from None
        except BaseException:  # after Ctrl-C, R is still busy, and must not answer the next request
            assert self._lifeline
            self._lifeline.close()
            self.close()
            raise
        error, *texts = text.decode(errors="replace").split("\0")[:-1]
        return Reply(error, texts[: int(warned)], numbers, texts[int(warned) :])


def _stop(
    shell: "subprocess.Popen[bytes]", requests: BufferedWriter, replies: BufferedReader, folder: str
) -> None:
    """R is first given time to quit, so that it closes the files that it has open."""
    with suppress(BrokenPipeError):
        requests.close()
    with shell, replies, suppress(subprocess.TimeoutExpired):
        shell.wait(_SECONDS_TO_QUIT)
    shutil.rmtree(folder, ignore_errors=True)


class REstimator:
    """An R function as an estimator. If R stops, the next call starts it again."""

    def __init__(self, own: OwnFunction):
        if not shutil.which(RSCRIPT[0]):
            raise InputError(
                f"{own.file} needs R, but there is no Rscript on the PATH. Install R 4.0 or later, "
                "as with `apt install r-base-core` or `conda install r-base`."
            )
        self._own, self._workspace = own, Workspace(own.depends) if own.depends else None
        self._start()

    def _start(self) -> None:
        own = self._own
        self._process = RProcess(self._workspace.folder if self._workspace else None)
        try:
            request = {"file": own.file, "source": own.source, "name": own.function}
            reply = self._process.exchange(request)
        except RError as error:
            reply = Reply(str(error), [], [], [])
        if reply.error:
            self.close()
            # Of a file that it cannot open, R gives the name only in a warning.
            if unread := [text for text in reply.warnings if text.startswith("cannot open")]:
                raise InputError(
                    f"{own.file} could not be loaded: {unread[-1]}. List the files that it reads "
                    "in `depends`."
                )
            raise InputError(f"{own.file} could not be loaded: {describe(RError(reply.error))}.")
        is_found, *defaults = map(bool, reply.numbers)
        if not is_found:
            self.close()
            raise InputError(
                f"{own.file} has no function {own.function!r}. "
                f"{suggestion(own.function, sorted(reply.texts))}"
            )
        self.parameters = Parameters.of_r(dict(zip(reply.texts, defaults, strict=True)))

    def close(self) -> None:
        self._process.close()

    def matrix(self, covariates: Array, names: list[str]) -> Any:
        return Matrix(covariates, names)

    def generator(self, seed: int) -> Any:
        """R has only its global generator. This is its seed, for a package that wants one."""
        return np.array([seed % _SEEDS])

    def call(self, data: Sequence[Any], named: dict[str, Any], seed: int, warned: list[str]) -> Any:
        if not self._process.close.alive:
            self._start()
        # The data go by name where they can, or R might match a short name in `args` to them.
        leading = [*self.parameters.leading, *[""] * len(DATA)][: len(DATA)]
        values = dict(zip(DATA, data, strict=True))
        values |= {f"{name}." if name in DATA else name: value for name, value in named.items()}
        request = {"seed": seed % _SEEDS, "parameters": [*leading, *named], "values": values}
        reply = self._process.exchange(request)
        warned += [describe(RWarning(text)) for text in reply.warnings]
        if reply.error:
            raise RError(reply.error)
        return reply.numbers


def running(own: OwnFunction) -> REstimator:
    """One process serves all of a job's calls, whatever their `args`."""
    return _running(replace(own, args={}))


_running = lru_cache(_MOST_PROCESSES)(REstimator)
