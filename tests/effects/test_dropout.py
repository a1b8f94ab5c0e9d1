"""One trial with drop-out: its sensitivity analyses, whom it counts, and what it says of them."""

import base64
import csv
import html
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from visit_trials import EXPECTED, REFERENCE, generated_trial

import semitrial
from semitrial.cli import main
from semitrial.estimators.repeated import STRATEGIES, failures
from semitrial.outcomes import remedy
from semitrial.report.analysis.follow_up import MOST_PATTERNS, patterns_table
from semitrial.study.one_trial import analyse_trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROLES = {"outcome": "y", "treatment": "arm", "treated": 1, "id": "id", "continuous": "x"}
VISITS = ROLES | {"earlier": ["y1", "y2"]}
FLAGS = ["--outcome=y", "--treatment=arm", "--treated=1", "--id=id", "--continuous=x"]
FLAGS += ["--earlier", "y1", "y2"]


def wide(seed=1, n=200, **settings):
    y, arm, site, x = generated_trial(seed, n, p=1, **settings)
    names = [*(f"y{j}" for j in range(1, y.shape[1])), "y"]
    return pd.DataFrame(y, columns=names).assign(arm=arm, site=site, x=x[:, 0], id=range(n))


def binary(trial, cut=0.5):
    return trial.assign(
        **{k: (trial[k] > cut).mask(trial[k].isna()) * 1.0 for k in ("y1", "y2", "y")}
    )


def told(result, words):
    (warning,) = [warning for warning in result.warnings if words in warning] or [""]
    return warning


def page_of(tmp_path, trial, **options):
    """The page's text, and that of its figures."""
    semitrial.analyze(trial, **VISITS | options, report=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    figures = [base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]*)"', page)]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split()), figures


def test_the_strategies_match_rbmi():
    rows = pd.read_csv(REFERENCE / "trial.csv")
    result = semitrial.analyze(
        rows[rows.arm != 1],
        **ROLES | {"treated": 2, "continuous": ["x1", "x2"], "strata": "stratum"},
        visit="week",
        at=12,
        sensitivity=[*STRATEGIES],
    )
    expected = EXPECTED[EXPECTED.source.str.startswith("rbmi")].set_index("method")
    found = result.sensitivity.set_index("strategy").loc[expected.index]
    assert len(found) == 4
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], atol=5e-4)
    np.testing.assert_allclose(found.ci_high - found.estimate, 1.959964 * found.se)


@pytest.mark.parametrize(("margin", "null"), [(None, 0), (-0.5, -0.5)])
def test_the_tipping_point_brings_the_interval_to_no_effect_or_the_margin(margin, null):
    trial = wide(n=600)
    names = ["missing_at_random", "tipping_point"]
    result = semitrial.analyze(trial, **VISITS, sensitivity=names, margin=margin, level=0.9)
    at_random, tipped = result.sensitivity.to_dict("records")
    assert tipped["ci_low"] == pytest.approx(null, abs=1e-9)
    assert tipped["p_noninferiority" if margin else "p_value"] == pytest.approx(
        0.05 if margin else 0.1
    )
    lacking = trial.y[trial.arm == 1].isna().mean()
    moved = tipped["estimate"] - at_random["estimate"]
    assert moved == pytest.approx(tipped["shift"] * lacking, rel=0.05)
    assert tipped["shift"] < 0
    assert np.isnan(at_random["shift"])


def test_an_arm_that_lacks_no_outcome_has_no_tipping_point_and_that_is_no_warning():
    result = semitrial.analyze(wide(n=600).dropna(), **VISITS, sensitivity="tipping_point")
    assert "no tipping point for '1'" in result.sensitivity.failure[0]
    assert result.warnings == []


def test_sensitivity_takes_the_strata_and_terms_of_the_primary_analysis():
    def estimate(**options):
        given = VISITS | {"sensitivity": "copy_reference"} | options
        return semitrial.analyze(wide(), **given).sensitivity.estimate[0]

    plain = estimate(continuous=None)
    assert estimate(strata="site", across_visits="x", method="crude") == pytest.approx(plain)
    assert estimate(strata="site", method="ancova") != pytest.approx(plain)


@pytest.mark.parametrize(
    ("trial", "options", "words"),
    [
        (wide(), ROLES, "or set `missing_outcomes` to predicted"),
        (binary(wide()), VISITS, "for a continuous outcome, and this one is binary"),
        (wide(), VISITS | {"contrast": "ratio"}, "not for a ratio"),
    ],
)
def test_sensitivity_refuses_what_it_cannot_serve(trial, options, words):
    with pytest.raises(semitrial.InputError, match=words):
        semitrial.analyze(trial, **options, sensitivity="jump_to_reference")


def test_a_strategy_that_fails_keeps_the_other_results(tmp_path):
    trial = wide()
    trial.loc[trial.arm == 0, "y2"] = np.nan  # the arms cannot be compared at that visit
    names = ["jump_to_reference", "copy_increments"]
    result = semitrial.analyze(trial, **VISITS, sensitivity=names, report=tmp_path / "page.html")
    assert result.estimates.estimate.notna().all()
    assert result.sensitivity.estimate.notna().tolist() == [True, False]
    assert "use jump_to_reference" in told(result, "copy_increments has no result")


def test_a_failed_refit_keeps_the_main_results():
    trial = wide(2, n=40, visits=2, strata=1, leaving=0, gaps=0)
    trial.loc[~trial.groupby("arm").cumcount().isin([3, 4]), "y1"] = np.nan
    options = VISITS | {"earlier": "y1", "continuous": None, "method": "mmrm"}
    result = semitrial.analyze(trial, **options, sensitivity="tipping_point")
    assert result.estimates.estimate.notna().all()
    assert result.sensitivity.failure[0] == told(result, failures.REFIT_FAILED)
    assert "That patient is in arm" in result.sensitivity.failure[0]


def test_a_failed_mmrm_keeps_the_other_methods(tmp_path):
    trial = wide()
    trial.loc[::2, "y1"], trial.loc[1::2, "y2"] = np.nan, np.nan
    names = ["jump_to_reference", "tipping_point"]
    result = semitrial.analyze(
        trial, **VISITS, method="ancova", sensitivity=names, report=tmp_path / "page.html"
    )
    assert result.estimates.estimate.notna().all()
    assert result.sensitivity.estimate.isna().all()
    assert "never seen in the same" in told(result, "jump_to_reference and tipping_point have no")
    with pytest.raises(semitrial.EstimationError, match="The method ancova has a result here"):
        semitrial.analyze(trial, **VISITS)


def test_mmrm_is_offered_where_the_outcomes_cannot_be_predicted():
    trial = wide()
    trial.loc[trial.index[(trial.arm == 0) & trial.y.notna()][3:], "y"] = np.nan
    with pytest.raises(semitrial.EstimationError, match="The method mmrm has a result here"):
        semitrial.analyze(trial, **VISITS, method="ancova")


def test_every_failure_has_a_remedy_and_the_remark_its_words():
    reasons = {value for name, value in vars(failures).items() if name.isupper()}
    assert all(map(remedy, reasons - {failures.UNSEEN_LEVEL}))
    trial = wide()
    trial.loc[trial.site == 0, "y"] = np.nan
    notes = semitrial.analyze(trial, **VISITS, strata="site", method="mmrm").notes
    assert any(note.startswith("In mmrm, no patient is seen at the target visit") for note in notes)


def test_raw_means_and_visits_are_those_observed():
    trial = wide()
    result, by_arm = semitrial.analyze(trial, **VISITS), trial.groupby("arm")
    np.testing.assert_allclose(result.arms[["mean", "se"]], by_arm.y.agg(["mean", "sem"]))
    assert (result.n, result.arms.n.tolist(), result.left_out) == (200, [100, 100], {})
    second = result.visits[result.visits.visit == "y2"]
    np.testing.assert_allclose(
        second[["seen", "mean", "sd"]], by_arm.y2.agg(["count", "mean", "std"])
    )
    stays = trial.y2.notna() | trial.y.notna()
    assert second.retained.tolist() == stays.groupby(trial.arm).sum().tolist()


def test_complete_cases_count_and_warn_as_they_do_without_visits():
    trial, options = wide(strata=10), {"strata": "site", "method": ["ancova", "ustat"]}
    options |= {"margin": -1, "test": "randomization", "scheme": "simple", "draws": 100}
    plain = semitrial.analyze(trial, **ROLES | options)
    kept = semitrial.analyze(trial, **VISITS | options, missing_outcomes="complete_cases")
    assert (kept.n, kept.left_out) == (plain.n, plain.left_out)
    pd.testing.assert_frame_equal(kept.estimates[plain.estimates.columns], plain.estimates)
    pd.testing.assert_frame_equal(kept.arms, plain.arms)
    pd.testing.assert_frame_equal(kept.means, plain.means)
    assert told(kept, "strata are small") == told(plain, "strata are small") != ""
    assert "left out of the primary analysis" in told(kept, "outcomes are missing")


def test_each_remedy_for_missing_outcomes_keeps_everyone():
    trial = wide()
    warning = told(semitrial.analyze(trial, **ROLES), "These patients are left out")
    long = trial.rename(columns={"y": "y3"}).melt(["id", "arm", "x", "site"], None, "week", "y")
    remedies = [
        (long, {"visit": "week", "at": "y3"}),
        (trial, {"earlier": ["y1", "y2"]}),
        (trial, {"missing_outcomes": "predicted"}),
    ]
    for rows, options in remedies:
        assert all(f"`{name}`" in warning for name in [*options, "sensitivity"])
        result = semitrial.analyze(rows, **ROLES | options)
        assert result.n == 200
        then = told(result, "which assumes that outcomes are missing at")
        assert "left out" not in then
        names = re.search(r"`sensitivity` (.*)\.", then)[1].split()
        result = semitrial.analyze(rows, **ROLES | options, sensitivity=names)
        assert result.sensitivity.estimate.notna().tolist() == [True, True]
        assert "`sensitivity`" not in told(result, "stay in the primary analysis")


def test_a_binary_outcome_is_not_sent_to_what_refuses_it():
    trial = binary(wide())
    warning = told(semitrial.analyze(trial, **ROLES, method="logistic"), "are left out")
    assert "with a linear method such as ancova" in warning
    assert "`sensitivity`" not in warning + told(semitrial.analyze(trial, **VISITS), "stay in")


def test_few_events_fall_back_on_the_complete_cases():
    trial = binary(wide(), cut=3.5)
    result, plain = (semitrial.analyze(trial, **options) for options in (VISITS, ROLES))
    assert result.few_events.estimate[0] == pytest.approx(plain.few_events.estimate[0])
    assert result.few_events.n[0] == trial.y.count()
    assert "on the complete cases" in told(result, "too few events")


@pytest.mark.parametrize("role", ["strata", "categorical"])
def test_small_strata_among_the_predictors(role):
    def warning(strata, **options):
        trial = wide(strata=strata, leaving=0, gaps=0)
        trial.loc[trial.groupby("arm").cumcount() >= 80, "y"] = np.nan
        given = VISITS | {role: "site", "method": ["ancova", "crude"]} | options
        return told(semitrial.analyze(trial, **given), "Many small strata")

    assert not warning(16)
    assert "outcomes of ancova: an arm has 4.7 patients" in warning(17)
    assert not warning(17, predict_from="x")
    assert not warning(17, method="mmrm")
    assert "ancova and crude" in warning(17, predict_from="site")


def test_options_that_no_method_uses_are_noted():
    options = VISITS | {"across_visits": "x", "predict_from": "x"}
    for method, unused in (("mmrm", ["`predict_from`"]), ("ancova", ["`across_visits`"])):
        notes = semitrial.analyze(wide(), **options, method=method).notes
        assert [note.split()[0] for note in notes if "changes nothing" in note] == unused


def test_variance_needs_its_methods():
    with pytest.raises(semitrial.InputError, match="Give `method` too"):
        semitrial.analyze(wide(), **VISITS, variance="model")
    result = semitrial.analyze(wide(), **VISITS, method=["mmrm", "ancova"], variance="model")
    assert result.estimates.method.tolist() == ["mmrm:model", "ancova:model"]


def test_the_page_counts_the_patients_and_draws_the_analyses(tmp_path):
    trial = wide()
    trial.loc[:4, ["y1", "y2", "y"]] = np.nan
    options = {"method": "mmrm:model", "across_visits": "x", "sensitivity": "jump_to_reference"}
    text, (forest, visits) = page_of(tmp_path, trial, **options)
    seen, never = trial.y.count(), trial[["y1", "y2", "y"]].isna().all(axis=1).sum()
    assert f"{seen} seen at the target visit, {200 - seen - never} only at earlier" in text
    assert re.search(rf"Never seen \d+ \d+ {never} In the primary analysis 100 100 200", text)
    for words in ("hypothetical strategy", "Satterthwaite", "except for x", "Rubin's rule"):
        assert words in text
    assert "one variance for all patients" not in text
    assert "jump_to_reference" in forest
    assert "Retained" in visits


def test_the_page_states_the_primary_analysis_as_it_is(tmp_path):
    trial = wide()
    text, _ = page_of(tmp_path, trial, missing_outcomes="complete_cases", method="ancova")
    assert f"leaves out the {trial.y.isna().sum()} who lack" in text
    assert re.search(rf"In the primary analysis \d+ \d+ {trial.y.count()}", text)
    assert "hypothetical" not in text
    text, _ = page_of(tmp_path, trial, method="ustat", strata="site", predict_from="x")
    assert "linear regression on the earlier visits and x gave" in text
    assert "rests on simulation" in text
    text, figures = page_of(
        tmp_path, trial, earlier=None, missing_outcomes="predicted", method="crude"
    )
    assert "linear regression on a constant" in text
    assert "earlier visit" not in text
    assert len(figures) == 1


def test_the_patterns_of_thirty_visits_are_few_rows_that_count_everyone():
    trial = wide(n=400, visits=30, leaving=0.02)
    given = {key: str(value) for key, value in ROLES.items()}
    given |= {"file": "frame", "earlier": [*trial.columns[:29]], "method": ["crude"]}
    table = patterns_table(analyse_trial(given, {"file": trial}).trial)
    assert MOST_PATTERNS < len(table.rows) <= MOST_PATTERNS + 3
    counts = np.array([[int(cell.split()[0]) for cell in row[2:]] for row in table.rows])
    assert counts.sum(axis=0).tolist() == [200, 200, 400]
    assert counts[0, 2] == len(trial.dropna())
    assert counts[[row[1] == "y" for row in table.rows], 2].sum() == trial.y.count()


def test_the_command_gives_the_same_rows_in_each_format_and_beside_a_study(tmp_path, capsys):
    def output(*words):
        names = ["--sensitivity", "copy_reference", "tipping_point"]
        assert main(["analyze", *map(str, words), *names]) == 0
        return capsys.readouterr().out

    wide(n=600).to_csv(file := tmp_path / "trial.csv", index=False)
    rows = json.loads(output(file, *FLAGS, "--format", "json"))["sensitivity"]
    assert {"strategy", "arm", "estimate", "se", "ci_low", "ci_high", "p_value"} < rows[0].keys()
    *_, first, second = csv.DictReader(io.StringIO(output(file, *FLAGS, "--format", "csv")))
    assert (first["method"], float(first["se"])) == ("copy_reference", rows[0]["se"])
    assert float(second["shift"]) == rows[1]["shift"]
    assert f"tipping_point (shift {rows[1]['shift']:.3g})" in output(file, *FLAGS)

    (study := tmp_path / "study.yaml").write_text(
        "trial: {file: trial.csv, outcome: y, earlier: [y1, y2], id: id, continuous: [x],\n"
        "  treatment: {column: arm, treated: 1}}\n"
        "n: 100\n"
        "estimators: [mmrm, {method: ancova, name: completers, missing_outcomes: complete_cases}]\n"
    )
    content = json.loads(output(study, "--format", "json"))
    assert content["sensitivity"] == rows
    used = [(row["missing_outcomes"], row["n"]) for row in content["estimates"]]
    assert used == [("modelled", 600), ("complete_cases", wide(n=600).y.count())]
