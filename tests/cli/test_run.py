from unittest.mock import Mock

import pytest
from studies import write_study

from semitrial.cli import COMMANDS, main
from semitrial.cli.run import check_snakemake_options
from semitrial.errors import InputError


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["small"], "Did you mean 'small.yaml'?"),
        (["tabel1"], "Did you mean 'table1'?"),
        (["trial.csv"], "is a trial file, not a study"),
        (["--cores", "2", "small.yaml"], "Name the study first"),
        (["small.yaml", "--config", "n=100"], "Other settings go in the study"),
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


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ([], None),
        (["--max-jobs-per-timespan", "5/1s"], 5),
        (["--profile", "profiles/slurm"], 100),
    ],
)
def test_only_a_local_run_drops_the_default_rate_limit(tmp_path, monkeypatch, options, most):
    monkeypatch.chdir(write_study(tmp_path).parent)
    monkeypatch.setattr("semitrial.engine.launch.gc", Mock())
    monkeypatch.setattr("snakemake.cli.args_to_api", snakemake := Mock())
    assert main(["run", "small.yaml", "--verbose", *options]) == 0
    limit = snakemake.call_args.args[0].max_jobs_per_timespan
    assert (limit and limit.max_jobs) == most


def test_only_options_that_snakemake_has_are_passed_on():
    check_snakemake_options(["--cores=2", "-c2", "--dry", "--dryrun", "--config", "replicates=9"])
    with pytest.raises(InputError, match="has the option --powr"):
        check_snakemake_options(["--cores", "2", "--powr", "0.9"])
    with pytest.raises(InputError, match="'age' belongs to no option"):
        check_snakemake_options(["age"])
