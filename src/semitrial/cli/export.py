"""Pack a study for a referee: its file, your code, the outputs, the environment and the manifest.

A study with no real trial goes in whole. For a real trial the archive holds no patient's row, and
the command lists what it withholds. The atlas's folder goes in with all of its studies.

    semitrial export results/table1 table1.zip
    semitrial verify table1.zip
"""

import argparse
import zipfile
from pathlib import Path

from semitrial.engine.archive.export import Export
from semitrial.errors import InputError
from semitrial.report.archive import omissions
from semitrial.store.archive import INDEX, STUDIES, write_archive
from semitrial.store.files import file_checksum
from semitrial.words import say


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR/STUDY", help="a study's results")
    parser.add_argument("archive", type=Path, metavar="OUT.zip", help="the archive to write")
    parser.add_argument(
        "--with-estimates",
        action="store_true",
        help="for a real trial, add each replicate's estimates; with the seed, they can give away "
        "the patients' outcomes",
    )
    parser.add_argument(
        "--trial",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="the trial file and any joined file, if they have moved since the run",
    )


def run(arguments: argparse.Namespace) -> int:
    path = arguments.archive
    _check_target(path)
    export = Export(arguments.folder, arguments.with_estimates, arguments.trial)
    try:
        write_archive(path, export.index, export.members)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    size, count = path.stat().st_size / 1e6, len(export.members) + 1
    print(say("archive.exported", path=path, size=size, count=count, sha256=file_checksum(path)))
    print(*[*omissions(export.index)] or [say("archive.whole")], sep="\n")
    if arguments.with_estimates and export.index.needed:
        print(say("archive.with_estimates"))
    own = [name for name in export.members if name.startswith(f"{STUDIES}/")]
    code = [name for name in own if name.count("/") > 1]
    print(say("archive.read_them", code=code, is_screened=bool(export.index.needed)))
    return 0


def _check_target(path: Path) -> None:
    """Only an earlier archive is ever replaced."""
    if path.suffix.lower() != ".zip":
        raise InputError(f"An archive is a zip file. Name it {path.name or 'OUT'}.zip.")
    if not path.exists():
        return
    try:
        with zipfile.ZipFile(path) as archive:
            archive.getinfo(INDEX)
    except (OSError, KeyError, zipfile.BadZipFile):
        raise InputError(
            f"{path} exists, and is not an archive of semitrial's. Choose another name."
        ) from None
