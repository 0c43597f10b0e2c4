"""A reconstruction of PNA-NSGA-II (Bandaru and Deb, 2013): niching as a problem of two objectives.

The second objective is a point's isolation. Only neighbours dominate each other, and a bar on the
value, which rises through the run, rules out the local optima.

The objectives, the rule of domination, the bar and the operators' settings are as in a third
party's code that cites the paper's formulas. We have not read the paper. Our guesses, none fitted:

- 100 points for each variable, a uniform start, and binary tournaments with no mating restriction;
- isolation is measured among parents and children together, and more of it is better;
- polynomial mutation, and one ε for all accuracies.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from niching.kernels import nsga
from niching.kernels.gate import WORST, Gate, evaluate_batch, is_open, remaining, report
from niching.kernels.options import NonNegative, Positive, Probability, derived
from niching.kernels.points import best_first, copy_into, with_rows
from niching.kernels.sampling import random_population
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit

FIRST_SLACK, LAST_SLACK = 1e14, 2.0  # g: the bar's depth below the best value, over ε


class Options(NamedTuple):
    population: nsga.PopulationSize = derived(nsga.default_population)
    tolerance: Positive = 1e-5  # ε, in the objective's units
    crossover: Probability = 0.9
    mutation: Probability = 0.05  # for each variable
    eta_c: NonNegative = 10.0
    eta_m: NonNegative = 50.0
    exchange: Probability = 0.5


@njit
def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats]:
    """Returns the last population."""
    size = nsga.even_size(gate, options.population)
    generations = max(remaining(gate) // size, 1)
    shrinkage = (LAST_SLACK / FIRST_SLACK) ** (1 / generations)
    depth, cells = options.tolerance * FIRST_SLACK, cells_per_side(size, gate.dim)
    xs, fs = random_population(gate, rng, size)
    select(gate, xs, fs, size, depth, cells)
    xs, fs = with_rows(xs, 2 * size), with_rows(fs, 2 * size)
    report(gate, xs[:size], fs[:size])
    while is_open(gate):
        nsga.pick_by_tournament(rng, xs)
        nsga.vary(
            gate, rng, xs[size:], options.crossover, options.mutation, options.eta_c,
            options.eta_m, options.exchange,
        )  # fmt: skip
        evaluate_batch(gate, xs[size:], fs[size:])
        depth *= shrinkage
        select(gate, xs, fs, size, depth, cells)
        report(gate, xs[:size], fs[:size])
    return xs[:size], fs[:size]


@njit(allocates=False)
def cells_per_side(size: int, dim: int) -> int:
    """T = ⌊size^(1/dim)⌋, in spite of rounding. Neighbours are within 1 / T of the box."""
    cells = round(size ** (1 / dim))
    return cells - (float(cells) ** dim > size)


@njit
def select(gate: Gate, xs: Floats, fs: Floats, size: int, depth: float, cells: int) -> None:
    """Move the `size` survivors to the front, best first."""
    order = best_first(fs)
    nsga.reorder(xs, order)
    nsga.reorder(fs.reshape((len(fs), 1)), order)
    columns, objectives = np.empty((gate.dim, len(fs))), np.empty((2, len(fs)))
    for j in range(gate.dim):
        for i in range(len(fs)):
            columns[j, i] = xs[i, j]
    copy_into(objectives[0], fs)
    measure_crowding(columns, objectives[1])
    fronts = sort_into_fronts(gate, columns, fs, objectives[1], fs[0] - depth, cells)
    order = nsga.survival_order(fronts, objectives)[:size]
    nsga.reorder(xs, order)
    nsga.reorder(fs.reshape((len(fs), 1)), order)


@njit
def measure_crowding(columns: Floats, crowding: Floats) -> None:
    """The second objective: one over the sum of a point's distances to all the others."""
    size = len(crowding)
    totals, gaps = np.zeros(size), np.empty(size)
    for i in range(size):  # against each earlier point, in loops that the compiler vectorises
        for k in range(i):
            gaps[k] = 0.0
        for column in columns:
            own = column[i]
            for k in range(i):
                gaps[k] += (column[k] - own) ** 2
        for k in range(i):
            gaps[k] = math.sqrt(gaps[k])
            totals[k] += gaps[k]
        for k in range(i):
            totals[i] += gaps[k]
    for i in range(size):
        crowding[i] = 1 / totals[i] if totals[i] > 0 else math.inf


@njit
def sort_into_fronts(
    gate: Gate, columns: Floats, fs: Floats, crowding: Floats, bar: float, cells: int
) -> Ints:
    """The points come best first. Those below the bar rank behind the rest, by value alone."""
    size, passed = len(fs), 0
    while passed < size and fs[passed] >= bar and fs[passed] > WORST:
        passed += 1
    fronts, last = np.zeros(size, np.int64), -1
    # Among equal values the less crowded come first, so that no later point dominates.
    order = np.empty(passed, np.int64)
    for i in range(passed):
        place = i
        while place and fs[order[place - 1]] == fs[i] and crowding[order[place - 1]] > crowding[i]:
            order[place], place = order[place - 1], place - 1
        order[place] = i
    for place in range(passed):
        i = int(order[place])
        for earlier in range(place - 1, -1, -1):
            other = order[earlier]
            if fronts[other] >= fronts[i] and crowding[other] <= crowding[i]:
                is_ahead = fs[other] > fs[i] or crowding[other] < crowding[i]
                if is_ahead and are_neighbours(gate, columns, i, other, cells):
                    fronts[i] = fronts[other] + 1
        last = max(last, fronts[i])
    for i in range(passed, size):
        last += i == passed or fs[i] < fs[i - 1]
        fronts[i] = last
    return fronts


@njit(allocates=False, forceinline=True)
def are_neighbours(gate: Gate, columns: Floats, a: int, b: int, cells: int) -> bool:
    for j in range(gate.dim):
        if cells * abs(columns[j, a] - columns[j, b]) > gate.upper[j] - gate.lower[j]:
            return False
    return True
