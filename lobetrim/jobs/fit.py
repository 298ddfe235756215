"""Fits the antenna to a setup's recordings, and stores what it finds."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PrivateAttr

from lobetrim.arguments import AnyPath, as_path
from lobetrim.arrays import Floats, to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.fitting import fitted_curves
from lobetrim.controller.holography.estimator import fit_maps
from lobetrim.controller.holography.findings import SurfaceFindings
from lobetrim.controller.holography.journal import fit_journal
from lobetrim.controller.holography.solution import Comparison, Solution
from lobetrim.controller.problem import Band
from lobetrim.engine.journal import read_journal
from lobetrim.errors import InputError, InputWarning
from lobetrim.formats.fit_record import SURFACE, TWIN, FitRecord, Origin, RecordingRecord, ZernikeRecord
from lobetrim.formats.records import write_record
from lobetrim.formats.table import write_table
from lobetrim.formats.text import write_text
from lobetrim.jobs.folder import JOURNAL, MANIFEST, REPORT, RESULT, JobFolder, refuse_folder_with
from lobetrim.notebook import summary_html
from lobetrim.report.statements import range_kind
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.calibration import array_calibration
from lobetrim.setup.build.range import nominal_curves
from lobetrim.setup.build.reach import source_distance
from lobetrim.setup.build.recordings import recordings
from lobetrim.setup.loading import SetupLike, as_setup
from lobetrim.setup.model import Setup, other_frequencies, scale
from lobetrim.setup.tables.calibration import TABLE, fit_files
from lobetrim.setup.tables.recording import RecordingTable
from lobetrim.threads import on_one_thread

if TYPE_CHECKING:
    from lobetrim.report.canvas import GivenAxes

_LEAST_READINGS, _MOST_READINGS = 20, 3000
_BARELY_MEASURED = 0.6


class SurfaceFit(FitRecord):
    """Its attributes are the keys of `result.json`; and `x`, `y`, `height` and `uncertainty`, as in `surface.csv`."""

    _findings: SurfaceFindings = PrivateAttr()
    _unit: float = PrivateAttr()
    """A wavelength at the basis's frequency, in `length_unit`."""

    @property
    def x(self) -> Floats:
        return self._findings.places[:, 0] * self._findings.antenna.reflector.aperture.radius * self._unit

    @property
    def y(self) -> Floats:
        return self._findings.places[:, 1] * self._findings.antenna.reflector.aperture.radius * self._unit

    @property
    def height(self) -> Floats:
        return self._findings.heights * self._unit

    @property
    def uncertainty(self) -> Floats:
        return self._findings.uncertainties * self._unit

    def plot(self, ax: "GivenAxes" = None) -> Any:
        """The surface: on a new pyplot figure, which is returned; or on `ax`."""
        from lobetrim.report.canvas import plotted, subplots
        from lobetrim.report.fit_page import draw_surface

        return plotted(
            lambda canvas: draw_surface(subplots(canvas, 1, 1, (6, 4.8))[0], self, self._findings, self._unit),
            ax,
            "constrained",
        )

    def __repr__(self) -> str:
        size = f"{self.surface_rms:.3g} {self.unit_symbol} rms, known to {self.uncertainty_rms:.2g}"
        caveats = ", or its twin" * self.twin_ambiguous + ", in doubt" * self.is_doubtful
        return f"<SurfaceFit: {size}, Ruze loss {self.ruze_loss_db:.2f} dB{caveats}>"

    def _repr_html_(self) -> str:
        rows = [
            {"Recording": each.name, "Samples": each.samples, "Error on those held out (dB)": each.held_out_db}
            for each in self.recordings
        ]
        return summary_html(repr(self)[1:-1], rows=rows, warnings=self.warnings)

    __str__ = __repr__


def fit(setup: SetupLike, out: AnyPath | None = None) -> SurfaceFit:
    """Fit the antenna to the setup's `[[recording]]` tables. No instrument is touched.

    `out` is a new folder for `surface.csv`, `result.json` and `report.html`.
    """
    with _noted() as notes:
        setup, path = as_setup(setup), None if out is None else as_path(out, "out")
    if not setup.recording:
        raise InputError(f"{setup._name}: recording: this needs a [[recording]] table, with the file of a pattern")
    if path:
        refuse_folder_with(path, MANIFEST, SURFACE, TWIN, RESULT, REPORT)
    with _noted() as more_notes:
        solution = _solve(setup)
    result = _result(setup, solution, notes + more_notes)
    if path:
        _store(path, result)
    return result


@contextmanager
def _noted() -> Iterator[list[str]]:
    """How the files were read belongs in the result."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        yield notes
    for each in caught:
        if issubclass(each.category, InputWarning):
            notes.append(str(each.message))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


@on_one_thread
def _solve(setup: Setup) -> Solution:
    if not any(table.is_journal for table in setup.recording):
        return fit_maps(nominal_antenna(setup), recordings(setup), source_distance(setup))
    if len(setup.recording) > 1:
        raise InputError(f"{setup._name}: recording: a run's journal is fitted alone; remove the other tables")
    return _solve_journal(setup, setup.recording[0].file)


def _solve_journal(setup: Setup, path: Path) -> Solution:
    """The run's own setup says what its settings did, and this one what the antenna is."""
    folder, file = (path, path / JOURNAL) if path.is_dir() else (path.parent, path)
    own = JobFolder.existing(folder).setup if path.is_dir() or (folder / MANIFEST).exists() else setup
    if (own.feed.elements, own.frequency_ghz) != (setup.feed.elements, setup.frequency_ghz):
        run = f"{own.feed.elements} channels at {own.frequency_ghz:g} GHz"
        raise InputError(f"{path}: was read with {run}; state the same feed and frequency_ghz as its setup.toml")
    readings = [each for each in read_journal(file) if each.level_dbm is not None]
    if len(readings) < _LEAST_READINGS:
        raise InputError(f"{file}: holds {len(readings)} readings, and a fit needs {_LEAST_READINGS} or more")
    if len(readings[0].settings.phase) != setup.feed.elements:
        raise InputError(f"{file}: has {len(readings[0].settings.phase)} channels, and the feed {setup.feed.elements}")
    calibration, notes = array_calibration(own)
    if own is not setup and (folder / TABLE).is_file():  # the run calibrated in place
        nominal = nominal_curves(own)
        calibration = ArrayCalibration(
            *fitted_curves(fit_files([folder / TABLE], nominal), nominal), beam=calibration.beam
        )
    others = other_frequencies(own)
    if setup.range.distance is None:
        setup = setup.model_copy(update={"range": own.range})
    bands = [Band(nominal_antenna(setup), calibration, setup.frequency_ghz if others else None)]
    bands += [Band(nominal_antenna(setup, ghz), array_calibration(own, ghz)[0], ghz) for ghz in others]
    if len(readings) > _MOST_READINGS:
        notes.append(f"Only the last {_MOST_READINGS:,} of the {len(readings):,} readings are used.")
    solution = fit_journal(folder.resolve().name, readings[-_MOST_READINGS:], bands, own.range, source_distance(setup))
    return replace(solution, warnings=notes + solution.warnings)


def _result(setup: Setup, solution: Solution, notes: list[str]) -> SurfaceFit:
    found = SurfaceFindings(solution)
    higher = found.antenna.diameter / nominal_antenna(setup).diameter
    unit, height, path = 1 / (higher * scale(setup).per_unit), found.height_rms, found.path_rms
    own = [_recording(each, found) for each in solution.comparisons]
    notes = list(dict.fromkeys(solution.doubts + notes + solution.warnings))
    if solution.twin is not None:
        notes.insert(
            0,
            f"The recordings cannot tell this surface from its twin, in {TWIN}, and the uncertainty covers both. "
            "Add a map with the feed or the subreflector shifted, or one with phase.",
        )
    elif height.uncertainty > _BARELY_MEASURED * height.value:
        notes.append(
            "The surface's errors are hardly larger than their uncertainty, so little of their shape is known."
        )
    result = SurfaceFit(
        job="fit",
        lobetrim_version=version("lobetrim"),
        date=datetime.now(UTC).replace(microsecond=0),
        frequency_ghz=setup.frequency_ghz,
        length_unit=setup.length_unit,
        surface_rms=_rounded(height.value * unit),
        uncertainty_rms=_rounded(height.uncertainty * unit),
        path_rms_wavelengths=_rounded(path.value / higher),
        path_uncertainty_wavelengths=_rounded(path.uncertainty / higher),
        ruze_loss_db=_rounded(found.ruze_loss_db / higher**2),
        resolution=_rounded(found.antenna.diameter / (2 * solution.basis.periods) * unit),
        is_doubtful=bool(solution.doubts),
        twin_ambiguous=solution.twin is not None,
        held_out_db=max(each.held_out_db for each in own),
        zernike=[
            ZernikeRecord(n=n, m=m, height=_rounded(size * unit), uncertainty=_rounded(sigma * unit))
            for (n, m), (size, sigma) in found.zernike.items()
        ],
        recordings=own,
        warnings=notes,
        origin=_origin(setup.recording[0]),
    )
    result._findings, result._unit = found, unit
    return result


def _origin(table: RecordingTable) -> Origin:
    folder = table.file if table.file.is_dir() else table.file.parent
    if not (table.is_journal and (folder / MANIFEST).exists()):
        return "unknown"
    stored = JobFolder.existing(folder)
    return range_kind(stored.manifest.instruments, stored.setup).origin


def _recording(each: Comparison, found: SurfaceFindings) -> RecordingRecord:
    pointing_deg = (each.pointing + found.tilt) * found.antenna.resolution_deg
    weighted, strong = map(_rounded, each.phase_errors_deg) if each.phase_errors_deg else (None, None)
    return RecordingRecord(
        name=each.name,
        quantity=each.quantity,
        samples=len(each.rays),
        outliers=each.outliers,
        held_out=int(each.is_held_out.sum()),
        peak=_rounded(each.peak),
        residual_rms=_rounded(each.residual_rms),
        held_out_rms=_rounded(each.held_out_rms),
        held_out_db=round(float(to_db(each.held_out_rms / each.peak)) / (2 if each.quantity == "power" else 1), 2),
        baseline=_rounded(each.baseline),
        pointing_deg=(_rounded(pointing_deg.real), _rounded(pointing_deg.imag)),
        phase_error_deg=weighted,
        phase_error_to_30_db_deg=strong,
    )


def _rounded(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def _store(path: Path, result: SurfaceFit) -> None:
    from lobetrim.report.fit_page import fit_page  # Matplotlib is slow to import

    twin = result._findings.twin_heights
    for name, heights in {SURFACE: result.height, TWIN: None if twin is None else twin * result._unit}.items():
        if heights is not None:
            rows = np.c_[result.x, result.y, heights, result.uncertainty].tolist()
            rows = [[_rounded(value, digits) for value, digits in zip(row, (9, 9, 5, 3), strict=True)] for row in rows]
            write_table(path / name, ("x", "y", "height", "uncertainty"), rows)
    write_record(path / RESULT, result)
    write_text(path / REPORT, fit_page(result, result._findings, result._unit))
