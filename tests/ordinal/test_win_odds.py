"""The win odds of one trial."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from ordinal_trials import CUTS, drawn, log_win_odds, table
from scipy import special, stats

import semitrial
from semitrial.analysis.estimation import estimate_effects
from semitrial.cli import main
from semitrial.errors import EstimationError, InputError
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.trials import Trials
from semitrial.outcomes import CONTRASTS, KINDS, suggested_kinds
from semitrial.outcomes.ordinal.calibration import cumulative_logit
from semitrial.outcomes.ordinal.levels import as_records
from semitrial.outcomes.ordinal.wins import NO_CHANCE, SEPARATED
from semitrial.study.one_trial import analyse_trial

REFERENCE = Path(__file__).parents[1] / "data/reference/ordinal"
NAMES = ["None", "mild", "moderate", "bad", "severe", "dead"]


def analysed(source, **options):
    given = {"file": "trial", "outcome": "y", "treatment": "arm", "treated": ["1"]}
    given |= {"outcome_kind": "ordinal", "method": ["crude"]} | options
    return analyse_trial({k: v for k, v in given.items() if v is not None}, {"file": source})


def estimated(columns, methods):
    y, _, arm, site, x = columns.values()
    rows = np.arange(y.size).reshape(y.shape)
    trials = Trials(as_records(y), arm, 2, site, 2, x.reshape(-1, 1), rows)
    work = [(EstimatorSpec(name, name), trials) for name in methods]
    return estimate_effects(work, CONTRASTS["win_odds"], list, KINDS["ordinal"])


@pytest.fixture
def reference():
    return pd.read_csv(REFERENCE / "trial.csv")


def test_the_reference_values(reference):
    expected = pd.read_csv(REFERENCE / "expected.csv")
    options = {"strata": ["stratum"], "continuous": ["x1", "x2"], "method": [*expected.method]}
    found = [(np.log(e.estimate), e.se, e.df) for e in analysed(reference, **options).effects]
    assert_allclose(found, expected[["estimate", "se", "df"]], rtol=1e-8)


@pytest.mark.parametrize("column", ["y", "z"])
def test_crude_has_brunner_and_munzels_statistic(column):
    source = table(90, shift=0.5).iloc[:77]
    result = semitrial.estimate(source[column], source.arm, method="crude", contrast="win_odds")
    chance = result.estimate / (1 + result.estimate)
    expected = stats.brunnermunzel(*(source[column][source.arm == arm] for arm in (0, 1)))
    assert (chance - 0.5) / (chance * (1 - chance) * result.se) == pytest.approx(expected.statistic)
    assert result.means == ()


def test_every_way_to_say_that_lower_is_better_inverts_the_win_odds(reference):
    options = {"continuous": ["x1"], "method": ["ancova", "ustat"]}
    higher = analysed(reference, **options)
    labelled = reference.assign(y=np.take(NAMES, reference.y))
    for findings in (
        analysed(reference, better="lower", **options),
        analysed(reference, order=[*"543210"], **options),
        analysed(labelled, order=NAMES[::-1], **options),
        analysed(reference, outcome_kind=None, contrast="win_odds", better="lower", **options),
    ):
        assert len(findings.trial.arm) == len(reference)  # "None" is a level, and not missing.
        assert not any("upside down" in warning for warning in findings.warnings)
        for ours, theirs in zip(findings.effects, higher.effects, strict=True):
            assert_allclose([ours.estimate * theirs.estimate, ours.se], [1, theirs.se])
    assert any("upside down" in warning for warning in higher.warnings)


def test_every_format_says_which_end_wins_and_gives_the_chance(tmp_path, capsys):
    command = ["analyze", str(REFERENCE / "trial.csv"), "--outcome", "y", "--treatment", "arm"]
    command += ["--treated", "1", "--outcome-kind", "ordinal", "--better", "lower"]
    command += ["--method", "crude", "--margin", "0.4"]
    printed = []
    for extra in (["--format", "json"], ["--format", "csv"], ["--report", f"{tmp_path}/a.html"]):
        assert main([*command, *extra]) == 0
        printed.append(capsys.readouterr().out)
    content, (row,) = json.loads(printed[0]), pd.read_csv(io.StringIO(printed[1])).itertuples()
    assert content["wins"] == row.wins == "lower"
    assert "lower wins" in printed[2]
    assert "The percentage of each arm at each level" in (tmp_path / "a.html").read_text()
    assert [*content["arms"][0]["levels"].items()][::5] == [("5", 3), ("0", 12)]
    odds = np.array([row.estimate, row.ci_low, row.ci_high])
    chances = [row.win_probability, row.win_probability_low, row.win_probability_high]
    assert_allclose(chances, odds / (1 + odds))
    assert row.estimate < 1
    assert row.p_noninferiority == pytest.approx(
        stats.t.sf(np.log(row.estimate / 0.4) / row.se, row.df)
    )


def test_each_of_several_arms_is_compared_with_the_control_alone():
    source = table(150, shift=0.4, arms=3)
    options = {"treated": ["1", "2"], "control": "0", "multiplicity": "dunnett"}
    findings = analysed(source, test="randomization", scheme="simple", draws=2000, **options)
    control, *treated = (source.y[source.arm == arm] for arm in range(3))
    for effect, y in zip(findings.effects, treated, strict=True):
        tests = findings.tests["crude", effect.arm]
        assert np.log(effect.estimate) == pytest.approx(log_win_odds(y, control))
        assert effect.p_value < tests["p_dunnett"] < 2 * effect.p_value
        error = 3 * tests["p_randomization_mcse"]
        assert abs(tests["p_randomization"] - effect.p_value) < error + 0.01


def test_intervals_cover_the_true_win_odds():
    x, weights = np.polynomial.hermite_e.hermegauss(40)
    predictors = np.r_[x - 0.5, x + 0.5][:, None]
    control, treated = (
        np.diff(np.average(special.expit(CUTS - predictors - shift), 0, [*weights] * 2), 1, 0, 0, 1)
        for shift in (0, 0.8)
    )
    truth = special.logit(treated @ (np.cumsum(control) - control / 2))
    fits = estimated(drawn((4000, 200), 5, shift=0.8), ["crude", "ancova", "ustat_leverage"])
    for fit in fits.values():
        low, high = fit.interval(0.95)
        assert abs(np.mean((low < truth) & (truth < high)) - 0.95) < 3 * (0.95 * 0.05 / 4000) ** 0.5
    assert fits["ancova"].effects.estimate.var() < 0.8 * fits["crude"].effects.estimate.var()


def test_only_the_trials_that_are_separated_fail():
    columns = drawn((3, 40), 2)
    columns["y"][1] = columns["arm"][1] * 3 + columns["site"][1]
    effects = estimated(columns, ["crude"])["crude"].effects
    assert effects.failure[:, 0].tolist() == ["", SEPARATED, ""]
    for y, arm, estimate in zip(
        *(v[::2] for v in (columns["y"], columns["arm"], effects.estimate)), strict=True
    ):
        assert estimate == pytest.approx(log_win_odds(y[arm == 1], y[arm == 0]))
    with pytest.raises(EstimationError, match="0 or infinite"):
        analysed(
            pd.DataFrame({name: values[1] for name, values in columns.items()}), distinct_rows=True
        )


def test_an_adjustment_past_certainty_fails():
    y, arm = [0, 1, 2, 3, 4, 6, 5, 7, 8, 9, 10, 11], [0] * 6 + [1] * 6
    x = np.array([[5, 5, 5, 5, 5, 6, -1, 0, 0, 0, 0, 0.1]]).T
    with pytest.raises(EstimationError, match=NO_CHANCE):
        semitrial.estimate(y, arm, None, x, "ancova", contrast="win_odds")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "label"}, "whose order is never guessed"),
        ({"outcome": "label", "outcome_kind": None}, "If they are a scale"),
        ({"outcome": "label", "order": NAMES[:-1]}, "'dead' is not in `order`"),
        ({"outcome": "label", "order": [*NAMES[:-1], "daed"]}, "No patient is at 'daed'"),
        ({"outcome": "label", "order": [*NAMES, "Mild"]}, "twice: as 'mild' and as 'Mild'"),
        ({"order": [*"543210"], "better": "lower"}, "already says which end wins"),
        ({"order": [*"012345"], "outcome_kind": None}, "needs `outcome_kind` ordinal"),
        ({"order": [*"012345"], "missing_codes": ["5"]}, "in both `order` and"),
        ({"event": ["5"]}, "would make the outcome binary"),
        ({"contrast": "difference"}, "An ordinal outcome has no difference"),
        ({"margin": "1.25", "better": "lower"}, "is below 1, such as 0.8"),
        ({"method": ["logistic"]}, "binary"),
        ({"earlier": ["x1"]}, "at one visit"),
        ({"earlier": ["x1"], "outcome_kind": None, "contrast": "win_odds"}, "at one visit"),
    ],
)
def test_bad_input_is_refused(reference, options, message):
    with pytest.raises(InputError, match=message):
        analysed(reference.assign(label=np.take(NAMES, reference.y)), **options)


def test_few_patients_outside_one_level_are_warned_of(reference):
    assert not analysed(reference, better="higher").warnings
    (warning,) = analysed(reference.assign(y=reference.y.clip(lower=4)), better="higher").warnings
    assert "level: 3 of 60 in '0'." in warning


def test_a_scale_is_pointed_out_and_a_measurement_is_not():
    source = table(200)
    names = [
        [note.name for note in suggested_kinds(KINDS["continuous"], y.to_numpy(float), "y")]
        for y in (source.y.clip(upper=4), source.z, (10 * source.z).round())
    ]
    assert names == [["ordinal.suggestion"], [], []]


def test_the_cumulative_logit_fit_is_statsmodels(reference):
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    x = reference[["arm", "x1", "x2"]].to_numpy()
    expected = OrderedModel(reference.y, x, distr="logit").fit(method="newton", disp=False)
    fit = cumulative_logit(reference.y.to_numpy(), x, prior_sd=1e6)
    assert_allclose(fit.slopes, expected.params[:3], atol=1e-5)
    assert_allclose([fit.deviance, fit.edf], [-2 * expected.llf, 3], rtol=1e-7)
