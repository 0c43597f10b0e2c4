"""What a run returns."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from niching import saving
from niching.runtime.arrays import Bools, Floats, Ints
from niching.showing import display
from niching.showing.landscape import Landscape, Optima

if TYPE_CHECKING:
    import pandas as pd

_DERIVED = ("x", "fun", "status")
_UNSET: Any = None  # a default that depends on how many optima there are


@dataclass(eq=False, repr=False)
class Result(Mapping[str, Any]):
    """The optima that a run found, best first.

    As with SciPy's `OptimizeResult`, each attribute is also a key: `result["x"]`, `dict(result)`.

    Attributes
    ----------
    xl : ndarray (n, D)
        The optima.
    funl : ndarray (n,)
        The objective's values there.
    names : tuple of str, or None
        Of the variables, if `bounds` named them.
    xerr : ndarray (n, D)
        A bound on how far each point may be from the exact solution. NaN if unknown.
    active : ndarray (n, D) of int
        -1 on the lower bound, 1 on the upper, and else 0.
    eigenvalues : ndarray (n, D)
        Of the Hessian, along the directions that are free. For roots, of a square system's
        Jacobian, and complex. NaN stands for those that are unknown or do not exist.
    cov, stderr : ndarray (n, D, D) and (n, D), or None
        From `least_squares`, the covariance of each fit and its standard errors, as
        `scipy.optimize.curve_fit` defines them. Infinite where the data decide nothing.
    undetermined : ndarray (n, D) of bool
        The variables that change along the ridge that a point is on.
    group : ndarray (n,) of int
        Points of one connected set share a number.
    isolated : ndarray (n,) of bool
        The point was shown to lie on no ridge or plateau of equal value. With `raw`, all true.
    confirmed : ndarray (n,) of bool
        True for a point that was refined, and tested to be an optimum and no repeat of another.
    violation : ndarray (n,)
        Each point's largest violation of a constraint.
    residuals : ndarray (n, m) or None
        From `roots` and `least_squares`, the function's values at each point.
    coverage : float
        With 95% confidence, at least this share of uniform starts in the box leads to an optimum
        that the run has seen. 0 if unknown.
    x, fun
        The best optimum and its value; NaN if there is none.
    nfev : int
        The evaluations that the run used.
    replayed : int
        How many of those a journal supplied, with no call of the objective.
    njev, nit : int
        The evaluations of `jac`, and the iterations of the search.
    success : bool
        There is a refined optimum, and the run was not stopped. With `raw`, there is a solution.
    status : int
        0 with `success`. Otherwise 1 if there are points in `xl`, and 2 if there are none.
    message : str
        What was found, and any reason to doubt that it is everything.
    method : str
        The algorithm that ran.
    """

    xl: Floats
    funl: Floats
    isolated: Bools
    nfev: int
    replayed: int
    success: bool
    message: str
    method: str
    _: KW_ONLY
    confirmed: Bools = _UNSET
    coverage: float = 0.0
    violation: Floats = _UNSET
    residuals: Floats | None = None
    nit: int = 0
    njev: int = 0
    names: tuple[str, ...] | None = None
    xerr: Floats = _UNSET
    active: Ints = _UNSET
    eigenvalues: np.ndarray = _UNSET
    cov: Floats | None = None
    stderr: Floats | None = None
    undetermined: Bools = _UNSET
    group: Ints = _UNSET
    _landscape: Landscape

    # Arrays have no truth value, so a mapping's comparison could only raise.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        count, shape = len(self.xl), self.xl.shape
        defaults: dict[str, Callable[[], np.ndarray]] = {
            "confirmed": lambda: np.zeros(count, bool),
            "violation": lambda: np.zeros(count),
            "xerr": lambda: np.full(shape, np.nan),
            "active": self._ends_touched,
            "eigenvalues": lambda: np.full(shape, np.nan),
            "undetermined": lambda: np.zeros(shape, bool),
            "group": lambda: np.arange(count),
        }
        for name, default in defaults.items():
            if getattr(self, name) is _UNSET:
                setattr(self, name, default())
        if self.stderr is None and self.cov is not None:
            self.stderr = np.sqrt(np.diagonal(self.cov, axis1=1, axis2=2))

    def _ends_touched(self) -> Ints:
        """A fixed variable is at both ends, and so at neither. Angles and labels have no ends."""
        landscape = self._landscape
        low, high = landscape.bounds.T
        has_ends = ~(landscape.flags("periodic") | landscape.flags("categorical"))
        return ((self.xl >= high).astype(int) - (self.xl <= low)) * has_ends

    @property
    def x(self) -> Floats:
        return self.xl[0] if len(self.xl) else np.full(self.xl.shape[1], np.nan)

    @property
    def fun(self) -> float:
        return float(self.funl[0]) if len(self.funl) else np.nan

    @property
    def status(self) -> int:
        return 0 if self.success else 1 if len(self.xl) else 2

    def __iter__(self) -> Iterator[str]:
        stored = (name for name, value in vars(self).items() if value is not None)
        return iter([*_DERIVED, *(name for name in stored if not name.startswith("_"))])

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, key: str) -> Any:
        if not (isinstance(key, str) and key in iter(self)):
            raise KeyError(key)
        return getattr(self, key)

    def __setitem__(self, key: str, value: Any) -> None:
        setattr(self, key, value)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        # Without this, NumPy would take a result for the sequence of its keys.
        cell = np.empty((), object)
        cell[()] = self
        return cell

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file, from which `niching.load` gives back every number exactly."""
        saving.save(self, path)

    def to_frame(self, names: Sequence[str] | None = None, *, full: bool = False) -> "pd.DataFrame":
        """A row per optimum. The columns are the variables, and then `fun`.

        After those come `residual` (the largest, in size) if there are residuals, `violation` if
        there are constraints, and `confirmed` if some points are and some are not.

        Parameters
        ----------
        names
            Of the variables. The default is the result's own, or `x0`, `x1`, ...
        full
            Add `confirmed`, `isolated` and `group`, and for each variable `<name>_xerr` and, of a
            fit, `<name>_stderr`.
        """
        import pandas as pd

        chosen, details = self._names(names), {"fun": self.funl} | self._details()
        if full:
            details |= {name: self[name] for name in ("confirmed", "isolated", "group")}
            for kind in filter(self.__contains__, ("stderr", "xerr")):
                details |= {f"{name}_{kind}": row for name, row in zip(chosen, self[kind].T)}
        for name, count in Counter(chosen if names is None else [*chosen, *details]).items():
            if count > 1:
                fault = "is the name of another column" if name in details else "is repeated"
                raise ValueError(f"each variable needs a name of its own, but {name!r} {fault}")
        columns: dict[str, Any] = {}
        for j, (name, values) in enumerate(zip(chosen, self.xl.T)):
            labels = self._landscape.labels_of(j)
            columns[name] = [labels[int(value)] for value in values] if labels else values
        for name, values in details.items():
            while name in columns:  # a variable may well be called "group"
                name += "_"
            columns[name] = values
        return pd.DataFrame(columns)

    def _details(self) -> dict[str, Any]:
        """The further columns that have something to say, in frames and in print."""
        details: dict[str, Any] = {}
        if self.residuals is not None:
            details["residual"] = np.abs(self.residuals).max(axis=1, initial=0.0)
        if self._landscape.limits is not None or self.violation.any():
            details["violation"] = self.violation
        if self.confirmed.any() and not self.confirmed.all():
            details["confirmed"] = self.confirmed
        return details

    def plot(
        self, ax: Any = None, *, evaluations: int | None = None, names: Sequence[str] | None = None
    ) -> Any:
        """Draw the optima, and return the Matplotlib axes.

        With one or two free variables they are drawn on the landscape. With more, each optimum
        is a line across the variables' ranges, coloured by its value. If the box is endless or
        far wider than the optima, only the part around them is shown.

        Parameters
        ----------
        evaluations
            How many new evaluations the landscape may cost. By default it is drawn from those
            that the run made, and only a built-in problem is called again.
        names
            Of the variables.
        """
        from niching.showing.plots import plot_optima

        optima = Optima(self.xl, self.funl, self.isolated, self.confirmed, self.stderr, self.nfev)
        return plot_optima(optima, self._landscape, ax, evaluations, self._names(names))

    def _names(self, names: Sequence[str] | None) -> list[str]:
        variables = self.xl.shape[1]
        if names is None:
            return list(self.names or (f"x{j}" for j in range(variables)))
        if isinstance(names, str) or len(names) != variables:
            raise ValueError(f"names must be a list of {variables} names, not {names!r}")
        return [str(name) for name in names]

    def __getstate__(self) -> dict[str, Any]:
        # The objective may be a lambda, or hold a great deal of data.
        return vars(self) | {"_landscape": self._landscape._replace(values_at=None, is_free=False)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # What an earlier release pickled lacks the later fields.
        vars(self).update({"coverage": self.coverage, "nit": self.nit, "njev": self.njev} | state)
        self.__post_init__()

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
