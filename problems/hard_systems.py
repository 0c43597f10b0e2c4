"""Systems of 5 to 30 polynomial equations, with up to 224 real roots.

The tests establish the counts of those written here without any search: by Bézout's bound, by
linear algebra, or by shooting.
"""

import functools
import itertools
import math
from pathlib import Path

import numpy as np
from numpy.random import RandomState

from niching.problems.polynomials import Polynomials, Term, polynomials
from niching.problems.reference_files import read_reference
from niching.runtime.arrays import Floats

PUBLISHED_FILE = "polynomial_systems.json"


@functools.cache
def published_systems(folder: Path) -> tuple[Polynomials, ...]:
    """Those of `polynomial_systems.json` in that folder, such as the demos of Verschelde's PHCpack.

    For each name it has a "box", a "count" of real roots, and "equations". An equation is a list
    of terms, and a term is a coefficient and a list of the indices of its factors.
    """
    return read_reference(
        folder / PUBLISHED_FILE,
        lambda content: tuple(
            polynomials(name, entry["equations"], entry["box"], entry["count"])
            for name, entry in content.items()
        ),
    )


@functools.cache
def large_systems() -> tuple[Polynomials, ...]:
    """Six systems of 7 to 30 variables.

    Examples
    --------
    >>> [(system.dim, system.count) for system in large_systems()]
    [(7, 12), (8, 44), (13, 24), (16, 16), (20, 9), (30, 4)]
    """
    return (
        polynomials("quadrics-7", _quadrics(7), [(-20, 20)] * 7, 12),
        polynomials("katsura-7", _katsura(7), [(-1, 1.5)] * 8, 44),
        polynomials("eigenpairs-12", _eigenpairs(12), [(-1, 1)] * 12 + [(-8, 8)], 24),
        polynomials("square-roots-4", _square_roots(4), [(-6, 6)] * 16, 16),
        polynomials("allen-cahn-20", _allen_cahn(20), [(-1.5, 1.5)] * 20, 9),
        polynomials("mckenna-30", _mckenna(30), [(-100, 100)] * 30, 4),
    )


def _quadrics(size: int) -> list[list[Term]]:
    """Every term of degree up to two, with normal coefficients."""
    random = RandomState(size)
    products = [
        factors
        for degree in range(3)
        for factors in itertools.combinations_with_replacement(range(size), degree)
    ]
    return [[(round(random.normal(), 3), factors) for factors in products] for _ in range(size)]


def _katsura(n: int) -> list[list[Term]]:
    """Katsura's magnet: u is its own convolution and sums to 1, where u(-i) = u(i)."""
    places = range(-n, n + 1)
    equations: list[list[Term]] = [
        [(-1, [m]), *((1, [abs(i), abs(m - i)]) for i in places if abs(m - i) <= n)]
        for m in range(n)
    ]
    return [*equations, [(-1, []), *((1, [abs(i)]) for i in places)]]


def symmetric_matrix(size: int) -> Floats:
    entries = RandomState(size).standard_normal((size, size))
    return ((entries + entries.T) / math.sqrt(2)).round(3)


def _eigenpairs(size: int) -> list[list[Term]]:
    """A x = λ x with x of length 1."""
    equations: list[list[Term]] = [
        [(-1, [i, size]), *((entry, [j]) for j, entry in enumerate(row))]
        for i, row in enumerate(symmetric_matrix(size))
    ]
    return [*equations, [(-1, []), *((1, [i, i]) for i in range(size))]]


def positive_matrix(size: int) -> Floats:
    """Not symmetric, with distinct and positive eigenvalues."""
    entries = 0.4 * RandomState(size).standard_normal((size, size))
    return (np.diag(np.arange(1.0, size + 1) ** 2) + entries).round(3)


def _square_roots(size: int) -> list[list[Term]]:
    """X X = A."""
    return [
        [(-entry, []), *((1, [i * size + k, k * size + j]) for k in range(size))]
        for (i, j), entry in np.ndenumerate(positive_matrix(size))
    ]


def _second_difference(i: int, size: int) -> list[Term]:
    """u'' at the inner points of an even grid on (0, 1), at whose ends u is 0."""
    weights = {i - 1: 1, i: -2, i + 1: 1}
    return [(weight * (size + 1) ** 2, [j]) for j, weight in weights.items() if 0 <= j < size]


def _allen_cahn(size: int) -> list[list[Term]]:
    """u'' + 200 (u - u³) = 0."""
    return [[*_second_difference(i, size), (200, [i]), (-200, [i] * 3)] for i in range(size)]


def _mckenna(size: int) -> list[list[Term]]:
    """u'' + u² = 800 sin(π t), after Breuer, McKenna and Plum (2003)."""
    loads = (800 * np.sin(np.pi * np.arange(1, size + 1) / (size + 1))).round(9)
    return [[*_second_difference(i, size), (1, [i, i]), (-loads[i], [])] for i in range(size)]
