"""Compass search on the integer variables, which the other solvers hold still."""

import math

import numpy as np

from niching.engine.chart import SCALE
from niching.engine.evaluations import UNDEFINED
from niching.engine.local.descent import Descent
from niching.engine.view import margin_at, row_at, rows_at
from niching.kernels.points import copy_into
from niching.runtime.arrays import Ints
from niching.runtime.jit import njit

EXPANSION, CONTRACTION, LONGEST = 1.5, 3.0, 0.25


@njit
def compass_search(descent: Descent, integers: Ints) -> bool:
    """Take the best step along one of those axes, ever shorter, until no neighbour is lower.

    Returns whether it moved.
    """
    view, z, state = descent.objective, descent.z, descent.state
    if math.isnan(state.merit):
        state.merit = row_at(view, z, descent.row)
    points = np.empty((2 * len(integers), len(z)))
    rows, first, reach = np.empty((len(points), len(descent.row))), state.merit, state.step
    while len(points):
        is_finest = True
        for i in range(len(points)):
            j = integers[i // 2]
            units = max(1.0, np.floor(min(reach, 1.0) * view.chart[j, SCALE]))
            copy_into(points[i], z)
            points[i, j] += units / view.chart[j, SCALE] * (1 - 2 * (i % 2))
            is_finest &= units == 1
        merits, best = rows_at(view, points, rows), 0
        for i in range(len(merits)):
            best = i if merits[i] < merits[best] else best
        margin = margin_at(view.calibration, state.merit) if state.merit < UNDEFINED else 0.0
        if merits[best] < state.merit - margin:
            state.merit, reach = merits[best], min(EXPANSION * reach, LONGEST)
            copy_into(z, points[best])
            copy_into(descent.row, rows[best])
        elif is_finest:
            break
        else:
            reach /= CONTRACTION
    return state.merit < first
