"""Narrowing the main chart to where the features prove to be, in a box that is far too wide."""

import math

import numpy as np

from niching.engine.chart import BOTH_WAYS, CURVE, stretches, to_coordinates, to_variables
from niching.engine.coverage import Coverage
from niching.engine.index import CONFIRMED, REFUTED
from niching.engine.search import Search
from niching.engine.verify.verdict import Verdict
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Floats

# The reach of a basin along an axis: how far the function goes on rising by one power.
FARTHEST = 1.5e-2  # of the box. A longer reach is no reason to zoom.
SECOND_PROBE, SAME_RISE, BISECTIONS = 4.0, 2.0, 5
CLEAR = 100.0  # errors of the value, by which it rises at the first probe
DEPTH_AT = 0.1  # of the box, if the reach is longer than was measured
# The zoomed chart extends on each side by the most of these.
REACHES, SPREADS, END_DISTANCES = 6.0, 2.0, 2.0
LEAST_ENDS = 3
MOST_ENDS, UNSOUND_ENDS = 0.75, 0.35  # the share that must lie inside; less, if descents stop short
LOOK_AGAIN = 1.15  # times the length of the run
NARROW = 1 / 5  # of the box
SAME_WIDTH = 3.0  # a ratio
SAMPLE = 8  # points for each variable, from which the scale is learnt again
MAX_SOLUTIONS = 200


def follow_features(search: Search) -> None:
    """A chore. It also gives the archive the depth of the best solution's basin."""
    archive, measured, reaches, due = search.archive, math.inf, None, 0.0
    while True:
        confirmed = archive.wanted[archive.entries["status"][archive.wanted] == CONFIRMED]
        if len(confirmed):
            best = archive.verdicts[confirmed[archive.entries["value"][confirmed].argmin()]]
            is_level = search.goal.are_level(best.row[0], measured, best.slack + archive.closeness)
            if reaches is None or (best.row[0] < measured and not is_level):
                measured, (reaches, archive.depth) = best.row[0], measure_reaches(search, best)
                archive.regrade()
            elif len(search.ends) >= LEAST_ENDS and (
                search.now > due or search.chart is not search.space.whole
            ):
                due = LOOK_AGAIN * search.now
                _zoom(search, archive.index.xs[confirmed[:MAX_SOLUTIONS]], best.x, reaches)
        search.pause()


def measure_reaches(search: Search, verdict: Verdict) -> tuple[Floats, float]:
    """The reach along each axis, which is infinite if it is long, and the least rise over one."""
    space, x, reals = search.space, verdict.x, search.bench.reals
    spans, ahead, behind = (
        a[reals] for a in (stretches(space.whole, x), space.ceiling - x, x - space.floor)
    )
    signs, reaches = np.where(ahead > behind, 1.0, -1.0), np.full(len(x), math.inf)

    def rises_at(distances: Floats, which: np.ndarray) -> Floats:
        points = x + (signs * distances)[which, None] * np.eye(len(x))[reals[which]]
        return np.abs(search.evaluations(points)[1][:, 0] - verdict.row[0])

    everywhere, far = np.arange(len(reals)), FARTHEST * spans
    near = np.minimum(far if verdict.steps is None else verdict.steps[reals], far / SECOND_PROBE)
    first = rises_at(near, everywhere)
    if verdict.xerr is not None:  # in low precision, the steps may span the features
        nearer = np.fmax(
            near * np.sqrt(CLEAR * verdict.slack / first), CLEAR**0.5 * verdict.xerr[reals]
        )
        long = np.flatnonzero((near > far / CLEAR) & (nearer < near / SECOND_PROBE))
        near[long] = nearer[long]
        first[long] = rises_at(near, long)
    second = rises_at(SECOND_PROBE * near, everywhere)
    powers = np.rint(np.log(second / first) / math.log(SECOND_PROBE)).clip(1, None)
    is_usable, low, high = (first > verdict.slack) & np.isfinite(powers), near.copy(), far.copy()

    def is_foretold(distances: Floats, which: np.ndarray) -> np.ndarray:
        foretold = (first * (distances / near) ** powers)[which]
        return np.abs(np.log(rises_at(distances, which) / foretold)) < math.log(SAME_RISE)

    usable = np.flatnonzero(is_usable)
    short = usable[~is_foretold(far, usable)]
    for _ in range(BISECTIONS if len(short) else 0):
        middles = np.sqrt(low) * np.sqrt(high)
        holds = is_foretold(middles, short)
        low[short[holds]], high[short[~holds]] = middles[short[holds]], middles[short[~holds]]
    if len(short):  # the features have one height, whichever way one goes
        height = np.sort((first * (high / near) ** powers)[short])[len(short) // 2]
        reaches[reals[usable]] = (near * (height / first) ** (1 / powers))[usable]
    distances = DEPTH_AT * spans
    distances[short] = low[short]
    depths = (first * (distances / near) ** powers)[usable]
    return reaches, float(depths.min()) if len(depths) else 0.0


def _zoom(search: Search, solutions: Floats, best: Floats, reaches: Floats) -> None:
    space, whole = search.space, search.space.whole
    zs, ends = (
        to_coordinates(whole, np.array(xs)) for xs in (solutions, _sound_ends(search) or [best])
    )
    low, high = zs.min(axis=0), zs.max(axis=0)
    # Solutions that differ in a variable show its scale better than one basin does.
    own = REACHES * reaches / stretches(whole, best)
    own = np.where(
        np.isinf(own) & (high - low > 1e3 * math.ulp(1.0)) & _differ(search, solutions), 0.0, own
    )
    share = MOST_ENDS - search.distrust * UNSOUND_ENDS
    distances = np.quantile(np.maximum(low - ends, ends - high).clip(0), share, axis=0)
    margin = np.maximum.reduce([own, SPREADS * (high - low), END_DISTANCES * distances])
    first, last = to_variables(whole, np.array([low - margin, high + margin]).clip(-1, 2))
    # A chart that is partly logarithmic gives a narrow range near zero much room, but no starts.
    shares = np.where(whole[:, CURVE] == BOTH_WAYS, (last - first) / (space.high - space.low), 1.0)
    is_zoomed = np.minimum(high - low + 2 * margin, shares) < NARROW
    is_zoomed &= (last > first) & space.is_real & ~space.is_periodic
    chart = space.zoomed(first, last, is_zoomed) if is_zoomed.any() else whole
    ratios = stretches(chart, best) / stretches(search.chart, best)
    is_inside = (np.abs(to_coordinates(search.chart, solutions) - 0.5) <= 0.5).all()
    if chart is search.chart or (
        is_inside and (np.abs(np.log(ratios)) < math.log(SAME_WIDTH)).all()
    ):
        return
    search.chart = chart
    search.archive.rechart(chart)
    if ratios.min() < NARROW:  # descents may have been taken for known ones from much too far
        search.coverage = Coverage()
    search.calibrator.forget_sample()
    search.sample(
        search.view, search.rng.random((SAMPLE * min(search.dim + 1, SAMPLE), search.dim))
    )


def _sound_ends(search: Search) -> list[Floats]:
    """Where recent descents ended, by what is known now."""
    index = search.archive.index
    return [
        x if entry == NOBODY else index.xs[entry]
        for entry, x in search.ends
        if entry == NOBODY or index.entries["status"][entry] != REFUTED
    ]


def _differ(search: Search, solutions: Floats) -> np.ndarray:
    """For each variable, whether the solutions differ in it by far more than their errors."""
    verdicts = list(search.archive.verdicts.values())[:MAX_SOLUTIONS]
    steps = np.max([verdict.steps for verdict in verdicts if verdict.steps is not None], axis=0)
    return np.ptp(solutions, axis=0) > steps
