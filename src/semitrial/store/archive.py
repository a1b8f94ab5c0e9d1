"""The archive for a referee: a zip file whose index lists each member, and each file left out.

An archive comes from someone else, so nothing in it is used as a path until it has been checked.
"""

import hashlib
import json
import shutil
import stat
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from semitrial.base.contents import checksum_of, is_inside
from semitrial.base.quoting import printable
from semitrial.base.records import from_data
from semitrial.errors import InputError, StoreError
from semitrial.store.audit import problems
from semitrial.store.files import atomic, file_checksum, json_checksum
from semitrial.store.manifest import (
    NAME,
    DamagedManifestError,
    Manifest,
    read_manifest,
    stored_files,
)

FORMAT = 1  # of the index
INDEX = "archive.json"
PUBLISHED = "published"  # It is not called results, so that a run in the archive replaces nothing.
STUDIES = "studies"
# An archive may unpack to this many bytes, or to this multiple of its own size if that is more.
_ANY_BYTES, _MOST_EXPANSION = 2**28, 100
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError)


@dataclass(frozen=True)
class Index:
    """Its paths start at the top of the archive. A reason is a key in words/archive.toml."""

    name: str  # of the study, or of the summary
    studies: list[str]
    members: dict[str, str] = field(default_factory=dict)  # each one's SHA-256
    withheld: dict[str, str] = field(default_factory=dict)  # each one's reason
    replaced: dict[str, str] = field(default_factory=dict)  # likewise
    originals: dict[str, str] = field(default_factory=dict)  # the SHA-256 of replaced manifests
    needed: dict[str, str] = field(default_factory=dict)  # that of withheld files that a run reads


class Copy(NamedTuple):
    """A member that is copied from the disk."""

    path: Path
    sha256: str


Members = dict[str, bytes | Copy]


class DamagedArchiveError(StoreError):
    def __init__(self, *faults: str):
        self.faults = [*map(printable, faults)]
        super().__init__(" ".join(self.faults))


def write_archive(path: Path, index: Index, members: Members) -> None:
    checksums = {
        name: member.sha256 if isinstance(member, Copy) else checksum_of(member)
        for name, member in sorted(members.items())
    }
    record = {"format": FORMAT, **asdict(replace(index, members=checksums))}
    text = json.dumps(record | {"checksum": json_checksum(record)}, indent=1) + "\n"
    with atomic(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, member in sorted((members | {INDEX: text.encode()}).items()):
            _add(archive, name, member)


def _add(archive: zipfile.ZipFile, name: str, member: bytes | Copy) -> None:
    if not is_inside(name):
        raise InputError(f"{name!r} cannot be a name in an archive. Rename that file.")
    # No member is dated, so the same results always give the same archive.
    entry = zipfile.ZipInfo(name)
    entry.external_attr = (stat.S_IFREG | 0o644) << 16
    # Random numbers are slow to compress, and hardly shrink.
    entry.compress_type = zipfile.ZIP_STORED if name.endswith(".parquet") else zipfile.ZIP_DEFLATED
    if isinstance(member, bytes):
        archive.writestr(entry, member)
        return
    entry.file_size, digest = member.path.stat().st_size, hashlib.sha256()
    with member.path.open("rb") as source, archive.open(entry, "w") as sink:
        while chunk := source.read(2**20):
            digest.update(chunk)
            sink.write(chunk)
    if digest.hexdigest() != member.sha256:
        raise StoreError(f"{member.path} changed during the export. Export again.")


@dataclass(frozen=True)
class Archive:
    """An archive that has been unpacked and checked."""

    folder: Path
    index: Index
    manifests: Mapping[str, Manifest]  # of each study, and of any summary


@contextmanager
def opened(path: Path) -> Iterator[Archive]:
    """Unpack into a temporary folder, and check every member. No code of the archive's is run."""
    with TemporaryDirectory(prefix="semitrial-") as temporary:
        folder = Path(temporary)
        try:
            with zipfile.ZipFile(path) as archive:
                index = _unpack(archive, folder, path.stat().st_size)
        except _UNREADABLE as error:
            raise DamagedArchiveError(f"damaged: {path} cannot be unpacked ({error})") from None
        except OSError as error:
            raise InputError(f"{path} cannot be unpacked: {error.strerror}.") from None
        try:
            names = dict.fromkeys([index.name, *index.studies])
            manifests = {name: _manifest(folder, name) for name in names}
            faults = [
                fault for pair in manifests.items() for fault in _faults(folder, index, *pair)
            ]
            if [*manifests[index.name].get("studies", [index.name])] != index.studies:
                faults.append(f"changed: {INDEX} lists other studies than the manifest")
        except (LookupError, TypeError, AttributeError):
            faults = ["damaged: a manifest lacks some of its records"]
        if faults:
            raise DamagedArchiveError(*(fault.replace(f"{folder}/", "") for fault in faults))
        yield Archive(folder, index, manifests)


def _unpack(archive: zipfile.ZipFile, folder: Path, size: int) -> Index:
    entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    if faults := list(_unsafe(entries, size)):
        raise DamagedArchiveError(*faults)
    index, names = _index(archive), {entry.filename for entry in entries} - {INDEX}
    if sum(entry.file_size for entry in entries) > shutil.disk_usage(folder).free:
        raise InputError(f"{folder.parent} has no room to unpack the archive. Set TMPDIR.")
    faults = [f"missing: {name}" for name in sorted(index.members.keys() - names)]
    faults += [f"added: {name}" for name in sorted(names - index.members.keys())]
    for name in sorted(names & index.members.keys()):
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        with archive.open(name) as source, path.open("xb") as sink:
            shutil.copyfileobj(source, sink)  # zipfile stops at the size that was declared
        if file_checksum(path) != index.members[name]:
            faults.append(f"changed: {name}")
    if faults:
        raise DamagedArchiveError(*faults)
    return index


def _unsafe(entries: list[zipfile.ZipInfo], size: int) -> Iterator[str]:
    counts = Counter(entry.filename for entry in entries)
    yield from (f"added: {name} is there twice" for name, count in counts.items() if count > 1)
    for entry in entries:
        is_plain = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if not is_inside(entry.filename):
            yield f"unsafe: {entry.filename} points outside the archive"
        elif stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG):
            yield f"unsafe: {entry.filename} is a link, or another special file"
        elif not is_plain or entry.flag_bits & 1:
            yield f"unsafe: {entry.filename} is encrypted, or compressed in an unusual way"
    if (total := sum(e.file_size for e in entries)) > max(_ANY_BYTES, _MOST_EXPANSION * size):
        yield f"unsafe: its {size:,} bytes would unpack to {total:,}"


def _index(archive: zipfile.ZipFile) -> Index:
    if INDEX not in archive.namelist():
        raise DamagedArchiveError(f"missing: {INDEX}, which `semitrial export` puts at the top")
    if archive.getinfo(INDEX).file_size > _ANY_BYTES:
        raise DamagedArchiveError(f"unsafe: {INDEX} is too large to be an index")
    try:
        record = json.loads(archive.read(INDEX))
        is_intact = record.pop("checksum") == json_checksum(record)
        is_later = is_intact and record["format"] > FORMAT
        index = from_data(Index, record) if is_intact and not is_later else None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        index, is_later = None, False
    if is_later:
        raise InputError(
            f"The archive has format {record['format']}. Upgrade semitrial to read it."
        )
    if index is None:
        raise DamagedArchiveError(f"changed: {INDEX}")
    _require_inside(INDEX, [index.name, *index.studies, *index.withheld, *index.needed])
    return index


def _manifest(folder: Path, name: str) -> Manifest:
    if not (folder / PUBLISHED / name / NAME).is_file():
        raise DamagedArchiveError(f"missing: {PUBLISHED}/{name}/{NAME}")
    try:
        manifest = read_manifest(folder / PUBLISHED / name)
    except DamagedManifestError:
        raise DamagedArchiveError(f"changed: {PUBLISHED}/{name}/{NAME}") from None
    paths = [*manifest["outputs"], *stored_files(manifest), *manifest.get("studies", ())]
    paths += [f"{stage['spec']['name']}/{stage['digest']}" for stage in manifest["stages"]]
    _require_inside(f"{PUBLISHED}/{name}/{NAME}", paths)
    # The trial's files are never in an archive, so they are not to be looked for.
    return manifest | {"trial_file": None, "joined_file": None}


def _require_inside(member: str, paths: list[str]) -> None:
    if outside := [path for path in paths if not is_inside(path)]:
        raise DamagedArchiveError(f"unsafe: {member} names {outside[0]}, outside the archive")


def _faults(folder: Path, index: Index, name: str, manifest: Manifest) -> Iterator[str]:
    """All that the manifest names is there as it records, unless the index says why not."""
    absent = index.withheld.keys() - index.members.keys()
    excused = {folder / member for member in (*absent, *index.replaced)}
    yield from problems(folder / PUBLISHED / name, manifest, excused)
