"""One field, written on each program's axes and over any part of the sphere, is read as that field."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lobetrim
from lobetrim.directions import from_azimuth_elevation, from_theta_phi
from lobetrim.errors import InputError, InputWarning
from tests.formats import exports
from tests.formats.test_pattern_files import read
from tests.support import DISH, command, make_setup, write_setup

SAMPLES = Path(__file__).parents[1] / "samples" / "patterns"
SMALL = {"diameter": 30.0, "focal_length": 12.0}
pytestmark = pytest.mark.filterwarnings("error::lobetrim.errors.InputWarning")


def source(jones=(1, 0), aim=(0, 0), sharpness=2, back=0.0, odd=False):
    """A Huygens source with a Gaussian beam toward that θ and φ, and a weaker one that faces the other way."""
    axes = Rotation.from_euler("ZYZ", [aim[1], aim[0], -aim[1]], degrees=True).as_matrix()
    moment = axes @ [*jones, 0]

    def field(rays):
        cosine = rays @ axes[:, 2]
        across = moment - rays * (rays @ moment)[:, None]
        turned = np.cross(np.cross(axes[:, 2], moment), rays)
        ahead, behind = (np.exp(sharpness * (side * cosine - 1))[:, None] / 2 for side in (1, -1))
        whole = (across + turned) * ahead + back * (across - turned) * behind
        return whole * (rays[:, :1] if odd else 1)

    return field


def on_axes(field, theta, phi, axes_theta, axes_phi, icomp=1):
    """The components at θ and φ, on the unit vectors of another pair of angles for the same direction."""
    units = np.stack([from_theta_phi(axes_theta + 90, axes_phi), from_theta_phi(90, axes_phi + 90)], 1)
    e_theta, e_phi = np.einsum("npc,nc->pn", units, field(from_theta_phi(theta, phi))) + 0j
    cosine, sine = np.cos(np.radians(axes_phi)), np.sin(np.radians(axes_phi))
    x, y = e_theta * cosine - e_phi * sine, e_theta * sine + e_phi * cosine
    return np.stack({1: [e_theta, e_phi], 2: [(x + 1j * y) / 2**0.5, (x - 1j * y) / 2**0.5], 3: [x, y]}[icomp], 1)


def grid(field, igrid, x, y, icomp=1, *, reverse=True, pole_phi=0):
    ys, xs = exports.mesh(y, x)
    u, v, w = exports.grid_rays(igrid, xs, ys).T
    theta, phi = np.degrees([np.arctan2(np.hypot(u, v), w), np.arctan2(v, u)])
    at_pole = np.hypot(u, v) < 1e-9
    own = (ys, xs) if igrid == 7 and not reverse else (theta, phi)
    axes = np.where(at_pole, theta, own[0]), np.where(at_pole, xs if pole_phi is None else pole_phi, own[1])
    head = f"++++\n1\n1 {icomp} 2 {igrid}\n0 0\n{x[0]} {y[0]} {x[-1]} {y[-1]}\n{len(x)} {len(y)} 0\n"
    return head + exports.lines(on_axes(field, theta, phi, *axes, icomp))


def span(start, stop, step):
    return np.arange(start, stop + step / 2, step)


def assert_holds(pattern, field):
    rays = from_theta_phi(pattern.theta_deg, pattern.phi_deg)
    assert abs(pattern.vectors - field(rays)).max() < 1e-6


FIELDS = {
    "x": source(back=0.3),
    "circular": source((0.5**0.5, -(0.5**0.5) * 1j), back=0.3),
    "squinted": source((0.6, 0.8), (12, 40), back=0.3),
    "difference": source(odd=True, back=0.3),
}
THETA_PHI = {
    "both sides": (span(0, 165, 15), span(-180, 180, 10)),
    "overlapping": (span(-90, 90, 30), span(-120, 120, 10)),
    "past 180": (span(0, 180, 20), span(0, 360, 10)),
    "no pole": (span(10, 170, 20), span(-85, 85, 10)),
    "one plane": (np.array([45.0]), span(-60, 60, 5)),
    "usual": (span(0, 360, 15), span(0, 180, 10)),
}


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("layout", THETA_PHI)
def test_a_theta_phi_grid_on_any_axes_at_and_past_its_poles(tmp_path, field, layout):
    for reverse, pole_phi, icomp in [(True, 0, 1), (True, None, 1), (False, None, 1), (False, 0, 1), (True, 0, 2)]:
        text = grid(FIELDS[field], 7, *THETA_PHI[layout], icomp, reverse=reverse, pole_phi=pole_phi)
        assert_holds(read(tmp_path, "a.grd", text), FIELDS[field])


@pytest.mark.parametrize("field", ["x", "circular", "squinted"])
@pytest.mark.parametrize("igrid", [1, 4, 5, 6, 9, 10])
def test_the_centre_of_a_grid_on_any_axes(tmp_path, igrid, field):
    line = span(-0.3, 0.3, 0.1) if igrid == 1 else span(-15, 15, 5)
    for pole_phi in (0, 180, 90, -135):
        assert_holds(read(tmp_path, "a.grd", grid(FIELDS[field], igrid, line, line, pole_phi=pole_phi)), FIELDS[field])


@pytest.mark.parametrize("igrid", [1, 4, 5, 7])
def test_samples_too_far_apart_to_tell_follow_grasps_rule(tmp_path, igrid):
    def rough(rays):
        return source()(rays) * (2 + np.exp(1j * (rays @ [700, 431, 0]) ** 2))[:, None] * np.exp(900j * rays[:, :1])

    line = span(-0.3, 0.3, 0.1) if igrid == 1 else span(-15, 15, 5)
    assert_holds(read(tmp_path, "a.grd", grid(rough, igrid, line, line)), rough)


def test_a_pole_that_rounding_has_moved(tmp_path):
    text = grid(FIELDS["x"], 7, span(-90, 90, 30), np.arange(-6, 13) / 0.3)
    pattern = read(tmp_path, "a.grd", text.replace(" -20.0 ", " -20.0001 "))
    assert abs(pattern.vectors - FIELDS["x"](pattern.rays)).max() < 1e-4


@pytest.mark.parametrize("reverse", [False, True])
def test_polar_cuts_keep_their_axes_through_the_pole_unless_the_field_says_otherwise(tmp_path, reverse):
    theta, text = span(-180, 180, 10), ""
    for phi in (0, 45, 90):
        fields = on_axes(FIELDS["squinted"], theta, phi, theta, phi + 0 * theta)
        text += (
            f"cut\n-180 10 37 {phi} 1 1 2\n{exports.lines(fields * np.where(reverse & (theta < 0), -1, 1)[:, None])}"
        )
    pattern = read(tmp_path, "a.cut", text)
    assert_holds(pattern, FIELDS["squinted"])
    assert any("those of the direction itself" in note for note in pattern.notes) == reverse


WHOLE = {
    4: (span(-180, 180, 15), span(-90, 90, 15)),
    5: (span(-180, 180, 15), span(-180, 180, 15)),
    6: (span(-90, 90, 15), span(-180, 180, 15)),
    7: (span(0, 345, 15), span(0, 180, 15)),
    9: (span(0, 360, 15), span(-90, 90, 15)),
    10: (span(-90, 90, 15), span(0, 345, 15)),
}


@pytest.mark.parametrize(("igrid", "icomp"), [(4, 1), (5, 1), (6, 2), (7, 3), (9, 3), (10, 1)])
def test_a_back_lobe_has_its_own_level_also_in_a_copy(tmp_path, igrid, icomp):
    field = source((0, 1), (3, 45), back=0.3)
    pattern = read(tmp_path, "a.grd", grid(field, igrid, *WHOLE[igrid], icomp))
    assert_holds(pattern, field)
    pattern.save(tmp_path / "copy.csv")
    for each in [pattern] + [lobetrim.read_pattern(tmp_path / "copy.csv")] * (igrid in (4, 7, 9)):
        back = each.lobes().side_lobes[0]
        assert back.level_db == pytest.approx(20 * np.log10(0.3), abs=0.1)
        assert from_azimuth_elevation(back.direction_deg)[0, 2] < -0.98


@pytest.mark.parametrize(
    ("aim", "igrid", "x", "y"),
    [
        ((180, 0), 9, span(150, 210, 4), span(-30, 30, 4)),
        ((178, 30), 4, span(-180, 176, 4), span(-28, 28, 4)),
        ((175, 200), 7, span(0, 350, 10), span(140, 180, 4)),
        ((180, 0), 7, span(0, 170, 10), span(140, 220, 4)),
        ((2, 180), 9, span(0, 356, 4), span(-28, 28, 4)),
        ((90, 0), 7, span(-30, 30, 4), span(60, 120, 4)),
        ((90, 2), 7, span(0, 356, 4), span(60, 120, 4)),
        ((90, 90), 9, span(0, 350, 10), span(50, 90, 4)),
        ((90, 270), 10, span(-30, 30, 4), span(240, 300, 4)),
        ((40, 100), 7, span(50, 150, 5), span(12, 72, 4)),
    ],
)
def test_a_beam_anywhere_on_the_sphere(tmp_path, aim, igrid, x, y):
    found = read(tmp_path, "a.grd", grid(source((0.5**0.5, 0.5**0.5 * 1j), aim, sharpness=30), igrid, x, y)).lobes()
    angles = np.radians(np.linspace(0, 20, 2001))
    half = np.interp(-(0.5**0.5), -np.exp(30 * (np.cos(angles) - 1)) * (1 + np.cos(angles)) / 2, angles)
    assert found.peak_db == pytest.approx(0, abs=0.02)
    assert from_azimuth_elevation(found.direction_deg) == pytest.approx(from_theta_phi(*aim), abs=2e-3)
    assert len(found.beamwidths_deg) >= 2
    assert [*found.beamwidths_deg.values()] == pytest.approx(
        len(found.beamwidths_deg) * [np.degrees(2 * half)], rel=0.01
    )
    assert not [lobe for lobe in found.side_lobes if lobe.level_db > -50]


@pytest.mark.parametrize("heading", ["azimuth", "theta", "elevation"])
@pytest.mark.parametrize("middle", [180, -180, 0, 360, 175, 90])
def test_a_cut_across_any_seam_has_its_width(tmp_path, heading, middle):
    offsets = span(-12, 12, 0.5)
    for angles in (middle + offsets, (middle + offsets) % 360, (middle + offsets + 180) % 360 - 180):
        rows = "".join(
            f"{a},{20 * np.log10(abs(np.sinc(o / 3)) + 1e-3):.2f}\n" for a, o in zip(angles, offsets, strict=True)
        )
        found = read(tmp_path, "a.csv", f"{heading}_deg,co_db\n{rows}").lobes()
        assert [*found.beamwidths_deg.values()] == pytest.approx([2.63], abs=0.005)
        assert [lobe.level_db for lobe in found.side_lobes[:2]] == pytest.approx([-13.3, -13.3], abs=0.1)


def test_a_beam_that_is_not_all_in_the_file_has_no_width_and_says_so(tmp_path):
    rows = "".join(f"{angle},{-((angle / 15) ** 2) * 3}\n" for angle in [*range(-30, -9), *range(10, 31)])
    found = read(tmp_path, "a.csv", f"az_deg,co_db\n{rows}").lobes()
    assert (found.beamwidths_deg, found.notes[0][:17]) == ({}, "No width is given")


@pytest.mark.parametrize(
    ("name", "peak_db", "azimuth", "width"),
    [
        ("grasp_pole.grd", 10.10, 0, 83.9),
        ("grasp_pole_conical.cut", 38.06, 0, 2.115),
        ("grasp_boresight_sign.grd", 35.56, 0, 2.83),
        ("beam_at_180.csv", -39.99, 180, 2.63),
        ("beam_along_minus_z.ffd", 20, 180, 22.1),
    ],
)
def test_samples_of_such_files(name, peak_db, azimuth, width):
    found = lobetrim.read_pattern(SAMPLES / name).lobes()
    assert (found.peak_db, *found.direction_deg) == pytest.approx((peak_db, azimuth, 0), abs=0.006)
    assert found.beamwidths_deg
    assert [*found.beamwidths_deg.values()] == pytest.approx(len(found.beamwidths_deg) * [width], rel=0.007)
    assert all(lobe.level_db < -13 for lobe in found.side_lobes)


def test_a_sample_with_a_back_lobe():
    (lobe,) = lobetrim.read_pattern(SAMPLES / "grasp_back_lobe.grd").lobes().side_lobes
    assert (lobe.level_db, abs(lobe.direction_deg[0]), lobe.direction_deg[1]) == pytest.approx(
        (-9.54, 180, 0), abs=0.01
    )


def fed_by(file):
    return {"reflector": SMALL, "feed": {"pattern": "file", "field_exponent": None, "file": file}}


@pytest.mark.parametrize(("name", "dbi"), [("grasp_far_half.grd", 38.38), ("feed_grid_0_360.grd", 38.21)])
def test_samples_as_feeds(name, dbi):
    found = lobetrim.beam(make_setup(DISH, **fed_by(SAMPLES / name)))
    assert (found.directivity_db, *found.direction_deg) == pytest.approx((dbi, 0, 0), abs=0.006)


def test_a_feed_that_faces_away_is_refused():
    with pytest.raises(InputError, match=r"its beam is at \[180°, 0°\], and a feed's must be along θ = 0"):
        lobetrim.beam(make_setup(DISH, **fed_by(SAMPLES / "beam_along_minus_z.ffd")))


def polar_table(level_db, phase_deg):
    theta, phi = exports.mesh(span(-60, 60, 10), span(0, 180, 45))
    columns = theta, phi, level_db(theta, phi) - (theta / 20) ** 2, phase_deg(theta, phi) + 0 * phi
    return "theta_deg,phi_deg,co_db,co_phase_deg\n" + exports.lines(*columns, separator=",")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (polar_table(lambda _, phi: -phi / 60, lambda *_: 0), r"one direction \[.*\] differ by 3.0 dB"),
        (polar_table(lambda *_: 0, lambda _, phi: phi / 6), "differ by 30° in phase"),
        (polar_table(lambda *_: 0, lambda theta, _: 180.0 * (theta < 0)), "The phase jumps by 180° where a cut passes"),
    ],
    ids=["level", "phase", "sign"],
)
def test_a_break_that_remains_is_told_wherever_the_file_is_used(tmp_path, text, message):
    with pytest.warns(InputWarning, match=message):
        pattern = read(tmp_path, "a.csv", text)
    assert pattern.notes[-1] in command("lobes", pattern.path).out
    assert f"a.csv: {pattern.notes[-1]}" in command("beam", write_setup(tmp_path, DISH, **fed_by(pattern.path))).err


@pytest.mark.parametrize("polarisation", ["x", "y", "rhcp", "lhcp"])
def test_written_cuts_hold_the_field_past_both_poles(tmp_path, polarisation):
    setup = make_setup(DISH, reflector={"diameter": 6.0, "focal_length": 3.0}, feed={"polarisation": polarisation})
    ours = lobetrim.pattern(setup, span(-180, 180, 4), 30)
    ours.save(tmp_path / "a.cut")
    back = lobetrim.read_pattern(tmp_path / "a.cut")
    assert (back.polarisation, back.notes) == (polarisation, ())
    assert back.fields == pytest.approx(np.c_[ours.co, ours.cross], abs=1e-8)
