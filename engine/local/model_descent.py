"""Descents on a model of the outputs, from many starts at once. They cost no evaluation.

Damped Newton steps within bounds, on an augmented Lagrangian (Nocedal and Wright, 2006, 17.4).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from niching.runtime.arrays import Bools, Floats
from niching.surrogates.process import Expansion

PENALTY = 300.0
ROUNDS = 4  # of updates to the multipliers
ITERATIONS = 30
FLATTEST = 1e-12


class Roles(NamedTuple):
    """The outputs are a value or some `squares` (residuals), then inequalities, then equalities."""

    squares: int
    inequalities: int
    equalities: int

    def objective(self, outputs: Floats) -> Floats:
        return np.square(outputs[:, : self.squares]).sum(axis=1) if self.squares else outputs[:, 0]

    def violations(self, outputs: Floats) -> Floats:
        """The sum for each point."""
        first = max(self.squares, 1)
        last = first + self.inequalities
        return outputs[:, first:last].clip(0).sum(axis=1) + np.abs(outputs[:, last:]).sum(axis=1)


class Problem(NamedTuple):
    expand: Callable[[Floats], Expansion]
    roles: Roles
    allows: Callable[[Floats], Bools] | None = None  # which points may be stepped on


class Ends(NamedTuple):
    """Points, with the augmented Lagrangian and its derivatives at each."""

    zs: Floats
    outputs: Floats
    merits: Floats
    gradients: Floats
    hessians: Floats
    weights: Floats  # its derivatives by the outputs, among which are the multipliers
    pulls: Floats  # (n, outputs, dim): its gradient's derivatives by the outputs

    def taken(self, chosen: np.ndarray) -> "Ends":
        return Ends(*(field[chosen] for field in self))

    def are_held(self, low: Floats, high: Floats) -> Bools:
        """Which variables a bound holds."""
        is_pushed = np.where(self.gradients > 0, self.zs <= low, self.zs >= high)
        return is_pushed | (low >= high)


def descend_model(
    problem: Problem, zs: Floats, low: Floats, high: Floats, stride: float, tolerance: float
) -> Ends:
    """`low` and `high` broadcast to the starts. No step is longer than `stride`, so that each
    descent keeps to its basin, and one that is shorter than `tolerance` is the last."""
    low, high = np.broadcast_to(low, zs.shape), np.broadcast_to(high, zs.shape)
    count = problem.roles.inequalities + problem.roles.equalities
    multipliers = np.zeros((len(zs), count))
    for _ in range(ROUNDS if count else 1):
        ends = _newton(problem, zs.clip(low, high), multipliers, low, high, stride, tolerance)
        zs, multipliers = ends.zs, ends.weights[:, max(problem.roles.squares, 1) :]
    return ends


def _newton(
    problem: Problem, zs: Floats, multipliers: Floats, low: Floats, high: Floats, stride: float,
    tolerance: float,
) -> Ends:  # fmt: skip
    ends = _lagrangian(problem, zs, multipliers)
    going, radii = np.arange(len(zs)), np.full(len(zs), stride)
    for _ in range(ITERATIONS):
        here = ends.taken(going)
        steps = _steps(here, ~here.are_held(low[going], high[going]), radii[going])
        trials = (here.zs + steps).clip(low[going], high[going])
        there = _lagrangian(problem, trials, multipliers[going])
        is_better = there.merits < here.merits
        if problem.allows is not None:
            is_better &= problem.allows(trials)
        for field, new in zip(ends, there):
            field[going[is_better]] = new[is_better]
        lengths = np.linalg.norm(steps, axis=1)
        radii[going] = np.where(is_better, np.minimum(3 * radii[going], stride), lengths / 4)
        if not len(going := going[lengths > tolerance]):
            break
    return ends


def _steps(here: Ends, is_free: Bools, radii: Floats) -> Floats:
    """The damping keeps a step within its radius, and vanishes with the gradient."""
    curvatures, axes = np.linalg.eigh(here.hessians * is_free[:, :, None] * is_free[:, None])
    slopes = ((here.gradients * is_free)[:, None] @ axes)[:, 0]
    steps = -slopes / np.maximum(curvatures, np.abs(slopes) / radii[:, None] + FLATTEST)
    steps /= np.maximum(np.linalg.norm(steps, axis=1) / radii, 1)[:, None]
    return (axes @ steps[:, :, None])[:, :, 0] * is_free


def _lagrangian(problem: Problem, zs: Floats, multipliers: Floats) -> Ends:
    outputs, jacobians, curvature = problem.expand(zs)
    first, merits = max(problem.roles.squares, 1), problem.roles.objective(outputs).copy()
    weights, stiffness = np.ones(outputs.shape), np.zeros(outputs.shape)
    if problem.roles.squares:
        weights[:, :first], stiffness[:, :first] = 2 * outputs[:, :first], 2.0
    if multipliers.size:
        forces = multipliers + PENALTY * outputs[:, first:]
        is_active = (forces > 0) | (np.arange(forces.shape[1]) >= problem.roles.inequalities)
        weights[:, first:], stiffness[:, first:] = forces * is_active, PENALTY * is_active
        merits += (weights[:, first:] ** 2 - multipliers**2).sum(axis=1) / (2 * PENALTY)
    pulls, gradients = stiffness[:, :, None] * jacobians, (weights[:, None] @ jacobians)[:, 0]
    hessians = curvature(weights) + pulls.mT @ jacobians
    return Ends(zs, outputs, merits, gradients, hessians, weights, pulls)
