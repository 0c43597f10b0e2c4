"""When a descent goes on by the careful solver, `Solvers.follow_metric`.

L-BFGS and Levenberg-Marquardt are quick, but stall beside a kink, or where the box is far wider
than the features. They are trusted until a closer look shows that, and again when it stops.
"""

from niching.engine.local import nelder_mead
from niching.engine.local.descent import CONVERGED, FAILED, KNOWN, ROUGH, Descent
from niching.engine.search import Search
from niching.engine.view import margin_at

CLUTTERED = 0.2  # with fewer unwanted minima than this, rough ground is taken for kinks
SURPRISE = 1e-3  # of the height above the best: a smaller gain shows no fault


def skips_quick_solver(search: Search, is_careful: bool) -> bool:
    if search.space.has_integers or search.layout.residuals:
        return False
    return is_careful or (search.faults > 1 and search.rng.random() < search.distrust**3)


def deserves_second_opinion(search: Search, descent: Descent) -> bool:
    if descent.outcome in (KNOWN, FAILED):
        return False
    if descent.outcome == ROUGH and search.clutter < CLUTTERED:  # in many variables it is dear
        return search.dim <= nelder_mead.MAX_DIM or search.vindications <= search.faults
    is_suspect = search.goal.follows_values and not search.is_constrained
    return is_suspect and search.faults > 0 and search.rng.random() < search.distrust


def seek_second_opinion(search: Search, descent: Descent, step: float) -> None:
    state, archive, value, outcome = descent.state, search.archive, descent.value, descent.outcome
    slack, was_regular = float(state["slack"]), bool(state["is_regular"])
    if not search.solvers.follow_metric(descent, step):
        return
    gain = value - descent.value - margin_at(descent.objective.calibration, value)
    height = abs(descent.value - archive.best) if archive.size else 0.0
    is_wanted = descent.outcome == CONVERGED and descent.value <= archive.cutoff
    is_fault = is_wanted and (outcome != CONVERGED or gain > SURPRISE * height)
    if descent.outcome == KNOWN or is_fault:
        search.faults += 1
    else:
        search.vindications += 1
    if outcome == CONVERGED and descent.outcome != KNOWN and not gain > slack:
        state["outcome"], state["is_regular"] = CONVERGED, was_regular
