"""What an archive says to its referee.

The pages of a real trial are made only from files that are in the archive anyway. The study's own
pages draw on the patients, and so they stay out.
"""

import csv
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import quote

from semitrial.base.quoting import printable
from semitrial.base.records import from_data
from semitrial.report.atlas.added import by_trial
from semitrial.report.atlas.rows import Row
from semitrial.report.atlas.tables import AtlasResults, overview
from semitrial.report.markup import UNDEFINED, Table, markdown, markdown_text
from semitrial.report.pages import render, software
from semitrial.store.archive import Index
from semitrial.store.manifest import Manifest
from semitrial.words import say, say_if_any

_MEASURES = {"bias": "Bias", "sd": "SD", "se": "SE", "cp": "CP", "rejected": "Rejected"}
_SIZES = {"n": "n", "n_low": "From", "n_high": "To", "n_planned": "Planned"}
_SIZES |= {"patients_saved": "Saved", "recommended": "Recommended"}
_MOST_NAMED = 8


def study_pages(
    name: str, study: Mapping[str, Any], study_text: str, outputs: Mapping[str, Path]
) -> dict[str, str]:
    tables = [_main_table(name, study, _rows(outputs["table.csv"]))]
    tables += [_sizes(_rows(outputs[key])) for key in outputs.keys() & {"sample_size.csv"}]
    return _pages(name, tables, outputs, aim=study["aim"], study=study_text, links={})


def summary_pages(
    name: str, studies: Mapping[str, Mapping[str, Any]], outputs: Mapping[str, Path]
) -> dict[str, str]:
    """The overview, and each of the user's estimators trial by trial."""
    replicates = {key: study["replicates"] for key, study in studies.items()}
    rows = [_atlas_row(row, replicates[row["study"]]) for row in _rows(outputs["atlas.csv"])]
    entries = [e for study in studies.values() for e in study["estimators"] if isinstance(e, dict)]
    labels = {e.get("name") or e["method"]: e["label"] for e in entries if e.get("label")}
    own, first = [*{e["name"]: e for e in entries if "function" in e}], next(iter(studies.values()))
    findings = AtlasResults(rows, first["level"], first["reference"], replicates, labels, [])
    tables = [overview(findings), *(by_trial(estimator, findings) for estimator in own)]
    links = {key: f"../{quote(key)}/report.html" for key in studies}
    return _pages(name, tables, outputs, aim=None, study=None, links=links)


def _atlas_row(cells: Mapping[str, str], replicates: int) -> Row:
    """Earlier releases did not count the replicates that have an estimate."""
    cells = {"replicates": str(replicates), **cells}
    numbers = {key: float(cells[key] or "nan") for key in ("value", "mcse")}
    numbers |= {key: int(cells[key]) for key in ("n", "coefficients", "replicates")}
    return from_data(Row, {**cells, **numbers})


def _pages(
    name: str, tables: Sequence[Table], outputs: Mapping[str, Path], **values: Any
) -> dict[str, str]:
    figures = [
        (path, say("archive.page.figure", name=output))
        for output, path in outputs.items()
        if path.suffix == ".png"
    ]
    values |= {"name": name, "notice": say("archive.page.notice")}
    return {
        "report.html": render("archive.html.jinja", parts=[*tables, *figures], **values),
        "table.md": "\n".join([*(markdown(table, 1) for table in tables), values["notice"], ""]),
    }


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _naming(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """The columns that say which row it is. A scenario's name is needed only if nothing else is."""
    header = [*rows[0]]
    columns = header[: header.index("estimator") + 1]
    return [column for column in columns if column != "scenario" or len(columns) == 2]


def _main_table(name: str, study: Mapping[str, Any], rows: Sequence[Mapping[str, str]]) -> Table:
    naming, measures = _naming(rows), [key for key in _MEASURES if key in rows[0]]
    body = [
        [row[key] for key in naming]
        + [_with_error(row[key], row[f"{key}_mcse"]) for key in measures]
        + [row["failures"]]
        for row in rows
    ]
    header = [*naming, *(_MEASURES[key] for key in measures), "Failures"]
    note = say("archive.page.measures", scale=float(rows[0]["scale"]), of=rows[0].get("of"))
    return Table(f"{name}: {study['replicates']:,} replicates", header, body, len(naming), [note])


def _with_error(value: str, error: str) -> str:
    """To the first two digits of the Monte Carlo error."""
    if not value:
        return UNDEFINED
    if not (error and 0 < float(error) < math.inf):
        return f"{float(value):z.4g}"
    decimals = min(max(0, 1 - math.floor(math.log10(float(error)))), 8)
    return f"{float(value):z.{decimals}f} ({float(error):.{decimals}f})"


def _sizes(rows: Sequence[Mapping[str, str]]) -> Table:
    naming, sizes = [*_naming(rows), "note"], [key for key in _SIZES if key in rows[0]]
    body = [[row[key] for key in naming] + [row[key] or UNDEFINED for key in sizes] for row in rows]
    header, notes = [*naming, *map(_SIZES.__getitem__, sizes)], [say("archive.page.sizes")]
    return Table("Sample sizes", header, body, len(naming), notes)


def omissions(index: Index) -> Iterator[str]:
    """A line for each reason why files are withheld or replaced."""
    for verb, reasons in (("withheld", index.withheld), ("replaced", index.replaced)):
        for reason in dict.fromkeys(reasons.values()):
            paths = [path for path, why in reasons.items() if why == reason]
            # The index may come from a later version, or from anyone.
            why = say_if_any(f"archive.why.{reason}") if reason.isidentifier() else ""
            values = {"names": _names(paths, index), "count": len(paths), "reason": reason}
            yield printable(say(f"archive.{verb}", why=why, most=_MOST_NAMED, **values))


def _names(paths: Sequence[str], index: Index) -> list[str]:
    """Each once, and from its study's folder, since the atlas has the same outputs many times."""
    return [
        *dict.fromkeys(
            path if path in index.needed else "/".join(PurePosixPath(path).parts[2:])
            for path in paths
        )
    ]


def readme(index: Index, manifests: Sequence[Manifest], public: Collection[str]) -> str:
    """`public` holds the checksums of the trials that semitrial can fetch by itself."""
    private = {path: sha256 for path, sha256 in index.needed.items() if sha256 not in public}
    values = {"index": index, "private": private, "has_public": private != index.needed}
    one_each = {sha256: path for path, sha256 in sorted(private.items())}
    files = "".join(f" {PurePosixPath(path).name}" for path in one_each.values())
    summary = "atlas " if index.name not in index.studies else ""
    target = "studies/*.yaml" if summary else f"studies/{index.name}.yaml"
    used = (
        software(each, ["python"]) for manifest in manifests for each in manifest["environments"]
    )
    parts = [
        f"# {markdown_text(index.name)}",
        say("archive.readme.about", **values),
        "## Check it",
        say("archive.readme.install"),
        "```sh\npip install -r requirements.txt\nsemitrial verify ARCHIVE.zip\n"
        f"semitrial verify ARCHIVE.zip --recompute{' --trial' + files if files else ''}\n```",
        say("archive.readme.check", **values),
        "\n".join(f"- `{path}`, with SHA-256 `{sha256}`" for path, sha256 in private.items()),
        say("archive.readme.run", **values),
        f"```sh\nsemitrial run {summary}{target}\n```",
        "## What is withheld or changed",
        "\n".join(f"- {line}" for line in omissions(index)) or say("archive.whole"),
        "## Software",
        "\n".join(f"- {line}" for line in dict.fromkeys(used)),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def requirements(manifests: Sequence[Manifest]) -> str:
    """The Python packages that the stages used, as pip reads them."""
    used = [stage["spec"]["libraries"] for manifest in manifests for stage in manifest["stages"]]
    # An environment's other entries describe the machine.
    packages = ("numpy", "scipy", "pandas", "pyarrow", "pygam", "matplotlib", "snakemake")
    used += [{k: each[k] for k in packages} for m in manifests for each in m["environments"]]
    versions = {name: version for each in used for name, version in each.items()}
    lines = [f"# {say('archive.requirements')}"]
    for name, version in sorted(versions.items()):
        is_pinned = re.fullmatch(r"[\w.-]+", name) and name != "R" and version[:1].isdigit()
        if version != "absent":
            lines.append(f"{name}=={version}" if is_pinned else f"# {name}: {version}")
    return "\n".join(lines) + "\n"
