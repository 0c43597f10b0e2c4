"""AskTell is the run of `minimize`, and with a journal it loses nothing and pays once."""

import functools
import os
import shutil
import tempfile
import threading
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from scipy.optimize import LinearConstraint, NonlinearConstraint

import niching
from niching import AskTell, read_journal

BOX = [(-2.0, 2.0), (-1.0, 3.0)]


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + (x[1] - 1) ** 2


def with_gradient(x):
    return wells(x), [4 * x[0] * (x[0] ** 2 - 1), 2 * (x[1] - 1)]


def misfit(x):
    return [x[0] ** 2 - 1, x[1] - 1] if x[1] < 2.5 else np.nan


DISC = NonlinearConstraint(lambda x: x @ x, 0, 1.5)
JOBS = {  # the call, its function, and their arguments
    "plain": (niching.minimize, wells, {}),
    "roots": (niching.roots, misfit, {"x0": [0, 2.75]}),
    "fits": (niching.least_squares, misfit, {"constraints": DISC}),
    "kinds": (niching.minimize, wells, {"integrality": [0, 1], "periodic": [1, 0], "batch": 8}),
    "jac": (niching.minimize, with_gradient, {"jac": True, "coverage": 0.5}),
}
GOALS = {niching.minimize: "optima", niching.roots: "roots", niching.least_squares: "fits"}


def started(job, **arguments):
    call, _, given = JOBS[job]
    return AskTell(BOX, goal=GOALS[call], rng=1, **given, **arguments)


@functools.cache
def solved(job, max_evals):
    call, func, given = JOBS[job]
    return call(func, BOX, rng=1, max_evals=max_evals, **given)


def assert_same(result, expected):
    for name in ("xl", "funl", "residuals", "violation", "nfev", "success"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))


@pytest.mark.parametrize("job", JOBS)
def test_told_in_any_order_it_is_the_same_run(job):
    shuffler, func = np.random.default_rng(0), JOBS[job][1]
    with started(job, max_evals=400) as run:
        while not run.done:
            first, *rest = shuffler.permutation(run.ask())[:3]
            run.tell(first, func(first))
            if rest:
                run.tell(rest, [func(x) for x in rest])
    assert_same(run.result(), solved(job, 400))
    assert len(run.result().xl) and run.ask().shape == (0, 2)
    with pytest.raises(ValueError, match="over"):
        run.tell([0, 0], 1)


def test_many_threads_may_tell():
    with started("plain", max_evals=400) as run, ThreadPoolExecutor(4) as threads:
        while not run.done:
            list(threads.map(lambda x: run.tell(x, wells(x)), run.ask()))
    assert_same(run.result(), solved("plain", 400))


def test_stepping_shows_the_current_solutions():
    with AskTell(BOX, maximize=True, method="msspso", raw=True, rng=1) as run:
        assert len(run.result().xl) == 0
        while run.result().nfev < 1500:
            run.tell(run.ask(), -wells(run.ask().T))
        current = run.result()
    assert len(current.xl) >= 1000 and "In progress" in current.message
    np.testing.assert_allclose(current.funl, -wells(current.xl.T))
    assert run.done and "Closed" in run.result().message


def test_a_bad_tell_is_refused_whole():
    with AskTell(BOX, rng=1, batch=8) as run:
        asked = run.ask()
        for points, values, error in [
            ([asked[0], [0.123, 0.456]], [1, 2], ValueError),
            ([asked[0], asked[0]], [1, 2], ValueError),
            (asked[:2], [1], ValueError),
            (asked[:2], [1, None], TypeError),
            (asked[:2], {0: 100.0, 1: 101.0}, TypeError),
            (asked[:2], {100.0, 101.0}, TypeError),
        ]:
            with pytest.raises(error):
                run.tell(points, values)
        np.testing.assert_array_equal(run.ask(), asked)
        run.tell(asked[0].round(6), np.nan)  # as if it came back through a spreadsheet
        np.testing.assert_array_equal(run.ask(2), asked[1:3])


def test_residuals_that_are_refused_do_not_fix_their_number():
    with AskTell(BOX, goal="roots", rng=1, batch=4) as run:
        with pytest.raises(ValueError, match="as many values"):
            run.tell(run.ask(2), [[1, 2, 3], [1, 2]])
        with pytest.raises(ValueError, match="a row of values"):
            run.tell(run.ask(), np.ones((2, 4)))
        run.tell(run.ask(), np.ones((4, 2)))
        assert run.result().nfev == 4


@pytest.mark.parametrize("kind", [{"log": True, "x0": [2]}, {"integrality": True, "x0": [2]}])
def test_a_near_point_is_judged_by_the_kind_of_its_variable(kind):
    with AskTell([(1, 1e9)], goal="roots", rng=1, **kind) as run:
        with pytest.raises(ValueError, match="awaits no value"):
            run.tell(3, 0.5)
        run.tell(2.000001, 0.5)


def test_keep_feasible_is_refused():
    with pytest.raises(ValueError, match="keep_feasible"):
        AskTell(BOX, constraints=LinearConstraint([1, 1], 0, 1, keep_feasible=True))


def test_a_forgotten_run_lets_go_of_its_journal_and_its_threads(tmp_path):
    threads, path, is_done = threading.active_count(), tmp_path / "lab.csv", False
    while not is_done:
        run = started("plain", max_evals=100, journal=path)
        points = run.ask(7)
        run.tell(points, [wells(x) for x in points])
        is_done, result = run.done, run.result()
        if result.nfev < 10:
            with pytest.raises(RuntimeError, match="in use"):
                started("plain", journal=path)
        del run
    assert_same(result, solved("plain", 100))
    assert threading.active_count() <= threads


class Laboratory(RuleBasedStateMachine):
    """A run, and all that may befall it and its journal."""

    BUDGET = 120

    @initialize(job=st.sampled_from(sorted(JOBS)))
    def begin(self, job):
        self.folder = Path(tempfile.mkdtemp())
        self.job, self.path = job, self.folder / "0.csv"
        self.told, self.notes, self.copy = Counter(), [], None
        self.run = started(job, max_evals=self.BUDGET, journal=self.path)
        self.is_settled = True

    def stored(self):
        with warnings.catch_warnings(action="ignore"):
            return Counter(map(tuple, read_journal(self.path).to_numpy()[:, :2]))

    def answer(self, points):
        self.run.tell(points, [JOBS[self.job][1](x) for x in points])
        self.told.update(map(tuple, points))
        self.is_settled = True

    @rule(seed=st.integers(0, 99), count=st.integers(1, 6), rounds=st.integers(1, 8))
    def tell(self, seed, count, rounds):
        for _ in range(rounds):
            if not self.run.done:
                self.answer(np.random.default_rng(seed).permutation(self.run.ask())[:count])

    @precondition(lambda self: self.is_settled)
    @rule(cut=st.just(0) | st.integers(0, 200) | st.integers(0, 5000))
    def kill_and_resume(self, cut):
        """The next run sees what was on the disk, and nothing that closing would have done."""
        data = self.path.read_bytes()
        kept = data[: max(len(data) - cut, 0)]
        self.run.close()
        self.path, self.copy = self.path.with_stem(str(int(self.path.stem) + 1)), None
        self.path.write_bytes(kept)
        with warnings.catch_warnings(action="ignore"):
            self.run = started(self.job, max_evals=self.BUDGET, journal=self.path)
        # Only what was cut off may be paid for again. A line break alone does not count.
        lost = data[len(kept) + 1 :].splitlines() if data[len(kept) :][:1] in b"\r\n" else None
        lost = lost if lost is not None else data[kept.rfind(b"\n") + 1 :].splitlines()
        for line in lost:
            if line[:1] in b"-0123456789" and line:
                self.told -= Counter([tuple(map(float, line.split(b",")[:2]))])
        self.notes = [note for note in self.notes if note in kept]

    @precondition(lambda self: not self.run.done and self.is_settled)
    @rule()
    def open_in_an_editor(self):
        self.copy = self.path.read_bytes(), list(self.notes)

    @precondition(lambda self: not self.run.done and self.copy)
    @rule(in_place=st.booleans(), windows=st.booleans())
    def save_from_the_editor(self, in_place, windows):
        data, self.notes = self.copy
        self.notes.append(f"# note {len(data)}.".encode())
        data = data[: data.rfind(b"\n") + 1] + self.notes[-1]
        data = data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n" if windows else b"\n")
        draft = self.path if in_place else self.folder / "draft"
        draft.write_bytes(data)
        os.replace(draft, self.path)
        self.copy, self.is_settled = None, False  # until the run next writes

    @invariant()
    def nothing_is_lost(self):
        if self.is_settled:
            assert self.stored() == self.told
            assert all(note in self.path.read_bytes() for note in self.notes)

    def teardown(self):
        if not hasattr(self, "run"):
            return
        try:
            while not self.run.done:
                self.answer(self.run.ask())
            self.nothing_is_lost()
            assert_same(self.run.result(), solved(self.job, self.BUDGET))
            assert self.told.total() == self.run.result().nfev  # so none was paid for twice
        finally:
            self.run.close()
            shutil.rmtree(self.folder)


TestLaboratory = Laboratory.TestCase
TestLaboratory.settings = settings(
    max_examples=12,
    stateful_step_count=16,
    derandomize=True,
    database=None,
    phases=[Phase.generate],
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
