"""The lattice that a few approximate moves generate: all their whole-number combinations."""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.local.algebra import add_multiple, dot, length
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

SLACK = 0.15  # how far off a move may be, in units of the lattice's spacing


class Lattice(NamedTuple):
    spacing: float  # a rough idea of the shortest move's length
    moves: Floats  # (n, dim)
    basis: Floats  # (rank, dim), short and nearly at right angles
    dual: Floats  # (rank, dim): `dual @ move` is how many of each basis vector make the move

    @property
    def rank(self) -> int:
        return len(self.basis)

    def outside_span(self, vector: Floats) -> Floats:
        return vector - (self.dual @ vector) @ self.basis

    def nearest_move(self, vector: Floats) -> Floats:
        return np.rint(self.dual @ vector) @ self.basis

    def holds(self, move: Floats) -> bool:
        return length(move - self.nearest_move(move)) < SLACK * self.spacing

    def with_move(self, move: Floats) -> "Lattice":
        """The lattice that holds `move` too; unchanged if that would be far too fine."""
        basis = self.basis if self.holds(move) else self._extended(move)
        if basis is None or not len(basis):
            return self
        moves = np.vstack([self.moves, move])
        multiples = np.rint(_dual(basis) @ moves.T)
        basis = _dual(multiples) @ moves  # least squares: long moves make the basis precise
        dual = _dual(basis)
        return Lattice(self.spacing, moves, basis, dual) if math.isfinite(dual.sum()) else self

    def _extended(self, move: Floats) -> Floats | None:
        if self.rank < len(move) and length(self.outside_span(move)) > SLACK * self.spacing:
            basis = np.vstack([self.basis, move])
        else:
            basis = _refined(self.basis, move)
        _shorten(basis)
        return basis if min(map(length, basis), default=0) > 0.42 * self.spacing else None


def empty_lattice(dim: int, spacing: float) -> Lattice:
    nothing = np.zeros((0, dim))
    return Lattice(spacing, nothing, nothing, nothing)


@njit
def _dual(rows: Floats) -> Floats:
    """(R Rᵀ)⁻¹ R, by elimination. It is not finite if the rows depend on one another."""
    gram, dual = _gram(rows), rows.copy()
    for i in range(len(rows)):
        if not gram[i, i] > 1e-9 * dot(rows[i], rows[i]):
            gram[i, i] = math.nan
        for k in range(len(rows)):
            if k != i:
                factor = -gram[k, i] / gram[i, i]
                add_multiple(gram[k], factor, gram[i])
                add_multiple(dual[k], factor, dual[i])
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            dual[i, j] /= gram[i, i]
    return dual


@njit
def _gram(rows: Floats) -> Floats:
    gram = np.empty((len(rows), len(rows)))
    for i in range(len(rows)):
        for k in range(i + 1):
            gram[i, k] = gram[k, i] = dot(rows[i], rows[k])
    return gram


def _refined(basis: Floats, move: Floats) -> Floats:
    """Euclid's algorithm: swap the move's remainder for a basis vector, until none is left."""
    basis = basis.copy()
    for _ in range(4):
        fractions = _dual(basis) @ move
        fractions -= np.rint(fractions)
        k = np.argmax(np.abs(fractions))
        if abs(fractions[k]) < SLACK:
            break
        move, basis[k] = basis[k].copy(), fractions @ basis
    return basis


@njit
def _shorten(basis: Floats) -> None:
    """Subtract rows from one another for as long as that shortens any."""
    for _ in range(20 * len(basis)):
        gram, most, row, other, multiple = _gram(basis), 0.0, 0, 0, 0.0
        for i in range(len(basis)):
            for k in range(len(basis)):
                nearest = np.rint(gram[i, k] / gram[k, k])
                saving = nearest * (2 * gram[i, k] - nearest * gram[k, k])
                if k != i and saving > most:
                    most, row, other, multiple = saving, i, k, nearest
        if not most > 0.01 * gram[row, row]:
            return
        add_multiple(basis[row], -multiple, basis[other])
