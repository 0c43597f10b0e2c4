"""Real-coded crossover and mutation. All work in place, and keep their results in the box.

In all, the larger the distribution index `eta`, the closer a child stays to its parent.
"""

import math

from numpy.random import Generator

from niching.kernels.gate import Gate
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit


@njit(allocates=False)
def sbx(
    gate: Gate, rng: Generator, a: Floats, b: Floats, eta: float, rate: float, exchange: float
) -> None:
    """Simulated binary crossover (Deb and Agrawal): turn two parents into their two children.

    Each variable is crossed with probability `rate`. Its two new values then change children
    with probability `exchange`: at 0 each child lies near its own parent, and at 0.5 the children
    mix their parents' coordinates.
    """
    for j in range(gate.dim):
        u = rng.random()
        if u < rate:
            beta = _spread_factor(u / rate, eta)  # u / rate is uniform again
            if exchange > 0 and rng.random() < exchange:
                beta = -beta
            shift = 0.5 * (1 - beta) * (b[j] - a[j])
            a[j], b[j] = _clamped(gate, j, a[j] + shift), _clamped(gate, j, b[j] - shift)


@njit(allocates=False)
def sorted_sbx(gate: Gate, rng: Generator, a: Floats, b: Floats, eta: float, rate: float) -> None:
    """As `sbx`, but `a` takes the lower value of each crossed variable and `b` the higher.

    Nothing is clamped: the spread is drawn from those that leave both values in the box.
    """
    for j in range(gate.dim):
        if rng.random() < rate and a[j] != b[j]:
            low, high = min(a[j], b[j]), max(a[j], b[j])
            half_gap = 0.5 * (high - low)
            room = min(low - gate.lower[j], gate.upper[j] - high)
            share_inside = 1 - 0.5 * (half_gap / (half_gap + room)) ** (eta + 1) if room else 0.5
            shift = half_gap * (1 - _spread_factor(share_inside * rng.random(), eta))
            a[j], b[j] = _clamped(gate, j, low + shift), _clamped(gate, j, high - shift)


@njit(allocates=False, forceinline=True)
def _spread_factor(u: float, eta: float) -> float:
    """The quantile `u` of β, the children's distance over their parents'."""
    return (2 * u if u <= 0.5 else 0.5 / (1 - u)) ** (1 / (eta + 1))


@njit(allocates=False)
def polynomial_mutation(
    gate: Gate, rng: Generator, x: Floats, eta: float, rate: float, confined: bool = False
) -> None:
    """Move each variable, with probability `rate`, by at most the width of the box.

    A `confined` move, either way, is at most the distance to the nearer bound.
    """
    # One draw decides how many variables in a row are spared.
    draw, all_spared = rng.random(), 1.0
    for j in range(gate.dim):
        all_spared *= 1 - rate
        if draw >= all_spared:
            u, width = rng.random(), gate.upper[j] - gate.lower[j]
            longer = 2 * min(u, 1 - u)  # the share of moves that are longer than this one
            if confined:
                room = min(x[j] - gate.lower[j], gate.upper[j] - x[j]) / width
                longer += (1 - longer) * (1 - room) ** (eta + 1)
            delta = math.copysign(1 - longer ** (1 / (eta + 1)), u - 0.5)
            x[j] = _clamped(gate, j, x[j] + delta * width)
            draw, all_spared = rng.random(), 1.0


@njit(allocates=False, forceinline=True)
def _clamped(gate: Gate, j: int, coordinate: float) -> float:
    return min(coordinate, gate.upper[j]) if coordinate > gate.lower[j] else gate.lower[j]
