"""One small solver that pauses for each value, written three ways, and what each way costs.

The solver is steepest descent, with forward differences and a line search. It leaves the point that
it wants in `point`, pauses, and then finds the value in `value[0]`.
"""

import contextlib
import ctypes
import importlib.util
import inspect
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from niching.benchmarks.timing import Table
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit
from niching.runtime.pointers import call_c

DIM = 5
DIFFERENCE = 1e-7
HALVINGS = 30


@njit(allocates=False)
def evaluate(point: Floats, value: Floats) -> None:
    value[0] = 0.0
    for i in range(len(point) - 1):
        value[0] += 100 * (point[i + 1] - point[i] ** 2) ** 2 + (1 - point[i]) ** 2


@njit(allocates=False)
def _move(point: Floats, x: Floats, length: float, gradient: Floats) -> None:
    for i in range(len(x)):
        point[i] = x[i] - length * gradient[i]


# Nested generators. Numba has neither `yield from` nor `send`.


@njit
def _yield_gradient(x: Floats, f: float, gradient: Floats, point: Floats, value: Floats) -> Any:
    for i in range(len(x)):
        _move(point, x, 0.0, gradient)
        point[i] += DIFFERENCE
        yield 0
        gradient[i] = (value[0] - f) / DIFFERENCE


@njit
def _yield_search(x: Floats, f: float, gradient: Floats, point: Floats, value: Floats) -> Any:
    for halvings in range(HALVINGS):
        _move(point, x, 0.5**halvings, gradient)
        yield 0
        if value[0] < f:
            break


@njit
def _yield_descent(point: Floats, value: Floats) -> Any:
    x, gradient = np.zeros(len(point)), np.zeros(len(point))
    yield 0
    while True:
        f = value[0]
        _move(x, point, 0.0, gradient)
        for _ in _yield_gradient(x, f, gradient, point, value):
            yield 0
        for _ in _yield_search(x, f, gradient, point, value):
            yield 0


@njit
def _drive_generators(point: Floats, value: Floats, pauses: int) -> None:
    task = _yield_descent(point, value)
    for _ in range(pauses):
        next(task)
        evaluate(point, value)


def generators(point: Floats, value: Floats) -> Callable[[], Any]:
    return _yield_descent(point, value).__next__


# A phase field, as in L-BFGS-B: all that outlives a pause is in `state`.

NEW, STARTED, DIFFERENCING, SEARCHING = range(4)
STATE = np.dtype([("phase", "i8"), ("count", "i8"), ("f", "f8")])


@njit(allocates=False)
def _advance(states: Any, x: Floats, gradient: Floats, point: Floats, value: Floats) -> None:
    state = states[0]
    if state.phase == NEW:
        state.phase = STARTED
        return
    if state.phase == DIFFERENCING:
        gradient[state.count] = (value[0] - state.f) / DIFFERENCE
        state.count += 1
        if state.count == len(x):
            state.phase, state.count = SEARCHING, 0
    elif state.phase == SEARCHING and not value[0] < state.f and state.count + 1 < HALVINGS:
        state.count += 1
    else:
        state.phase, state.count, state.f = DIFFERENCING, 0, value[0]
        _move(x, point, 0.0, gradient)
    if state.phase == DIFFERENCING:
        _move(point, x, 0.0, gradient)
        point[state.count] += DIFFERENCE
    else:
        _move(point, x, 0.5**state.count, gradient)


@njit
def _drive_phases(point: Floats, value: Floats, pauses: int) -> None:
    states, x, gradient = np.zeros(1, STATE), np.zeros(len(point)), np.zeros(len(point))
    for _ in range(pauses):
        _advance(states, x, gradient, point, value)
        evaluate(point, value)


def phases(point: Floats, value: Floats) -> Callable[[], Any]:
    states, x, gradient = np.zeros(1, STATE), np.zeros(len(point)), np.zeros(len(point))
    return lambda: _advance(states, x, gradient, point, value)


# Straight-line code, which pauses in a C callback that switches to another greenlet's stack.


@njit(allocates=False)
def _gradient(
    pause: int, x: Floats, f: float, gradient: Floats, point: Floats, value: Floats
) -> None:
    for i in range(len(x)):
        _move(point, x, 0.0, gradient)
        point[i] += DIFFERENCE
        _wait(pause)
        gradient[i] = (value[0] - f) / DIFFERENCE


@njit(allocates=False)
def _search(
    pause: int, x: Floats, f: float, gradient: Floats, point: Floats, value: Floats
) -> None:
    for halvings in range(HALVINGS):
        _move(point, x, 0.5**halvings, gradient)
        _wait(pause)
        if value[0] < f:
            break


@njit
def _descent(pause: int, point: Floats, value: Floats) -> None:
    x, gradient = np.zeros(len(point)), np.zeros(len(point))
    _wait(pause)
    while True:
        f = value[0]
        _move(x, point, 0.0, gradient)
        _gradient(pause, x, f, gradient, point, value)
        _search(pause, x, f, gradient, point, value)


@njit(allocates=False)
def _wait(pause: int) -> None:
    if call_c(pause, 0):
        raise StopIteration


def greenlets(point: Floats, value: Floats) -> Callable[[], Any]:
    from greenlet import GreenletExit, greenlet

    def pause(_: int) -> int:
        try:
            task.parent.switch()
        except GreenletExit:  # it cannot pass through C
            return 1
        return 0

    def run() -> None:
        callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(pause)
        with contextlib.suppress(StopIteration):
            _descent(ctypes.cast(callback, ctypes.c_void_p).value or 0, point, value)

    task: Any = greenlet(run)
    return task.switch


# What starts the solver, what resumes it from compiled code, and the rest of its source.
WAYS: dict[str, tuple[Any, Any, tuple[Any, ...]]] = {
    "generators": (generators, _drive_generators, (_yield_gradient, _yield_search, _yield_descent)),
    "phase field": (phases, _drive_phases, (_advance,)),
    "greenlets": (greenlets, None, (_gradient, _search, _descent, _wait)),
}


def measure(quick: bool) -> Iterator[Table]:
    rows = {}
    for way, (start, _, parts) in WAYS.items():
        if way == "greenlets" and importlib.util.find_spec("greenlet") is None:
            continue
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (_in_new_process(way, 100 if quick else 200_000, cache) for _ in range(2))
        source = "".join(inspect.getsource(getattr(f, "py_func", f)) for f in (start, *parts))
        rows[way] = warm | {
            "first run (s)": cold["start (s)"],
            "lines": sum(bool(line.strip()) for line in source.splitlines()),
        }
    frame = pd.DataFrame(rows).T.rename(columns={"start (s)": "from the cache (s)"})
    if frame.pop("value").nunique() != 1:
        raise RuntimeError("the ways of writing the solver do not take the same steps")
    caption = (
        f"Steepest descent in {DIM} variables, pausing for each value. CPU time of a pause, when "
        "it is resumed from Python and from a kernel, and of the first pauses in a new process."
    )
    yield Table("tasks", frame.rename_axis("way").reset_index(), caption, {"lines": ".0f"})


def _in_new_process(way: str, pauses: int, cache: str) -> dict[str, float]:
    code = f"from {__name__} import report; report({way!r}, {pauses})"
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    if run.returncode:
        raise RuntimeError(f"the solver with {way} failed:\n{run.stderr.decode()}")
    return json.loads(run.stdout)


def report(way: str, pauses: int) -> None:
    """Print one way's figures. The objective's own time is taken off."""
    start, drive, _ = WAYS[way]
    point, value = np.zeros(DIM), np.zeros(1)

    def seconds(work: Callable[[int], None], count: int) -> float:
        point[:], started = 0.0, time.process_time()
        work(count)
        return time.process_time() - started

    def from_python(count: int, start: Any = start) -> None:
        resume = start(point, value)
        for _ in range(count):
            resume()
            evaluate(point, value)

    def microseconds(work: Callable[[int], None], bare: Callable[[int], None]) -> float:
        with_it, without = (min(seconds(w, pauses) for _ in range(3)) for w in (work, bare))
        return 1e6 * (with_it - without) / pauses

    _evaluate_alone(point, value, 1)
    evaluate(point, value)
    figures = {"start (s)": seconds(from_python, 2)}
    figures["from Python (µs)"] = microseconds(
        from_python, lambda n: from_python(n, lambda *_: int)
    )
    if drive is not None:
        figures["from a kernel (µs)"] = microseconds(
            lambda n: drive(point, value, n), lambda n: _evaluate_alone(point, value, n)
        )
    seconds(from_python, pauses)
    print(json.dumps(figures | {"value": value[0]}))


@njit
def _evaluate_alone(point: Floats, value: Floats, count: int) -> None:
    for _ in range(count):
        evaluate(point, value)
