"""The search for saddles: climb from each minimum, verify, and descend on both sides.

The descents enter the archive like any others, so a new minimum is climbed from in its turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from niching.engine.chart import stretches
from niching.engine.descents import CAUTIOUS, descend
from niching.engine.index import ABANDONED, REFUTED
from niching.engine.local.eigenvector_following import Walker
from niching.engine.network import Network, Pass
from niching.engine.portfolio import Chore, Strategy
from niching.engine.search import Search
from niching.engine.strategies.starts import log_uniform
from niching.engine.verify.saddle import modes_of, verify_saddle
from niching.engine.view import View, margin_at
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Floats

FIRST_SHARE = 0.7  # of the budget, until every minimum has had its first climbs
LATER_SHARE = 12.0  # and then among the strategies, which have about half as much between them
PATIENCE, PATIENCE_A_VARIABLE = 2, 2  # first climbs in a row from one minimum that find nothing
FALSE_STARTS = 10  # after which a minimum is left alone
RIDGE = 1e-4  # of the largest curvature: unverified, a smaller one is not worth climbing along
FIRST_WIDTH = 0.05  # of the chart: a guess at the way from a minimum to its saddles
FIRST_STEP = 0.2  # of that way
NEIGHBOUR_SHARE, SCATTER_SHARE = 0.3, 0.25  # of the later climbs
NEIGHBOURS = 4  # and two for each variable
CLOSE_LOOK_SHARE = 0.1  # of the climbs: they go on to the end, however near a known saddle
RECOGNISED = 4.0  # times Newton's step, and its change in value
OVERSHOOT = 2.0  # times `tol`: how high a climb may go, above the best minimum
KICK, JITTER = 0.08, 0.03  # of a pass's width, and of the kick: symmetry may lead to a saddle
KICKS, SHORTER = 6, 0.25  # a kick is shortened until the function falls as a parabola
PARABOLIC = 0.5  # of the fall that the curvature foretells
MOST_DESCENTS = 6  # from one saddle


@dataclass
class Base:
    """A minimum, and what has come of climbing from it."""

    entry: int
    climbs: int = 0
    finds: int = 0
    in_vain: int = 0  # climbs since the latest find
    false_starts: int = 0  # climbs that ended before their first evaluation, as on a plateau
    hessian: Floats | None = None  # on the `chart`, at `x`
    chart: Floats | None = None
    x: Floats | None = None
    widths: list[float] = field(default_factory=list)
    aimed_at: set[int] = field(default_factory=set)


class Climbing:
    def __init__(self, search: Search) -> None:
        self._search, self._archive, self.network = search, search.archive, Network(search)
        self._bases: dict[int, Base] = {}
        self._widths: list[float] = []

    def accounts(self) -> tuple[list[Strategy], list[Chore]]:
        later = Strategy(partial(self._serve, False), LATER_SHARE, 0, lambda: 1.0)
        return [later], [Chore(partial(self._serve, True), FIRST_SHARE)]

    def _serve(self, is_first: bool) -> None:
        search = self._search
        while True:
            if (loose := self._loose_end()) is not None:
                search.spawn(partial(self._descend, *loose))
            elif (base := self._choose_base(is_first)) is not None:
                base.climbs, base.in_vain = base.climbs + 1, base.in_vain + 1
                search.spawn(partial(self._try_climb, base, base.climbs - 1))
            search.pause()

    def _loose_end(self) -> tuple[Pass, int] | None:
        """A side of a saddle whose descent ended at what has proved to be no minimum."""
        status = self._archive.entries["status"]
        for one in self.network.passes:
            for side, entry in enumerate(one.ends):
                if entry != NOBODY and status[entry] == REFUTED and one.descents < MOST_DESCENTS:
                    one.ends[side], one.descents = NOBODY, one.descents + 1
                    return one, side
        return None

    def _choose_base(self, is_first: bool) -> Base | None:
        """Low minima come first, and those that have been fruitful."""
        archive, patience = self._archive, PATIENCE + PATIENCE_A_VARIABLE * self._search.dim
        entries = archive.wanted[np.argsort(archive.entries["value"][archive.wanted])].tolist()
        bases = [self._bases.get(k) or self._bases.setdefault(k, Base(k)) for k in entries]
        dues = [
            (math.sqrt(1 + rank) * (1 + base.climbs) / (2 + base.finds), rank)
            for rank, base in enumerate(bases)
            if base.false_starts < FALSE_STARTS and (not is_first or base.in_vain < patience)
        ]
        return bases[min(dues)[1]] if dues else None

    def _neutral(self, view: View) -> Callable[[Floats], Floats]:
        """The key's directions are trusted as far as verification has found them level."""
        space = self._search.space
        counts = {
            space.dim - len(one.quadratic.basis)
            for one in (self._archive.verdicts.values() if space.key is not None else ())
            if one.neutral is not None and one.quadratic is not None
        }

        def neutral(z: Floats) -> Floats:
            if not counts or space.key is None:
                return np.zeros((0, len(z)))
            x = view.variables(z)
            return space.key.least_changing(x, stretches(view.chart, x), min(counts))

        return neutral

    def _walker_at(self, base: Base) -> tuple[Walker, float] | None:
        """Also returns the way to expect from there to a saddle."""
        search, view, dim = self._search, self._search.view, self._search.dim
        x, row = self._archive.index.xs[base.entry].copy(), self._archive.row_of(base.entry)
        known = base.widths or self._widths or [FIRST_WIDTH * math.sqrt(dim)]
        width = known[int(search.rng.random() * len(known))]
        start = view, view.coordinates(x), row
        if base.x is None or base.chart is not view.chart or not np.array_equal(base.x, x):
            verdict = self._archive.verdicts.get(base.entry)
            if verdict is not None and verdict.quadratic and len(verdict.quadratic.basis):
                curvatures, vectors = modes_of(verdict.quadratic, stretches(view.chart, x))
            else:
                walker = Walker(*start, np.eye(dim), FIRST_STEP * width, self._neutral(view))
                if not walker.measure_hessian():
                    return None
                vectors = walker.modes()
                curvatures = np.abs(((vectors @ walker.hessian) * vectors).sum(axis=1))
                if not len(vectors):
                    curvatures, vectors = np.abs(walker.gradient) / width, np.eye(dim)
                curvatures[curvatures < RIDGE * curvatures.max()] = np.median(curvatures)
            base.hessian, base.chart, base.x = _completed(curvatures, vectors), view.chart, x
        if base.hessian is None or not base.hessian.any():
            return None
        return Walker(*start, base.hessian, FIRST_STEP * width, self._neutral(view)), width

    def _try_climb(self, base: Base, number: int) -> None:
        before = self._search.now
        self._climb(base, number)
        base.false_starts = base.false_starts + 1 if self._search.now == before else 0

    def _climb(self, base: Base, number: int) -> None:
        search, network, archive = self._search, self.network, self._archive
        if (start := self._walker_at(base)) is None:
            return
        (walker, width), is_hasty = start, search.rng.random() > CLOSE_LOOK_SHARE
        ceiling = archive.best + OVERSHOOT * (archive.cutoff - archive.best)
        scale = walker.view.calibration.scale

        def is_known(reach: float, change: float) -> bool:
            slack = RECOGNISED * change + margin_at(walker.view.calibration, walker.value)
            x = walker.view.variables(walker.z)
            return network.is_known(x, walker.value, RECOGNISED * reach, slack + 1e-12 * scale)

        has_arrived = self._set_out(base, number, walker, width, ceiling) and walker.climb(
            ceiling,
            is_known if is_hasty else lambda *step: step[0] < 1e-4 * width and is_known(*step),
        )
        network.climbs += 1
        if has_arrived and walker.value <= archive.cutoff:
            self._test(base, walker)

    def _set_out(self, base: Base, number: int, walker: Walker, width: float, top: float) -> bool:
        """Along the softest directions first; then towards other minima, and at random."""
        rng, modes, draw = self._search.rng, walker.modes(), self._search.rng.random()
        if not len(modes):
            return False
        is_opening = number < 2 * min(len(modes), 2)
        way = modes[number // 2] * (-1) ** number if is_opening else None
        if way is None and (draw < NEIGHBOUR_SHARE or len(modes) <= 3):
            way = self._towards_neighbour(base, walker)
        if way is None:
            curvatures = np.abs(((modes @ walker.hessian) * modes).sum(axis=1))
            weights = (curvatures / curvatures.max()).clip(1e-12) ** rng.uniform(-0.5, 0.25)
            way = (rng.normal(size=len(modes)) * weights) @ modes
            if draw > 1 - SCATTER_SHARE:
                return walker.jump(width * log_uniform(rng, 0.5, 2) * way / np.linalg.norm(way))
        return walker.push(way / np.linalg.norm(way), top)

    def _towards_neighbour(self, base: Base, walker: Walker) -> Floats | None:
        """The nearest minimum that has been neither aimed at from here, nor joined to it."""
        search, archive = self._search, self._archive
        if search.space.key is not None and len(walker.modes()) < search.dim:
            return None  # on orbits, the way between two points says nothing
        joined = {k for one in self.network.passes if base.entry in one.ends for k in one.ends}
        ways = walker.view.coordinates(archive.index.xs[archive.wanted]) - walker.z
        ways -= np.rint(ways) * search.space.is_periodic
        for k in np.argsort(np.linalg.norm(ways, axis=1))[: NEIGHBOURS + 2 * search.dim].tolist():
            entry = int(archive.wanted[k])
            if ways[k].any() and entry not in base.aimed_at | joined:
                base.aimed_at.add(entry)
                return ways[k]
        return None

    def _test(self, base: Base, walker: Walker) -> None:
        search, network, view = self._search, self.network, walker.view
        x, width = view.variables(walker.z), walker.travelled
        found, lengths = network.add(x, walker.row, width), stretches(view.chart, x)
        modes = walker.modes() * lengths
        site = search.site(x, walker.row, self._archive.lengths.get(base.entry))
        network.enter(found, verify_saddle(site, modes))
        if found.is_refuted:
            return
        if found.verdict.quadratic is None:
            curvatures = ((walker.modes() @ walker.hessian) * walker.modes()).sum(axis=1)
            found.model = curvatures, walker.modes()
        else:
            found.model = modes_of(found.verdict.quadratic, lengths)
        found.descents += 2
        search.spawn(partial(self._descend, found, 1))
        if found.verdict.is_confirmed:
            base.finds, base.in_vain = base.finds + 1, 0
            base.widths.append(width)
            self._widths.append(width)
            network.last_find, search.found_at = network.climbs, search.now
            search.scheduler.current.account.finds += 1  # type: ignore[attr-defined]
        self._descend(found, 0)

    def _descend(self, saddle: Pass, side: int) -> None:
        """Short steps keep to the basin that steepest descent leads to. Then the usual solver."""
        search, view, (curvatures, vectors) = self._search, self._search.view, saddle.model
        z, row = view.coordinates(saddle.verdict.x), saddle.verdict.row
        hessian, kick = _completed(curvatures, vectors), KICK * saddle.width
        way = (-1) ** side * vectors[0] + JITTER * search.rng.normal(size=len(z)) * (
            saddle.descents / len(z)
        ) ** 0.5 * (np.abs(curvatures[0]) / np.abs(curvatures).max()) ** 0.5
        for _ in range(KICKS):  # the far side may be much the narrower
            walker = Walker(view, z, row, hessian, kick, self._neutral(view))
            if walker.jump(kick * way):
                fall, foreseen = row[0] - walker.value, -0.5 * curvatures[0] * kick**2
                is_falling = fall > 0 > walker.gradient @ way
                if is_falling and (fall > PARABOLIC * foreseen or not saddle.verdict.is_confirmed):
                    break
            kick *= SHORTER
        else:
            return
        walker.slide()
        descent, _ = descend(
            search, view, walker.z, 0.5 * walker.radius, walker.value, walker.row,
            is_keen=True, cutoff=math.inf, merge=2 * walker.radius, haste=CAUTIOUS,
        )  # fmt: skip
        entry = int(descent.state["entry"])
        if entry != NOBODY and self._archive.entries["status"][entry] != ABANDONED:
            saddle.ends[side] = entry


def _completed(curvatures: Floats, vectors: Floats) -> Floats:
    """The Hessian with those modes. Any other direction gets a middling curvature."""
    middling = np.median(np.abs(curvatures))
    return middling * np.eye(vectors.shape[1]) + vectors.T * (curvatures - middling) @ vectors
