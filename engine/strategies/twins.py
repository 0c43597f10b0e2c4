"""Looking for a solution so close to a known one that a search would take the two for the same."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from niching.engine.chart import stretches
from niching.engine.descents import descend
from niching.engine.evaluations import INFEASIBLE
from niching.engine.index import CONFIRMED
from niching.engine.search import Search
from niching.engine.view import View, margin_at
from niching.runtime.arrays import Bools, Floats

SOFT_DISTANCES = np.array([0.02, -0.02, 1e-3, -1e-3])
SOFT = 8.0  # a twin at distance d leaves a ratio of curvatures below this times d²
RUNG = 1.4  # so close that one must fall just past the crest before a neighbouring minimum
STRIDE = 6  # rungs, between those that are evaluated first
NEAREST = 1e-10
WHOLE_POWER, SAME_POWER, LEAST_POWER = 0.03, 0.5, 0.5
CLEAR_RISE = 100.0  # margins
RECOVERED = 0.1  # of the rise before it: a dip that has made up less leads to nothing wanted
MAX_FAILURES = 6  # descents in vain beside one solution, as on a fractal
FIRST_STEP, MERGE = 0.1, 0.3  # of the distance from the solution


def look_beside_each(search: Search, look: Callable[[Search, int], None]) -> None:
    """A chore that takes each confirmed solution once, the lowest first."""
    archive, seen = search.archive, set()
    while True:
        wanted = archive.wanted[archive.entries["status"][archive.wanted] == CONFIRMED]
        due = [
            k
            for k in wanted[np.argsort(archive.entries["value"][wanted])].tolist()
            if k not in seen
        ]
        for entry in due[: 1 + len(due) // 8]:
            seen.add(entry)
            search.spawn(partial(look, search, entry))
        search.pause()


def descend_soft_ends(search: Search, entry: int) -> None:
    """A solution that has only just split in two has its twin along its softest direction.

    The valley between them curves, so a scan would leave it.
    """
    verdict, view = search.archive.verdicts.get(entry), search.view
    if verdict is None or verdict.axes is None or len(verdict.axes) < 2:
        return
    axes = verdict.axes / stretches(view.chart, verdict.x)
    _, lengths, ways = np.linalg.svd(axes / np.abs(axes).max(), full_matrices=False)
    for distance in SOFT_DISTANCES[(lengths[-1] / lengths[0]) ** 2 < SOFT * SOFT_DISTANCES**2]:
        z = view.coordinates(verdict.x) + distance * ways[0]
        _descend_beside(search, view, z, math.nan, abs(distance), is_careful=True)


def scan_every_scale(search: Search, entry: int) -> None:
    """Look outward along each axis, and descend from wherever the function falls again."""
    view, failures = search.view, 0
    z, record = search.archive.index.zs[entry].copy(), search.archive.entries[entry].copy()
    for axis in search.bench.reals:
        for room in (1 - z[axis], -z[axis]):
            nearest = max(record["blur"], NEAREST)
            if failures >= MAX_FAILURES or abs(room) <= RUNG * nearest:
                continue
            strides = math.ceil(math.log(abs(room) / nearest, RUNG) / STRIDE)
            shifts = room * RUNG ** np.arange(-STRIDE * strides, 1)
            zs, merits = (
                z + np.outer(shifts, np.arange(len(z)) == axis),
                np.full(len(shifts), math.nan),
            )
            merits[::STRIDE] = view.merits(zs[::STRIDE])
            margin = margin_at(view.calibration, record["value"]) + record["slack"]
            is_odd = _where_odd(merits - record["value"], margin)
            merits[is_odd] = view.merits(zs[is_odd])
            for rung in _find_dips(search, merits, record["value"], margin)[:MAX_FAILURES]:
                finds = search.archive.finds
                _descend_beside(search, view, zs[rung], merits[rung], abs(shifts[rung]))
                failures += search.archive.finds == finds
            search.pause()


def _where_odd(rises: Floats, margin: float) -> Bools:
    """The rungs to fill in. Where the function rises as a plain power, nothing is hidden."""
    powers = np.diff(np.log(rises[::STRIDE])) / math.log(RUNG**STRIDE)
    is_odd = ~(np.abs(powers - np.round(powers)) < WHOLE_POWER) | (powers < LEAST_POWER)
    is_odd[1:] |= np.abs(np.diff(powers)) > SAME_POWER
    is_odd[:-1] |= is_odd[1:]
    is_odd &= rises[STRIDE::STRIDE] > CLEAR_RISE * margin
    return np.append(np.repeat(is_odd, STRIDE), False) & np.isnan(rises)


def _find_dips(search: Search, merits: Floats, bottom: float, margin: float) -> list[int]:
    dips, crest, rungs = [], bottom, np.flatnonzero(~np.isnan(merits))
    for rung, (merit, following) in zip(
        rungs.tolist(), pairwise([*merits[rungs].tolist(), math.inf])
    ):
        crest = max(crest, merit)
        if merit < crest - margin and merit <= following and merit < INFEASIBLE:
            if search.goal.wants_all or crest - merit > RECOVERED * (crest - bottom):
                dips.append(rung)
            crest = merit
    return dips


def _descend_beside(
    search: Search, view: View, z: Floats, merit: float, distance: float, is_careful: bool = False
) -> None:
    descend(
        search, view, z, FIRST_STEP * distance, merit, is_careful=is_careful, merge=MERGE * distance
    )
