"""Whether a journal's rows are of the function in hand, for an evaluation or two."""

from collections.abc import Callable

import numpy as np

from niching.runtime.arrays import Floats, Ints

AGREEMENT = 1e-6  # of the values' spread: another machine or library rounds differently
ROUNDED_AGREEMENT = 1e-3  # the same, if a spreadsheet has rounded the points
# Near a row, values are told apart at this many times the gap to its tenth nearest level at most.
NEAREST_LEVELS, LEVEL_MARGIN = 10, 1e3
FIRST_SAMPLE = 32  # rows that were drawn before the search began to crowd
OUTAGE_CHECKS = 8  # rows that all have to fail, for a function to count as out of order
MAX_REPEATS = 6
# By how many times the range of so many repeats a noisy value may miss them. Gaussian noise passes
# all of these limits in fewer than 1 of 10,000 checks.
NOISE_MARGINS = {2: 30.0, 3: 20.0, 4: 12.0, 5: 8.0, 6: 6.0}


def has_changed(
    points: Floats, values: Floats, is_rounded: bool, evaluate: Callable[[Floats], Floats]
) -> bool:
    """`values` (n, columns) are defined. A typical row shows most changes, and the best row, of
    either sign, those that matter most."""
    levels, firsts = np.unique(values[:, 0], return_index=True)
    typical = firsts[np.abs(levels - np.median(values[:FIRST_SAMPLE, 0])).argmin()]
    # A search crowds round its optima, at whichever end they are.
    middle = np.median(values[:, 0])
    best = firsts[0 if middle - levels[0] <= levels[-1] - middle else -1]
    start = values[:FIRST_SAMPLE]
    spread = np.median(np.abs(start - np.median(start, axis=0)), axis=0)
    share = ROUNDED_AGREEMENT if is_rounded else AGREEMENT
    for row in dict.fromkeys([typical, best]):
        slack = share * spread + share**2 * np.abs(values[row])
        if not is_rounded:  # the first sample may be of a box far wider than the optimum's basin
            slack = np.minimum(slack, [_local_slack(column, row) for column in values.T])
        repeats = [evaluate(points[row])]
        while not _is_consistent(values[row], np.array(repeats), slack):
            if len(repeats) == MAX_REPEATS or _is_steady(repeats, levels):
                return True
            repeats.append(evaluate(points[row]))
        if len(repeats) > 1:
            break  # it is noisy, and has cost two already
    return False


def is_out_of_order(points: Floats, evaluate: Callable[[Floats], Floats]) -> bool:
    """Whether the function fails all over the box, at `points` that once had values."""
    return not any(np.isfinite(evaluate(point)).all() for point in points[:OUTAGE_CHECKS])


def suspect_failures(failed: Ints, numbers: Ints) -> list[int]:
    """Those of the `failed` rows that would show an outage. Their `numbers` give their order.

    An outage leaves an unbroken series of failures, and a region that is undefined leaves short
    ones. So they are the last failure, and one for each doubling of the longest series' length.
    """
    if not len(failed):
        return []
    failed = failed[np.argsort(numbers[failed], kind="stable")]
    breaks = np.flatnonzero(np.diff(numbers[failed]) > 1) + 1
    edges = np.concatenate([[0], breaks, [len(failed)]])
    longest = np.diff(edges).argmax()
    first, end = edges[longest : longest + 2]
    places = np.linspace(first, end, int(np.log2(end - first)), endpoint=False).astype(int)
    return list(dict.fromkeys(failed[[*places, -1]].tolist()))


def _local_slack(column: Floats, row: int) -> float:
    gaps = np.unique(np.abs(column - column[row]))
    if len(gaps) <= NEAREST_LEVELS:
        return np.inf
    return AGREEMENT * abs(column[row]) + LEVEL_MARGIN * gaps[NEAREST_LEVELS]


def _is_consistent(stored: Floats, repeats: Floats, slack: Floats) -> bool:
    repeats = repeats[np.isfinite(repeats).all(axis=1)]
    if not len(repeats):
        return False
    noise = NOISE_MARGINS.get(len(repeats), 0.0) * np.ptp(repeats, axis=0)
    return bool((np.abs(repeats.mean(axis=0) - stored) <= slack + noise).all())


def _is_steady(repeats: list[Floats], levels: Floats) -> bool:
    """Whether two equal values rule out noise. A count, or a failure, may repeat by chance."""
    is_repeated = len(repeats) == 2 and np.array_equal(repeats[0], repeats[1])
    return is_repeated and repeats[0][0] not in levels
