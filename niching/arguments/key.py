"""The user's `key`, as the engine calls it."""

import contextvars
from typing import Any

from niching.arguments.inputs import check_function, describe, real_array
from niching.kernels.box import Box
from niching.kernels.interrupts import interruptible
from niching.runtime.arrays import Floats


class Key:
    """Takes the free variables, and gives a flat array that is always of one length."""

    def __init__(self, key: Any, box: Box) -> None:
        check_function(key, (), "key")
        self._key, self._box, self._size = key, box, 0
        self._context = contextvars.copy_context()  # holds the caller's `numpy.errstate`

    @interruptible
    def __call__(self, x: Floats) -> Floats:
        point = self._box.bounds[:, 0].copy()
        point[self._box.free] = x
        returned = self._context.run(self._key, point)
        numbers = real_array(returned)
        if numbers is None or not numbers.size:
            raise TypeError(f"key must return real numbers, but gave {describe(returned)}")
        self._size = self._size or numbers.size
        if numbers.size != self._size:
            raise ValueError(
                f"key must always give as many numbers, but gave {numbers.size} after {self._size}"
            )
        return numbers.ravel()
