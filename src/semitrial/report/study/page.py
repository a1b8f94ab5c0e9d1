"""report.html: one page that needs no other file. Its sentences are in words/study.toml."""

from collections.abc import Sequence
from typing import Any

from semitrial.report.markup import Table
from semitrial.report.pages import Sections, render, software
from semitrial.report.study.results import Results
from semitrial.report.words import randomization
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.store.manifest import Manifest
from semitrial.trial.patients import describe_left_out
from semitrial.words import say

_LIBRARIES = ("python", "numpy", "scipy", "pygam")


def page(
    results: Results,
    verdict: Sequence[str],
    plans: Sequence[str],
    sections: Sections,
    manifest: Manifest,
) -> str:
    return render(
        "page.html.jinja",
        results=results,
        verdict=verdict,
        plans=plans,
        design=_design(results),
        estimators={
            spec.name: results.say("study.estimator", spec=spec)
            for spec in results.study.estimators
        },
        sections=sections,
        manifest=manifest,
        environments=[software(each, _LIBRARIES) for each in manifest["environments"]],
        stages=_stages(manifest),
    )


def _design(results: Results) -> dict[str, str]:
    population, strata = results.population, len(results.population.strata.labels)
    designs = {scenario.randomization: scenario.design for scenario in results.study.scenarios}
    values: dict[str, Any] = {
        "schemes": [randomization(design, population.arms, strata) for design in designs.values()],
        "term_counts": [*dict.fromkeys(cell.summary.terms for cell in results.cells)],
    }
    headings = [
        "Population",
        "Simulated trials",
        "Randomization",
        "Estimand",
        "Adjustment",
        "Inference",
    ]
    if isinstance(population, FittedPopulation):
        headings = ["Source trial", "Variables", *headings]
        values["left_out"] = describe_left_out(population.trial.left_out)
        count = population.trial.variables.count
        values["named"] = lambda groups: [say(f"study.groups.{g}") for g in groups if count([g])]
    return {heading: results.say(f"study.design.{heading}", **values) for heading in headings}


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
