"""What the terminal, a notebook and a report say of a run, in the same words."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from lobetrim.controller.goal import Goal
from lobetrim.directions import BORESIGHT
from lobetrim.formats.fit_record import Origin
from lobetrim.formats.records import RunRecord
from lobetrim.instruments.registry import PYTHON, SIMULATED
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup
from lobetrim.wording import EMULATED_HEADING

_NOTABLE_ATTENUATION_DB = 0.1
_ON_THIS_COMPUTER = re.compile(r"127\.0\.0\.1|/dev/(pts/|ttys\d)")


class RangeKind(NamedTuple):
    origin: Origin
    name: str
    caveat: str = ""

    @property
    def is_real(self) -> bool:
        return not self.caveat


SIMULATED_RANGE = RangeKind(
    "simulated", "Simulated range", "The readings came from the simulator, and none from an antenna."
)
_EMULATED = RangeKind(
    "emulated", "Emulated range", "Emulators stood in for instruments, so this says nothing of real hardware."
)
_FROM_PYTHON = RangeKind(
    "python",
    "Instruments given from Python",
    "The readings came from the caller's code, which lobetrim cannot tell from a model.",
)
_REAL = RangeKind("real", "Real range")
_UNKNOWN = RangeKind(
    "unknown",
    "Recorded data, origin unknown",
    "lobetrim cannot tell whether these recordings were measured or computed.",
)
RANGE_KINDS = {kind.origin: kind for kind in (SIMULATED_RANGE, _EMULATED, _FROM_PYTHON, _REAL, _UNKNOWN)}


def range_kind(instruments: Mapping[str, str], setup: Setup | None = None) -> RangeKind:
    """`instruments` has the name that each gave. Some protocols leave an emulator no way to say what it is."""
    receiver, named = setup and setup.receiver, instruments.get("receiver", "")
    if receiver.driver == SIMULATED if receiver else named.startswith(SIMULATED):
        return SIMULATED_RANGE
    is_served = setup and EMULATED_HEADING in setup._text and _ON_THIS_COMPUTER.search(getattr(receiver, "address", ""))
    if is_served or any("emulated" in name.lower() for name in instruments.values()):
        return _EMULATED
    return _FROM_PYTHON if (receiver.driver == PYTHON if receiver else named == "Python") else _REAL


def is_verified(record: RunRecord) -> bool:
    """A result of an earlier release has no key for it."""
    if record.verified is not None:
        return record.verified
    is_read = record.sidelobe_source == "measured" and "not verified" not in record.reason
    return bool(record.goal_met and record.outcome == "goal met" and record.applied and is_read)


def left_on(record: RunRecord, setup: Setup) -> str:
    """What a run that was cut short has left on the instruments."""
    level_db = record.sidelobe_db
    is_unchanged = level_db == record.sidelobe_before_db and not record.gain_change_db
    if record.settings == record.start_settings if record.start_settings else is_unchanged:
        is_scanned = setup.goal is not None and setup.goal.beam_deg != BORESIGHT
        return "the starting beam" if is_scanned or start_weights(setup) is not None else "the main feed alone"
    if level_db is None:
        return "the best settings so far, whose side lobes are not known"
    unverified = ", and not verified" if record.sidelobe_source == "predicted" else ""
    return f"the best correction so far: {level_db:.1f} dB, {record.sidelobe_source}{unverified}"


def lobe_verdict(goal: Goal) -> str:
    """The heading of the column that says yes or no of each lobe."""
    if goal.null:
        return "Lowered" if goal.strategy == "envelope" else "In the noise"
    return "Goal met" if goal.has_aim else "Lowered"


def signal_change(record: RunRecord) -> str:
    if record.signal_change_db is None:
        return "not known"
    return f"{record.signal_change_db:+.2f} dB" + (f" ({record.signal_source})" if record.signal_source else "")


def common_attenuation(record: RunRecord) -> str:
    """Empty if there is none to speak of."""
    if record.common_attenuation_db < _NOTABLE_ATTENUATION_DB:
        return ""
    return (
        f"Every channel is attenuated by {record.common_attenuation_db:.2f} dB or more, which lets the devices' steps "
        "fit the weights. That costs signal, and no directivity."
    )
