"""Whether the source stands far enough for a level, in words and in the setup's unit."""

from lobetrim.controller.far_field import HOLDS_WITHIN_DB, needed_distance, parallax_deg
from lobetrim.controller.goal import Goal
from lobetrim.controller.in_dbi import relative_goal
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.range import is_simulated
from lobetrim.setup.build.reach import source_distance
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup, other_frequencies, scale

_USUAL_LEVEL_DB = -35.0
_WIDEST_LOBE_DEG = 15.0
_NEAR_LOBES = 1.5, 5.0
"""In units of λ/D: the region to speak of if there is no goal."""
_NOTABLE_PARALLAX = 0.05
"""In units of λ/D."""


def unknown_distance(setup: Setup, level_db: float | None = None) -> list[str]:
    """A warning for real instruments with no `range.distance`. The level is by default the goal's limit."""
    if setup.range.distance is not None or is_simulated(setup):
        return []
    return [f"{_need(setup, level_db)[1]} Give its distance as range.distance."]


def short_distance(setup: Setup, level_db: float | None = None) -> list[str]:
    """A warning for a job that gives its readings as they are."""
    if (distance := setup.range.distance) is None:
        return []
    source_distance(setup)  # refuses one that is too short for any model
    needed, sentence = _need(setup, level_db)
    return [
        f"At {length(distance, setup.length_unit)} what is read is the Fresnel-zone pattern, which only a run with "
        f'strategy = "envelope" converts to the far field. {sentence}'
    ] * (distance < needed)


def unstated_origin(setup: Setup) -> list[str]:
    """A warning for an offset antenna, whose vertex is far from where a user would measure from."""
    antenna = nominal_antenna(setup)
    angle_deg = abs(parallax_deg(antenna, source_distance(setup)))
    return [
        "range.distance and all directions count from the parent parabola's vertex, so at this distance the offset "
        f"antenna's beam is read {angle_deg:.2g}° from boresight. If the positioner's zero is where the signal peaks, "
        'write origin = "centre" under [range]; if not, write origin = "vertex".'
    ] * (setup.range.origin is None and angle_deg > _NOTABLE_PARALLAX * antenna.resolution_deg)


def length(value: float, unit: str) -> str:
    return f"{value:,.10g} {'λ' if unit == 'wavelength' else unit}"


def _need(setup: Setup, level_db: float | None) -> tuple[float, str]:
    """The distance at the worst frequency, in `length_unit`; and a sentence that says so."""
    inner, outer = (each * min(nominal_antenna(setup).resolution_deg, _WIDEST_LOBE_DEG) for each in _NEAR_LOBES)
    goal, start = setup.goal or Goal(strategy="envelope", region_deg=(inner, outer)), start_weights(setup)
    goal = relative_goal(goal, nominal_antenna(setup), start)
    if level_db is None and not goal.has_limit:
        level_db = _USUAL_LEVEL_DB
    needed = max(
        needed_distance(nominal_antenna(setup, ghz), goal, start, level_db) / scale(setup, ghz).per_unit
        for ghz in (None, *other_frequencies(setup))
    )
    level = "the mask" if goal.mask_deg_db else f"{goal.level_db if level_db is None else level_db:.0f} dB"
    return needed, (
        f"For {level} as read to hold in the far field within {HOLDS_WITHIN_DB:g} dB, the source must be about "
        f"{length(float(f'{needed:.2g}'), setup.length_unit)} away or more."
    )
