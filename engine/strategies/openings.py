"""How a run begins if it knows something already, and how it takes up a lucky point."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from niching.engine.descents import descend
from niching.engine.evaluations import INFEASIBLE, UNDEFINED, take_in
from niching.engine.index import PENDING
from niching.engine.search import Search
from niching.engine.strategies.starts import isolation_of
from niching.engine.view import margin_at
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Floats, Ints

MAX_CANDIDATES = 50_000
SAMPLE = 32
GUESS_STEP, CHASE_STEP, STEP_SHARE = 0.01, 1e-3, 0.1
WIDEST_GAP, WIDEST_MERGE, SAME_POINT = 0.1, 0.3, 1e-10
PATIENCE = 30  # candidates in a row that lead to nothing new
LEAST_EXCESS = 1e-3  # of the scale, added to each candidate's
# Among earlier evaluations, a descent's end is a point with many worse ones very near.
CLUSTER, APART = 1e-4, 1e-3
NEIGHBOURS = 64  # more than verification leaves within rounding of a solution
ROOT_RATIO = 1e-8  # of its neighbours' sums of squares, at the most
STALE, STALE_SHARE = 100, 0.1  # evaluations for each variable, and of all so far
CLEARLY_LOWER = 1e-6  # of the scale


class Legacy(NamedTuple):
    """Points to start from. Rows and values are as the gate gave them, for maximising."""

    guesses: Floats  # the user's
    xs: Floats  # earlier evaluations
    rows: Floats
    solutions: Floats  # another method's
    values: Floats


def take_legacy(search: Search, legacy: Legacy) -> tuple[Floats, Floats, Floats]:
    """Note the known points, and enter those at which descents ended. It evaluates nothing.

    Returns the defined ones, best first: their places on the main chart, merits and rows.
    """
    xs, rows, merits = legacy.xs, legacy.rows.copy(), np.empty(len(legacy.xs))
    take_in(search.evaluations, xs, rows, merits)
    search.calibrator.note_sample(rows[:SAMPLE, 0])  # a journal begins with random points
    xs, merits = np.vstack([xs, legacy.solutions]), np.append(merits, -legacy.values)
    rows = np.vstack([rows, np.full((len(legacy.values), rows.shape[1]), math.nan)])
    rows[len(legacy.xs) :, 0] = -legacy.values if rows.shape[1] == 1 else math.nan
    order = np.argsort(merits, kind="stable")[: min((merits < UNDEFINED).sum(), MAX_CANDIDATES)]
    xs, merits, rows = xs[order], merits[order], rows[order]
    zs, archive = search.view.coordinates(xs), search.archive
    for k in _ends_of_descents(search, zs, merits).tolist():
        if archive.nearest(xs[k])[1] > APART and rows[k, 0] < UNDEFINED:
            slack = 1e3 * search.calibrator.calibration.precision
            archive.put(NOBODY, xs[k], rows[k], PENDING, slack, CLUSTER)
    return zs, merits, rows


def _ends_of_descents(search: Search, zs: Floats, merits: Floats) -> Ints:
    is_root = not search.goal.follows_values
    count = 3 if is_root else 2 * search.dim + 2
    if len(zs) < count:
        return np.zeros(0, np.int64)
    from scipy.spatial import KDTree

    gaps, neighbours = KDTree(zs).query(zs, max(count, NEIGHBOURS), distance_upper_bound=CLUSTER)
    around = np.append(merits, math.nan)[neighbours]
    is_end = np.isfinite(gaps[:, count - 1]) & (np.nanmin(around, axis=1) >= merits)
    is_end &= merits < INFEASIBLE
    if is_root:
        is_end &= merits < ROOT_RATIO * np.nanmax(around, axis=1)
    return np.flatnonzero(is_end)


def inherit(search: Search, guesses: Floats, zs: Floats, merits: Floats, rows: Floats) -> None:
    """Descend from every guess, and then from the known points that are good and remote."""
    view, archive = search.view, search.archive
    values, guessed_rows = search.evaluations(guesses := guesses.copy())
    search.sample(view, search.space.draw_uniform(search.rng, min(8 + search.dim, SAMPLE)))
    for k in np.argsort(values, kind="stable")[: (values < UNDEFINED).sum()].tolist():
        start = view, view.coordinates(guesses[k]), GUESS_STEP, values[k], guessed_rows[k]
        search.spawn(partial(descend, search, *start, is_keen=True, cutoff=math.inf))
    search.pause()
    if not len(zs):
        return
    gaps, scale = isolation_of(zs), search.calibrator.calibration.scale
    excesses = 0.0 if search.goal.tol == math.inf else (merits - merits[0]) / scale
    order = np.argsort(-gaps / (LEAST_EXCESS + excesses), kind="stable")[
        : (gaps > SAME_POINT).sum()
    ]
    finds, misses = archive.finds, 0
    for k in order.tolist():
        misses = 0 if archive.finds > finds else misses + 1
        if misses > PATIENCE + search.brief.batch:
            break
        finds, step = archive.finds, STEP_SHARE * min(gaps[k], WIDEST_GAP)
        start = view, zs[k], step, merits[k], rows[k]
        search.spawn(
            partial(descend, search, *start, screens=True, merge=min(gaps[k], WIDEST_MERGE))
        )
        search.pause()
    search.found_at = 0


def chase_best(search: Search) -> None:
    """A chore. A passing probe may have been lower than every solution, and been left there."""
    evaluations, archive = search.evaluations, search.archive
    seen, since, chased = UNDEFINED, 0, UNDEFINED
    while True:
        search.pause()
        best, calibration = float(evaluations.port["best_merit"]), search.calibrator.calibration
        if best < seen:
            seen, since = best, search.now
        is_stale = (
            search.now - since > STALE * search.dim + STALE_SHARE * since + 4 * search.brief.batch
        )
        slack = min(CLEARLY_LOWER * calibration.scale, archive.cutoff - archive.best)
        bar = min(archive.best, chased) - slack - margin_at(calibration, best)
        if is_stale and best < INFEASIBLE and not best >= bar:
            view, entry = search.view, evaluations.best.copy()
            z = view.coordinates(entry[: search.dim])
            descend(search, view, z, CHASE_STEP, best, entry[search.dim :], is_keen=True)
            chased = float(evaluations.port["best_merit"])
