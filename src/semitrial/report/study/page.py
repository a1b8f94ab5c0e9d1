"""report.html: one page that needs no other file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from semitrial.report.markup import Table
from semitrial.report.pages import render, software
from semitrial.report.study import prose
from semitrial.report.study.results import Results
from semitrial.store.manifest import Manifest

_LIBRARIES = ("python", "numpy", "scipy", "pygam")
Figure = tuple[Path, str]  # a PNG file and its caption


def page(
    results: Results,
    verdict: Sequence[str],
    plans: Sequence[str],
    sections: Mapping[str, Sequence[Table | Figure | None]],
    manifest: Manifest,
) -> str:
    return render(
        "page.html.jinja",
        name=results.study.name,
        verdict=verdict,
        plans=plans,
        aim=prose.aim(results),
        design=prose.design(results),
        notes=results.notes,
        estimators=prose.estimators(results),
        sections={title: [*filter(None, parts)] for title, parts in sections.items() if any(parts)},
        trial_file=manifest["trial_file"],
        joined_file=manifest["joined_file"],
        digest=manifest["report"]["digest"],
        environments=[software(each, _LIBRARIES) for each in manifest["environments"]],
        stages=_stages(manifest),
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
