"""What a source at a finite distance does to the nominal pattern, and how far it must stand for a level to hold."""

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Complexes, Floats, from_db
from lobetrim.controller.goal import Goal
from lobetrim.directions import from_azimuth_elevation, rays_about, to_azimuth_elevation
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.design.scanning import quiescent_weights
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna
from lobetrim.threads import on_one_thread

HOLDS_WITHIN_DB = 1.0

_FAR = 1000
"""In units of D²/λ: so far that the error is all of first order in 1/R."""
# These are in units of λ/D. The error falls with the angle faster than any mask, so a region's inner part decides.
_STEP, _INNER_PART = 0.2, 8
_BLOCK_ENTRIES = 2**20


@on_one_thread
def fresnel_change(antenna: ReflectorAntenna, rays: Floats, distance: float) -> Complexes:
    """(rays, elements): what to add to `antenna.fields` for a source `distance` wavelengths from the pivot.

    Each current at r reaches the source at R û by its true path |R û − r|, in place of R − û·r. The feed's direct
    radiation comes from a small aperture, and is left as it is.
    """
    nodes = antenna.surface_currents(float(np.degrees(np.arccos(rays[:, 2].min().clip(-1, 1)))))
    changes = []
    for block in np.array_split(rays, min(len(rays), 1 + len(rays) * len(nodes.points) // _BLOCK_ENTRIES)):
        ahead = block @ nodes.points.T
        beyond = ahead - (block @ antenna.pivot)[:, None]
        across_squared, along = ((nodes.points - antenna.pivot) ** 2).sum(1) - beyond**2, distance - beyond
        paths = np.sqrt(along**2 + across_squared)
        spreading = (distance / paths) ** (0.5 if antenna.is_cylinder else 1)
        lag = WAVENUMBER * across_squared / (paths + along)
        kernel = np.exp(1j * WAVENUMBER * ahead) * (spreading * np.exp(-1j * lag) - 1)
        changes.append(np.einsum("rc,ncr->rn", antenna.projections(block)[:, 0], nodes.currents @ kernel.T))
    return np.vstack(changes)


def parallax_deg(antenna: ReflectorAntenna, distance: float | None) -> float:
    """How far from boresight a near source finds the beam, as it does if an offset antenna turns about its vertex."""
    return float(np.degrees(np.arctan((antenna.reflector.centre - antenna.pivot)[0] / distance))) if distance else 0.0


def needed_distance(
    antenna: ReflectorAntenna, goal: Goal, start: Complexes | None, level_db: ArrayLike | None
) -> float:
    """In wavelengths: from there on, a level that is read over the goal is within `HOLDS_WITHIN_DB` of the far field.

    The level is `level_db`, which may be one for each listed lobe, and no higher than a mask. None is the goal's limit.
    At a distance R the uncorrected nominal pattern, over its main beam, changes by a field e(û) = c(û)/R. A distorted
    antenna's lobes have any phase, so e may add in full to a level L, and R ≥ |c| / (L (10^(1/20) − 1)).
    It is never under 2D²/λ, within which the error is no longer of first order.
    """
    directions, beam = _directions(antenna, goal), from_azimuth_elevation(goal.beam_deg)
    rays, weights = np.vstack([beam, from_azimuth_elevation(directions)]), quiescent_weights(antenna, beam, start)
    distance = _FAR * antenna.diameter**2
    far = antenna.fields(rays) @ weights
    near = far + fresnel_change(antenna, rays, distance) @ weights
    errors = abs(near[1:] / near[0] - far[1:] / far[0])
    levels_db = np.asarray(goal.limit_db(directions) if level_db is None else level_db, float)
    if goal.mask_deg_db:
        levels_db = np.minimum(levels_db, goal.limit_db(directions))
    needed = distance * (errors / from_db(levels_db)).max() / (from_db(HOLDS_WITHIN_DB) - 1)
    return max(float(needed), 2 * antenna.diameter**2)


def _directions(antenna: ReflectorAntenna, goal: Goal) -> Floats:
    if goal.region_deg is None:
        return np.array(goal.lobes_deg)
    (inner, outer), width = goal.region_deg, antenna.resolution_deg
    theta_deg = np.arange(inner, min(outer, inner + _INNER_PART * width), _STEP * width)
    phi_deg = np.arange(0, 360, 180 if antenna.is_cylinder else 45)
    return to_azimuth_elevation(rays_about(goal.beam_deg, theta_deg[:, None], phi_deg))
