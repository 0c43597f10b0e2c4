"""Where a model's outputs stand in the gate's rows, and the way back to the user's terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from niching.evaluation.model import Model
from niching.kernels.gate import Layout
from niching.kernels.rows import Limits
from niching.runtime.arrays import Floats

# Beyond this size a limit is met to a share of itself, since rounding would defeat `FEASIBLE`.
LARGE_LIMIT = 1e4


class Outputs(NamedTuple):
    """A *condition* is one of a row's inequalities or equalities."""

    layout: Layout = Layout()
    limits: Limits = Limits.at_zero(0)
    names: Sequence[str] = ()  # of the constraint behind each condition

    @classmethod
    def of(cls, model: Model, sizes: Sequence[int], dim: int) -> "Outputs":
        inequalities: list[tuple[str, int, float, float]] = []
        equalities: list[tuple[str, int, float, float]] = []
        first = 0
        for constraint, size in zip(model.constraints, sizes[1:]):
            ends = np.broadcast_to(np.column_stack([constraint.low, constraint.high]), (size, 2))
            for i, (low, high) in enumerate(ends):
                name = constraint.name if size == 1 else f"value {i} of {constraint.name}"
                for sign, limit in [(1, high)] if low == high else [(-1, low), (1, high)]:
                    if np.isfinite(limit):
                        factor = sign / max(1.0, abs(limit) / LARGE_LIMIT)
                        kind = equalities if low == high else inequalities
                        kind.append((name, first + i, factor, limit))
            first += size
        conditions = inequalities + equalities
        derivatives = 0 if model.jac is None else max(sizes[0], 1) * max(dim, 1)
        return cls(
            Layout(sizes[0], len(inequalities), len(equalities), derivatives),
            Limits(first, np.array([row[1:] for row in conditions], float).reshape(-1, 3)),
            [row[0] for row in conditions],
        )

    @property
    def ranges(self) -> Floats | None:
        """The (low, high) between which each condition is met."""
        ranges = [(-np.inf, 0.0)] * self.layout.inequalities + [(0.0, 0.0)] * self.layout.equalities
        return np.array(ranges) if ranges else None

    def conditions(self, outputs: Floats) -> Floats:
        """Of each row of `outputs`, as the gate computes them."""
        value, factor, limit = self.limits.table.T
        return factor * (outputs[:, 1 + self.layout.residuals + value.astype(int)] - limit)

    def residuals(self, rows: Floats) -> Floats:
        return rows[..., 1 : 1 + self.layout.residuals].copy()

    def violations(self, rows: Floats) -> Floats:
        """By how much a row, or each of several, misses each condition, in the user's units."""
        first, inequalities = 1 + self.layout.residuals, self.layout.inequalities
        misses = rows[..., first : first + len(self.names)] / np.abs(self.limits.table[:, 1])
        misses[..., :inequalities] = np.maximum(misses[..., :inequalities], 0.0)
        return np.abs(misses)

    def name_of(self, column: int) -> str:
        """The constraint behind a column of a row, such as "value 2 of constraint 0 (stress)"."""
        return self.names[column - 1 - self.layout.residuals]

    def furthest_off(self, row: Floats) -> tuple[str, float]:
        """The name of the constraint that a row misses by most, and by how much."""
        violations = self.violations(row)
        return self.names[int(violations.argmax())], float(violations.max())
