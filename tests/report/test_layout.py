"""What a study's page shows first, and that no method's line hides another's."""

import re

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from studies import build, write_study

from semitrial.report.figures.colours import METHODS
from semitrial.report.figures.curves import Curve, draw_curves, take_turns
from semitrial.report.figures.style import add_legend, new_figure
from semitrial.report.pages import PlacedVerdict
from semitrial.simulation.measures import Measure


@pytest.mark.parametrize("count", [2, 3, 6, len(METHODS)])
def test_equal_curves_all_show_their_colour(count):
    colours = [colour for colour, *_ in METHODS.values()][:count]
    figure = new_figure(3, 2)
    figure.set_dpi(300)
    axes, values = figure.subplots(), [Measure(value, 0) for value in (0.2, 0.7, 0.8)]
    draw_curves(axes, [2, 5, 70], [Curve(values, {"color": colour}) for colour in colours])
    axes.set_axis_off()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    columns = [(pixels == np.round(255 * np.array(to_rgb(c)))).all(2).any(0) for c in colours]
    shares = np.sum(columns, axis=1) / np.any(columns, axis=0).sum()
    assert shares.min() > 0.8 / count


def test_stripes_lie_on_their_own_line_and_leave_its_gaps_open():
    x = np.array([2, 5, 10, 40, 70])
    values = {"red": [1, 4, 2, 3, 9], "blue": [1, 4, 5, np.nan, 0]}
    axes = new_figure(3, 2).subplots()
    take_turns(axes, [(np.column_stack([x, y]), colour) for colour, y in values.items()])
    [stripes] = axes.collections
    by_colour = {to_rgb(colour): y for colour, y in values.items()}
    for path, colour in zip(stripes.get_paths(), stripes.get_colors(), strict=True):
        drawn_x, drawn_y = path.vertices[~np.isnan(path.vertices[:, 1])].T
        assert len(drawn_x)
        assert drawn_y == pytest.approx(np.interp(drawn_x, x, by_colour[to_rgb(colour)]))


def test_a_legend_of_long_names_stays_within_its_figure():
    figure = new_figure(6, 3)
    axes = figure.subplots()
    for number in range(6):
        axes.plot([0, 1], label=f"ancova_on_baseline_{number}")
    add_legend(figure, axes)
    assert figure.legends[0].get_window_extent().width <= figure.bbox.width


SHORT, LONG, WARNING = "a" * 100, "b" * 2000, "Warning: few events."


@pytest.mark.parametrize(
    ("paragraphs", "plans", "placed"),
    [
        ([SHORT, SHORT, LONG, SHORT], 1, ([], [SHORT, SHORT], [LONG, SHORT])),
        ([LONG, SHORT, WARNING], 1, ([WARNING], [LONG], [SHORT])),
        ([LONG, SHORT, WARNING], 2, ([], [LONG], [SHORT, WARNING])),
        ([LONG, SHORT], 0, ([], [LONG, SHORT], [])),
    ],
)
def test_each_paragraph_of_the_verdict_has_one_place(paragraphs, plans, placed):
    assert PlacedVerdict.of(paragraphs, plans) == placed


def test_a_plan_opens_with_its_answer_and_folds_the_rest(tmp_path):
    keys = {"n": [30, 120], "effect": [0, -2], "replicates": 100, "batch_size": None, "p": 5}
    folder = build(write_study(tmp_path, **keys), renders=True)
    page = (folder / "report.html").read_text(encoding="utf-8")
    top = page.partition("<details")[0]
    assert re.findall(r"<(h2|img|table)\b", top) == ["h2", "img", "table"]
    assert "Sample size for 80% power" in top
    assert "nominal type I error and the target power" in top

    # A browser opens a closed section only for a link to something inside it.
    inside = re.findall(r'</summary>\s*<div id="([\w-]+)"', page)
    assert set(re.findall(r'href="#([\w-]+)"', page)) <= set(inside)
    assert len(set(inside)) == len(inside) == page.count("<details")
    assert open_sections(page) <= {"verdict", "notes"}


def test_a_study_that_plans_nothing_shows_its_results(tmp_path):
    page = (build(write_study(tmp_path)) / "report.html").read_text(encoding="utf-8")
    assert open_sections(page) - {"notes"} == {"section1"}
    assert '<a href="#section1">Results</a>' in page


def open_sections(page):
    return set(re.findall(r'<details open>\s*<summary>.*\s*<div id="([\w-]+)"', page))
