"""LSEA, the localised surrogates evolutionary algorithm (Fieldsend, UKCI 2013).

Each niche climbs its own hill, guided by a small model of its own history. Start reading at
`evolve`, which is Figure 3. The models are in `surrogates`.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.random import Generator

from niching.kernels.gate import WORST, Gate, evaluate_batch, is_open, remaining, report
from niching.kernels.gaussian import draw_normal
from niching.kernels.neighbours import EXACT, LEAF, Tree, fill_tree, find_nearest
from niching.kernels.options import Count, NonNegative, Positive, Probability, Range, derived
from niching.kernels.points import (
    best_index,
    clamp,
    copy_into,
    distance,
    interpolate_into,
    is_inside,
    squared_distance,
    with_rows,
)
from niching.kernels.sampling import draw_in_box, shuffle
from niching.kernels.variation import sbx, sorted_sbx
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit
from niching.surrogates.kriging import default_length_scale
from niching.surrogates.surrogate import Models, Surrogate, fit_and_predict, open_surrogate

NEIGHBOURS = 10  # the peaks that stand in for a history of one point
WIDE_RANK = 10  # the history member that sets the wider of the two local radii
DRAW_ATTEMPTS = 4  # at a truncated Gaussian, before one is pulled inside
SBX_RATE = SBX_EXCHANGE = 0.5  # of the variables, and of those crossed

# The default reach and interval are fitted to Table V. These options follow the paper's text.
AS_PRINTED = {"reach": 0.5, "crossover_interval": 5, "sorted_children": False}

NICHES, LOGGED = range(2)


class Options(NamedTuple):
    surrogate: Annotated[Any, Models()] = "sklearn"
    length_scale: Positive = derived(lambda box: default_length_scale(box.dim))
    history_size: Annotated[int, Range(2, 1000)] = 50
    candidates: Annotated[int, Range(1, 10**5)] = 100
    initial_sample: Count = 100
    tolerance: NonNegative = 1e-3  # peaks this close merge untested
    reach: Annotated[float, Range(0, 100, open_low=True)] = 1.25  # a proposal's radius, over d
    surrogate_rate: Probability = 0.5
    crossover_interval: Count = 15
    eta: NonNegative = 20.0
    sorted_children: bool = True


class Settings(NamedTuple):
    """The options that kernels need."""

    initial_sample: int
    tolerance: float
    reach: float
    surrogate_rate: float
    crossover_interval: int
    eta: float
    sorted_children: bool


class Scratch(NamedTuple):
    nearest: Ints  # (NEIGHBOURS + 1,)
    squares: Floats
    fit_x: Floats
    fit_f: Floats
    candidates: Floats


class Counts(NamedTuple):
    fits: int
    failed_fits: int


class Niches(NamedTuple):
    """Every evaluated point is logged, so a history need only list rows of the log."""

    counts: Ints  # of NICHES, and of points LOGGED
    log_x: Floats
    log_f: Floats
    # A row per niche:
    history: Ints  # best first
    length: Ints
    moved: Ints  # whether the peak is new since niches were last compared
    peak_x: Floats
    peak_f: Floats


def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats, Counts]:
    """Returns the peak of every niche."""
    dim, capacity = gate.dim, max(options.history_size, NEIGHBOURS + 1)
    settings = Settings(*(getattr(options, name) for name in Settings._fields))
    scratch = Scratch(
        np.zeros(NEIGHBOURS + 1, np.int64), np.zeros(NEIGHBOURS + 1),
        np.zeros((capacity, dim)), np.zeros(capacity), np.zeros((options.candidates, dim)),
    )  # fmt: skip
    niches = no_niches(dim, options.history_size)
    model = options.surrogate, dim, capacity, options.candidates, options.length_scale
    with open_surrogate(*model) as surrogate:
        xs, fs = evolve(gate, rng, settings, niches, surrogate, scratch)
    return xs, fs, Counts(*surrogate.tally.tolist())


@njit
def evolve(
    gate: Gate,
    rng: Generator,
    settings: Settings,
    niches: Niches,
    surrogate: Surrogate,
    scratch: Scratch,
) -> tuple[Floats, Floats]:
    niches = with_room(niches, settings.initial_sample)
    draw_latin_hypercube(gate, rng, niches.log_x[: settings.initial_sample])
    found_niches(gate, niches, settings.initial_sample)
    generation = 0
    while is_open(gate):
        niches = with_room(niches, niches.counts[NICHES] + 1)
        compare_niches(gate, niches, settings.tolerance, scratch)
        count = niches.counts[NICHES]
        report(gate, niches.peak_x[:count], niches.peak_f[:count])
        tree = index_peaks(niches.peak_x[:count])
        propose_via_surrogates(gate, rng, niches, tree, surrogate, settings, scratch)

        generation += 1
        newcomers, children = niches.log_x[niches.counts[LOGGED] :], 0
        if generation % settings.crossover_interval == 0:
            children = cross_peaks(gate, rng, niches.peak_x[:count], settings, newcomers)
        draw_in_box(gate, rng, newcomers[children])
        found_niches(gate, niches, children + 1)
    return niches.peak_x[: niches.counts[NICHES]], niches.peak_f[: niches.counts[NICHES]]


@njit
def draw_latin_hypercube(gate: Gate, rng: Generator, xs: Floats) -> None:
    strata = np.arange(len(xs))
    for j in range(gate.dim):
        shuffle(rng, strata, len(xs))
        width = (gate.upper[j] - gate.lower[j]) / len(xs)
        for i in range(len(xs)):
            xs[i, j] = min(gate.lower[j] + (strata[i] + rng.random()) * width, gate.upper[j])


@njit
def compare_niches(gate: Gate, niches: Niches, tolerance: float, scratch: Scratch) -> None:
    """Figure 4. All pairs are formed first, so that their midpoints make one batch."""
    count, row = niches.counts[NICHES], niches.counts[LOGGED]
    pairs = pair_moved_niches(niches, index_peaks(niches.peak_x[:count]), scratch)
    midpoints = np.full(len(pairs), -1)
    for k in range(len(pairs)):
        higher, lower = niches.peak_x[pairs[k, 0]], niches.peak_x[pairs[k, 1]]
        if distance(higher, lower) > tolerance:
            interpolate_into(niches.log_x[row], higher, lower, 0.5)
            midpoints[k], row = row, row + 1
    evaluate_logged(gate, niches, row - niches.counts[LOGGED])
    merge_pairs(niches, pairs, midpoints, niches.peak_f[:count].copy(), np.arange(count))


@njit
def pair_moved_niches(niches: Niches, tree: Tree, scratch: Scratch) -> Ints:
    """Each moved niche with its nearest, as rows (higher, lower), no pair twice."""
    count, found = niches.counts[NICHES], 0
    pairs, partner = np.empty((count, 2), np.int64), np.full(count, -1)
    for i in range(count):
        if niches.moved[i] and count > 1:
            partner[i] = other = nearest_other(niches, tree, i, scratch)
            if other != i and partner[other] != i:
                a, b = min(i, other), max(i, other)
                pairs[found, 0], pairs[found, 1] = (
                    (a, b) if niches.peak_f[a] >= niches.peak_f[b] else (b, a)
                )
                found += 1
        niches.moved[i] = False
    return pairs[:found]


@njit(allocates=False)
def nearest_other(niches: Niches, tree: Tree, i: int, scratch: Scratch) -> int:
    """The niche whose peak is nearest to niche `i`'s, or `i` if it is alone."""
    rows, count = scratch.nearest[:2], niches.counts[NICHES]
    found = find_nearest(tree, niches.peak_x[i], count, EXACT, rows, scratch.squares[:2])
    return i if found < 2 else rows[1] if rows[0] == i else rows[0]


@njit(allocates=False)
def merge_pairs(niches: Niches, pairs: Ints, midpoints: Ints, heights: Floats, heirs: Ints) -> None:
    """Without a valley between them, the lower niche of a pair goes into the higher.

    `midpoints` are rows of the log, or -1 within the tolerance. `heirs` starts as the identity.
    Two peaks that each take the same low niche between them are not thereby merged.
    """
    for k in range(len(pairs)):
        heir, lower, row = pairs[k, 0], pairs[k, 1], midpoints[k]
        if row >= 0 and niches.log_f[row] < heights[lower]:  # lines 11-12
            for i in pairs[k]:
                if heirs[i] == i:
                    update_niche(niches, i, row)
            continue
        while heirs[heir] != heir:
            heir = heirs[heir]
        if row >= 0:
            update_niche(niches, heir, row)
        if heirs[lower] == lower:
            heirs[lower] = heir
            absorb(niches, heir, lower)
    drop_empty_niches(niches)


@njit(allocates=False)
def propose_via_surrogates(
    gate: Gate,
    rng: Generator,
    niches: Niches,
    tree: Tree,
    surrogate: Surrogate,
    settings: Settings,
    scratch: Scratch,
) -> None:
    """Figure 6. A model (Figure 5) is fitted only when it is about to be used."""
    first, count = niches.counts[LOGGED], min(niches.counts[NICHES], remaining(gate))
    for i in range(count):
        radius = settings.reach * draw_diameter(gate, rng, niches, tree, i, scratch)
        guided = rng.random() < settings.surrogate_rate and surrogate.exists
        candidates, chosen = scratch.candidates[: len(scratch.candidates) if guided else 1], 0
        for k in range(len(candidates)):
            draw_near(gate, rng, niches.peak_x[i], radius, candidates[k])
        if guided:
            size = gather_fitting_points(niches, tree, i, scratch)
            if fit_and_predict(surrogate, scratch.fit_x[:size], scratch.fit_f[:size], candidates):
                chosen = best_index(surrogate.predictions)
        copy_into(niches.log_x[first + i], candidates[chosen])
    evaluate_logged(gate, niches, count)
    for i in range(count):
        update_niche(niches, i, first + i)


@njit(allocates=False)
def draw_diameter(
    gate: Gate, rng: Generator, niches: Niches, tree: Tree, i: int, scratch: Scratch
) -> float:
    """Lines 2-14: d, the distance to the second or tenth best point, or to the next peak."""
    k, u = min(niches.length[i], WIDE_RANK), rng.random()
    if k > 1 and u < 2 / 3:
        return distance(
            niches.peak_x[i], niches.log_x[niches.history[i, 1 if u < 1 / 3 else k - 1]]
        )
    other = nearest_other(niches, tree, i, scratch)
    if other == i:
        return distance(gate.lower, gate.upper)
    return distance(niches.peak_x[i], niches.peak_x[other])


@njit(allocates=False, forceinline=True)
def draw_near(gate: Gate, rng: Generator, centre: Floats, radius: float, x: Floats) -> None:
    """A Gaussian draw, cut off by the box and at `radius`, which is three standard deviations."""
    squared_norm = 0.0
    for _ in range(DRAW_ATTEMPTS):
        squared_norm = 0.0
        for j in range(gate.dim):
            step = draw_normal(rng) * (1 / 3)
            x[j] = centre[j] + radius * step
            squared_norm += step * step
        if squared_norm <= 1 and is_inside(gate, x):
            return
    # In a corner, or in many dimensions, nearly every draw is rejected.
    if squared_norm > 1:
        interpolate_into(x, centre, x, rng.random() ** (1 / gate.dim) / math.sqrt(squared_norm))
    clamp(gate, x)


@njit(allocates=False)
def gather_fitting_points(niches: Niches, tree: Tree, i: int, scratch: Scratch) -> int:
    """Figure 5: a niche's history or, if that is one point, the nearest peaks. Returns how many."""
    xs, fs, rows = niches.log_x, niches.log_f, niches.history[i, : niches.length[i]]
    if len(rows) == 1:
        xs, fs, count = niches.peak_x, niches.peak_f, niches.counts[NICHES]
        rows = scratch.nearest[
            : find_nearest(tree, xs[i], count, EXACT, scratch.nearest, scratch.squares)
        ]
    size = 0
    for row in rows:
        if fs[row] > WORST:
            copy_into(scratch.fit_x[size], xs[row])
            scratch.fit_f[size] = fs[row]
            size += 1
    return size


@njit
def cross_peaks(
    gate: Gate, rng: Generator, peaks: Floats, settings: Settings, children: Floats
) -> int:
    """Figure 8: pair the peaks at random, write two children a pair, and return their number."""
    order, count = np.arange(len(peaks)), len(peaks) - len(peaks) % 2
    shuffle(rng, order, count)
    for k in range(0, count, 2):
        copy_into(children[k], peaks[order[k]])
        copy_into(children[k + 1], peaks[order[k + 1]])
        if settings.sorted_children:
            sorted_sbx(gate, rng, children[k], children[k + 1], settings.eta, SBX_RATE)
        else:
            sbx(gate, rng, children[k], children[k + 1], settings.eta, SBX_RATE, SBX_EXCHANGE)
    return count


# The niches: each is a history of its best evaluated points, the first of which is its peak.


def no_niches(dim: int, history_size: int) -> Niches:
    counts, length, moved = np.zeros(2, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64)
    xs, fs = np.zeros((0, dim)), np.zeros(0)
    return Niches(counts, xs, fs, np.zeros((0, history_size), np.int64), length, moved, xs, fs)


@njit
def with_room(niches: Niches, extra: int) -> Niches:
    """The same niches, with room for `extra` more of them and for three times as many points."""
    counts, log_x, log_f, history, length, moved, peak_x, peak_f = niches
    if counts[LOGGED] + 3 * extra > len(log_f):
        rows = 2 * counts[LOGGED] + 3 * extra
        log_x, log_f = with_rows(log_x, rows), with_rows(log_f, rows)
    if counts[NICHES] + extra > len(peak_f):
        rows = 2 * counts[NICHES] + extra
        history, length, moved = (
            with_rows(history, rows),
            with_rows(length, rows),
            with_rows(moved, rows),
        )
        peak_x, peak_f = with_rows(peak_x, rows), with_rows(peak_f, rows)
    return Niches(counts, log_x, log_f, history, length, moved, peak_x, peak_f)


@njit(allocates=False)
def evaluate_logged(gate: Gate, niches: Niches, count: int) -> None:
    """Evaluate, as one batch, the `count` points written just past the end of the log."""
    first = niches.counts[LOGGED]
    evaluate_batch(gate, niches.log_x[first : first + count], niches.log_f[first : first + count])
    niches.counts[LOGGED] += count


@njit(allocates=False)
def found_niches(gate: Gate, niches: Niches, count: int) -> None:
    """As `evaluate_logged`, and each point becomes a niche."""
    first = niches.counts[LOGGED]
    evaluate_logged(gate, niches, count)
    for row in range(first, first + count):
        niches.length[niches.counts[NICHES]] = 0
        update_niche(niches, niches.counts[NICHES], row)
        niches.counts[NICHES] += 1


@njit(allocates=False)
def update_niche(niches: Niches, i: int, row: int) -> None:
    """Figure 7: add a logged point to a history. A full one loses its least fit (Figure 5)."""
    history, x, value = niches.history[i], niches.log_x[row], niches.log_f[row]
    rank = niches.length[i]
    while rank > 0 and niches.log_f[history[rank - 1]] < value:
        rank -= 1
    if rank == len(history):
        return
    for ahead in range(rank - 1, -1, -1):
        if niches.log_f[history[ahead]] > value:
            break
        if squared_distance(niches.log_x[history[ahead]], x) == 0:
            return
    niches.length[i] = min(niches.length[i] + 1, len(history))
    for slot in range(niches.length[i] - 1, rank, -1):
        history[slot] = history[slot - 1]
    history[rank] = row
    if rank == 0:
        copy_into(niches.peak_x[i], x)
        niches.peak_f[i], niches.moved[i] = value, True


@njit(allocates=False)
def absorb(niches: Niches, heir: int, i: int) -> None:
    """Hand niche `i`'s history to another, and leave it empty."""
    for row in niches.history[i, : niches.length[i]]:
        update_niche(niches, heir, row)
    niches.length[i] = 0


@njit(allocates=False)
def drop_empty_niches(niches: Niches) -> None:
    kept = 0
    for i in range(niches.counts[NICHES]):
        if niches.length[i] > 0:
            for slot in range(niches.length[i]):
                niches.history[kept, slot] = niches.history[i, slot]
            copy_into(niches.peak_x[kept], niches.peak_x[i])
            niches.peak_f[kept] = niches.peak_f[i]
            niches.length[kept], niches.moved[kept] = niches.length[i], niches.moved[i]
            kept += 1
    niches.counts[NICHES] = kept


@njit
def index_peaks(peaks: Floats) -> Tree:
    leaves = -(-len(peaks) // LEAF)
    blocks = np.full((leaves, peaks.shape[1], LEAF), math.inf)
    tree = Tree(blocks, np.arange(leaves * LEAF), np.zeros((leaves, 4)))
    fill_tree(tree, peaks, np.empty(len(peaks)))
    return tree
