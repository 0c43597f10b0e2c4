"""RS-CMSA (Ahrari, Deb and Preuss, 2017): evolution strategies that repel each other.

Ten subpopulations evolve side by side, each repelled by the better ones as well as by the archive.
Their means are kept as taboo points just after the archive's own members.
Start reading at `search`.
"""

import math
from typing import Annotated, NamedTuple

from numpy.random import Generator

from niching.kernels import rs_cmsa_subpopulation as cmsa
from niching.kernels import rs_cmsa_taboo as taboo
from niching.kernels.gate import WORST, Gate, evaluate, is_open, remaining, report, used
from niching.kernels.options import NonNegative, Range
from niching.kernels.points import best_index, interpolate_into
from niching.kernels.rs_cmsa_subpopulation import BESTS, MEDIANS, Pool, Subpopulation
from niching.kernels.rs_cmsa_taboo import Archive
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

SUBPOPULATIONS = 10
GROWTH = 1.01  # of λ, at each restart
ELITE_SHARE = 0.15
MAX_SIGMA = 0.25
NEW_SHARE = 0.5  # α_new
PROBES = 10
GOLDEN_CUT = (3 - math.sqrt(5)) / 2


class Options(NamedTuple):
    population_scale: Annotated[float, Range(0.1, 1000)] = 1.0  # multiplies λ
    tolerance: NonNegative = 1e-5  # optima this close to the best count as global


class Counts(NamedTuple):
    restarts: int


def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats, Counts]:
    """Returns the archive of global optima."""
    dim, size, tolerance = gate.dim, SUBPOPULATIONS, options.tolerance
    population = float(max(2, int(3 * options.population_scale * math.sqrt(dim))))
    archive, count, restarts = taboo.new_archive(dim, size), 0, 0
    while is_open(gate):
        if count + size > len(archive.fs):
            archive = taboo.new_archive(dim, 2 * (count + size), archive)
        group, pool = new_group(dim, size, int(population))
        start = used(gate)
        newcomer_distance = taboo.distance_quantile(archive, count, 0.25)
        scatter(gate, rng, group, archive, count, newcomer_distance)
        evolve_all(gate, rng, group, pool, archive, count, tolerance)
        cost = (used(gate) - start) / size
        count = file_results(gate, group, pool.vector, archive, count, newcomer_distance, tolerance)
        restarts += 1
        report(gate, archive.xs[:count], archive.fs[:count])
        # Towards the end λ stops growing, and then there are fewer subpopulations.
        affordable = remaining(gate) / cost
        population *= min(max(affordable / SUBPOPULATIONS, 1.0), GROWTH)
        size = min(max(int(affordable), 1), SUBPOPULATIONS)
    return archive.xs[:count], archive.fs[:count], Counts(restarts)


def new_group(dim: int, size: int, offspring: int) -> tuple[Subpopulation, Pool]:
    parents, elites = offspring // 2, math.ceil(ELITE_SHARE * offspring - 1e-9)
    weights, tau_c = cmsa.recombination_weights(parents), 1 + dim * (dim + 1) / parents
    pool = cmsa.new_pool(dim, offspring, elites, weights, math.sqrt(0.5 / dim), tau_c)
    return cmsa.new_subpopulations(size, dim, elites), pool


@njit(allocates=False, inline="always")
def member(group: Subpopulation, m: int) -> Subpopulation:
    return Subpopulation(
        group.state[m],
        group.mean[m],
        group.covariance[m],
        group.factor[m],
        group.elite_xs[m],
        group.elite_fs[m],
        group.elite_logs[m],
        group.history[m],
    )


@njit(allocates=False)
def scatter(
    gate: Gate, rng: Generator, group: Subpopulation, archive: Archive, count: int, distance: float
) -> None:
    """Start the subpopulations far from the archive and from each other, with a σ that fits."""
    sigma = MAX_SIGMA
    for m in range(len(group.mean)):
        sigma = taboo.draw_start(gate, rng, archive, count + m, 2 * distance, sigma, group.mean[m])
        taboo.store(archive, count + m, group.mean[m], WORST, distance)
    for m in range(len(group.mean)):
        cmsa.begin(gate, member(group, m), sigma)


@njit(allocates=False)
def evolve_all(
    gate: Gate,
    rng: Generator,
    group: Subpopulation,
    pool: Pool,
    archive: Archive,
    count: int,
    tolerance: float,
) -> None:
    """Give each live subpopulation a generation in turn, until none is left."""
    size = living = len(group.mean)
    reserve = PROBES * size + count + pool.offspring  # to test the very last results
    reserve, m = reserve if remaining(gate) > reserve else 1, 0
    while living and remaining(gate) >= reserve:
        sub, slot = member(group, m), count + m
        m = (m + 1) % size
        if sub.state.sigma == 0:
            continue
        cmsa.evolve(gate, rng, sub, pool, archive, count + size)
        alive = not cmsa.has_converged(gate, sub, pool, tolerance)
        alive = alive and cmsa.trend(sub, pool, BESTS) > 0 and cmsa.trend(sub, pool, MEDIANS) > 0
        centre = sub.mean if alive else sub.elite_xs[0]
        taboo.store(archive, slot, centre, sub.elite_fs[0], archive.distances[slot])
        if not alive:
            sub.state.sigma, living = 0.0, living - 1


@njit(allocates=False)
def file_results(
    gate: Gate,
    group: Subpopulation,
    probe: Floats,
    archive: Archive,
    count: int,
    distance: float,
    tolerance: float,
) -> int:
    """Archive the new global optima, adapt the taboo distances, and return the new count."""
    floor = archive.fs[best_index(archive.fs[: count + len(group.mean)])] - tolerance
    count = taboo.drop_below(archive, count, floor)
    distance, hits, globals_found = distance if count else 1.0, archive.order, 0
    for k in range(len(hits)):
        hits[k] = 0
    for m in range(len(group.mean)):
        x, value = group.elite_xs[m, 0], group.elite_fs[m, 0]
        if value == WORST or value < floor:
            continue
        globals_found += 1
        k = find_hill(gate, archive, count, x, value, probe)
        if k == count:
            taboo.store(archive, k, x, value, distance)
            count += 1
            continue
        hits[k] += 1
        if value > archive.fs[k]:
            taboo.store(archive, k, x, value, archive.distances[k])
    for k in range(count):
        excess = hits[k] - (1 - NEW_SHARE) * globals_found / count
        taboo.rescale(archive, k, (1 + abs(excess)) ** math.copysign(gate.dim**-0.5, excess))
    return count


@njit(allocates=False)
def find_hill(
    gate: Gate, archive: Archive, count: int, x: Floats, value: float, probe: Floats
) -> int:
    """The nearest member on the same hill as `x`, or `count` if there is none."""
    taboo.queue_by_nearness(archive, count, x)
    for _ in range(count):
        k = taboo.next_nearest(archive, count)
        if not dips_below(gate, x, archive.xs[k], min(value, archive.fs[k]), probe):
            return k
    return count


@njit(allocates=False)
def dips_below(gate: Gate, a: Floats, b: Floats, floor: float, probe: Floats) -> bool:
    """A hill-valley test that seeks the valley's bottom by golden sections."""
    near, far, lowest_at, lowest = 0.0, 1.0, 1 - GOLDEN_CUT, math.inf
    for _ in range(PROBES):
        fraction = near + far - lowest_at
        interpolate_into(probe, a, b, fraction)
        value = evaluate(gate, probe)
        if value < floor:
            return True
        is_first, worse_at = lowest == math.inf, fraction
        if value < lowest:
            worse_at, lowest_at, lowest = lowest_at, fraction, value
        if not is_first:
            near, far = (worse_at, far) if worse_at < lowest_at else (near, worse_at)
    return False
