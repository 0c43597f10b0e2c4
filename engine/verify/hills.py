"""Whether two solutions are one: they are, unless a hill parts them (Ursem, 1999)."""

import math
from collections.abc import Callable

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
    evaluations: Evaluations, space: Space, worse: Floats, better: Floats, levels: Floats,
    nearest: float, clear: float, evaluate: Callable[[Floats], tuple[Floats, Floats]],
) -> float:  # fmt: skip
    """How far the straight way between two points rises above a level, or 0.

    `levels` holds one for the merit or, between roots, one for the size of each residual. No probe
    is nearer to `worse` than the share `nearest` of the way. A hill lower than `clear` must also
    stand out from the scatter of the values. The probes go to `evaluate`, which may move them.
    """
    way, is_by_merit = space.difference(better, worse), len(levels) == 1
    for pair, shares in enumerate(_PROBES):
        if pair > 1 and shares[0, 0] < nearest:
            break
        merits, rows = evaluate(worse + shares * way)
        if (highest := max(merits.tolist())) >= INFEASIBLE:
            return math.inf
        output, height = 0, highest - levels[0]
        if not is_by_merit:
            sizes = np.abs(rows[:, 1 : len(levels)]).max(axis=0)
            output = 1 + int((sizes / levels[1:]).argmax())
            height = sizes[output - 1] - levels[output]
        if height > clear:
            return float(height)
        if height > 0:
            start, step = worse + SCATTER_FROM * way, SCATTER_SPACING * way
            if height > STANDS_OUT * scatter_along(evaluations, start, step, output) > 0:
                return float(height)
    return 0.0
