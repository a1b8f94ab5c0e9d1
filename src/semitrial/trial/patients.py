"""A clean trial, its baseline table, and its stored form."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from semitrial.base.arrays import Array, Floats, Ints
from semitrial.base.stratification import Stratification
from semitrial.errors import counted
from semitrial.outcomes import CONTINUOUS, KINDS
from semitrial.outcomes.kind import Endpoint, OutcomeKind
from semitrial.outcomes.model import Outcomes
from semitrial.outcomes.visits import Visits
from semitrial.trial.terms import Variables
from semitrial.values.missing import MISSING_LEVEL
from semitrial.words import Note, message


@dataclass(frozen=True)
class Measured:
    """A continuous covariate. Each list has an entry for each arm; NaN where it is undefined."""

    name: str
    means: list[float]
    sds: list[float]
    missing: list[int]

    @property
    def has_missing(self) -> bool:
        return any(self.missing)

    @classmethod
    def of(cls, name: str, values: Floats, arm: Ints) -> "Measured":
        arms = [values[(arm == code) & ~np.isnan(values)] for code in range(arm.max() + 1)]
        return cls(
            name,
            means=[float(own.mean()) if len(own) else np.nan for own in arms],
            sds=[float(own.std(ddof=1)) if len(own) > 1 else np.nan for own in arms],
            missing=np.bincount(arm, np.isnan(values)).astype(int).tolist(),
        )


@dataclass(frozen=True)
class Counted:
    """A category or a stratification variable."""

    name: str
    counts: dict[str, list[int]]  # each level's patients in each arm

    @property
    def has_missing(self) -> bool:
        return MISSING_LEVEL in self.counts

    @classmethod
    def of(cls, name: str, levels: list[str], codes: Ints, arm: Ints) -> "Counted":
        counts = np.zeros((len(levels), arm.max() + 1), dtype=int)
        np.add.at(counts, (codes, arm), 1)
        return cls(name, dict(zip(levels, counts.tolist(), strict=True)))


@dataclass(frozen=True)
class Column:
    """A covariate or stratification variable in the file's own units, or as a category."""

    values: Array  # numbers, or places in `levels`
    levels: list[str] | None = None

    @classmethod
    def filled(cls, values: Floats) -> "Column":
        absent = np.isnan(values)
        return cls(np.where(absent, 0 if absent.all() else values[~absent].mean(), values))

    def shown(self) -> Array:
        """Levels that are all whole numbers become numbers, as a data frame would have them."""
        if self.levels is None:
            return self.values
        whole = {v: int(v) for v in self.levels if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", v)}
        if set(self.levels) - {MISSING_LEVEL} - set(whole):
            whole = {}
        kind = int if len(whole) == len(self.levels) else object
        return np.array([whole.get(level, level) for level in self.levels], kind)[self.values]


NO_OUTCOME = "without an outcome"
FILTERED = "removed by the filter"


@dataclass(frozen=True)
class Census:
    """The patients of the files who were not analysed. Each counts once, whatever their rows."""

    excluded: Mapping[str, Sequence[int]] = field(default_factory=dict)  # by reason, for `arms`
    other_arms: Mapping[str, int] = field(default_factory=dict)
    without_arm: int = 0
    is_identified: bool = False
    has_subject_file: bool = False


@dataclass(frozen=True)
class TrialFacts:
    """All of a trial but its columns."""

    outcome_kind: str
    arms: list[str]
    strata: list[str]
    strata_levels: list[list[int]]
    variables: tuple[list[str], list[str], list[str]]
    sources: list[str]
    rows_read: int
    left_out: dict[str, int]
    notes: list[Note]
    dropped: dict[str, str]
    endpoint: Endpoint | None = None
    visits: Sequence[str] = ()
    columns: dict[str, list[str] | None] = field(default_factory=dict)  # each one's levels


@dataclass(frozen=True)
class Enrolment:
    """The patients as they were randomized, with or without an outcome."""

    arm: Ints
    stratum: Ints
    strata: Stratification
    analysed: Ints  # the place here of each patient of the analysis
    other_arms: Sequence[str]  # that patients were randomized to, but that are not compared


@dataclass(frozen=True)
class Trial:
    outcome: Array  # numbers, or records such as a time and its status
    kind: OutcomeKind
    arm: Ints  # each patient's place in `arms`
    arms: Sequence[str]  # the control's label, then the treated arms'
    stratum: Ints
    strata: Stratification
    variables: Variables
    rows_read: int
    left_out: Mapping[str, int]  # how many rows, by reason
    notes: Sequence[Note]
    dropped: Mapping[str, str] = field(default_factory=dict)  # covariates, with the reason
    columns: Mapping[str, Column] = field(default_factory=dict)  # for a user's outcome model only
    # For the analysis of the trial itself, and so not stored.
    left_out_by_arm: Mapping[str, Sequence[int]] = field(default_factory=dict)  # of `arms`
    baseline: Sequence[Measured | Counted] = ()
    enrolment: Enrolment | None = None
    census: Census = field(default_factory=Census)
    imputed: Mapping[str, Sequence[int]] = field(default_factory=dict)  # by DTYPE, for `arms`
    labels: Mapping[str, str] = field(default_factory=dict)  # of the analysed columns, by name
    study: str | None = None  # ADaM's STUDYID

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes(self.outcome, self.arm, self.arms)

    @property
    def observed(self) -> Floats:
        """The outcomes of the patients who have one. With visits, those at the target."""
        values = self.kind.stored(self.outcome)["outcome"]
        return np.asarray(values[~np.isnan(values)])

    @property
    def shares(self) -> Floats:
        """Each arm's share of the patients."""
        return np.bincount(self.arm) / len(self.arm)

    def with_endpoint(self, endpoint: Endpoint | None) -> "Trial":
        """The trial as this endpoint sees it. An endpoint that it cannot show is refused."""
        if endpoint is None:
            return self
        kind = self.kind.with_endpoint(endpoint)
        # The endpoint may change how the outcomes are held, but never how they are stored.
        held = kind.restored(self.kind.stored(self.outcome))
        outcome, notes = kind.restricted(Outcomes(held, self.arm, self.arms))
        return replace(self, outcome=outcome, kind=kind, notes=[*self.notes, *notes])

    @cached_property
    def reduced(self) -> "Trial":
        """The trial with the pseudo-outcomes that the estimators see."""
        if not self.outcome.dtype.names:
            return self
        values = self.kind.pseudo_outcomes(self.outcome, self.arm)
        return replace(self, outcome=values, kind=CONTINUOUS)

    @property
    def reading_notes(self) -> list[Note]:
        """The rows that were left out, and then the other notes."""
        left_out = message("columns.left_out", rows=describe_left_out(self.left_out))
        return [left_out, *self.notes] if self.left_out else [*self.notes]

    @property
    def missing_outcomes(self) -> Ints:
        """How many patients of each arm were left out for want of one."""
        counts = [n for reason, n in self.left_out_by_arm.items() if reason.endswith(NO_OUTCOME)]
        return np.asarray(np.sum([[0] * len(self.arms), *counts], axis=0))

    @property
    def missing_without_arm(self) -> int:
        """How many more have no outcome, and no row that gives their arm."""
        return sum(
            self.left_out[reason] - sum(counts)
            for reason, counts in self.left_out_by_arm.items()
            if reason.endswith(NO_OUTCOME)
        )

    def stored(self) -> tuple[dict[str, Array], TrialFacts]:
        """The column `treated` holds the arm, and x0, x1, … are the variables."""
        variables = self.variables
        columns = self.kind.stored(self.outcome)
        columns["treated"] = self.arm.astype(np.int8)
        columns["stratum"] = self.stratum.astype(np.int16)
        columns |= {f"x{index}": values for index, values in enumerate(variables.values.T)}
        columns |= {f"column{i}": each.values for i, each in enumerate(self.columns.values())}
        return columns, TrialFacts(
            outcome_kind=self.kind.name,
            arms=list(self.arms),
            strata=list(self.strata.labels),
            strata_levels=self.strata.levels.tolist(),
            variables=([*variables.continuous], [*variables.flags], [*variables.indicators]),
            sources=list(variables.sources),
            rows_read=self.rows_read,
            left_out=dict(self.left_out),
            notes=list(self.notes),
            dropped=dict(self.dropped),
            endpoint=self.kind.endpoint,
            visits=list(self.kind.visits),
            columns={name: each.levels for name, each in self.columns.items()},
        )

    @classmethod
    def from_stored(cls, columns: Mapping[str, Array], facts: TrialFacts) -> "Trial":
        values = np.empty((len(columns["outcome"]), len(facts.sources)))
        for index, column in enumerate(values.T):
            column[:] = columns[f"x{index}"]
        kind = KINDS[facts.outcome_kind]
        kind = Visits(kind, facts.visits) if facts.visits else kind
        kind = kind.with_endpoint(facts.endpoint) if facts.endpoint else kind
        return cls(
            outcome=kind.restored(columns),
            kind=kind,
            arm=columns["treated"],
            arms=facts.arms,
            stratum=columns["stratum"],
            strata=Stratification(facts.strata, np.array(facts.strata_levels)),
            variables=Variables(*facts.variables, values, facts.sources),
            rows_read=facts.rows_read,
            left_out=facts.left_out,
            notes=facts.notes,
            dropped=facts.dropped,
            columns={
                name: Column(columns[f"column{index}"], levels)
                for index, (name, levels) in enumerate(facts.columns.items())
            },
        )


def describe_left_out(left_out: Mapping[str, int]) -> str:
    return ", ".join(f"{counted(n, 'row')} {reason}" for reason, n in left_out.items()) or "none"
