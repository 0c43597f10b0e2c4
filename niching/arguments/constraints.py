"""SciPy's ways to state a constraint, read into one form."""

import reprlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from niching.arguments.inputs import as_arguments, check_function, describe, name_of, real_array
from niching.runtime.arrays import Bools, Floats

DICT_KEYS = ("type", "fun", "jac", "args")
DICT_LIMITS = {"eq": (0.0, 0.0), "ineq": (0.0, np.inf)}


class Constraint(NamedTuple):
    """`low <= fun(x, *args) <= high`. The three arrays have one entry, or one for each value."""

    name: str
    fun: Callable[..., Any]
    args: tuple
    low: Floats
    high: Floats
    is_kept: Bools  # where this value is out of its limits, the objective must not be called

    def check_size(self, size: int) -> None:
        if len(self.low) not in (1, size):
            raise ValueError(f"{self.name} has {len(self.low)} limits, but gave {size} values")


def linear_values(x: Floats, matrix: Floats) -> Floats:
    """`matrix @ x`, summed in order, so that a point gives the same bits alone and in a batch."""
    terms = matrix * x if x.ndim == 1 else matrix[:, :, None] * x
    return np.add.accumulate(terms, axis=1)[:, -1]


def checked_constraints(constraints: Any, variables: int) -> tuple[Constraint, ...]:
    if constraints is None:
        return ()
    if isinstance(constraints, Mapping | str) or not np.iterable(constraints):
        constraints = [constraints]
    return tuple(_read(one, f"constraint {k}", variables) for k, one in enumerate(constraints))


def _read(given: Any, name: str, variables: int) -> Constraint:
    if isinstance(given, Mapping):
        return _read_dict(given, name)
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        fix = '. For g(x) >= 0, write {"type": "ineq", "fun": g}' if callable(given) else ""
        raise TypeError(
            f"{name} must be a LinearConstraint or NonlinearConstraint of scipy.optimize, "
            f"or a dict, not {describe(given)}{fix}"
        )
    limits = _checked_limits(name, given.lb, given.ub, getattr(given, "keep_feasible", False))
    if hasattr(given, "fun"):
        check_function(given.fun, (), name)
        return Constraint(_titled(name, given.fun), given.fun, (), *limits)
    matrix = _checked_matrix(name, getattr(given, "A", None), variables)
    constraint = Constraint(name, linear_values, (matrix,), *limits)
    constraint.check_size(len(matrix))
    return constraint


def _read_dict(given: Mapping[str, Any], name: str) -> Constraint:
    for key in given:
        if key not in DICT_KEYS:
            raise ValueError(f"{name} has the key {key!r}; the keys are: {', '.join(DICT_KEYS)}")
    kind = str(given.get("type")).lower()
    if kind not in DICT_LIMITS:
        raise ValueError(
            f'the "type" of {name} must be "eq", for fun(x) == 0, or "ineq", for fun(x) >= 0, '
            f"not {given.get('type')!r}"
        )
    fun: Any = given.get("fun")
    args = as_arguments(given.get("args"), fun)
    check_function(fun, args, f'the "fun" of {name}')
    return Constraint(_titled(name, fun), fun, args, *_checked_limits(name, *DICT_LIMITS[kind]))


def _titled(name: str, fun: Any) -> str:
    return f"{name} ({name_of(fun)})" if name_of(fun) else name


def _checked_limits(name: str, lb: Any, ub: Any, keep: Any = False) -> tuple[Floats, Floats, Bools]:
    given = f"lb={reprlib.repr(lb)} and ub={reprlib.repr(ub)}"
    arrays = [array.ravel() for array in map(real_array, (lb, ub, keep)) if array is not None]
    if len(arrays) < 3 or np.isnan(np.concatenate(arrays)).any():
        raise ValueError(f"the limits of {name} must be numbers, or ±np.inf for none, not {given}")
    try:
        low, high, kept = (array.copy() for array in np.broadcast_arrays(*arrays))
    except ValueError:
        raise ValueError(f"the limits of {name} differ in length: {given}") from None
    if ((low > high) | (low == np.inf) | (high == -np.inf)).any():
        raise ValueError(f"no value can meet the limits of {name}: {given}")
    return low, high, (kept != 0) & (low < high)  # as in SciPy, an equality cannot be kept


def _checked_matrix(name: str, given: Any, variables: int) -> Floats:
    if given is None:  # a Bounds
        return np.eye(variables)
    matrix = real_array(given.toarray() if hasattr(given, "toarray") else given)
    if matrix is None or not np.isfinite(matrix).all():
        raise ValueError(f"the matrix of {name} must hold finite numbers, not {describe(given)}")
    matrix = np.ascontiguousarray(np.atleast_2d(matrix))
    if matrix.shape[1:] != (variables,):
        raise ValueError(
            f"the matrix of {name} needs a column for each of the {variables} variables, "
            f"but has shape {matrix.shape}"
        )
    return matrix
