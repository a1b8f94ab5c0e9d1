from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from semitrial.base.stratification import stratify
from semitrial.errors import InputError
from semitrial.estimators.spec import Covariates
from semitrial.outcomes import CONTRASTS, KINDS
from semitrial.simulation.populations.per_arm import fit_population
from semitrial.trial.patients import Trial
from semitrial.trial.terms import Variables

LINEAR = ("linear", "indicators")


def make_trial(outcome, n=600, binary=False):
    """`outcome(u, v, flag, treated, generator)`, in two strata."""
    generator = np.random.default_rng(7)
    values = np.column_stack([generator.standard_normal((n, 2)), generator.random(n) < 0.2])
    treated = np.arange(n) % 2 == 1
    stratum, strata = stratify([(generator.integers(2, size=n), ["a", "b"])], n)
    return Trial(
        outcome=np.asarray(outcome(*values.T, treated, generator), dtype=float),
        arm=treated.astype(int),
        stratum=stratum,
        strata=strata,
        variables=Variables(["u", "v"], [], ["flag=1"], values, ["u", "v", "flag"]),
        kind=KINDS["binary" if binary else "continuous"],
        arms=("C", "T"),
        rows_read=n,
        left_out={},
        notes=[],
    )


def curved(u, v, flag, treated, generator):
    return u + np.tanh(u * v) + flag + treated * (1 + v) + 0.3 * generator.standard_normal(len(u))


def risky(u, v, flag, treated, generator):
    return generator.random(len(u)) < expit(u - 0.8 * treated)


@pytest.fixture(scope="module")
def fitted():
    return fit_population(make_trial(curved), None, "residuals")


def draw(population, n=200_000):
    return {k: v[None] for k, v in population.draw(np.random.default_rng(1), n).items()}


def test_a_linear_model_is_least_squares_with_inflated_residuals():
    trial = make_trial(curved)
    population = fit_population(trial, LINEAR, "residuals")
    x = np.column_stack([np.ones(600), trial.variables.values, trial.stratum])
    for arm in (0, 1):
        rows = trial.arm == arm
        fit = x @ np.linalg.lstsq(x[rows], trial.outcome[rows])[0]
        fit = fit.clip(trial.outcome.min(), trial.outcome.max())
        raw = (trial.outcome - fit)[rows]
        np.testing.assert_allclose(population.columns[f"mean{arm}"], fit, atol=1e-6)
        expected = (raw - raw.mean()) * np.sqrt(300 / 295)
        np.testing.assert_allclose(population.columns["residual"][rows], expected, atol=1e-6)


def test_splines_find_the_curve_that_a_linear_model_misses(fitted):
    linear = fit_population(make_trial(curved), LINEAR, "residuals")
    # The SD of an SD from 300 patients is 4% of it; the splines only approximate tanh.
    assert fitted.facts.noise_sd == pytest.approx([0.3, 0.3], rel=0.2)
    for rich, plain in zip(fitted.facts.fits, linear.facts.fits, strict=True):
        assert rich.r2_in_sample > rich.r2_cross_validated > plain.r2_in_sample


def test_the_fit_does_not_depend_on_the_outcomes_unit(fitted):
    trial = make_trial(curved)
    other = fit_population(replace(trial, outcome=1e6 + 1e4 * trial.outcome), None, "residuals")
    assert np.diff(other.model.means)[0] == pytest.approx(1e4 * np.diff(fitted.model.means)[0])


@pytest.mark.parametrize("noise", ["residuals", "normal", "none", "binary"])
def test_the_true_effect_and_the_noise_match_a_large_sample(noise):
    trial = make_trial(risky, binary=True) if noise == "binary" else make_trial(curved)
    population = fit_population(trial, LINEAR, "residuals" if noise == "binary" else noise)
    draws = draw(population)
    means = population.sample(draws, [Covariates(LINEAR)], list, list).predictors
    y0, y1 = (population.model.potential(draws, arm, means[arm])[0] for arm in (0, 1))
    assert abs((y1 - y0).mean() - np.diff(population.model.means)[0]) < 4 * stats.sem(y1 - y0)
    if noise == "binary":
        assert set(y1) == {0, 1}
    else:
        squares = (y1 - means[1][0]) ** 2
        assert abs(squares.mean() - population.facts.noise_sd[1] ** 2) <= 4 * stats.sem(squares)
        assert squares.any() == (noise != "none")


def test_p_cuts_or_pads_the_terms_and_the_moments_follow(fitted):
    assert fitted.names(Covariates(LINEAR, 0)) == []
    assert fitted.names(Covariates(LINEAR, 2)) == ["u", "v"]
    wanted = Covariates(LINEAR, 5)
    assert fitted.names(wanted) == ["u", "v", "flag=1", "noise1", "noise2"]
    draws = draw(fitted)
    x = fitted.sample(draws, [wanted], list, lambda: [np.random.default_rng(2)]).terms[0].table
    for code, (mean, covariance) in enumerate(zip(*fitted.moments(wanted), strict=True)):
        own = x[fitted.stratum(draws)[0] == code] - mean
        products = own[:, :, None] * own[:, None, :]
        assert (np.abs(own.mean(axis=0)) < 4 * stats.sem(own)).all()
        assert (np.abs(products.mean(axis=0) - covariance) < 4.5 * stats.sem(products)).all()


def test_extrapolated_means_are_clipped_and_counted():
    trial = make_trial(lambda u, v, flag, treated, _: u * treated)
    trial.variables.values[0, 0] = 50  # a control, far outside the treated arm's range
    population = fit_population(trial, LINEAR, "none")
    assert population.columns["mean1"][0] == trial.outcome.max()
    assert population.facts.fits[1].clipped >= 1
    assert any("clipped" in str(note) for note in population.facts.notes)


def test_a_small_trial_gets_a_simpler_model_and_is_told():
    facts = fit_population(make_trial(curved, n=80), None, "residuals").facts
    assert facts.model_terms == [*LINEAR, "splines"]
    assert "too few for splines in 5 square or product terms" in str(facts.notes[0])


def test_a_model_with_more_coefficients_than_patients_is_refused():
    with pytest.raises(InputError, match="Arm 'C': its 15 patients cannot support"):
        fit_population(make_trial(curved, n=30), [*LINEAR, "squares", "products"], "residuals")


def test_a_binary_effect_is_solved_on_the_logit_scale():
    population = fit_population(make_trial(risky, binary=True), LINEAR, "residuals")
    control, treated = population.columns["mean0"], population.columns["mean1"]

    def shift(effect):
        target = population.kind.treated_mean(
            CONTRASTS["difference"], population.model.means[0], effect
        )
        return population.model.shift(1, target)

    for effect in (0, -0.3, 0.25):
        risks = expit(treated + shift(effect)) - expit(control)
        assert risks.mean() == pytest.approx(effect, abs=1e-12)
    with pytest.raises(InputError, match="is impossible"):
        shift(-0.9)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (lambda u, v, flag, treated, _: u + v > 0, "Arm 'C'.*complete separation"),
        (lambda u, *rest: risky(u, *rest) & ~rest[2], "Arm 'T': every patient has the same"),
    ],
)
def test_a_binary_outcome_that_no_model_fits_is_refused(outcome, message):
    with pytest.raises(InputError, match=message):
        fit_population(make_trial(outcome, binary=True), LINEAR, "residuals")


def test_a_level_without_events_is_fitted_and_named():
    trial = make_trial(
        lambda u, v, flag, *rest: risky(u, v, flag, *rest) & (flag == 0), binary=True
    )
    population = fit_population(trial, LINEAR, "residuals")
    assert "the outcome is separated on 'flag=1'" in str(population.facts.notes[0])
    assert np.abs(population.columns["mean0"]).max() < 15


def test_a_fit_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(KINDS["binary"], "gam", KINDS["binary"].gam._replace(tolerance=0))
    with pytest.raises(InputError, match="does not converge"):
        fit_population(make_trial(risky, n=100, binary=True), LINEAR, "residuals")
