"""The strategy for crowded solutions: descend from the gaps between those that are known."""

import math

import numpy as np

from niching.engine.descents import spawn_descents
from niching.engine.search import Search
from niching.runtime.arrays import Floats

CROWD = 3.0  # solutions along each axis, below which the gaps between them say nothing
LEAST_CROWD, MOST_CROWD = 12, 20_000
MOST_AXES = 12  # that count towards a crowd, lest the power overflow
POINTS_A_START = 4  # of a batch, for each variable
LEAST_STARTS, STARTS_SHARE, MOST_STARTS = 3, 0.05, 128  # in one turn; the share is of the solutions
PATIENCE = 3  # starts for each solution, since the latest find
DRAWS = 60  # for each start. They cost no evaluation.
ON_FACES = 0.03  # how far draws go beyond the cube, so that some lie on its faces
LIKELIEST = 1.1  # times the spacing there: a wider gap may be ground with no solution at all
REPULSION = 3.0  # of the distance from an earlier start
STEP = 0.1  # of the gap


def fill_gaps(search: Search) -> None:
    """A start repels later ones as a solution does, so that no gap is tried twice."""
    archive, tried = search.archive, np.zeros((0, search.dim))
    least = max(CROWD ** min(search.dim, MOST_AXES), LEAST_CROWD)
    finds = in_vain = 0
    while True:
        in_vain *= archive.finds == finds
        finds = archive.finds
        if least <= archive.count <= MOST_CROWD and in_vain < PATIENCE * archive.count:
            view = search.view
            count = min(LEAST_STARTS + int(STARTS_SHARE * archive.count), MOST_STARTS)
            count += search.brief.batch // (POINTS_A_START * search.dim)
            known = view.coordinates(archive.index.xs[: archive.size])
            zs, gaps = _likeliest_gaps(search, known, view.coordinates(tried), count)
            in_vain += count
            tried = np.vstack([tried, view.variables(zs)])[-MOST_CROWD:]
            spawn_descents(search, view, zs, np.full(len(zs), math.nan), STEP * gaps, screens=False)
        search.pause()


def _likeliest_gaps(
    search: Search, known: Floats, tried: Floats, count: int
) -> tuple[Floats, Floats]:
    """Places that are about as far from a solution as that is from the next, and their gaps."""
    from scipy.spatial import KDTree  # slow to import

    zs = search.rng.uniform(-ON_FACES, 1 + ON_FACES, (DRAWS * count, search.dim)).clip(0, 1)
    tree = KDTree(known)
    gaps, nearest = tree.query(zs)
    spacings = tree.query(known[nearest], 1 + search.dim)[0][:, 1:].mean(axis=1)
    merits = np.minimum(gaps / spacings, LIKELIEST**2 * spacings / gaps)
    merits = np.minimum(merits, REPULSION * KDTree(tried).query(zs)[0] / spacings)
    chosen = []
    for _ in range(count):
        chosen.append(int(merits.argmax()))
        merits = np.minimum(merits, np.linalg.norm(zs - zs[chosen[-1]], axis=1) / spacings)
    return zs[chosen], np.minimum(gaps, spacings)[chosen]
