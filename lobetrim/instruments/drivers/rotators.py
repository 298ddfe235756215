"""Antenna rotators: those that Hamlib's `rotctld` serves, and Yaesu's GS-232 and its imitations."""

import math
import re
import time
from abc import abstractmethod
from typing import Annotated, NamedTuple

from pydantic import Field

from lobetrim.instruments.links.device import LinkTable
from lobetrim.instruments.links.link import Dialect
from lobetrim.instruments.mounts import Angles, PolledAxes, RotatorTable
from lobetrim.instruments.tables import Bench
from lobetrim.instruments.templates import plain
from lobetrim.instruments.travel import Span
from lobetrim.schema import NonNegative, Positive, Switch


class _Rotator(PolledAxes):
    _table: RotatorTable
    _azimuth = math.nan
    """As last read."""
    _elevation: float | None = None
    """As first read. Every move names an elevation, and with `azimuth_only` that must leave the axis alone."""

    @abstractmethod
    def read_angles(self) -> list[float]:
        """Both, or just the azimuth if the controller gives no more."""

    def where(self) -> list[float]:
        angles = self.read_angles()
        self._azimuth = angles[0]
        if self._elevation is None:
            self._elevation = [*angles, 0.0][1]
        return angles[: self._table.axis_count]

    def both(self, angles: Angles, elevations: Span) -> Angles:
        return (*angles, min(max(self._elevation or 0.0, elevations[0]), elevations[1]))[:2]

    def nudge(self, angles: Angles) -> None:
        """Opening its port resets an Arduino controller, which then answers but ignores moves for 5 s."""
        self.start(angles)


_STATUS = r"RPRT (-?\d+)"
_PASSING = {-5: "the rotator did not answer", -6: "input or output failed", -8: "the rotator's reply was garbled"}
_INSIDE = "put boresight well inside its travel, and give its reading there as zero_deg"
_BEYOND = f"; if that is beyond the rotator's travel, which often starts at 0°, {_INSIDE}"
_LASTING = {
    -1: f"bad parameter{_BEYOND}",
    -4: "not implemented",
    -9: "refused by the rotator",
    -11: "not available",
    -21: f"limit exceeded{_BEYOND}",
}
# Hamlib numbers its models by back end, in hundreds.
_SPID, _ROTOR_EZ, _GS232, _HEATHKIT = 9, 4, 6, 8
_DUMMY, _RT21 = 1, 405


class _BackEnd(NamedTuple):
    """What Hamlib does to an angle on its way to the controller."""

    model: int = 0
    """0 if the server does not say."""
    is_south_zero: bool = False
    elevations: Span = (0, 180)

    @classmethod
    def from_state(cls, state: str) -> "_BackEnd":
        def number(label: str, default: float) -> float:
            found = re.search(rf"{label}: *(-?\d+(?:[.,]\d+)?)", state)
            return float(found[1].replace(",", ".")) if found else default

        elevations = number("Minimum Elevation", 0), number("Maximum Elevation", 180)
        return cls(int(number("Rotor Model", 0)), bool(number("South Zero", 0)), elevations)

    @property
    def takes_whole_degrees(self) -> bool:
        return self.model // 100 in (_ROTOR_EZ, _GS232, _HEATHKIT) and self.model != _RT21

    def long_way(self, start: float, azimuth: float, is_vouched_for: bool) -> str | None:
        """Why the controller would, or might, go the other way round."""
        family, name = self.model // 100, f"Hamlib's model {self.model}" if self.model else "this server"
        if self.is_south_zero:
            if (start < 180) != (azimuth < 180):
                return "with south_zero the rotator's end stop is at 180°, so it would go the long way round"
            azimuth += 180 if azimuth < 180 else -180
        if azimuth < 0 and family in (_GS232, _HEATHKIT):
            return f"{name} would send {azimuth + 360:g}° for it, and the rotator would go the long way round"
        if azimuth < 0 and not (is_vouched_for or family == _SPID or self.model == _DUMMY):
            return f"{name} may add 360° to it, and go the long way round (if it does not, set signed_azimuth = true)"
        if family == _ROTOR_EZ and self.takes_whole_degrees and azimuth >= 359.5:
            return f"{name} would send 0° for it, and the rotator would go the long way round"
        return None


class Rotctld(LinkTable, RotatorTable):
    resolution_deg: Positive = 0.01
    """The smallest step; angles are rounded to it. Many rotators are coarser than Hamlib's two decimals."""
    tolerance_deg: Positive = 0.05
    """How near the positioner's own reading must come."""
    settle_s: NonNegative = 0.2
    """How long the reading must hold still after a move."""
    signed_azimuth: Switch = False
    """Whether you have seen the rotator go straight from 1° to −1°. Without it, few models are sent below 0°."""

    def dialect(self) -> Dialect:
        # Only the forms with a + end every reply alike. *IDN? would swallow the command after it.
        return Dialect(reply_end=_STATUS + r"\r?\n", probe="+_", probe_answer=r"get_info:(?:\s+Info:.*)?")

    def open_axes(self, bench: Bench) -> "_HamlibRotator":
        return _HamlibRotator(self, bench)


class _HamlibRotator(_Rotator):
    _table: Rotctld
    _back_end = _BackEnd()
    _silences = 0

    def identify(self) -> str:
        return f"rotctld: {super().identify().partition('Info:')[2].strip() or 'no name'}"

    def configure(self) -> None:
        """An imitation of rotctld may lack this query, and then says nothing."""
        if self._silences < 2:
            self._silences += 1
            self._back_end, self._silences = _BackEnd.from_state(self.query(r"+\dump_state")), 0

    def start(self, angles: Angles) -> None:
        self.prepare()
        azimuth, elevation = self.both(angles, self._back_end.elevations)
        if cause := self._back_end.long_way(self._azimuth, azimuth, self._table.signed_azimuth):
            raise self.failure(f"an azimuth of {azimuth:g}° was not sent: {cause}; {_INSIDE}")
        if self._back_end.takes_whole_degrees:
            self._refuse_rounding(angles)
        self._ask(f"+P {plain(azimuth)} {plain(elevation)}", "set_pos")

    def _refuse_rounding(self, angles: Angles) -> None:
        for angle, (low, high) in zip(angles, self._table.travel(angles, angles).limits, strict=False):
            if not low <= round(angle) <= high or abs(round(angle) - angle) > self._table.tolerance_deg + 1e-9:
                cause = f"Hamlib's model {self._back_end.model} would round {angle:g}° to {round(angle)}°"
                raise self.failure(f"{cause}, so it was not sent; set resolution_deg = 1 and tolerance_deg = 1")

    def read_angles(self) -> list[float]:
        angles = re.findall(r"(?:Azimuth|Elevation): (\S+)", self._ask("+p", "get_pos"))
        return self.parse("+p", " ".join(angles).replace(",", "."), 2)  # its locale may have a decimal comma

    def brake(self) -> None:
        self.halt("+S")
        self._ask("+S", "stop")

    def _ask(self, command: str, heading: str) -> str:
        reply = self.query(command)
        if not reply.startswith(heading):
            raise self.garbled(command, reply, f"the reply to {heading}")
        status = int(re.findall(_STATUS, reply)[-1])
        if status in _PASSING:
            raise self._link.lost(f"{command!r} failed: {_PASSING[status]}")
        if status:
            raise self.failure(f"{command!r} gave RPRT {status}: {_LASTING.get(status, 'it failed')}")
        return reply


# Controllers differ in spacing, line endings and what they leave lying about, so a reply is known by its shape.
_POSITION = r"(?:AZ=\s*|\+0)(\d{3}) *(?:(?:EL=\s*|\+0)(\d{3}))? *"
_PAUSE_S = 0.05  # some lose a command that follows another too closely


class Gs232(LinkTable, RotatorTable):
    resolution_deg: Annotated[Positive, Field(multiple_of=1)] = 1.0
    """The smallest step: the protocol has whole degrees only."""
    tolerance_deg: Positive = 1.0
    """How near the positioner's own reading must come."""
    settle_s: NonNegative = 1.0
    """How long the reading must hold still after a move."""
    timeout_s: Positive = 2.0
    """How long to wait for a reply."""

    travel_deg = ((0, 450), (0, 180))

    def dialect(self) -> Dialect:
        return Dialect(ending="\r", reply_end=_POSITION + r"[\r\n]", chatty=True)

    def open_axes(self, bench: Bench) -> "_YaesuRotator":
        return _YaesuRotator(self, bench)


class _YaesuRotator(_Rotator):
    _table: Gs232

    def identify(self) -> str:
        self.where()  # it has no name to give, but this shows that it is there
        return "GS-232"

    def start(self, angles: Angles) -> None:
        azimuth, elevation = self.both(angles, self._table.travel_deg[1])
        self.write(f"W{azimuth:03.0f} {elevation:03.0f}")
        time.sleep(_PAUSE_S)

    def read_angles(self) -> list[float]:
        angles = [float(angle) for angle in re.findall(_POSITION, self.query("C2"))[-1] if angle]
        if len(angles) < self._table.axis_count:
            raise self.doubt("'C2' gave no elevation; if there is no such axis, set azimuth_only = true")
        self.reassure()
        return angles

    def brake(self) -> None:
        self._link.interrupt("S")
        time.sleep(_PAUSE_S)
