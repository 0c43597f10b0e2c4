"""Sequential quadratic programming (Nocedal and Wright, 2006, chapter 18). Start at `sqp`.

With no constraints it is BFGS, whose line search lets it converge at kinks too (Lewis and Overton,
2013). Its steps and tests come from its metric and from the errors of the values, and not from the
box. Its parts are `metric.py`, `subproblem.py` and `line_search.py`.
"""

import math

import numpy as np

from niching.engine.chart import is_unresolved
from niching.engine.evaluations import INFEASIBLE, gate_of
from niching.engine.local.algebra import add_multiple, dot, length, set_multiple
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
from niching.engine.local.differences import (
    difference_step,
    differentiate,
    has_derivatives,
    is_smooth,
)
from niching.engine.local.line_search import restore, search_line
from niching.engine.local.metric import (
    Probe,
    align,
    align_with_bounds,
    differentiate_along,
    grain_of,
    reset,
    turn_to_principal_axes,
    update,
)
from niching.engine.local.subproblem import (
    Model,
    distance_of,
    error_of,
    find_step,
    new_model,
    penalty_of,
    update_penalties,
)
from niching.engine.view import MOST_SLACK, PRECISION
from niching.kernels.centres import NOBODY
from niching.kernels.gate import FEASIBLE, layout_of, row_violation
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

ITERATIONS = 45  # for each variable, and five more
LEAST_GRADIENT = 1e-6  # of the scale
POWELL_DAMPING = 0.2
PROJECTIONS = 2  # Jacobians
# Differences.
FORWARD_SHARE, CENTRAL_SHARE = 1e-4, 1e-2  # of the latest step
CLEAR = 30.0  # errors of a value, by which the model rises over the shortest difference
CENTRAL_WITHIN = 30.0  # of those differences: nearer to the end, a forward one is too biased
LONGEST, LONGEST_DEEP = 0.1, 1e9  # on the chart, whose unit is tiny in a deep descent
# When to stop.
FINEST, ENOUGH, SETTLED, NEARLY_SETTLED, CLOSING_IN = 1e-16, 1e-12, 1e-7, 1e-5, 1e-3  # steps
NEARLY_MET, NEARLY_ON = 1e-5, 0.1  # distances beyond the constraints; the second is in steps
SUPERLINEAR = 1e-2  # the predicted over the latest reduction, as only a smooth minimum gives
MISLED = 1e3  # errors: a step that promised more and gained nothing shows noise or a kink
MAX_STUCK = 6  # iterations whose linearised constraints cannot be met
MAX_CLIFFS = 4  # line searches in a row that met undefined points
OUT_OF_REACH, SLACK = 1e4, 100.0  # recent reductions: from the cutoff, and that may be left
LEAST_ITERATIONS = 4  # before a descent is given up
LEFT = 10.0  # times the precision and the error: what may be left to gain at the end
FADING, TRUSTED_FADING = 0.7, 0.1  # of a reduction, with each step; with a full one


@njit
def sqp(descent: Descent) -> None:
    if not begin(descent):
        return
    view, row, state, model = descent.objective, descent.row, descent.state, new_model(descent)
    step, change = np.zeros(len(model.metric.free)), np.zeros(len(model.metric.free))
    predicted = reach = size = reduction = math.inf  # `size` is the step's length in the metric
    share, recent, stuck, cliffs, since_cliff, is_misled = 0.0, 0.0, 0, 0, MAX_CLIFFS + 1, False
    for iteration in range(ITERATIONS * (5 + len(step))):
        error = error_of(descent, model)
        least = math.sqrt(CLEAR * error)
        is_central = (iteration > 0 and not share) or size < CENTRAL_WITHIN * least
        size = max((CENTRAL_SHARE if is_central else FORWARD_SHARE) * size, least)
        set_multiple(change, -1.0, _lagrangian_gradient(model))
        if cliffs > MAX_CLIFFS or not _differentiate(descent, model, size, is_central):
            break
        is_misled |= len(step) > 0 and not length(model.gradients[0])  # as when values are rounded
        if share and not stuck:
            add_multiple(change, 1.0, _lagrangian_gradient(model))
            update(model.metric, step, change, POWELL_DAMPING / max(share, 1.0), iteration == 1)
        size = _propose(descent, model, iteration == 0, step)
        if math.isnan(size):
            break
        distance, reach = distance_of(model, row, 0.0, step), length(step)
        stuck = stuck + 1 if distance_of(model, row, 1.0, step) > 0.5 * distance > SETTLED else 0
        predicted = penalty_of(model, row, 0.0, step) - penalty_of(model, row, 1.0, step)
        predicted -= dot(model.gradients[0], step)
        way = _on_chart(model, step, len(descent.z))
        is_unseen = not predicted > error_of(descent, model) or reach < FINEST
        is_unseen = is_unseen or is_unresolved(view.chart, descent.z, way)
        state.is_stationary = is_unseen and (is_central or has_derivatives(view))
        if not state.is_deep:
            state.is_stationary |= (
                is_unseen and share == 1 and _is_superlinear(predicted, reduction)
            )
            state.is_stationary |= predicted < PRECISION * view.calibration.scale and reach < ENOUGH
        if state.is_stationary or stuck > MAX_STUCK or state.merit <= state.target:
            break
        if (
            iteration
            and distance <= NEARLY_ON * reach
            and _is_heading_for_known(descent, model, way)
        ):
            return
        is_closing_in = iteration >= LEAST_ITERATIONS and max(reach, distance) < CLOSING_IN
        if is_closing_in and row[0] - state.cutoff > OUT_OF_REACH * (predicted + recent):
            state.outcome, state.slack = HOPELESS, SLACK * (predicted + recent)
            restore(descent, model)
            return
        share, met_cliff = 0.0, False
        if not is_unseen:
            share, reduction, met_cliff = search_line(descent, model, step, predicted, size)
            is_misled |= not share and predicted > MISLED * error
        cliffs, since_cliff = (cliffs + 1, 0) if met_cliff else (0, since_cliff + 1)
        if not share and is_central:
            break
        recent = max(reduction, recent * (TRUSTED_FADING if share == 1 else FADING))
        size, state.step = size * (share or 1.0), max(0.5 * state.step, 2 * length(step) * share)
    is_constrained = model.first < len(model.weights)
    state.is_regular = is_constrained or _is_superlinear(predicted, reduction)
    if not (state.is_regular or state.is_deep or is_misled):
        h = difference_step(view.calibration, row[0], state.step)
        state.is_regular = is_smooth(view, descent.z, state.merit, h)
    state.is_regular &= not is_misled
    is_near = is_constrained and reach < NEARLY_SETTLED
    _conclude(descent, model, 0.0 if is_near else predicted, since_cliff <= MAX_CLIFFS)


@njit(allocates=False)
def _is_superlinear(predicted: float, reduction: float) -> bool:
    return predicted < SUPERLINEAR * reduction < math.inf


@njit
def _propose(descent: Descent, model: Model, is_first: bool, step: Floats) -> float:
    """As `find_step`. The metric starts afresh at first, and if rounding has spoilt it."""
    size = math.nan if is_first else find_step(descent, model, descent.row, 1.0, step)
    if math.isnan(size):
        least = LEAST_GRADIENT * descent.objective.calibration.scale
        reset(model.metric, max(length(model.gradients[0]), least) / descent.state.step)
        size = find_step(descent, model, descent.row, 1.0, step)
    update_penalties(model)
    return size


@njit
def _conclude(descent: Descent, model: Model, predicted: float, is_on_cliff: bool) -> None:
    """On a cliff it may only have run into the edge."""
    restore(descent, model)
    view, state, error = descent.objective, descent.state, error_of(descent, model)
    enough = LEFT * (PRECISION * view.calibration.scale + error)
    is_converged = state.is_stationary or predicted < enough or state.merit <= state.target
    state.outcome = CONVERGED if is_converged and not is_on_cliff else ROUGH
    distance = distance_of(model, descent.row, 0.0, np.zeros(len(model.metric.free)))
    violation = row_violation(layout_of(gate_of(view.evaluations)), descent.row)
    if violation > FEASIBLE or distance > NEARLY_MET:
        state.outcome = FAILED
    state.is_stationary &= state.outcome == CONVERGED
    slack = enough + SETTLED * length(model.gradients[0]) / LEFT
    state.blur, state.slack = (
        SETTLED,
        min(slack, MOST_SLACK * view.calibration.scale) + CLEAR * error,
    )


@njit
def project(descent: Descent) -> None:
    """Move by the shortest way onto the constraints."""
    if begin(descent):
        model = new_model(descent)
        reset(model.metric, 1.0)
        for _ in range(PROJECTIONS):
            if descent.state.merit >= INFEASIBLE and _differentiate(
                descent, model, math.inf, False
            ):
                restore(descent, model)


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
