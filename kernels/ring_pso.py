"""The core of the particle swarms on a ring (Li, 2010), which six algorithms share.

Particles are neighbours by index, not by position, so a swarm splits into niches with no radius
to choose. Equation numbers are those of Zhai and Li (2011). Start reading at `run_ring`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from niching.kernels.gate import WORST, Gate, evaluate_batch, is_open, report
from niching.kernels.points import copy_into
from niching.runtime import lanes
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

CHI, PHI = 0.7298, 2.05  # Clerc and Kennedy's constriction, and each of φ1 and φ2
CONSTRICTED, GAUSSIAN, CAUCHY_GAUSSIAN = range(3)  # the rules of motion


class Ring(NamedTuple):
    """Overlapping sub-swarms are centred on each particle; the others tile the ring."""

    population: int
    sub_swarm_size: int
    overlapping: bool
    reflecting: bool = False  # at a wall; else a move ends half-way to it
    first_speed: float = 1.0  # at most, as a share of the box's width


class Swarm(NamedTuple):
    """A row per particle. The caller holds the personal bests, in `padded_rows` too."""

    x: Floats
    f: Floats
    velocity: Floats
    lbest: Floats
    lower: Floats
    upper: Floats
    draws: Floats  # flat
    reflecting: bool
    first_speed: float


@njit
def run_ring(
    gate: Gate, rng: Generator, ring: Ring, rule: int, own_share: float
) -> tuple[Floats, Floats]:
    """Returns the personal bests. `own_share` is used by the sampling rules only."""
    pbest_x, pbest_f = padded_rows(ring.population, gate.dim), np.zeros(ring.population)
    swarm = new_swarm(gate, rng, ring, pbest_x, pbest_f)
    while is_open(gate):
        evaluate_swarm(gate, swarm, pbest_x, pbest_f)
        report(gate, pbest_x, pbest_f)
        find_local_bests(ring, swarm, pbest_x, pbest_f)
        if rule == CONSTRICTED:
            fly(rng, swarm, pbest_x)
        else:
            resample(rng, swarm, pbest_x, rule == CAUCHY_GAUSSIAN, own_share)
    return pbest_x, pbest_f


@njit
def padded_rows(size: int, dim: int) -> Floats:
    """Zeros (size, dim), followed by enough memory for whole lanes to overrun."""
    return np.zeros((size + lanes.WIDTH, dim))[:size]


@njit
def new_swarm(gate: Gate, rng: Generator, ring: Ring, pbest_x: Floats, pbest_f: Floats) -> Swarm:
    size, dim = pbest_x.shape
    x, velocity, lbest = padded_rows(size, dim), padded_rows(size, dim), padded_rows(size, dim)
    lower, upper = padded_rows(size, dim), padded_rows(size, dim)
    draws = np.zeros(x.size + lanes.WIDTH)
    swarm = Swarm(
        x, np.zeros(size), velocity, lbest, lower, upper, draws, ring.reflecting, ring.first_speed
    )
    for i in range(size):
        copy_into(lower[i], gate.lower)
        copy_into(upper[i], gate.upper)
        scatter(rng, swarm, pbest_x, pbest_f, i)
    return swarm


@njit(allocates=False)
def scatter(rng: Generator, swarm: Swarm, pbest_x: Floats, pbest_f: Floats, i: int) -> None:
    """Start particle `i` afresh."""
    pbest_f[i] = WORST
    for j in range(swarm.x.shape[1]):
        width = swarm.upper[i, j] - swarm.lower[i, j]
        swarm.x[i, j] = pbest_x[i, j] = swarm.lower[i, j] + rng.random() * width
        swarm.velocity[i, j] = (2 * rng.random() - 1) * swarm.first_speed * width


@njit(allocates=False)
def evaluate_swarm(gate: Gate, swarm: Swarm, pbest_x: Floats, pbest_f: Floats) -> None:
    evaluate_batch(gate, swarm.x, swarm.f)
    for i in range(len(swarm.f)):
        # Improvement is too erratic to branch on, so every row is rewritten.
        value, best = swarm.f[i], pbest_f[i]
        for j in range(gate.dim):
            new, old = swarm.x[i, j], pbest_x[i, j]
            pbest_x[i, j] = new if value > best else old
        pbest_f[i] = max(best, value)


@njit(allocates=False, forceinline=True)
def sub_swarm_of(ring: Ring, i: int) -> tuple[int, int]:
    """The range of indices that particle `i` consults. It may run off either end of the ring."""
    size = min(ring.sub_swarm_size, ring.population)
    if ring.overlapping:
        first = i - (size - 1) // 2
        return first, first + size
    first = i - i % size
    return first, min(first + size, ring.population)


@njit(allocates=False, forceinline=True)
def wrap(ring: Ring, index: int) -> int:
    return index + ring.population * ((index < 0) - (index >= ring.population))


@njit(allocates=False, forceinline=True)
def leader_of(ring: Ring, pbest_f: Floats, first: int, end: int) -> int:
    leader = wrap(ring, first)
    best = pbest_f[leader]
    for index in range(first + 1, end):
        member = wrap(ring, index)
        leader += (member - leader) * (pbest_f[member] > best)
        best = max(best, pbest_f[member])
    return leader


@njit(allocates=False)
def find_local_bests(ring: Ring, swarm: Swarm, pbest_x: Floats, pbest_f: Floats) -> None:
    leader, end, dim = 0, 0, pbest_x.shape[1]
    for i in range(ring.population):
        if ring.overlapping or i == end:
            first, end = sub_swarm_of(ring, i)
            leader = leader_of(ring, pbest_f, first, end)
        for j in range(0, dim, lanes.WIDTH):  # what spills over is overwritten by the next rows
            lanes.store(swarm.lbest, i * dim + j, lanes.load(pbest_x, leader * dim + j))


@njit(allocates=False)
def fly(rng: Generator, swarm: Swarm, pbest_x: Floats) -> None:
    """The constricted move, eight coordinates at a time regardless of whose they are."""
    for k in range(swarm.x.size):
        swarm.draws[k] = rng.random()
    for k in range(0, swarm.x.size, lanes.WIDTH):
        # A draw has 53 bits. The upper half makes one random factor, and the lower half the other.
        r1 = lanes.load(swarm.draws, k)
        r2 = r1 * 2.0**26 - lanes.round_to_whole(r1 * 2.0**26) + 0.5
        x = lanes.load(swarm.x, k)
        pull = r1 * (lanes.load(pbest_x, k) - x) + r2 * (lanes.load(swarm.lbest, k) - x)
        velocity = CHI * (lanes.load(swarm.velocity, k) + PHI * pull)  # (1)
        moved = x + velocity  # (2)
        lower, upper = lanes.load(swarm.lower, k), lanes.load(swarm.upper, k)
        if swarm.reflecting:
            velocity = lanes.where_less(moved, lower, -1.0 * velocity, velocity)
            velocity = lanes.where_less(upper, moved, -1.0 * velocity, velocity)
            mirrored = lanes.where_less(moved, lower, lower + (lower - moved), moved)
            moved = lanes.where_less(upper, moved, upper + (upper - moved), mirrored)
        # A move that would still cross a wall ends half-way to it.
        moved = lanes.where_less(moved, lower, 0.5 * x + 0.5 * lower, moved)
        moved = lanes.where_less(upper, moved, 0.5 * x + 0.5 * upper, moved)
        lanes.store(swarm.x, k, moved)
        lanes.store(swarm.velocity, k, velocity)


@njit(allocates=False)
def resample(rng: Generator, swarm: Swarm, pbest_x: Floats, cauchy: bool, own_share: float) -> None:
    """Draw each coordinate around the personal or the local best, as widely as they differ."""
    for i in range(len(swarm.f)):
        for j in range(swarm.x.shape[1]):
            pbest, lbest, own = pbest_x[i, j], swarm.lbest[i, j], rng.random() < own_share
            step = math.tan(math.pi * rng.random()) if own and cauchy else rng.standard_normal()
            moved = (pbest if own else lbest) + step * abs(pbest - lbest)
            swarm.x[i, j] = max(swarm.lower[i, j], min(moved, swarm.upper[i, j]))
