"""Square coordinates on a dish's subreflector, in which its rim is the unit circle."""

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.simulator.geometry.reflectors import Conic


class ConicChart:
    """Scaled by its semi-axes, the conic is a unit sphere or hyperboloid, and its rim a circle round some pole.

    The sphere is projected from the opposite pole, and the hyperboloid straight along the pole. Both maps are smooth,
    and go on past the rim without end, so the corners of the square lie on the conic too.
    """

    def __init__(self, conic: Conic, edges: tuple[float, float]) -> None:
        self._is_ellipse = conic.eccentricity < 1
        self._centre = (conic.main_focus + conic.feed_focus) / 2
        major = conic.interfocal_distance / (2 * conic.eccentricity)
        minor = major * np.sqrt(abs(1 - conic.eccentricity**2))
        sine, cosine = np.sin(conic.axis_tilt), np.cos(conic.axis_tilt)
        axes = np.array([[minor * cosine, 0, -minor * sine], [0, minor, 0], [major * sine, 0, major * cosine]])
        x, _, z = ((conic.points(np.linspace(*edges, 9)) - self._centre) @ np.linalg.inv(axes)).T
        first, last = (np.unwrap(np.arctan2(x, z)) if self._is_ellipse else np.arcsinh(x))[[0, -1]]
        pole, half = (first + last) / 2, abs(last - first) / 2
        if self._is_ellipse:
            turn = [[np.cos(pole), 0, -np.sin(pole)], [0, 1, 0], [np.sin(pole), 0, np.cos(pole)]]
        else:
            turn = [[np.cosh(pole), 0, np.sinh(pole)], [0, 1, 0], [np.sinh(pole), 0, np.cosh(pole)]]
        self._axes = turn @ axes
        self.bend = float(np.tan(half / 2) if self._is_ellipse else np.sinh(half))
        """The map is singular this many times nearer to the middle than the rim is, at imaginary coordinates."""

    def points(self, across: Floats, along: Floats) -> Floats:
        """(across, along, 3), on a grid of the two coordinates. The second runs along y."""
        x, y = self.bend * across[:, None], self.bend * along
        squares = x**2 + y**2
        scaled = np.empty((*squares.shape, 3))
        stretch = 2 / (1 + squares) if self._is_ellipse else 1
        scaled[..., 0], scaled[..., 1] = stretch * x, stretch * y
        scaled[..., 2] = stretch - 1 if self._is_ellipse else np.sqrt(1 + squares)
        return scaled @ self._axes + self._centre

    def coordinates(self, points: Floats) -> Floats:
        """(2, n), of (n, 3) points on the conic."""
        scaled = ((points - self._centre) @ np.linalg.inv(self._axes)).T
        return scaled[:2] / (self.bend * (1 + scaled[2] * self._is_ellipse))
