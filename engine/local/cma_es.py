"""CMA-ES in mirrored pairs, for rough ground. Its step is forced down whenever progress stalls.

Given a lattice, it searches only the lattice's points: see `strategies/hopping.py`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from niching.engine.chart import LOWER, UPPER, displacement, is_unresolved
from niching.engine.evaluations import INFEASIBLE, UNDEFINED
from niching.engine.local.descent import SETTLED, is_downhill
from niching.engine.view import ROUNDING, View, merits_along, merits_at, noise_at
from niching.kernels.cma_core import Strategy, is_degenerate, restart, update
from niching.kernels.gaussian import draw_normal
from niching.kernels.linear import combine_rows, diagonal_range
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

FINISHED, MERGED, GIVEN_UP, UNFINISHED, SMOOTH = range(5)  # how a run ends

FIRST_CEILING = 1.2  # on σ
STALL_GENERATIONS, STALL_CUT = 6, 0.6  # after so many, and one for every two variables, σ is cut
SPREAD_FADES = 0.8
OUT_OF_REACH = 15.0  # spreads of the values, from the cutoff
LEAST_GENERATIONS = 5  # before a run is given up, and between its tests for a known basin
FLAT_GENERATIONS = 3
UNSEEN_ROUNDING, UNSEEN_NOISE = 0.25 * ROUNDING, 3.0  # a smaller spread means nothing
RETEST_WIDTH = 0.3  # smoothness is tested again when the population has shrunk to this
_THREE_SCALES = np.array([0.0, 1.0, -1.0, 1 / 30, -1 / 30, 1e-3, -1e-3])
SAME_CURVATURE = 1.25


class Settings(NamedTuple):
    """The rules of one run. Arrays of no rows and distances of zero switch a rule off."""

    generations: int
    hold: int  # σ is held for this many generations at first
    least_sigma: float  # the run ends at this step size
    cutoff: float
    precision: float
    target: float  # the run ends at this value
    growth: float  # of the ceiling on σ, with each generation that improves
    hands_over: bool  # end where the function is smooth at every scale
    margin: float  # the width of the turn at a bound: see `_fold`
    rivals: Floats  # (k, dim): known minima
    bottoms: Floats  # (k,): their values
    merge: float  # this near a rival, the run ends if the way to it is downhill
    basis: Floats  # (rank, dim): points are rounded to anchor + whole multiples of these
    dual: Floats  # (rank, dim): gives those multiples
    anchor: Floats
    best: float  # the best value known


@njit
def cma_es(
    view: View, rng: Generator, es: Strategy, z: Floats, sigma: float, is_new: bool,
    settings: Settings,
) -> tuple[float, float, float, int]:  # fmt: skip
    """Start from `z`, or carry on, and leave the best point in `z`.

    Returns its score, the spread of the latest scores, σ, and how the run ended.
    """
    dim, chart, calibration, way = len(z), view.chart, view.calibration, np.empty(len(z))
    if is_new:
        restart(es)
        for j in range(dim):
            es.mean[j] = _unfold(z[j], chart[j, LOWER], chart[j, UPPER], settings.margin)
    best, record, stalled, flat, usual_spread = UNDEFINED, UNDEFINED, 0, 0, 0.0
    ceiling, next_test, tested_width = FIRST_CEILING * sigma, FLAT_GENERATIONS, sigma
    for generation in range(1, settings.generations + 1):
        scores = _score_generation(view, rng, es, sigma, settings)
        adapted = min(update(es, sigma, generation), ceiling)
        sigma, leader = adapted if generation > settings.hold else sigma, es.order[0]
        if scores[leader] < best:
            best = scores[leader]
            copy_into(z, es.xs[leader])

        quartile = scores[es.order[len(scores) // 4]]
        stalled = 0 if quartile < record or generation <= settings.hold else stalled + 1
        if stalled == 0:
            record, ceiling = quartile, settings.growth * ceiling
        elif stalled > STALL_GENERATIONS + dim // 2:
            ceiling = sigma = STALL_CUT * sigma
            stalled = 0

        rank = 3 * len(scores) // 4
        while rank > 1 and scores[es.order[rank]] >= INFEASIBLE:
            rank -= 1
        spread, is_inside = (
            scores[es.order[rank]] - scores[leader],
            scores[es.order[rank]] < INFEASIBLE,
        )
        usual_spread = max(SPREAD_FADES * usual_spread, spread) if is_inside else calibration.scale
        width = sigma * math.sqrt(diagonal_range(es.covariance)[1])
        unseen = UNSEEN_ROUNDING * abs(best) + UNSEEN_NOISE * noise_at(calibration, best)
        flat = 0 if spread > unseen + settings.precision * (width < SETTLED) else flat + 1
        for j in range(dim):
            way[j] = width
        is_narrow = (
            best <= settings.target or width < settings.least_sigma or is_unresolved(chart, z, way)
        )
        if flat == FLAT_GENERATIONS or is_narrow or is_degenerate(es, sigma):
            return best, spread if is_inside else 0.0, sigma, FINISHED
        is_hopeless = best - settings.cutoff > OUT_OF_REACH * usual_spread
        if is_hopeless and is_inside and generation > LEAST_GENERATIONS:
            return best, usual_spread, sigma, GIVEN_UP
        if generation >= next_test and is_inside:
            rival, distance = nearest_rival(chart, settings.rivals, es.xs[leader])
            if distance < settings.merge:
                next_test, bottom = generation + LEAST_GENERATIONS, settings.bottoms[rival]
                displacement(chart, es.xs[leader], settings.rivals[rival], way)
                if is_downhill(view, es.xs[leader], scores[leader], way, bottom, 0.5 * spread):
                    return best, spread, sigma, MERGED
        if settings.hands_over and width < RETEST_WIDTH * tested_width:
            tested_width = width
            for j in range(dim):
                way[j] = 2 * sigma * es.steps[0, j]
            if _is_parabola(view, z, way):
                return best, spread, sigma, SMOOTH
    return best, usual_spread, sigma, UNFINISHED


@njit
def _is_parabola(view: View, z: Floats, way: Floats) -> bool:
    """Whether the curvature along that way is the same at three scales."""
    values = merits_along(view, z, way, _THREE_SCALES.copy())
    wide, is_parabola = values[1] + values[2] - 2 * values[0], True
    for i in range(3, len(values), 2):
        curvature = (values[i] + values[i + 1] - 2 * values[0]) / _THREE_SCALES[i] ** 2
        is_parabola &= wide / SAME_CURVATURE < curvature < SAME_CURVATURE * wide
    return is_parabola


@njit
def _score_generation(
    view: View, rng: Generator, es: Strategy, sigma: float, settings: Settings
) -> Floats:
    _draw_pairs(view.chart, rng, es, sigma, settings.margin)
    if len(settings.basis):
        _round_to_lattice(es.xs, es.scratch, settings)
    scores = merits_at(view, es.xs)
    if len(settings.basis):
        _score_by_depth(view, es.xs, scores, settings)
    for k in range(len(scores)):
        es.fs[k] = -scores[k]  # the update maximises
    return scores


@njit(allocates=False)
def _draw_pairs(chart: Floats, rng: Generator, es: Strategy, sigma: float, margin: float) -> None:
    steps, mean, normal = es.steps, es.mean, es.scratch[: len(es.factor)]
    for k in range(0, len(steps), 2):
        for j in range(len(normal)):
            normal[j] = draw_normal(rng)
        combine_rows(steps[k], normal, es.factor)
        for j in range(len(normal)):
            steps[k + 1, j], lower, upper = -steps[k, j], chart[j, LOWER], chart[j, UPPER]
            es.xs[k, j] = _fold(mean[j] + sigma * steps[k, j], lower, upper, margin)
            es.xs[k + 1, j] = _fold(mean[j] - sigma * steps[k, j], lower, upper, margin)


@njit(allocates=False, forceinline=True)
def _fold(u: float, lower: float, upper: float, margin: float) -> float:
    """Mirror `u` into the bounds. The turns are parabolas, so a minimum on one looks smooth."""
    if lower + margin <= u <= upper - margin:
        return u
    bound, inward = (lower, 1.0) if u < lower + margin else (upper, -1.0)
    depth = abs(inward * (u - bound) + margin)
    inside = depth * depth / (4 * margin) if depth < 2 * margin else depth - margin
    return min(max(bound + inward * inside, lower), upper)


@njit(allocates=False)
def _unfold(z: float, lower: float, upper: float, margin: float) -> float:
    if lower + margin <= z <= upper - margin:
        return z
    bound, inward = (lower, 1.0) if z < lower + margin else (upper, -1.0)
    return bound + inward * (math.sqrt(4 * margin * max(inward * (z - bound), 0.0)) - margin)


@njit(allocates=False)
def _round_to_lattice(zs: Floats, shift: Floats, settings: Settings) -> None:
    basis, dual, anchor = settings.basis, settings.dual, settings.anchor
    for z in zs:
        for j in range(len(z)):
            shift[j], z[j] = z[j] - anchor[j], anchor[j]
        for k in range(len(basis)):
            multiple = 0.0
            for j in range(len(z)):
                multiple += dual[k, j] * shift[j]
            for j in range(len(z)):
                z[j] += np.rint(multiple) * basis[k, j]


@njit
def _score_by_depth(view: View, zs: Floats, scores: Floats, settings: Settings) -> None:
    """Measure each point's excess over the best against that of the crest half a cell away.

    By value alone, a walk would drift to wherever the ground is low and the lattice fades out.
    """
    between = np.empty(zs.shape)
    for j in range(zs.shape[1]):
        half_cell = 0.0
        for k in range(len(settings.basis)):
            half_cell += 0.5 * settings.basis[k, j]
        for i in range(len(zs)):
            between[i, j] = zs[i, j] + half_cell
    crests = merits_at(view, between)
    for i in range(len(zs)):
        scores[i] -= settings.best
        if scores[i] > 0:
            is_usable = settings.best < crests[i] < UNDEFINED
            scores[i] = scores[i] / (crests[i] - settings.best) if is_usable else UNDEFINED


@njit
def nearest_rival(chart: Floats, rivals: Floats, z: Floats) -> tuple[int, float]:
    nearest, least, way = 0, math.inf, np.empty(len(z))
    for k in range(len(rivals)):
        distance = displacement(chart, z, rivals[k], way)
        if distance < least:
            nearest, least = k, distance
    return nearest, least
