"""The kinds of outcome. Each knows how it is read, modelled, drawn and described."""

from semitrial.base.arrays import Floats
from semitrial.outcomes.binary import Binary
from semitrial.outcomes.continuous import Continuous
from semitrial.outcomes.kind import OutcomeKind

# The narrowest first.
KINDS: dict[str, OutcomeKind] = {kind.name: kind for kind in (Binary(), Continuous())}


def kind_of(values: Floats) -> OutcomeKind:
    return next(kind for kind in KINDS.values() if kind.holds(values))
