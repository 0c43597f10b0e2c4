"""What verification finds. All of it is in the user's own coordinates."""

from typing import NamedTuple

import numpy as np

from niching.runtime.arrays import Bools, Floats

# Why a point is not confirmed, as the end of a sentence.
KEEPS_FALLING = "the value keeps falling, more slowly than any solver can follow"
RUNS_OFF = "the value keeps falling towards an infinite bound"
DEGENERATE = "the constraints are degenerate there, and could not be met exactly"
NO_NEIGHBOURS = "with every variable fixed, nothing shows whether its residuals are only rounding"
NO_RETURN = "descents from beside it neither came back nor ended lower"


class Quadratic(NamedTuple):
    """The Hessian of the Lagrangian, in a basis of the directions that are free."""

    basis: Floats  # (k, dim)
    hessian: Floats  # (k, k)

    def eigenvalues(self) -> Floats:
        """In the user's coordinates, least first. Through factors: they may span many decades."""
        triangle = np.linalg.qr(self.basis.T).R
        factor = np.linalg.solve(triangle.T, np.linalg.cholesky(self.hessian))
        return np.linalg.svd(factor, compute_uv=False)[::-1] ** 2


class Linear(NamedTuple):
    """First differences of all outputs, along some of the axes."""

    variables: np.ndarray  # (k,)
    steps: Floats  # (k,)
    changes: Floats  # (k, outputs): the derivative, times the step
    misfits: Floats  # (k, outputs): second differences
    errors: Floats  # (outputs,): of one value
    is_resolved: Bools  # (k,): the change is well above the noise, and nearly linear

    @property
    def jacobian(self) -> Floats:
        """(outputs, k)."""
        return self.changes.T / self.steps


class Verdict(NamedTuple):
    """A point that is neither confirmed nor has a `doubt` is refuted."""

    x: Floats
    row: Floats
    is_confirmed: bool = False
    doubt: str = ""
    xerr: Floats | None = None  # a bound on the distance to the exact solution
    slack: float = 0.0  # and on the error of the value
    noise: float = 0.0  # the standard deviation of the value
    has_sought_jumps: bool = False
    steps: Floats | None = None  # along each axis, over which the function clearly changes
    undetermined: Bools | None = None  # the variables that change along its set, if it is in one
    axes: Floats | None = None  # (k, dim): over each of these the function changes alike
    quadratic: Quadratic | None = None
    linear: Linear | None = None
    is_soft: bool = False  # level ground reached beyond the poll, and only a profile bounded it
    neutral: Bools | None = None  # the variables that change along its orbit (see `orbits.py`)

    @property
    def is_isolated(self) -> bool:
        return self.is_confirmed and self.undetermined is None
