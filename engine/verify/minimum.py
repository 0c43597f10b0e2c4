"""The test of a smooth minimum: the second-order sufficient conditions, with error bars.

The Lagrangian must be a parabola that opens upward along every free direction, and Newton's step
must end inside the stencil on which that was measured.
"""

import math

import numpy as np

from niching.engine.verify.active_set import ActiveSet
from niching.engine.verify.orbits import FindActiveSet
from niching.engine.verify.site import Site
from niching.engine.verify.stencil import Parabolas, fit_parabolas
from niching.engine.verify.verdict import Quadratic, Verdict
from niching.runtime.arrays import Floats

NEWTON_STEPS = 6
DAMPINGS = (1.0, 0.25, 0.03)
BASES = 5  # that are tried, each along the eigenvectors that the one before gave
# Of the Hessian with a unit diagonal. Below this, its softest direction is measured for itself.
WELL_CONDITIONED, LEAST_EIGENVALUE = 0.02, 1e-6
MAX_DIM = 50  # for a Hessian from values alone
SAME_CURVATURE = 0.05  # within which the user's gradient must agree with the values
PERSISTS = 0.4  # of a curvature: the most that it may change over Newton's last step
KANTOROVICH = 0.25  # likewise, as the third differences foretell it
OFF = 100.0  # errors of a constraint: a model from farther off it does not hold on it
UNSURE_STEP = 0.25  # of the last step: under constraints it is only as good as the multipliers
CONTRACTS = 1e-3  # of a step: the most that may be left to go after it
SAFETY = 2.0  # in the error bars


def confirm_minimum(site: Site, find_active_set: FindActiveSet) -> Verdict | None:
    """None if the test fails. The site may have moved downhill, either way."""
    for _ in range(NEWTON_STEPS):
        active = find_active_set(site)
        model = None if active is None else _fit_quadratic(site, active)
        if active is None or model is None:
            return None
        parabolas, hessian = model
        newton = -scaled_inverse(hessian) @ parabolas.first
        if not active.is_near or (np.abs(newton) > 1).any():
            if not _take_step(site, active, newton @ parabolas.steps):
                return None
            continue
        is_off = (np.abs(site.row[active.held]) > OFF * site.errors[active.held]).any()
        left = _polish(site, active, newton @ parabolas.steps)
        if not site.is_feasible(site.row):
            return None
        remainder = gradient_left(site, active, parabolas, newton)
        error = float(site.errors @ np.abs(active.weights))
        gain = -newton @ parabolas.first / error
        holds = is_enclosed(parabolas, hessian, newton, error)
        if remainder is not None and gain <= active.firmness and holds and not is_off:
            left = np.abs(left) + UNSURE_STEP * np.abs(newton @ parabolas.steps) * (
                len(active.held) > 0
            )
            return _conclude(site, active, parabolas, hessian, remainder, left)
        if left.any() or not (holds or is_off or gain > 1):
            return None
        site.move(site.x, site.row)
    return None


def is_enclosed(parabolas: Parabolas, hessian: Floats, newton: Floats, error: float) -> bool:
    """Kantorovich's condition, with error bars: the curvature holds over Newton's step.

    Then the gradient has a zero near by. On a shoulder, Newton's step halves the curvature.
    """
    inverse = np.abs(scaled_inverse(hessian))
    longest = np.abs(newton) + error * inverse.sum(axis=1)
    changes = longest * (np.abs(parabolas.third) + error) * inverse.diagonal()
    return bool((changes < KANTOROVICH).all())


def _fit_quadratic(site: Site, active: ActiveSet) -> tuple[Parabolas, Floats] | None:
    """None unless the Hessian is shown to be positive definite."""
    steps, error = active.tangents, site.errors @ np.abs(active.weights)
    if not len(steps):
        return Parabolas(steps, np.zeros((0, 4)), np.zeros((0, 4, 0))), np.zeros((0, 0))
    if len(steps) > MAX_DIM and not has_gradient(site):
        return None
    for basis in range(BASES):
        parabolas = fit_parabolas(site, steps, active.weights)
        # The cubic term must not undo the rise at the stencil's ends, as on a shoulder.
        if parabolas is None or (3 * parabolas.second <= 2 * np.abs(parabolas.third)).any():
            return None
        if basis == 0:
            lengths = np.abs(parabolas.steps).max(axis=0)
            site.steps = np.where(lengths > 0, lengths, site.steps)
        hessian, sizes = (
            measure_hessian(site, parabolas, active.weights, is_central=basis > 0),
            np.sqrt(parabolas.second),
        )
        if not np.isfinite(hessian).all():
            return None
        eigenvalues, vectors = np.linalg.eigh(hessian / sizes / sizes[:, None])
        errors = (error + 2 * np.abs(parabolas.third)) / parabolas.second
        doubt = 2 * math.sqrt(len(steps) - 1) * errors.max()
        if eigenvalues[0] > min(WELL_CONDITIONED + doubt, 0.5):
            return parabolas, hessian
        lengths = np.sqrt(np.median(parabolas.second) / np.abs(eigenvalues).clip(LEAST_EIGENVALUE))
        steps = lengths[:, None] * (vectors.T @ (parabolas.steps / sizes[:, None]))
    return None


def has_gradient(site: Site) -> bool:
    return site.bench.trusts_derivatives and site.bench.outputs == 1


def measure_hessian(
    site: Site, parabolas: Parabolas, weights: Floats, is_central: bool = False
) -> Floats:
    """In a curved valley, third derivatives spoil the mixed differences unless they are central."""
    steps, hessian = parabolas.steps, np.diag(parabolas.second)
    if has_gradient(site):
        given = 0.5 * (parabolas.rows[:, 2, 1:] - parabolas.rows[:, 1, 1:]) @ steps.T
        if (np.abs(np.diag(given) / parabolas.second - 1) < SAME_CURVATURE).all():
            return 0.5 * (given + given.T)
    if len(steps) > MAX_DIM:
        return hessian * math.nan
    a, b = np.nonzero(np.tri(len(steps), k=-1))
    rises = (site.outputs_at(site.x + steps[a] + steps[b]) - site.outputs) @ weights
    mixed = rises - parabolas.rises[a, 2] - parabolas.rises[b, 2]
    if is_central:
        rises = (site.outputs_at(site.x - steps[a] - steps[b]) - site.outputs) @ weights
        mixed = 0.5 * (mixed + rises - parabolas.rises[a, 1] - parabolas.rises[b, 1])
    hessian[a, b] = hessian[b, a] = mixed
    return hessian


def scaled_inverse(hessian: Floats) -> Floats:
    sizes = np.sqrt(np.abs(np.diag(hessian)))
    return np.linalg.inv(hessian / sizes / sizes[:, None]) / sizes / sizes[:, None]


def _take_step(site: Site, active: ActiveSet, step: Floats) -> bool:
    for damping in DAMPINGS:
        x, row = active.restored(site, site.x + damping * step)
        is_lower = (row[: len(active.weights)] - site.outputs) @ active.weights < 0
        if site.is_feasible(row) and (is_lower or not active.is_near):
            site.move(x, row)
            return True
    return False


def _polish(site: Site, active: ActiveSet, step: Floats) -> Floats:
    """Take the last step, unless the value clearly rises. Returns what is left of it."""
    if not (step.any() or len(active.held)):
        return step
    x, row = active.restored(site, site.x + step)
    rise = (row[: len(active.weights)] - site.outputs) @ active.weights
    if not (site.is_feasible(row) and rise <= 2 * site.errors @ np.abs(active.weights)):
        return step
    site.move(x, row, is_near=True)
    return 0 * step


def gradient_left(
    site: Site, active: ActiveSet, parabolas: Parabolas, newton: Floats
) -> Floats | None:
    """A bound on the gradient that Newton's step has left, or None if the model did not hold.

    Beside a curved ridge, the curvature along it comes from the slope across it. That is gone once
    the step has removed the slope, so the curvature is measured again too.
    """
    steps, second, error = parabolas.steps, parabolas.second, site.errors @ np.abs(active.weights)
    if np.abs(newton) @ np.abs(parabolas.first) <= error:
        return (
            np.linalg.norm(newton) * (np.abs(parabolas.third).max(initial=0.0) + error) + 0 * second
        )
    rises = (site.outputs_at(site.x + np.vstack([steps, -steps])) - site.outputs) @ active.weights
    ahead, behind = rises.reshape(2, -1)
    gradient = np.abs(0.5 * (ahead - behind) - parabolas.third / 6)
    persists = np.abs(ahead + behind - second) < PERSISTS * abs(second) + 2 * error
    return gradient if (persists & (gradient < CONTRACTS * abs(second) + 2 * error)).all() else None


def _conclude(
    site: Site, active: ActiveSet, parabolas: Parabolas, hessian: Floats, remainder: Floats,
    left: Floats,
) -> Verdict:  # fmt: skip
    steps, error = parabolas.steps, site.errors @ np.abs(active.weights)
    misses = site.errors[active.held] + np.abs(site.row[active.held])
    return site.verdict(
        is_confirmed=True,
        xerr=error_bars(site, active, parabolas, hessian, remainder, left),
        slack=2 * error + misses @ np.abs(active.weights[active.held]),
        axes=np.linalg.cholesky(error * scaled_inverse(hessian)).T @ steps,
        quadratic=Quadratic(steps, hessian),
    )


def error_bars(
    site: Site, active: ActiveSet, parabolas: Parabolas, hessian: Floats, remainder: Floats,
    left: Floats,
) -> Floats:  # fmt: skip
    """What the errors of the gradient do to Newton's step."""
    steps, error = parabolas.steps, site.errors @ np.abs(active.weights)
    inverse = scaled_inverse(hessian)
    third = np.abs(parabolas.third)
    truncation = third * (third / parabolas.second) ** 2 + np.abs(parabolas.fourth) / 12
    misses = site.errors[active.held] + np.abs(site.row[active.held])
    xerr = np.abs(steps.T @ inverse) @ (error + truncation + remainder)
    xerr += site.resolution + np.abs(left) + misses @ np.abs(active.restorer)
    return SAFETY * xerr * (site.sides == 0)
