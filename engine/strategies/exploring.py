"""Where to look next: where a value would tell the model most about basins that may be hidden."""

import numpy as np
from numpy.random import Generator

from niching.engine.strategies.relief import Relief
from niching.runtime.arrays import Floats

CANDIDATES, POOL = 200, 4  # the candidates are drawn from a pool that is so many times larger
STEPS = (0.08, 0.35)  # from low points, as lengths on the chart
LOW_SHARE = 0.3  # of the table
LOWEST_SHARE, LEVEL_SHARE = 0.06, 0.1  # of the pool, and of the candidates: those that matter most


def farthest_apart(candidates: Floats, taken: Floats, count: int) -> list[int]:
    """So many candidates, each as far as can be from those `taken`, and from the others."""
    gaps = np.linalg.norm(candidates[:, None] - taken, axis=2).min(axis=1, initial=np.inf)
    chosen = []
    for _ in range(count):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return chosen


def most_telling(relief: Relief, rng: Generator, pending: Floats, count: int) -> Floats:
    """Points that in turn most reduce the model's weighted variance (Cohn, 1996).

    Points that are pending, failed or already chosen count as known, which spreads a batch out.
    """
    zs, weights = _candidates(relief, rng, max(CANDIDATES, 2 * count))
    blind = np.vstack([pending, relief.table.failures])
    errors = relief.process.joint_errors(np.vstack([zs, blind]))
    least = relief.process.noise**2 + 1e-9 * errors.diagonal().max() + np.finfo(float).tiny
    size, known = len(zs), errors[len(zs) :, len(zs) :] + least * np.eye(len(blind))
    errors = errors[:size, :size] - errors[:size, size:] @ np.linalg.solve(
        known, errors[size:, :size]
    )
    chosen: list[int] = []
    for _ in range(count):
        variances = errors.diagonal().clip(0) + least
        worth = weights @ np.square(errors) / variances
        worth[chosen] = -1
        chosen.append(k := int(worth.argmax()))
        errors -= np.outer(errors[k], errors[k] / variances[k])
    return zs[chosen]


def _candidates(relief: Relief, rng: Generator, count: int) -> tuple[Floats, Floats]:
    """Low places, from all over the cube and from around its low points; and how much each
    matters. A minimum can hide only where the model is unsure which way the ground slopes."""
    table, roles, space = relief.table, relief.roles, relief.space
    size = POOL * count // 2
    order = np.argsort(roles.objective(table.outputs) + roles.violations(table.outputs))
    low = table.zs[rng.choice(order[: 1 + int(LOW_SHARE * len(order))], size)]
    steps = rng.normal(size=low.shape) * rng.uniform(*STEPS, (size, 1)) * ~space.is_label
    around = np.where(space.is_periodic, (low + steps) % 1, 1 - np.abs(1 - np.abs(low + steps)))
    zs = relief.snapped(np.vstack([space.draw_uniform(rng, size), around.clip(0, 1)]))
    outputs = relief.predict(zs)
    heights = roles.objective(outputs) + roles.violations(outputs)
    weights = _by_rank(np.where(relief.is_defined(zs), heights, np.inf), LOWEST_SHARE)
    chosen = np.argsort(rng.exponential(size=len(zs)) / weights)[:count]
    zs = zs[chosen]
    return zs, _by_rank(relief.steepness(zs), LEVEL_SHARE)


def _by_rank(keys: Floats, share: float) -> Floats:
    """Weights that fall by a factor of e with each such share of the keys, least first."""
    return np.exp(-keys.argsort().argsort() / (share * len(keys)))
