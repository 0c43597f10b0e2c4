"""One run of a public call on a problem with a known answer, as a few named figures.

Each has a `score`. Any other figure is an error or a cost, to be averaged or summed over runs.
"""

import functools
import time
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import niching
from niching.analysis.metrics import count_optima
from niching.harness import contest
from niching.harness.simulated_workers import simulate
from niching.problems import cec2013, cec2026
from niching.problems.any_units import EVALS_PER_VARIABLE, disguised
from niching.problems.application import Application
from niching.problems.known import Known
from niching.problems.nist import Regression
from niching.problems.oracle import judge
from niching.problems.simulator_suite import Simulator
from niching.runtime.arrays import Floats

Figures = dict[str, float]

WORKERS, BATCH = 64, 256
PLAIN_SHARE = 0.6  # of the evaluations, for the plain call that many workers are to match
BARE_POINTS = 4000
NIST_EVALS = 2000  # for each variable
# Evaluations for each variable, and noise.
SIMULATOR_SETTINGS = {"20": (20, 0.0), "50": (50, 0.0), "50-noisy": (50, 1e-3)}
OFF_PEAK = 0.1  # the coarsest accuracy of CEC 2013


def stream(name: str, seed: int, run: int) -> list[int]:
    return [seed, zlib.crc32(name.encode()), run]


def tallied(problem: Known, result: niching.Result) -> Figures:
    """`false` points are confirmed, and not in the answer, though they may be local optima.
    `stray` ones are not confirmed."""
    share, wrong, repeated = problem.score(result.xl)
    false = problem.score(result.xl[result.confirmed]).false
    return {"score": share, "false": false, "stray": wrong - false, "repeated": repeated}


def known(
    arrange: Callable[[Any], contest.Contest],
    problem: Known,
    budget: int,
    seed: int,
    run: int,
    options: dict[str, Any] | None = None,
) -> Figures:
    call, rng = arrange(problem).call, stream(problem.name, seed, run)
    return tallied(problem, call(max_evals=budget, rng=rng, options=options))


def peak_ratio(number: int, divisor: int, seed: int, run: int) -> Figures:
    """On CEC 2013, with the CPU time of the call and of as many bare evaluations."""
    problem, rng = cec2013(number), np.random.default_rng(stream(f"F{number}", seed, run))
    _load_kernels(number)
    started = time.process_time()
    result = niching.maximize(problem, problem.bounds, max_evals=problem.budget // divisor, rng=rng)
    seconds = time.process_time() - started
    lows, highs = problem.bounds.T
    points, bare = rng.uniform(lows, highs, (BARE_POINTS, problem.dim)), []
    for _ in range(3):
        started = time.process_time()
        problem(points)
        bare.append((time.process_time() - started) * result.nfev / BARE_POINTS)
    counts, is_low = count_optima(problem, result.xl), result.funl < problem.height - OFF_PEAK
    return {
        "score": counts.mean() / problem.n_optima,
        "false": (is_low & result.confirmed).sum(),
        "stray": (is_low & ~result.confirmed).sum(),
        "repeated": (~is_low).sum() - counts[0],
        "overhead": seconds / min(bare),
        "bare": min(bare),
    }


@functools.cache
def _load_kernels(number: int) -> None:
    problem = cec2013(number)
    niching.maximize(problem, problem.bounds, max_evals=2000, rng=0)


def robust_score(number: int, dim: int, seed: int, run: int) -> Figures:
    """On an unofficial case of CEC 2026, which the seed lays out."""
    case = cec2026(number, 1 + (number + run) % 15, dim, seed=seed)
    rng = stream(case.name, seed, run)
    score = case.score(niching.maximize(case, case.bounds, max_evals=case.budget, rng=rng).xl)
    return {"score": score.score, "precision": score.precision}


def many_workers(
    problem: Application, is_kinked: bool, budget: int, seed: int, run: int
) -> Figures:
    """A system of equations is kinked by summing the sizes of its residuals."""
    rng = stream(problem.name, seed, run)

    def function(x: Floats) -> float:
        return float(np.abs(problem.residuals(x)).sum()) if is_kinked else problem(x)

    shared: dict[str, Any] = {"find": problem.find, "rng": rng}
    with niching.AskTell(problem.bounds, max_evals=budget, batch=BATCH, **shared) as asker:
        shift = simulate(asker, function, WORKERS, np.random.default_rng([*rng, 1]))
    plain = niching.minimize(
        function, problem.bounds, max_evals=int(PLAIN_SHARE * budget), **shared
    )
    figures = tallied(problem, shift.result)
    return figures | {"busy": shift.busy, "lead": figures["score"] - problem.score(plain.xl).share}


def solve_disguised(number: int, evals: int = EVALS_PER_VARIABLE) -> niching.Result:
    problem = disguised(number)
    with np.errstate(all="ignore"):
        return getattr(niching, problem.call)(problem.function(), **problem.arguments(evals))


def in_any_units(number: int, evals: int = EVALS_PER_VARIABLE) -> Figures:
    judgement = judge(disguised(number), solve_disguised(number, evals))
    return {"score": judgement.is_right, **judgement._asdict()}


def certified(fit: Regression, seed: int, run: int) -> Figures:
    budget, rng = NIST_EVALS * fit.dim, stream(fit.name, seed, run)
    grade = fit.grade(niching.least_squares(fit.residuals, fit.bounds, max_evals=budget, rng=rng))
    return {"score": grade.solved, **grade._asdict()}


def located(problem: Simulator, xs: ArrayLike) -> Figures:
    """Every point is stray but the first at each minimum, whether it is confirmed or not."""
    share, wrong, repeated = problem.score(xs)
    return {"score": share, "stray": wrong + repeated}


def simulated(problem: Simulator, setting: str, seed: int, run: int) -> Figures:
    (evals, noise), rng = SIMULATOR_SETTINGS[setting], stream(problem.name, seed, run)
    call: Any = niching.least_squares if problem.is_fit else niching.minimize
    function = problem.printed(noise, np.random.default_rng([*rng, 1]))
    result = call(function, problem.bounds, find="all", max_evals=evals * problem.dim, rng=rng)
    return located(problem, result.xl) | {"false": problem.score(result.xl[result.confirmed]).false}


def simulated_together(
    problem: Simulator, evals: int, workers: int, batch: int | None, seed: int, run: int
) -> Figures:
    rng, budget = stream(problem.name, seed, run), evals * problem.dim
    durations = np.random.default_rng([*rng, 1])
    with niching.AskTell(
        problem.bounds, find="all", max_evals=budget, batch=batch, rng=rng
    ) as asker:
        shift = simulate(asker, problem.printed(0.0, durations), workers, durations)
    return located(problem, shift.result.xl) | {"busy": shift.busy}
