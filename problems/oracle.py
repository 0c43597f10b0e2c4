"""Judging an answer to a disguised problem, from its exact solutions alone."""

from typing import Any, NamedTuple

import numpy as np

from niching.problems.any_units import DOUBLE, WIDEST_RADIUS, Disguised
from niching.runtime.arrays import Floats

NOWHERE = -1
ROUNDINGS = 256  # the exact solutions are themselves computed, to within this many roundings


class Judgement(NamedTuple):
    """Counts of points, but for `missed`. A ridge may have any number of points."""

    false: int  # confirmed, and at no local solution
    missed: int  # wanted solutions with no confirmed point
    repeated: int  # confirmed at a solution that already has a point
    inferior: int  # confirmed at a local optimum, where only global ones are wanted
    unconfirmed: int
    wrongly_isolated: int  # confirmed on a ridge, and called isolated
    wrongly_ridge: int  # confirmed at an isolated solution, and not called so
    with_xerr: int  # confirmed at an isolated solution, with a finite `xerr`
    beyond_xerr: int  # of those, the ones that are farther from it than they say

    @property
    def faults(self) -> dict[str, int]:
        return {name: n for name, n in self._asdict().items() if n and name != "with_xerr"}

    @property
    def is_right(self) -> bool:
        """The points are the wanted solutions, each confirmed once and rightly marked."""
        return not self.faults.keys() - {"beyond_xerr"}


def owner(problem: Disguised, x: Floats) -> int:
    """The row of `problem.solutions` that `x` is at, or `NOWHERE`."""
    low, high = problem.bounds.T
    if not problem.shape.solutions or not ((low <= x) & (x <= high)).all():
        return NOWHERE
    places = np.array([[spot.place for spot in spots] for spots in problem.shape.solutions])
    gaps = np.abs(problem.shape.coordinates(problem.natural(x)) - places)
    radii = np.minimum(problem.radii(x), WIDEST_RADIUS)
    distances = np.where(np.isnan(places), 0, gaps / radii).max(axis=1)
    return int(distances.argmin()) if distances.min() <= 1 else NOWHERE


def judge(problem: Disguised, result: Any) -> Judgement:
    """`result` has `xl`, `confirmed` and `isolated`, and may have `xerr`."""
    owners = np.array([owner(problem, x) for x in result.xl], dtype=int)
    is_hit = result.confirmed & (owners != NOWHERE)
    hits, isolated, wanted = owners[is_hit], result.isolated[is_hit], problem.wanted
    with_xerr = beyond_xerr = 0
    if getattr(result, "xerr", None) is not None and not problem.is_ridge:
        exact, xerr = problem.solutions[hits], result.xerr[is_hit]
        doubt = DOUBLE * (2 * np.abs(problem.offsets) + ROUNDINGS * np.abs(problem.units))
        is_given = np.isfinite(xerr).all(axis=1)
        is_beyond = (np.abs(result.xl[is_hit] - exact) > xerr + doubt).any(axis=1)
        with_xerr, beyond_xerr = int(is_given.sum()), int((is_given & is_beyond).sum())
    return Judgement(
        false=int(result.confirmed.sum()) - len(hits),
        missed=len(set(np.flatnonzero(wanted)) - set(hits)),
        repeated=0 if problem.is_ridge else len(hits) - len(set(hits)),
        inferior=int((~wanted[hits]).sum()),
        unconfirmed=int((~result.confirmed).sum()),
        wrongly_isolated=int(isolated.sum()) if problem.is_ridge else 0,
        wrongly_ridge=0 if problem.is_ridge else int((~isolated).sum()),
        with_xerr=with_xerr,
        beyond_xerr=beyond_xerr,
    )
