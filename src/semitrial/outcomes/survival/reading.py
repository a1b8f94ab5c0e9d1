"""Read times and their status from a trial file."""

import numpy as np

from semitrial.base.arrays import Array, Bools
from semitrial.base.labels import loose_key
from semitrial.errors import InputError
from semitrial.outcomes.kind import Columns
from semitrial.outcomes.survival.risk_sets import timed
from semitrial.values.factors import MISSING, Factor
from semitrial.words import message

CENSORED = "CNSR"  # ADaM's status, in which 0 is the event
MOST_VALUES = 10  # of a status: the event, and some reasons for censoring


def read_times(columns: Columns) -> tuple[Array, Bools]:
    spec = columns.spec
    time, status = columns.numbers(spec.outcome), columns.factor(str(spec.status))
    if (is_negative := time < 0).any():
        raise columns.fault(
            spec.outcome,
            int(is_negative.argmax()),
            "is a negative time. Correct it, or list it in `missing_codes`.",
        )
    is_event = status.codes == _event_code(columns, status)
    columns.note_missing_labels(status)
    lacks_time, lacks_status = np.isnan(time), status.codes == MISSING
    # Leaving out everyone without an event would compare only the patients who had one.
    others = columns.kept & ~is_event
    if (lacks_time != lacks_status)[others].any() and (lacks_time | lacks_status)[others].all():
        raise InputError(
            f"Every patient without the event lacks a value in {spec.outcome!r} or in "
            f"{status.name!r}, so only those with one would be compared. A censored patient "
            "needs the time at which they were last seen, and a status."
        )
    return timed(time + 0.0, is_event), lacks_time | lacks_status


def _event_code(columns: Columns, status: Factor) -> int:
    name, event = str(columns.spec.status), str(columns.spec.event)
    seen = [code for code in np.unique(status.codes[columns.kept]).tolist() if code != MISSING]
    if len(seen) > MOST_VALUES:
        raise InputError(
            f"The `status` {name!r} has {len(seen):,} values. It must tell an event from a "
            "censored time, and the times go in `outcome`."
        )
    label = status.levels[code := status.code(event)]
    censored = [status.levels[other] for other in seen if other != code]
    for other in censored:
        if loose_key(other) == loose_key(label):
            raise columns.fault(
                name,
                int(np.argmax(status.codes == status.levels.index(other))),
                f"is nearly the event {label!r}, and would count as censored. Correct it.",
            )
    if status.name.upper() == CENSORED and label != "0" and "0" in censored:
        raise InputError(
            f"In ADaM's {status.name}, 0 is the event and {label} is censored. "
            "Set `event` to 0; or, if this column is coded otherwise, rename it."
        )
    if censored:
        is_doubtful = "censor" in loose_key(name) and loose_key(event) in ("1", "yes", "true", "y")
        values = {"column": status.name, "event": label, "censored": censored}
        columns.notes.append(message("survival.status", **values, is_doubtful=is_doubtful))
    return code
