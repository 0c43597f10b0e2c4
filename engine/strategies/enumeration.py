"""Trying every point of a space of integers, if the budget covers them all."""

import math

import numpy as np

from niching.engine.copies import find_verified_original
from niching.engine.evaluations import INFEASIBLE, UNDEFINED
from niching.engine.index import CONFIRMED
from niching.engine.search import Search
from niching.engine.verify.verdict import Verdict
from niching.engine.view import ROUNDING
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Floats, Ints

MAX_POINTS, MAX_ROW_FLOATS, MAX_AXES = 2**21, 2**25, 32
MAX_LISTED = 100_000
CHUNK = 2**12


def grid_shape(search: Search) -> tuple[int, ...] | None:
    """The number of values of each variable, if all the points can be listed."""
    space = search.space
    if space.is_real.any() or space.dim > MAX_AXES:
        return None
    shape = tuple(int(count) for count in space.high - space.low + ~space.is_periodic)
    most = min(search.brief.budget, MAX_POINTS, MAX_ROW_FLOATS // search.evaluations.width)
    return shape if math.prod(shape) <= most else None


def enumerate_grid(search: Search, shape: tuple[int, ...]) -> None:
    """Having seen every point, this needs no other proof."""
    count, archive, layout = math.prod(shape), search.archive, search.layout
    merits, rows = np.full(count, UNDEFINED), np.empty((count, search.evaluations.width))

    def points(indices: Ints) -> Floats:
        return search.space.low + np.column_stack(np.unravel_index(indices, shape))

    # The order is random, so that a run which is stopped has still seen all parts of the box.
    for part in np.array_split(search.rng.permutation(count), 1 + count // CHUNK):
        merits[part], rows[part] = search.evaluations(points(part))
    found = np.flatnonzero(_is_local_minimum(search, merits.reshape(shape)))
    found = found[np.argsort(merits[found], kind="stable")]
    outputs = rows[:, : 1 + layout.residuals]
    changes = _least_changes(outputs.reshape(*shape, -1)).reshape(count, -1)[found]
    sizes = np.abs(points(found)).sum(axis=1) + 1
    is_solution = search.goal.on_grid(outputs[found], changes, sizes)
    archive.scale = float(changes[is_solution][:1, 0].sum())
    for k in found[is_solution][:MAX_LISTED].tolist():
        if merits[k] > archive.cutoff:
            break
        verdict = Verdict(points(np.array([k]))[0], rows[k], True, xerr=np.zeros(search.dim))
        if find_verified_original(search, NOBODY, verdict) != NOBODY:
            continue
        archive.put(NOBODY, verdict.x, rows[k], CONFIRMED, ROUNDING * abs(merits[k]), 0.0, verdict)
    search.coverage.bound = 1.0


def _is_local_minimum(search: Search, merits: Floats) -> np.ndarray:
    """No neighbour along an axis is lower. A label has no neighbours."""
    is_minimum = merits < INFEASIBLE
    for axis in np.flatnonzero(~search.space.is_label):
        for shift in (1, -1):
            neighbours = np.roll(merits, shift, axis)
            if not search.space.is_periodic[axis]:
                np.moveaxis(neighbours, axis, 0)[min(shift, 0)] = UNDEFINED
            is_minimum &= merits <= neighbours
    return is_minimum


def _least_changes(outputs: Floats) -> Floats:
    """For each point and output: the most, over the axes, of the lesser change to a neighbour."""
    most = np.zeros(outputs.shape)
    for axis in range(outputs.ndim - 1):
        both = [np.abs(np.roll(outputs, shift, axis) - outputs) for shift in (1, -1)]
        most = np.maximum(most, np.nan_to_num(np.fmin(*both), posinf=0.0))
    return most
