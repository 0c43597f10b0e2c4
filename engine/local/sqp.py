"""Sequential quadratic programming (Nocedal and Wright, 2006, chapter 18). Start at `sqp`.

Constraints are divided by the lengths of their gradients, so that each is a distance, whatever its
units. The merit function is the value plus a penalty on those distances. Each subproblem is solved
through its dual, in which a cap on the multipliers lets inconsistent constraints give way.
"""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.chart import LOWER, UPPER, displacement, is_continuous, is_unresolved
from niching.engine.evaluations import UNDEFINED, gate_of
from niching.engine.local.algebra import (
    add_multiple,
    dot,
    length,
    new_square,
    set_multiple,
    solve_factored,
)
from niching.engine.local.descent import (
    CONVERGED,
    FAILED,
    HOPELESS,
    KNOWN,
    ROUGH,
    Descent,
    aimed_at,
    begin,
)
from niching.engine.local.differences import difference_step, differentiate
from niching.engine.local.qp import solve_box_qp
from niching.engine.view import PRECISION, ROUNDING, noise_at, row_at
from niching.kernels.centres import NOBODY
from niching.kernels.gate import FEASIBLE, layout_of, row_violation
from niching.kernels.linear import cholesky
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

ITERATIONS = 20  # for each variable, and five more
# The subproblem.
MAX_MULTIPLIER = 1e4  # in units of the objective's own gradient
LEAST_GRADIENT = 1e-6  # of the scale
INSIDE = 1e-15  # rounding must not leave a steep constraint violated
FAR_BOUND = 1e3  # stands in for an infinite one
PROXIMITY = 1e-11  # draws multipliers to their last values, which makes them unique
POWELL_DAMPING = 0.2
# The line search.
PENALTY_MARGIN, PENALTY_MEMORY = 1.5, 100.0  # times the largest multiplier
TRIALS, SUFFICIENT_DECREASE, BACKTRACK, OFF_CLIFF = 12, 1e-3, (0.1, 0.5), 0.3
# When to stop.
FINEST, SETTLED, NEARLY_SETTLED, CLOSING_IN = 1e-14, 1e-7, 1e-5, 1e-3  # steps
MET, NEARLY_MET = 1e-10, 1e-5  # distances beyond the constraints
MAX_STUCK = 6  # iterations whose linearised constraints cannot be met
OUT_OF_REACH = 1e4  # predicted reductions from the cutoff


class Linearisation(NamedTuple):
    """The constraints and then the bounds, each met where `distance + normal · step <= 0`."""

    first: int  # the entry of the first constraint, in a row
    inequalities: int  # the other constraints are equalities
    normals: Floats  # (constraints + 2 dim, dim), of length 1 or 0
    weights: Floats  # (constraints,): what turns a constraint's value into a distance
    multipliers: Floats  # (constraints + 2 dim,), for those distances


@njit
def sqp(descent: Descent) -> None:
    if not begin(descent):
        return
    view, z, row, state = descent.objective, descent.z, descent.row, descent.state
    layout, calibration, dim = layout_of(gate_of(view.evaluations)), view.calibration, len(z)
    first, count = 1 + layout.residuals, layout.inequalities + layout.equalities
    normals, precision = np.zeros((count + 2 * dim, dim)), PRECISION * calibration.scale
    limits = Linearisation(
        first, layout.inequalities, normals, np.zeros(count), np.zeros(len(normals))
    )
    gradients, hessian = np.zeros((first + count, dim)), new_square(dim)
    gradient, step, change, lambdas = gradients[0], np.zeros(dim), np.zeros(dim), np.zeros(count)
    is_central, taken, penalty, stuck = calibration.is_noisy, 0.0, 0.0, 0
    predicted, reach = math.inf, math.inf
    for iteration in range(ITERATIONS * (5 + dim)):
        h = difference_step(calibration, row[0], state.step)
        if not differentiate(view, z, row, h, is_central, gradients):
            break
        if layout.residuals:  # 2 Jᵀr is exact at a perfect fit
            set_multiple(gradient, 0.0, step)
            for k in range(1, first):
                add_multiple(gradient, 2 * row[k], gradients[k])
        if taken and not stuck:
            _add_lagrangian_gradient(change, 1.0, gradients, lambdas, first)
            _update_hessian(hessian, step, change, iteration == 1)
        _linearise(limits, gradients, row)
        if not (
            iteration and _solve_subproblem(view.chart, z, row, gradient, hessian, limits, step)
        ):
            steepness = max(length(gradient), LEAST_GRADIENT * calibration.scale)
            for i in range(dim):
                for j in range(dim):
                    hessian[i, j] = (i == j) * steepness / state.step
            if not _solve_subproblem(view.chart, z, row, gradient, hessian, limits, step):
                break

        largest, distance = 0.0, _violation(limits, row, 0.0, step)
        for k in range(count):
            lambdas[k] = limits.multipliers[k] * limits.weights[k]
            largest = max(largest, abs(limits.multipliers[k]))
        left = _violation(limits, row, 1.0, step)
        stuck = stuck + 1 if left > 0.5 * distance > SETTLED else 0
        penalty = min(0.5 * (penalty + largest), PENALTY_MEMORY * largest)
        penalty = max(penalty, PENALTY_MARGIN * largest)
        predicted, reach = penalty * (distance - left) - dot(gradient, step), length(step)
        is_met = row_violation(layout, row) < 0.01 * FEASIBLE and distance < MET
        unseen = 0.1 * ROUNDING * abs(row[0]) + noise_at(calibration, row[0])
        is_settled = reach < SETTLED and predicted < precision and not state.is_deep
        state.is_stationary = is_met and (is_settled or predicted < unseen)
        if stuck > MAX_STUCK or reach < FINEST or state.is_stationary:
            break
        if is_unresolved(view.chart, z, step):
            reach = 0.0
            break
        if iteration and distance < 0.1 * reach and _is_in_known_basin(descent, gradient, step):
            return
        is_closing_in = is_met and iteration > 3 and reach < CLOSING_IN
        if is_closing_in and row[0] - state.cutoff > OUT_OF_REACH * predicted:
            state.outcome, state.slack = HOPELESS, 0.01 * OUT_OF_REACH * predicted
            return

        taken = _search_line(descent, gradient, hessian, limits, step, penalty, predicted)
        set_multiple(change, 0.0, step)
        _add_lagrangian_gradient(change, -1.0, gradients, lambdas, first)
        state.step = max(0.5 * state.step, 2 * taken)
        if not taken:
            if is_central:
                break
            is_central = not is_central
    noise = noise_at(calibration, row[0])
    state.outcome = (
        CONVERGED if reach < NEARLY_SETTLED or predicted < 10 * precision + noise else ROUGH
    )
    if row_violation(layout, row) > FEASIBLE or _violation(limits, row, 0.0, step) > NEARLY_MET:
        state.outcome = FAILED
    state.is_regular, state.blur = True, SETTLED
    state.slack = 10 * precision + 0.1 * SETTLED * length(gradient)


@njit
def _is_in_known_basin(descent: Descent, gradient: Floats, step: Floats) -> bool:
    """Whether the step aims at an entry whose value fits a plane or a parabola of that slope."""
    way = np.empty(len(step))
    entry = aimed_at(descent, step, way)
    if entry == NOBODY:
        return False
    fall, linear = descent.row[0] - descent.known.entries[entry].value, -dot(gradient, way)
    bending = 0.3 * length(gradient) * dot(way, way)  # allows for curved constraints
    if abs(fall - 0.75 * linear) < 0.5 * abs(linear) + bending:
        descent.state.outcome, descent.state.entry = KNOWN, entry
    return descent.state.outcome == KNOWN


@njit(allocates=False)
def _add_lagrangian_gradient(
    total: Floats, sign: float, gradients: Floats, lambdas: Floats, first: int
) -> None:
    add_multiple(total, sign, gradients[0])
    for k in range(len(lambdas)):
        add_multiple(total, sign * lambdas[k], gradients[first + k])


@njit
def _update_hessian(hessian: Floats, step: Floats, change: Floats, is_first: bool) -> None:
    """Damped BFGS (procedure 18.2), which keeps it positive definite."""
    expected, measured = np.empty(len(step)), dot(step, change)
    for i in range(len(step)):
        if is_first and measured > 0:
            hessian[i, i] = max(measured / dot(step, step), 0.01 * hessian[i, i])
        expected[i] = dot(step, hessian[i])
    modelled = dot(step, expected)
    if measured < POWELL_DAMPING * modelled:
        theta = (1 - POWELL_DAMPING) * modelled / (modelled - measured)
        set_multiple(change, theta, change)
        add_multiple(change, 1 - theta, expected)
        measured = POWELL_DAMPING * modelled
    for i in range(len(step) if modelled > 0 and math.isfinite(measured) else 0):
        for j in range(len(step)):
            hessian[i, j] += change[i] / measured * change[j] - expected[i] / modelled * expected[j]


@njit(allocates=False)
def _linearise(limits: Linearisation, gradients: Floats, row: Floats) -> None:
    count, dim = len(limits.weights), gradients.shape[1]
    for k in range(count):
        steepness = length(gradients[limits.first + k]) or abs(row[limits.first + k])
        limits.weights[k] = 1 / steepness if steepness and 1 / steepness < math.inf else 1.0
        set_multiple(limits.normals[k], limits.weights[k], gradients[limits.first + k])
    for j in range(dim):
        limits.normals[count + j, j], limits.normals[count + dim + j, j] = 1.0, -1.0


@njit(allocates=False)
def _violation(limits: Linearisation, row: Floats, share: float, step: Floats) -> float:
    """The summed distance beyond the constraints, as foretold after that share of a step."""
    total = 0.0
    for k in range(len(limits.weights)):
        distance = limits.weights[k] * row[limits.first + k] + share * dot(step, limits.normals[k])
        total += max(distance, 0.0) if k < limits.inequalities else abs(distance)
    return total


@njit
def _solve_subproblem(
    chart: Floats, z: Floats, row: Floats, gradient: Floats, hessian: Floats,
    limits: Linearisation, step: Floats,
) -> bool:  # fmt: skip
    """Fill in the step that the quadratic model prefers, and its multipliers."""
    dim, count, multipliers = len(z), len(limits.weights), limits.multipliers
    factor, responses, stiffest, size = (
        new_square(dim),
        limits.normals.copy(),
        0.0,
        len(multipliers),
    )
    if not cholesky(factor, hessian):
        return False
    set_multiple(step, -1.0, gradient)
    solve_factored(step, factor)
    for j in range(dim):
        stiffest = max(stiffest, hessian[j, j])
    dual, overshoot, low, high = new_square(size), np.empty(size), np.zeros(size), np.zeros(size)
    for k in range(size):
        solve_factored(responses[k], factor)
        for i in range(k + 1):
            dual[k, i] = dual[i, k] = dot(responses[k], limits.normals[i])
        if k < count:
            distance = limits.weights[k] * row[limits.first + k] + INSIDE * (
                k < limits.inequalities
            )
            high[k] = MAX_MULTIPLIER * (length(gradient) + CLOSING_IN * stiffest) * (dual[k, k] > 0)
            low[k] = 0.0 if k < limits.inequalities else -high[k]
        else:
            j = (k - count) % dim
            distance = z[j] - chart[j, UPPER] if k < count + dim else chart[j, LOWER] - z[j]
            distance = max(distance, -FAR_BOUND) if is_continuous(chart, j) else 0.0
            high[k] = math.inf
        multipliers[k] = min(max(multipliers[k], low[k]), high[k])
        overshoot[k] = distance + dot(step, limits.normals[k])
        overshoot[k] += PROXIMITY * dual[k, k] * multipliers[k]
        dual[k, k] *= 1 + PROXIMITY
    if not solve_box_qp(dual, overshoot, low, high, multipliers):
        return False
    for k in range(size):
        add_multiple(step, -multipliers[k], responses[k])
    for j in range(dim):  # exactly onto a bound
        if multipliers[count + j] > 0 or multipliers[count + dim + j] > 0:
            end = chart[j, UPPER] if multipliers[count + j] > 0 else chart[j, LOWER]
            step[j] = min(max(end - z[j], -FAR_BOUND), FAR_BOUND) * is_continuous(chart, j)
    return math.isfinite(length(step))


@njit
def _search_line(
    descent: Descent, gradient: Floats, hessian: Floats, limits: Linearisation, step: Floats,
    penalty: float, predicted: float,
) -> float:  # fmt: skip
    """Move to a point of less penalised value, leave in `step` the one taken; return its length."""
    view, z, row = descent.objective, descent.z, descent.row
    trial, trial_row, corrected = np.empty(len(z)), np.empty(len(row)), step.copy()
    before = row[0] + penalty * _violation(limits, row, 0.0, step)
    share = min(1.0, 2 * descent.state.step / length(step))
    for attempt in range(TRIALS):
        for j in range(len(z)):
            trial[j] = z[j] + share * step[j] + share * share * (corrected[j] - step[j])
        merit = row_at(view, trial, trial_row)
        reduction = before - trial_row[0] - penalty * _violation(limits, trial_row, 0.0, step)
        if reduction > SUFFICIENT_DECREASE * share * predicted - ROUNDING * abs(before):
            taken = displacement(view.chart, z, trial, step)
            descent.state.merit = merit
            copy_into(z, trial)
            copy_into(row, trial_row)
            return taken
        if attempt == 0 and share == 1 and merit < UNDEFINED:
            # The Maratos effect: a curved constraint spoils a good step. Correct to second order.
            for k in range(len(limits.weights)):
                trial_row[limits.first + k] -= dot(step, limits.normals[k]) / limits.weights[k]
            is_solved = _solve_subproblem(
                view.chart, z, trial_row, gradient, hessian, limits, corrected
            )
            if is_solved and 0 < displacement(view.chart, step, corrected, trial) < length(step):
                continue
            copy_into(corrected, step)
        vertex = 0.5 / (1 - reduction / (share * predicted))
        share *= min(max(vertex, BACKTRACK[0]), BACKTRACK[1]) if merit < UNDEFINED else OFF_CLIFF
    return 0.0
