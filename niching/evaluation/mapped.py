"""Evaluating with the user's own map, pool, executor or Dask client."""

import queue
import uuid
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

import numpy as np

from niching.arguments.inputs import as_number
from niching.evaluation.call import Call, GoOn, Value
from niching.evaluation.streams import WAKE_SECONDS, Arrivals, Requests, Streaming
from niching.kernels.interrupts import interruptible, raise_held
from niching.runtime.arrays import Floats


class _SignedNumber(float):
    """A value that knows its point, because a map may return values in any order."""

    point: bytes


class _SignedArray(NamedTuple):
    point: bytes
    value: Floats


class _Task:
    """What the map is given to call."""

    def __init__(self, call: Call) -> None:
        self._call, self.__name__ = call, "objective"
        # Dask names a task by its function and argument, and runs each name once.
        self._token = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token

    def __call__(self, point: Floats) -> _SignedNumber | _SignedArray:
        point = np.asarray(point, np.float64)
        value = self._call(point)
        if isinstance(value, np.ndarray):
            return _SignedArray(point.tobytes(), value)
        number = _SignedNumber(value)
        number.point = point.tobytes()
        return number


class Mapped(Streaming):
    """A map that returns futures is given points as they come. Any other gets whole batches."""

    def __init__(self, mapper: Any, call: Call) -> None:
        self._mapper, self._call = mapper, call
        owner = getattr(mapper, "__self__", None)
        if isinstance(owner, Executor) and mapper == owner.map:
            self._mapper = lambda task, points: [owner.submit(task, point) for point in points]

    def stream(self, requests: Requests, go_on: GoOn) -> Arrivals:
        tickets: dict[Any, Any] = {}  # by future
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                # Values that are in come first: they may bring requests to send along.
                while requests and finished.empty() and go_on():
                    yield from self._send(requests, tickets, finished)
                if not tickets:
                    return
                if not go_on():
                    _withdraw_unstarted(tickets)
                future = _next_finished(finished) if tickets else None
                if future in tickets:
                    yield tickets.pop(future), self._value_in(_result_of(future))
        finally:
            for future in tickets:
                future.cancel()

    def _send(self, requests: Requests, tickets: dict[Any, Any], finished: Any) -> Arrivals:
        """Map all the requests. Values are yielded, and futures are put in `tickets`."""
        batch = sorted(requests, key=lambda request: request[0])
        requests.clear()
        unanswered, names, count = _Unanswered([point for _, point in batch]), set(), 0
        points = [point.copy() for _, point in batch]
        for count, answer in enumerate(_answers(self._mapper, _Task(self._call), points), 1):
            if count > len(batch):
                continue
            ticket, point = batch[unanswered.take(answer)]
            if not hasattr(answer, "add_done_callback"):
                yield ticket, self._value_in(answer)
            elif (name := getattr(answer, "key", id(answer))) in names:
                requests.append((ticket, point))  # Dask made one task of equal points
            else:
                names.add(name)
                tickets[answer] = ticket
                answer.add_done_callback(finished.put)
        if count != len(batch):
            raise ValueError(f"workers returned {count} values for {len(batch)} points")

    def _value_in(self, answer: Any) -> Value:
        if isinstance(answer, _SignedArray):
            return answer.value
        return answer if self._call.gives_arrays else as_number(answer)


class _Unanswered:
    """The rows of a batch that have no value yet."""

    def __init__(self, points: list[Floats]) -> None:
        self._is_taken, self._first = [False] * len(points), 0
        self._rows_at: dict[bytes, list[int]] = {}
        for row in reversed(range(len(points))):
            self._rows_at.setdefault(points[row].tobytes(), []).append(row)

    def take(self, answer: Any) -> int:
        """The row that the answer is signed for. If the map made its own, the first in order."""
        is_signed = isinstance(answer, _SignedNumber | _SignedArray)
        rows = self._rows_at.get(answer.point, []) if is_signed else []
        while rows and self._is_taken[rows[-1]]:
            rows.pop()
        while self._is_taken[self._first]:
            self._first += 1
        row = rows[-1] if rows else self._first
        self._is_taken[row] = True
        return row


def _withdraw_unstarted(tickets: dict[Any, Any]) -> None:
    """Only the standard library's futures can tell. Dask's would drop a running task."""
    for future in reversed(list(tickets)):
        if not (isinstance(future, Future) and future.cancel()):
            return
        del tickets[future]


@interruptible
def _answers(mapper: Any, task: _Task, points: list[Floats]) -> Iterator[Any]:
    yield from mapper(task, points)


@interruptible
def _result_of(future: Any) -> Any:
    return future.result()


@interruptible
def _next_finished(finished: queue.SimpleQueue[Any]) -> Any:
    raise_held()
    try:
        return finished.get(timeout=WAKE_SECONDS)
    except queue.Empty:
        return None
