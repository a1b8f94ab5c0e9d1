"""A finished study's results, as data frames."""

import io
import os
import re
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from semitrial.base.contents import checksum_of
from semitrial.base.quoting import spreadsheet_text
from semitrial.engine.rebuild import StoredScenario
from semitrial.engine.replay import check_replicate, named_scenario, replay, study_manifest
from semitrial.engine.summary import main_results
from semitrial.errors import InputError, StoreError, joined, listing, suggestion
from semitrial.report.markup import markdown_text

# These are read at once, so that a later run of the study does not take them away.
_SMALL = ("table.csv", "performance.csv", "sample_size.csv", "table.md", "verdict.md")
_LABELS = ("scenario", "arm", "estimator", "randomization")  # text, even if it is 01 or NA
_GRID = ("n", "p", "effect", "randomization")


class Markdown(str):
    """Text that a notebook shows formatted."""

    def _repr_markdown_(self) -> str:
        return re.sub(r"(?m)^#", "###", self)  # A page's headings are too large for a cell.


class StudyResults:
    """The data frames have the columns of the files in `folder`."""

    def __init__(self, folder: Path):
        self._manifest, self.folder = study_manifest(folder), folder.absolute()
        self._shown = folder
        present = (name for name in _SMALL if (folder / name).exists())
        self._files = {name: self._checked(name) for name in present if name in self._outputs}
        self._stored: dict[str, StoredScenario] = {}  # the scenario that was last replayed

    @cached_property
    def table(self) -> pd.DataFrame:
        """The main table: a row for each scenario, arm and estimator, times the study's `scale`."""
        return self._frame("table.csv")

    @cached_property
    def performance(self) -> pd.DataFrame:
        """Every measure, unscaled, with its Monte Carlo error."""
        return self._frame("performance.csv")

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Every replicate's estimates, standard errors and failures."""
        return pd.read_parquet(io.BytesIO(self._checked("estimates.parquet")))

    @cached_property
    def sample_size(self) -> pd.DataFrame:
        """Empty unless the study is a plan."""
        is_plan = "sample_size.csv" in self._outputs
        return self._frame("sample_size.csv") if is_plan else pd.DataFrame()

    @property
    def verdict(self) -> str:
        """As Markdown. It is empty for results of format 1, which had none."""
        return Markdown(self._text("verdict.md") if "verdict.md" in self._outputs else "")

    def trial(self, replicate: int, scenario: str | None = None, **grid: Any) -> pd.DataFrame:
        """One simulated trial, counted from 0, with the columns of `semitrial replay`.

        If the study has several scenarios, give one's name, or its values, such as `n=200, p=10`.
        """
        if not isinstance(replicate, int | np.integer):
            raise InputError(f"A replicate is a whole number from 0, not {replicate!r}.")
        check_replicate(self._manifest, int(replicate))
        chosen = self._scenario(scenario, grid)
        if (name := chosen["name"]) not in self._stored:
            self._stored = {name: StoredScenario(self.folder, self._manifest, chosen)}
        trial = replay(self._stored[name], int(replicate))
        for note in trial.notes:
            warnings.warn(note, stacklevel=2)
        return pd.DataFrame(trial.columns)

    def __repr__(self) -> str:
        return "\n".join([*self._summary(), f"Results: {self._shown}"])

    def _repr_markdown_(self) -> str:
        place = f"Results: {markdown_text(str(self._shown))}"
        return Markdown("\n".join([*self._summary(), place]))._repr_markdown_()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stored": {}}

    def _summary(self) -> list[str]:
        if not {"table.md", "table.csv"} <= self._files.keys():
            return []
        verdict = self._files.get("verdict.md", b"").decode()
        return main_results(verdict, self._text("table.md"), self._text("table.csv"))

    def _scenario(self, name: str | None, grid: Mapping[str, Any]) -> Mapping[str, Any]:
        scenarios = self._manifest["scenarios"]
        if name is not None:
            scenarios = [named_scenario(self._manifest, str(name))]
        for key, wanted in grid.items():
            if key not in (known := _values(scenarios[0])):
                raise InputError(f"The scenarios have no {key!r}. {suggestion(key, known)}")
            choices = dict.fromkeys(str(_values(each)[key]) for each in scenarios)
            if not (scenarios := [each for each in scenarios if _values(each)[key] == wanted]):
                raise InputError(f"No scenario has {key}={wanted!r}. Give {joined(choices, 'or')}.")
        first, *others = map(_values, scenarios)
        if others:
            varying = (key for key in first if any(other[key] != first[key] for other in others))
            example = ", ".join(f"{key}={first[key]!r}" for key in [*grid, *varying])
            raise InputError(
                f"Say which of {len(scenarios)} scenarios, as in trial(0, {example}), or give "
                f"`scenario`: {listing(each['name'] for each in scenarios)}."
            )
        chosen: Mapping[str, Any] = scenarios[0]
        return chosen

    @property
    def _outputs(self) -> Mapping[str, str]:
        checksums: Mapping[str, str] = self._manifest["outputs"]
        return checksums

    def _checked(self, name: str) -> bytes:
        if not (path := self.folder / name).is_file():
            raise StoreError(f"{path} is missing. Run the study again to rebuild it.")
        if checksum_of(content := path.read_bytes()) != self._outputs.get(name):
            raise StoreError(
                f"{path} is not the file that the manifest recorded when these results were "
                "opened. Run the study again, which rebuilds it and opens the new results."
            )
        return content

    def _text(self, name: str) -> str:
        return (self._files.get(name) or self._checked(name)).decode()

    def _frame(self, name: str) -> pd.DataFrame:
        frame = pd.read_csv(
            io.StringIO(self._text(name)),
            dtype=dict.fromkeys(_LABELS, str),
            keep_default_na=False,
            na_values=[""],
        )
        for column in frame.columns.intersection(_LABELS):
            frame[column] = frame[column].map(_unquoted, na_action="ignore")
        return frame


def load(folder: str | os.PathLike[str]) -> StudyResults:
    """Open a finished study, such as "results/table1". Nothing is run.

    Raises:
        InputError: if it is no study's folder, or an output does not match the manifest.
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"load takes the path of a study's results, not {folder!r}.")
    return StudyResults(Path(folder).expanduser())


def _values(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """Of the variables that a grid can have."""
    values = {key: scenario[key] for key in _GRID if scenario.get(key) is not None}
    return values | dict(scenario.get("args", {}))


def _unquoted(label: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from reading it as a formula."""
    return label[1:] if spreadsheet_text(label[1:]) == label else label
