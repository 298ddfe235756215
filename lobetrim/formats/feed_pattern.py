"""A feed element's far field, from any pattern file."""

from dataclasses import replace

import numpy as np

from lobetrim.arrays import wrap_deg
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.formats.field_sets import FieldSet
from lobetrim.simulator.charts import POLAR
from lobetrim.simulator.feeds.tabulated import Samples
from lobetrim.simulator.interpolation import OnLattice
from lobetrim.simulator.scans import distinct

_PLANES_DEG = np.arange(0.0, 360, 5)
_MOST_RINGS = 720


def feed_samples(pattern: FieldSet) -> Samples:
    """Along polar cuts. Errors do not name the file."""
    if pattern.shortcoming:
        raise InputError(f"cannot be a feed, as {pattern.shortcoming}")
    pattern = replace(pattern, fields=pattern.fields / abs(pattern.fields).max())
    if pattern.chart is POLAR:
        theta = pattern.theta_deg
        return Samples(np.where(abs(theta) > 180 + 1e-6, wrap_deg(theta), theta), pattern.phi_deg, pattern.x_and_y)
    if grid := OnLattice.through(pattern.directions, pattern.points, pattern.x_and_y):
        return _on_rings(grid)
    on_axes = np.minimum(*abs(pattern.points).T) < 1e-9
    if not on_axes.all():
        raise InputError("a feed needs polar cuts, cuts through boresight along azimuth and elevation, or a grid")
    # Boresight belongs to each cut.
    theta, phi = pattern.theta_deg, pattern.phi_deg.round(6) % 360
    cuts = [(theta < 1e-9) | (phi == plane) for plane in distinct(phi[theta >= 1e-9])[0]] if theta.any() else [on_axes]
    return Samples(
        np.concatenate([np.where(theta[cut] < 1e-9, 0, theta[cut]) for cut in cuts]),
        np.concatenate([np.full(cut.sum(), phi[cut][theta[cut].argmax()]) for cut in cuts]),
        np.concatenate([pattern.x_and_y[cut] for cut in cuts]),
    )


def _on_rings(grid: OnLattice) -> Samples:
    """Out to the widest cone that the grid holds."""
    step_deg = max(float(grid(from_theta_phi(0, 0))[1][0]), 180 / _MOST_RINGS)
    if np.isinf(step_deg):
        raise InputError("a feed's grid must hold θ = 0")
    theta, phi = np.meshgrid(np.arange(0, 180, step_deg), _PLANES_DEG, indexing="ij")
    fields, steps = grid(from_theta_phi(theta, phi))
    held = np.repeat(np.isfinite(steps).reshape(theta.shape).all(1).cumprod() > 0, len(_PLANES_DEG))
    return Samples(theta.ravel()[held], phi.ravel()[held], fields[held])
