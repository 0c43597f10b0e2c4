"""The bounds and constraints that hold a point, their multipliers, and the directions left free."""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.local.algebra import new_square
from niching.engine.local.qp import solve_box_qp
from niching.engine.verify.site import Site
from niching.engine.verify.stencil import FIRST, LEAST_SIGNAL, LINEAR_STEP, linearise
from niching.runtime.arrays import Floats, Ints

RIDGE = 1e-12  # shares a multiplier among redundant constraints
INDEPENDENT = 1e-4  # the least singular value of the unit normals
INSIDE = 0.125  # errors: an inequality is restored to this far within its limit
RESTORATIONS = 4
TURNING = 30.0  # errors: after a step that gains more, the tangents have turned too far


class ActiveSet(NamedTuple):
    weights: Floats  # (outputs,): `outputs @ weights` is the Lagrangian
    tangents: Floats  # (k, dim): first steps along the free directions
    held: Ints  # the outputs that are to be zero
    restorer: Floats  # (held, dim): the least step that changes each of those by 1
    is_near: bool  # the point is within one difference step of meeting them
    # In errors, the most that Newton's step may gain with no multiplier in doubt.
    firmness: float = math.inf

    def restored(self, site: Site, x: Floats) -> tuple[Floats, Floats]:
        """The point near `x` at which they are met, by Newton's method, and its row."""
        inside = INSIDE * site.errors[self.held] * np.isin(self.held, site.bench.inequalities)
        points, row = x[None].copy(), site.row
        for _ in range(RESTORATIONS):
            points = points - (row[self.held] + inside) @ self.restorer
            row = site.evaluate(points)[0]
            is_met = (np.abs(row[self.held] + inside) <= INSIDE * site.errors[self.held]).all()
            if is_met or row[0] == math.inf:
                break
        return points[0], row


def find_active_set(site: Site) -> ActiveSet | None:
    """None if some bound that the point is on has no clearly positive multiplier.

    An inequality with no such multiplier is left out. Then more directions must curve upward.
    """
    bench, sides = site.bench, site.sides
    weights, dim = np.eye(1, bench.outputs)[0], len(site.x)
    variables = bench.reals if len(bench.constraints) else np.flatnonzero(sides)
    axes = np.diag(site.steps)[(sides == 0) & site.space.is_real]
    unconstrained = ActiveSet(weights, axes, bench.constraints[:0], np.zeros((0, dim)), True)
    if not len(variables):
        return unconstrained
    linear = linearise(site, variables, np.append(0, bench.constraints))
    changes, is_bound = linear.changes, sides[variables] != 0
    # The resolution of each variable changes a constraint, even where the oblique probe did not.
    site.rounding[1:] = np.maximum(
        site.rounding, site.resolution[variables] @ np.abs(linear.jacobian.T)
    )[1:]
    reaches = np.abs(changes).sum(axis=0)
    near = bench.inequalities[site.row[bench.inequalities] >= -reaches[bench.inequalities]]
    candidates = np.append(near, bench.equalities)
    sizes = np.hypot.reduce(changes[:, candidates], axis=0)
    if not (sizes > LEAST_SIGNAL * linear.errors[candidates]).all():
        return None
    normals = np.vstack(
        [changes[:, candidates].T / sizes[:, None], np.diag(sides[variables])[is_bound]]
    )
    is_signed = np.ones(len(normals), bool)
    is_signed[len(near) : len(candidates)] = False
    multipliers = _least_multipliers(normals, changes[:, 0], is_signed)

    weights[candidates] = multipliers[: len(candidates)] / sizes
    uncertainty = (linear.errors + np.abs(linear.misfits)) @ np.abs(weights)
    is_strong = ~is_signed | (multipliers > LEAST_SIGNAL * (linear.errors @ np.abs(weights)))
    if (
        not (multipliers[len(candidates) :] > 2 * uncertainty[is_bound]).all()
        or not is_strong[len(candidates) :].all()
    ):
        return None
    is_held = is_strong[: len(candidates)]
    weights[candidates[~is_held]] = 0.0
    signals = multipliers[is_signed & is_strong] / (LEAST_SIGNAL * linear.errors @ np.abs(weights))
    firmness = float(
        (signals**2 / (1 + FIRST.misfit * LEAST_SIGNAL * signals)).min(initial=math.inf)
    )
    if not is_held.any():
        return unconstrained._replace(firmness=firmness)
    held, steps = candidates[is_held], np.zeros((len(variables), dim))
    steps[np.arange(len(variables)), variables] = linear.steps
    left, singular, right = np.linalg.svd(normals[: len(candidates)][is_held][:, ~is_bound])
    rank, right = int((singular > INDEPENDENT).sum()), right @ steps[~is_bound]
    restorer = (left[:, :rank] / singular[:rank]) @ right[:rank] / sizes[is_held, None]
    is_near = bool((np.abs(site.row[held]) <= reaches[held]).all())
    firmness = min(firmness, TURNING)
    return ActiveSet(weights, right[rank:] / LINEAR_STEP, held, restorer, is_near, firmness)


def _least_multipliers(normals: Floats, gradient: Floats, is_signed: np.ndarray) -> Floats:
    """Those that leave least of `gradient + multipliers @ normals`."""
    count, size = len(normals), np.abs(gradient).max() or 1.0
    gram, multipliers = new_square(count), np.zeros(count)
    gram[:, :count] = normals @ normals.T + RIDGE * np.eye(count)
    low, high = np.where(is_signed, 0.0, -math.inf), np.full(count, math.inf)
    solve_box_qp(gram, -normals @ (gradient / size), low, high, multipliers)
    return size * multipliers
