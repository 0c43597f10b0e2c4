"""Pickling a user's function for another process."""

import io
import os
import pickle
import platform
from types import FunctionType
from typing import Any

import cloudpickle

from niching.evaluation import generators


def packed(cargo: Any) -> bytes:
    """Lambdas and closures too. Two pickles follow each other, and share their objects."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    pickler.dump(cargo)
    pickler.dump((pickler.generators, _this_process()))
    return file.getvalue()


def unpacked(data: bytes) -> Any:
    """The cargo, whose random generators draw numbers of their own. So does NumPy's global one,
    in another process than the sender."""
    unpickler = pickle.Unpickler(io.BytesIO(data))
    cargo, (copies, sender) = unpickler.load(), unpickler.load()
    for generator in copies:
        generators.reseed(generator)
    if sender != _this_process():
        generators.reseed_numpy()
    return cargo


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.generators: list[Any] = []

    def reducer_override(self, thing: Any) -> Any:
        if issubclass(type(thing), generators.KINDS):
            self.generators.append(thing)
        try:
            return super().reducer_override(thing)
        except NameError:  # since Python 3.14, an annotation may name what was never imported
            if not isinstance(thing, FunctionType):
                raise
            return super().reducer_override(_without_annotations(thing))


def _without_annotations(function: FunctionType) -> FunctionType:
    code, scope = function.__code__, function.__globals__
    copy = FunctionType(code, scope, function.__name__, function.__defaults__, function.__closure__)
    for name in ("__kwdefaults__", "__dict__", "__module__", "__qualname__", "__doc__"):
        setattr(copy, name, getattr(function, name))
    return copy


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()
