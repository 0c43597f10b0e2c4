"""Levenberg-Marquardt within bounds, with Broyden's updates between Jacobians.

`fit` minimises the sum of squares. `solve` seeks a zero: each equation is divided by the length of
its gradient, so that its units do not matter, and violated constraints count as equations.
"""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.chart import (
    LOWER,
    UPPER,
    displacement,
    is_continuous,
    is_unresolved,
    stretch_at,
    variable_at,
)
from niching.engine.evaluations import UNDEFINED, gate_of
from niching.engine.index import ABANDONED
from niching.engine.local.algebra import add_multiple, dot, length, new_square
from niching.engine.local.descent import (
    CONVERGED,
    FAILED,
    HOPELESS,
    KNOWN,
    ROUGH,
    SETTLED,
    Descent,
    aimed_at,
    begin,
)
from niching.engine.local.differences import (
    FORWARD_STEP,
    difference_step,
    differentiate,
    has_derivatives,
)
from niching.engine.local.qp import solve_box_qp
from niching.engine.view import NOISE_MARGIN, ROUNDING, noise_at, row_at
from niching.kernels.centres import NOBODY
from niching.kernels.gate import layout_of
from niching.kernels.linear import cholesky
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

ITERATIONS = 40  # for each variable, and ten more
STEP_SHARE, SHORTEST_DIFFERENCE = 0.02, 1e-13  # of the trust radius; on the chart
CENTRAL_FROM = 30 * FORWARD_STEP  # a longer step for differences goes both ways
# The gain ratio, and what becomes of the trust radius.
GOOD, POOR, GROWTH, CUT, DEEP_CUT = 0.6, 0.2, 2.5, 0.5, 0.25
LOOSEST = 100.0  # the radius over the step, at the most
BROYDEN_PAYS = 0.9  # a step that leaves more of the cost than this calls for a new Jacobian
SHORTEST_SECANT = 1e-11  # rounding would spoil an update from a shorter step
# The second-order correction of a step that ran up the wall of a curved valley.
CORRECT_BELOW, CORRECTION_REACH, CORRECTION_GAIN = 0.1, 0.7, 0.3
# The damping.
LEAST_DAMPING = 1e-14  # of each variable's curvature
RADIUS_SLACK, DAMPING_TRIALS = 1.3, 40
# Leaps.
LEAPS, MORE_LEAPS, LONGEST_LEAP, LEAP_GAIN = 2, 12, 0.5, 0.5
# When to stop.
SLOW = 0.8  # of the cost, left from one Jacobian to the next
PATIENCE_MOST, PATIENCE_FIT, PATIENCE_ROOT = 30, 12, 1  # slow Jacobians in a row
OUT_OF_REACH = 300.0  # latest reductions from the cutoff
FINEST, COLLAPSED = 1e-15, 1e-9  # steps
NOISE_FLOOR = 1e-3  # of the least step for differences
FIT_PRECISION, MISLED = 1e-11, 1e-3  # of the cost
SAME_BASIN = 0.05  # the error with which the model may foretell a known solution's cost
FULL_RANK = 1e-10  # the least squared sine between a column of the Jacobian and those before it
# The distance to the zero of each equation's tangent.
ON_ROOT, NEAR_STATIONARY, NEAR_ROOT = 1e-13, 1e-7, 1e-4


class Model(NamedTuple):
    """The residuals as a linear function. Entry 0 of a row is the value, and has no weight."""

    jacobian: Floats  # (entries, dim)
    weights: Floats  # (entries,)
    inequalities: tuple[int, int]  # the entries that count only where they are positive


@njit
def fit(descent: Descent) -> None:
    if not begin(descent):
        return
    state, model = descent.state, _new_model(descent)
    is_over = _iterate(descent, model, False)
    for _ in range(MORE_LEAPS):
        if is_over or state.outcome != ROUGH or not _leap(descent, model, False):
            break
        is_over = state.is_stationary
    if is_over and (state.is_stationary or not _is_misled(descent, model)):
        state.outcome, state.is_regular = CONVERGED, _has_full_rank(descent, model)
        state.slack = (
            10 * FIT_PRECISION * state.merit + ROUNDING**1.5 * descent.objective.calibration.scale
        )


@njit
def _is_misled(descent: Descent, model: Model) -> bool:
    """Whether the model still promises much, where the trust radius has collapsed."""
    view, row, step = descent.objective, descent.row, np.empty(len(descent.z))
    _find_step(view.chart, descent.z, row, model, 1.0, step)
    least = MISLED * _cost(model, row) + NOISE_MARGIN * noise_at(view.calibration, row[0])
    return length(step) > SETTLED and _cost(model, row) - _cost_after(model, row, step) > least


@njit
def solve(descent: Descent) -> None:
    """It ends `CONVERGED` wherever a root may be near. Only verification tells a near miss."""
    if not begin(descent):
        return
    state, model = descent.state, _new_model(descent)
    _iterate(descent, model, True)
    for _ in range(MORE_LEAPS if state.is_patient or state.is_deep else LEAPS):
        if (
            state.outcome == KNOWN
            or _cost(model, descent.row) < ON_ROOT**2
            or not _leap(descent, model, True)
        ):
            break
    if state.outcome != KNOWN:
        distance = math.sqrt(_cost(model, descent.row))
        near = NEAR_STATIONARY if state.is_stationary else NEAR_ROOT
        state.outcome = CONVERGED if distance < near + _noise_reach(descent) else FAILED
        state.is_regular = distance < ON_ROOT and _has_full_rank(descent, model)
        state.slack, state.blur = distance, COLLAPSED if state.is_regular else SETTLED


@njit
def _leap(descent: Descent, model: Model, seeks_zero: bool) -> bool:
    """Take Newton's whole step, however far uphill, and descend from there.

    Damped steps crawl along a curved valley. False if that led no lower, and was undone.
    """
    z, row, state = descent.z, descent.row, descent.state
    start, start_row, step = z.copy(), row.copy(), np.empty(len(z))
    merit, is_stationary, outcome = state.merit, state.is_stationary, state.outcome
    _find_step(
        descent.objective.chart, z, row, model, math.inf if state.is_deep else LONGEST_LEAP, step
    )
    if not _cost_after(model, row, step) < (LEAP_GAIN if seeks_zero else 1 - MISLED) * _cost(
        model, row
    ):
        return False
    there = _new_model(descent)
    state.merit, state.step = _try_step(descent, start, step, z, row), length(step)
    if state.merit < UNDEFINED:
        _iterate(descent, there, seeks_zero)
        if state.outcome == KNOWN or _cost(there, row) < _cost(there, start_row):
            copy_into(model.weights, there.weights)
            for k in range(len(model.weights)):
                copy_into(model.jacobian[k], there.jacobian[k])
            return True
    copy_into(z, start)
    copy_into(row, start_row)
    state.merit, state.is_stationary, state.outcome = merit, is_stationary, outcome
    return False


@njit
def _new_model(descent: Descent) -> Model:
    layout = layout_of(gate_of(descent.objective.evaluations))
    entries, first = len(descent.row) - layout.derivatives, 1 + layout.residuals
    inequalities = first, first + layout.inequalities
    return Model(np.zeros((entries, len(descent.z))), np.ones(entries), inequalities)


@njit
def _iterate(descent: Descent, model: Model, seeks_zero: bool) -> bool:
    """True if it ends at a stationary point of the cost."""
    view, z, row, state = descent.objective, descent.z, descent.row, descent.state
    step, trial, trial_row = np.zeros(len(z)), np.empty(len(z)), np.empty(len(row))
    patience = PATIENCE_MOST if state.is_patient else PATIENCE_ROOT if seeks_zero else PATIENCE_FIT
    is_due, is_fresh, slow, earlier_cost = True, False, 0, math.inf
    has_missed = is_idle = False
    state.outcome, noise_reach = ROUGH, _noise_reach(descent)
    for _ in range(ITERATIONS * (10 + len(z))):
        if is_due and not is_fresh:
            slow = slow + 1 if _cost(model, row) > SLOW * earlier_cost else 0
            h = difference_step(view.calibration, row[0], state.step)
            if not is_idle:  # the features may be far smaller than the box
                h = min(h, max(STEP_SHARE * state.step, SHORTEST_DIFFERENCE))
            if not differentiate(
                view, z, row, h, h > CENTRAL_FROM or view.calibration.is_noisy, model.jacobian
            ):
                return False
            if seeks_zero:
                _equilibrate(model, row)
            is_fresh, reduction = True, earlier_cost - _cost(model, row)
            earlier_cost = _cost(model, row)
            if slow > patience:
                return False
            if slow and state.merit - state.cutoff > OUT_OF_REACH * reduction > 0:
                state.outcome, state.slack = HOPELESS, 0.1 * OUT_OF_REACH * reduction
                return False
        cost = _cost(model, row)
        _find_step(view.chart, z, row, model, state.step, step)
        predicted, reach = cost - _cost_after(model, row, step), length(step)
        unseen = ROUNDING * cost + (0.0 if seeks_zero else noise_at(view.calibration, row[0]))
        is_idle = not (predicted > unseen and reach > FINEST) or is_unresolved(view.chart, z, step)
        if is_idle or (predicted < FIT_PRECISION * cost and reach < SETTLED and not state.is_deep):
            if is_fresh or (seeks_zero and cost < ON_ROOT**2 and earlier_cost < NEAR_ROOT**2):
                state.is_stationary = True
                return True
            is_due = True
            continue
        if _is_in_known_basin(descent, model, step, seeks_zero):
            return False

        merit = _try_step(descent, z, step, trial, trial_row)
        is_defined = merit < UNDEFINED
        if is_defined and is_fresh and _cost(model, trial_row) > cost - CORRECT_BELOW * predicted:
            _find_step(view.chart, trial, trial_row, model, CORRECTION_REACH * reach, step)
            if _cost_after(model, trial_row, step) < cost - CORRECTION_GAIN * predicted:
                merit = _try_step(descent, trial.copy(), step, trial, trial_row)
        gain_ratio = (cost - _cost(model, trial_row)) / predicted if merit < UNDEFINED else -1.0
        if gain_ratio > 0:
            displacement(view.chart, z, trial, step)
            _update_jacobian(model, step, row, trial_row)
            state.merit = merit
            copy_into(z, trial)
            copy_into(row, trial_row)
        elif seeks_zero and merit < UNDEFINED and not is_fresh and not has_missed:
            displacement(view.chart, z, trial, step)
            _update_jacobian(model, step, row, trial_row)
            state.step, has_missed, is_due = CUT * reach, True, False
            continue
        has_missed = False
        if gain_ratio > GOOD:
            state.step = max(min(state.step, LOOSEST * reach), GROWTH * reach)
        elif not gain_ratio >= POOR and is_fresh:
            state.step = reach * (CUT if gain_ratio > 0 else DEEP_CUT)
        is_fresh &= not gain_ratio > 0
        is_due = has_derivatives(view) or not cost - gain_ratio * predicted < BROYDEN_PAYS * cost
        if is_fresh and reach < max(COLLAPSED, NOISE_FLOOR * noise_reach):
            return True
    return False


@njit(allocates=False)
def _noise_reach(descent: Descent) -> float:
    """The shortest step on the chart over which the function is clear of its noise."""
    chart, least_steps = descent.objective.chart, descent.objective.calibration.least_steps
    reach = 0.0
    for j in range(len(chart)):
        if is_continuous(chart, j) and least_steps[j]:
            own = least_steps[j] / stretch_at(chart, j, variable_at(chart, j, descent.z[j]))
            reach = min(reach or math.inf, own)
    return reach


@njit(allocates=False)
def _equilibrate(model: Model, row: Floats) -> None:
    for k in range(1, len(model.weights)):
        steepness = length(model.jacobian[k]) or abs(row[k])
        model.weights[k] = 1 / steepness if steepness and 1 / steepness < math.inf else 1.0


@njit(allocates=False, forceinline=True)
def _counts(model: Model, k: int, residual: float) -> bool:
    return residual > 0 or not model.inequalities[0] <= k < model.inequalities[1]


@njit(allocates=False)
def _cost(model: Model, row: Floats) -> float:
    cost = 0.0
    for k in range(1, len(model.weights)):
        cost += (model.weights[k] * row[k]) ** 2 if _counts(model, k, row[k]) else 0.0
    return cost


@njit(allocates=False)
def _cost_after(model: Model, row: Floats, step: Floats) -> float:
    cost = 0.0
    for k in range(1, len(model.weights)):
        residual = row[k] + dot(step, model.jacobian[k])
        cost += (model.weights[k] * residual) ** 2 if _counts(model, k, residual) else 0.0
    return cost


@njit
def _normal_equations(model: Model, row: Floats) -> tuple[Floats, Floats]:
    """JᵀJ and -Jᵀr."""
    dim = model.jacobian.shape[1]
    hessian, downhill, weighted = new_square(dim), np.zeros(dim), np.empty(dim)
    for k in range(1, len(model.weights)):
        if _counts(model, k, row[k]):
            for j in range(dim):
                weighted[j] = model.weights[k] * model.jacobian[k, j]
            for i in range(dim):
                downhill[i] -= weighted[i] * (model.weights[k] * row[k])
                for j in range(dim):
                    hessian[i, j] += weighted[i] * weighted[j]
    return hessian, downhill


@njit
def _find_step(
    chart: Floats, z: Floats, row: Floats, model: Model, radius: float, step: Floats
) -> None:
    """Fill in the least damped step that is about `radius` long at most."""
    hessian, downhill = _normal_equations(model, row)
    low, high, damping = np.zeros(len(z)), np.zeros(len(z)), 0.0
    for j in range(len(z)):
        step[j] = 0.0
        if is_continuous(chart, j) and hessian[j, j] > 0:
            low[j], high[j] = chart[j, LOWER] - z[j], chart[j, UPPER] - z[j]
            damping = min(damping or math.inf, LEAST_DAMPING * hessian[j, j])
        hessian[j, j] *= 1 + LEAST_DAMPING
    for _ in range(DAMPING_TRIALS):
        is_solved = solve_box_qp(hessian, downhill, low, high, step)
        excess = length(step) / radius
        if is_solved and not excess > RADIUS_SLACK:
            return
        # The curvature along the step says how much more damping would shorten it enough.
        needed = (
            (excess - 1) * dot(step, downhill) / dot(step, step) if is_solved else 100 * damping
        )
        extra = max(0.25 * needed, 0.5 * damping)
        damping += extra
        for j in range(len(z)):
            hessian[j, j] += extra


@njit
def _try_step(descent: Descent, z: Floats, step: Floats, trial: Floats, row: Floats) -> float:
    for j in range(len(z)):
        trial[j] = z[j] + step[j]
    return row_at(descent.objective, trial, row)


@njit(allocates=False)
def _update_jacobian(model: Model, step: Floats, before: Floats, after: Floats) -> None:
    squared = dot(step, step)
    for k in range(1, len(model.weights) if squared > SHORTEST_SECANT**2 else 0):
        misfit = after[k] - before[k] - dot(step, model.jacobian[k])
        add_multiple(model.jacobian[k], misfit / squared, step)


@njit
def _is_in_known_basin(descent: Descent, model: Model, step: Floats, seeks_zero: bool) -> bool:
    """Whether the step aims at a known solution, whose cost the model foretells."""
    way = np.empty(len(step))
    entry = aimed_at(descent, step, way)
    if entry == NOBODY:
        return False
    known = descent.known.entries[entry]
    there = 0.0 if seeks_zero else known.value
    error = abs(_cost_after(model, descent.row, way) - there) / (_cost(model, descent.row) - there)
    if not 0 <= error < SAME_BASIN or (seeks_zero and known.status >= ABANDONED):
        return False
    descent.state.outcome, descent.state.entry = KNOWN, entry
    return True


@njit
def _has_full_rank(descent: Descent, model: Model) -> bool:
    hessian, dim = _normal_equations(model, descent.row)[0], len(descent.z)
    for j in range(dim):
        hessian[j, j] += not is_continuous(descent.objective.chart, j)
    factor = new_square(dim)
    is_full = cholesky(factor, hessian)
    for j in range(dim):
        is_full &= factor[j, j] ** 2 > FULL_RANK * hessian[j, j]
    return is_full
