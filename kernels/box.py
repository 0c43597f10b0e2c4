"""The box that an algorithm searches, and its map to the objective's own coordinates."""

import math

import numpy as np
from numpy.typing import ArrayLike

from niching.runtime.arrays import Bools, Floats
from niching.runtime.jit import njit

WIDE = 1000.0  # a positive range with this ratio of its ends is searched both ways

# A frame has a row per searched coordinate. LOW and HIGH are the variable's bounds, and LOWER and
# UPPER the coordinate's. On a logarithmic curve, SCALE is the logarithm of HIGH / LOW.
VARIABLE, ORIGIN, SCALE, LOW, HIGH, CURVE, LOWER, UPPER, WRAPS, FRAME_COLUMNS = range(10)
LINEAR, INTEGER, LOGARITHMIC, BOTH_WAYS = range(4)


class Box:
    """Fixed variables are left out of the search. With `unit`, the rest run from 0 to 1.

    `bounds` (variables, 2) must already be ordered and fit the kinds of variable, and be finite
    unless there are no kinds and no `unit`.
    Each kind is a flag, or a flag per variable.

    Parameters
    ----------
    integrality
        Bounds are rounded inwards, and a coordinate to the nearest whole number.
    periodic
        The two bounds are the same place, so a coordinate that passes one comes in at the other.
    log
        The coordinate follows the logarithm; for an integer, only the draws do. If None, a wide
        positive range in a unit box is searched both ways: the coordinate is the mean of the
        linear and the logarithmic one, so no region has less than half of its share in either.

    Attributes
    ----------
    grain
        For each coordinate, the spacing of an integer's values, or 0.
    wraps
        For each coordinate, whether it is periodic.
    """

    def __init__(
        self,
        bounds: Floats,
        unit: bool = False,
        integrality: ArrayLike | None = None,
        periodic: ArrayLike | None = None,
        log: ArrayLike | None = None,
    ) -> None:
        whole, wraps, by_log = (_flags(kind, len(bounds)) for kind in (integrality, periodic, log))
        self.bounds = rounded_inwards(np.array(bounds, dtype=np.float64), whole)
        self.free = np.flatnonzero(self.bounds[:, 0] < self.bounds[:, 1])
        self.dim = len(self.free)
        low, high = self.bounds[self.free].T.copy()
        whole, self.wraps, self._by_log = whole[self.free], wraps[self.free], by_log[self.free]

        is_wide = (low > 0) & (high / WIDE >= low) & ~self.wraps & (unit and log is None)
        curve = np.select([whole, self._by_log, is_wide], [INTEGER, LOGARITHMIC, BOTH_WAYS], LINEAR)
        zeros, ones, is_curved = np.zeros(self.dim), np.ones(self.dim), curve >= LOGARITHMIC
        self.lower: Floats = zeros if unit else low.copy()
        self.upper: Floats = ones if unit else high.copy()
        if not unit:
            # Half a step beyond each end gives every integer the same share.
            self.lower[whole] -= 0.5
            self.upper[whole] += np.where(self.wraps[whole], -0.5, 0.5)
            self.lower[is_curved], self.upper[is_curved] = np.log([low[is_curved], high[is_curved]])
        origin, scale = (low, _reaching_width(low, high)) if unit else (zeros, ones)
        self.grain: Floats = np.divide(1, scale, out=np.zeros(self.dim), where=whole)
        scale[is_curved] = _log_ratio(high[is_curved], low[is_curved])
        self.frame = np.column_stack(
            [self.free, origin, scale, low, high, curve, self.lower, self.upper, self.wraps]
        )
        self.is_plain = not (curve.any() or self.wraps.any())

    @property
    def diagonal(self) -> float:
        return float(np.hypot.reduce(self.upper - self.lower))

    def to_objective(self, xs: Floats) -> Floats:
        """Searched points (n, dim) as the objective receives them, to the last bit."""
        points = np.tile(self.bounds[:, 0], (len(xs), 1))
        if self.is_plain:
            origin, scale, low, high = self.frame.T[ORIGIN : HIGH + 1]
            coordinates = origin + scale * xs
            points[:, self.free] = np.where(coordinates > low, np.minimum(coordinates, high), low)
        elif len(xs):
            _place_all(self.frame, np.array(xs, dtype=np.float64, order="C"), points)
        return points

    def from_objective(self, points: Floats) -> Floats:
        """The searched points (n, dim) that map to `points` in the box, to within rounding."""
        values = np.asarray(points, dtype=np.float64)[:, self.free]
        origin, scale, low, high, curve = self.frame.T[ORIGIN : CURVE + 1]
        with np.errstate(all="ignore"):  # each formula serves only some of the columns
            share = _log_ratio(values, low) / scale
            share = np.where(curve == BOTH_WAYS, (share + (values - low) / (high - low)) / 2, share)
            curved = (1 - share) * self.lower + share * self.upper
        xs = np.where(curve >= LOGARITHMIC, curved, (values - origin) / scale)
        xs = np.where((values >= high) & (curve != INTEGER), self.upper, xs)
        return np.ascontiguousarray(np.where(self.wraps, xs, np.clip(xs, self.lower, self.upper)))

    def slopes(self, xs: Floats) -> Floats:
        """At each of `xs` (n, dim), the derivative of each variable by its coordinate."""
        values = self.to_objective(xs)[:, self.free]
        slopes = [[slope_at(*pair) for pair in zip(self.frame, point)] for point in values]
        return np.reshape(slopes, values.shape)

    def draw_uniform(self, rng: np.random.Generator, n: int) -> Floats:
        """Searched points (n, dim) that are uniform in the variables, or their logarithms."""
        shares = rng.random((n, self.dim))
        xs = self.lower + shares * (self.upper - self.lower)
        low, high, curve = self.frame.T[LOW : CURVE + 1]
        is_direct = (curve == LINEAR) | (curve == LOGARITHMIC)
        if is_direct.all():
            return xs
        beyond = high + ((curve == INTEGER) & ~self.wraps)  # an integer owns [k, k + 1)
        with np.errstate(all="ignore"):
            logarithmic = low * np.exp(shares * _log_ratio(beyond, low))
        values = np.where(self._by_log, logarithmic, low + shares * (beyond - low))
        points = np.tile(self.bounds[:, 0], (n, 1))
        points[:, self.free] = np.where(curve == INTEGER, np.floor(values), values).clip(low, high)
        return np.ascontiguousarray(np.where(is_direct, xs, self.from_objective(points)))


@njit(allocates=False)
def place(frame: Floats, x: float) -> float:
    """The value of a variable, from its row of the frame. Whatever `x` is, that is in bounds."""
    low, high, lower, upper = frame[LOW], frame[HIGH], frame[LOWER], frame[UPPER]
    if frame[WRAPS] and not lower <= x <= upper:
        x = lower + (x - lower) % (upper - lower)
    if frame[CURVE] == LINEAR:
        value = frame[ORIGIN] + frame[SCALE] * x
    elif frame[CURVE] == INTEGER:
        value = frame[ORIGIN] + np.rint(frame[SCALE] * x)
        if frame[WRAPS] and value >= high:
            value = low
    elif not lower < x < upper:
        value = high if x >= upper else low
    elif frame[CURVE] == LOGARITHMIC:
        value = _grown(low, frame[SCALE] * (x - lower) / (upper - lower))
    else:
        value = both_ways(low, high - low, frame[SCALE], x)
    return min(value, high) if value > low else low


@njit(allocates=False)
def slope_at(frame: Floats, value: float) -> float:
    """The derivative of `place`, where it gives `value`. An integer counts as a real."""
    if frame[CURVE] == LOGARITHMIC:
        return value * frame[SCALE] / (frame[UPPER] - frame[LOWER])
    if frame[CURVE] == BOTH_WAYS:
        return 2 / (1 / (frame[HIGH] - frame[LOW]) + 1 / (value * frame[SCALE]))
    return frame[SCALE]


@njit(allocates=False)
def both_ways(low: float, width: float, log_ratio: float, share: float) -> float:
    """Solve for the value's logarithm. The curve is convex, so Newton's steps only go down."""
    reach = math.log(low + min(2 * share, 1.0) * width) - math.log(low)
    exponent = min(2 * share * log_ratio, reach)
    for _ in range(50):
        value = _grown(low, exponent)
        excess = (value - low) / width + exponent / log_ratio - 2 * share
        step = excess / (value / width + 1 / log_ratio)
        if abs(step) < 1e-8:  # what is left after this step is below rounding
            break
        exponent -= step
    return value - value * step


@njit(allocates=False)
def _grown(low: float, exponent: float) -> float:
    half = math.exp(exponent / 2)  # the whole factor can overflow
    return low * half * half


@njit(allocates=False)
def _place_all(frame: Floats, xs: Floats, points: Floats) -> None:
    for i in range(len(xs)):
        for j in range(len(frame)):
            points[i, int(frame[j, VARIABLE])] = place(frame[j], xs[i, j])


def rounded_inwards(bounds: Floats, is_integer: Bools) -> Floats:
    inwards = np.column_stack([np.ceil(bounds[:, 0]), np.floor(bounds[:, 1])]) + 0.0  # not -0.0
    return np.where(is_integer[:, None], inwards, bounds)


def _flags(kind: ArrayLike | None, variables: int) -> Bools:
    return np.broadcast_to(np.asarray(False if kind is None else kind, dtype=bool), variables)


def _log_ratio(high: Floats, low: Floats) -> Floats:
    with np.errstate(over="ignore"):
        growth = (high - low) / low
    return np.where(np.isfinite(growth), np.log1p(growth), np.log(high) - np.log(low))


def _reaching_width(low: Floats, high: Floats) -> Floats:
    """The width, rounded up where 1 would otherwise map to just short of the upper bound."""
    width = high - low
    return np.where(low + width < high, np.nextafter(width, np.inf), width)
