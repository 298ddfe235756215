"""Complex fields from amplitudes: the rotating-element method, solved for all of a channel's states at once.

Each reading is |state + background|, where a state is the field of the channel under test, and a background is that
of all the others. So a reading is a distance in the complex plane, and three backgrounds fix each state. Background 0
has the others off, which settles REV's ambiguity of which of two fields is the larger. Backgrounds 1 and 2 have a
reference channel on, a quarter turn apart, which settles lead or lag.
"""

from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.estimation.drift import trend
from lobetrim.estimation.gauss_newton import Linearisation, gauss_newton
from lobetrim.estimation.noise import Noise
from lobetrim.estimation.outliers import robust_weights
from lobetrim.estimation.phase_retrieval import linearise_amplitudes
from lobetrim.priors import DWELL_DRIFT_SIGMA, DWELL_PHASE_DRIFT_SIGMA

OFF_STATES, ON_STATES = [0, 1], [2, 3]
"""The channel off and on, each at the same two opposite phases. "Off" leaks, but both pairs have one ratio, and
that fixes the origin."""

_LEAST_REPEATABILITY = 1e-3


class RevObservations(NamedTuple):
    """Each is (readings,). Phases are in radians."""

    times_s: Floats
    states: Integers
    backgrounds: Integers
    amplitudes: Floats
    phases: Floats | None


class RevSolution(NamedTuple):
    states: Complexes
    backgrounds: Complexes
    radial_sigmas: Floats
    """Of each state's field, along it."""
    tangential_sigmas: Floats
    background_sigmas: Floats
    residuals: Floats
    """Of each reading, in sigmas."""


def solve_rev(read: RevObservations, noise: Noise) -> RevSolution:
    """Fits y = |(state + background)(1 + d t)|, or that field itself if phases were read, with robust weights.

    The drift d is complex, and t runs from −½ to ½ with the time stamps. Fields are in the amplitudes' unit.
    """
    states, backgrounds = _first_guess(read)
    start, count, readings = np.r_[states, backgrounds, 0], len(states), len(read.states)
    times = (trend(read.times_s, (read.times_s.min(), read.times_s.max()), 1)[:, 0] + 1) / 2
    sigmas = noise._replace(repeatability=max(noise.repeatability, _LEAST_REPEATABILITY)).sigmas(read.amplitudes)
    sums = np.eye(len(start))[read.states] + np.eye(len(start))[count + read.backgrounds]
    scale, leniency = 1.0, 32.0
    sizes: Floats = np.zeros(readings)

    def linearise(parameters: Floats) -> Linearisation:
        values = parameters[: len(start)] + 1j * parameters[len(start) :]
        fields, drift = sums @ values, 1 + values[-1] * times
        jacobian = np.c_[sums[:, :-1] * drift[:, None], fields * times]
        jacobian = np.c_[jacobian, 1j * jacobian]
        if read.phases is None:
            residuals, jacobian = linearise_amplitudes(fields * drift, jacobian, read.amplitudes)
        else:
            residuals = read.amplitudes * np.exp(1j * read.phases) - fields * drift
        gauge = _gauge(values, count, has_phase=read.phases is not None) / sigmas.min()
        return np.r_[residuals / sigmas, -gauge @ parameters], np.r_[jacobian / sigmas[:, None], gauge]

    def weigh(residuals: Floats) -> Floats:
        nonlocal scale, leniency, sizes
        sizes = residuals[:readings]
        # Wide at first, when a reading may be far off only because the guess is.
        scale, leniency = max(1.0, float(np.quantile(sizes, 0.85)) / 1.2), leniency / 2
        return np.r_[robust_weights(sizes / max(scale, 2 * leniency)), np.ones(len(residuals) - readings)]

    prior_sigmas = np.full((2, len(start)), 1e3 * read.amplitudes.max())
    prior_sigmas[:, -1] = DWELL_DRIFT_SIGMA, DWELL_DRIFT_SIGMA if read.phases is None else DWELL_PHASE_DRIFT_SIGMA
    for fit in gauss_newton(linearise, np.r_[start.real, start.imag], prior_sigmas.ravel(), iterations=25, weigh=weigh):
        if leniency < 0.5 and abs(fit.step[: len(start) - 1]).max() < 0.05 * sigmas.min():
            break
    values = fit.values[: len(start)] + 1j * fit.values[len(start) :]
    along = np.c_[values.real, values.imag] / np.maximum(abs(values), 1e-300)[:, None]
    blocks = scale**2 * fit.covariance.reshape(2, len(start), 2, len(start)).diagonal(axis1=1, axis2=3)
    radial, total = np.einsum("na,abn,nb->n", along, blocks, along), blocks[0, 0] + blocks[1, 1]
    field_sigmas = np.sqrt(abs(radial[:count])), np.sqrt(abs(total - radial)[:count]), np.sqrt(total[count:-1] / 2)
    return RevSolution(values[:count], values[count:-1], *field_sigmas, residuals=sizes / scale)


def _gauge(values: Complexes, count: int, *, has_phase: bool) -> Floats:
    """Rows, over the real and then the imaginary parts, that fix what distances leave free: the origin and a turn."""
    one, opposite = values[ON_STATES]
    # A stuck shifter gives no opposite phase; then the leak is taken as part of the background.
    factors = np.array([opposite, -one]) / abs(one) if abs(one - opposite) > 0.5 * abs(one) > 0 else np.ones(2)
    rows = np.zeros((3, len(values)), complex)
    rows[0, OFF_STATES], rows[1, OFF_STATES] = factors, -1j * factors
    if not has_phase:
        rows[2, count + 1] = -10j
    return np.c_[rows.real, -rows.imag]


def _first_guess(read: RevObservations) -> tuple[Complexes, Complexes]:
    table = np.full((read.states.max() + 1, read.backgrounds.max() + 1), np.nan, complex)
    fields = read.amplitudes * np.exp(1j * (0 if read.phases is None else read.phases))
    same = (read.states[:, None] == read.states) & (read.backgrounds[:, None] == read.backgrounds)
    table[read.states, read.backgrounds] = same @ fields / same.sum(1)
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
    offsets = (squares[:, 0] - abs(states) ** 2 - squares[0, 0]) / 2
    trust = np.where(near, 1 / (abs(states) + sizes[1] / 10), 0)
    toward = np.linalg.lstsq(np.c_[states.real, states.imag] * trust[:, None], np.nan_to_num(offsets) * trust)[0]
    origin = sizes[0] * np.exp(1j * np.angle(complex(*toward)))
    # Far from the references, a state's own amplitude is the better guide to its size.
    states = np.where(near, states, alone * np.exp(1j * np.angle(states)))
    backgrounds = [0, sizes[1], sizes[2] * np.exp(1j * angles[best, 0])]
    for column in products.T[3:]:
        known = np.isfinite(column)
        x, y = np.linalg.lstsq(np.c_[states.real, states.imag][known], column[known])[0]
        backgrounds.append(complex(x, y))
    return states, np.array(backgrounds, complex) + origin
