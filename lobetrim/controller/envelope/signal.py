"""The received signal, with the attenuators' loss in it: what the fit predicts, and the readings that end a run."""

from collections.abc import Sequence

import numpy as np

from lobetrim.arrays import Floats, Integers, from_db, to_db
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.findings import Findings
from lobetrim.controller.problem import Problem
from lobetrim.engine.requests import Plan, Request, levels_dbm
from lobetrim.instruments.roles import Settings

_ROUNDS = 3
_MOST_READINGS_A_ROUND = 3
_NOTABLE_LEAK = 0.003
_AS_EXPECTED_DB = 0.5
"""Fewer rounds cannot outvote a bad reading, so they count only if they lie this near the prediction."""
_A_DROPOUT_DB = 2.0
_MOST_NEAR_EXCESS_DB = 1.0
"""A reading that needs more than this to give the far field says less than the fit does."""


def starting_signals(estimator: Estimator) -> Floats:
    """By band, in the units of the responses' `main`: the starting beam at full drive, with no idle channel's leak."""
    is_on = estimator.start != 0 if _is_main_feed(estimator) else 1
    return np.array(
        [
            abs(each.main @ (estimator.weights(band, estimator.quiescent) * is_on))
            for band, each in enumerate(estimator.responses())
        ]
    )


def predicted_db(estimator: Estimator, states: Integers) -> Floats:
    """The change from the start, by band. For several sets of states it is (sets, bands)."""
    signals = [estimator.weights(band, states) @ each.main for band, each in enumerate(estimator.responses())]
    return to_db(np.transpose(signals) / starting_signals(estimator))


def keeps_signal(estimator: Estimator, states: Integers) -> bool:
    most_loss_db = estimator.goal.max_signal_loss_db
    return most_loss_db is None or bool(predicted_db(estimator, states).min() >= -most_loss_db)


def _is_main_feed(estimator: Estimator) -> bool:
    return np.count_nonzero(estimator.start) == 1


class SignalCheck:
    """Reads the main beam with the starting and the final settings in turn. The fit is not given these readings."""

    def __init__(self, estimator: Estimator, problem: Problem) -> None:
        self._estimator, self._problem = estimator, problem
        self.cost = _ROUNDS * _MOST_READINGS_A_ROUND * len(estimator.bands)
        """Readings, at most."""
        self._read_db: list[list[float]] = []
        """By band, and then by round."""

    def plan(self, states: Integers, is_in_the_beam: bool) -> Plan[None]:
        """As many rounds as the budget has left."""
        estimator, budget = self._estimator, self._problem.budget
        in_turn = [*self._starts(), estimator.table.settings(states)]
        rounds = int(min(budget.readings_left / (len(in_turn) * len(estimator.bands)), _ROUNDS))
        if np.array_equal(states, estimator.quiescent) or not (rounds and (is_in_the_beam or budget.moves_left)):
            return
        for band in estimator.bands:
            requests = [Request(estimator.goal.beam_deg, each, "signal", band.frequency_ghz) for each in in_turn]
            readings = yield requests * rounds
            amplitudes = from_db(levels_dbm(readings)).reshape(rounds, -1)
            # The source's level may change while a run is broken off.
            is_whole = np.ptp(np.reshape([each.leg for each in readings], (rounds, -1)), axis=1) == 0
            self._read_db.append(to_db(amplitudes[:, -1] / amplitudes[:, :-1].mean(1))[is_whole].tolist())

    def _starts(self) -> list[Settings]:
        """Their mean is free of what idle channels leak."""
        estimator, table = self._estimator, self._estimator.table
        starts = [estimator.quiescent, table.of(self._problem.calibration.leakage_reversed)]
        leaks = abs(from_db(predicted_db(estimator, estimator.quiescent)) - 1).max() > _NOTABLE_LEAK
        return list(map(table.settings, starts[: 1 + (_is_main_feed(estimator) and leaks)]))

    def add_to(self, findings: Findings) -> None:
        """At the worst frequency."""
        estimator = self._estimator
        findings.start_settings = estimator.table.settings(estimator.quiescent)
        if findings.settings == findings.start_settings:
            return
        states = estimator.table.of(findings.settings)
        expected_db = predicted_db(estimator, states)
        excess_db = np.array([self._near_excess_db(band, states) for band in range(len(expected_db))])
        is_read = len(self._read_db) == len(expected_db) and all(map(_is_sound, self._read_db, expected_db + excess_db))
        if is_read and abs(excess_db).max() < _MOST_NEAR_EXCESS_DB:
            findings.signal_change_db = float(min([np.median(each) for each in self._read_db] - excess_db))
            findings.signal_source = "measured"
        else:
            findings.signal_change_db, findings.signal_source = float(expected_db.min()), "predicted"

    def _near_excess_db(self, band: int, states: Integers) -> float:
        """By the fit: how much more of a rise a source at its own distance sees than one in the far field."""
        if self._problem.distance is None:
            return 0.0
        estimator, model = self._estimator, self._estimator.model
        weights = estimator.weights(band, np.array([estimator.quiescent, states]))
        views = (model.views(band, np.atleast_2d(estimator.region.beam), on_the_range=near) for near in (True, False))
        near, far = (weights @ estimator.fitted(band).fields(each)[0] for each in views)
        return float(np.diff(to_db(near / far))[0])


def _is_sound(read_db: Sequence[float], expected_db: float) -> bool:
    if len(read_db) == _ROUNDS:  # two dropouts would outvote the third
        return bool(min(np.ptp(read_db), abs(np.median(read_db) - expected_db)) < _A_DROPOUT_DB)
    return bool(read_db) and all(abs(db - expected_db) < _AS_EXPECTED_DB for db in read_db)
