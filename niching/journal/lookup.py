"""Finding a point among a journal's rows, though a spreadsheet has rounded them."""

from decimal import Decimal

import numpy as np

from niching.journal.dialect import digits
from niching.runtime.arrays import Floats, Ints

NEAR = 1e-5  # of a variable's range: a point that went through a text file still matches
SPREADSHEET_DIGITS = 15


class Lookup:
    """Gives out each of `rows` once. Of equal points, the earliest goes first."""

    def __init__(self, points: Floats, rows: Ints, bounds: Floats) -> None:
        self.is_taken = np.zeros(len(points), bool)
        self.is_rounded = np.zeros(len(points), bool)
        self._next = np.full(len(points), -1)  # the following row with the same point
        self._first: dict[bytes, int] = {}
        for row in rows[::-1].tolist():
            key = _key(points[row])
            self._next[row], self._first[key] = self._first.get(key, -1), row

        # A save rounds all that was written so far, so the rounded rows are the first ones.
        for row in rows.tolist():
            point = points[row].tolist()
            if max(map(digits, point)) > SPREADSHEET_DIGITS:
                break
            self.is_rounded[row] = not all(x.is_integer() for x in point)
        low, high = bounds.T
        self._axis, self._reach = int((high > low).argmax()), NEAR * (high - low)
        self._reach[high == low] = NEAR * np.abs(low[high == low])
        rounded = np.flatnonzero(self.is_rounded)
        self._sorted = rounded[np.argsort(points[rounded, self._axis], kind="stable")]
        self._points = np.asfortranarray(points[self._sorted])
        units = [_last_place(x) for x in self._points.ravel().tolist()]
        self._slack = np.minimum(np.reshape(units, self._points.shape), self._reach)

    def take(self, point: Floats) -> int | None:
        if not self._first:
            return None
        row = self._first.get(key := _key(point), -1)
        while row >= 0 and self.is_taken[row]:
            row = int(self._next[row])
        if row >= 0:
            self._first[key] = row
        elif not len(self._sorted) or (row := self._rounded_from(point)) < 0:
            return None
        self.is_taken[row] = True
        return row

    def match_exactly(self) -> None:
        """From now on. A search that takes differences is misled by a neighbour's value."""
        self._sorted = self._sorted[:0]

    def _rounded_from(self, point: Floats) -> int:
        x, reach = point[self._axis], self._reach[self._axis]
        near = slice(*self._points[:, self._axis].searchsorted([x - reach, x + reach]))
        fits = (np.abs(self._points[near] - point) <= self._slack[near]).all(axis=1)
        rows = self._sorted[near][fits]
        rows = rows[~self.is_taken[rows]]
        return int(rows.min()) if len(rows) else -1


def _key(point: Floats) -> bytes:
    return (point + 0.0).tobytes()  # spreadsheets drop the sign of zero


def _last_place(number: float) -> float:
    exponent = Decimal(repr(number)).as_tuple().exponent
    return 10.0**exponent if isinstance(exponent, int) else 0.0
