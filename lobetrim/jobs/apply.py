"""Puts stored settings, or wanted weights, on the instruments."""

from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from lobetrim.arrays import Complexes, to_db
from lobetrim.calibration.quantiser import best_settings, unreachable
from lobetrim.engine.runner import retrying
from lobetrim.errors import InputError, InstrumentError
from lobetrim.formats.records import RunRecord
from lobetrim.instruments.roles import Settings
from lobetrim.jobs.folder import JobFolder
from lobetrim.jobs.weights import Weights, as_weights, is_start, run_weights, weights_file
from lobetrim.notebook import summary_html
from lobetrim.setup.build.calibration import array_calibration
from lobetrim.setup.build.given import check_given
from lobetrim.setup.build.range import nominal_curves, open_rack
from lobetrim.setup.loading import SetupLike, as_setup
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

    def _repr_html_(self) -> str:
        columns = self.settings.phase, self.settings.attenuation, to_db(self.weights), np.angle(self.weights, deg=True)
        names = "channel", "phase_setting", "attenuator_setting", "gain_db", "phase_deg"
        rows = [dict(zip(names, row, strict=True)) for row in zip(count(1), *columns)]
        return summary_html("Settings", rows=rows, warnings=self.warnings)


def settings_for(setup: SetupLike, weights: Weights) -> Realisation:
    """The settings that come nearest to complex weights by channel, by the setup's calibration.

    A gain and a phase common to all channels change no pattern, so they are chosen to suit the devices.
    """
    setup = as_setup(setup)
    wanted = as_weights(setup, weights)
    calibration, warnings = array_calibration(setup)
    settings, realised = best_settings(calibration, wanted)
    return Realisation(settings, realised, warnings + unreachable(calibration, wanted, realised))


def realised(setup: Setup, weights: Weights) -> Realisation:
    """The very settings of a run or of the starting beam; for other weights, the nearest."""
    if is_start(weights):
        calibration, warnings = array_calibration(setup)
        return Realisation(calibration.start, calibration.weights(calibration.start), warnings)
    if isinstance(weights, RunRecord):
        return _of_run(setup, weights, "that result")
    if (path := weights_file(weights)) and path.is_dir():
        return _of_run(setup, JobFolder.existing(path).run_record(RunRecord), str(path))
    return settings_for(setup, weights)


def _of_run(setup: Setup, result: RunRecord, source: str) -> Realisation:
    if len(result.channels) != setup.feed.elements:
        cause = f"has settings for {len(result.channels)} channels"
        raise InputError(f"{source}: {cause}; the feed has {setup.feed.elements}")
    for curves, values in zip(nominal_curves(setup), (result.settings.phase, result.settings.attenuation), strict=True):
        for channel, (curve, value) in enumerate(zip(curves, values, strict=True), 1):
            try:
                curve.index(value)
            except InstrumentError as error:
                raise InputError(f"{source}: was made for other devices: channel {channel}: {error}") from None
    warnings = [f"That run did not meet its goal. {result.reason}"] * result.fell_short
    return Realisation(result.settings, run_weights(result), warnings)


def apply(setup: Setup, settings: Settings, wire_log: Path | None = None) -> None:
    """Only the channels' devices and any feed stages are touched."""
    check_given(setup, unused=UNUSED_BY_APPLY)
    with open_rack(setup, wire_log) as rack:
        for instrument in filter(None, (rack.phase_shifters, rack.attenuators, rack.beamformer, *rack.feed_stages)):
            retrying(instrument.identify)
        retrying(rack.prepare)
        try:
            retrying(partial(rack.apply, settings))
        except KeyboardInterrupt as interrupt:
            interrupt.add_note("The instruments may hold only some of the settings; apply them again.")
            raise
