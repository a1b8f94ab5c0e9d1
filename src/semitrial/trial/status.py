"""Tell the columns of a time to event by their names and values. It only ever suggests them."""

import re
from itertools import islice

from semitrial.base.labels import label_key
from semitrial.outcomes.survival.reading import CENSORED
from semitrial.readers.table import Sheet
from semitrial.values.factors import read_factor
from semitrial.values.missing import Missing
from semitrial.values.numbers import is_number
from semitrial.values.times import read_durations

_TIME = re.compile(r"time|(days?|weeks?|months?|years?)(\b|_)|^tt|^(os|pfs|dfs)$|surv|tstop|^aval$")
DATE_NAME = re.compile(r"(?<![a-z])date|date$|dtm?$|dat$")
_STATUS = re.compile(
    r"cnsr|censor|^(fu|os|pfs|dfs|vital|surv[a-z]*)?[ _.]?stat(us)?$"
    r"|(?<![a-z])(cens|event|death|dead|died|relapsed?)(?![a-z])"
)


def status_columns(table: Sheet) -> dict[str, list[str]]:
    """Those that may be a status, with their values."""
    statuses = {}
    for column, name in enumerate(table.headers):
        if _STATUS.search(label_key(name)) and column not in table.unreadable:
            levels = read_factor(table, column, Missing()).levels
            if len(levels) in (2, 3) or (levels[1:] and name.upper() == CENSORED):
                statuses[name] = levels
    return statuses


def times_beside(table: Sheet, status: str) -> list[str]:
    """The two columns nearest to a status that may hold its times."""
    place = table.headers.index(status)
    near = sorted(range(len(table.headers)), key=lambda column: abs(column - place))
    times = (table.headers[column] for column in near if column != place and is_time(table, column))
    return [*islice(times, 2)]


def is_time(table: Sheet, column: int) -> bool:
    if column in table.unreadable or column in table.dates:
        return False
    missing, every = Missing(), table.cells(column)
    if column in table.units or read_durations(cell for cell in every if not missing.number(cell)):
        return True
    if not _TIME.search(label_key(table.headers[column])):
        return False
    cells = [cell for cell in set(every) if not missing.number(cell)]
    is_negative = any(str(cell).strip().startswith("-") for cell in cells)
    return len(cells) > 3 and all(map(is_number, cells)) and not is_negative
