"""Readable names for a report: of the analysed columns, and of the study."""

import re

import numpy as np

from semitrial.base.arrays import Bools
from semitrial.base.labels import label_key, tidy
from semitrial.spec.trial import TrialSpec
from semitrial.trial import adam
from semitrial.trial.rows.selection import Part, Selection

# ADaM's labels for these say nothing of what was measured, which is in PARAM.
_OF_PARAMETER = {
    "AVAL": "{}",
    "AVALC": "{}",
    "CHG": "Change from baseline in {}",
    "PCHG": "Percent change from baseline in {}",
    "R2BASE": "Ratio to baseline of {}",
    "BASE": "Baseline {}",
    "BASEC": "Baseline {}",
}
_CRITERION_FLAG = re.compile(r"(M?CRIT\d+)(FL|FN|ML|MN)")


def column_labels(selection: Selection, kept: Bools, spec: TrialSpec) -> dict[str, str]:
    """A label for each analysed column. It is the column's own name if the file has no better."""
    records, labels = selection.files[0], {}
    parameter = _only_value(records, kept, "PARAM") or _only_value(records, kept, "PARAMCD")
    written = {  # A joined file's label comes last, as its values do.
        label_key(part.whole.headers[column]): tidy(label)
        for part in selection.files
        for column, label in part.whole.column_labels.items()
    }
    for name in spec.analysed:
        label = written.get(label_key(name)) or name
        if parameter and (form := _OF_PARAMETER.get(name.upper())) and records.whole.has(name):
            label = form.format(parameter)
        elif flag := _CRITERION_FLAG.fullmatch(name.upper()):
            label = _only_value(records, kept, flag[1]) or label
        labels[name] = label
    # A time to an event is not measured at a visit, and a label of its own may name one.
    is_generic = spec.outcome.upper() in _OF_PARAMETER or _CRITERION_FLAG.match(
        spec.outcome.upper()
    )
    is_at_visit = is_generic and not spec.status and not spec.has_visits
    if is_at_visit and (visit := _only_value(records, kept, "AVISIT")):
        labels[spec.outcome] += f" at {visit}"
    return labels


def study_identifier(selection: Selection, kept: Bools) -> str | None:
    """None for several studies that were pooled."""
    holders = (part for part in selection.files if part.whole.has("STUDYID"))
    return _only_value(next(holders, selection.files[0]), kept, "STUDYID")


def _only_value(part: Part, kept: Bools, name: str) -> str | None:
    """The value of a column in the analysed rows, if they have just one. Blanks are skipped."""
    if factor := adam.read(part.whole, name):
        codes = np.unique(factor.codes[part.rows[kept & (part.rows >= 0)]])
        if len(codes := codes[codes >= 0]) == 1:
            return factor.levels[int(codes[0])]
    return None
