import gzip

import numpy as np
import pytest

import lobetrim
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.formats.pattern_files import read_patterns
from tests.formats import exports
from tests.simulator.antennas import antenna_of
from tests.support import DISH, command, shared

WHOLE_FIELDS = {
    **{f"{icomp}-{conical}.cut": exports.cut(icomp, conical) for icomp in (1, 2, 3) for conical in (False, True)},
    **{f"{igrid}-{icomp}.GRD": exports.grd(igrid, icomp) for igrid in (1, 4, 5, 6, 7, 9, 10) for icomp in (1, 2)},
    "plain.ffd": exports.ffd(),
    "commas.ffd": exports.ffd([1e10], ","),
    "semicolons.ffd.txt": exports.ffd([1e10], ";"),
    "three.ffs": exports.ffs(),
    "two.ffs": exports.ffs(version="2.1"),
    "feko.ffe": exports.ffe(),
    "cst.txt": exports.cst_text(),
    "cst-volts.txt": exports.cst_text(unit="V/m   "),
    "cst-linear.txt": exports.cst_text(unit="      "),
    "cst-ludwig.txt": exports.cst_text(("Horiz", "Verti")),
    "cst-copol.txt": exports.cst_text(("Cross", "Copol")),
    "range.csv": exports.csv(),
    **{
        f"misnamed-{n}.dat": text for n, text in enumerate([exports.cut(), exports.grd(), exports.ffs(), exports.ffe()])
    },
}


def read(folder, name, text, **options):
    (folder / name).unlink(missing_ok=True)  # overwriting waits for the disk
    (folder / name).write_text(text, encoding="utf-8")
    return lobetrim.read_pattern(folder / name, **options)


def truth(pattern):
    return exports.x_and_y(from_theta_phi(pattern.theta_deg, pattern.phi_deg))


@pytest.mark.parametrize("name", WHOLE_FIELDS)
def test_every_format_holds_the_same_field(tmp_path, name):
    pattern = read(tmp_path, name, WHOLE_FIELDS[name])
    assert pattern.has_phase
    assert np.c_[pattern.co, pattern.cross] == pytest.approx(truth(pattern), abs=2e-6)


@pytest.mark.parametrize("igrid", [1, 4, 5, 6, 7, 9, 10])
def test_a_grids_points_lie_where_grasp_defines_them(tmp_path, igrid):
    pattern = read(tmp_path, "a.grd", exports.grd(igrid))
    corner = exports.grid_rays(igrid, *np.array([[33.0], [-31.0]]) * (0.02 if igrid == 1 else 1))
    assert from_theta_phi(pattern.theta_deg, pattern.phi_deg)[3] == pytest.approx(corner[0])


def test_grasps_bases_without_phase_give_what_they_hold(tmp_path):
    axes, ratio, power = (read(tmp_path, f"{icomp}.cut", exports.cut(icomp)) for icomp in (4, 7, 9))
    x, y = truth(power).T
    assert abs(np.c_[power.co, power.cross]) == pytest.approx(abs(np.c_[x, y]))
    assert abs(axes.co) ** 2 + abs(axes.cross) ** 2 == pytest.approx(abs(x) ** 2 + abs(y) ** 2)
    assert ratio.co_db == pytest.approx(20 * np.log10(abs(x / y)))
    assert [each.has_phase for each in (axes, ratio, power)] == 3 * [False]
    with pytest.raises(InputError, match="ratios of two components"):
        ratio.lobes()


@pytest.mark.parametrize(
    ("text", "name", "why"),
    [
        *((exports.cut(icomp), "a.cut", f"ICOMP = {icomp} does not keep the field's phase") for icomp in range(4, 10)),
        (exports.cut(-3), "a.cut", "on other axes"),
        (exports.cst_text(("Left ", "Right")), "a.txt", "export theta and phi components"),
    ],
    ids=range(8),
)
def test_a_field_that_is_not_whole_loads_but_is_no_feed(tmp_path, text, name, why):
    assert np.isfinite(read(tmp_path, name, text).co_db).all()
    with pytest.raises(InputError, match=f"{name}: cannot be a feed.*{why}"):
        antenna_of(DISH, feed={"pattern": "file", "field_exponent": None, "file": tmp_path / name})


@pytest.mark.parametrize("kind", ["ffd", "ffs", "ffe", "cst_text", "grd-1", "grd-4", "grd-5", "grd-6"])
def test_every_format_serves_as_a_feed(tmp_path, kind):
    sphere = {"theta": np.arange(0, 41, 4.0), "phi": np.arange(0, 361, 20.0)}
    text = exports.grd(int(kind[4]), count=22) if "grd" in kind else getattr(exports, kind)(**sphere)
    (file := tmp_path / f"feed.{kind[:3]}").write_text(text)
    element = antenna_of(DISH, feed={"pattern": "file", "field_exponent": None, "file": file}).feed.element
    rays = from_theta_phi([0, 7, 13, 22], [0, 33, 160, 290])
    found, expected = element.far(rays), exports.field(rays)
    assert found / found[0, 0] == pytest.approx(expected / expected[0, 0], abs=1e-3)


@pytest.mark.parametrize("kind", ["ffd", "ffs", "ffe"])
def test_frequencies_are_listed_and_chosen(tmp_path, kind):
    text = getattr(exports, kind)([9e9, 1.05e10])
    with pytest.raises(InputError, match=r"file_set, from 1 to 2 \(1 is 9 GHz.*; 2 is 10.5 GHz"):
        read(tmp_path, f"a.{kind}", text)
    assert read(tmp_path, f"a.{kind}", text, file_set=2).frequency_ghz == 10.5


def test_a_circular_beam_has_its_hand_as_co_polar(tmp_path):
    pattern = read(tmp_path, "a.cut", "\n0 1 2 0 3 1 2\n1 0 0 -1\n2 0 0 -2\n")  # x − jy
    assert (pattern.polarisation, pattern.co_db[0].round(2), pattern.cross_db.max() < -200) == ("rhcp", 3.01, True)


def test_a_gzipped_file_is_unpacked_unless_it_is_cut_short(tmp_path):
    packed, file = gzip.compress(exports.ffd().encode()), tmp_path / "a.ffd.gz"
    file.write_bytes(packed)
    assert (pattern := lobetrim.read_pattern(file)).co == pytest.approx(truth(pattern)[:, 0])
    file.write_bytes(packed[:-20])
    with pytest.raises(InputError, match="cannot be unpacked; is it cut short"):
        lobetrim.read_pattern(file)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.ffd", exports.ffd() + "1 0 0 0\n", "line 23: the file should end after 5 by 4 points"),
        ("a.ffd", "0 180 9000\n0 360 9000\n", "line 2: PhiNumPoints is 9000, and must be .* to 555"),
        ("a.ffd", exports.ffd()[:-2], "line 22: the last number is shorter"),
        ("a.ffs", exports.ffs().replace("Farfield\n", "Multipoles\n"), "export the source as Farfield"),
        ("a.ffe", exports.ffe().replace("Far field", "Electric near field"), "a far field is needed"),
        ("a.ffe", exports.ffe().replace("Type: Gain", "Type: RCS"), "needs an antenna's"),
        ("a.ffe", exports.ffe().replace("Theta Samples: 5", "Theta Samples: 4"), "line 29: expected a header line"),
        ("a.grd", exports.grd().replace("1 3 2 1", "1 3 2 3"), "IGRID = 3 is not a grid of directions"),
        ("a.cut", "\n0 1 2 0 3 1 2\n0 0 0 0\n0 0 0 0\n", "zero everywhere"),
    ],
    ids=range(9),
)
def test_what_is_wrong_is_named(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, text)


def test_every_real_pattern_file_loads():
    files = [file for kind in ("grasp", "patterns") for file in shared(f"data/{kind}").glob("*/*.[cgf]*")]
    assert len(files) >= 10
    for file in files:
        assert "Pattern 1 of" in command("lobes", file).out, file


def test_a_dipole_from_hfss_has_a_dipoles_pattern():
    (dipole,) = read_patterns(shared("data/patterns/hfss/dipole_findep.ffd.gz"))
    total, theta = np.linalg.norm(dipole.fields, axis=1), np.radians(dipole.theta_deg)
    half_wave = np.cos(np.pi / 2 * np.cos(theta)) / np.maximum(np.sin(theta), 1e-9)
    assert total / total.max() == pytest.approx(half_wave, abs=0.02)


def test_a_chambers_export_is_two_polarisations_in_two_planes():
    sets = read_patterns(shared("data/patterns/chamber_csv/EXCERPT_Messdaten.csv"))
    assert [(each.title, each.unit, set(each.phi_deg)) for each in sets] == [
        (f"2.45 GHz, {name}", "dBm", {0, 90}) for name in ("PH", "PV")
    ]
    assert sets[0].co_db.max() == pytest.approx(-47.52, abs=0.02)
