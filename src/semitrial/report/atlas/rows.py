"""What the summary takes from each study, as the rows of atlas.csv."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from semitrial.planning.closed_form import variance_reduction
from semitrial.report.study.evidence import source_models
from semitrial.report.study.results import GridCell, Results
from semitrial.simulation.measures import Measure
from semitrial.simulation.populations.fitted import FittedPopulation
from semitrial.study.atlas import PREFIX

CHECKED = "ancova"  # the estimator whose predicted saving is checked
_MOST_FAILED = 0.5  # past this, the replicates that are left say little about an estimator


@dataclass(frozen=True)
class Row:
    trial: str
    n: int
    estimator: str
    measure: str
    value: float
    mcse: float
    arm: str
    coefficients: int  # of the terms and strata, before any interaction with arm or stratum
    outcome: str
    population: str
    study: str
    scenario: str
    replicates: int  # that have an estimate

    @property
    def measured(self) -> Measure:
        return Measure(self.value, self.mcse)


@dataclass(frozen=True)
class SourceTrial:
    """One trial, and its studies."""

    name: str
    studies: Sequence[Results]

    @property
    def observed(self) -> list[Results]:
        return [study for study in self.studies if kind_of(study) == "observed"]

    @property
    def modelled(self) -> list[Results]:
        return [study for study in self.studies if kind_of(study) != "observed"]


def kind_of(results: Results) -> str:
    return str(results.study.resolved.get("outcome_model", {}).get("kind", "synthetic"))


def sources(by_trial: Mapping[str, Sequence[Results]]) -> list[SourceTrial]:
    """Named by the words that start all of a trial's studies' names, unless another's do too."""

    def name(studies: Sequence[Results]) -> str:
        names = (each.study.name.removeprefix(PREFIX) for each in studies)
        places = zip(*(name.split("_") for name in names), strict=False)
        shared = takewhile(lambda words: len(set(words)) == 1, places)
        return "_".join(words[0] for words in shared)

    names = [*map(name, by_trial.values())]
    return [
        SourceTrial(start if names.count(start) == 1 and start else studies[0].study.name, studies)
        for start, studies in zip(names, by_trial.values(), strict=True)
    ]


def rows(source: SourceTrial) -> Iterator[Row]:
    """Real outcomes judge coverage and precision, and a model judges bias, where there are both."""
    for results in source.studies:
        is_observed = kind_of(results) == "observed"
        others = source.modelled if is_observed else source.observed
        for cell in results.cells:
            for name in results.estimators:
                wanted = _wanted(is_observed, any(name in other.estimators for other in others))
                measures = {k: v for k, v in _measures(results, cell, name).items() if k in wanted}
                measures |= _savings(results, cell) if name == CHECKED else {}
                for measure, (value, error) in measures.items():
                    yield Row(
                        source.name,
                        cell.scenario.n,
                        name,
                        measure,
                        value,
                        error,
                        "" if measure.startswith("saving_") else cell.arm_label,
                        _coefficients(results, cell, name),
                        results.population.kind.name,
                        kind_of(results),
                        results.study.name,
                        cell.scenario.name,
                        results.study.replicates - results.failures(cell, name),
                    )


def _wanted(is_observed: bool, has_both: bool) -> set[str]:
    of_real_outcomes = {"coverage", "variance_ratio", "failure_rate"}
    if not has_both:
        return {*of_real_outcomes, "bias_over_sd"}
    return of_real_outcomes if is_observed else {"coverage_modelled", "bias_over_sd"}


def _coefficients(results: Results, cell: GridCell, name: str) -> int:
    terms = cell.summary.terms_by_estimator[name]
    return terms + len(results.population.strata.labels) - 1


def _measures(results: Results, cell: GridCell, name: str) -> dict[str, Measure]:
    count = results.study.replicates
    failed = results.failures(cell, name) / count
    gain, error = results.measure(cell, name, "relative_precision")
    ratio = 1 / (1 + gain / 100) if gain != -100 else math.nan
    bias, sd = results.best_bias(cell, name), results.measure(cell, name, "sd").value or math.nan
    measures = {
        "coverage": results.measure(cell, name, "coverage"),
        "coverage_modelled": results.measure(cell, name, "coverage"),
        "variance_ratio": Measure(ratio, ratio**2 * error / 100),
        "bias_over_sd": Measure(bias.value / sd, bias.mcse / sd),
    }
    measures = dict.fromkeys(measures, Measure()) if failed > _MOST_FAILED else measures
    return measures | {"failure_rate": Measure(failed, math.sqrt(failed * (1 - failed) / count))}


def _pooled_se(results: Results, arms: list[GridCell], name: str) -> Measure:
    """Over the treated arms. They share a control, so their errors are taken to add up."""
    value, error = np.array([results.measure(cell, name, "se") for cell in arms]).T
    return Measure(float(np.sqrt(np.mean(value**2))), float(error.mean()))


def _savings(results: Results, cell: GridCell) -> dict[str, Measure]:
    """At the largest n, for all arms. The direct one has the source trial's sampling error."""
    population, reference, kind = results.population, results.study.reference, kind_of(results)
    largest = max(results.cells, key=lambda each: each.scenario.n)
    is_checked = isinstance(population, FittedPopulation) and kind in ("observed", "calibrated")
    if cell is not largest or not is_checked or reference not in results.estimators:
        return {}
    arms = [each for each in results.cells if each.scenario is cell.scenario]
    checked, other = (_pooled_se(results, arms, name) for name in (CHECKED, reference))
    ratio = (checked.value / other.value) ** 2
    error = 2 * ratio * math.hypot(checked.mcse / checked.value, other.mcse / other.value)
    measures = {f"saving_{kind}": Measure(1 - ratio, error)}
    if kind == "calibrated":
        _, residuals = source_models(results, cell, (CHECKED, reference))
        if reduction := variance_reduction(residuals[CHECKED], residuals[reference]):
            ratio, log_se = reduction.direct
            measures["saving_direct"] = Measure(1 - ratio, ratio * log_se)
            measures["saving_predicted"] = Measure(1 - reduction.predicted, 0.0)
    return measures
