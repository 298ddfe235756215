"""Holds the result while the surface changes slowly, with readings in the main beam alone."""

import math
from collections.abc import Iterator

from lobetrim.controller.envelope.design import design
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.loop import Loop
from lobetrim.controller.envelope.prediction import predict
from lobetrim.controller.envelope.reader import SPARE_READINGS, Dwell
from lobetrim.controller.findings import Update
from lobetrim.controller.goal import Goal, Track
from lobetrim.engine.requests import Budget, Plan
from lobetrim.wording import counted

_READINGS_BESIDES_ONE_A_CHANNEL = 12
_WORTH_A_CHANGE_DB = 0.1
_NOTABLE_RISE_DB = 2.0


def readings_an_update(estimator: Estimator, track: Track) -> int:
    usual = _READINGS_BESIDES_ONE_A_CHANNEL + estimator.usable.sum() * math.sqrt(len(estimator.bands))
    return track.readings or round(usual)


def warnings(goal: Goal, updates: list[Update]) -> Iterator[str]:
    if goal.track and len(updates) < goal.track.updates:
        yield f"Tracking made {len(updates)} of its {counted(goal.track.updates, 'update')}."
    if (rise_db := max((each.found_db - each.sidelobe_db for each in updates), default=0)) > _NOTABLE_RISE_DB:
        yield f"Between updates the peak rose by up to {rise_db:.1f} dB; a shorter track.interval_s would help."


def follow(loop: Loop, track: Track, budget: Budget, updates: list[Update]) -> Plan[bool]:
    """A Kalman filter: what was known is carried forward, and the surface may have moved since.

    Returns whether any limit was predicted to hold throughout.
    """
    estimator, reader, beam = loop.estimator, loop.reader, loop.estimator.goal.beam_deg
    count = readings_an_update(estimator, track)
    if loop.best is None:
        return False
    loop.stage, held = "Tracking", loop.best.pattern.states
    yield from reader.read([Dwell.of(beam, [0], held)], "hold")
    start_s, has_held = reader.time_s, True
    for number in range(1, track.updates + 1):
        if budget.readings_left < count / 2 + SPARE_READINGS or reader.time_s > start_s + track.duration_s:
            break
        estimator.move_on(held)
        dwells = design(
            estimator,
            predict(estimator, held),
            [beam],
            1,
            int(min(count, budget.readings_left - SPARE_READINGS)) - 1,
            loop.rng,
        )
        reader.not_before_s = start_s + number * track.interval_s
        yield from reader.read(dwells, "track")
        estimator.update()
        aim = found = predict(estimator, held)
        # Once corrected, the peak is kept as low as it goes, to leave room for the change before the next update.
        if loop.choice or not loop.holds_limit(found, estimator.goal.tolerance_db):
            aim = loop.improve(found, touch_up=False, by_db=_WORTH_A_CHANGE_DB) or found
        loop.take_stock(aim)
        left, has_held = loop.best.pattern, has_held and loop.holds_limit(found)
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
        yield from reader.read([Dwell.of(beam, [0], held)], "hold")
    return has_held
