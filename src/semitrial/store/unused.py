"""Stored files that no finished study uses."""

from pathlib import Path, PurePosixPath

from semitrial.store.manifest import NAME, read_manifest, stored_files
from semitrial.store.stage import FOLDER, ORDER


def unused_files(results: Path) -> dict[Path, list[Path]]:
    """By stage folder. A manifest that cannot be read is an error: it may need any of them."""
    kept: set[str] = set()
    for path in results.glob(f"*/{NAME}"):
        manifest = read_manifest(path.parent)
        kept.add(f"{FOLDER}/report/{manifest['report']['digest']}/spec.json")
        for file in map(PurePosixPath, stored_files(manifest)):
            kept.update(map(str, (file, file.with_suffix(".log"), file.with_name("spec.json"))))
    unused = {}
    for name in ORDER:
        for folder in sorted((results / FOLDER / name).glob("[0-9a-f]" * 20)):
            own = (path for path in sorted(folder.iterdir()) if _is_ours(path))
            if files := [path for path in own if path.relative_to(results).as_posix() not in kept]:
                unused[folder] = files
    return unused


def _is_ours(path: Path) -> bool:
    return path.name == "spec.json" or path.suffix in (".parquet", ".log", ".tmp")
