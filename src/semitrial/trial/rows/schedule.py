"""What the names of visits say: which came before randomization, and the order of the others."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from semitrial.base.labels import label_key
from semitrial.values.times import is_date

Rank = tuple[float, ...]

# A hyphen is a minus in "Day -7", and only a separator in "Week-2".
_NUMBER = re.compile(r"(?:(?<![^\s(_])-)?\d+(?:[.,]\d+)?")
_REDCAP_ARM = re.compile(r"_arm_\d+$| \(arm \d+:.*\)$")
_BASELINE = re.compile(
    r"^(?!.*(post|after|from|since|change|chg))(.*[^a-z])?"
    r"(base(line)?|bl|screen(ing)?|randomi[sz]ation|enroll?ment|run.?in"
    r"|pre.?(treatment|test|intervention)|pre$)(?![a-z])"
)
_UNSCHEDULED = re.compile(r"unsch|unplan|early|terminat|discontin|withdr")
_TIME = re.compile(r"vis|week|wk|month|day|year|time|event|wave|occasion|follow|session|cycle")
_TIME_VALUE = re.compile(
    r"(visit|week|wk|month|day|year|[dmtvw])[\W_]*\d|\d+ ?(week|wk|mo|day|year|[dmw]$)"
    r"|post|follow|final|end\b"
)


def is_visit_column(name: str, value: str) -> bool:
    """Whether a column's name, or this value of it, speaks of time."""
    return bool(_TIME.search(name.lower()) or _TIME_VALUE.match(label_key(value)))


def is_baseline(label: str) -> bool:
    """Whether the name puts a visit at or before randomization, as Screening and Week 0 do."""
    wording, numbers = _parsed(label)
    if _BASELINE.search(label_key(label)):
        return True
    times = numbers[1:] if wording.startswith("v") and numbers[1:] else numbers  # Visit 2 (Week 0)
    return bool(times) and (max(times) <= 0 or min(times) < 0)


def is_unscheduled(label: str) -> bool:
    return bool(_UNSCHEDULED.search(label_key(label)))


def in_order(labels: Sequence[str], numbers: Mapping[str, float] | None = None) -> list[str] | None:
    """The visits in order of time, or None if that is unclear.

    `numbers` are such as ADaM's AVISITN. They must not contradict the numbers in the labels.
    """
    series: dict[str, dict[str, Rank]] = {}  # Only labels of one wording can be compared.
    for label in labels:
        wording, rank = _parsed(label)
        series.setdefault(wording, {})[label] = rank
    if numbers and len({numbers[label] for label in labels if label in numbers}) == len(labels):
        ordered = sorted(labels, key=numbers.__getitem__)
    elif len(series) == 1 and not any(map(is_date, labels)):
        ordered = sorted(labels, key=lambda label: _parsed(label)[1])
    else:
        return None
    for ranks in series.values():
        if any(a >= b for a, b in pairwise(ranks[label] for label in ordered if label in ranks)):
            return None
    return ordered


def scheduled(labels: Sequence[str], numbers: Mapping[str, float] | None = None) -> list[str]:
    """For a suggestion: the planned visits after randomization in order, or none if unclear."""
    planned = [label for label in labels if not is_baseline(label) and not is_unscheduled(label)]
    numbered = [label for label in planned if _parsed(label)[1]]
    return in_order(numbered, numbers) or []


def axis_name(column: str, label: str) -> str:
    """A bare number takes its column's name, so that 4 in WEEK is Week 4."""
    if not _NUMBER.fullmatch(label):
        return label
    word = column.capitalize() if column.isupper() or column.islower() else column
    return f"{word} {label}"


def without_arm(label: str) -> str:
    """REDCap ends each event's name with its arm."""
    return _REDCAP_ARM.sub("", label_key(label))


def _parsed(label: str) -> tuple[str, Rank]:
    """The label's words, with # for each number, and those numbers."""
    key = without_arm(label).replace("−", "-")
    numbers = tuple(float(text.replace(",", ".")) for text in _NUMBER.findall(key))
    wording = re.sub(r"(?<=[a-z]{3})s(?![a-z])", "", _NUMBER.sub("#", key))  # 1 month, 3 months
    return re.sub(r"[^\w#]|_", "", wording), numbers
