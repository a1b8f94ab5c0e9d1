import re
import shutil
import subprocess
from html.parser import HTMLParser
from itertools import combinations

import pandas as pd
import pytest
from studies import ROOT, TRIAL, build, write_study

from semitrial.estimators.methods import METHODS, Choice
from semitrial.report.figures import colours
from semitrial.report.figures.style import looks
from semitrial.report.markup import Table, csv_text, latex, markdown
from semitrial.simulation.measures import MEASURES

AWKWARD = r"=<script>alert(1)</script> $\frac$ & 50% | {{x}} #_^~"
PLANNING = {"n": [30, 60, 120, 240], "replicates": 1000, "batch_size": None, "p": 5}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_tidy_files_have_their_columns_and_one_for_each_grid_variable(tmp_path):
    folder = build(
        write_study(tmp_path, n=[80], randomization=["simple", "block"], scale=10), renders=True
    )
    estimates = pd.read_parquet(folder / "estimates.parquet")
    measures = pd.read_csv(folder / "performance.csv")
    key = ["scenario", "n", "randomization"]
    assert list(estimates) == [*key, "replicate", "estimator", "estimate", "se", "truth", "failure"]
    assert list(measures) == [*key, "estimator", "measure", "value", "mcse"]
    assert list(measures.measure) == [*MEASURES, "bias_controlled"] * 6

    table = pd.read_csv(folder / "table.csv")
    assert list(table.sd) == pytest.approx(list(10 * measures.query("measure == 'sd'").value))
    for name in ("table.md", "table.tex"):
        shown = re.findall(r"ustat\s+[|&][^|&]+[|&]\s+([\d.]+) ", (folder / name).read_text())
        decimals = len(shown[0].partition(".")[2])
        assert shown == [f"{sd:.{decimals}f}" for sd in table.query("estimator == 'ustat'").sd]
    within = pd.read_csv(folder / "imbalance.csv").query("imbalance == 'stratum'")
    assert within.value.iloc[0] > 3 >= within.value.iloc[1]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    trial = pd.read_csv(ROOT / "tests/data/inputs/clean.csv")
    trial.loc[0, "age"] = None  # so that a note names the column
    trial["score"] += 0.000123
    names = {"score": f"y {AWKWARD}", "age": AWKWARD}
    trial.replace({"Drug": AWKWARD}).rename(columns=names).to_csv(folder / "trial.csv", index=False)
    spec = TRIAL | {"outcome": names["score"], "continuous": [AWKWARD]}
    spec["treatment"] = {"column": "arm", "treated": AWKWARD}
    return build(write_study(folder, trial=spec, aim=AWKWARD)), trial


def test_the_page_stands_alone_and_keeps_labels_as_text(awkward):
    folder, trial = awkward
    page = Page(folder / "report.html")
    assert "script" not in page.tags
    assert f"Observed and simulated y {AWKWARD}" in page.text
    assert all(link.startswith(("data:image/png", "#")) for link in page.links)
    for heading in ("Design", "R² cross-validated", "Predictions clipped", "Provenance"):
        assert heading in page.text
    for text in (page.text, (folder / "manifest.json").read_text()):
        assert not any(f"{score:.6f}" in text for score in trial.score)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(awkward, tmp_path):
    long = latex(Table(AWKWARD, ["[a]", "b"], [[AWKWARD, "-1.0"]] * 90, 1, [AWKWARD]))
    body = (awkward[0] / "table.tex").read_text() + long
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "page.tex").write_text(f"{preamble}\n{body}\\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "page"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout.decode()


def test_markup_keeps_labels_as_text():
    table = Table("t", ["a"], [["a_b *c* [d](e) <i> | $x$ \\input{f} %"]], 1)
    assert r"a_b \*c\* \[d\](e) \<i> \| \$x\$ \\input{f} %" in markdown(table, 1)
    assert r"\$x\$ \textbackslash{}input\{f\} \%" in latex(table)
    assert csv_text([{"a": "=1+1", "b": -1.5, "c": float("nan")}]) == "a,b,c\n'=1+1,-1.5,\n"


def test_each_estimator_has_a_colour_and_a_marker_of_its_own():
    styles = looks([*METHODS, "mine", "yours"], {name: Choice.of(name) for name in METHODS})
    for key in ("color", "marker"):
        assert len({style[key] for style in styles.values()}) == len(METHODS) + 2


def test_users_methods_and_repeated_ones_are_easy_to_tell_apart():
    choices = {name: Choice.of(name) for name in ("unadjusted", "ancova:hc3", "ancova", "ustat")}
    styles = looks(["mine", *choices, "yours"], choices, {"mine": "AIPW (forest)"})
    assert styles["mine"]["label"] == "AIPW (forest)"
    assert styles["ancova"]["color"] == colours.METHODS["ancova"][0]
    assert len({style["marker"] for style in styles.values()}) == len(styles)
    pairs = combinations([style["color"] for style in styles.values()], 2)
    assert min(colours.difference(*pair) for pair in pairs) > 15
    # A red and a green of one lightness, which a colour-blind reader confuses.
    assert colours.difference("#CC3311", "#777700") < 15


def test_false_power_is_not_sold_as_a_saving(tmp_path):
    (tmp_path / "own.py").write_text(
        "def rash(*trial):\n"
        "    y, a = trial[:2]\n"
        "    return y[a == 1].mean() - y[a == 0].mean(), 1.4 * y.std() / len(y) ** 0.5\n"
    )
    own = ["unadjusted", "ustat", {"file": "own.py", "function": "rash"}]
    folder = build(write_study(tmp_path, effect=[0, -2, -0.1], estimators=own, **PLANNING))
    sizes = pd.read_csv(folder / "sample_size.csv").set_index(["effect", "estimator"])
    unadjusted, ustat, rash = (sizes.loc[-2, name] for name in ("unadjusted", "ustat", "rash"))
    assert ustat.n_low < ustat.n < ustat.n_high < unadjusted.n_low
    assert ustat.patients_saved == unadjusted.n - ustat.n
    assert rash.n < unadjusted.n
    assert rash.type_1_inflated
    assert pd.isna(rash.patients_saved)
    assert sizes.loc[-0.1].n.isna().all()
    assert "add a larger n" in sizes.loc[(-0.1, "ustat"), "note"]
    assert "type I error is inflated" in Page(folder / "report.html").text
    assert (folder / "figures/power.pdf").exists()

    build(write_study(tmp_path))
    assert not (folder / "sample_size.csv").exists()
    assert not (folder / "figures/power.pdf").exists()


def test_no_saving_is_claimed_without_a_type_1_error(tmp_path):
    sizes = pd.read_csv(build(write_study(tmp_path, effect=-2, **PLANNING)) / "sample_size.csv")
    assert sizes.n.notna().all()
    assert sizes.patients_saved.isna().all()
    assert sizes.note.str.contains("add 0 to effect").all()
