import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lobetrim
from lobetrim.arrays import phasor
from lobetrim.calibration.channel import Channel, StateTable
from lobetrim.instruments.roles import Curve
from tests.scenarios import CYLINDER_FEEDS
from tests.support import make_setup

CODES, STEPS = np.arange(64.0), np.arange(0, 40.25, 0.25)
LOSSY_SHIFTER = Curve(CODES, phasor(-1.5 * np.sin(CODES / 9) ** 2, CODES * 5.625), "code")
TURNING_ATTENUATOR = Curve(STEPS, phasor(-STEPS, 1.2 * STEPS), "dB")
SHORT = {"driver": "simulated", "max_v": 10, "span_deg": 265}


@given(st.floats(-39, -2), st.floats(-180, 180))
def test_both_settings_are_chosen_together(level_db, phase_deg):
    wanted = complex(phasor(level_db, phase_deg))
    of_all_pairs = abs(np.outer(LOSSY_SHIFTER.gains, TURNING_ATTENUATOR.gains) - wanted).min()
    finer = Channel(Curve.coded_phase(10), Curve.stepped_attenuation(1, 5))
    table = StateTable([finer, Channel(LOSSY_SHIFTER, TURNING_ATTENUATOR), finer], unit=1)
    found = table.gains(table.nearest(1, np.array([wanted])), 1)[0, 0]
    assert abs(found - wanted) == pytest.approx(of_all_pairs)


@pytest.mark.parametrize("span_deg", [265, 400])
def test_analog_devices_are_searched_nearly_as_well_as_by_trying_every_state(span_deg):
    along, rng = np.linspace(0, 1, 500), np.random.default_rng(0)
    shifter = Curve(along, phasor(-np.sin(3 * along), span_deg * along**1.3), "V")
    attenuator = Curve(along, phasor(-35 * along**2, 40 * along), "V")
    table = StateTable([Channel(shifter, attenuator)], unit=1)
    wanted = phasor(rng.uniform(-30, -2, 40), rng.uniform(0, 360, 40))
    errors = abs(table.gains(table.nearest(0, wanted), 0)[:, 0] - wanted)
    every = np.outer(shifter.gains, attenuator.gains)
    least = np.array([abs(every - each).min() for each in wanted])
    is_reachable = least < 0.02 * abs(wanted)
    assert errors[is_reachable] == pytest.approx(least[is_reachable])
    assert errors == pytest.approx(least, rel=0.05)  # in the shifter's gap the search is not exact


def test_the_common_phase_and_gain_bring_weights_within_a_short_shifter():
    wanted = phasor([-6, 20, 0], [0, -50, 160])  # neither 20 dB of gain nor −50° can be had as it stands
    found = lobetrim.settings_for(make_setup(CYLINDER_FEEDS, phase_shifters=SHORT), wanted)
    assert found.weights / wanted == pytest.approx(1, abs=0.02)
    assert not found.warnings


def test_says_what_cannot_be_reached():
    setup = make_setup(
        CYLINDER_FEEDS, phase_shifters={**SHORT, "span_deg": 150}, attenuators={"driver": "simulated", "max_db": 20}
    )
    assert "gap of 210°" in lobetrim.settings_for(setup, phasor(0, [0, 120, 240])).warnings[0]
    (too_low,) = lobetrim.settings_for(setup, phasor([0, -3, -40], 0)).warnings
    assert too_low.startswith("Channel 3 cannot reach -40.0 dB")
    assert "attenuator cannot go that low" in too_low
