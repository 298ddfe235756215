"""Every default prior, with its unit and its reason; and `[range]`, in which a setup states what its user knows.

A prior is a normal distribution about the drawing or the data sheet. Its sigma is itself only a first guess, which the
readings correct. For a complex parameter the sigma holds for the real and the imaginary part alike.
"""

from typing import Annotated

from pydantic import Field

from lobetrim.arrays import DB_PER_NEPER, from_db
from lobetrim.estimation.parameters import Prior
from lobetrim.schema import NonNegative, Number, Table

# The receiver and the positioner.

NOISE_FLOOR = Prior(5e-4, log_sigma=1.5)
"""Of the main beam's field: −66 dB, a spectrum analyser on a short range. Beacons are far worse, so it is vague."""
REPEATABILITY = Prior(3e-3)
"""Of a reading: 0.026 dB, as of a settled analyser with a narrow filter."""
POINTING = Prior(0.005)
"""Beamwidths, on each axis of each move: a positioner that was chosen to suit the antenna."""

_STATED_LOG_SIGMA = 0.4
_LEAST_STATED_SHARE = 0.05


class KnownRange(Table):
    """What is known of the range. Each figure is a starting point, which the readings still correct."""

    noise_db: Annotated[Number, Field(ge=-150, lt=0)] | None = None
    """The receiver's noise, relative to the main beam; `lobetrim check` measures it."""
    repeatability_db: Annotated[NonNegative, Field(le=3)] | None = None
    """The rms scatter of a strong reading; `lobetrim check` measures it."""
    pointing_rms_deg: Annotated[NonNegative, Field(le=5)] | None = None
    """The positioner's rms error on each axis."""

    def noise_floor(self) -> Prior:
        return NOISE_FLOOR if self.noise_db is None else Prior(float(from_db(self.noise_db)), _STATED_LOG_SIGMA)

    def repeatability(self) -> Prior:
        return _stated(self.repeatability_db, DB_PER_NEPER, REPEATABILITY)

    def pointing(self, beamwidth_deg: float) -> Prior:
        return _stated(self.pointing_rms_deg, beamwidth_deg, POINTING)


def _stated(value: float | None, unit: float, default: Prior) -> Prior:
    """A stated zero is taken as small, since no figure that a sigma rests on may be beyond correction."""
    if value is None:
        return default
    return Prior(max(value / unit, _LEAST_STATED_SHARE * default.sigma), _STATED_LOG_SIGMA)
