"""A variable metric, kept as directions over each of which the function rises alike.

The rows of a `factor` F are those directions, so the model's inverse Hessian is FᵀF (Brodlie,
Gourlay and Greenstadt, 1973). Differences are taken along them (Coope, 1987). Their steps then suit
the function in any units, and follow a narrow valley or a crease instead of crossing it.
Vectors hold only the variables that are free to move.
"""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.chart import (
    EPSILON,
    LOWER,
    QUANTUM,
    UPPER,
    is_continuous,
    stretch_at,
    variable_at,
)
from niching.engine.evaluations import UNDEFINED
from niching.engine.local.algebra import add_multiple, dot, inverse_of, length, set_multiple
from niching.engine.local.differences import LEAST_ULPS
from niching.engine.view import View, rows_at
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit

SWEEPS, ORTHOGONAL = 8, 1e-3  # of rotations; a cosine
ROUNDS = 4  # of differences, between which directions are rescaled
TOO_FLAT, TOO_STEEP = 0.2, 30.0  # a measured rise, over that of the model
MOST_RESCALING, FIRST_STRETCH = 100.0, 10.0  # in one round; at the first update


class Metric(NamedTuple):
    free: Ints  # the variables of the chart that move
    factor: Floats  # (free, free)


class Probe(NamedTuple):
    """How to take differences."""

    size: float  # as a multiple of each direction
    is_central: bool
    longest: float  # on the chart: no direction is stretched beyond this
    weights: Floats  # of the outputs, in the function that the metric describes


@njit
def new_metric(chart: Floats) -> Metric:
    free, count = np.empty(len(chart), np.int64), 0
    for j in range(len(chart)):
        free[count] = j
        count += is_continuous(chart, j)
    return Metric(free[:count], np.zeros((count, count)))


@njit(allocates=False)
def reset(metric: Metric, curvature: float) -> None:
    for i in range(len(metric.free)):
        for j in range(len(metric.free)):
            metric.factor[i, j] = (i == j) / math.sqrt(curvature)


@njit
def whitened(metric: Metric, gradient: Floats) -> Floats:
    """The slope along each direction."""
    slopes = np.empty(len(gradient))
    for i in range(len(slopes)):
        slopes[i] = dot(metric.factor[i], gradient)
    return slopes


@njit
def update(metric: Metric, step: Floats, change: Floats, damping: float, is_first: bool) -> None:
    """BFGS in product form, damped as in Nocedal and Wright's procedure 18.2.

    The first update scales every direction, by the curvature along the step.
    """
    inverse, s, y = inverse_of(metric.factor), np.zeros(len(step)), whitened(metric, change)
    for j in range(len(step)):
        add_multiple(s, step[j], inverse[j])
    modelled, measured = dot(s, s), dot(s, y)
    if is_first and 0 < measured < math.inf:
        scaling = min(math.sqrt(modelled / measured), FIRST_STRETCH)
        for direction in metric.factor:
            set_multiple(direction, scaling, direction)
        set_multiple(s, 1 / scaling, s)
        set_multiple(y, scaling, y)
        modelled = dot(s, s)
    if measured < damping * modelled:
        theta = (1 - damping) * modelled / (modelled - measured)
        set_multiple(y, theta, y)
        add_multiple(y, 1 - theta, s)
        measured = damping * modelled
    if 0 < measured < math.inf and modelled > 0:
        mean = math.sqrt(measured) * math.sqrt(modelled)
        for i in range(len(step)):
            add_multiple(metric.factor[i], s[i] / mean - y[i] / measured, step)


@njit
def align(metric: Metric, normal: Floats, first: int) -> int:
    """Turn the directions from `first` on, until only that one crosses a plane with this normal.

    A reflection does it, which leaves the metric as it is. Returns the next direction's number.
    """
    factor, mirror = metric.factor[first:], whitened(metric, normal)[first:]
    size = length(mirror)
    if not 0 < size < math.inf:
        return first
    set_multiple(mirror, 1 / size, mirror)
    mirror[0] += math.copysign(1.0, mirror[0])
    image = np.zeros(len(normal))
    for i in range(len(factor)):
        add_multiple(image, mirror[i] / abs(mirror[0]), factor[i])
    for i in range(len(factor)):
        add_multiple(factor[i], -mirror[i], image)
    return first + 1


@njit
def align_with_bounds(metric: Metric, chart: Floats, z: Floats, size: float) -> int:
    """Leave one direction to each variable that a difference could take out of the box.

    Returns how many those are. They come first.
    """
    factor, held = metric.factor, 0
    for j in range(len(factor)):
        axis, own = np.zeros(len(factor)), metric.free[j]
        axis[j] = 1.0
        room = min(z[own] - chart[own, LOWER], chart[own, UPPER] - z[own])
        if room <= size * length(whitened(metric, axis)) and align(metric, axis, held) > held:
            for i in range(len(factor)):
                factor[i, j] *= i == held
            held += 1
    return held


@njit(allocates=False)
def turn_to_principal_axes(metric: Metric, first: int) -> None:
    """Make the directions from `first` on orthogonal, by Jacobi's rotations. The metric stays.

    One of them then runs along any crease or valley, where it can be stretched (Brent, 1973).
    """
    factor = metric.factor
    for _ in range(SWEEPS):
        is_orthogonal = True
        for a in range(first, len(factor)):
            for b in range(first, a):
                one, other = length(factor[a]), length(factor[b])
                cosine = dot(factor[a], factor[b]) / one / other
                if abs(cosine) > ORTHOGONAL:
                    is_orthogonal = False
                    angle = 0.5 * math.atan(2 * cosine / (one / other - other / one))
                    c, s = math.cos(angle), math.sin(angle)
                    for j in range(len(factor)):
                        u, v = factor[a, j], factor[b, j]
                        factor[a, j], factor[b, j] = c * u + s * v, c * v - s * u
        if is_orthogonal:
            return


@njit
def grain_of(metric: Metric, chart: Floats, z: Floats, rounding: float) -> Floats:
    """The least change of each coordinate that changes its variable."""
    grain = np.empty(len(metric.free))
    for i in range(len(grain)):
        j = metric.free[i]
        x = variable_at(chart, j, z[j])
        own = max(max(EPSILON, rounding) * abs(x), 0.25 * chart[j, QUANTUM]) / stretch_at(
            chart, j, x
        )
        grain[i] = max(own, EPSILON * abs(z[j]))
    return grain


@njit
def differentiate_along(
    view: View, z: Floats, row: Floats, metric: Metric, probe: Probe, held: int, gradients: Floats
) -> bool:
    """Fill `gradients` with those of the first entries of the `row` at `z`. False on a cliff.

    Central differences also show the curvature. A direction from number `held` on that it proves
    far too long or short is rescaled, and measured again.
    """
    count, factor = len(metric.free), metric.factor
    slopes, least = (
        np.zeros((count, len(gradients))),
        grain_of(metric, view.chart, z, view.calibration.input_rounding),
    )
    set_multiple(least, LEAST_ULPS, least)
    signs, due = np.ones(count), np.empty(count, np.int64)
    for i in range(count):
        due[i] = i
    for attempt in range(ROUNDS):
        multiples, points, used = np.zeros((len(due), 2)), np.empty((2 * len(due), len(z))), 0
        for k in range(len(due)):
            way = factor[due[k]]
            _choose_multiples(view.chart, z, metric.free, way, least, probe, signs[due[k]],
                              multiples[k])  # fmt: skip
            for side in range(1 + (multiples[k, 1] != 0)):
                copy_into(points[used], z)
                for j in range(count):
                    points[used, metric.free[j]] += multiples[k, side] * way[j]
                used += 1
        rows, left = np.empty((used, len(row))), 0
        rows_at(view, points[:used], rows)
        used = 0
        for k in range(len(due)):
            i, (a, b) = due[k], (multiples[k, 0], multiples[k, 1])
            ahead, behind = rows[used], rows[used + 1] if b else row
            used += 1 + (b != 0)
            if b and behind[0] == UNDEFINED:
                behind, b = row, 0.0
            if ahead[0] == UNDEFINED:
                ahead, a = row, 0.0
            if a == b and (signs[i] < 0 or probe.is_central or attempt == ROUNDS - 1):
                return False
            for output in range(len(gradients)):
                slopes[i, output] = (ahead[output] - behind[output]) / (a - b)
            rescaling = 1.0
            if a == b:
                signs[i] = -1.0
            elif a and b and i >= held:
                rescaling = _rescaling(probe, row, ahead, behind, a, length(factor[i]))
                set_multiple(factor[i], rescaling, factor[i])
                set_multiple(slopes[i], rescaling, slopes[i])
            due[left] = i
            left += a == b or rescaling != 1
        due = due[:left]
        if not left:
            break
    inverse = inverse_of(factor)
    for output in range(len(gradients)):
        for j in range(count):
            gradients[output, j] = 0.0
            for i in range(count):
                gradients[output, j] += inverse[j, i] * slopes[i, output]
    return math.isfinite(length(gradients[0]))


@njit(allocates=False)
def _choose_multiples(
    chart: Floats, z: Floats, free: Ints, way: Floats, least: Floats, probe: Probe, sign: float,
    multiples: Floats,
) -> None:  # fmt: skip
    """Fill in two multiples of `way` that stay in the box. The second is 0 if there is one side."""
    shortest = ahead = behind = math.inf
    for i in range(len(free)):
        if way[i]:
            up, down = chart[free[i], UPPER] - z[free[i]], z[free[i]] - chart[free[i], LOWER]
            up, down = (up, down) if sign * way[i] > 0 else (down, up)
            shortest = min(shortest, least[i] / abs(way[i]))
            ahead, behind = min(ahead, up / abs(way[i])), min(behind, down / abs(way[i]))
    size = max(min(probe.size, probe.longest / length(way)), shortest)
    is_forward = ahead >= min(size, behind)
    multiples[0] = sign * (min(size, ahead) if is_forward else -min(size, behind))
    multiples[1] = -multiples[0] * (probe.is_central and min(ahead, behind) >= size)


@njit(allocates=False)
def _rescaling(
    probe: Probe, row: Floats, ahead: Floats, behind: Floats, multiple: float, size: float
) -> float:
    rise = fall = 0.0
    for k in range(len(probe.weights)):
        rise += probe.weights[k] * (ahead[k] - row[k]) / multiple**2
        fall += probe.weights[k] * (row[k] - behind[k]) / multiple**2
    if rise - fall > TOO_STEEP:
        return max(1 / math.sqrt(rise - fall), 1 / MOST_RESCALING)
    change, room = abs(rise) + abs(fall), probe.longest / (probe.size * size)
    if abs(rise - fall) < TOO_FLAT and change < 1 and room > 2:  # nor is it on a slope
        return min(1 / math.sqrt(abs(rise - fall)), 2 / change, MOST_RESCALING, room)
    return 1.0
