"""One field gives the flag, the Python keyword, the study key and the line of the starter."""

import argparse
import hashlib
import inspect
import re

import pandas as pd
import pytest
import yaml
from generated import frame
from trial.support import CLEAN, OPTIONS

import semitrial
from semitrial import InputError
from semitrial.cli import flags, main
from semitrial.cli.starter import option_lines
from semitrial.spec.fields import Name, Section, Several, from_options, option
from semitrial.spec.options import AnalysisOptions
from semitrial.spec.study import Study
from semitrial.spec.trial import Treatment, TrialSpec
from semitrial.study.loading import load_study

ROLES = {"outcome": "y", "treatment": "arm", "treated": 1, "continuous": "x1", "method": "ancova"}
WORDS = [word for name, value in ROLES.items() for word in (f"--{name}", str(value))]
# Read from the models themselves, so that a field without `option` is noticed.
PLACES = [
    *(("trial", key) for key in TrialSpec.model_fields if key not in ("file", "treatment")),
    *(("trial", "treatment", key) for key in Treatment.model_fields),
    *((key,) for key in AnalysisOptions.model_fields if key != "trial"),
]


@pytest.fixture
def printed(capsys):
    def run(*words):
        try:
            status = main([*map(str, words)])
        except SystemExit as stopped:
            status = stopped.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def trial_file(tmp_path):
    frame(1, ratio=(1, 1)).to_csv(path := tmp_path / "trial.csv", index=False)
    return path


def test_every_field_is_a_flag_a_keyword_a_key_and_a_line(printed, tmp_path):
    helps = [printed(command, "--help")[1] for command in ("analyze", "init", "plan")]
    starter = printed("init", CLEAN, *OPTIONS)[1]
    (tmp_path / "study.yaml").write_text(starter, encoding="utf-8")
    study = load_study(tmp_path / "study.yaml").study.model_dump()
    for *sections, key in PLACES:
        name = "treatment" if key == "column" else key
        assert all(re.search(rf"^  --{name.replace('_', '-')}\s", text, re.M) for text in helps)
        assert name in inspect.signature(semitrial.analyze).parameters
        assert f"\n    {name}: " in semitrial.analyze.__doc__
        assert re.search(rf"^{'  ' * len(sections)}(# )?{key}:", starter, re.M)
        section = study
        for step in sections:
            section = section[step]
        assert key in section
    assert issubclass(Study, AnalysisOptions)


def test_only_what_shapes_the_printed_text_has_no_keyword(printed):
    names = re.findall(r"^  --([\w-]+)", printed("analyze", "--help")[1], re.M)
    keywords = {name.replace("_", "-") for name in inspect.signature(semitrial.analyze).parameters}
    assert set(names) - keywords == {"format", "verbose"}


def test_a_new_field_of_any_shape_needs_nothing_else():
    class New(Section):
        events: Several[Name] = option([], "any of them", "V", repeated=True)
        order: Several[Name] = option([], "from the worst", "LEVEL")
        blank: dict[Name, str] | None = option(None, "what an empty cell means")
        assurance: float | None = option(None, "of the power", "P")
        strict: bool = option(False, "refuse doubts")

    flags.add_flags(parser := argparse.ArgumentParser(), New)
    typed = "--events a --events b --order x y --order z --blank ae=No --assurance 0.8 --strict"
    options = from_options(New, flags.given(parser.parse_args(typed.split())))
    expected = {"events": ["a", "b"], "order": ["x", "y", "z"], "blank": {"ae": "No"}}
    assert dict(options) == expected | {"assurance": 0.8, "strict": True}
    written = "\n".join(option_lines(New, dict(options), {}))
    assert New.model_validate(yaml.load(written, yaml.BaseLoader)) == options


def test_the_released_keywords_keep_their_defaults():
    required = dict.fromkeys(["frame", "outcome", "treatment", "treated"], inspect.Parameter.empty)
    unset = "control event status where join merge decimal variance contrast horizon pool_strata"
    empty = "id strata continuous categorical missing_codes not_missing"
    released = required | dict.fromkeys([*unset.split(), "margin", "better"])
    released |= dict.fromkeys(empty.split(), ())
    released |= {"distinct_rows": False, "missing": "impute", "level": 0.95}
    released |= {"terms": ("linear", "indicators")}
    released |= {"method": ("ustat", "unadjusted", "ols", "ancova")}
    parameters = inspect.signature(semitrial.analyze).parameters
    assert {name: parameters[name].default for name in released} == released
    data = frame(1, ratio=(1, 1))
    defaults = {name: each.default for name, each in parameters.items() if name not in required}
    pd.testing.assert_frame_equal(
        semitrial.analyze(data, **defaults | ROLES).estimates,
        semitrial.analyze(data, **ROLES).estimates,
    )


def test_an_unknown_keyword_is_named():
    with pytest.raises(TypeError, match=r"no keyword 'stratum'\. Did you mean 'strata'"):
        semitrial.analyze(frame(1), **ROLES, stratum="site")


@pytest.mark.filterwarnings("ignore:In row order")
def test_python_has_the_commands_randomization_test(trial_file, result):
    typed = "--test randomization --scheme block --block-size 4 6 --ratio 1:1 --draws 300 --seed 3"
    test = {"test": "randomization", "scheme": "block", "block_size": (4, 6), "ratio": (1, 1)}
    expected = result(trial_file, *WORDS, "--continuous", "x2", "--as-given", *typed.split())
    options = ROLES | test | {"continuous": ["x1", "x2"], "draws": 300, "seed": 3}
    for source in (trial_file, str(trial_file), pd.read_csv(trial_file)):
        (row,) = semitrial.analyze(source, **options, as_given=True).estimates.to_dict("records")
        for key in ("estimate", "p_randomization", "p_randomization_mcse"):
            assert row[key] == pytest.approx(expected["estimates"][0][key])
    with pytest.raises(InputError, match="`draws` is for `test` randomization"):
        semitrial.analyze(trial_file, **ROLES, draws=300)


def test_frames_and_files_can_be_joined_in_any_way(tmp_path):
    data = frame(2, ratio=(1, 1)).assign(patient=range(180))
    outcomes, subjects = data[["patient", "y"]], data.drop(columns="y")
    outcomes.to_csv(own := tmp_path / "y.csv", index=False, encoding="utf-16")
    subjects.to_csv(other := tmp_path / "adsl.csv", index=False, encoding="utf-16")
    expected = semitrial.analyze(data, **ROLES).estimates
    for source, join in ((own, other), (own, subjects), (outcomes, other)):
        found = semitrial.analyze(source, **ROLES, id="patient", join=join, encoding="utf-16")
        pd.testing.assert_frame_equal(found.estimates, expected)
    with pytest.raises(InputError, match="`sheet` is for a file"):
        semitrial.analyze(data, **ROLES, sheet="ADSL")


def test_python_analyses_a_study_and_writes_the_page(trial_file, printed, tmp_path):
    study, page = tmp_path / "study.yaml", tmp_path / "page.html"
    study.write_text(printed("init", trial_file, *WORDS)[1], encoding="utf-8")
    found = semitrial.analyze(study, report=page)
    pd.testing.assert_frame_equal(found.estimates, semitrial.analyze(trial_file, **ROLES).estimates)
    for path in (study, trial_file):
        assert hashlib.sha256(path.read_bytes()).hexdigest() in page.read_text(encoding="utf-8")
    with pytest.raises(InputError, match="`level` cannot go with a study"):
        semitrial.analyze(study, level=0.95)
    semitrial.analyze(pd.read_csv(trial_file), **ROLES, report=page)
    assert "the data frame, as CSV" in page.read_text(encoding="utf-8")


def test_a_significance_level_is_doubted_in_one_analysis_and_refused_in_a_study(
    trial_file, printed, tmp_path
):
    words, study = [trial_file, *WORDS, "--level", "0.05"], tmp_path / "study.yaml"
    status, out, err = printed("analyze", *words)
    assert (status, "5% interval" in out) == (0, True)
    assert re.search(r"Warning: .*0\.95", err)
    with pytest.warns(UserWarning, match=r"0\.95"):
        semitrial.analyze(trial_file, **ROLES, level=0.05)

    status, _, err = printed("plan", *words, "--effect", "1", "--study", study)
    assert (status, study.exists()) == (2, False)
    assert "--level: is the confidence level" in err
    _, starter, err = printed("init", *words)
    assert re.search(r"Warning: .*0\.95", err)
    study.write_text(starter, encoding="utf-8")
    with pytest.raises(InputError, match="level: is the confidence level"):
        load_study(study)


def test_the_last_of_two_values_is_taken_with_a_note(trial_file, printed, tmp_path, monkeypatch):
    words = ["analyze", trial_file, *WORDS, "--level", "0.9"]
    once = printed(*words)
    assert printed(*words, "--level=0.9") == once
    status, out, err = printed(*words[:2], "--level", "0.8", *words[2:])
    assert (status, out) == once[:2]
    assert "Note: --level is given more than once, so '0.9' is used and not '0.8'." in err

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("semitrial.cli.run.launch", lambda *_: 0)
    assert "Note: --results is" in printed("run", "table1", "--results", "a", "--results", "b")[2]
