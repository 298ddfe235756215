import pytest

from lobetrim.engine import runner as engine
from lobetrim.engine.interrupts import Interrupts
from lobetrim.engine.journal import Journal, read_journal
from lobetrim.engine.requests import Budget, Request
from lobetrim.engine.runner import BudgetSpent, Runner, replay
from lobetrim.errors import InputError, InstrumentError
from lobetrim.instruments.rack import Rack
from lobetrim.instruments.roles import BadReading, LinkFault, Sample, Settings

A, B = Settings((0.0, 0.0), (0.0, 9.0)), Settings((0.0, 5.0), (0.0, 9.0))


class Device:
    """Any role. It logs what it is asked, and raises the faults that it is given."""

    def __init__(self, log, name):
        self.log, self.name, self.faults = log, name, []

    def apply(self, settings):
        self.log.append((self.name, dict(settings)))

    def move(self, direction):
        self.log.append(("move", direction))

    def read(self):
        self.log.append(("read",))
        if self.faults:
            raise self.faults.pop(0)
        return Sample(-float(len(self.log)))


def ask(*requests):
    return (yield [Request(direction, settings, "test") for direction, settings in requests])


def bench(budget=None, history=()):
    log, journal = [], []
    rack = Rack(*(Device(log, name) for name in ("phase", "attenuation", "receiver", "positioner")))
    return Runner(rack, budget or Budget(), journal.append, Interrupts(), history), rack, log, journal


def test_takes_all_of_one_direction_before_moving_and_sends_only_changes():
    runner, _, log, _ = bench()
    readings = runner.drive(ask(((3, 0), A), ((1, 0), A), ((3, 0), B), ((1, 0), B)))
    assert [entry[1] for entry in log if entry[0] == "move"] == [(1, 0), (3, 0)]
    assert log[4:6] == [("phase", {2: 5.0}), ("read",)]
    assert [reading.number for reading in readings] == [3, 1, 4, 2]


@pytest.mark.parametrize("budget", [Budget(max_readings=1), Budget(max_moves=1)])
def test_stops_at_the_budget(budget):
    runner, _, log, _ = bench(budget)
    with pytest.raises(BudgetSpent):
        runner.drive(ask(((1, 0), A), ((2, 0), A)))
    assert [entry[0] for entry in log if entry[0] in ("move", "read")] == ["move", "read"]


def test_a_failed_reading_is_journalled_counted_and_never_handed_on():
    runner, rack, log, journal = bench()
    rack.receiver.faults = [BadReading("overload"), LinkFault("dropped")]
    (reading,) = runner.drive(ask(((1, 0), A)))
    assert [(line.number, line.fault) for line in journal] == [(1, "overload"), (2, "dropped"), (3, None)]
    assert reading is journal[-1]
    assert [entry[0] for entry in log].count("phase") == 2  # sent again after the link dropped


def test_gives_up_on_a_fault_that_lasts(monkeypatch):
    monkeypatch.setattr(engine, "PAUSES_S", (0, 0))
    runner, rack, _, _ = bench()
    rack.receiver.faults = [LinkFault("silent")] * 9
    with pytest.raises(InstrumentError, match=r"silent \(tried 3 times\)"):
        runner.drive(ask(((1, 0), A)))


def test_replay_passes_over_readings_that_are_no_longer_asked_for():
    runner, _, _, history = bench()
    runner.drive(ask(((1, 0), A), ((2, 0), B), ((3, 0), A)))
    runner, _, log, journal = bench(history=history)
    old, new = runner.drive(ask(((2, 0), B), ((4, 0), A)))
    assert old == history[1]
    assert (journal, new.number, new.moves, new.leg) == ([new], 4, 4, 2)
    assert log.count(("read",)) == 1


def test_a_plan_that_diverged_is_given_the_same_readings_at_every_later_replay():
    runner, rack, _, history = bench()
    rack.receiver.faults = [BadReading("overload")]
    runner.drive(ask(((1, 0), A), ((2, 0), B), ((3, 0), A), ((4, 0), A)))

    def upgraded(budget, seen):
        for request in [((2, 0), B), ((5, 0), A), ((3, 0), A), ((6, 0), B)]:
            (reading,) = yield from ask(request)
            seen.append((reading.number, budget.readings, budget.moves, [each.number for each in budget.passed_over]))

    first, budget = [], Budget()
    runner, _, _, journal = bench(budget, history)
    runner.drive(upgraded(budget, first))
    assert first == [(3, 3, 2, [2]), (6, 6, 5, [2, 4, 5]), (7, 7, 6, [2, 4, 5]), (8, 8, 7, [2, 4, 5])]
    for kept in range(4):
        again, budget = [], Budget()
        replay(upgraded(budget, again), budget, history + journal[:kept])
        assert (again, budget.readings) == (first[: kept + 1], 5 + kept)


def test_the_journal_survives_a_torn_last_line(tmp_path):
    runner, _, _, readings = bench()
    runner.drive(ask(((1, 0), A), ((1, 0), B)))
    path = tmp_path / "readings.jsonl"
    journal = Journal(path)
    journal.append(readings[0])
    journal.close()
    path.write_bytes(path.read_bytes() + b'{"format_version":1,"numb\0\0\0')
    assert read_journal(path) == readings[:1]
    journal = Journal(path)
    journal.append(readings[1])
    journal.close()
    assert read_journal(path) == readings


@pytest.mark.parametrize(("line", "message"), [("[]", "line 1: is damaged"), ('{"format_version":9}', "newer")])
def test_a_damaged_journal_is_named(tmp_path, line, message):
    (tmp_path / "readings.jsonl").write_text(line + "\n")
    with pytest.raises(InputError, match=message):
        read_journal(tmp_path / "readings.jsonl")
