"""What a reader must be able to tell from a run's report."""

import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure

import lobetrim
from lobetrim.jobs.emulate import emulate
from lobetrim.report.fitted_figures import Surface
from lobetrim.report.run_patterns import patterns_of
from lobetrim.report.statements import range_kind
from lobetrim.wording import EMULATED_HEADING
from tests.report.layout import layout_faults
from tests.scenarios import CYLINDER_ARRAY, CYLINDER_FEEDS, DISH_FEEDS, NOISY
from tests.support import changed, command, make_setup, write_setup

SAMPLES = Path(__file__).parents[1] / "samples"
OFFSET_DISH = {
    "frequency_ghz": 12.0,
    "length_unit": "mm",
    "reflector": {"kind": "paraboloid", "diameter": 900, "focal_length": 540, "offset": 520},
    "feed": {"field_exponent": 2.0, "array": {"grid": "triangular", "count": 7, "spacing": 20}},
    "goal": {"strategy": "envelope", "region_deg": [3.0, 5.5], "level_db": -31},
    "simulation": {**NOISY, "surface": [{"kind": "gravity", "height": 1.5, "exponent": 2, "periods": 2}]},
}
GREEN = 'class="verdict good"'


def text(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def faults(monkeypatch):
    """Of each figure that is saved."""
    found = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: found.append(layout_faults(figure)))
    return found


@pytest.fixture(scope="module")
def dish(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dish") / "run"
    with mock.patch("lobetrim.report.run_page.image", return_value=""):
        return folder, lobetrim.run(make_setup(OFFSET_DISH), out=folder)


def test_the_surface_is_in_the_setups_unit(dish):
    _, result = dish
    surface = Surface.of(result._setup, result.fitted)
    x, y = np.meshgrid(*[np.linspace(-1, 1, len(surface.heights))] * 2)
    errors = (surface.heights - 1.5 * (x**2 - y**2))[x**2 + y**2 < 0.8]
    assert (surface.unit, surface.radius) == ("mm", pytest.approx(450))
    assert errors.std() < 0.1


def test_the_audits_readings_lie_on_the_fitted_cuts(dish):
    _, result = dish
    patterns_of(result._setup, result, None).draw_audit(figure := Figure())
    (axes,) = figure.axes
    dots = next(line for line in axes.lines if line.get_label() == "After, read").get_xydata()
    middles = np.array([stretch[len(stretch) // 2] for stretch in axes.collections[1].get_segments()])
    is_high = dots[:, 1] > result.sidelobe_db - 6
    assert is_high.sum() >= 3
    assert middles[is_high] == pytest.approx(dots[is_high], abs=0.4)


def test_no_label_is_cut_off_or_runs_into_another(dish, tmp_path, faults):
    lobetrim.add_cuts(shutil.copytree(dish[0], tmp_path / "dish"), after=lobetrim.measure(OFFSET_DISH, [-1, 0, 1]))
    lobetrim.run(make_setup(DISH_FEEDS), out=tmp_path / "ism")
    lobetrim.compare(make_setup(CYLINDER_ARRAY), ["ism", "least-squares"], out=tmp_path / "compared")
    assert command("report", shutil.copytree(SAMPLES / "calibration-1", tmp_path / "calibration")).status == 0
    assert len(faults) > 15
    assert [fault for each in faults for fault in each] == []


@pytest.mark.usefixtures("without_reports")
class TestWords:
    def test_added_cuts_stay_and_one_that_contradicts_the_result_takes_its_green(self, dish, tmp_path):
        folder, result = shutil.copytree(dish[0], tmp_path / "run"), dish[1]
        theta = np.linspace(-6, 6, 25)
        lobetrim.measure(OFFSET_DISH, theta, out=tmp_path / "before.csv")
        lobetrim.add_cuts(folder, after=[lobetrim.measure(OFFSET_DISH, theta, weights=result)])
        for _ in range(2):
            assert command("report", folder, "--before", tmp_path / "before.csv").status == 0
        assert sorted(file.name for file in (folder / "cuts").iterdir()) == ["after-1.csv", "before-1.csv"]
        assert GREEN in text(folder)
        assert 'has that cut as "before"' in command("report", folder, "--after", tmp_path / "before.csv").err
        (folder / "cuts/before-1.csv").rename(folder / "cuts/after-2.csv")
        assert command("report", folder).status == 0
        assert GREEN not in text(folder)
        assert "higher than this result allows" in text(folder)

    def test_a_cut_in_the_fresnel_zone_does_not_contradict_the_far_field(self, tmp_path):
        goal = {"strategy": "envelope", "region_deg": [1.2, 2.4], "lobes_deg": None, "reduce_db": None}
        setup = make_setup(CYLINDER_ARRAY, goal=goal | {"max_readings": None}, range={"distance": 3000.0})
        result = lobetrim.run(setup, out=tmp_path / "run")
        cut = lobetrim.measure(setup, np.linspace(1.2, 2.4, 7), weights=result)
        assert cut.co_db.max() > result.sidelobe_db + 4
        lobetrim.add_cuts(tmp_path / "run", after=cut)
        assert "higher than this result allows" not in text(tmp_path / "run")

    def test_what_is_no_cut_is_refused(self, dish, tmp_path):
        grid = lobetrim.measure(OFFSET_DISH, azimuth_deg=[0, 1], elevation_deg=[0, 1])
        for given, words in ((grid, "is a grid"), (dish[0] / "weights.csv", "theta_deg"), (3, "a measurement")):
            with pytest.raises(lobetrim.InputError, match=words):
                lobetrim.add_cuts(dish[0], after=given)
        assert not (dish[0] / "cuts").exists()

    def test_a_goal_that_is_met_by_prediction_is_not_green(self, tmp_path):
        goal = {"strategy": "least-squares", "reduce_db": None, "max_readings": None, "level_db": -20}
        base = changed(CYLINDER_ARRAY, goal=goal, known_surface=CYLINDER_ARRAY["simulation"]["surface"])
        for verify in (True, False):
            result = lobetrim.run(make_setup(base, goal={"verify": verify}), out=tmp_path / str(verify))
            assert (result.goal_met, result.verified, GREEN in text(tmp_path / str(verify))) == (True, verify, verify)
        assert "Simulated range" in text(tmp_path / "True")

    @pytest.mark.parametrize("name", ["run-1", "interrupted-run-1", "interrupted-envelope-run-1"])
    def test_a_stored_result_is_green_only_if_it_was_met(self, tmp_path, name):
        folder = shutil.copytree(SAMPLES / name, tmp_path / name)
        assert command("report", folder).status == 0
        is_cut_short = json.loads((folder / "result.json").read_text())["outcome"] == "interrupted"
        assert (GREEN not in text(folder), "The instruments are left with" in text(folder)) == (is_cut_short,) * 2
        assert "Signal change" not in text(folder)

    def test_an_interrupted_run_on_emulators(self, tmp_path):
        with emulate(write_setup(tmp_path, CYLINDER_FEEDS)) as emulation:
            setup = emulation.setup
            stopping = mock.patch("lobetrim.instruments.rack.Rack.point", side_effect=KeyboardInterrupt)
            with stopping, pytest.raises(KeyboardInterrupt):
                lobetrim.run(setup, out=tmp_path / "run")
            held = tuple(emulation.model.attenuators.settings)
        assert held == lobetrim.load_result(tmp_path / "run").start_settings.attenuation
        assert "Emulated range" in text(tmp_path / "run")
        assert "The instruments are left with the main feed alone." in text(tmp_path / "run")


@pytest.mark.parametrize(
    ("receiver", "heading", "name", "kind"),
    [
        ({"driver": "python"}, "", "My meter", "Instruments given from Python"),
        ({"driver": "nanovna", "port": "COM3"}, "", "NanoVNA-H 4", "Real range"),
        ({"driver": "nanovna", "port": "COM3"}, EMULATED_HEADING, "NanoVNA-H 4", "Real range"),
        ({"driver": "nanovna", "port": "/dev/pts/4"}, EMULATED_HEADING, "NanoVNA-H 4", "Emulated range"),
    ],
)
def test_the_kind_of_range(tmp_path, receiver, heading, name, kind):
    file = write_setup(tmp_path, CYLINDER_FEEDS, frequency_ghz=2.0, simulation=None, receiver=receiver)
    file.write_text(heading + file.read_text())
    assert range_kind({"receiver": name}, lobetrim.load_setup(file)).name == kind
