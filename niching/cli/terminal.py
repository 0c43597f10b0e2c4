"""How the command speaks to its user, and how it ends."""

import contextlib
import re
import signal
import sys
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

STOPPING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
_KEYWORD = re.compile(r"(?<![\w/'.-])(max_evals|max_time|(?<=raise )coverage|xtol)\b(?![./'-]\w)=?")


class Exit(IntEnum):
    FOUND = 0
    NONE_FOUND = 1
    USAGE = 2  # as argparse has it
    KEEPS_FAILING = 3
    ERROR = 4
    BROKEN_PIPE = 141


class Stopped(KeyboardInterrupt):
    """By Ctrl-C, a kill or a closed terminal. A run carries its result out on it."""

    @property
    def code(self) -> int:
        return 128 + self.args[0]  # as shells have it


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[None]:
    """A signal that was to be ignored, as under `nohup`, still is."""

    def stop(number: int, _: Any) -> None:
        raise Stopped(number)

    numbers = [getattr(signal, name) for name in STOPPING_SIGNALS if hasattr(signal, name)]
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    earlier = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def say(line: str, *more: str) -> None:
    """A remark on the error output, which leaves the output to the result."""
    with contextlib.suppress(OSError):  # the terminal has gone
        print(f"niching: {line}", *more, sep="\n", file=sys.stderr, flush=True)


def reason_of(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return with_flags(str(error))


def with_flags(message: str) -> str:
    """A message of the library, with its keywords spelt as the command line has them."""
    message = message.replace("call least_squares", "run least-squares")
    return _KEYWORD.sub(lambda m: f"--{m[0].replace('_', '-')}", message)
