"""Lobes, plots, and what a notebook shows."""

import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import special

import lobetrim
from lobetrim.report.page import image
from tests.scenarios import CYLINDER_FEEDS
from tests.support import DISH, changed

SMALL_DISH = changed(DISH, reflector={"diameter": 20.0, "focal_length": 10.0})
LINE = np.linspace(-0.15, 0.15, 41)
PLOTTED = ["result", "cut", "grid", "file", "measured cut", "measured grid", "comparison"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    file, theta = tmp_path_factory.mktemp("files") / "b&cut.csv", np.linspace(-4, 4, 81)
    (cut := lobetrim.pattern(CYLINDER_FEEDS, theta)).save(file)
    return {
        "setup": lobetrim.load_setup(CYLINDER_FEEDS),
        "result": lobetrim.run(CYLINDER_FEEDS),
        "cut": cut,
        "grid": lobetrim.uv_pattern(SMALL_DISH, LINE, LINE),
        "file": lobetrim.read_pattern(file),
        "measured cut": lobetrim.measure(CYLINDER_FEEDS, theta),
        "measured grid": lobetrim.measure(
            SMALL_DISH | {"simulation": {}}, azimuth_deg=[-1, 0, 1], elevation_deg=[0, 1]
        ),
        "comparison": lobetrim.compare(CYLINDER_FEEDS, ["ism"]),
        "check": lobetrim.check(CYLINDER_FEEDS),
    }


@pytest.fixture(autouse=True)
def _closing():
    yield
    pyplot.close("all")


def test_the_lobes_of_a_cut_and_of_a_grid_are_airys(results):
    for found in (lobetrim.pattern(SMALL_DISH, np.linspace(-9, 9, 181), 30), results["grid"]):
        x = 20 * np.pi * np.sin(np.radians(found.theta_deg)) + 1e-9
        lobes = replace(found, co=2 * special.j1(x) / x + 0j).lobes()
        assert lobes.side_lobes[0].level_db == pytest.approx(-17.57, abs=0.05)
        assert np.hypot(*lobes.side_lobes[0].direction_deg) == pytest.approx(np.degrees(1.635 / 20), abs=0.05)
        assert list(lobes.beamwidths_deg.values())[-1] == pytest.approx(np.degrees(1.029 / 20), abs=0.02)


@pytest.mark.parametrize("name", PLOTTED)
def test_a_plot_keeps_to_the_axes_that_it_is_given(results, name):
    figure = Figure(figsize=(5, 3))
    other, ax = figure.subplots(2)
    assert results[name].plot(ax=ax) is ax
    assert (ax.has_data(), other.has_data(), figure.legends, pyplot.get_fignums()) == (True, False, [], [])
    assert figure.get_size_inches().tolist() == [5, 3]


def test_several_axes_take_a_panel_each_and_cuts_on_one_differ_in_colour(results):
    axes = Figure().subplots(2, 3)
    results["comparison"].plot(axes)
    assert [each.has_data() for each in axes.flat] == [True] * 5 + [False]
    for name in ("cut", "measured cut", "file"):
        results[name].plot(axes[1, 2])
    assert len({line.get_color() for line in axes[1, 2].lines[:3]}) == 3


@pytest.mark.parametrize("name", PLOTTED)
def test_a_new_figure_stays_open_for_pyplot_unless_a_notebook_has_shown_it(results, name, monkeypatch):
    pyplot.close(pyplot.figure())
    settings = matplotlib.rcParams.copy()
    figure = results[name].plot()
    figure._repr_html_()
    assert (pyplot.get_fignums(), figure.axes[0].has_data()) == ([figure.number], True)
    assert matplotlib.rcParams == settings
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_html_()
    assert pyplot.get_fignums() == []
    assert name != "cut" or figure._repr_png_().startswith(b"\x89PNG")


def test_a_report_neither_takes_nor_changes_the_users_style():
    def draw(figure):
        figure.add_subplot().plot([0, 1])

    plain = image(draw)
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True, "font.size": 20}):
        assert image(draw) == plain
        assert matplotlib.rcParams["font.size"] == 20


def test_a_run_and_its_report_leave_the_back_end_unchosen(tmp_path):
    code = f"import sys, lobetrim; lobetrim.run({CYLINDER_FEEDS}, sys.argv[1]); "
    code += "assert 'matplotlib.pyplot' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
    assert "image/svg" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_each_result_is_shown_briefly_with_its_figures_and_with_text_as_text(results):
    assert [name for name, each in results.items() if len(repr(each)) > 120] == ["check"]
    pages = {name: each._repr_html_() for name, each in results.items()}
    assert f"{results['result'].sidelobe_db:.1f} dB after (measured" in pages["result"]
    assert f"{results['cut'].lobes().side_lobes[0].level_db:.2f}" in pages["cut"]
    assert "b&amp;cut.csv" in pages["file"]
    warned = results["result"].model_copy(update={"warnings": ["<script>"]})
    assert ("1 warning" in repr(warned), "&lt;script&gt;" in warned._repr_html_()) == (True, True)
