"""Complex fields from amplitudes: the rotating-element method, solved for all of a channel's states at once.

Each reading is |state + background|, where a state is the field of the channel under test, and a background is that
of all the others. So a reading is a distance in the complex plane, and three backgrounds fix each state. Background 0
has the others off, which settles REV's ambiguity of which of two fields is the larger. Backgrounds 1 and 2 have a
reference channel on, a quarter turn apart, which settles lead or lag.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.calibration.noise import Noise

OFF_STATES, ON_STATES = [0, 1], [2, 3]
"""The channel off and on, each at the same two opposite phases. "Off" leaks, but both pairs have one ratio, and
that fixes the origin."""

WILD_SIGMAS = 5.0
_DRIFT = 0.02
_LEAST_REPEATABILITY = 1e-3


class RevObservations(NamedTuple):
    """In the order in which they were read."""

    states: Integers
    backgrounds: Integers
    amplitudes: Floats
    phases: Floats | None


@dataclass(frozen=True)
class RevSolution:
    states: Complexes
    backgrounds: Complexes
    radial_sigmas: Floats
    """Of each state's field, along it."""
    tangential_sigmas: Floats
    background_sigmas: Floats
    residuals: Floats
    """Of each reading, in sigmas."""

    def mirrored(self) -> "RevSolution":
        sigmas = self.radial_sigmas, self.tangential_sigmas, self.background_sigmas
        return RevSolution(self.states.conj(), self.backgrounds.conj(), *sigmas, self.residuals)


def solve_rev(read: RevObservations, noise: Noise) -> RevSolution:
    """Robust least squares. A steady drift of the level is fitted too."""
    states, backgrounds = _first_guess(read)
    count, unknowns = len(states), len(states) + len(backgrounds) + 1
    values = np.r_[states, backgrounds, 0]
    times = np.linspace(-0.5, 0.5, len(read.states))
    sigmas = noise._replace(repeatability=max(noise.repeatability, _LEAST_REPEATABILITY)).sigmas(read.amplitudes)
    sums = np.zeros((len(times), unknowns))
    sums[np.arange(len(times)), read.states] = sums[np.arange(len(times)), count + read.backgrounds] = 1
    for iteration in range(25):
        fields, drift = sums @ values, 1 + values[-1] * times
        slopes = sums * drift[:, None] + np.outer(fields * times, np.eye(1, unknowns, unknowns - 1))
        if read.phases is None:
            back = np.exp(-1j * np.angle(fields * drift))
            errors, rows = [read.amplitudes - abs(fields * drift)], [slopes * back[:, None]]
        else:
            gaps = read.amplitudes * np.exp(1j * read.phases) - fields * drift
            errors, rows = [gaps.real, gaps.imag], [slopes, -1j * slopes]
        residuals = np.linalg.norm(errors, axis=0) / sigmas
        scale = max(1.0, float(np.quantile(residuals, 0.85)) / 1.2)
        # Lenient at first, when a reading may be far off only because the guess is.
        weights = 1 / (1 + (residuals / max(scale, 2.0 ** (5 - iteration)) / WILD_SIGMAS) ** 2)
        pins = _pins(values, count, sigmas.min(), has_phase=read.phases is not None)
        system = np.vstack([*(np.c_[row.real, -row.imag] * (weights / sigmas)[:, None] for row in rows), pins])
        wanted = np.r_[np.ravel(errors * weights / sigmas), -pins @ np.r_[values.real, values.imag]]
        covariance = np.linalg.inv(system.T @ system + np.eye(2 * unknowns) / read.amplitudes.max() ** 2)
        step = covariance @ system.T @ wanted
        values = values + step[:unknowns] + 1j * step[unknowns:]
        if iteration > 5 and abs(step[: unknowns - 1]).max() < 0.05 * sigmas.min():
            break
    along = np.c_[values.real, values.imag] / np.maximum(abs(values), 1e-300)[:, None]
    blocks = scale**2 * covariance.reshape(2, unknowns, 2, unknowns).diagonal(axis1=1, axis2=3)
    radial, total = np.einsum("na,abn,nb->n", along, blocks, along), blocks[0, 0] + blocks[1, 1]
    radial_sigmas, tangential_sigmas = np.sqrt(abs(radial[:count])), np.sqrt(abs(total - radial)[:count])
    return RevSolution(
        values[:count],
        values[count:-1],
        radial_sigmas,
        tangential_sigmas,
        np.sqrt(total[count:-1] / 2),
        residuals / scale,
    )


def _pins(values: Complexes, count: int, sigma: float, *, has_phase: bool) -> Floats:
    """Equations for what distances leave free: the origin, a common turn, and how much drift is likely."""
    one, opposite = values[ON_STATES]
    # A stuck shifter gives no opposite phase; then the leak is taken as part of the background.
    factors = np.array([opposite, -one]) / abs(one) if abs(one - opposite) > 0.5 * abs(one) > 0 else np.ones(2)
    pins = np.zeros((5, len(values)), complex)
    pins[0, OFF_STATES], pins[1, OFF_STATES] = factors / sigma, -1j * factors / sigma
    pins[2, -1], pins[3, -1] = 1 / _DRIFT, -1j / (10 * _DRIFT if has_phase else _DRIFT)
    if not has_phase:
        pins[4, count + 1] = -10j / sigma
    return np.c_[pins.real, -pins.imag]


def _first_guess(read: RevObservations) -> tuple[Complexes, Complexes]:
    table = np.full((read.states.max() + 1, read.backgrounds.max() + 1), np.nan, complex)
    for index in np.argsort(-read.amplitudes):  # of repeats the lowest stays, since interference only adds
        turn = 1 if read.phases is None else np.exp(1j * read.phases[index])
        table[read.states[index], read.backgrounds[index]] = read.amplitudes[index] * turn
    if read.phases is not None:
        return table[:, 0] - table[0, 0], table[0]
    squares = table.real**2
    sizes = np.sqrt(squares[0])
    # By the law of cosines, this is Re(state × conj(background)).
    products = (squares - squares[:, :1] - squares[0] + squares[0, 0]) / 2
    along, across = products[:, 1] / sizes[1], products[:, 2] / sizes[2]
    # The reference's quarter turn is not exact: take the angle that gives each state its measured size.
    angles = np.radians(np.arange(2, 179, 2))[:, None]
    trials = along + 1j * (across - along * np.cos(angles)) / np.sin(angles)
    best = np.nansum(np.minimum(abs(abs(trials) - np.sqrt(squares[:, 0])), sizes[1] / 2), axis=1).argmin()
    # So far all is measured from the first state, which with background 0 is not quite nothing.
    states, alone = np.nan_to_num(trials[best]), np.sqrt(squares[:, 0])
    near = alone < 2 * sizes[1]
    gaps = (squares[:, 0] - abs(states) ** 2 - squares[0, 0]) / 2
    trust = np.where(near, 1 / (abs(states) + sizes[1] / 10), 0)
    toward = np.linalg.lstsq(np.c_[states.real, states.imag] * trust[:, None], np.nan_to_num(gaps) * trust)[0]
    origin = sizes[0] * np.exp(1j * np.angle(complex(*toward)))
    # Far from the references, a state's own amplitude is the better guide to its size.
    states = np.where(near, states, alone * np.exp(1j * np.angle(states)))
    backgrounds = [0, sizes[1], sizes[2] * np.exp(1j * angles[best, 0])]
    for column in products.T[3:]:
        known = np.isfinite(column)
        x, y = np.linalg.lstsq(np.c_[states.real, states.imag][known], column[known])[0]
        backgrounds.append(complex(x, y))
    return states, np.array(backgrounds, complex) + origin
