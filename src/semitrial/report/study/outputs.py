"""Write every output of a study but its manifest."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from semitrial.report.figures.distributions import Histogram, bias_and_histograms, distributions
from semitrial.report.figures.performance import panels, power_curves
from semitrial.report.figures.saving import Saver
from semitrial.report.figures.style import Picture, make_legible, stand_ins, use_style
from semitrial.report.markup import Table, csv_text, latex, markdown, paragraphs
from semitrial.report.study import tables, tidy
from semitrial.report.study.evidence import Evidence
from semitrial.report.study.page import Figure, page
from semitrial.report.study.protocol import analysis_plan
from semitrial.report.study.questions import questions
from semitrial.report.study.realism import Realism
from semitrial.report.study.results import Results
from semitrial.report.study.sample_sizes import (
    sample_size_records,
    sample_size_table,
    savings_table,
)
from semitrial.report.study.tidy import estimates_file
from semitrial.report.study.verdict import verdict
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.store.manifest import Manifest
from semitrial.store.replicates import Replicates
from semitrial.store.stage import Batches

SAMPLE_SIZES = "sample_size.csv"  # the one output that not every study has


def write_outputs(
    folder: Path,
    results: Results,
    read: Callable[[Batches], Replicates],
    manifest: Manifest,
    cores: int = 1,
) -> None:
    histograms, evidence = {}, Evidence(results)
    with estimates_file(results, folder / "estimates.parquet") as estimates:
        for _, cases in results.slices("arm"):
            replicates = read(scenario := cases[0].scenario)
            for case in cases:
                estimates.add(case, replicates)
                evidence.add(case, replicates)
                for name in results.estimators:
                    values = replicates.of(name, case.arm, "estimate")
                    histograms[scenario.name, case.arm, name] = Histogram.of(values, case.truth)

    labels = stand_ins(
        results.population.arms, trial.outcome if (trial := results.study.trial) else ""
    )

    saver = Saver(folder / "figures", cores)

    def saved(pictures: Iterable[Picture]) -> list[Figure]:
        return [_save(picture, saver, labels) for picture in pictures]

    use_style()
    asked = [*questions(results, evidence)]
    answer, plans = verdict(results, evidence, asked), [*filter(None, map(analysis_plan, asked))]
    main = tables.main_table(results)
    sizes, savings = sample_size_table(results, asked), savings_table(asked)
    failures, imbalance = tables.failures_table(results), tables.imbalance_table(results)
    familywise = tables.familywise_table(results)
    sections: dict[str, list[Table | Figure | None]] = {
        "Planning": [sizes, savings, *saved(power_curves(results) if results.is_planning else ())],
        "Results": [
            *saved(bias_and_histograms(results, histograms)),
            *saved(panels(results)),
            main,
            familywise,
            failures,
            *saved([distributions(results, histograms)]),
            tables.other_measures_table(results),
            imbalance,
        ],
    }
    if (
        trial
        and isinstance(results.population, FittedPopulation)
        and not results.population.is_observed
    ):
        realism = Realism.of(results.population, trial.outcome, results.study.seed)
        sections["Is the simulated trial like the real one?"] = [
            *saved([realism.picture()]),
            realism.outcomes_table(),
            realism.fit_table(),
            realism.blocks_table(),
        ]
    if sizes:  # the long tables are then only the detail
        sections["Results"] = sections.pop("Results")

    extra = [familywise, failures, imbalance if "randomization" in results.varying else None]
    extra += [sizes, savings]
    # The page has these notes near its top.
    main = replace(main, notes=[*main.notes, *results.notes])
    saver.finish()
    texts = {
        "table.md": "\n".join([markdown(main, 1), *(markdown(t, 2) for t in extra if t)]),
        "table.tex": latex(main),
        "table.csv": csv_text(tidy.table_records(results)),
        "performance.csv": csv_text(tidy.performance_records(results)),
        "imbalance.csv": csv_text(tidy.imbalance_records(results)),
        "report.html": page(results, answer, plans, sections, manifest),
        "verdict.md": paragraphs(f"Verdict on {results.study.name}", answer, 1)
        + ("\n" + paragraphs("For the analysis plan", plans, 2)) * bool(plans),
    }
    if sizes:
        texts[SAMPLE_SIZES] = csv_text(sample_size_records(asked))
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode(errors="replace"))


def _save(picture: Picture, saver: Saver, labels: Mapping[str, str]) -> Figure:
    key = make_legible(picture.figure, labels)
    return saver.save(picture), picture.caption + key
