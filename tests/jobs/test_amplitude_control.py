"""Arrays with switches, coarse steps or no attenuators at all."""

from dataclasses import replace

import pytest

import lobetrim
from tests.jobs.test_check import bad, verdicts
from tests.scenarios import CYLINDER_ARRAY, DISH_ARRAY, warned
from tests.support import changed


def attenuators(step_db, max_db):
    return {"driver": "simulated", "step_db": step_db, "max_db": max_db}


@pytest.mark.parametrize(("case", "isolation_db"), [(DISH_ARRAY, 40), (DISH_ARRAY, 15), (CYLINDER_ARRAY, 15)])
def test_check_finds_no_fault_with_sound_switches(case, isolation_db):
    assert not bad(verdicts(case, attenuators=attenuators(isolation_db, isolation_db)))


@pytest.mark.parametrize("isolation_db", [40, 20])
def test_check_still_finds_real_faults_behind_switches(isolation_db):
    def spoil(model):
        curves = model.phase_shifters.curves
        curves[2] = replace(curves[2], gains=curves[2].gains * 0)
        curves[6] = replace(curves[6], gains=curves[6].gains * 0 + 1)

    switches = attenuators(isolation_db, isolation_db)
    assert bad(verdicts(CYLINDER_ARRAY, spoil, attenuators=switches)) == {"Channel 3", "Channel 7"}
    assert verdicts(CYLINDER_ARRAY, attenuators=switches, simulation={"noise_db": 10})["Signal"].verdict == "fault"


@pytest.mark.parametrize(
    ("step_db", "max_db", "words"),
    [(40, 40, "only switch on and off"), (6, 30, "steps of 6 dB"), (0.5, 15, "by only 15 dB"), (3, 30, None)],
)
def test_a_run_says_when_its_control_of_amplitude_falls_short(step_db, max_db, words):
    result = lobetrim.run(changed(CYLINDER_ARRAY, attenuators=attenuators(step_db, max_db)))
    assert warned(result, words) if words else not warned(result, "amplitudes")


def test_an_array_with_phase_alone_is_told_what_it_lacks():
    with pytest.raises(lobetrim.InputError, match="max_db: is 0, but no strategy works by phase alone"):
        lobetrim.load_setup(changed(CYLINDER_ARRAY, attenuators=attenuators(0.25, 0)))
    tables = {"phase_shifters": {"driver": "python", "bits": 6}, "receiver": {"driver": "python"}}
    with pytest.raises(lobetrim.InputError, match=r"needs a \[attenuators\] table.*phase alone"):
        lobetrim.run(
            changed(CYLINDER_ARRAY, simulation=None, **tables),
            instruments={"phase_shifters": max, "receiver": lambda: -40},
        )
