"""The decisions of a plan, from small tables of power and type I error."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes import CONTINUOUS
from semitrial.outcomes.visits import Visits
from semitrial.planning.assurance import VarianceError
from semitrial.planning.closed_form import ResidualVariance
from semitrial.planning.planned_size import SizingRule, planned_size
from semitrial.planning.primary import describe_estimators
from semitrial.planning.ranking import Estimators, Omissions
from semitrial.planning.recommendation import (
    Allocation,
    Comparison,
    SampleSizeProblem,
    misrepresented,
    recommend,
)
from semitrial.planning.safety import Grade, Performance, Targets
from semitrial.planning.sample_size import required_size
from semitrial.planning.several_arms import equivalent_level
from semitrial.planning.sources import saving_by_source
from semitrial.simulation.measures import Measure

SIZES, REPLICATES = (100, 200, 400, 800), 10_000
TARGETS = Targets(power=0.8, level=0.95, type_1_error=0.05)


def needs(n, type_1_error=0.05, failures=0, bias=0, shift=0):
    """A Wald test with 80% power at n. Tests of equal `shift` reject in the same replicates."""
    ranks = np.roll(np.arange(REPLICATES), shift) + 0.5

    def point(size, rate):
        rejected = ranks < rate * REPLICATES
        measures = Measure(0.95, 0.002), Measure(bias, 0.01), 1, 4, rejected.mean()
        return Performance({"n": size}, size, REPLICATES, failures, *measures, rejected, 1)

    distance = (norm.ppf(0.975) + norm.ppf(0.8)) / np.sqrt(n - 0.5)
    curve = [point(size, norm.cdf(distance * size**0.5 - norm.ppf(0.975))) for size in SIZES]
    null = [point(size, type_1_error) for size in SIZES] if type_1_error else []
    return required_size(curve, null, TARGETS, step=2)


def problem(*arms, reference="crude", residuals=None, omissions=None, is_stratified=False):
    """Each arm has its estimators' required sizes, the simplest first."""
    names = [*arms[0]]
    adjusting = [name for name in names if name not in ("crude", "unadjusted")]
    comparisons = [Comparison(arm, sizes, None, {}) for arm, sizes in enumerate(arms, start=1)]
    estimators = Estimators(names, names, adjusting, reference, omissions or {})
    return SampleSizeProblem(estimators, comparisons, residuals or {}, is_stratified)


def size_of(plan, name="ancova", errors=None, **rule):
    return planned_size(plan, name, errors or {}, SizingRule(2, 0.95, 0.8, **rule))


def source_trial(patients, direct, predicted):
    """Ancova leaves these shares of the variance. The log ratio's error is 1/√patients."""
    squares = direct * np.resize([0, 2], patients)
    return {
        "crude": ResidualVariance(np.ones(patients), 1),
        "ancova": ResidualVariance(squares, predicted),
    }


def test_a_sure_saving_is_taken():
    plan = problem({"crude": needs(300), "ancova": needs(240)})
    assert recommend(plan).estimator == "ancova"
    assert (size_of(plan).n, size_of(plan).takes_credit) == (240, True)
    saved = plan.saved("ancova")
    assert 0 < saved.monte_carlo[0] < saved.patients == 60 < saved.monte_carlo[1]


@pytest.mark.parametrize(
    ("fault", "measure", "value"),
    [
        ({"type_1_error": 0.33}, "type_1_error", 0.33),
        ({"type_1_error": 0.061}, "type_1_error", 0.061),
        ({"bias": 0.3}, "bias", 0.3),
    ],
)
@pytest.mark.parametrize("reference", ["crude", "unlisted"])
def test_an_unsafe_estimator_is_no_candidate_however_few_it_needs(fault, measure, value, reference):
    plan = problem({"crude": needs(300), "rash": needs(150, **fault)}, reference=reference)
    assert plan.checks["rash"][1:3] == (measure, pytest.approx(value))
    assert [*plan.candidates] == ["crude"]
    assert recommend(plan).estimator == "crude"


def test_an_estimator_must_be_safe_in_every_comparison():
    plan = problem(
        {"crude": needs(300), "ancova": needs(240)},
        {"crude": needs(160), "ancova": needs(120, type_1_error=0.1)},
    )
    assert recommend(plan).estimator == "crude"


def test_the_hardest_comparison_sets_the_size():
    plan = problem({"crude": needs(168)}, {"crude": needs(492)}, {"crude": needs(300)})
    assert (plan.hardest("crude").arm, plan.required("crude").size.n) == (2, 492)


def test_a_comparison_beyond_the_grid_leaves_the_trial_without_a_size():
    plan = problem({"crude": needs(168)}, {"crude": needs(2000)})
    assert (recommend(plan).estimator, recommend(plan).unsized) == (None, "crude")
    assert plan.required("crude").size.obstacle == "grid_too_low"


@pytest.mark.parametrize(("rate", "is_unsettled"), [(0.061, True), (0.1, False)])
def test_more_replicates_can_settle_only_what_is_not_surely_unsafe(rate, is_unsettled):
    answer = recommend(problem({"crude": needs(300, type_1_error=rate)}))
    assert (answer.estimator, answer.is_unsettled) == (None, is_unsettled)


def test_a_saving_within_monte_carlo_error_keeps_the_adjustment_and_takes_no_credit():
    plan = problem({"crude": needs(300), "ancova": needs(296, shift=5000)})
    assert plan.saved("ancova").monte_carlo[0] <= 0 < plan.saved("ancova").patients
    assert (recommend(plan).estimator, size_of(plan).n) == ("ancova", 300)
    assert size_of(plan, is_reestimated=True).n == 296


@pytest.mark.parametrize(("patients", "n"), [(40, 300), (400, 240)])
def test_a_saving_must_be_beyond_the_source_trials_sampling_error(patients, n):
    sizes = {"crude": needs(300), "ancova": needs(240)}
    plan = problem(sizes, residuals=source_trial(patients, 0.8, 0.8))
    low, high = 300 - 240 * np.exp(np.array([1.96, -1.96]) / np.sqrt(patients - 1))
    assert plan.saved("ancova").source_trial == (np.floor(low), np.ceil(high))
    assert (recommend(plan).estimator, size_of(plan).n) == ("ancova", n)


def test_a_saving_is_capped_at_what_the_source_trial_supports():
    plan = problem({"crude": needs(300), "ancova": needs(240)}, residuals=source_trial(400, 1, 1))
    assert (recommend(plan).estimator, size_of(plan).n) == ("ancova", 300)


def test_an_unsafe_reference_is_displaced_without_any_saving():
    plan = problem({"crude": needs(240, type_1_error=0.1), "ancova": needs(300)})
    assert recommend(plan).estimator == "ancova"


@pytest.mark.parametrize(("n", "chosen", "rival"), [(298, "ancova", "ustat"), (270, "ustat", None)])
def test_a_tie_goes_to_the_simpler_method(n, chosen, rival):
    plan = problem({"crude": needs(380), "ancova": needs(300), "ustat": needs(n)})
    assert recommend(plan)[:2] == (chosen, rival)


@pytest.mark.parametrize(("failures", "reference"), [(100, "unadjusted"), (150, "crude")])
def test_a_reference_that_fails_is_replaced_by_one_that_does_not_adjust(failures, reference):
    sizes = {"unadjusted": needs(280, failures=failures), "ancova": needs(240), "crude": needs(300)}
    plan = problem(sizes, reference="unadjusted")
    assert plan.reference == reference
    assert plan.saved("ancova").patients == sizes[reference].size.n - 240


@pytest.mark.parametrize(("rate", "grade"), [(None, None), (0.061, Grade.LIKELY_BEYOND)])
def test_no_saving_is_given_if_the_type_1_error_is_unknown_or_likely_inflated(rate, grade):
    plan = problem({"crude": needs(300), "ancova": needs(240, type_1_error=rate)})
    assert plan.required("ancova").type_1_grade is grade
    assert plan.saved("ancova") is None


@pytest.mark.parametrize(
    ("direct", "predicted", "name"), [(0.8, 0.78, None), (0.8, 0.6, "ancova"), (1.2, 1, None)]
)
def test_a_population_that_misstates_the_gain_is_found(direct, predicted, name):
    sizes = {"crude": needs(300), "ancova": needs(240)}
    assert misrepresented(problem(sizes, residuals=source_trial(400, direct, predicted))) == name


def test_enrolment_allows_for_drop_out_in_whole_multiples_of_the_allocation():
    allocation = Allocation([1 / 3, 2 / 3], step=3, dropout=0.15)
    assert (allocation.analysed(300), allocation.enrolled(300)) == ([100, 200], [118, 236])


@pytest.mark.parametrize(("patients", "chosen"), [(40, "ancova"), (4000, "crude")])
def test_covariates_are_dropped_only_if_they_surely_cost_precision(patients, chosen):
    sizes = {"crude": needs(300), "ancova": needs(340)}
    plan = problem(sizes, residuals=source_trial(patients, 1, 1))
    assert recommend(plan).estimator == chosen
    assert size_of(plan, chosen).n == sizes[chosen].size.n


@pytest.mark.parametrize(("is_stratified", "chosen"), [(True, "unadjusted"), (False, "crude")])
def test_precision_is_no_reason_to_ignore_the_strata_of_the_design(is_stratified, chosen):
    sizes = {"crude": needs(280), "unadjusted": needs(300), "ancova": needs(340)}
    omissions = {"crude": Omissions(strata=True, covariates=True)}
    answer = recommend(problem(sizes, omissions=omissions, is_stratified=is_stratified))
    assert (answer.estimator, answer.displaced) == (chosen, "ancova")


def test_precision_is_no_reason_to_leave_out_patients():
    sizes = {"crude": needs(400), "completers": needs(240), "mmrm": needs(300)}
    plan = problem(sizes, omissions={"completers": Omissions(patients=True)})
    assert recommend(plan)[:2] == ("mmrm", "completers")


@pytest.mark.parametrize(("rate", "chosen"), [(0.05, "ustat"), (0.058, "ancova")])
def test_a_more_lenient_test_is_not_a_better_one(rate, chosen):
    plan = problem({"crude": needs(380), "ancova": needs(300), "ustat": needs(282, rate)})
    assert recommend(plan).estimator == chosen


@pytest.mark.parametrize(
    ("ancova", "ridge", "chosen"), [(294, 294, "mmrm"), (290, 288, "ancova"), (290, 270, "ridge")]
)
def test_the_first_choice_yields_only_to_a_gain_worth_having(ancova, ridge, chosen):
    sizes = {"crude": 400, "mmrm": 300, "ancova": ancova, "ridge": ridge}
    assert recommend(problem({name: needs(n) for name, n in sizes.items()})).estimator == chosen


def test_an_unsafe_first_choice_is_passed_over_unless_it_is_the_primary():
    plan = problem({"crude": needs(300), "ancova": needs(200, 0.1), "ustat": needs(260)})
    assert (recommend(plan).estimator, recommend(plan).passed_over) == ("ustat", "ancova")
    assert recommend(plan, primary="ancova").estimator == "ancova"
    assert size_of(plan).n == size_of(plan, is_reestimated=True).n == 300


@pytest.mark.parametrize(("n", "shift", "assured"), [(240, 0, 276), (296, 5000, 390)])
def test_assurance_scales_the_size_that_the_plan_rests_on(n, shift, assured):
    plan = problem({"crude": needs(300), "ancova": needs(n, shift=shift)})
    spread = np.linspace(-0.5, 0.5, 11)  # whose 80% point is 0.3
    errors = {"crude": VarianceError(0.999 + spread), "ancova": VarianceError(0.999 + spread / 2)}
    assert size_of(plan, errors=errors).assured == assured
    assert size_of(plan, errors=errors, assurance=0.8).n == assured
    assert size_of(plan, errors=errors, assurance=0.9).n > assured


def test_the_first_choice_leaves_out_the_least_and_is_then_the_simplest():
    specs = [
        EstimatorSpec("crude", "crude"),
        EstimatorSpec("completers", "ancova", on_complete_cases=True),
        EstimatorSpec("few", "ancova", covariates=("x",)),
        *(EstimatorSpec(name, name) for name in ("ustat_oracle", "ustat", "unadjusted", "ancova")),
    ]
    terms = {spec.name: 1 if spec.covariates else 3 for spec in specs}
    kind = Visits(CONTINUOUS, ["early", "late"])
    order = describe_estimators(specs, terms, 3, True, "crude", kind).by_preference
    assert order == ["ancova", "ustat", "unadjusted", "few", "crude", "completers"]
    bare = describe_estimators(specs, dict.fromkeys(terms, 0), 0, False, "crude", kind)
    assert bare.by_preference[0] == "crude"


def test_the_sources_of_a_saving_add_up():
    split = saving_by_source(400, 190, 20, 1, {None: 0.9, "baseline": 0.5, "noise": 0.505})
    assert (split.parts, split.remainder) == ({None: 40, "baseline": 160, "noise": -2}, -8)


@pytest.mark.parametrize("side", [0, -1])
def test_an_adjustment_costs_what_its_critical_value_does(side):
    def critical(method, arms=3):
        return norm.ppf((1 + equivalent_level(method, 0.95, 0.9, [1 / arms] * arms, side)) / 2)

    assert critical("dunnett") == pytest.approx(2.212, abs=0.015)  # from Dunnett's table
    assert critical("none") == critical("holm", arms=2) == pytest.approx(1.96, abs=1e-3)
    # Holm's test of an arm is at the plain level if the other passes Bonferroni's.
    distance, plain, half = critical("holm") + norm.ppf(0.9), *norm.isf([0.025, 0.0125])
    both = multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf
    second = both([distance - plain, distance - half]) - both([distance - half] * 2)
    assert norm.cdf(distance - half) + second == pytest.approx(0.9, abs=0.003)
