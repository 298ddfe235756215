"""A surface of `kind = "map"`: how its file is read, and whether it fits the reflector."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import scipy
from pydantic import BeforeValidator, Field, model_validator

from lobetrim.arrays import Floats
from lobetrim.errors import InputError, warn_of_input
from lobetrim.formats.surface_map import SurfacePoints, read_surface_grid, read_surface_map
from lobetrim.formats.surface_marks import gaps, is_noise_beyond, largest_step, unwrapped
from lobetrim.schema import Count, Number, Positive, SetupPath, Table, key_error
from lobetrim.setup.tables.scale import Scale
from lobetrim.simulator.geometry import surfaces
from lobetrim.simulator.geometry.apertures import Strip
from lobetrim.simulator.geometry.reflectors import Parabola

_SPAN_IN_DIAMETERS = (0.5, 3)
_HIGHEST_IN_FOCAL_LENGTHS = 0.03
_MOST_SHARE_UNCOVERED = 0.2
_MOST_STEP_IN_WAVELENGTHS = 0.5
_UNITS = "a heading such as x_mm or height_mm gives a column's unit"

Axis = Literal["+x", "-x", "+y", "-y"]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Masks = Annotated[list[Number], BeforeValidator(_as_list, json_schema_input_type=float | list[float])]


class MapTable(Table):
    """A measured surface."""

    fits_a_cylinder: ClassVar[bool] = True
    kind: Literal["map"]
    file: SetupPath
    """A table of x and y from the aperture's centre, and height or phase_deg; or a bare grid, with `pixel_size`."""
    columns: dict[str, str | Count] | list[str] | None = None
    """Names columns by heading or place, as in `{ height = "dZ" }`; or all in order, with "" for one not to read."""
    unit: Literal["m", "cm", "mm", "um", "nm", "in", "mil", "deg", "rad", "waves"] | None = None
    """Of the values, where no heading names it. A length makes them heights, and an angle aperture phase errors."""
    mask: Masks | None = None
    """The values that mark a gap, as the file writes them. By default they are looked for; `[]` says there are none."""
    pixel_size: Positive | None = None
    """For a bare grid of values with no x and y: from one to the next, in `length_unit`."""
    axes: tuple[Axis, Axis] | None = None
    """A bare grid's directions: along a row, and from row to row. By default `["+x", "+y"]`."""
    centre: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    """Where the aperture's centre is on the map, in `length_unit`. A bare grid has its origin in its middle."""

    @model_validator(mode="after")
    def _suits_its_file(self) -> Self:
        if self.pixel_size and not self.unit:
            raise key_error("unit", 'is missing; say what a bare grid\'s values are, as in "mm" or "rad"')
        if self.pixel_size and self.columns:
            raise key_error("columns", "is for a table, and pixel_size for a bare grid; keep one of the two")
        if self.axes and not self.pixel_size:
            raise key_error("axes", "is for a bare grid, which needs pixel_size too")
        if self.axes and self.axes[0][1] == self.axes[1][1]:
            raise key_error("axes", 'needs one of x and one of y, as in ["+x", "-y"]')
        return self

    def build(self, smooth: Parabola, scale: Scale) -> surfaces.SurfaceTerm:
        is_strip, radius = isinstance(smooth.aperture, Strip), smooth.aperture.radius / scale.per_unit
        points = self._read(scale, is_strip)
        across = np.zeros_like(points.x) if points.y is None else points.y
        places = (np.c_[points.x, across] / scale.metres_per_unit - (self.centre or 0)) / radius

        def note(message: str) -> None:
            warn_of_input(f"{self.file}: {message}")

        try:
            is_known = ~gaps(places, points.written, self.mask, note)
            if not is_known.any():
                raise InputError("no point has a value")
            places, values = places[is_known], points.values[is_known]
            self._check_span(places, radius)
            places, values = _cleaned(places, values, is_strip, points.is_phase, note)
            values = values * (scale.per_degree if points.is_phase else scale.per_unit / scale.metres_per_unit)
            _check_heights(places, values / (2 if points.is_phase else 1), smooth, points.is_phase)
            if is_strip:
                return surfaces.from_profile(places[:, 0], values, axial=not points.is_phase)
            if points.y is None:
                raise InputError("needs a column y")
            term = surfaces.from_points(places[:, 0], places[:, 1], values, axial=not points.is_phase)
        except InputError as error:
            raise InputError(f"{self.file}: {error}") from None
        _question_steps(places, values * (1 if points.is_phase else 2), radius, note)
        self._question_outline(places, radius, has_outline=bool(self.pixel_size) and not is_known[0], note=note)
        return term

    def _read(self, scale: Scale, is_strip: bool) -> SurfacePoints:
        if self.pixel_size and self.unit:
            pixel_metres = self.pixel_size * scale.metres_per_unit
            return read_surface_grid(self.file, pixel_metres, self.unit, self.axes or ("+x", "+y"), is_profile=is_strip)
        in_order = {name: place for place, name in enumerate(self.columns or [], 1) if name}
        columns = self.columns if isinstance(self.columns, dict) else in_order
        return read_surface_map(self.file, scale.metres_per_unit, columns, self.unit)

    def _check_span(self, places: Floats, radius: float) -> None:
        """A map in the wrong unit, or from another origin, would otherwise give a plausible and wrong pattern."""
        span, (least, most) = np.ptp(places, axis=0).max() / 2, _SPAN_IN_DIAMETERS
        if not least <= span <= most:
            remedy = "pixel_size is in length_unit" if self.pixel_size else _UNITS
            raise InputError(f"spans {span:.3g} times the aperture's diameter; {remedy}")
        if abs(_middle(places)).max() > span / 2 + 0.005:
            remedy = f"measure x and y from the aperture's centre, or give it: {self._centred(places, radius)}"
            raise InputError(f"lies to one side of the aperture; {remedy}")

    def _question_outline(self, places: Floats, radius: float, has_outline: bool, note: Callable[[str], None]) -> None:
        """A bare grid's mask shows where its aperture is, and any map shows what it leaves out."""
        pixel, span = (self.pixel_size or 0) / radius, np.ptp(places, axis=0).max() / 2
        if has_outline and not 0.9 - pixel < span < 1.1:
            note(f"its values span {span:.3g} times the aperture's diameter; check pixel_size")
        elif has_outline and not self.centre and abs(_middle(places)).max() > 0.4 * pixel:
            remedy = f"if the aperture is centred on them, write {self._centred(places, radius)}"
            note(f"its values lie off the grid's middle; {remedy}, and if not, centre = [0, 0]")
        elif (share := _share_uncovered(places)) > _MOST_SHARE_UNCOVERED:
            note(f"has no point near {share:.0%} of the aperture, so the surface there is a guess")

    def _centred(self, places: Floats, radius: float) -> str:
        x, y = _middle(places).round(6) * radius + (self.centre or 0) + 0
        return f"centre = [{x:.5g}, {y:.5g}]"


def _middle(places: Floats) -> Floats:
    return (places.min(0) + places.max(0)) / 2


def _cleaned(
    places: Floats, values: Floats, is_strip: bool, is_phase: bool, note: Callable[[str], None]
) -> tuple[Floats, Floats]:
    """Noise beyond the rim must neither leak inside, nor decide the turns of a wrapped phase there."""
    inside = (abs(places[:, 0]) if is_strip else np.hypot(*places.T)) <= 1 + 1e-6
    if is_phase and inside.any() and (phases_deg := unwrapped(places[inside], values[inside])) is not None:
        note("its phases are wrapped to one turn, and are unwrapped here")
        return places[inside], phases_deg
    if is_noise_beyond(places, values, inside):
        note("its values beyond the rim are taken for noise, and are not read")
        return places[inside], values[inside]
    return places, values


def _question_steps(places: Floats, paths: Floats, radius: float, note: Callable[[str], None]) -> None:
    """`paths` are in wavelengths."""
    point, step = largest_step(places, paths)
    if step > _MOST_STEP_IN_WAVELENGTHS:
        where = ", ".join(f"{each + 0:.4g}" for each in places[point] * radius)
        doubt = "if that is no false value, the points are too far apart to give the surface between them"
        note(f"its path error jumps by {step:.2g} wavelengths from one point to the next at [{where}]; {doubt}")


def _check_heights(places: Floats, heights: Floats, smooth: Parabola, is_phase: bool) -> None:
    if (highest := abs(heights).max() / smooth.focal_length) > _HIGHEST_IN_FOCAL_LENGTHS * (10 if is_phase else 1):
        remedy = f"give departures from the paraboloid; {_UNITS}, and the key mask a value that marks a gap"
        raise InputError(f"has heights up to {highest:.3g} times the focal length; {remedy}")
    # A shallow dish's own sag passes that test.
    sag = np.sum(places**2, axis=1) * smooth.aperture.radius**2 / (4 * smooth.focal_length)
    plane = np.c_[np.ones(len(places)), places]
    curved = np.c_[sag, heights] - plane @ np.linalg.lstsq(plane, np.c_[sag, heights], rcond=None)[0]
    own, found = np.linalg.norm(curved[:, 0]), min(np.linalg.norm(curved @ [sign, 1]) for sign in (1, -1))
    if not is_phase and own > 1e-6 * np.linalg.norm(sag) and found < 0.1 * own:
        raise InputError("its heights are the paraboloid's own; give departures from the paraboloid")


def _share_uncovered(places: Floats) -> float:
    """Of the aperture, further from any point than an even spread of them would leave it, by some margin."""
    count = np.arange(500) + 0.5
    samples = np.sqrt(count / len(count)) * np.exp(2.39996j * count)
    distances = scipy.spatial.KDTree(places).query(np.c_[samples.real, samples.imag])[0]
    return float(np.mean(distances > max(0.15, 1.5 * np.sqrt(np.pi / len(places)))))
