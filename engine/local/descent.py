"""A descent: one run of local solvers from one start. Its rules, its state and its outcome.

Every gradient-based solver is a kernel `solver(descent)`. All share the tests here, by which a
descent ends as soon as it is seen to be heading for a solution that is in the archive.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from niching.engine.chart import (
    changes_integer,
    coordinate_of,
    displacement,
    offset,
    variable_at,
)
from niching.engine.evaluations import INFEASIBLE, UNDEFINED
from niching.engine.index import Index, nearest_entry
from niching.engine.local.algebra import dot
from niching.engine.view import PRECISION, View, margin_at, merits_along, row_at
from niching.kernels.centres import NOBODY
from niching.kernels.points import copy_into
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit

# Outcomes.
RUNNING = 0
CONVERGED = 1
KNOWN = 2  # it was on its way to an entry of the archive
HOPELESS = 3  # it cannot get below its cutoff
ROUGH = 4  # gradients mislead here
FAILED = 5  # it found no defined and feasible point, or no root

SETTLED = 1e-6  # however little a step promises, a descent goes on while it is longer than this
SAME_POINT = 1e-9
# How far along the way to a known solution it is probed, two at a time. No simple fractions: on
# a regular grid of solutions, those would land on another.
_PROBES = np.array([[0.29, 0.62], [0.13, 0.84]])
_POWER_PROBE = np.array([0.6])
POWERS = (0.8, 4.5)  # of the distance, by which a basin may rise: from a cone to a quartic
POWER_MISFIT = (0.55, 1.6)  # the probe's height, over that which the power foretells
NEARBY = 0.15  # of the merging distance: from here a straight way downhill settles it
CLEARLY_ABOVE = 1e3  # times the precision

STATE = np.dtype(
    [
        ("merit", "f8"),  # NaN until the start is evaluated
        ("step", "f8"),  # the trust radius, or the length of the first trial step
        ("cutoff", "f8"),  # the descent is given up once it cannot get below this
        ("merge", "f8"),  # this near an entry, it ends if it is heading there
        ("haste", "f8"),  # from 0 to 1: how readily it is taken to be heading there, or hopeless
        ("screens", "?"),  # it ends at once if a straight way leads downhill to an entry
        ("is_deep", "?"),  # it goes on to the limit of rounding
        ("is_patient", "?"),  # and however slowly
        ("target", "f8"),  # a merit that is good enough
        ("is_regular", "?"),  # it converged as at a smooth and isolated solution
        ("is_stationary", "?"),  # its model of the function held, and promised nothing more
        ("outcome", "i1"),
        ("entry", "i8"),  # of the archive, at which it ended
        ("first", "f8"),  # the merit at the start
        ("slack", "f8"),  # how far above the solution it may have ended
        ("blur", "f8"),  # and how far from it
        ("tested", "f8"),  # the distance at which the way to an entry was last probed
    ],
    align=True,
)


class Rules(NamedTuple):
    """See `STATE`. By default a descent goes on until it converges."""

    cutoff: float = math.inf
    merge: float = 0.0
    haste: float = 0.0
    screens: bool = False
    is_deep: bool = False
    is_patient: bool = False
    target: float = -math.inf


class Descent(NamedTuple):
    objective: View
    known: Index
    z: Floats
    row: Floats  # at `z`, or NaN until that is evaluated
    state: Any  # a STATE record

    @property
    def x(self) -> Floats:
        return self.objective.variables(self.z)

    @property
    def value(self) -> float:
        return float(self.row[0])

    @property
    def outcome(self) -> int:
        return int(self.state["outcome"])


def new_descent(
    view: View, known: Index, z: Floats, step: float, rules: Rules, merit: float = math.nan,
    row: Floats | None = None,
) -> Descent:  # fmt: skip
    if row is None:
        width = view.evaluations.width
        row = np.array([merit]) if width == 1 else np.full(width, math.nan)
    fields = merit, step, *rules, False, False, RUNNING, NOBODY, math.nan, 0.0, SETTLED, 1.0
    return Descent(view, known, z.copy(), row.copy(), np.array([fields], STATE)[0])


@njit
def begin(descent: Descent) -> bool:
    """Evaluate the start if need be. False if the descent has already ended."""
    view, state = descent.objective, descent.state
    if math.isnan(state.merit):
        state.merit = row_at(view, descent.z, descent.row)
    if math.isnan(state.first):
        state.first = state.merit
    if state.screens and state.merit < INFEASIBLE:
        state.screens, way = False, np.empty(len(descent.z))
        entry = _nearest(descent, descent.z, way)[0]
        if entry != NOBODY and _falls_to(descent, entry, way):
            return False
    if math.isnan(descent.row[0]):
        state.merit = row_at(view, descent.z, descent.row)
    state.is_stationary = False
    state.outcome = RUNNING if state.merit < UNDEFINED else FAILED
    return state.outcome == RUNNING


@njit
def screen(descent: Descent, zs: Floats, merits: Floats) -> Ints:
    """For each start, the entry to which a straight way leads downhill, or `NOBODY`."""
    entries, way = np.empty(len(zs), np.int64), np.empty(zs.shape[1])
    for i in range(len(zs)):
        copy_into(descent.z, zs[i])
        descent.state.merit, descent.state.outcome = merits[i], RUNNING
        entry = _nearest(descent, descent.z, way)[0] if merits[i] < INFEASIBLE else NOBODY
        entries[i] = entry if entry != NOBODY and _falls_to(descent, entry, way) else NOBODY
    return entries


@njit
def _nearest(descent: Descent, z: Floats, way: Floats) -> tuple[int, float, float]:
    """The entry nearest to `z`, and its distances from `z` and from the descent, on the index's
    chart. Fills in the way to it from the descent, on the descent's own."""
    known, chart = descent.known, descent.objective.chart
    for j in range(len(z)):
        way[j] = coordinate_of(known.chart, j, variable_at(chart, j, z[j]))
    entry, miss = nearest_entry(known, way, NOBODY, math.inf)
    if entry == NOBODY:
        return entry, miss, miss
    for j in range(len(z)):
        way[j] = coordinate_of(known.chart, j, variable_at(chart, j, descent.z[j]))
    distance = displacement(known.chart, way, known.zs[entry], way)
    for j in range(len(z)):
        way[j] = offset(chart, j, descent.z[j], coordinate_of(chart, j, known.xs[entry, j]))
    return entry, miss, distance


@njit
def aimed_at(descent: Descent, step: Floats, way: Floats) -> int:
    """The entry that `step` would nearly reach, or `NOBODY`. Fills in the way to it."""
    state, target = descent.state, np.empty(len(step))
    if not state.merge:
        return NOBODY
    for j in range(len(step)):
        target[j] = descent.z[j] + step[j]
    entry, miss, distance = _nearest(descent, target, way)
    is_near = miss < state.haste * distance < state.haste * state.merge
    return entry if is_near and not changes_integer(descent.objective.chart, way) else NOBODY


@njit
def is_in_known_basin(descent: Descent, step: Floats, gradient: Floats) -> bool:
    """Whether the gradient and one probe fit a power law through the entry that `step` aims at."""
    view, state, way = descent.objective, descent.state, np.empty(len(step))
    entry = aimed_at(descent, step, way)
    if entry != NOBODY:
        bottom = descent.known.entries[entry].value
        height = state.merit - bottom
        power = -dot(gradient, way) / height
        if height > margin_at(view.calibration, bottom) and POWERS[0] < power < POWERS[1]:
            left = (merits_along(view, descent.z, way, _POWER_PROBE.copy())[0] - bottom) / height
            if POWER_MISFIT[0] < left / (1 - _POWER_PROBE[0]) ** power < POWER_MISFIT[1]:
                state.outcome, state.entry = KNOWN, entry
                return True
    return is_beside_known(descent)


@njit
def is_beside_known(descent: Descent) -> bool:
    """Whether an entry is near, and a straight way leads down to it.

    On a cone or in a narrow valley, the steps never aim at the bottom.
    """
    view, state, way = descent.objective, descent.state, np.empty(len(descent.z))
    if not state.merge:
        return False
    entry, _, distance = _nearest(descent, descent.z, way)
    if not distance < min(NEARBY * state.haste**2 * state.merge, 0.5 * state.tested):
        return False
    state.tested, height = distance, state.merit - descent.known.entries[entry].value
    is_above = height > CLEARLY_ABOVE * PRECISION * view.calibration.scale
    return is_above and _falls_to(descent, entry, way)


@njit
def _falls_to(descent: Descent, entry: int, way: Floats) -> bool:
    state, bottom = descent.state, descent.known.entries[entry].value
    if is_downhill(descent.objective, descent.z, state.merit, way, bottom, 0.0):
        state.outcome, state.entry = KNOWN, entry
    return state.outcome == KNOWN


@njit
def is_downhill(
    view: View, z: Floats, merit: float, way: Floats, bottom: float, slack: float
) -> bool:
    """Whether the straight `way` from `z` falls all along to `bottom`, give or take `slack`."""
    slack += margin_at(view.calibration, merit) + PRECISION * view.calibration.scale
    if merit < bottom - slack:
        return False
    if dot(way, way) < SAME_POINT**2:
        return True
    if merit < bottom + slack and changes_integer(view.chart, way):
        return False
    inner = merits_along(view, z, way, _PROBES[0].copy())
    if inner[0] > merit + slack or inner[1] > inner[0] + slack or bottom > inner[1] + slack:
        return False
    outer = merits_along(view, z, way, _PROBES[1].copy())
    return merit + slack >= outer[0] >= inner[0] - slack and inner[1] + slack >= outer[1]
