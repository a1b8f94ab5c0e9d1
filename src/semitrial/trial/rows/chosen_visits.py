"""Which of a long file's visits are outcomes, and which one is the baseline."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from semitrial.base import limits
from semitrial.base.arrays import Bools
from semitrial.errors import InputError, listing
from semitrial.readers.table import ColumnError, Sheet
from semitrial.spec.trial import TrialSpec
from semitrial.trial import adam
from semitrial.trial.rows import schedule
from semitrial.values.factors import Factor
from semitrial.words import message, warning


class ChosenVisits(NamedTuple):
    levels: list[str]  # of the column of visits, in order and with the target last
    names: list[str]  # for a report
    baseline: str | None  # the level whose outcome is a covariate, if that was asked for


def choose_visits(
    table: Sheet, visit: Factor, observed: Bools, measured: Bools, spec: TrialSpec
) -> ChosenVisits:
    """`measured` are those of the `observed` rows that have an outcome."""
    target, held = named_visit(visit, str(spec.at), "at"), visit.present(measured)
    if target not in held:
        raise InputError(
            f"No patient has an observed {spec.outcome!r} where {visit.name!r} is {target!r}. "
            f"Set `at` to a visit that has outcomes: {listing(held) or 'there is none'}."
        )
    if len(set(map(schedule.without_arm, held))) < len(held):
        raise InputError(
            f"Column {visit.name!r} names each visit once for each of REDCap's arms: "
            f"{listing(held, 4)}. Remove the arm from those names, so that all patients share them."
        )
    words = adam.visit_words(table, visit, observed)
    numbers = adam.visit_numbers(table, visit, observed)
    flagged = adam.baseline_visits(table, visit, measured)
    before = [
        level
        for level in held
        if schedule.is_baseline(words[level]) or level in flagged or numbers.get(level, 1) <= 0
    ]
    if spec.visits:
        used = _listed(visit, spec.visits, target)
        if doubtful := [words[level] for level in used if level in before]:
            table.notes.append(warning("schedule.maybe_baseline", visits=doubtful))
        if schedule.in_order(used, numbers) not in (None, used):
            table.notes.append(warning("schedule.listed_out_of_order", visits=used))
        before = [level for level in before if level not in used]
    else:
        used, before = _up_to(target, held, before, words, numbers, visit.name)
    what = f"visits in column {visit.name!r}"
    limits.at_most(len(used), limits.VISITS, what, "Choose some with `visits`.")
    baseline = None
    if spec.adjusts_for_baseline:
        baseline = _baseline([v for v in before if v in flagged] or before, words, numbers, spec)
    if before:
        values = {"column": visit.name, "outcome": spec.outcome, "baseline": baseline}
        table.notes.append(message("schedule.baseline", visits=before, **values))
    if unused := [level for level in visit.present(observed) if level not in (*used, *before)]:
        unused = schedule.in_order(unused, numbers) or unused
        table.notes.append(message("schedule.unused", column=visit.name, visits=unused))
    return ChosenVisits(used, [schedule.axis_name(visit.name, words[v]) for v in used], baseline)


def named_visit(visit: Factor, label: str, option: str) -> str:
    try:
        return visit.levels[visit.code(label)]
    except InputError as error:
        raise ColumnError(f"{error} It is named in `{option}`.", visit.name) from None


def _listed(visit: Factor, labels: Sequence[str], target: str) -> list[str]:
    """The user's visits up to the target, which they need not repeat."""
    used = [named_visit(visit, label, "visits") for label in labels]
    if len(set(used)) < len(used):
        raise InputError(f"`visits` names one visit twice: {listing(used)}.")
    if target in used:
        return used[: used.index(target) + 1]
    if (ordered := schedule.in_order([*used, target])) and ordered[-1] != target:
        raise InputError(f"`visits` lacks {target!r}, the visit of `at`. List it in its place.")
    return [*used, target]


def _up_to(
    target: str,
    held: Sequence[str],
    before: Sequence[str],
    words: Mapping[str, str],
    numbers: Mapping[str, float],
    column: str,
) -> tuple[list[str], list[str]]:
    """The visits from randomization to the target in order, and those before randomization."""
    ordered = schedule.in_order(held, numbers)
    ordered = ordered or schedule.in_order([v for v in held if v not in before], numbers) or []
    # Whatever precedes a baseline visit is before randomization too.
    start = max((place + 1 for place, level in enumerate(ordered) if level in before), default=0)
    before = [*dict.fromkeys([*ordered[:start], *before])]
    if target in before:
        raise InputError(
            f"`at` is {target!r}, which seems to be at or before randomization. Name a later "
            "visit; or, if it is after randomization, list the visits with `visits`."
        )
    used = ordered[start : ordered.index(target) + 1] if ordered else []
    if not used or any(schedule.is_unscheduled(words[level]) for level in used[:-1]):
        raise InputError(
            f"The order of the visits in column {column!r} is unclear: "
            f"{listing(ordered or held, limits.VISITS)}. List the scheduled visits after "
            "randomization with `visits`, in order of time."
        )
    return used, before


def _baseline(
    before: Sequence[str], words: Mapping[str, str], numbers: Mapping[str, float], spec: TrialSpec
) -> str:
    """The last visit before treatment."""
    named = [level for level in before if "base" in words[level].lower()]
    ordered = schedule.in_order(named or before, numbers)
    if not ordered:
        problem = f"that may be any of {listing(before)}" if before else "the chosen rows have none"
        raise InputError(
            f"The outcome {spec.outcome!r} is also given as a covariate, which means its value at "
            f"a visit such as Baseline or Week 0, but {problem}. Give a column that holds the "
            "baseline value, or a filter that keeps the baseline row."
        )
    return ordered[-1]
