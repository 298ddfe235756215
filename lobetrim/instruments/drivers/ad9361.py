"""An ADALM-Pluto, or another radio on the AD9361 family, as a receiver of one tone."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from lobetrim.arrays import Complexes, to_db
from lobetrim.instruments.links.iio import IioDevice, IioTable
from lobetrim.instruments.readings import from_level
from lobetrim.instruments.roles import BadReading, Sample
from lobetrim.instruments.tables import Bench, ReceiverTable, TunedTable
from lobetrim.instruments.tone import OFFSET, SEARCHED, ToneFinder
from lobetrim.schema import Count, Number, Switch, key_error

FULL_SCALE = 2048
CONTROL, CONVERTER = "ad9361-phy", "cf-ad9361-lpc"

_BAND_GHZ = 0.07, 6.0
_CLIPPED = 0.98
"""Of full scale. The filters after the converter round a clipped peak off."""


class Ad9361(IioTable, TunedTable, ReceiverTable):
    gain_db: Annotated[int, Field(strict=True, ge=-10, le=77)] = 10
    """The radio's gain, which stays fixed. Raise it until the main beam is some 10 dB short of an overload."""
    second_input: Literal["unused", "added", "reference"] = "unused"
    """The second receiver: "added" to the first, as for a CN0566's two halves, or a "reference" for the phase."""
    inverted: Switch = False
    """With a reference: whether a converter's oscillator lies above the signal, which reverses the phase."""
    sample_rate_mhz: Annotated[Number, Field(ge=0.6, le=56)] = 10.0
    """The tone is looked for within 0.15 of this, on each side of its stated frequency."""
    samples: Annotated[Count, Field(ge=256, le=2**20)] = 4096
    """In a reading. Four times as many lower the noise by 6 dB, if the tone is steady enough."""

    @property
    def reads_phase(self) -> bool:
        return self.second_input == "reference"

    def check_frequency(self, frequency_ghz: float) -> None:
        if not _BAND_GHZ[0] <= (own_ghz := self.tune_ghz or frequency_ghz) <= _BAND_GHZ[1]:
            cause = f"the radio tunes from {_BAND_GHZ[0]:g} to {_BAND_GHZ[1]:g} GHz, and not to {own_ghz:g} GHz"
            raise key_error("tune_ghz", f"{cause}; give the frequency that your converter brings the signal to")

    def open(self, bench: Bench) -> "_Radio":
        return _Radio(self, bench)


class _Radio(IioDevice):
    _table: Ad9361

    def __init__(self, table: Ad9361, bench: Bench) -> None:
        self._radio: Any = None
        self._frequency_ghz, self._finder = bench.frequency_ghz, ToneFinder(table.samples)
        self._inputs = [0] if table.second_input == "unused" else [0, 1]
        super().__init__(table, bench)

    def describe(self) -> str:
        if not (self._context.find_device(CONTROL) and (converter := self._context.find_device(CONVERTER))):
            names = ", ".join(device.name or device.id for device in self._context.devices)
            raise self.failure(f"is no AD9361 radio; it has {names or 'no devices'}")
        if len(self._inputs) > 1 and not converter.find_channel("voltage2"):
            remedy = 'put a Pluto in its mode 2r2t, or write second_input = "unused"'
            raise self.failure(f"has only one receiver switched on; {remedy}")
        return "AD9361 radio"

    def configure(self) -> None:
        table, rate_hz = self._table, round(1e6 * self._table.sample_rate_mhz)
        self.step("set up the radio")
        # Given a context, neither class looks for one.
        self._radio = radio = (self._adi.ad9361 if len(self._inputs) > 1 else self._adi.Pluto)(self._context)
        self._context.find_device(CONVERTER).set_kernel_buffers_count(1)
        wanted: dict[str, Any] = {"sample_rate": rate_hz, "rx_lo": self._lo_hz}
        for number in self._inputs:  # an automatic gain would level out all that is to be measured
            wanted |= {f"gain_control_mode_chan{number}": "manual", f"rx_hardwaregain_chan{number}": table.gain_db}
        self.put(
            radio, **wanted, rx_rf_bandwidth=rate_hz, rx_enabled_channels=self._inputs, rx_buffer_size=table.samples
        )
        for name, value in wanted.items():
            held = getattr(radio, name)
            if held != value and (isinstance(value, str) or abs(held - value) > 0.5 + 1e-4 * abs(value)):
                raise self.failure(f"{name} was set to {value}, but is {held}")

    def close(self) -> None:
        if self._radio:
            self._radio.rx_destroy_buffer()
        self._radio = None
        super().close()

    def tune(self, frequency_ghz: float) -> None:
        self._frequency_ghz = frequency_ghz
        self._finder.forget()
        if self._is_configured:
            with self.exchange():
                self.put(self._radio, rx_lo=self._lo_hz)

    def read(self) -> Sample:
        table, finder = self._table, self._finder
        spectra = finder.spectrum(self._capture())
        signal = spectra[0] if table.reads_phase else spectra.sum(0)
        guide = spectra[1] if table.reads_phase else signal
        tone = finder.find(guide)
        if (stray := finder.stray(guide)) is not None:
            span = f"{SEARCHED * table.sample_rate_mhz:g} MHz of {table.tuned_hz(self._frequency_ghz) / 1e6:g} MHz"
            found = f"there is no tone within {span}, but one at {stray * table.sample_rate_mhz:+.2f} MHz from it"
            raise BadReading(f"{table.uri}: {found}; correct frequency_ghz, or raise sample_rate_mhz")
        level_db = float(to_db(signal[tone.bin])) - table.gain_db
        if not table.reads_phase:
            return from_level(table.uri, level_db)
        if not tone.is_seen:
            raise BadReading(f"{table.uri}: there is no reference tone on the second receiver")
        phase_deg = float(np.angle(signal[tone.bin] / guide[tone.bin], deg=True))
        return from_level(table.uri, level_db, -phase_deg if table.inverted else phase_deg)

    def _capture(self) -> Complexes:
        """(inputs, samples), over full scale."""
        with self.exchange():
            self.step("read two buffers")
            self._radio.rx()  # the kernel's one buffer may have been filled before the last setting
            samples = np.atleast_2d(self._radio.rx()) / FULL_SCALE
        if samples.shape[1] != self._table.samples or not samples.any():
            raise BadReading(f"{self._table.uri}: the radio's buffer is short or empty")
        for number in np.flatnonzero(abs(samples.view(float)).max(1) >= _CLIPPED).tolist():
            remedy = f"lower gain_db (now {self._table.gain_db}) or the source's power"
            raise BadReading(f"{self._table.uri}: overload: receiver {number + 1} clips; {remedy}")
        return samples

    @property
    def _lo_hz(self) -> int:
        return self._table.tuned_hz(self._frequency_ghz) - round(OFFSET * 1e6 * self._table.sample_rate_mhz)
