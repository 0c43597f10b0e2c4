"""A gauge: the lengths in which a curve is measured, and the noise of the function there.

A box says little about either, for it may be a million times too wide. So each variable is moved
by ever longer steps, until the function is no longer what the shorter ones foretold.
"""

from typing import NamedTuple

import numpy as np

from niching.engine.chart import EPSILON
from niching.engine.verify.site import Site
from niching.runtime.arrays import Floats, Ints

RUNG = 5.0  # each step over the one before
TOP_RUNG = 0.937  # of the room: no simple share of a period
LOWEST_RUNG, LOWEST_AT_ZERO = 1e-6, 1e-14  # of the variable, and of the room
BENT = 0.5  # of the change that was foretold
MATTERS = 0.05  # of the change that all the variables make in an equation
AUDIBLE = 1e3  # errors, in the change over a length
LEAST_SHARE = 1e-6  # of its room: the least length of a variable in which the function is linear
WEIGHINGS = 3


class Gauge(NamedTuple):
    """
    Attributes
    ----------
    lengths
        For each variable, a distance over which the function keeps its character.
    noise
        The standard deviation of each output that was watched.
    precision
        The noise, as a share of the change over those lengths.
    """

    lengths: Floats
    noise: Floats
    precision: float


def measure_gauge(site: Site, outputs: Ints, order: int, movable: Ints) -> Gauge:
    """`order` is that of the derivatives of the `outputs` that steer the curve: 1 or 2.

    Only the `movable` variables count towards the precision.
    """
    noise, errors = site.noise[outputs], site.errors[outputs]
    ladders = [_Ladder(site, j, outputs, order, errors) for j in range(len(site.x))]
    for turn in range(WEIGHINGS):
        bent = [one.change for one in ladders if one.is_bent or not turn]
        totals = np.sum(bent, axis=0) + errors
        for ladder in ladders:
            ladder.find_bend(totals, MATTERS * (turn > 0))
    *variables, parameter = ladders
    others = np.sum([one.change for one in variables if one.is_bent], axis=0) + parameter.change
    for ladder, x in zip(variables, site.x):
        if not ladder.is_bent:
            ladder.balance(others, abs(x))
    changes = np.array([one.change for one in ladders])
    if order == 1:
        totals = changes.sum(axis=0)
    else:
        totals = changes[movable].min(axis=0) if len(movable) else changes.max(axis=0)
    floor = noise + EPSILON * np.abs(site.outputs[outputs])
    precision = float(np.where(totals > 0, floor / totals, 0.0).max())
    return Gauge(np.array([one.length for one in ladders]), noise, precision)


class _Ladder:
    """Divided differences of the outputs along one axis, over ever longer steps."""

    def __init__(self, site: Site, j: int, outputs: Ints, order: int, errors: Floats) -> None:
        axis = np.eye(len(site.x))[j]
        ahead, behind = site.room(np.array([axis, -axis]))
        self._span, self._order, self._errors = float(site.spans[j]), order, errors
        top = TOP_RUNG * min(max(ahead, behind), self._span)
        lowest = max(LOWEST_RUNG * min(abs(site.x[j]), top), LOWEST_AT_ZERO * top)
        steps = top / RUNG ** np.arange(np.ceil(np.log(top / lowest) / np.log(RUNG)), -1, -1)
        points = site.x + np.outer(steps if ahead >= behind else -steps, axis)
        slopes = (site.outputs_at(points) - site.outputs)[:, outputs] / steps[:, None]
        if order == 2:
            slopes, steps = np.diff(slopes, axis=0) / np.diff(steps)[:, None], steps[1:]
        self._steps, self._changes = steps, slopes * steps[:, None] ** order
        self.is_bent = False
        self._stop_at(len(steps) - 1)

    def _stop_at(self, rung: int) -> None:
        defined = np.isfinite(self._changes[: rung + 1]).all(axis=1)
        rung = rung if defined.all() else max(int(defined.argmin()) - 1, 0)
        self.length = float(self._steps[rung])
        # Beyond the bend the function may explode, or level off.
        foretold = self._changes[max(rung - 1, 0)] * RUNG ** (self._order * (rung > 0))
        self.change = np.nan_to_num(np.abs(foretold), posinf=0.0)
        if rung == len(self._steps) - 1:
            self.length = self._span

    def find_bend(self, totals: Floats, least: float) -> None:
        growth = RUNG**self._order
        foretold, found = growth * self._changes[:-1], self._changes[1:]
        misfits = np.abs(found - foretold)
        misfits[misfits < max(AUDIBLE, 10 * growth) * self._errors] = 0.0
        misfit, size = ((np.abs(part) / totals).max(axis=1) for part in (misfits, foretold))
        is_bent = ~(misfit <= np.maximum(BENT * size, least))  # or undefined
        self.is_bent = bool(is_bent.any())
        self._stop_at(1 + int(is_bent.argmax()) if self.is_bent else len(self._steps) - 1)

    def balance(self, others: Floats, size: float) -> None:
        """With no bend to go by, take the length that does as much as the other variables do."""
        is_shared = (self.change > 0) & (others > AUDIBLE * self._errors)
        if is_shared.any():
            share = float((others / self.change)[is_shared].min()) ** (1 / self._order)
            share = min(max(share, size / self.length, LEAST_SHARE), 1.0)
            self.length, self.change = share * self.length, share**self._order * self.change
