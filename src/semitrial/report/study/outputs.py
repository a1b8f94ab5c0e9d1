"""Write every output of a study but its manifest. report.html needs no other file."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from semitrial.report.figures.distributions import (
    Histogram,
    bias_and_histograms,
    distributions,
    outcomes_by_arm,
)
from semitrial.report.figures.performance import panels, power_curves
from semitrial.report.figures.style import stand_ins, use_style
from semitrial.report.figures.writer import FigureWriter
from semitrial.report.markup import Table, csv_text, latex, markdown, paragraphs
from semitrial.report.pages import PlacedVerdict, Sections, render, software
from semitrial.report.study import tables, tidy
from semitrial.report.study.design import ademp, describe_design, describe_estimators
from semitrial.report.study.evidence import Evidence
from semitrial.report.study.performance import main_table, other_measures_table, paper_table
from semitrial.report.study.realism import Realism
from semitrial.report.study.results import Results
from semitrial.report.study.sample_sizes import (
    sample_size_table,
    savings_table,
    size_rows,
    sources_table,
)
from semitrial.report.study.verdict import protocols_of, verdict
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.store.manifest import Manifest
from semitrial.store.replicates import Replicates
from semitrial.store.stage import Batches

SAMPLE_SIZES = "sample_size.csv"  # the one output that not every study has
_LIBRARIES = ("python", "numpy", "scipy", "pygam")


def write_outputs(
    folder: Path,
    results: Results,
    read: Callable[[Batches], Replicates],
    manifest: Manifest,
    cores: int = 1,
) -> None:
    histograms, evidence = {}, Evidence(results)
    with tidy.EstimatesWriter(results, folder / "estimates.parquet") as estimates:
        for _, cells in results.slices("arm"):
            replicates = read(scenario := cells[0].scenario)
            for cell in cells:
                estimates.add(cell, replicates)
                evidence.add(cell, replicates)
                for name in results.estimators:
                    values = replicates.of(name, cell.arm, "estimate")
                    histograms[scenario.name, cell.arm, name] = Histogram.of(values, cell.truth)

    use_style()
    study, trial, population = results.study, results.study.trial, results.population
    labels = stand_ins(population.arms, trial.outcome if trial else "")
    figures = FigureWriter(folder / "figures", cores, labels)
    plans = [*evidence.plans()]
    answer, rows = verdict(evidence, plans), size_rows(results, plans)
    protocols = protocols_of(results, plans)
    main, paper = main_table(results), paper_table(results)
    sizes, savings = sample_size_table(results, rows), savings_table(results, rows)
    sources = sources_table(results, plans)
    failures, imbalance = tables.failures_table(results), tables.imbalance_table(results)
    familywise = tables.familywise_table(results)
    power = [*map(figures.save, power_curves(results))]
    sections: Sections = {
        "Planning": [savings, sources, *power[1:]],
        "Results": [
            *map(figures.save, bias_and_histograms(results, histograms)),
            *map(figures.save, panels(results)),
            main,
            familywise,
            failures,
            tables.times_table(results),
        ],
        "Distributions and other measures": [
            figures.save(distributions(results, histograms)),
            other_measures_table(results),
            imbalance,
        ],
    }
    if trial and isinstance(population, FittedPopulation) and not population.is_observed:
        realism = Realism.of(population, trial.outcome, study.seed)
        sections["Is the simulated trial like the real one?"] = [
            figures.save(outcomes_by_arm(realism)),
            realism.outcomes_table(),
            realism.fit_table(),
            realism.blocks_table(),
        ]

    extra = [familywise, failures, imbalance if "randomization" in results.varying else None]
    extra += [sizes, savings, sources]
    # The page has these notes near its top.
    main = replace(main, notes=[*main.notes, *results.warnings, *results.notes])
    paper = replace(paper, notes=[*paper.notes, *results.warnings, *results.notes])
    figures.finish()
    page = render(
        "page.html.jinja",
        results=results,
        verdict=PlacedVerdict.of(answer, len(plans)),
        sizes=sizes,
        power=power[:1],
        plans=protocols,
        design=describe_design(results),
        estimators=describe_estimators(results),
        sections=sections,
        manifest=manifest,
        environments=[software(each, _LIBRARIES) for each in manifest["environments"]],
        stages=_stages(manifest),
    )
    texts = {
        "table.md": "\n".join([markdown(main, 1), *(markdown(t, 2) for t in extra if t)]),
        "table.tex": latex(paper, study.table.caption, study.table.label),
        "ademp.md": ademp(results),
        "table.csv": csv_text(tidy.table_records(results)),
        "performance.csv": csv_text(tidy.performance_records(results)),
        "imbalance.csv": csv_text(tidy.imbalance_records(results)),
        "report.html": page,
        "verdict.md": paragraphs(f"Verdict on {study.name}", [*results.warnings, *answer], 1),
    }
    for place, section in protocols.items():
        parts = (paragraphs(heading, [text], 3) for heading, text in section.items())
        title = paragraphs(", at ".join(filter(None, ["For the analysis plan", place])), [], 2)
        texts["verdict.md"] += "\n".join(["", title, *parts])
    if sizes:
        texts[SAMPLE_SIZES] = csv_text([row.record for row in rows])
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode(errors="replace"))


def _stages(manifest: Manifest) -> Table:
    by_name: dict[str, list[Any]] = {}
    for stage in manifest["stages"]:
        by_name.setdefault(stage["spec"]["name"], []).append(stage)
    rows = []
    for name, stages in by_name.items():
        jobs = [entry["job"] for stage in stages for entry in stage["files"].values()]
        hosts = sorted({job["host"] for job in jobs})
        digest = stages[0]["digest"] if len(stages) == 1 else f"{len(stages)} digests"
        ran_on = ", ".join(hosts) if len(hosts) <= 3 else f"{len(hosts)} hosts"
        finished = max(job["finished"] for job in jobs)[:19].replace("T", " ")
        rows.append([name, digest, ran_on, finished, str(len(jobs))])
    return Table("Stages", ["Stage", "Digest", "Ran on", "Last finished, UTC", "Jobs"], rows, 4)
