"""Two functions of two variables, each with over 500 local minima, all of which are wanted.

They are as in Tsoulos and Lagaris's "MinFinder" (2006), which counts 527 and 529.
"""

import functools
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from niching.problems.known import Known, nearest
from niching.runtime.arrays import Bools, Floats, Ints
from niching.runtime.jit import njit

RADIUS = 1e-3
HANSEN, GRIEWANK = 0.0, 1.0
GRID = 20_001


@njit(allocates=False)
def _waves(t: float, shift: int) -> float:
    total = 0.0
    for i in range(5):
        total += (i + 1) * math.cos((i + shift) * t + i + 1)
    return total


@njit(allocates=False)
def value_kernel(x: Floats, data: Floats) -> float:
    if data[0] == HANSEN:
        return _waves(x[0], 0) * _waves(x[1], 2)
    return 1 + (x[0] ** 2 + x[1] ** 2) / 200 - math.cos(x[0]) * math.cos(x[1] / math.sqrt(2))


@dataclass(frozen=True, eq=False)
class Crowded(Known):
    """A function to **minimise**, whose `@njit` form is `value_kernel(x, data)`."""

    minima: Floats = field(repr=False)

    find = "all"
    value_kernel = staticmethod(value_kernel)

    @property
    def optima(self) -> Floats:
        return self.minima

    def match(self, points: Floats) -> tuple[Ints, Bools]:
        owners, distances = nearest(points, self.minima)
        return owners, distances <= RADIUS


@functools.cache
def crowded_suite() -> tuple[Crowded, ...]:
    """Hansen's function and Griewank's.

    Examples
    --------
    >>> [len(problem.optima) for problem in crowded_suite()]
    [527, 529]
    """
    return (
        Crowded("hansen", np.tile([-10, 10], (2, 1)), np.array([HANSEN]), _hansen_minima()),
        Crowded("griewank", np.tile([-100, 100], (2, 1)), np.array([GRIEWANK]), _griewank_minima()),
    )


def _extrema(shift: int) -> list[tuple[float, float, float]]:
    """The place and value of each extremum of a factor, ends included, and 1 for a maximum."""
    from scipy.optimize import minimize_scalar

    grid = np.linspace(-10, 10, GRID)
    rises = np.sign(np.diff([_waves(t, shift) for t in grid]))
    found = [(-10.0, -rises[0]), (10.0, rises[-1])]
    for i in np.flatnonzero(np.diff(rises)):
        turn = minimize_scalar(lambda t, s=rises[i]: -s * _waves(t, shift), tuple(grid[i : i + 3]))
        found.append((turn.x, rises[i]))
    return [(t, _waves(t, shift), sense) for t, sense in found]


def _hansen_minima() -> Floats:
    """A product is least where each factor is extreme, against the sign of the other."""
    pairs = itertools.product(_extrema(0), _extrema(2))
    return np.array([(x, y) for (x, f, up), (y, g, on) in pairs if up * g < 0 and on * f < 0])


def _griewank_minima() -> Floats:
    """Descents from every crest of the product of cosines. The outer ones slide off inward."""
    from scipy.optimize import minimize

    def with_gradient(x: Floats) -> tuple[float, Floats]:
        u, v = x[0], x[1] / math.sqrt(2)
        waves = [math.sin(u) * math.cos(v), math.cos(u) * math.sin(v) / math.sqrt(2)]
        return value_kernel(x, np.array([GRIEWANK])), x / 100 + waves

    minima = []
    for i, j in itertools.product(range(33), range(24)):
        crest = math.pi * np.array([i, j * math.sqrt(2)])
        cell = np.clip(
            crest[:, None] + np.outer([1, math.sqrt(2)], [-1, 1]) * math.pi / 2, -100, 100
        )
        if (i + j) % 2 == 0 and np.ptp(cell, axis=1).all():
            x = minimize(with_gradient, cell.mean(axis=1), jac=True, bounds=cell, tol=1e-14).x
            if (((cell[:, 0] < x) & (x < cell[:, 1])) | (x == 100)).all():
                signs = itertools.product(*([1, -1] if k else [1] for k in (i, j)))
                minima += [x * sign for sign in signs]
    return np.array(minima)
