"""All that the workflow asks of the Snakemake that runs it, through its `workflow` object."""

import re
import shutil
from pathlib import Path
from typing import Any

# Snakemake reads {this} in a path as a wildcard, and <this> as a path variable.
RESERVED = re.compile(r"[{}]|<[a-z][a-z0-9_]*>")


class Host:
    def __init__(self, workflow: Any):
        self._workflow = workflow
        self.root = Path(str(workflow.current_basedir))
        # Otherwise this is a module of another workflow.
        self.is_main = self.root.resolve() == Path(workflow.basedir).resolve()

    @property
    def runs_jobs(self) -> bool:
        """Not in a dry run, a command such as --report, or a job that a cluster has started."""
        workflow = self._workflow
        is_run = workflow.execution_settings is not None and not workflow.output_settings.dryrun
        return bool(is_run and workflow.is_main_process)

    @property
    def forces_jobs(self) -> bool:
        settings = self._workflow.dag_settings
        return bool(settings.forceall or settings.forcetargets or settings.forcerun)

    def moves(self, path: Path) -> bool:
        """Whether a module's `prefix` would put this file where the jobs do not look for it."""
        return bool(self._workflow.modifier.path_modifier.replace_prefix(str(path)) != str(path))

    def force(self, output: Path) -> None:
        """As `--forcerun OUTPUT` does."""
        self._workflow.dag.forcefiles.add(str(output))

    def as_typed(self, key: str) -> str | None:
        """A value of --config, before Snakemake reads 2026_12_21 as a number."""
        pairs = (entry.partition("=") for entry in self._workflow.config_settings.config_args or ())
        return {name: value.strip("'\"") for name, _, value in pairs}.get(key)

    def shown(self, path: Path) -> Path:
        """So that it can be opened from where the command was typed, even with --directory."""
        return path if Path.cwd() == Path(self._workflow.rundir) else path.absolute()

    def drop_backup(self, folder: Path) -> None:
        """Snakemake will not copy an `update` folder over the backup that a killed run left."""
        backup = Path(self._workflow.persistence.path, "backups", folder.relative_to(folder.anchor))
        shutil.rmtree(backup, ignore_errors=True)
