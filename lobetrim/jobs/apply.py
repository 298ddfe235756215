"""Puts stored settings, or wanted weights, on the instruments."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Complexes
from lobetrim.calibration.quantiser import best_settings, unreachable
from lobetrim.engine.runner import retrying
from lobetrim.errors import InputError, InstrumentError
from lobetrim.formats.records import RunRecord
from lobetrim.formats.weights import read_weights
from lobetrim.instruments.roles import Settings
from lobetrim.jobs.folder import JobFolder
from lobetrim.setup.build.calibration import array_calibration
from lobetrim.setup.build.given import check_given
from lobetrim.setup.build.range import nominal_curves, open_rack
from lobetrim.setup.model import Setup

UNUSED_BY_APPLY = ("receiver", "positioner", "source")


@dataclass(frozen=True)
class Realisation:
    """The device settings for some wanted weights."""

    settings: Settings
    weights: Complexes
    """What the settings really give, less the common gain and phase, so that they compare with those wanted."""
    warnings: list[str]
    """Each weight that the devices cannot reach, and warnings about the calibration."""


def settings_for(setup: Setup, weights: ArrayLike) -> Realisation:
    """The settings that come nearest to complex weights by channel, by the setup's calibration.

    A gain and a phase common to all channels change no pattern, so they are chosen to suit the devices.
    """
    wanted = np.asarray(weights, complex)
    if wanted.shape != (setup.feed.elements,):
        raise InputError(f"the feed has {setup.feed.elements} elements, but {wanted.size} weights were given")
    if not (np.isfinite(wanted).all() and wanted.any()):
        raise InputError("the weights must be finite, and not all zero")
    calibration, warnings = array_calibration(setup)
    settings, realised = best_settings(calibration, wanted)
    return Realisation(settings, realised, warnings + unreachable(calibration, wanted, realised))


def stored_settings(setup: Setup, source: Path | None) -> tuple[Settings, list[str]]:
    """Those of a run's folder, or for a table of weights, or the starting beam; and any warnings."""
    if source is None:
        calibration, warnings = array_calibration(setup)
        return calibration.start, warnings
    if not source.is_dir():
        found = settings_for(setup, read_weights(source, setup.feed.elements))
        return found.settings, found.warnings
    result = JobFolder.existing(source).run_record(RunRecord)
    if len(result.channels) != setup.feed.elements:
        cause = f"has settings for {len(result.channels)} channels"
        raise InputError(f"{source}: {cause}; the feed has {setup.feed.elements}")
    for curves, values in zip(nominal_curves(setup), (result.settings.phase, result.settings.attenuation), strict=True):
        for channel, (curve, value) in enumerate(zip(curves, values, strict=True), 1):
            try:
                curve.index(value)
            except InstrumentError as error:
                raise InputError(f"{source}: was made for other devices: channel {channel}: {error}") from None
    return result.settings, [f"That run did not meet its goal. {result.reason}"] * result.fell_short


def apply(setup: Setup, settings: Settings, wire_log: Path | None = None) -> None:
    """Only the phase shifters, the attenuators and any feed stages are touched."""
    check_given(setup, unused=UNUSED_BY_APPLY)
    with open_rack(setup, wire_log) as rack:
        for instrument in (rack.phase_shifters, rack.attenuators, *rack.feed_stages):
            retrying(instrument.identify)
        retrying(rack.prepare)
        try:
            retrying(partial(rack.apply, settings))
        except KeyboardInterrupt as interrupt:
            interrupt.add_note("The instruments may hold only some of the settings; apply them again.")
            raise
