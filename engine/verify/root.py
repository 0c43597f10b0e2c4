"""The test of a regular root, and the test that tells a region of roots from a fading tail.

Newton's corrections must contract (Deuflhard, 2004) until every residual is within its own noise
and rounding, and the Jacobian must have full rank beyond its errors. No scaling of the equations
or of the variables changes that.
"""

import math

import numpy as np

from niching.engine.verify.site import LEVEL_DEVIATIONS, Site
from niching.engine.verify.stencil import linearise
from niching.engine.verify.verdict import Linear, Verdict
from niching.runtime.arrays import Floats, Ints

JACOBIANS, CORRECTIONS = 4, 5
CONTRACTION = 0.5
REGULAR = 5.0  # the least singular value of the Jacobian, over the size of its errors
ROOT_ULPS = 8.0  # of the variables, whose effect a residual may have
SAFETY = 2.0  # in the error bars
# Beyond the edge of a region of roots, a residual grows as a power of the distance.
EDGE_BISECTIONS, EDGE_DOUBLINGS = 40, 52
STEEPEST_POWER, GROWN = 8.0, 1e10


def confirm_root(site: Site, equations: Ints, reals: Ints) -> Verdict | None:
    """None if the test fails. The site may have moved nearer to a root, either way."""
    for _ in range(JACOBIANS):
        start, linear = site.x, linearise(site, reals, equations)
        site.steps[reals] = np.where(linear.is_resolved, 1e3 * linear.steps, site.steps[reals])
        jacobian = np.abs(linear.jacobian[equations])
        errors = np.maximum(linear.errors[equations], jacobian @ site.resolution[reals])
        site.rounding[equations] = np.maximum(
            site.rounding[equations], jacobian @ site.resolution[reals]
        )
        inverse, axes = _invert(linear, equations, errors, len(start))
        if inverse is None:
            return None
        _correct(site, equations, inverse)
        if (np.abs(site.space.difference(site.x, start))[reals] > linear.steps).any():
            site.move(site.x, site.row)
            continue
        grain = np.maximum(ROOT_ULPS * site.ulps, site.quanta)[reals]
        floors = LEVEL_DEVIATIONS * site.noise[equations] + jacobian @ grain
        floors += site.integer_rounding[equations]
        residuals = np.abs(site.row[equations])
        if not ((residuals <= floors).all() and site.is_feasible(site.row)):
            return None
        xerr = SAFETY * np.abs(inverse) @ (residuals + floors)
        return site.verdict(is_confirmed=True, xerr=xerr, axes=axes, linear=linear)
    return None


def _invert(
    linear: Linear, equations: Ints, errors: Floats, dim: int
) -> tuple[Floats | None, Floats]:
    """The pseudo-inverse (dim, equations) if the rank is full, and the axes of its error bars."""
    scaled, misfits = (part[:, equations] / errors for part in (linear.changes, linear.misfits))
    steps = np.zeros((len(scaled), dim))
    steps[np.arange(len(scaled)), linear.variables] = linear.steps
    if len(scaled) > len(equations) or not linear.is_resolved.all():
        return None, steps
    # Each column is measured against its own error: that of a value, and its second difference.
    doubts = math.sqrt(len(equations)) + np.hypot.reduce(misfits, axis=1, keepdims=True)
    left, singular, right = np.linalg.svd(scaled / doubts, full_matrices=False)
    if not (singular > REGULAR).all():
        return None, steps
    axes = (left / singular).T @ (steps / doubts)
    return axes.T @ right / errors, axes


def _correct(site: Site, equations: Ints, inverse: Floats) -> None:
    """Simplified Newton steps, for as long as they contract."""
    correction = -inverse @ site.row[equations]
    for _ in range(CORRECTIONS):
        point = (site.x + correction)[None]
        point[np.abs(point) < 1e-6 * np.abs(correction)] = 0.0  # a root at zero is exactly zero
        if (point == site.x).all():
            return
        row = site.evaluate(point)[0]
        following = -inverse @ row[equations]
        sizes = [np.abs(step / site.steps).max() for step in (following, correction)]
        if not (sizes[0] <= CONTRACTION * sizes[1] and row[0] < math.inf):
            return
        site.move(point[0], row, is_near=True)
        correction = following


def is_tail(site: Site, equations: Ints, inside: Floats, outside: Floats) -> bool:
    """Whether residuals that are zero at `inside` have only faded out of sight, by underflow or
    saturation. Then they grow faster than any power from the edge that lies towards `outside`."""
    way, near, far = site.space.difference(outside, inside), 0.0, 1.0

    def sizes(shares: Floats) -> Floats:
        rows = site.evaluate(inside + shares[:, None] * way)
        return (np.abs(rows[:, equations]) / site.tolerances[equations]).max(axis=1)

    for _ in range(EDGE_BISECTIONS):
        middle = 0.5 * (near + far)
        near, far = (middle, far) if sizes(np.array([middle]))[0] <= 1 else (near, middle)
    growth = sizes(near + 2.0 ** np.arange(4 - EDGE_BISECTIONS, EDGE_DOUBLINGS - EDGE_BISECTIONS))
    growth = growth[(growth > 1) & np.isfinite(growth)]
    is_early = growth[:-1] < GROWN * growth[:1]
    return bool((np.log2(growth[1:] / growth[:-1])[is_early] > STEEPEST_POWER).any())
