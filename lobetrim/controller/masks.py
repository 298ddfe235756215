"""The side-lobe masks that a goal can name. Gains are in dBi, and angles in degrees from the main beam."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

Corners = list[tuple[float, float]]
MaskName = Literal["fcc-25.209", "fcc-25.209-ku", "itu-s.580", "itu-s.465"]

_CORNERS_APART = 1.12
"""As a ratio of angles. A line between two then lies within 0.02 dB of 25 log θ."""
_STEP_DEG = 1e-3


class Part(NamedTuple):
    """`gain_dbi` − `slope` log θ, out to `to_deg`."""

    to_deg: float
    gain_dbi: float
    slope: float = 0.0


class Allowance(NamedTuple):
    """What may lie above a mask: a share of the angles, or of the side lobes' peaks."""

    of: Literal["angles", "peaks"]
    share: float
    most_db: float = math.inf
    beyond_deg: float = 0.0


class Mask(NamedTuple):
    title: str
    parts: list[Part]
    start_deg: Callable[[float], float]
    """For a diameter in wavelengths."""
    allowance: Allowance | None = None
    least_diameter: float = 0.0
    half_width_deg: float | None = None
    """Of the strip along the geostationary arc that it is written for; None if it holds all round."""

    def corners(self) -> Corners:
        corners, start = [], self.start_deg(math.inf)
        for end, gain_dbi, slope in self.parts:
            count = math.ceil(math.log(end / start, _CORNERS_APART)) if slope else 1
            corners += [(at, gain_dbi - slope * math.log10(at)) for at in np.geomspace(start, end, count + 1).tolist()]
            start = end + _STEP_DEG
        return corners


def _itu_start_deg(diameter: float) -> float:
    return max(1.0, 100 / diameter) if diameter >= 50 else max(2.0, 114 * diameter**-1.09)


_FCC_NEAR = [Part(7, 29, 25), Part(9.2, 8)]
_FCC_ALLOWANCE = Allowance("angles", 0.1, most_db=3.0, beyond_deg=7.0)
_S465 = [Part(48, 32, 25), Part(90, -10)]

MASKS: dict[str, Mask] = {
    "fcc-25.209": Mask("FCC 25.209(a)(1)", _FCC_NEAR + _S465, lambda _: 1.5, _FCC_ALLOWANCE, half_width_deg=0),
    "fcc-25.209-ku": Mask(
        "FCC 25.209(a)(2)", [*_FCC_NEAR, Part(19.1, 32, 25), Part(90, 0)], lambda _: 1.5, _FCC_ALLOWANCE, 0, 0
    ),
    "itu-s.580": Mask(
        "ITU-R S.580-6", [Part(20, 29, 25), Part(26.3, -3.5), *_S465], _itu_start_deg, Allowance("peaks", 0.1), 50, 3
    ),
    "itu-s.465": Mask("ITU-R S.465-6", _S465, _itu_start_deg),
}
