"""Connected sets of solutions: whether a level way leads from a point to one that is known."""

from itertools import pairwise

import numpy as np

from niching.engine.chart import displacement
from niching.engine.local.descent import CONVERGED, ROUGH, Descent, Rules, new_descent
from niching.engine.search import Search
from niching.engine.view import View, margin_at
from niching.runtime.arrays import Floats

SET_POINTS, SET_SPACING = 10, 0.05  # that show a connected set, and their least distance
SETS_TRIED = 2  # the nearest, of those at an entry's level
LEVEL = 1e3  # times the precision
FAINT = 1e-10  # of a basin's depth: a hill this low is a solver's inexactness
# The walk.
FIRST_STRIDE, LONGER, MOST_STRIDES = 0.04, 1.6, 25  # the first is a share of the way
STUCK, STRAIGHT = 0.1, 0.9  # a share of the stride, and a cosine
PROJECTION_STEP = 0.1  # of the stride
HALVINGS, SHRINKS = 4, 0.1  # of a stride, and what they must leave of the hill on its chord


def is_shown_by(search: Search, sets: list[list[int]], x: Floats) -> bool:
    members = [entry for one in sets for entry in one]
    return len(members) >= SET_POINTS or _distances(search, members, x).min() < SET_SPACING


def sets_joined_by(search: Search, x: Floats, value: float) -> list[list[int]]:
    """The known sets to which a level way leads from `x`."""
    archive, nearest = search.archive, []
    for members in archive.sets:
        distances = _distances(search, members, x)
        member = members[distances.argmin()]
        if _is_level(search, value, member):
            nearest.append((distances.min(), member, list(members)))
    joined = [one for _, member, one in sorted(nearest)[:SETS_TRIED] if _walk(search, x, member)]
    return [one for one in archive.sets if any(set(one) & set(old) for old in joined)]


def _distances(search: Search, members: list[int], x: Floats) -> Floats:
    index = search.archive.index
    return search.space.distance(index.chart, index.xs[members], x)


def _is_level(search: Search, value: float, member: int) -> bool:
    record, precision = search.archive.entries[member], search.calibrator.calibration.precision
    slack = record["slack"] + search.archive.closeness + LEVEL * precision
    return search.goal.are_level(value, record["value"], slack)


def _project(search: Search, view: View, z: Floats, stride: float) -> Descent:
    descent = new_descent(view, search.archive.index, z, PROJECTION_STEP * stride, Rules())
    search.solvers.follow_gradients(descent)
    if descent.outcome == ROUGH:
        search.solvers.follow_metric(descent, PROJECTION_STEP * stride)
    return descent


def _walk(search: Search, x: Floats, member: int) -> bool:
    """Step towards that entry and descend, again and again, for as long as it gets nearer.

    A step that turns sharply may have jumped to another set, and is tried again shorter.
    """
    view, target = search.view, search.archive.index.xs[member].copy()
    if (x != target)[search.space.is_integer].any():
        return False
    z, goal = view.coordinates(np.array([x, target]))
    way, heading, path = np.empty(len(z)), None, [z]
    stride = FIRST_STRIDE * displacement(view.chart, z, goal, way)
    for _ in range(MOST_STRIDES):
        gap = displacement(view.chart, z, goal, way)
        stride, start = min(stride, gap), z + min(stride / gap, 1.0) * way
        descent = _project(search, view, start, stride)
        moved = displacement(view.chart, z, descent.z, way)
        is_level = descent.outcome == CONVERGED and _is_level(search, descent.value, member)
        if not is_level or moved < STUCK * stride:
            return False
        if moved > 2 * stride or (heading is not None and heading @ way < STRAIGHT * moved):
            stride /= 2
            continue
        path.append(z + way)
        if stride == gap:
            return not _has_jumped(search, view, path, member)
        z, heading, stride = path[-1], way / moved, LONGER * stride
    return False


def _has_jumped(search: Search, view: View, path: list[Floats], member: int) -> bool:
    """Along a set, the hill on a chord shrinks with the chord. Between two sets it stays."""
    record, first = search.archive.entries[member].copy(), None
    level = record["value"] + record["slack"] + margin_at(view.calibration, record["value"])
    for _ in range(HALVINGS + 1):
        middles = np.mean(list(pairwise(path)), axis=1)
        hills = view.rows(middles)[1][:, 0] - level
        first, worst = first or hills.max(), int(hills.argmax())
        if hills[worst] <= max(SHRINKS * first, FAINT * search.archive.depth):
            return False
        start, end = path[worst : worst + 2]
        middle = _project(search, view, middles[worst], float(np.linalg.norm(end - start))).z
        path = [start, middle, end]
    return True
