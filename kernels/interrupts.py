"""Keeping Ctrl-C, and whatever else a signal handler raises, out of the places that it would break.

Numba runs Python code while it converts a kernel's arguments and results, and crashes if that
code raises. So inside `held()` a handler's exception is raised at once only in the user's own
code, which is whatever an `@interruptible` function calls. Elsewhere it waits for the next
`raise_held()`, compiler pass or call of the user's code, and at the latest for the block's end.

Signals reach the main thread only. On any other but a `deputy()`, all this does nothing.
"""

import contextlib
import functools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import CodeType, FrameType
from typing import Any, TypeVar

PATIENCE_SECONDS = 3.0  # after this, another Ctrl-C breaks into our own Python code too
# The modules of the code that Numba runs around a call. The last is a named tuple's `__new__`.
FRAGILE = ("numba.", "llvmlite.", "ctypes.", "namedtuple_")
# Ctrl-C is the first to be guarded, and the last to be let go.
SIGNALS = sorted(signal.valid_signals(), key=lambda number: number != signal.SIGINT)

Function = TypeVar("Function", bound=Callable[..., Any])
_interruptible: set[CodeType] = set()


class _Guard:
    """Stands in for the program's signal handlers, and keeps what they raise."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.holders: list[FrameType] = []
        self.deputies: set[int] = set()
        self.is_muted = False
        self._handlers: dict[int, Any] = {}
        self._raised_at = 0.0
        self._obstacle: FrameType | None = None

    def install(self) -> None:
        self.error = None
        for number in SIGNALS:
            handler = signal.getsignal(number)
            if callable(handler) and handler != self._on_signal:
                self._handlers[number] = handler
                signal.signal(number, self._on_signal)
        _pass_listener().listen()

    def uninstall(self) -> None:
        _pass_listener().stop()
        try:
            for number, handler in reversed(self._handlers.items()):
                if signal.getsignal(number) == self._on_signal:  # or the user has set another
                    signal.signal(number, handler)
        finally:
            self._stop_watching_calls()

    def raise_held(self) -> None:
        if self.error is not None and not self.is_muted and _is_main_thread():
            self._stop_watching_calls()
            raise self.error

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        try:
            self._handlers[number](number, frame)
        except BaseException as error:
            if not self.holders:  # a handler that outlived its block, as in a forked child
                raise
            if self.error is None:
                self.error, self._raised_at = error, time.monotonic()
            insists = time.monotonic() > self._raised_at + PATIENCE_SECONDS
            if not self._is_safe(frame, insists):
                if sys.getprofile() is None:
                    sys.setprofile(self._on_call)
                return
        else:
            return
        self._raise_in_users_code()

    def _on_call(self, frame: FrameType, kind: str, _: Any) -> None:
        # Walking the stack at every call would make an import take a minute.
        if kind == "return" and frame is self._obstacle:
            self._obstacle = None
        elif self._obstacle is None or frame.f_code in _interruptible:
            is_due = kind in ("call", "c_call") and self.error is not None
            if is_due and self._is_safe(frame):
                self._raise_in_users_code()

    def _raise_in_users_code(self) -> None:
        """It may catch its own alarm, but Ctrl-C ends the run even through a bare `except`."""
        error = self.error
        assert error is not None
        if isinstance(error, Exception):
            self.error = None
        self._stop_watching_calls()
        raise error

    def _stop_watching_calls(self) -> None:
        if sys.getprofile() == self._on_call:
            sys.setprofile(None)
        self._obstacle = None

    def _is_safe(self, frame: FrameType | None, insists: bool = False) -> bool:
        """If not, `_obstacle` is the outermost fragile frame, or else the holder's."""
        fragile = None  # not yet in `_obstacle`, which `_on_call` may change meanwhile
        while frame is not None and frame not in self.holders:  # a greenlet's stack has no holder
            module = f"{frame.f_globals.get('__name__')}."
            if module.startswith(FRAGILE) or module == f"{__name__}.":
                fragile = frame
            elif frame.f_code in _interruptible:
                self._obstacle = fragile
                return fragile is None
            frame = frame.f_back
        self._obstacle = frame or fragile
        return insists and fragile is None


_guard = _Guard()
raise_held = _guard.raise_held


@functools.cache
def _pass_listener() -> Any:
    """Made on first use, so that a worker process need not import Numba."""
    from niching.runtime.events import PASS, Listener

    return Listener(PASS, _before_a_pass, outermost=False)


def _before_a_pass() -> None:
    if _guard.error is not None and threading.get_ident() in _guard.deputies:
        raise _guard.error
    raise_held()


class held:
    """A block in which signals raise only where that is safe. Blocks may be nested."""

    def __enter__(self) -> None:
        if not _is_main_thread():
            return
        is_outermost = not _guard.holders
        try:
            _guard.holders.append(sys._getframe(1))
            if is_outermost:
                _guard.install()
        except BaseException:  # a signal that came before its guard
            _guard.holders.clear()
            _guard.uninstall()
            raise

    def __exit__(self, _: Any, leaving: BaseException | None, __: Any) -> None:
        if not _is_main_thread():
            return
        try:
            if len(_guard.holders) == 1:
                _guard.uninstall()
        finally:
            _guard.holders.pop()
            error = None if _guard.is_muted else _guard.error
            if not _guard.holders:
                _guard.error = None
        if error is not None and error is not leaving:
            raise error


def held_error() -> BaseException | None:
    """What a signal has raised, and is on its way out."""
    return _guard.error if _is_main_thread() else None


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """For tidying up after an interrupt, which must not be cut short by it."""
    if not _is_main_thread():
        yield
        return
    was_muted, _guard.is_muted = _guard.is_muted, True
    try:
        yield
    finally:
        _guard.is_muted = was_muted


@contextlib.contextmanager
def deputy() -> Iterator[None]:
    """For a thread that the main one waits for: an interrupt ends its compiling too."""
    _guard.deputies.add(threading.get_ident())
    try:
        yield
    finally:
        _guard.deputies.discard(threading.get_ident())


def let_go() -> None:
    """For a forked worker, which will never reach the end of the blocks that it was born in."""
    if _guard.holders:
        _guard.uninstall()
    _guard.holders, _guard.error, _guard.is_muted = [], None, False


def interruptible(function: Function) -> Function:
    """Mark a function that calls the user's code, and loses nothing if that raises."""
    _interruptible.add(function.__code__)
    return function


def _is_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident
