"""Analog Devices' ADAR1000 beamformer on receive: any array of the chips, and the CN0566 "Phaser" kit."""

from collections.abc import Mapping
from itertools import count
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from lobetrim.instruments.beamformer import BeamformerTable, ChannelState
from lobetrim.instruments.gain_codes import GainCodes
from lobetrim.instruments.links.iio import IioDevice, IioTable
from lobetrim.instruments.roles import Curve, LinkFault
from lobetrim.instruments.tables import Bench
from lobetrim.schema import Positive, Switch, key_error

BITS, CHANNELS_A_CHIP = 7, 4
PHASER_ELEMENTS = {"BEAM0": (7, 8, 5, 6), "BEAM1": (3, 4, 1, 2)}
"""The element on each channel of each chip."""

_BAND_GHZ = 8.0, 16.0
_RANGE_DB, _ATTENUATOR_DB = 31.0, 20.0


class _Chips(IioTable, BeamformerTable):
    @property
    def elements(self) -> Mapping[str, tuple[int, ...]]:
        """By each chip's label, the output that each of its channels is."""
        return PHASER_ELEMENTS

    def nominal_curves(self) -> tuple[Curve, GainCodes]:
        gains = GainCodes.of(BITS, "linear", _RANGE_DB, _ATTENUATOR_DB, _RANGE_DB + _ATTENUATOR_DB)
        return Curve.coded_phase(BITS), gains

    def check_frequency(self, frequency_ghz: float) -> None:
        if not _BAND_GHZ[0] <= frequency_ghz <= _BAND_GHZ[1]:
            band = f"{_BAND_GHZ[0]:g} to {_BAND_GHZ[1]:g} GHz"
            raise key_error("driver", f"the ADAR1000 works from {band}, and not at {frequency_ghz:g} GHz")

    def check_output(self, output: int) -> None:
        if not 1 <= output <= (most := CHANNELS_A_CHIP * len(self.elements)):
            cause = f"needs output {output}, but its {len(self.elements)} chip(s) have {most}, counted from 1"
            raise key_error("outputs" if self.outputs else "driver", cause)


class Adar1000(_Chips):
    chips: Annotated[list[Annotated[str, Field(min_length=1)]], Field(min_length=1)]
    """The chips' labels in the device tree. The first has outputs 1 to 4, the second 5 to 8, and so on."""
    initialise: Switch = False
    """Reset the chips first. That also sets the bias of external amplifiers to pyadi-iio's defaults."""

    @model_validator(mode="after")
    def _names_each_once(self) -> Self:
        if len({label.lower() for label in self.chips}) < len(self.chips):
            raise key_error("chips", "names a chip twice")
        return self

    @property
    def elements(self) -> Mapping[str, tuple[int, ...]]:
        outputs = count(1)
        return {label: tuple(next(outputs) for _ in range(CHANNELS_A_CHIP)) for label in self.chips}

    def open(self, bench: Bench) -> "_Array":
        return _Array(self, bench)


class Cn0566(_Chips):
    if_ghz: Annotated[Positive, Field(le=6)] = 2.2
    """What its mixers bring the signal down to. Give the receiver the same as `tune_ghz`."""

    def open(self, bench: Bench) -> "_Phaser":
        return _Phaser(self, bench)


class _Array(IioDevice):
    def __init__(self, table: _Chips, bench: Bench) -> None:
        self._chips: list[Any] = []
        self._channels: dict[int, Any] = {}
        self._unset: set[int] = set()
        self._frequency_ghz, self._checks = bench.frequency_ghz, count()
        super().__init__(table, bench)
        bench.watched.append(self)

    def describe(self) -> str:
        found = [_label(device) for device in self._context.devices if "adar1000" in (device.name or "")]
        if missing := [each for each in self._table.elements if each.lower() not in map(str.lower, found)]:
            there = f"its ADAR1000s are labelled {', '.join(found)}" if found else "it has no ADAR1000"
            raise self.failure(f"has no chip labelled {missing[0]}; {there}")
        return f"ADAR1000 {' '.join(self._table.elements)}"

    def configure(self) -> None:
        self._chips = self._set_up()
        self._channels = {each.array_element_number: each for chip in self._chips for each in chip.channels}
        self._unset = set(self._channels)

    def _set_up(self) -> list[Any]:
        """Only the receive path is touched. The bias of external amplifiers is the board's own affair."""
        chips = []
        for label, outputs in self._table.elements.items():
            self.step(f"set up {label}")
            maps = {"array_element_map": [outputs], "channel_element_map": outputs}
            chips.append(chip := self._adi.adar1000(self._table.uri, self._context, label, **maps))
            if self._table.initialise:
                chip.initialize()
            elif not chip.rx_vga_vm_bias_current:
                remedy = "run your board's own set-up first, or write initialise = true if its amplifiers allow that"
                raise self.failure(f"{label} has not been set up since it was powered; {remedy}")
            # Not common_mem_enable: pyadi-iio 0.0.21 writes that to the switch of the bias converters.
            self.put(chip, sequencer_enable=False, beam_mem_enable=False)
            self.put(chip, rx_lna_enable=True, rx_vm_enable=True, rx_vga_enable=True)
            if chip.tr_source == "spi":  # otherwise a pin of the board chooses
                self.put(chip, mode="rx")
            for channel in chip.channels:
                self.put(channel, rx_enable=True)
        return chips

    def close(self) -> None:
        self._chips, self._channels = [], {}
        super().close()

    def apply(self, states: Mapping[int, ChannelState]) -> None:
        with self.exchange():
            # A channel that the feed does not use would otherwise add its signal at full gain.
            states = dict.fromkeys(self._unset, ChannelState(0, 0, True, False)) | dict(states)
            for output, state in states.items():
                self.step(f"output {output}: {state}")
                channel = self._channels[output]
                channel.rx_phase = state.phase_code * 360 / 2**BITS
                channel.rx_gain, channel.rx_attenuator = state.gain_code, state.attenuated
            for chip in dict.fromkeys(self._channels[output].adar1000_parent for output in states):
                self.step(f"latch {chip.chip_id}")
                chip.latch_rx_settings()
            self._unset = set()

    def before_reading(self) -> None:
        """Settings come before every reading, and those configure it."""

    def after_reading(self) -> None:
        """One chip each time, which also shows that the link still stands."""
        if self._is_configured:
            with self.exchange():
                chip = self._chips[next(self._checks) % len(self._chips)]
                self.step(f"check {chip.chip_id}")
                if not chip.rx_vga_enable:
                    raise LinkFault(f"{self._table.uri}: {chip.chip_id} has lost its settings")


class _Phaser(_Array):
    def describe(self) -> str:
        chips = super().describe()
        if not self._context.find_device("adf4159"):
            raise self.failure('has no ADF4159 synthesiser, so it is no CN0566; write driver = "adar1000"')
        return f"CN0566, {chips}"

    def _set_up(self) -> list[Any]:
        self.step("set up the CN0566")
        phaser = self._adi.CN0566(uri=self._table.uri)  # it hands this URI to each of its parts
        phaser.ctx.set_timeout(round(1000 * self._table.timeout_s))
        phaser.configure("rx")
        self.put(phaser, lo=round(1e9 * (self._frequency_ghz + self._table.if_ghz)))
        return list(phaser.devices.values())


def _label(device: Any) -> str:
    """An older libiio shows it as an attribute."""
    return str(device.attrs["label"].value if "label" in device.attrs else device.label or device.id)
