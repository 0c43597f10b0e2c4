"""What `sweep` returns."""

import textwrap
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from niching.arguments.inputs import describe, real_array
from niching.arguments.variables import Kinds, Names
from niching.engine.continuation.curve import Arcs
from niching.result import Result
from niching.runtime.arrays import Bools, Floats
from niching.showing.display import PROSE_WIDTH, ROWS, printable

if TYPE_CHECKING:
    import pandas as pd

Refine = Callable[[float, Floats, Floats], Result]
SHOWN_VARIABLES = 4


@dataclass(eq=False)
class Branch:
    """A curve of solutions, in order along it. Its events are among its points.

    Attributes
    ----------
    p, x : ndarray (k,) and (k, D)
        Angles stay within their bounds, so they jump at the seam: see `numpy.unwrap`.
    stable : ndarray (k,) of bool
        Every eigenvalue of the Jacobian has a negative real part; for optima, it is a minimum.
        False at an event.
    closed : bool
        It is a loop, whose last point is its first.
    """

    p: Floats
    x: Floats
    stable: Bools
    closed: bool
    _arcs: Arcs = field(repr=False)


class Event(NamedTuple):
    """`kind` is "fold", "branch point" or "hopf"."""

    kind: str
    p: float
    x: Floats


@dataclass(eq=False, repr=False)
class Diagram:
    """The solutions for every value of a parameter.

    Attributes
    ----------
    branches : list of Branch
        Each has `p` (k,), `x` (k, D), `stable` (k,) and `closed`. A branch goes on through folds
        and crossings, but each arm of a pitchfork is a branch of its own.
    events : list of Event
        Each has `kind` ("fold", "branch point" or "hopf"), `p` and `x`. In order of `p`.
    nfev, replayed : int
        The evaluations that the run used, and how many of those a journal supplied.
    success : bool
        There is a branch, and every solution that was found was followed to its ends.
    message : str
        What was found, and what may have been missed.
    names : tuple of str, or None
        Of the variables, if `bounds` named them.
    parameter : str
        Its name.
    """

    branches: list[Branch]
    events: list[Event]
    nfev: int
    replayed: int
    success: bool
    message: str
    names: Names
    parameter: str
    _: KW_ONLY
    _bounds: Floats  # these two include the parameter
    _kinds: Kinds
    _goal: str
    _refine: Refine | None

    def at(self, p: float) -> Result:
        """The roots or minima of the branches at that value, refined and verified.

        It calls the function again, outside the budget and the journal: the result's `nfev` says
        how often. Roots are in order of their variables, and minima of their values.
        """
        value, (low, high) = real_array(p), self._bounds[-1]
        if value is None or value.size != 1:
            raise TypeError(f"at takes one value of the parameter, not {describe(p)}")
        p = float(value.item())
        if not low <= p <= high:
            raise ValueError(f"{self.parameter} = {p} is outside the range ({low}, {high})")
        if self._refine is None:
            raise ValueError("a diagram that was pickled has no function with which to refine")
        guesses = [
            (point[:-1], branch._arcs.scales[k, :-1])
            for branch in self.branches
            for k, point in branch._arcs.crossings(branch.p, p)
            if self._goal == "roots" or branch._arcs.is_stable[k]
        ]
        table = np.reshape(guesses, (len(guesses), 2, len(self._free) - 1))
        return self._refine(p, table[:, 0], table[:, 1])

    def to_frame(self) -> "pd.DataFrame":
        """A row for each point: `branch`, the parameter, the variables, `stable` and `event`."""
        import pandas as pd

        branches, titles = self.branches, [self.parameter, *self._titles]
        points = np.vstack([np.empty((0, len(titles))), *(np.c_[b.p, b.x] for b in branches)])
        frame = pd.DataFrame(points, columns=titles)
        details = {
            "branch": np.repeat(np.arange(len(branches)), [len(one.p) for one in branches] or 0),
            "stable": np.concatenate([np.zeros(0, bool), *(one.stable for one in branches)]),
            "event": [kind for one in branches for kind in one._arcs.events],
        }
        for name, values in details.items():
            place = 0 if name == "branch" else frame.shape[1]
            while name in frame:  # a variable may well be called "event"
                name += "_"
            frame.insert(place, name, values)
        return frame

    def plot(self, ax: Any = None, *, y: Any = None) -> Any:
        """Draw the branches, dashed where unstable, and the events. Returns the Matplotlib axes.

        Parameters
        ----------
        y
            What to draw against the parameter: a variable's name or number, or a function of `x`.
            By default, the variable that best tells the branches apart.
        """
        from niching.showing.diagram_plot import plot_diagram

        return plot_diagram(self, ax, y)

    @property
    def _free(self) -> np.ndarray:
        return np.flatnonzero(self._bounds[:, 0] < self._bounds[:, 1])

    @property
    def _titles(self) -> list[str]:
        return list(self.names or (f"x{j}" for j in range(len(self._bounds) - 1)))

    def __repr__(self) -> str:
        lines = textwrap.wrap(printable(self.message), PROSE_WIDTH)
        for event in self.events[:ROWS]:
            pairs = [(self.parameter, event.p), *zip(self._titles[:SHOWN_VARIABLES], event.x)]
            cells = [f"{printable(name)} = {value:.7g}" for name, value in pairs]
            cells += ["..."] * (len(event.x) > SHOWN_VARIABLES)
            lines.append(f"{event.kind:>14}: {', '.join(cells)}")
        if len(self.events) > ROWS:
            lines.append(f"and {len(self.events) - ROWS:,} more events")
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        # The function may be a lambda, or hold a great deal of data.
        return vars(self) | {"_refine": None}
