"""Carries on from a journal whose readings are not those that the plan would ask for, as after an upgrade."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from lobetrim.directions import BORESIGHT
from lobetrim.engine.requests import Budget, Plan, Reading, Request
from lobetrim.instruments.roles import Settings

_ROOM_FOR_REPEATS = 40


def taking_over(
    plan: Plan[None], budget: Budget, start: Settings, recall: Callable[[list[Reading]], Plan[None]]
) -> Plan[None]:
    """`plan`, unless the journal departs from it. Then `recall` takes in all the readings, and gives a plan to go on.

    In between, the main beam is read with `start`. No other request has that reading's purpose, so every replay
    passes over just the lines before it. To `recall` it is the new leg's first reference.
    """
    taken: list[Reading] = []
    try:
        requests = next(plan)
        while not budget.departs(requests):
            readings = yield requests
            taken += readings
            requests = plan.send(readings)
    except StopIteration:
        return
    finally:
        plan.close()
    marks: list[Reading] = []
    try:
        marks += yield [mark := Request(BORESIGHT, start, "takeover")]
        if budget.readings_left >= _ROOM_FOR_REPEATS:
            marks += yield [mark] * 2
    finally:  # what was read still counts if the budget is spent, or the journal is only being reported
        taken += budget.passed_over
        if not any(each.request == Request(BORESIGHT, start, "reference") for each in taken):
            taken = []  # there is nothing to scale them by
        taken += [replace(each, purpose="reference") for each in marks]
        rest = recall(sorted(taken, key=lambda each: each.number))
    yield from rest


def reusing(plan: Plan[None], earlier: Sequence[Reading]) -> Plan[None]:
    """The same plan, which measures only what is not among the `earlier` readings. Each of those answers once."""
    unused: defaultdict[Request, deque[Reading]] = defaultdict(deque)
    for reading in earlier:
        unused[reading.request].append(reading)
    last_purpose = None

    def reuse(request: Request) -> Reading | None:
        # A new reading needs a new reference, and a run-up is for the sake of the readings that follow it.
        must_be_new = last_purpose == "approach" or (last_purpose and request.purpose == "reference")
        return unused[request].popleft() if unused[request] and not must_be_new else None

    try:
        requests = next(plan)
        while True:
            found, new = list(map(reuse, requests)), []
            if missing := [request for request, reading in zip(requests, found, strict=True) if not reading]:
                new, last_purpose = (yield missing), missing[-1].purpose
            answers = iter(new)
            requests = plan.send([reading or next(answers) for reading in found])
    except StopIteration:
        return
