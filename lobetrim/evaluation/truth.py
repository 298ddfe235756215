"""What settings really do on a simulated range: for a report, and for jobs that judge many runs."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.controller.goal import Goal
from lobetrim.controller.in_dbi import relative_goal
from lobetrim.directions import BORESIGHT, from_azimuth_elevation
from lobetrim.formats.records import RunRecord
from lobetrim.instruments.roles import Settings
from lobetrim.report.page import TrueLevels
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.range import is_simulated, range_model
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup, required, solved
from lobetrim.simulator.antenna import Antenna
from lobetrim.simulator.design.scanning import quiescent_weights

if TYPE_CHECKING:
    from lobetrim.evaluation.optimum import KnownSurface


class Score(NamedTuple):
    """At the worst frequency."""

    sidelobe_db: float
    """The highest level over the goal's lobes or region."""
    gain_change_db: float


def simulated_goal(setup: Setup) -> Goal:
    """A setup with no goal, or with no simulated range to try it on, is refused."""
    required(setup, setup.simulation, "simulation")
    return required(setup, setup.goal, "goal")


def true_levels(setup: Setup, record: RunRecord) -> TrueLevels | None:
    """For a run's report; None unless its range was simulated."""
    if not is_simulated(setup):
        return None
    model, quiescent, goal = range_model(setup), _quiescent(setup), required(setup, setup.goal, "goal")
    beam = from_azimuth_elevation(goal.beam_deg)

    def levels_db(rays: Floats, frequency_ghz: float | None) -> dict[str, Floats]:
        truth = model.at(frequency_ghz)
        fields = truth.antenna_at(record.range_time_s).fields(np.vstack([beam, rays]))
        before = truth.true_weights(start, record.range_time_s) if (start := record.start_settings) else quiescent
        if record.beams and goal.lobes_deg and np.count_nonzero(quiescent) == 1:
            before = quiescent  # ISM tells a listed lobe apart from what idle channels leak
        weights = {"before": before, "after": truth.true_weights(record.settings, record.range_time_s)}
        return {when: to_db(fields[1:] @ each / (fields[0] @ each)) for when, each in weights.items()}

    return levels_db


def _quiescent(setup: Setup) -> Complexes:
    beam = from_azimuth_elevation(required(setup, setup.goal, "goal").beam_deg)
    return quiescent_weights(nominal_antenna(setup), beam, start_weights(setup))


class Truth:
    def __init__(self, setup: Setup, time_s: float = 0.0) -> None:
        """`time_s` is the range time at which to judge a surface that swings and channels that warm."""
        model = range_model(setup)
        self._setup, self._goal = setup, required(setup, setup.goal, "goal")
        self._start = start_weights(setup)
        self._models, self._time_s = [model, *model.others.values()], time_s
        self._antennas = [each.antenna_at(time_s) for each in self._models]

    def before(self, start: Settings | None = None) -> Score:
        """With the starting beam: as the devices give it with these settings, leaks and all; or else ideal."""
        if start:
            return self.after(start)
        return self._score([_quiescent(self._setup)] * len(self._antennas))

    def starting_directivity_dbi(self) -> float:
        beam = from_azimuth_elevation(self._goal.beam_deg)
        return float(to_db(self._antennas[0].pattern(beam, _quiescent(self._setup))[0][0]))

    def after(self, settings: Settings) -> Score:
        return self._score([model.true_weights(settings, self._time_s) for model in self._models])

    def signal_change_db(self, settings: Settings, start: Settings | None) -> float:
        """At the worst frequency. `start` has the settings of the starting beam, or is None for its ideal weights."""
        changes_db, quiescent = [], _quiescent(self._setup)
        for model, fields in zip(self._models, self._main_beams(), strict=True):
            before = quiescent if start is None else model.true_weights(start, self._time_s)
            is_on = quiescent != 0 if np.count_nonzero(quiescent) == 1 else 1  # idle channels' leak does not count
            changes_db.append(to_db(fields @ model.true_weights(settings, self._time_s) / (fields @ (before * is_on))))
        return 0.0 if settings == start else float(min(changes_db))

    def optimum(self, goal: Goal) -> tuple[Score, float]:
        """With the ideal weights for the region of `goal`; and their change of signal, with equal channels."""
        weights, quiescent = self._judge(self._antennas, goal).optimum().weights, _quiescent(self._setup)
        signals = [fields @ weights / abs(weights).max() / (fields @ quiescent) for fields in self._main_beams()]
        return self._score([weights] * len(self._antennas)), float(to_db(np.array(signals)).min())

    def _main_beams(self) -> list[Complexes]:
        return [antenna.fields(from_azimuth_elevation(self._goal.beam_deg))[0] for antenna in self._antennas]

    def _judge(self, antennas: list[Antenna], goal: Goal | None = None) -> "KnownSurface":
        from lobetrim.evaluation.optimum import KnownSurface

        goal = (goal or self._goal).model_copy(update={"options": None})  # they have no bearing, and no hash
        goal = relative_goal(goal, nominal_antenna(self._setup), self._start)
        start = None if self._start is None else tuple(self._start)
        return solved(self._setup, KnownSurface, antennas, nominal_antenna(self._setup), goal, start)

    def _score(self, weights_by_frequency: list[Complexes]) -> Score:
        scores = []
        for antenna, weights in zip(self._antennas, weights_by_frequency, strict=True):
            if self._goal.lobes_deg:
                fields = relative_fields(antenna, [BORESIGHT, *self._goal.lobes_deg], self._start) @ weights
                power = antenna.radiated_power(weights) / antenna.radiated_power(_quiescent(self._setup))
                scores.append(Score(to_db(fields[1:] / fields[0]).max(), float(to_db(fields[0] / power**0.5))))
            else:
                found = self._judge([antenna]).score(weights)
                scores.append(Score(found.sidelobe_db, found.gain_change_db))
        levels_db, gains_db = zip(*scores, strict=True)
        return Score(float(max(levels_db)), min(gains_db))
