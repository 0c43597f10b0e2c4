"""Kicks: descents from a known solution, of which all variables or a few have been displaced.

Under a key, each class is kept at an arbitrary place on its orbit. So the points between two
solutions mean nothing, and only each one's own surroundings say where others may be.
"""

import math
from functools import partial

import numpy as np

from niching.engine.descents import descend
from niching.engine.search import Search
from niching.engine.strategies.starts import log_uniform, mirrored

PART_SHARE, MAX_PART = 0.5, 3  # of the kicks: they move only a few variables that lie together
WHOLE_KICKS, PART_KICKS = (0.02, 0.15), (0.1, 0.4)  # standard deviations, on the chart
TRIES = 3  # of which the lowest is descended from
FIRST_STEP = 0.05


def kick(search: Search) -> None:
    while True:
        if search.archive.count:
            search.spawn(partial(_kick, search))
        search.pause()


def _kick(search: Search) -> None:
    """A solution that is seldom reached is the likelier to have neighbours that never were."""
    rng, view, archive, dim = search.rng, search.view, search.archive, search.dim
    if not archive.count:
        return
    pair = rng.choice(archive.wanted, 2)
    entry = pair[archive.entries["visits"][pair].argmin()]
    if rng.random() < PART_SHARE:
        size = int(rng.integers(1, min(MAX_PART, dim) + 1))
        is_moved = np.arange(dim) // size == rng.integers(math.ceil(dim / size))
        widths = log_uniform(rng, *PART_KICKS) * is_moved
    else:
        widths = np.full(dim, log_uniform(rng, *WHOLE_KICKS))
    zs = view.coordinates(archive.index.xs[entry]) + widths * rng.normal(size=(TRIES, dim))
    zs = np.where(search.space.is_periodic, zs, mirrored(zs))
    merits, rows = view.rows(zs)
    best = merits.argmin()
    descend(search, view, zs[best], FIRST_STEP, merits[best], rows[best])
