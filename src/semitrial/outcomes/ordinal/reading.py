"""An ordered outcome's column, as numbers or as labels in the user's order."""

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.base.labels import label_key
from semitrial.errors import InputError, listing
from semitrial.outcomes.kind import Columns
from semitrial.values.factors import MISSING
from semitrial.values.numbers import is_number
from semitrial.words import message


def read_levels(columns: Columns) -> Floats:
    """A label becomes its place in the order, from 1. NaN is missing."""
    name = columns.spec.outcome
    if columns.spec.order:
        return _places(columns)
    try:
        return columns.numbers(name)
    except InputError as error:
        labels = columns.factor(name).present(columns.kept)
        if 2 * sum(map(is_number, labels)) < len(labels):
            raise InputError(
                f"The outcome {name!r} has the labels {listing(labels)}, whose order is never "
                "guessed. List them in `order`, from the worst to the best."
            ) from error
        raise


def _places(columns: Columns) -> Floats:
    name, order = columns.spec.outcome, columns.spec.order
    factor, places = columns.factor(name), dict[str, int]()
    for place, label in enumerate(order, start=1):
        if label_key(label) in factor.namesakes:
            factor.code(label)  # which explains that several codes have this label
        if label_key(label) in map(label_key, columns.spec.missing_codes):
            raise InputError(f"{label!r} is in both `order` and `missing_codes`. Keep it in one.")
        level = factor.names.get(label_key(label), label_key(label))
        if level in places:
            raise InputError(
                f"`order` names one level twice: as {order[places[level] - 1]!r} and as {label!r}."
            )
        places[level] = place
    values = np.array([*(places.get(level, np.nan) for level in factor.levels), np.nan])
    values = np.where(columns.kept, values[factor.codes], np.nan)
    present = factor.present(columns.kept)
    unused = [order[place - 1] for level, place in places.items() if level not in present]
    if (is_unlisted := columns.kept & np.isnan(values) & (factor.codes != MISSING)).any():
        hint = f" No patient is at {listing(unused)}, so check that spelling." if unused else ""
        raise columns.fault(
            name,
            int(is_unlisted.argmax()),
            f"is not in `order`. Add it there, or list it in `missing_codes`.{hint}",
        )
    if unused:
        columns.notes.append(message("ordinal.unused_levels", column=name, levels=unused))
    columns.note_missing_labels(factor)
    return values
