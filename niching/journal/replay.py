"""A file of evaluations, from which a run resumes, and from which later runs learn.

To a call, each row is either its *own*, made by the same call before a crash or with a smaller
budget, or *prior*: there before that call first began. It retraces its own rows by looking up each
point, and takes the prior ones as knowledge. Marks in the file keep the two apart.
"""

import hashlib
import os
import secrets
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from niching.journal.check import has_changed
from niching.journal.file import JournalFile
from niching.journal.format import Contents, Mark, parse, variable_names
from niching.journal.lookup import NEAR, Lookup
from niching.runtime.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

LOST_SHARE = 0.2  # of its own rows: a call that can retrace all but these goes on without them


class Diverged(Exception):
    """The call cannot retrace its own rows. They are now prior, and it has to start again."""


def read_journal(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """The evaluations in a journal, in the order in which they finished.

    The columns are `x0`, `x1`, ..., `fun`, and any residuals, constraints and derivatives. If the
    function was found to have changed, a last column `stale` marks the old one's rows. A run may
    still be writing to the file.
    """
    import pandas as pd

    path = Path(path).expanduser()
    stored = parse(path, path.read_bytes())
    frame = pd.DataFrame(
        stored.records, columns=variable_names(len(stored.bounds)) + stored.columns
    )
    return frame.assign(stale=stored.stale) if stored.stale.any() else frame


class Journal:
    """An open journal, as one call sees it.

    Parameters
    ----------
    rng
        As the user gave it.
    call
        All else that steers the search, but not its budget: numbers, text, arrays and containers.

    Attributes
    ----------
    seed
        For a call that has none. It is the one that the same call had before.
    replayed
        The evaluations that the journal supplied.
    credited
        Those of them that `prior` counted, and that pass through no gate.
    is_retracing
        The call has rows of its own, and has not yet come to their end.
    """

    def __init__(
        self, path: str | os.PathLike[str], bounds: Floats, rng: Any, call: Any = ()
    ) -> None:
        is_seed = isinstance(rng, int | np.integer)
        state = None if is_seed or rng is None else np.random.default_rng(rng).bit_generator.state
        self._call = hashlib.sha256(repr(_plain((call, state))).encode()).hexdigest()[:12]
        self.seed = int(rng) if is_seed else secrets.randbits(48)
        self._file = JournalFile(Path(path).expanduser().resolve(), bounds, self._mark("call"))
        stored = self._file.contents()
        if not is_seed:
            calls = [mark for mark in stored.marks if mark.call]
            same = [mark for mark in calls if mark.call == self._call] or calls
            self.seed = same[-1].seed if same else stored.seed
        self._has_changed, self._has_paid, self._paid_checks = False, False, 0
        self._begin(stored, may_resume=True)

    def _mark(self, kind: str) -> Mark:
        return Mark(kind, 0, self._call, self.seed)

    def _begin(self, stored: Contents, may_resume: bool) -> None:
        rows, variables = np.arange(len(stored.records)), len(stored.bounds)
        self._bounds, self._is_current = stored.bounds, ~stored.stale
        self._points, self._values = np.hsplit(stored.records, [variables])
        self._is_numbered = stored.numbers > 0
        start, own = _own_rows(stored, self._mark("call"))
        self._is_own = own & self._is_numbered & self._is_current & may_resume
        is_resumed = self._is_own.any()
        self._is_prior = self._is_current & (rows < (start if is_resumed else len(rows)))
        self._lookup = Lookup(self._points, rows[self._is_current], stored.bounds)
        self._is_given = np.zeros(len(rows), bool)

        last = stored.marks[-1] if stored.marks else Mark("", 0)
        is_last = (last.call, last.seed) == (self._call, self.seed)
        is_marked = is_last and (is_resumed or (last.kind, last.at) == ("call", len(rows)))
        self._due_mark = None if is_marked else self._mark("resumed" if is_resumed else "call")
        self._deleted = _count_gaps(stored.numbers, self._is_own)
        self.replayed = self.credited = 0
        self._may_restart, self.is_retracing = False, bool(is_resumed)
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
        """Evaluate a row or two again. If the function has changed, set all the rows aside."""
        usable = self._is_current & self._is_numbered & np.isfinite(self._values).all(axis=1)
        usable &= self._is_inside()
        exact = usable & ~self._lookup.is_rounded
        rows, fresh = exact if exact.any() else usable, []

        def evaluate(point: Floats) -> Floats:
            point = np.clip(point, *self._bounds.T)
            [(_, value)] = evaluator(point[None], lambda: True)
            fresh.append(self._record(point, value))
            return np.array(fresh[-1][len(point) :])

        if not rows.any() or not has_changed(
            self._points[rows], self._values[rows], not exact.any(), evaluate
        ):
            return
        mark = Mark("change", 0, after=self._file.count)
        warnings.warn(
            f"the function has changed: it no longer gives the values in the journal "
            f"{self._file.path}. Its {self._is_current.sum():,} rows stay in the file but are not "
            f"used, and the run starts afresh. To undo that, delete the line {mark.line!r} and "
            "those below it.",
            stacklevel=2,
        )
        self._file.add_mark(mark)
        for record in fresh:
            self._file.add_row(record)
        self._has_changed, self._paid_checks = True, len(fresh)
        self._begin(self._file.contents(), may_resume=False)

    def prior(self, room: int) -> tuple[Floats, Floats]:
        """The points and values that were known before this call began, less any recalled.

        They count as evaluations, as far as there is `room` in the budget.
        """
        is_given = self._is_prior & ~self._lookup.is_taken & ~self._is_given & self._is_inside()
        self._is_given |= is_given
        self._lookup.match_exactly()
        self._may_restart = True
        count = min(int(is_given.sum()), room)
        self.credited += count
        self.replayed += max(count - self._paid_checks, 0)
        values = self._values[is_given]
        points = np.clip(self._points[is_given], *self._bounds.T)
        return points, values[:, 0] if self._is_plain else values

    def recall(self, point: Floats) -> float | Floats | None:
        """The value that an earlier call paid for, if any. Each row is given once, so repeats of
        a point, which differ if the function is noisy, come back in their order."""
        row = self._lookup.take(point)
        if row is None:
            return None
        return float(self._values[row, 0]) if self._is_plain else self._values[row].copy()

    def before_paying(self, count: int) -> None:
        """Say that the run can go no further without so many new values. Raises `Diverged`."""
        if not self.is_retracing:
            return
        if count <= self._deleted:
            self._deleted -= count
            return
        self.is_retracing = False
        left = (self._is_own & ~self._lookup.is_taken).sum()
        if self._may_restart and left > LOST_SHARE * self._is_own.sum():
            self._begin(self._file.contents(), may_resume=False)
            raise Diverged

    def append(self, point: Floats, value: float | Floats) -> None:
        if self._due_mark is not None:
            mark, self._due_mark = self._due_mark, None
            self._file.add_mark(mark)
        self._has_paid = True
        self._file.add_row(self._record(point, value))

    def remark(self) -> str:
        """What a result's message should say of the journal, if anything."""
        if self._has_changed:
            return "The function has changed, so the journal's earlier rows were not used."
        unused = (self._is_current & ~self._lookup.is_taken & ~self._is_given).sum()
        if self._has_paid and unused > LOST_SHARE * self._is_current.sum():
            rows = (
                "1 row of the journal was"
                if unused == 1
                else f"{unused:,} rows of the journal were"
            )
            return f"{rows} not used, being of another seed, method or budget."
        return ""

    def close(self) -> None:
        self._file.close()

    @property
    def _is_plain(self) -> bool:
        return len(self._file.columns) == 1

    def _is_inside(self) -> Bools:
        """Rounding may have moved a point on a bound just beyond it."""
        low, high = self._bounds.T
        slack = NEAR * np.where(high > low, high - low, np.abs(low))
        return ((self._points >= low - slack) & (self._points <= high + slack)).all(axis=1)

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


def _own_rows(stored: Contents, first: Mark) -> tuple[int, Bools]:
    """Where a call last began, and which rows it has written since."""
    start, own = len(stored.records), np.zeros(len(stored.records), bool)
    for mark in stored.marks:
        is_ours = (mark.call, mark.seed) == (first.call, first.seed)
        if mark.kind == "change" or (is_ours and mark.kind == "call"):
            start, own[:] = mark.at, False
        own[mark.at :] = is_ours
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
