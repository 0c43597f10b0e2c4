"""Quadratic programming within bounds (Nocedal and Wright, 2006, algorithm 16.3)."""

import numpy as np

from niching.engine.local.algebra import dot, new_square, solve_factored
from niching.kernels.linear import cholesky
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

ITERATIONS = 5  # for each variable. Only rounding can make the method cycle.
NEGLIGIBLE = 1e-13  # of its linear term: a multiplier this small releases no bound


@njit
def solve_box_qp(hessian: Floats, linear: Floats, low: Floats, high: Floats, x: Floats) -> bool:
    """Move `x`, in the box, to the least of ½ xᵀ hessian x - linearᵀ x, by an active-set method.

    False if `hessian`, which is given in full, proves not to be positive definite.
    """
    size = len(x)
    is_active, free = np.empty(size, np.bool_), np.empty(size, np.int64)
    for j in range(size):
        is_active[j] = not low[j] < x[j] < high[j]
    for _ in range(ITERATIONS * (2 + size)):
        count = 0
        for j in range(size):
            free[count] = j
            count += not is_active[j]
        part, factor, step = new_square(count), new_square(count), np.empty(count)
        for a in range(count):
            step[a] = linear[free[a]] - dot(x, hessian[free[a]])
            for b in range(count):
                part[a, b] = hessian[free[a], free[b]]
        if not cholesky(factor, part):
            return False
        solve_factored(step, factor)

        share, blocker = 1.0, size
        for a in range(count):
            room = (high[free[a]] if step[a] > 0 else low[free[a]]) - x[free[a]]
            if abs(room) < share * abs(step[a]):
                share, blocker = room / step[a], a
        for a in range(count):
            x[free[a]] += share * step[a]
        if blocker < size:
            j = free[blocker]
            x[j], is_active[j] = high[j] if step[blocker] > 0 else low[j], True
            continue

        released, most = size, 0.0
        for j in range(size):
            multiplier = (linear[j] - dot(x, hessian[j])) * (1 if x[j] < high[j] else -1)
            if (
                is_active[j]
                and low[j] < high[j]
                and multiplier > max(most, NEGLIGIBLE * abs(linear[j]))
            ):
                released, most = j, multiplier
        if released == size:
            break
        is_active[released] = False
    return True
