"""A reconstruction of A-NSGA-II (Deb and Saha, 2012): niching as a problem of two objectives.

The second objective counts a point's better neighbours, so every optimum is on the first front.

Only that idea is from a source, the paper's abstract. Our guesses:

- the count comes from one Hooke-Jeeves exploration, whose 2 D probes are charged to the budget;
- the rule of domination, and the clearing of near points with equal counts;
- every parameter's value, and parents drawn at random, which is fitted to the entry's mean score.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from niching.kernels import nsga
from niching.kernels.gate import WORST, Gate, evaluate_batch, is_open, report
from niching.kernels.options import NonNegative, Positive, Probability, derived
from niching.kernels.points import best_first, clamp, copy_into, with_rows
from niching.kernels.sampling import random_population
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit


class Options(NamedTuple):
    population: nsga.PopulationSize = derived(nsga.default_population)
    probe: Positive = 0.005  # δ, as a fraction of the box's width
    radius: NonNegative = 0.01  # δ_x, likewise
    crossover: Probability = 0.9
    mutation: Probability = 0.05  # for each variable
    eta_c: NonNegative = 10.0
    eta_m: NonNegative = 50.0
    exchange: Probability = 0.5


@njit
def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats]:
    """Returns the last population."""
    size = nsga.even_size(gate, options.population)
    xs, fs = random_population(gate, rng, size)
    xs, fs, counts = with_rows(xs, 2 * size), with_rows(fs, 2 * size), np.zeros(2 * size)
    report(gate, xs[:size], fs[:size])
    count_better_neighbours(gate, xs[:size], fs[:size], counts[:size], options.probe)
    select(gate, xs[:size], fs[:size], counts[:size], size, options.radius)
    while is_open(gate):
        nsga.pick_at_random(rng, xs)
        nsga.vary(
            gate,
            rng,
            xs[size:],
            options.crossover,
            options.mutation,
            options.eta_c,
            options.eta_m,
            options.exchange,
        )
        evaluate_batch(gate, xs[size:], fs[size:])
        count_better_neighbours(gate, xs[size:], fs[size:], counts[size:], options.probe)
        if is_open(gate):  # or else the counts are unfinished, and the children look like optima
            select(gate, xs, fs, counts, size, options.radius)
        report(gate, xs[:size], fs[:size])
    return xs[:size], fs[:size]


@njit
def count_better_neighbours(
    gate: Gate, xs: Floats, fs: Floats, counts: Floats, probe: float
) -> None:
    """The second objective: how many probes of a Hooke-Jeeves exploration beat each point."""
    size = len(fs)
    centres, heights = with_rows(xs, size), with_rows(fs, size)
    probes, values = np.empty((2 * size, gate.dim)), np.empty(2 * size)
    for i in range(size):
        counts[i] = 0
    for j in range(gate.dim):
        step = probe * (gate.upper[j] - gate.lower[j])
        for k in range(2 * size):
            copy_into(probes[k], centres[k // 2])
            probes[k, j] += step if k % 2 else -step
            clamp(gate, probes[k])
        for k in range(evaluate_batch(gate, probes, values)):
            i = k // 2
            counts[i] += values[k] > fs[i]
            if values[k] > heights[i]:
                centres[i, j], heights[i] = probes[k, j], values[k]


@njit
def select(gate: Gate, xs: Floats, fs: Floats, counts: Floats, size: int, radius: float) -> None:
    """Move the `size` survivors to the front, best first."""
    objectives = np.empty((2, len(fs)))
    copy_into(objectives[0], fs)
    copy_into(objectives[1], counts)
    order = nsga.survival_order(sort_into_fronts(gate, xs, fs, counts, radius), objectives)[:size]
    nsga.reorder(xs, order)
    nsga.reorder(fs.reshape((len(fs), 1)), order)
    nsga.reorder(counts.reshape((len(fs), 1)), order)


@njit
def sort_into_fronts(gate: Gate, xs: Floats, fs: Floats, counts: Floats, radius: float) -> Ints:
    """A better point dominates if its count is lower, and clears if it is equal and near."""
    size = len(fs)
    fronts, kept, held = np.empty(size, np.int64), np.empty(size, np.int64), 0
    behind = np.zeros(2 * gate.dim + 1, np.int64)  # by count: the first front that is undominated
    for i in best_first(fs):
        count = int(counts[i])
        fronts[i] = behind[count]
        for higher in range(count + 1, len(behind)):
            behind[higher] = max(behind[higher], fronts[i] + 1)
        for other in kept[:held]:
            is_alike = fronts[other] == fronts[i] and counts[other] == counts[i]
            if is_alike and is_near(gate, xs, i, other, radius):
                fronts[i] = size - 1
                break
        if fs[i] == WORST:
            fronts[i] = size
        elif fronts[i] < size - 1:
            kept[held] = i
            held += 1
    return fronts


@njit(allocates=False, forceinline=True)
def is_near(gate: Gate, xs: Floats, a: int, b: int, radius: float) -> bool:
    total = 0.0
    for j in range(gate.dim):
        total += ((xs[a, j] - xs[b, j]) / (gate.upper[j] - gate.lower[j])) ** 2
        if total >= radius * radius:
            return False
    return True
