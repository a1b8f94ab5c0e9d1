"""Make the stored files' dates say what their checksums say.

Snakemake reruns a job whose input is newer than its output, and fails one whose input is dated in
the future. But a touch, a copy or a file server's clock changes no result.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from semitrial.errors import StoreError
from semitrial.store.stage import ORDER, Stage


def settle(
    results: Path, files: Iterable[str], stages: Mapping[str, Stage], outputs: list[Path], now: int
) -> None:
    """Date each stage file no later than the files that were made from it, or than `now`.

    `outputs` are the study's, if they are up to date. Dates are in nanoseconds.
    """
    latest = min((date for path in outputs if (date := _at_most(path, now))), default=now)
    users: dict[str, dict[str, int]] = {}  # for each file, the dates of those made from it
    for name in sorted(files, key=lambda name: -ORDER.index(name.split("/")[1])):
        if (date := _at_most(results / name, latest)) is None:
            continue
        older = {user: then for user, then in users.pop(name, {}).items() if then < date}
        if older and all(_was_made_from(results, user, name) for user in older):
            date = _at_most(results / name, min(older.values())) or date
        for source in stages[name.split("/")[2]].inputs(Path(name).stem):
            users.setdefault(source, {})[name] = date


def none_later(paths: Iterable[Path], now: int) -> None:
    for path in paths:
        _at_most(path, now)


def _at_most(path: Path, limit: int) -> int | None:
    """The file's date, once it is no later than the limit. None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    if status.st_mtime_ns > limit:
        with suppress(OSError):  # If the file is another user's, its jobs simply run again.
            os.utime(path, ns=(status.st_atime_ns, limit))
    return min(status.st_mtime_ns, limit)


def _was_made_from(results: Path, user: str, source: str) -> bool:
    from semitrial.store.parquet import StageFile

    try:
        recorded: str | None = StageFile(results, user).record["inputs"].get(source)
        return recorded == StageFile(results, source).content
    except StoreError:  # The report job will name the damaged file.
        return True
