"""Stand-ins for slow simulators: smooth, with 2 to 8 variables, and all local minima wanted.

Outputs have six digits, and may be noisy. There are two halves, alike in kind and size. The engine
is tuned on one, and the other is held out.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator, RandomState
from numpy.typing import ArrayLike

from niching.problems.application_suite import HALVES
from niching.problems.known import Known, nearest
from niching.runtime.arrays import Bools, Floats, Ints

DIGITS = 6
RADIUS = 0.1  # in the box scaled to a unit cube
ACCURACY = 0.02  # of the spread
SPREAD_POINTS = 2000

Model = Callable[[Floats], Any]


@dataclass(frozen=True, eq=False)
class Simulator(Known):
    """A function to **minimise**: its `model`, or for a fit, the sum of squares of that."""

    model: Model = field(repr=False)

    suite = "simulators"

    def __call__(self, x: ArrayLike) -> float:
        output = self.model(self._point(x))
        return float(output @ output if np.ndim(output) else output)

    @property
    def is_fit(self) -> bool:
        return np.ndim(self.model(self.bounds[:, 0])) > 0

    @functools.cached_property
    def values(self) -> Floats:
        return np.array([self(x) for x in self.optima])

    @functools.cached_property
    def spread(self) -> float:
        """From the least value up to the median over the box."""
        lows, highs = self.bounds.T
        points = RandomState(0).uniform(lows, highs, (SPREAD_POINTS, self.dim))
        return float(np.median([self(x) for x in points]) - self.values.min())

    def printed(self, noise: float, rng: Generator) -> Model:
        """What a solver calls. `noise` is a standard deviation, as a share of the spread, or for a
        fit, of the size that a residual has at the median."""
        if self.is_fit:
            size = len(self.model(self.bounds[:, 0]))
            deviation = noise * math.sqrt(self.spread / size)
            return lambda x: np.array(
                [_round(r) for r in rng.normal(self.model(x), deviation, size)]
            )
        return lambda x: _round(rng.normal(self.model(x), noise * self.spread))

    def match(self, points: Floats) -> tuple[Ints, Bools]:
        """A point locates its nearest minimum if it is within `RADIUS` and `ACCURACY` of that."""
        widths = np.ptp(self.bounds, axis=1)
        owners, distances = nearest(points / widths, self.optima / widths)
        errors = np.abs(np.array([self(x) for x in points]) - self.values[owners])
        return owners, (distances <= RADIUS) & (errors <= ACCURACY * self.spread)


def _round(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def simulators(half: str | None = None, fits: bool = False) -> list[Simulator]:
    """The functions, or the fits, of the half "tuning" or "held-out", or of both.

    Examples
    --------
    >>> [(len(simulators(half)), len(simulators(half, fits=True))) for half in HALVES]
    [(10, 4), (10, 4)]
    """
    if half is not None and half not in HALVES:
        raise ValueError(f"half must be 'tuning', 'held-out' or None, not {half!r}")
    halves = [problems for name, problems in zip(HALVES, _halves()) if half in (None, name)]
    return [problem for problems in halves for problem in problems if problem.is_fit == fits]


@functools.cache
def _halves() -> list[list[Simulator]]:
    partial, hours, places = functools.partial, np.geomspace(0.25, 12, 10), np.linspace(0, 10, 21)
    tuning: dict[str, tuple[Model, Any]] = {
        "branin": (_branin, [(-5, 10), (0, 15)]),
        "six-hump-camel": (_six_humps, [(-1.9, 1.9), (-1.1, 1.1)]),
        "hartmann-3": (partial(_hartmann, *_HARTMANN_3), [(0, 1)] * 3),
        "styblinski-tang-3": (_styblinski_tang, [(-4.5, 4.5)] * 3),
        "wells-2": _wells(2, 5, 1), "wells-4": _wells(4, 4, 2), "wells-6": _wells(6, 3, 3),
        "folds-4": _folds(4, 2, 4), "folds-5": _folds(5, 1, 5), "folds-8": _folds(8, 1, 6),
        "two-rates": _fit(_decays, hours, [0.4, 1.6], [(0.1, 2.5)] * 2),
        "two-lines": _fit(_lines, places, [1, 3.5, 1.4, 6.5], [(0.5, 2), (2, 8)] * 2),
        "ranges-3": _ranges(3, 1),
        "arm-3": _fit(_planar_arm, np.ones(3), [0.5, 1.3, -0.7], [(-1, 2.8), (-2, 2), (-2, 2)]),
    }  # fmt: skip
    held_out: dict[str, tuple[Model, Any]] = {
        "himmelblau": (_himmelblau, [(-5, 5)] * 2),
        "three-hump-camel": (_three_humps, [(-2.2, 2.2), (-1.5, 1.5)]),
        "ursem": (_ursem, [(-2.5, 3), (-2, 2)]),
        "hartmann-6": (partial(_hartmann, *_HARTMANN_6), [(0, 1)] * 6),
        "wells-3": _wells(3, 5, 7), "wells-5": _wells(5, 3, 8), "wells-8": _wells(8, 2, 9),
        "folds-3": _folds(3, 2, 10), "folds-4b": _folds(4, 2, 11), "folds-7": _folds(7, 1, 12),
        "dose": _fit(_dose, hours, [1.2, 0.4, 1], [(0.15, 1.8), (0.15, 1.8), (0.5, 4)]),
        "tone": _fit(_tone, places / 4, [1.2, 3], [(0.5, 2), (0.5, 8)]),
        "ranges-4": _ranges(4, 2),
        "two-steps": _fit(_steps, places, [1, 3, 1.5, 7], [(0.5, 2), (1, 9)] * 2),
    }  # fmt: skip
    return [
        [Simulator(name, np.array(box), np.empty(0), model) for name, (model, box) in half.items()]
        for half in (tuning, held_out)
    ]


def _branin(x: Floats) -> float:
    valley = x[1] - 5.1 * (x[0] / (2 * math.pi)) ** 2 + 5 * x[0] / math.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x[0]) + 10


def _six_humps(x: Floats) -> float:
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def _three_humps(x: Floats) -> float:
    a, b = x
    return 2 * a**2 - 1.05 * a**4 + a**6 / 6 + a * b + b**2


def _himmelblau(x: Floats) -> float:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def _ursem(x: Floats) -> float:
    return math.cos(2 * x[0]) - 3 * math.cos(x[1]) - x[0] / 2


def _styblinski_tang(x: Floats) -> float:
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


# The steepness of each well in each variable, and its centre in ten-thousandths.
_HARTMANN_3 = np.array([
    [(3, 10, 30), (0.1, 10, 35), (3, 10, 30), (0.1, 10, 35)],
    [(3689, 1170, 2673), (4699, 4387, 7470), (1091, 8732, 5547), (381, 5743, 8828)],
])  # fmt: skip
_HARTMANN_6 = np.array([
    [(10, 3, 17, 3.5, 1.7, 8), (0.05, 10, 17, 0.1, 8, 14), (3, 3.5, 1.7, 10, 17, 8),
     (17, 8, 0.05, 10, 0.1, 14)],
    [(1312, 1696, 5569, 124, 8283, 5886), (2329, 4135, 8307, 3736, 1004, 9991),
     (2348, 1451, 3522, 2883, 3047, 6650), (4047, 8828, 8732, 5743, 1091, 381)],
])  # fmt: skip


def _hartmann(steepness: Floats, centres: Floats, x: Floats) -> float:
    return np.exp(-np.sum(steepness * (x - centres / 1e4) ** 2, axis=1)) @ [-1, -1.2, -3, -3.2]


def _stretch(random: RandomState, dim: int, most: float) -> Floats:
    """A rotation, and then factors between `1 / most` and `most`."""
    q, r = np.linalg.qr(random.standard_normal((dim, dim)))
    return most ** random.uniform(-1, 1, (dim, 1)) * q * np.sign(np.diag(r))


def _wells(dim: int, count: int, seed: int) -> tuple[Model, Any]:
    """Elliptic wells of several depths and widths, with long tails, in a shallow bowl."""
    random = RandomState(seed)
    layouts = random.uniform(0.12, 0.88, (30, count, dim))
    gaps = np.linalg.norm(layouts[:, :, None] - layouts[:, None], axis=3) + 9 * np.eye(count)
    best = gaps.min(axis=(1, 2)).argmax()
    widths = gaps[best].min(axis=1) * random.uniform(0.35, 0.5, count)
    shapes = np.array([_stretch(random, dim, 1.5) / width for width in widths])
    depths = random.uniform(0.6, 1, count)
    return functools.partial(_in_wells, layouts[best], shapes, depths), [(0, 1)] * dim


def _in_wells(centres: Floats, shapes: Floats, depths: Floats, x: Floats) -> float:
    squares = np.square(shapes @ (x - centres)[:, :, None]).sum(axis=(1, 2))
    return 0.5 * np.mean((x - 0.5) ** 2) - depths @ (1 + squares / 2) ** -2


def _folds(dim: int, count: int, seed: int) -> tuple[Model, Any]:
    """A bent, elliptic valley with `count` tilted double wells across it."""
    random = RandomState(seed)
    constants = _stretch(random, dim, 1.4), random.uniform(-0.3, 0.3, dim)
    tilts = random.uniform(-0.3, 0.3, count)
    return functools.partial(_in_folds, *constants, tilts), [(-2, 2)] * dim


def _in_folds(stretch: Floats, centre: Floats, tilts: Floats, x: Floats) -> float:
    y = stretch @ (x - centre)
    folded, rest = y[: len(tilts)], y[len(tilts) :] - 0.3 * math.sin(1.5 * y[0])
    return np.sum(2 * (np.hypot(folded**2 - 1, 1) - 1) + tilts * folded) + rest @ rest / 2


def _fit(curve: Any, places: Floats, truth: list[float], bounds: Any) -> tuple[Model, Any]:
    """The data are simulated, with errors of 1% of the largest."""
    exact = curve(np.array(truth, float), places)
    measured = RandomState(len(exact)).normal(exact, 0.01 * np.abs(exact).max())
    return functools.partial(_misfit, curve, places, measured), bounds


def _misfit(curve: Any, places: Floats, measured: Floats, x: Floats) -> Floats:
    return curve(x, places) - measured


def _decays(rates: Floats, hours: Floats) -> Floats:
    return np.exp(-rates[0] * hours) + 0.8 * np.exp(-rates[1] * hours)


def _dose(x: Floats, hours: Floats) -> Floats:
    """Rates of absorption and clearance, and an amount."""
    half_gap = (x[0] - x[1]) * hours / 2
    growth = np.sinh(half_gap) / half_gap if half_gap[0] else 1.0
    return x[2] * x[0] * hours * np.exp(-(x[0] + x[1]) * hours / 2) * growth


def _lines(x: Floats, places: Floats) -> Floats:
    return x[::2] @ np.exp(-np.square(places - x[1::2, None]) / 4)


def _steps(x: Floats, places: Floats) -> Floats:
    return x[::2] @ np.tanh(places - x[1::2, None])


def _tone(x: Floats, times: Floats) -> Floats:
    return x[0] * np.cos(x[1] * times) * np.exp(-times / 2)


def _planar_arm(angles: Floats, lengths: Floats) -> Floats:
    headings = np.cumsum(angles)
    return np.array([lengths @ np.cos(headings), lengths @ np.sin(headings), headings[-1]])


def _ranges(dim: int, seed: int) -> tuple[Model, Any]:
    """A place from its distances to beacons that lie nearly in one plane."""
    random = RandomState(seed)
    beacons = random.uniform(-1, 1, (dim + 3, dim)) * np.append(np.ones(dim - 1), 0.05)
    return _fit(_distances, beacons, [*random.uniform(-0.5, 0.5, dim - 1), 0.6], [(-1, 1)] * dim)


def _distances(x: Floats, beacons: Floats) -> Floats:
    return np.linalg.norm(x - beacons, axis=1)
