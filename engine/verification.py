"""The chores that take entries of the archive to verification, and sort the sets that it finds."""

import contextlib
from functools import partial

import numpy as np

from niching.engine.admission import admit_verdict, is_at
from niching.engine.archive import DISTRUSTFUL, TRUSTING, WARY
from niching.engine.index import CONFIRMED, DOUBTFUL, PENDING, SPARE
from niching.engine.search import Search
from niching.engine.sets import is_shown_by, sets_joined_by
from niching.engine.verify.verdict import Verdict
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Ints

LARGEST_GROUP = 64  # of entries that are queued at once, an eighth of those that wait
POINTS_A_TEST = 16  # of a batch, for each further doubtful entry that is tested at once
MAX_COMPARED = 200
URGENT, PRESSING = 1.2, 0.1  # further shares of the budget
FIRST_JACOBIAN = 0.3  # likewise: it is cheap, and a fit has no standard errors without it
FEW_DIM = 6  # beyond this, direct tests cost ever more descents' worth
WARY_AFTER, WARY_SHARE = 2, 0.25  # pending entries that proved to be no solutions of their own


class Overtaken(Exception):
    """The entry under test is no longer wanted."""


class Verification:
    def __init__(self, search: Search) -> None:
        self._search, self._archive = search, search.archive
        self._taken: set[int] = set()
        self._in_doubt: set[int] = set()
        self._reopened: set[int] = set()
        self._apart: set[int] = set()  # entries from which no level way led to a known set
        self._passes = self._failures = 0
        self._solutions = self._refutations = 0  # among the doubtful entries
        self._demoted: set[int] = set()  # pending entries at which the model failed
        self._knew_jumps = False
        self._knew_noise: set[bool] = set()  # at a point that was confirmed, and at any
        self._is_unsure, self._looked_at = True, -1

    def serve(self, status: int) -> None:
        """Verify the entries of one status, the lowest first.

        A pending one at which the model fails becomes doubtful, and awaits the direct tests.
        """
        while True:
            self._reopen_if_noisier()
            waiting = self._waiting(status)
            room = min(1 + len(waiting) // 8, LARGEST_GROUP)
            if status == DOUBTFUL:  # these take long, and the first verdict may settle the rest
                room = 1 + self._search.brief.batch // POINTS_A_TEST - len(self._in_doubt)
                self._in_doubt.update(waiting[:room].tolist())
            for entry in waiting[:room].tolist():
                self._taken.add(entry)
                self._search.spawn(partial(self._verify, entry))
            self._search.pause()

    def _waiting(self, status: int) -> Ints:
        archive, entries = self._archive, self._archive.entries
        waiting = np.concatenate([archive.wanted, archive.withheld])
        waiting = waiting[entries["status"][waiting] == status]
        waiting = (
            waiting[[entry not in self._taken for entry in waiting.tolist()]]
            if self._taken
            else waiting
        )
        if archive.sets and len(waiting):  # a remote place that many reach is likely to be another
            known = np.flatnonzero(np.isin(entries["status"], (CONFIRMED, SPARE)))[-MAX_COMPARED:]
            waiting, zs = waiting[-MAX_COMPARED:], archive.index.zs
            gaps = np.abs(zs[waiting, None] - zs[known]).max(axis=2).min(axis=1)
            return waiting[np.argsort(-gaps * entries["visits"][waiting].clip(1))]
        return waiting[np.argsort(self._search.goal.promise(entries[waiting]))]

    def _reopen_if_noisier(self) -> None:
        """Verdicts that knew nothing of the jumps may have taken one smooth piece for the whole."""
        if self._search.bench.has_jumps and not self._knew_jumps:
            self._knew_jumps = True
            for entry, verdict in list(self._archive.verdicts.items()):
                if not verdict.has_sought_jumps:
                    self._archive.mark(entry, PENDING)

    def urgency(self, status: int) -> float:
        """Until something wanted is confirmed, the search may be multiplying false solutions."""
        archive = self._archive
        if status == PENDING and self._in_doubt:
            return 0.0
        if self._looked_at != archive.version:
            self._looked_at = archive.version
            self._is_unsure = not (archive.entries["status"][archive.wanted] == CONFIRMED).any()
        search = self._search
        # On rugged ground a candidate is likely to be beaten, and dear to test.
        worth = 1 - search.clutter
        if status == DOUBTFUL:
            worth *= 1 - search.ruggedness
        if status == DOUBTFUL and search.goal.follows_values:  # no lower point can beat a root
            worth *= min(1.0, FEW_DIM / search.dim)
        if self._is_unsure and status == PENDING and search.layout.residuals:
            return FIRST_JACOBIAN * worth
        if status == DOUBTFUL and not (self._is_unsure or self._apart & self._in_doubt):
            worth *= (1 + self._solutions) / (1 + self._solutions + self._refutations)
        if self._is_unsure or archive.wariness:
            share = URGENT if status == DOUBTFUL or self._demoted else PRESSING
            return share * worth * search.maturity
        idleness = search.idleness
        share = 0.3 + 0.7 * idleness if status == DOUBTFUL else idleness**2 / 2
        return share * URGENT * worth * (1 - search.clutter) * search.maturity

    def _reopen_at_set_level(self) -> None:
        """With no model, the end of a set or a sharp bend in it can pass for isolated."""
        archive = self._archive
        for entry, verdict in list(archive.verdicts.items()):
            is_suspect = (
                verdict.is_isolated and verdict.axes is None and entry not in self._reopened
            )
            if is_suspect and archive.is_at_set_level(verdict.row[0], verdict.slack):
                self._reopened.add(entry)
                archive.mark(entry, DOUBTFUL)

    def _verify(self, entry: int) -> None:
        if self._archive.is_candidate(entry):
            with contextlib.suppress(Overtaken):
                self._test(entry)
        self._taken.discard(entry)
        self._in_doubt.discard(entry)

    def _test(self, entry: int) -> None:
        search, archive = self._search, self._archive
        record, x = archive.entries[entry].copy(), archive.index.xs[entry].copy()
        is_doubtful, sets = record["status"] == DOUBTFUL, None
        if is_doubtful and archive.is_at_set_level(record["value"], record["slack"]):
            sets = sets_joined_by(search, x, record["value"])
            if sets and is_shown_by(search, sets, x):
                archive.mark(entry, SPARE)
                archive.join(entry, sets)
                self._refutations += 1
                return
        if archive.sets and not sets:
            self._apart.add(entry)

        def pause() -> None:
            search.pause()
            if not archive.is_candidate(entry):
                raise Overtaken

        site = search.site(x, archive.row_of(entry), archive.lengths.get(entry), pause)
        verdict = search.goal.verify(site, is_doubtful)
        is_confirmed = verdict is not None and verdict.is_confirmed
        if is_confirmed not in self._knew_noise and site.is_noisy:
            self._knew_noise |= {False, is_confirmed}
            search.learn_noise(site)
        if verdict is not None:
            self._enter(entry, record, verdict, sets, (archive.index.xs[entry] != x).any())
        elif archive.is_candidate(entry):
            self._demoted.add(entry)
            archive.mark(entry, DOUBTFUL)
            self._failures += 1
            search.faults += 1
            self._review_trust()

    def _review_trust(self) -> None:
        tests = self._passes + self._failures
        is_wary = self._failures >= max(WARY_AFTER, WARY_SHARE * tests)
        wariness = TRUSTING if not is_wary else WARY if self._passes else DISTRUSTFUL
        if wariness != self._archive.wariness:
            self._archive.wariness = wariness
            self._archive.regrade()

    def _enter(
        self, entry: int, record: np.void, verdict: Verdict, sets: list[list[int]] | None,
        has_moved: bool,
    ) -> None:  # fmt: skip
        """If a descent `has_moved` the entry meanwhile, it may now be another solution."""
        search, archive = self._search, self._archive
        if has_moved and not is_at(search, entry, verdict):
            entry = archive.put(NOBODY, verdict.x, verdict.row, DOUBTFUL, verdict.slack, 0.0)
        elif has_moved and archive.entries["value"][entry] < verdict.row[0] - verdict.slack:
            return
        if verdict.is_confirmed and not verdict.is_isolated and not sets:
            sets = sets_joined_by(search, verdict.x, float(verdict.row[0]))
        if verdict.is_isolated and verdict.axes is None:
            verdict = self._beside_sets(verdict, sets)
        kept = admit_verdict(search, entry, verdict)
        if kept != NOBODY and verdict.is_confirmed and not verdict.is_isolated:
            if sets and is_shown_by(search, sets, verdict.x):
                archive.mark(kept, SPARE)
            archive.join(kept, sets or [])
            self._reopen_at_set_level()
        is_own = kept != NOBODY and verdict.is_isolated
        self._passes += is_own
        if record["status"] == DOUBTFUL:
            is_new = kept != NOBODY and not sets
            self._solutions += is_new
            self._refutations += not is_new
        if record["status"] == PENDING:
            self._failures += not is_own
        elif entry in self._demoted:
            self._failures -= is_own
        self._review_trust()
        search.take_stock()

    def _beside_sets(self, verdict: Verdict, joined: list[list[int]] | None) -> Verdict:
        """A point is not isolated if a level way leads from it. Nor is it shown to be, if it is
        soft and a set lies at its level: the solvers may only have failed to follow that."""
        archive = self._archive
        is_suspect = verdict.is_soft and archive.is_at_set_level(verdict.row[0], verdict.slack)
        sets = joined or archive.sets * is_suspect
        member = archive.verdicts.get(sets[0][0]) if sets else None
        return verdict if member is None else verdict._replace(undetermined=member.undetermined)
