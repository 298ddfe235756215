"""Every default prior, with its unit and its reason; and `[range]`, in which a setup states what its user knows.

A prior is a normal distribution about the drawing or the data sheet. Its sigma is itself only a first guess, which the
readings correct. For a complex parameter the sigma holds for the real and the imaginary part alike.
"""

from typing import Annotated, Literal

from pydantic import Field

from lobetrim.arrays import DB_PER_NEPER, from_db
from lobetrim.estimation.parameters import Prior
from lobetrim.schema import NonNegative, Number, Positive, Table

# The receiver and the positioner.

NOISE_FLOOR = Prior(5e-4, log_sigma=1.5)
"""Of the main beam's field: −66 dB, a spectrum analyser on a short range. Beacons are far worse, so it is vague."""
REPEATABILITY = Prior(3e-3)
"""Of a reading: 0.026 dB, as of a settled analyser with a narrow filter."""
POINTING = Prior(0.005)
"""Beamwidths, on each axis of each move: a positioner that was chosen to suit the antenna."""

# ISM's field in one direction, and the one-shot methods. Here a complex error's sigma is that of its modulus.

ISM_NOISE_FLOOR = NOISE_FLOOR._replace(log_sigma=2.0)
"""Vaguer still, since ISM sizes its first steps by the noise and must learn it from a handful of readings."""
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

# The envelope's model of the antenna. The screen's basis has a prior of its own, a surface of 30° rms with a falling
# spectrum, and four of these are multiples of that.

RIPPLES = Prior(1.0, log_sigma=1.5)
"""Of the basis's prior, for the coarsest ripples. A dish that needs compensation has about that much."""
RIPPLE_BAND = Prior(0.1, log_sigma=0.7)
"""Of the basis's prior: the least guess for a finer band, which otherwise follows the one before. None is smoother."""
POLYNOMIAL = Prior(1.0, log_sigma=1.5)
"""Of what the ripples give it. A structure's sag or warp may stand far out from its roughness."""
NEXT_SHARE = 0.3
"""Of a band or a polynomial that was seen: the guess for the next finer one, since real shapes have harmonics."""
TAPER = Prior(0.04)
"""Of the basis's prior, in nepers for radians: 0.2 dB rms, from a feed pattern that was measured."""
SHADOWS = Prior(0.05)
"""The same, in the finer modes: the scattering of thin supports."""
STRUT_WIDTH = 0.03
"""Of the radius, once the readings show struts: 1.5% of the diameter, a thick one."""
RIBS = Prior(0.002, log_sigma=2.0)
"""Radians at the rim, for each harmonic. Most dishes have none, and a mesh has 200 times that in one."""
ARRAY_PLACEMENT = Prior(0.01, log_sigma=1.5)
"""Radians rms over the aperture, for each wavelength from the focus: a turn of about 0.3°."""
ELEMENT_DISCREPANCY = Prior(0.001)
"""Nepers and radians rms for each finer shape of an element's pattern: a tenth of what the coarser ones have."""
DISCREPANCY = Prior(1e-4, log_sigma=1.5)
"""Of the main beam's field, for a weight of 1: what no term holds. It is about the screen's own error."""
ELEMENT_PLACE = Prior(0.02)
"""Radians rms over the aperture, for each axis: phase centres within about λ/100 of the drawing."""
ELEMENT_PATTERN = Prior(0.01)
"""Nepers rms over the aperture, for each shape: a squint of 0.5°, or a width 3% off, in elements of one make."""
COUPLING = Prior(0.03)
"""Between nearest neighbours, beyond what the setup states: −27 dB, between horns and patches."""
PLANE_COUPLING = Prior(0.01, log_sigma=1.5)
"""How it changes with the pair's direction: a third of that for horns, and far more for dipoles and patches."""
PAIR_COUPLING = Prior(0.002)
"""How one pair of near elements differs from the rest: what λ/100 of place does to it."""
COUPLING_DECAY = 1.5
"""Coupling falls as this power of the distance: between a dipole's 1 to the side and its 2 to the end."""
CHANNEL_GAIN = Prior(0.015, log_sigma=1.5)
"""Nepers and radians: 0.13 dB and 0.9°. A fresh calibration is better, and a stale one ten times worse."""
FAULT = 0.7
"""Of a channel's gain, once the readings show it to be faulty: it may be dead, or at any phase."""
ATTENUATOR_SCALE = Prior(0.003)
"""Nepers and radians for each neper of attenuation, common to all: a network analyser's linearity."""
OWN_ATTENUATOR_SCALE = Prior(0.002)
"""The same, for each channel alone."""
BIT = Prior(0.003)
"""Nepers and radians for each bit of a shifter: 0.17°, the noise of its calibration."""
CALIBRATION_RESIDUALS = [0.7, 0.1]
"""The real and imaginary share of a table's departure from a regular curve that is noise: anything up to all of it."""
MISMATCH = Prior(0.001, log_sigma=1.5)
"""The product of two reflections: return losses of 30 dB, as of padded devices. Bare ones have 30 times that."""
WARMING_PHASE = Prior(0.001, log_sigma=1.5)
"""Radians over half the run: 0.06°, in a room of steady temperature. Devices just switched on turn by degrees."""
WARMING_TIME = Prior(6.0, log_sigma=1.5)
"""Not a sigma but the time constant itself, in lengths of the initial survey: about that of the whole run."""
WARMING_GAIN = Prior(0.0003, log_sigma=1.5)
"""Nepers over half the run. A passive channel's loss changes less than its phase."""
SLIP = 0.2
"""Nepers and radians, once the readings show a jump in a channel: 11°, as from a loose connector at X band."""
CABLE = 0.4
"""Of a channel's gain, about the first estimate of an unknown cable, which the surface's error has spoilt."""
STATE = Prior(0.0015)
"""Nepers and radians for each state alone: 0.1°, a solid-state device's repeatability."""
SURFACE_CHANGE, CHANNEL_CHANGE = 0.05, 0.2
"""Of their priors, from one update of tracking to the next, which should come well within the sun's time scale."""

# The envelope's model of the range.

SOURCE_LEVEL = 0.5
"""Nepers about the first readings' level: 4 dB, which leaves it free."""
DRIFT = Prior(0.0012, log_sigma=1.5)
"""Nepers for each root second: 0.1 dB in a minute and a half. It is vague, as ranges differ most in this."""
FADING = Prior(0.002, log_sigma=1.5)
"""Nepers for each burst: 0.02 dB indoors. A beacon's scintillation is ten times that."""
DETECTOR_SLOPE = Prior(0.003, log_sigma=1.5)
"""Decibels for each decibel: 0.1 dB in 35, an analyser's fidelity. A log detector has ten times that."""
COMPRESSION = Prior(0.003, log_sigma=1.5)
"""Nepers at the level of the main beam: 0.03 dB, with the receiver backed off as it should be."""
BACKLASH = Prior(0.003, log_sigma=1.5)
"""Beamwidths to each side: less than the pointing error, in a preloaded gear."""
QUIET_ZONE_DB = -43.0
"""Of the direct wave: the strongest echo of an ordinary range, taken as two sigmas of each part of one."""
ECHO = 0.01
"""Of the direct wave, once the readings show one: −37 dB, a poor quiet zone."""
PATH_PHASE = 10.0
"""Radians for each burst, which leaves it free."""
AUDIT = Prior(0.005, log_sigma=1.7)
"""Of the predicted peak: the rms of the pattern's discrepancy from a model that fits its own readings."""
FIDELITY = 0.014
"""Nepers, between the main beam and a side lobe: 0.12 dB, the ripple of a good receiver's law about a smooth one."""
AUDIT_OF_A_POOR_FIT = Prior(0.4, log_sigma=1.5)
"""The same, for a fit that needs errors larger than good equipment has. It may be in a local minimum."""
DIRECTIVITY_DB = 0.2
"""Of a fitted directivity: the spillover and the roughness that no reading near the beam shows."""
GAIN_CHANGE_DB = 0.15
"""Of the change of directivity from the starting beam, whose spillover is taken from the drawing."""

# Calibration.

BIT_SIGMA_DB, BIT_SIGMA_DEG = 0.3, 3.0
"""Of a device's bit that the measured states do not reveal: a data sheet's usual rms error."""
CHIP_LEVEL = 1.0
"""Nepers and radians, of a beamformer channel's whole table, which leaves it free."""
CHIP_ATTENUATOR = 0.1
"""The same, of its switched attenuator: 1 dB and 6°, where no state shows more."""
CHIP_LAW = 0.02
"""The same, for each broad shape of its gain law. The measured states raise it at once if the law is far off."""
CHIP_DETAIL = 0.003
"""The same, for each finer shape, ripple or code: 0.03 dB and 0.2°, what a measurement can just show."""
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
    """What is known of the range. All but the source's place is a starting point, which the readings correct."""

    distance: Positive | None = None
    """From `origin` to the source, in `length_unit`. Without it, readings are taken for the far field."""
    origin: Literal["vertex", "centre"] | None = None
    """What a near source's distance and direction count from: the parent parabola's `"vertex"`, by default; or the
    `"centre"` of an offset reflector, as when the positioner's zero was found by peaking the signal."""
    noise_db: Annotated[Number, Field(ge=-150, lt=0)] | None = None
    """The receiver's noise, relative to the main beam; `lobetrim check` measures it."""
    repeatability_db: Annotated[NonNegative, Field(le=3)] | None = None
    """The rms scatter of a strong reading; `lobetrim check` measures it."""
    pointing_rms_deg: Annotated[NonNegative, Field(le=5)] | None = None
    """The positioner's rms error on each axis."""
    quiet_zone_db: Annotated[Number, Field(ge=-100, le=-20)] = QUIET_ZONE_DB
    """The strongest echo that the range may have, relative to the direct wave. An envelope's verdict allows for it."""

    def faint_echo(self) -> float:
        return float(from_db(self.quiet_zone_db)) / 2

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
