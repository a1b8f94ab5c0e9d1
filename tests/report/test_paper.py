"""What goes into a paper: table.tex, the labels, the figure of a grid, and ademp.md."""

import re
import shutil
import subprocess
from dataclasses import replace

import pandas as pd
import pyarrow.parquet as pq
import pytest
from studies import build, write_study

from semitrial.errors import InputError
from semitrial.report.markup import Table, latex
from semitrial.study.loading import load_study

LABEL = "AIPW (λ) & 5%"
GRID = {"trial": None, "synthetic": {"model": "model1"}, "n": [100, 200], "p": [1, 2, 3]}
TABLE = {"caption": "95% intervals as $p/n$ grows, for $5 or $10", "label": "tab:main_1"}
TABLE |= {"measures": ["coverage", "bias"], "across": "n"}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    (folder / "own.py").write_text(
        "def mine(y, a, strata, covariates):\n"
        "    assert len(y) == 200 or a[0]\n"
        "    return y[a == 1].mean() - y[a == 0].mean(), 0.5\n"
    )
    estimators = [{"file": "own.py", "function": "mine", "label": LABEL}, "unadjusted"]
    estimators += [{"method": "ancova", "label": "unadjusted"}]
    return build(write_study(folder, estimators=estimators, table=TABLE, **GRID), renders=True)


def rows_of(tex):
    lines = (line.removesuffix(r" \\") for line in tex.splitlines() if " & " in line)
    return [[cell.strip() for cell in line.split(" & ")] for line in lines]


def test_a_wide_table_has_each_number_under_its_own_heading(grid):
    tex = (grid / "table.tex").read_text()
    assert r"\caption{95\% intervals as $p/n$ grows, for \$5 or \$10}\label{tab:main_1}" in tex
    groups, header, *rows = rows_of(tex)
    assert groups[2:] == [rf"\multicolumn{{3}}{{c}}{{n = {n}}}" for n in (100, 200)]
    assert header == ["p", "Estimator", *["CP", "Bias", "Failures"] * 2]
    assert rows[3][:2] == ["2", r"AIPW ($\lambda$) \& 5\%"]
    table = pd.read_csv(grid / "table.csv")
    assert table.failures.any()
    for n, first in ((100, 2), (200, 5)):
        for row, line in zip(rows, table[table.n == n].itertuples(), strict=True):
            assert row[first] == f"{line.cp:.1f} ({line.cp_mcse:.1f})"
            bias = float(row[first + 1].replace("$-$", "-").split()[0])
            assert bias == pytest.approx(line.bias, abs=0.5)
            assert int(row[first + 2]) == line.failures


def test_labels_are_for_readers_and_names_for_programs(grid):
    for name in ("table.md", "verdict.md", "ademp.md"):
        text = (grid / name).read_text(encoding="utf-8")
        assert LABEL in text
        assert "unadjusted (ancova)" in text
        assert name == "ademp.md" or not re.search(r"\bmine\b", text)
    for name in ("table.csv", "performance.csv"):
        assert set(pd.read_csv(grid / name).estimator) == {"mine", "unadjusted", "ancova"}


def test_two_numeric_variables_share_one_figure(grid):
    assert [path.name for path in grid.glob("figures/panels*.pdf")] == ["panels.pdf"]


def test_ademp_has_its_five_parts(grid):
    text = (grid / "ademp.md").read_text(encoding="utf-8")
    parts = dict(part.split("\n", 1) for part in text.split("\n## ")[1:])
    assert "".join(heading[0] for heading in parts) == "ADEMP"
    assert "n (100, 200) and p (1, 2, 3)" in parts["Data-generating mechanisms"]
    assert "3.3333" in parts["Estimands"]
    assert " 4 percentage points" in parts["Performance measures"]  # √(95 × 5 / 30)


def test_the_largest_errors_bound_those_left_out_and_only_the_report_reruns(tmp_path):
    folder = build(write_study(tmp_path))
    stages = {*tmp_path.rglob("*.parquet")}
    table = {"measures": "coverage", "errors": "largest", "across": "estimator"}
    tex = (build(write_study(tmp_path, table=table)) / "table.tex").read_text()
    assert stages == {*tmp_path.rglob("*.parquet")}
    measures = pd.read_csv(folder / "table.csv")
    assert rows_of(tex)[-1] == [f"{cp:.1f}" for cp in measures.cp]
    bound = float(re.search(r"at most ([\d.]+) for CP", tex)[1])
    assert 0 <= bound - measures.cp_mcse.max() < 0.1
    with pytest.raises(InputError, match="across"):
        build(write_study(tmp_path, table={"across": "rho"}))


@pytest.mark.parametrize("table", [{"label": "a}b"}, {"measures": ["covrage"]}, {"measures": []}])
def test_bad_keys_are_refused(tmp_path, table):
    with pytest.raises(InputError, match=next(iter(table))):
        load_study(write_study(tmp_path, table=table))


def wide_table(rows, groups=6):
    numbers = [f"{column}.00 (0.01)" for column in range(10, 10 + 3 * groups)]
    header = ["n", "Estimator", *["Bias", "SD", "CP"] * groups]
    body = [[str(row // 4), "*mine", *numbers] for row in range(rows)]
    return Table("Wide", header, body, 2, ["A note."], [f"p = {c // 3}" for c in range(3 * groups)])


def test_a_table_too_wide_is_divided_between_its_groups():
    table = wide_table(1)
    tex = latex(table)
    assert tex.count(r"\begin{tabular}") == 3
    assert re.findall(r"multicolumn\{(\d)\}\{c\}\{p = (\d)", tex) == [("3", p) for p in "012345"]
    assert re.findall(r"\d+\.00 \(0.01\)", tex) == table.rows[0][2:]


def test_a_table_of_a_released_study_needs_no_further_package():
    assert "longtable" not in latex(replace(wide_table(40), groups=()))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("packages", ["booktabs,longtable", "booktabs,longtable,graphicx"])
def test_tables_compile_and_take_one_number_each(grid, tmp_path, packages):
    body = latex(wide_table(30)) + latex(wide_table(4)) + (grid / "table.tex").read_text()
    preamble = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
    (tmp_path / "page.tex").write_text(f"{preamble}\n{body}\\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "page"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout.decode()
    assert r"\newlabel{tab:main_1}{{3}" in (tmp_path / "page.aux").read_text()


WORLD = """
def draw(rng, n, sd=1, k=2, **others):
    x = rng.normal(size=(n, k))
    return {"outcomes": sd * (rng.normal(size=(n, 1)) + [0, 1]), "covariates": x}
"""


def with_arguments(folder, **arguments):
    (folder / "world.py").write_text(WORLD)
    synthetic = {"file": "world.py", "function": "draw", "args": arguments}
    return {"trial": None, "synthetic": synthetic, "batch_size": None, "estimators": ["ancova"]}


def test_a_populations_arguments_are_variables_like_any_other(tmp_path):
    arguments = {"sd": [1, 2.5], "k": [3, 4], "link": ["a/b", None], "skew": [True], "cap": [None]}
    keys = with_arguments(tmp_path, **arguments)
    folder = build(write_study(tmp_path, table={"across": "link"}, **keys))
    estimates = pq.read_table(folder / "estimates.parquet").to_pydict()
    assert {name: [*dict.fromkeys(estimates[name])] for name in arguments} == arguments
    assert estimates["truth"] == pytest.approx(estimates["sd"])
    table = pd.read_csv(folder / "table.csv")
    assert list(table.arg_sd) == [1] * 4 + [2.5] * 4
    assert table.sd.nunique() == 4
    assert len(pd.read_csv(folder / "imbalance.csv")) == 3 * 8
    tex = (folder / "table.tex").read_text()
    assert "link = null" in tex
    assert "1 at sd = 1; 2.5 at sd = 2.5." in tex
    assert "3 at k = 3; 4 at k = 4" in tex
    assert "p =" not in re.sub("cap =", "", tex)
    figures = sorted(path.stem for path in folder.glob("figures/panels*.pdf"))
    assert figures == ["panels_link1", "panels_link2"]


def test_each_setting_of_the_arguments_has_its_own_plan(tmp_path):
    keys = with_arguments(tmp_path, note=[None, 5])
    keys |= {"n": [100, 200], "effect": [0, 1.5], "estimators": ["unadjusted"]}
    folder = build(write_study(tmp_path, **keys))
    assert len(pd.read_csv(folder / "sample_size.csv").arg_note) == 2
    assert set(pq.read_table(folder / "estimates.parquet")["note"].to_pylist()) == {None, 5}
    assert (folder / "figures/power_notenull.pdf").exists()
    assert "at note = null" in (folder / "verdict.md").read_text()


def test_an_argument_of_text_is_an_axis_of_names(tmp_path):
    folder = build(
        write_study(tmp_path, **with_arguments(tmp_path, link=["log", None, 2])), renders=True
    )
    assert "Performance against link" in (folder / "report.html").read_text(encoding="utf-8")
    assert set(pq.read_table(folder / "estimates.parquet")["link"].to_pylist()) == {
        "log",
        None,
        "2",
    }
