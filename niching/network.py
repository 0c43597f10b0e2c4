"""What `saddles` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from niching.result import Result
from niching.runtime.arrays import Floats, Ints


@dataclass(eq=False, repr=False, kw_only=True)
class Saddles(Result):
    """A `Result` whose points are saddles, lowest first.

    Attributes
    ----------
    minima : Result
        The minima, lowest first. Its `coverage` is the only one that is known.
    connects : ndarray (n, 2) of int
        The two rows of `minima` that each saddle joins. They are equal if it leads round an angle,
        or to a copy under `key`. -1 stands for a side whose descent reached none of them.
    barriers : ndarray (n, 2)
        How far each saddle lies above those two minima.
    """

    minima: Result
    connects: Ints

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.minima, Result) or self.minima.xl.shape[1] != self.xl.shape[1]:
            raise ValueError("minima does not fit the other fields")
        connects, rows = self.connects, np.arange(-1, len(self.minima.xl))
        is_table = isinstance(connects, np.ndarray) and connects.shape == (len(self.xl), 2)
        if not (is_table and connects.dtype.kind == "i" and np.isin(connects, rows).all()):
            raise ValueError("connects does not fit the other fields")

    @property
    def barriers(self) -> Floats:
        return self.funl[:, None] - np.append(self.minima.funl, np.nan)[self.connects]

    def _details(self) -> dict[str, Any]:
        return dict(zip(["from", "to"], self.connects.T)) | super()._details()

    def plot(
        self, ax: Any = None, *, evaluations: int | None = None, names: Sequence[str] | None = None
    ) -> Any:
        """Draw the network, and return the Matplotlib axes.

        With one or two free variables it is drawn on the landscape, as `Result.plot` draws that.
        With more, it is a disconnectivity graph: each minimum is the tip of a branch, and branches
        meet at the height of the lowest way between them.
        """
        from niching.showing.network_plots import plot_network

        return plot_network(self, ax, evaluations, self._names(names))


def parts_of(count: int, connects: Ints) -> Ints:
    """For each of so many minima, the lowest one that a chain of saddles joins it to."""
    parts = np.arange(count)
    for pair in connects[(connects >= 0).all(axis=1)]:
        parts[parts == parts[pair].max()] = parts[pair].min()
    return parts
