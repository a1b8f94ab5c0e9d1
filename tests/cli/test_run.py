from unittest.mock import Mock

import pytest
from studies import write_study

from semitrial.cli import COMMANDS, main
from semitrial.cli.run import check_snakemake_options
from semitrial.engine.host import Host
from semitrial.engine.launch import results_setting
from semitrial.errors import InputError


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["small"], "Did you mean 'small.yaml'?"),
        (["tabel1"], "Did you mean 'table1'?"),
        (["trial.csv"], "is a trial file, not a study"),
        (["--cores", "2", "small.yaml"], "Name the study first"),
        (["small.yaml", "--config", "n=100"], "Other settings go in the study"),
        (["small.yaml", "--config", "replicates"], "as replicates=VALUE"),
        (["small.yaml", "--replicates", "100"], "--config replicates=N"),
    ],
)
def test_a_slip_on_the_command_line_gets_one_message(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(write_study(tmp_path).parent)
    monkeypatch.setattr("semitrial.cli.run.launch", lambda *_: pytest.fail("Snakemake was started"))
    assert main(["run", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"  semitrial {command} " in capsys.readouterr().out


def test_results_come_from_config_or_else_from_the_last_configuration_file(tmp_path):
    files = [tmp_path / name for name in ("first.yaml", "last.json", "silent.yaml")]
    for path, text in zip(files, ["results: a", '{"results": "b"}', "study: x"], strict=True):
        path.write_text(text)
    assert results_setting([], []) == "results"
    assert results_setting(files, ["replicates=9"]) == "b"
    assert results_setting(files, ["results=c"]) == "c"


@pytest.mark.parametrize(
    ("executor_is_local", "most", "is_lifted"),
    [(True, 100, True), (True, 5, False), (False, 100, False)],
)
def test_only_a_local_run_drops_the_default_rate_limit(executor_is_local, most, is_lifted):
    workflow = Mock(current_basedir=".", basedir=".", local_exec=executor_is_local)
    workflow.scheduling_settings.max_jobs_per_timespan = Mock(max_jobs=most, timespan=1)
    Host(workflow).lift_rate_limit()
    assert (workflow.scheduling_settings.max_jobs_per_timespan is None) == is_lifted


def test_only_options_that_snakemake_has_are_passed_on():
    check_snakemake_options(["--cores=2", "-c2", "--dry", "--dryrun", "--config", "replicates=9"])
    with pytest.raises(InputError, match="has the option --powr"):
        check_snakemake_options(["--cores", "2", "--powr", "0.9"])
    with pytest.raises(InputError, match="'age' belongs to no option"):
        check_snakemake_options(["age"])
