"""A keeper's objectives: they take points in order, and give their values in that order.

The engine announces points before the gate asks for them. That lets workers start early, and a
vectorised function have the points of many tasks in one call.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from niching.evaluation.call import GoOn, Value
from niching.evaluation.streams import Arrivals, Requests, Streaming
from niching.kernels.box import Box
from niching.kernels.keeper import PythonObjective
from niching.kernels.ledger import Ledger
from niching.runtime.arrays import Floats


def in_order(evaluator: Streaming, go_on: GoOn, points: Floats) -> Iterator[Value]:
    """For a method that announces nothing."""
    early, due = {}, 0
    for row, value in evaluator(points, go_on):
        early[row] = value
        while due in early:
            yield early.pop(due)
            due += 1


class Pipeline(ABC):
    """It starts just those points that the gate is going to ask for: none that the ledger will
    answer, and none beyond the budget."""

    def __init__(self, box: Box, ledger: Ledger | None, budget: int) -> None:
        self._box, self._ledger, self._left = box, ledger, budget
        self._claimed: set[bytes] = set()
        self._room = 0 if ledger is None else ledger.capacity - len(ledger)

    def announce(self, xs: Floats) -> None:
        points = self._box.to_objective(xs) if self._box.dim < len(self._box.bounds) else xs.copy()
        if self._ledger is not None:
            points = points[self._ledger.lacks(points)]
        if self._room:
            points = points[[*map(self._claim, points)]]
        if len(points) > self._left:
            points = points[: self._left]
        self._left -= len(points)
        self._start(points)

    def _claim(self, point: Floats) -> bool:
        """False if it is on its way into the ledger already."""
        name = (point + 0.0).tobytes()
        if name in self._claimed:
            return False
        if len(self._claimed) < self._room:
            self._claimed.add(name)
        return True

    @abstractmethod
    def _start(self, points: Floats) -> None: ...

    @abstractmethod
    def close(self) -> tuple[Sequence[Floats] | Floats, Sequence[Value]]:
        """The points and values that arrived, but that the gate did not take."""


class OneByOne(Pipeline):
    """Each point is sent off as soon as a worker is free."""

    def __init__(
        self, evaluator: Streaming, go_on: GoOn, box: Box, ledger: Ledger | None, budget: int
    ) -> None:
        super().__init__(box, ledger, budget)
        self._requests = Requests()
        self._arrivals: Arrivals = evaluator.stream(self._requests, go_on)
        self._points: dict[int, Floats] = {}  # by ticket: announced, and not yet given to the gate
        self._arrived: dict[int, Value] = {}
        self._due = 0

    def _start(self, points: Floats) -> None:
        requests = list(enumerate(points, self._due + len(self._points)))
        self._requests.extend(requests)
        self._points.update(requests)

    def __call__(self, points: Floats) -> Iterator[Value]:
        arrived = self._arrived
        for due in range(self._due, self._due + len(points)):
            while due not in arrived:
                if (arrival := next(self._arrivals, None)) is None:
                    return
                arrived[arrival[0]] = arrival[1]
            del self._points[due]
            self._due += 1
            yield arrived.pop(due)

    def close(self) -> tuple[Sequence[Floats], Sequence[Value]]:
        self._arrivals.close()  # type: ignore[attr-defined]
        tickets = sorted(self._arrived)
        return [self._points[k] for k in tickets], [self._arrived[k] for k in tickets]


class AllAtOnce(Pipeline):
    """When the gate lacks a value, all the points that wait are evaluated in one call."""

    def __init__(
        self, objective: PythonObjective, box: Box, ledger: Ledger | None, budget: int
    ) -> None:
        super().__init__(box, ledger, budget)
        self._objective = objective
        self._waiting: list[Floats] = []
        self._points = np.empty((0, len(box.bounds)))
        self._values: list[Value] = []
        self._due = 0

    def _start(self, points: Floats) -> None:
        self._waiting.append(points)

    def __call__(self, points: Floats) -> list[Value]:
        if self._due + len(points) > len(self._values):
            waiting, self._waiting = np.concatenate(self._waiting), []
            self._values = [*self._values[self._due :], *self._objective(waiting)]
            self._points, self._due = np.concatenate([self._points[self._due :], waiting]), 0
        first, self._due = self._due, self._due + len(points)
        return self._values[first : self._due]

    def close(self) -> tuple[Floats, Sequence[Value]]:
        return self._points[self._due :], self._values[self._due :]
