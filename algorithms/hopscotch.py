"""Hopscotch: many ways of finding optima, which share the budget by what each has been finding.

Start reading at `play`. The strategies, the local solvers and verification are in `engine/`.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from niching.engine.findings import findings_of
from niching.engine.goal import Minima
from niching.engine.index import DOUBTFUL, PENDING
from niching.engine.options import Brief, Options
from niching.engine.portfolio import Chore, Portfolio, Strategy
from niching.engine.scheduler import Task
from niching.engine.search import Search
from niching.engine.space import Space
from niching.engine.strategies import funnels, multistart, twins
from niching.engine.strategies.blending import blend
from niching.engine.strategies.enumeration import enumerate_grid, grid_shape
from niching.engine.strategies.gaps import fill_gaps
from niching.engine.strategies.hopping import hop
from niching.engine.strategies.kicks import kick
from niching.engine.strategies.modelling import small_budget_chores
from niching.engine.strategies.openings import Legacy, chase_best, inherit, take_legacy
from niching.engine.strategies.polynomials import solve_as_polynomials
from niching.engine.strategies.scanning import scan
from niching.engine.strategies.symmetry import Symmetries
from niching.engine.strategies.zooming import follow_features
from niching.engine.verification import FEW_DIM, Verification
from niching.kernels.gate import Gate, report
from niching.runtime.arrays import Floats

__all__ = ["Options", "play", "search"]

SECOND_LOOK = 2000  # evaluations a variable, after another method, before a run may end
COSTLY_DIM = 50  # beyond this, the strategies for rough functions fade as the square
THRIFT = 0.25  # their share, when local optima are wanted, for they pass those by
KICKS = 2.0  # times the share of the starts among solutions, which they replace under a key
URGENCY = 100.0  # of uniform starts, when a coverage is asked for
DENSE_SAMPLE = 700  # idle evaluations for each D³, that double the survey's share
ALWAYS = math.inf  # the share of a chore that is never put off


def search(gate: Gate, rng: Generator, options: Options) -> tuple[Floats, Floats]:
    """Returns the distinct global optima, or with `local_optima` all the distinct optima."""
    goal = Minima(math.inf if options.local_optima else options.tol or None)
    run = Search(gate, rng, Space(gate.lower, gate.upper, log=False), goal, options, Brief())
    play(run)
    if run.archive.count:
        return _answer(run)
    with np.errstate(all="ignore"):
        found = findings_of(run).verdicts
    return np.reshape([one.x for one in found], (-1, gate.dim)), -np.array(
        [one.row[0] for one in found]
    )


def play(
    run: Search, legacy: Legacy | None = None, more: tuple[list[Strategy], list[Chore]] = ([], [])
) -> None:
    """`more` work shares the budget with the search for the goal's own solutions."""
    with np.errstate(all="ignore"):
        if (shape := grid_shape(run)) is not None:
            opening = Chore(partial(enumerate_grid, run, shape), ALWAYS)
            run.scheduler.run(lambda: opening.next_task() if opening.has_work else None)
            return
        strategies, chores = _strategies(run) + more[0], _chores(run) + more[1]
        if legacy is not None:
            known = take_legacy(run, legacy)
            chores.insert(0, Chore(partial(inherit, run, legacy.guesses, *known), ALWAYS))
        chores[:0] = small_budget_chores(run, None if legacy is None else legacy.guesses)
        progress = lambda: (run.archive.version, run.idleness)  # noqa: E731
        portfolio, show = Portfolio(run.scheduler, progress, strategies, chores), _reporter(run)

        def next_task() -> Task | None:
            portfolio.is_ending = _has_seen_enough(run)
            show()
            return portfolio.next_task()

        run.scheduler.run(next_task, portfolio.due_task)


def _strategies(run: Search) -> list[Strategy]:
    options, dim, has_values = run.options, run.dim, run.goal.follows_values
    costly = has_values * run.solvers.can_evolve / max(1, dim / COSTLY_DIM) ** 2
    thrift = THRIFT if run.goal.wants_all else 1.0
    evolving = costly * thrift
    urgency = 1 if run.brief.coverage is None else URGENCY
    has_signs = not has_values and dim == 1 and not run.space.has_integers
    has_classes = run.space.key is not None and has_values and run.goal.wants_all
    terms = (  # a strategy, its share, its fee for each variable, and what suits it
        (multistart.survey, options.survey, 0, _in_few_dimensions),
        (multistart.uniform, options.uniform * urgency, 2.5, _on_smooth_ground),
        (multistart.brackets, options.survey * has_signs, 2.5, _anywhere),
        (multistart.magnitudes, options.magnitudes * run.space.has_magnitudes, 100, _in_wide_boxes),
        (fill_gaps, options.gaps, 30, _anywhere),
        (blend, options.blend, 15, _anywhere),
        (multistart.beside, options.beside * (not has_classes), 30, _on_smooth_ground),
        (kick, KICKS * options.beside * has_classes, 30, _on_smooth_ground),
        (funnels.explore, options.explore * evolving, 40 / thrift, _on_rugged_ground),
        (scan, options.scan * costly, 75, _on_rugged_ground),
        (funnels.explore_beside, 0.8 * options.beside * evolving, 100 / thrift, _on_rugged_ground),
        (hop, options.hop * evolving * (not run.is_constrained), 700 / thrift, _on_rugged_ground),
    )
    return [
        Strategy(partial(loop, run), share, fee * dim, partial(fitness, run))
        for loop, share, fee, fitness in terms
    ]


def _chores(run: Search) -> list[Chore]:
    verification, dim = Verification(run), run.dim
    is_algebraic = not run.goal.follows_values and run.layout.residuals >= dim
    is_algebraic &= not (run.space.has_integers or run.space.has_periods)
    beside_each = partial(partial, twins.look_beside_each, run)
    terms = (  # a chore, its share, and its delay for each variable
        (Symmetries(run).serve, 0.5 * run.options.mirrors, 0),
        (partial(chase_best, run), 0.5 * run.goal.follows_values, 0),
        (partial(follow_features, run), 0.02, 3),
        (partial(solve_as_polynomials, run), run.options.polynomials * is_algebraic, 10),
        (beside_each(twins.descend_soft_ends), 0.01, 9),
        (beside_each(twins.scan_every_scale), run.solvers.can_evolve * (0.004 + 0.03 / dim**2), 18),
    )
    chores = [Chore(loop, share, delay * dim) for loop, share, delay in terms if share]
    for status, share in [(DOUBTFUL, 0.04 * min(1.0, FEW_DIM / dim)), (PENDING, 0.06)]:
        serve, urgency = partial(verification.serve, status), partial(verification.urgency, status)
        chores.insert(0, Chore(serve, share, 10 * dim, urgency))
    return chores


def _has_seen_enough(run: Search) -> bool:
    if run.brief.coverage is not None:
        return run.coverage.bound >= run.brief.coverage
    return run.brief.ends_when_quiet and run.now > max(SECOND_LOOK * run.dim, 2 * run.found_at)


def _answer(run: Search) -> tuple[Floats, Floats]:
    """As the gate has it, which maximises."""
    wanted = run.archive.wanted
    return run.archive.index.xs[wanted], -run.archive.entries["value"][wanted]


def _reporter(run: Search) -> Callable[[], None]:
    """Shows the gate the answer: to a watcher when it has changed, and to Python at each turn."""
    gate, shown, shown_at = run.gate, None, 0
    is_watched, is_called_back = bool(gate.meter["watcher"]), bool(gate.meter["python_watches"])

    def show() -> None:
        nonlocal shown, shown_at
        if run.now <= shown_at + run.archive.count // 8:
            return
        run.turns, shown_at = run.turns + 1, run.now
        if is_called_back or (is_watched and shown != run.archive.version):
            shown = run.archive.version
            report(gate, *_answer(run))

    return show


def _anywhere(run: Search) -> float:
    return 1.0


def _in_few_dimensions(run: Search) -> float:
    """There a dense sample misses nothing, even on rugged ground."""
    idleness = (run.now - run.found_at) / (DENSE_SAMPLE * run.dim**3)
    return (1 + idleness) * (1 - 0.75 * run.ruggedness * min(1, (run.dim - 1) / 6))


def _in_wide_boxes(run: Search) -> float:
    """With no verified solution, or with features far smaller than the box."""
    is_lost = not (run.archive.count or len(run.archive.withheld)) and not run.goal.follows_values
    is_zoomed = run.chart is not run.space.whole
    return 10.0 if is_lost else (3.0 if is_zoomed else 1.0) * (1 - 0.8 * run.ruggedness)


def _on_smooth_ground(run: Search) -> float:
    return 0.1 + 3 * max(0.0, 1 - 2 * run.ruggedness) ** 2


def _on_rugged_ground(run: Search) -> float:
    return min(1.0, 0.06 + 2.5 * run.ruggedness)
