"""Hopping: learn the lattice on which local minima repeat, and go from one to the next on it.

That reaches minima around which the *average* value is poor, and which CMA-ES walks away from.
Start reading at `hop`.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from niching.engine.descents import descend, evolve
from niching.engine.evaluations import UNDEFINED
from niching.engine.local.algebra import length
from niching.engine.local.cma_es import nearest_rival
from niching.engine.local.descent import CONVERGED, Rules, new_descent
from niching.engine.search import Search
from niching.engine.strategies.basins import Basin, measure_basin
from niching.engine.strategies.lattice import Lattice, empty_lattice
from niching.engine.strategies.moves import MoveTrials, is_in_cube, try_moves
from niching.engine.strategies.starts import draw_remote, log_uniform
from niching.engine.view import View
from niching.runtime.arrays import Floats

SPACING = 5.0  # between minima, in units of the step size that suits one of their basins
MAX_LATTICES = 8
ARRIVAL_WEAR, OTHER_WEAR = 1.0, 0.3
# The first basin. Steps are shares of the region's width, and heights of the basin's depth.
FEW_SOLUTIONS = 3
FIRST_SIGMAS, ROUGHLY = (0.002, 0.04), 1 / 30
WIDENINGS, WIDER, WIDEST, RIPPLE = 3, 3.0, 0.02, 0.4
# Learning the moves. Credit is earned by new moves, and spent on all other outcomes.
FIRST_CREDIT, MOST_CREDIT, CONFIRMATIONS = 3.0, 5.0, 2
NEW_MOVE, SAME_BASIN, OLD_MOVE, BAD_MOVE = 0.7, -0.5, -0.3, -1.0
FARTHER, NEARER = 1.3, 0.97
HOLD = 8  # generations, and more with the dimension: a step that shrinks early ends on a shoulder
SAME_SPACING, MOST_LOSS = 2.5, 0.4  # for a known lattice to fit
# Walking.
STRIDE, TURNS, WALK_HOLD, WALK_SIGMA, WALK_END = 0.13, 8, 25, 0.7, 0.2
GAIN, NEAR_BEST, AT_BEST, WORTH_RELEARNING = 0.1, 0.3, 0.05, 0.7
FINE_LATTICE, LEVERS, HOMINGS, TOLERATED_LOSS = 0.04, np.array([0.8, 1.4, 1.9, 2.4]), 3, 0.015
NEAR_STEP, LAST_STEP, LAST_SIGMA = 0.1, 0.01, 0.003  # of the basin's step size


@dataclass
class Known:
    lattice: Lattice
    chart: Floats
    wear: float = 0.0  # the more it has been walked, the less often it is walked again


def hop(search: Search) -> None:
    """Find a minimum among many like it, and hop from there: on a known lattice, if one fits."""
    library: list[Known] = []
    archive, tried = search.archive, math.inf
    while True:
        # A best value that few minima share may be a mere neighbour's of the real one.
        is_from_best = 0 < archive.count < FEW_SOLUTIONS and archive.cutoff < tried
        is_from_best = is_from_best and search.rng.random() < 0.5
        tried = archive.best if is_from_best else tried
        search.spawn(partial(_make_expedition, search, library, is_from_best))
        search.pause()


def _make_expedition(search: Search, library: list[Known], is_from_best: bool) -> None:
    view = search.view if is_from_best else search.choose_view()
    if is_from_best and search.archive.count:
        basin, width = measure_basin(search, view, *search.random_solution(view)), 0.5
    else:
        basin, width = _find_basin(search, view)
    if basin is None:
        return
    trip = Expedition(search, view, basin)
    known = next((k for k in list(library) if k.chart is view.chart and trip.fits(k.lattice)), None)
    if known is not None:
        if search.rng.random() * known.wear > 1:
            return
        trip.lattice = known.lattice
    trip.travel(STRIDE * width)
    trip.record()
    if trip.lattice.rank == search.dim:
        if known is None:
            known = Known(trip.lattice, view.chart)
            library[:] = [known, *library][:MAX_LATTICES]
        known.lattice = trip.lattice
        known.wear += ARRIVAL_WEAR if trip.has_arrived else OTHER_WEAR


def _find_basin(search: Search, view: View) -> tuple[Basin | None, float]:
    """A basin in a remote place, and the width of the region that was searched."""
    rng, archive, narrow, basin = search.rng, search.archive, search.solvers.narrow, None
    (z,), width = draw_remote(search, view, 1, log_uniform(rng, 1, 50))
    sigma = width * log_uniform(rng, *FIRST_SIGMAS)
    z, value = narrow(view, z, sigma, least_sigma=ROUGHLY * sigma)
    # If wider steps lead much lower, then that basin was a mere ripple in a larger one.
    for _ in range(WIDENINGS):
        larger = measure_basin(search, view, z, value)
        basin = larger or basin
        if larger is None or larger.sigma > WIDEST:
            break
        z, value = narrow(view, z, WIDER * larger.sigma, least_sigma=ROUGHLY * larger.sigma)
        if value > larger.value - RIPPLE * larger.depth:
            break
    if basin is None or archive.count < FEW_SOLUTIONS:
        return basin, width
    is_near_best = basin.value < archive.best + NEAR_BEST * basin.depth
    distance = nearest_rival(view.chart, search.rivals(view)[0], basin.z)[1]
    return None if is_near_best and distance < 2 * SPACING * basin.sigma else basin, width


class Expedition:
    """`z` is the minimum that it stands in, and `value` that minimum's."""

    def __init__(self, search: Search, view: View, basin: Basin) -> None:
        self.search, self.view, self.sigma, self.depth = search, view, basin.sigma, basin.depth
        self.lattice = empty_lattice(search.dim, SPACING * basin.sigma)
        self.z, self.value, self.is_smooth = self._follow_gradients(
            basin.z, NEAR_STEP * basin.sigma
        )
        if not self.is_smooth:
            self.z, self.value = self._descend(basin.z)

    @property
    def has_arrived(self) -> bool:
        return self.value < self.search.archive.best + AT_BEST * self.depth

    def fits(self, lattice: Lattice) -> bool:
        if not 1 / SAME_SPACING < lattice.spacing / self.lattice.spacing < SAME_SPACING:
            return False
        total, count = try_moves(self.view, lattice.basis, self.z[None]).sum(axis=1)
        return bool(total < MOST_LOSS * self.depth * count)

    def travel(self, stride: float) -> None:
        """Learn and walk in turn. Learning starts again if the walk stalls on far lower ground."""
        learnt_at, is_stalled = self.value, not self.lattice.rank
        for turn in range(TURNS):
            if is_stalled:
                self._learn()
                learnt_at = self.value
            if not self.lattice.rank:
                return
            stride /= 2 if turn == 1 else 1
            is_stalled = not (self._walk(stride) or self._walk(stride))
            best = self.search.archive.best
            if self.value < best + NEAR_BEST * self.depth:
                self._home_in()
            if self.has_arrived and (is_stalled or not self.is_smooth):
                return
            if is_stalled and not self.value - best < WORTH_RELEARNING * (learnt_at - best):
                return
            self.search.pause(is_promising=True)

    def record(self) -> None:
        """Descend the last basin to its very bottom, if it may be global."""
        if self.is_smooth:
            descend(
                self.search, self.view, self.z, LAST_STEP * self.sigma, self.value, screens=True
            )
        elif self.has_arrived:
            evolve(self.search, self.view, self.z, LAST_SIGMA * self.sigma, merit=self.value)

    def _follow_gradients(self, z: Floats, step: float) -> tuple[Floats, float, bool]:
        descent = new_descent(self.view, self.search.archive.index, z, step, Rules())
        self.search.solvers.follow_gradients(descent)
        is_smooth = descent.outcome == CONVERGED and bool(descent.state["is_regular"])
        return descent.z, float(descent.state["merit"]), is_smooth

    def _descend(self, z: Floats, is_near: bool = False) -> tuple[Floats, float]:
        z, sigma = z.clip(0, 1), NEAR_STEP * self.sigma if is_near else self.sigma
        if self.is_smooth:
            return self._follow_gradients(z, sigma)[:2]
        hold = 0 if is_near else HOLD + 3 * self.search.dim // 2
        # The finer the lattice, the more moves a walk adds up, and the more exact each must be.
        least_sigma = self.sigma * min(1e-3, 0.05 * self.sigma)
        return self.search.solvers.narrow(self.view, z, sigma, hold=hold, least_sigma=least_sigma)

    def _learn(self) -> None:
        """Descend neighbouring basins until the moves to them add nothing to the lattice."""
        dim, first = self.search.dim, self.lattice
        trials = MoveTrials(self.view, self.search.rng, first, self.depth)
        if len(trials.moves):
            self.lattice = trials.rebuild(self.z)
        reach = SPACING * self.sigma * max(1, 0.3 * math.sqrt(dim))
        credit, confirmations = FIRST_CREDIT, 0
        while credit > 0 and confirmations < CONFIRMATIONS and len(trials.moves) < 2 * (dim + 5):
            z, value = self._descend(self._neighbouring_start(reach))
            self.search.pause(is_promising=credit > FIRST_CREDIT)
            move, before = z - self.z, self.lattice
            if length(move) < 0.5 * self.lattice.spacing:
                reach, credit = FARTHER * reach, credit + SAME_BASIN
                continue
            trials.add(move)
            self.lattice = trials.rebuild(self.z)
            if before.holds(move):
                confirmations, credit = confirmations + (before.rank == dim), credit + OLD_MOVE
            elif self.lattice.holds(move):
                reach, credit = NEARER * reach, min(credit + NEW_MOVE, MOST_CREDIT)
            elif value < self.value and self.lattice.rank < 2:
                self.z, self.value, credit = z, value, credit + OLD_MOVE
            else:
                credit += BAD_MOVE
        self.lattice = max(self.lattice, first, key=lambda lattice: lattice.rank)

    def _neighbouring_start(self, reach: float) -> Floats:
        """A point at that distance, in a direction that the lattice lacks if there is one."""
        way = self.search.rng.standard_normal(self.search.dim)
        if self.lattice.rank < self.search.dim:
            way = self.lattice.outside_span(way)
        way *= reach / length(way)
        return min(self.z + way, self.z - way, key=lambda z: np.abs(z - 0.5).max())

    def _walk(self, stride: float) -> bool:
        """Search the lattice's points alone, and descend where that ends. Was it much lower?"""
        search, lattice, start = self.search, self.lattice, self.value
        shortest, best = min(map(length, lattice.basis)), min(search.archive.best, self.value)
        z, _ = search.solvers.narrow(
            self.view, self.z, max(stride, WALK_SIGMA * shortest), hold=WALK_HOLD,
            least_sigma=WALK_END * shortest, basis=lattice.basis, dual=lattice.dual, anchor=self.z,
            best=float(best),
        )  # fmt: skip
        if length(z - self.z) < 0.5 * shortest:
            return False
        z, value = self._descend(z)
        if value < self.value:
            if lattice.holds(z - self.z):
                self.lattice = lattice.with_move(z - self.z)
            self.z, self.value = z, value
        return value < start - GAIN * self.depth

    def _home_in(self) -> None:
        """Newton's method on the lattice. The lowest minimum beats its neighbours by less than
        the error in a move costs, but a paraboloid through farther minima still points to it."""
        basis, dim = self.lattice.basis, self.search.dim
        if np.abs(basis).max() > FINE_LATTICE:
            return
        levers = np.ceil(math.sqrt(dim) * LEVERS)
        for _ in range(HOMINGS):
            offsets = np.concatenate([multiple * basis for multiple in (*levers, *-levers)])
            offsets = offsets[is_in_cube(self.z + offsets)]
            values = self.view.merits(self.z + offsets)
            if len(values) < 2 * dim or values.max() == UNDEFINED:
                return
            terms = np.column_stack([offsets, (offsets**2).sum(axis=1), np.ones(len(values))])
            *gradient, curvature, _ = np.linalg.lstsq(terms, values, rcond=None)[0]
            move = self.lattice.nearest_move(np.array(gradient) / (-2 * curvature))
            if not (curvature > 0 and 0 < length(move) < 1):
                return
            z, value = self._descend(self.z + move, is_near=True)
            if value > self.value + TOLERATED_LOSS * self.depth:
                return
            self.z, self.value = z, value
