"""An error names the file, the key and the mend."""

import pytest

import lobetrim
from tests.scenarios import CYLINDER_FEEDS
from tests.support import changed, command, make_setup, toml, write_setup


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reflector": {"diameter": None, "diamter": 9}}, "reflector.diamter: unknown key; did you mean 'diameter'?"),
        ({"gaol": {"x": 1}}, "gaol: unknown key; did you mean 'goal'?"),
        ({"goal": {"reduce": 3}}, "goal.reduce: unknown key; did you mean 'reduce_db'?"),
        ({"frequency_ghz": None}, "frequency_ghz: is missing; add it"),
        ({"frequency_ghz": "10 GHz"}, 'frequency_ghz: is "10 GHz"; write a number'),
        ({"frequency_ghz": True}, "frequency_ghz: is true; write a number"),
        ({"length_unit": "wavelengths"}, "length_unit: \"wavelengths\" is not known; did you mean 'wavelength'?"),
        ({"reflector": {"focal_length": -4}}, "reflector.focal_length: is -4; write a value above 0"),
        ({"goal": {"lobes_deg": [[2, 0], [3]]}}, "goal.lobes_deg[2]: is [3], which is too short"),
        ({"goal": {"lobes_deg": [2.3, 0]}}, "goal.lobes_deg[1]: is 2.3; write a list in square brackets"),
        ({"goal": {"region_deg": [1, 3]}}, "either lobes_deg or region_deg"),
        ({"goal": {"level_db": -30}}, "goal.level_db: cannot be used with reduce_db"),
        ({"goal": {"reduce_db": None, "level_db": 30}}, "goal.level_db: is 30; write a value below 0"),
        ({"goal": {"max_readings": 4.5}}, "goal.max_readings: is 4.5; write a whole number"),
        ({"simulation": {"surface": [{"kind": "radiel"}]}}, 'simulation.surface[1].kind: "radiel" is not known; did'),
        (
            {"simulation": {"surface": [{"kind": "radial", "phase_deg": 1}]}},
            "simulation.surface[1].periods: is missing",
        ),
        ({"receiver": {"driver": "scip"}}, "receiver.driver: \"scip\" is not known; did you mean 'scpi'?"),
        ({"calibration": {"table": "nowhere.csv"}}, "nowhere.csv does not exist"),
    ],
)
def test_message(changes, message):
    with pytest.raises(lobetrim.InputError, match=r"^setup\.toml: ") as caught:
        make_setup(CYLINDER_FEEDS, **changes)
    assert message in str(caught.value)


def test_all_mistakes_come_at_once_with_status_2(tmp_path):
    path = write_setup(tmp_path, CYLINDER_FEEDS, frequency_ghz=-1, goal={"reduce_db": "ten"})
    done = command("run", path, "--out", tmp_path / "run")
    assert done.status == 2
    assert [line.split(": ")[-2] for line in done.err.splitlines()] == ["frequency_ghz", "goal.reduce_db"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = ", "not valid TOML"),
        ("[range]\n[range]", "under one heading"),
        ('t = "C:\\Users\\x.csv"', "Windows path"),
        ("frequency_ghz = nan", "finite number"),
    ],
)
def test_bad_toml(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(lobetrim.InputError, match=message):
        lobetrim.load_setup(tmp_path / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_setup_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(("# 20° ± 1\n" + toml(CYLINDER_FEEDS)).replace("\n", "\r\n").encode(encoding))
    assert lobetrim.load_setup(tmp_path / "s.toml").goal.reduce_db == 10


@pytest.mark.parametrize(("unit", "per_wavelength"), [("m", 0.0299792458), ("mm", 29.9792458), ("in", 1.18028527)])
def test_length_units(unit, per_wavelength):
    scaled = changed(
        CYLINDER_FEEDS,
        length_unit=unit,
        reflector={"diameter": 100 * per_wavelength, "focal_length": 40 * per_wavelength},
        feed={"positions": [[x * per_wavelength, 0] for x in (0, -1.88, 1.88)]},
    )
    patterns = [lobetrim.pattern(make_setup(case), [0, 2.3], weights=[1, 1, 0]).co for case in (scaled, CYLINDER_FEEDS)]
    assert patterns[0] == pytest.approx(patterns[1], abs=1e-5)
