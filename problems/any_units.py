"""Problems with exact answers, as users pose them: in any units, box and precision.

Each is a shape of `shapes.py` in disguise, and follows from its number alone.
"""

import hashlib
import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from niching.problems.shapes import LEAST_GAP, REACH, TRIES, Shape, draw_shape
from niching.runtime.arrays import Bools, Floats

# The public call, and what it is to find. The lengths of these three share no factor, so that
# consecutive numbers go through every combination.
CALLS = (
    ("minimize", "global"), ("roots", "global"), ("minimize", "all"), ("least_squares", "global"),
    ("maximize", "global"), ("roots", "global"), ("maximize", "all"), ("least_squares", "all"),
)  # fmt: skip
LIMITS = ("none", "inequality", "none", "bound", "none", "equality", "none")
PRECISIONS = ("double", "single", "double", "printed", "noisy")
GOALS = {"minimize": "optima", "maximize": "optima", "roots": "roots", "least_squares": "fits"}

EVALS_PER_VARIABLE = 2000
DOUBLE, SINGLE = 2.0**-52, 2.0**-23
SAFETY = 100  # a difference is resolvable if it is this many times the error of a value
WIDEST_RADIUS = 0.1  # in natural units. A problem that needs more is unfair, and is drawn again
TIE = 1e-12
# No more is asked than these, in natural units: a change in the function, and a distance.
ENOUGH = {"roots": (1e-6, 1e-5), "optima": (1e-6, 1e-3), "fits": (1e-6, 1e-3)}


class Precision(NamedTuple):
    """How a function's values are spoilt."""

    name: str
    relative: float = DOUBLE  # the rounding of outputs
    of_inputs: float = DOUBLE
    digits: int = 0
    noise: float = 0.0  # its standard deviation, in natural units
    repeats: bool = True  # the same point gives the same noise, as a solver's tolerance does

    def __str__(self) -> str:
        if self.noise:
            return f"{'repeatable' if self.repeats else 'random'} noise of {self.noise:.0e}"
        if self.digits:
            return f"{self.digits} printed digits"
        return f"{self.name} precision" + ", inputs too" * (self.of_inputs == SINGLE)


@dataclass(frozen=True, eq=False)
class Disguised:
    """A shape at `y = mixing @ ((x - offsets) / units)`. Printing it describes it.

    Its outputs are `scales * (blend @ terms + level)`. For optima, the one term is the sum of the
    squares of the shape's.
    """

    number: int
    call: str
    find: str
    limit: str
    shape: Shape
    precision: Precision
    mixing: Floats
    units: Floats
    offsets: Floats
    bounds: Floats
    blend: Floats
    level: Floats
    scales: Floats
    constraint_scale: float

    @property
    def dim(self) -> int:
        return len(self.bounds)

    @property
    def goal(self) -> str:
        return GOALS[self.call]

    @property
    def width(self) -> float:
        """Of the box, in natural units, where it is widest."""
        return float((np.ptp(self.bounds, axis=1) / np.abs(self.units)).max())

    @property
    def solutions(self) -> Floats:
        """Every local solution, (count, dim). A ridge has one of its points here."""
        return self.offsets + self.units * np.linalg.solve(self.mixing, self.shape.places.T).T

    @property
    def heights(self) -> Floats:
        """The shape's sum of squares at each solution."""
        return np.array([np.sum(np.square(self.shape.terms(y))) for y in self.shape.places])

    @property
    def wanted(self) -> Bools:
        """Which of the solutions the call is to return."""
        if self.find == "all" or self.goal == "roots":
            return np.ones(len(self.heights), bool)
        return self.heights <= self.heights.min() + TIE

    @property
    def is_ridge(self) -> bool:
        return any(math.isnan(spot.place) for spots in self.shape.solutions for spot in spots)

    def natural(self, x: Floats) -> list[float]:
        return self.mixing.dot((x - self.offsets) / self.units).tolist()

    def error_near(self, x: Floats) -> float:
        """What rounding and noise do to a natural value near a solution `x`."""
        precision, height = self.precision, self.heights.max(initial=0.0)
        reach = np.maximum(np.abs(x), np.abs(self.offsets)) / np.abs(self.units)
        error = precision.noise + precision.of_inputs * (np.abs(self.mixing) @ reach).max()
        if self.goal == "optima":
            return error + precision.relative * (abs(self.level[0]) + height)
        if self.goal == "roots":
            return error
        squares = self.level @ self.level + height
        return error * (1 + 2 * math.sqrt(squares)) + 2 * precision.relative * squares

    def radii(self, x: Floats) -> Floats:
        """How near to each solution `x` must be, in each of the shape's coordinates."""
        change, distance = ENOUGH[self.goal]
        change = max(change, SAFETY * self.error_near(x))
        radii = [[(change / s.gain) ** (1 / s.order) for s in row] for row in self.shape.solutions]
        return np.maximum(np.reshape(radii, (-1, self.dim)), distance)

    def function(self) -> Callable[[Floats], Any]:
        """The user's function. Each call of this starts its random noise afresh."""
        precision, draw = self.precision, random.Random(self.number).randbytes

        def noise(x: Floats) -> Floats:
            size = 4 * len(self.level)
            bits = hashlib.shake_128(x.tobytes()).digest(size) if precision.repeats else draw(size)
            return (np.frombuffer(bits, "<u4") / 2**32 - 0.5) * (math.sqrt(12) * precision.noise)

        def function(x: Floats) -> Any:
            if precision.of_inputs == SINGLE:
                x = x.astype(np.float32).astype(np.float64)
            terms = self.shape.terms(self.natural(x))
            if self.goal == "optima":
                terms = [sum(term * term for term in terms)]
            values = self.blend.dot(terms) + self.level
            values = self.scales * (values + noise(x) if precision.noise else values)
            if precision.digits:
                values = np.array([float(f"{v:.{precision.digits}g}") for v in values.tolist()])
            elif precision.name == "single":
                values = values.astype(np.float32)
            return values[0] if self.goal == "optima" else values

        return function

    def arguments(self, evals: int = EVALS_PER_VARIABLE) -> dict[str, Any]:
        """The keywords of the call: `getattr(niching, p.call)(p.function(), **p.arguments())`."""
        arguments = {
            "bounds": self.bounds.tolist(), "find": self.find, "rng": self.number,
            "max_evals": evals * self.dim,
        }  # fmt: skip
        if (slack := self.shape.slack) is not None:
            arguments["constraints"] = {
                "type": "eq" if self.limit == "equality" else "ineq",
                "fun": lambda x: self.constraint_scale * slack(self.natural(x)),
            }
        return arguments

    def __str__(self) -> str:
        def row(numbers: Floats, digits: int = 3) -> str:
            return "[" + ", ".join(f"{number:.{digits}g}" for number in numbers) + "]"

        lines = [
            f"Problem {self.number}: {self.call}, find={self.find}, of {self.shape.name}",
            f"  {self.precision}; limit: {self.limit}; a box {self.width:.0e} features wide",
            f"  bounds: {', '.join(row(ends, 6) for ends in self.bounds)}",
            f"  a feature's size in each variable: {row(np.abs(self.units))}",
            f"  outputs' units: {row(self.scales)}, and levels in those: {row(self.level)}",
        ]
        if self.shape.slack is not None:
            lines.append(f"  the constraint's unit: {self.constraint_scale:.3g}")
        kind = "a ridge through" if self.is_ridge else "solution"
        for x, is_wanted in zip(self.solutions, self.wanted):
            lines.append(f"  {kind} {row(x, 12)}" + " (local, and not wanted)" * (not is_wanted))
        return "\n".join(lines + ["  no solution"] * (not self.shape.solutions))


def disguised(number: int) -> Disguised:
    """The problem of that number, from 0 up. It has one to four variables.

    Examples
    --------
    >>> problem = disguised(1)
    >>> problem.call, problem.limit, problem.precision.name
    ('roots', 'inequality', 'single')
    """
    if not isinstance(number, int | np.integer) or number < 0:
        raise ValueError(f"a problem's number must be a whole number from 0 up, not {number!r}")
    rng = np.random.default_rng([21, number])
    for _ in range(TRIES):
        if _is_fair(problem := _draw(int(number), rng)):
            return problem
    raise RuntimeError(f"no fair problem was drawn for the number {number}")


def _is_fair(problem: Disguised) -> bool:
    """Its solutions, and what parts them, are well above rounding and noise."""
    gaps = np.diff(np.sort(problem.heights))
    if problem.goal != "roots" and ((gaps > TIE) & (gaps < LEAST_GAP)).any():
        return False
    # A straight ridge runs out to the walls, where rounding is coarsest.
    is_long = problem.is_ridge and "ring" not in problem.shape.name
    x = np.abs(problem.bounds if is_long else np.c_[problem.solutions.T, problem.offsets]).max(1)
    is_sharp = problem.radii(x).max(initial=0.0) <= WIDEST_RADIUS
    return is_sharp and problem.shape.margin >= 10 * SAFETY * problem.error_near(x)


def _draw(number: int, rng: Generator) -> Disguised:
    call, find = CALLS[number % len(CALLS)]
    limit, goal = LIMITS[number % len(LIMITS)], GOALS[call]
    precision = _precision(PRECISIONS[number % len(PRECISIONS)], rng)
    dim = max(int(rng.choice([1, 2, 3, 4], p=[0.2, 0.45, 0.25, 0.1])), 1 + (limit == "equality"))
    shape = draw_shape(rng, goal, dim, limit)
    mixing = _mixing(rng, dim, keeps_first=limit == "bound")

    # Single precision overflows at 3e38, which fourth powers of a wider box would pass.
    decades = 6 if precision.name == "single" else 9
    widest = 0.0 if rng.random() < 0.25 else rng.uniform(0, decades)
    reaches = REACH * np.abs(np.linalg.inv(mixing)).sum(axis=1)
    anchor = np.linalg.solve(mixing, shape.places[0]) if shape.solutions else np.zeros(dim)
    floors = [shape.floor, *[None] * (dim - 1)]
    zeros, lows, highs = np.transpose(
        [_range(rng, *row, widest) for row in zip(reaches, anchor, floors)]
    )
    units = _units(rng, dim, decades) * rng.choice([1, -1], dim, p=[0.75, 0.25])
    offsets = -units * zeros
    bounds = np.sort(offsets[:, None] + units[:, None] * np.c_[lows, highs]) + 0.0

    blend, level, scales = _outputs(rng, goal, len(shape.terms([0.5] * dim)), decades)
    # A constraint must be met to 1e-8 in its own units, so rounding has to be finer than that.
    largest = 1e-8 / (SAFETY * DOUBLE * (np.abs(zeros) + reaches).max())
    return Disguised(
        number, call, find, limit, shape, precision, mixing, units, offsets, bounds, blend, level,
        -scales if call == "maximize" else scales, min(_units(rng, 1, 12)[0], largest),
    )  # fmt: skip


def _precision(name: str, rng: Generator) -> Precision:
    if name == "single":
        return Precision(name, SINGLE, SINGLE if rng.random() < 0.5 else DOUBLE)
    if name == "printed":
        digits = int(rng.integers(6, 11))
        return Precision(name, 10.0 ** (1 - digits) / 2, digits=digits)
    if name == "noisy":
        return Precision(name, noise=10 ** rng.uniform(-11, -4), repeats=rng.random() < 0.5)
    return Precision(name)


def _units(rng: Generator, count: int, decades: float) -> Floats:
    return 10 ** rng.uniform(-decades, decades, count) if rng.random() < 0.85 else np.ones(count)


def _rotation(rng: Generator, size: int) -> Floats:
    q, r = np.linalg.qr(rng.normal(size=(size, size)))
    return q * np.sign(np.diag(r))


def _mixing(rng: Generator, dim: int, keeps_first: bool) -> Floats:
    if rng.random() < 0.25:
        return np.eye(dim)
    if not keeps_first:
        return 2 ** rng.uniform(-1, 1, (dim, 1)) * _rotation(rng, dim)
    mixing = np.eye(dim)
    mixing[1:, 0], mixing[1:, 1:] = rng.uniform(-1, 1, dim - 1), _rotation(rng, dim - 1)
    return mixing


def _range(
    rng: Generator, reach: float, anchor: float, floor: float | None, widest: float
) -> tuple[float, float, float]:
    """Where the user's zero is, and the two bounds, for a natural variable within ±`reach`."""
    decades = widest if rng.random() < 0.7 else rng.uniform(0, widest)
    low, high = -reach if floor is None else floor, reach * 10**decades
    away = reach * 10 ** (rng.uniform(-1, 1) if rng.random() < 0.7 else rng.uniform(1, 5))
    kind = rng.choice(["touches zero", "spans zero", "neither"], p=[0.35, 0.4, 0.25])
    if kind == "touches zero":
        zero = low - away if floor is None else floor
        return zero, zero, high
    if kind == "neither":
        zero = low - away
        return zero, floor if floor is not None else zero + away * 10 ** -rng.uniform(0, 3), high
    if floor is not None:
        return rng.uniform(floor, reach), floor, high
    zero = rng.choice([anchor, rng.uniform(-reach, reach), low - away], p=[0.2, 0.5, 0.3])
    return zero, min(zero, 0) - high * rng.uniform(1, 2), high


def _outputs(rng: Generator, goal: str, terms: int, decades: int) -> tuple[Floats, Floats, Floats]:
    """The `blend`, `level` and `scales`, none of which moves a solution."""
    if goal == "optima":
        level = rng.choice([0, 1, -1]) * 10 ** rng.uniform(-1, 6 if rng.random() < 0.3 else 1)
        return np.eye(1), np.array([level]), _units(rng, 1, decades)
    if goal == "roots":
        blend = _rotation(rng, terms) if rng.random() < 0.5 else np.eye(terms)
        if rng.random() < 0.15:  # one more equation, which follows from the others
            blend = np.vstack([blend, rng.uniform(0.5, 1, terms)])
        return blend, np.zeros(len(blend)), _units(rng, len(blend), decades)
    # The misfit that remains is at right angles to all that the variables can change.
    frame = _rotation(rng, terms + 2)
    misfit = 0.0 if rng.random() < 0.4 else 10 ** rng.uniform(-3, 0.5)
    return frame[:, :terms], misfit * frame[:, -1], np.repeat(_units(rng, 1, decades), terms + 2)
