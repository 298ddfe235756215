"""What a working day does to the simulated range's channels and readings."""

import numpy as np
import pytest
import skrf

import lobetrim
from lobetrim.arrays import from_db, phasor, to_db
from lobetrim.directions import from_azimuth_elevation
from lobetrim.evaluation.truth import Truth
from lobetrim.instruments.roles import Settings
from lobetrim.jobs.emulate import emulate
from lobetrim.setup.build.range import open_rack, range_model
from tests.instruments.test_simulated import MAIN, OFF, QUIET, levels_dbm
from tests.jobs.test_resume import interrupt, lines
from tests.scenarios import CYLINDER_FEEDS, DISH_ARRAY
from tests.support import changed, command, make_setup, write_setup

ECHO = {"level_db": -20, "phase_deg": 50, "offset_deg": [-1.5, 0]}
STEADY = {"echoes": [ECHO], "backlash_deg": 0.02, "port_reflection_db": -15, "compression_db": 0.3, "coupling_db": -25}
CHANGING = {
    "warmup_rms_db": 0.2,
    "warmup_rms_deg": 3,
    "fading_rms_db": 0.1,
    "dropout_chance": 0.05,
    "interference_chance": 0.05,
    "move_phase_rms_deg": 30,
    "detector_slope_error": 0.01,
    "setting_s": 0.00123456789,
}
NEAR = {"distance": 20000.0}


def test_channels_warm_each_by_its_own_amount():
    setup = make_setup(DISH_ARRAY, simulation={"warmup_rms_db": 0.5, "warmup_rms_deg": 4, "warmup_time_s": 100})
    model, settings = range_model(setup), Settings((0,) * 37, (0,) * 37)
    cold, warming, warm = (np.log(model.true_weights(settings, time_s)) for time_s in (0, 100, 1e4))
    assert not cold.any()
    assert warming == pytest.approx(0.632 * warm, rel=1e-3)
    assert (8.686 * warm.real.std(), np.degrees(warm.imag.std())) == pytest.approx((0.5, 4), rel=0.3)
    model.sleep(100)
    assert np.log(model.true_weights(settings)) == pytest.approx(warming)


def test_the_truth_is_judged_at_its_time_and_is_what_is_read():
    setup = make_setup(CYLINDER_FEEDS, simulation=QUIET | {"warmup_rms_deg": 40})
    settings = Settings((0, 9, 20), (0, 20, 20))
    with open_rack(setup) as rack:
        rack.sleep(5000)
        rack.apply(settings)
        levels = []
        for direction in [(0, 0), *setup.goal.lobes_deg]:
            rack.point(direction)
            levels.append(rack.receiver.read().level_dbm)
    cold, warm = (Truth(setup, time_s).after(settings).sidelobe_db for time_s in (0, 5000))
    assert warm == pytest.approx(max(levels[1:]) - levels[0], abs=1e-4)
    assert abs(warm - cold) > 0.3


def test_a_channel_is_the_cascade_of_its_two_devices():
    model = range_model(make_setup(CYLINDER_FEEDS, simulation={"port_reflection_db": -12}))
    ports, shift, loss = model.channels.reflections[:, 1], phasor(0, 360 * 11 / 64), from_db(-3)

    def two_port(s11, s21, s22):
        return skrf.Network(f=[1.0], f_unit="GHz", s=np.array([[[s11, s21], [s21, s22]]]))

    shifter = two_port(0, shift, ports[1] + ports[0] * shift**2)
    attenuator = two_port(ports[2] + ports[3] * loss**2, loss, 0)
    weight = model.true_weights(Settings((0, 11, 0), (0, 3, 0)))[1]
    assert weight == pytest.approx((shifter**attenuator).s[0, 1, 0])
    assert abs(weight / (shift * loss) - 1) > 0.01


def test_an_echo_interferes_as_a_second_ray_and_stays_out_of_the_pattern():
    antenna = range_model(make_setup(CYLINDER_FEEDS, simulation={"echoes": [ECHO]})).antenna
    peak, lobe = antenna.fields(from_azimuth_elevation([(0, 0), (1.5, 0)]))[:, 0]
    assert to_db(lobe / peak) == pytest.approx(levels_dbm(MAIN, 1, [(1.5, 0)])[0][0] + 20, abs=0.1)
    turns = range(0, 360, 30)
    read = [levels_dbm(MAIN, 1, [(1.5, 0)], echoes=[ECHO | {"phase_deg": turn}])[0][0] + 20 for turn in turns]
    lobe = abs(lobe / peak)
    assert from_db([min(read), max(read)]) == pytest.approx([abs(0.1 - lobe), 0.1 + lobe], abs=0.003)


def test_a_near_source_is_in_the_readings_alone():
    setup = make_setup(CYLINDER_FEEDS, simulation=QUIET, length_unit="mm", frequency_ghz=299.792458, range=NEAR)
    model = range_model(setup)
    model.attenuators.gains[1:], ray = 0, from_azimuth_elevation([0.8, 0])
    model.move((0.8, 0))
    peak = model.antenna.fields(from_azimuth_elevation([0, 0]))[0, 0]
    near, far = (to_db(each[0, 0] / peak) for each in (model.antenna.fields_at(ray, 20000), model.antenna.fields(ray)))
    assert model.read().level_dbm + 20 == pytest.approx(near)
    assert near > far + 1


def test_pattern_files_have_no_near_field():
    with pytest.raises(lobetrim.InputError, match=r"range\.distance: simulation\.patterns"):
        make_setup(CYLINDER_FEEDS, simulation={"surface": [], "patterns": {"files": __file__}}, range=NEAR)


def test_the_detectors_law():
    def shown(down_db, **law):
        return levels_dbm(Settings((0, 0, 0), (down_db, 63.75, 63.75)), 1, **law)[0][0] + 20

    assert shown(20, detector_slope_error=0.02) == pytest.approx(1.02 * shown(20))
    losses_db = [shown(db) - shown(db, compression_db=0.2) for db in (0, 10, 20)]
    assert losses_db == pytest.approx([0.2, 0.02, 0.002], rel=0.03)
    assert shown(3.25, display_step_db=0.4) == pytest.approx(-3.2, abs=1e-9)


def test_fading_has_its_size_and_its_time():
    fades = levels_dbm(MAIN, 3000, fading_rms_db=0.5, fading_time_s=4, move_s=0, reading_s=1)[0] + 20
    assert fades.std() == pytest.approx(0.5, rel=0.1)
    correlations = [np.corrcoef(fades[lag:], fades[:-lag])[0, 1] for lag in (1, 4, 16)]
    assert correlations == pytest.approx([0.94, 0.37, 0], abs=0.17)


def test_dropouts_and_bursts():
    levels = levels_dbm(MAIN, 1000, dropout_chance=0.1, dropout_db=12)[0].round(1)
    assert (set(levels), np.mean(levels == -32)) == ({-20, -32}, pytest.approx(0.1, abs=0.03))
    levels = levels_dbm(OFF, 1999, interference_chance=0.2, interference_db=-10, interference_readings=4)[0]
    hits = abs(levels + 30) < 0.1
    assert hits.mean() == pytest.approx(0.2, abs=0.05)
    assert set(hits[3:].reshape(-1, 4).sum(1)) == {0, 4}


def test_backlash_trails_the_motor():
    motor, load = [0.3, 0.5, 0.3, 0.33, 0.4], [0.25, 0.45, 0.35, 0.35, 0.35]
    read = levels_dbm(MAIN, 5, [(angle, 0) for angle in motor], backlash_deg=0.1)[0]
    assert read == pytest.approx(levels_dbm(MAIN, 5, [(angle, 0) for angle in load])[0])


def test_each_move_has_a_phase_of_its_own():
    model, phases = range_model(make_setup(CYLINDER_FEEDS, simulation=QUIET | {"move_phase_rms_deg": 5})), []
    for _ in range(200):
        model.move((0, 0))
        phases.append([model.read().phase_deg, model.read().phase_deg])
    first, second = np.unwrap(phases, period=360, axis=0).T
    assert (first.std(), abs(first - second).max()) == (pytest.approx(5, rel=0.15), pytest.approx(0, abs=1e-6))


@pytest.mark.usefixtures("without_reports")
@pytest.mark.parametrize("reading", [7, 19])
def test_a_resumed_run_reads_just_what_an_unbroken_one_does(tmp_path, reading):
    receiver = {"driver": "simulated", "measures_phase": True}
    setup_file = write_setup(tmp_path, CYLINDER_FEEDS, simulation=STEADY | CHANGING, range=NEAR, receiver=receiver)
    command("run", setup_file, "--out", tmp_path / "whole")
    interrupt(setup_file, tmp_path / "cut", reading)
    command("resume", tmp_path / "cut")
    assert len(lines(tmp_path / "whole")) > reading
    assert lines(tmp_path / "cut") == lines(tmp_path / "whole")


def test_the_emulators_show_the_same_range(tmp_path):
    base = changed(CYLINDER_FEEDS, simulation=QUIET | STEADY | {"dropout_chance": 0.5}, range=NEAR)

    def read(setup):
        with open_rack(setup) as rack:
            rack.apply(Settings((0, 9, 20), (0, 20, 15)))
            return [rack.point((angle, 0)) or rack.receiver.read().level_dbm for angle in (0.3, 1.5, 0.3, -2, 1)]

    with emulate(write_setup(tmp_path, base)) as emulation:
        (tmp_path / "range.toml").write_text(emulation.setup_text)
        assert read(lobetrim.load_setup(tmp_path / "range.toml")) == pytest.approx(read(make_setup(base)), abs=0.002)
