"""The archive: where descents have ended, what is known of each place, and which are wanted.

It is the only writer of their status, and it never evaluates.
"""

import math
from typing import Any

import numpy as np

from niching.engine.chart import to_coordinates
from niching.engine.goal import Goal
from niching.engine.index import (
    CONFIRMED,
    DOUBTFUL,
    ENTRY,
    PENDING,
    REFUTED,
    SPARE,
    UNDECIDED,
    Index,
    nearest_entry,
)
from niching.engine.verify.verdict import Verdict
from niching.kernels.centres import NOBODY, new_centres, place_centre, with_room
from niching.runtime.arrays import Floats, Ints
from niching.runtime.jit import njit

UNWANTED, WANTED, WITHHELD = range(3)  # a withheld entry is low enough, but must be verified first
BARRIER_TOL = 1e-5  # of the hill beside a solution: the most that the default tolerance may be
TRUSTING, WARY, DISTRUSTFUL = range(3)
INEXACT = 100.0  # default tolerances: a value that far above an exact best is withheld till tested
FULL = 2**21  # coordinates of all the entries
FEW = 32


class Archive:
    """
    Attributes
    ----------
    best, cutoff
        The least value of a solution, and the most that a wanted one may have.
    depth, scale
        The default tolerance follows the depth of the best solution's basin, once that is
        measured. An entry whose value is not exact is allowed the same share of the search's scale.
    rows, lengths, verdicts
        By entry. `lengths` are as in `verify.Site`, where the main chart does not give them.
    guessed
        The entries that were made from others, and not found by a descent.
    sets
        The entries that show each connected set of solutions.
    finds
        Counts new wanted entries, and new records.
    version
        Changes whenever a wanted or withheld entry does.
    wariness
        If many pending entries have proved to be no solutions, the rest count as doubtful. If
        all have, only the best is returned untested.
    unfinished
        The points and rows at which descents stood when the run ended.
    """

    def __init__(self, goal: Goal, chart: Floats) -> None:
        self.goal, self.dim = goal, len(chart)
        nowhere = np.zeros((0, self.dim))
        self.index = Index(chart, nowhere, nowhere, np.zeros(0, ENTRY), new_centres(self.dim, 0))
        self._grades, self.size = np.zeros(0, np.int8), 0
        self._make_room()
        self.rows: dict[int, Floats] = {}
        self.lengths: dict[int, Floats] = {}
        self.verdicts: dict[int, Verdict] = {}
        self.guessed: set[int] = set()
        self.sets: list[list[int]] = []
        self.unfinished: list[tuple[Floats, Floats]] = []
        self.best = self.cutoff = self._ceiling = math.inf
        self.depth, self.scale, self.closeness, self.wariness = 0.0, 0.0, 0.0, TRUSTING
        self.count = self.refuted = self.finds = self.version = self._most_wanted = 0
        self._leader, self._set_levels, self._listed = NOBODY, np.zeros(0), {}  # type: ignore[var-annotated]

    @property
    def entries(self) -> Any:
        return self.index.entries[: self.size]

    @property
    def wanted(self) -> Ints:
        """The entries that make the answer. There are `count` of them."""
        return self._graded(WANTED)

    @property
    def withheld(self) -> Ints:
        return self._graded(WITHHELD)

    def is_candidate(self, entry: int) -> bool:
        """Whether it awaits verification, and may be wanted."""
        return bool(self._grades[entry] != UNWANTED and self.entries["status"][entry] <= DOUBTFUL)

    def _graded(self, grade: int) -> Ints:
        if grade not in self._listed:
            self._listed[grade] = np.flatnonzero(self._grades[: self.size] == grade)
        return self._listed[grade]

    @property
    def is_full(self) -> bool:
        """Then no more solutions are guessed: guesses are so cheap that they could fill memory."""
        return self.size * self.dim > FULL and self.count > FEW

    def nearest(self, x: Floats, excluded: int = NOBODY) -> tuple[int, float]:
        """The nearest entry, and its distance on the main chart; or `NOBODY` and infinity."""
        return _nearest(self.index, x, excluded)

    def put(
        self,
        entry: int,
        x: Floats,
        row: Floats,
        status: int,
        slack: float,
        blur: float,
        verdict: Verdict | None = None,
    ) -> int:
        """Overwrite an entry, or with `NOBODY` add one. Returns its number."""
        if entry == NOBODY:
            if self.size == len(self._grades):
                self._make_room()
            entry, self.size = self.size, self.size + 1
            self.index.entries[entry] = 0.0, 0.0, 0.0, math.inf, 0, status, False
        _place(self.index, entry, x, float(row[0]), slack, blur)
        if len(row) > 1:
            self.rows[entry] = row
        self.index.entries[entry]["is_exact"] = verdict is not None and verdict.axes is not None
        self.mark(entry, status)
        if verdict is not None:
            self.verdicts[entry] = verdict
        return entry

    def row_of(self, entry: int) -> Floats:
        return self.rows[entry] if entry in self.rows else np.array([self.entries["value"][entry]])

    def mark(self, entry: int, status: int) -> None:
        record = self.index.entries[entry]
        self.refuted += int(status in (SPARE, REFUTED)) - int(record["status"] in (SPARE, REFUTED))
        record["status"] = status
        self.verdicts.pop(entry, None)
        if status != CONFIRMED and any(entry in members for members in self.sets):
            self.sets = [kept for old in self.sets if (kept := [k for k in old if k != entry])]
            self.regrade()
        elif entry == self._leader or record["value"] + record["slack"] < self._ceiling:
            self.regrade()
        else:
            self._grade(entry, entry + 1)

    def note_barrier(self, entry: int, other: int, height: float) -> None:
        """A ripple on a basin's side says nothing of that basin's own depth, if more is known."""
        one, two = self.index.entries[entry], self.index.entries[other]
        worse, better = (one, two) if one["value"] > two["value"] else (two, one)
        worse["barrier"] = min(worse["barrier"], height)
        if better["barrier"] == math.inf:
            better["barrier"] = height + worse["value"] - better["value"]

    def join(self, entry: int, sets: list[list[int]]) -> None:
        """Make one set of that entry, and of those sets."""
        members = [entry] if self.entries["status"][entry] == CONFIRMED else []
        members += [k for old in self.sets if any(old[0] == one[0] for one in sets) for k in old]
        self.sets = [old for old in self.sets if old[0] not in members] + [members] * bool(members)
        self.regrade()

    def is_at_set_level(self, value: float, slack: float) -> bool:
        levels = self._set_levels
        return bool(len(levels) and (np.abs(levels - value) <= self.closeness + slack).any())

    def regrade(self) -> None:
        """Bring the best value up to date, and with it the grade of every entry."""
        goal, before = self.goal, self.best
        self._leader, self.best, self._ceiling = goal.lead(self.entries)
        self.closeness = goal.closeness(self.best, self.scale)
        self.cutoff = self._ceiling + self.closeness + (goal.tol or 0.0)
        self.cutoff = math.inf if goal.wants_all else self.cutoff
        self._set_levels = self.entries["value"][[members[0] for members in self.sets]]
        self._grade(0, self.size, is_record=self._ceiling + self.closeness < before)

    def _grade(self, first: int, end: int, is_record: bool = False) -> None:
        tol = -1.0 if self.goal.tol is None else self.goal.tol
        default_tol = self.goal.closeness(self.best, self.depth)
        is_sure = self.depth and self._leader != NOBODY and self.entries["is_exact"][self._leader]
        gained, has_changed = _grade(
            self.index.entries, self._grades, first, end, self._ceiling, tol, self.closeness,
            default_tol, INEXACT * default_tol if is_sure else math.inf, self.goal.barrier_tol,
            self._set_levels, self.wariness, self._leader,
        )  # fmt: skip
        self.count += gained
        self.version += has_changed or end > first + 1 or int(self._grades[first] != UNWANTED)
        if has_changed:
            self._listed = {}
        distinct = self.count - sum(len(members) - 1 for members in self.sets)
        self.finds += max(distinct - self._most_wanted, is_record)
        most = max(distinct, min(self._most_wanted, distinct + 1))
        self._most_wanted = distinct if is_record else most

    def rechart(self, chart: Floats) -> None:
        """Measure distances on another chart from now on."""
        self.index = self.index._replace(chart=chart)
        self._make_room()

    def _make_room(self) -> None:
        chart, xs, _, entries, _ = self.index
        spare = self.size // 2 + 2 * FEW
        xs = np.vstack([xs[: self.size], np.zeros((spare, self.dim))])
        zs = to_coordinates(chart, xs)
        entries = np.concatenate([entries[: self.size], np.zeros(spare, ENTRY)], dtype=ENTRY)
        centres = with_room(new_centres(self.dim, 0), zs[: self.size], spare + 2 * FEW)
        self.index = Index(chart, xs, zs, entries, centres)
        self._grades = np.append(self._grades[: self.size], np.zeros(spare, np.int8))


@njit
def _nearest(index: Index, x: Floats, excluded: int) -> tuple[int, float]:
    z = to_coordinates(index.chart, x.reshape(1, -1))[0]
    return nearest_entry(index, z, excluded, math.inf)


@njit
def _place(index: Index, entry: int, x: Floats, value: float, slack: float, blur: float) -> None:
    z, record = to_coordinates(index.chart, x.reshape(1, -1))[0], index.entries[entry]
    record.value, record.slack, record.blur = value, slack, blur
    for j in range(len(x)):
        index.xs[entry, j], index.zs[entry, j] = x[j], z[j]
    place_centre(index.centres, entry, z)


@njit(allocates=False)
def _grade(
    entries: Any, grades: Any, first: int, end: int, ceiling: float, tol: float, closeness: float,
    default_tol: float, inexact_tol: float, barrier_tol: float, set_levels: Floats,
    wariness: int, leader: int,
) -> tuple[int, bool]:  # fmt: skip
    """Returns the change in the number of wanted entries, and whether any grade has changed.

    A negative `tol` stands for the default. If all solutions tie, no value can be below the
    `ceiling`, and a low one shows nothing.
    """
    gained, has_changed, all_tie = 0, False, ceiling == -math.inf
    for k in range(first, end):
        entry, grade = entries[k], WANTED
        excess = entry.value - entry.slack - ceiling
        is_doubtful = entry.status in (DOUBTFUL, UNDECIDED) or (
            wariness > TRUSTING and entry.status == PENDING
        )
        for level in set_levels:
            if entry.status != CONFIRMED and abs(entry.value - level) <= closeness + entry.slack:
                grade = WANTED if all_tie else WITHHELD
        if is_doubtful and (
            all_tie or excess > closeness or (wariness == DISTRUSTFUL and k != leader)
        ):
            grade = WITHHELD
        least = min(barrier_tol * entry.barrier if barrier_tol else 0.0, closeness)
        if tol < 0 and not entry.is_exact and entry.value - ceiling > max(inexact_tol, least):
            grade = WITHHELD
        allowed = max(default_tol, least) if entry.is_exact else closeness
        allowed = tol if tol >= 0 else min(allowed, BARRIER_TOL * entry.barrier)
        if entry.status >= SPARE or excess > allowed:
            grade = UNWANTED
        gained += int(grade == WANTED) - int(grades[k] == WANTED)
        has_changed |= grade != grades[k]
        grades[k] = grade
    return gained, has_changed
