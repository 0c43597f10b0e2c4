"""Nelder-Mead, with the coefficients of Gao and Han (2012), for kinks and cliffs in few variables.

There it gains a digit several times as cheaply as CMA-ES. Its simplex can collapse in a crease, so
it starts again, turned, until that gains nothing.
"""

import math

import numpy as np

from niching.engine.chart import LOWER, UPPER, is_continuous, is_unresolved
from niching.engine.evaluations import INFEASIBLE
from niching.engine.local.descent import (
    CONVERGED,
    FAILED,
    HOPELESS,
    ROUGH,
    SETTLED,
    Descent,
    begin,
    is_beside_known,
)
from niching.engine.local.lbfgs import COARSE
from niching.engine.view import PRECISION, ROUNDING, noise_at, row_at
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

MAX_DIM = 6  # free variables
ITERATIONS = 150  # for each of those and one more, in one run
RUNS = 8
RESTART_SIZE = 100.0  # times the size at which the run before ended
UNSEEN_ROUNDING, UNSEEN_NOISE = 0.25 * ROUNDING, 4.0  # a smaller spread means nothing
OUT_OF_REACH = 1e4  # spreads, from the cutoff
FINEST = 1e-15
SLACK = 10.0


@njit
def nelder_mead(descent: Descent) -> None:
    if not begin(descent):
        return
    state, calibration = descent.state, descent.objective.calibration
    state.outcome, state.is_regular, state.is_stationary = ROUGH, False, False
    for run in range(RUNS):
        before, size = state.merit, state.step
        spread, width = _run(descent, run)
        if state.outcome != ROUGH:
            return
        state.step = min(RESTART_SIZE * width, size)
        state.slack, state.blur = SLACK * spread, min(SLACK * width, SETTLED)
        if state.merit <= state.target or (
            run and before - state.merit <= 2 * _unseen(descent, 0.0)
        ):
            state.outcome = CONVERGED if state.merit < INFEASIBLE else FAILED
            return
        if run and state.merit - state.cutoff > OUT_OF_REACH * (before - state.merit + spread):
            state.outcome, state.slack = HOPELESS, calibration.scale * PRECISION + SLACK * spread
            return


@njit(allocates=False)
def _unseen(descent: Descent, width: float) -> float:
    state, calibration = descent.state, descent.objective.calibration
    is_coarse = width < SETTLED and not state.is_deep
    unseen = UNSEEN_ROUNDING * abs(state.merit) + UNSEEN_NOISE * noise_at(calibration, state.merit)
    return unseen + is_coarse * COARSE * PRECISION * calibration.scale


@njit
def _run(descent: Descent, run: int) -> tuple[float, float]:
    """Returns the last spread of the merits, and the last width of the simplex."""
    state, dim = descent.state, len(descent.z)
    zs, merits = _first_simplex(descent, run)
    count = len(zs) - 1
    expansion, contraction = 1 + 2 / max(count, 2), 0.75 - 0.5 / max(count, 2)
    centre, extent, trial, other = np.empty(dim), np.zeros(dim), np.empty(dim), np.empty(dim)
    spread, width = 0.0, state.step
    for _ in range(ITERATIONS * (count + 1) if count else 0):
        best, second, worst = _rank(merits)
        spread, width = merits[worst] - merits[best], 0.0
        for j in range(dim):
            centre[j], extent[j] = 0.0, 0.0
            for i in range(count + 1):
                centre[j] += (i != worst) * (zs[i, j] - zs[best, j]) / count
                extent[j] = max(extent[j], abs(zs[i, j] - zs[best, j]))
            centre[j], width = centre[j] + zs[best, j], max(width, extent[j])
        is_flat = spread <= _unseen(descent, width) and merits[worst] < INFEASIBLE
        if is_flat or width < FINEST or is_unresolved(descent.objective.chart, zs[best], extent):
            break
        if state.merit <= state.target or is_beside_known(descent):
            break
        merit = _try(descent, centre, zs[worst], -1.0, trial)
        if merit < merits[best]:
            further = _try(descent, centre, zs[worst], -expansion, other)
            if further < merit:
                merit = further
                copy_into(trial, other)
        elif not merit < merits[second]:
            share, bar = (
                -contraction if merit < merits[worst] else contraction,
                min(merit, merits[worst]),
            )
            merit = _try(descent, centre, zs[worst], share, trial)
            if not merit < bar:
                for i in range(count + 1):
                    if i != best:
                        merits[i] = _try(descent, zs[best], zs[i], 1 - 1 / max(count, 2), zs[i])
                continue
        merits[worst] = merit
        copy_into(zs[worst], trial)
    return spread if spread < INFEASIBLE else 0.0, width


@njit
def _first_simplex(descent: Descent, run: int) -> tuple[Floats, Floats]:
    """Its edges are the axes, reflected in a plane that differs from run to run."""
    chart, z, step = descent.objective.chart, descent.z.copy(), descent.state.step
    normal, squared, count = np.zeros(len(z)), 0.0, 0
    for j in range(len(z)):
        if is_continuous(chart, j):
            normal[j], count = math.sin(run * (1.0 + 1.7 * j)), count + 1
            squared += normal[j] ** 2
    zs, merits, i = np.empty((count + 1, len(z))), np.empty(count + 1), 0
    copy_into(zs[count], z)
    merits[count] = descent.state.merit
    for axis in range(len(z)):
        if is_continuous(chart, axis):
            for j in range(len(z)):
                edge = step * ((j == axis) - (2 * normal[axis] * normal[j] / squared if run else 0))
                zs[i, j] = z[j] + (
                    edge if chart[j, LOWER] <= z[j] + edge <= chart[j, UPPER] else -edge
                )
            merits[i], i = _try(descent, z, zs[i], 1.0, zs[i]), i + 1
    return zs, merits


@njit(allocates=False)
def _rank(merits: Floats) -> tuple[int, int, int]:
    """The best vertex, the second worst and the worst."""
    best = worst = 0
    for i in range(len(merits)):
        best = i if merits[i] < merits[best] else best
        worst = i if merits[i] >= merits[worst] else worst
    second = best
    for i in range(len(merits)):
        second = i if i != worst and merits[i] > merits[second] else second
    return best, second, worst


@njit
def _try(descent: Descent, origin: Floats, toward: Floats, share: float, trial: Floats) -> float:
    """The merit that share of the way. The descent moves there if it is the best so far."""
    row = np.empty(len(descent.row))
    for j in range(len(trial)):
        trial[j] = origin[j] + share * (toward[j] - origin[j])
    merit = row_at(descent.objective, trial, row)
    if merit < descent.state.merit:
        descent.state.merit = merit
        copy_into(descent.z, trial)
        copy_into(descent.row, row)
    return merit
