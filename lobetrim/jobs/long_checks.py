"""A wide region's check can take hours, so on a real range it is made only if the goal says that it may be."""

import math

from lobetrim.controller.goal import Goal
from lobetrim.controller.in_situ import InSitu
from lobetrim.controller.strategy import RunTask
from lobetrim.errors import InputError
from lobetrim.setup.build.range import is_simulated
from lobetrim.setup.model import Setup

MOST_UNASKED_MOVES = 1000
"""About an hour."""
_SPARE_SHARE = 0.1


def unasked_moves(setup: Setup, goal: Goal, strategy: RunTask) -> list[str]:
    """Refuses a long check with no `max_moves`. A simulated range's time is free, so there it gives a warning."""
    if goal.strategy != "envelope" or goal.max_moves is not None:
        return []
    from lobetrim.controller.envelope.goals import WideRegion  # slow to import

    is_wide = isinstance(strategy.for_the_goal if isinstance(strategy, InSitu) else strategy, WideRegion)
    if not is_wide or (moves := strategy.typical_cost()[1]) <= MOST_UNASKED_MOVES:
        return []
    enough = 100 * math.ceil((1 + _SPARE_SHARE) * moves / 100)
    if is_simulated(setup):
        return [f"On real instruments so long a run is refused unless the goal allows it: write max_moves = {enough}."]
    lines = [
        f"{setup._name}: goal.max_moves: is missing, and this run would make about {moves} moves, most of them to "
        f"check what the feed cannot lower. Write max_moves = {enough} to allow that. With too few, only some cuts "
        "are read, which cannot verify the goal. A narrower region_deg or a strip (goal.arc) needs fewer.",
        *(warning for warning in strategy.warnings if "only in part" in warning),
    ]
    raise InputError("\n".join(lines))
