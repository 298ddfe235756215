"""Finds each channel's own gain, its cable's, when the devices' curves are known.

Rotating-element readings of pairs give a first estimate, which the estimator then fits together with the surface.
"""

from dataclasses import replace

import numpy as np

from lobetrim.arrays import Complexes
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.reader import Dwell, Reader
from lobetrim.controller.goal import Goal
from lobetrim.controller.problem import Problem
from lobetrim.directions import Direction, as_directions, from_azimuth_elevation
from lobetrim.engine.requests import Plan
from lobetrim.errors import InputError
from lobetrim.threads import on_one_thread

CABLE_READINGS = 4
"""For each channel: a quarter turn apart, so that one bad reading cannot turn the phase far."""

_IN_ITS_BEAM = 0.3
"""Of an element's peak. Down to there its phase owes little to the surface."""
_GRID_STEP = 0.3
_SHARE_OF_MOVES, _LEAST_MOVES = 0.3, 7
_MODELLED_BEAMWIDTHS = 1.5, 3.0


class CableCalibration:
    """For a strategy that has no such estimator of its own."""

    per_channel = least_per_channel = CABLE_READINGS
    stage = "Cables"

    @on_one_thread
    def __init__(self, problem: Problem) -> None:
        refuse_without_moves(problem)
        inner, outer = np.multiply(_MODELLED_BEAMWIDTHS, problem.antenna.resolution_deg).tolist()
        self._problem = replace(problem, goal=Goal(strategy="envelope", region_deg=(inner, outer)))
        self._estimator = Estimator(self._problem)
        self._dwells = cable_dwells(self._estimator, problem)
        self.directions = [dwell.direction for dwell in self._dwells]

    def plan(self) -> Plan[None]:
        yield from Reader(self._estimator, self._problem.budget).read(self._dwells, "cables")
        self._estimator.assume_cables(cable_phases(self._estimator))
        self._estimator.update()

    def calibration(self) -> ArrayCalibration:
        gains = self._estimator.channel_gains[0]
        return self._problem.calibration.scaled(gains * np.where(self._estimator.usable, 1, 1e-3))

    def warnings(self) -> list[str]:
        faulty = np.flatnonzero(self._estimator.calibrated & ~self._estimator.usable) + 1
        return [f"No proper signal came from channel {channel}. Check its cable and devices." for channel in faulty]


def refuse_without_moves(problem: Problem) -> None:
    if not problem.can_move or problem.budget.moves_left < _LEAST_MOVES:
        raise InputError(
            "calibration.in_situ: from one direction the cables cannot be told from the surface; it needs a "
            f"[positioner], and {_LEAST_MOVES} moves or more"
        )


def cable_dwells(estimator: Estimator, problem: Problem) -> list[Dwell]:
    """Rotating-element readings of pairs of channels, where both are in their beams. The pairs link all into a tree."""
    directions = list(filter(problem.budget.can_reach, _element_grid(estimator)))
    moves = _SHARE_OF_MOVES * problem.budget.moves_left
    fields = estimator.bands[0].antenna.fields(from_azimuth_elevation(directions)) * estimator.table.most
    peaks = abs(fields).max(0)
    strengths, least = abs(fields) / np.maximum(peaks, np.median(peaks)), _IN_ITS_BEAM
    is_linked, pairs = np.arange(len(peaks)) == estimator.main_channel, dict[int, list[tuple[int, int]]]()
    while (is_waiting := estimator.calibrated & ~is_linked).any():
        links = np.minimum(strengths, (strengths * is_linked).max(1, keepdims=True)) * is_waiting
        if len(pairs) > moves:
            links[np.setdiff1d(np.arange(len(links)), list(pairs))] = 0
        place = int(((links > least) * (1 + links)).sum(1).argmax())
        if links.max() <= least:
            least = links.max() / 2 - 1e-12
            continue
        reference, heard = (
            int((strengths[place] * is_linked).argmax()),
            np.flatnonzero((links[place] > least) & is_waiting),
        )
        pairs.setdefault(place, []).extend((reference, channel) for channel in heard.tolist())
        is_linked[heard] = True
    dwells = []
    for place, own in pairs.items():
        wanted = np.zeros((len(own), CABLE_READINGS, len(peaks)), complex)
        for row, pair in zip(wanted, map(list, own), strict=True):
            sizes = abs(fields[place, pair]).clip(1e-12)
            row[:, pair] = estimator.table.most[pair] * np.minimum(1, min(1.5 * sizes.min(), peaks.max() / 2) / sizes)
            row[:, pair[1]] *= 1j ** np.arange(CABLE_READINGS)
        states = estimator.table.rounded(wanted.reshape(-1, len(peaks)), estimator.calibrated)
        dwells.append(Dwell(directions[place], np.zeros(len(states), int), states))
    return dwells


def _element_grid(estimator: Estimator) -> list[Direction]:
    """Directions that fill the elements' beams, with the main beam's first."""
    count = round(estimator.feed_reach / _GRID_STEP) + 1
    steps = _GRID_STEP * estimator.antenna.resolution_deg * np.arange(-count, count + 1)
    grid = np.stack(np.meshgrid(steps, [0.0] if estimator.antenna.is_cylinder else steps), -1).reshape(-1, 2)
    return [estimator.goal.beam_deg, *as_directions(grid)]


def cable_phases(estimator: Estimator) -> Complexes:
    """A first estimate, as unit phasors, from the readings of `cable_dwells` and the nominal antenna.

    Over a pair's readings y, Σ y² conj(â_m) â_n is proportional to g_m conj(g_n), for the nominal fields' phasors â.
    The gains g that agree best with all pairs are the first eigenvector of that graph's Laplacian.
    """
    observations, antenna = estimator.observations, estimator.bands[0].antenna
    numbers = [number for number, reading in enumerate(observations.readings) if reading.purpose == "cables"]
    links = np.zeros((antenna.elements,) * 2, complex)
    fields = antenna.fields(from_azimuth_elevation(observations.directions))
    for number, amplitude in zip(numbers, observations.amplitudes[numbers], strict=True):
        states = observations.states[number]
        shares = fields[observations.dwells[number]] * estimator.table.gains(0, states)
        phasors = np.exp(1j * np.angle(shares)) * (states != estimator.table.off)
        links += amplitude**2 * np.outer(phasors.conj(), phasors)
    np.fill_diagonal(links, 0)
    links /= abs(links).clip(1e-300)
    degrees = abs(links).sum(1)
    gains = np.linalg.eigh(np.diag(degrees + (degrees == 0)) - links)[1][:, 0]
    return np.exp(1j * np.angle(gains * gains[estimator.main_channel].conj()))
