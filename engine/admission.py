"""Entering a point in the archive: as a new solution, or as a visit to a known one."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from niching.engine.chart import stretches
from niching.engine.copies import find_original, find_verified_original, leave_signpost
from niching.engine.evaluations import INFEASIBLE, UNDEFINED
from niching.engine.index import ABANDONED, CONFIRMED, PENDING, REFUTED, SPARE, UNDECIDED
from niching.engine.local.descent import SAME_POINT, Rules, new_descent
from niching.engine.local.sqp import project
from niching.engine.search import Search
from niching.engine.verify.hills import hill_between
from niching.engine.verify.verdict import Verdict
from niching.engine.view import ROUNDING, margin_at
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Floats

CLOSE = 2e-3  # a hill between nearer points may be noise, or a chord of a cliff's edge
CLEAR = 100 * ROUNDING  # of the scale: a hill this high is not rounding
LOOSE = 0.1  # on the chart: error bars that span this much are no evidence against a hill
CHORD = 0.1  # of its length: the most by which one may leave a curved constraint
MINUTE = 1e-7  # of the variables: constraints part no nearer points, as in the tip of a cusp
BESIDE = 10.0  # error bars
OVER_JUMPS = 100.0  # margins: a hill this high is no jump of a solver
CLEARLY_LOWER = 1e-3  # of its excess over the best: so a point is tested beside a refuted one


def admit(
    search: Search, x: Floats, row: Floats, status: int, slack: float, blur: float,
    lengths: Floats | None = None,
) -> tuple[int, bool]:  # fmt: skip
    """Enter where a descent has ended. Returns its entry, and whether that is new."""
    archive, value = search.archive, float(row[0])
    slack += margin_at(search.calibrator.calibration, value)
    other, hill = find_original(search, x, value, slack, blur, lengths), 0.0
    if other == NOBODY:
        other, hill = _find_same(search, x, row, blur, status == PENDING)
    elif status == PENDING:
        leave_signpost(search, other, x, row, blur)
    if hill:
        entry = archive.put(NOBODY, x, row, status, slack, blur)
        if other != NOBODY:
            archive.note_barrier(entry, other, hill)
    else:
        entry = other
        search.faults += status == PENDING and _is_short_of(search, x, value, other)
        if _is_improvement(search, other, value, status, slack):
            archive.put(other, x, row, status, slack, blur)
        else:
            lengths = None
    if lengths is not None:
        archive.lengths[entry] = lengths
    archive.index.entries[entry]["visits"] += 1
    search.take_stock()
    return entry, bool(hill)


def _is_short_of(search: Search, x: Floats, value: float, entry: int) -> bool:
    """Whether a descent that seemed to converge has stopped well before its solution."""
    margin = margin_at(search.calibrator.calibration, value)
    is_above = value > search.archive.index.entries["value"][entry] + margin
    return bool(is_above and _distance_to(search, x, entry) > CLOSE)


def _distance_to(search: Search, x: Floats, entry: int) -> float:
    index = search.archive.index
    return float(search.space.distance(index.chart, x[None], index.xs[entry])[0])


def _find_same(
    search: Search, x: Floats, row: Floats, blur: float, is_regular: bool
) -> tuple[int, float]:
    """The nearest entry, and the hill between them: 0 if they are one solution."""
    archive, tested, hill = search.archive, NOBODY, math.inf
    while True:  # other tasks may enter a nearer one while the test awaits its values
        other, distance = archive.nearest(x)
        if other in (tested, NOBODY):
            return other, hill
        record = archive.index.entries[other]
        blur = max(blur, record["blur"], SAME_POINT)
        is_sharp = is_regular and (
            record["status"] == PENDING or _is_regular(archive.verdicts.get(other))
        )
        known = search.goal.hill_unprobed(distance, blur) if is_sharp else None
        hill = _hill(search, x, row, other, distance, blur) if known is None else known
        if not hill:
            return other, hill
        tested = other


def _is_regular(verdict: Verdict | None) -> bool:
    return verdict is not None and verdict.axes is not None


def _hill(
    search: Search,
    x: Floats,
    row: Floats,
    other: int,
    distance: float,
    blur: float,
    slack: float = 0.0,
) -> float:
    archive, space, calibration = search.archive, search.space, search.calibrator.calibration
    there, known = archive.index.xs[other].copy(), archive.row_of(other)
    if space.has_integers and (x != there)[space.is_integer].any():
        return math.inf
    if distance <= blur:
        return 0.0
    worse, better = (x, there) if row[0] > known[0] else (there, x)
    margin = slack + margin_at(calibration, max(row[0], known[0]))
    levels = search.goal.hill_levels(row, known, search.layout, margin)
    clear = CLEAR * calibration.scale + OVER_JUMPS * margin * search.bench.has_jumps
    clear = clear if distance > CLOSE and len(levels) == 1 else math.inf
    evaluate: Callable[[Floats], tuple[Floats, Floats]] = search.evaluations.__call__
    if search.is_constrained and distance < LOOSE:
        evaluate = partial(_on_constraints, search, CHORD * distance)
    hill = hill_between(
        search.evaluations, space, worse, better, levels, blur / distance, clear, evaluate
    )
    gaps = np.abs(space.difference(x, there))
    is_minute = (gaps <= MINUTE * np.abs(x) + SAME_POINT * stretches(search.chart, x)).all()
    is_chord = hill == math.inf and distance < CLOSE and (is_minute or not search.is_constrained)
    return 0.0 if is_chord else hill


def _on_constraints(search: Search, reach: float, xs: Floats) -> tuple[Floats, Floats]:
    """A chord leaves a curved constraint. So each point may move back onto it, if that is near."""
    view = search.view
    merits, rows = search.evaluations(xs)
    for k in np.flatnonzero((merits >= INFEASIBLE) & (merits < UNDEFINED)):
        z = view.coordinates(xs[k])
        descent = new_descent(view, search.archive.index, z, reach, Rules(), merits[k], rows[k])
        search.solvers.apply(project, descent)
        if descent.state["merit"] >= INFEASIBLE or np.linalg.norm(descent.z - z) > reach:
            break
        merits[k], rows[k] = descent.state["merit"], descent.row
    return merits, rows


def _is_improvement(search: Search, entry: int, value: float, status: int, slack: float) -> bool:
    record = search.archive.index.entries[entry]
    gain, known = record["value"] - value, record["status"]
    if known == REFUTED:
        margin = margin_at(search.calibrator.calibration, value)
        height = min(abs(value - search.archive.best), abs(value) + abs(gain))
        slack = min(record["slack"] + slack, CLEARLY_LOWER * height + margin)
        return search.goal.is_worth_retrial(value, status == PENDING, record["value"], slack)
    if ABANDONED in (known, status):
        return gain > 0 and known == ABANDONED
    if known in (CONFIRMED, UNDECIDED, SPARE):
        return gain > 0 and not search.goal.are_level(
            value, record["value"], record["slack"] + slack
        )
    return gain > 0 or (status < known and gain > -record["slack"])


def admit_verdict(search: Search, entry: int, verdict: Verdict) -> int:
    """Enter what verification found from an entry. Returns the entry that now stands for it.

    That is `NOBODY` if it was refuted, or has proved to be a solution that was verified before.
    """
    archive, x = search.archive, verdict.x
    stretch = stretches(archive.index.chart, x)
    blur = 0.0 if verdict.xerr is None else float(np.linalg.norm(verdict.xerr / stretch))
    is_solution = verdict.is_confirmed or bool(verdict.doubt)
    twin = _verified_twin(search, entry, verdict) if is_solution else NOBODY
    if twin != NOBODY and verdict.is_confirmed and _is_superseded(search, twin, verdict):
        archive.mark(twin, REFUTED)
        twin = NOBODY
    if not is_solution or twin != NOBODY:
        archive.mark(entry, REFUTED)
        search.take_stock()
        return NOBODY
    if (
        search.space.distance(archive.index.chart, x[None], archive.index.xs[entry])[0]
        > CLOSE + 3 * blur
    ):
        archive.mark(entry, REFUTED)  # descents that stall there again then need no test
        entry = NOBODY
    status = CONFIRMED if verdict.is_confirmed else UNDECIDED
    entry = archive.put(entry, x, verdict.row, status, verdict.slack, min(blur, CLOSE), verdict)
    search.take_stock()
    return entry


def is_at(search: Search, entry: int, verdict: Verdict) -> bool:
    """Whether no hill parts an entry from the point of a verdict."""
    distance = _distance_to(search, verdict.x, entry)
    return not _hill(search, verdict.x, verdict.row, entry, distance, 0.0, verdict.slack)


def _is_superseded(search: Search, twin: int, verdict: Verdict) -> bool:
    """Under a key, solutions of different values may be one. The best stands for them."""
    known = search.archive.verdicts[twin]
    is_lower = verdict.row[0] + verdict.slack < known.row[0] - known.slack
    return not known.is_confirmed or (is_lower and search.space.key is not None)


def _verified_twin(search: Search, own: int, verdict: Verdict) -> int:
    """The verified entry that is the same solution, or `NOBODY`."""
    if (original := find_verified_original(search, own, verdict)) != NOBODY:
        return original
    archive, tested = search.archive, NOBODY
    while (other := _nearest_verified(search, own, verdict.x)) not in (tested, NOBODY):
        if _are_one(search, verdict, archive.verdicts[other], other):
            if other in archive.verdicts:
                return other
        else:
            tested = other
    return NOBODY


def _nearest_verified(search: Search, own: int, x: Floats) -> int:
    archive = search.archive
    if (nearest := archive.nearest(x, own)[0]) in archive.verdicts or nearest == NOBODY:
        return nearest
    others = np.fromiter(archive.verdicts, np.int64)
    others = others[others != own]
    distances = search.space.distance(archive.index.chart, archive.index.xs[others], x)
    return int(others[distances.argmin()]) if len(others) else NOBODY


def _are_one(search: Search, one: Verdict, other: Verdict, entry: int) -> bool:
    """They are if they lie within each other's error bars, or nothing parts them."""
    gaps = np.abs(search.space.difference(one.x, other.x))
    errors = sum(verdict.xerr for verdict in (one, other) if verdict.xerr is not None)
    distance = float(search.space.distance(search.archive.index.chart, one.x[None], other.x)[0])
    if (gaps <= errors).all():
        if distance < LOOSE:
            return True
    elif (gaps <= BESIDE * errors).all() and max(one.noise, other.noise) > 0:
        pass  # error bars that rest on measured noise are estimates
    elif (_is_regular(one) and _is_regular(other) and not search.bench.has_jumps) or (
        one.is_confirmed and other.is_confirmed and one.is_isolated != other.is_isolated
    ):
        return False
    return not _hill(search, one.x, one.row, entry, distance, 0.0, max(one.slack, other.slack))
