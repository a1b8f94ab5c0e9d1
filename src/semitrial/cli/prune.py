"""List the stored stages that no study in a results folder uses, or remove them.

A study uses what its manifest names. A run that has not finished has no manifest yet,
so finish it first to keep its batches. To release a study's stages, delete its folder.

    semitrial prune results
    semitrial prune results --delete
"""

import argparse
from pathlib import Path

from semitrial.errors import InputError, counted
from semitrial.store.files import lock
from semitrial.store.manifest import unused_files
from semitrial.store.stage import FOLDER, LOCK


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="DIR", help="a results folder")
    parser.add_argument("--delete", action="store_true", help="remove what is listed")


def run(arguments: argparse.Namespace) -> int:
    results = arguments.results
    if not (results / FOLDER).is_dir():
        raise InputError(f"{results} is not a results folder: it holds no {FOLDER!r} folder.")
    total = 0
    with lock(results / LOCK):
        for folder, files in (unused := unused_files(results)).items():
            size = sum(file.stat().st_size for file in files)
            total += size
            print(f"{folder}: {counted(len(files), 'unused file')}, {size / 1e6:.1f} MB")
            if arguments.delete:
                for file in files:
                    file.unlink()
                if not any(folder.iterdir()):
                    folder.rmdir()
    if not unused:
        print("Every stored stage is in use.")
    elif arguments.delete:
        print(f"Removed {total / 1e6:.1f} MB.")
    else:
        print(f"--delete would remove {total / 1e6:.1f} MB.")
    return 0
