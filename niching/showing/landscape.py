"""What a result keeps of its run, for a plot to draw on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from niching.runtime.arrays import Bools, Floats


class Landscape(NamedTuple):
    bounds: Floats
    history: Floats  # a row per evaluation: the point, its value, and a value for each of `limits`
    values_at: Callable[[Floats], Floats] | None  # the same rows for new points, less the point
    is_free: bool  # a built-in problem, of which a picture costs next to nothing
    is_ranked: bool  # the solutions may differ in value
    limits: Floats | None = None  # (low, high) for each constraint, if there are any
    log: Bools | None = None  # for each variable
    integrality: Bools | None = None
    periodic: Bools | None = None
    categorical: Bools | None = None
    labels: tuple[tuple[str, ...], ...] | None = None  # what each variable's 0, 1, ... stand for

    def flags(self, kind: str) -> Bools:
        """Which variables are of a kind, such as "log"."""
        flags = getattr(self, kind)
        return np.zeros(len(self.bounds), bool) if flags is None else flags

    def labels_of(self, variable: int) -> tuple[str, ...]:
        return self.labels[variable] if self.labels else ()


class Optima(NamedTuple):
    """What a plot marks."""

    xl: Floats
    funl: Floats
    isolated: Bools
    confirmed: Bools
    stderr: Floats | None
    nfev: int
