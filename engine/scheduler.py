"""The scheduler: it interleaves tasks, in one order that depends on nothing but their values.

A task is a plain function, in Python or compiled, that runs in a greenlet of its own. Whenever it
needs values it hands out points and is suspended. Tasks are resumed first in, first out, and new
ones are started while fewer than `window` points are in flight. Only one runs at any moment, so
they share the archive freely. The budget is the gate's: a task that it ends is not resumed.
"""

import ctypes
from collections import deque
from collections.abc import Callable
from typing import Protocol

from greenlet import getcurrent, greenlet

from niching.engine.evaluations import OUT_OF_BUDGET, Cancelled, Evaluations
from niching.kernels.keeper import floats_at
from niching.runtime.arrays import Floats

PAIRED_DIM = 4  # up to here, one gradient is too few points for two workers, so two tasks run
PAIR = 2
# A descent needs dozens of rounds, so a large window opens gradually. Otherwise a short run
# would begin many descents, and finish none. The more rounds the budget gives, the sooner it opens.
FIRST_WINDOW, LEAST_PACE, ROUNDS = 16, 1 / 80, 600  # with so many, by one for each evaluation
PATIENCE = 10  # points for each variable, and for each of the window, between calls for due tasks
LEAST_TASKS = 4  # in a large window, lest it drain while one large request is taken in

Announce = Callable[[Floats], None]


class Account(Protocol):
    """Whoever pays for a task."""

    def charge(self, points: int) -> None: ...

    def take_back(self, task: "Task") -> None:
        """The task has ended, or has given way and can be run again later."""


class Task(greenlet):
    def __init__(self, work: Callable[[], object], account: Account) -> None:
        super().__init__()
        self.work, self.account, self.load = work, account, 0

    def run(self, _: int) -> None:
        try:
            self.work()
        except Cancelled:
            return


NextTask = Callable[[], Task | None]


class Scheduler:
    """
    Parameters
    ----------
    announce
        Is shown the points as they are handed out, so that workers can start on them. The gate
        asks for their values later, in the same order.

    Attributes
    ----------
    issued
        The points handed out so far. It is the engine's clock.
    """

    def __init__(
        self, evaluations: Evaluations, batch: int, announce: Announce | None, budget: int = 0
    ) -> None:
        self._port, self._dim, self._announce = evaluations.port, evaluations.dim, announce
        self.window, self.issued = max(batch, PAIR if self._dim <= PAIRED_DIM else 1), 0
        self._suspended: set[Task] = set()
        self._patience = PATIENCE * (self._dim + self.window)
        self._pace = max(LEAST_PACE, (budget / self.window / ROUNDS) ** 2)

    @property
    def current(self) -> Task:
        return getcurrent()

    def run(self, next_task: NextTask, due_task: NextTask = lambda: None) -> None:
        """Until the gate closes, or nothing is in flight and there is no next task.

        While long tasks fill the window, `due_task` is asked now and then for one that cannot wait.
        """
        self._home = home = getcurrent()
        pause = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(home.switch)
        self._port["pause"] = ctypes.cast(pause, ctypes.c_void_p).value
        try:
            self._interleave(next_task, due_task)
        finally:
            self._port["is_closed"] = True
            for task in self._suspended:
                if task:
                    task.switch(0)

    def _interleave(self, next_task: NextTask, due_task: NextTask) -> None:
        queue: deque[Task] = deque()
        window, most, in_flight, asks_at = 0, 0, 0, 0
        while True:
            if window < self.window:
                window = min(FIRST_WINDOW + int(self._pace * self.issued), self.window)
                most = max(window // LEAST_TASKS, PAIR)
            task = None
            if in_flight < window or self.issued > asks_at:
                task = next_task() if in_flight < window else due_task()
                asks_at = self.issued + (
                    self._patience if task is None or in_flight < window else -1
                )
            if task is not None:
                self._adopt(task)
            elif queue:
                task = queue.popleft()
                in_flight -= task.load
            else:
                return
            count = task.switch(0)
            if count == OUT_OF_BUDGET:
                return
            if not count:
                if task.dead:
                    self._suspended.remove(task)
                task.account.take_back(task)
                continue
            self.issued += count
            task.account.charge(count)
            task.load = count if count < most else most
            in_flight += task.load
            queue.append(task)
            if self._announce is not None:
                points = floats_at(int(self._port["points"]), count * self._dim)
                self._announce(points.reshape(count, self._dim))

    def _adopt(self, task: Task) -> None:
        if task not in self._suspended:
            task.parent, task.gr_context = self._home, self._home.gr_context
            self._suspended.add(task)

    def give_way(self) -> None:
        """Suspend the current task, until its account runs it again."""
        self._home.switch(0)
        if self._port["is_closed"]:
            raise Cancelled
