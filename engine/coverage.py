"""A lower bound on the share of uniform starts that lead to a solution that has been seen.

The unseen share only ever shrinks. So if it is still p or more, every uniform start so far had
at least that chance to be a miss. For each p on a grid we bet against misses at those odds, with
a little fresh stake at each start. If the unseen share were p, the wealth would reach twenty
times the total stake in at most one run of twenty, however the run is stopped (Ville, 1939).
"""

import numpy as np

from niching.runtime.arrays import Bools, Floats
from niching.runtime.jit import njit

ODDS = 20.0  # 95% confidence
PATIENCE = 20.0  # half the stake is placed within this many starts
_UNSEEN = 1 / (1 + np.geomspace(0.02, 1e7, 1000))
# Each bet expects misses at this share of the rate p, and has that share of the stake.
_EXPECTED, _STAKES = np.array([0.0, 0.25, 0.6]), np.array([0.75, 0.15, 0.1])


class Coverage:
    def __init__(self) -> None:
        self.bound, self.starts, self.misses = 0.0, 0, 0
        self._wealth = np.zeros((len(_UNSEEN), len(_STAKES)))
        self._refuted = 0  # so many of the largest shares are ruled out
        self._outcomes: dict[int, bool | None] = {}
        self.begun = self._entered = 0

    def begin(self) -> int:
        """A ticket for a start. Outcomes count in the order of the tickets: misses take longer."""
        self.begun += 1
        return self.begun - 1

    def end(self, ticket: int, is_miss: bool | None) -> None:
        """None means that the start led nowhere, and does not count."""
        self._outcomes[ticket], due = is_miss, []
        while self._entered in self._outcomes:
            due.append(self._outcomes.pop(self._entered))
            self._entered += 1
        if counted := [outcome for outcome in due if outcome is not None]:
            self.note(np.array(counted))

    def note(self, is_miss: Bools) -> None:
        """Take in the outcomes of further independent uniform starts, in their order."""
        self._refuted = _bet(self._wealth, self._refuted, self.starts, is_miss)
        self.starts, self.misses = self.starts + len(is_miss), self.misses + int(is_miss.sum())
        if self._refuted:
            self.bound = float(1 - _UNSEEN[self._refuted - 1])


@njit(allocates=False)
def _bet(wealth: Floats, refuted: int, starts: int, is_miss: Bools) -> int:
    for k in range(refuted, len(wealth)):
        unseen, richest = _UNSEEN[k], 0.0
        for i in range(len(is_miss)):
            stake, total = PATIENCE / ((PATIENCE + starts + i) * (PATIENCE + starts + i + 1)), 0.0
            for bet in range(len(_STAKES)):
                share = _EXPECTED[bet]
                payout = share if is_miss[i] else (1 - share * unseen) / (1 - unseen)
                wealth[k, bet] = (wealth[k, bet] + stake * _STAKES[bet]) * payout
                total += wealth[k, bet]
            richest = max(richest, total)
        if richest >= ODDS:
            refuted = k + 1
    return refuted
