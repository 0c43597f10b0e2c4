"""The last direct test: pin one variable ever farther out, and solve for the rest.

Around an isolated solution this profile rises gradually, as a power of the distance. Along a set of
solutions it stays level, and then ends abruptly or not at all.
"""

import itertools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from niching.engine.verify.poll import FARTHEST, SHORT, Poll
from niching.engine.verify.site import Site
from niching.runtime.arrays import Floats

if TYPE_CHECKING:
    from niching.engine.verify.procedure import Criterion

CAME_BACK = 0.02  # of the kick: a variable that ended farther off has strayed
MIDWAY = 0.41
PROFILE_RUNG, PROFILE_LEAP, NARROW = 16.0, 1e3, 1.5  # ratios of distances
UNSURE, GROWS = 30.0, 8.0  # a slight excess, and what a rung must multiply it by
ABRUPT = 300.0  # tolerances, within `NARROW` of a level distance: more than a 14th power gives
ABRUPT_IF_SLENDER = 30.0  # than an 8th
FLATTEST, GRADUAL = 4.0, 2.5  # powers: for error bars; and the most that needs no closer look
CLIFF = 9.0  # a power: a slender profile that rises so fast has ended
SLENDER = 30.0  # times the way to the wall along the axis
REACHED_BOUND = 1e3  # times the first shift: a level way to a bound that is this long is a set
# A profile that is level for that share of a length, or for so many of the poll's scales, does
# not show a solution to be isolated.
LONG, MANY_SCALES = 0.05, 3e4
ROUNDED_OFF = 1e-9  # of a length: cancellation can level the bottom of a flat minimum this far
CANCELLED = 1e-6  # or of the variable, if that is less and shows a scale


class Profile(NamedTuple):
    shifts: Floats  # (dim,): the farthest that each variable went while the profile was level
    is_set: bool
    lower: tuple[Floats, Floats] | None = None  # a better point and its row, which ended it


def follow_profile(
    site: Site, criterion: "Criterion", poll: Poll, kick: Floats, shift: Floats
) -> Profile:
    """Follow the level ground that `shift` found, both ways."""
    travel, shares = (
        np.abs(np.divide(shift, kick, out=0 * kick, where=kick > 0)),
        np.abs(shift) / site.spans,
    )
    variables = [int(travel.argmax())]
    # A second soft direction may hide behind one that is far shorter, but strayed more.
    if (longest := (shares * (travel >= CAME_BACK)).argmax()) != variables[0]:
        variables += [int(longest)] * bool(shares[longest] * SHORT > shares[variables[0]])
    shifts, is_set = np.abs(shift), False
    for j, sign in itertools.product(variables, (1, -1)):
        walk = _Walk(site, criterion, poll, j, sign * shift)
        if not walk.go(is_level_at_first=sign > 0, is_known_set=is_set):
            return Profile(shifts, False, walk.end)
        shifts, is_set = np.maximum(shifts, walk.shifts), is_set or walk.is_set
    return Profile(shifts, is_set)


def is_parted(site: Site, criterion: "Criterion", poll: Poll, kick: Floats, shift: Floats) -> bool:
    """Whether the profile rises on the way to a point that is as good, but is another solution."""
    j = int(np.abs(np.divide(shift, kick, out=0 * kick, where=kick > 0)).argmax())
    return _Walk(site, criterion, poll, j, shift).visit(MIDWAY * abs(shift[j])) > ABRUPT


class _Walk:
    """One side of the profile of variable `j`, by continuation with a secant predictor."""

    def __init__(self, site: Site, criterion: "Criterion", poll: Poll, j: int, way: Floats) -> None:
        self._site, self._criterion, self._scales, self._j = site, criterion, poll.scales, j
        self._leeway, self._wall = poll.leeway, poll.walls[:, j].max()
        self._first, self._tangent = abs(way[j]), way / abs(way[j])
        self._x, self._level = site.x, 0.0  # the farthest level point, and its distance
        self.shifts, self.is_set, self.end = np.zeros(len(way)), False, (site.x, site.row)

    def go(self, is_level_at_first: bool, is_known_set: bool) -> bool:
        """False if it found a lower point, which is then its `end`."""
        site, j, distance = self._site, self._j, self._first
        farthest = (0.5 if site.space.is_periodic[j] else FARTHEST) * site.spans[j]
        room = min(float(site.room(self._tangent * (np.arange(len(site.x)) == j))), farthest)
        excess = 0.0
        while abs(excess) <= 1 and self._level < room:
            leap = min(PROFILE_LEAP * distance, SHORT * site.lengths[j])
            distance = min(max(PROFILE_RUNG * distance, leap), room)
            excess = self.visit(distance)
            if 1 < excess < UNSURE and self._leeway < UNSURE**2 and distance < room:
                distance, excess = self._look_beyond(distance, excess, room)
        if abs(excess) <= 1:
            self.is_set = self._is_long or self._level > REACHED_BOUND * self._first
            return True
        near = max(self._level, self._first)
        while (
            excess > self._gradual(distance / near)
            and distance > NARROW * near
            and not (self._is_long or is_known_set)
            and not (excess > (distance / near) ** CLIFF and self._level > SLENDER * self._wall > 0)
        ):
            middle = math.sqrt(distance) * math.sqrt(near)
            if abs(there := self.visit(middle)) > 1:
                distance, excess = middle, there
            else:
                near = middle
        is_abrupt = excess > self._gradual(distance / near)
        least, size = ROUNDED_OFF * site.lengths[j], abs(site.x[j])
        level = near if is_level_at_first else self._level
        least = min(least, CANCELLED * size) if size > SHORT * level else least
        self.is_set = self._is_long or (is_abrupt and level > least)
        if not self.is_set and excess > 1:
            beyond = max(distance / excess ** (1 / FLATTEST), near) - self._level
            self.shifts += beyond * np.abs(self._tangent)
        return excess > 0

    def _look_beyond(self, distance: float, excess: float, room: float) -> tuple[float, float]:
        """A slight excess is only the solvers' shortfall, unless it grows as a power."""
        farther = min(PROFILE_RUNG * distance, room)
        there = self.visit(farther)
        if 1 < there < GROWS * excess:
            self._leeway *= UNSURE
            return distance, 0.0
        if there > excess * (farther / distance) ** CLIFF:
            self._level = distance
        return (farther, there) if self._level >= distance or there < 0 else (distance, excess)

    def _gradual(self, ratio: float) -> float:
        """The most that a power of the distance rises, at that multiple of a level one."""
        is_slender = max(self._level, self._first) > SLENDER * self._wall > 0
        return max(ABRUPT_IF_SLENDER if is_slender else ABRUPT, ratio**GRADUAL)

    @property
    def _is_long(self) -> bool:
        lengths = self._site.lengths.clip(SHORT**3 * self._site.spans)
        limits = np.clip(MANY_SCALES * self._scales, ROUNDED_OFF * lengths, LONG * lengths)
        return bool((self.shifts > limits).any())

    def visit(self, distance: float) -> float:
        """The profile's excess at that distance: between -1 and 1 if it is level."""
        site, criterion, space = self._site, self._criterion, self._site.space
        start = self._x + (distance - self._level) * self._tangent
        is_pinned = np.arange(len(start)) == self._j
        step = max(
            1.0,
            1e-2
            * float(
                ((distance - self._level) * np.abs(self._tangent) / self._scales)[~is_pinned].max(
                    initial=0.0
                )
            ),
        )
        self.end = x, row = site.settle(start, self._scales, step, criterion.aim(site), is_pinned)
        excess = criterion.excess(site, row)
        if (
            not -1 <= excess <= self._leeway and row[0] < math.inf
        ):  # the errors there may be larger than here
            there = criterion.excess(site.elsewhere(x, row), row, site.row)
            excess = there if -1 <= there <= self._leeway else excess
        excess = excess / self._leeway if excess > 0 else excess
        if abs(excess) <= 1:
            self._tangent = space.difference(x, self._x) / (distance - self._level)
            self._tangent[self._j] = math.copysign(1.0, start[self._j] - self._x[self._j])
            self._x, self._level = x, distance
            self.shifts = np.maximum(self.shifts, np.abs(space.difference(x, site.x)))
        return excess
