"""Direct tests, for a point at which no smooth and regular model holds.

That is a kink, a flat minimum, a multiple root, a ridge, a plateau or the edge of a cliff, or else
a shoulder or a saddle. Three tests decide, by evaluating:

1. *Poll* the axes (`poll.py`).
2. *Perturb and return*: descend from beside the point. An isolated solution draws the descent back.
3. If one ended elsewhere, and as low, follow the *profile* that way (`profile.py`).

Any test that finds a lower point moves the site there, and decides nothing.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from niching.engine.verify.orbits import is_neutral_axis, shift_across_orbit
from niching.engine.verify.poll import FLAT_KICK, RUNG, Poll, poll_axes
from niching.engine.verify.profile import CAME_BACK, Profile, follow_profile, is_parted
from niching.engine.verify.site import Site
from niching.engine.verify.verdict import DEGENERATE, NO_RETURN, Verdict
from niching.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    from niching.engine.verify.procedure import Criterion

KICKS, RETURNS = 4, 2
CAME_NEAR = 0.1  # of the kick
GENTLER = 0.03  # times a kick that has reached another solution
TRAVELLED = 10.0  # kicks: a variable that went this far along a profile is undetermined
UNSEEN = 10.0  # times the shift of a descent that came back: level ground may go on beyond it
SAFETY = 2.0  # in the error bars


def decide_directly(site: Site, criterion: "Criterion") -> Verdict | None:
    """None if the site has moved, and is to be tested again."""
    poll = poll_axes(site, criterion)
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
    return _test_isolation(site, criterion, poll)


def _test_isolation(site: Site, criterion: "Criterion", poll: Poll) -> Verdict | None:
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
        may_have_leapt = site.is_noisy and gap > CAME_NEAR and excess <= poll.leeway
        if may_have_leapt and is_parted(site, criterion, poll, kick, shift):
            kick *= GENTLER
            continue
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
    if not has_strayed and (level := _level_axis(site, poll, kick)) is not None:
        softest, has_strayed = level, True
    profile = Profile(0 * kick, False)
    if has_strayed or _is_oblique(site, softest, walls):
        profile = follow_profile(site, criterion, poll, kick, softest)
    if profile.lower is not None:
        _improve(site, criterion, poll, *profile.lower)
        return None
    return _conclude(site, criterion, poll, kick, profile, xerr)


def _level_axis(site: Site, poll: Poll, kick: Floats) -> Floats | None:
    """The longest way that the poll saw to be level, if a descent that ended there had strayed."""
    ways = poll.walls.max(axis=0) / RUNG
    shares = np.divide(ways, kick, out=0 * kick, where=kick > 0)
    j = int(shares.argmax())
    if len(site.bench.constraints) or shares[j] < CAME_BACK:
        return None
    return (2 * poll.walls[:, j].argmax() - 1) * ways * (np.arange(len(kick)) == j)


def _kicks(site: Site, kick: Floats) -> Iterator[tuple[Floats, Bools | None]]:
    """Ways to step aside, and the variables to pin there. They come in opposite pairs, since a
    shoulder draws descents back from one side.

    A set that ends on a bound draws most descents back to that end. So that variable is pinned.
    The caller may shorten `kick` between them.
    """

    def draw() -> Floats:
        rng = site.bench.rng
        return rng.uniform(0.4, 1, len(kick)) * rng.choice([-1, 1], len(kick))

    for j in np.flatnonzero(site.sides)[:KICKS]:
        yield draw() * kick, np.arange(len(kick)) == j
    for _ in range(KICKS // 2 if kick.any() else 0):
        way = draw()
        yield from ((sign * way * kick, None) for sign in (1, -1))


def _is_oblique(site: Site, way: Floats, walls: Floats) -> bool:
    """Whether level ground may reach farther than the poll of the axes shows."""
    is_open = len(site.bench.reals) > 1 and site.space.key is None
    return is_open and bool((np.abs(way) > walls * (not len(site.bench.constraints))).any())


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


def _conclude(
    site: Site, criterion: "Criterion", poll: Poll, kick: Floats, profile: Profile, xerr: Floats
) -> Verdict:
    is_flat = poll.is_flat & site.space.is_real & (not len(site.bench.constraints))
    if is_flat.any() and not is_flat.all():
        is_flat &= ~is_neutral_axis(site)
    if not (profile.is_set or is_flat.any()):
        xerr = SAFETY * np.maximum(xerr, profile.shifts)
        return site.verdict(is_confirmed=True, xerr=xerr, is_soft=bool(profile.shifts.any()))
    if not criterion.is_true_set(site, poll.walls):
        return site.verdict()
    travel = np.divide(profile.shifts, kick, out=0 * kick, where=kick > 0)
    undetermined = is_flat | (travel >= min(TRAVELLED, 0.1 * travel.max())) & (travel > 0)
    xerr = np.where(undetermined, np.minimum(xerr, kick), xerr)
    return site.verdict(is_confirmed=True, xerr=SAFETY * xerr, undetermined=undetermined)
