"""Evaluators that take more points while earlier ones are still out."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from niching.evaluation.call import GoOn, Value
from niching.runtime.arrays import Floats

WAKE_SECONDS = 0.1  # no wait is longer, because on Windows Ctrl-C does not break one

Requests = deque[tuple[Any, Floats]]  # a ticket and a point. Tickets differ, and can be sorted.
Arrivals = Iterator[tuple[Any, Value]]  # a ticket and its value

# Takes points (n, variables) and a function that says whether to start any more of them. Yields
# rows and their values in any order. If it stops early, it has done the first so many rows.
Evaluator = Callable[[Floats, GoOn], Iterable[tuple[int, Value]]]


class Streaming(ABC):
    """An `Evaluator` with a `stream`."""

    overlaps = True  # whether it gains by having several points at once

    @abstractmethod
    def stream(self, requests: Requests, go_on: GoOn) -> Arrivals:
        """Take requests from the left while `go_on()`, and yield their values as they finish.

        The caller may add requests between values. It ends when none is out and none can start.
        """

    def __call__(self, points: Floats, go_on: GoOn) -> Arrivals:
        return self.stream(deque(enumerate(points)), go_on)


class Batched(Streaming):
    """Streams with any evaluator: the requests that came during one batch are the next."""

    def __init__(self, evaluator: Evaluator, overlaps: bool = True) -> None:
        self._evaluator, self.overlaps = evaluator, overlaps

    def __call__(self, points: Floats, go_on: GoOn) -> Arrivals:
        return iter(self._evaluator(points, go_on))

    def stream(self, requests: Requests, go_on: GoOn) -> Arrivals:
        while requests and go_on():
            # Sorted, so that a batch does not depend on the order of the last one's answers.
            tickets, points = zip(*sorted(requests, key=lambda request: request[0]))
            requests.clear()
            missing = len(tickets)
            for row, value in self._evaluator(np.array(points), go_on):
                missing -= 1
                yield tickets[row], value
            if missing:
                return


class Amended(Streaming):
    """An evaluator whose every value passes through `amend`, in this process."""

    def __init__(self, evaluator: Evaluator, amend: Callable[[Value], Value]) -> None:
        self._evaluator, self._amend = as_streaming(evaluator), amend
        self.overlaps = self._evaluator.overlaps

    def __call__(self, points: Floats, go_on: GoOn) -> Arrivals:
        return self._amended(self._evaluator(points, go_on))

    def stream(self, requests: Requests, go_on: GoOn) -> Arrivals:
        return self._amended(self._evaluator.stream(requests, go_on))

    def _amended(self, arrivals: Arrivals) -> Arrivals:
        return ((ticket, self._amend(value)) for ticket, value in arrivals)


def as_streaming(evaluator: Evaluator) -> Streaming:
    return evaluator if isinstance(evaluator, Streaming) else Batched(evaluator)
