"""Quadratic models of several outputs about one point, by regression on whatever points exist."""

import numpy as np

from niching.runtime.arrays import Floats
from niching.surrogates.process import Expansion

LENGTH = 0.3  # over which a function's terms of each order are taken to be about equal
NEAREST = 0.2  # of the radius: nearer points are trusted no more, lest rounding be amplified
SURPLUS = 3  # points for each coefficient, at most
LOOSE = 1e3  # the prior on a slope, beside that on a curvature


class Quadratics:
    """Each point counts by the inverse of its likely error: `noise`, plus a term cubic in its
    distance. So near points are interpolated, and far ones settle what those leave open. With too
    few points the curvature is the least possible, as in Powell's models.

    Parameters
    ----------
    offsets, changes
        Of the points (n, dim) and their outputs (n, outputs), from those of the centre.
    noise
        As a share of the outputs' variation over `LENGTH`.
    """

    def __init__(
        self, centre: Floats, offsets: Floats, changes: Floats, radius: float, noise: float
    ):
        dim, self._centre = len(centre), centre
        rows, columns = np.triu_indices(dim)
        distances = np.linalg.norm(offsets, axis=1)
        near = np.argsort(distances, kind="stable")[: SURPLUS * (1 + dim + len(rows))]
        steps, halves = offsets[near] / radius, np.where(rows == columns, 0.5, 1.0)
        terms = np.c_[np.ones(len(near)), steps, halves * steps[:, rows] * steps[:, columns]]
        unit = radius / LENGTH
        errors = (np.maximum(distances[near] / radius, NEAREST) ** 3 + noise / unit**3)[:, None]
        priors = np.r_[0.0, np.full(dim, unit**2 / LOOSE), np.full(len(rows), unit)]
        system = np.vstack([terms / errors, np.diag(priors)])
        sizes = np.linalg.norm(system, axis=0)
        targets = np.vstack([changes[near] / errors, np.zeros((len(priors), changes.shape[1]))])
        orthogonal, triangle = np.linalg.qr(system / sizes)
        solution = np.linalg.solve(triangle, orthogonal.T @ targets) / sizes[:, None]
        self.gradients = solution[1 : 1 + dim].T / radius
        self.hessians = np.zeros((changes.shape[1], dim, dim))
        self.hessians[:, rows, columns] = self.hessians[:, columns, rows] = (
            solution[1 + dim :].T / radius**2
        )

    def expand(self, zs: Floats) -> Expansion:
        """Of the changes from the centre."""
        steps = zs - self._centre
        bends = np.einsum("kij,nj->nki", self.hessians, steps)
        values = ((self.gradients + bends / 2) @ steps[:, :, None])[:, :, 0]
        return Expansion(
            values, self.gradients + bends, lambda w: np.tensordot(w, self.hessians, 1)
        )
