"""Descents as strategies order them: from a start, through the solvers, into the archive."""

import math
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from niching.engine.admission import admit
from niching.engine.chart import stretches
from niching.engine.evaluations import Cancelled
from niching.engine.index import ABANDONED, DOUBTFUL, PENDING, REFUTED
from niching.engine.local.descent import (
    CONVERGED,
    FAILED,
    HOPELESS,
    KNOWN,
    ROUGH,
    Descent,
    Rules,
    new_descent,
    screen,
)
from niching.engine.search import Search
from niching.engine.second_opinion import (
    deserves_second_opinion,
    seek_second_opinion,
    skips_quick_solver,
)
from niching.engine.view import MOST_SLACK, View, margin_at
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Floats

# Most descents end as soon as they head for a known solution. A few look for one beside it.
MERGE, CLOSE_LOOK_SHARE, CLOSEST_LOOK = 0.35, 0.1, 1e-4  # MERGE is of the cube's diagonal
CAUTIOUS, HASTIEST = 0.5, 0.95  # the first is the haste at which hardly any descent is mistaken
HASTE_SLOPE = 1.5
EVOLUTION_MERGE = 0.2  # of the diagonal, at most
PERSISTENCE_FROM = 200  # evaluations for each variable
RUGGEDNESS_RATE, ROUGH_RATE = 0.04, 0.15
NEARLY_BEST = 0.01  # of its own fall: a rough descent that ends this near the cutoff goes on
WILD_CARDS = 0.2  # of the better half of the other rough ones go on too
FIRST_SIGMA = 0.06  # until a solution is known, there is no basin to stay in
MANY, QUIET = 4, 0.1  # starts, and the search's idleness
FINER_STEP = 0.05
NOISY_SLACK = 1e3  # times the most slack that is otherwise allowed
NOISE_REVIEWS = 3


def usual_rules(search: Search, screens: bool = False) -> Rules:
    draw, goal = search.rng.random(), search.goal
    closeness = CLOSEST_LOOK ** max((draw - 1) / CLOSE_LOOK_SHARE + 1, 0.0)
    haste = min(CAUTIOUS + HASTE_SLOPE * max(1 - CLOSE_LOOK_SHARE - draw, 0.0), HASTIEST)
    is_patient = draw < goal.persistent_share and search.now > PERSISTENCE_FROM * search.dim
    merge = MERGE * math.sqrt(search.dim) * closeness
    return Rules(search.archive.cutoff, merge, haste, screens, False, is_patient)


def spawn_descents(
    search: Search, view: View, zs: Floats, merits: Floats, steps: Floats | float,
    rows: Floats | None = None, screens: bool = True,
) -> None:  # fmt: skip
    """A task for each start. With `screens`, those in a known basin end at once."""
    lengths, due = np.broadcast_to(steps, len(zs)).tolist(), list(range(len(zs)))
    # Late in a run most do, and one call for all of them is far quicker than a task for each.
    if screens and len(zs) >= MANY and search.idleness > QUIET and search.brief.batch == 1:
        probe = new_descent(view, search.archive.index, zs[0], 0.0, Rules())
        entries = search.evaluations.run(screen, probe, zs, merits)
        np.add.at(search.archive.index.entries["visits"], entries[entries != NOBODY], 1)
        due, screens = np.flatnonzero(entries == NOBODY).tolist(), False
    for k in due:
        row = None if rows is None else rows[k]
        search.spawn(
            partial(descend, search, view, zs[k], lengths[k], merits[k], row, screens=screens)
        )


def descend(
    search: Search, view: View, z: Floats, step: float, merit: float = math.nan,
    row: Floats | None = None, *, screens: bool = False, is_keen: bool = False,
    is_careful: bool = False, **rules: Any,
) -> tuple[Descent, bool]:  # fmt: skip
    """Returns the descent, and whether it made a new entry. `rules` are fields of `Rules`.

    If it `is_keen`, CMA-ES takes over wherever gradients fail. If it `is_careful`, the quick solver
    is skipped.
    """
    usual = usual_rules(search, screens)
    own_rules = usual._replace(**rules) if rules else usual
    view = search.view_on(view.chart) if view.chart is not search.chart else search.view
    descent = new_descent(view, search.archive.index, z, step, own_rules, merit, row)
    is_remote = view.chart is search.space.whole and not (is_keen or "merge" in rules)
    try:
        is_careful = skips_quick_solver(search, is_careful) and search.solvers.follow_metric(
            descent, step
        )
        if not is_careful:
            search.solvers.follow_gradients(descent)
        if descent.outcome != KNOWN:
            descent = _allow_for_noise(search, descent, z, step)
            if view.chart is not search.chart:
                descent = _go_on_at_main_scale(search, descent)
            search.goal.reconsider(descent, search.solvers)
        is_rough = descent.outcome == ROUGH
        if (is_rough or not is_careful) and deserves_second_opinion(search, descent):
            seek_second_opinion(search, descent, step)
            is_rough &= descent.outcome != KNOWN and not descent.value <= search.archive.cutoff
        if descent.outcome == ROUGH and _deserves_evolution(search, descent, is_keen):
            is_first = not (search.archive.count or is_keen)
            _evolve(search, descent, max(step, FIRST_SIGMA) if is_first else step)
        is_new = _record(search, descent)
    except Cancelled:
        _leave_unfinished(search, descent)
        raise
    state = descent.state
    if state["merit"] < state["first"]:
        is_stray = is_rough or (is_new and descent.value > search.archive.cutoff)
        rate = RUGGEDNESS_RATE + ROUGH_RATE * is_rough
        search.ruggedness += rate * (is_stray - search.ruggedness)
        if descent.outcome != FAILED and is_remote:
            search.ends.append((int(state["entry"]), descent.x))
    return descent, is_new


def evolve(
    search: Search, view: View, z: Floats, sigma: float, size: int = 1, hold: int = 0,
    merit: float = math.nan,
) -> tuple[Floats, float]:  # fmt: skip
    """Descend by CMA-ES, unless the basin proves known or too high, and record the end.

    Returns the end and its value, which is infinite if it was known.
    """
    descent = new_descent(view, search.archive.index, z, sigma, usual_rules(search), merit)
    try:
        _evolve(search, descent, sigma, size, hold)
        _record(search, descent)
    except Cancelled:
        _leave_unfinished(search, descent)
        raise
    return descent.z, math.inf if descent.outcome in (KNOWN, FAILED) else descent.value


def _evolve(search: Search, descent: Descent, sigma: float, size: int = 1, hold: int = 0) -> None:
    rivals, bottoms = search.rivals(descent.objective)
    merge = EVOLUTION_MERGE * math.sqrt(search.dim) * search.rng.random()
    descent.state["cutoff"] = search.archive.cutoff
    search.solvers.evolve(
        descent, sigma, size, hold=hold, rivals=rivals, bottoms=bottoms, merge=merge
    )


def _allow_for_noise(search: Search, descent: Descent, start: Floats, step: float) -> Descent:
    """Gradients fail under noise until it is known. Then the descent goes on from where it is."""
    calibrator = search.calibrator
    for _ in range(NOISE_REVIEWS):
        is_troubled = search.goal.is_troubled(descent)
        if not (is_troubled or descent.outcome == CONVERGED):
            break
        if not calibrator.is_noise_due(descent.value, is_troubled, search.now):
            break
        site = search.site(
            x := descent.x, descent.row.copy(), stretches(descent.objective.chart, x)
        )
        if is_troubled:
            site.seek_jumps()
        if is_troubled and not calibrator.has_checked_precision:
            _check_precision(search, descent.objective.variables(start))
        if not search.learn_noise(site) and (
            descent.objective.calibration.is_noisy or not calibrator.calibration.is_noisy
        ):
            break
        descent = descent._replace(objective=search.view_on(descent.objective.chart))
        descent.state["step"] = step
        search.solvers.follow_gradients(descent)
    return descent


def _check_precision(search: Search, x: Floats) -> None:
    """At an ordinary point, where no terms cancel. In a wide box, rounding matters far out too."""
    search.calibrator.has_checked_precision = True
    site = search.site(x, search.evaluations(x[None].copy())[1][0])
    if site.row[0] < math.inf and site.is_noisy:
        search.calibrator.note_limited_precision()


def _go_on_at_main_scale(search: Search, descent: Descent) -> Descent:
    """On another chart a descent may end too soon: the whole box is too coarse for the features,
    and a chart by magnitude too fine near zero."""
    is_zoomed, state = search.chart is not search.space.whole, descent.state
    if descent.outcome == KNOWN or (descent.outcome in (FAILED, HOPELESS) and not is_zoomed):
        return descent
    if not descent.value < math.inf:
        return descent
    x = descent.x
    view = search.view_on(search.space.around(x, stretches(search.chart, x)))
    further = new_descent(
        view,
        search.archive.index,
        np.zeros(len(x)),
        FINER_STEP,
        Rules(),
        state["merit"],
        descent.row,
    )
    for name in (*Rules._fields, "first"):
        further.state[name] = state[name]
    search.solvers.follow_gradients(further)
    has_gained = further.value < descent.value - margin_at(view.calibration, descent.value)
    is_firmer = further.outcome == CONVERGED and descent.outcome in (ROUGH, FAILED)
    is_worse = further.outcome in (ROUGH, FAILED) and descent.state["is_regular"] and not is_zoomed
    return (
        further
        if further.outcome == KNOWN or is_firmer or (has_gained and not is_worse)
        else descent
    )


def _deserves_evolution(search: Search, descent: Descent, is_keen: bool) -> bool:
    value, fall = descent.value, descent.state["first"] - descent.state["merit"]
    search.rough_values.append(value)
    hope = NEARLY_BEST * min(fall, descent.objective.calibration.scale)
    if not search.solvers.can_evolve:
        return False
    if is_keen or value - hope <= search.archive.cutoff:
        return True
    return search.rng.random() < WILD_CARDS and value <= median(search.rough_values)


def _record(search: Search, descent: Descent) -> bool:
    state, view, archive, outcome = (
        descent.state,
        descent.objective,
        search.archive,
        descent.outcome,
    )
    if outcome == KNOWN:
        if state["entry"] != NOBODY:
            archive.index.entries[state["entry"]]["visits"] += 1
        return False
    x = descent.x
    if archive.cutoff < descent.value < math.inf and state["merit"] < state["first"]:
        search.leads.append((x, descent.value))
    if outcome in (ROUGH, FAILED):
        return False
    status = ABANDONED if outcome == HOPELESS else PENDING if state["is_regular"] else DOUBTFUL
    lengths, blur = None, float(state["blur"])
    if view.chart is not search.chart:
        lengths = stretches(view.chart, x)
        blur *= min(float((lengths / stretches(search.chart, x)).min()), 1.0)
    most = MOST_SLACK * view.calibration.scale
    slack = min(float(state["slack"]), NOISY_SLACK * most if view.calibration.is_noisy else most)
    state["entry"], is_new = admit(search, x, descent.row, status, slack, blur, lengths)
    return is_new


def _leave_unfinished(search: Search, descent: Descent) -> None:
    if descent.outcome != KNOWN and descent.value < math.inf:
        search.archive.unfinished.append((descent.x, descent.row))


def leads_nowhere(search: Search, descent: Descent) -> bool:
    """Whether a descent reached nothing that could be a solution."""
    state = descent.state
    if descent.outcome == FAILED:
        return True
    if state["entry"] == NOBODY:
        return False
    status = search.archive.entries["status"][state["entry"]]
    return bool(status == REFUTED or (status == DOUBTFUL and not state["merit"] < state["first"]))
