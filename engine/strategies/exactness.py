"""Whether a function's values are exact enough for differences, which then beat a poor model."""

import numpy as np

from niching.engine.search import Search
from niching.runtime.arrays import Floats

SPACING = 1e-8  # on the chart, as for a gradient
SCATTER = 1e-2  # of the change along the line
_THIRD_DIFFERENCE = np.array([-1.0, 3.0, -3.0, 1.0])


def is_exact(search: Search, z: Floats, value: float) -> bool:
    """Three evaluations beside a known point tell. Rounded values stay level there, and noisy
    ones scatter."""
    if (search.space.quantum * search.space.is_real).any():
        return False
    way = SPACING * np.abs(search.bench.obliques[0]) * np.where(z < 0.5, 1, -1)
    values = np.append(value, search.view.rows(z + np.outer([1, 2, 3], way))[1][:, 0])
    return bool(abs(values @ _THIRD_DIFFERENCE) < SCATTER * abs(values[-1] - values[0]))
