"""Fits every state of a beamformer's channels to the few that were measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Booleans, Complexes, Floats, Integers, to_db
from lobetrim.calibration.channel import Channel
from lobetrim.calibration.joint.pooling import Points, Pool
from lobetrim.calibration.joint.regressors import Regressors
from lobetrim.estimation.outliers import OUTLIER_SIGMAS, robust_weights
from lobetrim.instruments.gain_codes import GainCodes
from lobetrim.instruments.roles import Curve

STATED_RANGE_DB = 20.0
LEAST_STATES = 6

_MOST_FITTED = 160
"""Of a channel's points. The rest still stand in the table as they were measured."""
_STRONG_NEPERS = 1.6
_LEAST_SIGMA = 1e-4
_LEAST_SPREAD, _MOST_OUTLYING, _OUTLIER_ROUNDS = 0.025, 0.15, 2
_OWN_SLOPE, _OWN_ATTENUATOR = 0.05, 0.2


@dataclass(frozen=True)
class States:
    """One channel's measured states, each (points,)."""

    phases: Floats
    settings: Floats
    gains: Complexes
    sigmas: Complexes
    """In nepers + j radians; zero where none is known."""

    def __getitem__(self, kept: Booleans | Integers) -> "States":
        return States(*(each[kept] for each in vars(self).values()))

    def scaled(self, factor: complex) -> "States":
        return replace(self, gains=self.gains * factor)


@dataclass(frozen=True)
class JointFit:
    states: States
    phases: Curve
    gains: GainCodes
    """These two are the data sheet's."""
    table: Complexes
    """(phase codes, gain settings)."""
    residuals: Complexes
    """The logarithm of each state's gain, less what the others predict; NaN for one that is off."""
    uncertainty_db: float
    """The rms error to expect of the table, over its first `STATED_RANGE_DB`."""
    uncertainty_deg: float
    turn: int
    """+1 if the phase rises with the code, −1 if it falls, and 0 if it does not follow."""
    departure: float = 0.0
    """For a channel that is unlike the others, and so was fitted alone: by how much, in rms nepers and radians."""

    @cached_property
    def channel(self) -> Channel:
        return Channel(self.phases, self.gains, self.table)

    @property
    def span_db(self) -> float:
        """Of the measured states that are on and unattenuated."""
        _, attenuated, on = self.gains.split(self.states.settings)
        return float(np.ptp(to_db(self.states.gains[on & ~attenuated])))


JointFits = dict[int, JointFit]
"""By channel, counted from 1."""


def fit_joint(measured: Mapping[int, States], phases: Curve, gains: GainCodes) -> JointFits:
    """Channels that behave alike are fitted together, so that a few states of each give the law that they share."""
    regressors = Regressors(phases, gains)
    logs = {number: _Logarithms(states, phases, gains) for number, states in measured.items()}
    attenuator = sum(each.attenuator for each in logs.values())
    for each in logs.values():
        each.unwrap(attenuator)
    fits: JointFits = {}
    for turn in (1, -1, 0):
        if not (alike := {number: each for number, each in logs.items() if each.turn == turn}):
            continue
        for number, departure in _set_aside(alike, regressors).items():
            alone = alike.pop(number)
            fits[number] = replace(alone.fit(regressors, _pools([alone], regressors), 0), departure=departure)
        pools = _pools(list(alike.values()), regressors)
        for _ in range(_OUTLIER_ROUNDS):
            if not _drop_outliers(list(alike.values()), pools):
                break
            pools = _pools(list(alike.values()), regressors)
        fits |= {number: each.fit(regressors, pools, index) for index, (number, each) in enumerate(alike.items())}
    return dict(sorted(fits.items()))


def _set_aside(channels: Mapping[int, "_Logarithms"], regressors: Regressors) -> dict[int, float]:
    """Finds states far from the common gain law, which a fit that learns its own priors would bend to follow.

    A few in a channel are outliers, and are dropped. A channel with more is irregular: it is given with its departure.
    """
    parts = [[each.points(regressors, part) for part in (0, 1)] for each in channels.values()]
    law = np.vstack([nepers.regressors[:, : regressors.law_columns] for nepers, _ in parts])
    logs = np.concatenate([nepers.values + 1j * radians.values for nepers, radians in parts])
    sigmas = np.concatenate([np.hypot(nepers.sigmas, radians.sigmas) for nepers, radians in parts])
    owners = np.repeat(np.arange(len(parts)), [len(nepers.values) for nepers, _ in parts])
    depths = np.concatenate([each.depths_nepers[each.fitted] for each in channels.values()])
    own = np.c_[law[:, 0], _OWN_SLOPE * depths, _OWN_ATTENUATOR * law[:, -1]]  # each for a prior of sigma 1
    widths = 1 + depths / 2  # channels differ more at low gains
    weights, apart = 1 / (widths * _OWN_ATTENUATOR), np.zeros(len(logs), complex)
    for _ in range(8):
        left = logs - _ridge(law, logs - apart, weights)
        apart = np.concatenate([_ridge(own[k], left[k], weights[k]) for k in owners == np.unique(owners)[:, None]])
        errors = abs(left - apart)
        scales = np.hypot(widths * max(float(np.median(errors / widths)), _LEAST_SPREAD), sigmas)
        weights = robust_weights(2 * errors / scales) / scales
    irregular: dict[int, float] = {}
    for index, (number, each) in enumerate(channels.items()):
        is_far = (errors > OUTLIER_SIGMAS * scales)[owners == index]
        if is_far.sum() <= max(2, _MOST_OUTLYING * len(is_far)):
            each.fitted = each.fitted[~is_far]
        elif len(irregular) < len(channels) - 1:
            irregular[number] = float(np.sqrt(np.mean(errors[owners == index] ** 2)))
    return irregular


def _ridge(rows: Floats, values: Complexes, weights: Floats) -> Complexes:
    weighted = rows.T * weights**2
    return rows @ np.linalg.solve(weighted @ rows + np.eye(rows.shape[1]), weighted @ values)


def _pools(channels: Sequence["_Logarithms"], regressors: Regressors) -> list[Pool]:
    """One for the nepers, and one for the radians."""
    priors = regressors.blocks, regressors.sigmas, regressors.own_columns
    return [Pool([each.points(regressors, part) for each in channels], *priors) for part in (0, 1)]


def _drop_outliers(channels: Sequence["_Logarithms"], pools: Sequence[Pool]) -> bool:
    """The worst of each channel only, since an outlier makes its neighbours look wrong too."""
    found = False
    for index, each in enumerate(channels):
        sizes = np.max([abs(np.divide(*pool.residuals(index))) for pool in pools], 0)
        if sizes.max() > OUTLIER_SIGMAS and len(sizes) > LEAST_STATES:
            each.fitted, found = np.delete(each.fitted, sizes.argmax()), True
    return found


class _Logarithms:
    """One channel's states as ln(gain / data sheet), about their own mean level and phase."""

    def __init__(self, states: States, phases: Curve, gains: GainCodes) -> None:
        self._states, self._phases, self._gains = states, phases, gains
        self._rows = phases.settings.searchsorted(states.phases)
        self._columns = gains.settings.searchsorted(states.settings)
        _, attenuated, self._is_on = gains.split(states.settings)
        self.depths_nepers = np.log(abs(states.gains[self._is_on]).max() / abs(states.gains))
        is_strong = self._is_on & (self.depths_nepers <= _STRONG_NEPERS)
        angles = np.exp(1j * np.angle(states.gains))
        self.turn = max((1, -1, 0), key=lambda n: abs((angles * phases.gains[self._rows] ** -n)[is_strong].sum()))
        ratios = states.gains / (phases.gains[self._rows] ** self.turn * gains.gains[self._columns])
        strong = ratios[is_strong]
        self._unit = np.median(abs(strong)) * np.exp(1j * np.angle(np.sum(strong / abs(strong))))
        self._ratios, self._is_attenuated = ratios / self._unit, attenuated & self._is_on
        self.attenuator = complex(np.sum(self._ratios[self._is_attenuated]))
        self._sigmas = np.array([states.sigmas.real, states.sigmas.imag]).clip(_LEAST_SIGMA)
        self.fitted = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(self._is_on))[:_MOST_FITTED])

    def unwrap(self, attenuator: complex) -> None:
        """An attenuator may turn the phase so far that its states would lie on both sides of ±180°."""
        turned = 1j * np.angle(attenuator) * self._is_attenuated
        self._logs = np.log(self._ratios / np.exp(turned)) + turned

    def points(self, regressors: Regressors, part: int) -> Points:
        values = (self._logs.real, self._logs.imag)[part]
        return Points(self._regressors(regressors, self.fitted), values[self.fitted], self._sigmas[part, self.fitted])

    def fit(self, regressors: Regressors, pools: Sequence[Pool], index: int) -> JointFit:
        states, rows, columns, (nepers, radians) = self._states, self._rows, self._columns, pools
        logs = regressors.table(nepers.coefficients(index) + 1j * radians.coefficients(index))
        residuals = np.where(self._is_on, self._logs - logs[rows, columns], complex(np.nan, np.nan))
        # What a measured state does beyond every rule is kept, as far as it stands out from its noise.
        own = np.array([[pool.state_variance] for pool in pools])
        trust = np.where(states.sigmas == 0, 1, own / (own + self._sigmas**2))
        is_kept = self._is_on & (states.sigmas == 0)
        is_kept[self.fitted] = True
        logs[rows[is_kept], columns[is_kept]] += (trust[0] * residuals.real + 1j * trust[1] * residuals.imag)[is_kept]
        residuals[self.fitted] = nepers.residuals(index)[0] + 1j * radians.residuals(index)[0]
        turns = self._phases.gains**self.turn
        table = self._unit * np.outer(turns, self._gains.gains) * np.exp(logs)
        if (is_off := ~self._is_on).any():  # "off" follows no law, and is too weak to show more than its leak
            table[:, 0] = turns * np.mean(states.gains[is_off] / turns[rows[is_off]])
        stated = np.flatnonzero(abs(table[0]) >= 10 ** (-STATED_RANGE_DB / 20) * abs(table[0]).max())
        sample = regressors.at(np.arange(len(stated)) * 37 % len(turns), stated)
        sigmas = [float(np.sqrt(pool.variances(index, sample).mean())) for pool in pools]
        uncertainties = DB_PER_NEPER * sigmas[0], math.degrees(sigmas[1])
        return JointFit(states, self._phases, self._gains, table, residuals, *uncertainties, self.turn)

    def _regressors(self, regressors: Regressors, kept: Integers) -> Floats:
        return regressors.at(self._rows[kept], self._columns[kept])
