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
STRUTS = Prior(0.0005, log_sigma=1.5)
"""Nepers at the rim, for each harmonic: a strip 1/1300 of the diameter wide. Thick ones give 30 times that."""
RIBS = Prior(0.002, log_sigma=2.0)
"""Radians at the rim, for each harmonic. Most dishes have none, and a mesh has 200 times that in one."""
ARRAY_PLACEMENT = Prior(0.01, log_sigma=1.5)
"""Radians rms over the aperture, for each wavelength from the focus: a turn of about 0.3°."""
ELEMENT_DISCREPANCY = Prior(0.001)
"""Nepers and radians rms for each finer shape of an element's pattern: half of what the coarser ones have."""
DISCREPANCY = Prior(1e-4, log_sigma=1.5)
"""Of the main beam's field, for a weight of 1: what no term holds. It is about the screen's own error."""
ELEMENT_PLACE = Prior(0.005)
"""Radians rms over the aperture, for each axis: about λ/500, as of an array that was machined or printed."""
ELEMENT_PATTERN = Prior(0.002)
"""Nepers rms over the aperture, for each shape: elements of one make."""
COUPLING = Prior(0.01)
"""Between nearest neighbours, beyond what the setup states: −37 dB, as of horns."""
PLANE_COUPLING = Prior(0.003, log_sigma=1.5)
"""How it changes with the pair's direction: a third of that for horns, and far more for dipoles and patches."""
PAIR_COUPLING = Prior(0.001)
"""How one pair of neighbours differs from the rest: a tenth of that."""
COUPLING_DECAY = 1.5
"""Coupling falls as this power of the distance: between a dipole's 1 to the side and its 2 to the end."""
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
MISMATCH = Prior(0.001, log_sigma=1.5)
"""The product of two reflections: return losses of 30 dB, as of padded devices. Bare ones have 30 times that."""
WARMING_PHASE = Prior(0.001, log_sigma=1.5)
"""Radians over half the run: 0.06°, in a room of steady temperature. Devices just switched on turn by degrees."""
WARMING_GAIN = Prior(0.0003, log_sigma=1.5)
"""Nepers over half the run. A passive channel's loss changes less than its phase."""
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
ECHO = 0.01
"""Of the direct wave, once the readings show one: −37 dB, a poor quiet zone."""
PATH_PHASE = 10.0
"""Radians for each burst, which leaves it free."""
AUDIT = Prior(0.01, log_sigma=1.5)
"""Of the predicted peak: the rms of the pattern's discrepancy from a model that fits its own readings."""
