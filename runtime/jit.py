"""`njit`, as every kernel in the project uses it."""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba

from niching.runtime.fingerprint import note_sources
from niching.runtime.plain import as_python
from niching.runtime.waiting import say_once

Function = TypeVar("Function", bound=Callable[..., Any])

# With these, tests/runtime has passed on `dispatcher.py`, which builds on Numba's internals.
TRIED_VERSIONS = ("0.67", "0.68")
_DEFAULTS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": False,
}


@overload
def njit(function: Function, /) -> Function: ...
@overload
def njit(*, allocates: bool = True, **options: Any) -> Callable[[Function], Function]: ...
def njit(function: Any = None, /, *, allocates: bool = True, **options: Any) -> Any:
    """`numba.njit`, cached on disk, without the GIL, and dividing by zero as NumPy does.

    `allocates=False` is for hot kernels that neither create nor return an array. It spares them
    Numba's reference counting, which costs several nanoseconds per array per call.
    """
    if function is None:
        return functools.partial(njit, allocates=allocates, **options)
    note_sources(function.__module__)
    if numba.config.DISABLE_JIT:
        return as_python(function)
    options.pop("cache", None)
    if not uses_internals():
        from niching.runtime.stock import stock_kernel

        return stock_kernel(function, _DEFAULTS | options)
    from niching.runtime.dispatcher import Kernel

    return Kernel(function, options.pop("locals", {}), _DEFAULTS | options | {"_nrt": allocates})


@functools.cache
def uses_internals() -> bool:
    """Whether kernels are compiled our way. If not, stock Numba serves, and the user is told."""
    if reason := _obstacle():
        say_once(f"{reason}, so kernels are compiled by stock Numba, which takes longer.")
    return not reason


def _obstacle() -> str:
    if os.environ.get("NICHING_STOCK_NUMBA") == "1":
        return "NICHING_STOCK_NUMBA is set"
    if ".".join(numba.__version__.split(".")[:2]) not in TRIED_VERSIONS:
        return f"our compiler was not tried with Numba {numba.__version__}"
    try:
        from niching.runtime.self_check import check

        check(_DEFAULTS)
    except Exception as error:
        return f"our compiler fails with this Numba ({type(error).__name__})"
    return ""
