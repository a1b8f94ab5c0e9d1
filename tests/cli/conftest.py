"""Run `semitrial analyze`: for what it prints, for its JSON, or for its one error."""

import json

import pytest

from semitrial.cli import main


@pytest.fixture
def output(capsys):
    def run(*words):
        assert main(["analyze", *map(str, words)]) == 0
        return capsys.readouterr()

    return run


@pytest.fixture
def result(output):
    return lambda *words: json.loads(
        output(*words, "--format", "json").out, parse_constant=pytest.fail
    )


@pytest.fixture
def error(capsys):
    def run(*words):
        assert main(["analyze", *map(str, words)]) == 2
        printed = capsys.readouterr()
        assert (printed.out, printed.err.count("\n")) == ("", 1)
        return printed.err

    return run
