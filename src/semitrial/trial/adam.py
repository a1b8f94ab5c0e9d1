"""The column names that CDISC's ADaM fixes, and what its records say of their outcomes."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from semitrial.base.arrays import Bools, Ints
from semitrial.base.labels import label_key
from semitrial.readers.table import ColumnError, Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.values.factors import MISSING, Factor, read_factor
from semitrial.values.missing import Missing
from semitrial.words import Message, message, warning

SUBJECT = "USUBJID"
DERIVATION = "DTYPE"
# What gives a subject several rows, in the order in which one would choose among them.
ROW_KEYS = ("PARAMCD", "AVISIT", "ATPT", "BASETYPE", "APERIOD", "ANL01FL", DERIVATION)
# A subject has one baseline for each combination of these.
SERIES = ("PARAMCD", "PARAM", "ATPT", "BASETYPE", "APERIOD")
POPULATIONS = ("ITTFL", "FASFL", "RANDFL", "EFFFL", "PPROTFL", "SAFFL", "COMPLFL")
OUTCOMES = ("AVAL", "CHG", "PCHG")
PLANNED_ARMS = ("TRTP", "TRT01P", "ARM")
BASELINE = "BASE"
ANALYSIS_FLAG = re.compile(r"ANL(\d\d)FL")
_VISIT_NUMBERS = {"AVISIT": "AVISITN", "VISIT": "VISITNUM", "ATPT": "ATPTN"}

# The values of DTYPE are an open list, so one that is not known to be a summary is an imputation.
_OBSERVED = re.compile(r"observed( (case|value)s?)?|oc|original|actual|none")
_SUMMARY = re.compile(
    r"(average|avg|(geo(metric)? ?)?mean|median|max(imum)?|min(imum)?|sum|total|auc|copy"
    r"|derived|calculat(ed|ion)|endpoint|last|best|worst|[blw]ov|lvpd)(?![a-z])"
)
_OF_ANOTHER_VISIT = re.compile(r"(endpoint|last|[blw]ov|lvpd)(?![a-z])")
_CARRIED = re.compile(r"ocf|carr\w+ forward")
_IMPUTED = re.compile(rf"{_CARRIED.pattern}|imput|subst|case|group|\barm\b|^(m?mi|nri)$")


def position(table: Sheet, name: str) -> int | None:
    """Where a column is that the user did not name. An unusable one must not stop the analysis."""
    with suppress(ColumnError):
        return table.find(name) if table.has(name) else None
    return None


def read(table: Sheet, name: str) -> Factor | None:
    column = position(table, name)
    return None if column is None else read_factor(table, column, Missing())


def is_imputation(derivation: str) -> bool:
    """Whether this DTYPE stands in for a value that was not observed, as LOCF does."""
    key = label_key(derivation)
    if Missing().key(key) or _OBSERVED.fullmatch(key):
        return False
    return bool(_IMPUTED.search(key)) or not _SUMMARY.match(key)


def is_unseen(derivation: str) -> bool:
    """Whether a row of this DTYPE was not measured at its own visit, as with LOCF or LOV."""
    return is_imputation(derivation) or bool(_OF_ANOTHER_VISIT.match(label_key(derivation)))


def derivation_of(table: Sheet) -> Factor | None:
    """DTYPE. Outside ADaM, a column of this name can be a type of diabetes."""
    derivation = read(table, DERIVATION)
    if derivation is None or any(map(table.has, (SUBJECT, "PARAMCD", "AVISIT", *OUTCOMES))):
        return derivation
    is_method = any(_IMPUTED.search(level.lower()) for level in derivation.levels)
    return derivation if is_method else None


def visit_numbers(table: Sheet, visit: Factor, rows: Bools) -> dict[str, float]:
    """Each visit's AVISITN or VISITNUM in these rows; the first, for one that has several."""
    numbers = read(table, _VISIT_NUMBERS.get(visit.name.upper(), ""))
    pairs = [(level, numbers.number(n)) for level, n in _pairs(visit, numbers, rows) if numbers]
    return {level: number for level, number in reversed(pairs) if not np.isnan(number)}


def visit_words(table: Sheet, visit: Factor, rows: Bools) -> dict[str, str]:
    """A name for each visit: its own, or its AVISIT if the visits are given by AVISITN."""
    columns = {numbers: words for words, numbers in _VISIT_NUMBERS.items()}
    pairs = _pairs(visit, read(table, columns.get(visit.name.upper(), "")), rows)
    is_one_to_one = len(pairs) == len(dict(pairs)) == len({word for _, word in pairs})
    return {level: level for level in visit.levels} | dict(pairs if is_one_to_one else [])


def _pairs(first: Factor, second: Factor | None, rows: Bools) -> list[tuple[str, str]]:
    """The levels that occur together in these rows, in order."""
    if second is None:
        return []
    rows, width = rows & (first.codes != MISSING) & (second.codes != MISSING), len(second.levels)
    crossed = np.unique(first.codes[rows] * width + second.codes[rows]).tolist()
    return [(first.levels[code // width], second.levels[code % width]) for code in crossed]


def baseline_visits(table: Sheet, visit: Factor, rows: Bools) -> list[str]:
    """The visits at which ABLFL marks most of these rows as the baseline record."""
    flag = read(table, "ABLFL")
    if flag is None:
        return []
    is_flagged = flag.is_in(level for level in flag.levels if label_key(level) == "y")
    shares = {
        v: is_flagged[rows & visit.is_in([v])].mean() for v in visit.present(rows & is_flagged)
    }
    return [level for level, share in shares.items() if share > 0.5]


def imputed_outcomes(
    table: Sheet, rows: Ints, arm: Ints, arms: Sequence[str], spec: TrialSpec
) -> tuple[dict[str, list[int]], list[Message]]:
    """How many of these analysed rows each imputation made in each arm, and what to say of it."""
    derivation = derivation_of(table)
    if derivation is None:
        return {}, []
    codes = derivation.codes[rows]
    counts = {
        derivation.levels[code] if code != MISSING else "": (
            np.bincount(arm[codes == code], minlength=len(arms))
        )
        for code in np.unique(codes).tolist()
    }
    imputed = {level: n.tolist() for level, n in counts.items() if is_imputation(level)}
    observed = [level for level in counts if level not in imputed]
    notes = []
    if derived := [level for level in observed if _SUMMARY.match(level.lower())]:
        total = int(sum(counts[level].sum() for level in derived))
        notes.append(
            message("rows.derived", column=derivation.name, methods=derived, patients=total)
        )
    if imputed:
        sizes, totals = np.bincount(arm), np.sum([*imputed.values()], axis=0)
        # JSON is also YAML and Python. The command line makes options of it.
        kept = json.dumps({derivation.name: observed if observed[1:] else "".join(observed)})
        notes.append(
            warning(
                "rows.imputed",
                column=derivation.name,
                methods=[*imputed],
                is_carried=all(_CARRIED.search(level.lower()) for level in imputed),
                counts=[
                    [*line] for line in zip(arms, totals.tolist(), sizes.tolist(), strict=True)
                ],
                filter=f"`where: {kept}`" if (sizes - totals).min() >= 2 else None,
                is_filtered=DERIVATION in map(str.upper, spec.where),
            )
        )
    return imputed, notes
