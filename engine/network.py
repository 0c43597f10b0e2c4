"""The network: the saddles that are known, and the minima of the archive that each one joins."""

import math
from dataclasses import dataclass, field

import numpy as np

from niching.engine.chart import stretches
from niching.engine.search import Search
from niching.engine.verify.verdict import Verdict
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Floats, Ints

SAME_END = 2e-3  # on the chart: verification may move a minimum this far, and keep its entry
LEVEL = 1e-6  # of the scale


@dataclass(eq=False)
class Pass:
    """A place at which a climb has converged.

    Attributes
    ----------
    verdict
        It has no `doubt` either until it `is_tested`.
    width
        On the chart, the way from the minimum that it was first climbed from.
    ends
        The archive's entry at which the descent on each side ended, or `NOBODY`.
    model
        Once it is tested, the eigenvalues and eigenvectors of its Hessian on the chart.
    """

    verdict: Verdict
    width: float
    is_tested: bool = False
    is_refuted: bool = False
    ends: list[int] = field(default_factory=lambda: [NOBODY, NOBODY])
    descents: int = 0
    model: tuple[Floats, Floats] = field(init=False)


class Network:
    """It never evaluates.

    Attributes
    ----------
    climbs, last_find
        How many climbs have ended, and how many had when the latest new saddle was found.
    """

    def __init__(self, search: Search) -> None:
        self._search, self.passes = search, list[Pass]()
        self._values = np.zeros(0)
        self.climbs = self.last_find = 0

    def add(self, x: Floats, row: Floats, width: float) -> Pass:
        self.passes.append(Pass(Verdict(x, row), width))
        self._values = np.append(self._values, row[0])
        return self.passes[-1]

    def is_known(self, x: Floats, value: float, reach: float, slack: float) -> bool:
        """Whether a pass is within `reach` on the chart, and within `slack` in value."""
        search = self._search
        level = [self.passes[k] for k in np.flatnonzero(np.abs(self._values - value) <= slack)]
        if not level:
            return False
        xs = np.array([one.verdict.x for one in level])
        if search.space.is_near(search.chart, xs, x, reach * math.sqrt(search.dim)).any():
            return True
        # A saddle with no curvature along some direction is one of a whole line of them.
        tie = LEVEL * search.calibrator.calibration.scale
        singular = [one.verdict.row[0] for one in level if one.verdict.doubt]
        return slack < tie and bool(search.archive.sets) and bool(singular)

    def enter(self, tested: Pass, verdict: Verdict) -> None:
        """A repeat of a saddle is refuted too."""
        tested.verdict, tested.is_tested = verdict, True
        self._values[self.passes.index(tested)] = verdict.row[0]
        tested.is_refuted = not (verdict.is_confirmed or verdict.doubt)
        for other in self.passes:
            is_rival = other.is_tested and other is not tested and not other.is_refuted
            if is_rival and not tested.is_refuted and self._are_one(tested, other):
                is_better = verdict.is_confirmed and not other.verdict.is_confirmed
                (other if is_better else tested).is_refuted = True

    def _are_one(self, first: Pass, second: Pass) -> bool:
        search, one, other = self._search, first.verdict, second.verdict
        tie = LEVEL * search.calibrator.calibration.scale
        if abs(one.row[0] - other.row[0]) > one.slack + other.slack + tie:
            return False
        blur = 0.05 * first.width * stretches(search.chart, one.x) / search.dim
        errors = [blur if each.xerr is None else each.xerr for each in (one, other)]
        is_within = np.abs(search.space.difference(one.x, other.x)) <= errors[0] + errors[1]
        return bool(is_within.all()) or search.space.have_one_key(
            one.x, errors[0], other.x, errors[1]
        )

    @property
    def saddles(self) -> list[Pass]:
        """Lowest first. One that no model has confirmed must at least part two basins."""
        cutoff = self._search.archive.cutoff
        kept = [
            one
            for one in self.passes
            if not one.is_refuted
            and one.verdict.row[0] <= cutoff
            and (one.verdict.is_confirmed or NOBODY != one.ends[0] != one.ends[1] != NOBODY)
        ]
        return sorted(kept, key=lambda one: one.verdict.row[0])

    def connections(self, saddles: list[Pass], minima: list[Verdict]) -> Ints:
        """(n, 2): the numbers among `minima` of the two ends of each, least first, or -1."""
        xs = np.reshape([one.x for one in minima], (-1, self._search.dim))
        values = np.array([one.row[0] for one in minima])
        slacks = np.array([one.slack for one in minima])
        is_set = np.array([one.undetermined is not None for one in minima], bool)
        entries = {entry for one in saddles for entry in one.ends}
        numbers = {entry: self._match(entry, xs, values, slacks, is_set) for entry in entries}
        pairs = [
            sorted((numbers[k] for k in one.ends), key=lambda k: (k < 0, k)) for one in saddles
        ]
        return np.array(pairs, np.int64).reshape(-1, 2)

    def _match(
        self, entry: int, xs: Floats, values: Floats, slacks: Floats, is_set: np.ndarray
    ) -> int:
        """An entry may since have proved to be a repeat, a copy, or a point of a ridge."""
        if entry == NOBODY or not len(xs):
            return -1
        search, record = self._search, self._search.archive.entries[entry]
        x, tie = search.archive.index.xs[entry], LEVEL * search.calibrator.calibration.scale
        distances = search.space.distance(search.chart, xs, x)
        if distances.min() == 0:
            return int(distances.argmin())
        is_level = np.abs(values - record["value"]) <= slacks + record["slack"] + tie
        level = np.flatnonzero(is_level | (distances < SAME_END))
        fits = level[search.space.is_near(search.chart, xs[level], x, SAME_END)]
        fits = fits if len(fits) else np.flatnonzero(is_level & is_set)
        return int(fits[distances[fits].argmin()]) if len(fits) else -1
