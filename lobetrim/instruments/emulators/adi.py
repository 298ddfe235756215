"""Emulated ADAR1000 chips, the rest of a CN0566, and an AD9361 radio, as libiio shows them."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from lobetrim.arrays import Complexes, from_db
from lobetrim.instruments.drivers.ad9361 import CONTROL, CONVERTER, FULL_SCALE
from lobetrim.instruments.drivers.adar1000 import BITS, CHANNELS_A_CHIP, Cn0566
from lobetrim.instruments.emulators.emulator import Duty
from lobetrim.instruments.emulators.iiod import BUSY, DEBUG, NOT_OPEN, Device, Iiod, Place, Refused
from lobetrim.instruments.gain_codes import OFF

_CHIP_ATTRIBUTES = """reset rx_load_spi tx_load_spi rx_en tx_en tr_source tr_spi pol sw_drv_en_pol sw_drv_en_tr
    sw_drv_tr_state rx_lna_enable rx_vm_enable rx_vga_enable tx_drv_enable tx_vm_enable tx_vga_enable sequencer_enable
    common_mem_enable bias_enable bias_ctrl lna_bias_on lna_bias_off lna_bias_out_enable bias_current_rx
    bias_current_rx_lna bias_current_tx bias_current_tx_drv"""
_RECEIVING = {"rx_en": 1, "tr_spi": 0, "rx_lna_enable": 1, "rx_vm_enable": 1, "rx_vga_enable": 1, "beam_mem_enable": 0}
_SYNTHESISER_DEBUG = """delay-start-word delay-clk-sel-pfd-x-clk1-enable delay-start-enable ramp-delay-enable
    txdata-trigger-delay-enable single-full-triangle-enable txdata-trigger-enable"""
_PINS = "VCTRL_1 VCTRL_2 DIV_MR DIV_S0 DIV_S1 DIV_S2 RX_LOAD TR TX_SW"

# The radio's flaws: the first four over full scale, and the rest in hertz.
_NOISE, _MIXER_LEAK, _SPUR, _REFERENCE = 1.2 / FULL_SCALE, 0.01 - 0.006j, 4e-4, 0.2
_IMAGE = 2e-3
_SPUR_HZ, _TONE_ERROR_HZ, _WANDER_HZ = 1.25e6, 137e3, 400.0
_LIMITS = {"frequency": (7e7, 6e9), "hardwaregain": (-3, 71), "sampling_frequency": (5.2e5, 6.144e7)}
_MOST_SAMPLES = 2**22


class Chip(Device):
    """Gain and phase wait in its registers until they are latched. It starts with its receive path off."""

    def __init__(self, daemon: Iiod, label: str, channels: Sequence[int | None]) -> None:
        """`channels` has the feed's channel on each of its own."""
        self._world, self._channels = daemon.world, channels
        own: dict[str, object] = dict.fromkeys(_CHIP_ATTRIBUTES.split(), 0)
        own |= {"beam_mem_enable": 1, "bias_mem_enable": 1}
        attributes: dict[str, dict[str, object]] = {"": own, DEBUG: {"direct_reg_access": 0}}
        for number in range(CHANNELS_A_CHIP):
            path: dict[str, object] = {"hardwaregain": 0, "phase": 0, "attenuation": 0, "powerdown": 1}
            attributes[f"INPUT voltage{number}"] = path
            attributes[f"OUTPUT voltage{number}"] = path | {"pa_bias_on": 0, "pa_bias_off": 0}
        super().__init__("adar1000", attributes, label)

    def power_on(self) -> None:
        super().power_on()
        self._latched = [(0, OFF)] * CHANNELS_A_CHIP
        self._drive()

    def write(self, place: Place, value: str) -> None:
        if place[0] != DEBUG and not math.isfinite(float(value)):
            raise Refused
        super().write(place, value)
        if place[1] == "reset":
            self.power_on()
        elif place[1] == "rx_load_spi":
            self._latched = [self._registers(f"INPUT voltage{number}") for number in range(CHANNELS_A_CHIP)]
        if place[1] not in ("hardwaregain", "phase", "attenuation"):
            self._drive()

    def _registers(self, at: str) -> tuple[int, int]:
        """Nothing refuses a gain code out of range. An `attenuation` of 1 takes the attenuator out."""
        phase, code, is_out = (float(self.values[at, name]) for name in ("phase", "hardwaregain", "attenuation"))
        setting = int(code) % 2**BITS + 2**BITS * (not is_out)
        return round(phase * 2**BITS / 360) % 2**BITS, OFF if setting == 2**BITS else setting

    def _drive(self) -> None:
        is_on = all(float(self.values["", name]) == value for name, value in _RECEIVING.items())
        is_on = is_on and float(self.values["", "bias_current_rx"]) > 0
        for number, (channel, (phase, setting)) in enumerate(zip(self._channels, self._latched, strict=True)):
            if channel:
                is_down = float(self.values[f"INPUT voltage{number}", "powerdown"]) or not is_on
                self._world.model.phase_shifters.set(channel, phase)
                self._world.model.attenuators.set(channel, OFF if is_down else setting)


class Synthesiser(Device):
    """A CN0566's. It sees a quarter of the oscillator that brings the signal down."""

    def __init__(self, daemon: Iiod) -> None:
        self._world = daemon.world
        ramp = dict.fromkeys((f"frequency_deviation_{each}" for each in ("range", "step", "time")), 0)
        output = {"frequency": 3e9, "powerdown": 0, "ramp_mode": "disabled", "ramp_mode_available": "disabled", **ramp}
        debug: dict[str, object] = dict.fromkeys((f"adi,{name}" for name in _SYNTHESISER_DEBUG.split()), 0)
        super().__init__("adf4159", {"OUTPUT altvoltage0": output, DEBUG: debug})

    def power_on(self) -> None:
        super().power_on()
        self.write(("OUTPUT altvoltage0", "frequency"), "3000000000")

    def write(self, place: Place, value: str) -> None:
        if place[1] == "frequency":
            self._world.oscillator_hz = 4 * float(value)
        super().write(place, value)


class Transceiver(Device):
    """The radio's settings. It starts with automatic gain, and ignores a gain that is set meanwhile."""

    def __init__(self, receivers: int) -> None:
        path = {"gain_control_mode": "slow_attack", "hardwaregain": "71.000000 dB", "rf_bandwidth": 18_000_000}
        rates = "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000"
        attributes: dict[str, dict[str, object]] = {"": {"filter_fir_config": "", "tx_path_rates": rates}}
        attributes |= {f"INPUT voltage{n}": path | {"sampling_frequency": 30_720_000} for n in range(receivers)}
        attributes |= {"INPUT out": {"voltage_filter_fir_en": 0}, "OUTPUT altvoltage0": {"frequency": 2_400_000_000}}
        super().__init__(CONTROL, attributes)

    def write(self, place: Place, value: str) -> None:
        if place[1] in _LIMITS and not _LIMITS[place[1]][0] <= float(value) <= _LIMITS[place[1]][1]:
            raise Refused
        if place[1] == "hardwaregain":
            value = f"{round(float(value)):.6f} dB" if self.is_manual(place[0]) else self.values[place]
        super().write(place, value)

    def is_manual(self, at: str) -> bool:
        return self.values[at, "gain_control_mode"] == "manual"

    def number(self, at: str, name: str) -> float:
        return float(self.values[at, name].split()[0])


class Converter(Device):
    """The radio's samples. The kernel refills a buffer as soon as it is free, so each holds an earlier moment."""

    sample_format = "le:S12/16>>0"

    def __init__(self, daemon: Iiod, table: Any, control: Transceiver, receivers: int) -> None:
        self._daemon, self._table, self._control = daemon, table, control
        self._rng = np.random.default_rng(daemon.dice.getrandbits(32))
        self.tone_error_hz = _TONE_ERROR_HZ
        """How far the source is from its stated frequency. It wanders."""
        super().__init__(CONVERTER, {f"INPUT voltage{n}": {} for n in range(2 * receivers)})

    def power_on(self) -> None:
        super().power_on()
        self._buffers, self._samples, self._mask = 4, 0, 0
        self._filled: deque[tuple[complex, float]] = deque()

    def stream(self, command: str, words: Sequence[str]) -> str:
        if command == "SET":
            if not 1 <= int(words[1]) <= 64:
                raise Refused(BUSY)
            self._buffers = int(words[1])
        elif command == "OPEN":
            if not 0 < int(words[0]) <= _MOST_SAMPLES:
                raise Refused
            self._samples, self._mask = int(words[0]), int(words[1], 16)
            self._filled = deque([self._moment()] * self._buffers)
        elif not self._filled:
            raise Refused(NOT_OPEN)
        elif command == "CLOSE":
            self._filled.clear()
        else:
            data = self._bytes(*self._filled.popleft())[: int(words[0])]
            self._filled.append(self._moment())
            return f"{len(data)}\n{self._mask:08x}\n{data.decode('latin-1')}"
        return "0\n"

    def _moment(self) -> tuple[complex, float]:
        """The signal, with 0 dBm as 1, and its frequency in the radio."""
        world, table, lo_hz = self._daemon.world, self._table, self._control.number("OUTPUT altvoltage0", "frequency")
        sent_hz = world.source_hz or world.frequency_hz
        if world.oscillator_hz:
            own_hz = world.oscillator_hz - sent_hz
        else:
            own_hz = sent_hz + (1e9 * table.tune_ghz - world.frequency_hz if table.tune_ghz else 0)
        self.tone_error_hz += self._rng.normal(0, _WANDER_HZ)
        if (sample := world.measure(self._daemon.dice)) is None:
            return 1e3, own_hz - lo_hz  # a burst that overloads it
        field = cmath.rect(float(from_db(sample.level_dbm)), math.radians(sample.phase_deg or 0))
        is_inverted = world.oscillator_hz or table.inverted
        return field.conjugate() if is_inverted else field, own_hz - lo_hz + self.tone_error_hz

    def _bytes(self, field: complex, tone_hz: float) -> bytes:
        control, inputs = self._control, [n for n in range(2) if self._mask >> 2 * n & 3]
        turns = np.arange(self._samples) / (rate_hz := control.number("INPUT voltage0", "sampling_frequency"))
        tone = np.exp(2j * np.pi * (tone_hz * turns + self._rng.random())) * (abs(tone_hz) < rate_hz / 2)
        is_shared = self._daemon.world.oscillator_hz or self._table.second_input == "added"
        steady = _MIXER_LEAK + _SPUR * np.exp(2j * np.pi * _SPUR_HZ * turns)
        columns: list[Complexes] = []
        for at in (f"INPUT voltage{n}" for n in inputs):
            level = field / 2 if is_shared else field * at.endswith("0")
            level *= float(from_db(control.number(at, "hardwaregain")))
            if not control.is_manual(at) and level:
                level *= _REFERENCE / abs(level)
            if self._table.second_input == "reference" and at.endswith("1"):
                level = _REFERENCE * self._daemon.world.is_lit
            columns.append(level * tone + _IMAGE * (level * tone).conj() + steady)
        parts = np.stack(columns, 1).view(float)
        parts = FULL_SCALE * (parts + _NOISE * self._rng.standard_normal(parts.shape))
        enabled = [self._mask >> 2 * n + part & 1 == 1 for n in inputs for part in (0, 1)]
        return parts[:, enabled].round().clip(-FULL_SCALE, FULL_SCALE - 1).astype("<i2").tobytes()


class AnalogDevices(Iiod):
    """One daemon, with the devices of every table that names its URI."""

    def install(self) -> None:
        self.devices = []
        for duty in self.duties:
            self.devices += self._radio(duty.table) if duty.role == "receiver" else self._chips(duty)

    def _chips(self, duty: Duty) -> list[Device]:
        elements = duty.table.elements.items()
        devices: list[Device] = [Chip(self, label, list(map(duty.channels.get, each))) for label, each in elements]
        if isinstance(duty.table, Cn0566):
            pins: dict[str, dict[str, object]] = {"INPUT voltage0": {"label": "MUXOUT", "raw": 1}}
            pins |= {f"OUTPUT voltage{n}": {"label": label, "raw": 0} for n, label in enumerate(_PINS.split())}
            monitor = Device("ad7291", {"INPUT temp0": {"raw": 120, "mean_raw": 120, "scale": 250}})
            devices += [Synthesiser(self), Device("one-bit-adc-dac", pins), monitor]
        return devices

    def _radio(self, table: Any) -> list[Device]:
        receivers = 1 if table.second_input == "unused" else 2
        control, outputs = Transceiver(receivers), [f"OUTPUT voltage{n}" for n in range(2 * receivers)]
        transmitter = Device("cf-ad9361-dds-core-lpc", {at: {} for at in outputs})
        return [control, Converter(self, table, control, receivers), transmitter]
