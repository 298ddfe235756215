"""Slow change, as regressors on the readings' time stamps. None of them needs to know the clock's scale."""

import numpy as np
from numpy.polynomial.legendre import legvander

from lobetrim.arrays import Floats, Integers


def trend(times_s: Floats, span_s: tuple[float, float], degree: int) -> Floats:
    """Legendre polynomials 1 to `degree` over a span, as (times, degree). Each is zero at the end of the span."""
    start, end = span_s
    return legvander(2 * (times_s - end) / max(end - start, 1e-9) + 1, degree)[:, 1:] - 1


def random_walk(times_s: Floats, steps_s: Floats) -> Floats:
    """(times, steps): 1 where a step has been taken. Of a Wiener process, each has a variance as the time before it."""
    return np.greater_equal.outer(times_s, steps_s).astype(float)


def between_references(
    times_s: Floats, legs: Integers, known_s: Floats, known_legs: Integers, values: Floats
) -> Floats:
    """The `values` of a reference at `known_s`, joined by lines and read at `times_s`.

    A line never joins two legs, since anything may have happened between them. A leg with no value takes the last.
    """
    found = np.full(len(times_s), values[-1])
    for leg in set(known_legs.tolist()):
        np.copyto(found, np.interp(times_s, known_s[known_legs == leg], values[known_legs == leg]), where=legs == leg)
    return found
