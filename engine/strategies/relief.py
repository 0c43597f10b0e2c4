"""The relief: one model of the whole table of evaluations, and the basins that it shows."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from niching.engine.chart import LOWER, UPPER
from niching.engine.local.model_descent import Ends, Problem, descend_model
from niching.engine.local.table import Table
from niching.engine.space import Space
from niching.engine.view import View
from niching.runtime.arrays import Bools, Floats, Ints
from niching.surrogates.features import Features
from niching.surrogates.process import Expansion, Hyperparameters, Process

# Lengths are on the chart, and heights are shares of the table's spread.
STRIDE, TOLERANCE = 0.1, 3e-4
MOST_PITS = 30
SAME, REACH = (
    0.01,
    0.1,
)  # two ends this near are one; a basin's points are within reach of its floor
WIDEST = 0.25  # no error is taken to be larger than this
HILL_SHARES, LOWEST_HILL = np.array([0.13, 0.41, 0.73]), 1e-6
MET = 1e-2  # a constraint's violation on the model
INSIDE = 1e-4  # inequalities must be met strictly, so the model's are this much tighter
INTEGER_MOVES = 3
POOR, LOW_KNEE = 0.05, -1.0  # a share of the median height, and a logarithm of the spread
LARGEST_EXPONENT = 30.0
EVIDENT_NOISE = -15.0  # the logarithm of its share of the variance


class Basin(NamedTuple):
    """A minimum of the model.

    Attributes
    ----------
    floor, height
        Its place, and the model's objective there.
    point
        The row in the table of the best feasible point in the basin, or None.
    gain
        How far that lies above the floor.
    doubt
        How much more the model's errors may hide.
    blur, noise
        The standard deviations of the height, and of an evaluation there.
    errors
        The standard deviation of each coordinate of the floor.
    probe
        The step from the floor that would lessen the doubt most.
    depth
        How far the model rises within `REACH`, where it is steepest.
    """

    floor: Floats
    height: float
    point: int | None
    gain: float
    doubt: float
    blur: float
    noise: float
    errors: Floats
    probe: Floats
    depth: float


class Relief:
    """It neither evaluates nor draws random numbers, so it can be consulted at any moment."""

    def __init__(
        self, space: Space, view: View, table: Table, features: Features, hyper: Hyperparameters
    ) -> None:
        self.space, self.view, self.table, self.features = space, view, table, features
        self.hyper, self.process = hyper, Process(features, hyper, table.zs, table.outputs)
        self._known, self.roles = features.of(table.zs), table.roles
        self._failed = features.of(table.failures)
        allows = self.is_defined if len(table.failures) else None
        self.problem = Problem(self._expand, table.roles, allows)
        self._low, self._high = np.where(space.is_periodic, [[-math.inf], [math.inf]], [[0], [1]])

    @property
    def evident_noise(self) -> float:
        """The process's noise, or 0 if that is only what keeps its equations solvable."""
        return self.process.noise * (self.hyper.noise > EVIDENT_NOISE)

    @property
    def is_poor(self) -> bool:
        """Whether low ground is beyond it, as in narrow valleys: it predicts that badly, or most
        values are so far above it that only their logarithm could be modelled."""
        heights = self.hyper.warp(self.table.outputs[:, 0])
        errors = np.abs(self.process.held_out_errors()[heights <= np.median(heights), 0])
        return bool(np.median(errors) > POOR * np.median(heights) or self.hyper.knee < LOW_KNEE)

    def unit_at(self, height: float) -> float:
        """The change in value for each unit of height."""
        angle = 0.0 if self.table.squares else abs(height) / math.exp(self.hyper.knee)
        return self.table.spread * math.cosh(min(angle, LARGEST_EXPONENT))

    def is_defined(self, zs: Floats) -> Bools:
        """A point is taken to fail if the nearest one did. Steps to the edge then bisect it."""
        own = self.features.of(zs)
        to_failure = cdist(own, self._failed).min(axis=1, initial=math.inf)
        return cdist(own, self._known).min(axis=1) <= to_failure

    def distances(self, zs: Floats, others: Floats) -> Floats:
        return cdist(self.features.of(zs), self.features.of(others))

    def snapped(self, zs: Floats) -> Floats:
        """The nearest places that exist."""
        return self.view.coordinates(self.view.variables(zs))

    def predict(self, zs: Floats) -> Floats:
        """The outputs, as `problem` takes them."""
        return self._unwarped(self.process.predict(zs))[0]

    def steepness(self, zs: Floats) -> Floats:
        """The square of the objective's slope, over the variance of that."""
        outputs, jacobians, _ = self.process.expand(zs)
        first = max(self.table.squares, 1)
        weights = outputs[:, None, :first] if self.table.squares else np.ones((len(zs), 1, 1))
        variances = np.trace(self.process.gradient_errors(zs), axis1=1, axis2=2).clip(0)
        slopes = np.square(weights @ jacobians[:, :first]).sum(axis=(1, 2))
        return slopes / (variances * np.square(weights).sum(axis=(1, 2)) + np.finfo(float).tiny)

    def _unwarped(self, outputs: Floats) -> tuple[Floats, Floats, Floats]:
        """With two derivatives. Only residuals need it: the warp moves no minimum and no zero."""
        squares, knee = self.table.squares, math.exp(self.hyper.knee)
        values, slopes, bends = outputs.copy(), np.ones(outputs.shape), np.zeros(outputs.shape)
        if squares:
            angles = (outputs[:, :squares] / knee).clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)
            values[:, :squares], slopes[:, :squares] = knee * np.sinh(angles), np.cosh(angles)
            bends[:, :squares] = values[:, :squares] / knee**2
        return values, slopes, bends

    def _expand(self, zs: Floats) -> Expansion:
        outputs, jacobians, curvature = warped = self.process.expand(zs)
        first = max(self.table.squares, 1)
        outputs[:, first : first + self.roles.inequalities] += INSIDE + self.process.noise
        if not self.table.squares:
            return warped
        values, slopes, bends = self._unwarped(outputs)
        return Expansion(
            values, slopes[:, :, None] * jacobians,
            lambda w: curvature(w * slopes) + (jacobians.mT * (w * bends)[:, None]) @ jacobians,
        )  # fmt: skip

    def basins(self, starts: Floats) -> list[Basin]:
        """Those that hold one of `starts`, or a point below its neighbours. Lowest first."""
        ends = self._descend(np.vstack([self.table.zs[self._pits()], starts]))
        is_open = ((ends.zs <= 0) & (self.view.chart[:, LOWER] < -SAME)) | (
            (ends.zs >= 1) & (self.view.chart[:, UPPER] > 1 + SAME)
        )
        is_usable = ~(is_open & ~self.space.is_periodic).any(axis=1)
        is_usable &= self.roles.violations(ends.outputs) < MET
        if self.problem.allows is not None:
            is_usable &= self.is_defined(ends.zs)
        ends = ends.taken(is_usable)
        return self._describe(ends.taken(self._distinct(ends))) if is_usable.any() else []

    def _pits(self) -> Ints:
        outputs, dim = self.table.outputs, self.space.dim
        order = np.lexsort((self.roles.objective(outputs), self.roles.violations(outputs)))
        known = self._known[order]
        neighbours = cdist(known, known).argsort(axis=1, kind="stable")[:, : 3 + dim // 2]
        return order[neighbours.min(axis=1) == np.arange(len(order))][:MOST_PITS]

    def _descend(self, starts: Floats) -> Ends:
        """Integers are relaxed, then rounded, and then moved one at a time. Labels stay."""
        space = self.space
        ends = self._descend_holding(starts, space.is_label)
        if not (is_ordered := space.is_integer & ~space.is_label).any():
            return ends
        zs = self.snapped(np.vstack([starts, ends.zs]))
        moves = np.vstack([np.zeros(space.dim), (unit := np.eye(space.dim)[is_ordered]), -unit])
        for _ in range(INTEGER_MOVES):
            xs = self.view.variables(np.unique(zs.round(3), axis=0))
            around = self.view.coordinates(
                space.nearest((xs[:, None] + moves).reshape(-1, space.dim))
            )
            ends = self._descend_holding(around, space.is_integer)
            lowest = ends.merits.reshape(len(xs), -1).argmin(axis=1)
            ends = ends.taken(len(moves) * np.arange(len(xs)) + lowest)
            zs = ends.zs
            if not lowest.any():
                break
        return ends.taken(lowest == 0) if (lowest == 0).any() else ends

    def _limits(self, zs: Floats, is_held: Bools) -> tuple[Floats, Floats]:
        return np.where(is_held, zs, self._low), np.where(is_held, zs, self._high)

    def _descend_holding(self, zs: Floats, is_held: Bools) -> Ends:
        return descend_model(self.problem, zs, *self._limits(zs, is_held), STRIDE, TOLERANCE)

    def _distinct(self, ends: Ends) -> Ints:
        """The ends that a hill on the model, or an integer, parts from every lower one."""
        heights, space = self.roles.objective(ends.outputs), self.space
        order = np.argsort(heights, kind="stable")
        gaps = self.distances(ends.zs[order], ends.zs[order])
        order = order[~np.tril(gaps < SAME, -1).any(axis=1)]
        higher, lower = order[np.array(np.tril_indices(len(order), -1))]
        ways = ends.zs[lower] - ends.zs[higher]
        ways -= np.rint(ways) * space.is_periodic
        between = (ends.zs[higher] + HILL_SHARES[:, None, None] * ways).reshape(-1, space.dim)
        outputs = self.predict(between)
        hills = self.roles.objective(outputs) - np.tile(heights[higher], len(HILL_SHARES))
        is_barred = (hills > LOWEST_HILL) | (self.roles.violations(outputs) > MET)
        is_parted = is_barred.reshape(len(HILL_SHARES), -1).any(axis=0)
        is_parted |= ways[:, space.is_integer].any(axis=1)
        return order[~np.isin(order, higher[~is_parted])]

    def _of_height(self, heights: Floats, errors: Floats) -> Floats:
        """The errors of heights, from those of the outputs."""
        return errors * (2 * np.sqrt(heights) + errors) if self.table.squares else errors

    def _describe(self, ends: Ends) -> list[Basin]:
        """The error of a floor is that of the gradient there, over the curvature."""
        table, process = self.table, self.process
        is_free = ~ends.are_held(*self._limits(ends.zs, self.space.is_integer))
        both = is_free[:, :, None] * is_free[:, None]
        variances = process.joint_errors(ends.zs).diagonal().clip(0)[:, None, None]
        errors = np.square(ends.weights).sum(axis=1)[:, None, None] * process.gradient_errors(
            ends.zs
        )
        errors = (errors + variances * ends.pulls.mT @ ends.pulls) * both
        curvatures, axes = np.linalg.eigh(ends.hessians * both)
        slopes = np.sqrt(np.einsum("nia,nij,nja->na", axes, errors, axes).clip(0))
        shifts = slopes / np.maximum(curvatures, slopes / WIDEST + np.finfo(float).tiny)
        doubts = slopes * shifts / 2
        depths = curvatures[:, -1] * REACH**2 / 2 + REACH * np.abs(ends.gradients).max(axis=1)

        floors, heights = self.snapped(ends.zs), self.roles.objective(ends.outputs)
        noises = self._of_height(heights, np.full(len(floors), process.noise))
        blurs = self._of_height(heights, np.sqrt(variances[:, 0, 0] + process.noise**2))
        levels = self.roles.objective(self._unwarped(self.hyper.warp(table.outputs))[0])
        gaps, basins = self.distances(floors, table.zs), []
        is_own = (gaps == gaps.min(axis=0)) & (gaps < REACH) & table.is_feasible
        for k, floor in enumerate(floors):
            own = np.flatnonzero(
                is_own[k] & (table.zs == floor)[:, self.space.is_integer].all(axis=1)
            )
            point = int(own[table.rows[own, 0].argmin()]) if len(own) else None
            gain = math.inf if point is None else float(levels[point] - heights[k])
            worst = doubts[k].argmax()
            probe = axes[k, :, worst] * np.clip(shifts[k, worst], REACH / 3, REACH)
            spread = np.linalg.norm(axes[k] * shifts[k], axis=1)
            basins.append(
                Basin(
                    floor,
                    heights[k],
                    point,
                    gain,
                    doubts[k].sum(),
                    blurs[k],
                    noises[k],
                    spread,
                    probe,
                    depths[k],
                )
            )
        return basins
