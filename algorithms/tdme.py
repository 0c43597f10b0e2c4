"""Territorial Differential Meta-Evolution (Wehr and Saleska, Evolutionary Computation 2024).

Cohort after cohort, the box is divided into more territories, and a species runs rcDE in each.
Start reading at `search`. Seeding happens once a cohort and is plain NumPy; a cohort's life is the
kernel `evolve_cohort`. Line numbers refer to the paper's algorithms.
"""

import math
import warnings
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from niching.algorithms.rcde import LEAST_SCALE, PopulationSize, breed, breed_generation
from niching.kernels.differential import draw_donors
from niching.kernels.gate import WORST, Gate, evaluate_batch, is_open, remaining, report
from niching.kernels.neighbours import EXACT, Tree, build_tree, find_nearest
from niching.kernels.options import Count, NonNegative, Positive, Probability, Range
from niching.kernels.points import best_index, clamp, copy_into, interpolate_into, squared_distance
from niching.kernels.sampling import draw_in_box, shuffle
from niching.runtime.arrays import Bools, Floats, Ints
from niching.runtime.jit import njit

TRIAL_COHORTS = 4  # one with the large population and three with the small
META_PARENTS = 5
STAGNANT_COHORTS = 5  # in a row, before the user is warned
BUDGET_PROJECTION = 5  # a species stagnates if this many budgets would not get it to the best
MAX_REJECTIONS = 100
CONVERGED, MIGRATED, STAGNATED, ALIVE = range(4)

OUTSIDE = -1


class Options(NamedTuple):
    tolerance: Positive = 1e-5  # values this close to the best count as global
    large_population: PopulationSize = 24
    small_population: PopulationSize = 8
    margin: NonNegative = 0.2
    stagnation_generations: Annotated[int, Range(1, 10**5)] = 100
    ghost_lifetime: Count = 4
    proximity: Probability = 0.01  # of the box's sides: "close to" an entry in the log


class Counts(NamedTuple):
    cohorts: int
    population_size: int  # of the last cohort
    converged: int  # species that ended in each way
    migrated: int
    stagnated: int


class StagnationWarning(RuntimeWarning):
    """Species keep being ended for their slow progress, perhaps too soon."""


class Seeding(NamedTuple):
    live: Floats
    ghosts: Floats
    potential: int  # live seeds, with those that turned into ghosts
    by_evolution: bool


class Cohort(NamedTuple):
    """The first axis of each array is the species."""

    xs: Floats  # (species, size, dim)
    fs: Floats
    regions: Ints  # the territory that each individual is in
    means: Floats  # (species, stagnation_generations): a ring of past mean values
    live: Ints  # the species still evolving come first
    offspring: Floats  # as xs, but in the order of `live`
    offspring_fs: Floats
    offspring_regions: Ints
    order: Ints  # (size,): scratch
    endings: Ints  # (3,): how many species ended in each way


class Territories(NamedTuple):
    """Live seeds come first, then ghosts.

    Each live territory remembers a ball that lies inside it. Once a species has shrunk into that
    ball, its offspring need no search among the seeds.
    """

    seeds: Floats  # (seeds, dim)
    tree: Tree
    margin: float
    ball_centres: Floats  # (live, dim)
    ball_squares: Floats  # (live,): squared radii
    nearest: Ints  # (2,): scratch
    squares: Floats  # (2,): scratch


class Log(NamedTuple):
    """The best point of each finished species. Rows from `size[0]` on are spare."""

    xs: Floats
    fs: Floats
    ages: Floats  # in cohorts
    lifetimes: Floats  # as a ghost seed; 0 until the point has been found twice
    size: Ints  # (1,)
    probes: Floats  # (dim + 1, dim): scratch
    probe_values: Floats


def search(
    gate: Gate,
    rng: Generator,
    options: Options,
    on_seeding: Callable[[Seeding, Cohort, Log], None] | None = None,
) -> tuple[Floats, Floats, Counts]:
    """Algorithm 1. Returns the terminal point log, and the best of each unfinished species.

    `on_seeding` is shown each cohort before its first generation.
    """
    log, size = empty_log(gate.dim), options.large_population
    seeding = Seeding(uniform_seeds(gate, rng, 1), np.empty((0, gate.dim)), 1, False)
    endings, completed, stagnant = np.zeros(3, np.int64), 0, 0
    while True:
        log = with_room(log, len(seeding.live))
        territories = partition(seeding.live, seeding.ghosts, options.margin)
        cohort = new_cohort(gate, rng, options, territories, size)
        if on_seeding is not None:
            on_seeding(seeding, cohort, log)
        held = evolve_cohort(gate, rng, options, territories, cohort, log)
        endings += cohort.endings
        if not is_open(gate):
            return log.xs[:held], log.fs[:held], Counts(completed + 1, size, *endings.tolist())
        completed += 1
        stagnant = stagnant + 1 if cohort.endings[STAGNATED] == len(seeding.live) else 0
        if stagnant == STAGNANT_COHORTS:
            warn_of_stagnation(options)

        best = log.fs[:held].max(initial=WORST)
        if completed == 1:
            size, best_of_large, best_of_small = options.small_population, best, WORST
        elif completed <= TRIAL_COHORTS:
            best_of_small = max(best_of_small, cohort.fs.max())
        if completed == TRIAL_COHORTS and best_of_large > best_of_small + options.tolerance:
            size, seeding = options.large_population, seeding._replace(potential=1)
        seeding = seed_cohort(gate, rng, options, log, seeding, grows=completed >= 2)


def warn_of_stagnation(options: Options) -> None:
    warnings.warn(
        f"every species of {STAGNANT_COHORTS} cohorts in a row stagnated; try five or ten times "
        f"the option stagnation_generations, which is {options.stagnation_generations}",
        StagnationWarning,
        stacklevel=2,
    )


def seed_cohort(
    gate: Gate, rng: Generator, options: Options, log: Log, last: Seeding, grows: bool
) -> Seeding:
    """Algorithm 3, lines 1-33. Cohorts whose seeds all turn into ghosts are skipped."""
    xs, fs, ages, lifetimes = (column[: log.size[0]] for column in log[:4])
    global_level = fs.max(initial=WORST) - options.tolerance
    confirmed = np.flatnonzero((fs >= global_level) & (lifetimes > 0))
    tree = build_tree(xs[confirmed])
    while True:
        potential, ghosts = last.potential + grows, xs[ages <= lifetimes]
        ages += 1
        by_evolution = len(fs) >= META_PARENTS and not last.by_evolution
        if by_evolution:  # candidate global optima are all tied
            seeds = evolved_seeds(gate, rng, xs, np.minimum(fs, global_level), potential)
        else:
            seeds = uniform_seeds(gate, rng, potential)
        is_ghost = np.zeros(potential, np.bool_)
        if len(confirmed):
            scratch = np.empty(potential), np.zeros(1, np.int64), np.zeros(1)
            mark_ghosts(gate, log, confirmed, tree, seeds, is_ghost, *scratch)
        ghosts = np.concatenate([ghosts, seeds[is_ghost]])
        last = Seeding(seeds[~is_ghost], ghosts, potential, by_evolution)
        if len(last.live):
            return last


def uniform_seeds(gate: Gate, rng: Generator, count: int) -> Floats:
    return gate.lower + rng.random((count, gate.dim)) * (gate.upper - gate.lower)


def evolved_seeds(gate: Gate, rng: Generator, xs: Floats, fs: Floats, count: int) -> Floats:
    """Algorithm 4: offspring of the five best terminal points, ties broken at random."""
    parents = xs[np.lexsort((rng.random(len(fs)), -fs))[:META_PARENTS]]
    seeds = np.empty((count, gate.dim))
    breed_seeds(gate, rng, parents, np.arange(META_PARENTS), seeds)
    return seeds


@njit(allocates=False)
def breed_seeds(gate: Gate, rng: Generator, parents: Floats, order: Ints, seeds: Floats) -> None:
    for i in range(len(seeds)):
        p = i % len(parents)
        if p == 0:
            shuffle(rng, order, len(order))
        breed(gate, rng, parents, (p, order[p], order[p - 1], order[p - 2]), 0.0, seeds[i])


@njit(allocates=False)
def mark_ghosts(
    gate: Gate,
    log: Log,
    confirmed: Ints,
    tree: Tree,
    seeds: Floats,
    is_ghost: Bools,
    values: Floats,
    nearest: Ints,
    square: Floats,
) -> None:
    """Algorithm 3, lines 22-26. `tree` holds the `confirmed` entries. The rest is scratch."""
    evaluate_batch(gate, seeds, values)
    for i in range(len(seeds)):
        find_nearest(tree, seeds[i], len(confirmed), EXACT, nearest, square)
        is_ghost[i] = shares_basin(gate, log, confirmed[nearest[0]], seeds[i], values[i])


def new_cohort(
    gate: Gate, rng: Generator, options: Options, territories: Territories, size: int
) -> Cohort:
    """A species of `size` in each live territory, not yet evaluated."""
    count = len(territories.ball_squares)
    xs, fs = np.empty((count, size, gate.dim)), np.empty((count, size))
    populate(gate, rng, territories.seeds, xs)
    live, means = np.arange(count), np.empty((count, options.stagnation_generations))
    regions = live.repeat(size).reshape(count, size)
    offspring = np.empty_like(xs), np.empty_like(fs), np.empty_like(regions)
    return Cohort(xs, fs, regions, means, live, *offspring, np.arange(size), np.zeros(3, np.int64))


@njit(allocates=False)
def populate(gate: Gate, rng: Generator, seeds: Floats, xs: Floats) -> None:
    """Algorithm 3, lines 34-38."""
    for species in range(len(xs)):
        copy_into(xs[species, 0], seeds[species])
        for i in range(1, xs.shape[1]):
            if len(seeds) == 1:
                draw_in_box(gate, rng, xs[species, i])
            else:
                draw_in_territory(gate, rng, seeds, species, xs[species, i])


@njit(allocates=False)
def evolve_cohort(
    gate: Gate, rng: Generator, options: Options, territories: Territories, cohort: Cohort, log: Log
) -> int:
    """Algorithm 1, lines 5-8, until all species have ended. Returns the solutions held in `log`."""
    count, generation, best = len(cohort.live), 0, WORST
    evaluate_species(gate, cohort.xs, cohort.fs)
    for entry in range(log.size[0]):
        best = max(best, log.fs[entry])
    while True:
        held = show_solutions(gate, cohort, count, log)
        if count == 0 or not is_open(gate):
            return held
        for slot in range(count):
            breed_species(gate, rng, territories, cohort, slot)
        evaluate_species(gate, cohort.offspring[:count], cohort.offspring_fs[:count])
        survivors = 0
        for slot in range(count):
            species = cohort.live[slot]
            best = max(best, select(cohort, slot))
            fate = fate_of(gate, options, cohort, species, generation, best)
            if fate == ALIVE:
                cohort.live[survivors] = species
                survivors += 1
            else:
                cohort.endings[fate] += 1
                log_species(gate, options, log, cohort.xs[species], cohort.fs[species], best)
        count, generation = survivors, generation + 1


@njit(allocates=False, forceinline=True)
def evaluate_species(gate: Gate, xs: Floats, fs: Floats) -> None:
    evaluate_batch(gate, xs.reshape(fs.size, gate.dim), fs.reshape(fs.size))


@njit(allocates=False)
def show_solutions(gate: Gate, cohort: Cohort, count: int, log: Log) -> int:
    """Put each live species' best in the log's spare rows, and report them with the log."""
    held = log.size[0]
    for species in cohort.live[:count]:
        leader = best_index(cohort.fs[species])
        copy_into(log.xs[held], cohort.xs[species, leader])
        log.fs[held] = cohort.fs[species, leader]
        held += 1
    report(gate, log.xs[:held], log.fs[:held])
    return held


@njit(allocates=False)
def breed_species(
    gate: Gate, rng: Generator, territories: Territories, cohort: Cohort, slot: int
) -> None:
    """Algorithm 2, lines 1-20: offspring beyond the margins are bred again from other partners."""
    species, order = cohort.live[slot], cohort.order
    xs, offspring, regions = cohort.xs[species], cohort.offspring[slot], cohort.offspring_regions
    breed_generation(gate, rng, xs, order, offspring)
    for p in range(len(xs)):
        regions[slot, p], rejections = species, 0
        if is_well_inside(territories, species, offspring[p]):
            continue
        regions[slot, p] = locate(territories, species, offspring[p])
        while regions[slot, p] == OUTSIDE and rejections < MAX_REJECTIONS:
            draw_donors(rng, order, 3, p)
            breed(gate, rng, xs, (p, order[0], order[1], order[2]), LEAST_SCALE, offspring[p])
            regions[slot, p] = locate(territories, species, offspring[p])
            rejections += 1
        if regions[slot, p] == OUTSIDE:
            copy_into(offspring[p], xs[p])
            regions[slot, p] = cohort.regions[species, p]


@njit(allocates=False)
def select(cohort: Cohort, slot: int) -> float:
    """Algorithm 2, lines 21-27. Returns the species' best value."""
    species, best = cohort.live[slot], WORST
    for i in range(cohort.fs.shape[1]):
        if cohort.offspring_fs[slot, i] > cohort.fs[species, i]:
            copy_into(cohort.xs[species, i], cohort.offspring[slot, i])
            cohort.fs[species, i] = cohort.offspring_fs[slot, i]
            cohort.regions[species, i] = cohort.offspring_regions[slot, i]
        best = max(best, cohort.fs[species, i])
    return best


@njit(allocates=False)
def fate_of(
    gate: Gate, options: Options, cohort: Cohort, species: int, generation: int, best: float
) -> int:
    """Algorithm 5, lines 1-19. `best` is the best value of any species so far."""
    fs, regions = cohort.fs[species], cohort.regions[species]
    highest, lowest, mean, has_migrated = WORST, math.inf, 0.0, regions[0] != species
    for i in range(len(fs)):
        highest, lowest, mean = max(highest, fs[i]), min(lowest, fs[i]), mean + fs[i] / len(fs)
        has_migrated &= regions[i] == regions[0]
    is_level = highest - lowest < value_resolution(options, highest, best) or highest == lowest
    if is_level and is_compact(gate, cohort.xs[species]):
        return CONVERGED
    if has_migrated:
        return MIGRATED
    window = options.stagnation_generations
    earlier = cohort.means[species, generation % window]
    cohort.means[species, generation % window] = mean
    if generation < window or (earlier == WORST and mean > WORST):
        return ALIVE
    projected_gain = (mean - earlier) / window * BUDGET_PROJECTION * remaining(gate) / len(fs)
    return ALIVE if projected_gain > max(best - mean, 0.0) else STAGNATED


@njit(allocates=False, forceinline=True)
def value_resolution(options: Options, value: float, best: float) -> float:
    """Algorithm 5, line 3: a species is not expected to gain 100 times the spread of its values."""
    return max(options.tolerance, best - value) / 100


@njit(allocates=False, forceinline=True)
def is_compact(gate: Gate, xs: Floats) -> bool:
    """Algorithm 5, lines 5-9."""
    for j in range(gate.dim):
        low, high = math.inf, -math.inf
        for i in range(len(xs)):
            low, high = min(low, xs[i, j]), max(high, xs[i, j])
        if high - low > (gate.upper[j] - gate.lower[j]) / 1000:
            return False
    return True


@njit(allocates=False)
def log_species(
    gate: Gate, options: Options, log: Log, xs: Floats, fs: Floats, best: float
) -> None:
    """Algorithm 5, lines 20-46. The territory stays, so that the species lives on as a ghost."""
    leader = best_index(fs)
    if fs[leader] > WORST:
        entry = find_entry(gate, log, xs[leader], fs[leader], options.proximity)
        agreement = 10 * value_resolution(options, fs[leader], best)
        record(log, entry, xs[leader], fs[leader], agreement, options.ghost_lifetime)


# Territories: the Voronoi cells of a cohort's seeds, with margins (Section 2.3).


def partition(live_seeds: Floats, ghost_seeds: Floats, margin: float) -> Territories:
    seeds = np.concatenate([live_seeds, ghost_seeds])
    balls = live_seeds.copy(), np.zeros(len(live_seeds))
    scratch = np.zeros(2, np.int64), np.zeros(2)
    return Territories(seeds, build_tree(seeds), margin, *balls, *scratch)


@njit(allocates=False, forceinline=True)
def is_well_inside(territories: Territories, home: int, x: Floats) -> bool:
    """True only if `x` is in territory `home`. False says nothing."""
    return squared_distance(x, territories.ball_centres[home]) < territories.ball_squares[home]


@njit(allocates=False)
def locate(territories: Territories, home: int, x: Floats) -> int:
    """The territory that holds `x`, or `OUTSIDE` if that is beyond the margins of `home`."""
    seeds, nearest, squares = territories.seeds, territories.nearest, territories.squares
    if find_nearest(territories.tree, x, len(seeds), EXACT, nearest, squares) < 2:
        territories.ball_squares[home] = math.inf
        return home
    rival = 1 if nearest[0] == home else 0
    to_home, to_rival = math.sqrt(squared_distance(x, seeds[home])), math.sqrt(squares[rival])
    if to_home <= to_rival * (1 + 1e-12):  # seeds that coincide share a territory
        copy_into(territories.ball_centres[home], x)
        territories.ball_squares[home] = (0.5 * (to_rival - to_home)) ** 2
        return home
    return nearest[rival] if to_home <= (1 + territories.margin) * to_rival else OUTSIDE


@njit(allocates=False)
def draw_in_territory(gate: Gate, rng: Generator, seeds: Floats, home: int, x: Floats) -> None:
    """A uniform point of a cube, stretched along its ray so that the cube fills the territory."""
    share = 0.0  # of the way from the cube's centre to its surface
    for j in range(gate.dim):
        x[j] = 2 * rng.random() - 1
        share = max(share, abs(x[j]))
    stretch = share * _steps_to_border(gate, seeds, home, x)
    for j in range(gate.dim):
        x[j] = seeds[home, j] + stretch * x[j]
    clamp(gate, x)


@njit(allocates=False, forceinline=True)
def _steps_to_border(gate: Gate, seeds: Floats, home: int, step: Floats) -> float:
    seed, steps = seeds[home], math.inf
    for j in range(gate.dim):
        room = gate.upper[j] - seed[j] if step[j] > 0 else seed[j] - gate.lower[j]
        steps = min(steps, room / abs(step[j]))
    for other in range(len(seeds)):
        square, approach = 0.0, 0.0
        for j in range(gate.dim):
            offset = seeds[other, j] - seed[j]
            square += offset * offset
            approach += offset * step[j]
        if square < 2 * approach * steps:  # the plane midway between the two seeds is nearer
            steps = square / (2 * approach)
    return steps


# The terminal point log, and the hill-valley test that keeps its entries apart.


def empty_log(dim: int) -> Log:
    columns = np.zeros((0, dim)), np.zeros(0), np.zeros(0), np.zeros(0)
    return Log(*columns, np.zeros(1, np.int64), np.zeros((dim + 1, dim)), np.zeros(dim + 1))


def with_room(log: Log, spare: int) -> Log:
    """The log, moved if need be so that it has at least `spare` spare rows."""
    rows = int(log.size[0]) + spare
    if rows <= len(log.fs):
        return log
    xs, fs, ages, lifetimes = (np.resize(a, (2 * rows, *a.shape[1:])) for a in log[:4])
    return log._replace(xs=xs, fs=fs, ages=ages, lifetimes=lifetimes)


@njit(allocates=False)
def find_entry(gate: Gate, log: Log, x: Floats, value: float, proximity: float) -> int:
    """The nearest entry, if it is close to `x` and in the same basin; otherwise -1."""
    entry, least = -1, math.inf
    for i in range(log.size[0]):
        square = squared_distance(x, log.xs[i])
        if square < least:
            entry, least = i, square
    if entry < 0:
        return -1
    for j in range(gate.dim):
        if abs(x[j] - log.xs[entry, j]) > proximity * (gate.upper[j] - gate.lower[j]):
            return -1
    return entry if shares_basin(gate, log, entry, x, value) else -1


@njit(allocates=False)
def record(log: Log, entry: int, x: Floats, value: float, agreement: float, lifetime: int) -> None:
    """Algorithm 5, lines 21-44. `entry` is as `find_entry` returned it."""
    is_new = entry < 0
    if is_new:
        entry = log.size[0]
        log.size[0] += 1
    if is_new or value - log.fs[entry] >= agreement:
        log.lifetimes[entry] = 0
    elif log.lifetimes[entry] == 0 and log.fs[entry] - value < agreement:
        log.lifetimes[entry] = lifetime
    else:
        log.lifetimes[entry] *= 2
    if is_new or value > log.fs[entry]:
        copy_into(log.xs[entry], x)
        log.fs[entry] = value
    log.ages[entry] = 1


@njit(allocates=False)
def shares_basin(gate: Gate, log: Log, entry: int, x: Floats, value: float) -> bool:
    """Algorithm 6: whether the values on the way from `x` to an entry never rise after a fall."""
    count = len(log.probes)
    for k in range(count):
        interpolate_into(log.probes[k], x, log.xs[entry], (k + 1) / (count + 1))
    evaluate_batch(gate, log.probes, log.probe_values)
    has_fallen = False
    for k in range(count + 1):
        following = log.probe_values[k] if k < count else log.fs[entry]
        if has_fallen and following > value:
            return False
        has_fallen, value = has_fallen or following < value, following
    return is_open(gate)
