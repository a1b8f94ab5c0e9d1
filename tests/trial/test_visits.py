"""Long and wide files of visits."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml
from trial.support import DATA, OPEN_TRIALS, SETTINGS, noted, patients, save_frame

import semitrial
from semitrial.cli import main
from semitrial.errors import InputError
from semitrial.readers.cells import frame_table
from semitrial.spec.trial import make_spec
from semitrial.trial.clean import clean_table, load_trial
from semitrial.trial.flow import patient_flow

WEEKS = ["w2", "w4", "w12"]
LONG = {"id": "key", "visit": "visit", "at": "Week 12"}
WIDE = {"id": "key", "outcome": "w12", "earlier": ["w2", "w4"]}
BASELINE = ["key", "arm", "site", "age", "baseline", "smoker"]


def wide():
    """Patient 0 was never seen, 1 to 9 left after week 2, and 10 missed only week 2."""
    frame, rng = patients(60), np.random.default_rng(2)
    frame[WEEKS] = (frame.pop("score").to_numpy()[:, None] + rng.normal(0, 2, (60, 3))).round(2)
    frame.loc[0, WEEKS] = frame.loc[1:9, WEEKS[1:]] = frame.loc[10, "w2"] = np.nan
    return frame


def long(frame=None):
    frame = wide() if frame is None else frame
    rows = frame.melt(BASELINE, WEEKS, "visit", "score", ignore_index=False)
    rows["visit"] = "Week " + rows["visit"].str[1:]
    return rows.sort_index(kind="stable").reset_index(drop=True)


def with_visit(rows, label, score, **columns):
    """One more row for each patient."""
    extra = rows.drop_duplicates("key").assign(visit=label, score=score, **columns)
    return pd.concat([rows, extra], ignore_index=True)


def spec_of(**settings):
    return make_spec({"file": "frame"} | SETTINGS | settings)


def read(frame, subjects=None, keep_missing=False, **settings):
    joined = None if subjects is None else frame_table(subjects, "subjects")
    spec = spec_of(**settings | ({} if subjects is None else {"join": "subjects"}))
    return clean_table(frame_table(frame, "frame"), spec, True, joined, keep_missing)


def refusal(*frames, **settings):
    with pytest.raises(InputError) as raised:
        read(*frames, **settings)
    return str(raised.value)


def assert_as_wide(trial, weeks=WEEKS):
    frame = wide()
    measured = frame[["age", "baseline"]].to_numpy()
    expected = np.column_stack(
        [(measured - measured.mean(0)) / measured.std(0), frame.smoker == "Yes"]
    )
    np.testing.assert_allclose(trial.outcome["visits"], frame[weeks], rtol=1e-13)
    np.testing.assert_allclose(trial.variables.values, expected, atol=1e-12)
    np.testing.assert_array_equal(trial.arm, frame["arm"] == "Drug")
    np.testing.assert_array_equal(trial.stratum, np.unique(frame["site"], return_inverse=True)[1])
    np.testing.assert_array_equal(trial.enrolment.arm, trial.arm)
    np.testing.assert_array_equal(trial.enrolment.analysed, np.arange(60))
    assert patient_flow(trial).randomized == patient_flow(trial).analysed == [30, 30]


def test_long_and_wide_are_one_trial():
    by_row, by_column = read(long(), **LONG), read(wide(), **WIDE)
    assert_as_wide(by_row)
    assert_as_wide(by_column)
    assert by_row.baseline == by_column.baseline
    assert (by_row.rows_read, by_column.rows_read) == (180, 60)
    assert by_row.kind.visits == ["Week 2", "Week 4", "Week 12"]
    assert noted(by_row, "'Week 2', 'Week 4' and 'Week 12', in that order")


def test_a_missing_row_is_an_empty_cell():
    rows = long()
    assert_as_wide(read(rows[rows["score"].notna() | (rows.index == 0)], **LONG))
    assert_as_wide(read(pd.concat([rows, rows.assign(score=np.nan)]), **LONG))


def test_sorting_by_visit_does_not_move_a_patient_who_missed_the_first():
    rows = long()
    rows = rows[rows["score"].notna() | (rows.index == 0)].sort_values(["visit", "key"])
    assert_as_wide(read(rows, **LONG))


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta", "rds"])
def test_formats(tmp_path, suffix):
    assert_as_wide(load_trial(save_frame(tmp_path, long(), suffix), spec_of(**LONG)))


def test_decimal_commas_and_missing_codes(tmp_path):
    long().fillna(-99).to_csv(path := tmp_path / "trial.csv", sep=";", decimal=",", index=False)
    assert_as_wide(load_trial(path, spec_of(**LONG, missing_codes=["-99"])))


def test_value_labels_order_the_visits_and_their_codes_do_not(tmp_path):
    labels, rows = {1: "Week 12", 2: "Week 2", 3: "Week 4"}, long()
    rows["visit"] = rows["visit"].map({label: code for code, label in labels.items()})
    path = tmp_path / "trial.sav"
    pyreadstat.write_sav(rows, str(path), variable_value_labels={"visit": labels})
    assert_as_wide(load_trial(path, spec_of(**LONG | {"at": "1"})))


def test_labelled_events_need_not_occur_at_every_visit():
    frame = wide()
    events = (frame[WEEKS] > 20).astype(float).where(frame[WEEKS].notna())
    events["w2"] *= 0
    frame[WEEKS] = events.map({0: "No", 1: "Yes"}.get)
    for trial in (read(frame, **WIDE, event="Yes"), read(long(frame), **LONG, event="Yes")):
        np.testing.assert_array_equal(trial.outcome["visits"], events[WEEKS[1:]])
        assert trial.kind.name == "binary"
        assert noted(trial, "Every outcome at", "is 0")
    frame.loc[20, "w4"] = "Unknown"
    assert "needs an outcome of two values" in refusal(frame, **WIDE, event="Yes")


def test_a_binary_target_after_measurements_is_pointed_out():
    frame = wide().assign(w12=lambda frame: (frame["w12"] > 20).astype(float))
    assert noted(read(frame, **WIDE), "analysed as continuous")


def test_later_visits_are_not_used():
    trial = read(long(), **LONG | {"at": "week 4"})
    assert_as_wide(trial, WEEKS[:2])
    assert (trial.rows_read, trial.left_out) == (180, {"at a visit that is not used": 60})
    assert noted(trial, "'Week 12' are not used")


def test_visits_chooses_and_orders():
    rows = long().replace({"Week 2": "Day 14"})
    assert "order of the visits in column 'visit' is unclear" in refusal(rows, **LONG)
    assert_as_wide(read(rows, **LONG, visits=["Day 14", "Week 4", "Week 12"]))
    assert_as_wide(read(rows, **LONG, visits=["Week 4"]), WEEKS[1:])
    assert "named in `visits`" in refusal(rows, **LONG, visits=["Week 5"])
    assert "lacks 'Week 4'" in refusal(rows, **LONG | {"at": "Week 4"}, visits=["Week 12"])


def test_avisitn_orders_and_avisit_names():
    rows = long().replace({"Week 2": "Day 14"}).rename(columns={"visit": "AVISIT"})
    rows["AVISITN"] = rows["AVISIT"].map({"Day 14": 3, "Week 4": 4, "Week 12": 10})
    for visit, at in (("AVISIT", "Week 12"), ("AVISITN", "10")):
        assert_as_wide(trial := read(rows, id="key", visit=visit, at=at))
        assert trial.kind.visits == ["Day 14", "Week 4", "Week 12"]
    extra, settings = rows[60:63].assign(AVISIT="Unscheduled"), LONG | {"visit": "AVISIT"}
    assert_as_wide(read(pd.concat([rows, extra.assign(AVISITN=99)]), **settings))
    assert "unclear" in refusal(pd.concat([rows, extra.assign(AVISITN=4.1)]), **settings)


def test_bare_numbers_are_named_after_their_column():
    rows = long().assign(WEEK=lambda rows: rows["visit"].str[5:].astype(int))
    assert read(rows, id="key", visit="WEEK", at="4").kind.visits == ["Week 2", "Week 4"]


@pytest.mark.parametrize(
    ("label", "columns"), [("Baseline", {}), ("Week 0", {}), ("Week 1", {"ABLFL": "Y"})]
)
def test_a_baseline_visit_is_a_covariate_and_not_an_outcome(label, columns):
    rows = with_visit(long(), label, lambda rows: rows["baseline"], **columns)
    assert_as_wide(trial := read(rows, **LONG))
    assert noted(trial, label, "before randomization, so their values are not outcomes")
    assert_as_wide(read(rows.drop(columns="baseline"), **LONG, continuous=["age", "score"]))
    assert "before randomization" in refusal(rows, **LONG | {"at": label})
    listed = read(rows, **LONG, visits=[label, "Week 12"], continuous=[])
    assert noted(listed, "analysed among the outcomes")


def test_a_baseline_visit_of_no_telling_name():
    rows = with_visit(long(), "Week 1", lambda rows: rows["baseline"])
    assert "'baseline' is a copy of the outcome at 'Week 1'" in refusal(rows, **LONG)
    assert "the chosen rows have none" in refusal(rows, **LONG, continuous=["score"])
    assert_as_wide(trial := read(with_visit(long(), "Week 1", 0.0), **LONG))  # a change from it
    assert noted(trial, "Every outcome at 'Week 1' is 0")


def test_doubtful_columns_of_a_wide_file():
    settings = WIDE | {"earlier": ["baseline", "w4"], "continuous": ["age"]}
    assert noted(read(wide(), **settings), "'baseline' may be at or before randomization")
    assert noted(read(wide(), **WIDE | {"earlier": ["w4", "w2"]}), "not the order of their numbers")
    rare = wide().assign(w4=lambda frame: frame["w4"].where(frame.index > 55))
    assert noted(read(rare, **WIDE), "Few patients have an outcome at 'w4'")


def test_a_visit_without_outcomes():
    frame = wide().assign(w4=np.nan)
    for trial in (read(frame, **WIDE), read(long(frame), **LONG)):
        assert_as_wide(trial, ["w2", "w12"])
        assert noted(trial, "4'", "not used")
    assert "No patient has an observed" in refusal(long(frame), **LONG | {"at": "Week 4"})


def test_rows_without_a_visit_are_counted():
    assert_as_wide(trial := read(with_visit(long(), "", 5.0), **LONG))
    assert trial.left_out == {"without a visit": 60}
    assert noted(trial, "60 rows with an outcome have no value in 'visit'")


@pytest.mark.parametrize("method", ["LOV", "ENDPOINT", "LOCF", "WOCF", "BOCF", "MI"])
def test_imputed_rows_are_not_observations(method):
    rows = long().assign(USUBJID=lambda rows: rows["key"])
    rows["DTYPE"] = np.where(rows["score"].isna(), method, "")
    assert_as_wide(trial := read(rows.fillna(20.0), **LONG))
    assert (trial.left_out, trial.imputed) == ({"carried forward or imputed": 22}, {})
    assert noted(trial, f"22 rows where DTYPE is '{method}' were left out")
    assert "is imputed" in refusal(rows.fillna(20.0), **LONG, where={"DTYPE": method})


def test_two_rows_for_one_visit():
    rows = long()
    text = refusal(pd.concat([rows, rows[61:62].assign(score=1.0)]), **LONG)
    assert "at one visit for 1 patient: 'K020' has 'visit' 'Week 4' in rows 62 and 181" in text
    both = pd.concat([rows.assign(PARAMCD="A"), rows.assign(PARAMCD="B")])
    assert '`where: {"PARAMCD": "B"}`' in refusal(both, **LONG)


@pytest.mark.parametrize(
    ("column", "value"), [("arm", "Other"), ("site", "South"), ("age", 5.0), ("smoker", "Ex")]
)
def test_a_baseline_column_that_changes(column, value):
    rows = long()
    rows.loc[61, column] = value
    text = refusal(rows, **LONG)
    assert f"{column!r} of frame changes between the rows of 1 patient: 'K020' has" in text


def test_baseline_values_may_stand_on_one_row():
    rows = with_visit(long(), "Enrolment", np.nan)
    rows.loc[rows["visit"] != "Enrolment", BASELINE[1:]] = np.nan
    assert_as_wide(trial := read(rows, **LONG))
    assert noted(trial, "'arm', 'site'", "only where 'visit' is 'Enrolment'")


def test_a_covariate_of_a_later_visit_alone_is_warned_of():
    rows = long().assign(age=lambda rows: rows["age"].where(rows["visit"] == "Week 4"))
    assert noted(read(rows, **LONG), "'age' has values only", "that is after randomization")


def test_a_resampled_trial_keeps_a_visit_without_events():
    frame = frame_table(wide().assign(w2=0.0), "frame")
    assert clean_table(frame, spec_of(**WIDE), standardise=False).kind.visits == WEEKS


def test_a_patient_without_the_parameter_does_not_get_another_ones_baseline():
    rows = long()
    other = rows.assign(PARAMCD="B", baseline=rows["baseline"] + 100)
    trial = read(pd.concat([rows[3:].assign(PARAMCD="A"), other]), **LONG, where={"PARAMCD": "A"})
    age, baseline = trial.baseline[:2]
    assert (len(trial.arm), sum(age.missing), sum(baseline.missing)) == (60, 0, 1)
    assert trial.rows_read == 357


def test_a_subject_file_gives_the_order_and_the_patients_never_seen():
    rows = long().dropna()[["key", "visit", "score"]].sample(frac=1, random_state=0)
    assert_as_wide(trial := read(rows, wide()[BASELINE].assign(STUDYID="S1"), **LONG))
    assert (trial.rows_read, trial.left_out, trial.study) == (len(rows) + 1, {}, "S1")


def test_patients_who_are_left_out_count_once_and_their_rows_each():
    frame = wide()
    frame.loc[20:21, "arm"], frame.loc[22, "site"] = "Other", None
    trial = read(long(frame), **LONG)
    assert (trial.rows_read, trial.left_out) == (180, {"in another arm": 6, "without a stratum": 3})
    flow = patient_flow(trial)
    assert (flow.other_arms, sum(flow.randomized), sum(flow.analysed)) == ({"Other": 2}, 58, 57)


def test_a_row_without_an_identifier_is_refused():
    rows = long()
    rows.loc[61, "key"] = None
    assert "row 62: '' is missing, and this is the `id`" in refusal(rows, **LONG)


def test_adams_label_does_not_take_the_first_visits_name():
    rows = long().rename(columns={"visit": "AVISIT", "score": "CHG"}).assign(PARAM="Pain")
    trial = read(rows, **LONG | {"visit": "AVISIT"}, outcome="CHG")
    assert trial.labels["CHG"] == "Change from baseline in Pain"


def test_predicted_outcomes_keep_patients_without_the_chosen_row():
    rows, settings = long(), {"id": "key", "where": {"visit": "Week 12"}, "keep_missing": True}
    rows = rows[rows["score"].notna() | (rows.index == 0)]
    outcomes = rows[["key", "visit", "score"]][1:]
    expected = read(wide(), outcome="w12", keep_missing=True)
    assert_as_wide(expected, ["w12"])
    for trial in (read(rows, **settings), read(outcomes, wide()[BASELINE], **settings)):
        order = np.argsort(trial.enrolment.analysed)
        np.testing.assert_array_equal(trial.outcome["visits"][order], expected.outcome["visits"])
        np.testing.assert_array_equal(trial.stratum[order], expected.stratum)
        np.testing.assert_allclose(trial.variables.values[order], expected.variables.values)
    flags = rows.replace({"smoker": {"No": ""}})
    assert read(flags, **settings, blank={"smoker": "No"}).baseline[-1] == expected.baseline[-1]


def test_a_second_blank_column_is_filled_for_dropouts_too():
    rows = long().dropna().assign(site=lambda rows: np.where(rows["site"] == "East", "Y", ""))
    rows = with_visit(rows.assign(smoker=""), "Baseline", np.nan, smoker=lambda r: r.index % 2)
    settings = {"id": "key", "where": {"visit": "Week 12"}, "blank": {"smoker": "0", "site": "N"}}
    trial = read(rows, **settings)
    assert (trial.missing_outcomes.sum(), len(trial.enrolment.arm)) == (9, 59)


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ({"age": lambda frame: frame["w12"].fillna(0) * 2}, "'age' is a copy of the outcome."),
        ({"age": lambda frame: frame["w4"] - 1}, "copy of the outcome at"),
        ({"w12": lambda frame: frame["w12"] * 0 + 3}, "is the same for every patient|holds only"),
        (
            {"w12": lambda frame: frame["w12"].where(frame["arm"] == "Drug")},
            "No patient in arm 'Pl",
        ),
    ],
)
def test_outcomes_that_cannot_be_analysed(changed, expected):
    frame = wide().assign(**changed)
    for table, settings in ((frame, WIDE), (long(frame), LONG)):
        with pytest.raises(InputError, match=expected):
            read(table, **settings)


def test_at_most_thirty_visits():
    rows = patients(20).merge(pd.DataFrame({"visit": range(1, 32)}), how="cross")
    rows["score"] += np.random.default_rng(0).normal(size=len(rows))
    assert len(read(rows, **LONG | {"at": "30"}).kind.visits) == 30
    assert "Too many visits in column 'visit': 31" in refusal(rows, **LONG | {"at": "31"})


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"visit": "visit", "at": "4"}, "needs `id`"),
        ({"visit": "visit", "id": "key"}, "needs `at`"),
        ({"at": "4"}, "needs `visit`"),
        ({"visits": ["4"]}, "needs `visit`"),
        (LONG | {"earlier": ["w2"]}, "is for a wide file"),
        (LONG | {"status": "dead", "event": "1"}, "cannot go with `status`"),
        (WIDE | {"status": "dead", "event": "1"}, "cannot go with `status`"),
        (LONG | {"where": {"VISIT": "4"}}, "cannot go with a filter"),
        (LONG | {"categorical": ["visit"]}, "another role"),
        ({"earlier": [f"w{week}" for week in range(30)]}, "too many visits"),
    ],
)
def test_inconsistent_options(settings, expected):
    with pytest.raises(InputError, match=expected):
        spec_of(**settings)


@pytest.mark.parametrize("settings", [{}, {"id": "key"}])
def test_the_refusal_of_repeats_offers_the_visits(settings):
    assert "give `id` key, `visit` visit and `at` 'Week 12'" in refusal(long(), **settings)


def test_init_offers_the_visits_and_then_lists_mmrm(tmp_path, capsys):
    path = str(save_frame(tmp_path, long().rename(columns={"key": "patient"}), "csv"))
    assert main(["init", path]) == 0
    text = capsys.readouterr().out
    assert all(line in text for line in ("# id: patient ", "# visit: visit ", '# at: "Week 12"'))
    assert "\nn: 60 " in text
    words = ["init", path, "--id", "patient", "--visit", "visit", "--outcome", "score"]
    assert main([*words, "--at", "Week 13"]) != 0
    assert "named in --at" in capsys.readouterr().err
    assert main([*words, "--at", "Week 12", "--treatment", "arm", "--treated", "Drug"]) == 0
    study = yaml.safe_load(capsys.readouterr().out)
    assert (study["estimators"][0], study["trial"]["at"]) == ("mmrm", "Week 12")


def estimates(frame, **options):
    arms = {"treatment": "arm", "treated": ["1", "2"], "control": "0", "strata": "stratum"}
    table = semitrial.analyze(frame, id="id", continuous=["x1", "x2"], **arms, **options).estimates
    return table[["estimate", "se"]].to_numpy()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_row_order_units_and_layout_change_no_estimate(seed):
    rows, rng = pd.read_csv(DATA / "reference/dropout/trial.csv"), np.random.default_rng(seed)
    options = {"outcome": "y", "visit": "week", "at": "12"}
    expected, scale = estimates(rows, **options), 10 ** rng.uniform(-3, 3)
    shuffled = rows.sample(frac=1, random_state=seed)
    np.testing.assert_allclose(estimates(shuffled, **options), expected, rtol=1e-6)
    rescaled = rows.assign(y=(rows["y"] + 100) * scale, x1=rows["x1"] / scale - 7)
    np.testing.assert_allclose(estimates(rescaled, **options), expected * scale, rtol=1e-6)
    fixed = ["id", "arm", "stratum", "x1", "x2"]
    columns = shuffled.pivot(index=fixed, columns="week", values="y").add_prefix("w").reset_index()
    by_column = estimates(columns, outcome="w12", earlier=["w2", "w4", "w8"])
    np.testing.assert_allclose(by_column, expected, rtol=1e-9)


def test_opts_visits_are_opt_with_one_more_column():
    visits, opt = (pd.read_csv(OPEN_TRIALS / name) for name in ("opt_visits.csv", "opt.csv"))
    assert visits.pop("V3.PD.avg").count() == 684
    pd.testing.assert_frame_equal(visits, opt)


def test_an_analysis_flag_chooses_records_and_not_patients():
    rows = long().assign(ANL02FL=lambda rows: np.where(rows["key"] < "K005", "", "Y"))
    trial = read(rows, **LONG, where={"ANL02FL": "Y"})
    assert len(trial.arm) == rows["key"].nunique()
    assert np.isnan(trial.outcome["visits"]).all(axis=1).sum() >= 5


def test_visits_listed_against_their_numbers_are_warned_of():
    listed = ["Week 4", "Week 2", "Week 12"]
    assert noted(read(long(), **LONG, visits=listed), "not the order of their numbers")


def test_redcap_events_of_each_arm_are_refused_with_the_cause():
    rows = long()
    rows["visit"] += np.where(rows["arm"] == "Drug", "_arm_1", "_arm_2")
    assert "REDCap's arms" in refusal(rows, **LONG | {"at": "Week 12_arm_1"})
