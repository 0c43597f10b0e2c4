"""The size of the basin around a local minimum."""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.search import Search
from niching.engine.strategies.starts import mirrored
from niching.engine.view import View
from niching.runtime.arrays import Floats

DIRECTIONS = 6  # each taken both ways
_RADII = 0.25 * 0.5 ** np.arange(10, -0.1, -0.5)
LEVELLING_POWER = 0.4  # the basin ends where the rise grows more slowly than the radius to this
INWARD, OUTWARD = 2, 4  # radii over which that must hold
SIGMA = 0.7  # of the radius


class Basin(NamedTuple):
    z: Floats
    value: float
    sigma: float  # about the step size beyond which the function stops rising
    depth: float  # how far it has risen by then


def measure_basin(search: Search, view: View, z: Floats, value: float) -> Basin | None:
    """Look around a minimum at ever larger distances. None if the function never levels off."""
    directions = search.rng.standard_normal((DIRECTIONS, search.dim))
    directions *= math.sqrt(search.dim) / np.linalg.norm(directions, axis=1, keepdims=True)
    points = z + _RADII[:, None, None] * np.concatenate([directions, -directions])
    merits = view.merits(mirrored(points.reshape(-1, search.dim)))
    rises = merits.reshape(len(_RADII), -1).mean(axis=1) - value
    steepness = (rises / _RADII**LEVELLING_POWER).tolist()
    for k in range(INWARD, len(_RADII) - INWARD):
        if 0 < steepness[k] == max(steepness[k - INWARD : k + OUTWARD + 1]) < math.inf:
            return Basin(z, value, SIGMA * float(_RADII[k]), float(rises[k + 1]))
    return None
