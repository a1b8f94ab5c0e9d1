"""The flow of patients, and the imputed outcomes among those analysed."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from trial.support import DATA, SUFFIXES, from_frame, load, noted, patients, save_frame, with_visits
from trial.test_known_files import analyze  # noqa: F401

from semitrial.cli import main
from semitrial.report.analysis.patients import flow_table
from semitrial.trial.adam import is_imputation
from semitrial.trial.flow import patient_flow
from semitrial.words import is_warning

ADAM = "--outcome AVAL --treatment TRTP --treated B --method crude"
LOCF = "--id USUBJID --where 'AVISIT=Week 24' --outcome CHG --treatment TRTP --treated Active"


def by_arm(rows):
    return [int((patients()["arm"][rows] == arm).sum()) for arm in ("Placebo", "Drug")]


def long_trial():
    """Patients 0 to 2 have no arm or another, 3 to 5 are outside the ITT set, and 6 to 9 left."""
    frame = patients().assign(itt="Y")
    frame.loc[:2, "arm"] = [None, "Other", "Other"]
    frame.loc[[0, 1, 3, 4, 5], "itt"] = "N"
    frame.loc[10, "site"] = None
    long = with_visits(frame).query("not (week == 12 and 'K006' <= key <= 'K008')").copy()
    long.loc[long["key"] == "K009", "score"] = np.nan
    return frame, long


@pytest.mark.parametrize("is_joined", [False, True])
def test_each_patient_is_counted_once(is_joined):
    frame, long = long_trial()
    files = (long[["key", "week", "score"]], frame.drop(columns="score")) if is_joined else (long,)
    flow = patient_flow(from_frame(*files, id="key", where={"week": "12", "itt": "Y"}))
    assert (flow.in_files, flow.without_arm, flow.other_arms) == (120, 1, {"Other": 2})
    assert (flow.randomized, flow.analysed) == (by_arm(range(3, 120)), by_arm(range(11, 120)))
    assert flow.excluded == {
        "removed by the filter": by_arm([3, 4, 5]),
        "without an outcome": by_arm([6, 7, 8, 9]),
        "without a stratum": by_arm([10]),
    }
    assert len(flow.caveats) == (not is_joined)


def test_a_patient_whom_the_subject_level_file_lacks():
    long, subjects = with_visits(patients()), patients()[["key", "age"]][2:]
    trial = from_frame(long.drop(columns="age"), subjects, id="key", where={"week": "12"})
    assert patient_flow(trial).excluded == {"not in the subject-level file": by_arm([0, 1])}


def test_without_an_identifier_the_table_says_what_is_unknown():
    table = flow_table(from_frame(with_visits(patients()), where={"week": "12"}))
    assert table.rows == [
        ["Randomized, and kept by the filter", "60", "60", "120"],
        ["Analysed", "60", "60", "120"],
    ]
    assert "removed 240 rows. Without a patient identifier" in table.notes[0]
    assert flow_table(from_frame(patients())).rows[0] == ["Randomized", "60", "60", "120"]


def test_carried_forward_outcomes_are_warned_of_with_a_filter_that_works(analyze):  # noqa: F811
    (warning,) = analyze("locf_unmentioned.xpt", f"{LOCF} --method crude")["warnings"]
    assert "7 of 80 patients in 'Placebo' and 28 of 80 patients in 'Active'" in warning
    assert "carried forward" in warning
    remedy = re.search("give (.*) as a further filter", warning)[1]
    result = analyze("locf_unmentioned.xpt", f"{LOCF} --method crude {remedy}")
    assert result["n"] == 125
    assert not any("imputed" in text for text in result["warnings"])


def derived():
    frame = patients().rename(columns={"key": "USUBJID"})
    return frame.assign(DTYPE=["LOCF"] * 9 + ["WOCF"] * 4 + ["AVERAGE"] * 20 + [""] * 87)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_imputations_are_counted_by_method_and_arm(tmp_path, suffix):
    frame = derived()
    frame.loc[0, "score"] = np.nan
    trial = load(save_frame(tmp_path, frame, suffix))
    assert trial.imputed == {"LOCF": by_arm(range(1, 9)), "WOCF": by_arm(range(9, 13))}
    assert noted(trial, "20 patients is a record derived", "'AVERAGE'")
    assert flow_table(trial).rows[-1][::3] == ["Of whom imputed: WOCF", "4"]


def test_the_remedy_keeps_averages_and_counts_the_others_as_dropouts(tmp_path, analyze):  # noqa: F811
    path = save_frame(tmp_path, derived(), "csv")
    options = "--id USUBJID --outcome score --treatment arm --treated Drug --method crude"
    remedy = re.findall(r"--where \S+", analyze(path, options)["warnings"][0])
    result = analyze(path, " ".join([options, *remedy]))
    assert result["n"] == 107
    assert [reason.endswith("without an outcome") for reason in result["left_out"]] == [True]


def test_which_derivations_are_imputations():
    imputations = ["LOCF", "bocf", "WC", "MI", "INTERP", "Worst case", "Mean imputation", "LLOQ"]
    others = ["", "AVERAGE", "Mean of 3", "MAXIMUM", "MIN", "COPY", "Observed", "DERIVED"]
    assert [*filter(is_imputation, imputations + others)] == imputations


def test_a_column_of_that_name_outside_adam():
    trial = from_frame(patients().assign(dtype=np.resize(["Type 1", "Type 2"], 120)))
    assert not trial.imputed
    assert not any(map(is_warning, trial.notes))


@pytest.mark.parametrize("name", ["two_readings.csv", "average.csv"])
@pytest.mark.parametrize("options", [ADAM, f"{ADAM} --id USUBJID"], ids=["no id", "id"])
def test_the_flagged_records_are_advised(analyze, name, options):  # noqa: F811
    remedy = re.search("give (.*) and run again", analyze(name, options))[1]
    assert remedy == "--where ANL01FL=Y"
    result = analyze(name, f"{options} {remedy}")
    assert (result["n"], result["warnings"]) == (80, [])


@pytest.mark.parametrize("other", [None, "N"])
@pytest.mark.parametrize("name", ["ANL01FL", "anl07fl"])
def test_any_analysis_flag_is_advised_as_yes(name, other):
    flags = pd.DataFrame({name: ["Y", other, other], "ASEQ": [1, 2, 3]})
    with pytest.raises(ValueError, match=f'`where: {{"{name}": "Y"}}`'):
        from_frame(patients().merge(flags, how="cross")[1:], id="key")


def test_init_offers_to_remove_imputations_and_nothing_else(tmp_path, capsys):
    assert main(["init", str(DATA / "inputs/average.csv")]) == 0
    text = capsys.readouterr().out
    assert ("DTYPE:" in text, 'ANL01FL: "Y"' in text) == (False, True)
    path = save_frame(tmp_path, derived(), "csv")
    assert main(["init", str(path)]) == 0
    where = yaml.safe_load(re.search("DTYPE: .*", capsys.readouterr().out)[0])
    trial = load(path, where=where)
    assert (len(trial.arm), trial.imputed) == (107, {})
