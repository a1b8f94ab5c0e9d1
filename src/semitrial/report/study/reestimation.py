"""What a plan's outputs say of its re-estimation."""

from typing import Any

from semitrial.planning.two_stage import Simulated
from semitrial.report.study.evidence import Plan
from semitrial.report.study.results import Results

_SHORTFALL = 0.04  # of the power, beyond which the verdict warns
_COLUMNS = ("power_reestimated", "type_1_error_reestimated", "n_expected", "n_max")


def reestimation_columns(results: Results, plan: Plan, name: str, arm: int) -> dict[str, Any]:
    """For sample_size.csv. They are empty but for the primary analysis."""
    if not results.study.reestimate:
        return {}
    simulated, columns = _simulated(results, plan), dict[str, Any]()
    for is_worthless, suffix in ((False, ""), (True, "_if_worthless")):
        values: tuple[float | None, ...] = (None,) * len(_COLUMNS)
        if simulated and name == plan.primary:
            found = simulated.characteristics(is_worthless)
            rates = found.power[arm - 1].value, found.type_1_error[arm - 1].value
            values = *rates, found.n_expected, simulated.procedure.rule.cap
        columns |= {key + suffix: value for key, value in zip(_COLUMNS, values, strict=True)}
    del columns["n_max_if_worthless"]  # The cap is the same.
    return columns


def say_reestimation(results: Results, plan: Plan, name: str) -> str:
    """The template `verdict` or `protocol`, or nothing for a plan without re-estimation."""
    if not (simulated := _simulated(results, plan)):
        return results.say("reestimation.no_plan") if results.study.reestimate else ""
    rule, [estimator] = simulated.procedure.rule, simulated.procedure.trials.estimators
    choice = results.choices.get(estimator.name)
    has_terms = plan.cell.summary.terms_by_estimator[estimator.name] > 0
    return results.say(
        f"reestimation.{name}",
        rule=rule,
        shortfall=_SHORTFALL,
        primary=results.labels[estimator.name],
        allocation=plan.allocation,
        has_strata=rule.uses_strata and len(results.population.strata.labels) > 1,
        has_terms=has_terms and (choice is None or choice.method.adjusts),
        assumed=simulated.characteristics(is_worthless=False),
        worthless=simulated.characteristics(is_worthless=True),
    )


def _simulated(results: Results, plan: Plan) -> Simulated | None:
    return results.reestimation.get(plan.cell.scenario.name)
