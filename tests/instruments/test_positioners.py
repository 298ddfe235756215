"""The drivers of positioners and feed stages."""

import math
import time

import pytest

from lobetrim.errors import InputError
from lobetrim.instruments import mounts as motion
from lobetrim.instruments.roles import LinkFault
from lobetrim.setup.build.reach import check_directions
from tests.instruments.support import (
    RANGE,
    SERIAL_LINES,
    await_true,
    complaint,
    document,
    emulated,
    fatal,
    generic,
    tcp,
)
from tests.support import make_setup

SCPI = generic("positioner", stop="STOP")
LINE = {"driver": "line", "port": "COM5", "startup_s": 0, "ack": "OK", "identify": "ID"}
LINE |= {"move": "G {azimuth} {elevation}", "position": "P", "stop": "X"}
ROTCTLD = {"driver": "rotctld", "resource": tcp(4533), "settle_s": 0}
GS232 = {"driver": "gs232", "port": "COM5", "zero_deg": [180, 10], "settle_s": 0, "tolerance_deg": 0.5}
ESP301 = {"driver": "esp301", "port": "COM5", "axes": [2, 1]}
STAGE = {"driver": "esp301", "port": "COM5", "channel": 2, "axes": [3], "zero_mm": [50], "signs": [-1]}
POSITIONERS = [SCPI, LINE, ROTCTLD, GS232, ESP301]
every_positioner = pytest.mark.parametrize("table", POSITIONERS, ids=[table["driver"] for table in POSITIONERS])
ENDLESS = {"slew_deg_per_s": 0.01}


@every_positioner
def test_a_move_returns_once_the_antenna_is_there(table):
    with emulated({"slew_deg_per_s": 40}, positioner=table | {"signs": [-1, 1], "approach_deg": [2, 0]}) as bench:
        bench.rack.point((3.0, 0.0))
        axis = bench.emulation.world.axes[0]
        assert abs(axis.position - axis.target) <= bench.emulation.setup.positioner.tolerance_deg
        await_true(lambda: not axis.is_moving)
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings(), (3.0, 0.0))
        assert bench.emulator("positioner").refused == []


@every_positioner
@pytest.mark.parametrize("in_a_reply", [False, True], ids=["between-polls", "in-a-reply"])
def test_stop_works_after_ctrl_c_in_mid_move(table, in_a_reply, monkeypatch):
    with emulated(ENDLESS, positioner=table) as bench:
        axis, link = bench.emulation.world.axes[0], bench.rack.receiver.others[-1]._link
        owner, name = (link, "_reply") if in_a_reply else (time, "sleep")
        original = getattr(owner, name)

        def interrupted(*arguments):
            if axis.is_moving:
                raise KeyboardInterrupt
            return original(*arguments)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            patch.setattr(owner, name, interrupted)
            bench.rack.point((20.0, 0.0))
        assert axis.is_moving
        bench.rack.positioner.stop()
        await_true(lambda: not axis.is_moving)
        assert axis.position < bench.emulation.setup.positioner.zero_deg[0] + 1


@pytest.mark.parametrize("table", [LINE, ROTCTLD, GS232, ESP301], ids=lambda table: table["driver"])
def test_a_move_that_takes_too_long_is_stopped(table):
    with emulated(
        ENDLESS, positioner=table | {"move_timeout_s": 0.1} | ({"ack": ""} if table is LINE else {})
    ) as bench:
        with fatal("raise (move_timeout_s|it) if it is slow"):
            bench.rack.point((20.0, 0.0))
        await_true(lambda: not bench.emulation.world.axes[0].is_moving)


def test_a_stalled_axis_is_named(monkeypatch):
    monkeypatch.setattr(motion, "STALL_S", 0.05)
    with emulated({"slew_deg_per_s": 1e-9}, positioner=ROTCTLD) as bench, fatal("has stopped; look for an obstacle"):
        bench.rack.point((20.0, 0.0))


def test_a_reading_must_hold_still_for_the_settling_time():
    with emulated({"slew_deg_per_s": 4}, positioner=ROTCTLD | {"tolerance_deg": 0.5, "settle_s": 0.2}) as bench:
        bench.rack.point((0.4, 0.0))
        assert not bench.emulation.world.axes[0].is_moving


@every_positioner
def test_an_antenna_that_slips_spoils_no_reading(table, verifying):
    with emulated(positioner=table) as bench:
        bench.rack.point((3.0, 0.0))
        bench.rack.receiver.read()
        axis = bench.emulation.world.axes[0]
        axis.go(axis.target + 4)
        with fatal("is at"):
            bench.rack.receiver.read()


def test_the_bytes_for_rotctld():
    with emulated(positioner=ROTCTLD) as bench:
        bench.rack.point((-12.3449, 0.0))
        assert bench.names["positioner"] == "rotctld: Emulated rotator"
        sent = bench.greetings["positioner"] + bench.sent("positioner")
        assert sent == b"+_\n+_\n+\\dump_state\n+p\n+P -12.34 0\n+p\n"


def test_rotctlds_timeouts_are_retried_and_its_refusals_are_not():
    with emulated(positioner=ROTCTLD) as bench:
        bench.server("positioner").spoil("+p", b"get_pos:\nRPRT -5\n")
        with pytest.raises(LinkFault, match="the rotator did not answer"):
            bench.rack.point((1.0, 0.0))
        bench.server("positioner").spoil("+p", b"get_pos:\nAzimuth: 1,00\nElevation: 0,00\nRPRT 0\n")
        bench.rack.point((1.0, 0.0))
        with fatal("RPRT -1: .* zero_deg"):
            bench.rack.point((-181.0, 0.0))


@pytest.mark.parametrize("options", SERIAL_LINES)
@pytest.mark.parametrize("form", ["+0{:03d}+0{:03d}\r\n", "AZ={:03d}  EL={:03d}\r\n"], ids=["A", "B"])
def test_the_bytes_for_a_gs232(form, options):
    with emulated(options, positioner=GS232) as bench:
        bench.emulator("positioner").position_form = form
        bench.rack.point((-120.4, 0.0))
        assert bench.greetings["positioner"] + bench.sent("positioner") == b"C2\rC2\rW060 010\rC2\r"


def test_a_gs232_without_elevation():
    for changes, outcome in [({"azimuth_only": True}, None), ({}, "set azimuth_only = true")]:
        with emulated(positioner=GS232 | changes) as bench:
            bench.emulator("positioner").position_form = "AZ={:03d}\r"
            if outcome:
                with pytest.raises(LinkFault, match=outcome):
                    bench.rack.point((2.0, 0.0))
            else:
                bench.rack.point((2.0, 0.0))
                assert bench.sent("positioner") == b"C2\rW182 000\rC2\r"


def test_a_gs232_is_never_sent_the_long_way_round():
    with pytest.raises(InputError, match=r"-2°, beyond what gs232 takes \(0° to 450°\)"):
        check_directions(make_setup(document(positioner={"driver": "gs232", "port": "COM5"})), [(-2, 0)])


@pytest.mark.parametrize("options", SERIAL_LINES)
def test_the_bytes_for_an_esp301(options):
    with emulated(options, positioner=ESP301 | {"axes": [2]}) as bench:
        bench.rack.point((-1.5, 0.0))
        assert bench.greetings["positioner"] == b"VE?\rVE?\r"
        assert bench.sent("positioner") == b"TB?\r2SN?\r2MO?\r2TP?\r2MO\rTB?\r2PA-1.5\rTB?\r2MD?\rTB?\r2TP?\r"


def test_an_esp301s_units_limits_and_restarts():
    with emulated(positioner=ESP301 | {"axes": [1]}) as bench:
        motor = bench.emulator("positioner").motors[1]
        motor.unit = 2
        with fatal("axis 1 counts in mm, not degrees or radians"):
            bench.rack.point((1.0, 0.0))
    with emulated(positioner=ESP301 | {"axes": [1]}) as bench:
        motor = bench.emulator("positioner").motors[1]
        motor.unit, motor.unit_size, motor.travel = 9, math.degrees(1), (-10, 10)
        bench.rack.point((5.0, 0.0))
        assert motor.axis.position == pytest.approx(5.0, abs=1e-4)
        with fatal("106, POSITIVE SOFTWARE LIMIT"):
            bench.rack.point((11.0, 0.0))
        bench.server("positioner").restart(hang_up=False)
        with fatal("its zero may be lost"):
            bench.rack.point((1.0, 0.0))
        assert not motor.is_on


def test_a_stage_carries_its_feed_to_the_place_that_the_setup_draws():
    with emulated(positioner=ESP301, feed_stage=STAGE) as bench:
        drawn = bench.truth(bench.settings(), (4.0, 0.0))[0]
        bench.rack.apply(bench.settings())
        bench.rack.point((4.0, 0.0))
        assert abs(bench.rack.receiver.read().level_dbm - drawn) > 0.1
        bench.sent("feed_stage")
        bench.rack.prepare()
        # One wavelength is 29.979 mm, and this stage counts down.
        assert bench.sent("feed_stage") == b"TB?\r3SN?\r3MO?\r3TP?\r3MO\rTB?\r3PA20.0208\rTB?\r3MD?\rTB?\r3TP?\r"
        assert bench.rack.receiver.read().level_dbm == pytest.approx(drawn, abs=0.002)
        assert bench.names["feed_stage 1"].startswith("ESP301")


def test_a_stage_stops_if_its_move_fails():
    with emulated(ENDLESS, feed_stage=STAGE | {"move_timeout_s": 0.05}) as bench:
        with fatal("still moving"):
            bench.rack.prepare()
        assert not bench.emulator("feed_stage").motors[3].axis.is_moving


def test_a_place_beyond_a_stages_limits_is_refused_before_a_run():
    setup = make_setup(document(feed_stage=[STAGE, STAGE | {"channel": 3, "axes": [1], "limits_mm": [[0, 75]]}]))
    with pytest.raises(InputError, match=r"feed_stage\[2\]: .* would go to 79.9792 mm, beyond limits_mm"):
        check_directions(setup, [])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"positioner": ESP301 | {"axes": [1, 1]}}, "names an axis twice"),
        ({"positioner": ESP301 | {"axes": [3]}, "feed_stage": STAGE}, "both use axis 3"),
        ({"feed_stage": STAGE | {"channel": len(RANGE["feed"]["positions"]) + 1}}, "the feed's channels are 1 to 3"),
        ({"feed_stage": [STAGE, STAGE | {"axes": [1]}]}, "another stage carries already"),
        ({"feed_stage": STAGE | {"zero_mm": [1, 2]}}, "one entry for each of axes"),
        ({"positioner": GS232 | {"resolution_deg": 0.1}}, "positioner.resolution_deg"),
        ({"positioner": LINE | {"ack": "", "position": ""}}, "nothing says when a move ends"),
    ],
)
def test_tables_that_cannot_work_are_refused(tables, message):
    assert message in complaint(**tables)
