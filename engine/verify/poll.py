"""The first direct test: walk out along each axis, until the function clearly changes."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from niching.engine.verify.site import Site
from niching.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    from niching.engine.verify.procedure import Criterion

CLEAR_CHANGE = 1e6  # tolerances: the poll goes on to this, which gives the solvers their scales
RUNG, LONGEST_RUNG = 8.0, 1e3
FARTHEST = 1e3  # times the box's size, where that is open
SHORT = 1e-3  # of a length: the poll goes no farther than this, once it has seen a change
KINK = 1.5  # a rise by a lower power than this, on both sides
FLAT_KICK = 1e-2  # of the box, along an axis that is level to its ends
LEEWAY, LEEWAY_SHARE = 10.0, 1e-3  # tolerances, and of the poll's largest change


class Poll(NamedTuple):
    """Distances along each axis."""

    walls: Floats  # (2, dim): backward and forward, to the first clear change. 0 if there is none.
    scales: Floats  # (dim,): to a change of `CLEAR_CHANGE`, or as far as it is safe to go
    is_kinked: bool
    leeway: float  # tolerances that a solver may be off by, far from where it was calibrated

    @property
    def is_flat(self) -> Bools:
        return self.walls.max(axis=0) == 0


def poll_axes(site: Site, criterion: "Criterion") -> Poll:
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
