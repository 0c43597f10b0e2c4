"""A trust-region method on regression models, with no derivatives and no differences.

Each step fits quadratics to the table of evaluations, so no point is ever wasted, whoever paid for
it. Each residual and each constraint has a model of its own. The radius, the resolution below it
and the steps that restore the geometry follow Conn, Scheinberg and Vicente (2009), chapter 10.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from niching.engine.chart import IS_INTEGER, LOWER, PERIOD, SCALE, UPPER, is_unresolved
from niching.engine.local.model_descent import Problem, descend_model
from niching.engine.local.table import Table, read_table
from niching.engine.view import View
from niching.runtime.arrays import Floats
from niching.surrogates.process import Expansion
from niching.surrogates.quadratic import LENGTH, Quadratics

LARGEST_RADIUS, SHRINKING = 0.2, 0.1
POOR, GOOD = 0.1, 0.7  # gain ratios
SHORT = 0.3  # of the resolution: a shorter step says that the model has converged
NEAR, POISED = 5.0, 0.2  # resolutions: the points this near must span that much in each direction
INSIDE = 1e-3  # of the radius: steps aim so far inside an inequality, which must be met strictly
STEPS = 25  # evaluations for each variable, and for two more
ACCURATE = 0.1  # of the gain that a step of the resolution would lose: an error this small is fine


class Progress(NamedTuple):
    """Where the solver stands. It has converged down to steps of `resolution`, on the chart."""

    x: Floats
    row: Floats
    resolution: float
    slack: float = math.inf  # how far the value may fall by steps that were too short to try


class Step(NamedTuple):
    z: Floats
    predicted: float  # reduction of the merit
    penalty: float  # on the violations, in that merit
    softest: float  # curvature
    stiffest: float


def trust_region(
    view: View, x: Floats, radius: float, finest: float, noise: float = 0.0,
    seeks_roots: bool = False,
) -> Iterator[Progress]:  # fmt: skip
    """From `x`, which is in the table. It reports each move and each finer resolution, until that
    is `finest` or steps drown in the `noise` of the table's outputs. Integers stay as they are."""
    table = read_table(view, seeks_roots)
    here, resolution, errors = _find(table, x), radius, [math.inf, math.inf]
    for _ in range(STEPS * (len(x) + 2) * (here is not None)):
        assert here is not None
        z, offsets = table.zs[here], _offsets(view, table.zs[here], table.zs)
        step = _step(view, table, here, offsets, radius, noise)
        length, is_stuck = float(np.linalg.norm(step.z - z)), radius <= resolution
        if length > SHORT * resolution * (not table.squares) and step.predicted > 0:
            table, here, there = _evaluate(view, table, here, step.z, seeks_roots)
            if here is None:
                return
            gain = (
                -math.inf
                if there is None
                else _gain(table, table.outputs[[here, there]], step.penalty)
            )
            errors = [errors[-1], abs(gain - step.predicted)]
            if there is not None and gain > 0:
                here = there
                yield Progress(table.xs[here], table.rows[here], resolution)
            ratio = gain / step.predicted
            radius = (2 if ratio > GOOD else 1 if ratio > POOR else 0.5) * length
            radius = float(np.clip(radius, resolution, LARGEST_RADIUS))
            if (ratio > POOR or not is_stuck) and length > SHORT * resolution:
                continue
        radius, z = resolution, table.zs[here]
        is_accurate = max(errors) < ACCURATE * step.softest * resolution**2
        probe = None if is_accurate else _least_known(view, table, z, resolution)
        if probe is not None:
            table, here, _ = _evaluate(view, table, here, probe, seeks_roots)
            if here is None:
                return
            continue
        slack = _in_values(table, here, step.stiffest * (SHORT * resolution) ** 2)
        resolution *= SHRINKING
        yield Progress(table.xs[here], table.rows[here], resolution, slack)
        is_drowned = not table.squares and 0 < step.softest * resolution**2 < noise
        if (
            resolution < finest
            or is_drowned
            or is_unresolved(view.chart, z, np.full(len(z), radius))
        ):
            return
        radius /= 2


def _find(table: Table, x: Floats) -> int | None:
    matches = np.flatnonzero((table.xs == x).all(axis=1))
    return int(matches[0]) if len(matches) else None


def _evaluate(
    view: View, table: Table, here: int, z: Floats, seeks_roots: bool
) -> tuple[Table, int | None, int | None]:
    """The new table, and where the centre and the new point are in it."""
    x = view.variables(z)
    view.evaluations(x[None])
    fresh = read_table(view, seeks_roots)
    return fresh, _find(fresh, table.xs[here]), _find(fresh, x)


def _offsets(view: View, z: Floats, zs: Floats) -> Floats:
    """The short way round, to those that have the same integers; and infinite to the rest."""
    periods, offsets = view.chart[:, PERIOD] / view.chart[:, SCALE], zs - z
    offsets -= periods * np.rint(offsets / np.where(periods > 0, periods, math.inf))
    offsets[offsets[:, view.chart[:, IS_INTEGER] > 0].any(axis=1)] = math.inf
    return offsets


def _room(view: View, z: Floats, radius: float) -> tuple[Floats, Floats]:
    """How far each variable may move down and up, in radii."""
    is_real = view.chart[:, IS_INTEGER] == 0
    low, high = ((view.chart[:, [LOWER, UPPER]].T - z) / radius).clip(-1, 1) * is_real
    return low, high


def _gain(table: Table, outputs: Floats, penalty: float) -> float:
    """In merit, from the first of two points to the second."""
    before, after = table.roles.objective(outputs) + penalty * table.roles.violations(outputs)
    return float(before - after)


def _step(
    view: View, table: Table, here: int, offsets: Floats, radius: float, noise: float
) -> Step:
    """The subproblem is solved in radii, with outputs that change by about one over a radius."""
    z, own, first = table.zs[here], table.outputs[here], max(table.squares, 1)
    is_usable = np.isfinite(offsets[:, 0])
    model = Quadratics(z, offsets[is_usable], table.outputs[is_usable] - own, radius, noise)
    changes = radius * np.linalg.norm(model.gradients, axis=1)
    changes += radius**2 * np.linalg.norm(model.hessians, axis=(1, 2))
    changes[:first] = np.linalg.norm(changes[:first])
    scales = 1 / np.where(changes > 0, changes, 1.0)
    levels = own * scales
    levels[0] *= bool(table.squares)
    levels[first : first + table.roles.inequalities] += INSIDE * min(radius / LENGTH, 1)

    def expand(steps: Floats) -> Expansion:
        values, jacobians, curvature = model.expand(z + radius * steps)
        return Expansion(
            levels + values * scales, jacobians * (radius * scales)[:, None],
            lambda weights: radius**2 * curvature(weights * scales),
        )  # fmt: skip

    problem, start = Problem(expand, table.roles), np.zeros((1, len(z)))
    low, high = _room(view, z, radius)
    end = descend_model(problem, start, low, high, math.sqrt(len(z)), 1e-4)
    unit = scales[0] ** (2 if table.squares else 1)
    penalty = 2 * np.abs(end.weights[0] * scales)[first:].max(initial=0.0) / unit
    outputs = own + model.expand(z + radius * np.vstack([start, end.zs])).values
    is_free = ~end.are_held(low, high)[0]
    curvatures = np.linalg.eigvalsh(end.hessians[0][np.ix_(is_free, is_free)]) / unit / radius**2
    predicted = _gain(table, outputs, penalty)
    softest, stiffest = curvatures[:1].sum(), curvatures.max(initial=0.0)
    return Step(z + radius * end.zs[0], predicted, penalty, softest, stiffest)


def _in_values(table: Table, here: int, change: float) -> float:
    """A change in the objective of the outputs, as one in the value."""
    height = float(table.roles.objective(table.outputs[[here]])[0])
    return change * (table.rows[here, 0] / height if table.squares and height else table.spread)


def _least_known(view: View, table: Table, z: Floats, resolution: float) -> Floats | None:
    """A point along the direction that the near ones span least, unless they span all."""
    low, high = _room(view, z, resolution)
    is_free = low < high
    steps = _offsets(view, z, np.vstack([table.zs, table.failures])) / resolution
    lengths = np.linalg.norm(steps, axis=1)
    near = (steps / lengths.clip(1)[:, None])[lengths < NEAR][:, is_free]
    spans, axes = np.linalg.eigh(near.T @ near)
    if not is_free.any() or spans[0] > POISED**2:
        return None
    way = np.zeros(len(z))
    way[is_free] = axes[:, 0]
    ways = np.array([way, -way]).clip(low, high)
    probe = z + resolution * ways[np.abs(ways @ way).argmax()]
    is_new = (view.variables(probe) != view.evaluations.kept[0]).any(axis=1).all()
    return probe if is_new else None
