import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

from lobetrim.errors import InputError
from lobetrim.setup.tables.scale import Scale
from lobetrim.setup.tables.surface_map import MapTable
from tests.simulator.antennas import antenna_of
from tests.support import DISH, command, make_setup, shared, write_setup

SMALL_DISH = {
    "frequency_ghz": 10.0,
    "length_unit": "m",
    "reflector": {"kind": "paraboloid", "diameter": 1.2, "focal_length": 0.5},
    "feed": {"field_exponent": 1.0},
}
WAVELENGTH_MM = 29.9792458
X, Y = np.meshgrid(*2 * [np.linspace(-0.66, 0.66, 23)])
RHO = np.hypot(X, Y) / 0.6
HOLES = (RHO < 0.15) | ((abs(X - Y) < 0.01) & (RHO < 0.7))
GAPS = HOLES | (RHO > 0.97)
PROBES = np.array([[0.0, 0.0], [0.3, 0.3], [0.9, 0.1], [-0.2, 0.7], [-0.6, -0.65], [0.1, -0.5]]).T


def true_mm(x, y):
    """With no symmetry, so that a map that is turned or mirrored shows."""
    return 0.31 + 0.2 * np.sin(4 * x + 1) * np.cos(3 * y - 0.4) + 0.3 * y


@pytest.fixture(scope="module")
def smooth():
    return antenna_of(SMALL_DISH).reflector


@pytest.fixture
def read(tmp_path, smooth):
    """The term that this text gives, and its warnings."""

    def term_of(text, shape=smooth, **keys):
        (tmp_path / "map.txt").write_text(text, "utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            term = MapTable(kind="map", file=tmp_path / "map.txt", **keys).build(shape, Scale("m", 10, 10))
        return term, " ".join(str(each.message) for each in caught)

    return term_of


def table(header, *columns):
    return header + "\n" + "".join(",".join(row) + "\n" for row in zip(*map(cells, columns), strict=True))


def cells(values):
    return [each if isinstance(each, str) else f"{each:.6g}" for each in np.ravel(values).tolist()]


def marked(values, mark, gaps=GAPS):
    return np.where(gaps, mark, np.reshape(cells(values), gaps.shape))


def grid(values, separator=" ", width=None):
    rows = np.reshape(cells(values), (-1, width or np.shape(values)[1]))
    return "".join(separator.join(row) + "\n" for row in rows)


def assert_true(term, within_mm=0.004):
    assert term.error(*PROBES) * WAVELENGTH_MM == pytest.approx(true_mm(*0.6 * PROBES), abs=within_mm)


def keys_in(message, key):
    """Each value of that key that a message suggests."""
    found = re.findall(rf'\b{key} = (?:\[.*?\]|\{{.*?\}}|".*?")', str(message))
    assert found, message
    return [tomllib.loads(each) for each in found]


@pytest.mark.parametrize(
    "mark", ["-9999", "-999", "9999", "-99.99", "-9.999", "1e30", "1.70141e38", "-32768", "65535", "-1", "0", "-573.2"]
)
@pytest.mark.parametrize(("unit", "per_mm"), [("mm", 1), ("um", 1000)])
def test_a_mask_value_is_found_and_named(read, mark, unit, per_mm):
    text = table(f"x,y,dz_{unit}", X, Y, marked(true_mm(X, Y) * per_mm, mark))
    term, said = read(text)
    assert_true(term)
    assert f"{float(mark):.10g} is taken to mark a gap, at {GAPS.sum()} of 529 points" in said
    term, said = read(text, **keys_in(said, "mask")[0])
    assert_true(term)
    assert not said


@pytest.mark.parametrize("mark", ["", "NaN", "-nan(ind)", "inf", "-1.#IND00", "1.797693e+308", "*****", "--", "#N/A"])
def test_what_is_no_number_is_a_gap(read, mark):
    heights = marked(true_mm(X, Y), mark)
    for term, said in read(table("x,y,dz_mm", X, Y, heights)), read(grid(heights, ","), pixel_size=0.06, unit="mm"):
        assert_true(term)
        assert not said


def test_two_mask_values_and_one_that_is_misstated(read):
    heights = np.where(HOLES, "9999", marked(true_mm(X, Y), "-9999"))
    for keys in {}, {"mask": -999}, {"mask": 9999}:
        term, said = read(table("x,y,dz_mm", X, Y, heights), **keys)
        assert_true(term)
        assert "-9999" in said


@pytest.mark.parametrize("lost", ["-9999", ""])
def test_a_lost_target_has_no_place_either(read, lost):
    assert_true(read(table("x,y,dz_mm", *(marked(each, lost, HOLES) for each in (X, Y, true_mm(X, Y)))))[0])


@pytest.mark.parametrize(("mark", "gaps"), [("-5", HOLES), ("123", RHO < 0.01)])
def test_an_unusual_value_far_from_the_rest_is_refused(read, mark, gaps):
    text = table("x,y,dz_mm", X, Y, marked(true_mm(X, Y), mark, gaps))
    with pytest.raises(InputError, match=rf"map.txt: has {mark} at {gaps.sum()} point") as caught:
        read(text)
    assert_true(read(text, **keys_in(caught.value, "mask")[0])[0])


@pytest.mark.parametrize("gaps", [HOLES, RHO < 0.01])
@pytest.mark.parametrize("mark", ["-99", "999"])
def test_a_customary_mark_among_the_values_is_told_by_its_neighbours(read, mark, gaps):
    term, said = read(table("x,y,dz_um", X, Y, marked(1000 * true_mm(X, Y), mark, gaps)))
    assert_true(term)
    assert f"{mark} is taken to mark a gap" in said


def test_marks_that_were_tilted_with_the_map(read):
    term, said = read(table("x,y,dz_um", X, Y, np.where(GAPS, -9999 + 40 * X, 1000 * true_mm(X, Y))))
    assert_true(term)
    assert "values near -9999" in said


def test_noise_beyond_the_rim_is_not_read(read):
    noise = np.random.default_rng(1).uniform(-7, 7, X.shape)
    term, said = read(table("x,y,dz_mm", X, Y, np.where(RHO > 1.001, noise, true_mm(X, Y))))
    assert_true(term)
    assert "noise" in said


def test_holes_marked_with_zeros_are_questioned(read):
    text = table("x,y,dz_um", X, Y, marked(1000 * true_mm(X, Y), "0", HOLES))
    term, said = read(text)
    assert term.error(0, 0) * WAVELENGTH_MM == pytest.approx(0, abs=1e-9)
    assert_true(read(text, **keys_in(said, "mask")[0])[0])
    assert not read(text, mask=[])[1]


@pytest.mark.parametrize(
    "heights_um",
    [
        np.where((X > 0.1) & (X < 0.3) & (abs(Y) < 0.1), 500, 0),
        np.where((X > 0) & (RHO < 1), 200, 0),
        (900 * np.exp(-((X - 0.1) ** 2 + Y**2) / 0.01)).round(),
        (300 * X * Y).round(),
        400 * np.cos(8 * RHO),
        np.random.default_rng(1).normal(0, 60, X.shape).round(),
        np.random.default_rng(2).normal(0, 1, X.shape).round(),
        0 * X,
        (100 * abs(X * Y)).round(3),
        (100 * ((X + 1j * Y) ** 6).imag / 0.6**6).round(3),
    ],
)
def test_true_zeros_and_repeats_are_left_alone(read, heights_um):
    term, said = read(table("x,y,dz_um", X, Y, heights_um))
    assert term.error(X / 0.6, Y / 0.6) * WAVELENGTH_MM * 1000 == pytest.approx(heights_um, abs=0.01)
    assert not said


def test_a_wrapped_phase_is_unwrapped(read):
    def true_deg(x, y):
        return 900 * x * y + 500 * x

    noise = np.random.default_rng(1).uniform(-np.pi, np.pi, X.shape)
    phases = np.where(RHO > 1.001, noise, np.angle(np.exp(1j * np.radians(true_deg(X, Y)))))
    term, said = read(table("x,y,phase (rad)", X, Y, marked(phases, "-9999", HOLES)))
    assert term.error(*PROBES) * 360 == pytest.approx(true_deg(*0.6 * PROBES), abs=2)
    assert "unwrapped" in said


HEIGHTS = marked(true_mm(X, Y), "-9999")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (grid(HEIGHTS, width=1), {}),
        (grid(HEIGHTS, width=1).replace(".", ","), {}),
        ("Holography of 3 May\n# mm\n\n" + grid(HEIGHTS, "\t"), {}),
        (grid(HEIGHTS, ";").replace(".", ",") + ";" * 22 + "\n", {}),
        (grid(HEIGHTS, ", "), {}),
        (re.sub(r"((?:\S+\n){4}\S+)\n", lambda five: five[1].replace("\n", " ") + "\n", grid(HEIGHTS, width=1)), {}),
        (grid(HEIGHTS[::-1]), {"axes": ["+x", "-y"]}),
        (grid(HEIGHTS.T[::-1]), {"axes": ["+y", "-x"]}),
    ],
    ids=range(8),
)
def test_a_bare_grid(read, text, keys):
    with pytest.raises(InputError, match=r"holds 23 × 23 values and no x or y; give the keys pixel_size, .* unit"):
        read(text)
    term, said = read(text, pixel_size=0.06, unit="mm", mask=-9999, **keys)
    assert_true(term)
    assert not said


def test_a_grid_with_its_coordinates_along_two_edges(read):
    text = grid(np.vstack([["", *cells(X[0])], np.c_[cells(Y[:, 0]), HEIGHTS]]), ",")
    term, said = read(text, pixel_size=0.06, unit="mm", mask=-9999)
    assert_true(term)
    assert "first row and column" in said


def test_a_transforms_grid_has_its_centre_on_a_pixel(read):
    text, keys = grid(HEIGHTS[:-1, :-1], width=1), {"pixel_size": 0.06, "unit": "mm", "mask": -9999}
    (centre, _) = keys_in(read(text, **keys)[1], "centre")
    assert centre == {"centre": [0.03, 0.03]}
    term, said = read(text, **keys, **centre)
    assert_true(term)
    assert not said


def test_a_map_from_another_origin(read):
    text = table("x,y,dz_mm", X + 2, Y - 0.7, true_mm(X, Y))
    with pytest.raises(InputError, match="lies to one side") as caught:
        read(text)
    assert_true(read(text, **keys_in(caught.value, "centre")[0])[0])


def test_a_cylinders_bare_profile(read):
    strip, x = antenna_of(SMALL_DISH, reflector={"kind": "cylinder"}).reflector, np.linspace(-0.6, 0.6, 25)
    term, _ = read(grid(true_mm(x, 0), width=1), strip, pixel_size=0.05, unit="mm")
    assert term.error(0.5, 0) * WAVELENGTH_MM == pytest.approx(true_mm(0.3, 0), abs=1e-3)


SAG_MM = 1000 * (X**2 + Y**2) / 2
SURVEY = 1000 * X, 1000 * Y, SAG_MM + true_mm(X, Y), true_mm(X, Y)


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("X (mm),Y (mm),Z (mm),dZ (mm)", {"columns": {"height": "dZ"}}),
        ("X (mm),Y (mm),Z (mm),Off [mm]", {"columns": {"height": 4}}),
        ("East_mm,North_mm,Up_mm,Off_mm", {"columns": ["x", "y", "", "height"]}),
        ("x,y,z,e", {"columns": {"x_mm": "x", "y_mm": "y", "height": "e"}, "unit": "mm"}),
        ("", {"columns": ["x_mm", "y_mm", "", "height_mm"]}),
    ],
)
def test_a_column_can_be_named(read, header, keys):
    term, said = read(table(header, *SURVEY), **keys)
    assert_true(term)
    assert not said


def test_a_surveys_departures_are_preferred_to_its_z(read):
    text = table("X (mm),Y (mm),Z (mm),dZ (mm)", *SURVEY)
    term, said = read(text)
    assert_true(term)
    assert "read from dz, and not from 'z'" in said
    assert not read(text, **keys_in(said, "columns")[0])[1]


def test_a_dz_that_may_be_an_uncertainty_is_not_chosen(read):
    text = table("x,y,z_mm,dz_mm", X, Y, true_mm(X, Y), 0.01 + 0 * X)
    with pytest.raises(InputError, match="several columns could be the height") as caught:
        read(text)
    assert_true(read(text, **keys_in(caught.value, "columns")[1])[0])


@pytest.mark.parametrize("extra", ["sigma", "height_sigma", "height_sigma_mm", "Uncertainty (mm)", "Target"])
def test_an_uncertainty_or_a_label_needs_no_warning(read, extra):
    term, said = read(table(f"x,y,height,{extra}", X, Y, true_mm(X, Y) / 1000, 1 + 0 * X))
    assert_true(term)
    assert not said


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        (table("x,y,dz_mm,valid", X, Y, true_mm(X, Y), 1 + 0 * X), {}, "and not from 'valid'"),
        (table("x,y,phase", X, Y, true_mm(X, Y)), {}, 'or else unit = "rad"'),
        (table("x_mm,y_mm,dz", 1000 * X, 1000 * Y, true_mm(X, Y) / 100), {}, "dz names no unit"),
        (table("x,y,dz_mm", X[:12], Y[:12], true_mm(X, Y)[:12]), {}, r"no point near 4\d% of the aperture"),
        (grid(HEIGHTS), {"pixel_size": 0.09, "unit": "mm"}, "span 1.35 times .* check pixel_size"),
        (table("x,y,dz_mm", X, Y, true_mm(X, Y) + 9 * HOLES), {}, r"jumps by 0.6\d* wavelengths"),
        (grid(HEIGHTS[:-2]), {"pixel_size": 0.06, "unit": "mm"}, "21 rows of 23 values"),
    ],
    ids=range(7),
)
def test_what_may_be_misread_gets_a_warning(read, text, keys, warning):
    assert re.search(warning, read(text, **keys)[1])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (grid(HEIGHTS, width=1)[:-6], {"pixel_size": 0.06, "unit": "mm"}, "528 lines of 1 .* cut short"),
        (grid(HEIGHTS)[:-20], {"pixel_size": 0.06, "unit": "mm"}, "line 23: has 20 values, and other lines 23"),
        (grid(HEIGHTS), {"pixel_size": 60, "unit": "mm"}, "pixel_size is in length_unit"),
        (table("", *SURVEY), {"pixel_size": 0.06, "unit": "mm"}, "leave out pixel_size"),
        (table("", *SURVEY), {}, r'with the key columns, as in \["x", "y", "", "height_mm"\]'),
        (table("x,y,dz_mm", X, Y, true_mm(X, Y)), {"unit": "um"}, "headed as mm, but unit is 'um'"),
        (table("x,y,dz_mm", X, Y, true_mm(X, Y)), {"columns": {"height": "dq"}}, "dq"),
        (table("x,y,dz_mm", marked(X, ""), Y, true_mm(X, Y)), {}, "line 2: has a value, but no x or y"),
        (table("x,y,phase_rad", X, Y, HEIGHTS), {"mask": []}, "the key mask"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_named(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_a_shallow_dishs_own_sag_is_refused(read):
    shallow = antenna_of(SMALL_DISH, reflector={"focal_length": 3.0}).reflector
    with pytest.raises(InputError, match="its heights are the paraboloid's own"):
        read(table("x,y,z_mm", X, Y, SAG_MM / 6 + true_mm(X, Y)), shallow)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pixel_size": 1}, "unit: is missing"),
        ({"pixel_size": 1, "unit": "mm", "axes": ["+x", "-x"]}, "axes: needs one of x and one of y"),
        ({"axes": ["+x", "-y"]}, "needs pixel_size too"),
    ],
)
def test_keys_that_do_not_go_together(keys, message):
    with pytest.raises(InputError, match=message):
        make_setup(DISH, simulation={"surface": [{"kind": "map", "file": __file__, **keys}]})


def test_targets_that_were_surveyed_twice_do_not_make_the_surface_swing(read):
    rng, count = np.random.default_rng(1), np.arange(200) + 0.5
    places = np.tile(0.6 * np.sqrt(count / 200) * np.exp(2.39996j * count), 2) + rng.normal(0, 2e-5, 400)
    heights = true_mm(places.real, places.imag) + rng.normal(0, 0.01, 400)
    assert_true(read(table("x,y,dz_mm", places.real, places.imag, heights))[0], within_mm=0.02)


def test_the_command_line_warns_once_and_gives_the_unmasked_gain(tmp_path):
    peaks = []
    for mark in "-9999", "NaN":
        (tmp_path / "map.csv").write_text(table("x,y,dz_um", X, Y, marked(1000 * true_mm(X, Y), mark)))
        surface = {"surface": [{"kind": "map", "file": "map.csv"}]}
        done = command("beam", write_setup(tmp_path, SMALL_DISH, simulation=surface))
        assert (done.status, done.err.count("warning: ")) == (0, mark != "NaN")
        peaks.append(done.out)
    assert peaks[0] == peaks[1]


@pytest.mark.parametrize("name", ["M1_LATR_Full_Set05_surface.txt", "M1_Tracker_20250828_surface.txt"])
def test_surveys_of_a_real_mirror(read, name):
    text = shared(f"data/surfaces/{name}").read_text()
    x, y, _, _, _, heights = np.loadtxt(text.splitlines(), usecols=range(6)).T
    mirror = antenna_of(SMALL_DISH, reflector={"diameter": 5.5, "focal_length": 6.0}).reflector
    centre = [(x.min() + x.max()) / 2000, (y.min() + y.max()) / 2000]
    term, said = read(text, mirror, columns={"x_mm": "x", "y_mm": "y", "height_mm": "z_res"}, centre=centre)
    assert np.std(term.error(X[RHO < 1] / 0.6, Y[RHO < 1] / 0.6)) * WAVELENGTH_MM == pytest.approx(
        heights.std(), rel=0.5
    )
    assert not said


@pytest.mark.parametrize(
    ("name", "keys", "peak_dbi"),
    [
        ("map_mask.csv", {}, 41.13),
        ("map_mask_phase.csv", {}, 41.09),
        ("holography.dat", {"pixel_size": 0.08, "unit": "rad", "mask": -9999}, 41.09),
        ("photogrammetry.csv", {"columns": {"height": "dZ"}}, 41.13),
    ],
)
def test_the_gain_from_sample_maps(tmp_path, name, keys, peak_dbi):
    surface = {"kind": "map", "file": Path(__file__).parent / "maps" / name, **keys}
    done = command("beam", write_setup(tmp_path, SMALL_DISH, simulation={"surface": [surface]}))
    assert float(re.search(r"([\d.]+) dBi", done.out)[1]) == pytest.approx(peak_dbi, abs=0.005)
