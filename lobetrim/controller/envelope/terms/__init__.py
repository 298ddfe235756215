"""The physical effects that the envelope's model is composed of. A new one is a `Term` and a line in this list."""

from lobetrim.controller.envelope.terms import aperture, array, channels, range_effects
from lobetrim.controller.envelope.terms.base import Term

TERMS: list[type[Term]] = [
    aperture.Surface,
    aperture.Illumination,
    array.ElementPatterns,
    array.Coupling,
    channels.ChannelGains,
    channels.CalibrationErrors,
    channels.StateErrors,
    range_effects.Pointing,
    range_effects.SourceLevel,
    range_effects.Drift,
]
