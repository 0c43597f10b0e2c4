"""Fresh searches for solutions, each from a random start at a value of the parameter of its own."""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.chart import stretches, to_variables
from niching.engine.continuation.curve import Curve
from niching.engine.local.descent import CONVERGED, ROUGH, Descent, Rules, new_descent
from niching.engine.search import Search
from niching.runtime.arrays import Floats

GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples keep filling the widest gap
AT_ENDS = 12  # one search in so many is at an end of the range
FIRST_SAMPLE = 6
# Shares of the searches.
BY_MAGNITUDE, NEAR_CURVES = 0.3, 0.3
ROAMING = 0.4  # the parameter moves too, so that they are drawn to an island however narrow
ON_DIAGONAL = 0.15  # all variables start alike, as those of a discretised field nearly are
# From far up an exponential, Newton's method crawls. So some start at the best of a few points.
SCREENED, SCREENED_STARTS, FIRST_SCREENED = 0.4, 6, 4
STEPS = (0.02, 0.5)  # the first of a descent
NEARNESS = (0.03, 10.0)  # scales, around a node


class Seed(NamedTuple):
    """A point from which a curve may be traced.

    Attributes
    ----------
    lengths
        None if it is known to be a solution. Otherwise, those of the chart that it was found on.
    held
        See `Frame`. None if that is yet to be seen.
    least_lengths
        For its gauge. Beside a branch point the function changes its character very soon.
    """

    u: Floats
    lengths: Floats | None = None
    held: Floats | None = None
    is_regular: bool = True
    least_lengths: Floats | float = 0.0


class Scout:
    """
    Attributes
    ----------
    values
        Of the parameter, at which a search has been completed.
    least_sample
        The least value at a few random points.
    """

    def __init__(self, search: Search, curves: list[Curve], seeks_roots: bool) -> None:
        self._search, self._curves, self._seeks_roots = search, curves, seeks_roots
        self._is_parameter = np.arange(search.dim) == search.dim - 1
        self._begun, self._phase = 0, search.rng.random()
        self.values: list[float] = []
        self.least_sample = math.inf

    def calibrate(self) -> None:
        """Learn the size of the values, and whether `jac` is right."""
        search = self._search
        zs = search.rng.random((FIRST_SAMPLE, search.dim))
        view = search.view_on(self._pinned(search.chart, self._value_at(search.chart, self._phase)))
        rows = view.rows(zs)[1]
        search.calibrator.check_derivatives(view, search.rng, zs, rows)
        search.calibrator.note_sample(rows[:, 0])
        self.least_sample = float(rows[:, 0].min())
        search.bench.trusts_derivatives = search.calibrator.calibration.trusts_derivatives

    def look_from(self, u: Floats) -> Seed | None:
        view = self._search.view_on(chart := self._pinned(self._search.chart, u[-1]))
        return self._descend(chart, view.coordinates(u), STEPS[0])

    def look(self) -> Seed | None:
        search, rng, count = self._search, self._search.rng, self._begun
        self._begun += 1
        is_screened = self._seeks_roots and (count < FIRST_SCREENED or rng.random() < SCREENED)
        starts = [self._draw_start(count) for _ in range(SCREENED_STARTS if is_screened else 1)]
        chart, z = starts[0]
        if is_screened:
            points = np.vstack([to_variables(chart, z[None]) for chart, z in starts])
            chart, z = starts[int(search.evaluations(points)[0].argmin())]
        p = self._value_at(chart, z[-1])
        if not (self._seeks_roots and rng.random() < ROAMING):
            chart = self._pinned(chart, p)
        seed = self._descend(chart, z, _log_uniform(rng, *STEPS))
        self.values.append(p)
        return seed

    def _draw_start(self, count: int) -> tuple[Floats, Floats]:
        """A chart, and a point on it."""
        search, rng = self._search, self._search.rng
        chart, z = self._choose_chart(), rng.random(search.dim)
        if rng.random() < ON_DIAGONAL:
            z[:-1] = z[0]
        if chart is search.chart:
            is_at_end = count % AT_ENDS == AT_ENDS // 2
            z[-1] = count // AT_ENDS % 2 if is_at_end else (self._phase + count * GOLDEN) % 1
        return chart, z

    def _choose_chart(self) -> Floats:
        search, space, rng = self._search, self._search.space, self._search.rng
        draw = rng.random()
        if draw < NEAR_CURVES and self._curves:
            nodes = self._curves[rng.integers(len(self._curves))].nodes
            node = nodes[rng.integers(len(nodes))]
            x, reach = space.nearest(node.u[None])[0], _log_uniform(rng, *NEARNESS)
            first = np.maximum(x - reach * node.frame.scales, space.low)
            last = np.minimum(x + reach * node.frame.scales, space.high)
            return space.zoomed(first, last, ~space.is_periodic & (first < last))
        if draw > 1 - BY_MAGNITUDE and space.has_magnitudes:
            chart = space.by_magnitude(rng)
            if rng.random() < 0.5:
                chart[-1] = search.chart[-1]
            return chart
        return search.chart

    def _value_at(self, chart: Floats, share: float) -> float:
        return float(to_variables(chart, np.full((1, len(chart)), share))[0, -1])

    def _pinned(self, chart: Floats, p: float) -> Floats:
        space = self._search.space
        fixed = space.around(np.full(space.dim, p), np.ones(space.dim), self._is_parameter)
        return np.where(self._is_parameter[:, None], fixed, chart)

    def _descend(self, chart: Floats, z: Floats, step: float) -> Seed | None:
        search = self._search
        descent = new_descent(search.view_on(chart), search.archive.index, z, step, Rules())
        search.solvers.follow_gradients(descent)
        if search.goal.is_troubled(descent) and self._has_learnt_noise(descent):
            descent = descent._replace(objective=search.view_on(chart))
            descent.state["step"] = step
            search.solvers.follow_gradients(descent)
        if descent.outcome not in (CONVERGED, ROUGH):
            return None
        x = descent.x
        lengths = np.append(stretches(chart, x)[:-1], stretches(search.chart, x)[-1])
        return Seed(x, lengths, is_regular=descent.outcome == CONVERGED)

    def _has_learnt_noise(self, descent: Descent) -> bool:
        search = self._search
        if not search.calibrator.is_noise_due(descent.value, True, search.now):
            return False
        site = search.site(descent.x, descent.row.copy())
        site.seek_jumps()
        return search.learn_noise(site)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
