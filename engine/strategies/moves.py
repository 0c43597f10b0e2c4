"""Telling the moves that lead from minimum to minimum from those that only seem to."""

from functools import reduce

import numpy as np
from numpy.random import Generator

from niching.engine.local.algebra import length
from niching.engine.strategies.lattice import Lattice, empty_lattice
from niching.engine.view import View
from niching.runtime.arrays import Bools, Floats

LONGEST = 3.0  # spacings: longer moves of an earlier lattice are not tried again
BASES = 3  # minima from which every move is tried, each time
AFRESH = 4  # the lattice is built anew after so many moves, so that the best choose its basis
# Losses, as shares of a basin's depth.
UNTRIED, TOO_MUCH, LEEWAY = 0.25, 0.5, 0.2
OUTLYING = 3.0  # times the gap from the lower quartile of the losses to their median


def is_in_cube(points: Floats) -> Bools:
    return np.abs(points - 0.5).max(axis=-1) <= 0.5


def try_moves(view: View, moves: Floats, bases: Floats) -> Floats:
    """Make each move both ways from the `bases`, wherever that stays in the cube.

    Returns two rows: each move's total rise in value, and the number of its trials.
    """
    ends = bases[:, None] + np.array([moves, -moves])[:, None]
    is_tried = is_in_cube(ends).all(axis=0)
    values = view.merits(np.concatenate([bases, ends[0, is_tried], ends[1, is_tried]]))
    reached = np.zeros(is_tried.shape)
    reached[is_tried] = values[len(bases) :].reshape(2, -1).mean(axis=0)
    losses = np.where(is_tried, reached - values[: len(bases), None], 0.0)
    return np.array([losses.sum(axis=0), is_tried.sum(axis=0)])


class MoveTrials:
    """Builds a lattice from those moves that work. A descent now and then ends on a shoulder of
    its basin, and one such move among the rest would spoil the lattice."""

    def __init__(self, view: View, rng: Generator, lattice: Lattice, depth: float) -> None:
        self._view, self._rng, self._lattice, self._depth = view, rng, lattice, depth
        self.moves = lattice.moves[
            np.linalg.norm(lattice.moves, axis=1) < LONGEST * lattice.spacing
        ]
        self._trials = np.zeros((2, len(self.moves)))
        self._trusted: set[int] = set()

    def add(self, move: Floats) -> None:
        self.moves = np.vstack([self.moves, move])
        self._trials = np.column_stack([self._trials, (0, 0)])

    def rebuild(self, z: Floats) -> Lattice:
        """Try every move from a few more of the minima around `z`, and return the lattice."""
        lattice, newest = self._lattice, len(self.moves) - 1
        bases = np.vstack([z, z + lattice.basis, z - lattice.basis])
        bases = self._rng.permutation(bases[is_in_cube(bases)])[:BASES]
        self._trials += try_moves(self._view, self.moves, bases)
        order = self._best_moves()
        if set(order) == {*self._trusted, newest} and len(self.moves) % AFRESH:
            self._lattice = lattice.with_move(self.moves[newest])
        else:
            lengths = sorted(map(length, self.moves[order]))
            spacing = lengths[len(order) // 4] if len(order) > 3 else lattice.spacing
            self._lattice = reduce(
                Lattice.with_move, self.moves[order], empty_lattice(len(z), spacing)
            )
        self._trusted = set(order)
        return self._lattice

    def _best_moves(self) -> list[int]:
        (totals, counts), depth = self._trials, self._depth
        losses = np.where(counts > 0, totals / counts, UNTRIED * depth).tolist()
        order = sorted(
            (k for k, loss in enumerate(losses) if loss < TOO_MUCH * depth), key=losses.__getitem__
        )
        if len(order) < 4:
            return order
        quartile, median = losses[order[len(order) // 4]], losses[order[len(order) // 2]]
        limit = median + max(OUTLYING * (median - quartile), LEEWAY * depth / self.moves.shape[1])
        return [k for k in order if losses[k] <= limit]
