"""`sweep`: all the solutions, for every value of a parameter.

To the plan, the journal and the workers, the parameter is one more variable: the last.
"""

import functools
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from niching.arguments.inputs import (
    as_arguments,
    describe,
    name_of,
    real_array,
    signature_of,
    takes,
)
from niching.arguments.variables import (
    Names,
    checked_bounds,
    checked_kinds,
    checked_starts,
    names_of,
)
from niching.diagram import Diagram
from niching.evaluation.model import checked_jac
from niching.result import Result
from niching.running.solve import solve
from niching.running.sweep_runs import Refinement, Sweep
from niching.runtime.arrays import Floats

MAX_VARIABLES = 300  # each step takes a dense Jacobian, and its eigenvalues
NARROWEST = 1e-9  # of its size: the least range of the parameter


def sweep(
    fun: Callable[..., Any],
    bounds: Any,
    parameter: Any,
    args: Any = (),
    *,
    goal: Literal["roots", "optima"] = "roots",
    periodic: Any = None,
    log: Any = None,
    x0: Any = None,
    jac: Callable[..., Any] | bool | None = None,
    max_evals: float | None = None,
    rng: Any = None,
    seed: Any = None,
    batch: int | None = None,
    journal: str | os.PathLike[str] | None = None,
    workers: Any = 1,
    vectorized: bool = False,
    progress: bool | None = None,
    max_time: float | None = None,
    timeout: float | None = None,
) -> Diagram:
    """Find every root of `fun(x, p)` in a box, for every `p` in a range: a bifurcation diagram.

    Solutions are sought afresh at many values of `p`, and each new one is followed through folds
    and onto the branches that cross its own. There may be up to 300 variables.

    Parameters
    ----------
    fun
        `fun(x, p, *args)` returns a residual for each variable, for an array `x` (D,) and a number
        `p`. It is read as dx/dt. NaN marks a point as undefined. With `vectorized`, `x` is (D, n)
        and `p` is (n,). With surplus equations only folds are found, and nothing is `stable`.
    bounds
        Of `x`, as for `minimize`.
    parameter
        The finite `(low, high)` of `p`; or `{"name": (low, high)}`, and then `log` can name it.
    goal
        With `"optima"`, `fun` returns one number, and its local minima are followed, along the
        bounds too. They are the `stable` parts. The rest are the saddles and maxima that join them.
    x0
        Guesses at `x`, each of which is tried at both ends and in the middle of the range.
    jac
        `jac(x, p, *args)` gives the derivatives by `x` alone: the Jacobian, or the gradient. True
        means that `fun` returns a pair, its values and those.
    max_evals
        What the branches leave of it goes on further searches. By default the run ends once many
        searches have found nothing new, or at 20,000 for each variable and for the parameter.

    The other arguments are those of `minimize`.

    Returns
    -------
    Diagram
        An exception, Ctrl-C included, has the diagram so far as its `result`.

    Examples
    --------
    >>> diagram = sweep(lambda x, p: p + x - x**3, [(-2, 2)], parameter=(-1, 1), rng=1)
    >>> [(event.kind, round(event.p, 6)) for event in diagram.events]
    [('fold', -0.3849), ('fold', 0.3849)]
    >>> sorted(diagram.at(0.375).xl[:, 0].round(6).tolist())
    [-0.651388, -0.5, 1.151388]
    """
    if not isinstance(goal, str) or goal not in ("roots", "optima"):
        raise ValueError(f'goal must be "roots" or "optima", not {describe(goal)}')
    args, jac, names = as_arguments(args), checked_jac(jac), names_of(bounds)
    _check_call(fun, args, "fun")
    if callable(jac):
        _check_call(jac, args, "jac")
    box, (name, ends) = _checked_box(bounds), _checked_parameter(parameter, names)
    log, is_logarithmic = _without(log, name)
    kinds = checked_kinds(box, None, periodic, log, None, names)
    if is_logarithmic and ends[0] <= 0:
        raise ValueError(f"the parameter {name!r} has log set, so its range must be positive")
    guesses = checked_starts(x0, box, kinds.periodic, names, bounds)
    own = {"periodic": kinds.periodic, "log": kinds.log, "jac": jac}
    calling = {"workers": workers, "vectorized": vectorized, "timeout": timeout}
    aim = {"goal": goal, "find": "all"}
    refine = functools.partial(_refine, fun, _named(box, names), args, own | calling, aim)

    logs = np.append(np.zeros(len(box), bool) if kinds.log is None else kinds.log, is_logarithmic)
    keywords = calling | {
        "periodic": np.append(kinds.periodic, False),
        "log": None if kinds.log is None and not is_logarithmic else logs,
        "x0": [[*x, p] for x in guesses for p in (ends[0], ends.mean(), ends[1])],
        "jac": functools.partial(_joined_jac, jac, goal) if callable(jac) else jac,
        "max_evals": max_evals, "rng": rng, "seed": seed, "batch": batch, "journal": journal,
        "progress": progress, "max_time": max_time,
    }  # fmt: skip
    joined = (
        functools.partial(_joined_pair, fun, goal)
        if jac is True
        else functools.partial(_joined, fun)
    )
    titles = names or tuple(f"x{j}" for j in range(len(box)))
    is_open_ended = max_evals is None and max_time is None
    new_run = functools.partial(Sweep, names=names, refine=refine, ends_when_quiet=is_open_ended)
    both = _named(np.vstack([box, ends]), (*titles, name))
    diagram: Any = solve(sweep, joined, both, args, keywords, new_run, **aim)
    return diagram


def _check_call(func: Any, args: tuple, name: str) -> None:
    if not callable(func):
        raise TypeError(f"{name} must be callable, not {describe(func)}")
    signature = signature_of(func)
    if signature is not None and not takes(signature, 2 + len(args)):
        raise TypeError(
            f"{name} is called with all the variables in one array x, then the parameter p, then "
            f"{len(args)} args, which does not fit {name_of(func) or name}{signature}"
        )


def _checked_box(bounds: Any) -> Floats:
    box = checked_bounds(bounds, refuses_ambiguity=True, allows_infinite=True)
    if len(box) > MAX_VARIABLES:
        raise ValueError(f"sweep takes up to {MAX_VARIABLES} variables, not {len(box)}")
    if (box[:, 0] == box[:, 1]).all():
        raise ValueError("the bounds fix every variable, so there is nothing to follow")
    return box


def _checked_parameter(parameter: Any, names: Names) -> tuple[str, Floats]:
    taken, name, pair = names or (), "p", parameter
    if isinstance(parameter, Mapping):
        if len(parameter) != 1:
            raise ValueError(
                f"sweep varies one parameter, not {len(parameter)}: pass others in args"
            )
        ((name, pair),) = parameter.items()
        if not (isinstance(name, str) and name.strip()):
            raise TypeError(f"the parameter's name must be a text, not {describe(name)}")
        if name in taken or (names is None and name[0] == "x" and name[1:].isdigit()):
            raise ValueError(f"{name!r} names both the parameter and a variable")
    while name in taken:
        name += "_"
    ends = real_array(pair)
    if ends is None or ends.shape not in ((2,), (1, 2)):
        raise (TypeError if ends is None else ValueError)(
            f"parameter must be the two ends of a range, as in (0, 1), not {describe(pair)}"
        )
    low, high = ends.ravel().tolist()
    if not np.isfinite(high - low):
        raise ValueError(f"the parameter's range must be finite, not ({low}, {high})")
    if low > high:
        raise ValueError(f"the parameter's range is reversed: {low} is above {high}")
    if high - low <= NARROWEST * abs(high):
        raise ValueError(
            f"the parameter's range ({low}, {high}) is too narrow to follow. For one value, call "
            "niching.roots or niching.minimize"
        )
    return name, ends.ravel()


def _without(flags: Any, name: str) -> tuple[Any, bool]:
    """Flags that are given by name, less the parameter's; and its own."""
    chosen = [flags] if isinstance(flags, str) else flags
    if isinstance(chosen, list | tuple | set) and all(isinstance(one, str) for one in chosen):
        chosen = dict.fromkeys(chosen, True)
    if not (isinstance(chosen, Mapping) and name in chosen):
        return flags, False
    return {key: flag for key, flag in chosen.items() if key != name} or None, bool(chosen[name])


def _named(box: Floats, names: Names) -> Any:
    pairs = [tuple(pair) for pair in box.tolist()]
    return pairs if names is None else dict(zip(names, pairs))


def _joined(func: Callable[..., Any], u: Floats, *args: Any) -> Any:
    return func(u[:-1], float(u[-1]) if u.ndim == 1 else u[-1], *args)


def _joined_jac(jac: Callable[..., Any], goal: str, u: Floats, *args: Any) -> Floats:
    return _widened(_joined(jac, u, *args), goal, u)


def _joined_pair(fun: Callable[..., Any], goal: str, u: Floats, *args: Any) -> Any:
    told = _joined(fun, u, *args)
    if not (isinstance(told, tuple | list) and len(told) == 2):
        return told  # the model says what is wrong with it
    values = real_array(told[0])
    is_undefined = u.ndim == 1 and values is not None and not np.isfinite(values).any()
    return np.nan if is_undefined else (told[0], _widened(told[1], goal, u))


def _widened(given: Any, goal: str, u: Floats) -> Floats:
    """With zeros for the derivatives by the parameter, which the engine measures for itself."""
    array = real_array(given.toarray() if hasattr(given, "toarray") else given)
    shape = (len(u) - 1, *u.shape[1:])
    rows = 1 if array is None or goal == "optima" else max(array.size // math.prod(shape), 1)
    if array is not None and array.ndim > len(shape) and goal == "roots":
        rows = len(array)
    if array is None or array.squeeze().shape != tuple(n for n in (rows, *shape) if n != 1):
        kind = "gradient" if goal == "optima" else "Jacobian, a row for each residual,"
        raise TypeError(
            f"jac must give the {kind} by the {len(u) - 1} variables and not by the parameter, "
            f"but gave {describe(given)}"
        )
    return np.concatenate([array.reshape(rows, *shape), np.zeros((rows, 1, *shape[1:]))], axis=1)


def _fixed(func: Callable[..., Any], p: float, x: Floats, *args: Any) -> Any:
    return func(x, p if x.ndim == 1 else np.full(x.shape[1], p), *args)


def _refine(
    fun: Callable[..., Any], bounds: Any, args: tuple, keywords: dict[str, Any],
    aim: dict[str, Any], p: float, guesses: Floats, scales: Floats,
) -> Result:  # fmt: skip
    """What `Diagram.at` calls, with guesses at the free variables and a scale for each."""
    keywords = keywords | {"rng": 0, "progress": False}
    if callable(keywords["jac"]):
        keywords["jac"] = functools.partial(_fixed, keywords["jac"], p)
    new_run = functools.partial(Refinement, guesses=guesses, scales=scales)
    return solve(sweep, functools.partial(_fixed, fun, p), bounds, args, keywords, new_run, **aim)
