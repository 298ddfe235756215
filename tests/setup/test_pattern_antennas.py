"""Element patterns from files, against the physical optics that they were sampled from."""

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_azimuth_elevation
from lobetrim.errors import InputError
from lobetrim.jobs.pattern import compute_patterns, cuts, grid, save_patterns
from lobetrim.setup.build.antennas import simulated_antenna, true_antenna
from tests.support import CYLINDER, DISH, changed, command, make_setup, write_setup

GOAL = {"lobes_deg": [[3.5, 0]], "reduce_db": 10}
DRAWN = changed(
    DISH,
    reflector={"diameter": 40, "focal_length": 20},
    feed={"positions": [[0, 0], [-1.44, 0]]},
    simulation={"seed": 1},
)
RIPPLED = changed(DRAWN, simulation={"surface": [{"kind": "radial", "phase_deg": 30, "periods": 1}]})
OFFSET = changed(RIPPLED, reflector={"offset": 24, "focal_length": 30})
STRIP = changed(CYLINDER, feed={"positions": [[0, 0], [-1, 0]]}, simulation={"seed": 1})
LINE = np.linspace(-0.15, 0.15, 25)  # half of λ/D apart


def export(path, base, views, frequencies=(None,)):
    save_patterns(path, compute_patterns(make_setup(base), views, frequencies, per_element=True))
    return path


def from_files(base, files, **changes):
    return changed(changed(base, simulation={"surface": None, "patterns": {"files": files}}), **changes)


@pytest.fixture(scope="module")
def grd(tmp_path_factory):
    return export(tmp_path_factory.mktemp("patterns") / "elements.grd", RIPPLED, grid(LINE, LINE), [10, 11])


@pytest.mark.parametrize(
    ("base", "name", "views"),
    [
        (RIPPLED, "a.csv", grid(LINE, LINE)),
        (OFFSET, "a.grd", grid(LINE, LINE)),
        (RIPPLED, "a.cut", cuts(np.arange(-8.05, 8.1, 0.7), range(0, 180, 5))),
        (RIPPLED, "a.cut", cuts(np.arange(0, 8.5, 0.7), range(-180, 181, 5))),
        (STRIP, "a.cut", cuts(np.arange(-8, 8, 0.28), [0])),
    ],
    ids=["grid", "offset", "cuts", "half cuts", "cylinder"],
)
def test_between_the_samples_the_field_is_the_antennas(tmp_path, base, name, views):
    directions = np.random.default_rng(1).uniform(-4.5, 4.5, (200, 2)) * [1, base is not STRIP]
    rays = from_azimuth_elevation(directions)
    exact = np.array(simulated_antenna(make_setup(base)).far_field(rays))
    antenna = true_antenna(make_setup(from_files(base, export(tmp_path / name, base, views))))
    assert to_db(abs(np.array(antenna.far_field(rays)) - exact).max() / abs(exact).max()) < -60


def test_the_frequency_and_the_weights_are_those_asked_for(grd):
    options = {"weights": [1, 0.3j], "frequency_ghz": 11}
    ours, exact = (
        lobetrim.pattern(make_setup(base), [0, 3.3], 20, **options) for base in (from_files(DRAWN, grd), RIPPLED)
    )
    assert ours.co == pytest.approx(exact.co, rel=5e-3)


@pytest.mark.usefixtures("without_reports")
def test_a_run_on_the_files_lowers_the_lobe_of_the_antenna_that_they_came_from(grd, tmp_path):
    result = lobetrim.run(
        lobetrim.load_setup(write_setup(tmp_path, from_files(DRAWN, grd, goal=GOAL))), tmp_path / "run"
    )
    before, after = (lobetrim.pattern(make_setup(RIPPLED), [0, 3.5], weights=w).co_db for w in (None, result.weights))
    assert np.diff(before - after)[0] == pytest.approx(10, abs=0.6)
    assert (tmp_path / "run" / "inputs" / "1-elements.grd").exists()


def test_known_patterns_take_the_place_of_a_wrong_drawing(grd):
    wrong = from_files(DRAWN, grd, goal=GOAL, feed={"positions": [[0, 0], [-0.6, 0]]})
    blind, told = (lobetrim.run(make_setup(wrong, known_patterns=known)) for known in (None, {"files": grd}))
    assert told.goal_met
    assert any("useful scan" in warning for warning in blind.warnings)
    assert not any("useful scan" in warning for warning in told.warnings)


def test_measured_files_keep_the_elements_in_scale(tmp_path):
    """`measure` gives each file's levels from its own boresight, where the second element is weak."""
    files, angles = [tmp_path / "1.csv", tmp_path / "2.csv"], np.arange(-3, 3.1, 0.25)
    exact = compute_patterns(make_setup(STRIP), cuts(angles, [0]), [None], per_element=True)
    for file, one in zip(files, exact, strict=True):
        rows = np.c_[angles, one.co_db - one.co_db[12], np.angle(one.co, deg=True), one.co_db - 40]
        np.savetxt(file, rows, delimiter=",", header="theta_deg,co_db,co_phase_deg,level_dbm")
    fields = true_antenna(make_setup(from_files(STRIP, files))).fields(from_azimuth_elevation([1.25, 0]))[0]
    assert 100 * fields == pytest.approx([one.co[17] for one in exact])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"goal": {"lobes_deg": [[6, 0]]}}, r"has no samples round .*this goal needs the patterns out to ±10.3°"),
        ({"reflector": {"diameter": 80}}, r"are 0.716° apart, and a reflector of this diameter needs 0.43° or less"),
        ({"frequency_ghz": 12}, "holds patterns at 10, 11 GHz, and 12 GHz is needed"),
        (
            {"feed": {"positions": [[0, 0], [1, 0], [2, 0]]}},
            "holds 2 patterns, and one is needed for each of channels 1 to 3",
        ),
        ({"simulation": RIPPLED["simulation"]}, "simulation.surface: simulation.patterns has no surface"),
    ],
)
def test_files_that_cannot_be_the_range_are_refused_before_it_starts(grd, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        lobetrim.run(make_setup(changed(from_files(DRAWN, grd, goal=GOAL), **changes)), tmp_path / "run")
    assert not (tmp_path / "run" / "readings.jsonl").exists()


@pytest.mark.parametrize(
    ("columns", "message"),
    [("co_db,other", "has no phase"), ("co_db,co_phase_deg", 'a dish needs a regular grid.*kind = "cylinder"')],
)
@pytest.mark.filterwarnings("ignore::lobetrim.errors.InputWarning")
def test_one_cut_or_levels_alone_are_not_enough_for_a_dish(tmp_path, columns, message):
    (tmp_path / "a.csv").write_text(f"theta,{columns}\n" + "".join(f"{n},{-n * n},0\n" for n in range(-5, 6)))
    with pytest.raises(InputError, match=message):
        true_antenna(make_setup(from_files(DRAWN, 2 * [tmp_path / "a.csv"])))


def test_what_needs_a_surface_says_so(grd, tmp_path):
    assert "needs a reflector's surface" in command("beam", write_setup(tmp_path, from_files(DRAWN, grd))).err
    with pytest.raises(InputError, match=r"known_patterns: .*needs the reflector's surface"):
        make_setup(DRAWN, known_patterns={"files": grd}, calibration={"in_situ": True})
