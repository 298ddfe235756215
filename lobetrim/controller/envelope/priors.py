from lobetrim.estimation.parameters import Prior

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
SHADOWS = Prior(0.03)
"""The same, in the finer modes: the scattering of thin supports."""
ELEMENT_PLACE = Prior(0.005)
"""Radians rms over the aperture, for each axis: about λ/500, as of an array that was machined or printed."""
ELEMENT_PATTERN = Prior(0.002)
"""Nepers rms over the aperture, for each shape: elements of one make."""
COUPLING = Prior(0.01)
"""Between nearest neighbours, beyond what the setup states: −37 dB, as of horns."""
PAIR_COUPLING = Prior(0.001)
"""How one pair of neighbours differs from the rest: a tenth of that."""
COUPLING_DECAY = 2.0
"""Coupling falls as this power of the distance: that of elements which radiate little along the array."""
CHANNEL_GAIN = Prior(0.005)
"""Nepers and radians: 0.04 dB and 0.3°, the error of a fresh calibration."""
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
STATE = Prior(0.0015)
"""Nepers and radians for each state alone: 0.1°, a solid-state device's repeatability."""
SURFACE_CHANGE, CHANNEL_CHANGE = 0.05, 0.2
"""Of their priors, from one update of tracking to the next, which should come well within the sun's time scale."""

# The envelope's model of the range.

SOURCE_LEVEL = 0.5
"""Nepers about the first readings' level: 4 dB, which leaves it free."""
DRIFT = Prior(0.0012, log_sigma=1.5)
"""Nepers for each root second: 0.1 dB in a minute and a half. It is vague, as ranges differ most in this."""
