"""Antenna rotators: any that Hamlib's `rotctld` serves, and Yaesu's GS-232A and GS-232B with their many imitations."""

import re
import time
from typing import Annotated

from pydantic import Field

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.link import Dialect
from lobetrim.instruments.links.table import LinkTable
from lobetrim.instruments.mounts import Angles, PolledAxes, RotatorTable
from lobetrim.instruments.tables import Bench
from lobetrim.instruments.templates import plain
from lobetrim.schema import NonNegative, Positive

_STATUS = r"RPRT (-?\d+)"
_PASSING = {-5: "the rotator did not answer", -6: "input or output failed", -8: "the rotator's reply was garbled"}
_BEYOND = "; if that is beyond the rotator's travel, which often starts at 0°, put boresight inside it with zero_deg"
_LASTING = {
    -1: f"bad parameter{_BEYOND}",
    -4: "not implemented",
    -9: "refused by the rotator",
    -11: "not available",
    -21: f"limit exceeded{_BEYOND}",
}
# Controllers differ in spacing, line endings and what they leave lying about, so a reply is known by its shape.
_POSITION = r"(?:AZ=\s*|\+0)(\d{3}) *(?:(?:EL=\s*|\+0)(\d{3}))? *"
_PAUSE_S = 0.05  # some lose a command that follows another too closely


class Rotctld(LinkTable, RotatorTable):
    resolution_deg: Positive = 0.01
    """The smallest step; angles are rounded to it. Many rotators are coarser than Hamlib's two decimals."""
    tolerance_deg: Positive = 0.05
    """How near the positioner's own reading must come."""
    settle_s: NonNegative = 0.2
    """How long the reading must hold still after a move."""

    def dialect(self) -> Dialect:
        # Only the forms with a + end every reply alike. *IDN? would swallow the command after it.
        return Dialect(reply_end=_STATUS + r"\r?\n", probe="+_", probe_answer=r"get_info:(?:\s+Info:.*)?")

    def open_axes(self, bench: Bench) -> "_HamlibRotator":
        return _HamlibRotator(self, bench)


class _HamlibRotator(PolledAxes):
    _table: Rotctld

    def identify(self) -> str:
        return f"rotctld: {super().identify().partition('Info:')[2].strip() or 'no name'}"

    def start(self, angles: Angles) -> None:
        azimuth, elevation = (*angles, 0.0)[:2]
        self._ask(f"+P {plain(azimuth)} {plain(elevation)}", "set_pos")

    def where(self) -> list[float]:
        angles = re.findall(r"(?:Azimuth|Elevation): (\S+)", self._ask("+p", "get_pos"))
        # It prints in its own locale, which may have a decimal comma.
        return self.parse("+p", " ".join(angles).replace(",", "."), 2)[: self._table.axis_count]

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
            raise InstrumentError(
                f"{self.address}: {command!r} gave RPRT {status}: {_LASTING.get(status, 'it failed')}"
            )
        return reply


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


class _YaesuRotator(PolledAxes):
    _table: Gs232

    def identify(self) -> str:
        self.where()  # it has no name to give, but this shows that it is there
        return "GS-232"

    def start(self, angles: Angles) -> None:
        azimuth, elevation = (*angles, 0.0)[:2]
        self.write(f"W{azimuth:03.0f} {elevation:03.0f}")
        time.sleep(_PAUSE_S)

    def where(self) -> list[float]:
        angles = re.findall(_POSITION, self.query("C2"))[-1][: self._table.axis_count]
        if not all(angles):
            raise self.doubt("'C2' gave no elevation; if there is no such axis, set azimuth_only = true")
        self.reassure()
        return [float(angle) for angle in angles]

    def brake(self) -> None:
        self._link.interrupt("S")
        time.sleep(_PAUSE_S)
