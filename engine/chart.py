"""A chart: coordinates `z` in which to search, and their map to the user's variables `x`.

It is an array with a row for each free variable. The cube from 0 to 1 is where starts are drawn,
and the bounds may lie beyond it. `space.py` makes the charts.
"""

import math

import numpy as np

from niching.kernels.box import both_ways
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

# The columns. LOW and HIGH are the variable's bounds, and LOWER and UPPER the coordinate's.
CURVE, ORIGIN, SCALE, UNIT, LOW, HIGH, LOWER, UPPER = range(8)
IS_INTEGER, PERIOD, QUANTUM, COLUMNS = range(8, 12)  # x is a multiple of QUANTUM, unless that is 0

LINEAR = 0  # x = ORIGIN + SCALE z
BY_MAGNITUDE = 1  # x = UNIT sinh(ORIGIN + SCALE z): logarithmic beyond ±UNIT, and linear within
BOTH_WAYS = 2  # z is the mean of the linear and the logarithmic coordinate; SCALE = log(HIGH / LOW)

FARTHEST = 1e150  # stands in for an infinite bound. Its square is finite.
EPSILON = 2.0**-52


@njit(allocates=False, forceinline=True)
def confined(chart: Floats, j: int, x: float) -> float:
    """The nearest value that variable `j` can take."""
    low, high, period, quantum = chart[j, LOW], chart[j, HIGH], chart[j, PERIOD], chart[j, QUANTUM]
    if period and not low <= x < high:
        x = low + (x - low) % period
    if quantum and low < x < high:
        x = np.rint(x / quantum) * quantum + 0.0  # not -0.0
        x = low if period and x >= high else x
    return min(x, high, FARTHEST) if x > max(low, -FARTHEST) else max(low, -FARTHEST)


@njit(allocates=False, forceinline=True)
def variable_at(chart: Floats, j: int, z: float) -> float:
    if z <= chart[j, LOWER] or z >= chart[j, UPPER]:
        x = chart[j, LOW] if z <= chart[j, LOWER] else chart[j, HIGH]
    elif chart[j, CURVE] == LINEAR:
        x = chart[j, ORIGIN] + chart[j, SCALE] * z
    elif chart[j, CURVE] == BY_MAGNITUDE:
        x = chart[j, UNIT] * math.sinh(chart[j, ORIGIN] + chart[j, SCALE] * z)
    else:
        x = both_ways(chart[j, LOW], chart[j, HIGH] - chart[j, LOW], chart[j, SCALE], z)
    return confined(chart, j, x)


@njit(allocates=False, forceinline=True)
def coordinate_of(chart: Floats, j: int, x: float) -> float:
    low, high = chart[j, LOW], chart[j, HIGH]
    if not (chart[j, PERIOD] or low < x < high):
        return chart[j, LOWER] if x <= low else chart[j, UPPER]
    if chart[j, CURVE] == LINEAR:
        return (x - chart[j, ORIGIN]) / chart[j, SCALE]
    if chart[j, CURVE] == BY_MAGNITUDE:
        return (math.asinh(x / chart[j, UNIT]) - chart[j, ORIGIN]) / chart[j, SCALE]
    return 0.5 * ((x - low) / (high - low) + (math.log(x) - math.log(low)) / chart[j, SCALE])


@njit(allocates=False, forceinline=True)
def stretch_at(chart: Floats, j: int, x: float) -> float:
    """dx/dz."""
    if chart[j, CURVE] == LINEAR:
        return chart[j, SCALE]
    if chart[j, CURVE] == BY_MAGNITUDE:
        return chart[j, SCALE] * math.hypot(x, chart[j, UNIT])
    return 2 / (1 / (chart[j, HIGH] - chart[j, LOW]) + 1 / (x * chart[j, SCALE]))


@njit(allocates=False, forceinline=True)
def is_continuous(chart: Floats, j: int) -> bool:
    """Whether a gradient can move variable `j`: it is neither an integer nor pinned."""
    return not chart[j, IS_INTEGER] and chart[j, LOWER] < chart[j, UPPER]


@njit(allocates=False, forceinline=True)
def shortest(difference: float, period: float) -> float:
    """Of the differences that a period makes equivalent, the one nearest to zero."""
    return difference - period * np.rint(difference / period) if period else difference


@njit(allocates=False, forceinline=True)
def offset(chart: Floats, j: int, start: float, end: float) -> float:
    """The shortest way from one coordinate to another."""
    return shortest(end - start, chart[j, PERIOD] / chart[j, SCALE])


@njit(allocates=False)
def displacement(chart: Floats, start: Floats, end: Floats, way: Floats) -> float:
    """Fill in the shortest way between two points of the chart, and return its length."""
    squared = 0.0
    for j in range(len(way)):
        way[j] = offset(chart, j, start[j], end[j])
        squared += way[j] * way[j]
    return math.sqrt(squared)


@njit(allocates=False)
def changes_integer(chart: Floats, way: Floats) -> bool:
    changes = False
    for j in range(len(way)):
        changes |= chart[j, IS_INTEGER] > 0 and 2 * abs(way[j]) * chart[j, SCALE] > 1
    return changes


@njit(allocates=False)
def is_unresolved(chart: Floats, z: Floats, step: Floats) -> bool:
    """Whether rounding, or the user's `xtol`, swallows that step in every variable."""
    for j in range(len(z)):
        x = variable_at(chart, j, z[j])
        if abs(step[j]) * stretch_at(chart, j, x) > max(EPSILON * abs(x), 0.5 * chart[j, QUANTUM]):
            return False
    return True


@njit
def confine(chart: Floats, xs: Floats) -> Floats:
    """Move each of `xs` (n, dim) to the nearest point that exists, and return them."""
    for i in range(len(xs)):
        for j in range(len(chart)):
            xs[i, j] = confined(chart, j, xs[i, j])
    return xs


@njit
def to_variables(chart: Floats, zs: Floats) -> Floats:
    xs = np.empty(zs.shape)
    for i in range(len(zs)):
        for j in range(len(chart)):
            xs[i, j] = variable_at(chart, j, zs[i, j])
    return xs


@njit
def to_coordinates(chart: Floats, xs: Floats) -> Floats:
    zs = np.empty(xs.shape)
    for i in range(len(xs)):
        for j in range(len(chart)):
            zs[i, j] = coordinate_of(chart, j, xs[i, j])
    return zs


@njit
def stretches(chart: Floats, x: Floats) -> Floats:
    """For each variable, how far a unit of the chart takes it from `x`."""
    lengths = np.empty(len(x))
    for j in range(len(x)):
        lengths[j] = stretch_at(chart, j, x[j])
    return lengths
