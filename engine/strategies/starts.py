"""Where descents start."""

import math

import numpy as np
from numpy.random import Generator

from niching.engine.local.algebra import add_multiple
from niching.engine.search import Search
from niching.engine.view import View
from niching.kernels.gaussian import draw_normal
from niching.kernels.neighbours import nearest_earlier
from niching.kernels.points import squared_distance
from niching.kernels.sampling import draw_index
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

MAX_DRAWN_FLOATS = 2**22
# Focusing on the part of the cube around the solutions.
WHOLE_SHARE, WHOLE_SHARE_ALONE = 0.5, 0.65  # of the draws; the second with a single solution
BY_SPREAD, SPREADS, REACHES = 0.8, (1.7, 2.7), (0.1, 0.4)
FOCUS_SOLUTIONS = 100
SCANNED_NEIGHBOURS = 64
# Drawing among the solutions.
MAX_NEIGHBOURS = 48
POWERS = (0.5, 2.0)  # of the distance, by which a basin is taken to rise
LONE_GAP = 0.2  # of the cube's diagonal
SCATTER, SCATTER_RANGE = 0.25, 6.0  # of the gap beside a solution, and up to so many times that


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def mirrored(points: Floats) -> Floats:
    """Points folded back into the cube at its faces."""
    return np.abs(1 - np.abs(1 - points))


def draw_remote(search: Search, view: View, count: int, surplus: float) -> tuple[Floats, float]:
    """Of `surplus` times `count` random points, the `count` farthest from the known solutions.

    Also returns the width of the region that they were drawn from.
    """
    (low, width), (rivals, _) = _choose_region(search, view), search.rivals(view)
    if not len(rivals) or not search.options.remote_starts:
        surplus = 1.0
    draws = max(count, min(int(surplus * count), MAX_DRAWN_FLOATS // search.dim))
    rivals = rivals[: len(rivals) * (draws > count)]
    columns, remoteness = _scatter(search.rng, draws, low, width, rivals)
    zs = np.ascontiguousarray(columns.T[remoteness.argpartition(-count)[-count:]])
    return zs, float(width.sum()) / search.dim


@njit
def _scatter(
    rng: Generator, count: int, low: Floats, width: Floats, rivals: Floats
) -> tuple[Floats, Floats]:
    """Random points of a region, one a column, and their squared distances from the rivals."""
    columns, least, squares = np.empty((len(low), count)), np.full(count, math.inf), np.zeros(count)
    for j in range(len(low)):
        for i in range(count):
            columns[j, i] = low[j] + width[j] * rng.random()
    for rival in rivals:
        for j in range(len(low)):
            for i in range(count):
                squares[i] += (columns[j, i] - rival[j]) ** 2
        for i in range(count):
            least[i], squares[i] = min(least[i], squares[i]), 0.0
    return columns, least


def _choose_region(search: Search, view: View) -> tuple[Floats, Floats]:
    """The whole cube or, as bounds are often too generous, its part around the solutions."""
    rng, archive, dim = search.rng, search.archive, search.dim
    whole_share = WHOLE_SHARE if archive.count > 1 else WHOLE_SHARE_ALONE
    if not archive.count or not search.options.focus or rng.random() < whole_share:
        return np.zeros(dim), np.ones(dim)
    zs = view.coordinates(archive.index.xs[archive.wanted[:FOCUS_SOLUTIONS]]).clip(0, 1)
    centre = zs.sum(axis=0) / len(zs)
    if len(zs) > 1 and rng.random() < BY_SPREAD:
        offsets = (zs - centre).ravel()
        reach = math.sqrt(offsets @ offsets / (zs.size - dim)) * rng.uniform(*SPREADS)
    else:
        reach = log_uniform(rng, *REACHES)
    low, high = np.maximum(centre - reach, 0), np.minimum(centre + reach, 1)
    return low, high - low


def isolation_of(zs: Floats) -> Floats:
    """Each point's distance from the nearest earlier one, or about that. The first has none."""
    if not len(zs):
        return np.empty(0)
    gaps = np.linalg.norm(zs - zs[nearest_earlier(zs, SCANNED_NEIGHBOURS)], axis=1)
    gaps[0] = math.inf
    return gaps


def scatter_among(search: Search, view: View, count: int) -> tuple[Floats, Floats, Floats]:
    """Points among the solutions, the gap beside each one's own, and its distance from them."""
    entries = search.archive.wanted
    if len(entries) > MAX_NEIGHBOURS:
        entries = entries[(search.rng.random(MAX_NEIGHBOURS) * len(entries)).astype(np.int64)]
        entries = np.unique(entries)
    return _scatter_among(search.rng, view.coordinates(search.archive.index.xs[entries]), count)


def draw_among(
    search: Search, view: View, count: int, surplus: int
) -> tuple[Floats, Floats, Floats]:
    """Evaluate `surplus` times `count` points among the solutions, for solutions often crowd.

    Returns those that are lowest for their distance from the known ones, their merits, and the
    gaps between the solutions around them.
    """
    archive, drawn = (
        search.archive,
        max(count, min(count * surplus, MAX_DRAWN_FLOATS // search.dim)),
    )
    zs, gaps, distances = scatter_among(search, view, drawn)
    merits = view.merits(zs)
    heights = np.log(np.clip(merits - archive.best, view.calibration.precision, 1e300))
    spans = np.log(distances + math.ulp(1.0))
    spans -= spans.mean()
    power = np.clip(spans @ heights / (spans @ spans + math.ulp(1.0)), *POWERS)
    chosen = np.argsort(heights - power * spans)[:count]
    return zs[chosen], merits[chosen], gaps[chosen]


@njit
def _scatter_among(rng: Generator, known: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    size, dim = known.shape
    gaps, middle = np.empty(size), np.zeros(dim)
    for a in range(size):
        add_multiple(middle, 1 / size, known[a])
        gaps[a] = _distance_to_others(known, known[a], a) if size > 1 else LONE_GAP * math.sqrt(dim)
    zs, own_gaps, distances = np.empty((count, dim)), np.empty(count), np.empty(count)
    for i in range(count):
        home, rival, other = draw_index(rng, size), draw_index(rng, size), draw_index(rng, size)
        home = rival if gaps[rival] < gaps[home] else home
        # Towards the middle of them all, towards or away from another, and anywhere.
        inward, sideways = rng.random(), rng.random() - 0.5
        spread = gaps[home] * SCATTER * SCATTER_RANGE ** rng.random() / math.sqrt(dim)
        for j in range(dim):
            u = known[home, j]
            u += (
                inward * (middle[j] - u)
                + sideways * (known[other, j] - u)
                + spread * draw_normal(rng)
            )
            zs[i, j] = min(abs(1 - abs(1 - u)), 1.0)
        own_gaps[i], distances[i] = gaps[home], _distance_to_others(known, zs[i], size)
    return zs, own_gaps, distances


@njit(allocates=False)
def _distance_to_others(known: Floats, z: Floats, excluded: int) -> float:
    least = math.inf
    for a in range(len(known)):
        least = least if a == excluded else min(least, squared_distance(known[a], z))
    return math.sqrt(least)
