"""What one trial shows of a time to event before any adjustment."""

from dataclasses import dataclass

from semitrial.analysis.effects import Layout
from semitrial.base.arrays import Array
from semitrial.outcomes.survival.kaplan_meier import KaplanMeier
from semitrial.outcomes.survival.log_rank import log_rank


@dataclass(frozen=True)
class LogRank:
    """One treated arm against the control. NaN if no event tells them apart."""

    arm: str
    stratified: bool
    chi_square: float
    p_value: float


@dataclass(frozen=True)
class Events:
    curves: list[KaplanMeier]  # of each arm
    log_rank: list[LogRank]

    @classmethod
    def of(cls, outcome: Array, layout: Layout) -> "Events":
        trial, tests = layout.trial, []
        arm, stratum = trial.arm[0], trial.stratum[0]
        for code, label in enumerate(layout.arms[1:], start=1):
            pair = (arm == 0) | (arm == code)
            for stratified in (False, True) if layout.strata[1:] else (False,):
                found = log_rank(outcome[pair], arm[pair] > 0, stratum[pair] * stratified)
                tests.append(LogRank(label, stratified, *found))
        return cls([KaplanMeier.of(outcome[arm == code]) for code in range(trial.arm_count)], tests)
