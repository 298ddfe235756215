"""The double Fourier transform of Rudge and Davies (Sec. 2.3.1).

A Butler matrix turns the focal field back into the aperture's, a port for each patch of the reflector. A phase shifter
on each port takes out that patch's error, and a second matrix adds the ports. The network is linear, so each channel's
own shifter and attenuator can stand in for it. On a plane grid, inputs that have no element are terminated.
"""

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, from_db
from lobetrim.errors import InputError

# In units of the spacing: enough for positions that were rounded when they were typed.
_OFF_THE_GRID = 0.05
_MOST_PORTS_AN_ELEMENT = 16
_LIT_DB = -15.0


class ButlerMatrix:
    def __init__(self, offsets: Floats, drawn: Complexes) -> None:
        """`drawn` is each element's field on boresight with a smooth reflector."""
        steps = _grid_steps(offsets[:, :2])
        self._shape, self._inputs = tuple(np.ptp(steps, axis=0) + 1), tuple(steps.T)
        if np.prod(self._shape) > _MOST_PORTS_AN_ELEMENT * len(steps):
            raise _no_grid()
        strengths = abs(self._ports(drawn))
        self._lit = strengths > from_db(_LIT_DB) * strengths.max()

    def weights(self, fields: Complexes) -> Complexes:
        """A port that looks past the rim has no phase worth reading, so it keeps that of the sum."""
        ports = self._ports(fields)
        phases = np.angle(np.where(self._lit, ports, ports.sum()))
        return np.fft.fftn(np.exp(-1j * phases))[self._inputs]

    def _ports(self, fields: Complexes) -> Complexes:
        inputs = np.zeros(self._shape, complex)
        inputs[self._inputs] = fields
        return np.fft.fftn(inputs)


def _grid_steps(places: Floats) -> Integers:
    """Each element's whole steps from the main feed, along the grid's one or two axes."""
    spans = (places[:, None] - places).reshape(-1, 2)
    lengths = np.hypot(*spans.T)
    order = np.argsort(lengths.round(6), kind="stable")[len(places) :]
    spans, lengths = spans[order], lengths[order]
    if not lengths[0]:
        raise _no_grid()
    across = abs(spans @ [-spans[0, 1], spans[0, 0]]) / lengths[0] ** 2
    axes = np.array([spans[0], *spans[across > 0.5][:1]])
    steps = np.linalg.lstsq(axes.T, (places - places[0]).T)[0].T.round()
    axes = np.linalg.lstsq(steps, places - places[0])[0]
    if np.hypot(*(steps @ axes - places + places[0]).T).max() > _OFF_THE_GRID * lengths[0]:
        raise _no_grid()
    return steps.astype(int)


def _no_grid() -> InputError:
    return InputError(
        "feed.positions: a Butler matrix needs elements on a regular, well-filled grid; "
        'strategy = "measured-cfm" takes any layout'
    )
