"""The strategies for rough functions: CMA-ES, whose wide steps see a funnel beneath its ripples."""

import math
from functools import partial

from niching.engine.descents import evolve
from niching.engine.evaluations import UNDEFINED
from niching.engine.search import Search
from niching.engine.strategies.basins import measure_basin
from niching.engine.strategies.starts import draw_among, draw_remote, log_uniform
from niching.engine.view import View
from niching.runtime.arrays import Floats

SAMPLE, MAX_SAMPLE = 10, 1000  # points for each variable and two more, of which the best is a start
MOST_SURPLUS = 50.0
SIGMAS, BESIDE_SIGMAS = (0.04, 0.14), (0.07, 0.4)  # of the region's width, and of a gap
POPULATION_AGE, LARGEST_SIZE = 3000, 32  # evaluations a variable, for each multiple of the usual
# Going on from the end of a run, with steps too wide for its ripple.
NEARLY_GLOBAL, WORTH_ANOTHER = 0.35, 0.02  # of the start's excess over the best; of the end's
SIZES, WIDER, LEAST_SIGMAS, HOLD = (2, 4, 8), (1.3, 2.5), (0.005, 0.04), 8


def explore(search: Search) -> None:
    """Evolve from the best of some remote points."""
    while True:
        if search.calibrator.has_scale:
            search.spawn(partial(_explore, search))
        search.pause()


def _explore(search: Search) -> None:
    rng, dim, view = search.rng, search.dim, search.choose_view()
    count, most = min(SAMPLE * (2 + dim), MAX_SAMPLE), min(2 + dim * dim / 2, MOST_SURPLUS)
    zs, width = draw_remote(search, view, count, log_uniform(rng, most / 8 + 0.8, most))
    merits = view.merits(zs)
    if merits.min() < UNDEFINED:
        _evolve(search, view, zs[merits.argmin()], merits.min(), width * log_uniform(rng, *SIGMAS))


def explore_beside(search: Search) -> None:
    """Evolve from among the solutions, with steps that suit the gaps between them."""
    while True:
        if search.archive.count > 1:
            search.spawn(partial(_explore_beside, search))
        search.pause()


def _explore_beside(search: Search) -> None:
    view, dim = search.view, search.dim
    if search.archive.count:
        (z,), (merit,), (gap,) = draw_among(search, view, 1, min(2 * SAMPLE * dim, MAX_SAMPLE))
        _evolve(
            search, view, z, merit, gap * log_uniform(search.rng, *BESIDE_SIGMAS) / math.sqrt(dim)
        )


def _evolve(search: Search, view: View, z: Floats, first: float, sigma: float) -> None:
    """The population is multiplied by 2ᵏ with a chance of about 2⁻ᵏ⁻¹."""
    archive, oldest = search.archive, 1 + search.now / (POPULATION_AGE * search.dim)
    size = min(1 / (1 - search.rng.random()), oldest, LARGEST_SIZE)
    z, value = evolve(search, view, z, sigma, 2 ** int(math.log2(size)))
    if archive.cutoff < value < archive.best + NEARLY_GLOBAL * (first - archive.best):
        _smooth_over(search, view, z, value)


def _smooth_over(search: Search, view: View, z: Floats, value: float) -> None:
    rng, archive = search.rng, search.archive
    for size in SIZES:
        search.pause()
        basin = measure_basin(search, view, z, value)
        if basin is None:
            return
        sigma = max(basin.sigma * rng.uniform(*WIDER), log_uniform(rng, *LEAST_SIGMAS))
        end, reached = evolve(search, view, z, sigma, size, hold=search.dim + HOLD)
        if not archive.cutoff < reached < value - WORTH_ANOTHER * (value - archive.best):
            return
        z, value = end, reached
