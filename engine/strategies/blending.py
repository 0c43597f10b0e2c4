"""The strategy for grids of solutions: guessing at new ones from those that are known."""

import math

import numpy as np
from numpy.random import Generator

from niching.engine.descents import spawn_descents
from niching.engine.index import Index, nearest_entry
from niching.engine.search import Search
from niching.engine.strategies.guesses import accept
from niching.engine.view import ROUNDING
from niching.kernels.centres import NOBODY
from niching.kernels.points import copy_into, squared_distance
from niching.kernels.sampling import draw_index
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

PATIENCE = 4  # turns after the latest find
GROWTH = 1.03  # of the number of solutions: a way of blending goes on while it gives this
MAX_TRIES = 4096
KNOWN_WITHIN = 1e-3  # a guess this near an entry is not worth evaluating
LEVEL = 10.0  # times the precision
PROMISING = 3.0  # times the scale, above the cutoff
DESCENDED_SHARE, FIRST_STEP = 0.25, 0.003
NEIGHBOUR_DRAWS = 64


def blend(search: Search) -> None:
    """Guess at new solutions in two ways, each for as long as it finds any."""
    archive, turns_left, finds = search.archive, 0, 0
    while True:
        search.pause()
        turns_left = PATIENCE if archive.finds > finds else turns_left - 1
        finds = archive.finds
        for crosses in (True, False):
            count = 0
            while turns_left > 0 and archive.count > max(GROWTH * count, 1) and not archive.is_full:
                count = archive.count
                _try_blends(search, crosses)
                search.pause()


def _try_blends(search: Search, crosses: bool) -> None:
    archive, view = search.archive, search.view
    parents = archive.index.zs[archive.wanted]
    tries = min(4 * len(parents), 16 + len(parents) // 2, MAX_TRIES)
    zs = blends_of(archive.index, search.rng, parents, crosses, tries)
    merits, rows = view.rows(zs)
    slack = LEVEL * view.calibration.precision + 2 * ROUNDING * abs(archive.best)
    is_level = np.abs(merits - archive.best) <= slack
    if not archive.sets:
        accept(search, view, zs[is_level], merits[is_level], rows[is_level])
    rest = np.flatnonzero(
        ~is_level & (merits < archive.cutoff + PROMISING * view.calibration.scale)
    )
    rest = rest[np.argsort(merits[rest])]
    if search.goal.tol != math.inf or not search.goal.follows_values:
        rest = rest[: 1 if is_level.any() else 1 + int(DESCENDED_SHARE * len(zs))]
    spawn_descents(search, view, zs[rest], merits[rest], FIRST_STEP, rows[rest])


@njit
def blends_of(index: Index, rng: Generator, parents: Floats, crosses: bool, tries: int) -> Floats:
    """Unexplored places where solutions would be if the `parents` were part of a grid.

    Crossing takes each coordinate from one of two parents, which suits a grid along the axes.
    Otherwise a parent and two of its neighbours give the fourth corner of a parallelogram.
    """
    dim = parents.shape[1]
    guesses, count = np.empty((tries, dim)), 0
    for _ in range(tries):
        guess, a = guesses[count], parents[draw_index(rng, len(parents))]
        if crosses:
            b, share = parents[draw_index(rng, len(parents))], 0.5 * rng.random()
            copy_into(guess, a)
            forced = draw_index(rng, dim)
            for j in range(dim):
                if j == forced or rng.random() < share:
                    guess[j] = b[j]
        else:
            b, c = _neighbour(rng, parents, a), _neighbour(rng, parents, a)
            for j in range(dim):
                guess[j] = b[j] + c[j] - a[j]
        is_inside = True
        for j in range(dim):
            is_inside &= 0 <= guess[j] <= 1
        count += is_inside and nearest_entry(index, guess, NOBODY, KNOWN_WITHIN)[0] == NOBODY
    return guesses[:count]


@njit
def _neighbour(rng: Generator, parents: Floats, z: Floats) -> Floats:
    """The nearest to `z` of a few parents."""
    nearest, least = 0, math.inf
    for _ in range(1 + draw_index(rng, min(len(parents), NEIGHBOUR_DRAWS))):
        parent = draw_index(rng, len(parents))
        squared = squared_distance(parents[parent], z)
        if 0 < squared < least:
            nearest, least = parent, squared
    return parents[nearest]
