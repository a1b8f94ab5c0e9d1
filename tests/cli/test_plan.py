"""`semitrial plan`, with the study that it writes built in this process."""

import json

import numpy as np
import pandas as pd
import pytest
from generated import frame
from statsmodels.stats.power import TTestIndPower
from studies import ROOT, build

from semitrial.cli import main
from semitrial.engine.recommended import recommended
from semitrial.study.one_trial import analyse_trial

INPUTS = ROOT / "tests/data/inputs"
GENERATED = "trial.csv --outcome y --treatment arm --treated 1 --control 0 --strata site"
CENTRES = "--outcome y --treatment arm --treated Drug --strata site --continuous base"


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs it up to the hand-over to Snakemake, whose arguments it returns."""

    def hand_over(words, is_verbose):
        raise SystemExit(words)

    def run(*words):
        try:
            return main(["plan", *" ".join(map(str, words)).split()])
        except SystemExit as handed:
            return handed.code

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("semitrial.cli.run.launch", hand_over)
    return run


@pytest.fixture
def planned(command, tmp_path):
    def run(*words, data=None):
        if data is not None:
            data.to_csv("trial.csv", index=False)
        assert "--snakefile" in command(*words)
        folder = build(tmp_path / "plan.yaml")
        sizes = pd.read_csv(folder / "sample_size.csv").set_index("estimator")
        return sizes, (folder / "verdict.md").read_text(), folder

    return run


def test_sizes_are_the_t_tests_at_the_protocols_assumptions(planned):
    data = frame(1, n=1200, ratio=(1, 1))
    data["y"] = data.x1 + np.random.default_rng(1).standard_normal(1200)
    options = "--continuous x1 --effect 1 --sd 2.5 --power 0.9 --ratio 1:2 --dropout 0.2"
    sizes, verdict, _ = planned(GENERATED, options, "--method ancova --scheme simple", data=data)
    crude, ancova = sizes.loc["crude"], sizes.loc["ancova"]
    textbook = 3 * TTestIndPower().solve_power(1 / 2.5, alpha=0.05, power=0.9, ratio=2)
    assert crude.n_formula == np.ceil(textbook)
    # The formula leaves out the cost of ANCOVA's three coefficients. The Monte Carlo error is 1.6%.
    expected = [crude.n_formula, ancova.n_formula * (1 + 3 / (ancova.n_formula - 6))]
    assert list(sizes.n) == pytest.approx(expected, rel=4 * 0.016)
    assert ((sizes.n_high - sizes.n_low) / 3.92 / sizes.n < 0.02).all()
    assert ancova.n_by_arm == f"{ancova.n // 3} + {2 * ancova.n // 3}"
    assert ancova.n_to_enrol == 3 * np.ceil(ancova.n / 0.8 / 3)
    assert ancova.saved_low < ancova.saved_mc_low < ancova.patients_saved < ancova.saved_mc_high
    assert ancova.saved_low < textbook / 2 < ancova.saved_high
    worthless = TTestIndPower().power(1 / 2.5, ancova.n / 3, 0.05, ratio=2)
    assert ancova.power_if_worthless == pytest.approx(worthless, abs=0.01)
    assert list(sizes.recommended) == [False, True]
    assert f"use ancova with {ancova.n} analysed patients" in verdict
    assert "an SD of 2.5 in each arm" in verdict
    assert "for the next trial" in verdict
    assert "only the patients with a recorded outcome" in verdict
    assert "all randomized" not in verdict
    assert ancova.n == ancova.n_planned < ancova.n_assured
    assert ancova.power_low < 0.9 < ancova.power_high
    assert (crude.n_assured, crude.power_low) == (crude.n, crude.power_high)  # The SD is stated.
    assert "5% level (a default, to be confirmed)" in verdict
    assert "90% power if" in verdict
    assert "are defaults" not in verdict


def test_covariates_of_pure_noise_promise_nothing(planned):
    data = frame(2, n=180, ratio=(1, 1), p=6)
    data["y"] = np.random.default_rng(2).standard_normal(180)
    options = "--continuous x1 x2 x3 x4 x5 x6 --effect 0.4 --replicates 2000"
    sizes, verdict, _ = planned(GENERATED, options, data=data)
    assert list(sizes.index) == ["crude", "ancova", "ancova_ridge", "ustat_leverage"]
    assert not sizes.recommended.crude  # which would ignore the strata
    assert not (sizes.saved_low > 0).any()
    assert (sizes.n_planned >= sizes.n.crude).all()
    assert "takes that credit" not in verdict


def test_a_lenient_test_is_no_saving(planned):
    data = frame(2, n=600, ratio=(1, 1)).assign(site=0)
    options = "--effect 0.9 --sd 1 --method ustat_leverage --replicates 4000"
    sizes, verdict, _ = planned(GENERATED, options, data=data)
    assert sizes.n.ustat_leverage < sizes.n.crude  # by its normal quantiles alone
    assert sizes.recommended.crude
    assert "covariates" not in verdict


def test_the_formula_and_the_simulation_share_a_control_risk_despite_imbalance(planned):
    data = frame(4, n=500, ratio=(1, 1), binary=True)
    data = data[(data.arm == 1) | (data.x1 < 0.7)]
    options = "--continuous x1 --effect -0.12 --method ancova --scheme simple --replicates 3000"
    sizes, verdict, _ = planned(GENERATED, options, data=data)
    risk = float(verdict.partition("a risk of ")[2].split()[0])
    assert risk > data.y[data.arm == 0].mean() + 0.03
    variance = 2 * (risk * (1 - risk) + (risk - 0.12) * (1.12 - risk))
    assert sizes.n_formula.crude == pytest.approx(variance * (2.8016 / 0.12) ** 2, rel=0.01)
    assert sizes.n.crude == pytest.approx(sizes.n_formula.crude, rel=0.07)


def test_non_inferiority_on_a_risk_is_one_sided_at_the_margin(planned):
    options = "--effect 0 --margin 0.12 --better lower --control-risk 0.3 --replicates 4000"
    data = frame(3, n=400, ratio=(1, 1), binary=True)
    sizes, verdict, _ = planned(GENERATED, options, "--scheme simple --method logistic", data=data)
    assert sizes.n.crude == pytest.approx(4 * 0.21 * (2.8016 / 0.12) ** 2, rel=0.07)
    assert sizes.type_1_error.crude == pytest.approx(0.025, abs=4 * sizes.type_1_error_mcse.crude)
    assert "non-inferiority at the margin 0.12" in verdict


def test_failed_replicates_set_no_size_and_a_gap_is_explained(planned):
    options = "--effect 2 --method ancova ustat --replicates 2000"
    sizes, verdict, folder = planned(INPUTS / "twenty_centres.csv", CENTRES, options)
    assert list(sizes.n_formula[:2]) == pytest.approx([103, 32], abs=1)
    assert pd.isna(sizes.n.ustat)
    assert "ustat fails in" in verdict
    table = (folder / "table.md").read_text()
    assert "with 20 coefficients of strata and terms" in table
    assert "no known cause" not in table


def test_other_scripts_get_stand_ins_and_the_words_fit_the_trial(planned, recwarn):
    options = "--outcome 血圧 --treatment arm --treated 治療群 --categorical sex --effect 3"
    page = (
        planned(INPUTS / "other_script.csv", options, "--replicates 200")[2] / "report.html"
    ).read_text()
    assert "[treated] is 治療群" in page
    assert "[outcome] is 血圧" in page
    assert not [each for each in recwarn if "Glyph" in str(each.message)]
    for untrue in ("squares", "spline", "1 terms", "Stratified"):
        assert untrue not in page.partition("<h3>Estimators")[0]
    assert page.index("Verdict") < page.index('id="design"')


def test_adjusted_tests_set_the_size_and_an_analysis_follows_the_plan(planned, tmp_path):
    data = frame(5, n=600, ratio=(1, 1, 1))
    options = "--treated 2 --continuous x1 --effect 0 --margin -0.6 --sd 1 --replicates 2000"
    sizes, verdict, _ = planned(GENERATED, options, "--method ancova --scheme simple", data=data)
    path, holm = tmp_path / "plan.yaml", int(verdict.partition("would need about ")[2].split()[0])
    analysis = analyse_trial({"file": path}, None, recommended).request
    assert (analysis.margin.bound, analysis.multiplicity) == (-0.6, "none")
    assert "ancova, which the plan's results recommend" in analysis.notes[0]

    path.write_text(path.read_text() + "multiplicity: holm\nassurance: 0.5\n")
    analysis = analyse_trial({"file": path}, None, recommended).request
    assert (analysis.estimators[0].name, analysis.multiplicity) == ("ancova", "holm")
    assert "No current results" in analysis.notes[0]
    adjusted = pd.read_csv(build(path) / "sample_size.csv").set_index("estimator")
    assert adjusted.n.ancova.max() == pytest.approx(holm, rel=0.06)
    assert adjusted.n_formula.crude.max() > 1.08 * sizes.n_formula.crude.max()
    assert adjusted.n.crude.mean() == pytest.approx(adjusted.n_formula.crude.max(), rel=0.07)
    assert adjusted.type_1_error.crude.max() == pytest.approx(0.025, abs=0.012)
    assert (adjusted.n_planned == adjusted.n_assured).all()

    path.write_text(path.read_text() + "primary: anhecova\n")
    assert analyse_trial({"file": path}, None, recommended).request.estimators[0].name == "anhecova"


def test_a_study_is_never_overwritten(command, tmp_path, capsys):
    (tmp_path / "plan.yaml").write_text("mine")
    assert command(INPUTS / "twenty_centres.csv", CENTRES, "--effect 2") == 2
    assert "never overwritten" in capsys.readouterr().err
    assert (tmp_path / "plan.yaml").read_text() == "mine"


def test_the_study_can_lie_elsewhere_and_snakemake_gets_its_options(command, tmp_path):
    frame(1, ratio=(1, 1)).to_csv("trial.csv", index=False)
    (tmp_path / "next").mkdir()
    words = command(GENERATED, "--effect 1 --study next/a.yaml --cores 3")
    assert words[words.index("--cores") + 1] == "3"
    assert f"study={json.dumps([str(tmp_path / 'next/a.yaml')])}" in words
    assert "file: ../trial.csv" in (tmp_path / "next/a.yaml").read_text().replace('"', "")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--effect 0", "--effect: "),
        ("--effect 1e-5", "too many to simulate"),
        ("--effect 2 --power 80", "--power: must be less than 1"),
        ("--effect 2 --power 0.02", "--power: "),
        ("--effect 2 --dropout 10", "--dropout: "),
        ("--effect 2 --control-risk 0.2", "Use --sd"),
        ("--effect -3 --margin -2", "worse than the margin"),
        ("--effect 2 --method logistic", "--method: logistic is for a binary"),
        ("--effect 2 --ratio 1:2:2", "each of the 2 arms"),
        ("--effect 2 --assurance 80", "--assurance: "),
        ("--effect 2 --primary ancov", "--primary: 'ancov' is not known"),
        ("--effect 2 --primary ustat_oracle", "--primary: ustat_oracle needs a known population"),
        ("--effect 2 --efect 3", "--efect"),
    ],
)
def test_a_bad_option_gets_one_message_and_leaves_no_study(
    command, capsys, tmp_path, options, cause
):
    assert command(INPUTS / "twenty_centres.csv", CENTRES, options) == 2
    assert cause in (message := capsys.readouterr().err)
    assert message.count("\n") == 1
    assert not any(tmp_path.iterdir())
