"""The tables and words that the analysis of a time to event adds."""

import math

from semitrial.analysis.findings import Findings
from semitrial.outcomes.survival.endpoint import Endpoint
from semitrial.report.analysis.tables import p_value
from semitrial.report.markup import UNDEFINED, Table

_MARGINAL = (
    "This marginal hazard ratio is not the conditional one of an adjusted or stratified Cox model, "
    "which tends to lie further from 1. If the hazards are not proportional, it is an average that "
    "depends on the follow-up. "
)
_CENSORING = "Within each arm, censoring is assumed to be independent of the time to the event."


def meaning(endpoint: Endpoint) -> str:
    return _MARGINAL * endpoint.is_pairwise + _CENSORING


def numbers_statement(endpoint: Endpoint, verb: str) -> str:
    """`verb` is "was" or "will be"."""
    if endpoint.is_pairwise:
        return (
            f"Each patient's time and status {verb.replace('was', 'were')} turned into one number, "
            "from their score residual in a Cox model of the arm alone, with Breslow's method for "
            "ties. Its means in two arms differ by the log hazard ratio."
        )
    return (
        f"Each patient's time and status {verb.replace('was', 'were')} turned into one number: "
        "their arm's Kaplan–Meier estimate, plus their influence on it."
    )


def event_tables(findings: Findings) -> list[Table]:
    if (events := findings.events) is None:
        return []
    arms = findings.trial.arms
    counts = [
        [
            arm,
            *(f"{n:,}" for n in (curve.at_risk[0], curve.events.sum(), curve.censored.sum())),
            "not reached" if math.isnan(curve.median) else f"{curve.median:.5g}",
        ]
        for arm, curve in zip(arms, events.curves, strict=True)
    ]
    tests = [
        ["stratified" if test.stratified else "plain", test.arm]
        + (
            [UNDEFINED] * 2
            if math.isnan(test.p_value)
            else [f"{test.chi_square:.3f}", p_value(test.p_value)]
        )
        for test in events.log_rank
    ]
    note = (
        f"Each test is of that arm and {arms[0]} alone, over the whole follow-up. It adjusts for "
        "no covariate" + ", nor for there being several arms" * bool(arms[2:]) + "."
    )
    return [
        Table("Events", ["Arm", "Patients", "Events", "Censored", "Median time"], counts, 1),
        Table("Log-rank tests", ["Log-rank", "Arm", "Chi-square", "p-value"], tests, 2, [note]),
    ]
