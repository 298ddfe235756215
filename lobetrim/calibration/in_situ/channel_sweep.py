"""Measures one channel's states, at the direction in which it is received best."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, from_db, to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.in_situ.rotating_element import RevObservations, RevSolution, solve_rev
from lobetrim.directions import Direction
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.estimation.noise import Noise
from lobetrim.estimation.outliers import LEAST_OUTLIER, OUTLIER_SIGMAS, outlying_repeats
from lobetrim.instruments.roles import Curve, Settings

State = tuple[float, float]
"""A phase shifter's setting and an attenuator's."""
Background = tuple[int, State] | None
"""One other channel in some state, or none; the rest are off."""

_RECEIVED = 4.0
_STUCK_REFERENCE = 0.3
_FRESH_WITHIN_DB = 8.0
_LEAST_ATTENUATOR_STATES = 3
_CLOSE_RANGE_DB = 40.0  # deeper than this an attenuator's output nears the noise, and matters little


@dataclass
class ChannelSweep:
    """What one channel's dwell gave. Fields are on the scale of the receiver's amplitudes."""

    index: int
    direction: Direction
    strength: float
    """The amplitude with the channel full on."""
    silence: float = 0.0
    """The amplitude with every channel off."""
    states: list[State] = field(default_factory=list)
    backgrounds: list[Background] = field(default_factory=list)
    pivot: State = (0, 0)
    """The shifter is stepped at this attenuation, and the attenuator at this phase."""
    fresh: list[State] = field(default_factory=list)
    """States that no curve is fitted to, for checking the curves."""
    fields: RevSolution | None = None
    """None if the channel, or every reference for it, could not be received."""
    contradicted: set[int] = field(default_factory=set)
    """States whose readings contradict each other."""
    contradicted_backgrounds: set[int] = field(default_factory=set)


def least_readings(nominal: ArrayCalibration, reads_phase: bool) -> int:
    """For each channel."""
    states = max(least_phase_states(channel.phase) for channel in nominal.channels) + _LEAST_ATTENUATOR_STATES
    return states + 12 if reads_phase else 3 * states + 29


class ChannelSweeper:
    def __init__(self, nominal: ArrayCalibration, noise: Noise, allowance: int, reads_phase: bool) -> None:
        self._nominal, self._noise, self._allowance, self._reads_phase = nominal, noise, allowance, reads_phase
        self._off = Settings(nominal.start.phase, tuple(channel.off for channel in nominal.channels))
        self._bad_references: set[int] = set()
        self._taken: dict[tuple[State, Background], list[Reading]] = {}

    def measure(self, index: int, direction: Direction, neighbours: Sequence[int]) -> Plan[ChannelSweep]:
        """`neighbours` are the channels most likely to be received there too, the strongest first."""
        self._taken = {}
        sweep, off = ChannelSweep(index, direction, 0), self._state(index, 0)
        spare = self._allowance - least_readings(self._nominal, self._reads_phase)
        others = [(other, self._state(other, 1)) for other in neighbours[: 2 + spare // 8]]
        sweep.silence, sweep.strength = yield from self._read(sweep, [(off, None), (self._state(index, 1), None)])
        received = dict(zip(others, (yield from self._read(sweep, [(off, other) for other in others])), strict=True))
        others = [other for other in others if received[other] > _RECEIVED * self._noise.floor]
        is_alone = not (others or self._reads_phase)
        if is_alone or max(sweep.strength, sweep.silence) < _RECEIVED * self._noise.floor:
            return sweep
        if self._reads_phase:
            sweep.backgrounds, size = [None, *others], 1.0
        else:
            references, radius = yield from self._find_reference(sweep, {other: received[other] for other in others})
            sweep.backgrounds = [None, *references, *(other for other in others if other[0] != references[0][0])]
            # An amplitude says most about phase when the two fields are alike in size.
            size = min(1.0, 1.5 * radius / sweep.strength)
        yield from self._step_through(sweep, size)
        return sweep

    def _find_reference(
        self, sweep: ChannelSweep, received: dict[tuple[int, State], float]
    ) -> Plan[tuple[list[tuple[int, State]], float]]:
        """The strongest neighbour whose phase shifter works, in two states; and its amplitude in them."""
        ranked = sorted(received, key=lambda other: (other[0] in self._bad_references, -received[other]))
        for other in ranked[:2]:
            radius = min(received[other], sweep.strength)
            references = [(other[0], self._state(other[0], radius / received[other], turn)) for turn in (1, 1j)]
            size = min(1.0, 1.5 * radius / sweep.strength)
            pairs = [(self._state(sweep.index, size, turn), each) for turn in (1, 1j) for each in references]
            sums = np.reshape((yield from self._read(sweep, pairs)), (2, 2))
            if abs(np.diff(sums)).max() > _STUCK_REFERENCE * radius:
                break
            self._bad_references.add(other[0])
        return references, radius

    def _step_through(self, sweep: ChannelSweep, size: float) -> Plan[None]:
        index, channel = sweep.index, self._nominal.channels[sweep.index]
        magnitudes = abs(channel.attenuation.gains)
        size = max(size, 2 * magnitudes.min() / magnitudes.max())  # clear of "off"
        sweep.pivot = pivot = self._state(index, size)
        main = sweep.backgrounds[: 1 if self._reads_phase else 3]
        others = [] if self._reads_phase else sweep.backgrounds[3:]
        quarter = self._state(index, size, 1j)
        fixed = [self._state(index, 0), self._state(index, 0, -1), pivot, self._state(index, size, -1), quarter]
        yield from self._read(sweep, self._unread([(state, other) for state in (pivot, quarter) for other in others]))
        # Every other state is placed from these, so one outlier of them must not stand alone.
        vital = [(state, each) for state in fixed[:4] for each in main] + [(quarter, None)]
        yield from self._read(sweep, self._unread(vital))
        repeats = [pair for pair in vital if len(self._taken[pair]) < 2]
        owed = len(repeats) + len(self._unread([(quarter, each) for each in main]))
        count = (self._left - owed) // len(main)
        count -= count > least_phase_states(channel.phase) + 4  # for reading an outlier again
        fresh = int(np.clip(count // 8, 1, 8))
        sweep.states = list(dict.fromkeys([*fixed, *self._chosen_states(sweep, fixed, count - fresh)]))
        rng = np.random.default_rng(index)
        for _ in range(fresh):
            level = min(1.0, size * float(from_db(_FRESH_WITHIN_DB))) * from_db(-rng.uniform(0, 2 * _FRESH_WITHIN_DB))
            state = float(rng.choice(channel.phase.settings[1:])), self._state(index, float(level))[1]
            sweep.fresh += [state] * (state not in sweep.states and state not in sweep.fresh)
        sweep.states += sweep.fresh
        yield from self._read(sweep, self._unread([(state, each) for state in sweep.states for each in main]))
        yield from self._read(sweep, repeats)  # last, so that they also show the drift
        # Of two readings that disagree either may be the outlier, so a third decides.
        ties = [pair for pair in vital if not self._inliers(pair)]
        yield from self._read(sweep, ties[: max(self._left, 0)])
        self._locate(sweep)
        for number in sorted(sweep.contradicted):
            if len(main) <= self._left:
                yield from self._read(sweep, [(sweep.states[number], each) for each in main])
        if sweep.contradicted:
            self._locate(sweep)

    def _chosen_states(self, sweep: ChannelSweep, fixed: Sequence[State], count: int) -> list[State]:
        """About `count` besides the `fixed` ones: each device is stepped while the other stays at the pivot."""
        channel, pivot = self._nominal.channels[sweep.index], sweep.pivot
        least, most = least_phase_states(channel.phase), len(channel.phase.settings)
        phases = phase_states(channel.phase, int(np.clip(round(0.6 * count) + 3, least, most)))
        shifter = [(phase, pivot[1]) for phase in phases]
        left = max(count - len(set(shifter) - set(fixed)), _LEAST_ATTENUATOR_STATES - 1)
        return shifter + [(pivot[0], attenuation) for attenuation in attenuator_states(channel.attenuation, left)]

    def _locate(self, sweep: ChannelSweep) -> None:
        pairs = [pair for pair in self._taken if pair[0] in sweep.states and pair[1] in sweep.backgrounds]
        used = [(*pair, reading) for pair in pairs for reading in self._inliers(pair) or self._taken[pair]]
        states = np.array([sweep.states.index(state) for state, _, _ in used])
        backgrounds = np.array([sweep.backgrounds.index(background) for _, background, _ in used])
        amplitudes = from_db([reading.level_dbm or 0 for _, _, reading in used])
        phases = np.radians([reading.phase_deg or 0 for _, _, reading in used]) if self._reads_phase else None
        times_s = np.array([reading.time_s for _, _, reading in used])
        fields = solve_rev(RevObservations(times_s, states, backgrounds, amplitudes, phases), self._noise)
        if phases is None:
            # Amplitudes cannot tell a picture from its mirror image: the shifter is taken to turn as its table says.
            channel = self._nominal.channels[sweep.index]
            expected = np.array([channel.gain(*state) for state in sweep.states])
            turns = (np.angle(fields.states * each) for each in (expected.conj(), expected))
            as_is, mirrored = (abs(np.exp(1j * each).sum()) for each in turns)
            if mirrored > 1.3 * as_is:
                fields = fields._replace(states=fields.states.conj(), backgrounds=fields.backgrounds.conj())
        is_outlier = fields.residuals > OUTLIER_SIGMAS
        enough = 2 if self._reads_phase else 4
        sweep.fields = fields
        sweep.contradicted, sweep.contradicted_backgrounds = (
            {int(n) for n in each[is_outlier] if np.sum((each == n) & ~is_outlier) < enough}
            for each in (states, backgrounds)
        )

    def _inliers(self, pair: tuple[State, Background]) -> list[Reading]:
        levels_dbm = [reading.level_dbm or 0 for reading in self._taken[pair]]
        if max(levels_dbm) - min(levels_dbm) < DB_PER_NEPER * LEAST_OUTLIER / 2:  # the usual case, and quick
            return self._taken[pair]
        amplitudes = from_db(levels_dbm)
        return list(compress(self._taken[pair], ~outlying_repeats(amplitudes, self._noise.sigmas(amplitudes).min())))

    def _state(self, index: int, size: float, turn: complex = 1) -> State:
        """By the data sheet: that fraction of the channel's full gain, turned from its first phase setting."""
        channel = self._nominal.channels[index]
        phase, attenuation = channel.phase, channel.attenuation
        turned = abs(np.angle(phase.gains / (phase.gains[0] * turn))).argmin()
        levels = np.log(abs(attenuation.gains) / abs(attenuation.gains).max())
        return float(phase.settings[turned]), float(attenuation.settings[abs(levels - np.log(size + 1e-30)).argmin()])

    def _unread(self, pairs: Sequence[tuple[State, Background]]) -> list[tuple[State, Background]]:
        return [pair for pair in dict.fromkeys(pairs) if pair not in self._taken]

    @property
    def _left(self) -> int:
        return self._allowance - sum(map(len, self._taken.values()))

    def _read(self, sweep: ChannelSweep, pairs: Sequence[tuple[State, Background]]) -> Plan[list[float]]:
        requests = []
        for state, background in pairs:
            phase, attenuation = list(self._off.phase), list(self._off.attenuation)
            for index, chosen in [(sweep.index, state), *([background] if background else [])]:
                phase[index], attenuation[index] = chosen
            settings = Settings(tuple(phase), tuple(attenuation))
            requests.append(Request(sweep.direction, settings, "calibration", any_order=True))
        readings = yield requests
        for pair, reading in zip(pairs, readings, strict=True):
            self._taken.setdefault(pair, []).append(reading)
        return [float(from_db(reading.level_dbm or 0)) for reading in readings]


def least_phase_states(curve: Curve) -> int:
    return int(curve.settings[-1]).bit_length() + 1 if curve.unit == "code" else 9


def phase_states(curve: Curve, count: int) -> list[float]:
    """For a coded shifter each bit alone comes first, then each bit left out; any other is sampled evenly."""
    if curve.unit != "code":
        return _evenly(curve, np.arange(len(curve.settings)), count)
    ones = int(curve.settings[-1])
    single = [1 << bit for bit in reversed(range(ones.bit_length()))]
    rest = np.random.default_rng(0).permutation(ones + 1).tolist()
    return [float(code) for code in dict.fromkeys([0, *single, *(ones - code for code in single), ones, *rest])][:count]


def attenuator_states(curve: Curve, count: int) -> list[float]:
    """The state with the most gain first."""
    levels_db = to_db(curve.gains)
    order = np.argsort(-levels_db, kind="stable")
    is_stepped = curve.unit == "dB" and count < len(order) / 2
    return _evenly(curve, order[levels_db[order] >= levels_db.max() - _CLOSE_RANGE_DB] if is_stepped else order, count)


def _evenly(curve: Curve, places: np.ndarray, count: int) -> list[float]:
    chosen = places[np.unique(np.linspace(0, len(places) - 1, count).round().astype(int))]
    return curve.settings[chosen].tolist()
