"""The opening for small budgets: model the table of evaluations, and follow the model's minima.

Breadth comes first. After a small design, each round (`model_rounds.py`) fits a model, tries
the floors of its basins, and looks where it knows least. When the model has nothing more to learn,
or has had its share, each basin is refined, and the usual strategies and verification take over.

The budget decides only whether all this happens, and for how long at most. Up to `FADING_FROM`, a
larger budget makes the same evaluations and then more, so a journal is retraced to its end.
"""

import math
from functools import partial

import numpy as np

from niching.engine.portfolio import Chore
from niching.engine.search import Search
from niching.engine.strategies.exactness import is_exact
from niching.runtime.arrays import Floats

# Evaluations for each variable. Residuals tell a model far more than one value does.
SMALL_BUDGET, SMALL_RESIDUAL_BUDGET = 500, 100
FADING_FROM = 120  # larger budgets have a shorter opening, and only if the function is coarse
BREADTH, RESIDUAL_BREADTH = 60, 20
# The model's cost grows as the cube of its points, and as the square of its features.
MOST_POINTS, MOST_FEATURES, MOST_OUTPUTS = 600, 16, 2000


def small_budget_chores(search: Search, guesses: Floats | None = None) -> list[Chore]:
    """Chores to put ahead of all others. There are none unless evaluations are scarce."""
    space, brief, evaluations = search.space, search.brief, search.evaluations
    features = np.where(space.is_label, space.high - space.low + 1, 1 + space.is_periodic).sum()
    small = min(SMALL_RESIDUAL_BUDGET if search.layout.residuals else math.inf, SMALL_BUDGET)
    is_small = 0 < brief.budget <= small * search.dim and not brief.ends_when_quiet
    is_affordable = (
        features <= MOST_FEATURES
        and max(len(evaluations.kept[0]), 2 * brief.batch) <= MOST_POINTS
        and evaluations.width <= MOST_OUTPUTS
    )
    # Given derivatives make descents cheap, and only uniform starts count towards a coverage.
    if not (is_small and is_affordable) or search.layout.derivatives or brief.coverage:
        return []
    return [Chore(partial(_open, search, [] if guesses is None else list(guesses)), math.inf)]


def _open(search: Search, guesses: list[Floats]) -> None:
    if search.brief.budget > FADING_FROM * search.dim and not _is_coarse(search, guesses):
        return
    # Only now, as it loads parts of SciPy that are slow to import.
    from niching.engine.strategies.model_rounds import Modelling

    modelling = Modelling(search, _breadth(search))
    search.locate = modelling.locate
    modelling.run(guesses)


def _is_coarse(search: Search, guesses: list[Floats]) -> bool:
    """Guesses must be evaluated first, and are often at a minimum, where nothing can be told."""
    if guesses or not search.space.is_real.any():
        return bool((search.space.quantum * search.space.is_real).any())
    (z,) = zs = search.space.draw_uniform(search.rng, 1)
    value = search.view.rows(zs)[1][0, 0]
    return value < math.inf and not is_exact(search, z, value)


def _breadth(search: Search) -> float:
    """The evaluations after which the model hands over, at the latest."""
    share = RESIDUAL_BREADTH if search.layout.residuals else BREADTH
    fading = min(1.0, FADING_FROM * search.dim / search.brief.budget)
    return min(share * fading * (search.dim + 0.5), MOST_POINTS)
