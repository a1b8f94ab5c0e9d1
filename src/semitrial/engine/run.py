"""One Snakemake run: the studies that it builds, and the functions that its rules call."""

import logging
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from semitrial.engine import dates
from semitrial.engine.config import Config
from semitrial.engine.host import RESERVED, Host
from semitrial.engine.locations import check_study_name, find_study
from semitrial.engine.summary import summary
from semitrial.errors import InputError
from semitrial.store.files import lock
from semitrial.store.manifest import NAME, is_current
from semitrial.store.stage import ATLAS, LOCK, Stage

if TYPE_CHECKING:
    from semitrial.engine.graph import StageGraph

Files = Callable[[Any], list[str]]  # of a job's wildcards


class Goal(NamedTuple):
    """A folder of outputs that a target asks for."""

    output: Path  # one that its rule declares
    digest: str
    text: Callable[[Path], str]  # what is printed of the folder


class Run:
    """Studies are planned on demand. A cluster job plans none: it reads its stage from disk."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]):
        self._host = Host(workflow)
        self._plans: dict[str, StageGraph] = {}
        self._owners: dict[str, StageGraph] = {}  # a plan that has the stage, by digest
        self._outdated: set[Path] = set()
        self._unprinted: dict[Path, Goal] = {}
        self._unprepared: list[StageGraph] = []
        self._held = ExitStack()
        self._is_locked = False
        with self.refusing():
            self.config = Config(self._host, config)
        self.results = self.config.results
        self._command = [sys.executable, "-P", "-m", "semitrial.engine.stages", str(self.results)]

    def job(self, wildcards: Any) -> str:
        """The start of every job's command."""
        return shlex.join(self._command)

    def targets(self, key: str) -> Files:
        """The manifests of the studies under a key of the configuration."""

        def manifests(wildcards: Any) -> list[str]:
            with self.refusing():
                plans = [self.plan(path) for path in self.config.studies(key)]
            for plan in plans:
                self.want(Goal(plan.folder / NAME, plan.report.digest, summary))
            return [str(plan.folder / NAME) for plan in plans]

        return manifests

    def inputs(self, stage: str, source: str) -> Files:
        """The files of an earlier stage, `source`, that a job reads."""

        def files(wildcards: Any) -> list[str]:
            names = self._stage(stage, wildcards).inputs(wildcards.get("part", ""))
            return [str(self.results / name) for name in names if name.split("/")[1] == source]

        return files

    def stage_files(self, wildcards: Any) -> list[str]:
        return [str(self.results / name) for name in self._named(wildcards.study).files]

    def trial_paths(self, wildcards: Any) -> list[str]:
        """None inside a cluster job, whose graph reaches back to `prepare` but never runs it."""
        plan = self._owners.get(wildcards.digest)
        return [*map(str, plan.trial_paths)] if plan else []

    def trial_files(self, wildcards: Any) -> list[str]:
        return self._declarable(map(Path, self.trial_paths(wildcards)))

    def study_files(self, wildcards: Any) -> list[str]:
        return self._declarable(self._named(wildcards.study).own_files)

    def report_digest(self, wildcards: Any) -> str:
        return self._named(wildcards.study).report.digest

    def resource(self, stage: str, name: str) -> Callable[[Any, int], int]:
        def amount(wildcards: Any, attempt: int) -> int:
            spec = self._stage(stage, wildcards)
            if spec.digest not in self._owners:  # inside a cluster job, which has its share already
                return 1
            from semitrial.engine.resources import needs

            plan = self._owners[spec.digest]
            with self.refusing():
                sizes = plan.check() if stage in ("fit", "estimate") else ()
            settings, part = plan.settings[spec.digest], wildcards.get("part", "")
            work = needs(settings, part, plan.trial_bytes, plan.study.arm_count, *sizes)
            return work.request(attempt)[name]

        return amount

    def finish(self, has_failed: bool = False) -> None:
        self._print_results(has_failed)
        self._held.close()

    def want(self, goal: Goal) -> None:
        """Make it if it is out of date, and print it at the end."""
        self._prepare_jobs()
        self._is_current(goal.output, goal.digest)
        dates.none_later([goal.output], self.now)
        self._unprinted[goal.output.parent] = goal
        # Snakemake calls no handler when there is nothing to do.
        if self._host.is_main and not self._outdated and not self._host.forces_jobs:
            self._print_results()

    def outdate(self, output: Path) -> None:
        """Outputs carry no digest, and their dates cannot show that they are out of date."""
        self._host.force(output)
        self._outdated.add(output.parent)

    def store(self, stage: Stage) -> None:
        """Put down what its jobs are to do."""
        self._lock()
        if self._host.runs_jobs:
            stage.save(self.results)

    def _print_results(self, has_failed: bool = False) -> None:
        """After a failure, only those that this run has made."""
        while self._unprinted and self._host.runs_jobs:
            goal = self._unprinted.pop(folder := next(iter(self._unprinted)))
            shown = self._host.shown(folder)
            if not is_current(folder, goal.digest):
                kept = " It keeps the last finished run's outputs." * (folder / NAME).exists()
                print(f"{shown} is not up to date with its study.{kept}", file=sys.stderr)
            elif folder in self._outdated or not has_failed:
                print(goal.text(shown), end="")

    def _is_current(self, output: Path, digest: str) -> bool:
        if output.parent not in self._outdated and not is_current(output.parent, digest):
            self.outdate(output)
        return output.parent not in self._outdated

    def _named(self, name: str) -> "StageGraph":
        """A planned study, or else one that a file target asks for."""
        if name in self._plans:
            return self._plans[name]
        with self.refusing():
            listed = [*self.config.studies("study"), *map(Path, self.config.names(ATLAS))]
            own = [path for path in listed if path.stem == name and path.is_file()]
            if name == ATLAS and not own:
                raise InputError("For the summary's files, ask for the target atlas, or atlas.csv.")
            plan = self.plan(own[0] if own else find_study(name))
            self._prepare_jobs()
        self._unprinted[plan.folder] = Goal(plan.folder / NAME, plan.report.digest, summary)
        return plan

    def _stage(self, stage: str, wildcards: Any) -> Stage:
        if stage == "report":
            return self._named(wildcards.study).report
        if plan := self._owners.get(wildcards.digest):
            return plan.stages[wildcards.digest]
        with self.refusing():
            return Stage.load(self.results, stage, wildcards.digest)

    def plan(self, path: Path, warns: bool = True) -> "StageGraph":
        from semitrial.engine.graph import StageGraph
        from semitrial.study.loading import load_study

        if plan := self._plans.get(path.stem):
            if not path.samefile(other := plan.file.document.path):
                raise InputError(f"{path} and {other} would share a results folder. Rename one.")
            return plan
        check_study_name(path)
        plan = StageGraph(load_study(path, self.config.replicates), self.results)
        if not self.results.exists():
            plan.check()  # before the lock makes the folder
        # Before looking at the folder, or another run could change it after the look.
        self._lock()
        if not (current := self._is_current(plan.folder / NAME, plan.report.digest)):
            if (plan.folder / "atlas.csv").exists():
                raise InputError(f"{plan.folder} holds a summary of studies. Rename {path}.")
            plan.check()
            for warning in plan.warnings() if warns else ():
                print(f"Warning: {plan.file.name}: {warning}", file=sys.stderr, flush=True)
        outputs = [*plan.folder.glob("*"), *plan.folder.glob("figures/.*")] if current else []
        dates.settle(self.results, plan.files, plan.stages, outputs, self.now)
        self._unprepared += [plan] * self._host.runs_jobs
        self._plans[path.stem] = plan
        self._owners |= dict.fromkeys(plan.stages, plan)
        return plan

    def _prepare_jobs(self) -> None:
        """Only once all of a target's studies are planned, since any may yet be refused."""
        while self._unprepared:
            self._prepare(self._unprepared.pop())

    def _prepare(self, plan: "StageGraph") -> None:
        for stage in plan.stages.values():
            stage.save(self.results)
        self._host.drop_backup(plan.folder / "figures")
        # For the progress bar. Snakemake's own log leaves out an empty message.
        batches = [self.results / name for name in plan.files if name.split("/")[1] == "estimate"]
        logging.getLogger("snakemake.logging").info("", extra={"batches": batches})

    def _lock(self) -> None:
        if self._host.runs_jobs and not self._is_locked:
            self._held.enter_context(lock(self.results / LOCK))
            self._is_locked = True

    @property
    def now(self) -> int:
        """By the clock that dates the results, which on a file server is not this machine's."""
        if not self._is_locked:
            return time.time_ns()
        os.utime(self.results / LOCK)
        return (self.results / LOCK).stat().st_mtime_ns

    def _declarable(self, paths: Iterable[Path]) -> list[str]:
        """A user's files, less any on whose name or future date Snakemake would fail the job."""
        now, named = self.now, (path for path in paths if not RESERVED.search(str(path)))
        return [str(path) for path in named if path.exists() and path.stat().st_mtime_ns <= now]

    @contextmanager
    def refusing(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr, flush=True)
            self._held.close()
            # Snakemake would show any other exception with a traceback.
            raise SystemExit(2) from None
