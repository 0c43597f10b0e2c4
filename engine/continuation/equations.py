"""The equations whose solutions form the curves: residuals, or the gradient of a value.

A point `u` holds the variables and then the parameter. Its angles are not wrapped.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from niching.engine.chart import CURVE, EPSILON, LINEAR, stretches
from niching.engine.continuation.gauge import Gauge, measure_gauge
from niching.engine.search import Search
from niching.runtime.arrays import Floats, Ints

LEAST_PRECISION, MOST_PRECISION = 2 * EPSILON, 1e-3
QUIET = 1e-12  # with more noise than this, differences always go both ways
DEVIATIONS, ROUNDINGS = 3.0, 4.0  # in the error of a value
LONGEST_DIFFERENCE = 0.05  # of a scale
WIDEST_RATIO = 6.0  # of its scale to its value, for a variable that is searched by its logarithm

Read = Callable[[Floats], Floats]  # takes what is wanted from rows


class Frame(NamedTuple):
    """How one stretch of a curve is measured.

    Attributes
    ----------
    scales
        The unit of each variable, in lengths and angles.
    precision
        The error of an output, as a share of its change over those.
    held
        -1 or 1 for a variable that stays on its lower or upper bound, and otherwise 0.
    """

    scales: Floats
    precision: float
    noise: Floats
    held: Floats

    def norm(self, way: Floats) -> float:
        return float(np.linalg.norm(way / self.scales))

    def steps(self, root: int) -> Floats:
        return min(self.precision ** (1 / root), LONGEST_DIFFERENCE) * self.scales


class Residuals:
    """The roots of a vector function, which is taken for dx/dt."""

    order = 1
    slides = False  # whether a solution can go on along a wall that it has met

    def __init__(self, search: Search) -> None:
        self.search, self.space, self.dim = search, search.space, search.dim - 1
        self.count = search.layout.residuals or self.dim
        self.outputs = search.bench.residuals if search.layout.residuals else np.array([0])
        self._is_by_ratio = (self.space.low > 0) & (self.space.whole[:, CURVE] != LINEAR)

    @property
    def has_jac(self) -> bool:
        return self.search.bench.trusts_derivatives

    def rows(self, us: Floats) -> Floats:
        """NaN where the function is undefined."""
        rows = self.search.evaluations(np.array(us, order="C"))[1]
        rows[rows[:, 0] == math.inf] = math.nan
        return rows

    def gauge_at(self, u: Floats, held: Floats, is_wary: bool = False) -> Gauge:
        """If it `is_wary`, it looks for the kind of noise that an adaptive solver makes."""
        x = self.space.nearest(u[None])[0]
        site = self.search.site(x, self.rows(x[None])[0])
        if is_wary:
            site.seek_jumps()
        return measure_gauge(site, self.outputs, self.order, np.flatnonzero(held[:-1] == 0))

    def frame(self, gauge: Gauge, u: Floats, lengths: Floats, held: Floats) -> Frame:
        scales = np.minimum(lengths, stretches(self.space.whole, self.space.nearest(u[None])[0]))
        scales = np.where(self._is_by_ratio, np.minimum(scales, WIDEST_RATIO * u), scales)
        precision = max(gauge.precision, EPSILON * (np.abs(u) / scales).max(), LEAST_PRECISION)
        return Frame(scales, min(precision, MOST_PRECISION), gauge.noise, held)

    def value_error(self, frame: Frame) -> float:
        """Of the equations, as a share of their change over the scales."""
        return frame.precision

    def slope_error(self, frame: Frame, is_fine: bool = True) -> float:
        """Likewise of their Jacobian."""
        return frame.precision ** (2 / 3 if is_fine or frame.precision > QUIET else 1 / 2)

    def errors(self, frame: Frame, u: Floats, jacobian: Floats) -> Floats:
        """A bound on the error of each equation."""
        return DEVIATIONS * frame.noise + ROUNDINGS * EPSILON * np.abs(jacobian) @ np.abs(u)

    def values(self, frame: Frame, u: Floats) -> tuple[Floats, Floats]:
        """The equations at `u`, and the row there."""
        row = self.rows(u[None])[0]
        return self._read(row), row

    def _read(self, rows: Floats) -> Floats:
        return rows[..., 1 : 1 + self.count]

    def jacobian(self, frame: Frame, u: Floats, row: Floats, is_fine: bool) -> Floats:
        """(equations, variables and parameter). The user's `jac` leaves out the parameter."""
        jacobian, unknown = np.empty((self.count, len(u))), np.arange(len(u))
        if self.has_jac:
            jacobian[:], unknown = row[1 + self.count :].reshape(jacobian.shape), unknown[-1:]
        jacobian[:, unknown] = self._slopes(frame, u, self._read(row), unknown, is_fine)
        return jacobian

    def dynamics(self, frame: Frame, jacobian: Floats) -> Floats:
        """The matrix whose eigenvalues decide stability."""
        return jacobian[:, :-1] * frame.scales[:-1] / frame.scales[:-1, None]

    def _slopes(self, frame: Frame, u: Floats, here: Floats, axes: Ints, is_fine: bool) -> Floats:
        if is_fine or frame.precision > QUIET:
            return self._central(u, here, axes, frame.steps(3)[axes], self._read)
        steps = self._inward(u, axes, frame.steps(2)[axes])
        slopes = (self._read(self.rows(_moved(u, axes, steps))) - here).T / steps
        if not np.isfinite(slopes).all():  # beside the edge of the function's domain
            steps = self._inward(u, axes, -steps)
            other = (self._read(self.rows(_moved(u, axes, steps))) - here).T / steps
            slopes = np.where(np.isfinite(slopes), slopes, other)
        return slopes

    def _inward(self, u: Floats, axes: Ints, steps: Floats, reach: float = 1.0) -> Floats:
        """Each step, or its reverse if `reach` of them leave the box; as rounding lets it be."""
        ends = u[axes] + reach * steps
        is_out = (ends > self.space.ceiling[axes]) | (ends < self.space.floor[axes])
        return (u[axes] + np.where(is_out, -steps, steps)) - u[axes]

    def _central(self, u: Floats, here: Floats, axes: Ints, steps: Floats, read: Read) -> Floats:
        """Differences of the second order. At a bound they go one way twice."""
        near = self._inward(u, axes, steps, 2.0)
        far = self._inward(u, axes, -near)
        far = np.where(far * near > 0, (u[axes] + 2 * near) - u[axes], far)
        rows = self.rows(np.vstack([_moved(u, axes, near), _moved(u, axes, far)]))
        first, second = (read(rows) - here).reshape(2, len(axes), -1).transpose(0, 2, 1)
        return (first * (far / near) - second * (near / far)) / (far - near)


class Gradient(Residuals):
    """The stationary points of a value, with dx/dt downhill. So the stable ones are minima."""

    order = 2
    slides = True

    def value_error(self, frame: Frame) -> float:
        return frame.precision ** (1 if self.has_jac else 2 / 3)

    def slope_error(self, frame: Frame, is_fine: bool = True) -> float:
        return super().slope_error(frame, is_fine) if self.has_jac else frame.precision**0.5

    def errors(self, frame: Frame, u: Floats, jacobian: Floats) -> Floats:
        lengths = frame.scales if self.has_jac else frame.steps(3)
        rounding = ROUNDINGS * EPSILON * np.abs(jacobian) @ np.abs(u)
        return DEVIATIONS * frame.noise / lengths[:-1] + rounding

    def values(self, frame: Frame, u: Floats) -> tuple[Floats, Floats]:
        if self.has_jac:
            return super().values(frame, u)
        row, axes = self.rows(u[None])[0], np.arange(self.dim)
        return self._central(u, row[:1], axes, frame.steps(3)[:-1], _value)[0], row

    def jacobian(self, frame: Frame, u: Floats, row: Floats, is_fine: bool) -> Floats:
        if self.has_jac:
            return self._slopes(frame, u, self._read(row), np.arange(len(u)), is_fine)
        steps, (a, b) = frame.steps(4), np.tril_indices(len(u), -1)
        centre = np.clip(u, self.space.floor + steps, self.space.ceiling - steps)
        axes = np.diag(steps)
        ways = np.vstack([axes, axes[a] + axes[b]])
        values = self.rows(centre + np.vstack([ways, -ways, 0 * u]))[:, 0]
        bends = (values[:-1] - values[-1]).reshape(2, -1).sum(axis=0)
        hessian = np.diag(bends[: len(u)])
        hessian[a, b] = hessian[b, a] = 0.5 * (bends[len(u) :] - bends[a] - bends[b])
        return (hessian / steps / steps[:, None])[:-1]

    def dynamics(self, frame: Frame, jacobian: Floats) -> Floats:
        """In any units the eigenvalues have the same signs, and in ours they can be computed."""
        free = np.flatnonzero(frame.held[:-1] == 0)
        hessian = jacobian[np.ix_(free, free)] * frame.scales[free] * frame.scales[free, None]
        return -0.5 * (hessian + hessian.T)


Equations = Residuals


def _value(rows: Floats) -> Floats:
    return rows[:, :1]


def _moved(u: Floats, axes: Ints, steps: Floats) -> Floats:
    points = np.tile(u, (len(axes), 1))
    points[np.arange(len(axes)), axes] += steps
    return points
