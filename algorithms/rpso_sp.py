"""rpso-sp: a ring of sub-swarms with a dynamic archive (Zhai and Li, 2011).

A sub-swarm that has converged hands its best point to the archive and starts afresh, so a small
population can find any number of optima. Start reading at `search`; the swarm is in `ring_pso.py`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from niching.kernels.gate import WORST, Gate, is_open, report
from niching.kernels.options import Count, NonNegative, Positive
from niching.kernels.points import copy_into, squared_distance, with_rows
from niching.kernels.ring_pso import (
    Ring,
    Swarm,
    evaluate_swarm,
    find_local_bests,
    fly,
    leader_of,
    new_swarm,
    scatter,
    sub_swarm_of,
    wrap,
)
from niching.runtime import lanes
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit


class Options(NamedTuple):
    population: Count = 50
    sub_swarm_size: Count = 3
    overlapping: bool = False
    # ε: how far below the best value an archived point may be. It is in the objective's units,
    # so the default admits everything.
    accuracy: Positive = 1e300
    # A particle has stopped when its speed is at most this share of the box in every coordinate.
    stop_speed: NonNegative = 1e-7
    reflecting: bool = False  # at a wall; else a move ends half-way to it
    first_speed: NonNegative = 1.0  # at most, as a share of the box's width


class Counts(NamedTuple):
    restarts: int
    archived: int
    radius: float


@njit
def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats, Counts]:
    """Returns the personal bests and, in the rows after them, the archive."""
    size = options.population
    ring = Ring(
        size, options.sub_swarm_size, options.overlapping, options.reflecting, options.first_speed
    )
    xs, fs = np.zeros((size, gate.dim)), np.zeros(size)
    swarm = new_swarm(gate, rng, ring, xs, fs)
    columns = np.full((gate.dim, size + -size % lanes.WIDTH), math.inf)
    held, restarts, youngest, radius, best = size, 0, 0, math.inf, WORST
    while is_open(gate):
        if held + size > len(fs):
            xs, fs = with_rows(xs, 2 * held + lanes.WIDTH), with_rows(fs, 2 * held)
        evaluate_swarm(gate, swarm, xs, fs)
        report(gate, xs[:held], fs[:held])
        radius = shrink_radius(swarm.x, columns, radius, youngest)
        find_local_bests(ring, swarm, xs, fs)
        fly(rng, swarm, xs)

        stopped = next_stopped(gate, swarm, options.stop_speed, 0)
        while stopped < size and is_open(gate):
            first, end = sub_swarm_of(ring, stopped)
            leader = leader_of(ring, fs, first, end)
            if best - fs[leader] < options.accuracy:  # Algorithm 1, where `best` is δ
                best = max(best, fs[leader])
                held = archive(xs, fs, size, held, leader, radius)
            for index in range(first, end):
                scatter(rng, swarm, xs, fs, wrap(ring, index))
            restarts, youngest = restarts + 1, wrap(ring, first)
            stopped = next_stopped(gate, swarm, options.stop_speed, end)
    return xs[:held], fs[:held], Counts(restarts, held - size, radius)


@njit(allocates=False)
def next_stopped(gate: Gate, swarm: Swarm, stop_speed: float, start: int) -> int:
    """The first particle from `start` on that has stopped, or the population if none has."""
    for i in range(start, len(swarm.f)):
        for j in range(gate.dim):
            if abs(swarm.velocity[i, j]) > stop_speed * (gate.upper[j] - gate.lower[j]):
                break
        else:
            return i
    return len(swarm.f)


@njit(allocates=False)
def archive(xs: Floats, fs: Floats, first: int, end: int, row: int, radius: float) -> int:
    """Offer a row to the archive in rows `first` to `end`, and return the archive's new end."""
    slot = first
    while slot < end and squared_distance(xs[slot], xs[row]) > radius * radius:
        slot += 1
    if slot == end or fs[row] > fs[slot]:
        copy_into(xs[slot], xs[row])
        fs[slot] = fs[row]
    return max(end, slot + 1)


@njit(allocates=False)
def shrink_radius(x: Floats, columns: Floats, radius: float, youngest: int) -> float:
    """The mean distance from a particle to its nearest other, if that is below `radius`.

    `columns` is scratch space for `x` transposed, padded to whole lanes with infinity.
    """
    size, dim = x.shape
    for j in range(dim):
        for i in range(size):
            columns[j, i] = x[i, j]
    total = 0.0
    # Young particles are far from the others, so a few of them usually settle the question.
    for i in range(youngest - size, youngest):
        total += distance_to_nearest_other(columns, x[i])
        if total >= radius * size:  # (5)
            return radius
    return total / size  # (4)


@njit(allocates=False, forceinline=True)
def distance_to_nearest_other(columns: Floats, point: Floats) -> float:
    """Equation (3): points that coincide with this one do not count. Zero if all do."""
    width = columns.shape[1]
    nearest = lanes.repeat(math.inf)
    for start in range(0, width, lanes.WIDTH):
        squares = lanes.repeat(0.0)
        for j in range(len(point)):
            gap = lanes.load(columns, j * width + start) - point[j]
            squares += gap * gap
        nearest = lanes.minimum(lanes.where_less(0.0, squares, squares, math.inf), nearest)
    square = lanes.smallest(nearest)
    return math.sqrt(square) if square < math.inf else 0.0
