"""How R is started, and the versions of R and of its packages."""

import re
import subprocess
from functools import cache
from pathlib import Path

# A user's .Rprofile is code that no digest follows.
RSCRIPT = ("Rscript", "--no-init-file")
_QUERY = 'cat("", "version", format(getRversion()), .libPaths(), sep = "\\n")'


def r_version() -> str | None:
    return next(iter(_installation()), None)


def r_package_version(name: str) -> str | None:
    for library in _installation()[1:]:
        try:
            description = Path(library, name, "DESCRIPTION").read_bytes()
        except OSError:
            continue
        if version := re.search(rb"^Version:\s*(\S+)", description, re.MULTILINE):
            return version[1].decode()
    return None


@cache
def _installation() -> list[str]:
    """R's version and its libraries' folders, or nothing without R. Every job asks, but once."""
    command = [*RSCRIPT, "--default-packages=NULL", "-e", _QUERY]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return []
    return done.stdout.decode(errors="replace").rpartition("\nversion\n")[2].splitlines()
