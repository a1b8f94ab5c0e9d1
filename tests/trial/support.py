"""The clean trial of tests/data/inputs, and ways to save and read altered copies of it."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from semitrial.base.records import as_data, from_data
from semitrial.errors import InputError
from semitrial.readers.cells import frame_table
from semitrial.spec.trial import TrialSpec
from semitrial.trial.clean import clean_table, load_trial
from semitrial.words import Note

DATA = Path(__file__).parents[1] / "data"
OPEN_TRIALS = Path(__file__).parents[2] / "data"
CLEAN = DATA / "inputs" / "clean.csv"
SUFFIXES = ["csv", "xlsx", "parquet", "dta", "sav", "xpt", "rds"]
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
    """Whether one note has all these parts, once it has been stored and read back."""
    stored = [from_data(Note, as_data(note)) for note in trial.notes]
    assert stored == list(trial.notes)
    return any(all(part in str(note) for part in parts) for note in stored)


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


def save_frame(folder, frame, suffix, stem="trial"):
    """Save a data frame with the library that each format is usually written by."""
    path = folder / f"{stem}.{suffix}"
    text_as_objects = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), object))
    {
        "csv": lambda: frame.to_csv(path, index=False),
        "xlsx": lambda: frame.to_excel(path, index=False),
        "parquet": lambda: frame.to_parquet(path, index=False),
        "dta": lambda: frame.to_stata(path, write_index=False, version=118),
        "sav": lambda: pyreadstat.write_sav(frame, str(path)),
        "xpt": lambda: pyreadstat.write_xport(frame, str(path), table_name=stem.upper()),
        "rds": lambda: rdata.write_rds(path, text_as_objects.reset_index(drop=True)),
    }[suffix]()
    return path


def from_frame(frame, joined=None, **settings):
    named = {} if joined is None else {"join": "subjects"}
    spec = TrialSpec(file="frame", **SETTINGS | settings | named)
    table = None if joined is None else frame_table(joined, "subjects")
    return clean_table(frame_table(frame, "frame"), spec, joined=table)


def patients(n=120, seed=0):
    """A generated trial with the clean file's columns, and an identifier of no telling name."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "key": [f"K{number:03}" for number in range(n)],
            "arm": rng.permutation(np.resize(["Drug", "Placebo"], n)),
            "site": np.sort(rng.choice(["East", "North", "West"], n)),
            "age": rng.integers(20, 80, n).astype(float),
            "baseline": rng.normal(20, 5, n).round(1),
            "smoker": rng.choice(["No", "Yes"], n),
        }
    )
    return frame.assign(score=(frame["baseline"] + rng.normal(0, 3, n)).round(2))


def with_visits(frame, weeks=(4, 8, 12)):
    """A row for each visit, of which the last has the frame's own score."""
    long = frame.merge(pd.DataFrame({"week": weeks}), how="cross")
    noise = np.random.default_rng(1).normal(0, 2, len(long)).round(2)
    return long.assign(score=long["score"] + noise * (long["week"] != weeks[-1]))


def assert_same(trial, expected):
    for name in ("outcome", "arm", "stratum"):
        np.testing.assert_allclose(getattr(trial, name), getattr(expected, name), rtol=1e-13)
    np.testing.assert_allclose(trial.variables.values, expected.variables.values, atol=1e-12)
