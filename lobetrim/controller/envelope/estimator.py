"""All that is known of the antenna: the model, its fit to any readings, and what follows for any settings."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import ndtri

from lobetrim.arrays import Booleans, Complexes, Floats, Integers, to_db
from lobetrim.calibration.gain_table import GainTable
from lobetrim.controller.envelope.cone import Response
from lobetrim.controller.envelope.equation import Stage
from lobetrim.controller.envelope.model import Model
from lobetrim.controller.envelope.modelled_antenna import ModelledAntenna
from lobetrim.controller.envelope.observations import Observations
from lobetrim.controller.envelope.region import Region
from lobetrim.controller.envelope.starts import Starts
from lobetrim.controller.envelope.terms import TERMS
from lobetrim.controller.envelope.terms.base import Context, Term
from lobetrim.controller.envelope.terms.channels import ChannelGains, StateErrors
from lobetrim.controller.goal import DEFAULT_GAIN_LOSS_DB
from lobetrim.controller.problem import Problem
from lobetrim.engine.requests import Reading
from lobetrim.estimation.covariance import Posterior
from lobetrim.estimation.parameters import Parameters
from lobetrim.simulator.design.scanning import quiescent_weights
from lobetrim.simulator.phase_screen import PhaseScreen, ScreenBasis, meshed_for
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna
from lobetrim.threads import by_halves

DRAWS = 400

# In beamwidths.
_RIPPLES_BEYOND_THE_REGION = 1.0
_MOST_FOR_THE_FEED = 2.0
"""An element off the focus sees ripples finer than those that throw the main feed's lobes into the region."""
_ROOM_FOR_THE_SURFACE = 2.0

_MESH_SHARE = 0.8
"""Of the finest ripple seen from the furthest ray. The quadrature rules have that much in hand."""
_WORK_A_NORMAL = 200
"""In multiplications, roughly."""
_WEAK_CHANNEL = 0.5
_NOTABLE_GAIN_ERROR = 0.1


def feed_reach(antenna: ReflectorAntenna) -> float:
    """How far out the outermost element's beam lies, in beamwidths."""
    return antenna.feed.spread / abs(antenna.effective_focal_length) * antenna.diameter


class Estimator:
    """It needs no loop: `add` any readings, and `update`."""

    def __init__(self, problem: Problem, terms: Sequence[type[Term]] = TERMS) -> None:
        self.bands, self.goal = bands, goal = problem.bands, problem.goal
        self.allowed_loss_db = goal.max_gain_loss_db or DEFAULT_GAIN_LOSS_DB
        self.antenna = highest = max((band.antenna for band in bands), key=lambda antenna: antenna.diameter)
        """The nominal one, at the highest frequency."""
        self.region = region = Region(goal, highest)
        self.feed_reach = feed_reach(highest)
        periods = region.widest_deg / region.resolution_deg + _RIPPLES_BEYOND_THE_REGION
        periods += min(self.feed_reach / 2, _MOST_FOR_THE_FEED)
        reach = max(region.reach_deg / region.resolution_deg, self.feed_reach)
        reach_deg = (reach + _ROOM_FOR_THE_SURFACE) * region.resolution_deg
        antennas = [meshed_for(band.antenna, reach_deg, _MESH_SHARE * (reach + periods)) for band in bands]
        self.basis = ScreenBasis(
            max(antennas, key=lambda antenna: antenna.diameter), reach * region.resolution_deg, periods
        )
        beams = [quiescent_weights(antenna, region.beam, problem.start) for antenna in antennas]
        self.units = [complex(each.fields(region.beam)[0] @ beam) for each, beam in zip(antennas, beams, strict=True)]
        """By band: the nominal quiescent beam's field, of which the model's are fractions."""
        self.screens = [
            PhaseScreen(each, self.basis, reach_deg, unit) for each, unit in zip(antennas, self.units, strict=True)
        ]
        self.table = table = GainTable([band.calibration for band in bands])
        self.parameters, self.observations = Parameters(), Observations()
        context = Context(
            self.parameters, self.basis, self.screens, table, problem.range, self.observations, problem.distance
        )
        self.model = Model(context, terms)
        self.calibrated = np.all([band.calibration.usable for band in bands], 0)
        self.start: Complexes = beams[0]
        """The weights of the uncorrected beam."""
        self.main_channel = int(abs(self.start).argmax())
        self._rounded_for = np.full(len(self.start), np.inf, complex)
        self.quiescent = table.start
        """The states that come nearest to them."""
        self._round_start()
        self.starts = Starts(self.model)
        self._posterior, self._is_fitted = Posterior(), False
        self._fitted: list[ModelledAntenna] = []
        self._responses: list[Response] = []
        self._deviations: Floats = np.zeros((0, 0))

    @property
    def values(self) -> Floats:
        return self.parameters.values

    @property
    def surface(self) -> Floats:
        """The basis's coefficients: radians of phase advance at the highest frequency."""
        rows, values = self.model.rows(0, self.table.start, self.table.channels[:0]), self.values
        return np.sum(
            [term.forward(values[term.index], rows) for term in self.model.terms if term.stage is Stage.PHASE], 0
        )

    @property
    def channel_gains(self) -> Complexes:
        """(bands, channels), over what the calibration says."""
        return np.array([1 + term.forward(self.values[term.index]) for term in self.model.each(ChannelGains)])

    @property
    def usable(self) -> Booleans:
        """False for a channel that the calibration or the readings show to be faulty."""
        weakest, is_erratic = abs(self.channel_gains).min(0), self.model.each(ChannelGains)[0].is_erratic
        return self.calibrated & (weakest > _WEAK_CHANNEL * np.median(weakest)) & ~is_erratic

    def add(self, readings: Iterable[Reading]) -> None:
        bands = {band.frequency_ghz: number for number, band in enumerate(self.bands)}
        for number, reading in enumerate(readings):
            band, states = bands.get(reading.frequency_ghz, 0), self.table.of(reading.settings)
            self.observations.add(reading, band, states, after_a_pause=not number)

    def observe(self) -> None:
        """The model takes the readings in, and is not yet fitted to them."""
        observations = self.observations
        self.model.observe()
        if unscaled := set(observations.bands) - set(observations.reference_dbm):
            for rows, at in self.model.observed(self.values):
                if rows.band in unscaled:  # the strongest readings owe the least to what is not known
                    strongest = abs(at.fields) > 0.5 * abs(at.fields).max()
                    offsets_db = observations.levels_dbm[rows.readings] - to_db(at.fields)
                    observations.reference_dbm[rows.band] = float(np.median(offsets_db[strongest]))
            self.model.observe()

    def update(self, *, thorough: bool = True) -> None:
        """Fits the model to all the readings so far. Unless `thorough`, a first fit has one start however it ends."""
        self.observations.fitted_until_s = self.observations.readings[-1].time_s
        self.observe()
        self.starts.refit() if self._is_fitted else self.starts.afresh(thorough)
        self.starts.search()
        self._posterior, self._is_fitted = self.starts.fit.posterior(), True
        self._fitted, self._responses, self._deviations = [], [], self._deviations[:0]
        self._round_start()

    def look_ahead(self, moves: int) -> None:
        """Predictions are from now on for the time when that many more moves have been made, at the pace so far."""
        observations = self.observations
        observations.lead_s = float(np.ptp(observations.times_s)) * moves / len(observations.directions)
        self.observe()

    def assume_cables(self, gains: Complexes) -> None:
        """Takes these for the channels' gains, roughly, and forgets all that was fitted."""
        self.starts.assume_gains(gains)
        self.observations.reference_dbm.clear()
        self._is_fitted, self._fitted, self._responses = False, [], []
        self._round_start()
        self.observe()

    def _round_start(self) -> None:
        """A beam of several channels needs their own gains taken out."""
        gains, usable = self.channel_gains[0], self.usable
        if self.start[1:].any() and abs(gains - self._rounded_for).max() > _NOTABLE_GAIN_ERROR:
            wanted, self._rounded_for = self.start / np.where(usable, gains, 1), gains
            self.quiescent = self.table.rounded(wanted[None] / (abs(wanted) / self.table.most)[usable].max(), usable)[0]
        self.hold(self.quiescent)

    def hold(self, states: Integers) -> None:
        """These states will be read often, or predicted for."""
        for term in self.model.each(StateErrors):
            term.hold(states)

    def move_on(self, held: Integers) -> None:
        """The posterior becomes the prior, and the readings are let go. Some terms may then change."""
        terms = self.model.terms
        kept = [term.restart(held) for term in terms]
        places, counts = np.concatenate(kept), list(map(len, kept))
        root = self.whitened(np.eye(len(self.parameters), dtype=np.float32)[places])
        self.parameters.carry(places, root, np.repeat([term.change for term in terms], counts))
        for term, index in zip(terms, np.split(np.arange(len(places)), np.cumsum(counts)), strict=False):
            term.index = index
        reference_dbm, self.observations = self.observations.reference_dbm, Observations()
        self.observations.reference_dbm, self.model.context.observations = reference_dbm, self.observations
        self._posterior, self._deviations = Posterior(), self._deviations[:0]
        self.starts.track()

    def whitened(self, jacobian: Floats) -> Floats:
        """By independent normals under the posterior, from one by the parameters, which may be overwritten."""
        if newer := len(self.parameters) - jacobian.shape[1]:
            jacobian = np.pad(jacobian, [(0, 0), (0, newer)])
        self.parameters.chain(jacobian)
        jacobian *= self.parameters.sigmas.astype(np.float32)
        return self._posterior.narrow(jacobian)

    def deviations(self, count: int) -> Floats:
        """(count, parameters): draws from the posterior, less the values. The first have the likeliest sigmas."""
        parameters = self.parameters
        known = self._deviations.shape[1] if len(self._deviations) == count else 0
        if known == len(parameters):
            return self._deviations
        normals, log_sigmas = np.empty((count, len(parameters) - known), np.float32), parameters.log_sigmas()[known:]
        # A prior's sigma is no fact either, so each draw has its own for whatever the readings have not measured.
        sizes = ndtri(0.5 + (np.arange(count) + 0.5) * (-1) ** np.arange(count) / (2 * count)).astype(np.float32)

        def draw(half: slice) -> None:
            np.random.default_rng([known, half.start]).standard_normal(dtype=np.float32, out=normals[half])
            normals[half] *= np.exp(np.outer(sizes[half], log_sigmas.astype(np.float32)))

        by_halves(draw, count, _WORK_A_NORMAL * normals.size)
        if known:  # parameters that are newer than the fit have their prior
            self._deviations = np.hstack([self._deviations, normals * parameters.sigmas[known:].astype(np.float32)])
        else:
            self._deviations = self._unwhitened(normals)
        return self._deviations

    def covariance_with(self, jacobian: Floats) -> Floats:
        """(rows, parameters): the Jacobian times the posterior's covariance."""
        return self._unwhitened(self.whitened(jacobian.copy()))

    def _unwhitened(self, normals: Floats) -> Floats:
        return self.parameters.moved(self._posterior.draw(normals) * self.parameters.sigmas.astype(np.float32))

    def weights(self, band: int, states: Integers) -> Complexes:
        return self.model.weights(self.values, band, states)

    def fitted(self, band: int) -> ModelledAntenna:
        if not self._fitted:
            self._fitted = [self.model.antenna(self.values, each) for each in range(len(self.bands))]
        return self._fitted[band]

    def pattern(self, band: int, rays: Floats, states: Integers) -> Complexes:
        """In the far field, with a column for each of several sets of states."""
        return self.fitted(band).pattern(rays, self.weights(band, states).T)

    def responses(self) -> list[Response]:
        """By band."""
        if not self._responses:
            rays, limits = np.vstack([self.region.beam, self.region.rays]), self.region.limits
            antennas = map(self.fitted, range(len(self.bands)))
            starts = self.start / np.where(self.usable, self.channel_gains, 1)
            self._responses = [
                Response.of(antenna.fields(rays), antenna.overlap, start, limits)
                for antenna, start in zip(antennas, starts, strict=True)
            ]
        return self._responses

    def main_beam(self, band: int, states: Integers) -> float:
        response = self.responses()[band]
        return float(abs(response.unit * response.main @ self.weights(band, states)))

    def gain_change_db(self, states: Integers) -> float:
        """At the worst frequency."""
        return min(float(to_db(each.gain(self.weights(band, states)))) for band, each in enumerate(self.responses()))
