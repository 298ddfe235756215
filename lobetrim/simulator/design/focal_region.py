"""The field that an arriving plane wave makes near the feed's focus (Sec. 2.2)."""

from dataclasses import replace

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator import limits
from lobetrim.simulator.feeds.elements import Probe
from lobetrim.simulator.geometry.vectors import length
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_PROBES_AT_ONCE = 64
_SECONDS_PER_PAIR = 2e-6


def focal_field(antenna: ReflectorAntenna, ray: Floats, offsets: Floats) -> Complexes:
    """E, (n, 3) on the feed's axes, at (n, 3) wavelengths from the focus, for a unit co-polar wave from `ray`.

    It is the part that comes by way of the main reflector. By reciprocity, each of its components is the far field of
    a short dipole at that point, so every kind of antenna finds it with the solver that it already has.
    """
    widest_deg = np.degrees(np.arccos(ray[2]) + length(offsets).max() / abs(antenna.effective_focal_length))
    seconds = _SECONDS_PER_PAIR * len(offsets) * len(antenna.surface_currents(widest_deg).points)
    limits.check_time(seconds, f"the field at {len(offsets)} points", "take larger steps")
    facing = antenna.mount.facing
    moments = np.diag([1 + 0j, facing, facing])  # the feed's axes, as an element sees them
    fields = np.zeros((len(offsets), 3), complex)
    for axis in [1] if antenna.is_cylinder else range(3):
        for block in (slice(start, start + _PROBES_AT_ONCE) for start in range(0, len(offsets), _PROBES_AT_ONCE)):
            places = offsets[block]
            feed = replace(
                antenna.feed,
                offsets=places,
                tilts=np.zeros((len(places), 2)),
                element=Probe(moments[axis]),
                coupling=None,
                own_elements=(),
                turn=0.0,
            )
            probes = replace(antenna, feed=feed)
            fields[block, axis] = probes.fields(ray[None])[0] - probes.direct_feed_field(ray[None])[0][0]
    return fields / antenna.normalisation
