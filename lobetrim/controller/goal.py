"""`[goal]`: what a run is to achieve, and what it may spend."""

from itertools import combinations, pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, ValidationInfo, field_validator, model_validator

from lobetrim.arrays import Floats
from lobetrim.controller.arc import Arc
from lobetrim.controller.masks import MASKS, Corners, MaskName
from lobetrim.controller.registry import BUILT_IN, FROM_PYTHON, Registration, at_hand
from lobetrim.directions import BORESIGHT, label, polar_about
from lobetrim.errors import InputError
from lobetrim.schema import Count, NonNegative, Number, Positive, Switch, Table, key_error
from lobetrim.wording import counted, duration

Angle = Annotated[Number, Field(gt=-90, lt=90)]
Radius = Annotated[Number, Field(gt=0, lt=90)]
Level = Annotated[Number, Field(lt=0, ge=-150)]

Gain = Annotated[Number, Field(ge=-100, le=100)]
Turn = Annotated[Number, Field(ge=-360, le=360)]

DEFAULT_GAIN_LOSS_DB = 0.5
"""What the envelope strategy may give up, if the goal does not say."""

LIMITS = ("level_db", "mask_deg_db", "mask_deg_dbi", "mask")
AIMS = ("reduce_db", *LIMITS)
_ON_THE_EDGE_DEG = 1e-6


class Sector(Table):
    """A part of the region that matters more, or less, than the rest."""

    phi_deg: tuple[Turn, Turn] = (0, 360)
    """[from, to] round the main beam, counterclockwise from rising azimuth."""
    theta_deg: tuple[NonNegative, Radius] | None = None
    """[inner, outer] angles from the main beam; by default the region's."""
    lower_db: Annotated[Number, Field(ge=-60, le=60)]
    """How far to hold it under the rest, or under the level or mask. A negative value lets it rise."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not 0 <= self.phi_deg[1] - self.phi_deg[0] <= 360:
            raise key_error("phi_deg", "write it as [from, to], rising by at most 360, such as [-30, 30]")
        if self.theta_deg and self.theta_deg[0] >= self.theta_deg[1]:
            raise key_error("theta_deg", "write it as [inner, outer], with the smaller angle first")
        return self

    def holds(self, theta_deg: Floats, phi_deg: Floats) -> NDArray[np.bool]:
        (start, stop), (inner, outer) = self.phi_deg, self.theta_deg or (0, 180)
        # A shared edge belongs to the stricter side.
        slack = _ON_THE_EDGE_DEG if self.lower_db > 0 or stop - start in (0, 360) else -_ON_THE_EDGE_DEG
        around = (phi_deg - start + slack) % 360 <= stop - start + 2 * slack
        return around & (theta_deg >= inner - _ON_THE_EDGE_DEG) & (theta_deg <= outer + _ON_THE_EDGE_DEG)


class Null(Table):
    """One direction, in the region or beside it, to hold under the rest."""

    direction_deg: tuple[Angle, Angle]
    """[azimuth, elevation]."""
    lower_db: Annotated[Positive, Field(le=60)] = 15.0
    """How far under the rest, or under the level or mask."""


class Track(Table):
    """Go on after the correction, and keep it up with a surface that changes slowly."""

    duration_s: Positive
    """How long to go on."""
    interval_s: Positive
    """From one update to the next."""
    readings: Annotated[Count, Field(ge=8, le=500)] | None = None
    """For each update; by default 12 and one for each channel."""

    @model_validator(mode="after")
    def _has_an_update(self) -> Self:
        if not self.updates:
            raise key_error("interval_s", "is longer than duration_s, so nothing would be tracked")
        return self

    @property
    def updates(self) -> int:
        return int(self.duration_s / self.interval_s + 1e-9)


class Goal(Table):
    strategy: Annotated[str, Field(examples=list(BUILT_IN))] = "ism"
    """One of [the built-in strategies](strategies.md); one that an installed package registers; or "python", for one
    that the caller gives as an object."""

    lobes_deg: Annotated[list[tuple[Angle, Angle]], Field(min_length=1, max_length=256)] | None = None
    """The lobes, each as [azimuth, elevation]."""
    region_deg: tuple[Radius, Radius] | None = None
    """Or [inner, outer] angles from the main beam, all round: the region that holds them."""
    arc: Arc | None = None
    """Only the strip of the region that lies along this, such as the geostationary arc."""

    reduce_db: Annotated[Positive, Field(le=100)] | None = None
    """Each lobe is reduced by this much, not by more."""
    level_db: Level | None = None
    """Or none stays above this level, relative to the main beam."""
    mask_deg_db: Annotated[list[tuple[NonNegative, Level]], Field(min_length=2)] | None = None
    """Or none stays above these [angle from boresight, level] corners, joined by lines and held beyond the ends."""
    mask_deg_dbi: Annotated[list[tuple[NonNegative, Gain]], Field(min_length=2)] | None = None
    """Or the same, with gains in dBi."""
    mask: MaskName | None = None
    """Or [a mask in dBi by name](masks.md)."""
    null: Switch = False
    """Or each goes as low as it can."""
    tolerance_db: Positive = 0.5
    """How far a reduction may be from `reduce_db`; and how far under a level or a mask to aim."""

    peak_gain_dbi: Annotated[Positive, Field(le=100)] | None = None
    """For a mask in dBi: the gain of the uncorrected beam, of the antenna as it stands, at the setup's frequency."""
    peak_gain_uncertainty_db: Annotated[NonNegative, Field(le=5)] = 0.2
    """One sigma of that."""
    antenna_loss_db: Annotated[NonNegative, Field(le=20)] = 0.0
    """Without `peak_gain_dbi`, the gain is the fitted directivity less this. With 0 the margins err low."""

    max_readings: Count | None = None
    """The budget of readings. Failed ones count too."""
    max_moves: Count | None = None
    """The budget of moves. The first, to boresight, counts too."""
    max_gain_loss_db: Positive | None = None
    """The most directivity to give up. For "envelope" it is 0.5 by default."""
    max_signal_loss_db: Positive | None = None
    """The most received signal to give up, with the attenuators' loss in it. By default there is no limit."""
    max_iterations: Count = 12
    """The most corrections to try on one set of lobes; for "envelope", the most rounds of readings."""

    beams: Literal["auto", "feeds", "array"] = "auto"
    """Correction beams from one auxiliary feed each, or from the whole array by conjugate field match."""
    procedure: Literal["iterate", "one-shot"] = "iterate"
    """"one-shot" is the report's: each beam is weighted alone and once."""
    survey_step_deg: Positive | None = None
    """Between a survey's points. By default under half a beamwidth, and coarser if the budget demands."""
    max_lobes: Count | None = None
    """The most lobes to take from a survey."""
    check_neighbours: Switch = True
    """Measure where a correction is likeliest to raise the pattern, if the budget allows."""
    record_cuts: Switch = False
    """Measure whole cuts through the listed lobes for the report. It costs many moves."""

    taper_db: Annotated[NonNegative, Field(le=40)] = 0.0
    """For "direct-cfm", "indirect-cfm" and "least-squares": a taper to add at the rim, trading gain for low lobes."""
    verify: Switch = True
    """For a one-shot method: measure the side lobes before and after."""

    beam_deg: tuple[Angle, Angle] = BORESIGHT
    """[azimuth, elevation] of a scanned main beam. The region and the mask then lie round it."""
    sectors: Annotated[list[Sector], Field(max_length=64)] = []
    """Parts of the region to hold under the rest. Where they overlap, the later one counts."""
    nulls: Annotated[list[Null], Field(max_length=64)] = []
    """Directions to hold under the rest."""
    frequencies_ghz: Annotated[list[Positive], Field(max_length=8)] = []
    """One set of settings serves at all of these, and at the setup's own."""
    track: Track | None = None
    """Hold the result while the surface changes."""

    options: Annotated[dict[str, Any] | None, Field(validate_default=True)] = None
    """The keys of [a strategy of your own](writing-a-strategy.md)."""

    @model_validator(mode="before")
    @classmethod
    def _nulls_over_a_band(cls, keys: Any) -> Any:
        """Only the envelope serves several frequencies."""
        is_band_null = isinstance(keys, dict) and all(map(keys.get, ("lobes_deg", "null", "frequencies_ghz")))
        return {"strategy": "envelope", **keys} if is_band_null else keys

    @field_validator("mask_deg_db", mode="before")
    @classmethod
    def _is_not_in_dbi(cls, corners: Any) -> Any:
        try:
            is_in_dbi = any(level > 0 for _, level in corners)
        except (TypeError, ValueError):  # any other fault gets its usual message
            return corners
        if is_in_dbi:
            raise ValueError("its levels are from the main beam, and so below 0; for gains in dBi, write mask_deg_dbi")
        return corners

    @field_validator("options")
    @classmethod
    def _fit_their_model(cls, options: dict[str, Any] | None, info: ValidationInfo) -> dict[str, Any] | None:
        if "strategy" in info.data and (found := _registration(info.data["strategy"], info)) and found.options:
            found.options.model_validate(options or {})
        return options

    @field_validator("strategy")
    @classmethod
    def _is_known(cls, name: str, info: ValidationInfo) -> str:
        try:
            _registration(name, info)
        except InputError as error:
            raise ValueError(str(error)) from None
        return name

    @model_validator(mode="after")
    def _suits_the_strategy(self, info: ValidationInfo) -> Self:
        if not (found := _registration(self.strategy, info)):
            return self
        has_nulls_alone = found.name == "envelope" and self.null and self.lobes_deg and not self.region_deg
        if has_nulls_alone and (keys := self.model_fields_set & {"arc", "sectors", "nulls", "tolerance_db"}):
            raise key_error(min(keys), "has no use with null = true; remove one of the two")
        heeded = {"lobes_deg", "null"} if has_nulls_alone else set()
        for key in sorted(key for key in self.model_fields_set - heeded if not found.uses(key)):
            users = ", ".join(f'"{name}"' for name, each in BUILT_IN.items() if each.uses(key))
            remedy = f"it belongs to {users}" if users else "remove it"
            raise key_error(key, f'strategy = "{found.name}" has no use for it; {remedy}')
        if "survey_step_deg" in self.model_fields_set and not self.verify:
            raise key_error("survey_step_deg", "with verify = false there is no survey; remove one of the two")
        if "region" in found.needs and self.nulls and not self.region_deg:
            raise key_error("nulls", "need a region_deg to lie under; for nulls alone, give lobes_deg and null = true")
        if "region" in found.needs and not (self.region_deg or has_nulls_alone):
            raise key_error("region_deg", f"the {found.name} strategy lowers a region; give it as [inner, outer]")
        if "aim" in found.needs and not self.has_aim and (self.lobes_deg or self.region_deg):
            raise key_error("reduce_db", f"say how low to go with one of {', '.join(AIMS)} or null = true")
        if "tolerance_db" in self.model_fields_set and not self.has_aim:
            raise key_error("tolerance_db", "says how far under level_db or mask_deg_db to aim; give one, or remove it")
        return self

    @model_validator(mode="after")
    def _says_where(self) -> Self:
        if len(self.given("lobes_deg", "region_deg")) != 1:
            raise key_error("lobes_deg", "give either lobes_deg or region_deg, and not both")
        if self.region_deg and self.region_deg[0] >= self.region_deg[1]:
            raise key_error("region_deg", "write it as [inner, outer], with the smaller angle first")
        for one, other in combinations(self.lobes_deg or [], 2):
            if one == other:
                raise key_error("lobes_deg", f"{label(one)} is listed twice; remove one")
        return self

    @model_validator(mode="after")
    def _says_how_low(self) -> Self:
        aims = self.given(*AIMS) + ["null"] * self.null
        if len(aims) > 1:
            raise key_error(aims[1], f"cannot be used with {aims[0]}; keep one of them")
        for key in self.given("mask_deg_db", "mask_deg_dbi"):
            if any(inner[0] > outer[0] for inner, outer in pairwise(getattr(self, key))):
                raise key_error(key, "list the [angle, level] corners in order of rising angle")
        return self

    @model_validator(mode="after")
    def _has_one_gain(self) -> Self:
        keys = self.model_fields_set & {"peak_gain_uncertainty_db", "antenna_loss_db"} | {*self.given("peak_gain_dbi")}
        if keys and not self.is_in_dbi:
            raise key_error(min(keys), "serves a mask in dBi; give mask_deg_dbi or mask, or remove it")
        if {"peak_gain_dbi", "antenna_loss_db"} <= keys:
            raise key_error("antenna_loss_db", "peak_gain_dbi has the loss in it already; keep one of them")
        if "peak_gain_uncertainty_db" in keys and self.peak_gain_dbi is None:
            raise key_error("peak_gain_uncertainty_db", "is that of peak_gain_dbi; give that, or remove it")
        return self

    @property
    def has_aim(self) -> bool:
        return bool(self.given(*AIMS) or self.null)

    @property
    def has_limit(self) -> bool:
        return bool(self.given(*LIMITS))

    @property
    def is_in_dbi(self) -> bool:
        return bool(self.mask_deg_dbi or self.mask)

    def for_peak_gain(self, gain_dbi: float) -> Self:
        """With its mask in dBi also as `mask_deg_db`, for a main beam of that gain. A strategy is handed such a one."""
        return self.model_copy(update={"mask_deg_db": [(at, dbi - gain_dbi) for at, dbi in self._corners_dbi()]})

    @property
    def presumed_gain_dbi(self) -> float:
        """What `for_peak_gain` was given."""
        assert self.mask_deg_db
        return self._corners_dbi()[0][1] - self.mask_deg_db[0][1]

    def _corners_dbi(self) -> Corners:
        return MASKS[self.mask].corners() if self.mask else self.mask_deg_dbi or []

    def limit_db(self, directions_deg: ArrayLike) -> Floats:
        """The level or the mask in each direction, or else zero; less what its sector asks."""
        if self.is_in_dbi and not self.mask_deg_db:
            raise InputError("a mask in dBi gives levels only for a known gain; take the goal's for_peak_gain() first")
        theta_deg, phi_deg = polar_about(self.beam_deg, directions_deg)
        corners = np.array(self.mask_deg_db or [(0, self.level_db or 0)], float)
        lower_db = np.zeros(len(theta_deg))
        for sector in self.sectors:
            lower_db[sector.holds(theta_deg, phi_deg)] = sector.lower_db
        return np.interp(theta_deg, *corners.T) - lower_db

    def describe(self) -> str:
        is_whole = self.strategy in BUILT_IN and "region" in BUILT_IN[self.strategy].needs
        where = counted(len(self.lobes_deg or []), "lobe")
        if self.region_deg:
            where = "the {} from {:g}° to {:g}°".format("region" if is_whole else "lobes", *self.region_deg)
        if self.arc:
            where += f" within {self.arc.half_width_deg:g}° of the arc" if self.arc.half_width_deg else " on the arc"
        if self.beam_deg != BORESIGHT:
            where += f" round a beam at {label(self.beam_deg)}"
        if self.reduce_db is not None:
            text = f"Lower {where} by {self.reduce_db:g} ± {self.tolerance_db:g} dB"
        elif self.has_limit:
            mask = f"the mask of {MASKS[self.mask].title}" if self.mask else "the mask" + " in dBi" * self.is_in_dbi
            text = f"Bring {where} under {mask if self.level_db is None else f'{self.level_db:g} dB'}"
        elif self.null:
            text = f"Null {where}"
        else:
            name = "your own strategy" if self.strategy == FROM_PYTHON else self.strategy
            text = f"Lower {where} as far as it goes" if is_whole else f"Lower {where} with {name}"
        extras = [
            counted(len(items), noun) for noun, items in (("sector", self.sectors), ("null", self.nulls)) if items
        ]
        text += f", with {' and '.join(extras)}" if extras else ""
        if self.frequencies_ghz:
            text += f", also at {', '.join(f'{frequency:g}' for frequency in self.frequencies_ghz)} GHz"
        return text + (f", and hold it there for {duration(self.track.duration_s)}" if self.track else "")


def _registration(name: str, info: ValidationInfo) -> Registration | None:
    """A run names the strategy that it was given in the validation's context."""
    return (info.context or {}).get("strategy") or at_hand(name)
