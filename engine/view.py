"""A view: the function as strategies and local solvers see it, on a chart."""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.chart import (
    IS_INTEGER,
    LOWER,
    UPPER,
    coordinate_of,
    to_coordinates,
    to_variables,
)
from niching.engine.evaluations import Evaluations, evaluate
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

ROUNDING = 4e-15  # of a value, relative to its size
NOISE_MARGIN = 8.0  # standard deviations
MOST_SLACK = 1e-6  # of the scale: how far above its solution a descent may end, but for noise
PRECISION = 1e-12  # of the scale: a descent ends when it has less than this to gain


class Calibration(NamedTuple):
    """The search's guesses at what is a small difference in value. No verdict rests on them."""

    least_steps: Floats  # for differences, in the user's units. They are 0 unless there is noise.
    scale: float = 1.0  # how far good random points lie above the best
    best: float = math.inf
    noise: float = 0.0  # the standard deviation of values up to `noise_level`
    noise_level: float = 0.0
    noise_growth: float = 0.0  # and its growth, for each unit that a value lies above that
    is_noisy: bool = False  # any output is
    trusts_derivatives: bool = False
    output_rounding: float = 0.0  # the least noise of a value, over its size
    input_rounding: float = 0.0  # by the function, of a variable over its size

    @property
    def precision(self) -> float:
        return PRECISION * self.scale


class View(NamedTuple):
    evaluations: Evaluations
    chart: Floats
    calibration: Calibration

    def merits(self, zs: Floats) -> Floats:
        """At `zs` (n, dim), each of which first moves to the nearest place that exists."""
        return self.evaluations.run(merits_at, self, np.ascontiguousarray(zs))

    def rows(self, zs: Floats) -> tuple[Floats, Floats]:
        """Likewise the merits, and the rows."""
        rows = np.empty((len(zs), self.evaluations.width))
        return self.evaluations.run(rows_at, self, np.ascontiguousarray(zs), rows), rows

    def variables(self, zs: Floats) -> Floats:
        """The user's variables at one point of the chart, or at several."""
        points = np.ascontiguousarray(zs).reshape(-1, len(self.chart))
        return to_variables(self.chart, points).reshape(zs.shape)

    def coordinates(self, xs: Floats) -> Floats:
        points = np.ascontiguousarray(xs).reshape(-1, len(self.chart))
        return to_coordinates(self.chart, points).reshape(xs.shape)


@njit
def rows_at(view: View, zs: Floats, rows: Floats) -> Floats:
    chart = view.chart
    xs = to_variables(chart, zs)
    for i in range(len(zs)):
        for j in range(len(chart)):
            if chart[j, IS_INTEGER]:
                zs[i, j] = coordinate_of(chart, j, xs[i, j])
            else:
                zs[i, j] = min(max(zs[i, j], chart[j, LOWER]), chart[j, UPPER])
    return evaluate(view.evaluations, xs, rows)


@njit
def merits_at(view: View, zs: Floats) -> Floats:
    return rows_at(view, zs, np.empty((len(zs), len(view.evaluations.best) - zs.shape[1])))


@njit
def row_at(view: View, z: Floats, row: Floats) -> float:
    """Fill in the row at one point, and return its merit."""
    zs, rows = np.empty((1, len(z))), np.empty((1, len(row)))
    copy_into(zs[0], z)
    merit = rows_at(view, zs, rows)[0]
    copy_into(z, zs[0])
    copy_into(row, rows[0])
    return merit


@njit
def merits_along(view: View, z: Floats, way: Floats, multiples: Floats) -> Floats:
    zs = np.empty((len(multiples), len(z)))
    for i in range(len(zs)):
        for j in range(len(z)):
            zs[i, j] = z[j] + multiples[i] * way[j]
    return merits_at(view, zs)


@njit(allocates=False)
def noise_at(calibration: Calibration, value: float) -> float:
    noise = calibration.noise
    if calibration.noise_growth > 0 and value > calibration.noise_level:
        noise += calibration.noise_growth * (value - calibration.noise_level)
    return max(noise, calibration.output_rounding * abs(value)) if value < math.inf else noise


@njit(allocates=False)
def margin_at(calibration: Calibration, value: float) -> float:
    """The smallest difference from `value` that means anything."""
    return ROUNDING * abs(value) + NOISE_MARGIN * noise_at(calibration, value)
