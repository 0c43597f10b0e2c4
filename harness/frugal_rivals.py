"""Rivals for budgets of tens of evaluations a variable. Each works in the unit cube, and returns
the points that it takes for minima."""

import multiprocessing
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.interpolate import RBFInterpolator
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from niching.harness.rivals import Function
from niching.runtime.arrays import Bools, Floats

# Of the budget, for the first sample. The RBF loop's settings were chosen on the tuning half.
RBF_SAMPLE, APOSMM_SAMPLE = 0.6, 0.3
NEIGHBOURHOOD = 0.15  # a point is taken for a minimum if no better one is this near
TOO_NEAR = 0.005  # to an evaluated point, for another evaluation to be worth it
SMOOTHING = 1e-6
MODEL_STARTS, CANDIDATES = 12, 500
STEP_TOLERANCE = 3e-3  # loose, as the measure is, so that local solvers move on


def _are_lowest(points: Floats, values: Floats) -> Bools:
    is_lower = np.argsort(np.argsort(values))[:, None] > np.argsort(np.argsort(values))
    return ~(is_lower & (cdist(points, points) < NEIGHBOURHOOD)).any(axis=1)


def rbf_loop(function: Function, dim: int, budget: int, rng: Generator) -> Floats:
    """Fit a quintic `RBFInterpolator`, evaluate its new minima and the emptiest place; repeat."""
    quadratic_terms = (dim + 1) * (dim + 2) // 2
    points = qmc.LatinHypercube(dim, seed=rng).random(
        max(int(RBF_SAMPLE * budget), quadratic_terms)
    )
    values = np.array([function(x) for x in points])
    while True:
        minima = _model_minima(points, values)
        if len(points) >= budget:
            return minima
        candidates = rng.random((CANDIDATES, dim))
        emptiest = candidates[cdist(candidates, points).min(axis=1).argmax()]
        new = np.vstack([minima[cdist(minima, points).min(axis=1) > TOO_NEAR], emptiest])
        new = new[: budget - len(points)]
        points, values = np.vstack([points, new]), np.append(values, [function(x) for x in new])


def _model_minima(points: Floats, values: Floats) -> Floats:
    """Descents on the model, from the points that are below their nearest neighbours."""
    dim = points.shape[1]
    scaled = (values - values.min()) / (values.std() or 1)
    model = RBFInterpolator(points, scaled, kernel="quintic", smoothing=SMOOTHING)
    neighbours = cdist(points, points).argsort(axis=1)[:, : dim + 2]
    pits = np.flatnonzero(values <= values[neighbours].min(axis=1))
    steps = 1e-6 * np.eye(dim + 1, dim, -1)

    def both(x: Floats) -> tuple[float, Floats]:
        # A hundredth of the scale keeps the first step short, and so within the basin.
        heights = model(x + steps) / 100
        return heights[0], (heights[1:] - heights[0]) / steps.max()

    ends = [
        minimize(both, points[row], jac=True, bounds=[(0, 1)] * dim, tol=1e-7)
        for row in pits[values[pits].argsort()][:MODEL_STARTS]
    ]
    minima = np.array([end.x for end in ends])
    return minima[_are_lowest(minima, np.array([end.fun for end in ends]))]


def aposmm(function: Function, dim: int, budget: int, rng: Generator) -> Floats:
    """libEnsemble's APOSMM with NLopt's BOBYQA. Local runs that are unfinished count too."""
    import libensemble.gen_funcs
    from gest_api.vocs import VOCS

    # It starts processes of its own, and hangs under the start method of joblib's workers.
    if multiprocessing.get_start_method() == "loky":
        multiprocessing.set_start_method("fork", force=True)
    libensemble.gen_funcs.rc.aposmm_optimizers = "nlopt"
    from libensemble.gen_classes import APOSMM

    names = {key: [f"{key}{i}" for i in range(dim)] for key in ("x", "x_on_cube")}
    variables = {name: [0, 1] for group in names.values() for name in group}
    search = APOSMM(
        VOCS(variables=variables, objectives={"f": "MINIMIZE"}), max_active_runs=1,
        initial_sample_size=(sample := max(int(APOSMM_SAMPLE * budget), 1)),
        variables_mapping=names | {"f": ["f"]}, localopt_method="LN_BOBYQA",
        xtol_abs=STEP_TOLERANCE, ftol_abs=1e-12, random_seed=int(rng.integers(2**31)),
    )  # fmt: skip
    told: list[dict[str, Any]] = []
    try:
        while len(told) < budget:
            asked = search.suggest(1 if told else sample)
            for point in asked:
                point["f"] = function(np.array([point[name] for name in names["x"]]))
            search.ingest(asked)
            told += asked
    finally:
        search.finalize()
    points = np.array([[point[name] for name in names["x"]] for point in told])
    is_local = np.array([point["local_pt"] for point in told])
    return points[is_local & _are_lowest(points, np.array([point["f"] for point in told]))]


def dfo_ls(residuals: Function, dim: int, budget: int, rng: Generator) -> Floats:
    """DFO-LS from uniform starts, until the calls run out."""
    import dfols

    ends, cube = [], (np.zeros(dim), np.ones(dim))
    with warnings.catch_warnings(action="ignore"):
        while budget > dim + 1:
            end = dfols.solve(
                residuals, rng.random(dim), bounds=cube, maxfun=budget, rhobeg=0.1,
                rhoend=STEP_TOLERANCE, do_logging=False,
            )  # fmt: skip
            ends.append((*end.x, end.obj))
            budget -= end.nf
    table = np.reshape(ends, (-1, dim + 1))
    return table[_are_lowest(table[:, :-1], table[:, -1]), :-1]


class Rival(NamedTuple):
    search: Callable[[Function, int, int, Generator], Floats]
    is_for_fits: bool
    needs: tuple[str, ...] = ()  # optional modules

    @property
    def is_installed(self) -> bool:
        return all(map(find_spec, self.needs))


RIVALS = {
    "RBF loop": Rival(rbf_loop, False),
    "APOSMM": Rival(aposmm, False, ("libensemble", "mpmath", "nlopt")),
    "DFO-LS": Rival(dfo_ls, True, ("dfols",)),
}
