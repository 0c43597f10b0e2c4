"""`roots` and `least_squares`, the calls whose function returns a vector."""

from collections.abc import Callable
from typing import Any, Unpack

from niching.arguments.keywords import Keywords, spelled_out
from niching.result import Result
from niching.running.solve import solve


@spelled_out
def roots(
    fun: Callable[..., Any], bounds: Any, args: Any = (), **keywords: Unpack[Keywords]
) -> Result:
    """Find every point in a box at which a vector function is zero.

    There may be more equations than variables, or fewer. A pole or a near miss is not a root, a
    multiple root is returned once, and points of a curve of roots are marked as not isolated.

    Parameters
    ----------
    fun
        `fun(x, *args)` returns m residuals, or one number, for an array `x` (D,). NaN marks a point
        as undefined. With `vectorized`, it takes (D, n) and returns (m, n).
    bounds
        As for `minimize`. With two variables, a tuple of two lists that could be either two pairs
        or `(lows, highs)` is refused.
    jac
        `jac(x, *args)` gives the Jacobian (m, D). True means that `fun` returns a pair, its
        residuals and their Jacobian.
    tol
        A point whose residuals are all within this of zero also counts as a root.
    find
        It has no effect.

    The other arguments are those of `minimize`.

    Returns
    -------
    Result
        `xl` holds the roots, `residuals` a row for each, and `funl` their sums of squares. With no
        root, `xl` is empty, `success` is false, and `message` gives the smallest residual.

    Examples
    --------
    >>> def circle_and_line(x):
    ...     return [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1]
    >>> result = roots(circle_and_line, [(-6, 6), (-6, 6)], rng=1)
    >>> sorted(result.xl.round(6).tolist())
    [[-3.0, -4.0], [4.0, 3.0]]
    """
    return solve(roots, fun, bounds, args, keywords, goal="roots")


@spelled_out
def least_squares(
    fun: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    *,
    absolute_sigma: bool = False,
    **keywords: Unpack[Keywords],
) -> Result:
    """Find every point in a box at which the sum of squared residuals is least.

    Parameters
    ----------
    fun, bounds, jac
        As for `roots`.
    find
        `"global"` returns the best fits, and `"all"` every fit that is best in its neighbourhood.
    tol
        Fits whose sums of squares are within this of the least count as equally good.
    absolute_sigma
        The residuals are already divided by their standard deviations, so `cov` is not scaled by
        the misfit that is left. As in `scipy.optimize.curve_fit`.

    The other arguments are those of `minimize`.

    Returns
    -------
    Result
        `xl` holds the fits, `residuals` a row for each, and `funl` their sums of squares, which
        is twice the `cost` of `scipy.optimize.least_squares`.

    Examples
    --------
    Two rates of decay explain the data equally well in either order.

    >>> import numpy as np
    >>> t = np.linspace(0, 4, 20)
    >>> def misfit(rates, measured):
    ...     return np.exp(-rates[0] * t) + np.exp(-rates[1] * t) - measured
    >>> measured = np.exp(-0.5 * t) + np.exp(-2 * t)
    >>> result = least_squares(misfit, [(0, 5), (0, 5)], args=(measured,), rng=1)
    >>> sorted(result.xl.round(4).tolist())
    [[0.5, 2.0], [2.0, 0.5]]
    """
    return solve(
        least_squares, fun, bounds, args, keywords, goal="fits", absolute_sigma=absolute_sigma
    )
