"""Tell the columns of a time to event by their names and values. It only ever suggests them."""

import re
from itertools import islice

from semitrial.base.labels import label_key
from semitrial.outcomes.survival.reading import CENSORED, MOST_VALUES
from semitrial.readers.table import Sheet
from semitrial.values.factors import read_factor
from semitrial.values.missing import Missing
from semitrial.values.numbers import is_number

_TIME = re.compile(r"time|(days?|weeks?|months?|years?)(\b|_)|^tt|^(os|pfs|dfs)$|surv|tstop|^aval$")
_STATUS = re.compile(
    r"cnsr|censor|^(fu|os|pfs|dfs|vital|surv[a-z]*)?[ _.]?stat(us)?$"
    r"|(?<![a-z])(cens|event|death|dead|died|relapsed?)(?![a-z])"
)


def status_columns(table: Sheet) -> dict[str, list[str]]:
    """Those that may be a status, with their values."""
    found = {}
    for column, name in enumerate(table.headers):
        if _STATUS.search(label_key(name)) and column not in table.unreadable:
            levels = read_factor(table, column, Missing()).levels
            if 2 <= len(levels) <= (MOST_VALUES if name.upper() == CENSORED else 3):
                found[name] = levels
    return found


def times_beside(table: Sheet, status: str) -> list[str]:
    """The two columns nearest to a status that may hold its times."""
    place = table.headers.index(status)
    near = sorted(range(len(table.headers)), key=lambda column: abs(column - place))
    found = (table.headers[column] for column in near if column != place and is_time(table, column))
    return [*islice(found, 2)]


def is_time(table: Sheet, column: int) -> bool:
    if not _TIME.search(label_key(table.headers[column])) or column in table.unreadable:
        return False
    missing = Missing()
    cells = [cell for cell in set(table.cells(column)) if not missing.number(cell)]
    is_negative = any(str(cell).strip().startswith("-") for cell in cells)
    return len(cells) > 3 and all(map(is_number, cells)) and not is_negative
