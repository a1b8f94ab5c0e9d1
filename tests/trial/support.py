"""The clean trial of tests/data/inputs, and ways to save and read altered copies of it."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

from semitrial.errors import InputError
from semitrial.trial.clean import load_trial
from semitrial.trial.spec import TrialSpec

DATA = Path(__file__).parents[1] / "data"
OPEN_TRIALS = Path(__file__).parents[2] / "data"
CLEAN = DATA / "inputs" / "clean.csv"
SETTINGS = {
    "outcome": "score",
    "treatment": {"column": "arm", "treated": "Drug", "control": "Placebo"},
    "strata": ["site"],
    "continuous": ["age", "baseline"],
    "categorical": ["smoker"],
}
ARMS = ["--outcome", "score", "--treatment", "arm", "--treated", "Drug", "--control", "Placebo"]
OPTIONS = [*ARMS, "--strata", "site", "--continuous", "age", "baseline", "--categorical", "smoker"]


def columns():
    """The clean file as lists of text, by column name. Index i is line i + 2."""
    header, *body = csv.reader(CLEAN.read_text("utf-8").splitlines())
    return {name: [row[index] for row in body] for index, name in enumerate(header)}


def relabelled(name, labels):
    table = columns()
    table[name] = [labels.get(cell, cell) for cell in table[name]]
    return table


def with_cell(name, index, value):
    table = columns()
    table[name][index] = value
    return table


def rows(table):
    return [list(table), *map(list, zip(*table.values(), strict=True))]


def text(table, delimiter=",", **dialect):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n", **dialect).writerows(rows(table))
    return out.getvalue()


def save(folder, content, name="trial.csv"):
    """Save columns, text or bytes."""
    content = text(content) if isinstance(content, dict) else content
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def load(path, **settings):
    return load_trial(path, TrialSpec(file=str(path), **SETTINGS | settings))


def refusal(path, **settings):
    with pytest.raises(InputError) as raised:
        load(path, **settings)
    return str(raised.value)


def noted(trial, *parts):
    return any(all(part in note for part in parts) for note in trial.notes)


def assert_clean(trial):
    """The trial holds the clean file's values, worked out here without the reader."""
    table = columns()
    measured = np.array([table["age"], table["baseline"]], dtype=float).T
    standardised = (measured - measured.mean(axis=0)) / measured.std(axis=0)
    expected = np.column_stack([standardised, np.array(table["smoker"]) == "Yes"])
    np.testing.assert_allclose(trial.outcome, np.array(table["score"], dtype=float), rtol=1e-14)
    np.testing.assert_array_equal(trial.arm, np.array(table["arm"]) == "Drug")
    np.testing.assert_array_equal(trial.stratum, np.array(table["site"]) == "Zürich")
    np.testing.assert_allclose(trial.variables.values, expected, atol=1e-12)
