"""Verification: the one procedure that confirms a solution, whatever the goal.

Searching may guess, and verifying may not. It measures the function near one point, in the user's
own coordinates: noise (`noise.py`), then steps and a local model (`stencil.py`), then the test
(`minimum.py`, `root.py`). Where the model is singular or there is none, `direct.py` decides.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from niching.engine.chart import FARTHEST
from niching.engine.evaluations import LARGEST
from niching.engine.verify.direct import decide_directly
from niching.engine.verify.minimum import confirm_minimum
from niching.engine.verify.orbits import confirm_across_orbit, confirm_root_across_orbit
from niching.engine.verify.poll import RUNG
from niching.engine.verify.root import confirm_root, is_tail
from niching.engine.verify.site import ZERO_ANCHOR, Aim, Bench, Site
from niching.engine.verify.verdict import KEEPS_FALLING, RUNS_OFF, Verdict
from niching.kernels.gate import FEASIBLE, row_violation
from niching.runtime.arrays import Floats, Ints

ROUNDS = 12  # each of which moves the site
INFINITE = math.sqrt(FARTHEST)
PROGRESS = 0.5  # of its residuals, that a point must be left with to count as nearer to a root
GREAT_GAIN = 1e-8  # in the residuals
NO_ROOT = 1e8  # tolerances
WIDE = 1e6  # resolutions: a root that is level for this far along an axis has an edge to test


class Criterion(ABC):
    """What counts as a solution.

    Attributes
    ----------
    watched
        The outputs that define it.
    """

    watched: Ints

    @abstractmethod
    def confirm_by_model(self, site: Site) -> Verdict | None: ...

    @abstractmethod
    def excess(self, site: Site, row: Floats, reference: Floats | None = None) -> float:
        """How much worse `row` is than a solution, in tolerances: negative if it is better than
        the `reference`, which by default is the site's own, and infinite if it is infeasible."""

    def is_solution(self, site: Site) -> bool:
        """As far as the site's own row can show."""
        return self.excess(site, site.row) <= 1

    @abstractmethod
    def is_better(self, site: Site, row: Floats) -> bool: ...

    @abstractmethod
    def aim(self, site: Site) -> Aim:
        """To be as good as the site, if that is a solution."""

    @abstractmethod
    def final_aim(self, site: Site) -> Aim:
        """To be as good as any point can be."""

    def is_nearly_solution(self, site: Site) -> bool:
        return False

    def is_true_set(self, site: Site, walls: Floats) -> bool:
        """Whether level ground, with those walls (see `Poll`), consists of solutions."""
        return True


class IsMinimum(Criterion):
    watched = np.array([0])

    def confirm_by_model(self, site: Site) -> Verdict | None:
        return confirm_across_orbit(site, confirm_minimum)

    def excess(self, site: Site, row: Floats, reference: Floats | None = None) -> float:
        level = (site.row if reference is None else reference)[0]
        return float((row[0] - level) / site.tolerances[0]) if site.is_feasible(row) else math.inf

    def is_better(self, site: Site, row: Floats) -> bool:
        return self.excess(site, row) < (-1 if self.is_solution(site) else math.inf)

    def aim(self, site: Site) -> Aim:
        return Aim(lambda row: self.excess(site, row) <= 1, float(site.row[0] + site.tolerances[0]))

    def final_aim(self, site: Site) -> Aim:
        return Aim()

    def is_nearly_solution(self, site: Site) -> bool:
        return site.row[0] < math.inf and row_violation(site.bench.layout, site.row) <= FEASIBLE

    def is_true_set(self, site: Site, walls: Floats) -> bool:
        """Level ground with no axis walled on both sides is a terrace, if anywhere is lower."""
        is_closed = (walls > 0) | (site.sides == [[-1], [1]])
        lowest = site.bench.evaluations.port["best_merit"]
        return bool(
            is_closed.all(axis=0).any()
            or len(site.bench.constraints)
            or lowest >= site.row[0] - site.tolerances[0]
        )


class IsRoot(Criterion):
    def __init__(self, bench: Bench) -> None:
        self.watched = np.append(bench.residuals, bench.equalities)

    def confirm_by_model(self, site: Site) -> Verdict | None:
        return confirm_root_across_orbit(site, self.watched, confirm_root)

    def excess(self, site: Site, row: Floats, reference: Floats | None = None) -> float:
        return self._size(site, row) if site.is_feasible(row) else math.inf

    def _size(self, site: Site, row: Floats) -> float:
        sizes = np.append(np.abs(row[self.watched]), row[site.bench.inequalities])
        return float(
            (sizes / site.tolerances[np.append(self.watched, site.bench.inequalities)]).max()
        )

    def is_better(self, site: Site, row: Floats) -> bool:
        is_nearer = self._size(site, row) < PROGRESS * self._size(site, site.row)
        return is_nearer or self.excess(site, row) <= 1 < self.excess(site, site.row)

    def aim(self, site: Site) -> Aim:
        weights = 1 / site.tolerances[site.bench.residuals]
        return Aim(lambda row: self.excess(site, row) <= 1, 1.0, weights)

    def final_aim(self, site: Site) -> Aim:
        """After a great gain, the solvers' scales are out of date."""
        aim, bar = self.aim(site), GREAT_GAIN * self._size(site, site.row)
        return aim._replace(is_enough=lambda row: aim.is_enough(row) or self._size(site, row) < bar)

    def is_true_set(self, site: Site, walls: Floats) -> bool:
        signs, axes = np.array([-1.0, 1.0]), np.eye(len(site.x))
        if not self._holds_elsewhere(site, walls):
            return False
        outside = [
            site.x + signs[side] * walls[side, j] * axes[j]
            for side, j in np.argwhere(walls > WIDE * site.resolution)
        ]
        if not walls.any():  # any point that is known to be no root will do
            points, rows = site.bench.evaluations.kept
            outside = list(points[(rows[:, 0] > 0) & (rows[:, 0] < math.inf)][:1])
        return not any(is_tail(site, self.watched, site.x, point) for point in outside)

    def _holds_elsewhere(self, site: Site, walls: Floats) -> bool:
        """On a very steep slope, rounding excuses anything. So the far ends of the level ground
        must be roots by their own errors too."""
        ways = np.vstack([-np.eye(len(site.x)), np.eye(len(site.x))])
        reach = np.minimum(site.room(ways), np.tile(site.spans * site.space.is_real, 2))
        reach = np.where(walls.ravel() > 0, walls.ravel() / RUNG, reach)
        ends = (site.x + reach[:, None] * ways)[reach > WIDE * np.tile(site.resolution, 2)]
        return not any(
            0 < self.excess(site, row) <= 1 and self._size(site.elsewhere(x, row), row) > NO_ROOT
            for x, row in zip(ends, site.evaluate(ends))
        )


def verify(site: Site, criterion: Criterion, is_thorough: bool = True) -> Verdict | None:
    """The site moves downhill for as long as the tests find a better point.

    Unless it `is_thorough`, this returns None where the costly direct tests would begin.
    """
    tested = None  # where the model last failed
    for _ in range(ROUNDS):
        if site.row[0] == math.inf or (site.row[0] >= LARGEST and len(site.bench.residuals)):
            return Verdict(site.x, site.row)
        if np.abs(site.x).max() > INFINITE and site.space.is_open.any():
            return Verdict(site.x, site.row, doubt=RUNS_OFF)
        if _steps_to_neighbour(site, criterion):
            continue
        is_new = (
            tested is None or (np.abs(site.space.difference(site.x, tested)) > site.steps).any()
        )
        verdict, tested = criterion.confirm_by_model(site) if is_new else None, site.x
        if verdict is None and not is_thorough:
            return None
        if verdict is None and _steps_to_zero(site):
            continue
        if verdict is None and site.seek_jumps():
            verdict = criterion.confirm_by_model(site)
        verdict = verdict or decide_directly(site, criterion)
        if verdict is not None:
            return verdict
    return site.verdict(doubt=KEEPS_FALLING if criterion.is_solution(site) else "")


def _steps_to_zero(site: Site) -> bool:
    """A tiny variable is not told from zero, so what it adds to the value must not hide a slope."""
    is_tiny = (np.abs(site.x) < ZERO_ANCHOR * site.lengths) & site.space.is_real
    point = np.where(is_tiny, np.clip(0.0, site.space.floor, site.space.ceiling), site.x)[None]
    if (point == site.x).all():
        return False
    row = site.evaluate(point)[0]
    is_lower = row[0] < site.row[0] - PROGRESS * abs(site.row[0]) and site.is_feasible(row)
    if is_lower:
        site.move(point[0], row)
    return is_lower


def _steps_to_neighbour(site: Site, criterion: Criterion) -> bool:
    if site.space.has_integers:
        for x, row in sorted(zip(*site.neighbours), key=lambda neighbour: neighbour[1][0]):
            if criterion.excess(site, row) < -1:
                site.move(x, row)
                return True
    return False
