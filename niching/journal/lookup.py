"""Finding a point among a journal's rows, though a spreadsheet has rounded them."""

import itertools

import numpy as np

from niching.journal.dialect import digits, last_places
from niching.runtime.arrays import Bools, Floats, Ints

NEAR = 1e-5  # of its size: a number that went through a text file still matches
SPREADSHEET_DIGITS = 15
FEWEST_DIGITS = 6  # a column in which no number has so many was chosen round, or says too little
MOST_MISSES = 32  # in a row: after that the call is not retracing the rounded rows


class Lookup:
    """Gives out each of `rows` once. Of equal points, the earliest goes first.

    Rows are sorted by a hash of their points, which takes a tenth of the memory of a dict.
    """

    def __init__(self, points: Floats, rows: Ints, may_be_rounded: Bools) -> None:
        self._points = points
        self.is_taken = np.zeros(len(points), bool)
        hashes = np.fromiter((hash(_key(points[row])) for row in rows), np.int64, len(rows))
        self._rows = rows[np.argsort(hashes, kind="stable")]
        hashes.sort()
        self._hashes = hashes
        self._resume_at: dict[int, int] = {}  # for a point of many rows, by its first place
        rounded = _rounded_rows(points, rows[may_be_rounded[rows]])
        self.is_rounded = np.zeros(len(points), bool)
        self.is_rounded[rounded] = True
        self._rounded = _Rounded(points, rounded) if len(rounded) else None
        self._misses = 0

    def take(self, point: Floats) -> int | None:
        row = self._equal_to(point) if len(self._rows) else None
        if row is None and self._rounded is not None and self._misses < MOST_MISSES:
            rows = self._rounded.matching(point)
            row = min(rows[~self.is_taken[rows]].tolist(), default=None)
        if row is None:
            self._misses += 1
        else:
            self.is_taken[row], self._misses = True, 0
        return row

    def match_exactly(self) -> None:
        """From now on. A search that takes differences is misled by a neighbour's value."""
        self._rounded = None

    def _equal_to(self, point: Floats) -> int | None:
        code = hash(key := _key(point))
        first = int(self._hashes.searchsorted(code))
        for place in range(self._resume_at.get(first, first), len(self._rows)):
            if self._hashes[place] != code:
                break
            row = int(self._rows[place])
            if not self.is_taken[row] and _key(self._points[row]) == key:
                if place > first:
                    self._resume_at[first] = place
                return row
        return None


class _Rounded:
    """Rows whose digits alone say how far they may be from their points. The box has no say,
    for it may be infinite, or far wider than what tells two points apart."""

    def __init__(self, points: Floats, rows: Ints) -> None:
        self._axis = int(np.ptp(points[rows], axis=0).argmax())
        self._rows = rows[np.argsort(points[rows, self._axis], kind="stable")]
        self._points = np.asfortranarray(points[self._rows])
        self._slack = np.column_stack([_slack(column) for column in self._points.T])
        self._reach = self._slack[:, self._axis].max()

    def matching(self, point: Floats) -> Ints:
        x, along = point[self._axis], self._points[:, self._axis]
        near = slice(
            along.searchsorted(x - self._reach), along.searchsorted(x + self._reach, "right")
        )
        return self._rows[near][(abs(self._points[near] - point) <= self._slack[near]).all(axis=1)]


def _rounded_rows(points: Floats, rows: Ints) -> Ints:
    """A save rounds all that was written so far, so the rounded rows are the first ones."""
    short = itertools.takewhile(
        lambda row: max(map(digits, points[row].tolist())) <= SPREADSHEET_DIGITS, rows
    )
    rows = np.fromiter(short, np.int64)
    return rows[(points[rows] != np.round(points[rows])).any(axis=1)]


def _slack(column: Floats) -> Floats:
    """Just under a unit in the last place. Where zeros may have been dropped from a number's end,
    that is held to `NEAR`, or to the column's last decimal place."""
    if all(digits(float(x)) < FEWEST_DIGITS for x in column):
        return np.zeros(len(column))
    units = last_places(column)
    return 0.999 * np.minimum(units, np.maximum(NEAR * np.abs(column), units.min()))


def _key(point: Floats) -> bytes:
    return (point + 0.0).tobytes()  # spreadsheets drop the sign of zero
