"""Which local solver takes a descent, and which takes over when that one fails."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from niching.engine.chart import IS_INTEGER, LOWER, UPPER
from niching.engine.evaluations import INFEASIBLE, Evaluations
from niching.engine.local import cma_es as ending
from niching.engine.local import nelder_mead
from niching.engine.local.cma_es import Settings, cma_es
from niching.engine.local.compass import compass_search
from niching.engine.local.descent import (
    CONVERGED,
    FAILED,
    HOPELESS,
    KNOWN,
    ROUGH,
    SETTLED,
    Descent,
)
from niching.engine.local.lbfgs import COARSE
from niching.engine.local.sqp import sqp
from niching.engine.view import View
from niching.kernels.centres import NOBODY
from niching.kernels.cma_core import Strategy, new_strategy
from niching.runtime.arrays import Floats, Ints

Solver = Callable[[Descent], None]

MAX_TURNS = 20  # that integers and reals take at moving
POPULATION, POPULATION_DIM = 7, 100  # and one more for each variable, up to so many
MAX_POPULATION_FLOATS = 2**21
GENERATIONS = 10  # in a stretch of CMA-ES, for each variable and fifteen more
MAX_STRETCHES = 30
CEILING_GROWTH = 1.03  # slow, so that a run stays in its basin
TURN_MARGIN = 0.05
SLACK = 10.0  # spreads
DENSE_DIM = 50  # the most variables for a dense metric, unless constraints need one anyway
RESTART, LEAST_RESTART = 30.0, 1e-4  # times the step at which a solver ended, and the longest


class Solvers:
    """
    Parameters
    ----------
    ladder
        The gradient-based solvers. Each takes over if the one before ends `ROUGH`.
    integers
        The variables that compass search moves.
    """

    def __init__(
        self, evaluations: Evaluations, ladder: Sequence[Solver], integers: Ints, rng: Generator
    ) -> None:
        self._run, self._ladder, self._integers, self._rng = evaluations.run, ladder, integers, rng
        self._dim = dim = evaluations.dim
        self.can_evolve = not evaluations.layout.equalities
        nowhere, nothing = np.zeros((0, dim)), np.zeros(0)
        self._unruled = Settings(
            generations=GENERATIONS * (15 + dim), hold=0, least_sigma=0.0, cutoff=math.inf,
            precision=0.0, target=-math.inf, growth=CEILING_GROWTH, hands_over=False,
            margin=TURN_MARGIN, rivals=nowhere, bottoms=nothing,
            merge=0.0, basis=nowhere, dual=nowhere, anchor=nothing, best=0.0,
        )  # fmt: skip

    def apply(self, solver: Solver, descent: Descent) -> None:
        self._run(solver, descent)

    def follow_gradients(self, descent: Descent) -> None:
        """Go as far as the solvers for smooth functions can, in turns with the integers."""
        for turn in range(MAX_TURNS):
            if len(self._integers):
                has_moved = self._run(compass_search, descent, self._integers)
                if turn and not has_moved:
                    return
            for solver in self._ladder:
                self._run(solver, descent)
                if descent.state["outcome"] != ROUGH:
                    break
            if not len(self._integers) or descent.state["outcome"] == KNOWN:
                return

    def follow_metric(self, descent: Descent, longest: float) -> bool:
        """Go on by the solver that no scale and no kink misleads, and on a cliff by Nelder-Mead.

        False if there are too many variables for either.
        """
        chart, state = descent.objective.chart, descent.state
        free = ((chart[:, LOWER] < chart[:, UPPER]) & (chart[:, IS_INTEGER] == 0)).sum()
        if free > DENSE_DIM:
            return False
        state["step"] = min(max(RESTART * state["step"], LEAST_RESTART * longest), longest)
        self._run(sqp, descent)
        if descent.outcome in (ROUGH, FAILED) and self.can_evolve and free <= nelder_mead.MAX_DIM:
            state["step"] = longest if state["is_deep"] else min(RESTART * state["step"], longest)
            self._run(nelder_mead.nelder_mead, descent)
        return True

    def evolve(
        self, descent: Descent, sigma: float, size: int = 1,
        between: Callable[[], None] | None = None, **settings: Any,
    ) -> None:  # fmt: skip
        """Go on by CMA-ES, with `size` times the usual population, and by gradients where it can.

        `between` is called between stretches. `settings` are fields of `Settings`.
        """
        view, state, es = descent.objective, descent.state, self._new_strategy(size)
        rules = self._unruled._replace(
            cutoff=float(state["cutoff"]),
            precision=0.0 if state["is_deep"] else COARSE * view.calibration.precision,
            hands_over=True,
        )._replace(**settings)
        for stretch in range(MAX_STRETCHES):
            z = descent.z.copy()
            merit, spread, sigma, end = self._run(
                cma_es, view, self._rng, es, z, float(sigma), stretch == 0, rules
            )
            if not merit >= state["merit"]:
                descent.z[:], state["merit"] = z, merit
                descent.row[0] = merit if len(descent.row) == 1 else math.nan
            if end not in (ending.UNFINISHED, ending.SMOOTH):
                break
            if between is not None:
                between()
            state["step"] = sigma  # in a long smooth valley, too, gradients are far quicker
            self.follow_gradients(descent)
            if descent.outcome not in (ROUGH, FAILED):
                return
            is_high = end == ending.UNFINISHED and state["merit"] > state["cutoff"]
            if is_high and self._rng.random() < 0.5:
                return
            rules = rules._replace(hold=0, hands_over=False)
        self._conclude(descent, end, spread, sigma * float(np.linalg.norm(es.factor)))

    def _conclude(self, descent: Descent, end: int, spread: float, width: float) -> None:
        state = descent.state
        state["is_regular"], state["entry"] = False, NOBODY
        state["slack"], state["blur"] = SLACK * spread, min(SLACK * width, SETTLED)
        outcomes = {ending.MERGED: KNOWN, ending.GIVEN_UP: HOPELESS}
        state["outcome"] = outcomes.get(end, CONVERGED) if state["merit"] < INFEASIBLE else FAILED
        if math.isnan(descent.row[0]):
            (state["merit"],), (descent.row[:],) = descent.objective.rows(descent.z[None].copy())

    def narrow(self, view: View, z: Floats, sigma: float, **settings: Any) -> tuple[Floats, float]:
        """One stretch of CMA-ES under special `settings`: its end, and its score."""
        z, rules, es = z.copy(), self._unruled._replace(**settings), self._new_strategy(1)
        return z, self._run(cma_es, view, self._rng, es, z, float(sigma), True, rules)[0]

    def _new_strategy(self, size: int) -> Strategy:
        usual = POPULATION + min(self._dim, POPULATION_DIM)
        return new_strategy(
            self._dim, min(size * usual, MAX_POPULATION_FLOATS // self._dim) // 2 * 2
        )
