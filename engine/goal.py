"""Goals: which solvers to try, what counts as a solution, and which solutions are wanted."""

import math
from typing import Any

import numpy as np

from niching.engine.chart import IS_INTEGER
from niching.engine.index import least_of
from niching.engine.local.descent import CONVERGED, FAILED, ROUGH, Descent
from niching.engine.local.lbfgs import lbfgs
from niching.engine.local.levenberg_marquardt import fit, solve
from niching.engine.local.logarithmic import fit_logarithms
from niching.engine.local.solvers import DENSE_DIM, Solver, Solvers
from niching.engine.local.sqp import sqp
from niching.engine.verify.procedure import IsMinimum, IsRoot, verify
from niching.engine.verify.site import Bench, Site
from niching.engine.verify.statistics import polish_fit
from niching.engine.verify.stencil import FIRST, FIRST_FOR_INVERSE, linearise
from niching.engine.verify.tolerance import within_tolerance
from niching.engine.verify.verdict import NO_NEIGHBOURS, Verdict
from niching.kernels.centres import NOBODY
from niching.kernels.gate import Layout
from niching.runtime.arrays import Bools, Floats, Ints

DEFAULT_TOL = 1e-6  # of the depth of the best solution's basin
FIT_TOL = 1e-4  # of that, or of the sum of squares: solvers bias equivalent fits differently
ONLY_ROUNDING = 1e-20  # of the scale, in a sum of squares
NEAR_KINK = 1e-2  # on the chart, from the zero of each equation's tangent
NEAR_MISS = 1e-6  # of the scale: a sum of squares this small may be beside a root on a kink
ABOVE_ENDS = 2.0  # times a residual at the ends of a way
RESTART_STEP = 1e-2
PERSISTENT_SHARE = 0.08  # of the descents to a root: they go on however slowly
LIKELY_ROUNDING = 1e-12  # a residual, where nothing shows its scale. It confirms nothing.
GRID_ROUNDING = 1e-14  # of a residual's change to the next point, for each unit of the variables


class Minima:
    """
    Parameters
    ----------
    tol
        Minima within this of the best are wanted. It is infinite for all, and None by default.

    Attributes
    ----------
    follows_values
        A lower value is nearer to a solution, so that strategies and solvers can go by values
        alone. Equations have units of their own, and the sum of their squares is a poor guide.
    scale_share
        Of a random sample: how far these lie above the best is the function's scale.
    """

    follows_values, scale_share, persistent_share = True, 0.1, 0.0
    barrier_tol = 1e-9  # of the hill beside a minimum: the least default tolerance, as on a fractal

    def __init__(self, tol: float | None = None) -> None:
        self.tol, self.wants_all = tol, tol == math.inf

    def ladder(self, layout: Layout) -> list[Solver]:
        return [sqp if layout.inequalities + layout.equalities else lbfgs]

    def settling_ladder(self, layout: Layout, dim: int) -> list[Solver]:
        """What verification tries in turn, before `Solvers.follow_metric`."""
        return self.ladder(layout) if dim > DENSE_DIM else []

    def differenced(self, bench: Bench) -> Ints:
        """The outputs whose gradients its solvers need."""
        return np.append(bench.residuals if len(bench.residuals) else 0, bench.constraints)

    def closeness(self, best: float, depth: float) -> float:
        """The default tolerance, given the best value and the depth of its basin."""
        return DEFAULT_TOL * depth

    def floor(self, best: float) -> float:
        """The value from which heights are measured, given the best that is known."""
        return best

    def lead(self, entries: Any) -> tuple[int, float, float]:
        """The entry that is surely best, the best value, and the most that it may truly be."""
        return least_of(entries)

    def promise(self, entries: Any) -> Floats:
        """The order in which to verify entries, least first."""
        return entries["value"]

    def are_level(self, one: float, other: float, slack: float) -> bool:
        """Whether solutions of those values may be one, or belong to one set."""
        return abs(one - other) <= slack

    def is_worth_retrial(
        self, value: float, is_regular: bool, refuted: float, slack: float
    ) -> bool:
        """Whether to test the end of a descent, though a point beside it was refuted."""
        return value < refuted - slack

    def hill_unprobed(self, distance: float, blur: float) -> float | None:
        """The hill between two regular solutions, if that is known without evaluating."""
        return None

    def hill_levels(self, one: Floats, other: Floats, layout: Layout, margin: float) -> Floats:
        """What the way between two rows must exceed to part them: see `verify.hill_between`."""
        return np.array([max(one[0], other[0]) + margin])

    def reconsider(self, descent: Descent, solvers: Solvers) -> None:
        """A last word on how a descent ended."""

    def is_troubled(self, descent: Descent) -> bool:
        """Whether noise could explain how it ended."""
        outcome = descent.state["outcome"]
        return outcome == ROUGH or (outcome == CONVERGED and not descent.state["is_regular"])

    def verify(self, site: Site, is_thorough: bool) -> Verdict | None:
        return verify(site, IsMinimum(), is_thorough)

    def eigenvalues(self, verdict: Verdict, layout: Layout) -> np.ndarray:
        return np.zeros(0) if verdict.quadratic is None else verdict.quadratic.eigenvalues()

    def alone(self, point: Verdict, layout: Layout) -> Verdict | None:
        """The verdict on the only point that there is, or None if it is no solution."""
        return point._replace(is_confirmed=True, doubt="", xerr=np.zeros(0))

    def on_grid(self, rows: Floats, changes: Floats, sizes: Floats) -> Bools:
        """Which local minima of a whole grid of integers are solutions.

        `changes` holds the least change of each output to a neighbour, and `sizes` the sum of the
        variables' magnitudes.
        """
        return np.ones(len(rows), bool)


class Fits(Minima):
    barrier_tol = 0.0

    def ladder(self, layout: Layout) -> list[Solver]:
        return [sqp] if layout.inequalities + layout.equalities else [fit, fit_logarithms, sqp]

    def settling_ladder(self, layout: Layout, dim: int) -> list[Solver]:
        ladder = self.ladder(layout)
        return ladder if dim > DENSE_DIM else ladder[:-1]

    def closeness(self, best: float, depth: float) -> float:
        """A sum of squares has a natural zero."""
        return FIT_TOL * min(depth, best) + DEFAULT_TOL**2 * depth

    def is_troubled(self, descent: Descent) -> bool:
        """Rounded residuals give a Jacobian of zeros, which leaves a fit where it began."""
        state = descent.state
        is_stuck = state["outcome"] == CONVERGED and state["merit"] >= state["first"]
        return bool(is_stuck) or super().is_troubled(descent)

    def verify(self, site: Site, is_thorough: bool) -> Verdict | None:
        verdict, bench = super().verify(site, is_thorough), site.bench
        if verdict is None or not verdict.is_confirmed:
            return verdict
        wanted = np.append(bench.residuals, bench.equalities)
        # Only short steps show that a Jacobian is singular to within its errors.
        order = FIRST_FOR_INVERSE if verdict.is_isolated and verdict.neutral is None else FIRST
        verdict = verdict._replace(linear=linearise(site, bench.reals, wanted, order))
        return polish_fit(site, verdict) if order is FIRST_FOR_INVERSE else verdict


class Roots(Minima):
    """`tol` is the size of a residual that counts as zero."""

    follows_values, scale_share, persistent_share = False, 0.5, PERSISTENT_SHARE

    def __init__(self, tol: float | None = None) -> None:
        super().__init__(math.inf)
        self._residual_tol = tol or 0.0

    def ladder(self, layout: Layout) -> list[Solver]:
        return [solve]

    def settling_ladder(self, layout: Layout, dim: int) -> list[Solver]:
        return [solve, *super().ladder(layout)] if dim > DENSE_DIM else [solve]

    def floor(self, best: float) -> float:
        return 0.0

    def lead(self, entries: Any) -> tuple[int, float, float]:
        return NOBODY, 0.0, -math.inf

    def promise(self, entries: Any) -> Floats:
        return entries["slack"]  # the distance to the zero of the tangents

    def are_level(self, one: float, other: float, slack: float) -> bool:
        return True

    def is_worth_retrial(
        self, value: float, is_regular: bool, refuted: float, slack: float
    ) -> bool:
        return is_regular and value < refuted

    def hill_unprobed(self, distance: float, blur: float) -> float | None:
        return math.inf if distance > blur else 0.0

    def hill_levels(self, one: Floats, other: Floats, layout: Layout, margin: float) -> Floats:
        """Equation by equation, since their units may differ by any amount."""
        sizes = np.maximum(np.abs(one), np.abs(other))[: 1 + layout.residuals]
        return ABOVE_ENDS * sizes + math.ulp(0.0)

    def reconsider(self, descent: Descent, solvers: Solvers) -> None:
        state, view = descent.state, descent.objective
        if state["outcome"] == CONVERGED and not (state["is_regular"] or state["is_stationary"]):
            state["is_patient"] = True
            solvers.apply(solve, descent)
        if state["outcome"] != FAILED or not descent.value < math.inf:
            return
        share = descent.value / view.calibration.scale
        is_near = share < NEAR_MISS and state["slack"] < NEAR_KINK and not state["is_stationary"]
        is_near |= share < ONLY_ROUNDING and view.chart[:, IS_INTEGER].any()
        if self._residual_tol and not is_near:  # the tolerance is in the equations' own units
            state["step"] = RESTART_STEP
            solvers.apply(fit, descent)
            is_near = descent.value <= view.evaluations.layout.residuals * self._residual_tol**2
        state["outcome"], state["is_regular"] = CONVERGED if is_near else FAILED, False

    def is_troubled(self, descent: Descent) -> bool:
        is_miss = descent.outcome == FAILED and descent.value < math.inf
        return is_miss or super().is_troubled(descent)

    def verify(self, site: Site, is_thorough: bool) -> Verdict | None:
        verdict = verify(site, IsRoot(site.bench), is_thorough)
        if verdict is None or verdict.is_confirmed or not self._residual_tol:
            return verdict
        return within_tolerance(site, self._residual_tol)

    def eigenvalues(self, verdict: Verdict, layout: Layout) -> np.ndarray:
        """Of a square system's Jacobian, by their real parts."""
        linear = verdict.linear
        if linear is None or not len(linear.steps) == layout.residuals == len(verdict.x):
            return np.zeros(0)
        return np.sort_complex(np.linalg.eigvals(linear.jacobian[1 : 1 + layout.residuals]))

    def alone(self, point: Verdict, layout: Layout) -> Verdict | None:
        size = np.abs(point.row[1 : 1 + layout.residuals]).max()
        if size <= self._residual_tol:
            return super().alone(point, layout)
        return point._replace(doubt=NO_NEIGHBOURS) if size <= LIKELY_ROUNDING else None

    def on_grid(self, rows: Floats, changes: Floats, sizes: Floats) -> Bools:
        limits = np.maximum(GRID_ROUNDING * sizes[:, None] * changes, self._residual_tol)
        return np.asarray((np.abs(rows) <= limits)[:, 1:].all(axis=1))


Goal = Minima
