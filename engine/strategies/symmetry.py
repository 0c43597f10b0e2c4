"""Symmetries. Mixtures, networks and mechanisms are unchanged if variables are swapped or negated.

A symmetry is guessed from the usual layouts of such models, or read off two solutions of one
value. It is then tried on every solution, at one evaluation each, for as long as it works.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from niching.engine.chart import stretches
from niching.engine.index import CONFIRMED, are_known
from niching.engine.search import Search
from niching.engine.strategies.guesses import accept
from niching.engine.view import margin_at
from niching.runtime.arrays import Bools, Floats, Ints

ALIKE = 2e-4  # on the main chart: coordinates this near are taken for equal
MAX_SYMMETRIES = 200
MAX_FAILED_READINGS, PARTNERS = 12, 8
MAX_BLOCK = 6
FEW = 100  # evaluations that the images of any new best value may have
LEAST_TRUST = 0.05  # the share of the budget for a best value that has stood for long
MOST_SHARE = 0.25  # of the budget, for the images of local optima and their admission
MANY = 8  # solutions, among which a known image is evidence
SAME_VALUE, SAME_BEST = 1e-13, 1e-6  # of the scale
MARGINS = 10.0


@dataclass
class Symmetry:
    """Variable j takes the value of variable `sources[j]`, and is then negated if `flips[j]`."""

    sources: Ints
    flips: Bools
    credit: int = 1  # a success earns one, and a failure costs one
    done: Bools = field(default_factory=lambda: np.zeros(0, bool))  # by entry

    def is_like(self, other: "Symmetry") -> bool:
        return np.array_equal(self.sources, other.sources) and np.array_equal(
            self.flips, other.flips
        )


class Symmetries:
    def __init__(self, search: Search) -> None:
        self._search, self._archive = search, search.archive
        low, high = search.space.window.T
        self._pivots = np.where((low < 0) & (high > 0), 0.0, 0.5 * low + 0.5 * high)
        self._symmetries = [Symmetry(*guess) for guess in _guesses(search.dim)][:MAX_SYMMETRIES]
        self._is_read: set[int] = set()
        self._failed_readings = 0
        self._best, self._best_at, self._spent_on_best = math.inf, 0, 0
        self._trust = 1.0  # halved by each best value that had images, and was beaten

    def serve(self) -> None:
        search, archive = self._search, self._archive
        while True:
            room = self._allowance() if archive.count else 0
            if room > 0 and not (archive.sets or archive.is_full):
                while not self._try_each(max(int(room), FEW)) and self._read_off():
                    pass
            search.pause()

    @property
    def _spent(self) -> int:
        account: Any = self._search.scheduler.current.account
        return int(account.spent)

    def _allowance(self) -> float:
        """Images go to waste if their original is beaten, so a new record earns only a few."""
        search, best = self._search, self._archive.best
        if search.goal.wants_all:  # until one is confirmed, they may all be points of a ridge
            is_sure = (self._archive.entries["status"] == CONFIRMED).any()
            return FEW + MOST_SHARE * search.now * is_sure - self._spent
        if best + SAME_BEST * search.calibrator.calibration.scale < self._best:
            self._trust = max(self._trust / (2 if self._spent_on_best else 1), LEAST_TRUST)
            self._best, self._best_at, self._spent_on_best = best, search.now, 0
        tenure = search.now - self._best_at
        return FEW + self._trust * tenure**2 / (search.now + 1) - self._spent_on_best

    def _try_each(self, room: int) -> bool:
        """Try each symmetry on solutions that it has not yet met. False if there were none."""
        archive, images, owners, originals = self._archive, [], [], []
        for symmetry in self._symmetries:
            symmetry.done = np.append(
                symmetry.done, np.zeros(archive.size - len(symmetry.done), bool)
            )
            entries = archive.wanted[~symmetry.done[archive.wanted]][
                : min(2 * symmetry.credit - 1, room)
            ]
            if len(entries):
                symmetry.done[entries] = True
                xs, entries = self._new_images(symmetry, entries)
                images.append(xs)
                originals.append(entries)
                owners += [symmetry] * len(entries)
                room -= len(entries)
        if owners:
            self._evaluate(np.vstack(images), np.concatenate(originals), owners)
        self._symmetries = [symmetry for symmetry in self._symmetries if symmetry.credit > 0]
        return bool(images)

    def _new_images(self, symmetry: Symmetry, entries: Ints) -> tuple[Floats, Ints]:
        archive, space = self._archive, self._search.space
        xs = archive.index.xs[entries][:, symmetry.sources]
        xs = np.where(symmetry.flips, 2 * self._pivots - xs, xs)
        rounding = 1e-12 * np.abs(xs)
        is_inside = ((space.low - rounding <= xs) & (xs <= space.high + rounding)).all(axis=1)
        xs, entries = xs[is_inside], entries[is_inside]
        is_known = are_known(archive.index, self._search.view.coordinates(xs), ALIKE)
        symmetry.credit += int(is_known.sum()) * (archive.count > MANY) - int((~is_inside).sum())
        xs, entries = xs[~is_known], entries[~is_known]
        if space.key is not None:  # a symmetry that the key allows for gives nothing new
            chart, originals = self._search.chart, archive.index.xs[entries]
            is_copy = np.array(
                [space.is_near(chart, x[None], old, ALIKE)[0] for x, old in zip(xs, originals)],
                bool,
            )
            symmetry.credit -= int(is_copy.sum())
            xs, entries = xs[~is_copy], entries[~is_copy]
        return xs, entries

    def _evaluate(self, xs: Floats, originals: Ints, owners: list[Symmetry]) -> None:
        view, known = self._search.view, self._archive.entries[originals]
        zs = view.coordinates(xs)
        _, firsts, copies = np.unique(
            np.rint(zs / ALIKE), axis=0, return_index=True, return_inverse=True
        )
        merits, rows = view.rows(zs := zs[firsts])
        self._spent_on_best += len(zs)
        slack = SAME_VALUE * view.calibration.scale + MARGINS * margin_at(
            view.calibration, self._archive.best
        )
        is_level = np.abs(merits[copies.ravel()] - known["value"]) <= known["slack"] + slack
        for symmetry, works in zip(owners, is_level.tolist()):
            symmetry.credit += 1 if works else -1
        good = is_level[firsts]
        accept(self._search, view, zs[good], merits[good], rows[good])

    def _read_off(self) -> bool:
        """Compare solutions of one value, until they show a symmetry that is not yet known."""
        archive, scale = self._archive, self._search.calibrator.calibration.scale
        if self._failed_readings >= MAX_FAILED_READINGS or len(self._symmetries) >= MAX_SYMMETRIES:
            return False
        wanted, xs = archive.wanted, archive.index.xs
        values = archive.entries["value"][wanted]
        for entry in sorted(set(wanted.tolist()) - self._is_read - archive.guessed):
            self._is_read.add(entry)
            is_level = np.abs(values - archive.entries["value"][entry]) <= SAME_BEST * scale
            partners = wanted[is_level & (wanted < entry)][:PARTNERS]
            for other in partners:
                symmetry = self._between(xs[other], xs[entry])
                if symmetry and not any(map(symmetry.is_like, self._symmetries)):
                    self._symmetries.append(symmetry)
                    return True
            self._failed_readings += len(partners) > 0
            if self._failed_readings >= MAX_FAILED_READINGS:
                break
        return False

    def _between(self, start: Floats, end: Floats) -> Symmetry | None:
        sources, flips = np.arange(len(end)), np.zeros(len(end), bool)
        alike = ALIKE * stretches(self._search.chart, end)
        is_moved = np.abs(end - start) > alike
        is_free = is_moved.copy()
        for j in np.flatnonzero(is_moved):
            errors = np.abs(end[j] - np.array([start, 2 * self._pivots[j] - start]))
            flip, source = divmod(int(np.where(is_free, errors, np.inf).argmin()), len(end))
            if errors[flip, source] > alike[j]:
                return None
            sources[j], flips[j], is_free[source] = source, flip, False
        return Symmetry(sources, flips) if is_moved.any() else None


def _guesses(dim: int) -> Iterator[tuple[Ints, Bools]]:
    """Models list their like parts one after another, or kind by kind, and a few variables last."""
    same, none, seen = np.arange(dim), np.zeros(dim, bool), set()
    guesses = [(same, ~none), (same[::-1], none), (same, same == 0), (same, same == dim - 1)]
    for size in range(1, min(dim // 2, MAX_BLOCK) + 1):
        parts = np.arange(dim // size * size)
        for grid in (parts.reshape(-1, size), parts.reshape(size, -1).T):
            swapped, turned = same.copy(), same.copy()
            swapped[grid[:2]], turned[grid] = grid[1::-1], np.roll(grid, 1, axis=0)
            guesses += [(swapped, none), (turned, none)] * (dim % size < 2)
        if size > 1 and dim % size < 2:
            guesses += [(same, same < size), (same, same % size == size - 1)]
    for sources, flips in guesses:
        name = sources.tobytes(), flips.tobytes()
        if name not in seen and (flips.any() or (sources != same).any()):
            seen.add(name)
            yield sources, flips
