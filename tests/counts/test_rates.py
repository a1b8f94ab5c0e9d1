"""Rate ratios and differences, against R, statsmodels and their nominal coverage."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from count_trials import batch, drawn, table
from numpy.testing import assert_allclose
from studies import ROOT

import semitrial
from semitrial.analysis.estimation import estimate_effects
from semitrial.cli import main
from semitrial.estimators.failures import NO_FINITE_RATE
from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes import CONTRASTS, KINDS
from semitrial.outcomes.contrasts import NO_RATIO
from semitrial.outcomes.model import Outcomes

REFERENCE, COUNT = ROOT / "tests/data/reference/counts", KINDS["count"]
OPTIONS = ["--outcome", "y", "--treatment", "arm", "--treated", "1"]
AS_COUNT = ["--outcome-kind", "count", "--exposure", "years"]


def fitted(columns, *methods, contrast="ratio"):
    trials = batch(columns)
    work = [(EstimatorSpec(method, method), trials) for method in methods]
    return [*estimate_effects(work, CONTRASTS[contrast], list, COUNT).values()]


def test_the_reference_values():
    expected = pd.read_csv(REFERENCE / "expected.csv")
    found = semitrial.analyze(
        pd.read_csv(REFERENCE / "trial.csv"),
        **{"outcome": "y", "outcome_kind": "count", "exposure": "years"},
        **{"treatment": "arm", "treated": 1, "strata": "stratum", "continuous": ["x1", "x2"]},
        method=[*expected.method],
    ).estimates
    assert_allclose([np.log(found.estimate), found.se], expected[["estimate", "se"]].T, atol=1e-8)
    assert_allclose(found.df[expected.df.notna()], expected.df.dropna())


@pytest.mark.parametrize("rate", [0.5, 3, 400])
def test_statsmodels_gives_the_same_rates_in_three_arms(rate):
    columns = drawn((150,), 2, rate, 0.7, dispersion=2, arms=3)  # statsmodels cannot fit an α of 0
    y, years, arm, site, x = columns.values()

    def design(arm):
        return np.column_stack([arm == 1, arm == 2, np.ones(150), site, x])

    poisson = sm.GLM(y, design(arm), sm.families.Poisson(), exposure=years).fit(tol=1e-12)
    model = sm.NegativeBinomial(y, design(arm), exposure=years)
    negbin = model.fit(model.fit(disp=False).params, method="newton", disp=False)
    ours = fitted(columns, "poisson", "negbin:model")
    for fit, theirs in zip(ours, (poisson, negbin), strict=True):
        rates = [np.exp(design(0 * arm + code) @ theirs.params[:5]).mean() for code in range(3)]
        level = y.sum() / (years @ np.take(rates, arm)) if theirs is negbin else 1
        assert_allclose(fit.means.means[0], level * np.array(rates), rtol=1e-6)
    family = sm.families.NegativeBinomial(alpha=negbin.params[-1])
    known = sm.GLM(y, design(arm), family, exposure=years).fit(tol=1e-12)
    assert_allclose(ours[1].effects.se[0], known.bse[:2], rtol=1e-6)


def test_negbin_is_poisson_where_the_counts_vary_too_little():
    columns = drawn((80,), 3) | {"y": np.arange(80) % 3 + 2, "years": np.ones(80)}
    poisson, negbin = (fit.effects for fit in fitted(columns, "poisson", "negbin"))
    assert_allclose([negbin.estimate, negbin.se], [poisson.estimate, poisson.se], atol=1e-7)


@pytest.mark.parametrize("method", ["poisson", "negbin", "ustat"])
def test_the_unit_of_exposure_and_the_batch_do_not_matter(method):
    columns = drawn((6, 90), 4)
    [whole] = fitted(columns, method, contrast="difference")
    alone = {name: values[4] for name, values in columns.items()}
    [part] = fitted(alone | {"years": alone["years"] * 3e7}, method, contrast="difference")
    assert_allclose(3e7 * part.effects.estimate[0], whole.effects.estimate[4], rtol=1e-9)
    assert_allclose(3e7 * part.effects.se[0], whole.effects.se[4], rtol=1e-9)


@pytest.mark.parametrize(("contrast", "truth"), [("ratio", np.log(0.7)), ("difference", -0.6)])
def test_intervals_cover_the_marginal_effect(contrast, truth):
    methods = "crude", "ancova", "ustat_leverage", "poisson", "negbin", "negbin:model"
    for fit in fitted(drawn((2000, 300), 5, ratio=0.7), *methods, contrast=contrast):
        low, high = fit.interval(0.95)
        assert abs(((low < truth) & (truth < high)).mean() - 0.95) < 3 * (0.95 * 0.05 / 2000) ** 0.5


def test_negbin_gives_the_true_rates_though_a_baseline_count_enters_without_its_logarithm():
    generator, shape = np.random.default_rng(8), (500, 600)
    arm, frailty = np.broadcast_to(np.arange(600) % 2, shape), generator.gamma(0.7, 1 / 0.7, shape)
    columns = drawn(shape, 8) | {"arm": arm, "years": np.ones(shape)}
    columns |= {
        "x": generator.poisson(8 * frailty),
        "y": generator.poisson(frailty * (2 - 0.6 * arm)),
    }
    [fit] = fitted(columns, "negbin", contrast="difference")
    errors = fit.means.means - [2, 1.4]
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / 500**0.5).all()
    low, high = fit.interval(0.95)
    assert abs(((low < -0.6) & (high > -0.6)).mean() - 0.95) < 3 * (0.95 * 0.05 / 500) ** 0.5


@pytest.mark.parametrize("method", ["poisson", "negbin"])
def test_patients_without_events(method):
    columns = drawn((120,), 6)
    y, arm, site = columns["y"], columns["arm"], columns["site"]
    [fit] = fitted(columns | {"y": y * site}, method)
    [rest] = fitted({name: values[site == 1] for name, values in columns.items()}, method)
    assert_allclose(fit.effects.estimate, rest.effects.estimate, rtol=1e-5)
    assert fit.remarks == ["no_event_level"]

    [fit] = fitted(columns | {"y": y * (1 - arm)}, method)
    assert (fit.means.means[0, 1], fit.effects.failure[0, 0]) == (0, NO_RATIO)
    # The arms meet only in a stratum where one of them has no event.
    [fit] = fitted(columns | {"y": y * (site != arm), "site": site * (1 - arm)}, method)
    assert fit.effects.failure[0, 0] == NO_FINITE_RATE


def test_sparse_trials_give_a_result_or_a_reason():
    for fit in fitted(drawn((500, 16), 7, rate=0.3, dispersion=3), "poisson", "negbin"):
        works = fit.effects.failure == ""
        assert 0.2 < works.mean() < 0.9
        assert (np.abs(fit.effects.estimate[works]) < 20).all()


@pytest.mark.parametrize(("ones", "is_warned"), [(18, True), (19, False)])
def test_the_warning_counts_the_patients_who_hold_half(ones, is_warned):
    y = np.r_[np.arange(50) < ones, np.ones(50)]
    outcome = COUNT.restored({"outcome": y, "exposure": np.ones(100)})
    cautions = COUNT.cautions(Outcomes(outcome, np.arange(100) // 50, ["a", "b"]))
    assert [each.values["few"] for each in cautions] == is_warned * [
        [{"arm": "a", "patients": 9, "events": 18}]
    ]


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        (("y", -1), AS_COUNT, "column 'y', line 5: '-1' is a negative count"),
        (("y", 1.5), AS_COUNT, "'1.5' is not a whole number"),
        (("years", 0), AS_COUNT, "column 'years', line 5: '0' is not an exposure above 0"),
        (None, AS_COUNT[2:], "--exposure: needs --outcome-kind count"),
        (None, [*AS_COUNT, "--event", "1"], "would make the outcome binary"),
        (None, [*AS_COUNT, "--status", "site", "--event", "1"], "is for a time-to-event outcome"),
        (None, [*AS_COUNT, "--earlier", "x"], "keeps the events counted so far"),
        (None, [*AS_COUNT, "--missing-outcomes", "predicted"], "no predicted outcomes"),
        (None, [*AS_COUNT, "--contrast", "odds_ratio"], "has no odds_ratio"),
        (None, [*AS_COUNT, "--continuous", "years"], "given twice: as the exposure"),
        (None, ["--method", "negbin"], "set --outcome-kind to count"),
    ],
)
def test_what_cannot_be_a_count_is_refused(tmp_path, capsys, cell, options, expected):
    trial = table(40).astype({"y": float})
    if cell:
        trial.loc[3, cell[0]] = cell[1]
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    assert main(["analyze", str(path), *OPTIONS, *options]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert expected in line


def test_a_count_is_pointed_out_and_never_guessed(tmp_path, capsys):
    table(100).to_csv(path := tmp_path / "trial.csv", index=False)
    for options in ([], AS_COUNT):
        assert main(["init", str(path), *OPTIONS, *options]) == 0
        printed = capsys.readouterr()
        assert ("looks like a count" in printed.err) == (not options)
        assert ("\n  outcome_kind: count" in printed.out) == bool(options)
    generator = np.random.default_rng(8)
    scale, skewed = generator.binomial(6, 0.4, 200), generator.exponential(3, 200)
    assert not any(map(COUNT.is_suggested_by, [scale, skewed, 60 + skewed.round()]))
