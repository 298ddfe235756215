"""A user's own strategy: the manual's, as an object and by entry point; and some that make mistakes."""

import gc
import re
import shutil
import signal
import sys
import textwrap
import tomllib
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import pytest

import lobetrim
from lobetrim.engine.journal import read_journal
from lobetrim.instruments.simulated import Conditions
from lobetrim.jobs.emulate import emulate
from lobetrim.setup.model import Origin
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna
from lobetrim.strategies import Registration, Request, Settings, Strategy
from tests.scenarios import CYLINDER_FEEDS, true_levels_db, warned
from tests.support import changed, command, make_setup, write_setup

pytestmark = pytest.mark.usefixtures("without_reports")

GUIDE = (Path(__file__).parents[1] / "docs" / "writing-a-strategy.md").read_text(encoding="utf-8")
BLOCKS = dict(reversed(re.findall(r"```(\w+)\n(.*?)```", GUIDE, re.DOTALL)))
MINE = tomllib.loads(BLOCKS["toml"])
NAMED = changed(MINE, goal={"strategy": "descent"})
LOBES = [(2.3, 0.0), (-2.3, 0.0)]


@pytest.fixture
def descent():
    exec(BLOCKS["python"], names := {})
    return names["DESCENT"]


@pytest.fixture
def uninstall(tmp_path, monkeypatch):
    """The guide's example is installed, along with an entry point that is at fault, until this is called."""
    site = tmp_path / "site"
    (record := site / "descent-1.dist-info").mkdir(parents=True)
    (site / "descent.py").write_text(BLOCKS["python"], encoding="utf-8")
    (record / "METADATA").write_text("Name: descent\nVersion: 1\n")
    declared = tomllib.loads(textwrap.dedent(re.search(r" +\[project\.entry-points.*\n.*", GUIDE)[0]))
    ((group, names),) = declared["project"]["entry-points"].items()
    names["lost"] = "no_such_module:Lost"
    (record / "entry_points.txt").write_text(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in names.items()))
    monkeypatch.syspath_prepend(site)
    yield lambda: shutil.rmtree(record)
    sys.modules.pop("descent", None)


def planned(plan):
    return type("Mine", (Strategy,), {"plan": plan})


def cut_short(folder, readings):
    """As a power cut leaves it."""
    (folder / "result.json").unlink()
    journal = folder / "readings.jsonl"
    journal.write_bytes(b"".join(journal.read_bytes().splitlines(True)[:readings]))


def test_the_guides_strategy_is_short_and_its_stated_figures_are_true(descent):
    assert len(BLOCKS["python"].splitlines()) < 40
    setup = make_setup(MINE)
    result = lobetrim.run(setup, strategy=descent)
    before_db, after_db = true_levels_db(setup, result.settings)
    assert (result.outcome, result.goal_met, result.sidelobe_source) == ("goal met", True, "measured")
    assert result.sidelobe_db == pytest.approx(after_db.max(), abs=0.5)
    assert result.sidelobe_before_db == pytest.approx(before_db.max(), abs=0.3)
    assert after_db.max() < -26
    rows = {row["method"]: row for row in lobetrim.compare(setup, ["ism", descent]).rows}
    assert list(rows) == ["uncorrected", "ism", "descent", "optimum"]
    assert rows["descent"]["claimed_db"] == pytest.approx(result.sidelobe_db, abs=1e-3)
    assert rows["descent"]["gain_change_db"] == pytest.approx(result.gain_change_db, abs=0.1)


def test_an_object_is_resumed_from_python(descent, tmp_path):
    whole = lobetrim.run(make_setup(MINE), folder := tmp_path / "run", strategy=descent)
    assert "strategy descent" in (folder / "report.html").read_text(encoding="utf-8")
    cut_short(folder, 40)
    assert command("report", folder).status == 0
    assert '"descent", as a Python object' in command("resume", folder).err
    with pytest.raises(lobetrim.InputError, match='was run with the strategy "descent", and not "Mine"'):
        lobetrim.resume(folder, strategy=planned(lambda self: None))
    resumed = lobetrim.resume(folder, strategy=descent)
    assert (resumed.settings, resumed.readings) == (whole.settings, whole.readings)


def test_an_entry_point_serves_every_command_and_its_folders_open_without_it(uninstall, tmp_path):
    file, folder, study = write_setup(tmp_path, NAMED), tmp_path / "run", tmp_path / "study"
    assert command("run", file, "--out", folder).status == 0
    whole = lobetrim.load_result(folder)
    cut_short(folder, 40)
    assert command("report", folder).status == 0
    assert "The run has not ended" in (folder / "report.html").read_text(encoding="utf-8")
    assert command("resume", folder).status == 0
    assert "descent" in command("compare", file, "--strategies", "descent", "--out", tmp_path / "compared").out
    vary = ["--vary", "goal.options.sweeps=1,2", "--seeds", 1, "--workers", 1]
    assert re.findall(r" (\d+)\n", command("study", file, *vary, "--out", study).out) == ["30", "54"]
    uninstall()
    assert lobetrim.load_result(folder).settings == whole.settings
    assert [command(*words).status for words in (("report", folder), ("apply", folder), ("report", study))] == [0] * 3
    for stored in (folder, study):
        refused = command("resume", stored)
        assert refused.status == 2
        assert '"descent" is not known, and no installed package has it' in refused.err


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"options": {"stpe": 1}}, "goal.options.stpe: unknown key; did you mean 'step'"),
        ({"options": {"sweeps": "many"}}, "goal.options.sweeps: "),
        ({"record_cuts": True}, 'goal.record_cuts: strategy = "descent" has no use for it'),
        ({"strategy": "ism"}, 'goal.options: strategy = "ism" has no use for it'),
        ({"strategy": "desent"}, "did you mean 'descent'"),
        ({"strategy": "descent:DESCENT"}, "is not known"),
        ({"strategy": "lost"}, "cannot be loaded from no_such_module:Lost"),
        ({"strategy": "python"}, "pass it as strategy="),
        ({"lobes_deg": None, "region_deg": [1, 3]}, 'strategy "descent": it needs goal.lobes_deg'),
    ],
)
def test_a_bad_goal_is_refused(uninstall, tmp_path, goal, words):
    done = command("run", write_setup(tmp_path, NAMED, goal=goal), "--dry-run")
    assert done.status == 2
    assert words in done.err


def test_a_bad_object_is_refused(descent):
    idle, setup = planned(lambda self: None), make_setup(CYLINDER_FEEDS)
    for strategy, words in [
        (object(), "is no strategy"),
        (lambda problem: None, "must give a Strategy"),
        (Strategy, "abstract"),
        (Registration("ism", idle), "a name of lobetrim's own"),
        (Registration("idle", idle, needs=["phase"]), "needs a receiver that reads phase"),
        (Registration("idle", idle, goal_keys=["lobes_deg"]), 'goal.reduce_db: strategy = "idle" has no use'),
    ]:
        with pytest.raises(lobetrim.InputError, match=words):
            lobetrim.run(setup, strategy=strategy)
    with pytest.raises(lobetrim.InputError, match=r"goal\.options\.stpe: unknown key"):
        lobetrim.run(make_setup(MINE, goal={"options": {"stpe": 1}}), strategy=descent)


def ask(self, direction=(0, 0), settings=None, **more):
    return [Request(direction, settings or self.settings, "test", **more)]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda self: ask(self, settings=Settings((0, 0.5, 0), (0, 0, 0))), "channel 2's phase shifter: 0.5 code"),
        (lambda self: ask(self, settings=Settings((0, 0, 0), (0, np.nan, 0))), "channel 2's attenuator: nan dB"),
        (lambda self: ask(self, settings=Settings((0,), (0,))), "1 phase shifter settings for 3 channels"),
        (lambda self: ask(self, settings=[1, 0, 0]), "gave list for Settings"),
        (lambda self: ask(self) + ask(self, (1, 2)), "out of reach"),
        (lambda self: ask(self, (np.nan, 0)), "is no direction"),
        (lambda self: ask(self, frequency_ghz=12), "frequency_ghz is 12"),
        (lambda self: ask(self)[0], "must yield a list of Request"),
        (lambda self: setattr(self, "settings", None) or [], "gave NoneType for Settings"),
        (lambda self: 1 / 0, r"raised ZeroDivisionError at .*test_strategies.py, line \d+"),
    ],
)
def test_a_mistake_is_named_and_the_last_good_settings_are_applied(tmp_path, mistake, words):
    def plan(self):
        self.settings = self.settings_for([1, 0.1, 0.1j])
        yield ask(self, settings=self.settings_for([1, 1, 1]))
        yield mistake(self)

    with emulate(write_setup(tmp_path, CYLINDER_FEEDS)) as emulation:
        with pytest.raises(lobetrim.LobetrimError, match=f'strategy "Mine".*{words}'):
            lobetrim.run(emulation.setup, tmp_path / "run", strategy=planned(plan))
        held = emulation.model.phase_shifters.gains * emulation.model.attenuators.gains
    assert held / held[0] == pytest.approx([1, 0.1, 0.1j], abs=0.01)
    result = lobetrim.load_result(tmp_path / "run")
    assert (result.outcome, result.applied, result.readings) == ("failed", True, 1)


def test_the_budget_and_an_interrupt_bind_a_strategy_that_never_ends(tmp_path):
    def plan(self):
        while True:
            self.problem.budget.max_readings = None
            (reading,) = yield ask(self, np.zeros(2), Settings(*np.zeros((2, 3))))
            if reading.number == 5 and not interrupted:
                interrupted.append(signal.raise_signal(signal.SIGINT))

    interrupted = []
    with pytest.raises(KeyboardInterrupt):
        lobetrim.run(make_setup(CYLINDER_FEEDS), tmp_path, strategy=planned(plan))
    result = lobetrim.resume(tmp_path, strategy=planned(plan))
    assert (result.outcome, result.readings) == ("budget spent", 40)
    assert len(read_journal(tmp_path / "readings.jsonl")) == 40


@pytest.mark.parametrize(
    ("where", "read", "source"),
    [
        ({}, LOBES, "measured"),
        ({}, LOBES[:1], "predicted"),
        ({"lobes_deg": None, "region_deg": [2, 3]}, [(s * a, 0) for s in (1, -1) for a in np.r_[2:3:9j]], "measured"),
        ({"lobes_deg": None, "region_deg": [2, 3]}, [(s * a, 0) for s in (1, -1) for a in np.r_[2:3:4j]], "predicted"),
    ],
)
def test_a_claim_counts_for_nothing_without_readings_that_cover_the_goal(where, read, source):
    def plan(self):
        self.settings, self.predicted_db = self.settings_for([1, 0.01, 0]), -60
        yield from self.levels_db(self.settings, read)

    setup = make_setup(MINE, goal={"options": None, **where})
    result = lobetrim.run(setup, strategy=planned(plan))
    true_db = true_levels_db(setup, result.settings, read)[1].max()
    assert (result.outcome, result.goal_met, result.sidelobe_source) == ("finished", False, source)
    assert result.sidelobe_db == (-60 if source == "predicted" else pytest.approx(true_db, abs=0.3))
    assert warned(result, "gain change is that of the nominal antenna")


def test_a_reduction_and_the_gain_limit_are_judged(descent):
    def verdict(**goal):
        return lobetrim.run(make_setup(MINE, goal={"level_db": None, **goal}), strategy=descent)

    free = verdict()
    reduction_db = free.sidelobe_before_db - free.sidelobe_db
    assert (free.outcome, free.goal_met) == ("finished", None)
    assert [verdict(reduce_db=db, tolerance_db=5).goal_met for db in (reduction_db, 3)] == [True, False]
    wasteful = planned(lambda self: setattr(self, "settings", self.settings_for([1, 1, 1])))
    setup = make_setup(MINE, goal={"level_db": None, "options": None, "max_gain_loss_db": 1})
    assert lobetrim.run(setup, strategy=wasteful).goal_met is False


def test_nothing_that_a_strategy_is_given_leads_to_the_truth():
    found = {}

    def plan(self):
        yield ask(self)
        waiting = [self.problem]
        while waiting:
            if id(item := waiting.pop()) not in found and not isinstance(item, type | ModuleType):
                found[id(item)] = item
                waiting += (item.__closure__ or ()) if isinstance(item, FunctionType) else gc.get_referents(item)
                waiting = [each for each in waiting if not (isinstance(each, dict) and "__name__" in each)]

    lobetrim.compare(make_setup(CYLINDER_FEEDS), [planned(plan)])
    antennas = [item for item in found.values() if isinstance(item, ReflectorAntenna)]
    assert antennas
    assert not any(antenna.reflector.surface for antenna in antennas)
    assert [item for item in found.values() if isinstance(item, Conditions | Origin)] == []


def test_a_calibration_in_place_comes_first(descent):
    setup = make_setup(MINE, calibration={"in_situ": True}, simulation={"channel_phase_rms_deg": 360.0})
    result = lobetrim.run(setup, strategy=descent)
    assert result.sidelobe_db == pytest.approx(true_levels_db(setup, result.settings)[1].max(), abs=0.5)
    assert result.sidelobe_db < result.sidelobe_before_db - 8
