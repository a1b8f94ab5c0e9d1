"""The events that a planned trial will have, and the follow-up that this assumes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from semitrial.base.arrays import Floats
from semitrial.errors import counted
from semitrial.outcomes.survival.kaplan_meier import median_of
from semitrial.outcomes.survival.times import censored_at
from semitrial.outcomes.time_to_event import FEWEST_AT_RISK
from semitrial.planning.closed_form import ClosedForm
from semitrial.planning.schoenfeld import EventsForm
from semitrial.report.study.results import Case, Results
from semitrial.simulation.populations.curves import Curves
from semitrial.simulation.populations.fitted import FittedPopulation

_WORTH_NAMING = 0.025  # of the log hazard ratio, and so 5% of the patients
_FEWEST_EVENTS = 25  # of the control. Below this, its rate may be off by a factor of 1.5


@dataclass(frozen=True)
class PlannedEvents:
    """For one treated arm, effect and design."""

    curves: Curves
    arm: int
    hazard_ratio: float  # the power of the control's curve
    schoenfeld: int
    unit: str  # the column of the times
    warnings: list[str]
    margin_ratio: float | None  # the same for the margin

    @classmethod
    def of(
        cls, form: ClosedForm, results: Results, case: Case, shares: Floats
    ) -> "PlannedEvents | None":
        study, effect = results.study, case.value("effect")
        if not isinstance(form, EventsForm) or study.trial is None:
            return None
        curves = form.curves(effect, shares)
        margin = form.hazard_ratio(form.null, shares, case.arm) if study.margin else None
        return cls(
            curves,
            case.arm,
            form.hazard_ratio(effect, shares, case.arm),
            form.events(effect, shares, case.arm, study.level, study.target_power),
            study.trial.outcome,
            [*_tied_margin(curves, results, case.arm, effect), *_thin_control(results)],
            margin,
        )

    @property
    def per_patient(self) -> float:
        return float(self.curves.shares @ self.curves.with_event)

    def schoenfeld_patients(self, variance_ratio: float = 1) -> int:
        return math.ceil(variance_ratio * self.schoenfeld / self.per_patient)

    @property
    def schoenfeld_words(self) -> str:
        needed = f"{self.schoenfeld:,} events, or {self.schoenfeld_patients():,}"
        if self.curves.endpoint.is_pairwise:
            return f"With no adjustment, Schoenfeld's formula gives {needed} patients.{self._ties}"
        margin = f", and the margin one of {self.margin_ratio:.3g}" if self.margin_ratio else ""
        return (
            f"That difference is a hazard ratio of {self.hazard_ratio:.3g}{margin}. For a log-rank "
            f"test up to the horizon, Schoenfeld's formula gives {needed} patients."
        )

    @property
    def _ties(self) -> str:
        stated = self.curves.effect(self.arm)
        if abs(math.log(self.hazard_ratio) - stated) <= _WORTH_NAMING * abs(stated) + 1e-9:
            return ""
        return (
            f" The ratio is Breslow's, which ties pull towards 1: it stands for one of "
            f"{self.hazard_ratio:.3g} in exact times."
        )

    @property
    def assumption(self) -> str:
        control, treated = self.curves.with_event[[0, self.arm]]
        by = " by the horizon" * (not self.curves.endpoint.is_pairwise)
        return (
            "the source trial's control curve and proportional hazards, so that an event is seen"
            f"{by} in {control:.0%} of controls and {treated:.0%} of the treated"
        )

    @property
    def follow_up(self) -> str:
        curves, endpoint = self.curves, self.curves.endpoint
        end = curves.times[np.argmax(curves.common == 0)]
        cut = f", cut at {endpoint.follow_up:g}" if endpoint.follow_up else ""
        is_early = curves.times < (endpoint.horizon or end)
        arms = range(len(curves.shares))
        lost = curves.shares @ [curves.chances(arm)[len(is_early) :] @ is_early for arm in arms]
        return (
            f"Follow-up is as in the source trial{cut}: in the unit of {self.unit!r}, at most "
            f"{end:.4g}, with a median of {median_of(curves.times, curves.common):.4g}. Censoring "
            f"is alike in all arms and unrelated to the patient. {lost:.0%} of patients are "
            f"censored before {'the horizon' if endpoint.horizon else 'that end'}, by loss or by "
            "the close of the study."
        )

    @property
    def table_note(self) -> str:
        is_ratio = self.curves.endpoint.is_pairwise
        return (
            f"Events are those expected in all arms{' by the horizon' * (not is_ratio)}. "
            "Schoenfeld is the number that his formula gives a log-rank test with no adjustment"
            f"{', at the hazard ratio that makes this difference' * (not is_ratio)}. Formula is "
            + ("Schoenfeld's n" if is_ratio else "the t-test's n with Greenwood's variance")
            + ", less the share of variance that a linear model of the same strata and terms "
            "removes in the real patients."
        )


def _tied_margin(curves: Curves, results: Results, arm: int, effect: float) -> Iterator[str]:
    """The simulated type I error is at a Breslow ratio of the margin, which is not its true one."""
    if not (results.study.margin and curves.endpoint.is_pairwise):
        return
    margin, normal = math.log(results.null), NormalDist()
    seen = curves.effect_of(margin, curves.shares[[0, arm]])
    if abs(margin - seen) > _WORTH_NAMING * abs(margin):
        critical = normal.inv_cdf(1 - results.nominal_error)
        se = abs(margin - math.log(effect)) / (
            critical + normal.inv_cdf(results.study.target_power)
        )
        error = normal.cdf(abs(margin - seen) / se - critical)
        yield (
            f"Warning: the times are tied, so a true hazard ratio of {results.null:g} shows as "
            f"{math.exp(seen):.3f}. If the margin is meant in exact times, this plan's type I "
            f"error is about {error:.1%}. Plan and analyse with the margin {math.exp(seen):.3f} "
            "instead."
        )


def _thin_control(results: Results) -> Iterator[str]:
    assert isinstance(results.population, FittedPopulation)
    trial = results.population.trial
    assert trial.kind.endpoint is not None
    control, horizon = trial.outcome[trial.arm == 0], trial.kind.endpoint.horizon
    events = int(censored_at(control, horizon)["event"].sum())
    few = [f"only {counted(events, 'event')}"] * (events < _FEWEST_EVENTS)
    if horizon and (left := int((control["time"] >= horizon).sum())) < FEWEST_AT_RISK:
        few.append(f"only {counted(left, 'patient')} at risk at the horizon")
    if few:
        yield (
            f"Warning: n rests on the source trial's control curve, which has {' and '.join(few)}. "
            "Its error is in none of these intervals, so the real power may be well off the target."
        )
