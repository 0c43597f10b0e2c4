"""What a worker process does, from making its state its own to its last evaluation."""

import contextlib
import ctypes
import gc
import io
import os
import sys
import time
from typing import Any, NamedTuple

from niching.evaluation import generators
from niching.evaluation.call import Call, Value, unpickled
from niching.evaluation.remote_errors import dismantle
from niching.evaluation.threads import ForkLimits, ThreadPools

CHUNK_SECONDS = 0.002  # quicker evaluations travel several to a message
OVERDUE_SECONDS = 0.05  # a chunk that proves this slow is sent back unfinished
COMPILING, COMPILED = "compiling", "compiled"  # messages that stop and restart the timeout

_flush_c_files = ctypes.CDLL(None).fflush if os.name == "posix" else None


class Reply(NamedTuple):
    """The values of a chunk's first points. A worker's first reply has none, and means ready."""

    values: list[Value]
    seconds: float = 0.0
    failure: tuple[Any, ...] | None = None


class Belongings:
    """The things in a process that a copy of it must not simply go on using."""

    def __init__(self) -> None:
        kinds = {io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom, *_family(generators.KINDS)}
        found = [thing for thing in gc.get_objects() if type(thing) in kinds]
        self._generators = [thing for thing in found if isinstance(thing, generators.KINDS)]
        self._files = [thing for thing in found if _is_output_file(thing)]

    def flush(self) -> None:
        """Before a fork, or it would write our output again; and after, or its own is lost."""
        for file in (sys.stdout, sys.stderr, *self._files):
            with contextlib.suppress(AttributeError, OSError, ValueError):  # absent, or closed
                file.flush()
        if _flush_c_files is not None:
            _flush_c_files(None)

    def reseed(self) -> None:
        generators.reseed_numpy()
        for generator in self._generators:
            generators.reseed(generator)


def _family(kinds: tuple[type, ...]) -> list[type]:
    family = list(kinds)
    for kind in family:
        family += kind.__subclasses__()
    return family


def _is_output_file(thing: Any) -> bool:
    try:
        raw = getattr(getattr(thing, "buffer", thing), "raw", None)
        return isinstance(raw, io.FileIO) and raw.writable()
    except ValueError:
        return False


def serve_as_fork(
    pipe: Any,
    call: Call,
    is_timed: bool,
    inherited: Belongings,
    limits: ForkLimits,
    pools: ThreadPools | None,
) -> None:
    gc.freeze()  # so that neither the collector nor `Belongings` touches, and copies, every page
    inherited.reseed()
    limits.impose()
    if pools is not None:
        pools.revive()
    _serve(pipe, call, is_timed, inherited)


def serve_afresh(pipe: Any, is_timed: bool) -> None:
    try:
        call = unpickled(pipe.recv())
    except BaseException as error:
        error.add_note("A new worker process could not load the objective.")
        with contextlib.suppress(ConnectionError):
            pipe.send(Reply([], failure=dismantle(error)))
        return
    loaded = Belongings()
    loaded.reseed()
    _serve(pipe, call, is_timed, loaded)


def _serve(pipe: Any, call: Call, is_timed: bool, belongings: Belongings) -> None:
    if is_timed and "numba" in sys.modules:
        _report_compiling(pipe)
    with contextlib.suppress(EOFError, ConnectionError):
        pipe.send(Reply([]))
        while True:
            reply = _evaluate(call, pipe.recv())
            belongings.flush()  # a worker may be killed at any time
            pipe.send(reply)
    Belongings().flush()  # with the files that the objective has opened since


def _evaluate(call: Call, points: Any) -> Reply:
    values, failure, started = [], None, time.perf_counter()
    try:
        for point in points:
            values.append(call(point))
            if time.perf_counter() > started + OVERDUE_SECONDS:
                break
    except BaseException as error:
        failure = dismantle(error)
    return Reply(values, time.perf_counter() - started, failure)


def _report_compiling(pipe: Any) -> None:
    """Or an `@njit` objective would time out in each new worker, before it had ever run."""
    from niching.runtime.events import COMPILING_OR_LOADING, Listener

    hooks = lambda: pipe.send(COMPILING), lambda: pipe.send(COMPILED)
    Listener(COMPILING_OR_LOADING, *hooks).listen()
