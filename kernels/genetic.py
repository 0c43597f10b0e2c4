"""The real-coded GA under all eight niching methods that Singh and Deb compare (GECCO 2006).

A method either reshapes `fitness` before `next_generation` selects on it, or calls `breed` and
decides for itself which children replace whom.
"""

import math
from collections import namedtuple
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.random import Generator

from niching.kernels.box import Box
from niching.kernels.gate import WORST, Gate, evaluate_batch, is_open, remaining, report
from niching.kernels.options import NonNegative, Probability, Range, derived
from niching.kernels.points import copy_into, distance
from niching.kernels.sampling import draw_index, random_population, shuffle
from niching.kernels.variation import polynomial_mutation, sbx
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit

PopulationSize = Annotated[int, Range(2, 100_000)]  # rounded up to an even number
Generations = Annotated[int, Range(0, 10**15)]  # 0: as many as the budget allows

FITNESS_SCALE = 2.0**-20  # so that a whole population's fitness cannot overflow
MAX_LOTTERY_ROUNDS = 100  # of `stochastic_remainder`, which nearly always ends within a few
POPULATION_PER_VARIABLE, LARGEST_POPULATION = 50, 3000  # of Table 2, and of section 7.3.3
NICHE_RADIUS = 0.1  # Table 2's σ_clear, σ_share and d_max
CROSSED_SHARE = 0.5  # of the variables of a crossed pair


def default_population(box: Box) -> int:
    return min(POPULATION_PER_VARIABLE * box.dim, LARGEST_POPULATION)


def of_diagonal(fraction: float) -> Any:
    """A default length. Table 2's are for a box whose diagonal is 1."""
    return derived(lambda box: fraction * box.diagonal)


class Settings(NamedTuple):
    """The options that all methods have. One type, so that the kernels here compile once."""

    generations: Generations
    crossover: Probability  # that a pair is crossed
    exchange: Probability  # see `sbx`
    mutation: NonNegative  # the mean number of a child's variables that mutate
    eta_c: NonNegative
    eta_m: NonNegative
    confined_mutation: bool  # see `polynomial_mutation`


def with_ga_options(
    *, crossover: float, mutation: float, eta_c: float, eta_m: float, exchange: float = 0.5
) -> Callable[[Any], Any]:
    """Put `population` and the `Settings`, with these defaults, before a method's own options."""
    settings = Settings(0, crossover, exchange, mutation, eta_c, eta_m, False)

    def extend(own: Any) -> Any:
        hints = {"population": PopulationSize} | Settings.__annotations__ | own.__annotations__
        defaults = derived(default_population), *settings, *own._field_defaults.values()
        options = namedtuple("Options", hints, defaults=defaults, module=own.__module__)  # type: ignore[misc]
        options.__annotations__ = hints
        return options

    return extend


class GA(NamedTuple):
    xs: Floats
    fs: Floats
    fitness: Floats
    mates: Ints  # child i descends from individual mates[i], crossed with mates[i ^ 1]
    child_xs: Floats
    child_fs: Floats
    floor: Floats  # (1,): the lowest value so far
    generation: Ints  # (1,)
    settings: Settings


@njit(inline="always")
def start_ga(gate: Gate, rng: Generator, options: Any) -> GA:
    settings = Settings(
        options.generations,
        options.crossover,
        options.exchange,
        options.mutation,
        options.eta_c,
        options.eta_m,
        options.confined_mutation,
    )
    return _random_ga(gate, rng, options.population, settings)


@njit
def _random_ga(gate: Gate, rng: Generator, population: int, settings: Settings) -> GA:
    size = max(min(population, remaining(gate)), 2)
    size += size % 2
    xs, fs = random_population(gate, rng, size)
    mates, floor = np.empty(size, np.int64), np.empty(1)
    for i in range(size):
        mates[i] = i
    floor[0] = math.inf
    child_xs, child_fs, generation = np.empty(xs.shape), np.empty(size), np.zeros(1, np.int64)
    ga = GA(xs, fs, np.empty(size), mates, child_xs, child_fs, floor, generation, settings)
    lower_floor(ga, fs)
    return ga


@njit(allocates=False)
def begin_generation(gate: Gate, ga: GA) -> bool:
    """Report the population, and say whether the budget and the options allow another."""
    report(gate, ga.xs, ga.fs)
    ga.generation[0] += 1
    return is_open(gate) and not 0 < ga.settings.generations < ga.generation[0]


@njit(allocates=False, forceinline=True)
def lower_floor(ga: GA, fs: Floats) -> None:
    for f in fs:
        if WORST < f < ga.floor[0]:
            ga.floor[0] = f


@njit(allocates=False, forceinline=True)
def fitness_of(ga: GA, f: float) -> float:
    """Proportionate selection needs fitness that is not negative: the height above the floor."""
    return FITNESS_SCALE * f - FITNESS_SCALE * ga.floor[0] if f > ga.floor[0] else 0.0


@njit(allocates=False)
def assign_fitness(ga: GA) -> None:
    for i in range(len(ga.fs)):
        ga.fitness[i] = fitness_of(ga, ga.fs[i])


@njit(allocates=False)
def next_generation(gate: Gate, rng: Generator, ga: GA) -> None:
    """Select on `fitness`, breed, and replace the whole population."""
    for i in range(select_and_breed(gate, rng, ga, len(ga.fs))):
        replace(ga, i, i)


@njit(allocates=False, forceinline=True)
def select_and_breed(gate: Gate, rng: Generator, ga: GA, count: int) -> int:
    """Make `count` children of parents selected on `fitness`. Returns how many were evaluated."""
    mates = ga.mates[: count + count % 2]
    stochastic_remainder(rng, ga.fitness, mates)
    shuffle(rng, mates, len(mates))
    return breed(gate, rng, ga, count)


@njit(allocates=False)
def stochastic_remainder(rng: Generator, fitness: Floats, chosen: Ints) -> None:
    """Fill `chosen` with indices in proportion to `fitness`, which is used up.

    Each gets the whole part of its expected count, and the fraction is its chance of one more.
    """
    size, total, filled = len(fitness), 0.0, 0
    for i in range(size):
        total += fitness[i]
    for i in range(size):
        expected = len(chosen) * (fitness[i] / total if total > 0 else 1 / size)
        for _ in range(min(int(expected), len(chosen) - filled)):
            chosen[filled] = i
            filled += 1
        fitness[i] = expected - int(expected)

    i = draw_index(rng, size)
    for _ in range(MAX_LOTTERY_ROUNDS * size):
        if filled == len(chosen):
            break
        if fitness[i] > 0 and rng.random() < fitness[i]:
            chosen[filled], fitness[i] = i, 0.0
            filled += 1
        i = i + 1 if i + 1 < size else 0


@njit(allocates=False)
def breed(gate: Gate, rng: Generator, ga: GA, count: int) -> int:
    """Make `count` children of the first `mates`. Returns how many were evaluated."""
    settings, rate = ga.settings, ga.settings.mutation / gate.dim
    crossed_share = CROSSED_SHARE if gate.dim > 1 else 1.0
    for i in range(0, count, 2):
        a, b = ga.child_xs[i], ga.child_xs[i + 1]
        copy_into(a, ga.xs[ga.mates[i]])
        copy_into(b, ga.xs[ga.mates[i + 1]])
        if rng.random() < settings.crossover:
            sbx(gate, rng, a, b, settings.eta_c, crossed_share, settings.exchange)
        polynomial_mutation(gate, rng, a, settings.eta_m, rate, settings.confined_mutation)
        polynomial_mutation(gate, rng, b, settings.eta_m, rate, settings.confined_mutation)
    return evaluate_children(gate, ga, count)


@njit(allocates=False, forceinline=True)
def evaluate_children(gate: Gate, ga: GA, count: int) -> int:
    evaluated = evaluate_batch(gate, ga.child_xs[:count], ga.child_fs[:count])
    lower_floor(ga, ga.child_fs[:evaluated])
    return evaluated


@njit(allocates=False, forceinline=True)
def replace(ga: GA, individual: int, child: int) -> None:
    copy_into(ga.xs[individual], ga.child_xs[child])
    ga.fs[individual] = ga.child_fs[child]


@njit(allocates=False)
def breed_rivals(gate: Gate, rng: Generator, ga: GA) -> int:
    """For crowding: breed everyone in random pairs. Returns how many children were evaluated.

    Afterwards `mates[i]` is the parent that child i resembles.
    """
    mates = ga.mates
    shuffle(rng, mates, len(mates))
    evaluated = breed(gate, rng, ga, len(mates))
    for i in range(0, len(mates), 2):
        p1, p2, c1, c2 = ga.xs[mates[i]], ga.xs[mates[i + 1]], ga.child_xs[i], ga.child_xs[i + 1]
        if distance(p1, c1) + distance(p2, c2) > distance(p1, c2) + distance(p2, c1):
            mates[i], mates[i + 1] = mates[i + 1], mates[i]
    return evaluated
