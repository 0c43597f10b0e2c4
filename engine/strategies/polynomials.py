"""The strategy for polynomial equations: recover them from values, and solve them at no cost.

Kinematics, mass action and power flows give such equations. A dozen values along one line tell
whether these are. A root of the model is only a guess, and is evaluated and verified as such.
"""

import math
from functools import partial

import numpy as np

from niching.engine.admission import admit
from niching.engine.chart import LOWER, UPPER
from niching.engine.descents import descend
from niching.engine.evaluations import INFEASIBLE
from niching.engine.index import PENDING, are_known
from niching.engine.local.levenberg_marquardt import COLLAPSED
from niching.engine.search import Search
from niching.engine.view import View
from niching.runtime.arrays import Floats
from niching.surrogates.polynomial import Polynomial, count_terms, degree_along

_PLACES = np.cos(np.linspace(0, math.pi, 11))  # on a line: they show degrees up to 8
MOST_TERMS, MOST_FLOATS, SPARE_POINTS = 1500, 2**22, 4
AFFORDABLE = 0.7  # times the evaluations so far: the most terms that are worth a sample
STARTS = 128  # in a round
PATIENCE, PERSEVERANCE, MOST_ROUNDS = 2, 3.0, 200  # and times the rounds up to the latest find
DECADES = 2.0  # by which starts may lie closer together than the cube's
SAME_ROOT, FIRST_STEP, REACHED, CORRECTIONS = 1e-6, 1e-3, 2e-15, 3
BEYOND = 1e-7  # the limits, where rounding may put a root that is on one


def solve_as_polynomials(search: Search) -> None:
    """A chore. It tries again whenever the search narrows, where a model is more exact."""
    chart = None
    while True:
        if chart is not search.chart:
            chart, view = search.chart, search.view_on(_linear_chart(search))
            if (model := _recover(search, view)) is not None:
                _propose_roots(search, view, model)
        search.pause()


def _linear_chart(search: Search) -> Floats:
    first, last = search.view.variables(np.outer([0.0, 1.0], np.ones(search.dim)))
    return search.space.zoomed(first, last, np.ones(search.dim, bool))


def _recover(search: Search, view: View) -> Polynomial | None:
    def residuals_at(points: Floats) -> Floats:
        return view.rows((points + 1) / 2)[1][:, search.bench.residuals]

    start, end = search.rng.uniform(-1, 1, (2, search.dim))
    line = residuals_at((start + end) / 2 + np.outer(_PLACES, end - start) / 2)
    degree = degree_along(_PLACES, line) if np.isfinite(line).all() else None
    if degree is None or degree < 2 or (terms := count_terms(search.dim, degree)) > MOST_TERMS:
        return None
    if terms * line.shape[1] * search.dim > MOST_FLOATS:
        return None
    while terms > AFFORDABLE * search.now:
        search.pause()
    points = np.cos(search.rng.uniform(0, math.pi, (terms + SPARE_POINTS, search.dim)))
    outputs = residuals_at(points)
    model = Polynomial(points, outputs, degree) if np.isfinite(outputs).all() else None
    return model if model is not None and model.is_exact else None


def _propose_roots(search: Search, view: View, model: Polynomial) -> None:
    low, high = 2 * view.chart[:, [LOWER, UPPER]].T - 1 + [[-BEYOND], [BEYOND]]
    roots, fruitful = np.zeros((0, search.dim)), 0
    for turn in range(1, MOST_ROUNDS):
        count = len(roots)
        for root in model.roots_from(_starts(search, view, roots), low, high):
            if np.abs(roots - root).max(axis=1).min(initial=math.inf) > SAME_ROOT:
                roots = np.vstack([roots, root])
        for root in roots[count:]:
            fruitful, place = turn, search.view.coordinates(view.variables((root[None] + 1) / 2))
            if not are_known(search.archive.index, place, SAME_ROOT)[0]:
                search.spawn(partial(_reach, search, view, model, root))
                search.pause()
        if turn >= PATIENCE + PERSEVERANCE * fruitful:
            return


def _reach(search: Search, view: View, model: Polynomial, root: Floats) -> None:
    """The model's Jacobian spares the differences, if it leads to the limit of rounding."""
    zs = (root[None] + 1) / 2
    for _ in range(CORRECTIONS):
        (merit,), (row,) = view.rows(zs)
        if not merit < INFEASIBLE:
            break
        step = model.correction(root, row[search.bench.residuals]) / 2
        if (distance := float(np.linalg.norm(step))) < REACHED and not search.is_constrained:
            admit(search, view.variables(zs[0]), row, PENDING, distance, COLLAPSED)
            return
        zs = zs + step
    descend(search, view, zs[0], FIRST_STEP)


def _starts(search: Search, view: View, roots: Floats) -> Floats:
    """Half are uniform. The others lie at any scale around zero, or around a root."""
    rng, half = search.rng, STARTS // 2
    centres = np.vstack([2 * view.coordinates(np.zeros(search.dim)) - 1, roots])
    chosen = centres[rng.integers(len(centres), size=half) * (rng.random(half) < 0.5)]
    starts = rng.uniform(-1, 1, (STARTS, search.dim))
    starts[:half] = chosen + starts[:half] * 10 ** -rng.uniform(0, DECADES, (half, 1))
    return starts.clip(-1, 1)
