"""Checks on what a user passes in, and on what the objective returns."""

import inspect
import math
import reprlib
import sys
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from niching.runtime.arrays import Floats

MAX_EVALS = 10**15
_SCALARS = (float, int, Real, Decimal)  # the commonest first: this is on the hot path
_TAKE_ARRAYS = ("dist", "fsum", "prod", "sumprod")  # of the functions in `math`


def checked_count(value: Any, name: str, most: int) -> int:
    """A whole number from 1 to `most`; `1e5` is one."""
    if not (_is_real(value) and 1 <= value <= most and value == int(value)):
        raise _refusal(value, f"{name} must be a whole number from 1 to {most:,}")
    return int(value)


def checked_amount(value: Any, name: str) -> float:
    if not (_is_real(value) and value >= 0):
        raise _refusal(value, f"{name} must be a number that is not negative")
    return float(value)


def checked_between(value: Any, name: str, low: float, high: float) -> float:
    if not (_is_real(value) and low < value < high):
        most = f" and below {high}" if high < math.inf else ""
        raise _refusal(value, f"{name} must be a number above {low}{most}")
    return float(value)


def checked_flag(value: Any, name: str) -> bool:
    if not isinstance(value, int | np.bool_):
        raise TypeError(f"{name} must be True or False, not {describe(value)}")
    return bool(value)


def as_generator(rng: Any) -> np.random.Generator:
    """As `default_rng`, which takes a `RandomState` only from NumPy 2.2 on."""
    is_legacy = isinstance(rng, np.random.RandomState)
    return np.random.default_rng(rng._bit_generator if is_legacy else rng)


def as_arguments(args: Any, func: Any = None) -> tuple:
    """SciPy's global optimisers unpack a list or an array, and its local ones wrap a lone
    argument. So an array is passed whole, unless `func` can only take it unpacked."""
    if isinstance(args, tuple | list):
        return tuple(args)
    signature = signature_of(func) if isinstance(args, np.ndarray) and args.ndim else None
    if signature is not None and not takes(signature, 2) and takes(signature, 1 + len(args)):
        return tuple(args)
    return () if args is None else (args,)


def signature_of(func: Any, follow_wrapped: bool = False) -> inspect.Signature | None:
    """None if it has none. Annotations are not evaluated: they may name what is not imported."""
    lazily: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        lazily = {"annotation_format": Format.STRING}
    try:
        func = getattr(func, "py_func", func)
        return inspect.signature(func, follow_wrapped=follow_wrapped, **lazily)
    except (TypeError, ValueError, NameError):
        return None


def check_function(func: Any, args: tuple, name: str) -> None:
    """Refuse what cannot be called as `func(x, *args)`, and show the fix."""
    if not callable(func):
        raise TypeError(f"{name} must be callable, not {describe(func)}")
    title = name_of(func) or "f"
    is_scalar = inspect.isbuiltin(func) and func.__module__ == "math" and title not in _TAKE_ARRAYS
    title = f"math.{title}" if is_scalar else title
    signature = signature_of(func)
    rule = f"{name} is called with all the variables in one array x"
    if signature is not None and not takes(signature, 1 + len(args)):
        counts = range(2, len(signature.parameters) + 1)
        needed = next((count for count in counts if takes(signature, count + len(args))), None)
        if needed is None:
            fault = f"{rule}, and {len(args)} args, which does not fit {title}{signature}"
            whole = f". To pass them as one, write args=({reprlib.repr(list(args))},)"
            raise TypeError(fault + whole * (len(args) > 1 and takes(signature, 2)))
        spread, rest = ", ".join(f"x[{j}]" for j in range(needed)), ", *args" * bool(args)
        raise TypeError(
            f"{rule}, but {title}{signature} needs more arguments. If they are variables, pass "
            f"`lambda x{rest}: {title}({spread}{rest})`, or {title}(*x{rest}) for short. "
            "If they are constants, give them in `args`."
        )
    if is_scalar:
        raise TypeError(f"{rule}, but {title} takes numbers. Pass `lambda x: {title}(x[0])`.")


def name_of(func: Any) -> str | None:
    name = getattr(func, "__name__", None)
    return name if isinstance(name, str) and name.isidentifier() else None


def takes(signature: inspect.Signature, arguments: int) -> bool:
    try:
        signature.bind(*range(arguments))
    except TypeError:
        return False
    return True


def _is_real(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _refusal(value: Any, rule: str) -> Exception:
    return (ValueError if _is_real(value) else TypeError)(f"{rule}, not {value!r}")


def as_number(value: Any) -> float:
    """What the objective returned for one point: a real number, or an array that holds one."""
    if isinstance(value, _SCALARS):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    array = real_array(value)
    if array is None or array.size != 1:
        is_vector = array is not None and array.size > 1
        fix = ". For residuals, call niching.roots or niching.least_squares" * is_vector
        raise TypeError(
            f"the objective must return one real number, but gave {describe(value)}{fix}"
        )
    return float(array.item())


def as_numbers(values: Any, count: int) -> list[float]:
    """What a vectorised objective returned for `count` points."""
    array = real_array(values)
    if array is None or array.size != count or max(array.shape, default=1) != count:
        raise TypeError(
            f"a vectorized objective must return a real number per column, shape ({count},), "
            f"but gave {describe(values)}"
        )
    return array.ravel().tolist()


def real_array(value: Any) -> Floats | None:
    """A new array of floats, or None if `value` is not made of real numbers. Masked is NaN."""
    try:
        array = np.asanyarray(value)
    except ValueError:  # ragged
        return None
    is_real = array.dtype.kind in "biuf" or (
        array.dtype == object and all(isinstance(item, _SCALARS) for item in array.flat)
    )
    if not is_real:
        return None
    array = array.astype(float)
    return array if type(array) is np.ndarray else np.asarray(np.ma.filled(array, np.nan))


def describe(value: Any) -> str:
    if value is None:
        return "None"
    shape = f" of shape {tuple(value.shape)}" if getattr(value, "shape", ()) else ""
    return f"{type(value).__name__}{shape}: {reprlib.repr(value)}"
