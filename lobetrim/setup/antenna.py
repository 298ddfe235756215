"""Joins `[reflector]`, `[feed]` and the simulated surface into an antenna."""

from collections.abc import Sequence
from dataclasses import replace

from lobetrim.errors import InputError
from lobetrim.schema import key_error
from lobetrim.setup.feed import FeedTable
from lobetrim.setup.reflector import ReflectorTable
from lobetrim.setup.scale import Scale
from lobetrim.setup.surfaces import SurfaceTable
from lobetrim.simulator.geometry.reflectors import Parabola
from lobetrim.simulator.solvers.dual_cylinder import DualCylinder
from lobetrim.simulator.solvers.dual_dish import DualDish
from lobetrim.simulator.solvers.prime_focus import Cylinder, Paraboloid
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

__all__ = ["FeedTable", "ReflectorTable", "build_antenna", "check_antenna"]

_DIAMETERS_IN_WAVELENGTHS = (2, 1e6)
_SIMULATED = "simulation.surface"


def check_antenna(
    reflector: ReflectorTable, feed: FeedTable, surface: Sequence[SurfaceTable], key: str = _SIMULATED
) -> None:
    """Refuse tables that do not fit together. `key` is the surface's."""
    if not reflector.is_cylinder:
        return
    if feed.array and feed.array.grid != "linear":
        raise key_error("feed.array.grid", 'a cylinder\'s feeds are lines along y; write "linear"')
    if any(y for _, y, _ in feed.places):
        raise key_error("feed.positions", "a cylinder's feeds are lines along y; write them as [x, 0] or [x, 0, z]")
    if any(toward_y for _, toward_y in feed.tilts_deg or []):
        raise key_error("feed.tilts_deg", "a cylinder's feeds tilt toward x only; write them as [tilt, 0]")
    if feed.h_plane_exponent is not None:
        raise key_error("feed.h_plane_exponent", "a cylinder has one plane only; give field_exponent alone")
    if "polarisation" in feed.model_fields_set and feed.polarisation != "y":
        raise key_error("feed.polarisation", 'a cylinder is solved with E along its axis; write "y", or remove it')
    for term in surface:
        if not term.fits_a_cylinder:
            raise key_error(key, f'a cylinder has no azimuth for a {term.kind} term; use kind = "radial"')


def build_antenna(
    reflector: ReflectorTable, feed: FeedTable, surface: Sequence[SurfaceTable], scale: Scale, key: str = _SIMULATED
) -> ReflectorAntenna:
    smooth = Parabola(reflector.aperture(scale.per_unit), reflector.focal_length * scale.per_unit)
    least, most = _DIAMETERS_IN_WAVELENGTHS
    if not least <= smooth.aperture.width <= most:
        raise InputError(
            f"reflector.diameter is {smooth.aperture.width:.3g} wavelengths at {scale.frequency_ghz:g} GHz, and must "
            f"be from {least} to {most:.0f}; check length_unit and the frequency"
        )
    terms = []
    for number, term in enumerate(surface, 1):
        try:
            terms.append(term.build(smooth, scale))
        except InputError as error:
            raise InputError(f"{key}[{number}]: {error}") from None
    antenna = _assemble(reflector, replace(smooth, surface=tuple(terms)), feed, scale)
    if antenna.feed.spread >= antenna.mount.distance:
        raise InputError(
            f"feed: an element is {antenna.feed.spread / scale.per_unit:.4g} from the focus, and the reflector only "
            f"{antenna.mount.distance / scale.per_unit:.4g}; give places from the focus, in length_unit"
        )
    return antenna


def _assemble(reflector: ReflectorTable, shape: Parabola, feed: FeedTable, scale: Scale) -> ReflectorAntenna:
    sub = reflector.subreflector
    array = feed.build(scale, reflections=2 if sub else 1, is_cylinder=reflector.is_cylinder)
    if sub is None:
        return (Cylinder if reflector.is_cylinder else Paraboloid)(shape, array)
    conic, edges = sub.build(shape.focal_length, shape.aperture, scale.per_unit)
    if reflector.is_cylinder:
        return DualCylinder(shape, array, conic, edges, sub.method or "utd")
    return DualDish(shape, array, conic, edges)
