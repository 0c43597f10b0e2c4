"""Features: the coordinates in which a model sees points of the unit cube."""

import math
from typing import NamedTuple

import numpy as np

from niching.runtime.arrays import Bools, Floats, Ints

TURN = 2 * math.pi
LABEL_GAP = 0.5  # in each of the two features by which two labels differ


class Features(NamedTuple):
    """A plain variable is one feature, an angle is a place on a circle, and each label is a flag.

    Attributes
    ----------
    owners
        The variable of each feature.
    phases
        Of an angle's two features, and otherwise NaN.
    levels
        The coordinate of a label's flag, and otherwise NaN.
    """

    owners: Ints
    phases: Floats
    levels: Floats

    def of(self, zs: Floats) -> Floats:
        """(n, features), centred."""
        own = zs[:, self.owners]
        features = np.where(
            np.isnan(self.phases), own - 0.5, np.sin(TURN * own + self.phases) / TURN
        )
        return np.where(np.isnan(self.levels), features, LABEL_GAP * np.isclose(own, self.levels))

    def derivatives(self, zs: Floats) -> tuple[Floats, Floats]:
        """The first and the second, each (n, features, dim)."""
        angles, is_flat = TURN * zs[:, self.owners] + self.phases, np.isnan(self.phases)
        first = np.where(is_flat, np.isnan(self.levels), np.cos(angles))
        second = np.where(is_flat, 0.0, -TURN * np.sin(angles))
        owned = np.eye(zs.shape[1])[self.owners]
        return first[:, :, None] * owned, second[:, :, None] * owned


def features_for(is_periodic: Bools, labels: Ints) -> Features:
    """`labels` counts those of each variable, spaced evenly from 0 to 1, and is 0 for a number."""
    terms: list[tuple[int, float, float]] = []
    for j, count in enumerate(labels.tolist()):
        if count:
            terms += [(j, math.nan, level) for level in np.linspace(0, 1, count).tolist()]
        elif is_periodic[j]:
            terms += [(j, 0.0, math.nan), (j, TURN / 4, math.nan)]
        else:
            terms += [(j, math.nan, math.nan)]
    return Features(*map(np.array, zip(*terms)))
