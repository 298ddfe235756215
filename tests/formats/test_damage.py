"""Every reader, on damaged files: a clear error or a sound result, and never a traceback or other numbers."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lobetrim
from lobetrim.errors import InputError
from lobetrim.formats import decks
from lobetrim.formats.calibration_table import read_calibration_table
from lobetrim.formats.pattern_files import read_patterns
from lobetrim.formats.surface_map import read_surface_map
from lobetrim.formats.touchstone import read_network
from lobetrim.formats.weights import read_weights
from lobetrim.jobs.file_pattern import as_pattern
from tests.formats import exports
from tests.formats.test_sphere import SAMPLES
from tests.support import DISH, toml

FEW = {"theta": np.arange(0, 21, 10.0), "phi": np.array([20.0, 110])}


def table(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def patterns(path):
    sets = [as_pattern(each) for each in read_patterns(path)]
    assert all(np.isfinite(each.lobes().peak_db) for each in sets if each.has_lobes)
    return np.concatenate([np.c_[each.points, each.fields] for each in sets])


def calibration(path):
    curves = read_calibration_table(path).values()
    return np.concatenate([np.c_[each.settings, each.gain_db, each.phase_deg] for each in curves])


def surface(path):
    points = read_surface_map(path, 1)
    return np.c_[points.x, points.values][np.isfinite(points.values)]


def weights(path):
    return np.trim_zeros(read_weights(path, 6), "b")[:, None]


def network(path):
    found = read_network(path)
    return np.c_[found.frequencies_ghz, found.s.reshape(len(found.s), -1)]


def deck(read):
    def numbers(path):
        found = read(path)
        return np.r_[found.feeds.ravel(), found.weights, found.diameter, found.focal_length, found.theta_deg][None]

    return numbers


def setup(path):
    return np.array([[lobetrim.load_setup(path).reflector.diameter]])


STATES = [(c, "attenuator", s, f"{-s - c / 8:.3f}", f"{11.25 * s:.2f}") for c in (1, 2) for s in range(5)]
# These state how many points they hold.
COUNTED = {
    "a.cut": (patterns, exports.cut(1)),
    "power.cut": (patterns, exports.cut(9, conical=True)),
    "a.grd": (patterns, exports.grd()),
    "a.ffd": (patterns, exports.ffd([1e10], **FEW)),
    "a.ffs": (patterns, exports.ffs(**FEW)),
    "a.ffe": (patterns, exports.ffe(**FEW)),
}
TABLES = {
    "cst.txt": (patterns, exports.cst_text(**FEW)),
    **{name: (patterns, (SAMPLES / name).read_text()) for name in ("nec.out", "range_frequency_heading.txt")},
    "range.csv": (patterns, table("az,level_db", [(n, f"{-n * n / 7:.2f}") for n in range(-4, 5)])),
    "table.csv": (calibration, table("channel,device,setting,gain_db,phase_deg", STATES)),
    "map.csv": (surface, table("x,y,dz_mm", [(n, -n, f"{n / 7:.3f}") for n in range(6)])),
    "weights.csv": (weights, table("channel,gain_db,phase_deg", [(n, -n, f"{n * 17.3:.2f}") for n in range(1, 7)])),
    "a.s1p": (network, "# MHz S RI R 50\n" + "".join(f"{n}00 0.{n}1 0.{n}25\n" for n in range(1, 7))),
}
OTHERS = {
    "rapca.dat": (deck(decks.read_rapca), "2\n1 0 0 0 0\n.2 45 1.5 0 0\n3 30 1\n100 0 40\n-1 1 0.5\n20\n"),
    "scanrap.dat": (deck(decks.read_scanrap), "2\n0 0 0\n1.5 0 0\n3\n100, 0, 40\n1.5\n20\n"),
    "drapca.dat": (deck(decks.read_drapca), "0 2\n1\n1 0 -9 30.5 10\n10 0 0\n100 0 50\n34 3 24 0 0\n0 1 0.5\n20\n"),
    **{
        name: (patterns, (SAMPLES / name).read_text())
        for name in ("nsi_scan.txt", "planet.msi", "hfss_report_wide.csv")
    },
    "setup.toml": (setup, toml(DISH)),
}
ALL = COUNTED | TABLES | OTHERS
NASTY = [
    b"",
    b"\n",
    b" ",
    b",",
    b";",
    b'"',
    b"-",
    b".",
    b"0",
    b"9",
    b"e99",
    b"E+308",
    b"nan",
    b"inf",
    b"#",
    b"\0",
    b"\xff",
]


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """What a reader makes of these bytes: its numbers, or None for an error that names the file."""
    folder = tmp_path_factory.mktemp("damage")

    def read(name, data):
        (folder / name).unlink(missing_ok=True)  # overwriting waits for the disk
        (folder / name).write_bytes(data)
        try:
            return ALL[name][0](folder / name)
        except InputError as error:
            if name not in str(error):
                raise
            return None

    return read


@pytest.mark.filterwarnings("ignore::lobetrim.errors.InputWarning")
@pytest.mark.parametrize("name", ALL)
@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(NASTY)), min_size=1, max_size=3))
def test_any_damage_gives_finite_numbers_or_a_clear_error(outcome, name, edits):
    data = ALL[name][1].encode()
    for where, lost, gained in edits:
        at = int(where * len(data))
        data = data[:at] + gained + data[at + lost :]
    found = outcome(name, data)
    assert found is None or np.isfinite(found).all()


@pytest.mark.parametrize("name", COUNTED | TABLES)
def test_a_file_that_is_cut_short_never_gives_other_numbers(outcome, name):
    data = ALL[name][1].encode().rstrip()
    whole = outcome(name, data)
    for lost in range(1, 30):
        found = outcome(name, data[:-lost])
        assert found is None or np.allclose(found, whole[: len(found)], rtol=1e-9, atol=0), data[:-lost]


@pytest.mark.parametrize("name", COUNTED)
def test_a_point_that_is_lost_or_doubled_is_noticed(outcome, name):
    lines = ALL[name][1].encode().splitlines(keepends=True)
    assert outcome(name, b"".join(lines)) is not None
    for at in [n for n, line in enumerate(lines) if line.count(b"E") >= 4 and b"#" not in line]:
        assert outcome(name, b"".join(lines[:at] + lines[at + 1 :])) is None
        assert outcome(name, b"".join(lines[: at + 1] + lines[at:])) is None


@pytest.mark.parametrize("name", ALL)
def test_every_reader_takes_what_windows_saves(outcome, name):
    text = ALL[name][1]
    for encoding in ("utf-8-sig", "utf-16"):
        assert outcome(name, text.replace("\n", "\r\n").encode(encoding)) == pytest.approx(outcome(name, text.encode()))
    assert outcome(name, text.encode()) is not None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("offset = \u22121", "retype the minus sign"),
        ("offset =\u00a01", "retype the no-break space"),
        ("kind = \u201ccylinder\u201d", "retype the left double quotation mark"),
        ("offset = 1,5", "decimal points"),
        ("offset = " + "[" * 5000, "not valid TOML"),
        ("offset = " + "9" * 5000, "not valid TOML"),
        ("#" * 2**22, "larger than the limit of 4 MB"),
    ],
    ids=range(7),
)
def test_a_setup_from_a_word_processor_or_without_end(tmp_path, line, message):
    (tmp_path / "a.toml").write_text(f"{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        lobetrim.load_setup(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("name", "line"),
    [("cst.txt", "(" + " " * 90_000 + "x"), ("cst.txt", "a," * 45_000), ("a.cut", "1" * 90_000 + "x")],
    ids=["spaces", "columns", "digits"],
)
def test_long_lines_of_nonsense_are_refused_quickly(outcome, name, line):
    start = time.process_time()
    assert outcome(name, 8 * f"{line}\n".encode()) is None
    assert time.process_time() - start < 5
