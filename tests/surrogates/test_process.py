"""The Gaussian process and the quadratic models, against differences and known functions."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from niching.surrogates.features import features_for
from niching.surrogates.process import Hyperparameters, Process, improbability, most_probable
from niching.surrogates.quadratic import Quadratics

MIXED = features_for(np.array([False, True, False]), np.array([0, 0, 2]))
PLAIN = features_for(np.zeros(2, bool), np.zeros(2, int))


def mixed_data():
    rng = np.random.default_rng(0)
    zs = np.c_[rng.random((30, 2)), rng.integers(2, size=30)]
    outputs = np.c_[np.sin(3 * zs[:, 0]) + zs[:, 2], zs[:, 0] * np.cos(2 * np.pi * zs[:, 1])]
    hyper = Hyperparameters(rng.normal(0, 0.3, 5), rng.normal(0, 0.2, (5, 5)), -1.0, -6.0, 0.0)
    return zs, outputs, hyper


def fitted(zs, values):
    hyper = Hyperparameters.usual(2)
    for _ in range(3):
        hyper = most_probable(hyper, PLAIN.of(zs), values[:, None])
    return Process(PLAIN, hyper, zs, values[:, None]), hyper


def test_the_posterior_s_gradient():
    zs, outputs, hyper = mixed_data()

    def cost(flat):
        hyper = Hyperparameters(flat[:5], flat[5:-3].reshape(5, 5), *flat[-3:])
        return improbability(hyper, MIXED.of(zs), outputs)

    flat = np.r_[hyper.rates, hyper.shear.ravel(), hyper[2:]]
    assert cost(flat)[1] == pytest.approx(approx_fprime(flat, lambda f: cost(f)[0], 1e-6), abs=1e-3)


def test_derivatives_with_an_angle_and_a_label():
    zs, outputs, hyper = mixed_data()
    process, z, weights = Process(MIXED, hyper, zs, outputs), [0.3, 0.95], np.array([[2.0, -1.0]])
    expand = lambda z: process.expand(np.array([[*z, 1.0]]))  # noqa: E731
    slopes = approx_fprime(z, lambda z: expand(z).values[0], 1e-7)
    bends = approx_fprime(z, lambda z: weights[0] @ expand(z).jacobians[0, :, :2], 1e-7)
    assert expand(z).jacobians[0, :, :2] == pytest.approx(slopes, abs=1e-4)
    assert expand(z).curvature(weights)[0, :2, :2] == pytest.approx(bends, abs=1e-3)
    assert expand([0.3, -0.05]).values == pytest.approx(expand(z).values)


def test_a_slope_s_variance_is_that_of_a_difference():
    zs, outputs, hyper = mixed_data()
    process, h = Process(MIXED, hyper, zs, outputs), 1e-4
    pair, signs = np.array([[0.3 - h, 0.6, 0], [0.3 + h, 0.6, 0]]), np.array([-0.5, 0.5]) / h
    variance = process.gradient_errors(pair.mean(axis=0)[None])[0, 0, 0]
    assert variance == pytest.approx(signs @ process.joint_errors(pair) @ signs, rel=1e-2)


def test_noise_is_measured():
    rng = np.random.default_rng(1)
    zs = rng.random((100, 2))
    process, _ = fitted(zs, np.sin(4 * zs[:, 0]) * zs[:, 1] + rng.normal(0, 0.02, 100))
    assert process.noise == pytest.approx(0.02, rel=0.3)


def test_huge_values_are_modelled_by_their_logarithm():
    zs = np.random.default_rng(2).random((60, 2))
    process, hyper = fitted(zs, np.exp(20 * zs[:, 0] + zs[:, 1] - 15))
    truth = hyper.warp(np.exp(20 * 0.6 + 0.5 - 15))
    assert hyper.knee < -3
    assert process.predict(np.array([[0.6, 0.5]]))[0, 0] == pytest.approx(truth, rel=0.01)


def test_far_points_give_the_curvature_and_near_ones_the_slope():
    rng, hessian, slope = np.random.default_rng(3), np.array([[4.0, 1], [1, 2]]), np.array([1, -2])
    offsets = np.vstack([np.zeros(2), 1e-4 * np.eye(2), rng.normal(0, 0.02, (8, 2))])
    changes = offsets @ slope + ((offsets @ hessian) * offsets).sum(1) / 2 + offsets[:, 0] ** 3
    model = Quadratics(np.zeros(2), offsets, changes[:, None], 1e-4, 0.0)
    assert model.gradients[0] == pytest.approx(slope, abs=1e-4)
    assert model.hessians[0] == pytest.approx(hessian, abs=0.2)
