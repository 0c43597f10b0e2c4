"""Sequential quadratic programming (Nocedal and Wright, 2006, chapter 18). Start at `sqp`.

With no constraints it is BFGS, whose line search lets it converge at kinks too (Lewis and Overton,
2013). Steps and tests come from its metric and from the errors of the values, and not from the box.
The merit function is the value plus a penalty on each violation. Each subproblem is solved through
its dual, in which a cap on the multipliers lets inconsistent constraints give way.
"""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.chart import EPSILON, LOWER, UPPER, is_unresolved, offset
from niching.engine.evaluations import INFEASIBLE, UNDEFINED, gate_of
from niching.engine.local.algebra import add_multiple, dot, length, new_square, set_multiple
from niching.engine.local.descent import (
    CONVERGED,
    FAILED,
    HOPELESS,
    KNOWN,
    ROUGH,
    Descent,
    aimed_at,
    begin,
    is_in_known_basin,
)
from niching.engine.local.differences import difference_step, differentiate, has_derivatives
from niching.engine.local.metric import (
    Metric,
    Probe,
    align,
    align_with_bounds,
    differentiate_along,
    grain_of,
    new_metric,
    reset,
    turn_to_principal_axes,
    update,
    whitened,
)
from niching.engine.local.qp import solve_box_qp
from niching.engine.view import MOST_SLACK, PRECISION, noise_at, row_at
from niching.kernels.centres import NOBODY
from niching.kernels.gate import FEASIBLE, layout_of, row_violation
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

ITERATIONS = 30  # for each variable, and five more
# Differences.
FORWARD_SHARE, CENTRAL_SHARE = 1e-4, 1e-2  # of the latest step
CLEAR = 30.0  # errors of a value, by which the model rises over the shortest difference
CENTRAL_WITHIN = 30.0  # of those differences: nearer to the end, a forward one is too biased
LONGEST, LONGEST_DEEP = 0.1, 1e9  # on the chart, whose unit is tiny in a deep descent
# The subproblem.
MAX_MULTIPLIER = 1e4  # in units of the objective's own gradient
LEAST_GRADIENT = 1e-6  # of the scale
INSIDE = 4.0  # roundings, which must not leave an inequality violated
PROXIMITY = 1e-11  # draws multipliers to their last values, which makes them unique
POWELL_DAMPING = 0.2
# The line search, by Goldstein's conditions on the gain ratio.
PENALTY_MARGIN, PENALTY_MEMORY = 1.5, 100.0  # times a multiplier
TOO_LONG, TOO_SHORT = 1e-4, 0.85
TRIALS, BACKTRACK, MOST_EXTENDED, OFF_CLIFF = 20, (0.03, 0.5), 10.0, 0.3
# When to stop.
FINEST, ENOUGH, SETTLED, NEARLY_SETTLED, CLOSING_IN = 1e-16, 1e-12, 1e-7, 1e-5, 1e-3  # steps
NEARLY_MET = 1e-5  # a distance beyond the constraints
SUPERLINEAR = 1e-2  # the predicted over the latest reduction, as only a smooth minimum gives
MISLED = 1e3  # errors: a step that promised more and gained nothing shows noise or a kink
MAX_STUCK = 6  # iterations whose linearised constraints cannot be met
MAX_CLIFFS = 4  # line searches in a row that met undefined points
OUT_OF_REACH = 1e4  # recent reductions from the cutoff
FADING, TRUSTED_FADING = 0.7, 0.1  # of a reduction, with each step; with a full one
RESTORATIONS, PROJECTIONS = 8, 2  # Newton's steps from one Jacobian, and Jacobians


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
def sqp(descent: Descent) -> None:
    if not begin(descent):
        return
    view, z, row, state = descent.objective, descent.z, descent.row, descent.state
    model, precision = _new_model(descent), PRECISION * view.calibration.scale
    count, is_constrained = len(model.metric.free), model.first < len(model.weights)
    step, change = np.zeros(count), np.zeros(count)
    predicted = reach = size = reduction = math.inf
    iteration, last_cliff = 0, -2 * MAX_CLIFFS
    share, recent, failures, stuck, cliffs, is_misled = 0.0, 0.0, 0, 0, 0, False
    for iteration in range(ITERATIONS * (5 + count)):
        error = _error(descent, model)
        least = math.sqrt(CLEAR * error)
        is_central = failures > 0 or size < CENTRAL_WITHIN * least
        size = max((CENTRAL_SHARE if is_central else FORWARD_SHARE) * size, least)
        set_multiple(change, -1.0, _lagrangian_gradient(model))
        if cliffs > MAX_CLIFFS or not _differentiate(descent, model, size, is_central):
            break
        is_misled |= count > 0 and not length(model.gradients[0])  # as when values are rounded
        if share and not stuck:
            add_multiple(change, 1.0, _lagrangian_gradient(model))
            update(model.metric, step, change, POWELL_DAMPING / max(share, 1.0), iteration == 1)
        size = _find_step(descent, model, row, 1.0, step) if iteration else math.nan
        if math.isnan(size):
            steepness = max(length(model.gradients[0]), LEAST_GRADIENT * view.calibration.scale)
            reset(model.metric, steepness / state.step)
            size = _find_step(descent, model, row, 1.0, step)
            if math.isnan(size):
                break
        _update_penalties(model)
        distance, reach = _distance(model, row, 0.0, step), length(step)
        stuck = stuck + 1 if _distance(model, row, 1.0, step) > 0.5 * distance > SETTLED else 0
        predicted = _penalty(model, row, 0.0, step) - _penalty(model, row, 1.0, step)
        predicted -= dot(model.gradients[0], step)
        way = _on_chart(model, step, len(z))
        is_lost = not predicted > _error(descent, model) or reach < FINEST
        is_lost = is_lost or is_unresolved(view.chart, z, way)
        is_superlinear = predicted < SUPERLINEAR * reduction < math.inf
        is_sure = (
            is_central
            or has_derivatives(view)
            or (is_superlinear and share == 1 and not state.is_deep)
        )
        state.is_stationary = is_lost and is_sure
        state.is_stationary |= predicted < precision and reach < ENOUGH and not state.is_deep
        if state.is_stationary or stuck > MAX_STUCK or state.merit <= state.target:
            break
        if iteration and distance <= 0.1 * reach and _is_heading_for_known(descent, model, way):
            return
        is_closing_in = iteration > 3 and max(reach, distance) < CLOSING_IN
        if is_closing_in and row[0] - state.cutoff > OUT_OF_REACH * (predicted + recent):
            state.outcome, state.slack = HOPELESS, 0.01 * OUT_OF_REACH * (predicted + recent)
            _restore(descent, model)
            return
        share, met_cliff = 0.0, False
        if not is_lost:
            share, reduction, met_cliff = _search_line(descent, model, step, predicted, size)
            is_misled |= not share and predicted > MISLED * error
        failures, cliffs = 0 if share else failures + 1, cliffs + 1 if met_cliff else 0
        last_cliff = iteration if met_cliff else last_cliff
        if not share and is_central:
            break
        recent = max(reduction, recent * (TRUSTED_FADING if share == 1 else FADING))
        size, state.step = size * (share or 1.0), max(0.5 * state.step, 2 * length(step) * share)
    _restore(descent, model)
    is_converged = state.is_stationary or predicted < 10 * (precision + _error(descent, model))
    is_converged |= state.merit <= state.target or (is_constrained and reach < NEARLY_SETTLED)
    if iteration - last_cliff <= MAX_CLIFFS:  # it may only have run into the edge
        is_converged = state.is_stationary = False
    state.outcome = CONVERGED if is_converged else ROUGH
    violation = row_violation(layout_of(gate_of(view.evaluations)), row)
    if violation > FEASIBLE or _distance(model, row, 0.0, step) > NEARLY_MET:
        state.outcome, state.is_stationary = FAILED, False
    is_superlinear = predicted < SUPERLINEAR * reduction < math.inf
    state.is_regular = (is_constrained or is_superlinear) and not is_misled
    state.blur, state.slack = SETTLED, 10 * precision + 0.1 * SETTLED * length(model.gradients[0])
    state.slack = min(state.slack, MOST_SLACK * view.calibration.scale) + CLEAR * _error(
        descent, model
    )


@njit
def project(descent: Descent) -> None:
    """Move by the shortest way onto the constraints."""
    if begin(descent):
        model = _new_model(descent)
        reset(model.metric, 1.0)
        for _ in range(PROJECTIONS):
            if descent.state.merit >= INFEASIBLE and _differentiate(
                descent, model, math.inf, False
            ):
                _restore(descent, model)


@njit
def _new_model(descent: Descent) -> Model:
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
def _error(descent: Descent, model: Model) -> float:
    """Of one value of the Lagrangian."""
    value = descent.row[0]
    error = EPSILON * abs(value) + noise_at(descent.objective.calibration, value)
    for k in range(len(model.weights)):
        error += abs(model.weights[k]) * model.roundings[k]
    return error


@njit
def _differentiate(descent: Descent, model: Model, size: float, is_central: bool) -> bool:
    """Along the axes at first, when the `size` is infinite, and then along the metric."""
    view, z, row, metric = descent.objective, descent.z, descent.row, model.metric
    if size == math.inf or has_derivatives(view):
        h = difference_step(view.calibration, row[0], descent.state.step)
        whole = np.zeros((len(model.gradients), len(z)))
        is_defined = differentiate(view, z, row, h, view.calibration.is_noisy, whole)
        for k in range(len(whole)):
            for i in range(len(metric.free)):
                model.gradients[k, i] = whole[k, metric.free[i]]
    else:
        held = align_with_bounds(metric, view.chart, z, size)
        for k in range(model.first, len(model.weights)):
            if model.weights[k] and held < len(metric.free):
                held = align(metric, model.gradients[k], held)
        if is_central:
            turn_to_principal_axes(metric, held)
        longest = LONGEST_DEEP if descent.state.is_deep else LONGEST
        probe = Probe(size, is_central, longest, model.weights)
        is_defined = differentiate_along(view, z, row, metric, probe, held, model.gradients)
    if model.first > 1 and not is_central:  # 2 Jᵀr is exact at a perfect fit
        scales = view.evaluations.weights
        set_multiple(model.gradients[0], 0.0, model.gradients[1])
        for k in range(1, model.first):
            weight = scales[k - 1] ** 2 if len(scales) else 1.0
            add_multiple(model.gradients[0], 2 * weight * row[k], model.gradients[k])
    grain = grain_of(metric, view.chart, z, 0.5 * view.calibration.input_rounding)
    for k in range(len(model.gradients)):
        if k == model.first:  # constraints are functions of their own
            grain = grain_of(metric, view.chart, z, 0.0)
        model.roundings[k] = 0.0
        for i in range(len(grain)):
            model.roundings[k] += grain[i] * abs(model.gradients[k, i])
    return is_defined


@njit
def _lagrangian_gradient(model: Model) -> Floats:
    total = np.zeros(len(model.metric.free))
    for k in range(len(model.weights)):
        add_multiple(total, model.weights[k], model.gradients[k])
    return total


@njit
def _on_chart(model: Model, vector: Floats, dim: int) -> Floats:
    whole = np.zeros(dim)
    for i in range(len(vector)):
        whole[model.metric.free[i]] = vector[i]
    return whole


@njit
def _is_heading_for_known(descent: Descent, model: Model, step: Floats) -> bool:
    """Under constraints: whether the step aims at an entry whose value suits the slope."""
    gradient, way = _on_chart(model, model.gradients[0], len(step)), np.empty(len(step))
    if model.first == len(model.weights):
        return is_in_known_basin(descent, step, gradient)
    entry = aimed_at(descent, step, way)
    if entry == NOBODY:
        return False
    fall, linear = descent.row[0] - descent.known.entries[entry].value, -dot(gradient, way)
    bending = 0.3 * length(gradient) * dot(way, way)  # allows for curved constraints
    if abs(fall - 0.75 * linear) < 0.5 * abs(linear) + bending:
        descent.state.outcome, descent.state.entry = KNOWN, entry
    return descent.state.outcome == KNOWN


@njit(allocates=False)
def _violation(model: Model, k: int, row: Floats, share: float, step: Floats) -> float:
    """Of one constraint, as foretold after that share of a step."""
    value = row[k] + share * dot(step, model.gradients[k])
    return max(value, 0.0) if k < model.equalities else abs(value)


@njit(allocates=False)
def _penalty(model: Model, row: Floats, share: float, step: Floats) -> float:
    total = 0.0
    for k in range(model.first, len(model.weights)):
        total += model.penalties[k] * _violation(model, k, row, share, step)
    return total


@njit(allocates=False)
def _distance(model: Model, row: Floats, share: float, step: Floats) -> float:
    """Beyond the constraints, summed. It does not depend on their units."""
    total = 0.0
    for k in range(model.first, len(model.weights)):
        violation, steepness = _violation(model, k, row, share, step), length(model.gradients[k])
        total += violation / steepness if steepness else violation > 0
    return total


@njit(allocates=False)
def _update_penalties(model: Model) -> None:
    """All distances cost the same, and more than any multiplier."""
    largest = before = 0.0
    for k in range(model.first, len(model.weights)):
        largest = max(largest, abs(model.weights[k]) * length(model.gradients[k]))
        before = max(before, model.penalties[k] * length(model.gradients[k]))
    penalty = max(min(0.5 * (before + largest), PENALTY_MEMORY * largest), PENALTY_MARGIN * largest)
    for k in range(model.first, len(model.weights)):
        model.penalties[k] = penalty / (length(model.gradients[k]) or math.inf)


@njit
def _find_step(descent: Descent, model: Model, row: Floats, pull: float, step: Floats) -> float:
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


@njit
def _try(
    descent: Descent, model: Model, start: Floats, step: Floats, trial: Floats, row: Floats
) -> float:
    copy_into(trial, start)
    for i in range(len(step)):
        trial[model.metric.free[i]] += step[i]
    return row_at(descent.objective, trial, row)


@njit(allocates=False)
def _move(descent: Descent, z: Floats, row: Floats, merit: float) -> None:
    descent.state.merit = merit
    copy_into(descent.z, z)
    copy_into(descent.row, row)


@njit
def _search_line(
    descent: Descent, model: Model, step: Floats, predicted: float, size: float
) -> tuple[float, float, bool]:
    """Move to a point of less penalised value, and leave in `step` the one taken.

    Returns the share of the step that this was, or 0; the reduction; and whether it met a cliff.
    """
    start, trial, trial_row = descent.z.copy(), descent.z.copy(), descent.row.copy()
    before, error = descent.row[0] + _penalty(model, descent.row, 0.0, step), _error(descent, model)
    bend, arc, met_cliff = np.zeros(len(step)), np.empty(len(step)), False
    farthest = math.inf if size * size > TOO_SHORT * predicted else 1.0  # else a limit ends it
    share, taken, gained = min(1.0, 2 * descent.state.step / length(step)), 0.0, 0.0
    short, long, long_loss, secant = 0.0, math.inf, math.nan, math.nan
    for attempt in range(TRIALS):
        set_multiple(arc, share, step)
        add_multiple(arc, share * share, bend)
        merit = _try(descent, model, start, arc, trial, trial_row)
        met_cliff |= merit == UNDEFINED
        reduction = before - trial_row[0] - _penalty(model, trial_row, 0.0, step)
        ratio = reduction / (share * predicted) if merit < UNDEFINED else -math.inf
        is_first = attempt == 0 and merit < UNDEFINED
        if is_first and ratio < 0.25 and _correct(descent, model, trial_row, step, share, bend):
            continue
        if ratio >= TOO_LONG and (reduction > gained or ratio <= TOO_SHORT):
            _move(descent, trial, trial_row, merit)
            taken, gained = share, reduction
        if TOO_LONG <= ratio <= TOO_SHORT or (ratio > TOO_SHORT and share >= farthest):
            break
        vertex = 0.5 / (1 - ratio) if ratio < 1 else math.inf  # of a parabola with that slope
        if ratio > TOO_SHORT:
            short = share
        else:  # beyond a kink the loss is linear, and its zero is the step to take
            loss = 0.5 * share * predicted - reduction
            secant = share - loss * (long - share) / (long_loss - loss)
            long, long_loss = share, loss
        if long == math.inf:
            share = min(share * min(vertex, MOST_EXTENDED), farthest)
        elif not short:
            share *= (
                min(max(vertex, BACKTRACK[0]), BACKTRACK[1]) if ratio > -math.inf else OFF_CLIFF
            )
        else:
            share, secant = secant if short < secant < long else 0.5 * (short + long), math.nan
        if (long - short) * predicted < error or (met_cliff and short):
            break
    for i in range(len(step) if taken else 0):
        j = model.metric.free[i]
        step[i] = offset(descent.objective.chart, j, start[j], descent.z[j])
    return taken, gained, met_cliff


@njit
def _correct(
    descent: Descent, model: Model, row: Floats, step: Floats, share: float, bend: Floats
) -> bool:
    """The Maratos effect: a curved constraint spoils a good step. Fill in a second-order term."""
    if not _penalty(model, row, 0.0, step) > _penalty(model, descent.row, share, step):
        return False
    curved = descent.row.copy()
    for k in range(model.first, len(model.weights)):
        curved[k] += (row[k] - curved[k] - share * dot(step, model.gradients[k])) / share**2
    weights = model.weights.copy()
    is_solved = not math.isnan(_find_step(descent, model, curved, 1.0, bend))
    copy_into(model.weights, weights)
    add_multiple(bend, -1.0, step)
    is_solved &= 0 < share * length(bend) < length(step)
    for i in range(len(bend)):
        bend[i] = bend[i] if is_solved else 0.0
    return is_solved


@njit
def _restore(descent: Descent, model: Model) -> None:
    """Newton's steps onto the constraints, which are often known far better than the value."""
    step, trial, row = np.zeros(len(model.metric.free)), descent.z.copy(), descent.row.copy()
    for _ in range(RESTORATIONS):
        distance, is_met = _distance(model, descent.row, 0.0, step), True
        for k in range(model.first, len(model.weights)):
            leeway = model.roundings[k] * (k >= model.equalities)
            is_met &= _violation(model, k, descent.row, 0.0, step) <= leeway
        if is_met or math.isnan(_find_step(descent, model, descent.row, 0.0, step)):
            return
        merit = _try(descent, model, descent.z, step, trial, row)
        if not (merit < UNDEFINED and _distance(model, row, 0.0, step) < 0.5 * distance):
            return
        _move(descent, trial, row, merit)
