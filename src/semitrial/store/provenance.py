"""When, where and with what a job ran."""

import json
import os
import platform
import subprocess
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from semitrial import __version__
from semitrial.base.rscript import r_package_version, r_version
from semitrial.store.code import PACKAGE, module_code, package_code

SOURCE_OF, R, R_PACKAGE = "source of ", "R", "R package "
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "pygam", "matplotlib", "snakemake")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def job_record(started: str) -> dict[str, Any]:
    return {
        "started": started,
        "finished": now(),
        "host": platform.node(),
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
        "peak_memory_mb": peak_memory_mb(),
        "environment": environment(),
    }


def peak_memory_mb() -> int | None:
    """Only Linux reports this. The peak of `getrusage` would include the parent process's."""
    try:
        status = Path("/proc/self/status").read_bytes()
        return round(int(status.split(b"VmHWM:")[1].split()[0]) * 1024 / 1e6)
    except (OSError, IndexError):
        return None


@cache
def library_version(name: str) -> str:
    """Of a distribution, R or an R package, or "absent". After `SOURCE_OF`, a module's digest."""
    if name == R:
        return r_version() or "absent"
    if name.startswith(R_PACKAGE):
        return r_package_version(name.removeprefix(R_PACKAGE)) or "absent"
    if name.startswith(SOURCE_OF):
        return module_code(name.removeprefix(SOURCE_OF))
    for distribution in metadata.distributions(name=name):
        # We read only the header, since parsing the long description would slow every job.
        for line in (distribution.read_text("METADATA") or "").splitlines()[:20]:
            if line.startswith("Version: "):
                return line.removeprefix("Version: ")
        return distribution.version
    return "absent"


@cache
def environment() -> dict[str, Any]:
    return {
        "semitrial": __version__,
        "source_digest": package_code(),
        **_git(),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        **{name: library_version(name) for name in _LIBRARIES},
        "blas": _blas(),
    }


def _blas() -> str:
    import numpy as np
    from threadpoolctl import threadpool_info

    built = np.show_config(mode="dicts")["Build Dependencies"]["blas"]
    # The kernels that the library picked for this processor decide the last digits.
    loaded = [info for info in threadpool_info() if info["user_api"] == "blas"]
    numpys = [info for info in loaded if "numpy" in info["filepath"]] or loaded
    if not numpys:
        return f"{built['name']} {built.get('version', '')}".strip()
    words = (numpys[0].get(key) for key in ("internal_api", "version", "architecture"))
    return " ".join(filter(None, words))


def _git() -> dict[str, Any]:
    """The package's commit: of its checkout, or of the git URL that it was installed from."""
    root = PACKAGE.parent.parent
    commit, dirty = None, None
    if PACKAGE.parent.name == "src" and (root / ".git").exists():
        command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch"]
        try:
            status = subprocess.run(command, cwd=root, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pass
        else:
            lines = status.splitlines()
            commit = lines[0].split()[-1].decode()
            dirty = any(not line.startswith((b"#", b"?")) or b" src/" in line for line in lines)
    else:
        for distribution in metadata.distributions(name="semitrial", path=[str(PACKAGE.parent)]):
            origin = json.loads(distribution.read_text("direct_url.json") or "{}")
            commit = origin.get("vcs_info", {}).get("commit_id")
    return {"git_commit": commit, "git_dirty": dirty}
