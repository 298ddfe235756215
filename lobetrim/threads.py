"""How the numerics use the cores.

BLAS's own threads gain nothing on many small products, stall while one lacks a core, and round differently with their
number. So BLAS runs on one thread, and large work is cut into parts that depend on its size alone. The result is then
the same to the bit on any number of cores, and a journal replays.
"""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")

_WORTH_A_THREAD = 1e8
"""Multiplications: some milliseconds of work."""

_controller = cache(ThreadpoolController)
_is_limited = ContextVar("is_limited", default=False)


def on_one_thread(function: Callable[P, T]) -> Callable[P, T]:
    @wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        if _is_limited.get():  # to set the limit takes longer than a small call does
            return function(*args, **kwargs)
        token = _is_limited.set(True)
        try:
            with _controller().limit(limits=1, user_api="blas"):
                return function(*args, **kwargs)
        finally:
            _is_limited.reset(token)

    return limited


def side_by_side(function: Callable[[S], T], parts: Iterable[S], multiplications: float) -> list[T]:
    """As `map`, on two cores if the whole is worth it."""
    if multiplications < _WORTH_A_THREAD:
        return list(map(function, parts))
    waiting, results = deque(enumerate(parts)), {}

    def work() -> None:
        try:
            while taken := _first(waiting):
                results[taken[0]] = function(taken[1])
        finally:  # after an error or Ctrl-C, the other thread starts nothing more
            waiting.clear()

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(work)
        work()
        other.result()
    return [results[number] for number in range(len(results))]


def _first(waiting: deque[T]) -> T | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def by_halves(function: Callable[[slice], T], count: int, multiplications: float) -> list[T]:
    """For each half of `count` rows if the whole is worth two cores; otherwise for all of them at once."""
    halves = [slice(0, count // 2), slice(count // 2, count)]
    return side_by_side(function, [slice(0, count)] if multiplications < _WORTH_A_THREAD else halves, multiplications)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of two matrices."""
    result = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    by_halves(lambda half: np.matmul(left[half], right, out=result[half]), len(left), len(left) * right.size)
    return result
