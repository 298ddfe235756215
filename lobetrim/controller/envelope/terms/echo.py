"""A second wave from beside the source, such as a wall or the ground sends."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lobetrim import priors
from lobetrim.arrays import Complexes, Floats
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.terms.base import DORMANT, LEAST_EVIDENCE, Term, by_parts
from lobetrim.directions import BORESIGHT, from_azimuth_elevation
from lobetrim.estimation.empirical_bayes import Fit
from lobetrim.estimation.parameters import CONSTANT
from lobetrim.simulator.solvers.sums import phasors
from lobetrim.threads import product

_MOST_ECHOES = 2
_STANDING_OUT = 1.3
"""To be worth a trial, a candidate has this many times the evidence of any other."""
_MISTAKEN, _CONVINCING_EVIDENCE = 0.4, 40.0
"""The chance that an echo is really the antenna's own lobe, with no evidence; and what divides that by e. The evidence
is that between two models, neither of which holds all, so it counts for far less than its odds."""
_FAINT_CHANCES = (0.5, 0.25, 0.12)
"""That a range has a first, a second and a third echo too faint to be found."""
_TRUSTED_SHARE = 0.5
"""Of what the readings say against a faint echo. The priors that they are weighed by have been learnt with it there."""
_SHADOWS_KEPT = 0.2
# In beamwidths.
_NEAREST, _GRID_STEP, _SMALL_STEP = 1.0, 0.6, 0.02


class _Candidates(NamedTuple):
    """Where an echo could be, with the readings' odds on it, and the real and imaginary parts of its size."""

    offsets: Complexes
    odds: Floats
    sizes: Floats
    sigmas: Floats


class Echo(Term):
    """Each has a complex size and an offset from the source, in beamwidths of azimuth and elevation.

    Over the aperture an echo is a ripple of amplitude with an equal one of phase, a quarter period on. No surface or
    shadow makes that, and so it can be told from the antenna. It is dormant until `search` finds evidence for it.
    """

    stage, belongs_to_antenna = Stage.WAVE, False

    def declare(self) -> None:
        self.add(CONSTANT, np.full((_MOST_ECHOES, 4), DORMANT))
        self.evidence = np.zeros(_MOST_ECHOES)
        """For each echo, against the best fit without it."""
        self._faint = _Candidates(np.zeros(1, complex), np.ones(1), np.zeros((1, 2)), np.zeros((1, 2)))

    def found(self, values: Floats) -> list[tuple[complex, Floats]]:
        """Each one's size and offset."""
        return [(complex(*each[:2]), each[2:]) for each in values.reshape(-1, 4) if np.hypot(*each[2:]) > _SMALL_STEP]

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        waves = [np.complex64(size) * self._wave(self._directions(rows), offset) for size, offset in self.found(values)]
        return sum(waves, np.zeros((), np.complex64))

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        jacobian, directions = np.zeros((len(rows.view), _MOST_ECHOES, 4), np.float32), self._directions(rows)
        for number, (size, offset) in enumerate(self.found(values)):
            jacobian[:, number, :2] = by_parts(at.by_wave(self._wave(directions, offset)))
            for axis, step in enumerate(_SMALL_STEP * np.eye(2)[: 1 if self.screen.antenna.is_cylinder else 2]):
                change = self._wave(directions, offset + step) - self._wave(directions, offset - step)
                jacobian[:, number, 2 + axis] = (size * at.by_wave(change)).real / (2 * _SMALL_STEP)
        return jacobian.reshape(len(rows.view), -1)

    def search(self, fit: Fit, rows: Rows, at: Evaluation) -> bool:
        """Tries a grid of offsets, out to the finest ripple of the basis."""
        parameters, antenna = self.context.parameters, self.screen.antenna
        count = len(self.found(parameters.values[self.index]))
        reach = self.context.basis.periods * self.screen.frequency_ratio
        steps = _GRID_STEP * np.arange(-round(reach / _GRID_STEP), round(reach / _GRID_STEP) + 1)
        grid = (steps + 1j * (np.zeros((1, 1)) if antenna.is_cylinder else steps[:, None])).ravel()
        offsets = grid[(abs(grid) > _NEAREST) & (abs(grid) < reach)][:, None].view(float)
        # Each ray's turn is taken as that from boresight, and put right at the aperture's centre.
        turns, directions = self._turns(np.zeros(2), offsets), self._directions(rows)
        waves = phasors((2 * np.pi * turns @ (self.screen.points - self._centre).T).astype(np.float32))
        by_size = product(at.aperture, waves.T)
        by_size *= np.exp(2j * np.pi * (self._turns(directions[:, None], offsets) - turns) @ self._centre)[rows.view]
        jacobians = np.zeros((len(fit.is_inlier), len(offsets), 2), np.float32)
        jacobians[rows.places] = by_parts(by_size).reshape(len(by_size), -1, 2)
        places, faint = offsets.view(complex)[:, 0], self.context.range.faint_echo()
        evidence, sizes, sigmas = fit.candidates(jacobians).evidence(faint)
        odds = np.exp(np.minimum(np.maximum(evidence, _TRUSTED_SHARE * evidence), 200) / 2)
        self._faint = _Candidates(places, odds, sizes, np.minimum(sigmas / np.sqrt(_TRUSTED_SHARE), faint))
        if count == _MOST_ECHOES:
            return False
        # An echo that the fit has taken for shadows has widened their prior, and would hide behind that.
        parameters.hyperparameters[self.block("shadows", priors.SHADOWS)] *= _SHADOWS_KEPT
        fit.step()
        evidence, sizes, _ = fit.candidates(jacobians).evidence(sigma := max(priors.ECHO, faint))
        best = evidence.argmax()
        is_apart = np.minimum(abs(places - places[best]), abs(places + places[best])) > 2 * _GRID_STEP
        if evidence[best] < max(LEAST_EVIDENCE, _STANDING_OUT * evidence[is_apart].max(initial=0)):
            return False
        own = self.index.reshape(-1, 4)[count]
        parameters.widen(own, np.repeat([np.hypot(sigma, np.hypot(*sizes[best])), _GRID_STEP], 2))
        parameters.deviations[own[:2]], parameters.means[own[2:]] = sizes[best], offsets[best]
        return True

    def drop_last(self) -> None:
        count = len(self.found(self.context.parameters.values[self.index]))
        self.make_dormant(self.index.reshape(-1, 4)[count - 1])

    def mistakes(self, values: Floats, rng: np.random.Generator, draws: int) -> Iterator[tuple[Complexes, Floats]]:
        """Draws of a beam that the predicted pattern may wrongly hold or lack: its offset as x + jy, and its size.

        No audit can show these, since it reads the antenna and the echo together. The first are for echoes too faint to
        be found, which the fit has then taken for the antenna's; the others are for those that were found.
        """
        offsets, odds, sizes, sigmas = self._faint
        for chance in _FAINT_CHANCES:
            picks = rng.choice(len(odds), draws, p=odds / odds.sum())
            is_there = rng.random(draws) < chance * odds.mean() / (chance * odds.mean() + 1 - chance)
            yield -offsets[picks], is_there * np.linalg.norm(rng.normal(sizes[picks], sigmas[picks]), axis=1)
            odds = odds.clip(None, 1)  # what the readings favour is one echo, and not each
        for (size, offset), evidence in zip(self.found(values), self.evidence, strict=False):
            is_mistaken = rng.random(draws) < _MISTAKEN * np.exp(-evidence / _CONVINCING_EVIDENCE)
            yield np.full(draws, -complex(*offset)), abs(size) * is_mistaken

    @property
    def _centre(self) -> Floats:
        return self.screen.areas @ self.screen.points / self.screen.areas.sum()

    def _directions(self, rows: Rows) -> Floats:
        return np.array(self.context.observations.directions)[rows.dwells]

    def _turns(self, directions: Floats, offsets: Floats) -> Floats:
        """How the unit rays change."""
        moved, still = np.broadcast_arrays(directions + offsets * self.screen.antenna.resolution_deg, directions)
        return (from_azimuth_elevation(moved) - from_azimuth_elevation(still)).reshape(*moved.shape[:-1], 3)

    def _wave(self, directions: Floats, offset: Floats) -> Complexes:
        """Its phase is that at the aperture's centre, on boresight, and so does not turn with the offset."""
        rays = from_azimuth_elevation(directions + offset * self.screen.antenna.resolution_deg)
        phase = -2 * np.pi * self._turns(np.array(BORESIGHT), offset) @ self._centre
        return self.context.range_kernel(self.band, rays) * np.complex64(np.exp(1j * phase))
