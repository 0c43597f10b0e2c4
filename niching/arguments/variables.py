"""What a user says of the variables: their names, bounds and kinds, and points to start from."""

import itertools
import math
import reprlib
import sys
import warnings
from collections.abc import Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np

from niching.arguments.inputs import as_number, describe, real_array
from niching.runtime.arrays import Bools, Floats

MAX_VARIABLES = 1000
MAX_INTEGER = 10**15  # beyond this, rounding in the box's map could skip whole numbers
LOW_LABELS = ("min", "minimum", "low", "lo", "lower", "lb", "lower_bound")
HIGH_LABELS = ("max", "maximum", "high", "hi", "upper", "ub", "upper_bound")
NAME_LABELS = ("name", "parameter", "param", "variable")

Names = tuple[str, ...] | None


class Kinds(NamedTuple):
    """A flag for each variable. `log` is None if the user left it to us.

    A categorical variable is flagged in `integrality` too.
    """

    integrality: Bools
    periodic: Bools
    log: Bools | None
    categorical: Bools


def names_of(bounds: Any) -> Names:
    """The keys of a dict of bounds, or a table's labels if they are distinct texts."""
    if isinstance(bounds, Mapping):
        _check_count(len(bounds))
        for name in bounds:
            if not (isinstance(name, str) and name.strip()):
                raise TypeError(
                    "a dict of bounds must have the variables' names for its keys, as in "
                    f'{{"length": (0, 1)}}, not {describe(name)}'
                )
        return tuple(map(str, bounds))
    if hasattr(bounds, "to_numpy") and hasattr(bounds, "axes"):
        for labels in _labels_of_variables(bounds):
            is_text = all(isinstance(label, str) and label.strip() for label in labels)
            if is_text and len(set(labels)) == len(labels):
                return tuple(map(str, labels))
    return None


def _labels_of_variables(table: Any) -> list[Any]:
    """Whatever in a DataFrame or Series has an entry for each variable, and may be their names."""
    if (ends := _labelled_ends(table.axes)) is None:
        has_row_of_lows = table.ndim == 2 and table.shape[0] == 2 != table.shape[1]
        return [table.axes[has_row_of_lows]]
    if table.ndim == 1:
        return []
    axis, values = ends[0], table.to_numpy()
    named = [values.take(k, axis) for k in _places(table.axes[axis], NAME_LABELS)]
    return [*named, table.axes[1 - axis]]


def checked_bounds(
    bounds: Any, refuses_ambiguity: bool = False, allows_infinite: bool = False
) -> Floats:
    """Any form of bounds, as an ordered array (variables, 2).

    Where `(a, b)` could be two pairs or else the lows and the highs, it is read as pairs with a
    warning, or refused. With `allows_infinite`, an end may be infinite, or None for that.
    """
    names = names_of(bounds)
    if isinstance(bounds, Mapping):
        bounds = _pairs_of_dict(bounds)
    elif hasattr(bounds, "to_numpy"):
        bounds = _pairs_of_table(bounds)
    elif _is_scipy_bounds(bounds):
        bounds = _paired(bounds.lb, bounds.ub)
    if isinstance(bounds, str | set) or not np.iterable(bounds):
        raise TypeError(f"bounds must be a list of (low, high) pairs, not {describe(bounds)}")
    if _is_lows_and_highs(bounds, refuses_ambiguity):
        bounds = _paired(*bounds)
    if not isinstance(bounds, Sized):
        bounds = list(itertools.islice(bounds, MAX_VARIABLES + 1))
        if len(bounds) > MAX_VARIABLES:
            raise ValueError(f"bounds must hold 1 to {MAX_VARIABLES} variables, not more")
    _check_count(len(bounds))
    return np.array(
        [_checked_pair(pair, _title(j, names), allows_infinite) for j, pair in enumerate(bounds)]
    )


def _check_count(variables: int) -> None:
    if not 1 <= variables <= MAX_VARIABLES:
        raise ValueError(f"bounds must hold 1 to {MAX_VARIABLES} variables, not {variables}")


def _is_scipy_bounds(bounds: Any) -> bool:
    return hasattr(bounds, "lb") and hasattr(bounds, "ub") and not hasattr(bounds, "to_numpy")


def _pairs_of_dict(bounds: Mapping[str, Any]) -> Any:
    """An iterator, so that two pairs are never taken for the lows and the highs."""
    has_tuples = all(isinstance(pair, tuple) for pair in bounds.values())
    if len(bounds) == 2 and _labelled_ends([bounds]) and not has_tuples:
        raise TypeError(
            f"a dict of bounds gives each variable's name its (low, high), but {list(bounds)} "
            "look like the two ends. Pass scipy.optimize.Bounds(lows, highs), or, if those are "
            "the variables' names, write each pair as a tuple."
        )
    return iter(bounds.values())


def _pairs_of_table(table: Any) -> Any:
    """A DataFrame or Series is read by its labels, if they name the two ends."""
    values = table.to_numpy()
    if (ends := _labelled_ends(getattr(table, "axes", ()))) is None:
        return values
    axis, low, high = ends
    return _paired(values.take(low, axis), values.take(high, axis))


def _labelled_ends(axes: Any) -> tuple[int, int, int] | None:
    """The axis whose labels name the two ends, and their places along it."""
    for axis, labels in enumerate(axes):
        if len(labels) <= MAX_VARIABLES:
            lows, highs = _places(labels, LOW_LABELS), _places(labels, HIGH_LABELS)
            if len(lows) == len(highs) == 1:
                return axis, lows[0], highs[0]
    return None


def _places(labels: Any, wanted: tuple[str, ...]) -> list[int]:
    spelt = (str(label).strip().lower().replace(" ", "_") for label in labels)
    return [k for k, label in enumerate(spelt) if label in wanted]


def _paired(lows: Any, highs: Any) -> Any:
    lows, highs = np.atleast_1d(lows), np.atleast_1d(highs)
    try:
        lows, highs = np.broadcast_arrays(lows, highs)
    except ValueError:
        raise ValueError(f"bounds has {len(lows)} lows, but {len(highs)} highs") from None
    _check_count(len(lows))
    return zip(lows.tolist(), highs.tolist())


def _is_lows_and_highs(bounds: Any, refuses_ambiguity: bool) -> bool:
    if not (isinstance(bounds, Sequence | np.ndarray) and len(bounds) == 2):
        return False
    first, second = map(real_array, bounds)
    if first is None or second is None or max(first.ndim, second.ndim) != 1:
        return False
    is_scipy_style = isinstance(bounds, tuple) and not all(isinstance(b, tuple) for b in bounds)
    if first.shape != (2,) and second.shape != (2,):
        return True
    if first.shape != second.shape:
        return is_scipy_style and min(first.ndim, second.ndim) == 0
    # Nobody means lows and highs that fix every variable.
    if not (is_scipy_style and (first <= second).all() and (first < second).any()):
        return False
    if first[0] > first[1] or second[0] > second[1]:
        return True
    if first[1] == -math.inf or second[0] == math.inf:  # as a pair, it would hold no number
        return True
    if first[1] != second[0]:  # or the two readings agree
        _object_to_ambiguity(first.tolist(), second.tolist(), refuses_ambiguity)
    return False


def _object_to_ambiguity(first: list[float], second: list[float], refuses: bool) -> None:
    message = (
        f"bounds=({first}, {second}) could be two (low, high) pairs, or the lows and the highs. "
        f"For the former write bounds={[tuple(first), tuple(second)]}, and for the latter "
        f"bounds={list(zip(first, second))}."
    )
    if refuses:
        raise ValueError(message)
    _warn(f"{message} It is read as pairs.")


def _warn(message: str) -> None:
    """At the user's own line."""
    level = 1
    while sys._getframe(level - 1).f_globals.get("__name__", "").startswith("niching."):
        level += 1
    warnings.warn(message, stacklevel=level)


def _checked_pair(pair: Any, title: str, allows_infinite: bool) -> tuple[float, float]:
    label, finite = f"the bounds of {title}", "" if allows_infinite else "finite "
    try:
        low, high = pair
        if allows_infinite:
            low, high = -math.inf if low is None else low, math.inf if high is None else high
        low, high = as_number(low), as_number(high)
    except (TypeError, ValueError):
        raise ValueError(
            f"{label} must be two {finite}numbers, as in bounds=[(0, 1)], not {reprlib.repr(pair)}"
        ) from None
    is_finite = math.isfinite(low) and math.isfinite(high)
    if not (is_finite or allows_infinite):
        raise ValueError(f"{label} must be finite, not ({low}, {high})")
    if low > high:
        raise ValueError(f"{label} are reversed: {low} is above {high}")
    if not (low < math.inf and high > -math.inf):  # NaN too
        raise ValueError(f"{label} must have a finite number between them, unlike ({low}, {high})")
    if is_finite and math.isinf(high - low):
        raise ValueError(f"{label} are too far apart: the width of ({low}, {high}) overflows")
    return low, high


def checked_kinds(
    bounds: Floats,
    integrality: Any,
    periodic: Any,
    log: Any,
    categorical: Any = None,
    names: Names = None,
) -> Kinds:
    """Each argument has a flag for every variable or one for all, or names some of `names`."""
    labelled = _checked_flags(categorical, "categorical", len(bounds), names)
    whole = _checked_flags(integrality, "integrality", len(bounds), names) | labelled
    wraps = _checked_flags(periodic, "periodic", len(bounds), names)
    by_log = _checked_flags(log, "log", len(bounds), names)
    (low, high), is_open = bounds.T, np.isinf(bounds).any(axis=1)
    faults = {
        "is categorical, so it needs finite numbers for": labelled & is_open,
        "is an integer, so it needs finite numbers for": whole & is_open,
        "is periodic, so it needs finite numbers for": wraps & is_open,
        "cannot be both categorical and periodic in": labelled & wraps,
        "cannot be both categorical and logarithmic in": labelled & by_log,
        "is categorical, but no whole number lies in": labelled & (np.ceil(low) > high),
        "is an integer, but no whole number lies in": whole & (np.ceil(low) > high),
        f"is an integer, so it must keep within ±{MAX_INTEGER:.0e}, unlike": (
            whole & (np.abs(bounds) > MAX_INTEGER).any(axis=1)
        ),
        "is a periodic integer, so it needs whole numbers for": (
            whole & wraps & (bounds != np.floor(bounds)).any(axis=1)
        ),
        "has log set, so it needs positive numbers for": by_log & (low <= 0) & (low < high),
        "cannot be both periodic and logarithmic in": wraps & by_log,
    }
    for fault, is_faulty in faults.items():
        for j in np.flatnonzero(is_faulty):
            raise ValueError(f"{_title(j, names)} {fault} its bounds ({low[j]}, {high[j]})")
    return Kinds(whole, wraps, None if log is None else by_log, labelled)


def _checked_flags(flags: Any, argument: str, variables: int, names: Names) -> Bools:
    if names is not None:
        chosen = [flags] if isinstance(flags, str) else flags
        if isinstance(chosen, list | tuple | set) and all(isinstance(n, str) for n in chosen):
            flags = dict.fromkeys(chosen, True)
    flags = _in_order(flags, argument, names, missing=False)
    numbers = real_array(False if flags is None else flags)
    # A lone True serves every variable. [0] or [1] is more likely meant as an index.
    fits = numbers is not None and (
        numbers.shape in ((), (variables,))
        or (numbers.shape == (1,) and np.asarray(flags).dtype == bool)
    )
    if numbers is None or not (fits and np.isin(numbers, (0, 1)).all()):
        raise (TypeError if numbers is None else ValueError)(
            f"{argument} must be True or False, or one of them for each of the {variables} "
            f"variables, not {describe(flags)}"
        )
    return np.broadcast_to(numbers == 1, variables).copy()


def checked_xtol(xtol: Any, variables: int, names: Names = None) -> Floats | None:
    """The accuracy wanted of each variable, with 0 for all that can be had. None stays None."""
    if xtol is None:
        return None
    numbers = real_array(_in_order(xtol, "xtol", names, missing=0.0))
    rule = f"xtol must be a number, or one for each of the {variables} variables"
    if numbers is None or np.asarray(xtol).dtype == bool:
        raise TypeError(f"{rule}, not {describe(xtol)}")
    if numbers.shape not in ((), (1,), (variables,)):
        raise ValueError(f"{rule}, not {describe(xtol)}")
    each = np.broadcast_to(numbers, variables).copy()
    for j in np.flatnonzero(~(np.isfinite(each) & (each >= 0))):
        whose = f" of {_title(j, names)}" if numbers.size > 1 else ""
        raise ValueError(f"xtol{whose} must be finite and not negative, not {each[j]}")
    return each


def checked_starts(
    x0: Any, bounds: Floats, periodic: Bools, names: Names = None, given_bounds: Any = None
) -> Floats:
    """One point or several, as an array (n, variables) inside the bounds.

    `given_bounds` is the user's own form of them, in which SciPy might read `x0` another way.
    """
    variables = len(bounds)
    if isinstance(x0, list | tuple) and x0 and isinstance(x0[0], Mapping):
        x0 = [_in_order(point, "x0", names) for point in x0]
    given = real_array([] if x0 is None else _in_order(x0, "x0", names))
    if given is None:
        raise TypeError(f"x0 must be a point or a list of points, not {describe(x0)}")
    is_flat = given.ndim <= 1 and (variables == 1 or given.size in (0, variables))
    if not (is_flat or given.shape[1:] == (variables,)):
        raise ValueError(
            f"x0 must have shape ({variables},) or (n, {variables}), not {given.shape}"
        )
    if is_flat and given.size > variables and _is_scipy_bounds(given_bounds):
        _warn_of_broadcasting(given.size, *bounds[0])
    points, (low, high) = given.reshape(-1, variables), bounds.T
    with np.errstate(all="ignore"):
        wraps = periodic & ((points < low) | (points > high))
        points = np.where(wraps, np.minimum(low + (points - low) % (high - low), high), points)
    for i, j in np.argwhere(~((low <= points) & (points <= high) & np.isfinite(points))):
        raise ValueError(
            f"x0 must lie in the box, but {_title(j, names)} is {given.reshape(points.shape)[i, j]}"
            f"{f' in point {i}' if len(points) > 1 else ''}, and its bounds are "
            f"({low[j]}, {high[j]})"
        )
    return points


def _warn_of_broadcasting(count: int, low: float, high: float) -> None:
    _warn(
        f"Bounds({low:g}, {high:g}) is one variable, so x0 is read as {count} starts, where SciPy "
        f"would read one start in {count} variables. For {count} variables write "
        f"bounds=[({low:g}, {high:g})] * {count}, and for one write bounds=[({low:g}, {high:g})]."
    )


def _in_order(given: Any, argument: str, names: Names, missing: Any = None) -> Any:
    """What is given by name, put in the variables' order. Anything else is left as it is."""
    if names is not None and hasattr(given, "axes") and hasattr(given, "to_numpy"):
        labels = list(given.axes[-1])
        is_named = len(labels) == len(names) and set(labels) == set(names)
        return given[list(names)] if is_named else given
    if not isinstance(given, Mapping):
        return given
    if names is None:
        raise TypeError(f"{argument} can be given by name only if bounds is a dict of names")
    for name in given:
        if name not in names:
            raise ValueError(
                f"{argument} names {name!r}, but the variables are {reprlib.repr(list(names))}"
            )
    for name in names:
        if missing is None and name not in given:
            raise ValueError(f"{argument} lacks a value for {name!r}")
    return [given.get(name, missing) for name in names]


def _title(variable: int | np.integer, names: Names) -> str:
    return f"variable {variable if names is None else repr(names[variable])} (x[{variable}])"
