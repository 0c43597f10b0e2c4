"""Whether two solutions are one: they are, unless a hill parts them (Ursem, 1999)."""

import math

import numpy as np

from niching.engine.evaluations import INFEASIBLE, Evaluations
from niching.engine.space import Space
from niching.engine.verify.noise import scatter_along
from niching.runtime.arrays import Floats

# How far from the worse point the way is probed, two at a time. No simple fractions: on a regular
# grid of solutions, those would land on another.
_PROBES = np.array([[0.41, 0.03], [0.13, 0.73], [5e-3, 7e-4], [6e-5, 3e-6]])[:, :, None]
STANDS_OUT = 30.0  # times the scatter on the way: a lower hill may be noise that nothing has shown
SCATTER_FROM, SCATTER_SPACING = 0.3, 0.01


def hill_between(
    evaluations: Evaluations, space: Space, worse: Floats, better: Floats, level: float,
    nearest: float, clear: float,
) -> float:  # fmt: skip
    """How far the straight way between two points rises above `level`, or 0.

    No probe is nearer to `worse` than the share `nearest` of the way. A hill lower than `clear`
    must also stand out from the scatter of the values.
    """
    way = space.difference(better, worse)
    for pair, shares in enumerate(_PROBES):
        if pair > 1 and shares[0, 0] < nearest:
            break
        merits = evaluations(worse + shares * way)[0]
        height = max(merits.tolist()) - level
        if height >= INFEASIBLE:
            return math.inf
        if height > clear:
            return height
        if height > 0:
            start, step = worse + SCATTER_FROM * way, SCATTER_SPACING * way
            if height > STANDS_OUT * scatter_along(evaluations, start, step) > 0:
                return height
    return 0.0
