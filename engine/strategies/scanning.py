"""The strategy for separable functions: searching whole lines along the axes."""

import math
from functools import partial

import numpy as np

from niching.engine.descents import descend, spawn_descents
from niching.engine.evaluations import INFEASIBLE
from niching.engine.search import Search
from niching.engine.strategies.starts import draw_remote, log_uniform
from niching.engine.view import View, margin_at, merits_at
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

FROM_LEAD, FROM_SOLUTION = 0.4, 0.25  # shares of the starts. The rest are remote.
REMOTE_SAMPLE, MOST_SURPLUS = 8, 50
FEWEST_POINTS, EARLY_POINTS, MOST_POINTS = 24, 120, 4000  # on a line
POINTS_AGE = 100  # evaluations for each square of the dimension, that add a point to the most
SWEEPS = 4
GAIN = 1e-6  # of the scale
FIRST_STEP = 0.2  # of the spacing
LOW_SHARE = 0.4  # of a line's range of values, in which its minima are refined
REFINEMENTS = 4
MAY_GAIN = 0.02  # of a bracket's depth


def scan(search: Search) -> None:
    """Search whole lines, through a solution, the end of a descent, or a remote point."""
    while True:
        search.spawn(partial(_scan, search))
        search.pause()


def _scan(search: Search) -> None:
    rng, view, choice = search.rng, search.view, search.rng.random()
    if choice < FROM_LEAD and search.leads and search.archive.count:
        z, value = _take_lead(search, view)
    elif choice > 1 - FROM_SOLUTION and search.archive.count:
        z, value = search.random_solution(view)
    else:
        zs, _ = draw_remote(search, view, REMOTE_SAMPLE, log_uniform(rng, 1, MOST_SURPLUS))
        merits = view.merits(zs)
        z, value = zs[merits.argmin()], merits.min()
    most = min(EARLY_POINTS + search.now / (POINTS_AGE * search.dim**2), MOST_POINTS)
    _sweep_axes(search, view, z, value, int(log_uniform(rng, FEWEST_POINTS, most)))


def _take_lead(search: Search, view: View) -> tuple[Floats, float]:
    """The end of a recent descent that is lowest for its distance from the known solutions."""
    xs, values = (np.array(column) for column in zip(*search.leads))
    zs = view.coordinates(xs)
    squares = ((zs[:, None] - search.rivals(view)[0]) ** 2).sum(axis=2).min(axis=1)
    best = int(((values - search.archive.best) / squares).argmin())
    del search.leads[best]
    return zs[best], values[best]


def _sweep_axes(search: Search, view: View, z: Floats, value: float, count: int) -> None:
    """Move to the bottom of each line in turn, and descend every other dip that looks low."""
    rng, archive, first = search.rng, search.archive, value
    for _ in range(SWEEPS):
        before = value
        for axis in rng.permutation(search.dim).tolist():
            zs, merits, hopes = view.evaluations.run(find_dips, view, z, axis, count, rng.random())
            least_gain = GAIN * view.calibration.scale + margin_at(view.calibration, value)
            if len(zs) and not merits.min() >= value - least_gain and not search.goal.wants_all:
                z, value = zs[merits.argmin()], merits.min()
                continue
            is_due = (np.abs(zs[:, axis] - z[axis]) > 1 / count) & (merits - hopes < archive.cutoff)
            spawn_descents(search, view, zs[is_due], merits[is_due], FIRST_STEP / count)
            if is_due.any():
                search.pause()
        if not before - value > max(0, 0.5 * (value - archive.best)):
            break
    if value < first:
        descend(search, view, z, FIRST_STEP / count, value, screens=True)


@njit
def find_dips(
    view: View, z: Floats, axis: int, count: int, phase: float
) -> tuple[Floats, Floats, Floats]:
    """The lower minima along an axis through `z`, their merits, and what each may yet gain."""
    ts = np.empty(count)
    for i in range(count):
        ts[i] = min(max((i - phase) / (count - 2), 0.0), 1.0)
    merits, low, high = merits_at(view, _along(z, axis, ts)), math.inf, -math.inf
    for merit in merits:
        if merit < INFEASIBLE:
            low, high = min(low, merit), max(high, merit)

    # A bracket is three places on the line, with the best in the middle.
    places, values, dips = np.empty((count, 3)), np.empty((count, 3)), 0
    for i in range(count):
        left, right = max(i - 1, 0), min(i + 1, count - 1)
        is_dip = (i == 0 or merits[i] < merits[left]) and merits[i] <= merits[right]
        if is_dip and merits[i] < low + LOW_SHARE * (high - low):
            for slot, k in enumerate((left, i, right)):
                places[dips, slot], values[dips, slot] = ts[k], merits[k]
            dips += 1
    ts, merits, hopes = np.empty(dips), np.empty(dips), np.empty(dips)
    for k in range(dips):
        hopes[k] = MAY_GAIN * (min(max(values[k, 0], values[k, 2]), high) - values[k, 1])
    for _ in range(REFINEMENTS):
        for k in range(dips):
            ts[k] = _vertex(places[k], values[k])
        merits = merits_at(view, _along(z, axis, ts))
        for k in range(dips):
            _tighten(places[k], values[k], ts[k], merits[k])
            ts[k], merits[k] = places[k, 1], values[k, 1]
    return _along(z, axis, ts), merits, hopes


@njit
def _along(z: Floats, axis: int, ts: Floats) -> Floats:
    points = np.empty((len(ts), len(z)))
    for i in range(len(ts)):
        copy_into(points[i], z)
        points[i, axis] = ts[i]
    return points


@njit(allocates=False)
def _vertex(ts: Floats, values: Floats) -> float:
    """Of the parabola through a bracket, or failing that the middle of its wider half."""
    left, right = ts[1] - ts[0], ts[2] - ts[1]
    fall, rise = (values[0] - values[1]) * right, (values[2] - values[1]) * left
    shift = 0.5 * (fall * right - rise * left) / (fall + rise)
    return ts[1] + (shift if -left < shift < right else 0.5 * (right if right > left else -left))


@njit(allocates=False)
def _tighten(ts: Floats, values: Floats, t: float, value: float) -> None:
    side = 2 if t > ts[1] else 0
    if value < values[1]:
        ts[2 - side], values[2 - side] = ts[1], values[1]
        side = 1
    ts[side], values[side] = t, value
