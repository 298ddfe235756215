"""A beamformer's joint table: fitting it, measuring it in place, and its file."""

from unittest import mock

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import DB_PER_NEPER, phasor, to_db
from lobetrim.calibration.diagnosis import diagnose_joint, joint_gaps
from lobetrim.calibration.in_situ.beamformer import spread_states
from lobetrim.calibration.joint.fitting import States, fit_joint
from lobetrim.engine.requests import Budget
from lobetrim.errors import InputError
from lobetrim.formats.joint_table import read_joint_table
from lobetrim.instruments import simulated
from lobetrim.instruments.gain_codes import OFF, GainCodes
from lobetrim.instruments.roles import Curve, Settings
from lobetrim.jobs.calibrate import in_situ_calibration
from lobetrim.jobs.session import Session
from lobetrim.setup.build.calibration import array_calibration
from lobetrim.setup.build.range import range_model
from tests.scenarios import CYLINDER_ARRAY, CYLINDER_FEEDS
from tests.support import changed, command, make_setup

pytestmark = pytest.mark.usefixtures("without_reports")

SHEET = {"bits": 5, "gain_bits": 4, "gain_law": "db", "gain_range_db": 15.0, "attenuator_db": 10.0, "off_db": 45.0}
PHASES, GAINS = Curve.coded_phase(5), GainCodes.of(4, "db", 15, 10, 45)
SMALL = changed(CYLINDER_FEEDS, beamformer={"driver": "simulated", **SHEET})
HEADER = "channel,phase_code,gain_code,attenuator,gain_db,phase_deg\n"


def switched_chip(channel):
    """Unlike the simulator's: switched lines and pads, whose mismatch is worst at full gain."""
    common, own = np.random.default_rng(0), np.random.default_rng(channel)
    lines, pads = (common.normal(size=n) + 0.3 * own.normal(size=n) for n in (5, 4))
    codes, attenuated, on = GAINS.split(GAINS.settings)
    turn_deg = (np.arange(32)[:, None] >> np.arange(5) & 1) @ (11.25 * 2 ** np.arange(5) + 2 * lines)
    loss_db = (~codes[:, None] >> np.arange(4) & 1) @ (1.2 * 2 ** np.arange(4) + 0.15 * pads)
    shifter, pad = phasor(0, turn_deg)[:, None], phasor(-loss_db - 12 * attenuated, 0.5 * loss_db + 175 * attenuated)
    pad = np.where(on, pad, 0.004j)
    return phasor(own.normal(), 360 * own.random()) * shifter * pad / (1 - 0.03 * (shifter * abs(pad)) ** 2)


def sampled(table, channel, count=24, sigma=0.004):
    pairs = np.array(list(dict.fromkeys([(0, OFF), *spread_states(32, GAINS, channel * count, count)])))
    noise = np.random.default_rng(channel).normal(0, sigma, (len(pairs), 2)) @ [1, 1j]
    gains = table[pairs[:, 0].astype(int), GAINS.settings.searchsorted(pairs[:, 1])] * np.exp(noise)
    return States(pairs[:, 0], pairs[:, 1], gains, np.full(len(pairs), sigma * (1 + 1j)))


def rms_errors(fitted, true):
    """In dB and degrees, over the first 20 dB."""
    ratios = (fitted / true)[:, abs(true[0]) > 0.1 * abs(true).max()]
    logs = np.log(ratios / ratios.mean())
    return np.array([DB_PER_NEPER * logs.real.std(), np.degrees(logs.imag.std())])


def rows(channel, table, step=1):
    codes, attenuated, on = GAINS.split(GAINS.settings)
    return "".join(
        f"{channel},{phase},{codes[n] if on[n] else 'Off'},{attenuated[n]:d},{to_db(gain)},{np.angle(gain, deg=True)}\n"
        for (phase, n), gain in list(np.ndenumerate(table))[::step]
    )


def test_a_few_states_of_each_channel_give_all_of_a_chip_of_another_make():
    truth = {n: switched_chip(n) for n in range(1, 9)}
    fits = fit_joint({n: sampled(table, n) for n, table in truth.items()}, PHASES, GAINS)
    errors = np.array([rms_errors(fits[n].table, table) for n, table in truth.items()])
    stated = np.array([(fit.uncertainty_db, fit.uncertainty_deg) for fit in fits.values()])
    assert (errors.max(0) < (0.12, 0.9)).all()
    assert np.sqrt(np.mean((errors / stated) ** 2, 0)) == pytest.approx(1, abs=0.4)
    assert fits[3].table[:, 0] == pytest.approx(truth[3][:, 0], rel=0.2)
    alone = fit_joint({1: sampled(truth[1], 1)}, PHASES, GAINS)[1]
    assert rms_errors(alone.table, truth[1])[1] > 1.3 * errors[0, 1]
    assert diagnose_joint(fits) == joint_gaps(fits) == []


def test_faulty_channels_are_named_and_an_outlier_is_dropped():
    truth = {n: switched_chip(n) for n in range(1, 10)}
    truth |= {2: 1e-3 * truth[2], 3: truth[3][[7] * 32], 4: truth[4][np.arange(32) & ~8], 5: truth[5].conj()}
    measured = {n: sampled(table, n) for n, table in truth.items()}
    measured[6].gains[5] *= -0.5
    fits = fit_joint(measured, PHASES, GAINS)
    found = {fault.channel: fault.kind for fault in diagnose_joint(fits)}
    assert found == {2: "dead", 3: "stuck", 4: "irregular", 5: "reversed"}
    assert max(rms_errors(fits[n].table, truth[n])[1] for n in (1, 6, 7, 8, 9)) < 1


def measured_in_place(**changes):
    setup = make_setup(CYLINDER_ARRAY, beamformer={"driver": "simulated"}, **changes)
    measuring, model = in_situ_calibration(setup), range_model(setup)
    Session(setup, Budget()).carry_out(measuring)
    return measuring, model


@pytest.mark.parametrize(
    ("tables", "limits"),
    [
        ({"simulation": {"dropout_chance": 0.02, "seed": 2}}, (0.25, 1.6)),
        ({"receiver": {"driver": "simulated", "measures_phase": True}}, (0.07, 0.5)),
    ],
    ids=["amplitudes with dropouts", "phase"],
)
def test_in_place_it_finds_the_gain_law_and_the_cables(tables, limits):
    cables = {"simulation": {"channel_phase_rms_deg": 180.0, "channel_gain_rms_db": 1.0} | tables.get("simulation", {})}
    measuring, model = measured_in_place(**tables | cables)
    calibration, rng = measuring.calibration(), np.random.default_rng(0)
    drawn = [Settings(tuple(rng.integers(0, 128, 7)), tuple(rng.integers(15, 128, 7))) for _ in range(100)]
    ratios = np.array([calibration.weights(each) / model.true_weights(each) for each in drawn])
    logs = np.log(ratios / ratios.mean(0))
    assert DB_PER_NEPER * logs.real.std(0).max() < limits[0]
    assert np.degrees(logs.imag.std(0).max()) < limits[1]
    assert abs(ratios.mean(0) / ratios.mean() - 1).max() < 0.06
    assert not measuring.warnings()


@pytest.mark.parametrize(
    ("columns", "factor", "words"), [([127] * 256, 1, "gain is stuck"), (range(256), 1e-5, "dead")]
)
def test_in_place_it_names_a_channel_that_is_stuck_on_or_dead(columns, factor, words):
    real, turns = simulated.true_channel, iter([False, False, True, False, False, False, False] * 2)

    def spoilt(phases, gains, *others):
        table = real(phases, gains, *others)
        return factor * (table * gains.gains)[:, columns] / gains.gains if next(turns) else table

    with mock.patch.object(simulated, "true_channel", spoilt):
        measuring, _ = measured_in_place()
    assert any(warning.startswith("Channel 3: ") and words in warning for warning in measuring.warnings())


def test_a_whole_table_is_used_as_it_stands_and_can_be_simulated(tmp_path):
    truth = [switched_chip(n) for n in (1, 2, 3)]
    (file := tmp_path / "bench.csv").write_text(HEADER + "".join(rows(n + 1, each) for n, each in enumerate(truth)))
    setup = make_setup(SMALL, calibration={"table": file}, simulation={"devices": file})
    calibration, warnings = array_calibration(setup)
    assert np.array([each.joint[:, 1:] for each in calibration.channels]) == pytest.approx(np.array(truth)[..., 1:])
    settings = Settings((3, 17, 30), (15, 20, 2))
    assert range_model(setup).true_weights(settings) == pytest.approx(
        [truth[0][3, 16], truth[1][17, 20], truth[2][30, 3]]
    )
    assert warnings == []


def test_importing_finds_the_codes_without_a_setup(tmp_path):
    (file := tmp_path / "bench.csv").write_text(HEADER + rows(1, switched_chip(1), 13))
    _, (phases, gains) = read_joint_table(file)
    assert (len(phases.settings), gains.count, gains.has_attenuator) == (32, 16, True)
    done = command("calibrate", "--from", file, "--channels", "1-3", "--out", tmp_path / "made")
    assert (done.status, done.out[:21]) == (0, "3 beamformer channels")
    assert command("report", tmp_path / "made").status == 0
    calibration, _ = array_calibration(make_setup(SMALL, calibration={"table": tmp_path / "made" / "table.csv"}))
    assert (rms_errors(calibration.channels[2].joint, switched_chip(1)) < (0.12, 0.8)).all()


GOOD = "".join(rows(n, switched_chip(n), 37) for n in (1, 2, 3))


def test_states_that_a_table_lacks_are_warned_of(tmp_path):
    plain = [line for line in GOOD.splitlines(keepends=True) if line.split(",")[3] == "0"]
    (file := tmp_path / "t.csv").write_text(HEADER + "".join(plain))
    assert "no states with the attenuator in" in array_calibration(make_setup(SMALL, calibration={"table": file}))[1][0]


@pytest.mark.parametrize(
    ("text", "tables", "message"),
    [
        (GOOD + "1,32,3,0,0,0\n", {}, "phase_code is 32; write a whole number from 0 to 31"),
        (GOOD + "1,1,2.5,0,0,0\n", {}, "gain_code is 2.5"),
        (GOOD + "1,1,none,0,0,0\n", {}, "gain_code is 'none', which is not a number"),
        (GOOD + "1,1,3,2,0,0\n", {}, "attenuator is 2"),
        (GOOD + GOOD.splitlines()[4] + "\n", {}, "repeated from line 6"),
        (GOOD + "4,1,3,0,0,0\n", {}, "channel 4 has too few rows"),
        (GOOD + rows(4, switched_chip(4), 37), {}, "the feed's channels are 1 to 3"),
        (GOOD[: GOOD.index("\n3,") + 1], {}, "no rows for channel 3"),
        (GOOD, {"beamformer": {"attenuator_db": 0}}, "has none; give its attenuator_db"),
        (GOOD, {"beamformer": None}, r"the setup has no \[beamformer\]"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_table_at_fault_is_refused_by_name(tmp_path, text, tables, message):
    (file := tmp_path / "t.csv").write_text(HEADER + text)
    with pytest.raises(InputError, match=message):
        lobetrim.settings_for(make_setup(SMALL, calibration={"table": file}, **tables), [1, 0, 0])


def test_a_table_of_separate_devices_is_refused(tmp_path):
    (file := tmp_path / "t.csv").write_text("channel,device,setting,gain_db,phase_deg\n1,attenuator,0,0,0\n")
    with pytest.raises(InputError, match="needs a table with the columns phase_code and gain_code"):
        array_calibration(make_setup(SMALL, calibration={"table": file}))
