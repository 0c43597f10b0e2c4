"""From a guess to a node: Newton's method on a hyperplane, with Broyden's updates."""

import math
from typing import NamedTuple

import numpy as np

from niching.engine.continuation.curve import SAME, SAME_BLURS, Node, between
from niching.engine.continuation.equations import Equations, Frame
from niching.runtime.arrays import Floats

ITERATIONS = 12
CONVERGED = 1e-12  # a correction, in the frame
CONTRACTION = 0.7
STAGNANT, STAGNANT_ERRORS = 1e-9, 30.0  # corrections this small need not contract
CONSISTENT = 1e3  # blurs: what may be left of surplus equations
ON_ARC = 0.02  # of its length: where no correction converges, this near has to do


class Solution(NamedTuple):
    u: Floats
    values: Floats
    row: Floats
    blur: float


def correct(
    equations: Equations, frame: Frame, guess: Floats, normal: Floats, reach: float,
    jacobian: Floats | None = None,
) -> Solution | None:  # fmt: skip
    """The solution within `reach` of `guess`, on the plane with that `normal` in the frame.

    With no `jacobian` to start from, one is measured at the guess.
    """
    space, is_free = equations.space, frame.held[: equations.dim] == 0
    u = np.clip(guess, space.floor, space.ceiling)
    values, row = equations.values(frame, u)
    if jacobian is None and np.isfinite(values).all():
        jacobian = equations.jacobian(frame, u, row, is_fine=True)
    if jacobian is None or not np.isfinite(jacobian).all():
        return None
    errors = equations.errors(frame, u, jacobian)
    matrix, weights = _bordered(frame, jacobian, normal)
    if not is_free.all():
        weights = weights * is_free
    converged = max(CONVERGED, min(equations.value_error(frame), STAGNANT))
    stagnant = max(STAGNANT, STAGNANT_ERRORS * equations.value_error(frame))
    inverse, before, taken = _inverse(matrix), math.inf, None
    for iteration in range(ITERATIONS):
        misses = np.append(weights * values, normal @ ((u - guess) / frame.scales))
        if inverse is None or not np.isfinite(misses).all():
            return None
        step = -inverse @ misses
        if taken is not None and before > stagnant:  # Broyden's, by Sherman and Morrison
            inverse = inverse + np.outer(step, taken @ inverse) / (taken @ (taken - step))
            step = -inverse @ misses
        size = float(np.linalg.norm(step))
        blur = float(np.linalg.norm(np.abs(inverse[:, :-1]) @ (weights * errors)))
        is_slow = not size <= CONTRACTION * before
        is_level = iteration > 0 and (np.abs(misses[:-1]) <= weights * errors).all()
        if size <= converged or is_level or (is_slow and size <= stagnant):
            blur = max(min(blur, reach), size, converged, equations.value_error(frame))
            is_consistent = len(values) == equations.dim or abs(misses).max() <= CONSISTENT * blur
            return Solution(u, values, row, blur) if is_consistent else None
        if (is_slow and iteration > 1) or not frame.norm(u - guess + step * frame.scales) <= reach:
            return None
        moved = np.clip(u + step * frame.scales * (frame.held == 0), space.floor, space.ceiling)
        taken, before, u = (moved - u) / frame.scales, size, moved
        if not taken.any():
            return Solution(u, values, row, size) if size <= stagnant else None
        values, row = equations.values(frame, u)
    return None


def node_at(
    equations: Equations, frame: Frame, solution: Solution, heading: Floats, is_fine: bool
) -> Node | None:
    """Its tangent has the sense of `heading`, which is in the frame."""
    jacobian = equations.jacobian(frame, solution.u, solution.row, is_fine)
    if not np.isfinite(jacobian).all():
        return None
    matrix, weights = _bordered(frame, jacobian, heading)
    _, singular, right = np.linalg.svd(matrix[:-1])
    direction = right[-1] * (frame.held == 0)
    if not direction.any():
        return None
    matrix[-1] = direction = math.copysign(1, direction @ heading) * direction
    sign, log_size, eigenvalues = 0.0, 0.0, None
    if equations.count == equations.dim:
        sign, log_size = np.linalg.slogdet(matrix)
        log_size -= np.log(weights).sum() + np.log(frame.scales).sum()
        eigenvalues = np.linalg.eigvals(equations.dynamics(frame, jacobian))
        eigenvalues = eigenvalues[np.argsort(-eigenvalues.real, kind="stable")]
    multipliers = np.full(len(direction), math.inf)
    held = np.flatnonzero(frame.held)
    multipliers[held] = -frame.held[held] * solution.values[held]
    return Node(
        solution.u, direction * frame.scales, jacobian, frame, float(sign), float(log_size),
        eigenvalues, multipliers, solution.blur, equations.slope_error(frame, is_fine),
        float(singular[equations.dim - 1]),
    )  # fmt: skip


def lies_on(equations: Equations, a: Node, b: Node, u: Floats) -> bool:
    """Whether the solution at `u`, or the one that it is close to, is on the arc from a to b."""
    frame = a.frame
    u, length = a.u + equations.space.difference(u, a.u), frame.norm(b.u - a.u)
    if not length:
        return False
    normal, same = (b.u - a.u) / frame.scales / length, SAME + SAME_BLURS * min(a.blur, b.blur)
    share = float(normal @ ((u - a.u) / frame.scales)) / length
    if not abs(share - 0.5) <= 0.5 + same / length:
        return False
    near = between(a, b, min(max(share, 0.0), 1.0))
    guess = near.u + normal @ ((u - near.u) / frame.scales) * normal * frame.scales
    gap = frame.norm(guess - u)
    if gap <= same or gap > 5 * ON_ARC * length:
        return gap <= same
    own = correct(equations, frame, guess, normal, length, near.jacobian)
    if own is None:
        return gap <= ON_ARC * length
    if frame.norm(own.u - u) <= same:
        return True
    other = correct(equations, frame, u, normal, length, near.jacobian)
    return other is not None and frame.norm(own.u - other.u) <= same + SAME_BLURS * own.blur


def row_weights(frame: Frame, jacobian: Floats) -> Floats:
    """What makes each equation change alike over the scales."""
    sizes = np.abs(jacobian * frame.scales).max(axis=1)
    return 1 / np.where(sizes > 1e-300, sizes, 1.0)


def reduced(frame: Frame, jacobian: Floats) -> Floats:
    """The Jacobian of the system in which the equation of a held variable is that it stays."""
    jacobian, held = jacobian.copy(), np.flatnonzero(frame.held)
    jacobian[held], jacobian[:, held] = 0.0, 0.0
    jacobian[held, held] = 1.0
    return jacobian


def _bordered(frame: Frame, jacobian: Floats, border: Floats) -> tuple[Floats, Floats]:
    jacobian = reduced(frame, jacobian)
    weights = row_weights(frame, jacobian)
    return np.vstack([weights[:, None] * (jacobian * frame.scales), border]), weights


def _inverse(matrix: Floats) -> Floats | None:
    try:
        is_square = len(matrix) == matrix.shape[1]
        return np.asarray(np.linalg.inv(matrix) if is_square else np.linalg.pinv(matrix), float)
    except np.linalg.LinAlgError:
        return None
