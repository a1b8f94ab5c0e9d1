"""One Snakemake run: the studies that it builds, and the functions that its rules call."""

import json
import logging
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from semitrial.engine import dates, stops
from semitrial.engine.config import Config
from semitrial.engine.host import RESERVED, Host
from semitrial.engine.locations import check_study_name, find_study
from semitrial.engine.outputs import Outputs
from semitrial.engine.summary import summary
from semitrial.errors import InputError
from semitrial.store.files import file_checksum
from semitrial.store.manifest import NAME
from semitrial.store.stage import ATLAS, Stage
from semitrial.words import say

if TYPE_CHECKING:
    from semitrial.engine.graph import StageGraph

Files = Callable[[Any], list[str]]  # of a job's wildcards
_REFUSED = 2  # the exit status


class Run:
    """Studies are loaded on demand. A cluster job loads none: it reads its stage from disk."""

    def __init__(self, workflow: Any, config: Mapping[str, Any], logger: logging.Logger):
        self._host, self._logger = Host(workflow), logger
        self._graphs: dict[str, StageGraph] = {}  # by the study's name
        self._owners: dict[str, StageGraph] = {}  # a graph that has the stage, by its digest
        self._unsaved: list[StageGraph] = []
        self._checksums: dict[str, dict[str, str]] = {}  # of a module's sources, by study and path
        self._held = ExitStack()  # the lock and the signal handlers
        self._has_refused = False
        with self.refusing():
            self.config = Config(self._host, config)
        self.results, self.is_module = self.config.results, self._host.is_module
        self.outputs = Outputs(self._host, self.results, self._held)

    # What the rules call, with a job's wildcards.

    def job(self, wildcards: Any) -> str:
        """The start of every job's command."""
        python = [sys.executable, "-P", "-m", "semitrial.engine.stages"]
        return shlex.join([*python, str(self.results)])

    def targets(self, key: str) -> Files:
        """The manifests of the studies under a key of the configuration."""

        def manifests(wildcards: Any) -> list[str]:
            with self.refusing():
                graphs = [self.load(path) for path in self.config.studies(key)]
                self.save_stages()
            for graph in graphs:
                self.outputs.print_later(graph.folder, graph.report.digest, summary)
            self.outputs.print_if_idle()
            return [str(graph.folder / NAME) for graph in graphs]

        return manifests

    def inputs(self, stage: str, source: str) -> Files:
        """The files of an earlier stage, `source`, that a job reads."""

        def files(wildcards: Any) -> list[str]:
            names = self._stage(stage, wildcards).inputs(wildcards.get("part", ""))
            return [str(self.results / name) for name in names if name.split("/")[1] == source]

        return files

    def stage_files(self, wildcards: Any) -> list[str]:
        return [str(self.results / name) for name in self._graph(wildcards.study).files]

    def trial_paths(self, wildcards: Any) -> list[str]:
        """None inside a cluster job, whose graph reaches back to `prepare` but never runs it."""
        graph = self._owners.get(wildcards.digest)
        return [*map(str, graph.trial_paths)] if graph else []

    def trial_files(self, wildcards: Any) -> list[str]:
        return self._declarable(map(Path, self.trial_paths(wildcards)))

    def study_files(self, wildcards: Any) -> list[str]:
        return self._declarable(self._graph(wildcards.study).own_files)

    def source_files(self, wildcards: Any) -> list[str]:
        """The study's and the trial's files, under either name that a parent's rule may use."""
        paths = self._checksums[self._graph(wildcards.study).file.name]
        names = (name(path) for path in paths for name in (os.path.relpath, os.path.abspath))
        return self._declarable(map(Path, names))

    def source_checksums(self, wildcards: Any) -> str:
        return json.dumps(self._checksums.get(self._graph(wildcards.study).file.name, {}))

    def report_request(self, wildcards: Any) -> list[str]:
        with self.refusing():
            return self.outputs.request(self._graph(wildcards.study).folder)

    def report_digest(self, wildcards: Any) -> str:
        return self._graph(wildcards.study).report.digest

    def resource(self, stage: str, name: str) -> Callable[[Any, int], int]:
        def amount(wildcards: Any, attempt: int) -> int:
            digest = self._stage(stage, wildcards).digest
            if digest not in self._owners:  # A cluster job has been given its share already.
                return 1
            from semitrial.engine.resources import needs

            graph = self._owners[digest]
            with self.refusing():
                sizes = graph.check() if stage in ("fit", "estimate", "reestimate") else ()
            settings, part = graph.settings[digest], wildcards.get("part", "")
            work = needs(settings, part, graph.trial_bytes, graph.file.arm_count, *sizes)
            return work.request(attempt)[name]

        return amount

    # What Snakemake's handlers call. It calls none in a module.

    def start(self) -> None:
        self._held.enter_context(stops.watching())

    def finish(self, has_failed: bool = False) -> None:
        """Snakemake would end a refusal or a stop as a failed job, so those exit from here."""
        with self._held:
            if self._has_refused:
                raise SystemExit(_REFUSED)
            self.outputs.print(has_failed)
        if has_failed and stops.received:
            print(say("run.stopped", signal=stops.received[0].name), file=sys.stderr)
            raise SystemExit(128 + stops.received[0])

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Turn bad input into one message. Snakemake would show it with a traceback."""
        try:
            yield
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr, flush=True)
            self._has_refused = True
            self._held.close()
            raise SystemExit(_REFUSED) from None

    # The studies.

    def load(self, path: Path, warns: bool = True) -> "StageGraph":
        """Read a study, and compare it with what the results folder holds."""
        from semitrial.engine.graph import StageGraph
        from semitrial.study.loading import load_study

        if graph := self._graphs.get(path.stem):
            if not path.samefile(other := graph.file.document.path):
                raise InputError(f"{path} and {other} would share a results folder. Rename one.")
            return graph
        check_study_name(path)
        graph = StageGraph(load_study(path, self.config.replicates), self.results)
        if not self.results.exists():
            graph.check()  # A refused study should not leave a folder behind.
        self.outputs.lock()  # first, or another run could change what we are about to look at
        if self.outputs.check(graph.folder, graph.report.digest):
            outputs = [*graph.folder.glob("*"), *graph.folder.glob("figures/.*")]
        else:
            outputs = []
            if (graph.folder / "atlas.csv").exists():
                raise InputError(f"{graph.folder} holds a summary of studies. Rename {path}.")
            graph.check()
            for warning in graph.warnings() if warns else ():
                print(f"Warning: {graph.file.name}: {warning}", file=sys.stderr, flush=True)
        dates.settle(self.results, graph.files, graph.stages, outputs, self.outputs.now)
        if self.is_module:
            sources = [*graph.own_files, *graph.trial_paths]
            self._checksums[path.stem] = {str(file): file_checksum(file) for file in sources}
        self._unsaved.append(graph)
        self._graphs[path.stem] = graph
        self._owners |= dict.fromkeys(graph.stages, graph)
        return graph

    def save_stages(self) -> None:
        """Call this once all of a target's studies are loaded, since any may yet be refused."""
        while self._unsaved and self._host.runs_jobs:
            graph = self._unsaved.pop()
            for stage in graph.stages.values():
                self.outputs.save(stage)
            self._host.drop_backup(graph.folder / "figures")
            if not self.is_module:
                self._host.lift_rate_limit()
            # This is for our logger plugin. Snakemake's own log leaves out an empty message.
            files = (self.results / name for name in graph.files if "/estimate/" in name)
            batches = {(file.parent.name, file.stem): file.exists() for file in files}
            shares = []  # Each of the user's estimators goes over the same replicates again.
            for run, part in ((r, part) for r in graph.runs if r.own for part in r.parts):
                digests = [run.estimate, *run.own]
                due = [each for each in digests if not batches[each, part]] or digests
                shares += [(digest, part, 1 / len(due)) for digest in due]
            self._logger.info("", extra={"batches": batches, "shares": shares})

    def _graph(self, name: str) -> "StageGraph":
        """A study that is loaded already, or else one that a file target asks for."""
        if name in self._graphs:
            return self._graphs[name]
        with self.refusing():
            listed = [*self.config.studies("study"), *map(Path, self.config.names(ATLAS))]
            matches = [path for path in listed if path.stem == name and path.is_file()]
            if name == ATLAS and not matches:
                raise InputError("For the summary's files, ask for the target atlas, or atlas.csv.")
            graph = self.load(matches[0] if matches else find_study(name))
            self.save_stages()
        self.outputs.print_later(graph.folder, graph.report.digest, summary)
        return graph

    def _stage(self, stage: str, wildcards: Any) -> Stage:
        if stage == "report":
            return self._graph(wildcards.study).report
        if graph := self._owners.get(wildcards.digest):
            return graph.stages[wildcards.digest]
        with self.refusing():
            return Stage.load(self.results, stage, wildcards.digest)

    def _declarable(self, paths: Iterable[Path]) -> list[str]:
        """A user's files, less any on whose name or future date Snakemake would fail the job."""
        now, named = self.outputs.now, (path for path in paths if not RESERVED.search(str(path)))
        return [str(path) for path in named if path.exists() and path.stat().st_mtime_ns <= now]
