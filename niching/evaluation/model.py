"""An evaluation that gives more than one number: residuals, constraints' values, derivatives.

They travel as one flat array, the *outputs* of `kernels/rows.py`. How many there are of each shows
only when the user's functions return, which may be in another process. So the sizes travel at the
end of the array, until `Model.accept` checks them and takes them off.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from niching.arguments.constraints import Constraint
from niching.arguments.inputs import as_number, as_numbers, check_function, describe, real_array
from niching.runtime.arrays import Floats

ESTIMATED = ("2-point", "3-point", "cs")  # SciPy's ways to say that there is no `jac`


def checked_jac(jac: Any) -> Any:
    """None, True or a callable."""
    if isinstance(jac, bool | np.bool_):
        return True if jac else None
    if jac is None or (isinstance(jac, str) and jac in ESTIMATED):
        return None
    if not callable(jac):
        raise TypeError(f"jac must be callable, True or None, not {describe(jac)}")
    return jac


class Model:
    """All that is evaluated at a point, but for the user's function itself.

    A point at which no residual is finite gives a bare NaN.

    Attributes
    ----------
    sizes
        How many residuals there are, and how many values of each constraint. None until seen.
    """

    def __init__(
        self, variables: int, has_residuals: bool, constraints: Sequence[Constraint], jac: Any
    ) -> None:
        self.variables, self.has_residuals = variables, has_residuals
        self.constraints, self.jac = constraints, jac
        self.keeps_feasible = any(constraint.is_kept.any() for constraint in constraints)
        self.sizes: list[int] | None = None

    def check_arguments(self, args: tuple) -> None:
        if callable(self.jac):
            check_function(self.jac, args, "jac")

    def at_point(self, func: Callable[..., Any], x: Floats, *args: Any) -> Floats | float:
        if not self.keeps_feasible:
            return self.complete(x, func(x.copy(), *args), args)
        limited = self._constraint_values(x)
        told = func(x.copy(), *args) if self._is_allowed(limited) else math.nan
        return self.complete(x, told, args, limited)

    def complete(
        self, x: Floats, told: Any, args: tuple = (), limited: list[Floats] | None = None
    ) -> Floats | float:
        """The outputs at `x`, where the user's function gave `told`."""
        told, derivatives = self._split(told)
        if self.has_residuals:
            residuals = _vector(told, "fun")
            value = float(np.vdot(residuals, residuals))
            if not math.isfinite(value) and not np.isfinite(residuals).any():
                return math.nan
        else:
            residuals, value = np.empty(0), as_number(told)
        parts = [residuals, *(self._constraint_values(x) if limited is None else limited)]
        sizes = [len(part) for part in parts]
        self._settle(sizes)
        if self.jac is not None:
            if not math.isfinite(value):
                derivatives = np.full(self._derivative_shape, np.nan)
            elif self.jac is not True:
                derivatives = self.jac(x.copy(), *args)
            parts.append(self._checked_derivatives(derivatives).ravel())
        return np.concatenate(((value,), *parts, sizes))

    def at_columns(self, func: Callable[..., Any], xs: Floats, *args: Any) -> list[Floats | float]:
        """`at_point` for vectorised functions, and a point in each column of `xs`."""
        limited = self._constraint_values(xs) if self.keeps_feasible else None
        if limited is None or (is_allowed := self._is_allowed(limited)).all():
            return self._complete_columns(xs, func(xs.copy(), *args), args, limited)
        inside = [values[:, is_allowed] for values in limited]
        allowed, answers = xs[:, is_allowed], []
        if is_allowed.any():
            answers = self._complete_columns(allowed, func(allowed.copy(), *args), args, inside)
        for i in np.flatnonzero(~is_allowed):
            answers.insert(i, self.complete(xs[:, i], math.nan, args, [v[:, i] for v in limited]))
        return answers

    def _complete_columns(
        self, xs: Floats, told: Any, args: tuple, limited: list[Floats] | None
    ) -> list[Floats | float]:
        count, (told, derivatives) = xs.shape[1], self._split(told)
        if self.has_residuals:
            residuals = _columns(told, count, "fun")
            values = np.einsum("ij,ij->j", residuals, residuals)
        else:
            residuals, values = np.empty((0, count)), np.array(as_numbers(told, count))
        is_lost = np.logical_and(~np.isfinite(residuals).any(axis=0), self.has_residuals)
        if is_lost.all():
            return [math.nan] * count
        parts = [residuals, *(self._constraint_values(xs) if limited is None else limited)]
        sizes = [len(part) for part in parts]
        self._settle(sizes)
        if self.jac is not None:
            derivatives = derivatives if self.jac is True else self.jac(xs.copy(), *args)
            parts.append(self._checked_derivatives(derivatives, count).reshape(-1, count))
        rows = np.concatenate([values[None], *parts, np.repeat([sizes], count, axis=0).T]).T.copy()
        return [math.nan if lost else row for lost, row in zip(is_lost.tolist(), rows)]

    def accept(self, answer: Floats | float) -> Floats | float:
        """The outputs alone, of what any of the above returned in whatever process."""
        if not isinstance(answer, np.ndarray):
            return answer
        end = -1 - len(self.constraints)
        self._settle(answer[end:].tolist())
        return answer[:end]

    def wrap(self, evaluator: Callable[..., Any]) -> Callable[..., Any]:
        """An `Evaluator` whose answers have passed through `accept`."""
        return lambda *request: ((row, self.accept(one)) for row, one in evaluator(*request))

    def columns(self, sizes: Sequence[int]) -> list[str]:
        """A name for each output."""
        names = ["fun", *(f"r{i}" for i in range(sizes[0]))]
        names += [f"c{k}_{i}" for k, size in enumerate(sizes[1:]) for i in range(size)]
        functions = range(0 if self.jac is None else max(sizes[0], 1))
        return names + [f"d{i}_x{j}" for i in functions for j in range(self.variables)]

    def adopt_columns(self, columns: Sequence[str]) -> bool:
        """Take the sizes from a journal's columns. False if those are not of such a model."""
        prefixes = ["r", *(f"c{k}_" for k in range(len(self.constraints)))]
        sizes = [sum(bool(re.fullmatch(rf"{p}\d+", name)) for name in columns) for p in prefixes]
        if self.columns(sizes) != list(columns) or self.has_residuals != bool(sizes[0]):
            return False
        if not all(sizes[1:]):
            return False
        self._settle(sizes)
        return True

    def _settle(self, sizes: list[Any]) -> None:
        if sizes == self.sizes:
            return
        names = ["fun", *(constraint.name for constraint in self.constraints)]
        for name, size, earlier in zip(names, sizes, self.sizes or sizes):
            if size != earlier:
                raise ValueError(
                    f"{name} must always return as many values, but gave {size:.0f} where an "
                    f"earlier evaluation has {earlier}. NaN marks a point as undefined."
                )
        for constraint, size in zip(self.constraints, sizes[1:]):
            constraint.check_size(int(size))
        self.sizes = [int(size) for size in sizes]

    def _split(self, told: Any) -> tuple[Any, Any]:
        if self.jac is not True or (isinstance(told, float) and not math.isfinite(told)):
            return told, None
        if not (isinstance(told, tuple | list) and len(told) == 2):
            raise TypeError(
                "with jac=True the function must return a pair, its value and its derivatives, "
                f"but gave {describe(told)}"
            )
        return told[0], told[1]

    def _constraint_values(self, x: Floats) -> list[Floats]:
        if not self.constraints:
            return []
        returned = [(one.fun(x.copy(), *one.args), one.name) for one in self.constraints]
        if x.ndim == 1:
            return [_vector(values, name) for values, name in returned]
        return [_columns(values, x.shape[1], name) for values, name in returned]

    def _is_allowed(self, limited: list[Floats]) -> Any:
        """For a point, or for each column, whether `keep_feasible` lets it be evaluated."""
        is_allowed: Any = True
        for one, values in zip(self.constraints, limited):
            one.check_size(len(values))
            is_met = (one.low <= values.T) & (one.high >= values.T)
            is_allowed &= (is_met | ~one.is_kept).all(axis=-1)
        return is_allowed

    @property
    def _derivative_shape(self) -> tuple[int, ...]:
        assert self.sizes is not None
        return (self.sizes[0], self.variables) if self.has_residuals else (self.variables,)

    def _checked_derivatives(self, given: Any, *count: int) -> Floats:
        array = real_array(given.toarray() if hasattr(given, "toarray") else given)
        shape = (*self._derivative_shape, *count)
        if array is None or array.squeeze().shape != tuple(n for n in shape if n != 1):
            kind = "Jacobian, a row for each residual," if self.has_residuals else "gradient"
            raise TypeError(
                f"jac must give the {kind} as real numbers of shape {shape}, "
                f"but gave {describe(given)}"
            )
        return array


def _vector(returned: Any, name: str) -> Floats:
    if type(returned) is np.ndarray and returned.dtype == np.float64 and returned.size:
        return returned.flatten()
    array = real_array(returned)
    if array is None and isinstance(returned, list | tuple):  # numbers and arrays side by side
        pieces = [piece.ravel() for piece in map(real_array, returned) if piece is not None]
        array = np.concatenate(pieces) if len(pieces) == len(returned) else None
    if array is None or not array.size:
        is_complex = isinstance(returned, complex | np.ndarray) and np.iscomplexobj(returned)
        fix = ". Return the real and the imaginary parts as separate values" * is_complex
        raise TypeError(f"{name} must return real numbers, but gave {describe(returned)}{fix}")
    return array.ravel()


def _columns(returned: Any, count: int, name: str) -> Floats:
    array = real_array(returned)
    if array is None or not array.size or np.atleast_1d(array).shape[-1] != count:
        if array is not None and count == 1 and array.ndim == 1 and array.size:
            return array[:, None]
        raise TypeError(
            f"with vectorized=True, {name} must return real numbers with a column for each point, "
            f"shape (m, {count}), but gave {describe(returned)}"
        )
    return array.reshape(-1, count)
