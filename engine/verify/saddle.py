"""The test of a saddle: the gradient vanishes, and exactly one curvature is negative.

It is the test of `minimum.py`, with one sign changed. No direct test stands behind it, since those
all descend. So a saddle with a kink, or with a curvature of zero, is never confirmed.
"""

import math
from functools import partial

import numpy as np

from niching.engine.verify import minimum
from niching.engine.verify.active_set import ActiveSet
from niching.engine.verify.orbits import FindActiveSet, confirm_across_orbit
from niching.engine.verify.site import Site
from niching.engine.verify.stencil import Parabolas, fit_parabolas
from niching.engine.verify.verdict import Quadratic, Verdict
from niching.runtime.arrays import Floats

SINGULAR = "a curvature vanishes there, or the function is not smooth"
CLEAR = 0.2  # the least size of an eigenvalue, of the Hessian scaled to a diagonal of ±1
FARTHEST = 0.02  # of the lengths: a longer Newton's step shows that the point was no saddle


def verify_saddle(site: Site, modes: Floats) -> Verdict:
    """`modes` (k, dim) are a guess at the Hessian's eigenvectors. An axis would not do: along one,
    a saddle may well have no curvature."""
    confirm = partial(_confirm, modes=modes)
    verdict = confirm_across_orbit(site, confirm, is_minimum=False)
    if verdict is None and site.seek_jumps():
        verdict = confirm_across_orbit(site, confirm, is_minimum=False)
    if verdict is None:
        return site.verdict(doubt=SINGULAR)
    return verdict if index_of(verdict.quadratic) == 1 else Verdict(site.x, site.row)


def index_of(quadratic: Quadratic | None) -> int:
    """The number of negative curvatures."""
    return 0 if quadratic is None else int((_scaled_modes(quadratic.hessian)[0] < 0).sum())


def modes_of(quadratic: Quadratic, units: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """The eigenvalues, least first, and eigenvectors (k, dim), with the variables in `units`."""
    frame, triangle = np.linalg.qr((quadratic.basis / units).T)
    inverse = np.linalg.inv(triangle)
    curvatures, vectors = np.linalg.eigh(inverse.T @ quadratic.hessian @ inverse)
    # Rounding hides a curvature that is many decades below the largest, but not its reciprocal.
    reciprocals = np.linalg.eigvalsh(
        triangle @ minimum.scaled_inverse(quadratic.hessian) @ triangle.T
    )
    is_large = np.abs(curvatures) ** 2 * np.abs(reciprocals).max() > np.abs(curvatures).max()
    small = np.sort(1 / reciprocals[np.argsort(-np.abs(reciprocals))[: (~is_large).sum()]])
    curvatures[~is_large] = small
    return curvatures, (frame @ vectors).T


def _confirm(site: Site, find_active_set: FindActiveSet, modes: Floats) -> Verdict | None:
    """The verdict on a regular stationary point of any index, or None."""
    steps = None
    for _ in range(minimum.NEWTON_STEPS):
        active = find_active_set(site)
        if active is None or not len(active.tangents):
            return None
        model = _fit_quadratic(site, active, _along(active.tangents, modes, steps, site.lengths))
        if model is None:
            return None
        parabolas, hessian = model
        newton, steps = -minimum.scaled_inverse(hessian) @ parabolas.first, parabolas.steps
        points = (site.x + newton @ steps)[None]
        is_near = bool((np.abs(newton) <= 1).all())
        if not is_near and (np.abs(newton @ steps) > FARTHEST * site.lengths).any():
            return None
        row = site.evaluate(points)[0]
        if row[0] == math.inf:
            return None
        site.move(points[0], row, is_near)
        remainder = minimum.gradient_left(site, active, parabolas, newton) if is_near else None
        if remainder is not None and minimum.is_enclosed(
            parabolas, hessian, newton, site.errors[0]
        ):
            return site.verdict(
                is_confirmed=True,
                xerr=minimum.error_bars(site, active, parabolas, hessian, remainder, 0 * site.x),
                slack=2 * float(site.errors[0]),
                quadratic=Quadratic(steps, hessian),
            )
    return None


def _along(tangents: Floats, modes: Floats, steps: Floats | None, lengths: Floats) -> Floats:
    """First steps that span the `tangents`, and follow the earlier `steps`, or else the `modes`."""
    free = np.linalg.qr((tangents / lengths).T)[0].T
    if steps is not None and len(steps) == len(free):
        return steps / lengths @ free.T @ free * lengths
    guesses = modes / lengths / np.linalg.norm(modes / lengths, axis=1, keepdims=True) @ free.T
    guesses = guesses[np.linalg.norm(guesses, axis=1) > 0.5]
    frame = np.linalg.qr(np.vstack([guesses, np.eye(len(free))]).T)[0].T
    return np.median(np.linalg.norm(tangents / lengths, axis=1)) * frame @ free * lengths


def _fit_quadratic(site: Site, active: ActiveSet, steps: Floats) -> tuple[Parabolas, Floats] | None:
    """None unless the sign of every eigenvalue stands clear of its error."""
    if len(steps) > minimum.MAX_DIM and not minimum.has_gradient(site):
        return None
    for _ in range(minimum.BASES):
        parabolas = fit_parabolas(site, steps, active.weights)
        if parabolas is None:
            return None
        hessian = minimum.measure_hessian(site, parabolas, active.weights)
        if not np.isfinite(hessian).all():
            return None
        eigenvalues, vectors = _scaled_modes(hessian)
        second = np.abs(parabolas.second)
        doubt = 2 * math.sqrt(len(steps) - 1) * site.errors[0] / second.min()
        if np.abs(eigenvalues).min() > max(CLEAR, doubt):
            return parabolas, hessian
        sizes = np.sqrt(np.median(second) / np.abs(eigenvalues).clip(minimum.LEAST_EIGENVALUE))
        steps = sizes[:, None] * (vectors.T @ (parabolas.steps / np.sqrt(second)[:, None]))
    return None


def _scaled_modes(hessian: Floats) -> tuple[Floats, Floats]:
    sizes = np.sqrt(np.abs(np.diag(hessian)))
    return np.linalg.eigh(hessian / sizes / sizes[:, None])
