"""The niching migratory multi-swarm optimiser (Fieldsend, CEC 2014).

Each swarm hones one peak. Swarms merge when the midpoint between them shows no valley, and new
ones split off, appear at random, or are bred from two others. Start reading at `evolve`, which is
the paper's Figure 1. The bookkeeping comes last.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from niching.kernels.centres import (
    NOBODY,
    Centres,
    nearest_centre,
    new_centres,
    place_centre,
    remove_centre,
    with_room,
)
from niching.kernels.gate import WORST, Gate, evaluate, evaluate_batch, is_open, report
from niching.kernels.options import NonNegative, Range, derived
from niching.kernels.points import (
    best_first,
    copy_into,
    distance,
    interpolate_into,
    is_inside,
    with_rows,
)
from niching.kernels.sampling import draw_in_ball, draw_in_box, draw_index, draw_other_index
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit
from niching.runtime.prefetch import prefetch

MAX_REJECTIONS = 20

TALLY = np.dtype([("swarms", "i8"), ("flags", "i8"), ("particles", "i8"), ("spare", "i8")])
# `row` is where the swarm was last put in a batch, which shows at once whether it is in this one.
SWARM = np.dtype([("size", "i8"), ("flagged", "i8"), ("row", "i8"), ("neighbour_distance", "f8")])
# The rows of a particle's vectors, and the columns of its values.
POSITION, PBEST, VELOCITY = 0, 1, 2
ROOM = 2  # the most swarms that an iteration founds


class Options(NamedTuple):
    swarm_size: Annotated[int, Range(1, 10**4)] = derived(lambda box: min(10 * box.dim, 10**4))  # n
    max_inc: Annotated[int, Range(1, 10**5)] = 100  # swarms incremented in an iteration
    tol: NonNegative = 1e-6  # swarms this close merge with no test
    inertia: NonNegative = 0.1  # ω
    cognitive: NonNegative = 2.0  # c1
    social: NonNegative = 2.0  # c2
    constriction: NonNegative = 1.0  # χ


class Batch(NamedTuple):
    """Points to evaluate together. Each is for a swarm, and for a particle or a second swarm."""

    xs: Floats
    fs: Floats
    swarm: Ints
    partner: Ints


class Swarms(NamedTuple):
    """Swarms are rows 0 to `count(swarms) - 1`.

    Most never fill, so particles come from one pool, and a swarm lists its members.
    """

    gbest_x: Floats
    gbest_f: Floats
    state: np.ndarray  # of SWARM
    members: Ints  # (swarms, swarm_size)
    flags: Ints  # flagged swarms, and perhaps rows that no longer are
    centres: Centres
    vectors: Floats  # (particles, 3, dim)
    values: Floats  # (particles, 2)
    spare: Ints  # discarded particles, for reuse
    tally: np.ndarray  # one TALLY


def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats]:
    """Returns the gbest of every swarm."""
    swarms = evolve(gate, rng, options)
    total = swarms.tally[0]["swarms"]
    return swarms.gbest_x[:total], swarms.gbest_f[:total]


@njit
def evolve(gate: Gate, rng: Generator, options: Options) -> Swarms:
    swarms = enlarged(new_swarms(gate.dim, options.swarm_size), options.max_inc)
    rows = options.max_inc + 3
    indices = np.zeros((2, rows), np.int64)
    batch = Batch(np.zeros((rows, gate.dim)), np.zeros(rows), indices[0], indices[1])
    elite, cutoff = np.zeros(0, np.int64), WORST

    add_new_swarm(gate, rng, options, swarms, elite, batch.xs[0])
    while is_open(gate):
        if not has_room(swarms, options.max_inc):
            swarms = enlarged(swarms, options.max_inc)
        while swarms.tally[0].flags and is_open(gate):
            attempt_merge(gate, options, swarms, batch)
        elite, cutoff = best_swarms(swarms.gbest_f[: count(swarms)], options.max_inc, cutoff)
        increment(gate, rng, options, swarms, elite, batch)
        attempt_separation(gate, rng, options, swarms, batch.xs[0])
        report(gate, swarms.gbest_x[: count(swarms)], swarms.gbest_f[: count(swarms)])
        add_new_swarm(gate, rng, options, swarms, elite, batch.xs[0])
    return swarms


@njit(allocates=False)
def attempt_merge(gate: Gate, options: Options, swarms: Swarms, batch: Batch) -> None:
    """Merge each flagged swarm with its nearest neighbour, unless a valley parts them."""
    pairs = pair_flagged_swarms(gate, swarms, batch)
    tests = 0
    for i in range(pairs):
        a, b = batch.swarm[i], batch.partner[i]
        if swarms.state[a].neighbour_distance > options.tol:
            interpolate_into(batch.xs[tests], swarms.gbest_x[a], swarms.gbest_x[b], 0.5)
            tests += 1
    evaluate_batch(gate, batch.xs[:tests], batch.fs[:tests])

    tests = 0
    for i in range(pairs):
        a, b = batch.swarm[i], batch.partner[i]
        winner, loser = (a, b) if swarms.gbest_f[a] > swarms.gbest_f[b] else (b, a)
        if swarms.state[a].neighbour_distance > options.tol:
            tests += 1
            if batch.fs[tests - 1] < swarms.gbest_f[loser]:
                continue
            offer(swarms, winner, batch.xs[tests - 1], batch.fs[tests - 1])
        if swarms.state[a].size and swarms.state[b].size:
            absorb(swarms, winner, loser)
        else:  # the neighbour has just merged with another, so ask again
            flag(swarms, a)
    for i in range(pairs):
        remove_if_empty(swarms, batch.swarm[i])
        remove_if_empty(swarms, batch.partner[i])


@njit(allocates=False)
def pair_flagged_swarms(gate: Gate, swarms: Swarms, batch: Batch) -> int:
    """Clear the flags, and list each flagged swarm with its neighbour. Returns the pairs."""
    pairs = 0
    for swarm in swarms.flags[: swarms.tally[0].flags]:
        if swarm >= count(swarms) or not swarms.state[swarm].flagged:
            continue
        swarms.state[swarm].flagged = False
        neighbour = find_neighbour(gate, swarms, swarm)
        row = swarms.state[neighbour].row
        listed = row < pairs and batch.swarm[row] == neighbour and batch.partner[row] == swarm
        if neighbour != NOBODY and not listed:
            batch.swarm[pairs], batch.partner[pairs] = swarm, neighbour
            swarms.state[swarm].row = pairs
            pairs += 1
    swarms.tally[0].flags = 0
    return pairs


@njit(allocates=False)
def find_neighbour(gate: Gate, swarms: Swarms, swarm: int) -> int:
    """The nearest other swarm. Its distance is noted; for a lone swarm, the box's least width."""
    neighbour, gap = nearest_centre(swarms.centres, swarms.gbest_x[swarm], swarm)
    if neighbour == NOBODY:
        for j in range(gate.dim):
            gap = min(gap, gate.upper[j] - gate.lower[j])
    swarms.state[swarm].neighbour_distance = gap
    return neighbour


@njit
def best_swarms(fs: Floats, wanted: int, cutoff: float) -> tuple[Ints, float]:
    """The best `wanted` swarms, and a value that spares the next call from sorting most others."""
    if len(fs) <= wanted:
        return np.arange(len(fs)), WORST
    rows, values, high = np.empty(len(fs), np.int64), np.empty(len(fs)), 0
    while high < wanted:
        high = 0
        for swarm in range(len(fs)):
            if fs[swarm] >= cutoff:
                rows[high], values[high] = swarm, fs[swarm]
                high += 1
        cutoff = WORST
    elite = best_first(values[:high])
    cutoff = values[elite[min(high - 1, wanted + 16)]]
    for rank in range(wanted):
        elite[rank] = rows[elite[rank]]
    return elite[:wanted], cutoff


@njit(allocates=False)
def increment(
    gate: Gate, rng: Generator, options: Options, swarms: Swarms, elite: Ints, batch: Batch
) -> None:
    """Each chosen swarm gains a particle or, if it is full, moves one."""
    chosen = batch.swarm[: len(elite)]
    if count(swarms) > len(elite) and rng.random() < 0.5:
        draw_swarms(rng, swarms, chosen)
    else:
        for i in range(len(elite)):
            chosen[i] = elite[i]
    choose_particles(rng, options, swarms, chosen, batch.partner)
    for i, swarm in enumerate(chosen):
        if batch.partner[i] == NOBODY:
            batch.partner[i] = add_particle(gate, rng, swarms, swarm)
        else:
            vectors = swarms.vectors[batch.partner[i]]
            move_particle(gate, rng, options, vectors, swarms.gbest_x[swarm])
        copy_into(batch.xs[i], swarms.vectors[batch.partner[i], POSITION])
    evaluate_batch(gate, batch.xs[: len(chosen)], batch.fs[: len(chosen)])

    for i, swarm in enumerate(chosen):
        particle, x, f = batch.partner[i], batch.xs[i], batch.fs[i]
        swarms.values[particle, POSITION] = f
        if f >= swarms.values[particle, PBEST]:
            swarms.values[particle, PBEST] = f
            copy_into(swarms.vectors[particle, PBEST], x)
        offer(swarms, swarm, x, f)


@njit(allocates=False)
def draw_swarms(rng: Generator, swarms: Swarms, chosen: Ints) -> None:
    """Fill `chosen` with distinct swarms at random (Floyd's method)."""
    for i in range(len(chosen)):
        last = count(swarms) - len(chosen) + i
        swarm = draw_index(rng, last + 1)
        row = swarms.state[swarm].row
        chosen[i] = last if row < i and chosen[row] == swarm else swarm
        swarms.state[chosen[i]].row = i


@njit(allocates=False)
def choose_particles(
    rng: Generator, options: Options, swarms: Swarms, chosen: Ints, particles: Ints
) -> None:
    """A random member of each full swarm, all fetched at once: waiting for memory is the cost."""
    for i, swarm in enumerate(chosen):
        particles[i] = NOBODY
        if swarms.state[swarm].size == options.swarm_size:
            particles[i] = swarms.members[swarm, draw_index(rng, options.swarm_size)]
            prefetch(swarms.vectors[particles[i]])
            prefetch(swarms.values[particles[i]])


@njit(allocates=False)
def add_particle(gate: Gate, rng: Generator, swarms: Swarms, swarm: int) -> int:
    """A new particle, nearer to the swarm's gbest than half way to its neighbour's."""
    particle = enlist(swarms, swarm)
    x, gbest = swarms.vectors[particle, POSITION], swarms.gbest_x[swarm]
    draw_velocity(rng, swarms, swarm, particle)
    for _ in range(MAX_REJECTIONS):
        draw_in_ball(rng, swarms.state[swarm].neighbour_distance / 2, x)
        for j in range(gate.dim):
            x[j] += gbest[j]
        if is_inside(gate, x):
            return particle
    for j in range(gate.dim):
        x[j] = pulled_inside(gate, rng, j, gbest[j], x[j])
    return particle


@njit(allocates=False)
def draw_velocity(rng: Generator, swarms: Swarms, swarm: int, particle: int) -> None:
    radius = swarms.state[swarm].neighbour_distance / 2
    draw_in_ball(rng, radius, swarms.vectors[particle, VELOCITY])


@njit(allocates=False)
def move_particle(
    gate: Gate, rng: Generator, options: Options, vectors: Floats, gbest: Floats
) -> None:
    x, pbest, velocity = vectors[POSITION], vectors[PBEST], vectors[VELOCITY]
    for j in range(gate.dim):
        for _ in range(MAX_REJECTIONS):
            speed = options.inertia * velocity[j]  # eq. 1
            speed += options.cognitive * rng.random() * (pbest[j] - x[j])
            speed += options.social * rng.random() * (gbest[j] - x[j])
            target = x[j] + options.constriction * speed  # eq. 2
            if gate.lower[j] <= target <= gate.upper[j]:
                break
        else:
            target = pulled_inside(gate, rng, j, x[j], target)
            speed = target - x[j]
        x[j], velocity[j] = target, speed


@njit(allocates=False)
def pulled_inside(gate: Gate, rng: Generator, j: int, start: float, target: float) -> float:
    """`target`, or if that is out of bounds, a uniform place between `start` and the bound."""
    if gate.lower[j] <= target <= gate.upper[j]:
        return target
    bound = gate.upper[j] if target > gate.upper[j] else gate.lower[j]
    return bound + rng.random() * (start - bound)


@njit(allocates=False)
def attempt_separation(
    gate: Gate, rng: Generator, options: Options, swarms: Swarms, midpoint: Floats
) -> None:
    """A particle of a full swarm leaves to found its own, if a valley parts it from the gbest."""
    swarm = draw_full_swarm(rng, options, swarms)
    if swarm == NOBODY:
        return
    particle = swarms.members[swarm, draw_index(rng, options.swarm_size)]
    x, f = swarms.vectors[particle, POSITION], swarms.values[particle, POSITION]
    if distance(x, swarms.gbest_x[swarm]) <= options.tol or not is_open(gate):
        return
    interpolate_into(midpoint, x, swarms.gbest_x[swarm], 0.5)
    midpoint_f = evaluate(gate, midpoint)
    if midpoint_f < f:
        founder = found_swarm(swarms, x, f)
        copy_into(swarms.vectors[founder, VELOCITY], swarms.vectors[particle, VELOCITY])
        restart_particle(swarms, particle, midpoint, midpoint_f)
        draw_velocity(rng, swarms, swarm, particle)
    else:
        offer(swarms, swarm, midpoint, midpoint_f)


@njit(allocates=False)
def draw_full_swarm(rng: Generator, options: Options, swarms: Swarms) -> int:
    for _ in range(min(count(swarms), 64)):
        swarm = draw_index(rng, count(swarms))
        if swarms.state[swarm].size == options.swarm_size:
            return swarm
    chosen, full = NOBODY, 0
    for swarm in range(count(swarms)):
        if swarms.state[swarm].size == options.swarm_size:
            full += 1
            chosen = swarm if draw_index(rng, full) == 0 else chosen
    return chosen


@njit(allocates=False)
def add_new_swarm(
    gate: Gate, rng: Generator, options: Options, swarms: Swarms, elite: Ints, x: Floats
) -> None:
    """Half the time at random, and otherwise by crossing two gbests."""
    if gate.dim == 1 or len(elite) < 2 or rng.random() < 0.5:
        draw_in_box(gate, rng, x)
    else:
        from_elite = count(swarms) > options.max_inc and rng.random() < 0.5
        pool = len(elite) if from_elite else count(swarms)
        a = draw_index(rng, pool)
        b = draw_other_index(rng, pool, a)
        a, b = (elite[a], elite[b]) if from_elite else (a, b)
        cross_uniformly(rng, swarms.gbest_x[a], swarms.gbest_x[b], x)
    founder = found_swarm(swarms, x, evaluate(gate, x))
    find_neighbour(gate, swarms, count(swarms) - 1)
    draw_velocity(rng, swarms, count(swarms) - 1, founder)


@njit(allocates=False)
def cross_uniformly(rng: Generator, a: Floats, b: Floats, child: Floats) -> None:
    swapped = False
    for j in range(len(child)):
        swap = rng.random() < 0.5
        child[j] = b[j] if swap else a[j]
        swapped |= swap
    if not swapped:
        j = draw_index(rng, len(child))
        child[j] = b[j]


# The bookkeeping: a changing number of swarms, each with a changing set of particles.


@njit
def new_swarms(dim: int, swarm_size: int) -> Swarms:
    rows, members = np.zeros(0, np.int64), np.zeros((0, swarm_size), np.int64)
    return Swarms(
        np.zeros((0, dim)), np.zeros(0), np.zeros(0, SWARM), members, rows, new_centres(dim, dim),
        np.zeros((0, 3, dim)), np.zeros((0, 2)), rows, np.zeros(1, TALLY),
    )  # fmt: skip


@njit(allocates=False)
def count(swarms: Swarms) -> int:
    return swarms.tally[0].swarms


@njit(allocates=False)
def has_room(swarms: Swarms, newcomers: int) -> bool:
    """Whether an iteration's new swarms will fit, and `newcomers` more particles."""
    return (
        count(swarms) + ROOM <= len(swarms.gbest_f)
        and swarms.tally[0].particles + newcomers + ROOM <= len(swarms.values)
        and swarms.centres.taken[0] + ROOM <= len(swarms.centres.seat)
    )


@njit
def enlarged(swarms: Swarms, newcomers: int) -> Swarms:
    """The same swarms, for which `has_room` holds."""
    gbest_x, gbest_f, state, members, flags, centres, vectors, values, spare, tally = swarms
    if count(swarms) + ROOM > len(gbest_f):
        rows = 2 * count(swarms) + 16
        gbest_x, gbest_f = with_rows(gbest_x, rows), with_rows(gbest_f, rows)
        state, members = with_rows(state, rows), with_rows(members, rows)
        flags = with_rows(flags, 2 * rows)
    if tally[0].particles + newcomers + ROOM > len(values):
        rows = 3 * (tally[0].particles + newcomers) // 2 + 256
        vectors, values = with_rows(vectors, rows), with_rows(values, rows)
        spare = with_rows(spare, rows)
    centres = with_room(centres, gbest_x[: count(swarms)], ROOM)
    return Swarms(gbest_x, gbest_f, state, members, flags, centres, vectors, values, spare, tally)


@njit(allocates=False)
def flag(swarms: Swarms, swarm: int) -> None:
    """Mark a swarm to be compared with its neighbour."""
    if not swarms.state[swarm].flagged:
        swarms.state[swarm].flagged = True
        swarms.flags[swarms.tally[0].flags] = swarm
        swarms.tally[0].flags += 1


@njit(allocates=False)
def offer(swarms: Swarms, swarm: int, x: Floats, f: float) -> None:
    """Make `x` the swarm's gbest if it is better."""
    if f > swarms.gbest_f[swarm]:
        _move_gbest(swarms, swarm, x, f)


@njit(allocates=False)
def _move_gbest(swarms: Swarms, swarm: int, x: Floats, f: float) -> None:
    copy_into(swarms.gbest_x[swarm], x)
    swarms.gbest_f[swarm] = f
    place_centre(swarms.centres, swarm, x)
    flag(swarms, swarm)


@njit(allocates=False)
def found_swarm(swarms: Swarms, x: Floats, f: float) -> int:
    """Start a swarm at `x`, and return its one particle, whose velocity is not yet set."""
    swarm = count(swarms)
    swarms.tally[0].swarms += 1
    swarms.state[swarm].size = swarms.state[swarm].flagged = 0
    _move_gbest(swarms, swarm, x, f)
    particle = enlist(swarms, swarm)
    restart_particle(swarms, particle, x, f)
    return particle


@njit(allocates=False)
def enlist(swarms: Swarms, swarm: int) -> int:
    """Add a particle, with nothing set but the worst of pbests, to a swarm that is not full."""
    tally = swarms.tally[0]
    if tally.spare:
        tally.spare -= 1
        particle = swarms.spare[tally.spare]
    else:
        particle = tally.particles
        tally.particles += 1
    swarms.values[particle, PBEST] = WORST
    swarms.members[swarm, swarms.state[swarm].size] = particle
    swarms.state[swarm].size += 1
    return particle


@njit(allocates=False)
def restart_particle(swarms: Swarms, particle: int, x: Floats, f: float) -> None:
    for row in range(VELOCITY):
        copy_into(swarms.vectors[particle, row], x)
        swarms.values[particle, row] = f


@njit(allocates=False)
def absorb(swarms: Swarms, winner: int, loser: int) -> None:
    """Give the winner the fittest particles of both. The loser is left empty."""
    members, state, tally = swarms.members[winner], swarms.state[winner], swarms.tally[0]
    for particle in swarms.members[loser, : swarms.state[loser].size]:
        if state.size < len(members):
            members[state.size] = particle
            state.size += 1
            continue
        worst, worst_f = 0, np.inf
        for i in range(len(members)):
            if swarms.values[members[i], POSITION] < worst_f:
                worst, worst_f = i, swarms.values[members[i], POSITION]
        if swarms.values[particle, POSITION] > worst_f:
            particle, members[worst] = members[worst], particle
        swarms.spare[tally.spare] = particle
        tally.spare += 1
    swarms.state[loser].size = 0
    flag(swarms, winner)


@njit(allocates=False)
def remove_if_empty(swarms: Swarms, swarm: int) -> None:
    """The last swarm takes its row."""
    while swarm < count(swarms) and swarms.state[swarm].size == 0:
        swarms.tally[0].swarms -= 1
        last = count(swarms)
        remove_centre(swarms.centres, swarm, last)
        copy_into(swarms.gbest_x[swarm], swarms.gbest_x[last])
        for i in range(swarms.state[last].size):
            swarms.members[swarm, i] = swarms.members[last, i]
        swarms.gbest_f[swarm], swarms.state[swarm] = swarms.gbest_f[last], swarms.state[last]
        if swarms.state[swarm].flagged:
            swarms.state[swarm].flagged = False
            flag(swarms, swarm)
