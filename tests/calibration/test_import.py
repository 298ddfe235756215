import json
import zipfile

import numpy as np
import pytest

import lobetrim
from lobetrim.formats.calibration_table import read_calibration_table
from lobetrim.formats.touchstone import read_state_files
from lobetrim.jobs.run import RunJob
from tests.scenarios import CYLINDER_ARRAY, CYLINDER_FEEDS, DISH_FEEDS, true_falls_db, warned
from tests.support import command, make_setup, shared

pytestmark = pytest.mark.usefixtures("without_reports")

SHIFTER = "--device", "phase_shifter", "--frequency-ghz"


def touchstone(phase_deg):
    """At 1 and 3 GHz, so that at 2 GHz S21 is −6 dB at this phase."""
    return f"# GHz S DB R 50\n1 -20 0 -5 {phase_deg + 20} -40 0 -20 0\n3 -20 0 -7 {phase_deg - 20} -40 0 -20 0\n"


def folder_of(tmp_path, names):
    for number, name in enumerate(names):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name).write_text(touchstone(50 * number))
    return tmp_path / "in"


def bench_table(channels=(1, 2, 3), codes=range(64)):
    rows = [
        f"{channel},phase_shifter,{code},-1,{code * 5.625 + 70 * channel}" for channel in channels for code in codes
    ]
    return "\n".join(["channel,device,setting,gain_db,phase_deg", *rows]) + "\n"


def test_a_measured_analog_shifter(tmp_path):
    done = command(
        "calibrate", "--from", shared("data/touchstone/analog_shifter_nanovna"), *SHIFTER, 5.8, "--out", tmp_path
    )
    assert done.status == 0
    assert "264.4°, so a full turn is not covered" in done.err
    (points,) = read_calibration_table(tmp_path / "table.csv").values()
    assert (len(points), 7.5 in points.settings) == (44, False)
    assert np.ptp(points.phase_deg) == pytest.approx(264.4, abs=0.05)
    assert (-points.gain_db.max(), -points.gain_db.min()) == pytest.approx((7.75, 10.95), abs=0.01)
    record = json.loads((tmp_path / "calibration.json").read_text())
    assert (record["format_version"], record["frequency_ghz"], record["method"]) == (1, 5.8, "touchstone")


@pytest.mark.parametrize("case", [CYLINDER_ARRAY, DISH_FEEDS])
@pytest.mark.parametrize("phase_deg", [25, -25])
def test_a_range_with_that_shifter_in_every_channel(tmp_path, case, phase_deg):
    source, channels = shared("data/touchstone/analog_shifter_nanovna"), range(1, len(case["feed"]["positions"]) + 1)
    lobetrim.import_calibration(source, tmp_path, device="phase_shifter", frequency_ghz=5.8, channels=channels)
    surface = [{**case["simulation"]["surface"][0], "phase_deg": phase_deg}]
    setup = make_setup(
        case,
        frequency_ghz=5.8,
        phase_shifters={"driver": "simulated", "max_v": 22, "span_deg": 360},
        calibration={"table": tmp_path / "table.csv"},
        simulation={"devices": tmp_path / "table.csv", "surface": surface},
    )
    assert true_falls_db(setup, lobetrim.run(setup)) == pytest.approx(10, abs=1)


def test_a_step_attenuator_with_an_amplifier(tmp_path):
    record = lobetrim.import_calibration(
        shared("data/touchstone/hmc625b_vga"), tmp_path, device="attenuator", frequency_ghz=1
    )
    points = read_calibration_table(tmp_path / "table.csv")[1, "attenuator"]
    assert points.settings.tolist() == [16.5, 20.5, 25.5, 31.5]
    assert np.diff(points.gain_db) == pytest.approx([-4, -5, -6], abs=0.25)
    assert not record.warnings


@pytest.mark.parametrize(
    ("names", "pattern", "states"),
    [
        (["V0.s2p", "V0.5.S2P", "V10.s2p"], None, {1: [0, 0.5, 10]}),
        (["hmc247_5.8GHz_1p5V.s2p", "hmc247_5.8GHz_2,5V.s2p"], None, {1: [1.5, 2.5]}),
        (["state-1.s2p", "state-2.s2p"], None, {1: [1, 2]}),
        (["V-1.s2p", "V1.s2p"], None, {1: [-1, 1]}),
        (["ch1/0.s2p", "ch1/8.s2p", "ch2/0.s2p", "ch2/4.s2p", "ch2/._0.s2p"], None, {1: [0, 8], 2: [0, 4]}),
        (["001_3V.s2p", "002_7V.s2p"], "*_{setting}V", {1: [3, 7]}),
        (["a2_5.s2p", "a2_6.s2p", "thru.s2p"], "a{channel}_{setting}.s2p", {2: [5, 6]}),
    ],
)
@pytest.mark.filterwarnings("ignore::lobetrim.errors.InputWarning")
def test_the_setting_comes_from_the_name(tmp_path, names, pattern, states):
    table = read_state_files(folder_of(tmp_path, names), "phase_shifter", 2.0, pattern)
    assert {channel: points.settings.tolist() for (channel, _), points in table.items()} == states
    first = next(iter(table.values()))
    assert (first.gain_db[0], first.phase_deg[0]) == pytest.approx((-6, 0), abs=0.06)


def test_a_zip_and_a_damaged_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        for volts in range(3):
            archive.writestr(f"../bench/V{volts}.s2p", touchstone(40 * volts))
        archive.writestr("__MACOSX/V0.s2p", "junk")
    assert read_state_files(tmp_path / "in.zip", "phase_shifter", 2)[1, "phase_shifter"].phase_deg == pytest.approx(
        [0, 40, 80]
    )
    with pytest.raises(lobetrim.InputError, match=r"in\.zip.*V0\.s2p: covers 1 to 3 GHz, and 4 GHz is needed"):
        read_state_files(tmp_path / "in.zip", "phase_shifter", 4)
    (tmp_path / "in.zip").write_bytes((tmp_path / "in.zip").read_bytes()[:200])
    with pytest.raises(lobetrim.InputError, match=r"in\.zip: cannot be unpacked"):
        read_state_files(tmp_path / "in.zip", "phase_shifter", 2)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["V1.s2p", "V1.0.s2p"], "V1.0.s2p and V1.s2p are both setting 1"),
        (["001_3V.s2p", "002_7V.s2p"], "--pattern"),
        (["V1.s2p", "thru.s2p"], "cannot tell the setting from the name thru.s2p"),
        (["ch1_0.s2p", "ch1_1.s2p", "ch3_0.s2p", "ch3_1.s2p"], "channel 2 is missing"),
        (["V1.s2p"], "only one row"),
        (["notes.txt"], "holds no Touchstone files"),
    ],
)
def test_a_bad_folder_is_named_and_nothing_is_written(tmp_path, names, message):
    done = command("calibrate", "--from", folder_of(tmp_path, names), *SHIFTER, 2, "--out", tmp_path / "out")
    assert (done.status, (tmp_path / "out").exists()) == (2, False)
    assert message in done.err


def test_a_truncated_touchstone_file_is_named(tmp_path):
    folder = folder_of(tmp_path, ["V0.s2p", "V1.s2p"])
    (folder / "V1.s2p").write_text(touchstone(0)[:-12])
    assert (
        "V1.s2p: not a Touchstone file, or a damaged one"
        in command("calibrate", "--from", folder, *SHIFTER, 1, "--out", tmp_path / "out").err
    )


def test_a_spreadsheets_export_gives_the_same_table(tmp_path):
    export = "Bench 2\n\n" + bench_table().replace(",", ";").replace(".", ",").replace("phase_shifter", "Phase Shifter")
    for name, data in {"clean": bench_table().encode(), "export": export.encode("utf-16")}.items():
        (tmp_path / f"{name}.csv").write_bytes(data)
        assert not lobetrim.import_calibration(tmp_path / f"{name}.csv", tmp_path / name).faults
    assert (tmp_path / "clean" / "table.csv").read_text() == (tmp_path / "export" / "table.csv").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (bench_table((1, 3)), "channel 2 is missing"),
        (bench_table((1, 2)), "channel 3 is missing"),
        (bench_table((1, 2, 3, 4)), "has rows for channel 4"),
        (
            bench_table() + "2,phase_shifter,9,0,0\n",
            "line 194: setting 9 of channel 2's phase shifter is repeated from line 75",
        ),
        (bench_table().rsplit("\n", 11)[0], "ends after 54 of the 64 settings"),
        (bench_table()[:-12], "is the file cut short"),
        (bench_table(codes=range(0, 360, 45)), "has setting 90, but its codes are the whole numbers 0 to 63"),
        (bench_table().replace("phase_shifter", "mixer"), "line 2: device is 'mixer'"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_bad_table_stops_a_run_before_it_starts(tmp_path, text, message):
    (tmp_path / "bench.csv").write_text(text)
    with pytest.raises(lobetrim.InputError, match=r"bench\.csv") as caught:
        RunJob(make_setup(CYLINDER_FEEDS, calibration={"table": tmp_path / "bench.csv"}))
    assert message in str(caught.value)


def test_a_run_keeps_its_own_copy_of_the_table(tmp_path):
    (tmp_path / "bench.csv").write_text(bench_table())
    files = {"calibration": {"table": tmp_path / "bench.csv"}, "simulation": {"devices": tmp_path / "bench.csv"}}
    result = lobetrim.run(make_setup(CYLINDER_FEEDS, **files), out=tmp_path / "run")
    assert warned(result, "no attenuator rows")
    (tmp_path / "bench.csv").write_text(bench_table(codes=range(32)))
    assert "bench.csv: has changed" in command("resume", tmp_path / "run").err
    (tmp_path / "bench.csv").unlink()
    assert command("resume", (tmp_path / "run").rename(tmp_path / "moved")).status == 0
