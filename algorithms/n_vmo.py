"""A reconstruction of N-VMO (Molina, Puris, Bello and Herrera, 2013): a variable mesh.

The three ways to expand the mesh and the local search are from descriptions of related methods.
Our guesses:

- the mesh's size, the schedule of its spacing, and the clearing that contracts it;
- the tolerance for leaders, and the rules of the memory;
- the number and length of the local searches, both fitted to the entry's mean score.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from niching.kernels.gate import (
    WORST,
    Gate,
    evaluate,
    evaluate_batch,
    is_open,
    remaining,
    report,
    used,
)
from niching.kernels.gaussian import draw_normal
from niching.kernels.options import Count, NonNegative, Range
from niching.kernels.points import best_first, clamp, copy_into, squared_distance, with_rows
from niching.kernels.sampling import draw_in_box, random_population
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit

NEIGHBOURS = 3
# ξ, as a fraction of the box's width, and the shares of the budget at which it changes.
SPACINGS, SPACING_ENDS = (1 / 4, 1 / 8, 1 / 16, 1 / 50, 1 / 100), (0.15, 0.3, 0.6, 0.8)
FIRST_PUSH, LAST_PUSH = 0.1, 0.01  # w, likewise
LEADING = 1e-5  # nodes this close to the best value lead the rest
SAME_PLACE = 1e-3  # of the box's diagonal
MAX_MEMORY = 2000  # a plateau would fill any memory

SUCCESSES_TO_GROW, FAILURES_TO_SHRINK = 5, 3


class Options(NamedTuple):
    mesh_size: Annotated[int, Range(4, 10_000)] = 50  # P
    climbs: Annotated[int, Range(0, 10_000)] = 3  # local searches in a cycle
    climb_length: Count = 200  # in evaluations
    tolerance: NonNegative = 0.1  # nodes this close to the best value enter the memory


@njit
def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats]:
    """Returns the mesh, and then the memory."""
    size = options.mesh_size
    kept_xs, kept_fs = random_population(gate, rng, size)
    kept_xs, kept_fs = with_rows(kept_xs, size + MAX_MEMORY), with_rows(kept_fs, size + MAX_MEMORY)
    held = size
    report(gate, kept_xs[:held], kept_fs[:held])
    while is_open(gate):
        spent, stage = used(gate) / (used(gate) + remaining(gate)), 0
        for end in SPACING_ENDS:
            stage += spent >= end
        xs, fs = expand(gate, rng, kept_xs[:size], kept_fs[:size], SPACINGS[stage], spent)
        climb_from_outliers(gate, rng, xs, fs, options)
        held = size + remember(gate, xs, fs, kept_xs[size:], kept_fs[size:], held - size, options)
        contract(gate, rng, xs, fs, kept_xs[:size], kept_fs[:size], SPACINGS[stage])
        report(gate, kept_xs[:held], kept_fs[:held])
    return kept_xs[:held], kept_fs[:held]


@njit
def expand(
    gate: Gate, rng: Generator, mesh: Floats, heights: Floats, spacing: float, spent: float
) -> tuple[Floats, Floats]:
    """The mesh, with new nodes towards local leaders, towards global ones, and at its frontier."""
    size = count = len(mesh)
    xs, fs = with_rows(mesh, 4 * size), with_rows(heights, 4 * size)
    for i in range(size):
        local = best_neighbour(mesh, heights, i)
        if heights[local] > heights[i]:
            approach(gate, rng, xs[count], mesh, heights, i, local, spacing)
            count += 1
    leaders = leaders_of(heights)
    for i in range(size):
        leader = nearest_of(mesh, leaders, i)
        if heights[leader] - heights[i] > LEADING:
            approach(gate, rng, xs[count], mesh, heights, i, leader, 0.0)
            count += 1
    push = FIRST_PUSH + spent * (LAST_PUSH - FIRST_PUSH)
    count += push_frontier(gate, rng, xs[count:], mesh, push)
    evaluate_batch(gate, xs[size:count], fs[size:count])
    return xs[:count], fs[:count]


@njit
def best_neighbour(xs: Floats, fs: Floats, i: int) -> int:
    """The best of the nodes nearest to node `i`."""
    squares, best = np.empty(len(xs)), i
    for other in range(len(xs)):
        squares[other] = squared_distance(xs[i], xs[other])
    squares[i] = math.inf
    for _ in range(NEIGHBOURS):
        near = 0
        for other in range(len(xs)):
            near = other if squares[other] < squares[near] else near
        best, squares[near] = (near if fs[near] > fs[best] else best), math.inf
    return best


@njit
def leaders_of(fs: Floats) -> Ints:
    order, count = best_first(fs), 1
    while count < len(fs) and fs[order[0]] - fs[order[count]] <= LEADING:
        count += 1
    return order[:count]


@njit(allocates=False)
def nearest_of(xs: Floats, candidates: Ints, i: int) -> int:
    nearest, least = i, math.inf
    for other in candidates:
        square = squared_distance(xs[i], xs[other])
        if square < least:
            nearest, least = other, square
    return nearest


@njit(allocates=False)
def approach(
    gate: Gate,
    rng: Generator,
    node: Floats,
    xs: Floats,
    fs: Floats,
    i: int,
    guide: int,
    spacing: float,
) -> None:
    """Put `node` between node `i` and its guide, the nearer the guide the more they differ."""
    likeness = 1 / (1 + fs[guide] - fs[i])  # Pr
    for j in range(gate.dim):
        goal, reach = xs[guide, j], spacing * (gate.upper[j] - gate.lower[j])
        middle = 0.5 * (xs[i, j] + goal)
        if abs(middle - goal) <= reach:
            node[j] = goal + reach * (2 * rng.random() - 1)
        elif rng.random() < likeness:
            node[j] = middle
        else:
            node[j] = middle + rng.random() * (goal - middle)
    clamp(gate, node)


@njit
def push_frontier(gate: Gate, rng: Generator, nodes: Floats, mesh: Floats, push: float) -> int:
    """Move the outermost quarter outwards and the innermost inwards. Returns how many."""
    centre, norms, quarter = np.empty(gate.dim), np.empty(len(mesh)), len(mesh) // 4
    for j in range(gate.dim):
        centre[j] = 0.5 * (gate.lower[j] + gate.upper[j])
    for i in range(len(mesh)):
        norms[i] = squared_distance(mesh[i], centre)
    order = best_first(norms)
    for k in range(2 * quarter):
        x, outwards = (mesh[order[k]], 1.0) if k < quarter else (mesh[order[quarter - k - 1]], -1.0)
        for j in range(gate.dim):
            step = math.copysign(push * (gate.upper[j] - gate.lower[j]), x[j] - centre[j])
            nodes[k, j] = x[j] + outwards * step
            if not gate.lower[j] <= nodes[k, j] <= gate.upper[j]:
                bound = gate.lower[j] if nodes[k, j] < gate.lower[j] else gate.upper[j]
                nodes[k, j] = bound + rng.random() * (centre[j] - bound)
    return 2 * quarter


@njit
def climb_from_outliers(
    gate: Gate, rng: Generator, xs: Floats, fs: Floats, options: Options
) -> None:
    """A local search from each of the nodes that lie farthest from any leader."""
    leaders, remoteness = leaders_of(fs), np.empty(len(fs))
    for i in range(len(fs)):
        remoteness[i] = squared_distance(xs[i], xs[nearest_of(xs, leaders, i)])
    for i in best_first(remoteness)[: options.climbs]:
        least = math.inf
        for other in range(len(xs)):
            square = squared_distance(xs[i], xs[other])
            least = square if 0 < square < least else least
        if least < math.inf:
            fs[i] = solis_wets(gate, rng, xs[i], fs[i], math.sqrt(least) / 2, options.climb_length)


@njit
def remember(
    gate: Gate, xs: Floats, fs: Floats, memory: Floats, values: Floats, held: int, options: Options
) -> int:
    """Update the `held` nodes of the memory, and return their new number."""
    order, count = best_first(fs), 0
    floor = fs[order[0]] - options.tolerance  # the mesh never loses its best node
    for k in range(held):
        if values[k] >= floor:
            copy_into(memory[count], memory[k])
            values[count] = values[k]
            count += 1
    same_place = SAME_PLACE**2 * squared_distance(gate.lower, gate.upper)
    for i in order:
        if fs[i] < floor or fs[i] == WORST:
            break
        k = 0
        while k < count and squared_distance(xs[i], memory[k]) > same_place:
            k += 1
        if k < len(values) and (k == count or fs[i] > values[k]):
            copy_into(memory[k], xs[i])
            values[k], count = fs[i], max(count, k + 1)
    return count


@njit
def contract(
    gate: Gate,
    rng: Generator,
    xs: Floats,
    fs: Floats,
    mesh: Floats,
    heights: Floats,
    spacing: float,
) -> None:
    """The next mesh: the best nodes that no better one crowds, and then uniform ones."""
    count = 0
    for i in best_first(fs):
        if count < len(mesh) and not is_crowded(gate, xs[i], mesh[:count], spacing):
            copy_into(mesh[count], xs[i])
            heights[count] = fs[i]
            count += 1
    for i in range(count, len(mesh)):
        draw_in_box(gate, rng, mesh[i])
    evaluate_batch(gate, mesh[count:], heights[count:])


@njit(allocates=False)
def is_crowded(gate: Gate, x: Floats, others: Floats, spacing: float) -> bool:
    for k in range(len(others)):
        j = 0
        while j < gate.dim and abs(x[j] - others[k, j]) < spacing * (gate.upper[j] - gate.lower[j]):
            j += 1
        if j == gate.dim:
            return True
    return False


# The random local search of Solis and Wets (1981), which leans towards its recent successes.


@njit
def solis_wets(gate: Gate, rng: Generator, x: Floats, f: float, step: float, evals: int) -> float:
    """Climb from `x`, of value `f`, for about `evals` evaluations. Moves `x`; returns its value."""
    bias, move, trial = np.zeros(gate.dim), np.empty(gate.dim), np.empty(gate.dim)
    streak = 0  # successes in a row, or minus the failures
    while evals > 0 and is_open(gate):
        for j in range(gate.dim):
            move[j] = bias[j] + step * draw_normal(rng)
        direction = 0.0
        for sign in (1.0, -1.0):
            for j in range(gate.dim):
                trial[j] = x[j] + sign * move[j]
            clamp(gate, trial)
            value = evaluate(gate, trial)
            evals -= 1
            if value > f:
                copy_into(x, trial)
                f, direction = value, sign
                break
        fading = 0.2 if direction > 0 else 1.0 if direction < 0 else 0.5
        for j in range(gate.dim):
            bias[j] = fading * bias[j] + 0.4 * direction * move[j]
        streak = max(streak, 0) + 1 if direction else min(streak, 0) - 1
        if streak >= SUCCESSES_TO_GROW or streak <= -FAILURES_TO_SHRINK:
            step, streak = (2 * step if direction else step / 2), 0
    return f
