"""The local solvers as verification uses them: in the user's coordinates, and to their limit."""

from collections.abc import Sequence

import numpy as np

from niching.engine.evaluations import NO_WEIGHTS, UNDEFINED, merit_of, reweighed
from niching.engine.index import Index
from niching.engine.local.descent import CONVERGED, Descent, Rules, new_descent
from niching.engine.local.solvers import DENSE_DIM, Solver, Solvers
from niching.engine.local.sqp import project
from niching.engine.verify.noise import SINGLE
from niching.engine.verify.site import Aim, Site
from niching.engine.view import Calibration, View
from niching.runtime.arrays import Bools, Floats

SCALE = 1e6  # tolerances: about the change in value over a unit of the scales
NOISE = 0.02  # of the tolerance, as which the solvers take the error of a value
MARGIN = 0.5  # of the first step: the width of CMA-ES's turn at a bound
GROWTH = 2.0  # of the ceiling on σ: the scales may be far too small
LEAST_STEP = 3.0  # for differences, in distances to the first clear change
RESTART_STEP = 1e-3
ASIDE = 0.1  # of the first step


class Settler:
    """See `verify.Bench.settle`."""

    def __init__(self, solvers: Solvers, ladder: Sequence[Solver], nothing: Index) -> None:
        self._solvers, self._ladder, self._nothing = solvers, ladder, nothing

    def __call__(
        self, site: Site, start: Floats, scales: Floats, step: float, is_pinned: Bools,
        aim: Aim,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        site.pause()
        points = start[None].copy()
        (row,) = site.bench.evaluations(points)[1]
        if is_pinned.all() or aim.is_enough(row):
            return points[0], row
        descent = self._new_descent(site, points[0], row, scales, step, is_pinned, aim)
        state, solvers, reached = descent.state, self._solvers, (points[0], row)

        def is_done() -> bool:
            nonlocal reached
            reached = descent.x, reweighed(site.bench.layout, descent.row, NO_WEIGHTS)
            return aim.is_enough(reached[1]) or state["is_stationary"]

        is_large = len(start) > DENSE_DIM
        is_free_root = len(aim.weights) and not len(site.bench.constraints)
        for solver in self._ladder if is_large or not site.is_kinked else ():
            state["step"] = max(state["step"], RESTART_STEP * step)
            solvers.apply(solver, descent)
            if is_done() and (is_large or is_free_root or aim.is_enough(reached[1])):
                return reached
            if state["is_stationary"]:
                break
        by_gradients, value = reached, descent.value
        state["step"] = step
        if site.is_kinked and (~is_pinned).sum() > 1:
            _step_aside(descent, step * ASIDE * site.bench.obliques[1] * ~is_pinned)
        if len(site.bench.constraints):
            solvers.apply(project, descent)
        is_settled = solvers.follow_metric(descent, step)
        is_settled = is_settled and (is_done() or descent.outcome == CONVERGED)
        if solvers.can_evolve and not is_settled:
            sigma = min(step, 1.0)
            solvers.evolve(
                descent, sigma, between=site.pause, margin=MARGIN * sigma,
                target=float(state["target"]), growth=GROWTH,
            )  # fmt: skip
            is_done()
        is_lost = not descent.value < value and site.is_feasible(by_gradients[1])
        return by_gradients if is_lost else reached

    def _new_descent(
        self,
        site: Site,
        x: Floats,
        row: Floats,
        scales: Floats,
        step: float,
        is_pinned: Bools,
        aim: Aim,
    ) -> Descent:
        bench = site.bench
        tolerance = 1.0 if len(aim.weights) else float(site.tolerances[0])
        noise = NOISE * tolerance + (0.0 if len(aim.weights) else float(site.noise[0]))
        calibration = Calibration(
            LEAST_STEP * site.walls, SCALE * tolerance, noise=noise, is_noisy=True,
            trusts_derivatives=bench.trusts_derivatives,
            input_rounding=SINGLE * bench.rounds_inputs,
        )  # fmt: skip
        evaluations = bench.evaluations._replace(weights=aim.weights)
        view = View(evaluations, site.space.around(x, scales, is_pinned), calibration)
        row, rules = (
            reweighed(bench.layout, row, aim.weights),
            Rules(is_deep=True, target=aim.value),
        )
        merit = merit_of(bench.layout, row)
        return new_descent(view, self._nothing, np.zeros(len(x)), step, rules, merit, row)


def _step_aside(descent: Descent, way: Floats) -> None:
    """The metric learns the direction of a crease only on the way down to it."""
    zs = (descent.z + way)[None]
    (merit,), (row,) = descent.objective.rows(zs)
    if merit < UNDEFINED:
        descent.z[:], descent.row[:], descent.state["merit"] = zs[0], row, merit
