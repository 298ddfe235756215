"""The physical effects that the envelope's model is composed of. A new one is a `Term` and a line in this list."""

from lobetrim.controller.envelope.terms import aperture, array, channels, echo, range_effects, slips
from lobetrim.controller.envelope.terms.base import Term

TERMS: list[type[Term]] = [
    aperture.Surface,
    aperture.Illumination,
    aperture.Struts,
    aperture.Ribs,
    array.ElementPatterns,
    array.ArrayPlacement,
    array.Coupling,
    channels.ChannelGains,
    channels.CalibrationErrors,
    channels.Mismatch,
    channels.Warming,
    slips.Slips,
    channels.StateErrors,
    echo.Echo,
    range_effects.Backlash,
    range_effects.Pointing,
    range_effects.SourceLevel,
    range_effects.Drift,
    range_effects.Fading,
    range_effects.Detector,
    range_effects.PathPhase,
]
