"""A quick trial of `dispatcher.py`: one kernel that calls another, through the cache."""

from typing import Any

from niching.runtime.dispatcher import Kernel


def check(options: dict[str, Any]) -> None:
    """Raises an exception if Numba's internals are not as expected."""

    def halved(number: int) -> int:
        return number // 2

    part: Any = Kernel(halved, {}, options)

    def program(number: int) -> int:
        return part(number) + part(4)

    if Kernel(program, {}, options)(10) != 7:
        raise ArithmeticError("a kernel gave a wrong answer")
