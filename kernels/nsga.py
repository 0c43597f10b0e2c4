"""The steps of NSGA-II (Deb et al., 2002) that do not depend on what dominates what.

A pool holds the parents, best first, and then their children. An algorithm sorts it into fronts,
counted from 0, and `survival_order` does the rest.
"""

import math
from typing import Annotated

import numpy as np
from numpy.random import Generator

from niching.kernels.box import Box
from niching.kernels.gate import Gate, remaining
from niching.kernels.options import Range
from niching.kernels.points import best_first, copy_into
from niching.kernels.sampling import draw_index
from niching.kernels.variation import polynomial_mutation, sbx
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit

PopulationSize = Annotated[int, Range(2, 20_000)]  # sorting takes quadratic time


def default_population(box: Box) -> int:
    """100 for each variable, up to the 20 variables of the competition."""
    return 100 * min(box.dim, 20)


@njit(allocates=False)
def even_size(gate: Gate, population: int) -> int:
    """The number of parents: even, and no more than the budget can use."""
    size = max(min(population, remaining(gate)), 2)
    return size + size % 2


@njit(allocates=False)
def pick_at_random(rng: Generator, xs: Floats) -> None:
    """Fill the second half of `xs` with copies of parents from the first."""
    size = len(xs) // 2
    for i in range(size, 2 * size):
        copy_into(xs[i], xs[draw_index(rng, size)])


@njit(allocates=False)
def pick_by_tournament(rng: Generator, xs: Floats) -> None:
    """Likewise, but each is the better of two, which is the earlier."""
    size = len(xs) // 2
    for i in range(size, 2 * size):
        copy_into(xs[i], xs[min(draw_index(rng, size), draw_index(rng, size))])


@njit(allocates=False)
def vary(
    gate: Gate,
    rng: Generator,
    xs: Floats,
    crossover: float,
    mutation: float,
    eta_c: float,
    eta_m: float,
    exchange: float,
) -> None:
    """Turn each pair of parents in `xs` into their children."""
    for i in range(0, len(xs), 2):
        if rng.random() < crossover:
            sbx(gate, rng, xs[i], xs[i + 1], eta_c, 0.5 if gate.dim > 1 else 1.0, exchange)
        polynomial_mutation(gate, rng, xs[i], eta_m, mutation)
        polynomial_mutation(gate, rng, xs[i + 1], eta_m, mutation)


@njit
def survival_order(fronts: Ints, measures: Floats) -> Ints:
    """Front by front, the least crowded first. `measures` has a row per axis of crowding."""
    room = np.zeros(len(fronts))
    for axis in range(len(measures)):
        add_gaps(room, fronts, measures[axis])
    for i in range(len(room)):
        room[i] = -fronts[i] - 0.5 / (1 + room[i])
    return best_first(room)


@njit
def add_gaps(room: Floats, fronts: Ints, values: Floats) -> None:
    """Add the gap between each point's neighbours in its front, over that front's range.

    The ends of a front have infinite room. No front's number exceeds the number of points.
    """
    size, order = len(fronts), best_first(values)
    first, last = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    seen, gaps = np.zeros(size + 1, np.int64), np.zeros(size)
    for i in order:
        front = fronts[i]
        if seen[front]:
            gaps[i] = values[last[front]] - values[i]
            gaps[last[front]] += gaps[i]
        else:
            first[front] = i
        last[front], seen[front] = i, 1
    for i in range(size):
        top, bottom = first[fronts[i]], last[fronts[i]]
        if i == top or i == bottom:  # noqa: SIM109 (Numba)
            room[i] = math.inf
        elif 0 < values[top] - values[bottom] < math.inf:
            room[i] += gaps[i] / (values[top] - values[bottom])


@njit
def reorder(rows: Floats, order: Ints) -> None:
    """Move the rows that `order` names to the front, in that order."""
    chosen = np.empty((len(order), rows.shape[1]))
    for i in range(len(order)):
        copy_into(chosen[i], rows[order[i]])
    for i in range(len(order)):
        copy_into(rows[i], chosen[i])
