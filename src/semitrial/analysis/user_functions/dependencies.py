"""The files that a user's function depends on: stored with it, and unpacked where it runs."""

import base64
import bz2
import sys
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from types import ModuleType

from semitrial.base.contents import checksum_of, is_inside
from semitrial.errors import InputError
from semitrial.estimators.spec import Dependency

# For all of one function's files. They are repeated in the settings of every scenario.
MOST_BYTES = 1_000_000


def packed(name: str, content: bytes) -> Dependency:
    # Unlike zlib, bzip2 has one implementation, so every machine arrives at the same digest.
    text = base64.b64encode(bz2.compress(content)).decode()
    return Dependency(name, checksum_of(content), text)


def unpacked(file: Dependency) -> bytes:
    """The record may come from someone else's results, so nothing in it is taken on trust."""
    if not is_inside(file.name):
        raise InputError(f"The stored file {file.name!r} lies outside its function's folder.")
    try:
        content = bz2.BZ2Decompressor().decompress(base64.b64decode(file.content), MOST_BYTES)
    except (OSError, ValueError):
        content = None
    if content is None or checksum_of(content) != file.sha256:
        raise InputError(f"The stored copy of {file.name!r} is damaged.")
    return content


class Workspace:
    """A temporary folder with one function's files. It lasts as long as this object."""

    def __init__(self, files: Sequence[Dependency]):
        contents = {PurePosixPath(file.name): unpacked(file) for file in files}
        self._temporary = TemporaryDirectory(prefix="semitrial-", ignore_cleanup_errors=True)
        self.folder = Path(self._temporary.name)
        for name, content in contents.items():
            try:
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (self.folder / name).write_bytes(content)
            except OSError as error:
                raise InputError(f"{name} could not be unpacked: {error.strerror}.") from None
        self._module_names = module_names(files)
        self._modules: dict[str, ModuleType] = {}

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Work in the folder, and import from it. Other modules of the same names are set aside."""
        others = self._take_modules()
        sys.modules.update(self._modules)
        sys.path.insert(0, str(self.folder))
        try:
            with chdir(self.folder):
                yield
        finally:
            sys.path[:] = [entry for entry in sys.path if entry != str(self.folder)]
            self._modules = self._take_modules()
            sys.modules.update(others)

    def _take_modules(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in self._module_names if name in sys.modules}


def module_names(files: Sequence[Dependency]) -> set[str]:
    """The modules and packages that these files can be imported as."""
    paths = (PurePosixPath(file.name) for file in files)
    modules = [path.with_suffix("").parts for path in paths if path.suffix == ".py"]
    return {".".join(parts[: depth + 1]) for parts in modules for depth in range(len(parts))}
