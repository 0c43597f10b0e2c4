"""RS-CMSA-ESII (Ahrari, Elsayed, Sarker, Essam and Coello Coello, 2022), the 2020 champion.

One evolution strategy (`rs_cmsa_subpopulation.py`) after another, each repelled by the optima found
so far (`rs_cmsa_taboo.py`). An optimum that is found again repels harder. Start reading at
`restart_until_full`.
"""

import math
from typing import Annotated, NamedTuple

from numpy.random import Generator

from niching.algorithms import rs_cmsa
from niching.algorithms.rs_cmsa import Counts
from niching.kernels import rs_cmsa_subpopulation as cmsa
from niching.kernels import rs_cmsa_taboo as taboo
from niching.kernels.gate import WORST, Gate, evaluate, is_open, remaining, report
from niching.kernels.hill_valley import has_valley
from niching.kernels.options import NonNegative, Range
from niching.kernels.points import best_index, interpolate_into
from niching.kernels.rs_cmsa_subpopulation import BESTS, MEDIANS, Pool, Subpopulation
from niching.kernels.rs_cmsa_taboo import Archive
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit
from niching.runtime.lane_math import lane_kernel

PARENT_SHARE, ELITE_SHARE = 0.2, 0.1
MAX_SIGMA = 0.3
GLOBAL_SHARE = 0.5  # the share of restarts that should reach a global optimum
NEW_SHARE = 0.5  # and of those, the share that should reach a new one
RIVALS, PROBES = 5, 10  # a result is tested against so many optima, at so many points each
MERGE_TESTS = tuple(0.05 + 0.1 * k for k in range(PROBES))


class Options(NamedTuple):
    version: Annotated[int, Range(1, 2)] = 2  # 1 is the method `rs_cmsa`
    population_scale: Annotated[float, Range(0.1, 1000)] = 1.0  # multiplies λ
    tolerance: NonNegative = 1e-5  # optima this close to the best count as global


def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats, Counts]:
    """Returns the archive of global optima."""
    if options.version == 1:
        earlier = rs_cmsa.Options(options.population_scale, options.tolerance)
        return rs_cmsa.search(gate, rng, earlier)
    sub, pool = new_searcher(gate.dim, options.population_scale)
    archive, count, restarts, radius = taboo.new_archive(gate.dim, 1), 0, 0, math.inf
    while is_open(gate):
        archive = taboo.new_archive(gate.dim, 2 * len(archive.fs), archive)
        count, restarts, radius = restart_until_full(
            gate, rng, sub, pool, archive, options.tolerance, count, restarts, radius
        )
    return archive.xs[:count], archive.fs[:count], Counts(restarts)


def new_searcher(dim: int, population_scale: float) -> tuple[Subpopulation, Pool]:
    offspring = max(2, int(6 * population_scale * math.sqrt(dim)))
    elites = math.ceil(ELITE_SHARE * offspring - 1e-9)
    weights = cmsa.recombination_weights(max(1, int(PARENT_SHARE * offspring + 0.5)))
    tau_c = 1 + dim * (dim + 1) * float(weights @ weights) / 2
    pool = cmsa.new_pool(dim, offspring, elites, weights, 0.5 / math.sqrt(dim), tau_c)
    return Subpopulation(*(field[0] for field in cmsa.new_subpopulations(1, dim, elites))), pool


@njit(allocates=False)
def restart_until_full(
    gate: Gate,
    rng: Generator,
    sub: Subpopulation,
    pool: Pool,
    archive: Archive,
    tolerance: float,
    count: int,
    restarts: int,
    radius: float,
) -> tuple[int, int, float]:
    """Carry on from the last three arguments, and return their new values."""
    while is_open(gate) and count < len(archive.fs):
        radius = min(1.04 * radius, math.sqrt(gate.dim) / 2)
        radius = taboo.draw_start(gate, rng, archive, count, 0.0, radius, sub.mean)
        cmsa.begin(gate, sub, min(MAX_SIGMA, 2 * radius))
        merged_with = climb(gate, rng, sub, pool, archive, count, tolerance)
        if merged_with >= 0:
            repel_harder(archive, count, merged_with)
        else:
            count = file_result(gate, rng, sub, pool.vector, archive, count, tolerance)
        restarts += 1
        report(gate, archive.xs[:count], archive.fs[:count])
    return count, restarts, radius


@njit(allocates=False)
def climb(
    gate: Gate,
    rng: Generator,
    sub: Subpopulation,
    pool: Pool,
    archive: Archive,
    count: int,
    tolerance: float,
) -> int:
    """Evolve until a stopping rule holds. Returns the optimum whose hill it is on, or -1."""
    state, flatness = sub.state, 0.1 * tolerance
    reserve = PROBES * min(count, RIVALS) + pool.offspring  # to test the very last result
    reserve = reserve if remaining(gate) > reserve else 1
    lowest = math.inf
    for k in range(count):
        lowest = min(lowest, archive.fs[k])
    target, pursued, unhindered, next_test = -1, 0, 0, 0.0
    while True:
        cmsa.evolve(gate, rng, sub, pool, archive, count)
        if remaining(gate) < reserve or cmsa.has_converged(gate, sub, pool, flatness):
            return -1
        if cmsa.trend(sub, pool, BESTS) < 0 and cmsa.trend(sub, pool, MEDIANS) < 0:
            return -1

        target, pursued = state.target, pursued + 1 if state.target == target else 1
        if target >= 0 and 10 * pursued >= pool.window and state.generation > next_test:
            floor = min(sub.elite_fs[0], archive.fs[target]) - flatness
            apart = has_valley(
                gate, archive.xs[target], sub.elite_xs[0], floor, MERGE_TESTS, pool.vector
            )
            if not apart:
                return target
            next_test = state.generation + 0.1 * pool.window

        unhindered = 0 if state.regions else unhindered + 1
        if count > 0 and _is_falling_short(
            sub, 2 + pool.window // 2, unhindered, lowest - tolerance
        ):
            return -1


@lane_kernel
def _is_falling_short(sub: Subpopulation, span: int, unhindered: int, goal: float) -> bool:
    """The local convergence predictor: free of taboos, yet moving too slowly to reach `goal`."""
    now = sub.state.generation
    if now <= span + 2 or unhindered < span:
        return False
    movement = 0.0
    for generation in range(now - span + 1, now):
        movement += abs(sub.history[BESTS, generation] - sub.history[BESTS, generation - 1])
    return movement / (span - 1) < 0.04 * (goal - sub.elite_fs[0])


@njit(allocates=False)
def file_result(
    gate: Gate,
    rng: Generator,
    sub: Subpopulation,
    probe: Floats,
    archive: Archive,
    count: int,
    tolerance: float,
) -> int:
    """Class a restart's best point as local, known or new, and return the archive's new count."""
    x, value, flatness = sub.elite_xs[0], sub.elite_fs[0], 0.1 * tolerance
    count = taboo.drop_below(archive, count, value - tolerance)
    best = archive.fs[best_index(archive.fs[:count])] if count else value
    if value == WORST or value < best - tolerance:
        for k in range(count):
            taboo.rescale(archive, k, math.exp(-GLOBAL_SHARE / math.sqrt(gate.dim) / count))
        return count
    taboo.queue_by_nearness(archive, count, x)
    for _ in range(min(count, RIVALS)):
        k = taboo.next_nearest(archive, count)
        if _shares_hill(gate, rng, archive.xs[k], x, min(value, archive.fs[k]) - flatness, probe):
            if value > archive.fs[k] + flatness:
                taboo.store(archive, k, x, value, archive.distances[k])
            repel_harder(archive, count, k)
            return count
    taboo.store(archive, count, x, value, taboo.distance_quantile(archive, count, 0.1))
    return count + 1


@lane_kernel
def _shares_hill(
    gate: Gate, rng: Generator, a: Floats, b: Floats, floor: float, probe: Floats
) -> bool:
    for _ in range(PROBES):
        interpolate_into(probe, a, b, 0.1 + 0.8 * rng.random())
        if evaluate(gate, probe) < floor:
            return False
    return True


@njit(allocates=False)
def repel_harder(archive: Archive, count: int, found_again: int) -> None:
    rate = 1 / math.sqrt(archive.xs.shape[1])  # τ_d
    others = math.exp(-(1 - NEW_SHARE) * rate / max(count - 1, 1))
    for k in range(count):
        taboo.rescale(archive, k, math.exp(rate) if k == found_again else others)
