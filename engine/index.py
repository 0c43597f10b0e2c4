"""The compiled side of the archive: its entries, and the search for the nearest of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from niching.engine.chart import PERIOD, offset
from niching.kernels.centres import NOBODY, Centres, nearest_within
from niching.runtime.arrays import Bools, Floats
from niching.runtime.jit import njit

# The status of an entry. The first four can be part of the answer.
PENDING = 0  # a descent has converged here
DOUBTFUL = 1  # the same, but at a kink, in noise, or where a Jacobian is singular
CONFIRMED = 2
UNDECIDED = 3  # verification could show neither that it is a solution, nor that it is none
SPARE = 4  # part of a connected set that other entries show well enough
ABANDONED = 5  # its descent was given up, as it could not become wanted
REFUTED = 6

ENTRY = np.dtype(
    [
        ("value", "f8"),
        ("slack", "f8"),  # how far the value may be from that of the exact solution
        ("blur", "f8"),  # points this near, on the chart, are the same solution
        ("barrier", "f8"),  # the height of the hill that parts it from a neighbour
        ("visits", "i8"),
        ("status", "i1"),
        ("is_exact", "?"),  # a local model has given its value, to the limit of noise and rounding
    ],
    align=True,
)


class Index(NamedTuple):
    """Descents hold on to one while the archive grows, so its arrays are replaced together."""

    chart: Floats
    xs: Floats
    zs: Floats  # on `chart`
    entries: Any  # ENTRY records, of which `centres.taken[0]` are in use
    centres: Centres


@njit(allocates=False)
def nearest_entry(index: Index, z: Floats, excluded: int, reach: float) -> tuple[int, float]:
    """Its number and its distance, or `NOBODY` and `reach`."""
    nearest, distance = nearest_within(index.centres, z, excluded, reach)
    is_near_seam = False
    for j in range(len(z)):
        is_near_seam |= index.chart[j, PERIOD] > 0 and min(z[j], 1 - z[j]) < distance
    for entry in range(index.centres.taken[0] if is_near_seam else 0):
        squared = 0.0
        for j in range(len(z)):
            squared += offset(index.chart, j, z[j], index.zs[entry, j]) ** 2
        if entry != excluded and squared < distance**2:
            nearest, distance = entry, math.sqrt(squared)
    return nearest, distance


@njit
def are_known(index: Index, zs: Floats, reach: float) -> Bools:
    """For each point of the index's chart, whether an entry is within `reach`."""
    is_known = np.empty(len(zs), np.bool_)
    for i in range(len(zs)):
        is_known[i] = nearest_entry(index, zs[i], NOBODY, reach)[0] != NOBODY
    return is_known


@njit(allocates=False)
def least_of(entries: Any) -> tuple[int, float, float]:
    """The entry that is surely lowest, the least value, and that entry's value plus its slack."""
    leader, best, ceiling = NOBODY, math.inf, math.inf
    for k in range(len(entries)):
        if entries[k].status <= SPARE:
            best = min(best, entries[k].value)
            if entries[k].value + entries[k].slack < ceiling:
                leader, ceiling = k, entries[k].value + entries[k].slack
    return leader, best, ceiling
