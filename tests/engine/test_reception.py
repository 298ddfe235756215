"""No job finishes on noise, whatever its strategy."""

import json

import numpy as np
import pytest

import lobetrim
from lobetrim.engine.reception import NoSignal, Reception
from lobetrim.engine.requests import Reading
from lobetrim.instruments.roles import Settings
from lobetrim.strategies import Strategy
from tests.engine.dead_range import FLOORS, GOALS, dead
from tests.scenarios import true_falls_db
from tests.support import changed, command, make_setup, write_setup


@pytest.mark.parametrize(("goal", "floor"), list(zip(GOALS, [*FLOORS, *FLOORS], strict=False)))
def test_a_run_on_noise_fails(goal, floor):
    with dead(floor), pytest.raises(lobetrim.InstrumentError, match=r"shows no signal: .* near -10\d dBm"):
        lobetrim.run(make_setup(GOALS[goal]))


def test_so_does_a_users_strategy_that_repeats_nothing():
    class Once(Strategy):
        def plan(self):
            yield from self.levels_db(self.settings, self.problem.goal.lobes_deg)

    setup = make_setup(GOALS["ism"])
    assert lobetrim.run(setup, strategy=Once).sidelobe_db < -10
    with dead("a mean of 11"), pytest.raises(lobetrim.InstrumentError, match="shows no signal"):
        lobetrim.run(setup, strategy=Once)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of a fit to noise
@pytest.mark.parametrize(("goal", "after"), [("ism, in situ", 100), ("amplitude-cfm", 70), ("envelope", 117)])
def test_a_signal_that_is_lost_on_the_way_is_missed(goal, after):
    with dead(after=after), pytest.raises(lobetrim.InstrumentError, match="signal has been lost"):
        lobetrim.run(make_setup(GOALS[goal]))


@pytest.mark.parametrize("after", [0, 24])
@pytest.mark.usefixtures("without_reports")
def test_no_figure_is_stated_and_resuming_reads_the_noise_again(after, tmp_path):
    document, out = changed(GOALS["ism"], goal={"max_readings": 200}), tmp_path / "run"
    with dead("a mean of 11", after):
        finished = command("run", write_setup(tmp_path, document), "--out", out)
    result = json.loads((out / "result.json").read_text())
    assert (finished.status, result["outcome"], result["goal_met"]) == (1, "failed", False)
    assert (result["sidelobe_db"], result["lobes"]) == (None, [])
    assert "left with the main feed alone" in finished.err
    assert "receiver&#39;s input" in (out / "report.html").read_text()
    resumed = lobetrim.resume(out)
    assert resumed.goal_met
    assert true_falls_db(make_setup(document), resumed) == pytest.approx([10, 10], abs=1)


@pytest.mark.parametrize("seed", range(5))
def test_frequent_dropouts_are_no_loss_of_signal(seed):
    simulation = {"seed": seed, "dropout_chance": 0.1, "dropout_db": 20.0}
    setup = make_setup(GOALS["ism, a region"], simulation=simulation, goal={"max_readings": 200})
    assert lobetrim.run(setup).readings > 50


def test_a_source_that_is_switched_on_late_voids_the_start():
    with dead(until=8), pytest.raises(lobetrim.InstrumentError, match="no signal when the job began"):
        lobetrim.run(make_setup(GOALS["ism"]))


def test_calibrate_fails_measure_warns_and_check_gives_its_own_verdict(tmp_path):
    setup = write_setup(tmp_path, GOALS["ism"])
    with dead("a mean of 11"):
        calibrated = command("calibrate", setup, "--out", tmp_path / "curves")
        measured = command("measure", setup, "--theta-deg=-3:3:0.25", "--out", tmp_path / "cut.csv")
        checked = command("check", setup)
    assert (calibrated.status, (tmp_path / "curves" / "table.csv").exists()) == (1, False)
    assert "shows no signal" in calibrated.err
    assert (measured.status, "There may be no signal" in measured.err) == (0, True)
    assert (checked.status, "with every channel off" in checked.out) == (1, True)


def passes(level_dbm):
    """A short run: three references, two lobes with 12 settings each, and a reference after each lobe."""
    kinds = [(0, 0)] * 3 + [kind for lobe in (1, 2) for kind in (*((lobe, n) for n in range(12)), (0, 0))]
    reception = Reception()
    try:
        for number, (lobe, setting) in enumerate(kinds, 1):
            settings = Settings((setting,), (0,))
            reception.note(Reading(number, 0, 0, (lobe, 0), settings, "", float(level_dbm(lobe))))
        reception.conclude()
    except NoSignal:
        return False
    return True


@pytest.mark.parametrize("floor", FLOORS)
def test_noise_seldom_passes_for_a_signal(floor):
    dice = np.random.default_rng(0)
    assert sum(passes(lambda _: FLOORS[floor](dice)) for _ in range(200)) <= 2


@pytest.mark.parametrize(("lobe_db", "noise_db", "wobble_db"), [(-20, -25, 0.5), (-8, -40, 0.1), (-35, -35, 1)])
def test_a_poor_signal_is_still_one(lobe_db, noise_db, wobble_db):
    dice = np.random.default_rng(0)

    def level_dbm(lobe):
        field = 10 ** ((bool(lobe) * (lobe_db + dice.normal(0, 3)) + dice.normal(0, wobble_db)) / 20)
        return 20 * np.log10(abs(field + 10 ** (noise_db / 20) * complex(*dice.normal(0, 0.5**0.5, 2))))

    assert all(passes(level_dbm) for _ in range(200))
