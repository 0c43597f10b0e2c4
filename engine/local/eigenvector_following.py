"""Climbing to a saddle, and the careful way down from one. Start reading at `Walker.climb`.

A walker keeps a quasi-Newton Hessian that may be indefinite (the TS-BFGS update of Anglada and
Bofill, 1998). It steps uphill along the lowest eigenvector, and downhill along the rest. That
eigenvector is kept true by turning a dimer, a pair of close points (Henkelman and Jónsson, 1999),
so no step costs a whole Hessian, however many the variables.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from niching.engine.chart import LOWER, QUANTUM, UPPER, stretches
from niching.engine.local.differences import difference_step, differentiate
from niching.engine.view import View, margin_at
from niching.runtime.arrays import Bools, Floats

STEPS, STEPS_A_VARIABLE = 40, 3
PUSHES, CONVEX_STEPS = 70, 8  # the most steps up the basin's side, and later with no way down
STEPS_ASTRAY = 30  # with any number of negative curvatures but one
# The trust radius follows the misfit: the share of a change in the gradient that was unforeseen.
GOOD_FIT, POOR_FIT, NO_FIT = 0.35, 0.8, 0.97
GROWTH, SHRINKING, RETREAT = 1.6, 0.7, 0.3
LONGEST = 0.08  # of the chart
STRIDE = 0.35  # of the way come so far: the longest step, after the first few
DIMER = 1e-3  # of the trust radius
TURNS, ALIGNED = 4, 0.25  # the most turns of the dimer at once, and the residual that ends them
TURN_EVERY = 4  # steps
CONVERGED = 1e-5  # of the way come: Newton's step is then short enough for verification
NEARLY = 0.05  # and with this, the walker may be near enough to recognise a saddle
STALE = 0.15  # of the way come: after so much more, the neutral directions are found afresh
RIVAL = 0.3  # of the lowest curvature: a mode below this may be the one that is followed
SOFTEST = 1e-9  # of the largest curvature
SHIFTS = 20


class Modes(NamedTuple):
    """The eigenvectors of the model among the free directions, lowest first."""

    curvatures: Floats
    vectors: Floats  # (k, dim)
    slopes: Floats


class Walker:
    """A point of a chart, with its gradient and a model of its Hessian.

    Parameters
    ----------
    radius
        The first trust radius.
    neutral
        Gives the directions (k, dim) on the chart along which a point is the same as before.
    """

    def __init__(
        self, view: View, z: Floats, row: Floats, hessian: Floats, radius: float,
        neutral: Callable[[Floats], Floats],
    ) -> None:  # fmt: skip
        self.view, self.z, self.row, self.hessian = view, z.copy(), row, hessian.copy()
        self.radius = self._first_radius = min(radius, LONGEST)
        self.gradient, self._start, self._find_neutral = np.zeros(len(z)), z.copy(), neutral
        self._renew_neutral()
        self._low, self._high = view.chart[:, LOWER], view.chart[:, UPPER]
        grain = np.maximum(view.chart[:, QUANTUM], view.calibration.least_steps)
        self._grain = float(np.linalg.norm(grain / stretches(view.chart, view.variables(z))))

    @property
    def value(self) -> float:
        return float(self.row[0])

    @property
    def travelled(self) -> float:
        return float(np.linalg.norm(self.z - self._start))

    def _renew_neutral(self) -> None:
        self._neutral, self._neutral_at = self._find_neutral(self.z), self.z
        self._across = _complement(self._neutral)

    def _look(self, z: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The nearest point that exists, its row and its gradient, if those are defined."""
        view, zs, gradients = self.view, z[None].copy(), np.zeros((1, len(z)))
        row = view.rows(zs)[1][0]
        if not row[0] < math.inf:
            return None
        h = difference_step(view.calibration, float(row[0]), self.radius)
        is_central = self._grain > 0 or view.calibration.is_noisy
        is_defined = view.evaluations.run(differentiate, view, zs[0], row, h, is_central, gradients)
        return (zs[0], row, gradients[0]) if is_defined and np.isfinite(gradients).all() else None

    def jump(self, step: Floats) -> bool:
        """Move with no test, and leave the model as it is. False if the place is undefined."""
        if (seen := self._look(self.z + step)) is not None:
            self.z, self.row, self.gradient = seen
        return seen is not None

    def measure_hessian(self) -> bool:
        """From a gradient beside the point along each axis."""
        if not self.jump(0 * self.z):
            return False
        columns = [self._times(axis) for axis in np.eye(len(self.z))]
        if any(column is None for column in columns):
            return False
        self.hessian = 0.5 * (np.array(columns) + np.array(columns).T)
        return True

    def _times(self, way: Floats) -> Floats | None:
        """The true Hessian times a unit vector."""
        step = max(DIMER * self.radius, 4 * self._grain) * way
        if ((self.z + step < self._low) | (self.z + step > self._high)).any():
            step = -step
        seen = self._look(self.z + step)
        return None if seen is None else (seen[2] - self.gradient) / (step @ way)

    def _modes(self, excluded: Floats | None = None) -> Modes:
        """A variable on a bound is held there if the way down leads out of the box."""
        is_held = self._is_blocked(-self.gradient)
        free = self._across
        if excluded is not None or is_held.any():
            fixed = [self._neutral, np.eye(len(self.z))[is_held]]
            free = _complement(np.vstack(fixed if excluded is None else [*fixed, excluded]))
            free = free * ~is_held
        curvatures, vectors = np.linalg.eigh(free @ self.hessian @ free.T)
        return Modes(curvatures, vectors.T @ free, vectors.T @ free @ self.gradient)

    def _is_blocked(self, way: Floats) -> Bools:
        return ((way < 0) & (self.z <= self._low)) | ((way > 0) & (self.z >= self._high))

    def _step(self, step: Floats, must_fall: bool = False) -> bool:
        """Try a step, learn from it, and adapt the trust radius. Returns whether it was taken."""
        length, seen = float(np.linalg.norm(step)), self._look(self.z + step)
        if seen is None or not (step := seen[0] - self.z).any():
            self.radius = RETREAT * min(length, self.radius)
            return False
        change, foreseen = seen[2] - self.gradient, self.hessian @ step
        sizes = np.linalg.norm([change - foreseen, change, foreseen, self.gradient], axis=1)
        misfit = sizes[0] / (max(sizes[1:3].max(), 0.5 * sizes[3]) or 1.0)
        is_wild = misfit > NO_FIT * 0.9 and sizes[1] > 5 * max(sizes[2:])
        has_risen = must_fall and seen[1][0] > self.value + self._margin
        if not is_wild:
            self._learn(step, change)
        if (is_wild or has_risen) and length > 4 * self._grain:
            self.radius = RETREAT * min(length, self.radius)
            return False
        self.z, self.row, self.gradient = seen
        if misfit > POOR_FIT:
            self.radius = SHRINKING * min(self.radius, 2 * length)
        elif misfit < GOOD_FIT and length > 0.8 * self.radius:
            self.radius *= GROWTH
        longest = min(max(self._first_radius, STRIDE * self.travelled), LONGEST)
        self.radius = max(min(self.radius, longest), 4 * self._grain)
        return True

    @property
    def _margin(self) -> float:
        return float(margin_at(self.view.calibration, self.value))

    def _learn(self, step: Floats, change: Floats) -> None:
        curvatures, vectors = np.linalg.eigh(self.hessian)
        size = np.abs(curvatures).max() * np.linalg.norm(step) + np.linalg.norm(change)
        absolute, unit = vectors @ (np.abs(curvatures) * (step @ vectors)) / size, change / size
        weight = (unit @ step) * unit + (absolute @ step) * absolute
        if weight @ step > 0:
            weight, miss = weight / (weight @ step), change - self.hessian @ step
            self.hessian += np.outer(miss, weight) + np.outer(weight, miss)
            self.hessian -= (miss @ step) * np.outer(weight, weight)

    def _turn_dimer(self, way: Floats | None = None) -> None:
        """Seek the lowest curvature by Davidson's method, and make the model true along the way."""
        if np.linalg.norm(self.z - self._neutral_at) > STALE * self.travelled:
            self._renew_neutral()
        modes = self._modes()
        if not len(modes.vectors):
            return
        way = modes.vectors[0] if way is None else modes.vectors @ way @ modes.vectors
        ways, products = np.zeros((2, 0, len(self.z)))
        for _ in range(min(TURNS, len(modes.vectors))):
            way = way - ways @ way @ ways
            if not way.any() or (product := self._times(way := way / np.linalg.norm(way))) is None:
                break
            ways, products = np.vstack([ways, way]), np.vstack([products, product])
            curvatures, vectors = np.linalg.eigh(0.5 * (ways @ products.T + products @ ways.T))
            residual = modes.vectors @ (vectors[:, 0] @ (products - curvatures[0] * ways))
            # Through the model's curvatures, the residual gives the angle that is left to turn.
            gaps = np.abs(modes.curvatures) + abs(curvatures[0])
            way = (residual / gaps) @ modes.vectors
            if not np.linalg.norm(way - ways @ way @ ways) > ALIGNED**2:
                break
        if len(ways):
            for mix in vectors.T[::-1]:
                self._learn(mix @ ways, mix @ products)

    def push(self, way: Floats, ceiling: float) -> bool:
        """Leave a minimum along a unit vector, and relax across it, until the slope slackens."""
        steepest, is_on_bound = 0.0, ((self.z <= self._low) | (self.z >= self._high)).any()
        if is_on_bound and not self.jump(0 * way):  # there the gradient is not zero
            return False
        for _ in range(PUSHES):
            way = np.where(self._is_blocked(way), 0.0, way)
            if np.linalg.norm(way) < 0.3 or self.value > ceiling:
                return False
            way = way / np.linalg.norm(way)
            modes = self._modes(way)
            pulls = modes.vectors @ (self.hessian @ way)
            across = _shifted(modes.curvatures, modes.slopes + self.radius * pulls, self.radius)
            before = self.z
            if not self._step(self.radius * way + across @ modes.vectors):
                continue
            slope = self.gradient @ (self.z - before) / np.linalg.norm(self.z - before)
            force = float(self.gradient @ way)
            if force < steepest or slope < 0 < steepest:
                self._turn_dimer(self.z - before)
                if self._modes().curvatures[:1].sum() < 0:
                    return True
            steepest = max(steepest, force)
        return False

    def climb(self, ceiling: float, is_known: Callable[[float, float], bool]) -> bool:
        """Returns whether it has converged on what looks like a saddle.

        It ends early if it `is_known`, given the length of Newton's step and its change in value.
        """
        convex, astray, since_turn, followed = 0, 0, 0.0, self.z - self._start
        for _ in range(STEPS + STEPS_A_VARIABLE * len(self.z)):
            modes = self._modes()
            if not len(modes.slopes) or self.value > ceiling or not modes.curvatures.any():
                return False
            is_saddle = _is_saddle(modes)
            if since_turn >= (TURN_EVERY if is_saddle else 2) and len(modes.slopes) > 1:
                self._turn_dimer()
                modes, since_turn = self._modes(), 0
                if not len(modes.slopes):
                    return False
            convex += modes.curvatures[0] >= 0
            astray += not is_saddle
            if convex > CONVEX_STEPS or astray > STEPS_ASTRAY:
                return False
            newton = _shifted(modes.curvatures, modes.slopes, math.inf)
            reach, change = float(np.linalg.norm(newton)), float(-0.5 * newton @ modes.slopes)
            if _is_saddle(modes) and reach < NEARLY * self.travelled + self._grain:
                if is_known(reach, change):
                    return False
                if reach < CONVERGED * self.travelled + self._grain or change < 0.1 * self._margin:
                    return True
                since_turn -= 0.7  # near the end, the steps themselves keep the model true
            # Where several directions curve downward, keep to one, and run down the others.
            falling = max(1, int((modes.curvatures < RIVAL * modes.curvatures[0]).sum()))
            k = int(np.abs(modes.vectors[:falling] @ followed).argmax())
            followed, curvatures = modes.vectors[k], modes.curvatures.clip(0)
            curvatures[k] = modes.curvatures[k]
            step = _shifted(curvatures, modes.slopes, self.radius)
            step[k] = -step[k]
            if modes.curvatures[0] >= 0:
                step[0] = math.copysign(self.radius, modes.slopes[0])
            way = step @ modes.vectors
            if np.linalg.norm(way * ~self._is_blocked(way)) < 0.3 * np.linalg.norm(way):
                return False  # uphill leads out of the box
            self._step(way)
            since_turn += 1
        return False

    def slide(self) -> None:
        """Follow the way of steepest descent in short steps, until a minimum is within reach."""
        longest = self.radius
        for _ in range(STEPS + STEPS_A_VARIABLE * len(self.z)):
            modes = self._modes()
            if not modes.slopes.any():
                return
            newton = _shifted(modes.curvatures, modes.slopes, math.inf)
            if modes.curvatures[0] > 0 and np.linalg.norm(newton) < 0.5 * self.radius:
                return
            step = _shifted(modes.curvatures.clip(0), modes.slopes, self.radius)
            self._step(step @ modes.vectors, must_fall=True)
            self.radius = min(self.radius, max(longest, 0.5 * STRIDE * self.travelled))

    def modes(self) -> Floats:
        """(k, dim): the model's eigenvectors, lowest first."""
        return self._modes().vectors


def _complement(ways: Floats) -> Floats:
    if not len(ways):
        return np.eye(ways.shape[1])
    _, singular, right = np.linalg.svd(ways)
    return right[(singular > 1e-6 * singular[0]).sum() :]


def _is_saddle(modes: Modes) -> bool:
    """A second curvature of about zero may be a direction in which nothing changes."""
    lowest = modes.curvatures[0]
    return bool(lowest < 0 and (modes.curvatures[1:2] > NEARLY * lowest).all())


def _shifted(curvatures: Floats, slopes: Floats, radius: float) -> Floats:
    """The step downhill within a radius, as if every curvature were positive (Moré, 1978)."""
    if not slopes.any():
        return 0 * slopes
    sizes, least = np.abs(curvatures), float(np.abs(slopes).max()) / min(radius, 1.0) * SOFTEST
    sizes = np.maximum(sizes, max(SOFTEST * sizes.max(), least))
    for _ in range(SHIFTS):
        step = -slopes / sizes
        length = math.sqrt(step @ step)
        if length <= 1.05 * radius:
            break
        sizes = sizes + (length / radius - 1) * length**2 / (step @ (step / sizes))
    return step
