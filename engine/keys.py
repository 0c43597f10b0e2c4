"""What the user's key says of points: which are the same, and along which directions.

None of this costs an evaluation. Keys are often sorted or rounded, and solutions are often
symmetric, so a key is seldom smooth at the very points at which it is wanted.
"""

from collections.abc import Callable

import numpy as np

from niching.engine.chart import EPSILON
from niching.runtime.arrays import Bools, Floats

ROUNDING = 64 * EPSILON  # of a key's number
OFFSETS = (3e-4, 3e-4, 3e-3, 1e-5, 1e-7)  # of the lengths: how far off its Jacobian is tried
STEP = 1e-3  # of the offset, for differences: so short that it seldom passes a tie
SMOOTH = 1e-3  # the most that a second difference may be, as a share of the first
NULL = 1e-6  # the largest singular value that counts as zero, as a share of the largest
GUESS_STEP = 4e-4  # of the lengths: the room that a guess needs, and the root of its step
SHARED = 0.99  # the least cosine between directions at two points that count as one


class KeyMap:
    """
    Parameters
    ----------
    function
        Gives a flat array for the free variables. It is called only within the bounds.
    periods
        Of each variable, or 0.
    """

    def __init__(
        self, function: Callable[[Floats], Floats], low: Floats, high: Floats, periods: Floats,
        is_real: Bools,
    ) -> None:  # fmt: skip
        self._function, self._low, self._high = function, low, high
        self._periods, self._reals = periods, np.flatnonzero(is_real)

    def __call__(self, xs: Floats) -> Floats:
        """The keys of `xs` (n, dim), of which there is at least one."""
        xs, wraps = xs.copy(), self._periods > 0
        low = self._low[wraps]
        is_outside = (xs[:, wraps] < low) | (xs[:, wraps] > self._high[wraps])
        xs[:, wraps] = np.where(
            is_outside, low + (xs[:, wraps] - low) % self._periods[wraps], xs[:, wraps]
        )
        return np.array([self._function(x) for x in xs.clip(self._low, self._high)], float)

    def with_errors(self, x: Floats, xerr: Floats) -> tuple[Floats, Floats]:
        """The key, and how far each of its numbers may be off if the point is by `xerr`."""
        steps = np.diag(xerr)[self._reals[xerr[self._reals] > 0]]
        keys = self(np.vstack([x, x + steps, x - steps]))
        changes = np.abs(keys[1:] - keys[0]).reshape(2, len(steps), keys.shape[1])
        changes[~np.isfinite(changes)] = 0.0
        # At the seam of an angle a key may jump, and then only the other side shows its slope.
        is_on_seam = ((x + steps > self._high) | (x - steps < self._low)) & (self._periods > 0)
        changes = np.where(is_on_seam.any(1, keepdims=True), changes.min(0), changes.max(0))
        return keys[0], changes.sum(axis=0) + ROUNDING * np.nan_to_num(np.abs(keys[0]), posinf=0)

    def neutral_directions(self, x: Floats, lengths: Floats) -> Floats:
        """(k, dim): those along which the key does not change. They are orthonormal in `lengths`.

        The Jacobian is taken on two opposite sides of `x`, where ties are broken. The mean of the
        two null spaces is that at `x`, to second order.
        """
        reals, rng = self._reals, np.random.default_rng(0)  # the same offsets at every point
        directions = np.zeros((0, len(x)))
        for offset in OFFSETS if len(reals) else ():
            way = np.zeros(len(x))
            way[reals] = offset * lengths[reals] * rng.uniform(-1, 1, len(reals))
            margin = np.where(self._periods > 0, -np.inf, 2 * offset * lengths)
            centre = np.where(way, x.clip(self._low + margin, self._high - margin), x)
            spaces = [self._null_space(centre + s * way, STEP * offset * lengths) for s in (1, -1)]
            if spaces[0] is not None and spaces[1] is not None:
                both = np.vstack(spaces)  # type: ignore[arg-type]
                _, singular, vectors = np.linalg.svd(both, full_matrices=False)
                shared = vectors[singular**2 > 1 + SHARED]
                directions = np.zeros((len(shared), len(x)))
                directions[:, reals] = shared * lengths[reals]
                break
        return directions

    def least_changing(self, x: Floats, lengths: Floats, count: int) -> Floats:
        """The same at a quarter of the cost, for a search: it checks nothing, and takes the `count`
        on trust. They are in units of `lengths`, and every variable is real."""
        ways = np.diag(np.where(x + GUESS_STEP * lengths > self._high, -1, 1) * lengths)
        ties_broken = x + OFFSETS[0] * np.cos(np.arange(len(x)) ** 2) ** 2 @ ways
        keys = self(np.vstack([ties_broken, ties_broken + GUESS_STEP**2 * ways]))
        changes = np.nan_to_num(keys[1:] - keys[0]) * np.sign(ways.diagonal())[:, None]
        sizes = np.abs(changes).max(axis=0)
        left, singular, _ = np.linalg.svd(changes[:, sizes > 0] / sizes[sizes > 0])
        is_enough = len(x) - (singular > NULL * singular[:1]).sum() <= count
        return left[:, len(x) - count * is_enough :].T

    def _null_space(self, x: Floats, steps: Floats) -> Floats | None:
        """Among the reals, in units of the steps. None where the key is not smooth."""
        ways = np.diag(steps)[self._reals]
        keys = self(np.vstack([x, x + ways, x - ways]))
        if not np.isfinite(keys).all():
            return None
        ahead, behind = np.split(keys[1:] - keys[0], 2)
        sizes, rounding = np.abs(ahead - behind).max(axis=0), ROUNDING * np.abs(keys[0])
        if (np.abs(ahead + behind) > SMOOTH * sizes + rounding).any():
            return None
        is_moved = sizes > rounding
        if not is_moved.any():
            return np.eye(len(ways))
        left, singular, _ = np.linalg.svd((ahead - behind)[:, is_moved] / sizes[is_moved])
        noise = np.linalg.norm(rounding[is_moved] / sizes[is_moved]) / 8
        return left[:, (singular > max(NULL * singular[0], noise)).sum() :].T


class KeyTable:
    """The keys of a list of points that grows and changes. Each is computed once."""

    def __init__(self, key: KeyMap | None) -> None:
        self._key, self._xs, self._keys = key, np.zeros((0, 0)), np.zeros((0, 0))

    def of(self, xs: Floats) -> Floats:
        """`xs` is not empty, and no shorter than before."""
        if self._key is None:
            return np.zeros((len(xs), 0))
        known = len(self._xs)
        if known and (has_moved := (xs[:known] != self._xs).any(axis=1)).any():
            self._keys[has_moved] = self._key(xs[:known][has_moved])
        if len(xs) > known:
            self._keys = np.vstack([*[self._keys] * bool(known), self._key(xs[known:])])
        self._xs = xs.copy()
        return self._keys


def mismatch(keys: Floats, key: Floats, errors: Floats) -> Floats:
    """For each of `keys`, its largest difference from `key`, in `errors`. NaN equals nothing."""
    with np.errstate(all="ignore"):
        gaps = np.where(keys == key, 0.0, np.abs(keys - key) / errors)
    return np.where(np.isnan(gaps), np.inf, gaps).max(axis=-1)
