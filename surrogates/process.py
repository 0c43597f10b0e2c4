"""A Gaussian process of several outputs, with derivatives and error bars.

The covariance is a rational quadratic in a learnt metric, plus a quadratic trend, plus noise. All
outputs share it, so that one factorisation serves them all. See Rasmussen and Williams (2006):
section 4.2 for the kernels, and 5.4 for the likelihood and its gradient.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from niching.runtime.arrays import Floats
from niching.surrogates.features import Features

POWER = 3  # of 1 / (1 + squared distance)
# Priors on logarithms, as (least, mean, most, standard deviation).
RATE = (-3.0, 0.0, 3.5, 1.5)  # the inverse of a length
TREND = (-8.0, -1.0, 8.0, 3.0)  # variances, as shares of the kernel's
NOISE = (-23.0, -18.0, 0.0, 8.0)
KNEE = (-7.0, 1.0, 4.0, 2.0)
RATE_SCATTER, SHEAR_SCATTER = 0.5, 0.3
ITERATIONS = 20
FAILURE = 1e10  # the cost of a covariance that rounding has made indefinite


class Expansion(NamedTuple):
    """A model about each of n points."""

    values: Floats  # (n, outputs)
    jacobians: Floats  # (n, outputs, dim)
    curvature: Callable[[Floats], Floats]  # weights (n, outputs) -> their sum's Hessians


class Hyperparameters(NamedTuple):
    """All but `shear` are logarithms. Outputs are modelled as they are up to about the `knee`, and
    by their logarithm beyond it, so that a few huge values do not drown the rest."""

    rates: Floats
    shear: Floats
    trend: float = TREND[1]
    noise: float = NOISE[1]
    knee: float = KNEE[1]

    @classmethod
    def usual(cls, features: int) -> "Hyperparameters":
        return cls(np.full(features, RATE[1]), np.zeros((features, features)))

    @property
    def metric(self) -> Floats:
        return (np.eye(len(self.rates)) + self.shear) * np.exp(self.rates)

    def warp(self, outputs: Floats) -> Floats:
        return math.exp(self.knee) * np.arcsinh(outputs / math.exp(self.knee))


def _covariance(
    hyper: Hyperparameters, one: Floats, other: Floats
) -> tuple[Floats, Floats, Floats]:
    """Between two sets of features; and the bases of its two terms."""
    metric = hyper.metric.T
    nearness = 1 / (1 + cdist(one @ metric, other @ metric, "sqeuclidean"))
    overlap = 0.5 + one @ other.T
    return nearness * nearness * nearness + math.exp(hyper.trend) * overlap**2, nearness, overlap


class Process:
    """Conditioned on `outputs` (n, outputs) of about unit size, at `zs`. It predicts them warped.

    Attributes
    ----------
    noise
        The standard deviation of what it does not follow.
    """

    def __init__(self, features: Features, hyper: Hyperparameters, zs: Floats, outputs: Floats):
        self._features, self._hyper, self._known = features, hyper, features.of(zs)
        warped, nugget = hyper.warp(outputs), math.exp(hyper.noise)
        covariance = _covariance(hyper, self._known, self._known)[0]
        while True:
            self._factor, fault = lapack.dpotrf(covariance + nugget * np.eye(len(zs)), lower=True)
            if not fault:
                break
            nugget *= 10
        self._mean, self._nugget = warped.mean(axis=0), nugget
        self._weights = cho_solve((self._factor, True), warped - self._mean, check_finite=False)
        self._variance = max(float(np.mean(self._weights * (warped - self._mean))), 0.0)
        self.noise = math.sqrt(self._variance * nugget)

    def predict(self, zs: Floats) -> Floats:
        covariance = _covariance(self._hyper, self._features.of(zs), self._known)[0]
        return self._mean + covariance @ self._weights

    def held_out_errors(self) -> Floats:
        """The error at each known point, were it left out (Rasmussen and Williams, 5.12)."""
        return self._weights / lapack.dpotri(self._factor, lower=True)[0].diagonal()[:, None]

    def expand(self, zs: Floats) -> Expansion:
        own, metric, trend = self._features.of(zs), self._hyper.metric, math.exp(self._hyper.trend)
        covariance, nearness, overlap = _covariance(self._hyper, own, self._known)
        (first, second), gram = self._features.derivatives(zs), metric.T @ metric
        pulls = (own @ gram)[:, None] - self._known @ gram
        slope = -2 * POWER * nearness ** (POWER + 1)
        slopes = slope[:, :, None] * pulls + 2 * trend * overlap[:, :, None] * self._known
        gradients = self._weights.T @ slopes

        def curvature(weights: Floats) -> Floats:
            mixed = weights @ self._weights.T
            bends = -2 * (POWER + 1) * mixed * slope * nearness
            hessians = (pulls.mT * bends[:, None]) @ pulls
            hessians += (mixed * slope).sum(axis=1)[:, None, None] * gram
            hessians += 2 * trend * (self._known.T * mixed[:, None]) @ self._known
            turning = weights[:, None] @ gradients @ second
            return first.mT @ hessians @ first + turning * np.eye(zs.shape[1])

        return Expansion(self._mean + covariance @ self._weights, gradients @ first, curvature)

    def joint_errors(self, zs: Floats) -> Floats:
        """The covariance (n, n) of an output's errors at those points."""
        own = self._features.of(zs)
        shown = self._whiten(_covariance(self._hyper, self._known, own)[0])
        return self._variance * (_covariance(self._hyper, own, own)[0] - shown.T @ shown)

    def gradient_errors(self, zs: Floats) -> Floats:
        """The covariance (n, dim, dim) of the error in an output's gradient, at each point."""
        own, metric, trend = self._features.of(zs), self._hyper.metric, math.exp(self._hyper.trend)
        _, nearness, overlap = _covariance(self._hyper, own, self._known)
        first, gram = self._features.derivatives(zs)[0], metric.T @ metric
        pulls = (own @ gram)[:, None] - self._known @ gram
        slopes = -2 * POWER * nearness[:, :, None] ** (POWER + 1) * pulls
        slopes += 2 * trend * overlap[:, :, None] * self._known
        shown = self._whiten(np.hstack(list(slopes))).T.reshape(len(zs), len(gram), -1)
        sizes = 0.5 + np.square(own).sum(axis=1)[:, None, None]
        of_trend = 2 * trend * (sizes * np.eye(len(gram)) + own[:, :, None] * own[:, None])
        return self._variance * first.mT @ (2 * POWER * gram + of_trend - shown @ shown.mT) @ first

    def _whiten(self, columns: Floats) -> Floats:
        return solve_triangular(self._factor, columns, lower=True, check_finite=False)


def most_probable(start: Hyperparameters, known: Floats, outputs: Floats) -> Hyperparameters:
    """Improve the hyperparameters, for `outputs` at the features `known`."""
    size = len(start.rates)
    limits = [RATE[:3:2]] * size + [(-3.0, 3.0)] * size**2 + [p[:3:2] for p in (TREND, NOISE, KNEE)]
    units = np.concatenate([np.ones(size), np.full(size**2, 0.5), [4.0, 8.0, 3.0]])

    def unpacked(scaled: Floats) -> Hyperparameters:
        flat = scaled * units
        return Hyperparameters(flat[:size], flat[size:-3].reshape(size, size), *flat[-3:].tolist())

    def cost(scaled: Floats) -> tuple[float, Floats]:
        value, gradient = improbability(unpacked(scaled), known, outputs)
        return value / len(known), gradient * units / len(known)

    first = np.concatenate([start.rates, start.shear.ravel(), start[2:]]) / units
    bounds, options = np.array(limits) / units[:, None], {"maxfun": ITERATIONS, "ftol": 1e-4}
    return unpacked(
        minimize(cost, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    )


def improbability(hyper: Hyperparameters, known: Floats, outputs: Floats) -> tuple[float, Floats]:
    """Minus the logarithm of the posterior, with the amplitude profiled out; and its gradient."""
    (count, width), size = outputs.shape, len(hyper.rates)
    covariance, nearness, overlap = _covariance(hyper, known, known)
    factor, fault = lapack.dpotrf(covariance + math.exp(hyper.noise) * np.eye(count), lower=True)
    if fault:
        return FAILURE, np.zeros(size + size**2 + 3)
    inverse = lapack.dpotri(factor, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    warped, squares = hyper.warp(outputs), np.square(outputs / math.exp(hyper.knee))
    centred = warped - warped.mean(axis=0)
    weights = inverse @ centred
    misfit = max(float(np.sum(weights * centred)), np.finfo(float).tiny)
    value = count / 2 * math.log(misfit) + np.log(factor.diagonal()).sum()
    value += np.log1p(squares).sum() / (2 * width)  # the warp's Jacobian

    by_covariance = (inverse - count / misfit * weights @ weights.T) / 2
    by_distance = -POWER * by_covariance * np.square(nearness * nearness)
    scatter = (known.T * by_distance.sum(axis=1)) @ known - known.T @ by_distance @ known
    by_metric = 4 * hyper.metric @ scatter
    unbending = warped - outputs / np.sqrt(1 + squares)
    by_scalars = np.array([
        math.exp(hyper.trend) * np.sum(by_covariance * overlap**2),
        math.exp(hyper.noise) * by_covariance.trace(),
        count / misfit * np.sum(weights * (unbending - unbending.mean(axis=0)))
        - np.sum(squares / (1 + squares)) / width,
    ])  # fmt: skip
    gradient = np.concatenate([
        (by_metric * hyper.metric).sum(axis=0), (by_metric * np.exp(hyper.rates)).ravel(),
        by_scalars,
    ])  # fmt: skip
    prior, by_prior = _prior(hyper)
    return value + prior, gradient + by_prior


def _prior(hyper: Hyperparameters) -> tuple[float, Floats]:
    """The rates are alike, and the metric is nearly diagonal."""
    _, means, _, deviations = np.array([TREND, NOISE, KNEE]).T
    level = (hyper.rates.mean() - RATE[1]) / RATE[3]
    rates, shear = (hyper.rates - hyper.rates.mean()) / RATE_SCATTER, hyper.shear / SHEAR_SCATTER
    scalars = (np.array(hyper[2:]) - means) / deviations
    by_rates = rates / RATE_SCATTER + level / RATE[3] / len(rates)
    value = (level**2 + rates @ rates + np.sum(shear**2) + scalars @ scalars) / 2
    return value, np.concatenate([by_rates, shear.ravel() / SHEAR_SCATTER, scalars / deviations])
