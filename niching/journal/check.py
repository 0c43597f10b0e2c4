"""Whether a journal's rows are of the function in hand, for an evaluation or two."""

from collections.abc import Callable

import numpy as np

from niching.runtime.arrays import Floats

AGREEMENT = 1e-6  # of the values' spread: another machine or library rounds differently
ROUNDED_AGREEMENT = 1e-3  # the same, if a spreadsheet has rounded the points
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
    typical = firsts[np.abs(levels - np.median(values[:32, 0])).argmin()]
    # A search crowds round its optima, at whichever end they are.
    middle = np.median(values[:, 0])
    best = firsts[0 if middle - levels[0] <= levels[-1] - middle else -1]
    start = values[:32]  # drawn before the crowding
    spread = np.median(np.abs(start - np.median(start, axis=0)), axis=0)
    share = ROUNDED_AGREEMENT if is_rounded else AGREEMENT
    for row in dict.fromkeys([typical, best]):
        slack = share * spread + share**2 * np.abs(values[row])
        repeats = [evaluate(points[row])]
        while not _is_consistent(values[row], np.array(repeats), slack):
            if len(repeats) == MAX_REPEATS or _is_steady(repeats, levels):
                return True
            repeats.append(evaluate(points[row]))
        if len(repeats) > 1:
            break  # it is noisy, and has cost two already
    return False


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
