"""A square system of polynomial equations, whose number of real roots in a box is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from niching.problems.known import Known, Tally, as_points
from niching.runtime.arrays import Floats
from niching.runtime.jit import njit

# A point is at a root if Newton's method moves it by less than these shares of itself and the box.
RELATIVE, ABSOLUTE = 1e-3, 1e-7
NEWTON_STEPS = 6
SAME = 1e-9  # of the box: the ends of Newton's method agree to this

Term = tuple[float, Sequence[int]]  # a coefficient, and the variables that it multiplies


@njit
def residual_kernel(x: Any, data: Floats) -> Any:
    """For each term, `data` holds its equation, coefficient, number of factors, and factors."""
    out, at = np.zeros_like(x), 0
    while at < len(data):
        product, end = x[0] * 0 + data[at + 1], at + 3 + int(data[at + 2])
        for i in range(at + 3, end):
            product *= x[int(data[i])]
        out[int(data[at])] += product
        at = end
    return out


@njit
def jacobian(x: Any, data: Floats) -> Any:
    out, at = np.zeros((len(x), len(x)), x.dtype), 0
    while at < len(data):
        end = at + 3 + int(data[at + 2])
        for left_out in range(at + 3, end):
            product = x[0] * 0 + data[at + 1]
            for i in range(at + 3, end):
                if i != left_out:
                    product *= x[int(data[i])]
            out[int(data[at]), int(data[left_out])] += product
        at = end
    return out


@dataclass(frozen=True, eq=False)
class Polynomials(Known):
    """`count` roots are wanted. They are simple, so an answer is judged with no list of them."""

    count: int

    residual_kernel = staticmethod(residual_kernel)

    def residuals(self, x: ArrayLike) -> Floats:
        return residual_kernel(self._point(x), self.data)

    def newton(self, x: Any, steps: int = NEWTON_STEPS) -> Any:
        """The root to which Newton's method converges from `x`, real or complex, or None."""
        enough = SAME / 10 * np.ptp(self.bounds, axis=1)
        with np.errstate(all="ignore"):
            for _ in range(steps):
                try:
                    step = np.linalg.solve(jacobian(x, self.data), residual_kernel(x, self.data))
                except np.linalg.LinAlgError:
                    return None
                x = x - step
                if (np.abs(step) <= enough).all():
                    return x
        return None

    def score(self, xs: ArrayLike) -> Tally:
        points, widths = as_points(xs, self.dim, self.name), np.ptp(self.bounds, axis=1)
        roots, hits = np.empty((0, self.dim)), 0
        for x in points:
            root = self.newton(x)
            if root is None or (abs(x - root) > RELATIVE * abs(root) + ABSOLUTE * widths).any():
                continue
            if (abs(root - np.clip(root, *self.bounds.T)) <= SAME * widths).all():
                hits += 1
                if not (abs(roots - root) <= SAME * widths).all(axis=1).any():
                    roots = np.vstack([roots, root])
        return Tally(len(roots) / self.count, len(points) - hits, hits - len(roots))


def polynomials(
    name: str, equations: Sequence[Sequence[Term]], bounds: ArrayLike, count: int
) -> Polynomials:
    box, data = np.array(bounds, dtype=np.float64), []
    if box.shape != (len(equations), 2) or count < 1:
        raise ValueError(f"{name} needs a pair of bounds for each equation, and at least one root")
    for row, equation in enumerate(equations):
        for coefficient, factors in equation:
            if not all(factor in range(len(box)) for factor in factors):
                raise ValueError(f"{name} has no variables {list(factors)}")
            data += [row, coefficient, len(factors), *factors]
    terms = np.array(data, dtype=np.float64)
    if not np.isfinite([*terms, *box.ravel()]).all():
        raise ValueError(f"{name} has a number that is missing or not finite")
    return Polynomials(name, box, terms, count)
