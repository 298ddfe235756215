"""All that is known of the antenna: the models, their fit to the readings, and what follows for any settings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, to_db
from lobetrim.calibration.gain_table import GainTable
from lobetrim.controller.envelope.cone import Response
from lobetrim.controller.envelope.evidence import Evidence
from lobetrim.controller.envelope.fit import Fit, Posterior
from lobetrim.controller.envelope.model import Model
from lobetrim.controller.envelope.optics import Optics
from lobetrim.controller.envelope.region import Region
from lobetrim.controller.envelope.starts import Starts, converge
from lobetrim.controller.envelope.surface_prior import SurfacePrior
from lobetrim.controller.envelope.unknowns import Kind, Unknowns
from lobetrim.controller.goal import DEFAULT_GAIN_LOSS_DB, Goal
from lobetrim.controller.problem import Band
from lobetrim.simulator.phase_screen import ScreenBasis

# In beamwidths.
_RIPPLES_BEYOND_THE_REGION = 1.0
_ROOM_FOR_THE_SURFACE = 2.0
_COARSER_MESH = 0.7

_STEPS, _STEPS_WHILE_TRACKING = 3, 6
_GAIN_CHANGE = 0.2
"""From one update to the next, as a share of what a calibration is first taken to be wrong by."""
_PRIOR = Posterior(np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float32))
_UNSEEN_DOUBT = 0.8
_WEAK_CHANNEL = 0.5


class Belief:
    def __init__(self, bands: Sequence[Band], goal: Goal) -> None:
        self.bands, self.goal = bands, goal
        self.allowed_loss_db = goal.max_gain_loss_db or DEFAULT_GAIN_LOSS_DB
        antennas = [replace(band.antenna, refinement=_COARSER_MESH * band.antenna.refinement) for band in bands]
        highest = max(antennas, key=lambda antenna: antenna.diameter)
        self.region = region = Region(goal, highest)
        periods = region.widest_deg / region.resolution_deg + _RIPPLES_BEYOND_THE_REGION
        self.states, self.unknowns = GainTable([band.calibration for band in bands]), Unknowns()
        self.surface = SurfacePrior(ScreenBasis(highest, region.reach_deg, periods), self.unknowns)
        reach_deg = region.reach_deg + _ROOM_FOR_THE_SURFACE * region.resolution_deg
        optics = [Optics(antenna, self.surface.basis, reach_deg, region.beam) for antenna in antennas]
        self.models = [Model(band, each, self.states, self.unknowns, self.surface) for band, each in enumerate(optics)]
        self._lasting = len(self.unknowns)
        self.evidence = Evidence(self.models, self.unknowns)
        self.fit = Fit(self.evidence, self.unknowns, [model.gains for model in self.models])
        self._starts, self._is_tracking = Starts(self.fit, self.unknowns, self.surface.place), False
        self.calibrated = np.all([band.calibration.usable for band in bands], 0)
        plain = self.models[0].optics.plain
        self.plain = self.states.start
        """The states of the uncorrected beam."""
        if np.count_nonzero(plain) > 1:
            largest = (abs(plain) / self.states.most)[self.calibrated].max()
            self.plain = self.states.rounded(plain[None] / largest, self.calibrated)[0]
        self._posterior = _PRIOR
        self._responses: list[Response] = []

    @property
    def values(self) -> Floats:
        return self.unknowns.totals(self.unknowns.values)

    @property
    def usable(self) -> np.ndarray:
        """False for a channel that the calibration or the readings show to be faulty."""
        weakest = np.min([abs(model.channel_gains(self.values)) for model in self.models], 0)
        return self.calibrated & (weakest > _WEAK_CHANNEL * np.median(weakest)) & ~self.fit.is_erratic

    def give_own_errors(self, states: Integers) -> None:
        for model in self.models:
            model.give_own_errors(states)

    def fit_afresh(self) -> None:
        self._starts.afresh()
        self._posterior, self._responses = self.fit.posterior(), []

    def refit(self) -> None:
        converge(self.fit, _STEPS_WHILE_TRACKING if self._is_tracking else _STEPS)
        if not self._is_tracking:
            self._starts.rescue()
        self._posterior, self._responses = self.fit.posterior(), []

    def move_on(self, held: Integers) -> None:
        """The posterior becomes the prior, and the readings are let go. The surface and the gains may then change."""
        self.give_own_errors(held)
        kept = np.concatenate([np.arange(self._lasting), *(model.forget_own_errors(held) for model in self.models)])
        picks = np.zeros((len(kept), len(self.values)), np.float32)
        picks[np.arange(len(kept)), kept] = 1
        mean, root = self.values[kept], self.whitened(picks)
        self.unknowns.keep_first(self._lasting)
        self.give_own_errors(held)
        self.unknowns.carry(mean, root, loose=self.surface.place)
        self.surface.expect_changes()
        for model in self.models:
            self.unknowns.kinds[model.gains], self.unknowns.shares[model.gains] = Kind.GAIN, _GAIN_CHANGE
        self.evidence = self.evidence.emptied()
        self.fit = self.fit.going_on_with(self.evidence)
        self._posterior, self._is_tracking = _PRIOR, True

    def whitened(self, slopes: Floats) -> Floats:
        """Slopes by the unknowns become slopes by independent normals, under the posterior."""
        slopes = np.pad(slopes, [(0, 0), (0, len(self.values) - slopes.shape[1])])
        return self._posterior.narrow(self.unknowns.chain(slopes) * self.unknowns.spreads.astype(np.float32))

    def deviations(self, count: int) -> Floats:
        """Draws from the posterior, less the values; a row each."""
        normals = np.random.default_rng(0).standard_normal((len(self.values), count), np.float32).T.copy()
        if all(reading.direction == self.goal.beam_deg for reading in self.evidence.readings):
            # From the beam alone, even the size of the finer ripples is a guess.
            unseen = 1 - self.unknowns.measured_shares(self.surface.ripples)
            sizes = np.random.default_rng(1).standard_normal(count)
            normals[:, self.surface.ripples] *= np.exp(_UNSEEN_DOUBT * np.outer(sizes, unseen))
        return self.unknowns.moved(self._posterior.draw(normals) * self.unknowns.spreads.astype(np.float32))

    def weights(self, band: int, states: Integers) -> Complexes:
        return self.models[band].weights(self.values, states)

    def responses(self) -> list[Response]:
        """By frequency, for weights as `weights` gives them."""
        if not self._responses:
            rays = np.vstack([self.region.beam, self.region.rays])
            self._responses = [
                Response.of(*model.fields(self.values, rays), self.weights(band, self.plain), self.region.limits)
                for band, model in enumerate(self.models)
            ]
        return self._responses

    def keeps_gain(self, states: Integers) -> bool:
        return self.gain_change_db(states) >= -self.allowed_loss_db

    def gain_change_db(self, states: Integers) -> float:
        """At the worst frequency."""
        return min(float(to_db(each.gain(self.weights(band, states)))) for band, each in enumerate(self.responses()))
