"""SciPy's solvers as rivals, on a budget of calls."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize

from niching.runtime.arrays import Floats

STEP = 1e-8  # L-BFGS-B's own
# The most Sobol points for `shgo`, by dimension. Beyond these it triangulates for minutes.
SHGO_SAMPLES = {1: 2048, 2: 2048, 3: 1024, 4: 512, 5: 128, 6: 64}

Function = Callable[[Floats], Any]


class Answer(NamedTuple):
    """Points, and the calls that a solver had made when it had them."""

    xs: Floats
    calls: int


class _OutOfCalls(Exception):
    pass


class Counted:
    def __init__(self, function: Function, budget: int) -> None:
        self._function, self._budget, self.calls = function, budget, 0

    def __call__(self, x: Floats) -> Any:
        if self.calls >= self._budget:
            raise _OutOfCalls
        self.calls += 1
        return self._function(np.ascontiguousarray(x))


def with_gradient(
    function: Callable[[Floats], Any], bounds: Floats
) -> Callable[[Floats], tuple[float, Floats]]:
    """The forward differences that L-BFGS-B would take, call for call, with less overhead."""

    def both(x: Floats) -> tuple[float, Floats]:
        value, moved = function(x), np.where(x + STEP <= bounds[:, 1], x + STEP, x - STEP)
        probes = np.where(np.eye(len(x), dtype=bool), moved, x)
        return value, (np.array([function(probe) for probe in probes]) - value) / (moved - x)

    return both


def l_bfgs_b(function: Function, start: Floats, bounds: Floats, **options: Any) -> Floats:
    both = with_gradient(function, bounds)
    return optimize.minimize(both, start, jac=True, bounds=bounds, options=options).x


def trust_region(residuals: Function, start: Floats, bounds: Floats) -> Floats:
    return optimize.least_squares(residuals, start, bounds=tuple(bounds.T)).x


def hybr(residuals: Function, start: Floats, bounds: Floats) -> Floats:
    """MINPACK's hybrid method, for as many equations as variables. It knows no bounds."""
    return optimize.root(residuals, start, method="hybr").x


def slsqp(function: Function, start: Floats, bounds: Floats, constraints: Any) -> Floats:
    return optimize.minimize(
        function, start, method="SLSQP", bounds=bounds, constraints=constraints
    ).x


def multistart(
    descend: Callable[[Function, Floats, Floats], Floats], function: Function, bounds: Floats,
    budget: int, rng: Generator,
) -> list[Answer]:  # fmt: skip
    """The end of each descent from a uniform start, until the calls run out."""
    counted, ends = Counted(function, budget), []
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(_OutOfCalls):
        while True:
            with contextlib.suppress(ValueError):  # undefined at the start
                end = descend(counted, rng.uniform(bounds[:, 0], bounds[:, 1]), bounds)
                ends.append(Answer(end[None], counted.calls))
    return ends


def shgo(function: Function, bounds: Floats, budget: int, constraints: Any = None) -> list[Answer]:
    """The answers of runs with 4, 8, 16, ... Sobol points, for as long as one fits the budget."""
    answers, samples = [], 4
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(_OutOfCalls):
        while samples <= SHGO_SAMPLES.get(len(bounds), 0):
            counted = Counted(function, budget)
            with contextlib.suppress(ValueError, RuntimeError):  # too few points to triangulate
                result = optimize.shgo(
                    counted, bounds, constraints=constraints, n=samples, sampling_method="sobol"
                )
                xs = np.reshape(result.get("xl", []), (-1, len(bounds)))
                answers.append(Answer(xs, counted.calls))
            samples *= 2
    return answers
