"""What the summary says of each estimator that the user added, and its table by trial."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from semitrial.report.atlas.rows import CHECKED, Row, SourceTrial
from semitrial.report.atlas.tables import WILD, AtlasResults, distinctions, with_error
from semitrial.report.markup import UNDEFINED, Table
from semitrial.study.atlas import Added
from semitrial.words import say


def notes_on(added: Added, findings: AtlasResults, sources: Sequence[SourceTrial]) -> Iterator[str]:
    """What it is, what it was given, and where and why it has no numbers."""
    label = findings.labels.get(added.name, added.name)
    yield say("atlas.added.origin", label=label, added=added)
    if trials := _trials(sources, added.on_pseudo_outcomes):
        yield say("atlas.added.pseudo_outcomes", label=label, trials=trials)
    for reason in dict.fromkeys(map(str, added.left_out.values())):
        studies = [study for study, why in added.left_out.items() if str(why) == reason]
        yield say("atlas.added.left_out", label=label, trials=_trials(sources, studies), why=reason)
    failures: Counter[str] = Counter()
    for results in (study for source in sources for study in source.studies):
        for cell in results.cells if added.name in results.estimators else ():
            failures.update(dict(cell.reasons(added.name)))
    for reason, count in failures.most_common(1):
        values = {"total": failures.total(), "count": count, "reason": reason.rstrip(".")}
        yield say("atlas.added.failures", label=label, **values)


def _trials(sources: Sequence[SourceTrial], studies: Sequence[str]) -> list[str]:
    """A trial stands for its studies if all of them are among these."""
    names = []
    for source in sources:
        among = [each.study.name for each in source.studies if each.study.name in studies]
        names += [source.name] if len(among) == len(source.studies) else among
    return names


def by_trial(name: str, findings: AtlasResults) -> Table:
    """A row for each setting, with a standard estimator beside it on the same replicates."""
    rival = CHECKED if CHECKED in findings.estimators else findings.reference
    values = {
        (row.study, row.scenario, row.arm, row.estimator, row.measure): row for row in findings.rows
    }
    settings = findings.of(name, "failure_rate")

    def cell(setting: Row, estimator: str, measure: str, factor: int, digits: int) -> str:
        row = values.get((setting.study, setting.scenario, setting.arm, estimator, measure))
        if row is None or math.isnan(row.value + row.mcse):
            return UNDEFINED
        return f"over {WILD}" if row.value > WILD else with_error(row.measured, factor, digits)

    rows = [
        [_title(setting, settings), str(setting.n)]
        + [cell(setting, estimator, "coverage", 100, 1) for estimator in (name, rival)]
        + [cell(setting, estimator, "variance_ratio", 1, 2) for estimator in (name, rival)]
        + [f"{100 * setting.value:.1f}"]
        for setting in settings
    ]
    other = findings.label(rival)
    header = ["Trial", "n", "CP", f"CP of {other}", "Var", f"Var of {other}", "Failed, %"]
    title = f"{findings.labels.get(name, name)} on each trial"
    return Table(title, header, rows, 1, [findings.say("added.by_trial", rival=other)])


def _title(row: Row, among: Sequence[Row]) -> str:
    return ", ".join([row.trial, *distinctions(row, among)])
