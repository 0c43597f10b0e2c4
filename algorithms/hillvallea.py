"""The hill-valley evolutionary algorithm, 2019 version (Maree, Alderliesten and Bosman).

Each restart samples the box, clusters the best points by hill, and climbs each hill that holds no
known optimum with AMaLGaM-Univariate. Start reading at `search`.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.random import Generator

from niching.kernels.gate import WORST, Gate, evaluate, evaluate_batch, remaining, report
from niching.kernels.gaussian import draw_normal
from niching.kernels.hill_valley import has_valley
from niching.kernels.neighbours import (
    LEAF,
    Tree,
    build_tree,
    doubling_ranges,
    farthest_first,
    find_nearest,
)
from niching.kernels.options import MAX_COUNT, Count, Positive, Probability, Range, derived
from niching.kernels.points import clamp, copy_into, interpolate_into, squared_distance
from niching.kernels.ranking import rank_into
from niching.kernels.sampling import draw_in_box
from niching.runtime.arrays import Bools, Floats, Ints
from niching.runtime.jit import njit

VALLEY_TESTS = tuple(k / 6 for k in range(1, 6))
EMPTY_RESTARTS = 3  # in a row end the run
MAX_SAMPLE_FLOATS = 2**22  # the sample stops growing here, which bounds memory
MAX_POPULATION = 10**4
FIRST_POPULATION = 0.8  # of the size that AMaLGaM's authors advise
# Growth of the sample and of the population, after a restart that found no new optimum.
AFTER_CLIMBING, AFTER_NO_HILLS = (2, 1.1), (4, 1.0)
HILL_TEST_INTERVAL = 5  # generations of a core search
CLOSED_GAP = 1e-12  # a search is hopeless if shrinking its gap to this would take ...
PATIENCE = 50  # ... this many times the longest search that found an optimum
ELITES, CANDIDATES = range(2)

# Sampling
NO_CLUSTER = -1
MAX_DRAWS = 100  # for one point of a sample
OVERSAMPLING = 2  # draws for each point that thinning keeps
VARIABLES_PER_SCOUT = 8  # see `is_amid_cluster`
SOBOL_VARIABLES = 21_201  # the most that SciPy has direction numbers for

# Clustering
# A cluster is known by a tally of its members, test points included: these three numbers, then
# the sums of their offsets from the box's lower corner and of the squares, then the best point.
BEST, COUNT, TOTAL, SUMS = range(4)
EDGE, PASSED, FIRST_CLUSTER = range(3)  # two rows of tallies are scratch
# In expected edge lengths. In a box far longer than wide, one edge could take the whole budget.
LONGEST_EDGE = 1000.0

# AMaLGaM
DECAY = 0.9  # of the variance multiplier
MEAN_SHIFT = 4.0  # an anticipating point is this many of the mean's last moves ahead
SHIFTED_PER_PARENT = 0.5  # how many new points anticipate
MAX_HALVINGS = 100  # a generation, of shifts that leave the box
HISTORY = 5  # generations over which progress is judged
LONE_VARIANCE = 0.01  # of a cluster of one point, in expected edge lengths
STALLS = 25  # generations without gain, and one more a variable, before the Gaussian narrows
# A search has converged below any of these. The first two are relative.
LEAST_DEVIATION, LEAST_VALUE_SPREAD, LEAST_MULTIPLIER = 1e-15, 1e-12, 1e-10

_PROGRESS = np.dtype(
    [("generation", "i8"), ("stalls", "i8"), ("multiplier", "f8"), ("value_spread", "f8")]
)


class Options(NamedTuple):
    sample_size: Count = 64  # of the first restart
    # Of a core search, rounded down. It grows by a tenth after each fruitless restart.
    population_size: Annotated[float, Range(2, MAX_POPULATION)] = derived(
        lambda box: FIRST_POPULATION * int(max(6, 10 * math.sqrt(box.dim)))
    )
    selection: Annotated[float, Range(0, 1, open_low=True)] = 0.35
    tolerance: Positive = 1e-5  # values this close to the best count as global
    rejection: Probability = 0.9  # of a draw amid one cluster of the last restart
    # The most points that a neighbour search examines. It binds only in large samples of many
    # dimensions, where exact searches take quadratic time.
    neighbour_scan: Annotated[int, Range(LEAF, MAX_COUNT)] = 512
    # Larger samples come from a Sobol' sequence, because thinning them would take most of a run.
    thinning_limit: Count = 4096


class Counts(NamedTuple):
    restarts: int
    sampled: int  # points, over all restarts
    core_searches: int


class Archive(NamedTuple):
    """The elites, then this restart's candidates, then spare rows."""

    xs: Floats
    fs: Floats
    generations: Ints  # that each one's search took
    sizes: Ints  # (2,): of ELITES and CANDIDATES
    shown_xs: Floats  # scratch, as large as the archive
    shown_fs: Floats
    probe: Floats  # (dim,): scratch


class Sample(NamedTuple):
    xs: Floats
    labels: Ints  # each point's cluster, or NO_CLUSTER


class Clustering(NamedTuple):
    xs: Floats  # the points, best first
    fs: Floats
    is_elite: Bools
    edge_length: float
    labels: Ints  # each point's row of `tallies`
    tallies: Floats
    size: Ints  # (1,): rows of `tallies` in use
    neighbours: Ints  # (dim + 1,): scratch
    squares: Floats  # (dim + 1,): scratch
    probe: Floats  # (dim,): scratch


class Amalgam(NamedTuple):
    xs: Floats  # (size, dim): row 0 is the best so far
    fs: Floats
    order: Ints  # the rows, best first
    parents: int
    shifted: int  # how many new points anticipate the mean's move
    centre: Floats  # of the Gaussian
    mean: Floats  # of the parents
    variance: Floats  # of the parents, about the centre
    shift: Floats  # the centre's last move
    deviation: Floats
    history: Floats  # the parents' mean value in the last generations, newest first
    progress: Any  # a _PROGRESS record


def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats, Counts]:
    """Returns the elites: the distinct optima within `tolerance` of the best.

    As published, the run may end before its budget does.
    """
    size, population = min(options.sample_size, remaining(gate)), options.population_size
    elites = np.empty((0, gate.dim)), np.empty(0), np.empty(0, np.int64)
    xs, labels = np.empty((0, gate.dim)), np.empty(0, np.int64)
    restarts = sampled = searches = empty_restarts = 0
    while 0 < size <= remaining(gate) and empty_restarts < EMPTY_RESTARTS:
        xs = spread_sample(gate, rng, options, size, Sample(xs, labels))
        labels, tallies, edge_length = find_new_hills(gate, options, xs, *elites[:2])
        archive = open_archive(*elites, spare=len(tallies))
        core = new_amalgam(gate.dim, int(population), options.selection)
        has_budget = climb_hills(gate, rng, options, core, tallies, edge_length, archive)
        is_fruitful = admit_candidates(gate, archive, options.tolerance)
        elites = archive_elites(archive)
        report(gate, *elites[:2])
        restarts, sampled, searches = restarts + 1, sampled + size, searches + len(tallies)
        if not has_budget:
            break
        empty_restarts = 0 if len(tallies) else empty_restarts + 1
        if not is_fruitful:
            growth, factor = AFTER_CLIMBING if len(tallies) else AFTER_NO_HILLS
            population = min(factor * population, MAX_POPULATION)
            size = max(size, min(growth * size, MAX_SAMPLE_FLOATS // (gate.dim + 3)))
    return elites[0], elites[1], Counts(restarts, sampled, searches)


def spread_sample(gate: Gate, rng: Generator, options: Options, size: int, last: Sample) -> Floats:
    """`size` points that cover the box evenly, but mostly avoid the last sample's clusters."""
    if size <= options.thinning_limit or gate.dim > SOBOL_VARIABLES:
        return thinned_sample(gate, rng, size, last, options.rejection, options.neighbour_scan)
    return sobol_sample(gate, rng, size, last, options.rejection)


def find_new_hills(
    gate: Gate, options: Options, xs: Floats, elite_xs: Floats, elite_fs: Floats
) -> tuple[Ints, Floats, float]:
    """Evaluate a sample, and cluster its best points with the elites.

    Returns the sample's labels, the tallies of the clusters that no elite founded, and the
    expected distance between neighbours.
    """
    fs, elites = np.empty(len(xs)), len(elite_fs)
    evaluate_batch(gate, xs, fs)
    selected = select_best(fs, max(1, int(options.selection * len(xs))))
    points, values = np.vstack([elite_xs, xs[selected]]), np.hstack([elite_fs, fs[selected]])
    order = np.argsort(-values, kind="stable")
    is_elite = order < elites
    clustering = cluster(gate, points[order], values[order], is_elite, options.neighbour_scan)
    labels = np.full(len(xs), NO_CLUSTER)
    labels[selected] = clustering.labels[~is_elite]
    clusters, founders = np.unique(clustering.labels, return_index=True)
    return labels, clustering.tallies[clusters[~is_elite[founders]]], clustering.edge_length


def select_best(fs: Floats, count: int) -> Ints:
    """The rows of the `count` highest values, unsorted. Of equal values, earlier rows go first."""
    cut = np.partition(fs, -count)[-count]
    return np.hstack([np.flatnonzero(fs > cut), np.flatnonzero(fs == cut)])[:count]


def open_archive(xs: Floats, fs: Floats, generations: Ints, spare: int) -> Archive:
    sizes, rows, dim = np.array([len(fs), 0]), len(fs) + spare, xs.shape[1]
    columns = np.resize(xs, (rows, dim)), np.resize(fs, rows), np.resize(generations, rows)
    return Archive(*columns, sizes, np.empty((rows, dim)), np.empty(rows), np.empty(dim))


def archive_elites(archive: Archive) -> tuple[Floats, Floats, Ints]:
    count = archive.sizes[ELITES]
    return archive.xs[:count], archive.fs[:count], archive.generations[:count]


@njit(allocates=False)
def climb_hills(
    gate: Gate,
    rng: Generator,
    options: Options,
    core: Amalgam,
    tallies: Floats,
    edge_length: float,
    archive: Archive,
) -> bool:
    """Run a core search on each cluster. Returns whether the budget allows another restart."""
    best, best_elite, longest, has_budget = WORST, WORST, 0, True
    for row in range(archive.sizes[ELITES]):
        best = best_elite = max(best, archive.fs[row])
        longest = max(longest, archive.generations[row])
    for tally in tallies:
        start_core(gate, core, tally, edge_length)
        is_wanted = True
        while True:
            has_budget &= remaining(gate) > reserve(archive) + len(core.fs)
            if not has_budget:
                break
            is_wanted = not (
                is_on_known_hill(gate, core, archive, options.tolerance)
                or is_hopeless(core, best, longest, options.tolerance)
            )
            if not is_wanted or has_converged(core):
                break
            advance_core(gate, rng, core)
        if is_wanted and core.fs[0] > WORST and core.fs[0] >= best_elite - options.tolerance:
            row = archive.sizes[ELITES] + archive.sizes[CANDIDATES]
            store(archive, row, core.xs[0], core.fs[0], core.progress.generation)
            archive.sizes[CANDIDATES] += 1
            best, longest = max(best, core.fs[0]), max(longest, core.progress.generation)
            if has_budget and core.fs[0] >= best - options.tolerance:
                show_best(gate, archive, best - options.tolerance)
    return has_budget


@njit(allocates=False, forceinline=True)
def reserve(archive: Archive) -> float:
    """The evaluations that the authors keep back, to test each candidate against every optimum."""
    elites, candidates = archive.sizes[ELITES], archive.sizes[CANDIDATES]
    return 1 + len(VALLEY_TESTS) * candidates * (elites + candidates / 2)


@njit(allocates=False)
def is_on_known_hill(gate: Gate, core: Amalgam, archive: Archive, tolerance: float) -> bool:
    """Every fifth generation: is there no valley before the nearest optimum that is no worse?"""
    if core.progress.generation % HILL_TEST_INTERVAL != HILL_TEST_INTERVAL - 1:
        return False
    x, value, elites = core.xs[0], core.fs[0], archive.sizes[ELITES]
    nearest, least, bar = -1, math.inf, value
    for row in range(elites + archive.sizes[CANDIDATES]):
        if archive.fs[row] < (value if row < elites else bar) - tolerance:
            continue
        if row < elites:
            bar = max(bar, archive.fs[row])
        square = squared_distance(x, archive.xs[row])
        if square < least:
            nearest, least = row, square
    return nearest >= 0 and shares_hill(gate, archive, nearest, x, value)


@njit(allocates=False)
def is_hopeless(core: Amalgam, best: float, longest: int, tolerance: float) -> bool:
    """Whether, at its present rate, a search would take far too long to close its gap to `best`."""
    generation, history = core.progress.generation, core.history
    if generation < HISTORY - 1 or core.fs[0] >= best - tolerance:
        return False
    for k in range(1, HISTORY):
        if history[k] > history[k - 1]:
            return False
    gap, earlier_gap = best - history[0], best - history[HISTORY - 1]
    if not gap < earlier_gap:
        return False
    to_go = HISTORY * math.log(CLOSED_GAP / gap) / math.log(gap / earlier_gap)
    return generation + to_go > PATIENCE * longest


@njit(allocates=False)
def shares_hill(gate: Gate, archive: Archive, row: int, x: Floats, value: float) -> bool:
    known, floor = archive.xs[row], min(archive.fs[row], value)
    if squared_distance(known, x) == 0:
        return True
    return not has_valley(gate, known, x, floor, VALLEY_TESTS, archive.probe)


@njit(allocates=False)
def store(archive: Archive, row: int, x: Floats, value: float, generations: int) -> None:
    copy_into(archive.xs[row], x)
    archive.fs[row], archive.generations[row] = value, generations


@njit(allocates=False)
def show_best(gate: Gate, archive: Archive, floor: float) -> None:
    count = 0
    for row in range(archive.sizes[ELITES] + archive.sizes[CANDIDATES]):
        if archive.fs[row] >= floor:
            copy_into(archive.shown_xs[count], archive.xs[row])
            archive.shown_fs[count] = archive.fs[row]
            count += 1
    report(gate, archive.shown_xs[:count], archive.shown_fs[:count])


@njit(allocates=False)
def admit_candidates(gate: Gate, archive: Archive, tolerance: float) -> bool:
    """Merge the candidates into the elites. Returns whether any was a new optimum."""
    first, end = archive.sizes[ELITES], archive.sizes[ELITES] + archive.sizes[CANDIDATES]
    best_elite, best = WORST, WORST
    for row in range(end):
        best = max(best, archive.fs[row])
        best_elite = best if row < first else best_elite
    elites = before = 0 if best > best_elite + tolerance else first
    for row in range(first, end):
        x, value = archive.xs[row], archive.fs[row]
        if value < best - tolerance:
            continue
        place, least = elites, math.inf
        for elite in range(elites):
            square = squared_distance(x, archive.xs[elite])
            if square < least:
                place, least = elite, square
        if place == elites or not shares_hill(gate, archive, place, x, value):
            place, elites = elites, elites + 1
        elif value <= archive.fs[place]:
            continue
        store(archive, place, x, value, archive.generations[row])
    archive.sizes[ELITES], archive.sizes[CANDIDATES] = elites, 0
    return elites > before


# Sampling: well spread over the box, and sparse amid the last sample's clusters. `thinned_sample`
# is the authors' way, and costs several neighbour searches a point. `sobol_sample` does the same
# job for large samples with none.


def thinned_sample(
    gate: Gate, rng: Generator, size: int, last: Sample, rejection: float, scan: int
) -> Floats:
    """The better-spread half of twice `size` uniform draws."""
    draws, tree = np.empty((OVERSAMPLING * size, gate.dim)), build_tree(last.xs)
    scratch = np.zeros(gate.dim + 1, np.int64), np.zeros(gate.dim + 1)
    draw_between_clusters(gate, rng, rejection, scan, tree, last.labels, draws, *scratch)
    first = int(draws[:, rng.integers(gate.dim)].argmax())
    return draws[farthest_first(draws, first, size, scan)]


@njit(allocates=False)
def draw_between_clusters(
    gate: Gate,
    rng: Generator,
    rejection: float,
    scan: int,
    tree: Tree,
    labels: Ints,
    draws: Floats,
    neighbours: Ints,
    squares: Floats,
) -> None:
    for x in draws:
        for _ in range(MAX_DRAWS):
            draw_in_box(gate, rng, x)
            if len(labels) == 0 or rng.random() >= rejection:
                break
            if not is_amid_cluster(tree, labels, x, scan, neighbours, squares):
                break


@njit(allocates=False)
def is_amid_cluster(
    tree: Tree, labels: Ints, x: Floats, scan: int, neighbours: Ints, squares: Floats
) -> bool:
    """Whether the nearest dim + 1 points all belong to one cluster."""
    # A few scouts, the very nearest, usually settle it and are far quicker to find.
    for wanted in (1 + len(x) // VARIABLES_PER_SCOUT, len(neighbours)):
        found = find_nearest(tree, x, len(labels), scan, neighbours[:wanted], squares)
        for neighbour in neighbours[:found]:
            if labels[neighbour] == NO_CLUSTER or labels[neighbour] != labels[neighbours[0]]:
                return False
    return True


def sobol_sample(gate: Gate, rng: Generator, size: int, last: Sample, rejection: float) -> Floats:
    """Points of a scrambled Sobol' sequence, which cover the box as well as thinned ones.

    A point's neighbours are those in its cell of a grid, where a cell holds about dim + 1.
    """
    from scipy.stats import qmc  # slow to import, and short runs never need it

    halvings = round(math.log2(max(len(last.xs) / (gate.dim + 1), 1)))
    slices = 2 ** np.bincount(np.resize(rng.permutation(gate.dim), halvings), minlength=gate.dim)
    owners = cell_owners(gate, slices, last)
    # Thinning would keep the few draws amid clusters, and so multiply their share.
    spared = max(OVERSAMPLING * (1 - rejection), 1 / MAX_DRAWS)
    sequence, xs, count = qmc.Sobol(gate.dim, seed=rng), np.empty((size, gate.dim)), 0
    block = 1 << (size.bit_length() - 1)  # the sequence is balanced at powers of two
    while count < size:
        count += keep_points(gate, rng, slices, owners, spared, sequence.random(block), xs[count:])
    return xs


@njit
def cell_owners(gate: Gate, slices: Ints, last: Sample) -> Ints:
    """For each cell, the cluster that all its points belong to, or NO_CLUSTER."""
    cells = 1
    for count in slices:
        cells *= count
    owners, points = np.full(cells, NO_CLUSTER), np.zeros(cells, np.int64)
    for i in range(len(last.xs)):
        cell = cell_of(gate, slices, last.xs[i])
        agrees = points[cell] == 0 or owners[cell] == last.labels[i]
        owners[cell] = last.labels[i] if agrees else NO_CLUSTER
        points[cell] += 1
    return owners


@njit(allocates=False)
def keep_points(
    gate: Gate,
    rng: Generator,
    slices: Ints,
    owners: Ints,
    spared: float,
    fractions: Floats,
    xs: Floats,
) -> int:
    """Map points of the unit cube to the box, as far as `xs` has room, and return how many.

    Of those in a cluster's cells, only the share `spared` is kept.
    """
    count = 0
    for fraction in fractions:
        if count == len(xs):
            break
        for j in range(gate.dim):
            xs[count, j] = gate.lower[j] + fraction[j] * (gate.upper[j] - gate.lower[j])
        if owners[cell_of(gate, slices, xs[count])] == NO_CLUSTER or rng.random() < spared:
            count += 1
    return count


@njit(allocates=False, forceinline=True)
def cell_of(gate: Gate, slices: Ints, x: Floats) -> int:
    """In a grid that cuts each variable's range into its number of `slices`."""
    cell = 0
    for j in range(gate.dim):
        fraction = (x[j] - gate.lower[j]) / (gate.upper[j] - gate.lower[j])
        cell = cell * slices[j] + max(0, min(int(fraction * slices[j]), slices[j] - 1))
    return cell


# Hill-valley clustering: a point joins a nearby better one on its own hill.


def cluster(gate: Gate, xs: Floats, fs: Floats, is_elite: Bools, scan: int) -> Clustering:
    """Cluster `xs` (n, dim), which are sorted best first. Labels rise with their founders' rows."""
    count, dim = xs.shape
    edge_length = math.exp((np.log(gate.upper - gate.lower).sum() - math.log(count)) / dim)
    tallies = np.zeros((FIRST_CLUSTER + count, SUMS + 3 * dim))
    state = np.zeros(count, np.int64), tallies, np.array([FIRST_CLUSTER])
    scratch = np.zeros(dim + 1, np.int64), np.zeros(dim + 1), np.zeros(dim)
    clustering = Clustering(xs, fs, is_elite, edge_length, *state, *scratch)
    for start, end in doubling_ranges(count):
        _assign_labels(gate, clustering, build_tree(xs[:end]), start, end, scan)
    return clustering


@njit(allocates=False)
def _assign_labels(
    gate: Gate, clustering: Clustering, tree: Tree, start: int, end: int, scan: int
) -> None:
    tallies = clustering.tallies
    for i in range(start, end):
        _clear(tallies[PASSED])
        label, probes = _accepting_cluster(gate, clustering, tree, i, scan), EDGE
        if label < 0:
            label, probes = clustering.size[0], PASSED
            clustering.size[0] += 1
        clustering.labels[i] = label
        _add_point(gate, tallies[label], clustering.xs[i], clustering.fs[i])
        _add_tally(tallies[label], tallies[probes])


@njit(allocates=False)
def _accepting_cluster(gate: Gate, clustering: Clustering, tree: Tree, i: int, scan: int) -> int:
    """Try the dim + 1 nearest better points in turn, each cluster once. -1 if all refuse."""
    x, labels, neighbours = clustering.xs[i], clustering.labels, clustering.neighbours
    # The nearest usually accepts, and one is far quicker to find than several.
    if find_nearest(tree, x, i, scan, neighbours[:1], clustering.squares) == 0:
        return -1
    if _accepts(gate, clustering, neighbours[0], i):
        return labels[neighbours[0]]
    for k in range(1, find_nearest(tree, x, i, scan, neighbours, clustering.squares)):
        has_refused = False
        for earlier in range(k):
            has_refused |= labels[neighbours[earlier]] == labels[neighbours[k]]
        if not has_refused and _accepts(gate, clustering, neighbours[k], i):
            return labels[neighbours[k]]
    return -1


@njit(allocates=False)
def _accepts(gate: Gate, clustering: Clustering, better: int, i: int) -> bool:
    """The hill-valley test. The test points that pass are tallied in `EDGE`."""
    xs, edge, probe = clustering.xs, clustering.tallies[EDGE], clustering.probe
    _clear(edge)
    length = math.sqrt(squared_distance(xs[i], xs[better]))
    tests = 1 + int(min(length / clustering.edge_length, LONGEST_EDGE))
    if length == 0 or (2 * i > len(xs) and tests == 1):
        return True
    if clustering.is_elite[i] and clustering.is_elite[better]:
        return False
    for k in range(1, tests + 1):
        interpolate_into(probe, xs[i], xs[better], k / (tests + 1))
        value = evaluate(gate, probe)
        if value < clustering.fs[i]:
            _add_tally(clustering.tallies[PASSED], edge)
            return False
        _add_point(gate, edge, probe, value)
    return True


@njit(allocates=False, forceinline=True)
def _clear(tally: Floats) -> None:
    if tally[COUNT] > 0:
        for j in range(len(tally)):
            tally[j] = 0.0


@njit(allocates=False)
def _add_point(gate: Gate, tally: Floats, x: Floats, value: float) -> None:
    if value == WORST and tally[COUNT] > 0:
        return
    if tally[COUNT] == 0 or value > tally[BEST]:
        tally[BEST] = value
        copy_into(tally[SUMS + 2 * gate.dim :], x)
    tally[COUNT] += 1
    tally[TOTAL] += value
    for j in range(gate.dim):
        offset = x[j] - gate.lower[j]
        tally[SUMS + j] += offset
        tally[SUMS + gate.dim + j] += offset * offset


@njit(allocates=False)
def _add_tally(tally: Floats, other: Floats) -> None:
    if other[COUNT] == 0:
        return
    best_point = len(tally) - (len(tally) - SUMS) // 3
    if tally[COUNT] == 0 or other[BEST] > tally[BEST]:
        tally[BEST] = other[BEST]
        copy_into(tally[best_point:], other[best_point:])
    for j in range(COUNT, best_point):
        tally[j] += other[j]


# AMaLGaM-Univariate, the core search: a Gaussian fitted to the best, axis by axis.


def new_amalgam(dim: int, size: int, selection: float) -> Amalgam:
    """Room for searches with `size` points, of which the share `selection` become parents."""
    points = np.zeros((size, dim)), np.zeros(size), np.arange(size)
    parents, shifted = max(1, int(selection * size)), int(SHIFTED_PER_PARENT * selection * size)
    model = np.zeros(dim), np.zeros(dim), np.zeros(dim), np.zeros(dim), np.zeros(dim)
    return Amalgam(*points, parents, shifted, *model, np.zeros(HISTORY), np.zeros(1, _PROGRESS)[0])


@njit(allocates=False)
def start_core(gate: Gate, core: Amalgam, tally: Floats, edge_length: float) -> None:
    """Begin a search whose first parents are a whole cluster."""
    count, progress = tally[COUNT], core.progress
    for j in range(gate.dim):
        offset = tally[SUMS + j] / count
        core.centre[j] = core.mean[j] = gate.lower[j] + offset
        variance = tally[SUMS + gate.dim + j] / count - offset * offset
        core.variance[j] = max(variance, 0.0) if count > 1 else LONE_VARIANCE * edge_length
        core.shift[j] = 0.0
    copy_into(core.xs[0], tally[SUMS + 2 * gate.dim :])
    core.fs[0], core.history[0] = tally[BEST], tally[TOTAL] / count
    progress.generation, progress.stalls, progress.multiplier = 0, 0, 1.0


@njit(allocates=False)
def advance_core(gate: Gate, rng: Generator, core: Amalgam) -> None:
    """One generation."""
    _sample(gate, rng, core)
    evaluate_batch(gate, core.xs[1:], core.fs[1:])
    _adapt_multiplier(core)
    rank_into(core.order, core.fs)
    _fit(core)
    copy_into(core.xs[0], core.xs[core.order[0]])
    core.fs[0] = core.fs[core.order[0]]
    core.progress.generation += 1


@njit(allocates=False)
def has_converged(core: Amalgam) -> bool:
    widest, magnitude = 0.0, 0.0
    for j in range(len(core.mean)):
        widest, magnitude = max(widest, core.variance[j]), max(magnitude, abs(core.mean[j]))
    return core.progress.generation > 0 and (
        math.sqrt(widest) < LEAST_DEVIATION * (magnitude if magnitude > 0 else 1.0)
        or core.progress.value_spread < LEAST_VALUE_SPREAD * abs(core.history[0])
        or core.history[0] == 0
        or core.progress.multiplier < LEAST_MULTIPLIER
    )


@njit(allocates=False)
def _sample(gate: Gate, rng: Generator, core: Amalgam) -> None:
    for j in range(gate.dim):
        core.deviation[j] = math.sqrt(core.progress.multiplier * core.variance[j])
    halvings = 0
    for i in range(1, len(core.xs)):
        x = core.xs[i]
        for j in range(gate.dim):
            x[j] = core.centre[j] + core.deviation[j] * draw_normal(rng)
        clamp(gate, x)
        if i <= core.shifted:
            stride = MEAN_SHIFT * core.progress.multiplier
            while halvings < MAX_HALVINGS and not _try_shift(gate, x, core.shift, stride):
                stride, halvings = stride / 2, halvings + 1


@njit(allocates=False, forceinline=True)
def _try_shift(gate: Gate, x: Floats, shift: Floats, stride: float) -> bool:
    """Move `x` by `stride` times `shift`, unless that leaves the box."""
    for j in range(gate.dim):
        if not gate.lower[j] <= x[j] + stride * shift[j] <= gate.upper[j]:
            return False
    for j in range(gate.dim):
        x[j] += stride * shift[j]
    return True


@njit(allocates=False)
def _adapt_multiplier(core: Amalgam) -> None:
    """Widen when improvements lie far out, and narrow only after a long stall."""
    progress, patience = core.progress, STALLS + len(core.centre)
    ratio = _improvement_distance(core)
    if ratio >= 0:
        progress.stalls = 0
        progress.multiplier = max(progress.multiplier, 1.0) / (DECAY if ratio > 1 else 1.0)
        return
    progress.stalls += progress.multiplier <= 1
    if progress.multiplier > 1 or progress.stalls >= patience:
        progress.multiplier *= DECAY
    if progress.stalls < patience:
        progress.multiplier = max(progress.multiplier, 1.0)


@njit(allocates=False, forceinline=True)
def _improvement_distance(core: Amalgam) -> float:
    """The most deviations, on any axis, from the centre to the mean improvement; -1 if none."""
    total, count = core.mean, 0  # `_fit` recomputes the mean
    for i in range(1, len(core.fs)):
        if core.fs[i] > core.fs[0]:
            for j in range(len(total)):
                total[j] = core.xs[i, j] - core.centre[j] + (total[j] if count else 0.0)
            count += 1
    if count == 0:
        return -1.0
    ratio = 0.0
    for j in range(len(total)):
        if core.deviation[j] > 0:
            ratio = max(ratio, abs(total[j]) / (count * core.deviation[j]))
    return ratio


@njit(allocates=False)
def _fit(core: Amalgam) -> None:
    parents = core.order[: core.parents]
    for j in range(len(core.mean)):
        best = core.xs[parents[0], j]
        offset, square = _moments(core.xs[:, j], parents)
        core.mean[j] = best + offset
        if core.progress.multiplier < 1:  # a narrowing Gaussian is centred on the best point
            offset = 0.0
        core.shift[j], core.centre[j] = best + offset - core.centre[j], best + offset
        core.variance[j] = max(square - offset * offset, 0.0)
    for k in range(HISTORY - 1, 0, -1):
        core.history[k] = core.history[k - 1]
    offset, square = _moments(core.fs, parents)
    core.history[0] = core.fs[parents[0]] + offset
    core.progress.value_spread = math.sqrt(abs(square - offset * offset))


@njit(allocates=False, forceinline=True)
def _moments(values: Floats, rows: Ints) -> tuple[float, float]:
    """The mean offset from the first row's value, and its mean square. Offsets keep their digits
    as the values close in."""
    total, squares = 0.0, 0.0
    for row in rows:
        offset = values[row] - values[rows[0]]
        total, squares = total + offset, squares + offset * offset
    return total / len(rows), squares / len(rows)
