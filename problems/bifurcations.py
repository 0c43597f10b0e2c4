"""Systems with a parameter, whose branches and events are known by other means."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from niching.runtime.arrays import Floats

BRATU_POINTS = 50


class Family(NamedTuple):
    """
    Attributes
    ----------
    events
        For each kind that is judged, the values of the parameter at which it occurs.
    counts
        For some values of the parameter, the number of roots in the box.
    start
        A value of the parameter and a guess at a root there, for a method that needs one.
    """

    fun: Callable[[Floats, float], Any]
    bounds: list[tuple[float, float]]
    parameter: tuple[float, float]
    branches: int
    events: dict[str, list[float]]
    counts: dict[float, int]
    start: tuple[float, list[float]]
    periodic: bool = False
    max_evals: int = 3000


def stirred_tank(x: Floats, p: float) -> list[float]:
    rate = p * (1 - x[0]) * np.exp(x[1])
    return [rate - x[0], 14 * rate - 3 * x[1]]


def bratu(u: Floats, p: float) -> Floats:
    return np.diff(u, 2, prepend=0, append=0) * (len(u) + 1) ** 2 + p * np.exp(u)


def brusselator(x: Floats, b: float) -> list[float]:
    return [1 - (b + 1) * x[0] + x[0] ** 2 * x[1], b * x[0] - x[0] ** 2 * x[1]]


def lorenz(x: Floats, rho: float) -> list[float]:
    return [10 * (x[1] - x[0]), x[0] * (rho - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]


def arm(angles: Floats, s: float) -> Floats:
    """A turntable and two links, whose tip follows a helix across the seam of the first angle."""
    tip = np.exp(1j * angles[1]) + 0.8 * np.exp(1j * (angles[1] + angles[2]))
    miss = tip.real * np.exp(1j * angles[0]) - 1.2 * np.exp(1j * (2 + 2.5 * s))
    return np.array([miss.real, miss.imag, tip.imag - (s - 0.3)])


def _tank_events() -> dict[str, list[float]]:
    """On the branch y = 14x/3. The determinant and the trace each give a quadratic in x."""

    def parameter(x: float) -> float:
        return x / (1 - x) * math.exp(-14 * x / 3)

    folds, hopf = np.roots([14, -14, 3]), np.roots([14, -17, 4]).max()
    return {"fold": sorted(map(parameter, folds)), "hopf": [parameter(hopf)]}


def _bratu_fold() -> float:
    """By shooting from the middle, where the two values are equal."""

    def edge(p: float, top: float) -> float:
        before = here = top
        for _ in range(BRATU_POINTS // 2):
            before, here = here, 2 * here - before - p * math.exp(here) / (BRATU_POINTS + 1) ** 2
        return here

    return -minimize_scalar(lambda top: -brentq(edge, 0, 10, (top,), xtol=1e-15), (1, 1.2, 2)).fun


def families() -> dict[str, Family]:
    line, unit, fold = [(-2.0, 2.0)], (-1.0, 1.0), 2 / 27**0.5
    none: dict[str, list[float]] = {"fold": [], "branch point": [], "hopf": []}
    at_zero, turn = none | {"branch point": [0.0]}, (-math.pi, math.pi)
    tank = none | _tank_events()
    return {
        "stirred tank": Family(
            stirred_tank, [(0, 1), (0, 8)], (0.05, 0.15), 1, tank, {0.07: 1, 0.1: 3, 0.14: 1},
            (0.06, [0.1, 0.4]),
        ),
        "pitchfork": Family(
            lambda x, p: p * x - x**3, line, unit, 3, at_zero, {-0.5: 1, 0.5: 3}, (-0.9, [0.0])
        ),
        "island": Family(
            lambda x, p: (x**2 + p**2 - 0.25) * (x - 1.5), line, unit, 2,
            none | {"fold": [-0.5, 0.5]}, {-0.7: 1, 0.1: 3}, (-0.9, [1.5]),
        ),
        "Bratu": Family(
            bratu, [(0, 6)] * BRATU_POINTS, (0, 4), 1, none | {"fold": [_bratu_fold()]},
            {2.0: 2, 3.8: 0}, (0.1, [0.0] * BRATU_POINTS), max_evals=10_000,
        ),
        "Brusselator": Family(
            brusselator, [(0, 5)] * 2, (1, 3), 1, none | {"hopf": [2.0]}, {1.5: 1, 2.5: 1},
            (1.1, [1.0, 1.1]),
        ),
        "arm": Family(
            arm, [turn] * 3, (0, 1), 4, {"fold": [], "branch point": []}, {0.2: 4, 0.8: 4},
            (0.05, [2.1, -0.9, 1.6]), periodic=True, max_evals=5000,
        ),
        "transcritical": Family(
            lambda x, p: p * x - x**2, line, unit, 2, at_zero, {-0.5: 2, 0.5: 2}, (-0.9, [0.0])
        ),
        "imperfect pitchfork": Family(
            lambda x, p: p * x - x**3 + 1e-6, line, unit, 2,
            none | {"fold": [3 * 5e-7 ** (2 / 3)]}, {-0.5: 1, 0.5: 3}, (-0.9, [0.0]),
        ),
        "close folds": Family(
            lambda x, p: p + 1e-3 * x - x**3, line, unit, 1,
            none | {"fold": [-fold * 1e-3**1.5, fold * 1e-3**1.5]}, {-0.5: 1, 0.5: 1},
            (-0.9, [-1.0]),
        ),
        "through walls": Family(
            lambda x, p: np.sin(3 * x - 5 * p), line, unit, 7, none, {-0.9: 4, 0.0: 3, 0.9: 4},
            (-0.9, [-1.5]), max_evals=5000,
        ),
        "Lorenz": Family(
            lorenz, [(-1e3, 1e3)] * 3, (0, 30), 3,
            none | {"branch point": [1.0], "hopf": [470 / 19] * 2}, {0.5: 1, 20.0: 3},
            (0.2, [0.0] * 3),
        ),
        "tank in nanometres": Family(
            lambda x, p: 1e-9 * np.array(stirred_tank(1e9 * x, p)), [(0, 1e-6)] * 2, (0.05, 0.15),
            1, tank, {0.07: 1, 0.1: 3, 0.14: 1}, (0.06, [1e-10, 4e-10]),
        ),
    }  # fmt: skip
