"""The moves of `sqp.py`: along a step by Goldstein's conditions, and back onto the constraints."""

import math

import numpy as np

from niching.engine.chart import offset
from niching.engine.evaluations import UNDEFINED
from niching.engine.local.algebra import add_multiple, dot, length, set_multiple
from niching.engine.local.descent import (
    Descent,
)
from niching.engine.local.subproblem import (
    Model,
    distance_of,
    error_of,
    find_step,
    penalty_of,
    violation_of,
)
from niching.engine.view import row_at
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

TOO_LONG, POOR, TOO_SHORT = 1e-4, 0.25, 0.85  # gain ratios
TRIALS, BACKTRACK, MOST_EXTENDED, OFF_CLIFF = 20, (0.03, 0.5), 10.0, 0.3
RESTORATIONS = 8  # Newton's steps, from one Jacobian


@njit
def search_line(
    descent: Descent, model: Model, step: Floats, predicted: float, size: float
) -> tuple[float, float, bool]:
    """Move to a point of less penalised value, and leave in `step` the one taken.

    Returns the share of the step that this was, or 0; the reduction; and whether it met a cliff.
    """
    start, trial, trial_row = descent.z.copy(), descent.z.copy(), descent.row.copy()
    before, error = (
        descent.row[0] + penalty_of(model, descent.row, 0.0, step),
        error_of(descent, model),
    )
    bend, arc, met_cliff = np.zeros(len(step)), np.empty(len(step)), False
    farthest = math.inf if size * size > TOO_SHORT * predicted else 1.0  # else a limit ends it
    share, taken, gained = min(1.0, 2 * descent.state.step / length(step)), 0.0, 0.0
    short, long, long_loss, secant = 0.0, math.inf, math.nan, math.nan
    for attempt in range(TRIALS):
        set_multiple(arc, share, step)
        add_multiple(arc, share * share, bend)
        merit = _try(descent, model, start, arc, trial, trial_row)
        met_cliff |= merit == UNDEFINED
        reduction = before - trial_row[0] - penalty_of(model, trial_row, 0.0, step)
        ratio = reduction / (share * predicted) if merit < UNDEFINED else -math.inf
        is_first = attempt == 0 and merit < UNDEFINED
        if is_first and ratio < POOR and _correct(descent, model, trial_row, step, share, bend):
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
    if not penalty_of(model, row, 0.0, step) > penalty_of(model, descent.row, share, step):
        return False
    curved = descent.row.copy()
    for k in range(model.first, len(model.weights)):
        curved[k] += (row[k] - curved[k] - share * dot(step, model.gradients[k])) / share**2
    weights = model.weights.copy()
    is_solved = not math.isnan(find_step(descent, model, curved, 1.0, bend))
    copy_into(model.weights, weights)
    add_multiple(bend, -1.0, step)
    is_solved &= 0 < share * length(bend) < length(step)
    for i in range(len(bend)):
        bend[i] = bend[i] if is_solved else 0.0
    return is_solved


@njit
def restore(descent: Descent, model: Model) -> None:
    """Newton's steps onto the constraints, which are often known far better than the value."""
    step, trial, row = np.zeros(len(model.metric.free)), descent.z.copy(), descent.row.copy()
    for _ in range(RESTORATIONS):
        distance, is_met = distance_of(model, descent.row, 0.0, step), True
        for k in range(model.first, len(model.weights)):
            leeway = model.roundings[k] * (k >= model.equalities)
            is_met &= violation_of(model, k, descent.row, 0.0, step) <= leeway
        if is_met or math.isnan(find_step(descent, model, descent.row, 0.0, step)):
            return
        merit = _try(descent, model, descent.z, step, trial, row)
        if not (merit < UNDEFINED and distance_of(model, row, 0.0, step) < 0.5 * distance):
            return
        _move(descent, trial, row, merit)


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
