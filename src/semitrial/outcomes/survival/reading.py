"""Read times and their status from a trial file."""

import re
from functools import partial

import numpy as np

from semitrial.base.arrays import Array, Bools, Floats
from semitrial.base.labels import label_key, loose_key
from semitrial.errors import InputError
from semitrial.outcomes.kind import Columns, Endpoint
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.survival.risk_sets import timed
from semitrial.values.events import split_levels
from semitrial.values.factors import MISSING, Factor
from semitrial.values.times import look_like_dates, snapped, tied
from semitrial.words import message, warning

CENSORED = "CNSR"  # ADaM's status: 0 is the event, and each positive code a reason for censoring
MOST_VALUES = 10  # of any other status: the event, and some reasons for censoring
_YES = ("yes", "true", "y")
_SAYS_CENSORED = re.compile(r"[\d\W]*censor")


def read_times(columns: Columns) -> tuple[Array, Bools]:
    spec = columns.spec
    time, status = _times(columns), columns.factor(str(spec.status))
    is_event = status.is_in(_events(columns, status))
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
    _check_lost_events(columns, columns.kept & is_event, lacks_time)
    return timed(time + 0.0, is_event), lacks_time | lacks_status


def snap_to_endpoint(outcomes: Outcomes, endpoint: Endpoint) -> Outcomes:
    """An event at 0.6000000000000001 is an event by the horizon 0.6."""
    time = outcomes.values["time"]
    for mark in filter(None, (endpoint.follow_up, endpoint.horizon)):
        time = snapped(time, mark)
    return outcomes._replace(values=timed(time, outcomes.values["event"]))


def _times(columns: Columns) -> Floats:
    name = columns.spec.outcome
    time = tied(stored := columns.numbers(name))
    if (is_negative := time < 0).any():
        problem = "is a negative time. Correct it, or list it in `missing_codes`."
        raise columns.fault(name, int(is_negative.argmax()), problem)
    before, after = (len(np.unique(values[~np.isnan(time)])) for values in (stored, time))
    if after < before:
        columns.notes.append(message("columns.tied", column=name, stored=before, times=after))
    if look_like_dates(time):
        span = [float(time[time > 0].min()), float(np.nanmax(time))]
        columns.notes.append(warning("columns.like_dates", column=name, span=span))
    return time


def _events(columns: Columns, status: Factor) -> list[str]:
    """The levels of the status that are the event."""
    name, seen = str(columns.spec.status), status.present(columns.kept)
    is_adam = status.name.upper() == CENSORED
    if len(seen) > MOST_VALUES and not (is_adam and "0" in status.names):
        raise InputError(
            f"The `status` {name!r} has {len(seen):,} values. It must tell an event from a "
            "censored time, and the times go in `outcome`."
        )
    fault = partial(columns.fault, name)
    doubts = [] if is_adam else columns.notes
    events, censored = split_levels(status, columns.spec.events, columns.kept, fault, doubts)
    positive = [level for level in events if status.number(level) > 0]
    if is_adam and positive and 0 in map(status.number, seen):
        codes = " and ".join(f"{status.number(level):g}" for level in positive)
        raise InputError(
            f"In ADaM's {status.name}, 0 is the event and {codes} is censored. "
            "Set `event` to 0; or, if this column is coded otherwise, rename it."
        )
    if events[1:] or censored:
        values = {"column": status.name, "events": events, "censored": censored}
        columns.notes.append(message("columns.status", **values, is_adam=is_adam))
    # The value may say that it is the censored one, or mean "yes" in a column of censorings.
    is_yes = any(status.number(level) == 1 or label_key(level) in _YES for level in events)
    says_censored = any(_SAYS_CENSORED.match(label_key(level)) for level in events)
    is_censoring = is_yes and re.search("censor|cnsr", loose_key(name))
    if says_censored or (is_censoring and not any(map(_SAYS_CENSORED.match, map(label_key, seen)))):
        columns.notes.append(warning("columns.may_mark_censored", column=name, events=events))
    return events


def _check_lost_events(columns: Columns, is_event: Bools, lacks_time: Bools) -> None:
    """Leaving out events, and not the censored patients like them, makes every risk too low."""
    if not (is_lost := is_event & lacks_time).any():
        return
    spec, lost, events = columns.spec, int(is_lost.sum()), int(is_event.sum())
    if lost == events:
        raise InputError(
            f"None of the {events:,} events has a time in {spec.outcome!r}. If their times are in "
            "another column, make one column with the time of each event or censoring."
        )
    arm = columns.factor(spec.treatment.column)
    arms = [[level, int(arm.is_in([level])[is_lost].sum())] for level in arm.present(columns.kept)]
    values = {"column": spec.outcome, "lost": lost, "events": events, "arms": arms}
    columns.notes.append(warning("columns.lost_events", **values))
