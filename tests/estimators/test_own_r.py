"""Estimators in R."""

import shutil
import signal
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from studies import build, write_study

from semitrial import InputError
from semitrial.analysis.user_functions import check_own, estimate_own
from semitrial.analysis.user_functions.dependencies import packed
from semitrial.base import rscript
from semitrial.engine.libraries import imported_libraries
from semitrial.estimators.spec import OwnFunction
from semitrial.estimators.trials import Trials
from semitrial.outcomes import CONTINUOUS
from semitrial.outcomes.survival.risk_sets import timed
from semitrial.store.code import stage_files
from semitrial.store.provenance import library_version

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")


def numbered(count, p=2):
    """Trials whose first outcome is their number, from 1."""
    outcome = np.arange(1.0, count + 1)[:, None] + np.arange(4) / 3
    arm, rows = np.tile([0, 1, 0, 1], (count, 1)), np.tile(np.arange(4), (count, 1))
    table, shares = np.arange(8.0).reshape(4, 2)[:, :p], np.array([[0.5, 0.5], [0.25, 0.75]])
    return Trials(
        outcome, arm, 2, rows // 2, 2, table, rows, names=["âge", "b c"][:p], allocation=shares
    )


def estimates(source, trials, seeds=None, depends=(), **args):
    own, seeds = OwnFunction("f.R", "f", source, args, depends), seeds or range(len(trials.arm))
    return estimate_own(own, trials, seeds, timed(trials.outcome, trials.arm))


@needs_r
def test_r_gets_the_data_the_extras_and_the_args_exactly():
    source = """f <- function(y, a, s, x, names, allocation, rng, time, event, outcome, more, ...) {
      stopifnot(
        identical(y, 1 + 0:3 / 3), identical(a, c(0L, 1L, 0L, 1L)), identical(s, c(0L, 0L, 1L, 1L)),
        identical(x, matrix(0:7 + 0, 4, byrow = TRUE, dimnames = list(NULL, names))),
        identical(names, c("\\u00e2ge", "b c")), identical(allocation, c(0.5, 0.5, 0.75, 0.75)),
        identical(time, y), identical(event, a == 1), identical(rng, 7L), identical(outcome, 200),
        identical(more, list(a = c(1, 0.1), b = NULL, c = list(TRUE, "x"), d = list(), e = FALSE)),
        identical(list(...), list(al = "NA"))
      )
      c(1 / 3, 2, 9)
    }"""
    more = {"a": [1, 0.1], "b": None, "c": [True, "x"], "d": [], "e": False}
    fit = estimates(source, numbered(1), [2**31 + 7], outcome=200, more=more, al="NA")
    assert (fit.failure.item(), fit.estimate.item(), fit.se.item(), fit.df.item()) == (
        "",
        1 / 3,
        2,
        9,
    )


@needs_r
def test_one_process_serves_every_batch_and_each_replicate_is_seeded():
    source = 'f <- function(y, a, s, x) { on.exit(RNGkind("Wich")); c(runif(1), Sys.getpid()) }'
    forward = estimates(source, numbered(3), [1, 2, 2**32 - 1])
    backward = estimates(source, numbered(3, p=0), [2**32 - 1, 2, 1])
    assert forward.estimate.tolist() == backward.estimate.tolist()[::-1]
    assert forward.estimate[0, 0] == pytest.approx(0.2655087)  # R's first draw after set.seed(1)
    assert len({*forward.se.flat, *backward.se.flat}) == 1


@needs_r
def test_a_fault_in_r_fails_only_its_own_replicate():
    faults = {
        'stop("no\\n fit")': "RError: no fit",
        'stop("")': "RError: no message",
        "quit()": "R stopped",
        "tools::pskill(Sys.getpid(), tools::SIGKILL)": "R stopped",
        'return(c("1", "2"))': "two numbers",
        "return(1)": "two numbers",
        "return(c(NA, NA))": "estimate is not finite",
        '{ cat("1 2\\n"); message("3"); system("echo 4"); readLines("stdin") }': "",
        "{ closeAllConnections(); rm(list = ls(globalenv()), envir = globalenv()) }": "",
    }
    source = f"f <- function(y, ...) {{ switch(y[1], {', '.join(faults)}); c(y[1], 1) }}"
    fit = estimates(source, numbered(len(faults) + 1))
    for failure, expected in zip(fit.failure.flat, [*faults.values(), ""], strict=True):
        assert expected in failure if expected else not failure
    assert fit.estimate[-3:, 0].tolist() == [8, 9, 10]


@needs_r
def test_r_finds_its_stored_files_and_its_warnings_are_counted():
    helpers = packed("helpers.R", b'g <- function() { warning("a"); warning("a"); log(-1); 5 }')
    source = 'source("helpers.R")\nf <- function(...) c(g(), 1)'
    with warnings.catch_warnings(record=True) as caught:
        assert estimates(source, numbered(2), depends=(helpers,)).estimate.tolist() == [[5], [5]]
    assert [str(w.message) for w in caught] == ["RWarning: a", "RWarning: NaNs produced"] * 2


@needs_r
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("mine <- function(", "could not be loaded: RError: f.R:2:0: unexpected end"),
        ('source("absent.R")', "absent.R.*List the files that it reads in `depends`"),
        ("mines <- function() 1", "Did you mean 'mines'"),
        ("mine <- function(y, a, s) 1", "must take four arguments"),
        ("mine <- function(y, a, s, x, depth = 1, n.trees) 1", "needs a value for 'n.trees'"),
    ],
)
def test_an_r_file_that_cannot_be_used(source, message):
    with pytest.raises(InputError, match=message):
        check_own(OwnFunction("f.R", "mine", source), CONTINUOUS)


@needs_r
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_busy_r_ends_with_python(stop, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    source = 'system("sleep 100 & echo busy"); Sys.sleep(100)'
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from semitrial.analysis.user_functions.r_bridge import OwnFunction, running\n"
        f"running(OwnFunction('f.R', 'f', {source!r}))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as python:
        assert python.stderr.readline() == b"busy\n"
        python.send_signal(stop)
        python.communicate(timeout=30)  # R and its child would hold the pipe open
    assert stop == signal.SIGKILL or not [*tmp_path.iterdir()]


@needs_r
def test_lm_in_r_agrees_with_ancova_in_a_study(tmp_path):
    (tmp_path / "fit.R").write_text(
        "fit <- function(outcome, treatment, strata, covariates) {\n"
        "  model <- stats::lm(outcome ~ treatment + factor(strata) + covariates)\n"
        '  c(coef(summary(model))["treatment", 1:2], model$df.residual)\n}'
    )
    estimators = ["unadjusted", "ancova:model", {"file": "fit.R", "function": "fit"}]
    folder = build(write_study(tmp_path, estimators=estimators, replicates=6))
    rows = pd.read_parquet(folder / "estimates.parquet").set_index("estimator")[["estimate", "se"]]
    np.testing.assert_allclose(
        rows.loc["fit"], rows.loc["ancova:model"], rtol=1e-9, equal_nan=False
    )
    assert f'"R package stats": "{library_version("R")}"' in (folder / "manifest.json").read_text()
    assert library_version("R")[0].isdigit()
    assert library_version("R package not.a.package") == "absent"


def test_the_packages_that_r_code_names():
    source = """library(a); suppressMessages(require("b.c", quietly = TRUE))  # library(no)
    paste("#", d::f(e:::g(1:3))); requireNamespace(package = 'h')"""
    own = OwnFunction("f.r", "f", source, depends=(packed("more.R", b"library(i)"),))
    packages = {f"R package {name}" for name in ("a", "b.c", "d", "e", "h", "i")}
    assert imported_libraries(own) == {"R", *packages}
    assert "r_bridge.R" in {file.name for file in stage_files("estimate")}


def test_without_r(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(rscript, "_installation", rscript._installation.__wrapped__)
    assert {library_version.__wrapped__(name) for name in ("R", "R package stats")} == {"absent"}
    with pytest.raises(InputError, match="apt install r-base-core"):
        check_own(OwnFunction("f.R", "f", ""), CONTINUOUS)
