"""Being told when Numba's compiler is at work."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

COMPILING, COMPILING_OR_LOADING, PASS = "numba:compile", "numba:compiler_lock", "numba:run_pass"

Hook = Callable[[], Any]


class Listener(event.Listener):
    """Calls `start` and `end` around each event of a kind, or only around the `outermost`."""

    def __init__(
        self, kind: str, start: Hook | None = None, end: Hook | None = None, outermost: bool = True
    ) -> None:
        self._kind, self._start, self._end, self._outermost = kind, start, end, outermost
        self._depth = 0

    def on_start(self, _: Any) -> None:
        self._depth += self._outermost
        if self._depth <= 1 and self._start is not None:
            self._start()

    def on_end(self, _: Any) -> None:
        if self._depth == self._outermost and self._end is not None:
            self._end()
        self._depth = max(self._depth - 1, 0)  # it may have begun to listen in mid-event

    def listen(self) -> None:
        event.register(self._kind, self)

    def stop(self) -> None:
        with contextlib.suppress(ValueError):  # it was not listening
            event.unregister(self._kind, self)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        self.listen()
        try:
            yield
        finally:
            self.stop()
