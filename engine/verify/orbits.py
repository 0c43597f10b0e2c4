"""Verification under a key. An *orbit* is a connected set of points that share one key.

A turned copy of a molecule is the same solution, so its orbit is no ridge, and the tests work
across it. But a key may say too little, as a rounded one does. So a direction is left out only if
the key does not change along it, and the function is measured to be level there too.
"""

from collections.abc import Callable

import numpy as np

from niching.engine.keys import mismatch
from niching.engine.verify.active_set import ActiveSet, find_active_set
from niching.engine.verify.site import Aim, Site
from niching.engine.verify.stencil import FOURTH_NOISE, Parabolas, fit_parabolas, linearise
from niching.engine.verify.verdict import Quadratic, Verdict
from niching.runtime.arrays import Bools, Floats, Ints

# Of the curvature across an orbit: the most along it, before and after Newton's last step.
NEARLY_LEVEL, LEVEL = 1e-3, 1e-7
LEVEL_SLOPE = 1e-4  # likewise, of a residual's slope
PROBES = 2  # random directions within the orbit, which stand for all
INSIDE = 1e-2  # the sine of the angle within which a direction counts as one of the free ones
INVOLVED = 1e-3  # a variable with more than this share in a direction changes along it
STRIDE = 1e-2  # of the lengths: how far away a level direction is tested by a descent
MOST_SKEW = 30.0  # between the lengths of two variables, as shares of the box
MAX_MEASURED = 50  # directions, among which the level ones are sought from values alone
_MULTIPLES = np.array([-2.0, -1.0, 1.0, 2.0])

FindActiveSet = Callable[[Site], ActiveSet | None]


def confirm_across_orbit(
    site: Site, confirm: Callable[[Site, FindActiveSet], Verdict | None], is_minimum: bool = True
) -> Verdict | None:
    """`confirm` tests curvatures, along the tangents of the active set that it is given."""
    if site.space.key is None:
        return confirm(site, find_active_set)
    section = _Section(site)
    verdict = confirm(site, section.find)
    if not len(section.neutral):
        return verdict
    if verdict is None:
        return None
    if not section.holds(is_minimum):
        return confirm(site, find_active_set)
    basis, hessian = verdict.quadratic  # type: ignore[misc]
    along = np.linalg.qr(section.neutral.T)[0]  # the Hessian is zero there, in any units
    quadratic = Quadratic(basis - basis @ along @ along.T, hessian)
    return verdict._replace(
        quadratic=quadratic, neutral=_involved(section.neutral / _lengths(site))
    )


class _Section:
    """The free directions that cross the orbit at a site, and the `neutral` ones that do not."""

    def __init__(self, site: Site) -> None:
        self._site, self.neutral = site, np.zeros((0, len(site.x)))
        self._is_measured = False  # the key left more directions open than are level

    def find(self, site: Site) -> ActiveSet | None:
        active, self.neutral = find_active_set(site), self.neutral[:0]
        if active is None or not len(active.tangents):
            return active
        self._active, free = active, _orthonormal(active.tangents / _lengths(site))
        neutral = self._among(free)
        if not len(neutral) or not self._measure_yardstick(free, neutral):
            return active
        self._is_measured = not self._is_level(neutral, NEARLY_LEVEL)
        if self._is_measured:
            neutral = self._level_part(neutral)
        if not len(neutral):
            return active
        self.neutral, across = neutral * _lengths(site), _complement(free, neutral)
        return active._replace(tangents=self._step * across * _lengths(site))

    def _among(self, free: Floats) -> Floats:
        site = self._site
        neutral = site.space.neutral_directions(site.x, _lengths(site)) / _lengths(site)
        left, sines, _ = np.linalg.svd(neutral - neutral @ free.T @ free, full_matrices=False)
        return _orthonormal(left[:, sines < INSIDE].T @ neutral @ free.T @ free)

    def _measure_yardstick(self, free: Floats, neutral: Floats) -> bool:
        """The step over which the function is a clear parabola, and its second difference."""
        site, across = self._site, _complement(free, neutral)
        ways = self._probes(across if len(across) else free)
        first = np.median(np.linalg.norm(self._active.tangents / _lengths(site), axis=1))
        parabolas = fit_parabolas(site, first * ways * _lengths(site), self._active.weights)
        if parabolas is None:
            return False
        steps = np.linalg.norm(parabolas.steps / _lengths(site), axis=1)
        self._step = float(steps.min())
        self._signal = float(np.abs(parabolas.second * (self._step / steps) ** 2).max())
        return True

    def _probes(self, directions: Floats) -> Floats:
        if len(directions) <= PROBES:
            return directions
        return _orthonormal(
            self._site.bench.rng.normal(size=(PROBES, len(directions))) @ directions
        )

    def _rises(self, ways: Floats) -> Floats:
        site = self._site
        points = site.x + self._step * ways * _lengths(site)
        return (site.outputs_at(points) - site.outputs) @ self._active.weights

    def _limit(self, share: float) -> float:
        error = self._site.errors @ np.abs(self._active.weights)
        return float(FOURTH_NOISE * error + share * self._signal)

    def _is_level(self, neutral: Floats, share: float) -> bool:
        """A straight line leaves a curved orbit, and rises as a fourth power. That is no fault."""
        ways = self._probes(neutral)
        rises = self._rises((_MULTIPLES[:, None] * ways[:, None]).reshape(-1, ways.shape[1]))
        line = Parabolas(ways, rises.reshape(-1, 4), ways)
        bends = np.abs([line.first, line.second - line.fourth / 12])
        return bool((bends <= self._limit(share)).all())

    def _level_part(self, neutral: Floats) -> Floats:
        """The null space of the Hessian among those directions."""
        site, count = self._site, len(neutral)
        if site.bench.trusts_derivatives and site.bench.outputs == 1:
            steps = self._step * neutral * _lengths(site)
            ahead, behind = np.split(site.evaluate(site.x + np.vstack([steps, -steps]))[:, 1:], 2)
            hessian = 0.5 * (ahead - behind) @ steps.T
        elif count <= MAX_MEASURED:
            a, b = np.nonzero(np.tri(count, k=-1))
            ways = np.vstack([neutral, neutral[a] + neutral[b]])
            second = self._rises(np.vstack([ways, -ways])).reshape(2, -1).sum(axis=0)
            hessian = np.diag(second[:count])
            hessian[a, b] = hessian[b, a] = 0.5 * (second[count:] - second[a] - second[b])
        else:
            return neutral[:0]
        if not np.isfinite(hessian).all():
            return neutral[:0]
        curvatures, vectors = np.linalg.eigh(0.5 * (hessian + hessian.T))
        is_level = np.abs(curvatures) <= np.sqrt(count) * self._limit(NEARLY_LEVEL**2 * 10)
        return vectors[:, is_level].T @ neutral

    def holds(self, is_minimum: bool) -> bool:
        """At the solution itself, the directions that were left out must be level."""
        site, neutral = self._site, self.neutral / _lengths(self._site)
        if not self._is_level(neutral, LEVEL):
            return False
        if not is_minimum:
            return True
        # A shoulder has no curvature either.
        way = STRIDE * self._probes(neutral)[0] * _lengths(site)
        starts, floor = site.x + np.array([way, -way]), site.row[0] - site.tolerances[0]
        rows = site.evaluate(starts)
        if self._is_measured:
            aim = Aim(lambda row: row[0] < floor and site.is_feasible(row))
            rows = np.array([site.settle(x, STRIDE * _lengths(site), 0.1, aim)[1] for x in starts])
        return not any(row[0] < floor and site.is_feasible(row) for row in rows)


def confirm_root_across_orbit(
    site: Site, equations: Ints, confirm: Callable[[Site, Ints, Ints], Verdict | None]
) -> Verdict | None:
    """`confirm` tests a root in those variables that it is given. One is held for each direction
    along which neither the key nor any residual changes."""
    reals = site.bench.reals
    neutral = _level_for_residuals(site, equations)
    if not len(neutral):
        return confirm(site, equations, reals)
    moving = np.setdiff1d(reals, _pivots(neutral))
    verdict = confirm(site, equations, moving) if len(moving) else None
    if verdict is None:
        return confirm(site, equations, reals)
    return verdict._replace(neutral=_involved(neutral))


def _level_for_residuals(site: Site, equations: Ints) -> Floats:
    neutral, reals = site.space.neutral_directions(site.x, _lengths(site)), site.bench.reals
    if not len(neutral):
        return neutral
    linear, neutral = linearise(site, reals, equations), neutral / _lengths(site)
    slopes = linear.jacobian[equations] * _lengths(site)[reals]
    sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
    slopes = np.divide(slopes, sizes, out=np.zeros_like(slopes), where=sizes > 0)
    left, singular, _ = np.linalg.svd(neutral[:, reals] @ slopes.T)
    return left[:, (singular > LEVEL_SLOPE).sum() :].T @ neutral


def _pivots(directions: Floats) -> list[int]:
    """A variable for each direction, such that holding those rules them all out."""
    left, chosen = directions.copy(), []
    for _ in directions:
        chosen.append(int(np.linalg.norm(left, axis=0).argmax()))
        column = left[:, chosen[-1]] / np.linalg.norm(left[:, chosen[-1]])
        left -= np.outer(column, column @ left)
    return chosen


def shift_across_orbit(site: Site, x: Floats, kick: Floats) -> Floats:
    """The way from the site to a point that is as good, shortened to what the key shows of it."""
    shift = site.space.difference(x, site.x)
    if site.space.key is None or not shift.any():
        return shift
    # Single axes, summed, change a key by more than a kick along all of them at once.
    kicks = mismatch(site.space.key(x[None]), *site.space.key.with_errors(site.x, kick))[0]
    kicks *= np.sqrt(np.count_nonzero(kick))
    return shift * min(1.0, kicks / np.abs(shift[kick > 0] / kick[kick > 0]).max())


def is_neutral_axis(site: Site) -> Bools:
    """The variables that the key does not depend on."""
    neutral = site.space.neutral_directions(site.x, _lengths(site)) / _lengths(site)
    return np.linalg.norm(neutral, axis=0) > 1 - INSIDE**2


def _lengths(site: Site) -> Floats:
    """A descent may leave a far too short guess at one length, and that variable would then seem
    to change neither the key nor the function."""
    shares = site.lengths / site.spans
    return site.spans * np.maximum(shares, shares.max() / MOST_SKEW)


def _involved(neutral: Floats) -> Bools:
    return np.linalg.norm(neutral, axis=0) > INVOLVED


def _orthonormal(ways: Floats) -> Floats:
    return np.linalg.qr(ways.T)[0].T


def _complement(free: Floats, neutral: Floats) -> Floats:
    """Both are orthonormal, and the second lies within the first."""
    return np.linalg.svd(neutral @ free.T)[2][len(neutral) :] @ free
