"""Holds the result while the surface changes slowly, with readings in the main beam alone."""

import math
from collections.abc import Iterator

from lobetrim.controller.envelope.belief import Belief
from lobetrim.controller.envelope.design import design
from lobetrim.controller.envelope.forecast import forecast
from lobetrim.controller.envelope.reader import SPARE_READINGS, Visit
from lobetrim.controller.envelope.rounds import Rounds
from lobetrim.controller.findings import Update
from lobetrim.controller.goal import Goal, Track
from lobetrim.engine.requests import Budget, Plan
from lobetrim.wording import counted

_READINGS_BESIDES_ONE_A_CHANNEL = 12
_WORTH_A_CHANGE_DB = 0.1
_NOTABLE_RISE_DB = 2.0


def readings_an_update(belief: Belief, track: Track) -> int:
    usual = _READINGS_BESIDES_ONE_A_CHANNEL + belief.usable.sum() * math.sqrt(len(belief.bands))
    return track.readings or round(usual)


def doubts(goal: Goal, updates: list[Update]) -> Iterator[str]:
    if goal.track and len(updates) < goal.track.updates:
        yield f"Tracking made {len(updates)} of its {counted(goal.track.updates, 'update')}."
    if (rise_db := max((each.found_db - each.sidelobe_db for each in updates), default=0)) > _NOTABLE_RISE_DB:
        yield f"Between updates the peak rose by up to {rise_db:.1f} dB; a shorter track.interval_s would help."


def follow(rounds: Rounds, track: Track, budget: Budget, updates: list[Update]) -> Plan[None]:
    """A Kalman filter: what was known is carried forward, and the surface may have moved since."""
    belief, reader, beam = rounds.belief, rounds.reader, rounds.belief.goal.beam_deg
    count = readings_an_update(belief, track)
    if rounds.best is None:
        return
    rounds.stage, held = "Tracking", rounds.best.states
    yield from reader.read([Visit.of(beam, [0], held)], "hold")
    start_s = reader.time_s
    for number in range(1, track.updates + 1):
        if budget.readings_left < count / 2 + SPARE_READINGS or reader.time_s > start_s + track.duration_s:
            return
        belief.move_on(held)
        visits = design(
            belief,
            forecast(belief, held),
            [beam],
            1,
            int(min(count, budget.readings_left - SPARE_READINGS)) - 1,
            rounds.rng,
        )
        reader.not_before_s = start_s + number * track.interval_s
        yield from reader.read(visits, "track")
        belief.refit()
        aim = found = forecast(belief, held)
        # Once corrected, the peak is kept as low as it goes, to leave room for the change before the next update.
        if rounds.choice or not rounds.holds_limit(found, belief.goal.tolerance_db):
            aim = rounds.improve(found, touch_up=False, by_db=_WORTH_A_CHANGE_DB) or found
        rounds.take_stock(aim)
        left = rounds.best
        held = left.states
        updates.append(
            Update(
                time_s=reader.time_s,
                found_db=found.sidelobe.db,
                sidelobe_db=left.sidelobe.db,
                uncertainty_db=left.sidelobe.sigma_db,
            )
        )
        # A reading is the one way to put settings on the instruments, where they then stay until the next update.
        yield from reader.read([Visit.of(beam, [0], held)], "hold")
