"""Energy landscapes whose structures and saddles are known. Each gives its value and gradient."""

import numpy as np

from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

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


@njit
def lennard_jones(x: Floats) -> tuple[float, Floats]:
    """Atoms in space, three coordinates each. A pair has the energy 4 (r⁻¹² - r⁻⁶)."""
    energy, gradient = 0.0, np.zeros(len(x))
    for i in range(0, len(x), 3):
        for j in range(0, i, 3):
            square = (x[i] - x[j]) ** 2 + (x[i + 1] - x[j + 1]) ** 2 + (x[i + 2] - x[j + 2]) ** 2
            if square == 0:  # two atoms may meet in a corner of the box
                return np.inf, gradient
            sixth = 1 / square**3
            energy += 4 * sixth * (sixth - 1)
            for k in range(3):
                pull = 24 * sixth * (1 - 2 * sixth) / square * (x[i + k] - x[j + k])
                gradient[i + k] += pull
                gradient[j + k] -= pull
    return energy, gradient


def sorted_distances(x: Floats) -> Floats:
    """The same for every moved, turned, mirrored or relabelled copy of a cluster."""
    atoms = x.reshape(-1, 3)
    gaps = atoms[:, None] - atoms
    squares = np.sort(np.einsum("ijk,ijk->ij", gaps, gaps), axis=None)
    return np.sqrt(squares[len(atoms) :: 2])  # each pair once


class Wells:
    """Gaussian wells of random places, depths and shapes, in a bowl on the cube from -1 to 1."""

    def __init__(self, dim: int, count: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._centres, self._depths = rng.uniform(-0.7, 0.7, (count, dim)), rng.uniform(1, 2, count)
        turns = np.linalg.qr(rng.normal(size=(count, dim, dim)))[0]
        factors = turns / rng.uniform(0.07, 0.15, (count, 1, dim)) / np.sqrt(dim / 2)
        self._shapes = factors @ factors.transpose(0, 2, 1)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        pulls, terms = self._terms(x)
        return x @ x - terms.sum(), 2 * x + terms @ pulls

    def hessian(self, x: Floats) -> Floats:
        pulls, terms = self._terms(x)
        return 2 * np.eye(len(x)) + np.tensordot(terms, self._shapes, 1) - terms * pulls.T @ pulls

    def _terms(self, x: Floats) -> tuple[Floats, Floats]:
        gaps = x - self._centres
        pulls = np.einsum("kij,kj->ki", self._shapes, gaps)
        return pulls, self._depths * np.exp(-0.5 * (pulls * gaps).sum(axis=1))
