"""`check`, `measure` and `apply` as Python calls them."""

from os import PathLike

from numpy.typing import ArrayLike

from lobetrim.arguments import AnyPath, as_number, as_numbers, as_output, as_path, bad_argument
from lobetrim.errors import InputError
from lobetrim.jobs import apply as applying
from lobetrim.jobs import check as checking
from lobetrim.jobs import measure as measuring
from lobetrim.jobs.apply import Realisation
from lobetrim.jobs.check import CheckResult
from lobetrim.jobs.measurement import Measurement
from lobetrim.jobs.weights import START, Weights
from lobetrim.runs import Result, load_result
from lobetrim.setup.build.distance import short_distance, unstated_origin
from lobetrim.setup.build.given import Instruments, with_instruments
from lobetrim.setup.loading import SetupLike, load_setup


def check(setup: SetupLike, *, instruments: Instruments | None = None) -> CheckResult:
    """Try the instruments, the pointing and every channel. It leaves the starting beam on.

    What it finds is in the result; only an instrument that does not answer raises an error.
    """
    return checking.check(with_instruments(load_setup(setup), instruments))


def measure(
    setup: SetupLike,
    theta_deg: ArrayLike | None = None,
    phi_deg: float = 0.0,
    *,
    azimuth_deg: ArrayLike | None = None,
    elevation_deg: ArrayLike | None = None,
    weights: Weights | None = None,
    out: AnyPath | None = None,
    instruments: Instruments | None = None,
) -> Measurement:
    """Measure a cut in theta, or a grid in azimuth and elevation: of the starting beam, unless `weights` are given.

    `out` is a new CSV file. It is written as the readings come, so with it an interruption loses none.
    """
    setup, phi_deg = with_instruments(load_setup(setup), instruments), as_number(phi_deg, "phi_deg")
    if (theta_deg is None) == (azimuth_deg is None and elevation_deg is None) or (theta_deg is None and phi_deg):
        raise InputError("give theta_deg and phi_deg for a cut, or else azimuth_deg and elevation_deg for a grid")
    if theta_deg is None:
        angles = measuring.grid(_angles(azimuth_deg, "azimuth_deg"), _angles(elevation_deg, "elevation_deg"))
    else:
        angles = measuring.cut(_angles(theta_deg, "theta_deg"), phi_deg)
    files = [] if out is None else [as_output(out, "out")]
    if files and files[0].suffix.lower() != ".csv":
        raise bad_argument("out", out, "a name that ends in .csv; the result's save() writes a plot")
    found = applying.realised(setup, START if weights is None else weights)
    warnings = found.warnings + short_distance(setup) + unstated_origin(setup)
    measurement = measuring.measure(setup, angles, found.settings, files)
    measurement.warnings.extend(warnings)
    return measurement


def apply(
    setup: SetupLike | Result, weights: Weights | None = None, *, instruments: Instruments | None = None
) -> Realisation:
    """Put a run's settings on the instruments, or those that come nearest to `weights`.

    A result or a run's folder may stand for both arguments. Nothing is read, and the positioner does not move.
    """
    if isinstance(setup, str | PathLike) and as_path(setup, "setup").is_dir():
        setup = load_result(setup)
    if isinstance(setup, Result):
        weights = setup if weights is None else weights
        setup = setup._setup
    else:
        setup = load_setup(setup)
    if weights is None:
        raise InputError(f'weights is missing; give complex weights by channel, or "{START}", a result or a folder')
    found = applying.realised(setup, weights)
    applying.apply(with_instruments(setup, instruments, applying.UNUSED_BY_APPLY), found.settings)
    return found


def _angles(given: ArrayLike | None, name: str) -> list[float]:
    angles = as_numbers(0 if given is None else given, name)
    if angles.ndim > 1 or not (angles.size and (abs(angles) <= 180).all()):
        raise bad_argument(name, given, "a list of angles, from -180° to 180°")
    return angles.ravel().tolist()
