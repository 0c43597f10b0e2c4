"""Polynomials of several variables between -1 and 1, fitted to several outputs at once."""

import itertools
import math

import numpy as np

from niching.runtime.arrays import Floats

EXACT = 1e-10  # of an output's size: a smaller misfit is rounding
# Newton's method.
ITERATIONS, LONGEST, CONVERGED = 40, 0.7, 1e-9
DAMPING = 1e-13  # keeps a singular Jacobian solvable
REGULAR = 1e-6  # the least singular value at a root, with each gradient of length 1


def count_terms(dim: int, degree: int) -> int:
    return math.comb(dim + degree, degree)


def degree_along(places: Floats, outputs: Floats) -> int | None:
    """The least degree that fits `outputs` (places, outputs) with two points to spare, if any."""
    basis = np.linalg.qr(np.polynomial.chebyshev.chebvander(places, len(places) - 1))[0]
    is_seen = np.abs(basis.T @ outputs) > EXACT * np.abs(outputs).max(axis=0)
    degree = int(np.flatnonzero(is_seen.any(axis=1)).max(initial=0))
    return degree if degree < len(places) - 2 else None


class Polynomial:
    """It interpolates at the first `count_terms` of the `points`, and the others test it."""

    def __init__(self, points: Floats, outputs: Floats, degree: int) -> None:
        dim, self._units = points.shape[1], np.abs(outputs).max(axis=0) + np.finfo(float).tiny
        outputs = outputs / self._units
        terms = [
            factors
            for power in range(degree + 1)
            for factors in itertools.combinations_with_replacement(range(dim), power)
        ]
        numbers = {factors: number for number, factors in enumerate(terms)}
        # Each term is an earlier one times its last factor.
        self._parents = np.array([numbers[factors[:-1]] for factors in terms])
        self._lasts = np.array([0] + [factors[-1] for factors in terms[1:]])
        self._ends = [count_terms(dim, power) for power in range(degree + 1)]
        monomials, size = self._monomials(points), len(terms)
        self._coefficients = np.linalg.solve(monomials[:size], outputs[:size])
        misfits = np.abs(monomials[size:] @ self._coefficients - outputs[size:])
        self.is_exact = bool((misfits <= math.sqrt(EXACT)).all())
        self._slopes = np.zeros((self._ends[-2], outputs.shape[1], dim))
        for factors, coefficients in zip(terms, self._coefficients):
            for k, j in enumerate(factors):
                self._slopes[numbers[factors[:k] + factors[k + 1 :]], :, j] += coefficients

    def _monomials(self, points: Floats) -> Floats:
        monomials = np.ones((self._ends[-1], len(points)))
        for first, end in itertools.pairwise(self._ends):
            parents, lasts = self._parents[first:end], self._lasts[first:end]
            monomials[first:end] = monomials[parents] * points.T[lasts]
        return monomials.T

    def _equilibrated(self, points: Floats) -> tuple[Floats, Floats]:
        """The outputs and their Jacobians, each over the length of its gradient."""
        monomials = self._monomials(points)
        jacobians = np.tensordot(monomials[:, : len(self._slopes)], self._slopes, 1)
        lengths = np.linalg.norm(jacobians, axis=2, keepdims=True) + np.finfo(float).tiny
        return (monomials @ self._coefficients)[:, :, None] / lengths, jacobians / lengths

    def correction(self, root: Floats, outputs: Floats) -> Floats:
        """Newton's step from one of its roots, if the true outputs there are these."""
        jacobian = np.tensordot(
            self._monomials(root[None])[0, : len(self._slopes)], self._slopes, 1
        )
        lengths = np.linalg.norm(jacobian, axis=1) + np.finfo(float).tiny
        return -np.linalg.lstsq(jacobian / lengths[:, None], outputs / self._units / lengths)[0]

    def roots_from(self, starts: Floats, low: Floats, high: Floats) -> Floats:
        """The regular common zeros that Newton's method reaches, within those limits."""
        points, ends = starts, [starts[:0]]
        damping = DAMPING * len(self._units) * np.eye(starts.shape[1])
        for _ in range(ITERATIONS):
            values, jacobians = self._equilibrated(points)
            normal = jacobians.mT @ jacobians + damping
            steps = -np.linalg.solve(normal, jacobians.mT @ values)[:, :, 0]
            lengths = np.linalg.norm(steps, axis=1)
            is_done = np.maximum(lengths, np.abs(values).max(axis=(1, 2))) < CONVERGED
            if is_done.any():
                ends.append(
                    points[is_done][
                        np.linalg.eigvalsh(normal[is_done])[:, 0] > REGULAR**2 + damping[0, 0]
                    ]
                )
            points = (points + steps / np.maximum(lengths / LONGEST, 1)[:, None]).clip(low, high)
            if not len(points := points[~is_done & np.isfinite(lengths)]):
                break
        return np.vstack(ends)
