"""Replace a folder's outputs only once all of their successors are on the disk."""

import os
import shutil
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from semitrial.store.files import file_checksum
from semitrial.store.manifest import NAME


@contextmanager
def drafted(folder: Path, optional: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a folder to write outputs and a manifest in, which then replace the old ones.

    An old output that is named in `optional` is removed even if it has no successor.
    """
    draft = folder / ".draft"
    shutil.rmtree(draft, ignore_errors=True)
    (new := draft / "new").mkdir(parents=True)
    try:
        yield new
        _swap(new, folder, optional)
    finally:
        shutil.rmtree(draft)


def checksums(draft: Path) -> dict[str, str]:
    by_name = {}
    for path in sorted(filter(Path.is_file, draft.rglob("*"))):
        with path.open("rb") as file:
            os.fsync(file.fileno())
        by_name[path.relative_to(draft).as_posix()] = file_checksum(path)
    return by_name


def _swap(new: Path, folder: Path, optional: Iterable[str]) -> None:
    """The manifest is absent during these renames, so a half-replaced folder never verifies."""
    names = [path.name for path in new.iterdir() if path.name != NAME]
    stops = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    handlers = {stop: signal.signal(stop, signal.SIG_IGN) for stop in stops}
    try:
        for name in (NAME, *optional, *(name for name in names if (new / name).is_dir())):
            if (folder / name).exists():
                (folder / name).replace(new.parent / f"old {name}")
        for name in (*names, NAME):
            (new / name).replace(folder / name)
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
