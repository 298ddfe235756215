"""`[simulation]`: the truth of a simulated range, which the controller never sees."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from lobetrim.instruments.conditions import Conditions, Offset, Stream, generator
from lobetrim.patterns.coordinates import of_feed
from lobetrim.schema import Count, NonNegative, Number, Positive, Table, key_error
from lobetrim.setup.tables.calibration import TableFiles
from lobetrim.setup.tables.feed import FeedTable
from lobetrim.setup.tables.reflector import ReflectorTable
from lobetrim.setup.tables.scale import Scale
from lobetrim.setup.tables.surfaces import SurfaceTable
from lobetrim.simulator.feeds.array import dipole_coupling
from lobetrim.simulator.geometry.struts import Struts
from lobetrim.simulator.limits import MAX_ELEMENTS
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_WIDEST_STRUT_IN_DIAMETERS = 0.1


class PatternsTable(Table):
    files: Annotated[TableFiles, Field(max_length=MAX_ELEMENTS)]
    """One file with a pattern for each channel, or a list with a file for each. They need phase, and one scale."""
    file_set: Count | None = None
    """With a file for each channel: which pattern of each to take, counting from 1, if it states no frequencies."""


class StrutsTable(Table):
    count: Annotated[Count, Field(le=16)]
    """They are evenly spaced, and run from the aperture's centre to its rim."""
    width: Positive
    """Of each shadow, in `length_unit`."""
    angle_deg: Number = 0.0
    """From +x to the first."""


class AntennaFlaws(Table):
    """How the antenna differs from its drawing, apart from its surface."""

    struts: StrutsTable | None = None
    """Shadows on a dish."""
    axis_deg: Offset = (0.0, 0.0)
    """[azimuth, elevation] of the antenna's axis, from the positioner's zero."""
    feed_shift: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)
    """[x, y, z] by which the whole array is misplaced, on the feed's axes, in `length_unit`."""
    feed_turn_deg: Annotated[Number, Field(ge=-45, le=45)] = 0.0
    """How far it is turned about its axis, from +x toward +y. The polarisation turns with it."""
    element_position_rms: NonNegative = 0.0
    """Each element's own error of place, on each axis, in `length_unit`."""
    element_squint_rms_deg: Annotated[NonNegative, Field(le=15)] = 0.0
    """Each element's own error of aim, on each axis."""
    element_width_error: Annotated[Number, Field(ge=-0.5, le=0.5)] = 0.0
    """The fraction by which all the elements' beams are wider than stated."""
    element_width_rms: Annotated[NonNegative, Field(le=0.2)] = 0.0
    """Each element's own error of width, as a fraction."""
    coupling_db: Annotated[Number, Field(le=-10)] | None = None
    """The strongest coupling of two elements. The rest follow from the mutual impedance of short dipoles."""
    coupling_rms: Annotated[NonNegative, Field(le=1)] = 0.0
    """Each pair's own complex error of that coupling, as a fraction."""

    def flaws(self) -> "AntennaFlaws | None":
        """These keys alone, or None if none is in use."""
        keys = self.model_dump(include=set(AntennaFlaws.model_fields), exclude_defaults=True)
        return AntennaFlaws(**keys) if keys else None

    def built_into(self, antenna: ReflectorAntenna, scale: Scale, seed: int) -> ReflectorAntenna:
        feed, rng = antenna.feed, generator(seed, Stream.ELEMENTS)
        count, has_y, turn = len(feed), not antenna.is_cylinder, np.radians(self.feed_turn_deg)
        places, squints, widths = np.split(rng.normal(size=(count, 6)), [3, 5], axis=1)
        offsets = feed.offsets + places * [1, has_y, 1] * self.element_position_rms * scale.per_unit
        coupling = feed.coupling
        if self.coupling_db is not None and count > 1:
            errors = np.triu(rng.normal(size=(count, count, 2)) @ [1, 1j]) * self.coupling_rms / np.sqrt(2)
            pairs = dipole_coupling(offsets, of_feed(feed.polarisation, 1)) * 10 ** (self.coupling_db / 20)
            coupling = (np.eye(count) if coupling is None else coupling) + pairs * (1 + errors + errors.T)
        if self.element_width_error or self.element_width_rms:
            factors = (1 + self.element_width_error) * np.exp(self.element_width_rms * widths[:, 0])
            own = tuple(map(feed.element.widened, factors))
            feed = replace(feed, element=own[factors.argmin()], own_elements=own)
        tilts = feed.tilts + squints * [1, has_y] * np.radians(self.element_squint_rms_deg)
        feed = replace(feed, tilts=tilts, coupling=coupling, turn=turn)
        feed = replace(feed, offsets=offsets @ feed.turning + np.multiply(self.feed_shift, scale.per_unit))
        table = self.struts
        struts = Struts(table.count, table.width * scale.per_unit, np.radians(table.angle_deg)) if table else None
        return replace(antenna, feed=feed, struts=struts, axis_deg=self.axis_deg)


class SimulationTable(AntennaFlaws, Conditions):
    surface: list[SurfaceTable] = []
    swing: list[SurfaceTable] = []
    """Terms that come and go as a sine of the range time, as the sun warms a dish."""
    devices: TableFiles | None = None
    """Calibration tables of what the simulated devices really do, in place of their data sheets."""
    patterns: PatternsTable | None = None
    """Each element's far field from files, measured or solved elsewhere, in place of physical optics."""

    def check_fits(self, reflector: ReflectorTable, feed: FeedTable) -> None:
        """Refuse the effects that this antenna cannot have."""
        flaws = self.flaws()
        in_use = flaws.model_fields_set if flaws else set()
        off_the_plane = {
            "struts": self.struts,
            "axis_deg": self.axis_deg[1],
            "feed_shift": self.feed_shift[1],
            "feed_turn_deg": self.feed_turn_deg,
            "echoes": any(echo.offset_deg[1] for echo in self.echoes),
        }
        widest = _WIDEST_STRUT_IN_DIAMETERS * reflector.diameter
        for keys, why in (
            (in_use if self.patterns else (), "simulation.patterns holds the whole antenna; remove one of them"),
            (
                {key for key, value in off_the_plane.items() if value and reflector.is_cylinder},
                "a cylinder is uniform along y, so nothing may vary along y or in elevation",
            ),
            (
                in_use & {"element_width_error", "element_width_rms"} if feed.file else (),
                "a feed pattern from a file cannot be widened; remove this key",
            ),
            (["coupling_rms"] if self.coupling_rms and self.coupling_db is None else (), "needs coupling_db; add that"),
            (["struts.width"] if self.struts and self.struts.width > widest else (), f"write {widest:.4g} or less"),
        ):
            if keys:
                raise key_error(f"simulation.{min(keys)}", why)
