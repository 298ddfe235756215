"""The priors of a recording, beside those of the antenna in `lobetrim.priors`. Levels are fractions of its own peak."""

from lobetrim.estimation.parameters import Prior

AIM = 1.0
"""Beamwidths about the beam's centroid, which leaves the pointing free."""
GAIN = 1.0
"""Nepers and radians about the first estimate, which leaves them free."""
GAIN_DRIFT = Prior(0.003, log_sigma=2.0)
"""Nepers and radians from the map's middle to its edge: 0.03 dB on a short range, and far more through the weather."""
PHASE_CENTRE = 0.05, 0.5
"""Diameters, across the axis and along it, from where the phase seems to be referred to. A mount turns anywhere."""
BASELINE = 0.3
"""Of the power, about the weakest samples, which leaves it free."""
BASELINE_DRIFT = Prior(1e-4, log_sigma=3.0)
"""Of the power, from the map's middle to its edge: nothing on a range, and a hundredth for a telescope's sky."""
NOISE = Prior(1e-3, log_sigma=3.0)
"""Of the field. Thousands of samples measure the noise, so this and the next three hardly count."""
DETECTOR_NOISE = Prior(1e-4, log_sigma=4.0)
"""Of the power: what is added after detection, as in a radiometer."""
REPEATABILITY = Prior(3e-3, log_sigma=2.0)
"""Nepers or radians, of each sample."""
JITTER = Prior(0.002, log_sigma=2.0)
"""Beamwidths, of each sample's pointing on each axis."""
AIM_WANDER = Prior(0.002, log_sigma=2.0)
"""Beamwidths, of each few scan lines on each axis. Wind and refraction give a telescope twenty times that."""
WANDER = Prior(0.002, log_sigma=2.0)
"""Nepers or radians, of each few scan lines: a steady range. Clouds, or a long path's phase, give far more."""
PHASE_WITH_THE_TAPER = 0.4
"""Radians for each neper of a dual reflector's taper that is wrong: a Gaussian feed at five Rayleigh ranges."""
FOCUS = Prior(0.05, log_sigma=1.5)
"""Radians at the rim, at the largest shift: a wavelength of shift that is stated 3% wrongly."""
FOCUS_ORDERS = 1.0, 0.3, 0.1
"""The shares of that for defocus, and for the first two orders of spherical aberration."""
SURFACE_CHANGES = Prior(0.01, log_sigma=2.0)
"""Of the basis's prior: 0.3° rms indoors. A telescope in the sun changes by thirty times that within an hour."""
ILLUMINATION_CHANGES = Prior(0.005, log_sigma=2.0)
"""The same, in nepers: a tenth of the taper's error."""
