"""The copies of an atlas's studies that also have the user's estimators."""

from collections.abc import Sequence
from pathlib import Path

from semitrial.errors import InputError
from semitrial.study.additions import Addition
from semitrial.study.atlas import PREFIX, Added
from semitrial.study.loading import load_study
from semitrial.study.written import with_full_paths, write_study


def with_additions(
    paths: Sequence[Path], additions: Sequence[Addition], replicates: object, folder: Path
) -> tuple[list[Path], list[Added]]:
    """The studies to run in place of these, with any copies written in `folder`.

    A copy of the user's own study takes our prefix, so that the original keeps its results.
    """
    records = [
        Added(each.entry.name, each.function.file, each.function.function, {}, [])
        for each in additions
    ]
    studies: dict[str, Path] = {}  # by name
    copies = {}
    for path in paths:
        file = load_study(path, replicates)
        reasons = [addition.left_out(file) for addition in additions]
        name, entries = file.name if all(reasons) else PREFIX + file.name.removeprefix(PREFIX), []
        for addition, record, reason in zip(additions, records, reasons, strict=True):
            if reason:
                record.left_out[name] = reason
                continue
            entries.append(addition.entry_in(file))
            if addition.entry.contrast != file.study.contrast:
                record.on_pseudo_outcomes.append(name)
        if not (other := studies.setdefault(name, path)).samefile(path):
            raise InputError(f"{path} and {other} would share a results folder. Rename one.")
        if entries:
            listed = file.document.data.get("estimators") or file.study.estimator_names
            listed = listed if isinstance(listed, list) else [listed]
            keys = file.document.data | {"estimators": [*listed, *entries]}
            copies[name] = with_full_paths(keys, path.parent)
    for record in records:
        if len(record.left_out) == len(studies):
            name, reason = next(iter(record.left_out.items()))
            raise InputError(
                f"{record.name} suits none of the atlas's studies. In {name}, {reason}."
            )
    for name, keys in copies.items():
        studies[name] = folder / f"{name}.yaml"
        write_study(studies[name], keys)
    return [*studies.values()], records
