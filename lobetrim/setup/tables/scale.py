"""From a setup's lengths and phases to the simulator's wavelengths."""

from dataclasses import dataclass

from lobetrim.formats.headings import METRES

_LIGHT_M_GHZ = 0.299792458


@dataclass(frozen=True)
class Scale:
    """Wavelengths and phases in a setup are those at its own frequency, so the hardware keeps its size at others."""

    length_unit: str
    setup_ghz: float
    frequency_ghz: float
    """The frequency to solve at."""

    @property
    def metres_per_unit(self) -> float:
        return METRES.get(self.length_unit, _LIGHT_M_GHZ / self.setup_ghz)

    @property
    def per_unit(self) -> float:
        """Wavelengths in one `length_unit`."""
        if self.length_unit == "wavelength":
            return self.frequency_ghz / self.setup_ghz
        return self.metres_per_unit * self.frequency_ghz / _LIGHT_M_GHZ

    @property
    def per_degree(self) -> float:
        """Wavelengths of path in one degree of phase error."""
        return self.frequency_ghz / self.setup_ghz / 360
