"""Starting on points as soon as the engine hands them out, and giving their values in order."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from niching.evaluation.call import Value
from niching.evaluation.streams import Arrivals, Requests
from niching.evaluation.supply import Supply
from niching.kernels.box import Box
from niching.kernels.ledger import Ledger
from niching.runtime.arrays import Floats


class Pipeline:
    """A keeper's objective. It starts just those points that the gate is going to ask for: none
    that the ledger will answer, and none beyond the budget."""

    def __init__(self, supply: Supply, box: Box, ledger: Ledger | None, budget: int) -> None:
        self._supply, self._box, self._ledger, self._budget = supply, box, ledger, budget
        self._requests = Requests()
        self._points: deque[Floats] = deque()  # announced, and not yet given to the gate
        self._first = 0  # the ticket of the first of those
        self._arrived: dict[int, Value] = {}
        self._claimed: set[bytes] = set()
        self._room = 0 if ledger is None else ledger.capacity - len(ledger)
        self._arrivals: Arrivals | None = None

    def announce(self, xs: Floats) -> None:
        points = self._box.to_objective(xs) if self._box.dim < len(self._box.bounds) else xs.copy()
        fresh = list(points if self._ledger is None else filter(self._is_new, points))
        ticket = self._first + len(self._points)
        del fresh[self._budget - ticket :]
        self._requests.extend(enumerate(fresh, ticket))
        self._points.extend(fresh)

    def _is_new(self, point: Floats) -> bool:
        assert self._ledger is not None
        name = (point + 0.0).tobytes()
        if name in self._claimed or self._ledger.recall(point) is not None:
            return False
        if len(self._claimed) < self._room:
            self._claimed.add(name)
        return True

    def __call__(self, points: Floats) -> Iterator[Value]:
        arrived = self._arrived
        for _ in range(len(points)):
            while self._first not in arrived:
                if not self._await_value():
                    return
            self._points.popleft()
            self._first += 1
            yield arrived.pop(self._first - 1)

    def _await_value(self) -> bool:
        """False if no more will come."""
        if self._arrivals is None:
            self._arrivals = self._supply.stream(self._requests, lambda: True)
        if (arrival := next(self._arrivals, None)) is not None:
            self._arrived[arrival[0]] = arrival[1]
        return arrival is not None

    def close(self) -> tuple[Floats, list[Value]]:
        """The points and values that arrived, but that the gate did not take."""
        if self._arrivals is not None:
            self._arrivals.close()  # type: ignore[attr-defined]
        tickets = sorted(self._arrived)
        points = [self._points[ticket - self._first] for ticket in tickets]
        return np.reshape(points, (-1, len(self._box.bounds))), [self._arrived[k] for k in tickets]
