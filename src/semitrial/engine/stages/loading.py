"""A study's performance measures and population, for the stages that come after them."""

from collections.abc import Callable

from semitrial.base.records import from_data
from semitrial.engine.stages.resample import load_population
from semitrial.report.study.results import Results
from semitrial.report.study.settings import ReportSettings
from semitrial.simulation.measures import AggregateFacts, Measure
from semitrial.store.parquet import StageFile


def load_results(upstream: Callable[[str], StageFile], settings: ReportSettings) -> Results:
    file = upstream("aggregate")
    columns, facts = file.read(), from_data(AggregateFacts, file.facts)
    values = map(Measure, columns["value"].tolist(), columns["mcse"].tolist())
    measures = dict(zip(facts.rows, values, strict=True))
    return Results(settings, facts.scenarios, measures, load_population(upstream("fit")))
