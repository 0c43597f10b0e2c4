"""The hand-over from a model's basins to the archive: a trust region for each, then a descent."""

import math
from functools import partial

import numpy as np

from niching.engine.admission import admit
from niching.engine.chart import stretches
from niching.engine.descents import descend
from niching.engine.evaluations import INFEASIBLE, merit_of
from niching.engine.findings import LOCATED
from niching.engine.index import ABANDONED, DOUBTFUL, PENDING, SPARE
from niching.engine.local.descent import Rules, new_descent
from niching.engine.local.sqp import project
from niching.engine.local.trust_region import Progress, trust_region
from niching.engine.search import Search
from niching.engine.verify.verdict import Verdict
from niching.engine.view import MOST_SLACK
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Floats

# Lengths on the chart.
FIRST_RADIUS, LARGEST_RADIUS, FINEST, LAST_STEP = 0.01, 0.1, 2e-5, 1e-3
KNOWN_WITHIN = 0.01  # of a lower entry
UNTESTED_ERROR = 0.05
ERROR = 10.0  # resolutions
HOPE = 10.0  # times the gain at the latest resolution: no more is expected of all finer ones


def untested_basins(search: Search) -> list[Verdict]:
    """The ends of descents that the archive withholds until they are verified, lowest first.

    Under rounding or noise that is all of them, and a small budget may never come to them.
    """
    archive, verdicts = search.archive, []
    if not search.goal.follows_values or archive.sets:
        return []
    entries = archive.withheld[archive.entries["status"][archive.withheld] <= DOUBTFUL]
    for k in entries[archive.entries["value"][entries].argsort()].tolist():
        x, slack = archive.index.xs[k].copy(), float(archive.entries["slack"][k])
        xerr = UNTESTED_ERROR * stretches(search.chart, x) * search.space.is_real
        verdicts.append(Verdict(x, archive.row_of(k), doubt=LOCATED, xerr=xerr, slack=slack))
    return verdicts


class Refinement:
    """Of one basin.

    Attributes
    ----------
    verdict
        What to return for it while the archive has nothing better, if anything.
    """

    def __init__(self, search: Search, verdict: Verdict | None) -> None:
        self._search, self._view, self.verdict = search, search.view, verdict
        self._seeks_roots = not search.goal.follows_values

    def run(self, x: Floats, row: Floats | None, error: float, noise: float) -> None:
        """`error` is the likely distance to the floor, and `noise` is as the table scales it."""
        search, radius = self._search, float(np.clip(error, FIRST_RADIUS, LARGEST_RADIUS))
        row = search.evaluations(x[None])[1][0] if row is None else row
        now, stage = Progress(x, row, radius), Progress(x, row + math.inf, radius)
        for now in trust_region(self._view, x, radius, FINEST, noise, self._seeks_roots):
            if self._is_known(now):
                self.verdict = None
                return
            if now.resolution < stage.resolution:
                hope, stage = HOPE * abs(float(stage.row[0] - now.row[0])) + now.slack, now
                if self._is_hopeless(now, hope):
                    self._abandon(now, hope)
                    return
                self._note(now, hope)
            elif self.verdict is not None:
                self._note(now, math.inf)
        is_plain = not (search.is_constrained or search.space.has_integers or self._seeks_roots)
        if now.resolution < FINEST and is_plain:
            slack = min(now.slack, MOST_SLACK * search.calibrator.calibration.scale)
            admit(search, now.x, now.row, PENDING, slack, ERROR * FINEST)
        elif now.row[0] < math.inf:
            search.spawn(partial(self._finish, now))  # after every other basin's trust region

    def _is_known(self, now: Progress) -> bool:
        archive, space = self._search.archive, self._search.space
        entries = archive.entries
        lower = np.flatnonzero((entries["value"] <= now.row[0]) & (entries["status"] < SPARE))
        xs = archive.index.xs[lower]
        return bool(space.is_near(self._view.chart, xs, now.x, KNOWN_WITHIN).any())

    def _is_hopeless(self, now: Progress, hope: float) -> bool:
        search, goal = self._search, self._search.goal
        best = float(search.evaluations.port["best_merit"])
        cutoff = 0.0 if self._seeks_roots else best + search.archive.closeness + (goal.tol or 0.0)
        return bool(now.row[0] - hope > cutoff) and merit_of(search.layout, now.row) < INFEASIBLE

    def _abandon(self, now: Progress, hope: float) -> None:
        """With an entry, later descents need not come all the way."""
        self.verdict = None
        if not self._seeks_roots:
            self._search.archive.put(NOBODY, now.x, now.row, ABANDONED, hope, now.resolution)

    def _note(self, now: Progress, hope: float) -> None:
        """A root is returned only once a descent has reached it."""
        search, old = self._search, self.verdict
        if self._seeks_roots or merit_of(search.layout, now.row) >= INFEASIBLE:
            return
        xerr = ERROR * now.resolution * stretches(self._view.chart, now.x) * search.space.is_real
        if old is not None and old.xerr is not None:
            moved = np.abs(search.space.difference(now.x, old.x))
            xerr, hope = np.minimum(xerr, old.xerr + moved), min(hope, old.slack)
        if hope < math.inf:
            self.verdict = Verdict(now.x, now.row, doubt=LOCATED, xerr=xerr, slack=hope)

    def _finish(self, now: Progress) -> None:
        """The usual solvers know about kinks, noise, integers and exact feasibility."""
        search, view = self._search, self._view
        z, step = view.coordinates(now.x), max(now.resolution, LAST_STEP)
        start = new_descent(
            view, search.archive.index, z, step, Rules(), merit_of(search.layout, now.row), now.row
        )
        if search.is_constrained:  # a feasible point can be returned, should the budget end
            search.solvers.apply(project, start)
            self._note(Progress(start.x, start.row, now.resolution), now.slack)
        descent, _ = descend(search, view, start.z, step, start.state["merit"], start.row)
        if (entry := int(descent.state["entry"])) != NOBODY and self.verdict is not None:
            x, row = search.archive.index.xs[entry].copy(), search.archive.row_of(entry)
            self._note(Progress(x, row, now.resolution), math.inf)
