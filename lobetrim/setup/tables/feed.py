"""`[feed]`: the array's elements and where they stand."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.errors import InputError
from lobetrim.formats.pattern_files import choose_set, read_patterns, warn_of_doubts, with_glitches_named
from lobetrim.formats.touchstone import read_network
from lobetrim.patterns.coordinates import Polarisation, of_feed
from lobetrim.schema import Count, NonNegative, Number, Positive, SetupPath, Table, key_error
from lobetrim.setup.tables.scale import Scale
from lobetrim.simulator.feeds.array import FeedArray, GridKind, layout
from lobetrim.simulator.feeds.elements import Cosine, Element, Gaussian
from lobetrim.simulator.feeds.tabulated import Tabulated
from lobetrim.simulator.limits import MAX_ELEMENTS

Tilt = Annotated[Number, Field(gt=-90, lt=90)]
Exponent = Annotated[NonNegative, Field(le=100_000)]
Position = Annotated[list[Number], Field(min_length=2, max_length=3)]
Weight = tuple[Annotated[Number, Field(ge=-300, le=300)], Number]

_KEYS_BY_PATTERN = {
    "cos": ("field_exponent", "h_plane_exponent"),
    "gaussian": ("taper_db", "taper_angle_deg", "waist_radius"),
    "file": ("file", "file_set"),
}


class ArrayTable(Table):
    grid: GridKind
    """A linear array lies along x, and so do the rows of the others."""
    count: Annotated[Count, Field(le=MAX_ELEMENTS)] | None = None
    """Channel 1 is at the focus, and the others follow by their distance from it."""
    columns: Count | None = None
    """Or so many in each row, with the array centred on the focus. Channels run along +x, row by row from −y."""
    rows: Count | None = None
    """With `columns`, unless the array is linear."""
    spacing: Positive
    """Between neighbours, in `length_unit`."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if self.count and (others := self.given("columns", "rows")):
            raise key_error(others[0], "takes the place of count; remove one of the two")
        if not (self.count or self.columns):
            raise key_error("columns" if self.rows else "count", "is missing; give count, or rows and columns")
        if self.columns and self.grid != "linear" and not self.rows:
            raise key_error("rows", f"is missing; a {self.grid} grid needs it beside columns")
        if self.grid == "linear" and (self.rows or 1) > 1:
            raise key_error("rows", 'a linear array has one; remove this key, or write grid = "square"')
        if self.elements > MAX_ELEMENTS:
            raise key_error("columns", f"makes {self.elements} elements, and the limit is {MAX_ELEMENTS}")
        return self

    @property
    def elements(self) -> int:
        return self.count or (self.rows or 1) * (self.columns or 1)

    @property
    def places(self) -> Floats:
        """(elements, 2) of x and y."""
        if self.count:
            return layout(self.grid, self.count) * self.spacing
        row, column = np.divmod(np.arange(self.elements), self.columns or 1)
        steps = np.c_[column + row % 2 / 2, row * np.sqrt(0.75)] if self.grid == "triangular" else np.c_[column, row]
        return np.asarray((steps - steps.mean(0)) * self.spacing)


class FeedTable(Table):
    pattern: Literal["cos", "gaussian", "file"] = "cos"
    """The element pattern."""
    field_exponent: Exponent | None = None
    """For "cos": q in the field pattern cos^q; half the exponent of the power pattern."""
    h_plane_exponent: Exponent | None = None
    """For "cos": q in the H plane, if `field_exponent` holds in the E plane only."""
    taper_db: Annotated[Number, Field(ge=-200, le=200)] | None = None
    """For "gaussian": how far the far field has fallen at `taper_angle_deg`, with either sign."""
    taper_angle_deg: Annotated[Number, Field(ge=0.1, le=90)] | None = None
    """For "gaussian": from the element's axis."""
    waist_radius: Positive | None = None
    """For "gaussian", in place of the taper: where the field in the beam's waist has fallen to 1/e."""
    file: SetupPath | None = None
    """For "file": the element's pattern, in [any format that is read](file-formats.md#patterns)."""
    file_set: Count | None = None
    """For "file": which pattern to take, counting from 1, if the file holds several, as for several frequencies."""
    polarisation: Polarisation = "x"
    """Of the antenna's beam."""
    positions: Annotated[list[Position], Field(min_length=1, max_length=MAX_ELEMENTS)] = [[0, 0]]
    """[x, y] or [x, y, z] from the focus, by channel; the first is the main feed, if there is one."""
    array: ArrayTable | None = None
    """A regular array round the focus, in place of `positions`."""
    tilts_deg: list[tuple[Tilt, Tilt]] | None = None
    """By channel, how far the element's axis turns from the reflector's middle [toward +x, toward +y]."""
    coupling: SetupPath | None = None
    """A Touchstone file of the array's S-parameters, with a port for each channel."""
    start: Literal["main", "match"] | list[Weight] | None = None
    """The uncorrected beam: "main" (channel 1 alone), "match" (the nominal antenna's conjugate field match), or
    [gain_db, phase_deg] by channel. By default it is "main" if channel 1 is at the focus or alone, or else "match"."""

    @field_validator("start", mode="wrap")
    @classmethod
    def _one_message_for_all_forms(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError('write "main", "match", or a [gain_db, phase_deg] for each channel') from None

    @model_validator(mode="after")
    def _pattern_is_complete(self) -> Self:
        for pattern, keys in _KEYS_BY_PATTERN.items():
            if pattern != self.pattern and (misplaced := self.given(*keys)):
                raise key_error(misplaced[0], f'belongs to pattern = "{pattern}"; write that, or remove this key')
        if self.waist_radius and (doubled := self.given("taper_db", "taper_angle_deg")):
            raise key_error(doubled[0], "waist_radius fixes the beam already; keep one of the two")
        needed = {"cos": ["field_exponent"], "gaussian": ["taper_db", "taper_angle_deg"], "file": ["file"]}
        for key in [] if self.waist_radius else needed[self.pattern]:
            if not self.given(key):
                other = ", or waist_radius in place of the taper" if self.pattern == "gaussian" else ""
                raise key_error(key, f'is missing; add it for pattern = "{self.pattern}"{other}')
        if self.taper_angle_deg and self._rayleigh_range(1) < 0:
            least = -2 * to_db(np.cos(np.radians(self.taper_angle_deg) / 2))
            raise key_error("taper_db", f"no Gaussian feed is so broad; at that angle it falls {least:.2f} dB or more")
        return self

    @model_validator(mode="after")
    def _one_of_each_per_element(self) -> Self:
        if self.array and "positions" in self.model_fields_set:
            raise key_error("array", "takes the place of positions; remove one of the two")
        for key, entries in {"tilts_deg": self.tilts_deg, "start": self.start}.items():
            if isinstance(entries, list) and len(entries) != self.elements:
                raise key_error(key, f"has {len(entries)} entries; give one for each of {self.elements} positions")
        channels: dict[tuple[float, ...], int] = {}
        for channel, place in enumerate(self.places, 1):
            if (first := channels.setdefault(tuple(place), channel)) != channel:
                raise key_error("positions", f"channels {first} and {channel} are in one place; move one")
        return self

    @property
    def elements(self) -> int:
        return self.array.elements if self.array else len(self.positions)

    @property
    def places(self) -> list[list[float]]:
        """[x, y, z] by channel, in `length_unit`, whether they were listed or come from `array`."""
        listed = self.array.places.tolist() if self.array else None
        return [[*position, 0.0][:3] for position in listed or self.positions]

    def build(self, scale: Scale, reflections: int, is_cylinder: bool) -> FeedArray:
        offsets = np.array(self.places) * scale.per_unit
        tilts = np.radians(self.tilts_deg or np.zeros((self.elements, 2)))
        polarisation: Polarisation = "y" if is_cylinder else self.polarisation
        element = self._element(of_feed(polarisation, reflections), scale)
        return FeedArray(offsets, tilts, element, polarisation, self._coupling(scale))

    def _rayleigh_range(self, per_unit: float) -> float:
        if self.waist_radius:
            return np.pi * (self.waist_radius * per_unit) ** 2
        return Gaussian.range_for_taper(self.taper_db or 0, np.radians(self.taper_angle_deg or 0))

    def _element(self, jones: Complexes, scale: Scale) -> Element:
        if self.field_exponent is not None:
            h_exponent = self.field_exponent if self.h_plane_exponent is None else self.h_plane_exponent
            return Cosine(jones, self.field_exponent, h_exponent)
        if self.file is None:
            return Gaussian(jones, self._rayleigh_range(scale.per_unit))
        pattern = choose_set(read_patterns(self.file), self.file_set, "feed.file_set")
        warn_of_doubts(with_glitches_named(pattern))
        try:
            return Tabulated(pattern, jones)
        except InputError as error:
            raise InputError(f"{self.file}: {error}") from None

    def _coupling(self, scale: Scale) -> Complexes | None:
        if self.coupling is None:
            return None
        network = read_network(self.coupling)
        if network.ports != self.elements:
            raise InputError(f"{self.coupling}: has {network.ports} ports, but the feed has {self.elements} elements")
        # An element radiates as the voltage at its port: the wave sent in, and the waves that come back out.
        return np.eye(self.elements) + network.at(scale.frequency_ghz)
