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

# ISM's field in one direction, and the one-shot methods. Here a complex error's sigma is that of its modulus.

ISM_NOISE_FLOOR = NOISE_FLOOR._replace(log_sigma=2.0)
"""Vaguer still. ISM's requests depend on it, so a change would keep stored runs from replaying to their end."""
LOBE_SLOPE = 1.6
"""Of a lobe's field, for each λ/D of pointing error: half the steepest, π, since a lobe is read near its peak."""
SETTING_ERROR = Prior(0.01)
"""Of a channel's gain, from one setting to another: 0.1 dB or 0.6°, what a calibration leaves."""
CROSSTALK = Prior(0.06, log_sigma=0.6)
"""Of the main beam: an element's field less its nominal one. That is a lobe of −24 dB, as a poor surface scatters."""
LEAKAGE = Prior(3e-4, log_sigma=1.5)
"""Of a channel's full gain: what passes its attenuator unknown to the calibration. Good isolation is 70 dB."""
BEAM_GAIN_SIGMA = 0.2
"""Of a correction beam's nominal field. The surface and the cables change it by up to 2 dB."""
ELEMENT_GAIN_SIGMA = 0.1
"""Of an element's nominal field, beyond what the whole beam shares: 1 dB, as of a channel by its data sheet."""
CALIBRATED_CHANNEL_DB, CALIBRATED_CHANNEL_DEG = 0.3, 3.0
"""Of a channel after a bench calibration. They serve only to illustrate what a prediction leaves out."""

# Calibration.

BIT_SIGMA_DB, BIT_SIGMA_DEG = 0.3, 3.0
"""Of a device's bit that the measured states do not reveal: a data sheet's usual rms error."""
CABLE_GAIN_SIGMA = 0.4
"""Nepers, about the channels' mean: 3.5 dB, wide enough for unmatched cables and amplifiers."""
DWELL_LEVEL_SIGMA = 0.015
"""Nepers, of one dwell's level: 0.13 dB, from the source's drift over minutes and from the pointing."""
DWELL_DRIFT_SIGMA = 0.02
"""Nepers, from the start to the end of a dwell: 0.17 dB, as of a source that is still warming."""
DWELL_PHASE_DRIFT_SIGMA = 0.2
"""Radians, over the same time: a long path's phase drifts far more than its level."""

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

    def lobe_pointing(self, beamwidth_deg: float) -> Prior:
        """The pointing error as a fraction of a lobe's field."""
        sigma, log_sigma = self.pointing(beamwidth_deg)
        return Prior(LOBE_SLOPE * sigma, log_sigma)


def _stated(value: float | None, unit: float, default: Prior) -> Prior:
    """A stated zero is taken as small, since no figure that a sigma rests on may be beyond correction."""
    if value is None:
        return default
    return Prior(max(value / unit, _LEAST_STATED_SHARE * default.sigma), _STATED_LOG_SIGMA)
