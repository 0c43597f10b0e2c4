"""Jobs that run side by side have the outcome of jobs that run in order."""

import functools
import signal
import threading

import numpy as np
import pytest

from niching.evaluation import Call, Supply, open_evaluator
from niching.evaluation.streams import Batched, Streaming
from niching.kernels import side_by_side as module
from niching.kernels.box import Box
from niching.kernels.gate import WORST, Layout, evaluate_batch, is_open
from niching.kernels.keeper import Keeper
from niching.kernels.ledger import Ledger
from niching.kernels.side_by_side import can_overlap, side_by_side

BOUNDS = np.array([(0.0, 6.0), (0.0, 6.0)])
JOBS = 7


def terraces(x):
    """Many points tie for the best."""
    return float(np.floor(x.sum() / 4))


def limited_terraces(x):
    return np.array([terraces(x), x[0] - 4])


def walk(number, gate):
    """Its points depend on its values, and its requests vary in size."""
    rng, seen, x = np.random.default_rng(number), [], np.full(2, 0.5)
    for _ in range(2 + number % 4):
        if not is_open(gate):
            break
        xs = np.clip(x + rng.normal(0, 0.3, (1 + number % 3, 2)), 0, 1)
        fs = np.empty(len(xs))
        evaluate_batch(gate, xs, fs)
        x, seen = xs[fs.argmax()], seen + fs.tolist()
    return seen


def rounds(gate):
    jobs = [functools.partial(walk, number) for number in range(2 * JOBS)]
    return side_by_side(gate, jobs[:JOBS]) + side_by_side(gate, jobs[JOBS:])


class Shuffled(Streaming):
    """Finishes evaluations in a random order."""

    def __init__(self, func, seed):
        self.func, self.rng, self.points, self.most_out = func, np.random.default_rng(seed), [], 0

    def stream(self, requests, go_on):
        out = []
        while out or (requests and go_on()):
            while requests and go_on():
                out.append(requests.popleft())
            self.most_out = max(self.most_out, len(out))
            ticket, point = out.pop(self.rng.integers(len(out)))
            self.points.append(tuple(point))
            yield ticket, self.func(point)


def keeper_for(evaluator, kind="plain", budget=1000, go_on=lambda: True, **hooks):
    box = Box(BOUNDS, True, np.ones(2, bool) if "integer" in kind else None)
    layout = Layout(inequalities=int("limited" in kind))
    ledger = Ledger(2, 1 + layout.inequalities, budget) if "integer" in kind else None
    supply = Supply(evaluator, go_on, None, None, 0, None)
    return Keeper(supply, box, budget, layout=layout, ledger=ledger, history=500, **hooks)


def outcome_of(keeper):
    seen = keeper.run(rounds)
    history = sorted(set(map(tuple, keeper.history)))
    best = keeper.best[0].tolist(), keeper.best_row.tolist()
    return seen, best, keeper.evals, keeper.repeats, keeper.stopped, history


@pytest.mark.parametrize("kind", ["plain", "integer", "limited", "limited integer"])
@pytest.mark.parametrize("threads", [3, 512])
def test_the_outcome_does_not_depend_on_timing(kind, threads, monkeypatch):
    monkeypatch.setattr(module, "MAX_THREADS", threads)
    func = limited_terraces if "limited" in kind else terraces
    with open_evaluator(Call(func, (), False, "limited" in kind), 1) as serial:
        assert not keeper_for(serial, kind).run(can_overlap)
        expected = outcome_of(keeper_for(serial, kind))
    for seed in range(8):
        shuffled = Shuffled(func, seed)
        assert outcome_of(keeper_for(shuffled, kind)) == expected
        assert len(shuffled.points) == expected[2] and shuffled.most_out > 3
        assert "integer" not in kind or len(set(shuffled.points)) == len(shuffled.points)


def test_a_batch_joins_the_requests_of_all_jobs():
    sizes = []

    def evaluate(points, _):
        sizes.append(len(points))
        return enumerate(map(terraces, points))

    keeper_for(Batched(evaluate)).run(rounds)
    assert sizes[0] == sum(1 + number % 3 for number in range(JOBS)) and len(sizes) == 10


def test_the_budget_holds_though_the_caps_exceed_it():
    shuffled = Shuffled(terraces, 0)
    keeper = keeper_for(shuffled, budget=20)
    assert len(keeper.run(rounds)) == 2 * JOBS
    assert keeper.evals == len(shuffled.points) == 20 and not keeper.stopped


@pytest.mark.parametrize("by", ["clock", "poll"])
def test_when_time_is_up_what_has_started_is_counted(by):
    shuffled = Shuffled(terraces, 0)
    hook = {
        "clock": {"go_on": lambda: len(shuffled.points) < 5},
        "poll": {"on_poll": lambda: len(shuffled.points) >= 5},
    }
    keeper = keeper_for(shuffled, **hook[by])
    seen = keeper.run(rounds)
    assert keeper.stopped and len(seen) == 2 * JOBS and not any(seen[JOBS:])
    assert sum(f > WORST for fs in seen for f in fs) == keeper.evals == len(shuffled.points)
    assert keeper.best[1] == max(terraces(np.array(x)) for x in shuffled.points)


@pytest.mark.parametrize("fault", ["objective", "signal", "job"])
def test_an_error_winds_down_every_job(fault):
    def fails(x):
        if len(shuffled.points) == 15 and fault == "objective":
            raise ZeroDivisionError
        return terraces(x)

    def breaks(gate):
        walk(2, gate)
        if fault == "signal":
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        if fault == "job":
            raise ZeroDivisionError

    threads, shuffled = threading.active_count(), Shuffled(fails, 0)
    keeper, jobs = keeper_for(shuffled), [functools.partial(walk, n) for n in range(JOBS)]
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt if fault == "signal" else ZeroDivisionError):
            keeper.run(side_by_side, [breaks, *jobs])
    finally:
        signal.signal(signal.SIGINT, handler)
    assert keeper.best[1] > WORST and threading.active_count() == threads
