"""Copies: points whose key is that of an entry of the archive. Finding them costs no evaluation."""

import numpy as np

from niching.engine.chart import stretches
from niching.engine.index import ABANDONED, CONFIRMED, REFUTED, SPARE
from niching.engine.keys import mismatch
from niching.engine.search import Search
from niching.engine.verify.verdict import Verdict
from niching.kernels.centres import NOBODY
from niching.runtime.arrays import Floats

# On the chart. A descent only estimates its own error, so where the values agree too, it is
# allowed this much. Nearer points than `APART` are left to the test for a hill between them.
LOOSE, APART = 1e-4, 1e-3
LEVEL = 100.0  # times the precision
CANDIDATES = 4  # the verified entries with the nearest keys
MAX_SIGNPOSTS = 2000


def find_original(
    search: Search, x: Floats, value: float, slack: float, blur: float, lengths: Floats | None
) -> int:
    """The entry of which the end of a descent is a copy, or `NOBODY`."""
    archive, key = search.archive, search.space.key
    if key is None or not archive.size:
        return NOBODY
    xs, entries, usual = (
        archive.index.xs[: archive.size],
        archive.entries,
        stretches(search.chart, x),
    )
    lengths = usual if lengths is None else np.minimum(lengths, usual)
    own, errors = key.with_errors(x, LOOSE * lengths)
    gaps = LOOSE * mismatch(search.keys.of(xs), own, errors)
    reaches = blur + entries["blur"]
    if search.goal.follows_values:
        slack += LEVEL * search.calibrator.calibration.precision
        is_level = np.abs(entries["value"] - value) <= slack + entries["slack"]
        reaches = np.maximum(reaches, LOOSE * is_level)
    same = np.flatnonzero((gaps <= reaches) & ~np.isin(entries["status"], (SPARE, ABANDONED)))
    if not len(same):
        return NOBODY
    entry = same[np.lexsort((gaps[same], entries["status"][same] == REFUTED))[0]]
    if entries["status"][entry] == REFUTED and not _is_as_high(search, entry, value, slack):
        return NOBODY  # a coarse key may join a true solution to a false one
    is_beside = search.space.distance(search.chart, xs[entry, None], x)[0] < APART
    return NOBODY if is_beside and gaps[entry] > blur + entries["blur"][entry] else int(entry)


def _is_as_high(search: Search, entry: int, value: float, slack: float) -> bool:
    record = search.archive.entries[entry]
    return bool(abs(record["value"] - value) <= slack + record["slack"])


def find_verified_original(search: Search, own: int, verdict: Verdict) -> int:
    """The verified entry whose key is the same, within the error bars of both; or `NOBODY`."""
    archive, space = search.archive, search.space
    if space.key is None or not archive.verdicts.keys() - {own}:
        return NOBODY
    others = np.array([entry for entry in archive.verdicts if entry != own])
    keys = search.keys.of(archive.index.xs[: archive.size])[others]
    gaps = mismatch(keys, *space.key.with_errors(verdict.x, _errors_of(search, verdict)))
    for other in others[np.argsort(gaps, kind="stable")[:CANDIDATES]].tolist():
        known = archive.verdicts[other]
        errors = _errors_of(search, verdict), _errors_of(search, known)
        if space.have_one_key(verdict.x, errors[0], known.x, errors[1]):
            return int(other)
    return NOBODY


def _errors_of(search: Search, verdict: Verdict) -> Floats:
    return LOOSE * stretches(search.chart, verdict.x) if verdict.xerr is None else verdict.xerr


def leave_signpost(search: Search, original: int, x: Floats, row: Floats, blur: float) -> None:
    """Keep a copy as a spare entry, so that descents which head for it can end early.

    On an orbit no two descents end at one place, and it would be of no use.
    """
    archive = search.archive
    record, verdict = archive.entries[original], archive.verdicts.get(original)
    if record["status"] != CONFIRMED or verdict is None or verdict.neutral is not None:
        return
    is_new = verdict.axes is not None and archive.nearest(x)[1] > APART
    if is_new and row[0] >= record["value"] - record["slack"] and archive.size < MAX_SIGNPOSTS:
        archive.put(NOBODY, x, row, SPARE, float(record["slack"]), blur)
