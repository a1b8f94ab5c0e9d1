"""One Snakemake run: the studies that it builds, and each rule's inputs, command and resources."""

import atexit
import os
import re
import shlex
import sys
import tempfile
import textwrap
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from semitrial.errors import InputError
from semitrial.pipeline.locations import check_config_key, check_study_name, find_study
from semitrial.store.files import lock
from semitrial.store.manifest import NAME, is_current
from semitrial.store.stage import FOLDER, LOCK, Stage, stage_file

if TYPE_CHECKING:
    from semitrial.pipeline.plan import Plan

_LONGEST_PRINTED = 60  # lines


class Run:
    """Studies are planned on demand. A cluster job plans none: it reads its stage from disk."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]):
        self._workflow, self._config = workflow, config
        self._plans: dict[str, Plan] = {}
        self._owners: dict[str, Plan] = {}  # a plan that has the stage, by digest
        self._triggers: dict[str, str] = {}
        self._held = ExitStack()
        self._is_locked = False
        with self._refusing():
            for key in config:
                check_config_key(key)
            given = config["results"]
            if not isinstance(given, str | int) or set("{}") & set(str(given)):
                raise InputError("--config results must be one folder, without braces in its path.")
            self.results = Path(str(given)).expanduser()
        atexit.register(self._finish)

    def stored(self, stage: str) -> str:
        """The pattern of a stage's files."""
        return str(self.results / stage_file(stage, "{digest}", "{part}"))

    def log(self, stage: str) -> str:
        if stage == "report":
            return str(self.results / FOLDER / stage / "{study}.log")
        return self.stored(stage).removesuffix(".parquet") + ".log"

    def output(self, name: str) -> str:
        return str(self.results / "{study}" / name)

    def targets(self, key: str) -> Callable[[Any], list[str]]:
        """The manifests of the studies under a key of the configuration."""

        def manifests(wildcards: Any) -> list[str]:
            with self._refusing():
                return [str(self._plan(path).folder / NAME) for path in self._paths(key)]

        return manifests

    def inputs(self, stage: str) -> Callable[[Any], list[str]]:
        def files(wildcards: Any) -> list[str]:
            names = self._stage(stage, wildcards).inputs(wildcards.get("part", ""))
            return [str(self.results / name) for name in names]

        return files

    def report_inputs(self, wildcards: Any) -> list[str]:
        plan = self._named(wildcards.study)
        trigger = [self._triggers[wildcards.study]] if wildcards.study in self._triggers else []
        return [str(self.results / name) for name in plan.files] + trigger

    def command(self, stage: str) -> Callable[[Any], str]:
        def line(wildcards: Any) -> str:
            digest = self._stage(stage, wildcards).digest
            words = [str(self.results), stage, digest, wildcards.get("part", "-")]
            words += map(str, self._owners[digest].trial_paths) if stage == "prepare" else []
            return shlex.join([sys.executable, "-P", "-m", "semitrial.stages", *words])

        return line

    def resource(self, stage: str, name: str) -> Callable[[Any, int], int]:
        def amount(wildcards: Any, attempt: int) -> int:
            spec = self._stage(stage, wildcards)
            if spec.digest not in self._owners:  # inside a cluster job, which has its share already
                return 1
            from semitrial.pipeline.resources import needs

            plan = self._owners[spec.digest]
            size = sum(path.stat().st_size for path in plan.trial_paths)
            sizes = plan.check() if stage in ("fit", "estimate") else ()
            work = needs(
                plan.settings[spec.digest],
                wildcards.get("part", ""),
                size,
                plan.study.arm_count,
                *sizes,
            )
            return work.request(attempt)[name]

        return amount

    def start(self) -> None:
        """Store what each job is to do."""
        with self._refusing():
            for digest, plan in self._owners.items():
                plan.stages[digest].save(self.results)

    def _paths(self, key: str) -> list[Path]:
        given = self._config[key]
        names = given if isinstance(given, list) else str(given).split(",")
        return [find_study(str(name).strip()) for name in names]

    def _named(self, name: str) -> "Plan":
        """A planned study, or else one that a file target asks for."""
        if name in self._plans:
            return self._plans[name]
        with self._refusing():
            own = [path for path in self._paths("study") if path.stem == name]
            return self._plan(own[0] if own else find_study(name))

    def _stage(self, stage: str, wildcards: Any) -> Stage:
        if stage == "report":
            return self._named(wildcards.study).report
        if plan := self._owners.get(wildcards.digest):
            return plan.stages[wildcards.digest]
        with self._refusing():
            return Stage.load(self.results, stage, wildcards.digest)

    def _plan(self, path: Path) -> "Plan":
        from semitrial.pipeline.plan import Plan
        from semitrial.study.loading import load_study

        if plan := self._plans.get(path.stem):
            if not path.samefile(other := plan.file.document.path):
                raise InputError(f"{path} and {other} would share a results folder. Rename one.")
            return plan
        check_study_name(path)
        plan = Plan(load_study(path, self._config.get("replicates")), self.results)
        if not self.results.exists():
            plan.check()  # before the lock makes the folder
        # Before looking at the folder, or another run could change it after the look.
        if self._is_executing() and not self._is_locked:
            self._held.enter_context(lock(self.results / LOCK))
            self._is_locked = True
        if not is_current(plan.folder, plan.report.digest):
            plan.check()
            for warning in plan.warnings():
                print(f"Warning: {plan.file.name}: {warning}", file=sys.stderr, flush=True)
            self._outdate(plan)
        self._plans[path.stem] = plan
        self._owners |= dict.fromkeys(plan.stages, plan)
        return plan

    def _outdate(self, plan: "Plan") -> None:
        """Give the report a new input. Its outputs carry no digest, and their dates cannot show
        that a study has gone back to settings whose stages are older than they are.
        """
        if (manifest := plan.folder / NAME).exists():
            file = self._held.enter_context(tempfile.NamedTemporaryFile(prefix="study-changed-"))  # noqa: SIM115
            moment = max(time.time(), manifest.stat().st_mtime + 0.01)
            os.utime(file.name, (moment, moment))
            self._triggers[plan.file.name] = file.name

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr, flush=True)
            self._held.close()
            # Snakemake would wrap any exception in a traceback. No job has started yet.
            os._exit(2)

    def _is_executing(self) -> bool:
        """Not a dry run, nor a command such as --lint or --report."""
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    def _finish(self) -> None:
        """Print the results. Snakemake's `onsuccess` is skipped when there is nothing to do."""
        if self._is_executing():
            for plan in self._plans.values():
                if is_current(plan.folder, plan.report.digest):
                    print(_summary(plan.folder))
                else:
                    print(f"{plan.folder} is not up to date with its study.", file=sys.stderr)
        self._held.close()


def _summary(folder: Path) -> str:
    text = (folder / "table.md").read_text(encoding="utf-8")
    if text.count("\n") > _LONGEST_PRINTED:
        # Keep the notes, and the short sections that follow the long table.
        text = re.sub(r"(?m)(^\|.*\n)+", "The main table is too long to print.\n", text, count=1)
    where = f"Table: {folder / 'table.md'}\nReport: {folder / 'report.html'}"
    verdict = (folder / "verdict.md").read_text(encoding="utf-8").partition("\n## ")[0]
    verdict = "\n".join(textwrap.fill(line, 100) for line in verdict.splitlines())
    encoding = sys.stdout.encoding or "utf-8"
    return f"\n{text}\n{where}\n\n{verdict}".encode(encoding, "replace").decode(encoding)
