"""Direct tests, for a point at which no smooth and regular model holds.

That is a kink, a flat minimum, a multiple root, a ridge, a plateau or the edge of a cliff, or else
a shoulder or a saddle. Three tests decide, by evaluating:

1. *Poll*: walk out along each axis until the function clearly changes.
2. *Perturb and return*: descend from beside the point. An isolated solution draws the descent back.
3. *Profile*: if it ended elsewhere, and as low, pin one variable ever farther out and solve for
   the rest. Around an isolated solution the profile rises gradually, as a power of the distance.
   Along a set of solutions it stays level, and then ends abruptly or not at all.

Any test that finds a lower point moves the site there, and decides nothing.
"""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from niching.engine.verify.orbits import is_neutral_axis, shift_across_orbit
from niching.engine.verify.site import Site
from niching.engine.verify.verdict import DEGENERATE, NO_RETURN, Verdict
from niching.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    from niching.engine.verify.procedure import Criterion

CLEAR_CHANGE = 1e6  # tolerances: the poll goes on to this, which gives the solvers their scales
RUNG, LONGEST_RUNG = 8.0, 1e3
FARTHEST = 1e3  # times the box's size, where that is open
SHORT = 1e-3  # of a length: the poll goes no farther than this, once it has seen a change
KINK = 1.5  # a rise by a lower power than this, on both sides
REACHED_BOUND = 1e3  # times the first shift: a level way to a bound that is this long is a set
FLAT_KICK = 1e-2  # of the box, along an axis that is level to its ends
KICKS, RETURNS = 4, 2
CAME_BACK, CAME_NEAR = 0.02, 0.1  # of the kick
PROFILE_RUNG, PROFILE_LEAP, NARROW = 16.0, 1e3, 1.5  # ratios of distances
ABRUPT = 300.0  # tolerances, within `NARROW` of a level distance: more than a 14th power gives
LEEWAY, LEEWAY_SHARE = 10.0, 1e-3  # tolerances, and of the poll's largest change
CLIFF = 9.0  # a power: a slender profile that rises so fast has ended
UNSURE, GROWS = 30.0, 8.0  # a slight excess, and what a rung must multiply it by
FLATTEST, GRADUAL = 4.0, 2.5  # powers: for error bars; and the most that needs no closer look
# A profile that is level for that share of a length, or for so many of the poll's scales, does
# not show a solution to be isolated.
LONG, MANY_SCALES = 0.05, 3e4
ROUNDED_OFF = 1e-9  # of a length: cancellation can level the bottom of a flat minimum this far
CANCELLED = 1e-6  # or of the variable, if that is less and shows a scale
SLENDER = 30.0  # times the way to the wall along the axis
TRAVELLED = 10.0  # kicks: a variable that went this far along a profile is undetermined
UNSEEN = 10.0  # times the shift of a descent that came back: level ground may go on beyond it
SAFETY = 2.0  # in the error bars


class Poll(NamedTuple):
    """Distances along each axis."""

    walls: Floats  # (2, dim): backward and forward, to the first clear change. 0 if there is none.
    scales: Floats  # (dim,): to a change of `CLEAR_CHANGE`, or as far as it is safe to go
    is_kinked: bool
    leeway: float  # tolerances that a solver may be off by, far from where it was calibrated

    @property
    def is_flat(self) -> Bools:
        return self.walls.max(axis=0) == 0


class Profile(NamedTuple):
    shifts: Floats  # (dim,): the farthest that each variable went while the profile was level
    is_set: bool


def decide_directly(site: Site, criterion: "Criterion") -> Verdict | None:
    """None if the site has moved, and is to be tested again."""
    poll = _poll(site, criterion)
    site.steps, site.walls = (
        poll.scales.copy(),
        np.where(poll.walls > 0, poll.walls, poll.walls[::-1]).min(axis=0),
    )
    is_solution = criterion.is_solution(site)
    site.is_kinked = poll.is_kinked
    if not is_solution or criterion.excess(site, site.lowest[1]) < -1:
        if _improve(site, criterion, poll, *(site.lowest if is_solution else (site.x, site.row))):
            return None
        return site.verdict(doubt=DEGENERATE if criterion.is_nearly_solution(site) else "")
    reals, walls = site.space.is_real, poll.walls.max(axis=0)
    kick = np.where(poll.is_flat, FLAT_KICK * site.spans, poll.scales)
    kick, xerr, returns = kick * reals, walls + site.resolution, 0
    has_strayed, softest = False, np.zeros(len(kick))  # the longest way that has proved level
    for way, is_pinned in _kicks(site, kick):
        x, row = _perturb_and_return(site, criterion, poll, way, is_pinned)
        excess, shift = criterion.excess(site, row), site.space.difference(x, site.x)
        if excess < -1:
            _improve(site, criterion, poll, x, row)
            return None
        seen = shift_across_orbit(site, x, kick) if excess <= 1 else shift
        gap = np.abs(seen[reals] / kick[reals]).max()
        if excess <= poll.leeway:
            softest = max(softest, seen, key=lambda way: np.abs(way[reals] / kick[reals]).max())
            if gap >= CAME_BACK:
                softest, has_strayed = shift, True
                break
            xerr = np.maximum(xerr, UNSEEN * np.abs(seen) * (excess <= 1))
        returns += is_pinned is None and gap < CAME_NEAR
        if returns >= RETURNS:
            break
    if reals.any() and not (returns or has_strayed):
        return site.verdict(doubt=NO_RETURN)
    level = np.divide(walls, RUNG * kick, out=0 * kick, where=reals)  # as far as the poll saw it
    if not (has_strayed or len(site.bench.constraints)) and level.max() >= CAME_BACK:
        j = int(level.argmax())
        signs = np.where(np.arange(len(kick)) == j, 2 * poll.walls[:, j].argmax() - 1, 0)
        softest, has_strayed = signs * walls / RUNG, True
    profile: Profile | None = Profile(0 * kick, False)
    if has_strayed or _is_oblique(site, softest, walls):
        profile = _profile(site, criterion, poll, kick, softest)
    return None if profile is None else _conclude(site, criterion, poll, kick, profile, xerr)


def _kicks(site: Site, kick: Floats) -> Iterator[tuple[Floats, Bools | None]]:
    """Ways to step aside, and the variables to pin there. They come in opposite pairs, since a
    shoulder draws descents back from one side.

    A set that ends on a bound draws most descents back to that end. So that variable is pinned.
    """

    def draw() -> Floats:
        rng = site.bench.rng
        return kick * rng.uniform(0.4, 1, len(kick)) * rng.choice([-1, 1], len(kick))

    for j in np.flatnonzero(site.sides)[:KICKS]:
        yield draw(), np.arange(len(kick)) == j
    for _ in range(KICKS // 2 if kick.any() else 0):
        way = draw()
        yield from ((way, None), (-way, None))


def _is_oblique(site: Site, way: Floats, walls: Floats) -> bool:
    """Whether level ground may reach farther than the poll of the axes shows."""
    is_open = len(site.bench.reals) > 1 and site.space.key is None
    return is_open and bool((np.abs(way) > walls * (not len(site.bench.constraints))).any())


def _poll(site: Site, criterion: "Criterion") -> Poll:
    reals, dim, watched = site.bench.reals, len(site.x), criterion.watched
    variables, signs = np.tile(reals, 2), np.repeat([-1.0, 1.0], len(reals))
    ways = signs[:, None] * np.eye(dim)[variables]
    room = np.minimum(
        site.room(ways),
        np.where(site.space.is_periodic, 0.5, FARTHEST)[variables] * site.spans[variables],
    )
    distances = np.minimum(RUNG * site.resolution[variables], room)
    walls, reached, first_rises, powers, last = np.zeros((5, len(ways)))
    going, tolerances = np.flatnonzero(room > 0), site.tolerances[watched]
    while len(going):
        rows = site.evaluate(site.x + distances[going, None] * ways[going])
        changes = np.abs((rows[:, watched] - site.row[watched]) / tolerances).max(axis=1)
        changes[~(rows[:, 0] < math.inf)] = math.inf
        last[going] = np.where(np.isinf(changes), last[going], changes)
        here, lengths = distances[going], site.lengths[variables[going]]
        is_new = (walls[going] == 0) & (changes > 1)
        walls[going[is_new]], rises = here[is_new], rows[:, 0] - site.row[0]
        first_rises[going[is_new]] = rises[is_new]
        powers[going] = np.log(rises.clip(0) / first_rises[going]) / np.log(here / walls[going])
        reached[going] = np.where(np.isinf(changes), reached[going], here)
        limits = np.where(walls[going] > 0, np.maximum(SHORT * lengths, walls[going]), math.inf)
        limits = np.minimum(limits, room[going])
        rungs = np.where(changes > 1, np.sqrt(CLEAR_CHANGE / changes).clip(2, LONGEST_RUNG), RUNG)
        distances[going] = np.minimum(rungs * here, limits)
        going = going[(changes < CLEAR_CHANGE / RUNG) & (here < limits)]
    found, scales = np.zeros((2, dim)), site.steps.copy()
    found[:, reals] = walls.reshape(2, -1)
    # The side that changes sooner gives the scale, unless it ends at once in a cliff or a jump.
    sooner = (
        np.where((walls > 0) & (reached > RUNG * walls), reached, math.inf)
        .reshape(2, -1)
        .min(axis=0)
    )
    either = np.maximum(reached * (walls > 0), walls).reshape(2, -1).max(axis=0)
    scales[reals] = np.where(sooner < math.inf, sooner, either)
    is_kinked = bool(((powers < KINK) & (walls > 0)).reshape(2, -1).all(axis=0).any())
    leeway = float(np.clip(LEEWAY_SHARE * last.max(initial=0.0), 1, LEEWAY))
    return Poll(found, np.where(scales > 0, scales, FLAT_KICK * site.spans), is_kinked, leeway)


def _improve(site: Site, criterion: "Criterion", poll: Poll, x: Floats, row: Floats) -> bool:
    """Descend from a point to the solvers' limit. Moves the site, if that is any better."""
    start = site.x
    if criterion.is_better(site, row):
        site.move(x, row)
    x, row = site.settle(site.x, poll.scales, 1.0, criterion.final_aim(site))
    is_better = criterion.is_better(site, row)
    if is_better:
        site.move(x, row)
    _round_off(
        site, criterion, np.maximum(np.abs(site.space.difference(site.x, start)), poll.scales)
    )
    return site.x is not start


def _round_off(site: Site, criterion: "Criterion", travel: Floats) -> None:
    """Solvers only creep towards a flat minimum at zero or on a bound. Try the place itself."""
    space, x = site.space, site.x
    places = np.array([np.clip(0.0, space.low, space.high), space.floor, space.ceiling])
    nearest = places[np.abs(places - x).argmin(axis=0), np.arange(len(x))]
    point = np.where((np.abs(nearest - x) < travel) & space.is_real, nearest, x)[None]
    if (point != x).any():
        row = site.evaluate(point)[0]
        is_as_good = row[0] <= site.row[0] and site.is_feasible(row) and criterion.is_solution(site)
        if is_as_good or criterion.is_better(site, row):
            site.move(point[0], row)


def _perturb_and_return(
    site: Site, criterion: "Criterion", poll: Poll, way: Floats, is_pinned: Bools | None
) -> tuple[Floats, Floats]:
    starts = site.x + site.inward(np.outer([1, -1], way))
    is_defined = site.evaluate(starts[:1])[0, 0] < math.inf
    step = float(np.abs(way / poll.scales).max())
    return site.settle(
        starts[0 if is_defined else 1], poll.scales, step, criterion.aim(site), is_pinned
    )


def _profile(
    site: Site, criterion: "Criterion", poll: Poll, kick: Floats, shift: Floats
) -> Profile | None:
    """Follow the level ground that `shift` found, both ways. None if that led lower."""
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
            _improve(site, criterion, poll, *walk.end)
            return None
        shifts, is_set = np.maximum(shifts, walk.shifts), is_set or walk.is_set
    return Profile(shifts, is_set)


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
            excess = self._visit(distance)
            if 1 < excess < UNSURE and self._leeway < UNSURE**2 and distance < room:
                excess = self._look_beyond(min(PROFILE_RUNG * distance, room), excess)
                distance = max(distance, self._level)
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
            if abs(there := self._visit(middle)) > 1:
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

    def _look_beyond(self, distance: float, excess: float) -> float:
        """A slight excess that does not grow with the distance is only the solvers' shortfall."""
        there = self._visit(distance)
        if 1 < there < GROWS * excess:
            self._leeway *= UNSURE
            return 0.0
        return excess if there > 1 else there

    @staticmethod
    def _gradual(ratio: float) -> float:
        """The most that a power of the distance rises, at that multiple of a level one."""
        return max(ABRUPT, ratio**GRADUAL)

    @property
    def _is_long(self) -> bool:
        lengths = self._site.lengths.clip(SHORT**3 * self._site.spans)
        limits = np.clip(MANY_SCALES * self._scales, ROUNDED_OFF * lengths, LONG * lengths)
        return bool((self.shifts > limits).any())

    def _visit(self, distance: float) -> float:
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


def _conclude(
    site: Site, criterion: "Criterion", poll: Poll, kick: Floats, profile: Profile, xerr: Floats
) -> Verdict:
    is_flat = poll.is_flat & site.space.is_real & (not len(site.bench.constraints))
    if is_flat.any() and not is_flat.all():
        is_flat &= ~is_neutral_axis(site)
    if not (profile.is_set or is_flat.any()):
        return site.verdict(is_confirmed=True, xerr=SAFETY * np.maximum(xerr, profile.shifts))
    if not criterion.is_true_set(site, poll.walls):
        return site.verdict()
    travel = np.divide(profile.shifts, kick, out=0 * kick, where=kick > 0)
    undetermined = is_flat | (travel >= min(TRAVELLED, 0.1 * travel.max())) & (travel > 0)
    xerr = np.where(undetermined, np.minimum(xerr, kick), xerr)
    return site.verdict(is_confirmed=True, xerr=SAFETY * xerr, undetermined=undetermined)
