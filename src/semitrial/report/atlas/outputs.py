"""Write every output of a summary but its manifest."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from semitrial.report.atlas import tables
from semitrial.report.atlas.added import by_trial, notes_on
from semitrial.report.atlas.rows import SourceTrial, kind_of, rows
from semitrial.report.figures.atlas import pictures
from semitrial.report.figures.style import use_style
from semitrial.report.figures.writer import FigureWriter
from semitrial.report.markup import csv_text, latex, markdown
from semitrial.report.pages import Sections, render, software
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.store.manifest import Manifest
from semitrial.study.atlas import Added


def write_outputs(
    folder: Path, sources: Sequence[SourceTrial], added: Sequence[Added], manifest: Manifest
) -> None:
    studies = [each.study for source in sources for each in source.studies]
    findings = tables.AtlasResults(
        [row for source in sources for row in rows(source)],
        studies[0].level,
        studies[0].reference,
        {study.name: study.replicates for study in studies},
        {name: label for study in studies for name, label in study.labels.items()},
        [each.name for each in added],
    )
    use_style()
    writer = FigureWriter(folder / "figures", 1, {})
    figures = {picture.name: writer.save(picture) for picture in pictures(findings)}

    overview = tables.overview(findings)
    notes = (note for each in added for note in notes_on(each, findings, sources))
    overview = replace(overview, notes=[*overview.notes, *notes])
    details = {each.name: by_trial(each.name, findings) for each in added}
    sections: Sections = {
        "Overview": [overview, figures["precision"]],
        "Added estimators": [*details.values()],
        "Coverage": [
            tables.coverage(findings, "coverage", "Coverage, in percent"),
            figures["covariates"],
            tables.coverage(findings, "coverage_modelled", "Coverage where effects vary"),
        ],
        "Precision": [tables.precision(findings)],
        "Bias": [tables.bias(findings)],
        "Failures": [tables.failures(findings)],
        "The check of planning": [figures.get("savings"), tables.savings(findings)],
    }
    page = render(
        "atlas.html.jinja",
        sections=sections,
        trials=[*map(_trial, sources)],
        unchecked=[source.name for source in sources if not source.observed],
        unmodelled=[source.name for source in sources if not source.modelled],
        digest=manifest["report"]["digest"],
        software=software(manifest["environments"][0], ("python", "numpy")),
    )
    texts = {
        "atlas.csv": csv_text([*map(vars, findings.rows)]),
        "table.md": "\n".join([markdown(overview, 1), *(markdown(t, 2) for t in details.values())]),
        "table.tex": "\n".join(
            [latex(overview, label="tab:atlas")]
            + [latex(table, label=f"tab:atlas-{name}") for name, table in details.items()]
        ),
        "report.html": page,
    }
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode(errors="replace"))


def _trial(source: SourceTrial) -> dict[str, Any]:
    first = source.studies[0]
    population, kinds = first.population, [*map(kind_of, source.studies)]
    labels = kinds if len(set(kinds)) == len(kinds) else [s.study.name for s in source.studies]
    return {
        "name": source.name,
        "aim": first.study.aim or "",
        "outcome": f"{population.kind.name}: {first.contrast_words}",
        "numbers": [
            len(population.trial.arm) if isinstance(population, FittedPopulation) else "",
            len(population.arms),
            len(population.strata.labels),
            first.cells[0].summary.terms,
            ", ".join(map(str, sorted({n for s in source.studies for n in s.values("n")}))),
        ],
        "links": {
            label: f"../{quote(each.study.name)}/report.html"
            for label, each in zip(labels, source.studies, strict=True)
        },
    }
