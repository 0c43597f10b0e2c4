import numpy as np
import pytest
from scipy.stats import kstest

from niching.kernels.box import Box
from niching.kernels.keeper import Keeper
from niching.kernels.variation import polynomial_mutation, sbx

DIM = 4000  # variables are treated independently, so one long point is a large sample


def apply(operator, *arguments, low=-50.0, high=50.0):
    keeper = Keeper(lambda points: [], Box(np.tile([low, high], (DIM, 1))), 0)
    keeper.run(operator, np.random.default_rng(1), *arguments)


def parents():
    return np.full(DIM, 1.0), np.full(DIM, 3.0)


@pytest.mark.parametrize("eta", [2.0, 20.0])
def test_sbx_keeps_the_mean_and_spreads_by_the_published_law(eta):
    a, b = parents()
    apply(sbx, a, b, eta, 1.0, 0.0)

    def law(beta):
        return np.where(beta <= 1, 0.5 * beta ** (eta + 1), 1 - 0.5 * beta ** -(eta + 1))

    np.testing.assert_allclose(a + b, 4.0)
    assert kstest((b - a) / 2, law).pvalue > 0.01


def test_sbx_crosses_and_exchanges_at_the_given_rates():
    a, b = parents()
    apply(sbx, a, b, 20.0, 0.5, 0.5)
    assert np.mean(a != 1) == pytest.approx(0.5, abs=0.03)
    assert np.mean(a > b) == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize("eta", [5.0, 15.0])
def test_mutation_follows_the_polynomial_law(eta):
    x = np.zeros(DIM)
    apply(polynomial_mutation, x, eta, 0.5)
    delta = x[x != 0] / 100

    def law(d):
        return 0.5 + 0.5 * np.sign(d) * (1 - (1 - abs(d)) ** (eta + 1))

    assert len(delta) / DIM == pytest.approx(0.5, abs=0.03)
    assert kstest(delta, law).pvalue > 0.01


def test_a_confined_mutation_is_the_same_law_cut_off_at_the_nearer_bound():
    x, eta, room = np.full(DIM, 40.0), 5.0, 0.1
    apply(polynomial_mutation, x, eta, 1.0, True)

    def law(d):
        return 0.5 + 0.5 * np.sign(d) * (1 - (1 - abs(d)) ** (eta + 1)) / (
            1 - (1 - room) ** (eta + 1)
        )

    assert x.min() >= 30 and kstest((x - 40) / 100, law).pvalue > 0.01


def test_children_stay_in_the_box():
    a, b = parents()
    apply(sbx, a, b, 0.0, 1.0, 0.5, low=1.0, high=3.0)
    apply(polynomial_mutation, a, 0.0, 1.0, low=1.0, high=3.0)
    assert (a.min(), a.max(), b.min(), b.max()) == (1, 3, 1, 3)
