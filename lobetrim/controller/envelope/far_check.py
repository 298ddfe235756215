"""Reads the final settings beyond the model's span, so closely that no lobe can lie between the readings.

Ribs, struts and panels throw lobes far out that no fit near the beam knows of, so nothing here is predicted.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import j1

from lobetrim.arrays import Complexes, Floats, Integers, from_db, to_db
from lobetrim.controller import margins
from lobetrim.controller.envelope.estimator import DRAWS, Estimator
from lobetrim.controller.envelope.peak_gain import PeakGain
from lobetrim.controller.envelope.terms.range_effects import Detector
from lobetrim.controller.goal import Goal
from lobetrim.controller.measuring.linearity import LINEARITY_READINGS, Linearity
from lobetrim.directions import Direction, as_directions, rays_about, to_azimuth_elevation
from lobetrim.engine.requests import Budget, Plan, Reading, Request, levels_dbm
from lobetrim.estimation.drift import between_references
from lobetrim.estimation.outliers import MEDIAN_OF_HALF_NORMAL
from lobetrim.instruments.roles import Settings
from lobetrim.priors import FIDELITY

# In units of λ/D. Samples half of that apart hold all of a power pattern.
_RINGS_APART, _ALONG_A_RING = 0.4, 0.48
_CREST_WITHIN = 0.55
_NEIGHBOURHOOD = 1.7
_TRIALS = np.linspace(-0.3, 0.3, 11)
_BANDWIDTH = 1.05

_REPEATS, _REPEATS_AT_A_PEAK, _REFERENCE_READINGS = 2, 12, 3
_LOOK_READINGS = _REPEATS_AT_A_PEAK + _REPEATS
_BETWEEN_REFERENCES, _LOOKS_IN_A_BATCH = 50, 8
_LEAST_SECOND_LOOKS, _SECOND_LOOKS_SHARE = 24, 0.04
_MOST_CUTS = 8
_SPARE_SHARE = 0.02
"""Of the readings, for those that fail."""
_DISAGREEING_SIGMAS = 4.0
_SCATTER_OF_NOISE_ALONE, _FEW = 0.655, 30
_INTERPOLATED_DB, _BESIDE_THE_PEAK_DB = 0.4, 0.15
"""What a level may miss of its lobe's peak: between the samples, and where they put it."""


class Grid:
    """Rings over a goal's region; or, with `cuts`, only that many lines outward from the beam."""

    def __init__(self, goal: Goal, width_deg: float, is_cylinder: bool, cuts: int | None = None) -> None:
        assert goal.region_deg
        self.goal, self.width_deg, self._is_cylinder, self.cuts = goal, width_deg, is_cylinder, cuts
        inner, outer = goal.region_deg
        self.radii_deg = np.linspace(inner, outer, math.ceil((outer - inner) / width_deg / _RINGS_APART) + 1)
        self.count = sum(len(self._spokes(ring)) for ring in range(len(self.radii_deg)))
        self.is_lines = is_cylinder or cuts is not None

    def cost(self, bands: int) -> tuple[int, int]:
        """Readings and moves, at most."""
        looks = _LEAST_SECOND_LOOKS + int(_SECOND_LOOKS_SHARE * self.count)
        references = math.ceil(self.count / _BETWEEN_REFERENCES) + math.ceil(looks / _LOOKS_IN_A_BATCH) + 3
        readings = bands * (_REPEATS * self.count + (_REFERENCE_READINGS + 1) * references)
        readings += LINEARITY_READINGS
        return math.ceil((readings + _LOOK_READINGS * looks) * (1 + _SPARE_SHARE)), self.count + references + looks

    def coarser(self) -> Iterator["Grid"]:
        """Ever fewer cuts. They can show that a limit is broken, and never that it holds."""
        for cuts in (2,) if self.goal.arc or self._is_cylinder else (_MOST_CUTS, 4, 2):
            if (grid := Grid(self.goal, self.width_deg, self._is_cylinder, cuts)).count < self.count:
                yield grid

    @cached_property
    def places(self) -> Complexes:
        """θ·exp(jφ), in degrees."""
        rings = enumerate(self.radii_deg)
        return np.concatenate([radius * np.exp(1j * np.radians(self._spokes(ring))) for ring, radius in rings])

    def order(self) -> Integers:
        """Round each ring in turn; but along a strip or a cut, out one way and back the other."""
        places, arc = self.places, self.goal.arc
        if not (arc or self.is_lines):
            return np.arange(len(places))
        lines = self.is_on_second_side(places) if arc else np.angle(places, deg=True).round() % 360
        lines = np.unique(lines, return_inverse=True)[1]
        return np.lexsort((abs(places).round(6) * (-1) ** lines, lines))

    def is_on_second_side(self, places: Complexes) -> np.ndarray:
        return (places * np.exp(-1j * math.radians(self.goal.arc.tilt_deg if self.goal.arc else 0))).real < 0

    def around(self, place: complex) -> Complexes:
        """Places close round one, within the region."""
        steps = self.width_deg * (_TRIALS + 1j * (0 if self.is_lines else _TRIALS[:, None])).ravel()
        trials = place + steps * place / abs(place)
        theta_deg = abs(trials).clip(*self.radii_deg[[0, -1]])
        phi_deg: Floats = np.angle(trials, deg=True)
        phi_deg = self.goal.arc.nearest(theta_deg, phi_deg) if self.goal.arc else phi_deg
        return theta_deg * np.exp(1j * np.radians(phi_deg))

    def directions(self, places: Complexes) -> list[Direction]:
        return as_directions(
            to_azimuth_elevation(rays_about(self.goal.beam_deg, abs(places), np.angle(places, deg=True)))
        )

    def _spokes(self, ring: int) -> Floats:
        radius, arc, step = float(self.radii_deg[ring]), self.goal.arc, _ALONG_A_RING * self.width_deg
        if arc:
            return arc.centre(radius) if self.cuts else arc.spokes(radius, step)
        if count := 2 if self._is_cylinder else self.cuts:
            return np.arange(count) * 360 / count
        count = math.ceil(2 * np.pi * radius / step)
        return (np.arange(count) + ring % 2 / 2) * 360 / count


@dataclass
class Lobe:
    """Amplitudes are fractions of the main beam."""

    band: int
    sample: int
    place: complex
    amplitude: float
    limit_db: float
    sigma_db: float
    looks: int = 0
    is_confirmed: bool = False
    before: float | None = None
    """With the starting settings, over the final main beam."""

    @property
    def excess_db(self) -> float:
        return float(to_db(self.amplitude)) - self.limit_db


class FarCheck:
    def __init__(
        self, grid: Grid, estimator: Estimator, settings: Settings, budget: Budget, gain: PeakGain | None
    ) -> None:
        self.grid, self._estimator, self._settings, self._budget = grid, estimator, settings, budget
        self._start, self.gain_sigma_db = estimator.table.settings(estimator.quiescent), gain.sigma_db if gain else 0.0
        self._higher_db = gain.over_presumed_db if gain else np.zeros(len(estimator.bands))
        self._references: list[list[list[Reading]]] = [[] for _ in estimator.bands]
        self.amplitudes = np.full((len(estimator.bands), grid.count), np.nan)
        """By band and sample."""
        self.lobes: list[Lobe] = []
        self.floor = 0.0
        """The rms noise, as a fraction of the main beam."""
        self.start_beams = np.ones(len(estimator.bands))
        self.is_done = False
        self._linearity: Linearity | None = None

    @property
    def is_whole(self) -> bool:
        return self.is_done and self.grid.cuts is None and not np.isnan(self.amplitudes).any()

    def plan(self, linearity: Linearity) -> Plan[None]:
        order, bands, pairs = self.grid.order(), range(len(self.amplitudes)), []
        if not self._can_afford(0, 0, references=2):
            self.is_done = True
            return
        if self._can_afford(1, 2 * LINEARITY_READINGS, references=2):
            yield from linearity.plan()
        self._linearity = linearity
        yield from self._reference(with_start=True)
        for first in range(0, len(order), _BETWEEN_REFERENCES):
            samples = order[first : first + _BETWEEN_REFERENCES]
            while len(samples) and not self._can_afford(len(samples), _REPEATS * len(bands) * len(samples)):
                samples = samples[:-1]
            if not len(samples):
                break
            directions = self.grid.directions(self.grid.places[samples])
            readings = yield [
                self._request(at, band, self._settings) for at in directions for band in bands for _ in range(_REPEATS)
            ]
            yield from self._reference()
            pairs.append((samples, self._relative(readings).reshape(len(samples), len(bands), _REPEATS)))
        if pairs:
            self._take_in(np.concatenate([each[0] for each in pairs]), np.concatenate([each[1] for each in pairs]))
            yield from self._look_again()
        self.is_done = True

    def limits_db(self, band: int, places: Complexes) -> Floats:
        return self.grid.goal.limit_db(self.grid.directions(places)) - self._higher_db[band]

    def sigmas_db(self, amplitudes: Floats, readings: float, missed_db: float = 0.0) -> Floats:
        """Noise, the receiver's law and fading; and what may be missed of a peak."""
        noise = self._estimator.model.noise._replace(floor=self.floor)
        scatter_db = to_db(1 + 2 * noise.sigmas(amplitudes) / math.sqrt(readings) / amplitudes) / 2
        law_db = self._law[2] * to_db(amplitudes)
        return np.sqrt(scatter_db**2 + law_db**2 + self._fading_db**2 + missed_db**2 + to_db(1 + FIDELITY) ** 2)

    def _can_afford(self, moves: int, readings: int, references: int = 1) -> bool:
        readings += references * (_REFERENCE_READINGS + 1) * len(self.amplitudes)
        return self._budget.allows(readings * (1 + _SPARE_SHARE), moves + references)

    def _request(self, direction: Direction, band: int, settings: Settings, purpose: str = "far check") -> Request:
        return Request(direction, settings, purpose, self._estimator.bands[band].frequency_ghz)

    def _reference(self, *, with_start: bool = False) -> Plan[None]:
        for band, checks in enumerate(self._references):
            states = [self._settings] * _REFERENCE_READINGS + [self._start] * (_REFERENCE_READINGS * with_start)
            readings = yield [self._request(self.grid.goal.beam_deg, band, each, "reference") for each in states]
            checks.append(readings[:_REFERENCE_READINGS])
            if with_start:
                self.start_beams[band] = np.median(self._relative(readings[_REFERENCE_READINGS:]))

    def _relative(self, readings: Sequence[Reading]) -> Floats:
        """Over the main beam at the time of each, with the receiver's law taken out."""
        stamps = np.array([each.time_s for each in readings]), np.array([each.leg for each in readings])
        amplitudes, (slope, compression, _) = np.zeros(len(readings)), self._law

        def linear(read_dbm: Floats, band: int) -> Floats:
            read = from_db(read_dbm - self._estimator.observations.reference_dbm[band])
            return read ** (1 - slope) * np.exp(-compression * read.clip(None, 2) ** 2)

        for band, checks in enumerate(self._references):
            if checks:
                known = np.array([each[-1].time_s for each in checks]), np.array([each[-1].leg for each in checks])
                main_dbm = between_references(*stamps, *known, np.median(list(map(levels_dbm, checks)), 1))
                is_own = [each.frequency_ghz == self._estimator.bands[band].frequency_ghz for each in readings]
                np.copyto(amplitudes, linear(levels_dbm(readings), band) / linear(main_dbm, band), where=is_own)
        return amplitudes

    @cached_property
    def _law(self) -> tuple[float, float, float]:
        """The receiver's error of slope and its compression, as fitted near the beam; and the slope's sigma.

        The fit sees a far smaller span of levels, so what the attenuators show of the slope beyond it is in the sigma.
        """
        estimator, index = self._estimator, self._estimator.model.each(Detector)[0].index
        slope, compression = estimator.values[index].tolist()
        unfitted = max(self._linearity.low_level_sigma - abs(slope), 0) if self._linearity else 0
        return slope, compression, math.hypot(estimator.deviations(DRAWS)[:, index[0]].std(), unfitted)

    @cached_property
    def _fading_db(self) -> float:
        """From how the main beam changed between checks."""
        checks = self._references[0]
        changes = np.diff(np.median(list(map(levels_dbm, checks)), 1))[np.diff([each[0].leg for each in checks]) == 0]
        return float(np.sqrt(np.mean(changes**2) / 2)) if len(changes) else 0.0

    def _take_in(self, samples: Integers, pairs: Floats) -> None:
        """Of two readings that disagree the higher counts, since a dropout would hide a lobe."""
        gaps, noise = np.ptp(pairs, axis=2), self._estimator.model.noise
        # A gap's sigma is the rms of the complex noise; but it is less where there is only noise.
        most = float(np.median(gaps)) / MEDIAN_OF_HALF_NORMAL / _SCATTER_OF_NOISE_ALONE
        clear = gaps[pairs.mean(2) > 2 * most]
        self.floor = min(most, float(np.median(clear)) / MEDIAN_OF_HALF_NORMAL) if len(clear) > _FEW else most
        sigmas = math.sqrt(2) * noise._replace(floor=self.floor).sigmas(pairs.max(2))
        self.amplitudes[:, samples] = np.where(gaps > _DISAGREEING_SIGMAS * sigmas, pairs.max(2), pairs.mean(2)).T
        self.lobes = [lobe for band in range(len(self.amplitudes)) for lobe in self._crests(band, samples)]

    def _crests(self, band: int, samples: Integers) -> Iterator[Lobe]:
        """Each sample that tops its neighbours, moved to the peak of the band-limited power pattern through them."""
        from scipy.spatial import KDTree  # slow to import, and most regions need no check

        grid, amplitudes = self.grid, self.amplitudes[band, samples]
        places = grid.places[samples] / grid.width_deg
        tree = KDTree(np.c_[places.real, places.imag])
        excess_db = to_db(amplitudes) - self.limits_db(band, grid.places[samples])
        pairs, is_crest = tree.query_pairs(_CREST_WITHIN, output_type="ndarray"), np.ones(len(samples), bool)
        is_crest[pairs[np.arange(len(pairs)), excess_db[pairs].argmin(1)]] = False
        for _, own in margins.spans(grid.goal.region_deg or (0, 0), abs(grid.places[samples])):
            is_crest[own[excess_db[own].argmax()]] = True
        for crest in np.flatnonzero(is_crest):
            near = tree.query_ball_point(tree.data[crest], _NEIGHBOURHOOD)
            trials = grid.around(grid.places[samples[crest]])
            weights = np.linalg.solve(
                _kernel(places[near], places[near]) + 0.01 * np.eye(len(near)), amplitudes[near] ** 2
            )
            powers = (_kernel(trials / grid.width_deg, places[near]) @ weights).clip(0, 2.5 * amplitudes[crest] ** 2)
            trials, sizes = np.r_[trials, grid.places[samples[crest]]], np.r_[np.sqrt(powers), amplitudes[crest]]
            limits_db = self.limits_db(band, trials)
            top = (sizes / from_db(limits_db)).argmax()
            sigma_db = float(self.sigmas_db(sizes[top], _REPEATS, _INTERPOLATED_DB))
            yield Lobe(band, samples[crest], trials[top], sizes[top], limits_db[top], sigma_db)

    def _look_again(self) -> Plan[None]:
        """The highest of many noisy levels is too high, and may be interference, so fresh readings take its place."""
        left = _LEAST_SECOND_LOOKS + int(_SECOND_LOOKS_SHARE * self.grid.count)
        while lobes := self._doubtful()[: min(left, _LOOKS_IN_A_BATCH)]:
            while lobes and not self._can_afford(len(lobes), _LOOK_READINGS * len(lobes)):
                lobes.pop()
            if not lobes:
                return
            left -= _LOOKS_IN_A_BATCH
            places = np.array([self.grid.places[lobe.sample] if lobe.looks else lobe.place for lobe in lobes])
            states = [self._settings] * _REPEATS_AT_A_PEAK + [self._start] * _REPEATS
            stops = zip(self.grid.directions(places), lobes, strict=True)
            readings = yield [self._request(at, lobe.band, each) for at, lobe in stops for each in states]
            yield from self._reference()
            for lobe, place, read in zip(lobes, places, self._relative(readings).reshape(len(lobes), -1), strict=True):
                self._confirm(lobe, place, read)
            if left <= 0:
                return

    def _confirm(self, lobe: Lobe, place: complex, read: Floats) -> None:
        """A peak that reads under its own sample was misplaced, or the sample was wrong: that is read once more."""
        amplitude, sampled = float(np.median(read[:_REPEATS_AT_A_PEAK])), self.amplitudes[lobe.band, lobe.sample]
        limit_db = float(self.limits_db(lobe.band, np.array([place]))[0])
        if is_the_sample := place == self.grid.places[lobe.sample]:
            self.amplitudes[lobe.band, lobe.sample] = amplitude
        if not lobe.looks or to_db(amplitude) - limit_db > lobe.excess_db:
            lobe.place, lobe.amplitude, lobe.limit_db = place, amplitude, limit_db
            lobe.sigma_db = float(self.sigmas_db(np.array(amplitude), _REPEATS_AT_A_PEAK / 1.5, _BESIDE_THE_PEAK_DB))
            lobe.before = float(read[_REPEATS_AT_A_PEAK:].min())
        lobe.looks += 1
        lobe.is_confirmed = bool(is_the_sample or to_db(sampled / amplitude) < 2 * self.sigmas_db(sampled, _REPEATS))

    def _doubtful(self) -> list[Lobe]:
        """Those that could be the worst of their span, the spans in turn; and then any that could break the limit."""
        ranked: list[tuple[float, int]] = []
        for _, own in margins.spans(self.grid.goal.region_deg or (0, 0), [abs(lobe.place) for lobe in self.lobes]):
            lobes = {n: self.lobes[n] for n in own.tolist()}
            known_db = max((lobe.excess_db for lobe in lobes.values() if lobe.is_confirmed), default=-math.inf)
            waiting = sorted((n for n in lobes if not lobes[n].is_confirmed), key=lambda n: -lobes[n].excess_db)
            for rank, n in enumerate(waiting):
                bound_db = lobes[n].excess_db + margins.LIMIT_SIGMAS * (lobes[n].sigma_db + self.gain_sigma_db)
                if lobes[n].looks or lobes[n].excess_db > known_db:
                    ranked.append((rank, n))
                elif self.grid.goal.has_limit and bound_db > 0:
                    ranked.append((len(self.lobes) + rank, n))
        return [self.lobes[n] for _, n in sorted(ranked)]


def _kernel(places: Complexes, others: Complexes) -> Floats:
    """Of a pattern with a flat spectrum. Far out, the lobes come from the rim and are as fine as they can be."""
    spans = 2 * np.pi * _BANDWIDTH * abs(places[:, None] - others) + 1e-9
    return 2 * j1(spans) / spans
