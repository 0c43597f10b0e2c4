"""A run's values, from its journal if it has them, and else from its evaluator."""

from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from niching.evaluation.call import GoOn, Value
from niching.evaluation.streams import Arrivals, Evaluator, Requests, as_streaming
from niching.journal import Journal
from niching.runtime.arrays import Floats


class Supply:
    """The keeper's Python objective. Each value is noted as it arrives, and handed on in order.

    `history` holds the first so many evaluations, flat: each point, then its value. Once
    it is full, a `shortcut` that notes nothing takes over, if there is one.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        go_on: GoOn,
        journal: Journal | None,
        history: int,
        shortcut: Callable[[Floats], Iterable[Value]] | None,
    ) -> None:
        self._shortcut = shortcut
        self.history, self._room = array("d"), history
        self._evaluator = as_streaming(evaluator)
        self._go_on, self._journal = go_on, journal

    @property
    def overlaps(self) -> bool:
        """Tasks retrace a journal side by side, since it may hold the beginning of each."""
        journal = self._journal
        return self._evaluator.overlaps or (journal is not None and journal.is_retracing)

    def __call__(self, points: Floats) -> Iterable[Value]:
        return self._noted(points) if self._room or not self._shortcut else self._shortcut(points)

    def stream(self, requests: Requests, go_on: GoOn) -> Arrivals:
        """As `Streaming.stream`. The journal's values come before any other is started."""
        journal, unpaid, points = self._journal, Requests(), {}
        arrivals = self._evaluator.stream(unpaid, lambda: go_on() and self._go_on())
        while True:
            missing = 0
            while requests:
                ticket, point = request = requests.popleft()
                if journal is None or (value := journal.recall(point)) is None:
                    unpaid.append(request)
                    points[ticket], missing = point, missing + 1
                else:
                    journal.replayed += 1
                    self._note(point, value)
                    yield ticket, value
            if journal is not None and missing:
                journal.before_paying(missing)
            if (arrival := next(arrivals, None)) is None:
                return
            point = points.pop(arrival[0])
            if journal is not None:
                journal.append(point, arrival[1])
            self._note(point, arrival[1])
            yield arrival

    def _noted(self, points: Floats) -> Iterator[Value]:
        is_direct = self._journal is None
        if is_direct:
            arrivals = self._evaluator(points, self._go_on)
        else:
            arrivals = self.stream(deque(enumerate(points)), lambda: True)
        early, due = {}, 0
        for row, value in arrivals:
            if is_direct:
                self._note(points[row], value)
            if row != due:
                early[row] = value
                continue
            yield value
            due += 1
            while due in early:
                yield early.pop(due)
                due += 1

    def _note(self, point: Floats, value: Any) -> None:
        if self._room:
            self._room -= 1
            self.history.frombytes(point.tobytes())
            self.history.append(value)
