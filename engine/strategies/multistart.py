"""The strategies for smooth functions: many cheap descents by gradients."""

import itertools
import math
from functools import partial

import numpy as np

from niching.engine.descents import CAUTIOUS, descend, leads_nowhere, spawn_descents
from niching.engine.evaluations import UNDEFINED
from niching.engine.local.descent import KNOWN, ROUGH
from niching.engine.search import Search
from niching.engine.strategies.starts import (
    draw_among,
    draw_remote,
    isolation_of,
    log_uniform,
    scatter_among,
)
from niching.runtime.arrays import Floats

UNIFORM_STEP = 0.15
ZOOMED_SHARE = 0.85  # of the starts, once the features prove small: these are far cheaper
WIDER_SHARE = 0.3  # of those: they come from farther out, lest the chart be too narrow
AT_ONCE = 8  # starts that are drawn together
COUNTED = 3  # one uniform start in so many counts towards the coverage, and all in a quiet run
QUIET, QUIET_FROM = 1.5, 200  # times the time of the latest find, plus so much for each variable
MAX_SAMPLE, MAX_SAMPLE_FLOATS = 2**14, 2**22
SAMPLE_GROWTH, SAMPLE_SHARE = 4 / 3, 0.05  # from one survey to the next; of the run so far
MOST_SURPLUS, SURPLUS_POINTS = 50, 3000
GOOD_SHARE = 1 / 3  # of a sample, from which global minima are sought
SURVEY_STEP = 0.1  # of the spacing of a sample
BESIDE_STEP, BESIDE_GROWTH = 0.05, 500  # of the gap; evaluations a variable for each further start
MAGNITUDE_STEP, MAGNITUDE_SAMPLE = 0.05, 4
MOST_BESIDE, ROOT_STEP = 32, 1.0
BISECTIONS = 4


def uniform(search: Search) -> None:
    """Descend from independent uniform starts. Only these can tell how much is still unseen."""
    numbers = itertools.count(1)
    while True:
        if search.calibrator.has_scale or search.scheduler.window > AT_ONCE:
            for z in search.space.draw_uniform(search.rng, AT_ONCE):
                search.spawn(partial(_descend_uniform, search, z, next(numbers)))
        search.pause()


def _descend_uniform(search: Search, z: Floats, number: int) -> None:
    """A hasty descent finds more, but may take one solution for another, and so does not count."""
    view, coverage = search.view_on(search.space.whole), search.coverage
    if search.chart is not search.space.whole and search.rng.random() < ZOOMED_SHARE:
        widening = max(1.0, WIDER_SHARE / (1 - search.rng.random())) ** 2
        descend(search, search.view, 0.5 + widening * (z - 0.5), widening * UNIFORM_STEP)
        return
    is_quiet = search.now > QUIET * search.found_at + QUIET_FROM * search.dim
    if not (is_quiet or number % COUNTED == 0 or search.brief.coverage):
        descend(search, view, z, UNIFORM_STEP)
        return
    ticket = coverage.begin()
    descent, is_new = descend(search, view, z, UNIFORM_STEP, haste=CAUTIOUS)
    is_new &= not search.archive.is_at_set_level(descent.value, float(descent.state["slack"]))
    is_miss = descent.outcome != KNOWN and (is_new or descent.outcome == ROUGH)
    coverage.end(ticket, None if leads_nowhere(search, descent) else is_miss)


def survey(search: Search) -> None:
    """Sample the cube, and descend from the good points that are far from a better one."""
    dim, most = (
        search.dim,
        min(MAX_SAMPLE, MAX_SAMPLE_FLOATS // (search.dim + search.evaluations.width)),
    )
    count = first_count = min(2 * (3 + dim) if search.layout.residuals else 6 * (2 + dim), most)
    while True:
        view, size = search.choose_view(), max(count, search.brief.batch)
        surplus = log_uniform(
            search.rng, 1, min(1 + dim * dim / 2, MOST_SURPLUS, 1 + SURPLUS_POINTS / count)
        )
        zs, width = draw_remote(search, view, size, surplus)
        merits, rows = search.sample(view, zs)
        good = size if search.goal.wants_all else int(GOOD_SHARE * size)
        order = np.argsort(merits)[: min(good, (merits < UNDEFINED).sum())]
        remote = np.argsort(-isolation_of(zs[order]))[: 1 + len(order) // (2 * dim + 2)]
        seeds, step = order[np.sort(remote)], SURVEY_STEP * width * size ** (-1 / dim)
        spawn_descents(search, view, zs[seeds], merits[seeds], step, rows[seeds])
        search.pause()
        count = int(min(SAMPLE_GROWTH * count, first_count + SAMPLE_SHARE * search.now, most))


def beside(search: Search) -> None:
    """Descend from points among the solutions that are lower than those account for."""
    while True:
        if search.archive.count:
            view, dim = search.view, search.dim
            count = min(
                2 + search.now // (BESIDE_GROWTH * dim), MOST_BESIDE
            ) + search.brief.batch // (4 * dim)
            if search.goal.follows_values:
                zs, merits, gaps = draw_among(search, view, count, 1 + 2 * dim)
                spawn_descents(search, view, zs, merits, BESIDE_STEP * gaps)
            else:
                zs, gaps, _ = scatter_among(search, view, count)
                spawn_descents(
                    search, view, zs, np.full(count, math.nan), ROOT_STEP * gaps, screens=False
                )
        search.pause()


def magnitudes(search: Search) -> None:
    """Descend on charts by magnitude, since the features may be tiny beside a bound of zero."""
    while True:
        search.spawn(partial(_descend_by_magnitude, search))
        search.pause()


def _descend_by_magnitude(search: Search) -> None:
    view = search.view_on(search.space.by_magnitude(search.rng))
    zs = search.rng.random((MAGNITUDE_SAMPLE, search.dim))
    merits, rows = view.rows(zs)
    # The lowest point is often on a plateau, where a model has no effect at all.
    best = merits.argmin() if search.rng.random() < 0.5 else (merits < UNDEFINED).argmax()
    descend(search, view, zs[best], MAGNITUDE_STEP, merits[best], rows[best])


def brackets(search: Search) -> None:
    """In one variable, a change of sign in a sample means a root, or else a pole or a jump."""
    while True:
        is_deep = search.space.has_magnitudes and search.rng.random() < 0.5
        view = search.view_on(search.space.by_magnitude(search.rng) if is_deep else search.chart)
        count = int(min(AT_ONCE + SAMPLE_SHARE * search.now, MAX_SAMPLE))
        zs = (np.arange(-1, count + 1) + search.rng.random()).clip(0, count)[:, None] / count
        signs, archive = np.sign(view.rows(zs)[1][:, 1]), search.archive
        known = np.sort(view.coordinates(archive.index.xs[archive.wanted])[:, 0])
        is_empty = np.diff(np.searchsorted(known, zs[:, 0])) == 0
        left = np.flatnonzero((signs[:-1] * signs[1:] < 0) & is_empty)
        lows, highs = zs[left], zs[left + 1]
        for _ in range(BISECTIONS):
            middles = 0.5 * (lows + highs)
            is_left = np.sign(view.rows(middles)[1][:, 1:2]) == signs[left, None]
            lows, highs = np.where(is_left, middles, lows), np.where(is_left, highs, middles)
        unknown, steps = np.full(len(left), math.nan), 0.5 * (highs - lows)[:, 0]
        spawn_descents(search, view, 0.5 * (lows + highs), unknown, steps, screens=False)
        search.pause()
