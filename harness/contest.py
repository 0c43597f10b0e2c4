"""The public calls and their rivals, on a problem whose answer is known."""

import functools
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import niching
from niching.harness import rivals
from niching.problems.known import Known, Tally

OURS, MULTISTART, PATIENT, SHGO = "niching", "multistart", "patient multistart", "shgo"
HYBR = "hybr multistart"
PATIENCE: dict[str, Any] = {"ftol": 1e-13, "gtol": 1e-8}


class Contest(NamedTuple):
    call: Callable[..., niching.Result]  # with all but `max_evals` and `rng`
    function: rivals.Function  # what the rivals call
    descents: dict[str, Any]
    shgo: dict[str, Any] | None = None  # its further arguments, if it takes part


def minima_of(problem: Any) -> Contest:
    kernel, data = problem.value_kernel, problem.data
    return Contest(
        functools.partial(niching.minimize, kernel, problem.bounds, (data,), find=problem.find),
        lambda x: kernel(x, data),
        {MULTISTART: rivals.l_bfgs_b, PATIENT: functools.partial(rivals.l_bfgs_b, **PATIENCE)},
        {},
    )


def fits_of(problem: Any) -> Contest:
    return _with_residuals(functools.partial(niching.least_squares, find=problem.find), problem)


def roots_of(problem: Any) -> Contest:
    """Where `hybr` cannot be used, as the system is not square, `least_squares` stands in."""
    contest = _with_residuals(niching.roots, problem)
    is_square = len(contest.function(problem.bounds.mean(axis=1))) == problem.dim
    contest.descents[HYBR] = rivals.hybr if is_square else rivals.trust_region
    return contest


def against_hybr(problem: Any) -> Contest:
    return roots_of(problem)._replace(descents={HYBR: rivals.hybr})


def _with_residuals(call: Callable[..., niching.Result], problem: Any) -> Contest:
    kernel, data = problem.residual_kernel, problem.data
    return Contest(
        functools.partial(call, kernel, problem.bounds, (data,)),
        lambda x: kernel(x, data),
        {MULTISTART: rivals.trust_region},
    )


def feasible_minima_of(problem: Any) -> Contest:
    kernel, data, limits = problem.value_kernel, problem.data, {"constraints": problem.constraints}
    return Contest(
        functools.partial(niching.minimize, kernel, problem.bounds, (data,), **limits),
        lambda x: kernel(x, data),
        {MULTISTART: functools.partial(rivals.slsqp, **limits)},
        limits,
    )


def hold(
    arrange: Callable[[Any], Contest], problem: Known, budgets: Sequence[int], seed: int, run: int,
    rival_budget: float = math.inf,
) -> list[tuple[str, int, Tally]]:  # fmt: skip
    """Each solver's tally at each budget. Rivals run only up to `rival_budget`."""
    contest, stream = arrange(problem), [seed, zlib.crc32(problem.name.encode()), run]
    with threadpool_limits(1):
        tallies = [
            (OURS, budget, problem.score(contest.call(max_evals=budget, rng=stream).xl))
            for budget in budgets
        ]
        if shared := [budget for budget in budgets if budget <= rival_budget]:
            tallies += _tally_rivals(contest, problem, shared, stream, with_shgo=run == 1)
    return tallies


def _tally_rivals(
    contest: Contest, problem: Known, budgets: Sequence[int], stream: list[int], with_shgo: bool
) -> Iterator[tuple[str, int, Tally]]:
    """Rivals are credited with every optimum that they reach, and not charged for other points.
    `shgo`, which has no seed, is credited with its best run that fits each budget."""
    nowhere, function, bounds = np.empty((0, problem.dim)), contest.function, problem.bounds
    for name, descend in contest.descents.items():
        rng = np.random.default_rng(stream)
        ends = rivals.multistart(descend, function, bounds, max(budgets), rng)
        for budget in budgets:
            xs = np.vstack([nowhere, *(end.xs for end in ends if end.calls <= budget)])
            yield name, budget, problem.score(xs)
    if with_shgo and contest.shgo is not None and problem.dim in rivals.SHGO_SAMPLES:
        answers = rivals.shgo(function, bounds, max(budgets), **contest.shgo)
        for budget in budgets:
            tallies = [problem.score(xs) for xs, calls in answers if calls <= budget]
            yield SHGO, budget, max(tallies, default=problem.score(nowhere))
