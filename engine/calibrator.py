"""The search's guesses about the function: its scale, its noise, and whether `jac` is right."""

import math

import numpy as np
from numpy.random import Generator

from niching.engine.chart import IS_INTEGER, stretches
from niching.engine.goal import Goal
from niching.engine.view import Calibration, View
from niching.runtime.arrays import Floats

MAX_SAMPLE = 500
PENALTY = 1e6  # values beyond such a jump mark failures, and say nothing of the scale
SCALES = (1e-290, 1e288)
OUTDATED = 100.0  # deviations below the level at which the noise was measured
SAME_NOISE, GROWING = 3.0, 5.0  # ratios of two measurements
CHECKED_POINTS = 4
CHECK_STEPS = (1e-6, 3e-5, 1e-3)  # rounded values need a longer one before they change at all
AGREEMENT, DIFFERENCE_ROUNDING = 1e-4, 1e-9


class Calibrator:
    """
    Attributes
    ----------
    wrong_derivative
        None, or the given and the measured slope along a direction in which they disagreed.
    """

    def __init__(self, dim: int, goal: Goal) -> None:
        self.calibration = Calibration(np.zeros(dim))
        self.wrong_derivative: tuple[float, float] | None = None
        self.has_scale = self.has_checked_derivatives = self.has_checked_precision = False
        self._goal, self._sample = goal, np.empty(0)
        self._noises: list[tuple[float, float]] = []  # a level, and the noise there
        self._next_measurement = 0

    def note_sample(self, values: Floats) -> None:
        """Take in the values of points that were drawn at random on the main chart."""
        is_level = len(self._sample) and self._sample[0] == self._sample[-1]
        if (is_level or len(self._sample) < MAX_SAMPLE) and (values < math.inf).any():
            kept = self._sample[:MAX_SAMPLE]
            self._sample, self.has_scale = np.sort(np.append(kept, values[values < math.inf])), True
            self.note_best(min(self.calibration.best, self._sample[0]))

    def forget_sample(self) -> None:
        self._sample, self._next_measurement = np.empty(0), 0

    def note_best(self, best: float) -> None:
        best = self._goal.floor(best)
        gaps, share = self._sample - best, self._goal.scale_share
        gaps = gaps[gaps > 0] if (gaps > 0).any() else -gaps[gaps < 0]
        gaps = gaps[: 1 + int(share * len(gaps))]
        jumps = np.flatnonzero((gaps[1:] > PENALTY * gaps[:-1]) & (gaps[1:] >= gaps[-1:]))
        scale = gaps[jumps[-1] if len(jumps) else -1] if len(gaps) else abs(best) or 1.0
        scale = float(np.clip(scale, *SCALES)) if len(self._sample) else self.calibration.scale
        self.calibration = self.calibration._replace(best=float(best), scale=scale)

    def note_limited_precision(self) -> None:
        self.calibration = self.calibration._replace(is_noisy=True)

    def note_rounding(self, of_outputs: float, of_inputs: float) -> None:
        self.calibration = self.calibration._replace(
            output_rounding=of_outputs or self.calibration.output_rounding, input_rounding=of_inputs
        )

    def is_noise_due(self, value: float, is_troubled: bool, now: int) -> bool:
        """Whether to measure the noise where a descent ended. Ever more rarely, for no cause."""
        noise, level = self.calibration.noise, self.calibration.noise_level
        is_outdated = noise > 0 and value < level - OUTDATED * noise
        is_due = now >= self._next_measurement and (is_outdated or is_troubled)
        if is_due:
            self._next_measurement = now + (0 if is_outdated else now + 200)
        return is_due

    def note_noise(self, value: float, noise: float, steps: Floats | None) -> bool:
        """`steps` suit differences there, or are None if no output is noisy.

        Returns whether that changes the estimate much.
        """
        calibration = self.calibration
        if steps is None and not calibration.is_noisy:
            return False
        if steps is not None and value <= min(self._noises, default=(value,))[0] + OUTDATED * noise:
            self.calibration = self.calibration._replace(least_steps=steps, is_noisy=True)
        self._noises.append((value, noise))
        levels, noises = np.array(self._noises).T
        level = levels.min()
        is_low = levels <= level + OUTDATED * noises[levels.argmin()]
        least = float(np.median(noises[is_low]))
        is_louder = (noises > GROWING * least) & (levels > level + OUTDATED * noises)
        growth = ((noises - least) / (levels - level))[is_louder].max(initial=0.0)
        self.calibration = self.calibration._replace(
            noise=least, noise_level=float(level), noise_growth=float(growth)
        )
        return not calibration.noise / SAME_NOISE <= least <= SAME_NOISE * calibration.noise

    def check_derivatives(self, view: View, rng: Generator, zs: Floats, rows: Floats) -> None:
        """Trust the given derivatives, unless differences contradict them at two points."""
        layout, is_real, faults = view.evaluations.layout, view.chart[:, IS_INTEGER] == 0, []
        is_inner = (np.abs(zs - 0.5) < 0.5 - CHECK_STEPS[-1]) & is_real
        usable = np.flatnonzero(np.isfinite(rows).all(axis=1) & is_inner.any(axis=1))
        if not layout.derivatives or self.has_checked_derivatives or not len(usable):
            return
        self.has_checked_derivatives = True
        for k in usable[:CHECKED_POINTS]:
            way = (
                rng.uniform(0.3, 1, len(is_real)) * rng.choice([-1, 1], len(is_real)) * is_inner[k]
            )
            way /= np.linalg.norm(way)
            derivatives = rows[k, -layout.derivatives :].reshape(-1, len(way))
            given = derivatives @ (way * stretches(view.chart, view.variables(zs[k])))
            if fault := _disagreement(view, zs[k], way, given):
                faults.append(fault)
            elif given.any() and not faults:
                break
        self.wrong_derivative = faults[0] if len(faults) > 1 else None
        self.calibration = self.calibration._replace(trusts_derivatives=len(faults) < 2)


def _disagreement(view: View, z: Floats, way: Floats, given: Floats) -> tuple[float, float] | None:
    first = int(view.evaluations.layout.residuals > 0)
    measured = np.empty((len(CHECK_STEPS), len(given)))
    for slopes, h in zip(measured, CHECK_STEPS):
        outputs = view.rows(z + np.outer([h, -h], way))[1][:, first : first + len(given)]
        slopes[:] = (outputs[0] - outputs[1]) / (2 * h)
        if (np.abs(slopes - given) <= AGREEMENT * np.abs(given)).all():
            return None
    doubts = np.abs(np.diff(measured, axis=0)).max(axis=0) + DIFFERENCE_ROUNDING * np.abs(
        outputs[0]
    )
    excess = np.abs(measured - given).min(axis=0) - 3 * doubts - AGREEMENT * np.abs(given)
    worst = np.nan_to_num(excess, nan=-math.inf).argmax()
    return (float(given[worst]), float(measured[1, worst])) if excess[worst] > 0 else None
