"""Each remedy that `analyze` prints for a failure or a warning works when it is followed."""

import shlex

import numpy as np
import pandas as pd
import pytest

from semitrial.cli import main

N = 120


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    generator, index = np.random.default_rng(1), np.arange(N)
    y, *x = generator.standard_normal((10, N))
    arm = index % 2
    table = pd.DataFrame({f"x{j}": values for j, values in enumerate(x)}).assign(
        y=y,
        arm=arm,
        pairs=index // 2,
        threes=index // 3,
        fours=index // 4,
        twenties=index // 20,
        outlier=np.where(index == 0, 40, x[0]),
        separated=1 * (x[0] + 3 * arm > 1.5),
        negative=y - 5,
        time=generator.exponential(10, N).round(2) + 0.01,
        event=1 * (index % 3 > 0),
        control_only=1 * (index % 4 == 0),
        weeks=1 + index // 6 % 3,
        always=1,
    )
    table.to_csv(path := tmp_path_factory.mktemp("remedies") / "trial.csv", index=False)
    return [str(path), "--treatment", "arm", "--treated", "1"]


MANY = "--continuous " + " ".join(f"x{j}" for j in range(9))
TIMES = "--outcome time --event 1 --method crude --status"
CASES = [
    # The options, a phrase of the message, and each change that the message recommends.
    ("--outcome y --strata threes", "fewer than two", ["--method ancova", "--pool-strata 20"]),
    ("--outcome y --strata fours", "strata are small", ["--method ancova", "--pool-strata 20"]),
    (
        "--outcome y --strata pairs --method anhecova",
        "no residual",
        ["--method ancova", "--pool-strata 20"],
    ),
    (
        "--outcome y --strata threes --method anhecova",
        "alone",
        ["--method ancova", "--pool-strata 20"],
    ),
    (
        f"--outcome y --strata twenties {MANY} --method ols",
        "no residual",
        ["--method ustat", "--method ancova"],
    ),
    (
        f"--outcome y {MANY} --method ustat",
        "p is large",
        ["--method ancova ancova_ridge ustat_leverage"],
    ),
    (f"--outcome y {MANY} --method ancova:robincar", "small for its model", ["--method ancova"]),
    (
        f"--outcome y --strata pairs {MANY} --terms linear squares products splines "
        "--method ancova",
        "no residual",
        ["--method ancova_ridge"],
    ),
    ("--outcome y --continuous outlier --method ustat", "leverage 0", ["--method ancova"]),
    ("--outcome separated --continuous x0 --method logistic", "is separated", ["--method ancova"]),
    ("--outcome negative --contrast ratio", "no ratio", ["--contrast difference"]),
    (
        "--outcome control_only --contrast odds_ratio --method ancova --continuous x0",
        "so there is no",
        ["--contrast difference"],
    ),
    ("--outcome control_only --method crude", "too few events", ["--method score"]),
    (
        f"{TIMES} control_only",
        "has no event",
        ["--contrast rmst --horizon 9", "--contrast survival --horizon 9"],
    ),
    (f"{TIMES} event --contrast rmst --horizon 28", "still at risk", ["--horizon 9"]),
    (
        "--outcome weeks --event 1 --method crude --status event",
        "heavily tied",
        ["--contrast rmst --horizon 2"],
    ),
]


def told(capsys, words):
    status = main(["analyze", *words])
    return status, " ".join(capsys.readouterr().err.split())


def changed(options, change):
    """The options with those of the change in place of their own."""
    by_flag = {part.split()[0]: part for part in f" {options} {change}".split(" --")[1:]}
    return [word for part in by_flag.values() for word in f"--{part}".split()]


@pytest.mark.parametrize(("options", "phrase", "changes"), CASES)
def test_following_the_remedy_removes_the_fault(trial, capsys, options, phrase, changes):
    _, before = told(capsys, [*trial, *options.split()])
    assert phrase in before
    for change in changes:
        flag, value = change.split()[:2]
        assert flag in before or value in before
        status, after = told(capsys, [*trial, *changed(options, change)])
        assert (status, phrase in after) == (0, False), after


@pytest.mark.parametrize("method", ["", "--method ols unadjusted", "--method=ustat"])
def test_a_primary_method_that_cannot_run_gives_the_command_that_can(trial, capsys, method):
    status, text = told(capsys, [*trial, *method.split(), "--outcome", "y", "--strata", "threes"])
    assert status == 2
    assert main(shlex.split(text.split("semitrial ")[-1])) == 0
    assert "ancova (primary)" in capsys.readouterr().out
