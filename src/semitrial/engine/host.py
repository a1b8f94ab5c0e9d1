"""Everything that we ask of Snakemake outside its documented interface.

Snakemake has no public means for any of these. tests/workflow/test_host.py tries each of them on
the installed version, and names the one that has changed. Add nothing of the kind elsewhere.
"""

import logging
import re
import shutil
from pathlib import Path
from typing import Any

# Snakemake reads {this} in a path as a wildcard, and <this> as a path variable.
RESERVED = re.compile(r"[{}]|<[a-z][a-z0-9_]*>")


class Host:
    """The Snakemake that runs the workflow."""

    def __init__(self, workflow: Any):
        self._workflow = workflow
        self.root = Path(str(workflow.current_basedir))
        self.is_module = self.root.resolve() != Path(workflow.basedir).resolve()

    @property
    def runs_jobs(self) -> bool:
        """False in a dry run, in a command such as --report, and inside a cluster job.

        `onstart` cannot tell us: it comes after the jobs are chosen, and never in a module.
        """
        workflow = self._workflow
        is_run = workflow.execution_settings is not None and not workflow.output_settings.dryrun
        return bool(is_run and workflow.is_main_process)

    @property
    def forces_jobs(self) -> bool:
        settings = self._workflow.dag_settings
        return bool(settings.forceall or settings.forcetargets or settings.forcerun)

    def has_prefix_for(self, path: Path) -> bool:
        """Whether a module's `prefix` would put this file where the jobs do not look for it."""
        return bool(self._workflow.modifier.path_modifier.replace_prefix(str(path)) != str(path))

    def as_typed(self, key: str) -> str | None:
        """A value of --config, before Snakemake reads 2026_12_21 as a number."""
        pairs = (entry.partition("=") for entry in self._workflow.config_settings.config_args or ())
        return {name: value.strip("'\"") for name, _, value in pairs}.get(key)

    def shown(self, path: Path) -> Path:
        """The path as it opens from where the command was typed, even with --directory."""
        return path if Path.cwd() == Path(self._workflow.rundir) else path.absolute()

    def drop_backup(self, folder: Path) -> None:
        """Snakemake fails to back up an `update` folder over the backup that a killed run left."""
        backup = Path(self._workflow.persistence.path, "backups", folder.relative_to(folder.anchor))
        shutil.rmtree(backup, ignore_errors=True)

    def lift_rate_limit(self) -> None:
        """The default limit protects a cluster's queue. Locally its timer only delays the exit."""
        settings = self._workflow.scheduling_settings
        limit = settings.max_jobs_per_timespan
        if self._workflow.local_exec and limit and (limit.max_jobs, limit.timespan) == (100, 1):
            settings.max_jobs_per_timespan = None


def executor_message(job_error: logging.LogRecord) -> str:
    """What the executor knows of a failed job, such as Slurm's TIMEOUT."""
    return getattr(job_error, "rule_msg", None) or ""
