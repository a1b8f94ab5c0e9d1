"""The kinds of outcome. Each is one folder, and one entry in `KINDS`."""

from collections.abc import Iterator, Mapping
from typing import Any

from semitrial.base.arrays import Floats
from semitrial.errors import InputError, suggestion
from semitrial.outcomes.binary import Binary
from semitrial.outcomes.continuous import Continuous
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.count import Count
from semitrial.outcomes.kind import BY_NAME, Endpoint, OutcomeKind
from semitrial.outcomes.ordinal import Ordinal
from semitrial.outcomes.survival import TimeToEvent
from semitrial.outcomes.visits import Visits
from semitrial.words import Message, say_if_any, warning

CONTINUOUS, BINARY = Continuous(), Binary()
KINDS: dict[str, OutcomeKind] = {
    kind.name: kind for kind in (CONTINUOUS, BINARY, TimeToEvent(), Count(), Ordinal())
}
NAMED_KINDS = {name: kind for name, kind in KINDS.items() if kind.declared_by == BY_NAME}
CONTRASTS = {contrast.name: contrast for kind in KINDS.values() for contrast in kind.contrasts}


def declared_kind(trial: Mapping[str, Any]) -> OutcomeKind:
    """The kind that a trial's options declare. Without one, the outcome is read as a number."""
    if named := NAMED_KINDS.get(str(trial.get(BY_NAME))):
        return named
    others = (kind for kind in KINDS.values() if kind.name not in NAMED_KINDS)
    return next((kind for kind in others if trial.get(kind.declared_by or "")), CONTINUOUS)


def suggested_kinds(kind: OutcomeKind, values: Floats, column: str) -> Iterator[Message]:
    """Point out a measurement that looks like another kind. It is never taken for one."""
    for other in KINDS.values() if kind is CONTINUOUS else ():
        if other.is_suggested_by(values):
            yield warning(f"{other.folder}.suggestion", column=column)


def kind_of(values: Floats) -> OutcomeKind:
    """The kind of an outcome that was read as a number."""
    return BINARY if ((values == 0) | (values == 1)).all() else CONTINUOUS


def find_contrast(name: str | None, trial: Mapping[str, Any]) -> Contrast:
    """The named contrast, or else the default of the trial's kind of outcome."""
    if name is None:
        return declared_kind(trial).contrasts[0]
    if name not in CONTRASTS:
        raise InputError(f"There is no contrast {name!r}. {suggestion(name, CONTRASTS)}")
    return CONTRASTS[name]


def configured_kind(trial: Mapping[str, Any], endpoint: Endpoint) -> OutcomeKind:
    """The declared kind with this endpoint. Settings that are for another kind are refused."""
    declared = declared_kind(trial)
    for kind in KINDS.values():
        if kind is not declared:
            kind.refuse_settings(endpoint)
    return declared.with_endpoint(endpoint)


def remedy(reason: str) -> str:
    """What to do about a failure. There is no advice for an error in a user's own function."""
    folders = [*(kind.folder for kind in KINDS.values()), Visits.folder]
    topics = ["failures", *(f"{folder}.failures" for folder in folders)]
    return "".join(say_if_any(f"{topic}.{reason}") for topic in topics)
