"""The quadratic subproblem of `sqp.py`, and the penalty by which its steps are judged.

It is solved through its dual, in which a cap on the multipliers lets inconsistent constraints give
way. Every constraint counts by the distance to it, whatever its units.
"""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.chart import EPSILON, LOWER, UPPER
from niching.engine.evaluations import gate_of
from niching.engine.local.algebra import add_multiple, dot, length, new_square, set_multiple
from niching.engine.local.descent import (
    Descent,
)
from niching.engine.local.metric import (
    Metric,
    new_metric,
    whitened,
)
from niching.engine.local.qp import solve_box_qp
from niching.engine.view import noise_at
from niching.kernels.gate import layout_of
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

MAX_MULTIPLIER = 1e4  # in units of the objective's own gradient
INSIDE = 4.0  # roundings, which must not leave an inequality violated
PROXIMITY = 1e-11  # draws multipliers to their last values, which makes them unique
PENALTY_MARGIN, PENALTY_MEMORY = 1.5, 100.0  # times the largest multiplier


class Model(NamedTuple):
    """Arrays have an entry for each output: the value, any residuals, and the constraints."""

    first: int  # constraint
    equalities: int  # the first of them
    metric: Metric
    gradients: Floats  # (outputs, free)
    weights: Floats  # in the Lagrangian
    penalties: Floats
    roundings: Floats  # the change that rounding the variables can make
    multipliers: Floats  # the subproblem's own: of the constraints, upper bounds and lower bounds


@njit
def new_model(descent: Descent) -> Model:
    view = descent.objective
    layout, metric = layout_of(gate_of(view.evaluations)), new_metric(view.chart)
    first, outputs = 1 + layout.residuals, len(descent.row) - layout.derivatives
    weights, count = np.zeros(outputs), len(metric.free)
    weights[0] = 1.0
    return Model(
        first, first + layout.inequalities, metric, np.zeros((outputs, count)), weights,
        np.zeros(outputs), np.zeros(outputs), np.zeros(outputs - first + 2 * count),
    )  # fmt: skip


@njit(allocates=False)
def error_of(descent: Descent, model: Model) -> float:
    """Of one value of the Lagrangian."""
    value = descent.row[0]
    error = EPSILON * abs(value) + noise_at(descent.objective.calibration, value)
    for k in range(len(model.weights)):
        error += abs(model.weights[k]) * model.roundings[k]
    return error


@njit(allocates=False)
def violation_of(model: Model, k: int, row: Floats, share: float, step: Floats) -> float:
    """Of one constraint, as foretold after that share of a step."""
    value = row[k] + share * dot(step, model.gradients[k])
    return max(value, 0.0) if k < model.equalities else abs(value)


@njit(allocates=False)
def penalty_of(model: Model, row: Floats, share: float, step: Floats) -> float:
    total = 0.0
    for k in range(model.first, len(model.weights)):
        total += model.penalties[k] * violation_of(model, k, row, share, step)
    return total


@njit(allocates=False)
def distance_of(model: Model, row: Floats, share: float, step: Floats) -> float:
    """Beyond the constraints, summed. It does not depend on their units."""
    total = 0.0
    for k in range(model.first, len(model.weights)):
        violation, steepness = violation_of(model, k, row, share, step), length(model.gradients[k])
        total += violation / steepness if steepness else violation > 0
    return total


@njit(allocates=False)
def update_penalties(model: Model) -> None:
    """All distances cost the same, and more than any multiplier."""
    largest = before = 0.0
    for k in range(model.first, len(model.weights)):
        largest = max(largest, abs(model.weights[k]) * length(model.gradients[k]))
        before = max(before, model.penalties[k] * length(model.gradients[k]))
    penalty = max(min(0.5 * (before + largest), PENALTY_MEMORY * largest), PENALTY_MARGIN * largest)
    for k in range(model.first, len(model.weights)):
        model.penalties[k] = penalty / (length(model.gradients[k]) or math.inf)


@njit
def find_step(descent: Descent, model: Model, row: Floats, pull: float, step: Floats) -> float:
    """Fill in the step that the quadratic model prefers, with the objective times `pull`.

    Returns its length in the metric, or NaN. With any pull, the Lagrangian's weights follow.
    """
    chart, z, metric = descent.objective.chart, descent.z, model.metric
    count, limits = len(step), len(model.weights) - model.first
    downhill, size = whitened(metric, model.gradients[0]), len(model.multipliers)
    set_multiple(downhill, -pull, downhill)
    multipliers = model.multipliers if pull else np.zeros(size)
    normals, steepness, dual = np.zeros((size, count)), np.zeros(size), new_square(size)
    overshoot, low, high = np.zeros(size), np.zeros(size), np.zeros(size)
    for k in range(size):
        if k < limits:
            output = model.first + k
            gradient, is_inequality = model.gradients[output], output < model.equalities
            excess = row[output] + INSIDE * model.roundings[output] * is_inequality
        else:
            gradient, i, is_inequality = np.zeros(count), (k - limits) % count, True
            gradient[i], j = 1.0 if k < limits + count else -1.0, metric.free[i]
            excess = z[j] - chart[j, UPPER] if gradient[i] > 0 else chart[j, LOWER] - z[j]
        copy_into(normals[k], whitened(metric, gradient))
        steepness[k] = length(normals[k])
        if 0 < steepness[k] < math.inf and excess > -math.inf:
            set_multiple(normals[k], 1 / steepness[k], normals[k])
            cap = MAX_MULTIPLIER * length(model.gradients[0]) / length(gradient) * steepness[k]
            high[k] = cap + MAX_MULTIPLIER * abs(excess) / steepness[k] if k < limits else math.inf
            low[k] = 0.0 if is_inequality else -high[k]
            multipliers[k] = min(max(multipliers[k], low[k]), high[k])
            overshoot[k] = excess / steepness[k] + dot(downhill, normals[k])
            overshoot[k] += PROXIMITY * multipliers[k]
        else:
            multipliers[k] = 0.0
        for other in range(k):
            dual[k, other] = dual[other, k] = dot(normals[k], normals[other])
        dual[k, k] = 1 + PROXIMITY
    if not solve_box_qp(dual, overshoot, low, high, multipliers):
        return math.nan
    for k in range(size):
        add_multiple(downhill, -multipliers[k], normals[k])
        if k < limits and pull:
            model.weights[model.first + k] = multipliers[k] / (steepness[k] or 1.0)
    for i in range(count):
        step[i], j = 0.0, metric.free[i]
        for direction in range(count):
            step[i] += downhill[direction] * metric.factor[direction, i]
        if multipliers[limits + i] > 0 or multipliers[limits + count + i] > 0:  # exactly onto it
            step[i] = chart[j, UPPER if multipliers[limits + i] > 0 else LOWER] - z[j]
    return length(downhill) if math.isfinite(length(step)) else math.nan
