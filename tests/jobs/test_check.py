from dataclasses import replace
from unittest import mock

import pytest

from lobetrim.instruments.simulated import RangeModel
from lobetrim.jobs.calibrate import in_situ_calibration
from lobetrim.jobs.check import check
from lobetrim.jobs.emulate import emulate
from tests.instruments.support import GENERIC
from tests.scenarios import CYLINDER_ARRAY, CYLINDER_FEEDS, DISH_FEEDS
from tests.support import changed, command, make_setup, write_setup


def verdicts(base, spoil=None, **changes):
    """`spoil` is handed the simulated range as it is made."""
    make = RangeModel.__init__

    def made(model, *arguments):
        make(model, *arguments)
        if spoil:
            spoil(model)

    with mock.patch.object(RangeModel, "__init__", made):
        return {entry.subject: entry for entry in check(make_setup(base, **changes)).checks}


def bad(found):
    return {subject for subject, entry in found.items() if entry.verdict != "ok"}


@pytest.mark.parametrize("case", [CYLINDER_ARRAY, DISH_FEEDS])
def test_a_sound_range_passes_with_the_right_figures(case):
    found = verdicts(case, simulation={"noise_db": -60, "repeatability_db": 0.1, "move_s": 10})
    assert not bad(found)
    assert float(found["Noise floor"].text.split()[1]) == pytest.approx(-60, abs=4)
    assert float(found["Repeatability"].text.split()[0]) == pytest.approx(0.1, abs=0.05)
    assert "10 s a move" in found["Range time"].text or "11 s a move" in found["Range time"].text


def test_names_a_dead_channel_and_a_stuck_shifter():
    def spoil(model):
        curves = model.phase_shifters.curves
        curves[2] = replace(curves[2], gains=curves[2].gains * 0)
        curves[4] = replace(curves[4], gains=curves[4].gains * 0 + 1)

    found = verdicts(CYLINDER_ARRAY, spoil)
    assert bad(found) == {"Channel 3", "Channel 5"}
    assert "not received" in found["Channel 3"].text
    assert "phase shifter changes nothing" in found["Channel 5"].text


def with_moves(aim):
    def spoil(model):
        move = model.move
        model.move = lambda direction: move(aim(*direction))

    return spoil


def test_finds_a_beam_that_is_off_boresight():
    entry = verdicts(DISH_FEEDS, with_moves(lambda az, el: (az - 0.15, el)))["Boresight"]
    assert entry.verdict == "fault"
    assert float(entry.text.split("[")[1].split("°")[0]) == pytest.approx(0.15, abs=0.02)


def test_finds_a_reversed_axis_and_a_positioner_that_does_not_move():
    assert "Geometry" in bad(verdicts(CYLINDER_FEEDS, with_moves(lambda az, el: (-az, el))))
    assert "does not fall" in verdicts(CYLINDER_FEEDS, with_moves(lambda az, el: (0.0, 0.0)))["Boresight"].text


def test_no_signal_stops_the_check():
    found = verdicts(CYLINDER_FEEDS, simulation={"noise_db": 10})
    assert found["Signal"].verdict == "fault"
    assert "Boresight" not in found


@pytest.mark.parametrize(("reduce_db", "status"), [(10, 0), (45, 3)])
def test_exit_status_says_whether_the_goal_is_above_the_noise(tmp_path, reduce_db, status):
    done = command("check", write_setup(tmp_path, CYLINDER_FEEDS, goal={"reduce_db": reduce_db}))
    assert done.status == status
    assert "Receiver: simulated" in done.out


def test_a_dish_on_a_positioner_with_one_axis(tmp_path):
    tables = GENERIC | {"positioner": changed(GENERIC["positioner"], move="POS {azimuth}")}
    goal = {"lobes_deg": [[1.4, 0]]}
    with emulate(write_setup(tmp_path, DISH_FEEDS, goal=goal, **tables)) as emulation:
        checks = check(emulation.setup).checks
        assert {elevation for _, elevation in in_situ_calibration(emulation.setup).directions} == {0}
    assert {entry.verdict for entry in checks} == {"ok"}
    assert [entry.subject for entry in checks].count("Geometry") == 1
