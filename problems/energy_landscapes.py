"""Energy landscapes whose structures and saddles are known. Each gives its value and gradient."""

import numpy as np
from scipy.spatial.distance import pdist

from niching.runtime.arrays import Floats

# Müller and Brown (1979): four terms A exp(a u² + b u v + c v²), with (u, v) from a centre.
_HEIGHTS = np.array([-200.0, -100.0, -170.0, 15.0])
_A, _B, _C = np.array([[-1, -1, -6.5, 0.7], [0, 0, 11, 0.6], [-10, -10, -6.5, 0.7]])
_CENTRES = np.array([[1.0, 0.0, -0.5, -1.0], [0.0, 0.5, 1.5, 1.0]])
MULLER_BROWN_BOUNDS = [(-1.5, 1.2), (-0.5, 2.0)]
MULLER_BROWN_MINIMA = (-146.6995, -108.1667, -80.7678)
MULLER_BROWN_SADDLES = (-72.2489, -40.6648)

LJ_STRUCTURES = {6: 2, 7: 4, 8: 8, 9: 21}  # by the number of atoms
LJ7_MINIMA = (-16.5054, -15.9350, -15.5932, -15.5331)
LJ7_SADDLES = (  # those below -14
    -15.4447, -15.3199, -15.2834, -15.0978, -15.0334, -15.0264, -14.8164, -14.8111, -14.5969,
    -14.5681, -14.5486,
)  # fmt: skip


def muller_brown(x: Floats) -> tuple[float, Floats]:
    u, v = x[:, None] - _CENTRES
    terms = _HEIGHTS * np.exp(_A * u * u + _B * u * v + _C * v * v)
    return terms.sum(), np.array([2 * _A * u + _B * v, _B * u + 2 * _C * v]) @ terms


def lennard_jones(x: Floats) -> tuple[float, Floats]:
    """Atoms in space, three coordinates each. A pair has the energy 4 (r⁻¹² - r⁻⁶)."""
    atoms = x.reshape(-1, 3)
    gaps = atoms[:, None] - atoms
    squares = (gaps * gaps).sum(axis=2)
    np.fill_diagonal(squares, np.inf)
    with np.errstate(all="ignore"):  # two atoms may meet in a corner of the box
        sixths = squares**-3
        pulls = 24 * sixths * (1 - 2 * sixths) / squares
        return 2 * (sixths * (sixths - 1)).sum(), (pulls[:, :, None] * gaps).sum(axis=1).ravel()


def sorted_distances(x: Floats) -> Floats:
    """The same for every moved, turned, mirrored or relabelled copy of a cluster."""
    return np.sort(pdist(x.reshape(-1, 3)))
