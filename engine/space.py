"""The user's free variables: their kinds, the charts on which they are searched, their distance."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from niching.engine import chart as column
from niching.engine.chart import (
    BOTH_WAYS,
    BY_MAGNITUDE,
    LINEAR,
    confine,
    stretches,
    to_coordinates,
    to_variables,
)
from niching.engine.keys import KeyMap, mismatch
from niching.kernels.box import WIDE
from niching.runtime.arrays import Bools, Floats

OPEN_REACH = 1e6  # starts go this far towards an infinite bound, in units of the other one, or of 1
LOGARITHMIC_UNIT = 1e-4  # of the lower bound: far enough below it, sinh is an exponential
DECADES = 24.0  # below the width of a range, in which features are sought by magnitude
OPEN_DECADES = 18.0  # and above `OPEN_REACH`
MIXED_SHARE = 0.3  # of the charts by magnitude: those that leave some variables linear


class Space:
    """Each kind is a flag for each variable, or one for all.

    Parameters
    ----------
    low, high
        Either may be infinite. Those of an integer are whole.
    log
        If None, a wide positive range is searched both by its logarithm and linearly.
    xtol
        Where it is not 0, a real variable takes only multiples of this.
    key
        Gives numbers that are equal for points that are the same solution.

    Attributes
    ----------
    whole
        The chart whose cube is the whole box, or as much of an open one as starts are drawn in.
    """

    def __init__(
        self,
        low: Floats,
        high: Floats,
        integrality: Bools | bool = False,
        periodic: Bools | bool = False,
        log: Bools | bool | None = None,
        categorical: Bools | bool = False,
        xtol: Floats | float = 0.0,
        key: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.low, self.high, self.dim = low, high, len(low)
        self.is_integer, self.is_periodic, self.is_label, self._is_log = (
            np.broadcast_to(flags, self.dim).copy()
            for flags in (integrality, periodic, categorical, False if log is None else log)
        )
        self.is_real, self.is_open = ~self.is_integer, np.isinf(high - low)
        self.has_integers, self.has_periods = self.is_integer.any(), self.is_periodic.any()
        self.quantum = np.where(self.is_integer, 1.0, xtol)
        self.periods = np.where(self.is_periodic, high - low, 0.0)
        self.key = key and KeyMap(key, low, high, self.periods, self.is_real)
        # A periodic variable has no ends to run into.
        self.floor = np.where(self.is_periodic, -math.inf, low)
        self.ceiling = np.where(self.is_periodic, math.inf, high)
        is_plain = self.is_real & ~self.is_periodic
        nearest = np.abs(np.clip(0.0, low, high))
        self._spans_decades = is_plain & (np.maximum(-low, high) / WIDE >= nearest) & ~self._is_log
        self._is_wide = self._spans_decades & (low > 0) & ~self.is_open & (log is None)
        with np.errstate(all="ignore"):
            self.whole = self._whole_chart()

    @property
    def window(self) -> Floats:
        """The (low, high) of each variable within which starts are drawn. It is finite."""
        return to_variables(self.whole, np.outer([0.0, 1.0], np.ones(self.dim))).T.copy()

    def _whole_chart(self) -> Floats:
        low, high = self.low, self.high
        ends = np.abs(np.where(np.isinf([low, high]), 0.0, [low, high])).max(axis=0)
        unit = np.where(self._is_log, LOGARITHMIC_UNIT * low, np.where(ends > 0, ends, 1.0))
        reach = OPEN_REACH * np.maximum(ends, 1.0)
        first, last = np.where(np.isinf(low), -reach, low), np.where(np.isinf(high), reach, high)
        chart = self._chart(first, last, (self._is_log & self.is_real) | self.is_open, unit)
        wide = self._is_wide
        chart[wide, column.CURVE] = BOTH_WAYS
        chart[wide, column.SCALE] = np.log(high[wide]) - np.log(low[wide])
        return chart

    def _chart(self, first: Floats, last: Floats, by_magnitude: Bools, unit: Floats) -> Floats:
        """The chart whose cube runs from `first` to `last`."""
        chart = np.zeros((self.dim, column.COLUMNS))
        with np.errstate(all="ignore"):  # each formula serves only some of the variables
            points = np.array([first, last, self.floor, self.ceiling])
            start, end, floor, ceiling = np.where(by_magnitude, np.arcsinh(points / unit), points)
            chart[:, column.LOWER], chart[:, column.UPPER] = ([floor, ceiling] - start) / (
                end - start
            )
        chart[:, column.CURVE] = np.where(by_magnitude, BY_MAGNITUDE, LINEAR)
        chart[:, column.ORIGIN], chart[:, column.SCALE] = start, end - start
        chart[:, column.UNIT], chart[:, column.QUANTUM] = unit, self.quantum
        chart[:, column.LOW], chart[:, column.HIGH] = self.low, self.high
        chart[:, column.IS_INTEGER], chart[:, column.PERIOD] = self.is_integer, self.periods
        return chart

    def zoomed(self, first: Floats, last: Floats, is_zoomed: Bools) -> Floats:
        """The whole chart, except that the cube spans only that range of those variables."""
        narrow = self._chart(first, last, np.zeros(self.dim, bool), np.ones(self.dim))
        return np.where(is_zoomed[:, None], narrow, self.whole)

    def around(self, x: Floats, scales: Floats, is_pinned: Bools | None = None) -> Floats:
        """A linear chart with its origin at `x`, which is therefore exact."""
        chart, scales = self.whole.copy(), np.where(self.is_integer, self.high - self.low, scales)
        chart[:, column.CURVE], chart[:, column.ORIGIN], chart[:, column.SCALE] = LINEAR, x, scales
        chart[:, column.LOWER] = (self.floor - x) / scales
        chart[:, column.UPPER] = (self.ceiling - x) / scales
        if is_pinned is not None:
            chart[is_pinned, column.LOW] = chart[is_pinned, column.HIGH] = x[is_pinned]
            chart[is_pinned, column.LOWER] = chart[is_pinned, column.UPPER] = 0.0
            chart[is_pinned, column.PERIOD] = 0.0
        return chart

    @property
    def has_magnitudes(self) -> bool:
        """Whether some range is open, or comes so near to zero that it spans many decades."""
        return bool((self._spans_decades | self.is_open).any())

    def by_magnitude(self, rng: Generator) -> Floats:
        """A random chart in which each decade, down to a random depth, has the same room."""
        first, last = self.window.T
        is_curved = self._spans_decades | self.is_open
        if rng.random() < MIXED_SHARE:
            is_curved = is_curved & (rng.random(self.dim) < 0.5)
        unit = np.maximum(-first, last) * 10 ** -rng.uniform(1, DECADES)
        farther = 10 ** (OPEN_DECADES * rng.random() ** 2)
        first = np.where(np.isinf(self.low), farther * first, first)
        last = np.where(np.isinf(self.high), farther * last, last)
        return np.where(is_curved[:, None], self._chart(first, last, is_curved, unit), self.whole)

    def draw_uniform(self, rng: Generator, count: int) -> Floats:
        """Points of the whole chart that are uniform in the variables, or in their logarithms."""
        shares, is_direct = rng.random((count, self.dim)), self.is_real & ~self._is_wide
        if is_direct.all():
            return shares
        beyond = self.high + (self.is_integer & ~self.is_periodic)  # an integer owns [k, k + 1)
        with np.errstate(all="ignore"):
            logarithmic = self.low * (beyond / self.low) ** shares
            xs = np.where(self._is_log, logarithmic, self.low + shares * (beyond - self.low))
        xs = np.where(self.is_integer, np.floor(xs), xs)
        return np.where(is_direct, shares, to_coordinates(self.whole, xs))

    def draw_points(self, rng: Generator, count: int) -> Floats:
        """The same as values of the variables."""
        return to_variables(self.whole, self.draw_uniform(rng, count))

    def nearest(self, xs: Floats) -> Floats:
        """The nearest points that the variables can take."""
        return confine(self.whole, np.array(xs, order="C"))

    def difference(self, xs: Floats, origin: Floats) -> Floats:
        """`xs - origin`, the short way round."""
        differences = xs - origin
        if self.has_periods:
            turns = np.rint(differences / np.where(self.is_periodic, self.periods, math.inf))
            differences -= turns * self.periods
        return differences

    def distance(self, chart: Floats, xs: Floats, origin: Floats) -> Floats:
        """On a chart, from `origin` to each of `xs`. Each differing integer adds a whole unit."""
        zs = to_coordinates(chart, np.vstack([origin, xs]))
        gaps = zs[1:] - zs[0]
        gaps -= np.rint(gaps) * self.is_periodic
        return np.linalg.norm(np.where(self.is_integer, gaps != 0, gaps), axis=1)

    def is_near(self, chart: Floats, xs: Floats, origin: Floats, reach: float) -> Bools:
        """Whether each of `xs` is within `reach` of `origin`, or has the key of such a point."""
        is_near = self.distance(chart, xs, origin) < reach
        if self.key is None or not len(xs):
            return is_near
        xerr = reach * stretches(chart, origin) / self.dim
        return is_near | (mismatch(self.key(xs), *self.key.with_errors(origin, xerr)) <= 1)

    def have_one_key(self, x: Floats, xerr: Floats, other: Floats, other_xerr: Floats) -> bool:
        """Within what the errors of the two points do to their keys. False if there is no key."""
        if self.key is None:
            return False
        one, errors = self.key.with_errors(x, xerr)
        two, other_errors = self.key.with_errors(other, other_xerr)
        return bool(mismatch(two, one, errors + other_errors) <= 1)

    def neutral_directions(self, x: Floats, lengths: Floats) -> Floats:
        """(k, dim): those along which the key does not change, orthonormal in `lengths`."""
        if self.key is None:
            return np.zeros((0, self.dim))
        return self.key.neutral_directions(x, lengths)
