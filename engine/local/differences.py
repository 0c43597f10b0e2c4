"""Gradients: from the user's derivatives if they can be trusted, and otherwise by differences."""

import math

import numpy as np

from niching.engine.chart import (
    EPSILON,
    HIGH,
    LOWER,
    PERIOD,
    QUANTUM,
    UPPER,
    is_continuous,
    shortest,
    stretch_at,
    variable_at,
)
from niching.engine.evaluations import UNDEFINED, evaluate, gate_of
from niching.engine.view import ROUNDING, Calibration, View, margin_at, merits_along
from niching.kernels.gate import layout_of
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

FORWARD_STEP = 1e-8  # the square root of rounding
LARGEST_OFFSET = 1e10  # of the values over their scale, that still lengthens the step
LONGEST_STEP = 3e-3
NOISY_STEP = 0.02  # of the solver's step
LEAST_ULPS, ROUNDED_ULPS = 4.0, 30.0  # of a variable, in double precision and in a lesser one
_NEAR_AND_FAR = np.array([10.0, -10.0, 80.0, -80.0])  # in steps
# Eight times as far out, a second difference is 64 times as large if smooth, and 8 at a kink.
SMOOTH_RATIO = 30.0


@njit(allocates=False)
def difference_step(calibration: Calibration, value: float, reach: float) -> float:
    """It is longer where values carry a large offset. Under noise it follows the `reach` of the
    solver's own steps, down to the calibration's least."""
    if calibration.is_noisy:
        return min(NOISY_STEP * reach, LONGEST_STEP)
    offset = abs(value) / (calibration.scale + abs(value - calibration.best))
    return FORWARD_STEP * math.sqrt(min(max(1.0, offset), LARGEST_OFFSET))


@njit(allocates=False)
def has_derivatives(view: View) -> bool:
    """Constraints need differences anyway, and those give the other gradients as well."""
    layout = layout_of(gate_of(view.evaluations))
    return view.calibration.trusts_derivatives and layout.inequalities + layout.equalities == 0


@njit
def differentiate(
    view: View, z: Floats, row: Floats, h: float, is_central: bool, gradients: Floats
) -> bool:
    """Fill `gradients` (k, dim) with those of the first k entries of the `row` at `z`.

    They are zero along integers. False if the function is undefined on both sides of `z`.
    """
    chart, x, free, count = view.chart, np.empty(len(z)), np.empty(len(z), np.int64), 0
    for j in range(len(z)):
        x[j], free[count] = variable_at(chart, j, z[j]), j
        count += is_continuous(chart, j)
    if has_derivatives(view) and _read_derivatives(view, x, row, gradients):
        return True
    for _ in range(2):
        points = np.empty((2 * count if is_central else count, len(x)))
        rows = np.empty((len(points), len(row)))
        for i in range(len(points)):
            j = free[i % count]
            rounding = max(LEAST_ULPS * EPSILON, ROUNDED_ULPS * view.calibration.input_rounding)
            least = max(rounding * abs(x[j]), chart[j, QUANTUM])
            step = max(h * stretch_at(chart, j, x[j]), least, view.calibration.least_steps[j])
            is_backward = i >= count if is_central else x[j] + step > chart[j, HIGH]
            copy_into(points[i], x)
            points[i, j] += -step if is_backward else step
        evaluate(view.evaluations, points, rows)
        is_defined = True
        for i in range(count):
            j, ahead, behind, span = free[i], row, row, 0.0
            if rows[i, 0] < UNDEFINED:
                ahead, span = rows[i], shortest(points[i, j] - x[j], chart[j, PERIOD])
            if is_central and rows[count + i, 0] < UNDEFINED:
                behind = rows[count + i]
                span -= shortest(points[count + i, j] - x[j], chart[j, PERIOD])
            is_defined &= span != 0
            for k in range(len(gradients)):
                gradients[k, j] = (ahead[k] - behind[k]) * (stretch_at(chart, j, x[j]) / span)
        if is_defined or is_central:
            return is_defined
        is_central = not is_defined
    return False


@njit(allocates=False)
def _read_derivatives(view: View, x: Floats, row: Floats, gradients: Floats) -> bool:
    layout, dim, is_finite = layout_of(gate_of(view.evaluations)), len(x), True
    first = len(row) - layout.derivatives
    for j in range(dim):
        is_free, stretch = is_continuous(view.chart, j), stretch_at(view.chart, j, x[j])
        gradients[0, j] = stretch * row[first + j] if is_free and not layout.residuals else 0.0
        for k in range(layout.residuals if is_free else 0):
            derivative = stretch * row[first + k * dim + j]
            gradients[0, j] += 2 * row[1 + k] * derivative
            if len(gradients) > 1:
                gradients[1 + k, j] = derivative
        is_finite &= math.isfinite(gradients[0, j])
    return is_finite


@njit
def is_smooth(view: View, z: Floats, value: float, h: float) -> bool:
    """Whether second differences grow with the square of the step, along an oblique line."""
    chart, way, reach = view.chart, np.zeros(len(z)), _NEAR_AND_FAR[2] * h
    for j in range(len(z)):
        if chart[j, LOWER] + reach < z[j] < chart[j, UPPER] - reach and is_continuous(chart, j):
            way[j] = h * math.cos(j)
    values = merits_along(view, z, way, _NEAR_AND_FAR.copy())
    near, far = abs(values[0] + values[1] - 2 * value), abs(values[2] + values[3] - 2 * value)
    margin = 3 * margin_at(view.calibration, value) + ROUNDING * view.calibration.scale
    return max(values[0], values[1]) < UNDEFINED and far >= SMOOTH_RATIO * (near - margin)
