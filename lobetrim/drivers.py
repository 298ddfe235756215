"""What a driver in another package builds on. These names are public; see docs/writing-a-driver.md."""

from lobetrim.instruments.beamformer import ChannelState
from lobetrim.instruments.beamformer import CodedBeamformerTable as BeamformerTable
from lobetrim.instruments.links.scpi import ScpiDevice, ScpiTable
from lobetrim.instruments.mounts import MountTable
from lobetrim.instruments.roles import BadReading, Curve, LinkFault, Sample
from lobetrim.instruments.tables import BankTable, Bench, ReceiverTable, SourceTable

__all__ = [
    "BankTable",
    "BeamformerTable",
    "MountTable",
    "ReceiverTable",
    "ScpiTable",
    "SourceTable",
]  # the setup's tables
__all__ += [
    "BadReading",
    "Bench",
    "ChannelState",
    "Curve",
    "LinkFault",
    "Sample",
    "ScpiDevice",
]  # what open instruments work with
