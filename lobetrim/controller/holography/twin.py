"""The twin of a surface. An aperture field, turned by half a turn and conjugated, has the same power pattern."""

import numpy as np
from scipy.spatial import KDTree

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator.phase_screen import ScreenBasis

_NEIGHBOURS = 7


def turned(basis: ScreenBasis, coefficients: Floats) -> Floats:
    """Of the same shape, turned by half a turn."""
    nodes = basis.nodes
    return nodes.areas * (basis.modes_at(-nodes.aperture) @ coefficients) @ basis.modes / nodes.areas.sum()


def unwrapped(basis: ScreenBasis, places: Floats, field: Complexes) -> Floats:
    """The coefficients of a field's phase, at (n, 2) places in radii, from its steps between neighbours."""
    others = KDTree(places).query(places, _NEIGHBOURS)[1][:, 1:]
    steps, modes = field[others] * field.conj()[:, None], basis.modes_at(places) * basis.sigmas
    weights = np.sqrt(abs(steps) / abs(steps).mean()).clip(0, 1).ravel()
    rows = (modes[others] - modes[:, None]).reshape(len(weights), -1) * weights[:, None]
    normal = rows.T @ rows + 1e-3 * np.eye(len(basis))
    return basis.sigmas * np.linalg.solve(normal, np.angle(steps).ravel() * weights @ rows)
