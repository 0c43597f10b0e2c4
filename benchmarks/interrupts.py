"""Ctrl-C at random moments: each must give `KeyboardInterrupt` with a usable result."""

import functools
import itertools
import multiprocessing
import os
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numba
import numpy as np
import psutil

import niching
from niching.runtime.arrays import Floats

if TYPE_CHECKING:
    from niching.benchmarks.timing import Table

METHODS = ("hopscotch", "nmmso", "tdme", "rs_cmsa_esii", "r3pso")
OBJECTIVES = ("Python", "compiled", "vectorized", "two workers")
# The other calls, in two variables.
CALLS = ("roots", "least_squares", "saddles", "sweep")
THEIR_OBJECTIVES = ("Python", "journal", "two workers")
EVALUATIONS = {"compiled": 20_000, "two workers": 500, "journal": 500}
USUAL_EVALUATIONS = 3000
HUNG_SECONDS = 120.0
SOUND, BETWEEN_CALLS = "sound", "between calls"


class Case(NamedTuple):
    method: str  # or one of CALLS
    variables: int
    objective: str


class Outcome(NamedTuple):
    verdict: str  # SOUND, or what was wrong
    seconds: float  # from the signal to the caller's `except`


def measure(quick: bool) -> Iterator["Table"]:
    import pandas as pd

    from niching.benchmarks.timing import Table

    cases = list(
        map(Case._make, itertools.product(METHODS[: 1 if quick else None], (2, 100), OBJECTIVES))
    )
    trials = interrupt(cases, repeats=1 if quick else 25, seed=0)
    others = [Case(call, 2, objective) for call in CALLS for objective in THEIR_OBJECTIVES]
    trials += [] if quick else interrupt(others, repeats=10, seed=1)
    frame = pd.DataFrame([case._asdict() | outcome._asdict() for case, outcome in trials])
    for case, verdict in {(case, outcome.verdict) for case, outcome in trials}:
        if verdict != SOUND:
            print(f"{case}: {verdict}")
    groups = frame.assign(sound=frame["verdict"] == SOUND).groupby(
        ["method", "variables"], sort=False
    )
    table = pd.DataFrame(
        {
            "interrupts": groups.size(),
            "sound": groups["sound"].sum(),
            "median wait (ms)": 1000 * groups["seconds"].median(),
            "longest wait (ms)": 1000 * groups["seconds"].max(),
        }
    )
    caption = (
        "SIGINT at a uniformly random moment of a call, shared evenly among these objectives: "
        f"{', '.join(OBJECTIVES)}; for the other calls, {', '.join(THEIR_OBJECTIVES)}. "
        "It is sound if the caller gets KeyboardInterrupt with a result "
        "whose values are the function's, and no process, thread or signal handler is left."
    )
    yield Table("interrupts", table, caption, ".0f")


def interrupt(cases: Sequence[Case], repeats: int, seed: int) -> list[tuple[Case, Outcome]]:
    """One process takes all the interrupts, unless one of them crashes it."""
    rng, trials, victim = np.random.default_rng(seed), [], _Victim()
    try:
        for case in cases:
            for _ in range(repeats):
                outcome = Outcome(BETWEEN_CALLS, 0.0)
                while outcome.verdict == BETWEEN_CALLS:
                    if not victim.process.is_alive():
                        victim = _Victim()
                    outcome = victim.interrupt(case, rng.random())
                trials.append((case, outcome))
    finally:
        victim.end()
    return trials


class _Victim:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self.process: Any = context.Process(target=_suffer, args=(theirs,))
        self.process.start()
        theirs.close()

    def interrupt(self, case: Case, share: float) -> Outcome:
        """Send the signal once that share of a call's usual time has passed."""
        try:
            self._pipe.send(case)
            time.sleep(share * self._pipe.recv())
            sent = time.monotonic()
            os.kill(self.process.pid, signal.SIGINT)
            if self._pipe.poll(HUNG_SECONDS):
                verdict, caught = self._pipe.recv()
                return Outcome(verdict, caught - sent)
            fault = "it went on running"
        except (EOFError, ConnectionError):
            self.process.join()
            fault = f"it died with exit code {self.process.exitcode}"
        self.end()
        return Outcome(fault, np.nan)

    def end(self) -> None:
        self.process.kill()
        self.process.join()


def ripples(x: Floats) -> Any:
    return np.sum(x * x - 3 * np.cos(3 * x), axis=0)


def slopes(x: Floats, shift: Any = 0.0) -> Floats:
    return 2 * x + 9 * np.sin(3 * x) + shift


def _with_a_new_journal(call: Callable[..., Any]) -> Any:
    folder, numbers = tempfile.TemporaryDirectory(), itertools.count()
    return lambda: call(journal=f"{folder.name}/{next(numbers)}.csv")


@functools.cache
def _compiled_ripples() -> Any:
    return numba.njit(lambda x: np.sum(x * x - 3 * np.cos(3 * x)))


@functools.cache
def _prepared(case: Case) -> tuple[Callable[[], Any], float]:
    """The case's call, and how long it takes once its kernels are loaded."""
    func = _compiled_ripples() if case.objective == "compiled" else ripples
    public: Callable[..., Any]
    if case.method in METHODS:
        public = functools.partial(niching.minimize, func, method=case.method)
    elif case.method == "sweep":
        public = functools.partial(niching.sweep, slopes, parameter=(-1, 1))
    else:
        public = functools.partial(
            getattr(niching, case.method), func if case.method == "saddles" else slopes
        )
    call = functools.partial(
        public,
        [(-5.0, 5.0)] * case.variables,
        max_evals=EVALUATIONS.get(case.objective, USUAL_EVALUATIONS),
        rng=1,
        vectorized=case.objective == "vectorized",
        workers=2 if case.objective == "two workers" else 1,
    )
    if case.objective == "journal":
        call = _with_a_new_journal(call)
    call()
    started = time.monotonic()
    call()
    return call, time.monotonic() - started


def _suffer(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    while True:
        case = pipe.recv()
        call, seconds = _prepared(case)
        before = _surroundings()
        try:
            pipe.send(seconds)
            while True:
                call()
        except BaseException as error:
            caught = time.monotonic()
            verdict = _verdict_on(error, case)
        pipe.send((verdict if _surroundings() == before else "something was left behind", caught))


def _surroundings() -> tuple[Any, ...]:
    children = {child.pid for child in psutil.Process().children(recursive=True)}
    return children, threading.active_count(), signal.getsignal(signal.SIGINT)


def _verdict_on(error: BaseException, case: Case) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    if type(error) is not KeyboardInterrupt:
        return f"{error!r} from {frames[-1].name}"
    if all(frame.name not in ("minimize", *CALLS) for frame in frames):
        return BETWEEN_CALLS
    result = getattr(error, "result", None)
    if result is None:
        return f"no result, from line {frames[-1].lineno} of {frames[-1].filename}"
    is_sound = _is_true(result, case) and not result.success
    return SOUND if is_sound else f"a false result: {result}"


def _is_true(result: Any, case: Case) -> bool:
    if case.method == "sweep":
        return all(np.allclose(slopes(one.x.T, one.p), 0, atol=1e-4) for one in result.branches)
    if result.xl.shape[1] != case.variables:
        return False
    if result.residuals is not None:
        return not len(result.xl) or np.allclose(slopes(result.xl), result.residuals)
    is_empty = result.nfev > 0 and not len(result.xl) and case.method != "saddles"
    return not is_empty and np.allclose(ripples(result.xl.T), result.funl)
