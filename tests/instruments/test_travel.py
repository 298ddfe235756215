"""No positioner is left to run outside its limits, whatever its controller does."""

import pytest

from lobetrim.engine.runner import retrying
from lobetrim.instruments import mounts
from lobetrim.instruments.drivers import scpi
from lobetrim.instruments.emulators.world import Axis
from lobetrim.instruments.roles import LinkFault
from lobetrim.setup.build.range import open_rack
from tests.instruments.rotator import on_a_terminal, rotator
from tests.instruments.support import await_true, document, emulated, fatal, needs_terminals
from tests.instruments.test_positioners import ESP301, GS232, LINE, ROTCTLD, SCPI, STAGE, every_positioner
from tests.support import make_setup

LIMITED = {"zero_deg": [180, 10], "limits_deg": [[160, 200], [0, 20]], "move_timeout_s": 10}


class Wayward(Axis):
    """Turns half a unit each time that it is read, toward where `mistake` puts its target."""

    def __init__(self, position, mistake=lambda target: target):
        super().__init__(position)
        self.at, self.mistake, self.targets = position, mistake, []

    @property
    def position(self):
        self.at += min(max(self.target - self.at, -0.5), 0.5)
        return self.at

    @property
    def is_moving(self):
        return self.at != self.target

    def go(self, target):
        self.targets.append(target)
        self.target = self.mistake(target)

    def stop(self):
        self.target = self.at


def fitted(bench, axis, key="positioner"):
    emulator = bench.emulator(key)
    if hasattr(emulator, "motors"):
        emulator.motors[emulator.table.axes[0]].axis = axis
    else:
        (emulator.axes if hasattr(emulator, "axes") else emulator._axes)[0] = axis
    return axis


def limited(table, **keys):
    return emulated(positioner=table | LIMITED | ({"timeout_s": 0.3} if table is GS232 else {}) | keys)


@every_positioner
@pytest.mark.parametrize(
    ("azimuth", "goes_to", "keys", "message", "farthest"),
    [
        (-7, 440, {}, "sent to 173°, and has run away", 183.5),
        (7, 440, {"limits_deg": None}, "sent to 187°, and has run away", 190.5),
        (19, 440, {"overshoot_deg": 9}, r"outside limits_deg \(160° to 200°\)", 202),
    ],
    ids=["wrong-way", "straight-past", "over-the-limit"],
)
def test_an_axis_that_goes_astray_is_stopped_at_once(table, azimuth, goes_to, keys, message, farthest):
    table = {key: value for key, value in (table | LIMITED | keys).items() if value is not None}
    with emulated(positioner=table | ({"timeout_s": 0.3} if table["driver"] == "gs232" else {})) as bench:
        axis = fitted(bench, Wayward(180, lambda _: goes_to))
        with fatal(f"{message}.* It was told to stop"):
            bench.rack.point((azimuth, 0))
        await_true(lambda: not axis.is_moving)
        assert axis.at <= farthest


@every_positioner
def test_an_axis_that_stands_outside_its_limits_is_not_moved(table):
    with limited(table) as bench:
        axis = fitted(bench, Wayward(90))
        with fatal("is at 90°, outside limits_deg .* not moved"):
            bench.rack.point((0, 0))
        assert axis.targets == []


@pytest.mark.parametrize("table", [SCPI, LINE], ids=["scpi", "line"])
def test_an_axis_with_no_stop_command_is_sent_back(table):
    with limited(table, stop="") as bench:
        axis = fitted(bench, Wayward(180, lambda target: target if target >= 180 else 440))
        with fatal("could not be told to stop, so it was sent back"):
            bench.rack.point((-7, 0))
        await_true(lambda: axis.targets == [173, 180])


def test_one_wild_reading_stops_the_axis_but_not_the_run():
    with limited(ROTCTLD) as bench:
        axis = fitted(bench, Wayward(180))
        bench.server("positioner").spoil("+p", b"get_pos:\nAzimuth: 180\nElevation: 10\nRPRT 0\n")
        bench.server("positioner").spoil("+p", b"get_pos:\nAzimuth: 18\nElevation: 10\nRPRT 0\n")
        faults = []
        retrying(lambda: bench.rack.point((5, 0)), faults.append)
        assert ["for one reading" in str(fault) for fault in faults] == [True]
        assert axis.at == 185


def test_an_axis_does_not_move_on_while_its_link_is_down():
    with limited(ROTCTLD) as bench:
        axis = fitted(bench, Wayward(180))
        bench.server("positioner").spoil("+P", "drop")
        with pytest.raises(LinkFault):
            bench.rack.point((15, 0))
        assert not axis.is_moving


@pytest.mark.parametrize("table", [ROTCTLD, ESP301], ids=["rotctld", "esp301"])
def test_no_controller_gets_to_choose_its_way_round(table):
    with emulated(positioner=table | {"limits_deg": [[-170, 170], [0, 0]]}) as bench:
        axis, targets = bench.emulation.world.axes[0], []
        go, axis.go = axis.go, lambda target: (targets.append(target), go(target))
        for azimuth in (-160, 160, -20):
            bench.rack.point((azimuth, 0))
        assert targets == [-160, 0, 160, 70, -20]


@pytest.mark.parametrize(
    ("model", "keys", "azimuth", "refusal"),
    [
        (901, {}, -7, None),
        (202, {"signed_azimuth": True}, -7, None),
        (202, {}, -7, "may add 360°"),
        (2, {}, -7, "may add 360°"),
        (801, {"signed_azimuth": True}, -7, "would send 353°"),
        (401, {"zero_deg": [350, 0]}, 10, "would send 0°"),
    ],
)
def test_what_each_of_hamlibs_back_ends_is_sent(model, keys, azimuth, refusal):
    with emulated(positioner=ROTCTLD | keys) as bench:
        bench.emulator("positioner").model = model
        if refusal:
            with fatal(refusal):
                bench.rack.point((azimuth, 0))
        else:
            bench.rack.point((azimuth, 0))
        assert (b"+P" in bench.sent("positioner")) != bool(refusal)


def test_a_server_that_does_not_name_its_model_serves_azimuths_above_zero():
    with emulated(positioner=ROTCTLD) as bench, bench.impatient(after="dump_state"):
        for _ in range(9):
            bench.server("positioner").spoil("dump_state", "lost")
        retrying(lambda: bench.rack.point((7, 0)))
        with fatal("this server may add 360°"):
            bench.rack.point((-7, 0))
        assert bench.emulation.world.axes[0].position == 7


def test_a_stage_comes_in_from_its_home_but_may_not_run_away():
    with emulated(feed_stage=STAGE | {"limits_mm": [[10, 30]]}) as bench:
        axis = fitted(bench, Wayward(0), "feed_stage")
        bench.rack.prepare()
        axis.at, axis.target, axis.mistake = 15, 15, lambda _: -100
        with fatal("sent to 20.0208 mm, and has run away"):
            bench.rack.prepare()
        assert 12 <= axis.at == axis.target


@pytest.mark.parametrize("goes_by_itself", [True, False], ids=["after-a-while", "only-when-asked"])
def test_a_positioner_that_shows_no_motion_is_asked_at_once_whether_it_is_done(goes_by_itself, monkeypatch):
    monkeypatch.setattr(scpi, "_HIDDEN_S", 0.2)
    monkeypatch.setattr(mounts, "NUDGE_S", 2 if goes_by_itself else 0.05)
    with emulated(positioner=SCPI) as bench:
        axis, emulator = bench.emulation.world.axes[0], bench.emulator("positioner")
        go, axis.go = axis.go, lambda target: bench.emulation.world.later(emulator, lambda: go(target))
        if goes_by_itself:
            respond = emulator.respond
            emulator.respond = lambda line: (bench.emulation.world.settle(), respond(line))[1]
        bench.rack.point((3, 0))
        assert bench.sent("positioner").count(b"POS?") > 2
        bench.rack.point((5, 0))
        assert bench.sent("positioner") == b"POS?\nPOS 5,0\n*OPC?\nSYST:ERR?\nPOS?\n"
        assert axis.position == 5


@needs_terminals
def test_a_gs232_that_ignores_its_first_moves_is_told_again(monkeypatch):
    monkeypatch.setattr(mounts, "NUDGE_S", 0.05)
    with rotator(azimuth=180, elevation=35, deaf_for=2) as mock:
        table = GS232 | {"port": mock.path, "azimuth_only": True}
        with open_rack(make_setup(document(positioner=table))) as rack:
            rack.point((4, 0))
    assert (mock.azimuth, mock.elevation, mock.sent_to[:3]) == (184, 35, [184] * 3)


@needs_terminals
@pytest.mark.parametrize("speed", ["B19200", "B921600"])
def test_an_esp301_is_found_on_either_of_its_ports(speed):
    import termios

    def answer(line, terminal):
        is_understood = termios.tcgetattr(terminal)[4] == getattr(termios, speed, None)
        return "ESP301 Version 3.0.1\r\n" if is_understood and line == "VE?" else ""

    if not hasattr(termios, speed):
        pytest.skip("this system's terminals have no such speed")
    with on_a_terminal(answer) as path:
        table = ESP301 | {"port": path, "timeout_s": 0.3}
        with open_rack(make_setup(document(positioner=table))) as rack:
            assert retrying(rack.positioner.identify).startswith("ESP301")
        fixed = make_setup(document(positioner=table | {"baud_rate": 9600}))
        with open_rack(fixed) as rack, pytest.raises(LinkFault, match="check baud_rate"):
            rack.positioner.identify()
