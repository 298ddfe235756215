import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lobetrim.threads import on_one_thread, product, side_by_side
from tests.controller.envelope.cases import LINE, run

MUCH_WORK = 1e12


def test_two_threads_share_the_parts_and_keep_their_order():
    both = threading.Barrier(2, timeout=30)

    def square(number):
        both.wait()
        return number**2

    assert side_by_side(square, range(6), MUCH_WORK) == [0, 1, 4, 9, 16, 25]


@pytest.mark.parametrize("in_the_caller", [True, False])
def test_an_error_in_either_thread_reaches_the_caller(in_the_caller):
    both, caller = threading.Barrier(2, timeout=30), threading.current_thread()

    def fail(number):
        both.wait()
        return 1 / ((threading.current_thread() is caller) != in_the_caller)

    with pytest.raises(ZeroDivisionError):
        side_by_side(fail, range(2), MUCH_WORK)


def test_a_product_by_halves_is_the_product():
    left, right = np.random.default_rng(0).normal(size=(2, 501, 501))
    np.testing.assert_allclose(product(left, right), left @ right, atol=1e-10)


def test_a_run_is_the_same_to_the_bit_on_one_core(monkeypatch, request):
    monkeypatch.setattr("lobetrim.threads._WORTH_A_THREAD", 1e7)
    _, on_two = run(LINE, goal={"max_iterations": 1})
    request.getfixturevalue("on_one_core")
    assert run(LINE, goal={"max_iterations": 1})[1] == on_two


def test_blas_is_on_one_thread_until_the_outermost_call_ends():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        for _ in range(2):
            assert on_one_thread(lambda: [on_one_thread(counts)(), counts()])() == [{1}, {1}]
            assert counts() == {2}
