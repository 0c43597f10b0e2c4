"""A file of evaluations, from which a run resumes, and from which later runs learn.

To a call, each row is either its *own*, made by the same call before a crash or with a smaller
budget, or *prior*: there before that call first began. It retraces its own rows by looking up each
point, and takes the prior ones as knowledge. Marks in the file keep the two apart.
They also make rows void: all of a function that has changed, and the failures of an outage.
"""

import hashlib
import os
import secrets
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from niching.arguments.inputs import as_generator
from niching.journal.check import has_changed, is_out_of_order, suspect_failures
from niching.journal.dialect import last_places
from niching.journal.file import JournalFile
from niching.journal.format import Contents, Mark
from niching.journal.lookup import NEAR, Lookup
from niching.journal.names import Names
from niching.runtime.arrays import Bools, Floats, Ints

LOST_SHARE = 0.2  # of the rows: so many may have been deleted, or go unused with no remark


class Diverged(Exception):
    """The call cannot retrace its own rows. It has to `start_over`, with them as prior ones."""


class Journal:
    """An open journal, as one call sees it.

    Parameters
    ----------
    rng
        As the user gave it.
    call
        All else that steers the search, but not its budget: numbers, text, arrays and containers.
    names
        Of the variables, for a new file.

    Attributes
    ----------
    seed
        For a call that has none. It is the one that the same call had before.
    paid
        The rows that this call has added.
    may_restart
        The call can make use of prior rows. If not, it goes on without those it cannot retrace.
    is_retracing
        The call has rows of its own, and has not yet come to their end.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        bounds: Floats,
        rng: Any,
        call: Any = (),
        names: Names = None,
    ) -> None:
        is_seed = isinstance(rng, int | np.integer)
        state = None if is_seed or rng is None else as_generator(rng).bit_generator.state
        self._call = hashlib.sha256(repr(_plain((call, state))).encode()).hexdigest()[:12]
        self.seed = int(rng) if is_seed else secrets.randbits(48)
        self._file = JournalFile(
            Path(path).expanduser().resolve(), bounds, names, self._mark("call")
        )
        stored = self._file.contents()
        if not is_seed:
            calls = [mark for mark in stored.marks if mark.call]
            same = [mark for mark in calls if mark.call == self._call] or calls
            self.seed = same[-1].seed if same else stored.seed
        self.paid, self.may_restart = 0, False
        self._finding: str | None = None  # of `verify`
        self._begin(stored, may_resume=True)

    def _mark(self, kind: str) -> Mark:
        return Mark(kind, 0, self._call, self.seed)

    def _begin(self, stored: Contents, may_resume: bool) -> None:
        rows, variables = np.arange(len(stored.records)), len(stored.bounds)
        self._bounds, self._numbers = stored.bounds, stored.numbers
        self._points, self._values = np.hsplit(stored.records, [variables])
        is_numbered, self._is_failed = stored.numbers > 0, ~np.isfinite(self._values).all(axis=1)
        is_retried = self._is_failed & is_numbered & stored.is_before("retry") & ~stored.stale
        self._is_current = ~stored.stale & ~is_retried
        start, own = _own_rows(stored, self._mark("call"))
        self._is_own = own & is_numbered & self._is_current & may_resume
        is_resumed = self._is_own.any()
        self._is_prior = self._is_current & (rows < (start if is_resumed else len(rows)))
        self._lookup = Lookup(self._points, rows[self._is_current], is_numbered)
        self._retried = Lookup(self._points, rows[is_retried], is_numbered)

        last = next((mark for mark in stored.marks[::-1] if mark.kind != "retry"), Mark("", 0))
        is_last = (last.call, last.seed) == (self._call, self.seed)
        is_marked = is_last and (is_resumed or (last.kind, last.at) == ("call", len(rows)))
        self._due_mark = None if is_marked else self._mark("resumed" if is_resumed else "call")
        self._deleted = _count_gaps(stored.numbers, self._is_own)
        self.is_retracing = bool(is_resumed)
        self._has_columns = bool((~np.isnan(self._values)).any())

    @property
    def columns(self) -> list[str] | None:
        """The names of an evaluation's values. None while no row has one, and they can be set."""
        return self._file.columns if self._has_columns else None

    @columns.setter
    def columns(self, names: list[str]) -> None:
        if list(names) != self._file.columns:
            if self._has_columns:
                raise ValueError(
                    f"the journal {self._file.path} records {', '.join(self._file.columns)}, "
                    f"but this call gives {', '.join(names)}. Use a new file."
                )
            self._file.set_columns(list(names))
            self._values = np.full((len(self._points), len(names)), np.nan)
        self._has_columns = True

    def verify(self, evaluator: Callable[[Floats, Callable[[], bool]], Iterable[Any]]) -> None:
        """Evaluate a few rows again. If the function has changed, set all the rows aside. If it
        now works where it had failed, set the failures aside."""
        fresh: list[list[float]] = []

        def evaluate(point: Floats) -> Floats:
            point = np.clip(point, *self._bounds.T)
            [(_, value)] = evaluator(point[None], lambda: True)
            fresh.append(self._record(point, value))
            return np.array(fresh[-1][len(point) :])

        self._finding = ""
        usable = self._is_current & (self._numbers > 0) & self._is_inside()
        exact = usable & ~self._lookup.is_rounded
        if self._has_changed(usable & ~self._is_failed, evaluate, fresh):
            self._set_all_aside(fresh)
            return
        # Rounding may have moved a point out of a region that is undefined.
        failed = (exact if (exact & self._is_failed).any() else usable) & self._is_failed
        for row in suspect_failures(np.flatnonzero(failed), self._numbers):
            if np.isfinite(evaluate(self._points[row])).all():
                self._set_failures_aside(fresh[-1])
                return

    def _has_changed(
        self, usable: Bools, evaluate: Callable[[Floats], Floats], fresh: list[list[float]]
    ) -> bool:
        exact = usable & ~self._lookup.is_rounded
        rows = exact if exact.any() else usable
        points, values = _chosen(self._points, rows), _chosen(self._values, rows)
        if not rows.any() or not has_changed(points, values, not exact.any(), evaluate):
            return False
        if not np.isfinite(fresh).all(axis=1).any() and is_out_of_order(points, evaluate):
            raise RuntimeError(
                f"the function now fails at every point that was tried again of the journal "
                f"{self._file.path}, such as x = {points[0].tolist()}. Is something that it needs "
                "out of order? The journal is as it was. If it is another function, use a new file."
            )
        return True

    def _set_all_aside(self, fresh: list[list[float]]) -> None:
        mark = Mark("change", 0, after=self._file.count)
        warnings.warn(
            f"the function has changed: it no longer gives the values in the journal "
            f"{self._file.path}. Its {self._is_current.sum():,} rows stay in the file but are not "
            f"used, and the run starts afresh. To undo that, delete the line {mark.line!r} and "
            "those below it.",
            stacklevel=3,
        )
        self._file.add_mark(mark)
        for record in fresh:
            self._file.add_row(record)
        self._finding = "The function has changed, so the journal's earlier rows were not used."
        self.paid += len(fresh)
        self._begin(self._file.contents(), may_resume=False)

    def _set_failures_aside(self, mended: list[float]) -> None:
        count = (self._is_current & self._is_failed & (self._numbers > 0)).sum()
        self._finding = (
            "The function now works where it had failed, so the journal's "
            + ("one failure was" if count == 1 else f"{count:,} failures were")
            + " set aside."
        )
        self._file.add_mark(Mark("retry", 0, after=self._file.count))
        self._file.add_row(mended)
        self.paid += 1
        self._begin(self._file.contents(), may_resume=True)

    @property
    def has_prior(self) -> bool:
        return bool((self._is_prior & ~self._is_failed).any())

    def prior(self, integrality: Bools | None = None) -> tuple[Floats, Floats]:
        """The points and values that were known before this call began, less any recalled, and
        any at which a variable is not whole that now has to be."""
        is_given = self._is_prior & ~self._lookup.is_taken & self._is_inside()
        if integrality is not None:
            is_given &= (self._points[:, integrality] % 1 == 0).all(axis=1)
        self._lookup.is_taken |= is_given
        self._lookup.match_exactly()
        values = self._values[is_given]
        points = np.clip(self._points[is_given], *self._bounds.T)
        return points, values[:, 0] if self._is_plain else values

    def recall(self, point: Floats) -> float | Floats | None:
        """The value that an earlier call paid for, if any. Each row is given once, so repeats of
        a point, which differ if the function is noisy, come back in their order."""
        row = self._lookup.take(point)
        if row is None:
            self._deleted += self._retried.take(point) is not None  # no sign of another path
            return None
        return float(self._values[row, 0]) if self._is_plain else self._values[row].copy()

    def before_paying(self, count: int) -> None:
        """Say that the run can go no further without so many new values. Raises `Diverged`."""
        if not (self.is_retracing and count):
            return
        if count <= self._deleted:
            self._deleted -= count
            return
        self.is_retracing = False
        if self.may_restart and (self._is_own & ~self._lookup.is_taken).any():
            raise Diverged

    def start_over(self) -> None:
        self._begin(self._file.contents(), may_resume=False)

    def append(self, point: Floats, value: float | Floats) -> None:
        if self._due_mark is not None:
            mark, self._due_mark = self._due_mark, None
            self._file.add_mark(mark)
        self.paid += 1
        self._file.add_row(self._record(point, value))

    def remark(self) -> str:
        """What a result's message should say of the journal, if anything."""
        if self._finding:
            return self._finding
        unused = (self._is_current & ~self._lookup.is_taken).sum()
        if self.paid and unused > LOST_SHARE * self._is_current.sum():
            rows = (
                "1 row of the journal was"
                if unused == 1
                else f"{unused:,} rows of the journal were"
            )
            return f"{rows} not used, being of another seed, method or budget."
        if self._finding is None and unused < self._is_current.sum():
            return (
                "The journal's values were taken on trust: it cannot be checked from here "
                "whether the function has changed."
            )
        return ""

    def close(self) -> None:
        self._file.close()

    @property
    def _is_plain(self) -> bool:
        return len(self._file.columns) == 1

    def _is_inside(self) -> Bools:
        """Rounding may have moved a point on a bound just beyond it."""
        low, high = self._bounds.T
        is_inside = ((self._points >= low) & (self._points <= high)).all(axis=1)
        points = self._points[~is_inside]
        slack = np.minimum(last_places(points), NEAR * np.abs(points))
        is_near = np.isfinite(points) & (points >= low - slack) & (points <= high + slack)
        is_inside[~is_inside] = is_near.all(axis=1)
        return is_inside

    def _record(self, point: Floats, value: float | Floats) -> list[float]:
        width = len(self._file.columns)
        if isinstance(value, float):
            return [*point.tolist(), float(value), *[np.nan] * (width - 1)]
        if len(value) != width:
            raise ValueError(
                f"the journal {self._file.path} records {width} values for each point, but this "
                f"call gives {len(value)}. Use a new file."
            )
        return [*point.tolist(), *value.tolist()]


def _chosen(table: Floats, is_chosen: Bools) -> Floats:
    return table if is_chosen.all() else table[is_chosen]  # a large journal is seldom copied


def _own_rows(stored: Contents, first: Mark) -> tuple[int, Bools]:
    """Where a call last began, and which rows it has written since."""
    start, own = len(stored.records), np.zeros(len(stored.records), bool)
    for mark in stored.marks:
        if mark.kind == "retry":
            continue
        is_ours = (mark.call, mark.seed) == (first.call, first.seed)
        if mark.kind == "change" or (is_ours and mark.kind == "call"):
            start, own[:] = mark.at, False
        own[mark.at :] = is_ours
    for mark in stored.marks:
        if mark.kind == "retry":  # the next row is the check that showed the outage
            own &= stored.numbers != mark.after + 1
    return start, own


def _count_gaps(numbers: Ints, is_own: Bools) -> int:
    """How many rows were deleted from among a call's own. Retracing pays for just those again."""
    if not is_own.any():
        return 0
    first, last = numbers[is_own].min(), numbers[is_own].max()
    gaps = last - first + 1 - len(np.unique(numbers[(numbers >= first) & (numbers <= last)]))
    return int(gaps) if gaps <= LOST_SHARE * is_own.sum() else 0


def _plain(value: Any) -> Any:
    """The same in types whose `repr` depends on nothing but their value."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return sorted((str(key), _plain(entry)) for key, entry in value.items())
    return [_plain(entry) for entry in value] if isinstance(value, tuple | list) else value
