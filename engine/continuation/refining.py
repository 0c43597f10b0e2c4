"""From points that are interpolated on branches to verified solutions, at one parameter."""

from functools import partial

import numpy as np

from niching.engine.portfolio import Account
from niching.engine.scheduler import Task
from niching.engine.search import Search
from niching.engine.verify.verdict import Verdict
from niching.runtime.arrays import Floats

FARTHEST = 0.1  # scales: a solution that is farther from its guess is another one
# At a fold itself, rounding decides whether there is a root.
ONLY_TRACED = "it lies on a branch, but could not be refined at this value"


def refine_all(search: Search, guesses: Floats, scales: Floats, verdicts: list[Verdict]) -> None:
    """Add a verdict for each distinct solution. There is a row of `scales` for each guess."""

    def refine(x: Floats, lengths: Floats) -> None:
        points = x[None].copy()
        row = search.evaluations(points)[1][0]
        verdict = search.goal.verify(search.site(points[0], row, lengths), is_thorough=True)
        assert verdict is not None
        is_near = (np.abs(search.space.difference(verdict.x, x)) <= FARTHEST * lengths).all()
        if not (is_near and (verdict.is_confirmed or verdict.doubt)):
            if not search.layout.residuals or row[0] == np.inf:
                return
            verdict = Verdict(points[0], row, doubt=ONLY_TRACED)
        if not any(is_same(verdict, other) for other in verdicts):
            verdicts.append(verdict)

    def is_same(one: Verdict, other: Verdict) -> bool:
        errors = sum(0.0 if each.xerr is None else each.xerr for each in (one, other))
        return bool((np.abs(search.space.difference(one.x, other.x)) <= errors).all())

    account = Account(lambda: None, 1.0)
    tasks = (Task(partial(refine, *guess), account) for guess in zip(guesses, scales))
    with np.errstate(all="ignore"):
        search.scheduler.run(lambda: next(tasks, None))
