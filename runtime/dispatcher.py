"""Numba's dispatcher, with our cache and our way of linking. It builds on Numba's internals."""

import inspect
from typing import Any

from numba import types
from numba.core.errors import NumbaError
from numba.core.registry import CPUDispatcher

from niching.runtime.cache import KernelCache
from niching.runtime.linking import PartCompiler, ProgramCompiler
from niching.runtime.waiting import compiling


class _Dispatcher(CPUDispatcher):
    compiler: Any

    def __init__(self, function: Any, local_types: dict, options: dict) -> None:
        super().__init__(function, local_types, options, self.compiler)
        self._cache = KernelCache(self)
        # Not around `compile`, which also loads from the cache.
        self._compiler.compile = compiling(function)(self._compiler.compile)


class _Part(_Dispatcher):
    """A kernel as other kernels see it."""

    compiler = PartCompiler

    def get_call_template(self, args: tuple, kws: dict) -> Any:
        """Compile `f(x, 0)` and `f(x, 1)` once, unless `f` needs to know the constant."""
        plain = tuple(map(_without_value, args))
        if plain != tuple(args) and not self.is_compiling:
            try:
                return super().get_call_template(plain, kws)
            except NumbaError:
                pass
        return super().get_call_template(args, kws)


class Kernel(_Dispatcher):
    """A kernel as Python sees it."""

    compiler = ProgramCompiler

    def __init__(self, function: Any, local_types: dict, options: dict) -> None:
        needs_machine_code = (
            "objmode" in function.__code__.co_names
            or inspect.isgeneratorfunction(function)
            or options.get("parallel")
        )
        self._callee = self if needs_machine_code else _Part(function, local_types, options)
        super().__init__(function, local_types, options)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self if self.is_compiling else self._callee)  # it may recurse


def _without_value(kind: Any) -> Any:
    is_constant = isinstance(kind, types.IntegerLiteral | types.BooleanLiteral)
    return kind.literal_type if is_constant else kind
