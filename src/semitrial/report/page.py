"""report.html: one page that needs no other file."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from semitrial.report import prose
from semitrial.report.markup import Table
from semitrial.report.results import Results
from semitrial.store.manifest import Manifest

Figure = tuple[Path, str]  # a PNG file and its caption


def page(
    results: Results, sections: Mapping[str, Sequence[Table | Figure | None]], manifest: Manifest
) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["embedded"] = lambda path: base64.b64encode(path.read_bytes()).decode()
    template = Path(__file__).with_name("page.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        name=results.study.name,
        aim=prose.aim(results),
        design=prose.design(results),
        notes=results.notes,
        estimators=prose.estimators(results),
        sections={title: [*filter(None, parts)] for title, parts in sections.items() if any(parts)},
        trial_file=manifest["trial_file"],
        joined_file=manifest["joined_file"],
        digest=manifest["report"]["digest"],
        environments=[_environment(each) for each in manifest["environments"]],
        stages=_stages(manifest),
    )


def _environment(environment: Mapping[str, Any]) -> str:
    commit = environment["git_commit"]
    origin = f"source {environment['source_digest'][:12]}"
    origin += f", commit {commit[:12]}" if commit else ""
    origin += " with uncommitted changes" if environment["git_dirty"] else ""
    versions = (f"{key} {environment[key]}" for key in ("python", "numpy", "scipy", "pygam"))
    return (
        f"semitrial {environment['semitrial']} ({origin}); {', '.join(versions)}; "
        f"{environment['blas']}; {environment['system']}"
    )


def _stages(manifest: Manifest) -> Table:
    by_name: dict[str, list[Any]] = {}
    for stage in manifest["stages"]:
        by_name.setdefault(stage["spec"]["name"], []).append(stage)
    rows = []
    for name, stages in by_name.items():
        jobs = [entry["job"] for stage in stages for entry in stage["files"].values()]
        hosts = sorted({job["host"] for job in jobs})
        rows.append(
            [
                name,
                stages[0]["digest"] if len(stages) == 1 else f"{len(stages)} digests",
                ", ".join(hosts) if len(hosts) <= 3 else f"{len(hosts)} hosts",
                max(job["finished"] for job in jobs)[:19].replace("T", " "),
                str(len(jobs)),
            ]
        )
    return Table("Stages", ["Stage", "Digest", "Ran on", "Last finished, UTC", "Jobs"], rows, 4)
