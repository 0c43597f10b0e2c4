"""The local solvers' small dense algebra. Square matrices are padded: see `kernels/linear.py`."""

import math

import numpy as np

from niching.kernels.linear import padded, whiten
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

SAFE = 1e280  # a sum of squares within this of 1 has lost nothing


@njit(allocates=False)
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@njit(allocates=False)
def length(vector: Floats) -> float:
    """Safe from overflow and underflow, as gradients come in the objective's own units."""
    squared = dot(vector, vector)
    if 1 / SAFE < squared < SAFE:
        return math.sqrt(squared)
    total = 0.0
    for entry in vector:
        total = math.hypot(total, entry)
    return total


@njit(allocates=False)
def add_multiple(target: Floats, factor: float, vector: Floats) -> None:
    for j in range(len(target)):
        target[j] += factor * vector[j]


@njit(allocates=False)
def set_multiple(target: Floats, factor: float, vector: Floats) -> None:
    for j in range(len(target)):
        target[j] = factor * vector[j]


@njit
def new_square(size: int) -> Floats:
    return np.zeros((size, padded(size)))


@njit(allocates=False)
def solve_factored(vector: Floats, factor: Floats) -> None:
    """Turn b into the x with UᵀU x = b."""
    whiten(vector, factor)
    for i in range(len(factor) - 1, -1, -1):
        for k in range(i + 1, len(factor)):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]


@njit
def inverse_of(matrix: Floats) -> Floats:
    """By Gauss-Jordan elimination, with pivots that are large for their rows. It is not padded."""
    size, left, inverse = len(matrix), matrix.copy(), np.zeros(matrix.shape)
    for i in range(size):
        inverse[i, i] = 1 / length(left[i])
        set_multiple(left[i], inverse[i, i], left[i])
    for j in range(size):
        pivot = j
        for i in range(j, size):
            pivot = i if abs(left[i, j]) > abs(left[pivot, j]) else pivot
        for k in range(size):
            left[j, k], left[pivot, k] = left[pivot, k], left[j, k]
            inverse[j, k], inverse[pivot, k] = inverse[pivot, k], inverse[j, k]
        set_multiple(inverse[j], 1 / left[j, j], inverse[j])
        set_multiple(left[j], 1 / left[j, j], left[j])
        for i in range(size):
            if i != j:
                add_multiple(inverse[i], -left[i, j], inverse[j])
                add_multiple(left[i], -left[i, j], left[j])
    return inverse
