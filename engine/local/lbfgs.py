"""L-BFGS within bounds (Nocedal and Wright, 2006, chapter 7). Start reading at `lbfgs`."""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.chart import LOWER, UPPER, displacement, is_continuous, is_unresolved
from niching.engine.evaluations import UNDEFINED
from niching.engine.local.algebra import add_multiple, dot, length, set_multiple
from niching.engine.local.descent import (
    CONVERGED,
    HOPELESS,
    ROUGH,
    SETTLED,
    Descent,
    begin,
    is_in_known_basin,
)
from niching.engine.local.differences import (
    difference_step,
    differentiate,
    has_derivatives,
    is_smooth,
)
from niching.engine.view import PRECISION, ROUNDING, noise_at, row_at
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit

ITERATIONS = 60  # for each variable, and five more
MAX_MEMORY = 60
LEAST_CURVATURE = 0.1  # of a pair's whole curvature, that must lie among the free variables
# When to stop.
FINEST = 1e-14  # the shortest step
UNSEEN_ROUNDING, UNSEEN_NOISE = 0.1 * ROUNDING, 0.3  # a smaller reduction could not be measured
COARSE = 300.0  # times the precision: enough at a kink, where each further digit is dear
KINK_SETTLED = 1e-3 * SETTLED
LATEST_WEIGHT = 1e-4  # of the latest reduction, in what may be left to gain
SUPERLINEAR = 3e-3  # the predicted over the latest reduction, as only a smooth minimum gives
OUT_OF_REACH = 1e5  # latest reductions from the cutoff, in a descent with no haste
HASTE_WEIGHT = 0.6
SLACK = 100.0  # predicted reductions
# Differences.
WIDEN, WIDEST = 300.0, 1e-4  # the step, where rounded values give a gradient of zero
SHRINK = 0.01  # of the latest step: near the tip of a cone, differences must shrink with it
CLEAR = 1e3  # but stay this far above the noise
# Telling rough ground, where a step gains far less than the gradient foretold.
POOR_GAIN, POOR_STEP = 0.1, 0.03
SUSPICION_FADES, SUSPICIOUS, CLEARED = 0.8, 1.7, -2.0
MAX_CLIFFS = 4  # line searches in a row that met undefined points
# The line search.
TRIALS = 25
BACKTRACK, OFF_CLIFF = (0.1, 0.5), 0.3
SHORTEST_SHARE = 0.01
EXTEND, EXTEND_IN_PLANE, MOST_EXTENDED, LONGEST = 1.3, 1.7, 3.0, 0.25
RETRACT = 0.8


class Memory(NamedTuple):
    """The latest steps s, and the changes y of the gradient along them."""

    steps: Floats
    changes: Floats
    pairs: Ints  # (1,): how many there ever were


@njit
def lbfgs(descent: Descent) -> None:
    if not begin(descent):
        return
    view, z, state, calibration = (
        descent.objective,
        descent.z,
        descent.state,
        descent.objective.calibration,
    )
    dim, size, precision = len(z), min(3 * len(z) + 4, MAX_MEMORY), PRECISION * calibration.scale
    memory = Memory(np.zeros((size, dim)), np.zeros((size, dim)), np.zeros(1, np.int64))
    gradients, previous, step, free = np.zeros((1, dim)), np.zeros(dim), np.zeros(dim), np.ones(dim)
    gradient, is_central = gradients[0], calibration.is_noisy or state.is_deep
    reduction, taken, longest_h, shortest_h, suspicion, cliffs = math.inf, 0.0, 1.0, 0.0, 0.0, 0
    state.outcome = ROUGH
    for _ in range(ITERATIONS * (5 + dim)):
        value = state.merit
        h = max(min(difference_step(calibration, value, state.step), longest_h), shortest_h)
        if cliffs > MAX_CLIFFS or not differentiate(view, z, descent.row, h, is_central, gradients):
            return
        if length(gradient) == 0 and h < WIDEST and not (memory.pairs[0] or has_derivatives(view)):
            shortest_h = WIDEN * h
            continue
        if taken:
            _remember(memory, step, previous, gradient)
        _find_step(view.chart, z, gradient, memory, state.step, free, step)
        predicted, reach = -0.5 * dot(step, gradient), length(step)
        if not predicted > 0:  # a corner of the box, or level ground
            state.is_stationary = True
            state.outcome, state.is_regular, state.slack = CONVERGED, length(free) == 0, 0.0
            return
        if value <= state.target:
            state.outcome = CONVERGED
            return
        if memory.pairs[0] and is_in_known_basin(descent, step, gradient):
            return
        patience = OUT_OF_REACH ** (1 - HASTE_WEIGHT * state.haste)
        if value - state.cutoff > patience * (predicted + reduction):
            if suspicion < 1 or is_smooth(view, z, value, h):
                state.outcome, state.slack = HOPELESS, SLACK * (predicted + reduction)
            return
        if memory.pairs[0] and is_unresolved(view.chart, z, step):
            state.outcome, state.is_regular, state.slack = CONVERGED, True, 2 * predicted
            return

        unseen = UNSEEN_ROUNDING * abs(value) + UNSEEN_NOISE * noise_at(calibration, value)
        is_done = predicted < unseen or reach < FINEST
        if not state.is_deep and reach < SETTLED and memory.pairs[0]:
            is_done |= predicted + LATEST_WEIGHT * reduction < precision
            is_done |= reach < KINK_SETTLED and predicted + reduction < COARSE * precision
        taken = 0.0
        if not is_done:
            taken, met_cliff = _search_line(descent, step, predicted, h)
            cliffs = cliffs + 1 if met_cliff else 0
        if taken:
            reduction, state.step = value - state.merit, max(0.5 * state.step, 2 * taken)
            copy_into(previous, gradient)
            blur = CLEAR * (UNSEEN_ROUNDING * abs(value) + noise_at(calibration, value))
            blur = max(blur, UNSEEN_ROUNDING * calibration.scale * (not state.is_deep))
            longest_h = max(SHRINK * taken, 10 * FINEST, blur / length(gradient))
            is_poor = reduction < -POOR_GAIN * dot(step, gradient) or taken < POOR_STEP * reach
            suspicion = SUSPICION_FADES * suspicion + is_poor
            if suspicion > SUSPICIOUS and not calibration.is_noisy:
                if taken > CLEAR * h and not is_smooth(view, z, state.merit, h):
                    return
                suspicion = CLEARED
        elif is_done or is_central or has_derivatives(view):
            if reduction == math.inf and not is_done:  # it began within h of the minimum
                predicted *= min(1.0, h / reach)
            _conclude(descent, predicted, reduction, h, reach)
            return
        else:  # a forward difference is off by about h, which matters only near the minimum
            is_central, longest_h = not is_central, 1.0


@njit
def _conclude(descent: Descent, predicted: float, reduction: float, h: float, reach: float) -> None:
    """A kink is taken for a minimum only if it is level with the best. Else it may be a crease."""
    view, state, calibration = descent.objective, descent.state, descent.objective.calibration
    coarse, noise = COARSE * PRECISION * calibration.scale, noise_at(calibration, state.merit)
    enough = 10 * (coarse + ROUNDING * abs(state.merit) + noise)
    is_superlinear = predicted < SUPERLINEAR * reduction < math.inf
    is_exact = is_superlinear or state.is_deep or len(descent.z) == 1
    state.blur = min(3 * reach, SETTLED) if is_exact else len(descent.z) * SETTLED
    if predicted < enough and (
        is_superlinear or is_smooth(view, descent.z, state.merit, max(h, KINK_SETTLED))
    ):
        state.outcome, state.is_regular = CONVERGED, True
        state.slack, state.is_stationary = min(SLACK * predicted, 10 * coarse), True
    elif state.cutoff < math.inf and abs(state.merit - calibration.best) < enough:
        state.outcome, state.is_regular, state.slack = CONVERGED, False, 10 * coarse


@njit(allocates=False)
def _remember(memory: Memory, step: Floats, previous: Floats, gradient: Floats) -> None:
    if dot(step, gradient) > dot(step, previous):  # the curvature condition
        k = memory.pairs[0] % len(memory.steps)
        for j in range(len(step)):
            memory.steps[k, j], memory.changes[k, j] = step[j], gradient[j] - previous[j]
        memory.pairs[0] += 1


@njit
def _find_step(
    chart: Floats, z: Floats, gradient: Floats, memory: Memory, first: float, free: Floats,
    step: Floats,
) -> None:  # fmt: skip
    """Fill in the quasi-Newton step. A variable that it would take out of the box is not `free`."""
    for j in range(len(z)):
        free[j] = not _is_blocked(chart, j, z[j], -gradient[j])
    for _ in range(len(z)):
        set_multiple(step, -1.0, gradient)
        _apply_inverse_hessian(memory, free, first, step)
        is_inside = True
        for j in range(len(z)):
            if free[j] and _is_blocked(chart, j, z[j], step[j]):
                free[j], is_inside = 0.0, False
        if is_inside:
            return


@njit(allocates=False)
def _is_blocked(chart: Floats, j: int, z: float, change: float) -> bool:
    if not is_continuous(chart, j):
        return True
    return (change > 0 and z >= chart[j, UPPER]) or (change < 0 and z <= chart[j, LOWER])


@njit
def _apply_inverse_hessian(memory: Memory, free: Floats, first: float, vector: Floats) -> None:
    """The two-loop recursion, among the free variables. With no pair, the length is `first`."""
    size, count = len(memory.steps), memory.pairs[0]
    alphas, curvatures, gamma = np.zeros(size), np.zeros(size), 0.0
    oldest, change = max(0, count - size), np.empty(len(free))
    _keep_free(vector, free)
    for pair in range(count - 1, oldest - 1, -1):
        k = pair % size
        copy_into(change, memory.changes[k])
        _keep_free(change, free)
        curvatures[k] = dot(memory.steps[k], change)
        if curvatures[k] > LEAST_CURVATURE * dot(memory.steps[k], memory.changes[k]):
            # BFGS mends a first guess that is too soft far sooner than one that is too stiff.
            gamma = max(gamma, dot(memory.steps[k], memory.steps[k]) / curvatures[k])
            alphas[k] = dot(memory.steps[k], vector) / curvatures[k]
            add_multiple(vector, -alphas[k], change)
        else:
            curvatures[k] = 0.0
    if gamma or length(vector):
        set_multiple(vector, gamma or first / length(vector), vector)
    for pair in range(oldest, count):
        k = pair % size
        if curvatures[k]:
            beta = dot(memory.changes[k], vector) / curvatures[k]
            add_multiple(vector, alphas[k] - beta, memory.steps[k])
            _keep_free(vector, free)


@njit(allocates=False, forceinline=True)
def _keep_free(vector: Floats, free: Floats) -> None:
    for j in range(len(vector)):
        vector[j] *= free[j]


@njit
def _search_line(descent: Descent, step: Floats, predicted: float, h: float) -> tuple[float, bool]:
    """Move to a lower point along `step`, and leave in it the step taken.

    Returns its length, and whether a trial was undefined.
    """
    view, z, state = descent.objective, descent.z, descent.state
    start, before, reach = z.copy(), state.merit, length(step)
    trial, trial_row = np.empty(len(z)), np.empty(len(descent.row))
    share, met_cliff = min(1.0, state.step / reach), False
    for _ in range(TRIALS):
        copy_into(trial, start)
        add_multiple(trial, share, step)
        value = row_at(view, trial, trial_row)
        has_gained, is_best = state.merit < before, value < state.merit
        met_cliff |= value == UNDEFINED
        if is_best:
            state.merit = value
            copy_into(z, trial)
            copy_into(descent.row, trial_row)
        elif has_gained:
            break
        # To the vertex of the parabola through the start, its slope and this trial.
        shortfall = 1 - (before - value) / (2 * predicted * share)
        factor = 0.5 / shortfall if shortfall > 0 else math.inf
        if not is_best:
            share *= (
                min(max(factor, BACKTRACK[0]), BACKTRACK[1]) if value < UNDEFINED else OFF_CLIFF
            )
            if share * reach < (FINEST if state.is_deep else h) and share < SHORTEST_SHARE:
                break
        elif factor > (EXTEND if len(z) > 2 else EXTEND_IN_PLANE) and share * reach < LONGEST:
            share *= min(factor, MOST_EXTENDED)
        elif factor < RETRACT and len(z) > 3 and not has_gained:  # cheap beside a new gradient
            share *= factor
        else:
            break
    return displacement(view.chart, start, z, step), met_cliff
