"""Whether the positioner and the feed stages can do what a job asks. No instrument is touched."""

import math
import sys
from collections.abc import Iterable

from lobetrim.directions import BORESIGHT, Direction, Reach, label
from lobetrim.errors import InputError
from lobetrim.instruments.mounts import MountTable
from lobetrim.setup.model import Setup, wavelengths_per_unit
from lobetrim.setup.tables.instruments import instrument_tables

_LIGHT_MM_GHZ = 299.792458
# A tenth of λ/D from a side lobe's peak its level is 0.4 dB lower, and on its flank the change is far more.
_FINE_ENOUGH = 0.1
_LEAST_POLARISATION_TURN_DEG = 3.0
_NEAREST_SOURCE_DIAMETERS = 2


def needs_operator(setup: Setup) -> bool:
    """Whether moves stop at a prompt."""
    return setup.positioner is not None and setup.positioner.needs_operator


def check_directions(setup: Setup, directions: Iterable[Direction]) -> None:
    """Raise InputError if any of the directions is out of reach."""
    check_stages(setup)
    asked = [(float(azimuth), float(elevation)) for azimuth, elevation in directions]
    blocked = [(direction, why) for direction in asked if (why := _obstacle(setup, direction))]
    if blocked:
        direction, why = blocked[0]
        more = f" and {len(blocked) - 1} more" if blocked[1:] else ""
        raise InputError(f"{setup._name}: positioner: cannot reach {label(direction)}{more}: {why}")


def reach(setup: Setup) -> Reach:
    return lambda direction: _obstacle(setup, direction) is None


def check_operator(setup: Setup) -> None:
    """Off a terminal nothing may ask."""
    if needs_operator(setup) and not (sys.stdin and sys.stdin.isatty()):
        raise InputError(f"{setup._name}: positioner: a manual positioner asks its operator, so run this on a terminal")


def _obstacle(setup: Setup, direction: Direction) -> str | None:
    if setup.reflector.is_cylinder and abs(direction[1]) > 1e-6:
        return "a cylinder has a pattern at elevation 0 only"
    if setup.positioner is None:
        return None if direction == BORESIGHT else "without a [positioner] table the antenna stays on boresight"
    return setup.positioner.obstacle(direction)


def pointing_warnings(setup: Setup, directions: Iterable[Direction] = ()) -> list[str]:
    """What the positioner can do, but not well enough for this antenna."""
    table = setup.positioner
    if not isinstance(table, MountTable):
        return []
    lobe_deg = math.degrees(1 / (setup.reflector.diameter * wavelengths_per_unit(setup)))
    warnings = []
    beside = f"for side lobes {lobe_deg:.2g}° wide; readings may be taken beside the directions asked for"
    if table.resolution_deg / 2 > _FINE_ENOUGH * lobe_deg:
        warnings.append(f"The positioner's steps of {table.resolution_deg:g}° are too coarse {beside}.")
    elif table.tolerance_deg > _FINE_ENOUGH * lobe_deg and not table.needs_operator:
        warnings.append(f"The positioner's tolerance_deg of {table.tolerance_deg:g}° is too wide {beside}.")
    if table.mount != "roll_over_azimuth":
        turn_deg = max(map(_polarisation_turn_deg, directions), default=0.0)
        if turn_deg > _LEAST_POLARISATION_TURN_DEG:
            cause = f"this mount turns the polarisation by up to {turn_deg:.0f}° from Ludwig 3"
            effect = "some cross-polar field is read with the co-polar"
            warnings.append(f"Far from both principal planes {cause}, so {effect}.")
    return warnings


def _polarisation_turn_deg(direction: Direction) -> float:
    """The angle between the Ludwig-2 polarisation of an azimuth and elevation mount and Ludwig 3."""
    azimuth, elevation = (math.radians(abs(angle)) for angle in direction)
    return math.degrees(2 * math.atan(math.tan(azimuth / 2) * math.tan(elevation / 2)))


def source_distance(setup: Setup) -> float | None:
    """`range.distance`, in wavelengths at the setup's frequency."""
    if (distance := setup.range.distance) is None:
        return None
    if distance < (least := _NEAREST_SOURCE_DIAMETERS * setup.reflector.diameter):
        raise InputError(
            f"{setup._name}: range.distance: is {distance:g}, and the Fresnel model fails within "
            f"{_NEAREST_SOURCE_DIAMETERS} diameters, which is {least:g}; check that it is in length_unit"
        )
    return distance * wavelengths_per_unit(setup)


def mm_per_unit(setup: Setup) -> float:
    return wavelengths_per_unit(setup) * _LIGHT_MM_GHZ / setup.frequency_ghz


def place_mm(setup: Setup, channel: int) -> list[float]:
    """An element's x, y and z from the focus."""
    return [mm_per_unit(setup) * length for length in setup.feed.places[channel - 1]]


def check_stages(setup: Setup) -> None:
    for key, stage in instrument_tables(setup, "feed_stage"):
        if why := stage.obstacle(place_mm(setup, stage.channel)):
            cause = f"cannot carry channel {stage.channel} to its place in [feed]: {why}"
            raise InputError(f"{setup._name}: {key}: {cause}")
