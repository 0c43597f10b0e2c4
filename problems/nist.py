"""NIST's 27 certified nonlinear regressions (Statistical Reference Datasets), from wide boxes.

The data are read from a file `nist.json`. Under "problems" it has, for each of NIST's names, the
lists "x" (one for each predictor), "y", "start1", "start2", "certified" and "sd".
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from niching.problems.reference_files import read_reference
from niching.runtime.arrays import Floats, Ints

WIDENING = 10  # a range runs from 0 to this many times the largest of the starts and the answer
CERTIFIED_DIGITS, SOLVED_DIGITS = 11, 3
TIE = 1e-6  # sums of squares tie within this share of themselves,
ROUNDING = 1e-11  # or if residuals differ by this share of the data


def _rational(b: Floats, x: Floats) -> Floats:
    split = len(b) // 2 + 1
    return np.polyval(b[:split][::-1], x) / (1 + x * np.polyval(b[split:][::-1], x))


def _peaks(b: Floats, x: Floats) -> Floats:
    peaks = (b[i] * np.exp(-np.square((x - b[i + 1]) / b[i + 2])) for i in (2, 5))
    return sum(peaks, b[0] * np.exp(-b[1] * x))


def _cycles(b: Floats, x: Floats) -> Floats:
    phases = 2 * np.pi * x / np.array([[12], [b[3]], [b[6]]])
    return b[0] + b[1::3] @ np.cos(phases) + b[2::3] @ np.sin(phases)


# Names, their model, and the first indices and length of any terms that can change places.
_MODELS: list[tuple[str, Callable[..., Floats], tuple[int, ...], int]] = [
    ("Bennett5", lambda b, x: b[0] / (x + b[1]) ** (1 / b[2]), (), 0),
    ("BoxBOD Misra1a", lambda b, x: -b[0] * np.expm1(-b[1] * x), (), 0),
    ("Chwirut1 Chwirut2", lambda b, x: np.exp(-b[0] * x) / (b[2] * x + b[1]), (), 0),
    ("DanWood", lambda b, x: b[0] * np.power(x, b[1]), (), 0),
    ("ENSO", _cycles, (3, 6), 3),
    ("Eckerle4", lambda b, x: np.exp(-np.square((x - b[2]) / b[1]) / 2) * b[0] / b[1], (), 0),
    ("Gauss1 Gauss2 Gauss3", _peaks, (2, 5), 3),
    ("Hahn1 Kirby2 Thurber", _rational, (), 0),
    ("Lanczos1 Lanczos2 Lanczos3", lambda b, x: b[::2] @ np.exp(-b[1::2, None] * x), (0, 2, 4), 2),
    ("MGH09", lambda b, x: b[0] * (x * x + b[1] * x) / (x * x + b[2] * x + b[3]), (), 0),
    ("MGH10", lambda b, x: b[0] * np.exp(b[1] / (b[2] + x)), (), 0),
    ("MGH17", lambda b, x: b[0] + b[1:3] @ np.exp(-b[3:, None] * x), (), 0),
    ("Misra1b", lambda b, x: b[0] - b[0] / np.square(1 + b[1] * x / 2), (), 0),
    ("Misra1c", lambda b, x: b[0] - b[0] / np.sqrt(1 + 2 * b[1] * x), (), 0),
    ("Misra1d", lambda b, x: b[0] * (b[1] * x) / (b[1] * x + 1), (), 0),
    ("Nelson", lambda b, weeks, heat: b[0] - b[1] * weeks / np.exp(b[2] * heat), (), 0),
    ("Rat42", lambda b, x: b[0] / (np.exp(b[1] - b[2] * x) + 1), (), 0),
    ("Rat43", lambda b, x: b[0] * (np.exp(b[1] - b[2] * x) + 1) ** (-1 / b[3]), (), 0),
    ("Roszman1", lambda b, x: b[0] - b[1] * x + np.arctan(b[2] / (b[3] - x)) / np.pi, (), 0),
]
_MODEL_OF = {name: row[1:] for row in _MODELS for name in row[0].split()}


class Grade(NamedTuple):
    solved: bool  # a confirmed fit is the certified one
    digits: float  # of its least accurate parameter; NaN if not solved
    stderr_digits: float  # likewise of its standard errors; NaN too if it has none
    false: int  # confirmed, though SciPy's descent from there ends lower
    inferior: int  # confirmed, and a local minimum, but above the certified one


@dataclass(frozen=True, eq=False)
class Regression:
    name: str
    x: Floats = field(repr=False)
    y: Floats = field(repr=False)
    bounds: Floats = field(repr=False)
    certified: Floats = field(repr=False)
    deviations: Floats = field(repr=False)

    @property
    def dim(self) -> int:
        return len(self.bounds)

    def residuals(self, b: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return _MODEL_OF[self.name][0](b, *self.x) - self.y

    def grade(self, result: Any) -> Grade:
        """`result` has `xl` and `confirmed`, and may have `stderr`."""
        digits = stderr_digits = np.nan
        stderr = getattr(result, "stderr", None)
        for row, order in itertools.product(np.flatnonzero(result.confirmed), self._orders()):
            agreed = _digits(result.xl[row], self.certified[order])
            if agreed >= np.fmax(digits, SOLVED_DIGITS):
                digits = agreed
                if stderr is not None:
                    stderr_digits = _digits(stderr[row], self.deviations[order])
        worse = [b for b in result.xl[result.confirmed] if self._is_above(b, self.certified)]
        false = sum(self._is_above(b, self._descend(b)) for b in worse)
        return Grade(not np.isnan(digits), digits, stderr_digits, false, len(worse) - false)

    def _orders(self) -> list[Ints]:
        _, firsts, length = _MODEL_OF[self.name]
        orders = []
        for swapped in itertools.permutations(firsts):
            orders.append(np.arange(self.dim))
            for here, there in zip(firsts, swapped):
                orders[-1][here : here + length] = range(there, there + length)
        return orders

    def _is_above(self, b: Floats, other: Floats) -> bool:
        norm, least = (np.linalg.norm(self.residuals(point)) for point in (b, other))
        return bool(norm > least * (1 + TIE / 2) + ROUNDING * np.linalg.norm(self.y))

    def _descend(self, b: Floats) -> Floats:
        from scipy.optimize import least_squares

        units = np.where(b == 0, np.abs(self.certified), np.abs(b))
        try:
            with np.errstate(all="ignore"):
                return units * least_squares(
                    lambda u: self.residuals(u * units), b / units, bounds=self.bounds.T / units,
                    ftol=1e-14, xtol=1e-14, gtol=None,
                ).x  # fmt: skip
        except ValueError:  # the model is undefined right beside it
            return b


def _digits(values: Floats, exact: Floats) -> float:
    return float(-np.log10(np.maximum(np.abs(values / exact - 1).max(), 10.0**-CERTIFIED_DIGITS)))


@functools.cache
def nist_fits(folder: Path) -> tuple[Regression, ...]:
    """The regressions of `nist.json` in that folder."""
    return read_reference(
        folder / "nist.json",
        lambda content: tuple(_regression(*item) for item in content["problems"].items()),
    )


def _regression(name: str, entry: dict[str, Any]) -> Regression:
    x, y, certified, sd = (np.array(entry[key], float) for key in ("x", "y", "certified", "sd"))
    sizes = np.abs(np.array([entry["start1"], entry["start2"], certified], float)).max(axis=0)
    bounds = np.sort(np.outer(np.copysign(WIDENING * sizes, certified), [0, 1])) + 0.0
    regression = Regression(name, x, np.log(y) if name == "Nelson" else y, bounds, certified, sd)
    if not np.isfinite([*regression.residuals(certified), *sizes, *sd]).all():
        raise ValueError(f"{name} has a number that is missing or not finite")
    return regression
