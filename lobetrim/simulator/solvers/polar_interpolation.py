"""A slow function on a subreflector's fine polar mesh, from its values on a few rings."""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.reflectors import Mesh
from lobetrim.simulator.geometry.surfaces import Detail

_CHECKS = 96


class Rings:
    """A polynomial along the radius, and a Fourier series round it."""

    def __init__(self, mesh: Mesh, centre: float, detail: Detail) -> None:
        """`centre` is x of the middle of the mesh's rings, and `detail` the function's."""
        fine = (mesh.aperture @ [1, 1j] - centre).reshape(-1, mesh.azimuths)
        self._radii, self._azimuths = abs(fine[:, 0]), np.angle(fine[-1])
        self._rings = math.ceil(detail.along_radius / 2 + 4 * detail.along_radius ** (1 / 3) + 4)
        self._spokes = 2 * quadrature.circle_size(detail.per_radian) + 1
        self.size = self._rings * self._spokes
        radii = self._radii.max() * (chebpts1(self._rings) + 1) / 2
        coarse = np.outer(radii, np.exp(2j * np.pi * np.arange(self._spokes) / self._spokes)).ravel()
        self.places: Floats = np.c_[coarse.real + centre, coarse.imag]
        """Where the function is needed: x and y, a row a place."""
        scattered = np.arange(_CHECKS) * 0.618034 % 1
        self.checked = len(mesh) - 1 - np.r_[scattered * len(mesh), scattered * mesh.azimuths].astype(int)
        """Some of the mesh's nodes from all over it, and as many from its rim, where a feed's pattern may end."""

    def interpolated(self, values: Complexes) -> Complexes:
        """In single precision. The last axis runs over `places`, and that of the result over the mesh's nodes."""
        degree = self._rings - 1
        outward = chebvander(2 * self._radii / self._radii.max() - 1, degree)
        outward = outward @ np.linalg.inv(chebvander(chebpts1(self._rings), degree))
        # Dirichlet's kernel.
        turns = (self._azimuths / (2 * np.pi) - np.arange(self._spokes)[:, None] / self._spokes + 0.5) % 1 - 0.5
        around = np.sinc(self._spokes * turns) / np.sinc(turns)
        on_rings = values.astype(np.complex64).reshape(-1, self._spokes) @ around.astype(np.complex64)
        pairs = on_rings.view(np.float32).reshape(-1, self._rings, 2 * len(self._azimuths))
        return (outward.astype(np.float32) @ pairs).view(np.complex64).reshape(*values.shape[:-1], -1)
