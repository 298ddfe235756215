"""`result.json` of `lobetrim fit`. Heights are along +z, in `length_unit`, and uncertainties are one sigma."""

from datetime import datetime
from typing import Literal

from lobetrim.controller.holography.recording import Quantity
from lobetrim.formats.records import Versioned
from lobetrim.schema import Record

Origin = Literal["real", "emulated", "simulated", "python", "unknown"]
SURFACE, TWIN = "surface.csv", "twin.csv"


class ZernikeRecord(Record):
    """As `kind = "zernike"` takes it. For a cylinder it is Legendre's polynomial of order n."""

    n: int
    m: int
    height: float
    uncertainty: float


class RecordingRecord(Record):
    name: str
    quantity: Quantity
    """What the peak and the errors are of, in the file's own unit."""
    samples: int
    outliers: int
    held_out: int
    peak: float
    residual_rms: float
    """This and the next two leave the outliers out."""
    held_out_rms: float
    held_out_db: float
    """That error, from the peak."""
    baseline: float
    """Of the power."""
    pointing_deg: tuple[float, float]
    """Azimuth and elevation of the antenna's axis, in the recording's directions."""
    phase_error_deg: float | None = None
    """With `use_phase = false`: of the predicted phase from the file's, as an rms weighted by the power."""
    phase_error_to_30_db_deg: float | None = None
    """The same, unweighted, over the samples within 30 dB of the peak."""


class FitRecord(Versioned):
    job: Literal["fit"]
    lobetrim_version: str
    date: datetime
    frequency_ghz: float
    length_unit: str
    surface_rms: float
    """Of the height, over the aperture's area, without piston and tilt."""
    uncertainty_rms: float
    """The rms error to expect of the height."""
    path_rms_wavelengths: float
    path_uncertainty_wavelengths: float
    ruze_loss_db: float
    resolution: float
    """Half the period of the finest ripple that was fitted. Nothing is said of finer ones."""
    is_doubtful: bool
    """The surface may be wrong by more than its uncertainty, and the warnings say why."""
    twin_ambiguous: bool
    """The recordings cannot tell the surface from that in `twin.csv`."""
    held_out_db: float
    """That of the worst recording."""
    zernike: list[ZernikeRecord]
    recordings: list[RecordingRecord]
    warnings: list[str] = []
    origin: Origin = "unknown"
    """The range that a run's journal was read on. A pattern file does not say."""

    @property
    def unit_symbol(self) -> str:
        return "λ" if self.length_unit == "wavelength" else self.length_unit
