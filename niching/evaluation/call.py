"""The user's function, as this process and others call it."""

import contextvars
import functools
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from niching.arguments.inputs import as_number, as_numbers
from niching.evaluation.travel import packed, unpacked
from niching.kernels.interrupts import interruptible
from niching.runtime.arrays import Floats

Value = float | Floats  # an array if there are residuals, constraints or derivatives
GoOn = Callable[[], bool]  # whether to start another evaluation


class Call:
    """The user's function at one point. It pickles, though the function be a lambda.

    If it `gives_arrays`, it has checked them itself, and they are passed on as they are.
    """

    def __init__(
        self, func: Any, args: tuple, vectorized: bool, gives_arrays: bool = False
    ) -> None:
        self.func, self.args = func, args
        self.vectorized, self.gives_arrays = vectorized, gives_arrays
        self._context = contextvars.copy_context()  # holds the caller's `numpy.errstate`

    @interruptible
    def __call__(self, point: Floats) -> Value:
        x = point[:, None] if self.vectorized else point
        value = self._context.copy().run(self.func, x.copy(), *self.args)
        if self.gives_arrays:
            return value[0] if self.vectorized else value
        return as_number(value)

    @functools.cached_property
    def pickled(self) -> bytes:
        """What `unpickled` takes. No other call has the same bytes."""
        arguments = self.func, self.args, self.vectorized, self.gives_arrays
        return packed((arguments, self._context.copy().run(np.geterr), uuid.uuid4()))

    def __reduce__(self) -> tuple[Any, ...]:
        return unpickled, (self.pickled,)

    @interruptible
    def in_order(self, points: Floats) -> Iterator[Value]:
        run, func, args = self._context.run, self.func, self.args
        for row in range(len(points)):
            x = points[row].copy()
            value = run(func, x, *args) if args else run(func, x)
            yield value if isinstance(value, float) or self.gives_arrays else as_number(value)

    def one_by_one(self, points: Floats, go_on: GoOn) -> Iterator[tuple[int, Value]]:
        for row in range(len(points)):
            if not go_on():
                return
            yield row, self(points[row])

    @interruptible
    def at_once(self, points: Floats) -> list[Value] | list[float]:
        values = self._context.run(self.func, points.T.copy(), *self.args)
        return values if self.gives_arrays else as_numbers(values, len(points))

    def all_at_once(self, points: Floats, go_on: GoOn) -> Iterable[tuple[int, Value]]:
        return enumerate(self.at_once(points) if go_on() else ())


# An executor sends the call with every task, and it may be slow to rebuild or hold state.
@functools.lru_cache(maxsize=1)
def unpickled(pickled: bytes) -> Call:
    arguments, on_errors, _ = unpacked(pickled)
    with np.errstate(**on_errors):
        return Call(*arguments)
