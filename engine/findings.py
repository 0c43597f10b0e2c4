"""The answer, as it is read off the archive at any moment, with no further evaluation."""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.chart import stretches
from niching.engine.evaluations import INFEASIBLE, merit_of
from niching.engine.index import CONFIRMED, DOUBTFUL, PENDING, REFUTED, SPARE, UNDECIDED
from niching.engine.search import Search
from niching.engine.space import Space
from niching.engine.verify.verdict import Verdict
from niching.engine.view import margin_at
from niching.runtime.arrays import Bools, Floats, Ints

QUIET = 0.25  # the last share of a run, which must find nothing new
WELL_COVERED = 0.95
LOUD = 1e-5  # of the scale: more noise than this is worth a warning
APART = 0.02  # with no evaluation left to tell points apart, this distance has to do
REPEAT = 1e-3  # untested ends of descents on rough ground scatter this far
FARTHEST_TWIN = 0.1  # however wide the error bars of a located basin
HAIR = 1e-2  # of the hill beside an optimum
AS_GOOD = 1e-6  # of the scale
MAX_THINNED = 20_000
UNREFINED, LOCATED = "unrefined", "located"


class Findings(NamedTuple):
    """
    Attributes
    ----------
    verdicts
        One for each point, best first. A point that was never tested has no `doubt`, unless its
        descent was cut short: then that is `UNREFINED`; or a model shows its basin: then `LOCATED`.
    groups
        Points of one connected set share a number.
    best
        The point of least merit, if any was defined.
    withheld
        Candidates that the budget left untested, and that are not returned.
    runners_up
        By how much each confirmed optimum misses the best, of those that are left out by a hair.
    """

    verdicts: list[Verdict]
    groups: list[int]
    best: Verdict | None = None
    are_still_coming: bool = False
    coverage: float = 0.0
    noise: float = 0.0
    withheld: int = 0
    starts: int = 0  # uniform ones
    runners_up: tuple[float, ...] = ()


def findings_of(search: Search, outsider: Verdict | None = None) -> Findings:
    """`outsider` is the best point of the whole run, which may have reached no task."""
    archive, evaluations, calibration = (
        search.archive,
        search.evaluations,
        search.calibrator.calibration,
    )
    listed = _without_repeats(search) + _other_levels(search)
    labels = {entry: members[0] for members in archive.sets for entry in members}
    found = [
        (
            archive.verdicts.get(k) or Verdict(archive.index.xs[k].copy(), archive.row_of(k)),
            labels.get(k, k),
        )
        for k in listed
    ]
    x, row = np.split(evaluations.best.copy(), [search.dim])
    best = Verdict(x, row, doubt=UNREFINED) if evaluations.port["best_merit"] < math.inf else None
    if (
        outsider is not None
        and merit_of(search.layout, outsider.row) < evaluations.port["best_merit"]
    ):
        best = outsider
    if best is not None and search.goal.follows_values:
        slacks = archive.entries["slack"][listed]
        found = _with_located(search, _with_unfinished(search, found, slacks, best))
    found.sort(key=lambda pair: pair[0].row[0])
    numbers: dict[int, int] = {}
    now, coverage = search.now, search.coverage.bound
    return Findings(
        [verdict for verdict, _ in found],
        [numbers.setdefault(label, len(numbers)) for _, label in found],
        best,
        are_still_coming=now - search.found_at < QUIET * now and coverage < WELL_COVERED,
        coverage=coverage,
        noise=calibration.noise if calibration.noise > LOUD * calibration.scale else 0.0,
        withheld=_count_withheld(search, found),
        starts=search.coverage.begun,
        runners_up=_runners_up(search),
    )


def _without_repeats(search: Search) -> list[int]:
    """The wanted entries, less the doubtful ones that lie beside a surer or lower one."""
    archive, wanted = search.archive, search.archive.wanted
    xs, entries = archive.index.xs, archive.entries
    doubtful = wanted[entries["status"][wanted] == DOUBTFUL].tolist()
    crowded = [k for k in doubtful if archive.nearest(xs[k], k)[1] < REPEAT]
    kept = wanted[~np.isin(wanted, crowded)].tolist()
    for k in sorted(crowded, key=lambda k: entries["value"][k]):
        if not search.space.is_near(search.chart, xs[kept], xs[k], REPEAT).any():
            kept.append(k)
    return kept


def _other_levels(search: Search) -> list[int]:
    """Beside connected sets, entries are withheld lest they repeat one. Those at a level that no
    wanted entry has cannot, so one of each is returned, if its descent converged or two agree."""
    archive, entries = search.archive, search.archive.entries
    if not (archive.sets and search.goal.wants_all):
        return []
    levels, chosen = entries["value"][archive.wanted].tolist(), []
    values = entries["value"][archive.withheld]
    for k in archive.withheld[entries["status"][archive.withheld] <= DOUBTFUL].tolist():
        value, margin = entries["value"][k], archive.closeness + entries["slack"][k]
        is_sound = entries["status"][k] == PENDING or (np.abs(values - value) <= margin).sum() > 1
        if is_sound and (np.abs(np.subtract(levels, value)) > margin).all():
            levels.append(value)
            chosen.append(k)
    return chosen


def _count_withheld(search: Search, found: list[tuple[Verdict, int]]) -> int:
    archive = search.archive
    untested = archive.withheld[archive.entries["status"][archive.withheld] != UNDECIDED]
    located = [pair for pair in found if pair[0].doubt == LOCATED]
    if located:
        return sum(not _are_near(search, located, x).any() for x in archive.index.xs[untested])
    return len(untested) * (not archive.sets)


def _runners_up(search: Search) -> tuple[float, ...]:
    archive, entries = search.archive, search.archive.entries
    if search.goal.tol is not None:
        return ()
    excesses, barriers = entries["value"] - archive.best, entries["barrier"]
    is_close = (entries["status"] == CONFIRMED) & (excesses > 0) & (excesses < HAIR * barriers)
    is_close[archive.wanted] = False
    return tuple(excesses[is_close & (barriers < math.inf)].tolist())


def _with_unfinished(
    search: Search, found: list[tuple[Verdict, int]], slacks: Floats, best: Verdict
) -> list[tuple[Verdict, int]]:
    """The best point evaluated is returned if no solution is as good, and so is any descent that
    was as good when the run ended."""
    archive, calibration, least = search.archive, search.calibrator.calibration, float(best.row[0])
    if merit_of(search.layout, best.row) >= INFEASIBLE or (found and search.layout.equalities):
        return found
    margin = margin_at(calibration, least) + archive.closeness
    is_beaten = [one.row[0] - slack > least + margin for (one, _), slack in zip(found, slacks)]
    if all(is_beaten):
        gaps = _distances(search, found, best.x)
        is_own = gaps == gaps.min(initial=APART)
        if not is_own.any():  # it may be a copy, under a key
            is_own = _are_near(search, found, best.x)
        limit = least + margin + (search.goal.tol or 0.0)
        found = [pair for pair, own in zip(found, is_own) if not own and pair[0].row[0] <= limit]
        found.append((best, -1))
    for number, (x, row) in enumerate(archive.unfinished):
        is_as_good = merit_of(search.layout, row) <= least + min(
            margin, AS_GOOD * calibration.scale
        )
        if is_as_good and not (
            archive.sets or calibration.noise or _are_near(search, found, x).any()
        ):
            found.append((Verdict(x, row, doubt=UNREFINED), -2 - number))
    return found


def _with_located(search: Search, found: list[tuple[Verdict, int]]) -> list[tuple[Verdict, int]]:
    """Add the basins that only a model shows, and lend its error bars to points that have none."""
    archive, located = search.archive, search.locate()
    values = [float(one.row[0]) for one in located + [verdict for verdict, _ in found]]
    cutoff = min(values, default=0.0) + archive.closeness + (search.goal.tol or 0.0)
    for number, basin in enumerate(located):
        assert basin.xerr is not None
        reach = np.linalg.norm(basin.xerr / stretches(search.chart, basin.x))
        gaps = _distances(search, found, basin.x)
        if gaps.min(initial=math.inf) <= np.clip(reach, APART, FARTHEST_TWIN):
            twin, label = found[k := int(gaps.argmin())]
            if twin.xerr is None and twin.doubt in ("", UNREFINED):
                xerr = basin.xerr + np.abs(search.space.difference(twin.x, basin.x))
                found[k] = twin._replace(doubt=LOCATED, xerr=xerr), label
        elif basin.row[0] - basin.slack <= cutoff and not (
            _are_near(search, found, basin.x).any() or _is_disposed_of(search, basin)
        ):
            found.append((basin, -2 - len(archive.unfinished) - number))
    return found


def _is_disposed_of(search: Search, basin: Verdict) -> bool:
    """Whether the archive knows better: it is in a connected set, or verification refuted it."""
    archive = search.archive
    entry, distance = archive.nearest(basin.x)
    is_refuted = distance < APART and archive.entries["status"][entry] in (REFUTED, SPARE)
    return is_refuted or archive.is_at_set_level(float(basin.row[0]), basin.slack)


def spread_out(space: Space, xs: Floats) -> Ints:
    """Of points that are in order of merit, those that are not near a better one of these."""
    left, kept = np.arange(min(len(xs), MAX_THINNED)), []
    while len(left):
        kept.append(left[0])
        left = left[~space.is_near(space.whole, xs[left], xs[left[0]], APART)]
    return np.array(kept, np.int64)


def _are_near(search: Search, found: list[tuple[Verdict, int]], x: Floats) -> Bools:
    xs = np.reshape([verdict.x for verdict, _ in found], (-1, search.dim))
    return search.space.is_near(search.chart, xs, x, APART)


def _distances(search: Search, found: list[tuple[Verdict, int]], x: Floats) -> Floats:
    xs = np.reshape([verdict.x for verdict, _ in found], (-1, search.dim))
    return search.space.distance(search.chart, xs, x)
