"""What a fit's Jacobian says of its parameters."""

import math

import numpy as np

from niching.engine.verify.site import LEVEL_DEVIATIONS, Site
from niching.engine.verify.verdict import Linear, Verdict
from niching.runtime.arrays import Bools, Floats, Ints

RESOLVED = 2.0  # the least singular value that is not zero, in errors
INVOLVED = 1e-3  # a variable with more than this share in a null direction is not determined


def polish_fit(site: Site, verdict: Verdict) -> Verdict:
    """Residuals place a fit better than their sum does, and their noise does not vanish there.

    So take a Gauss-Newton step within the error bars, and widen those for that noise.
    """
    linear, residuals = verdict.linear, site.bench.residuals
    if linear is None or verdict.xerr is None or len(site.bench.constraints):
        return verdict
    is_free, inverse = site.sides[linear.variables] == 0, np.zeros((len(site.x), len(residuals)))
    changes, steps = linear.changes[is_free][:, residuals], linear.steps[is_free, None]
    inverse[linear.variables[is_free]] = steps * np.linalg.pinv(changes.T)
    scatter = np.linalg.norm(inverse * site.noise[residuals], axis=1)
    xerr, step = (
        np.maximum(verdict.xerr, LEVEL_DEVIATIONS * scatter),
        -inverse @ site.row[residuals],
    )
    if step.any() and (np.abs(step) <= xerr).all():
        row = site.evaluate(points := (site.x + step)[None])[0]
        verdict = verdict._replace(x=points[0], row=row) if row[0] < site.row[0] else verdict
    return verdict._replace(xerr=xerr)


def unit_covariance(
    linear: Linear, residuals: Ints, equalities: Ints, undetermined: Bools
) -> tuple[Floats, int]:
    """(JᵀJ)⁻¹ among the directions that the equalities allow, and how many those are.

    It is (dim, dim): infinite where the data decide nothing, and NaN for integers. As in SciPy's
    `curve_fit`, bounds and inequalities are ignored.
    """
    changes, count = linear.changes[:, residuals], len(linear.steps)
    sizes = np.hypot.reduce(changes, axis=1)
    sizes[~(linear.is_resolved & (sizes > 0))] = np.hypot.reduce(linear.errors[residuals])
    basis = np.diag(1 / sizes)  # in steps
    if len(equalities):
        normals = basis @ linear.changes[:, equalities]
        normals /= np.hypot.reduce(normals, axis=0).clip(math.ulp(0.0))
        left, singular, _ = np.linalg.svd(normals)
        basis = left[:, (singular > math.sqrt(np.finfo(float).eps)).sum() :].T @ basis
    projected = basis @ changes
    padding = np.zeros((len(basis), max(len(basis) - len(residuals), 0)))
    left, singular, _ = np.linalg.svd(np.hstack([projected, padding]), full_matrices=False)
    directions = left.T @ basis
    is_open = undetermined[linear.variables] | ~linear.is_resolved & (not len(equalities))
    # Only a set of fits is singular: an isolated one is at worst badly determined.
    doubts = np.hypot.reduce(directions, axis=1) * np.hypot.reduce(linear.errors[residuals])
    is_null = singular <= (RESOLVED * doubts if is_open.any() else 0.0)
    is_open |= (np.abs(directions[is_null] * sizes) > INVOLVED).any(axis=0)
    factor = directions[~is_null] / singular[~is_null, None] * linear.steps
    inner = factor.T @ factor if count else np.zeros((0, 0))
    inner[is_open, :] = inner[:, is_open] = math.inf
    covariance = np.full((len(undetermined),) * 2, math.nan)
    covariance[np.ix_(linear.variables, linear.variables)] = inner
    return covariance, len(basis)
