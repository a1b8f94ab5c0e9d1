"""Which values of an outcome or a status are the event."""

from collections.abc import Callable, Sequence

import numpy as np

from semitrial.base.arrays import Bools
from semitrial.base.labels import loose_key
from semitrial.errors import InputError
from semitrial.values.factors import Factor
from semitrial.values.stray_codes import warn_of_codes
from semitrial.words import Note


def split_levels(
    factor: Factor,
    named: Sequence[str],
    rows: Bools,
    fault: Callable[[int, str], InputError],
    notes: list[Note],
) -> tuple[list[str], list[str]]:
    """The levels that are named as the event, and the others that these rows hold."""
    events = list(dict.fromkeys(factor.levels[factor.code(label)] for label in named))
    others = [level for level in factor.present(rows) if level not in events]
    alike = {loose_key(level): level for level in events}
    for other in others:
        if event := alike.get(loose_key(other)):
            problem = f"is nearly the event {event!r}, and would not count as one. Correct it."
            raise fault(int(factor.is_in([other]).argmax()), problem)
    if others[1:]:  # one of them may mean "unknown"
        numbers = np.array([*map(factor.number, factor.levels), np.nan])
        notes += warn_of_codes(factor.name, numbers[factor.codes[rows]])
    return events, others
