import csv
import json

import numpy as np
import pytest
from trial.support import ARMS, CLEAN, DATA, OPTIONS, columns, relabelled, save, text

import semitrial
from semitrial.estimators.methods import FOR_ONE_TRIAL, Choice

INPUTS = DATA / "inputs"
# The reference results that came with the files in tests/data/inputs.
EXPECTED = {
    "ustat": (-3.159628958, 0.859051417),
    "unadjusted": (-2.423333333, 1.135708805),
    "ols": (-3.168165514, 0.675563979),
}
METHODS = [method for method in FOR_ONE_TRIAL if not Choice.of(method).method.outcome]
REPLAY = ["--outcome", "outcome", "--treatment", "treatment", "--treated", "1", "--as-given"]


def renamed(treated):
    return [treated if word == "Drug" else word for word in OPTIONS]


def assert_expected(found):
    assert [row["method"] for row in found["estimates"]] == [*EXPECTED, "ancova"]
    for row in found["estimates"][:3]:
        assert (row["estimate"], row["se"]) == pytest.approx(EXPECTED[row["method"]], abs=1e-9)


@pytest.mark.parametrize(
    "name", ["clean.csv", "spreadsheet_export.csv", "typed.tsv", "third_arm_and_dropouts.csv"]
)
def test_awkward_files_give_the_clean_result(result, name):
    found = result(INPUTS / name, *OPTIONS)
    assert_expected(found)
    assert (found["n"], found["primary"]) == (60, "ustat")


def test_rows_left_out_are_in_the_json_and_on_standard_error(output):
    printed = output(INPUTS / "third_arm_and_dropouts.csv", *OPTIONS, "--format", "json")
    found = json.loads(printed.out)
    assert found["left_out"] == {"in another arm": 5, "without an outcome": 4}
    assert found["notes"][0] == "Left out: 5 rows in another arm, 4 rows without an outcome."
    assert all(note in printed.err for note in found["notes"] + found["warnings"])


def test_interval_and_p_value(result):
    (row,) = result(CLEAN, *OPTIONS, "--method", "unadjusted", "--level", "0.9")["estimates"]
    estimate, se = EXPECTED["unadjusted"]
    assert row["ci_low"] == pytest.approx(estimate - 1.6448536 * se)
    assert row["ci_high"] == pytest.approx(estimate + 1.6448536 * se)
    assert row["p_value"] == pytest.approx(0.03286, abs=1e-5)


def test_text(output):
    lines = [" ".join(line.split()) for line in output(CLEAN, *OPTIONS).out.splitlines()]
    assert lines[0] == "Difference in mean 'score': 'Drug' minus 'Placebo'"
    assert "ustat (primary) -3.16 0.86 -4.84 to -1.48 0.0002" in lines
    assert "Patients used: 60 of 60 randomized (30 treated, 30 control)" in lines
    assert "Málaga 17 17 3 0.206" in lines


def test_the_detail_waits_for_verbose_and_identical_analyses_are_shown_once(output):
    brief, verbose = (output(CLEAN, *ARMS, *more).out for more in ([], ["--verbose"]))
    results = brief.split("\n\n")[1].splitlines()
    assert [line.split()[0] for line in results] == ["Method", "ustat", "ancova", "unadjusted"]
    assert "unadjusted and ols give the same results as ustat" in results[-1]
    assert ("Largest leverage" in brief, "Largest leverage" in verbose) == (False, True)


def test_csv_has_the_json_s_numbers(output, result):
    printed = output(CLEAN, *OPTIONS, "--format", "csv")
    rows = csv.DictReader(printed.out.splitlines())
    for row, expected in zip(rows, result(CLEAN, *OPTIONS)["estimates"], strict=True):
        assert {key: row[key] for key in expected} == {k: str(v or "") for k, v in expected.items()}
    assert "Largest leverage" in printed.err


def test_rank_leverage_and_dropped_columns(tmp_path, result, output):
    table = columns()
    local = np.array(table["site"]) == "Málaga"
    x = np.column_stack([np.array(table["age"], dtype=float), np.arange(60) * local])
    path = save(tmp_path, table | {"months": x[:, 0] * 12, "local": x[:, 1], "one": [1] * 60})
    words = [path, *ARMS, "--strata", "site", "--continuous", "age", "months", "local", "one"]
    found = result(*words)
    assert found["dropped"] == {"one": "is constant"}
    assert [(s["rank"], s["constant_terms"]) for s in found["strata"]] == [(2, []), (1, ["local"])]
    centred = x[local] - x[local].mean(axis=0)
    hat = np.diag(centred @ np.linalg.pinv(centred))
    assert found["strata"][0]["largest_leverage"] == pytest.approx(hat.max())
    assert "Collinear with the others in 'Zürich': 1 term" in output(*words).out


def test_the_warning_of_large_p_comes_below_ten_patients_to_a_term(result):
    covariates = ["--continuous", "age", "baseline", "--categorical", "smoker"]
    assert result(CLEAN, *ARMS, *covariates)["warnings"] == []
    (warning,) = result(CLEAN, *OPTIONS)["warnings"]
    assert "p is large for stratum 'Málaga', 'Zürich'" in warning


def test_terms_and_covariates_that_they_leave_unused(result):
    found = result(CLEAN, *OPTIONS, "--terms", "squares", "products")
    assert found["terms"] == ["age^2", "baseline^2", "age*baseline"]
    assert "No term holds 'smoker=Yes'" in found["notes"][0]


def test_a_failure_stops_only_the_primary_analysis(tmp_path, result, output, error):
    noise = {f"x{j}": x for j, x in enumerate(np.random.default_rng(1).normal(size=(12, 60)))}
    words = [save(tmp_path, columns() | noise), *ARMS, "--strata", "site", "--continuous", *noise]
    ustat, _, ols, _ = result(*words)["estimates"]
    assert ustat["se"] > 0
    assert ols["estimate"] is None
    assert "no residual degree of freedom" in ols["failure"]
    assert ols["failure"] in output(*words).err
    assert "stratum 'Zürich' (13 treated, 13 control)" in error(*words, "--method", "ols", "ustat")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--method", "ustats"], "Did you mean 'ustat'?"),
        (["--method", "ustat_oracle"], "for studies only"),
        (["--level", "95"], "between 0 and 1"),
        (["--treated", "placebo"], "--treatment: treated and control are both"),
        (["--continuous", "age"], "--continuous: 'age' is listed twice"),
        (["--treated", ""], "--treated: a value is empty"),
        (["--merge", "site", "Málaga"], "two or more"),
        (["--sheet", "Data"], "--sheet is for workbooks"),
        (["--encoding", "ascii"], "line 2 is not valid ascii"),
        (["--decimal", ","], "does not fit the decimal mark ','"),
        (["--missing", "error", "--missing-codes", "43"], "set --missing to impute or drop"),
    ],
)
def test_bad_options_get_one_message(error, words, cause):
    assert cause in error(CLEAN, *OPTIONS, *words)


def test_text_in_a_number(error):
    assert "column 'baseline', line 18: '<10'" in error(INPUTS / "text_in_number.csv", *OPTIONS)


def test_a_small_stratum_is_a_methods_failure_and_both_remedies_work(error, result):
    words = [INPUTS / "site_without_controls.csv", *OPTIONS]
    message = error(*words)
    assert "ustat has no result" in message
    assert all(part in message for part in ("'Lyon' (3 treated, 0", "ancova", "--pool-strata"))

    found = result(*words, "--method", "ancova", "ustat", "ols")
    assert [row["failure"] is None for row in found["estimates"]] == [True, False, False]
    assert [text.split(":")[0] for text in found["warnings"]] == ["ustat and ols have no result"]

    pooled, merged = (
        result(*words, *more)
        for more in (["--pool-strata", 4], ["--merge", "site", "Lyon", "Zürich"])
    )
    assert [s["stratum"] for s in pooled["strata"]] == ["Lyon+Zürich", "Málaga"]
    assert (pooled["estimates"], pooled["means"]) == (merged["estimates"], merged["means"])
    assert "pooled for the analysis, as 'Lyon+Zürich'" in pooled["notes"][-1]


@pytest.mark.parametrize(("treated", "control"), [("-1", "1"), ("1", "-1"), ("NA", "None")])
def test_any_label_can_name_an_arm(tmp_path, result, treated, control):
    path = save(tmp_path, relabelled("arm", {"Drug": treated, "Placebo": control}))
    assert_expected(result(path, *renamed(treated), "--control", control))


def test_a_binary_outcome_gives_a_risk_difference(output, result):
    words = [CLEAN, *ARMS, "--outcome", "smoker", "--event", "Yes"]
    smokes, drug = np.array(columns()["smoker"]) == "Yes", np.array(columns()["arm"]) == "Drug"
    difference = smokes[drug].mean() - smokes[~drug].mean()
    assert result(*words)["estimates"][0]["estimate"] == pytest.approx(difference)
    assert "the risk of 'smoker' = 'Yes'" in output(*words).out


@pytest.mark.parametrize("form", ["text", "csv", "json"])
def test_labels_stay_text(tmp_path, output, form):
    content = text(columns()).replace("Drug", "=1+1").replace("Málaga", "\x1b[31mred\x07")
    path = save(tmp_path, content.replace("Yes", "\u202eYes"))
    printed = output(path, *renamed("=1+1"), "--format", form)
    assert (printed.out + printed.err).replace("\n", "").isprintable()
    if form == "csv":
        assert next(csv.DictReader(printed.out.splitlines()))["treated"] == "'=1+1"


def simulated(n=120):
    generator = np.random.default_rng(4)
    stratum, x = generator.integers(3, size=n), generator.normal(size=n)
    terms = {
        "Age": x,
        "Age^2": x**2,
        "Age*Black=Yes": np.zeros(n),
        "Clinic=NY": (stratum == 1) * 1.0,
        "x1": np.ones(n),
        "X1": generator.normal(size=n) * 1e-7,
    }
    trial = {"outcome": x + generator.normal(size=n), "treatment": np.arange(n) % 2}
    return trial | {"stratum": stratum}, terms


def test_as_given_is_exactly_the_python_function(tmp_path, result):
    trial, terms = simulated()
    words = [*REPLAY, "--strata", "stratum", "--continuous", *terms, "--method", *METHODS]
    found = result(save(tmp_path, trial | terms), *words)
    assert [row["method"] for row in found["estimates"]] == METHODS
    for row in found["estimates"]:
        x = np.column_stack([*terms.values()])
        fit = semitrial.estimate(*trial.values(), x, method=row["method"])
        assert (row["estimate"], row["se"]) == (fit.estimate, fit.se)


def test_a_failed_replicate_is_explained(tmp_path, error):
    trial, _ = simulated()
    trial["stratum"][:3] = 7
    words = [*REPLAY, "--strata", "stratum", "--continuous"]
    assert "stratum '7' (1 treated, 2 control)" in error(save(tmp_path, trial), *words)
    trial["stratum"][:3], trial["outcome"][:] = 0, 0
    assert "is the same for every patient" in error(save(tmp_path, trial), *words)
