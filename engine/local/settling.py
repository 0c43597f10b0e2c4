"""The local solvers as verification uses them: in the user's coordinates, and to their limit."""

from collections.abc import Sequence

import numpy as np

from niching.engine.index import Index
from niching.engine.local.descent import CONVERGED, Rules, new_descent
from niching.engine.local.solvers import Solver, Solvers
from niching.engine.verify.site import Aim, Site
from niching.engine.view import Calibration, View
from niching.runtime.arrays import Bools, Floats

SCALE = 1e6  # tolerances: about the change in value over a unit of the scales
NOISE = 0.02  # of the tolerance, as which the solvers take the error of a value
MARGIN = 0.5  # of the first step: the width of CMA-ES's turn at a bound
GROWTH = 2.0  # of the ceiling on σ: the scales may be far too small
RESTART_STEP = 1e-3


class Settler:
    """See `verify.Bench.settle`."""

    def __init__(self, solvers: Solvers, ladder: Sequence[Solver], nothing: Index) -> None:
        self._solvers, self._ladder, self._nothing = solvers, ladder, nothing

    def __call__(
        self, site: Site, start: Floats, scales: Floats, step: float, is_pinned: Bools,
        aim: Aim,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        site.pause()
        bench, tolerance, points = site.bench, float(site.tolerances[0]), start[None].copy()
        (merit,), (row,) = bench.evaluations(points)
        if is_pinned.all() or aim.is_enough(row):
            return points[0], row
        calibration = Calibration(
            SCALE * tolerance, noise=NOISE * tolerance, trusts_derivatives=bench.trusts_derivatives
        )
        view = View(bench.evaluations, site.space.around(points[0], scales, is_pinned), calibration)
        descent = new_descent(
            view, self._nothing, np.zeros(len(start)), step, Rules(is_deep=True), merit, row
        )
        for solver in self._ladder:
            descent.state["step"] = max(descent.state["step"], RESTART_STEP * step)
            self._solvers.apply(solver, descent)
            if aim.is_enough(descent.row):
                return descent.x, descent.row
        is_smooth = descent.outcome == CONVERGED and descent.state["is_regular"]
        if self._solvers.can_evolve and not is_smooth:
            reached = descent.x, descent.row.copy()
            sigma = min(step, 1.0)
            self._solvers.evolve(
                descent,
                sigma,
                between=site.pause,
                margin=MARGIN * sigma,
                target=aim.value,
                growth=GROWTH,
            )
            if not descent.value < reached[1][0] and site.is_feasible(reached[1]):
                return reached
        return descent.x, descent.row
