"""Everything that the readings so far say about the lobes and the main beam."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lobetrim import priors
from lobetrim.arrays import DB_PER_NEPER, Complexes, Floats, from_db, to_db
from lobetrim.controller.beams import BeamKind
from lobetrim.controller.ism.field_model import NO_DWELL, ErrorSigmas, FieldModel, FieldObservations, Projections
from lobetrim.controller.measuring.backlash import RMS_BACKLASH, Approaches
from lobetrim.controller.measuring.linearity import Linearity
from lobetrim.controller.measuring.outvoting import Outvoting, agreeing
from lobetrim.controller.measuring.reference import SUSPECT_JUMP_DB, Reference, phases
from lobetrim.controller.problem import Problem
from lobetrim.controller.starting_beam import StartingBeam
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Plan, Reading, Request, levels_dbm
from lobetrim.estimation.noise import estimate_sigmas
from lobetrim.instruments.roles import Settings

# Pointing alone keeps a null from going deeper than this below its lobe.
_DEEPEST_NULL_DB = -50.0
_WELL_OVER = 1.2
# Beyond these the covariances are ill-conditioned, or the linearisation means nothing. With more fading, a fit
# could explain a misfit by shrinking the whole field; `pointing` takes up the rest.
_LEAST = ErrorSigmas(
    floor=1e-5,
    repeatability=3e-4,
    fading=1e-4,
    pointing=5e-4,
    backlash=5e-4,
    setting=2e-3,
    crosstalk=2e-2,
    leakage=2e-5,
)
_MOST = ErrorSigmas(
    floor=0.3, repeatability=0.3, fading=0.05, pointing=0.3, backlash=0.15, setting=0.5, crosstalk=0.5, leakage=0.2
)


@dataclass(eq=False)
class Site:
    """A direction that is measured again and again: a lobe, or boresight."""

    direction: Direction
    nominal: Complexes
    beam: Complexes
    model: FieldModel
    readings: list[Reading] = field(default_factory=list)
    weights: list[Complexes] = field(default_factory=list)
    """Of the readings that have been fitted."""


@dataclass(frozen=True)
class LobeEstimate:
    """The lobes' levels with some settings; each array has an entry a lobe."""

    level_db: Floats
    uncertainty_db: Floats
    error_db: Floats
    """From the goal, and positive above it. Under a level, a mask or the noise of a null, it is negative."""
    error_sigma_db: Floats
    two_sided: bool

    def shortfall_db(self, sigmas: float = 0.0) -> Floats:
        """How far each lobe may be on a wrong side of its goal."""
        return (abs(self.error_db) if self.two_sided else self.error_db) + sigmas * self.error_sigma_db


class LobeEstimator:
    """Local: a `FieldModel` for each direction. Unlike the envelope's estimator it needs no model of the surface."""

    def __init__(self, problem: Problem) -> None:
        antenna, calibration, known = problem.known_patterns or problem.antenna, problem.calibration, problem.range
        self.antenna, self.calibration, self.goal = antenna, calibration, problem.goal
        self.start, self.reference = StartingBeam(problem), Reference(calibration.start, Outvoting())
        self.approaches, self.linearity = Approaches(antenna, problem.budget), Linearity(calibration, self.start)
        self.base = calibration.start
        """The settings that the corrections are added to."""
        floor = priors.ISM_NOISE_FLOOR if known.noise_db is None else known.noise_floor()
        of_range = floor, known.repeatability(), priors.FADING, known.lobe_pointing(antenna.resolution_deg)
        backlash = priors.BACKLASH._replace(sigma=priors.LOBE_SLOPE * RMS_BACKLASH)
        self._priors = (*of_range, backlash, priors.SETTING_ERROR, priors.CROSSTALK, priors.LEAKAGE)
        self._learn_errors([], np.array(self._priors)[:, 0])
        nominal, alone = self.start.fields([BORESIGHT])[0], self.start.weights
        self.boresight = Site(BORESIGHT, nominal, alone, FieldModel(nominal, alone, self.start, None))
        self.lobes: list[Site] = []
        self._estimates: dict[tuple[Settings, tuple[Site, ...]], LobeEstimate] = {}
        """Until the next fit."""
        self.outvoted = 0
        """Readings of the main beam that no fit was given."""
        self.margin_db = 0.0
        """How much further under a limit to go, because the pattern is higher between the lobes than at them."""

    def new_lobe(self, direction: Direction, kind: BeamKind) -> Site:
        nominal = self.start.fields([direction])[0]
        beam = self.start.correction_beam(nominal * self.calibration.usable, kind)
        return Site(direction, nominal, beam, FieldModel(nominal, beam, self.start, self.approaches))

    def check_boresight(self, settings: Settings | None = None) -> Plan[None]:
        """Read the reference, and the main beam with these settings; then bring every estimate up to date."""
        site = self.boresight
        references = yield from self.reference.measure()
        if len(references) > 1:  # a lone one equals the reference by definition, and says nothing more
            site.readings += self._screened(references)
        if settings:
            request = Request(BORESIGHT, settings, "main beam")
            read = yield [request]
            if abs(surprise_db := float(to_db(self.relative_amplitudes(read)[0]))) > SUSPECT_JUMP_DB:
                read = read + (yield [request] * 2)
                read = yield from Outvoting().settle(read, levels_dbm(read)[0] - surprise_db)
            site.readings += self._screened(read)
        self.refit_all()

    def _screened(self, repeats: list[Reading]) -> list[Reading]:
        """Several like dropouts hide each other from the fit, which would take them for scatter."""
        kept = agreeing(repeats)
        self.outvoted += len(repeats) - len(kept)
        return kept

    def recall(self, readings: list[Reading]) -> None:
        """Takes in the moves and the main beam from readings that are there already."""
        self.approaches.note(readings)
        references = [each for check in self.reference.recall(readings) if len(check) > 1 for each in check]
        main_beams = [each for each in readings if each.purpose == "main beam"]
        self.boresight.readings = references + main_beams or readings[-1:]
        self.refit_all()

    def refit(self, site: Site) -> None:
        readings = site.readings
        has_phase = readings[0].phase_deg is not None
        site.weights += [self.calibration.weights(reading.settings) for reading in readings[len(site.weights) :]]
        observations = FieldObservations(
            np.array(site.weights),
            self.reference.amplitudes(readings),
            np.array([reading.moves for reading in readings]),
            phases(readings) if has_phase else None,
        )
        site.model.fit(observations, self.errors)
        self._estimates.clear()

    def refit_all(self) -> None:
        sites = [self.boresight, *self.lobes]
        for site in sites:
            if not site.model.is_fitted_to(self.reference.amplitudes(site.readings)):
                self.refit(site)
        self._learn_errors(sites, np.array(self.errors))
        for site in sites:
            self.refit(site)

    def _learn_errors(self, sites: Sequence[Site], start: Floats) -> None:
        """`errors` are the most probable sigmas; `rms_errors` allow for how little the readings may say of them."""
        found = estimate_sigmas([site.model.covariance_model() for site in sites], self._priors, start, _LEAST, _MOST)
        self.errors, self.rms_errors = (ErrorSigmas(*sigmas.tolist()) for sigmas in found)
        self.linearity.leakage = self.errors.leakage

    def main_beam(self, weights: Complexes) -> float:
        return abs(self.boresight.model.field(weights))

    def relative_amplitudes(self, readings: Sequence[Reading]) -> Floats:
        return self.reference.over_main_beam(readings, lambda each: self.main_beam(self.calibration.weights(each)))

    def before(self, lobe: Site) -> float:
        """The lobe's amplitude with the starting beam, without what idle channels leak."""
        alone = self.start.weights
        return abs(lobe.model.field(alone)) / self.main_beam(alone)

    def gain_change_db(self, weights: Complexes) -> float:
        alone, power = self.start.weights, self.start.relative_power(weights)
        return float(to_db(self.main_beam(weights) / self.main_beam(alone) / np.sqrt(power)))

    def signal_change_db(self, weights: Complexes) -> float:
        return float(to_db(self.main_beam(weights) / self.main_beam(self.start.weights)))

    def target(self, lobe: Site) -> float:
        """The amplitude that the goal names; for a null, that under which nothing can be told."""
        if self.goal.reduce_db is not None:
            return self.before(lobe) * float(from_db(-self.goal.reduce_db))
        if self.goal.has_limit:
            return float(from_db(self.goal.limit_db(lobe.direction))[0])
        return max(self.errors.floor, self.before(lobe) * float(from_db(_DEEPEST_NULL_DB)))

    def aim(self, lobe: Site) -> float:
        """The amplitude to steer for."""
        if self.goal.null:
            return 0.0
        under_db = self.goal.tolerance_db + self.scale_sigma_db(self.target(lobe))
        return self.target(lobe) * float(from_db(-under_db * self.goal.has_limit - self.margin_db))

    def is_bound(self, lobe: Site, settings: Settings) -> bool:
        """Whether a null's fitted field is under its own uncertainty, which is then what `estimate` states."""
        weights = self.calibration.weights(settings)
        stated = _log_amplitudes(lobe.model, weights[None], in_both_axes=True)[0][0]
        return bool(self.goal.null and stated > _WELL_OVER * abs(lobe.model.field(weights)))

    def scale_sigma_db(self, amplitude: float) -> float:
        """What the receiver's linearity leaves uncertain in a ratio of amplitudes. No further reading lessens it."""
        return self.linearity.sigma * abs(float(to_db(amplitude)))

    def estimate(self, settings: Settings) -> LobeEstimate:
        key = (settings, tuple(self.lobes))
        if key not in self._estimates:
            self._estimates[key] = self._estimate(settings)
        return self._estimates[key]

    def _estimate(self, settings: Settings) -> LobeEstimate:
        weights = self.calibration.weights(settings)
        rows = np.array([weights, self.start.weights])
        main_beams, main_covariance = _log_amplitudes(self.boresight.model, rows)
        is_relative = self.goal.reduce_db is not None
        contrast = np.array([1, -1 * is_relative])
        figures = []
        for lobe in self.lobes:
            amplitudes, covariance = _log_amplitudes(lobe.model, rows, in_both_axes=self.goal.null)
            covariance = covariance + main_covariance
            level = amplitudes[0] / main_beams[0]
            # The reference's own scatter goes into every level.
            variances = (
                np.array([covariance[0, 0], contrast @ covariance @ contrast]) + self.rms_errors.repeatability**2
            )
            sigma_db, error_sigma_db = DB_PER_NEPER * np.sqrt(abs(variances))
            error_db = to_db(level / self.target(lobe)) + self.goal.has_limit * self.scale_sigma_db(level)
            error_sigma_db = np.hypot(error_sigma_db, self.linearity.low_level_sigma * (self.goal.reduce_db or 0))
            figures.append([to_db(level), np.hypot(sigma_db, self.scale_sigma_db(level)), error_db, error_sigma_db])
        level_db, uncertainty_db, error_db, error_sigma_db = np.reshape(figures, (-1, 4)).T
        return LobeEstimate(level_db, uncertainty_db, error_db, error_sigma_db, two_sided=is_relative)


def _log_amplitudes(model: FieldModel, weights: Complexes, *, in_both_axes: bool = False) -> tuple[Floats, Floats]:
    """Amplitudes, none claimed to be smaller than its own uncertainty, and the covariance of their logarithms."""
    fields = model.terms(weights).sum(1)
    asked = Projections(weights, np.full(len(weights), NO_DWELL), np.exp(1j * np.angle(fields)))
    covariance = model.covariance(asked)
    variance = abs(covariance.diagonal())
    if in_both_axes:
        variance = variance + abs(model.covariance(asked._replace(along=1j * asked.along)).diagonal())
    amplitudes = np.maximum(abs(fields), np.sqrt(variance))
    return amplitudes, covariance / np.outer(amplitudes, amplitudes)
