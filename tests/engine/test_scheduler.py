import gc
import weakref

import numpy as np
import pytest

from niching.engine.evaluations import new_evaluations
from niching.engine.portfolio import Account
from niching.engine.scheduler import Scheduler, Task
from niching.engine.space import Space
from niching.kernels.box import Box
from niching.kernels.keeper import Keeper


def schedule(works, budget, batch=1):
    """Returns the points in the order in which they were announced, and evaluated."""
    announced, evaluated = [], []

    def play(gate):
        evaluations = new_evaluations(gate, Space(gate.lower, gate.upper).whole)
        scheduler = Scheduler(evaluations, batch, lambda xs: announced.extend(xs[:, 0].tolist()))
        account = Account(lambda: None, 1.0)
        tasks = iter([Task(lambda work=work: work(evaluations), account) for work in works])
        scheduler.run(lambda: next(tasks, None))

    def objective(xs):
        evaluated.extend(xs[:, 0].tolist())
        return xs[:, 0]

    Keeper(objective, Box(np.array([[0.0, 100.0]])), budget, maximize=False).run(play)
    return announced, evaluated


def counting(first, count, ends):
    def work(evaluations):
        x = float(first)
        for _ in range(count):
            x = evaluations(np.array([[x]]))[0][0] + 1
        ends.append(x)

    return work


def test_tasks_take_turns_and_values_come_in_the_order_of_their_points():
    ends = []
    announced, evaluated = schedule(
        [counting(10, 3, ends), counting(20, 2, ends), counting(30, 1, ends)], 99
    )
    assert evaluated == announced == [10, 20, 11, 21, 12, 30]
    assert ends == [22, 13, 31]


def test_a_batch_keeps_that_many_points_in_flight():
    _, evaluated = schedule([counting(10 * k, 2, []) for k in range(5)], 99, batch=4)
    assert evaluated == [0, 10, 20, 30, 1, 11, 21, 31, 40, 41]


def test_a_task_that_the_budget_ends_is_not_resumed_and_is_freed():
    ends, held = [], []

    def endless(evaluations):
        local = np.zeros(1)
        held.append(weakref.ref(local))
        counting(0, 99, ends)(evaluations)

    assert len(schedule([endless, endless], 7)[1]) == 7
    gc.collect()
    assert not ends and len(held) == 2 and all(reference() is None for reference in held)


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        schedule([counting(0, 9, []), lambda _: 1 / 0], 99)
