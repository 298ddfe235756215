"""Mounts, signs, zeros, limits and the approach, and the checks made before a run."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lobetrim.directions import from_azimuth_elevation
from lobetrim.errors import InputError
from lobetrim.instruments.drivers.manual import Manual
from lobetrim.setup.build.reach import check_directions, pointing_warnings
from tests.instruments.support import RANGE, complaint, document, emulated, fatal, generic
from tests.support import make_setup

DISH = RANGE["reflector"] | {"kind": "paraboloid"}
ROLL = {"mount": "roll_over_azimuth", "move": "POS {azimuth},{roll}"}

# The source, straight down the range, as the antenna sees it: each axis turns the ones above it.
SOURCE_SEEN = {
    "azimuth_over_elevation": lambda azimuth, elevation: Rotation.from_euler("xy", [-elevation, azimuth], degrees=True),
    "elevation_over_azimuth": lambda azimuth, elevation: Rotation.from_euler("yx", [azimuth, -elevation], degrees=True),
    "roll_over_azimuth": lambda azimuth, roll: Rotation.from_euler("yz", [azimuth, roll], degrees=True),
}


def dish_with(**changes):
    return make_setup(document(reflector=DISH, positioner=generic("positioner", **changes)))


def moves(bench):
    return [line[4:] for line in bench.sent("positioner").decode().splitlines() if line.startswith("POS ")]


@pytest.mark.parametrize("mount", SOURCE_SEEN)
@settings(max_examples=40)
@given(azimuth=st.floats(-170, 170), elevation=st.floats(-80, 80))
def test_the_axes_put_the_source_in_the_direction(mount, azimuth, elevation):
    table = Manual(driver="manual", mount=mount, resolution_deg=1e-8, signs=[-1, 1], zero_deg=[180.0, 5.0])
    first, second = table.angles((azimuth, elevation))
    seen = SOURCE_SEEN[mount](180 - first, second - 5).apply([0, 0, 1])
    assert seen == pytest.approx(from_azimuth_elevation((azimuth, elevation))[0], abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "sent"),
    [
        ({"signs": [-1, 1], "zero_deg": [180, 10]}, "177,6"),
        ({"mount": "elevation_over_azimuth"}, "2.9927,-4.0055"),
        (ROLL | {"polarisation_follows": True}, "4.9985,-53.1874"),
    ],
)
def test_a_mount_through_the_wire(changes, sent):
    with emulated(reflector=DISH, positioner=generic("positioner", **changes)) as bench:
        bench.rack.point((3.0, -4.0))
        bench.rack.apply(bench.settings())
        assert moves(bench) == [sent]
        bench.assert_reads_the_truth(bench.settings(), (3.0, -4.0))


def test_an_axis_takes_a_run_up_only_when_it_turns_back():
    with emulated(reflector=DISH, positioner=generic("positioner", approach_deg=[0.5, -1])) as bench:
        for direction in [(0, 0), (2, 0), (2, -3), (1, -3), (1.25, 0), (1.25, 0)]:
            bench.rack.point(direction)
        assert moves(bench) == ["-0.5,1", "0,0", "2,0", "2,-3", "0.5,-3", "1,-3", "1.25,1", "1.25,0", "1.25,0"]


@pytest.mark.parametrize(("approach_deg", "spread_deg"), [(0, 0.2), (0.5, 0)])
def test_the_run_up_takes_out_backlash(approach_deg, spread_deg):
    table = generic("positioner", move="POS {azimuth}", approach_deg=[approach_deg])
    with emulated({"backlash_deg": 0.2}, positioner=table) as bench:
        reached = []
        for start in (-3, 3):
            bench.rack.point((start, 0))
            bench.rack.point((1, 0))
            reached.append(bench.emulation.world.axes[0].load)
        assert reached[1] - reached[0] == pytest.approx(spread_deg)


def test_a_move_beyond_the_limits_is_never_sent():
    with emulated(positioner=generic("positioner", limits_deg=[[-5, 5], [0, 0]])) as bench:
        with fatal("the azimuth axis would go to 5.01°"):
            bench.rack.point((5.01, 0))
        with fatal("not finite"):
            bench.rack.point((float("nan"), 0))
        assert bench.sent("positioner") == b""


@pytest.mark.parametrize(
    ("changes", "reachable", "blocked", "message"),
    [
        ({"limits_deg": [[-5, 5], [-1, 9]]}, (5, 9), (0, -2), "elevation axis would go to -2°, beyond limits_deg"),
        ({"limits_deg": [[-5, 5], [0, 0]], "approach_deg": [1, 0]}, (-4, 0), (-4.5, 0), "-5.5° for its run-up"),
        ({"move": "POS {azimuth}"}, (9, 0), (0, 1), "azimuth axis only"),
        (ROLL, (-9, 0), (1, 1), "would turn the antenna's polarisation away"),
    ],
)
def test_directions_are_checked_before_a_run(changes, reachable, blocked, message):
    setup = dish_with(**changes)
    check_directions(setup, [(0, 0), reachable])
    with pytest.raises(InputError, match=f"setup.toml: positioner: cannot reach .* and 1 more: .*{message}"):
        check_directions(setup, [reachable, blocked, blocked])


def test_without_a_positioner_only_boresight_is_in_reach():
    setup = make_setup(document(simulation=None, positioner=None))
    check_directions(setup, [(0, 0)])
    with pytest.raises(InputError, match="stays on boresight"):
        check_directions(setup, [(1, 0)])


def test_warnings():
    assert pointing_warnings(dish_with(), [(10, 10)]) == []
    assert (
        "steps of 0.5° are too coarse for side lobes 1.9° wide" in pointing_warnings(dish_with(resolution_deg=0.5))[0]
    )
    assert "tolerance_deg of 0.5° is too wide" in pointing_warnings(dish_with(tolerance_deg=0.5))[0]
    assert "turns the polarisation by up to 8°" in pointing_warnings(dish_with(), [(30, 30), (60, 0)])[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signs": [1, 0]}, "positioner.signs[2]: is 0; write 1 or -1"),
        ({"zero_deg": [180]}, "give one for each of the two axes"),
        ({"limits_deg": [[5, -5], [0, 0]]}, "wrong order"),
        ({"limits_deg": [[90, 270], [0, 0]]}, "positioner.zero_deg: puts boresight out of reach"),
        ({"approach_deg": [0.01, 0]}, "too short"),
        ({"polarisation_follows": True}, "applies only to"),
        ({"mount": "roll_over_azimuth"}, "has {elevation}"),
    ],
)
def test_a_table_that_cannot_work_is_refused(changes, message):
    assert message in complaint(positioner=generic("positioner", **changes))
