"""The clock behind `max_time`."""

import contextlib
import math
import time
from collections.abc import Iterator

from niching.runtime.events import COMPILING, Listener


class Clock:
    """It stands still while Numba compiles, or a first run could end before it had begun."""

    def __init__(self) -> None:
        self.deadline = math.inf  # in seconds from the start
        self._start = self._paused_at = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    def is_in_time(self) -> bool:
        return self.deadline == math.inf or self.seconds < self.deadline

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        self._start = time.monotonic()
        with Listener(COMPILING, self._pause, self._resume).listening():
            yield

    def _pause(self) -> None:
        self._paused_at = time.monotonic()

    def _resume(self) -> None:
        self._start += time.monotonic() - self._paused_at
