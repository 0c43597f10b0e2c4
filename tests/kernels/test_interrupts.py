"""Signals raise only where that is safe, and always reach the caller with the result so far."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from greenlet import greenlet

import niching
from niching.benchmarks import interrupts as benchmark
from niching.kernels.interrupts import held, interruptible, raise_held

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals")
BOX = [(-2.0, 2.0)] * 2


@pytest.fixture(autouse=True)
def usual_handler():
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert sys.getprofile() is None


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def acting_at(count, action):
    calls = []

    def bowl(x):
        calls.append(x)
        if len(calls) == count:
            action()
        return x @ x

    return bowl


@pytest.mark.parametrize("outlet", [raise_held, interruptible(lambda: len([])), None])
def test_an_interrupt_waits_for_a_safe_place(outlet):
    reached = []
    with pytest.raises(KeyboardInterrupt), held():
        ctrl_c()
        reached.append("signal")
        if outlet is not None:
            outlet()
        reached.append("end")
    assert reached == ["signal"] + ["end"] * (outlet is None)


def test_an_interrupt_ends_compiling():
    kernel = numba.njit(lambda x: x + 1)
    with pytest.raises(KeyboardInterrupt), held():
        ctrl_c()
        kernel(1)
    assert not kernel.signatures and kernel(1) == 2


def test_an_interrupt_breaks_into_the_objective_and_survives_a_bare_except():
    reached = []

    def swallows():
        try:
            ctrl_c()
            reached.append("sleep")
        except BaseException:
            pass

    with pytest.raises(KeyboardInterrupt) as caught:
        niching.minimize(acting_at(50, swallows), BOX, rng=1)
    assert caught.value.result.nfev == 50 and not reached


def test_an_objective_may_catch_its_own_alarm():
    def on_alarm(*_):
        raise TimeoutError

    def times_itself():
        with pytest.raises(TimeoutError):
            signal.raise_signal(signal.SIGUSR1)

    handler = signal.signal(signal.SIGUSR1, on_alarm)
    try:
        assert niching.minimize(acting_at(50, times_itself), BOX, rng=1, max_evals=2000).success
    finally:
        assert signal.signal(signal.SIGUSR1, handler) is on_alarm


def test_the_result_is_that_of_the_outer_run():
    def inner_run():
        niching.minimize(acting_at(30, ctrl_c), [(-1, 1)] * 3, rng=1)

    with pytest.raises(KeyboardInterrupt) as caught:
        niching.minimize(acting_at(10, inner_run), BOX, rng=1)
    assert caught.value.result.nfev == 9 and caught.value.result.xl.shape[1] == 2


def test_two_threads_may_call_at_once():
    def solve(seed):
        return niching.minimize(lambda x: time.sleep(0) or x @ x, BOX, rng=seed, max_evals=500).xl

    with ThreadPoolExecutor(2) as threads:
        for seed, xl in enumerate(threads.map(solve, range(4))):
            np.testing.assert_array_equal(xl, solve(seed))


def test_interrupts_at_random_moments():
    cases = [benchmark.Case("hopscotch", 2, objective) for objective in benchmark.OBJECTIVES]
    cases += [benchmark.Case("hopscotch", 100, "Python"), benchmark.Case("nmmso", 2, "Python")]
    trials = benchmark.interrupt(cases, repeats=6, seed=1)
    assert [outcome.verdict for _, outcome in trials] == [benchmark.SOUND] * 36


@pytest.mark.parametrize("is_a_task", [False, True])
def test_a_second_interrupt_breaks_into_code_that_never_evaluates(monkeypatch, is_a_task):
    def task():
        for _ in range(2):
            time.sleep(0.01)
            ctrl_c()
            survived.append(True)

    survived = []
    monkeypatch.setattr("niching.kernels.interrupts.PATIENCE_SECONDS", 0.005)
    with pytest.raises(KeyboardInterrupt), held():
        (greenlet(task).switch if is_a_task else task)()
    assert survived == [True]


def test_an_interrupt_as_the_guard_is_let_go_still_has_the_result(monkeypatch):
    def restore(number, handler, usual=signal.signal):
        previous = usual(number, handler)
        if handler is signal.default_int_handler:
            monkeypatch.undo()
            ctrl_c()
        return previous

    monkeypatch.setattr(signal, "signal", restore)
    with pytest.raises(KeyboardInterrupt) as caught:
        niching.minimize(sum, BOX, method="gpso", raw=True, max_evals=50)
    assert caught.value.result.nfev == 50
