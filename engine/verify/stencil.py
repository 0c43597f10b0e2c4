"""Steps for differences (Gill, Murray, Saunders and Wright, 1983), and the differences themselves.

Each step is grown or shrunk until its *signal*, the difference that is wanted, is far above the
error of a value, while its *misfit*, the next difference, is not. Both are counted in errors.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from niching.engine.verify.site import Site
from niching.engine.verify.verdict import Linear
from niching.runtime.arrays import Bools, Floats, Ints

TRIALS = 12
LEAST_SIGNAL = 12.0
AIMED_SIGNAL, ENOUGH_SIGNAL = 1e7, 1e5
LOOSE_MISFIT = 0.25  # of the signal, where noise leaves no room for a shorter step
MOST_GROWTH, MOST_SHRINKING, OFF_CLIFF = 100.0, 1e-6, 1 / 30
STRIKES = 3  # a misfit that stays as large as the signal is a kink, or a higher power
LONGEST = 0.25  # of the box
SHORTEST = 4.0  # resolutions
LINEAR_STEP = 1e-3  # of the site's, which suit second differences
SECOND_NOISE, FOURTH_NOISE = 2.0, 6.0  # errors, in a difference of that order
FALSE_ALARM = 3.0  # times those: with no signal yet, a smaller misfit is no reason to shrink
THIRD_WEIGHT = 1 / 6  # a third difference harms less: it cancels from the gradient and curvature


class Order(NamedTuple):
    power: int  # of the step, in the signal
    misfit: float  # that is allowed, as a share of the signal
    most_signal: float  # a longer step could pass over fine features
    boost: float = 1.0  # of the signals that are aimed at, and enough


FIRST, SECOND = Order(1, 1e-7, math.inf), Order(2, 2e-3, 1e9)
# Inverting a Jacobian magnifies its errors. Central differences err by the square of the misfit.
FIRST_FOR_INVERSE = Order(1, 1e-4, math.inf, boost=1e4)
_MULTIPLES = np.array([-2.0, -1.0, 1.0, 2.0])


class Parabolas(NamedTuple):
    """Differences of one function of the outputs, along each of some steps."""

    steps: Floats  # (k, dim)
    rises: Floats  # (k, 4): over the centre, at `_MULTIPLES` of the step
    rows: Floats  # (k, 4, width)

    @property
    def first(self) -> Floats:
        return self.rises @ [1 / 12, -2 / 3, 2 / 3, -1 / 12]

    @property
    def second(self) -> Floats:
        return self.rises[:, 1] + self.rises[:, 2]

    @property
    def third(self) -> Floats:
        return self.rises @ [-0.5, 1.0, -1.0, 0.5]

    @property
    def fourth(self) -> Floats:
        return self.rises @ [1.0, -4.0, -4.0, 1.0]


def fit_parabolas(site: Site, steps: Floats, weights: Floats) -> Parabolas | None:
    """Of `outputs @ weights`. None if along some step it is no parabola at any length."""
    count, error, outputs = len(steps), site.errors @ np.abs(weights), site.bench.outputs
    fitted = Parabolas(steps.copy(), np.empty((count, 4)), np.empty((count, 4, len(site.row))))
    used = np.flatnonzero(weights)

    def measure(which: Ints, factors: Floats) -> tuple[Floats, Floats]:
        fitted.steps[which] = ways = factors[:, None] * steps[which]
        points = site.x + _MULTIPLES[:, None] * ways[:, None]
        rows = site.evaluate(points.reshape(-1, len(site.x))).reshape(len(which), 4, -1)
        rises = (rows[:, :, :outputs] - site.outputs)[:, :, used] @ weights[used]
        fitted.rows[which], fitted.rises[which] = rows, rises
        part = Parabolas(ways, rises / error, rows)
        misfits = np.maximum(THIRD_WEIGHT * np.abs(part.third), np.abs(part.fourth))
        return np.abs(part.second), misfits

    room = np.minimum(site.room(steps), site.room(-steps)) / _MULTIPLES[-1]
    is_fitted = _adapt(site, steps, room, measure, SECOND, FOURTH_NOISE, needs_all=True)
    return fitted if is_fitted.all() else None


def linearise(site: Site, variables: Ints, wanted: Ints, order: Order = FIRST) -> Linear:
    """The steps suit the `wanted` outputs. They go both ways, or at a bound one way twice."""
    count, errors = len(variables), site.errors
    ways = np.zeros((count, len(site.x)))
    ways[np.arange(count), variables] = firsts = LINEAR_STEP * site.steps[variables]
    ahead, behind = site.room(ways), site.room(-ways)
    steps, (changes, misfits) = firsts.copy(), np.zeros((2, count, site.bench.outputs))

    def measure(which: Ints, factors: Floats) -> tuple[Floats, Floats]:
        own, is_central = variables[which], factors <= np.minimum(ahead, behind)[which]
        sign = np.where(is_central | (ahead >= behind)[which], 1.0, -1.0)
        multiples = np.array([sign, np.where(is_central, -1.0, 2 * sign)]) * factors
        points = (site.x + multiples[:, :, None] * ways[which]).reshape(-1, len(site.x))
        near, far = site.outputs_at(points).reshape(2, len(which), -1) - site.outputs
        steps[which] = factors * firsts[which]
        # The steps that were really taken, after rounding.
        taken = site.space.difference(points, site.x).reshape(2, len(which), -1)
        a, b = taken[:, np.arange(len(which)), own, None] / steps[which, None]
        curvature = (far / b - near / a) / (b - a)
        changes[which], misfits[which] = near / a - curvature * a, 2 * curvature
        return tuple(
            np.abs(part[which][:, wanted] / errors[wanted]).max(axis=1)
            for part in (changes, misfits)
        )

    room = np.maximum(np.minimum(ahead, behind), np.maximum(ahead, behind) / 2)
    is_resolved = _adapt(site, ways, room, measure, order, SECOND_NOISE, needs_all=False)
    is_lost = ~np.isfinite(changes + misfits).all(axis=1)
    changes[is_lost] = misfits[is_lost] = 0.0
    return Linear(variables, steps, changes, misfits, errors, is_resolved & ~is_lost)


def _adapt(
    site: Site, steps: Floats, room: Floats,
    measure: Callable[[Ints, Floats], tuple[Floats, Floats]],
    order: Order, noise: float, needs_all: bool,
) -> Bools:  # fmt: skip
    """Find a factor for each step. Returns which have one: it is the last that was measured."""
    sizes = np.abs(steps)
    ceilings = np.minimum(room, LONGEST / (sizes / site.spans).max(axis=1)).tolist()
    floors = (
        SHORTEST * np.where(sizes > 0, site.resolution / sizes, math.inf).min(axis=1)
    ).tolist()
    lengths = [_Length(order, noise, *limits) for limits in zip(floors, ceilings)]
    pending = [k for k, length in enumerate(lengths) if length.factor > 0]
    for _ in range(TRIALS):
        if not pending or (needs_all and any(length.is_lost for length in lengths)):
            break
        signals, misfits = measure(
            np.array(pending), np.array([lengths[k].factor for k in pending])
        )
        trials = zip(pending, signals.tolist(), misfits.tolist())
        pending = [k for k, signal, misfit in trials if lengths[k].revise(signal, misfit)]
    return np.array([length.is_found for length in lengths], bool)


class _Length:
    """The search for the length of one step, as a `factor` of the first."""

    def __init__(self, order: Order, noise: float, floor: float, ceiling: float) -> None:
        self._order, self._noise, self._floor, self._ceiling = order, noise, floor, ceiling
        self.factor, self.is_found = min(max(1.0, floor), ceiling), False
        self.is_lost, self._strikes, self._has_shrunk = not self.factor > 0, 0, False

    def revise(self, signal: float, misfit: float) -> bool:
        """Take in a measurement. Returns whether another is due."""
        change = self._change(signal, misfit)
        factor = min(max(change * self.factor, self._floor), self._ceiling)
        if not 0.75 < factor / self.factor < 1.3 and self._strikes < STRIKES:
            self.factor = factor
            return True
        self.is_found = signal >= LEAST_SIGNAL and misfit <= self._noise + LOOSE_MISFIT * signal
        self.is_lost = not self.is_found
        return False

    def _change(self, signal: float, misfit: float) -> float:
        power, allowed, most_signal, boost = self._order
        to_aim = (boost * AIMED_SIGNAL / signal) ** (1 / power) if signal else math.inf
        if not math.isfinite(signal + misfit):
            self._ceiling, self._has_shrunk = 0.5 * self.factor, True
            return OFF_CLIFF
        if signal > most_signal:
            return max(to_aim, MOST_SHRINKING)
        is_noise = signal < LEAST_SIGNAL and misfit < FALSE_ALARM * self._noise
        if misfit > self._noise + allowed * signal and not is_noise:
            self._strikes += power > 1 and misfit > LOOSE_MISFIT * signal
            self._has_shrunk = True
            to_noise = (0.5 * self._noise / misfit) ** (1 / (power + 1))
            change = min(max(to_noise, 0.5 * allowed * signal / misfit, MOST_SHRINKING), 0.5)
            if signal >= LEAST_SIGNAL and misfit < signal:  # keep enough of it
                change = min(max(change, (2 * LEAST_SIGNAL / signal) ** (1 / power)), 1.0)
            if change < 0.75:
                self._ceiling = max(0.75 * self.factor, self._floor)
            return change
        if signal < LEAST_SIGNAL and self._has_shrunk:
            return math.sqrt(self._ceiling / self.factor)
        is_weak = signal < boost * ENOUGH_SIGNAL and not self._has_shrunk
        return min(to_aim, boost * MOST_GROWTH) if is_weak else 1.0
