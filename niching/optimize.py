"""`minimize` and `maximize`."""

from collections.abc import Callable
from typing import Any, Unpack

from niching.arguments.keywords import Keywords, spelled_out
from niching.result import Result
from niching.running.solve import solve


@spelled_out
def minimize(
    func: Callable[..., Any], bounds: Any, args: Any = (), **keywords: Unpack[Keywords]
) -> Result:
    """Find all the minima of a function in a box.

    Parameters
    ----------
    func
        `func(x, *args) -> float`, where `x` is an array (D,) that it may keep or change. NaN and
        infinite values mark a point as undefined. An `@njit` function or a built-in problem runs
        with no Python in the loop, if `jac` and any nonlinear constraints are `@njit` too. Its
        `x` is then a buffer that is used again, so it must copy `x` to keep it.
    bounds
        A `(low, high)` pair for each of up to 1,000 variables, a dict of those by name, a
        `scipy.optimize.Bounds`, a tuple `(lows, highs)`, or a DataFrame labelled `min` and `max`.
        Equal ends fix a variable. An end may be infinite, or None.
    args
        Further arguments of `func` and `jac`.
    constraints
        One or several of SciPy's `LinearConstraint`, `NonlinearConstraint` or dicts. Equal ends
        make an equality. Each is met to 1e-8, or to 1e-12 of its limit if that is more, and at a
        confirmed point also to within rounding of the variables. They are called once with each
        evaluation, and their own `jac` is not used. `func` is called at infeasible points too,
        unless a constraint has `keep_feasible`.
    integrality
        A flag for each variable, or one for all: it takes whole numbers only. No point is then
        evaluated twice.
    periodic
        Likewise: its two bounds are the same place, as for an angle.
    log
        Likewise: it is searched by its logarithm. By default, a positive range of three decades
        or more is searched both ways.
    categorical
        Likewise: its whole numbers are labels, with no order. With `find="all"`, each label has
        its own optima.
    key
        `key(x)` gives numbers that are equal for points that are the same solution, as
        `np.sort(x)` does for interchangeable terms. It costs no evaluation.
    x0
        A point (D,) or several (n, D) to try first.
    jac
        `jac(x, *args)` gives the gradient (D,). True means that `func` returns a pair, its value
        and its gradient.
    method
        The algorithm: `"auto"`, or a name in `niching.algorithms.registry.METHODS`.
    options
        The algorithm's parameters, by name. The defaults are its paper's.
    max_evals
        The most calls of `func`. The default is 20,000 for each free variable.
    coverage
        Stop once `Result.coverage` reaches this, which is above 0 and below 1.
    find
        `"global"` returns the optima within `tol` of the best, and `"all"` local optima too.
    tol
        In the units of `func`. The default is a millionth of the depth of the best basin, and
        the errors of the values are added to either.
    xtol
        The accuracy wanted, in each variable's units: one number, or one for each. Variables then
        take only multiples of it, or their bounds, and no point is evaluated twice.
    raw
        Run the algorithm as published, and return whatever set it returns, with no merging or
        refining.
    rng, seed
        Whatever `numpy.random.default_rng` takes. `seed` is SciPy's older name for it.
    workers
        A number of processes, -1 for one per core, or a map-like callable such as the `map` of
        a Dask client. It does not change the result.
    batch
        Keep about this many points in flight, to fill many workers. It changes the result.
    vectorized
        `func` takes an array (D, n), a point per column, and returns n values. So do `jac` and
        the constraints, whose results gain a last axis of length n.
    callback
        Called after each iteration of the search with a `Result` of the current solutions.
        Returning true, or raising `StopIteration`, ends the run at once.
    progress
        Show a progress bar: always, never, or by default after ten seconds on a terminal or in a
        notebook.
    max_time
        A limit in seconds. An evaluation that has started is left to finish.
    timeout
        Seconds after which one evaluation is ended, and counts as undefined.
    journal
        A file to which each evaluation is appended. Points that are already in it cost nothing,
        so the same call resumes after a crash, or goes on with a larger budget.

    Returns
    -------
    Result
        `xl` and `funl` hold the optima and their values, best first. If the run ends in an
        exception or Ctrl-C, the result so far is that exception's `result`.

    Examples
    --------
    >>> def himmelblau(x):
    ...     return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2
    >>> minimize(himmelblau, [(-6, 6), (-6, 6)], rng=1).xl.shape
    (4, 2)
    """
    return solve(minimize, func, bounds, args, keywords)


@spelled_out
def maximize(
    func: Callable[..., Any], bounds: Any, args: Any = (), **keywords: Unpack[Keywords]
) -> Result:
    """Find all the maxima of a function in a box. The arguments are those of `minimize`.

    Examples
    --------
    >>> import niching
    >>> problem = niching.problems.cec2013(2)
    >>> maximize(problem, problem.bounds, rng=1).xl.shape
    (5, 1)
    """
    return solve(maximize, func, bounds, args, keywords, maximize=True)
