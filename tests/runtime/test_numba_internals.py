"""What `runtime/` assumes of Numba. If one fails under a new Numba, it names the file to mend.

To try a new Numba, add it to `TRIED_VERSIONS` in `runtime/jit.py` first.
"""

import inspect
import math

import numba
import numpy as np
import pytest
from numba import types
from numba.core import codegen, compiler, dispatcher

from niching.runtime import lanes, pointers
from niching.runtime.jit import njit, uses_internals

with_internals = pytest.mark.skipif(not uses_internals(), reason="stock Numba is in use")

PRIVATE_NAMES = {
    "linking.py": [
        (codegen.JITCodeLibrary, "_optimize_functions", ["self", "ll_module"]),
        (codegen.JITCodeLibrary, "_optimize_final_module", ["self"]),
        (codegen.JITCodeLibrary, "_finalize_final_module", ["self"]),
        (codegen.JITCodeLibrary, "_finalize_dynamic_globals", ["self"]),
        (codegen.JITCPUCodegen, "_pass_builder", ["self", "kwargs"]),
        (compiler.Compiler, "_compile_core", ["self"]),
        (compiler.CompileResult, "_reduce", ["self"]),
        (compiler.CompileResult, "_find_referenced_environments", ["self"]),
    ],
    "dispatcher.py": [
        (dispatcher.Dispatcher, "get_call_template", ["self", "args", "kws"]),
        (dispatcher._FunctionCompiler, "compile", ["self", "args", "return_type"]),
    ],
}


@with_internals
@pytest.mark.parametrize("file", PRIVATE_NAMES)
def test_private_methods_are_as_expected(file):
    for owner, name, parameters in PRIVATE_NAMES[file]:
        method = getattr(owner, name, None)
        found = method and list(inspect.signature(method).parameters)
        assert found == parameters, (
            f"runtime/{file} relies on {owner.__name__}.{name}, "
            f"which Numba {numba.__version__} has changed"
        )


@njit
def _scaled(xs, factor):
    if factor < 0:
        raise ValueError("a negative factor")
    return np.cumsum(xs) * factor


@njit
def _program(xs, factor):
    print("factor", factor)
    return _scaled(xs, factor).sum() + _scaled(xs, 2)[0] + _scaled(xs, 3)[0]


@with_internals
def test_a_called_kernel_is_compiled_once_and_gets_no_machine_code(capsys):
    assert _program(np.ones(2), 1) == 8
    assert capsys.readouterr().out == "factor 1\n"
    with pytest.raises(ValueError, match="a negative factor"):
        _program(np.ones(2), -1)
    caller = numba.njit(lambda factor: _scaled(np.ones(2), factor)[1] + _scaled(np.ones(2), 4)[1])
    assert caller(1) == 10
    assert not _scaled.overloads, "runtime/dispatcher.py: a callee was compiled for Python too"
    (part,) = _scaled._callee.overloads.values()
    with pytest.raises((RuntimeError, ValueError), match="object"):
        part.library.serialize_using_object_code()


@njit
def _factorial(n):
    return 1 if n < 2 else n * _factorial(n - 1)


@njit
def _twice_factorial(n):
    return 2 * _factorial(n)


def test_kernels_may_recurse():
    assert (_factorial(5), _twice_factorial(4)) == (120, 48)


_SIGNATURE = types.float64(pointers.VECTOR)
_call = pointers.kernel_caller(_SIGNATURE)


@njit(allocates=False)
def _root_of_total(xs):
    total = lanes.total(lanes.load(xs, 0) * 2.0)
    if total < 0:
        raise ArithmeticError
    return math.sqrt(total)


@njit
def _call_by_address(address, xs):
    return _call(address, (pointers.array_at(xs.ctypes.data, len(xs)),))


def test_a_call_by_address_returns_and_raises():
    address = pointers.address_of(_root_of_total, _SIGNATURE)
    assert _call_by_address(address, np.ones(8)) == 4, "runtime/pointers.py or lanes.py"
    with pytest.raises(ArithmeticError):
        _call_by_address(address, -np.ones(8))
