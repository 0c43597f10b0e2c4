"""Ordinary inputs that trouble solvers: SI units, a bound of zero, a wide box, a loose ODE solver.

Set NICHING_SEEDS=5 to try each on five seeds.
"""

import os

import numpy as np
import pytest
from scipy import optimize
from scipy.integrate import solve_ivp
from scipy.optimize import NonlinearConstraint

import niching

HIMMELBLAU = [(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)]


@pytest.fixture(params=range(int(os.environ.get("NICHING_SEEDS", 1))))
def rng(request):
    with np.errstate(all="ignore"):
        yield request.param


def assert_answer(result, expected, rtol=1e-4, atol=0.0):
    expected = np.reshape(expected, (len(expected), -1))
    assert result.success, result
    assert len(result.xl) == len(expected), result
    pairs = np.isclose(result.xl[:, None], expected, rtol, atol).all(axis=2)
    assert pairs.any(axis=0).all(), result
    assert pairs.any(axis=1).all(), result


def himmelblau_terms(x):
    return np.array([x[0] * x[0] + x[1] - 11, x[1] * x[1] + x[0] - 7])


def himmelblau(x):
    return np.square(himmelblau_terms(x)).sum()


def at_least(function, least):
    return NonlinearConstraint(function, least, np.inf)


def mass_action(products, reactant, constant):
    return products / reactant - constant if reactant else np.nan


def test_catechol_in_alkali(rng):
    def balances(concentrations):
        proton, h2a, ha, a, naoh, sodium, hydroxide = concentrations.tolist()
        return [
            mass_action(proton * ha, h2a, 10**-9.45),
            mass_action(proton * a, ha, 10**-12.8),
            mass_action(hydroxide * sodium, naoh, 1),
            proton * hydroxide - 1e-14,
            sodium + proton - hydroxide - ha - 2 * a,
            h2a + ha + a - 0.0045,
            naoh + sodium - 0.125,
        ]

    root = [9.45805e-14, 4.48262e-7, 1.68163e-3, 2.81792e-3, 0.0119525, 0.113047, 0.105730]
    assert_answer(niching.roots(balances, [(0, 1)] * 7, rng=rng), [root], 1e-3)


def test_phosphate_buffer(rng):
    def balances(concentrations):
        *forms, proton = concentrations.tolist()
        steps = zip(forms, forms[1:], (7.5e-3, 6.2e-8, 4.8e-13))
        laws = [mass_action(base * proton, acid, constant) for acid, base, constant in steps]
        return [*laws, proton - 1e-8, sum(forms) - 0.1]

    root = [1.85177e-8, 0.0138883, 0.0861075, 4.13316e-6, 1e-8]
    assert_answer(niching.roots(balances, [(0, 1)] * 5, rng=rng), [root], 1e-3)


def test_a_catalyst_has_one_live_state_beside_a_line_of_dead_ones(rng):
    forward = np.array([
        5.726882618492327e8, 1.467710449114545e10, 3.012162507288153e12, 8.25e9,
        3.403491297089207e3, 2.1e9,
    ])  # fmt: skip
    backward = np.array([
        1.137674873581712e12, 5.703626484852603e12, 1.656793950858653e9, 2.980001443206009e8,
        4.476510081133096e2, 8.186979330234089e8,
    ])  # fmt: skip
    stoichiometry = np.array([
        [-1, -1, -1, 1, 0, 0], [-1, 0, 0, 0, 1, 0], [1, -1, 0, 0, 0, 0],
        [0, 1, -1, 0, 0, 0], [0, 0, 1, 0, 0, 1], [1, 1, 1, -1, -1, -1],
    ], float)  # fmt: skip

    def changes(coverages):
        a, b, c, d, e, free = coverages.tolist()
        rates = forward * [a * b, a * c, a * d, free * free, free * free, free]
        rates -= backward * [c * free, d * free, e * free, a * a, b * b, e]
        return np.append(stoichiometry @ rates, coverages.sum() - 1)

    result = niching.roots(changes, [(0, 1)] * 6, rng=rng)
    live = [0.3223303, 0.4580434, 1.213187e-3, 1.642644e-5, 0.1571361, 0.06126053]
    others = ~np.isclose(result.xl, live, 1e-4, 0).all(axis=1)
    assert others.sum() == len(others) - 1, result
    assert (result.xl[others][:, [0, 1, 4, 5]] < 0.01).all(), result
    assert not result.isolated[others].any(), result


def test_a_thirtieth_power(rng):
    result = niching.roots(lambda x: (1 - x[0]) ** 30 - 1, [(-10, 10)], rng=rng)
    assert_answer(result, [0, 2], atol=1e-8)


def test_an_oscillator_with_one_tiny_state(rng):
    speed = 1.02

    def harmonics(x):
        high, low = complex(x[0], x[1]), complex(x[2], x[3])
        highs, lows, detuning = abs(high) ** 2, abs(low) ** 2, 1 - speed**2
        third = 4.5 * detuning + 1.5 * lows + 19.5 * highs - 1j * speed * (1.5e-4 + 3.75e-3 * highs)
        first = 0.5 * detuning + 1.5 * highs + 0.375 * lows - 1j * speed * (1e-5 + 2.5e-5 * lows)
        third = third * high - 0.05 * low**3
        first = first * low - 1.5e-5 - 0.15 * high * low.conjugate() ** 2
        return [third.real, third.imag, first.real, first.imag]

    states = [
        (1.126e-10, -2.654e-13, -7.4258167e-4, 3.7497134e-7),
        (0.0051164065, -0.0031427017, -0.2263658997, 0.0419184118),
        (-0.0051918531, -0.0031848666, 0.2270295194, 0.0422321419),
    ]
    assert_answer(niching.roots(harmonics, [(-1, 1)] * 4, rng=rng), states, atol=1e-6)


def test_an_arm_whose_wrist_is_almost_straight(rng):
    links = np.tile(np.eye(4), (6, 1, 1))  # a UR5's, by Denavit and Hartenberg's convention
    links[:, 0, 3] = 0, -0.425, -0.39225, 0, 0, 0
    links[:, 2, 3] = 0.089159, 0, 0, 0.10915, 0.09465, 0.0823
    for joint, twist in {0: 1, 3: 1, 4: -1}.items():
        links[joint, 1:3, 1:3] = [[0, -twist], [twist, 0]]

    def tool(angles):
        turned, cos, sin = links.copy(), np.cos(angles)[:, None], np.sin(angles)[:, None]
        turned[:, 0] = cos * links[:, 0] - sin * links[:, 1]
        turned[:, 1] = sin * links[:, 0] + cos * links[:, 1]
        a, b, c, d, e, f = turned
        return a.dot(b).dot(c).dot(d).dot(e).dot(f)[:3].T.ravel()

    poses = [
        (0.4, -1.1, 1.5, -0.6, 1e-7, 0.8),
        (0.4, 0.32537, -1.5, 0.97463, 0, 0.8),
        (0.4, -0.78983, 1.51909, 2.21233, 0, -2.34159),
        (0.4, 0.65319, -1.51909, -2.47569, 0, -2.34159),
        (-2.36504, 2.45688, 1.58524, -0.90054, 2.76504, -2.54159),
        (-2.36504, -2.32233, -1.58524, 0.76598, 2.76504, -2.54159),
        (-2.36504, 2.83837, 1.43350, 2.01131, -2.76504, 0.6),
        (-2.36504, -2.08112, -1.43350, -2.76857, -2.76504, 0.6),
    ]
    target, bounds = tool(poses[0]), [(-np.pi, np.pi)] * 6
    result = niching.roots(lambda angles: tool(angles) - target, bounds, periodic=True, rng=rng)
    assert_answer(result, poses, 0, 1e-3)


def test_a_minimum_in_a_cusp(rng):
    """Hock and Schittkowski's problem 13."""
    cusp = at_least(lambda x: (1 - x[0]) ** 3 - x[1], 0)
    result = niching.minimize(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2, [(0, 3)] * 2, constraints=cusp, rng=rng
    )
    assert_answer(result, [(1, 0)], atol=3e-3)


def test_an_equality_written_as_a_square(rng):
    plane = NonlinearConstraint(lambda x: (x[0] + x[1] - 1) ** 2, -np.inf, 0)
    result = niching.minimize(lambda x: x @ x, [(0, 2)] * 3, constraints=plane, rng=rng)
    assert_answer(result, [(0.5, 0.5, 0)], atol=3e-3)


def test_a_can_of_five_microlitres_in_metres(rng):
    volume = at_least(lambda x: np.pi * x[0] ** 2 * x[1], 5e-9)
    result = niching.minimize(
        lambda x: 2 * np.pi * x[0] * x.sum(), [(1e-4, 1e-2)] * 2, constraints=volume, rng=rng
    )
    radius = np.cbrt(5e-9 / (2 * np.pi))
    assert_answer(result, [(radius, 2 * radius)], 1e-2)


def test_three_of_six_variables_are_found_or_doubt_is_voiced(rng):
    """Hartmann's function, where narrow Gaussians count the variables that are zero."""
    steepness = np.array([
        (10, 3, 17, 3.5, 1.7, 8), (0.05, 10, 17, 0.1, 8, 14),
        (3, 3.5, 1.7, 10, 17, 8), (17, 8, 0.05, 10, 0.1, 14),
    ])  # fmt: skip
    centres = np.array([
        (1312, 1696, 5569, 124, 8283, 5886), (2329, 4135, 8307, 3736, 1004, 9991),
        (2348, 1451, 3522, 2883, 3047, 6650), (4047, 8828, 8732, 5743, 1091, 381),
    ]) / 10_000  # fmt: skip

    def hartmann(x):
        return np.exp(-np.sum(steepness * (x - centres) ** 2, axis=1)) @ [-1, -1.2, -3, -3.2]

    zeros = at_least(lambda x: np.exp(-5e5 * x * x).sum(), 3)
    result = niching.minimize(hartmann, [(0, 1)] * 6, constraints=zeros, rng=rng)
    if result.success and result.coverage >= 0.9:
        assert_answer(result, [(0.404691, 0.882706, 0, 0.574216, 0, 0)], atol=1e-3)
    assert (result.violation[result.confirmed] <= 1e-8).all()


def test_a_gigaohm_beside_a_picofarad(rng):
    frequencies = 2j * np.pi * np.geomspace(1, 1e5, 26)

    def impedances(parts):
        return (parts[0] / (1 + frequencies * parts[0] * parts[1])).view(float)

    measured, bounds = impedances([1e9, 1e-12]), [(0, 1e12), (0, 1e-3)]
    result = niching.least_squares(lambda parts: impedances(parts) - measured, bounds, rng=rng)
    assert_answer(result, [(1e9, 1e-12)], 1e-3)


FAINT, WAVELENGTHS = (1.2e-8, 1.4, 0.11), np.linspace(1, 2, 100)


def spectral_line(height, centre, width):
    return height * np.exp(-np.square((WAVELENGTHS - centre) / width) / 2)


def test_a_faint_line_by_minimize(rng):
    measured, bounds = spectral_line(*FAINT), [(0, 1e-6), (1, 2), (0, 1)]
    result = niching.minimize(
        lambda p: np.sum((spectral_line(*p) - measured) ** 2), bounds, rng=rng
    )
    assert_answer(result, [FAINT], 1e-3)


def test_a_faint_line_by_least_squares(rng):
    measured, bounds = spectral_line(*FAINT), [(0, 1), (1, 2), (0, 1)]
    result = niching.least_squares(lambda p: spectral_line(*p) - measured, bounds, rng=rng)
    assert_answer(result, [FAINT], 1e-3)


def test_growth_by_calendar_year_with_a_redundant_parameter(rng):
    years, sales = np.arange(2011, 2016), [255, 349, 449, 554, 658]
    bounds = [(0, 1000), (-1, 1), (-1000, 1000)]
    result = niching.least_squares(
        lambda p: p[0] * np.exp(p[1] * years + p[2]) - sales, bounds, rng=rng
    )
    assert result.success, result
    assert not result.isolated.any(), result
    assert result.xl[:, 1] == pytest.approx(0.221181, abs=1e-4)
    assert result.funl == pytest.approx(1238.33278, rel=1e-4)


def test_a_root_just_outside_a_wide_box_is_not_moved_to_its_bound(rng):
    assert_answer(niching.roots(lambda x: (x[0] + 1) * (x[0] - 5), [(0, 1e9)], rng=rng), [5], 1e-12)


def test_a_wide_box_makes_no_root(rng):
    result = niching.roots(lambda x: [1 + x @ x, x[1] - x[0]], [(-1e8, 1e8)] * 2, rng=rng)
    assert len(result.xl) == 0, result


def test_himmelblau_in_a_wide_box(rng):
    assert_answer(niching.minimize(himmelblau, [(-1e9, 1e9)] * 2, rng=rng), HIMMELBLAU)


def test_three_roots_close_together(rng):
    def pitchfork(x):
        return [x[0] * (1e-4 - x[0] ** 2), x[1] - x[0]]

    result = niching.roots(pitchfork, [(-2, 3), (-2, 2)], rng=rng)
    assert_answer(result, [(-0.01, -0.01), (0, 0), (0.01, 0.01)], atol=1e-8)


def test_equations_that_agree_only_within_tol(rng):
    result = niching.roots(
        lambda x: [100 * (x[0] - 0.5), x[0] - 0.505], [(0, 1)], tol=0.05, max_evals=2000, rng=rng
    )
    assert_answer(result, [0.5], atol=6e-4)


def test_a_start_at_the_highest_point_of_a_constraint(rng):
    result = niching.minimize(
        lambda x: (x[0] - 0.2) ** 2 + x[1] ** 2, [(-2, 2)] * 2, x0=[-1, 0], find="all", rng=rng,
        constraints=at_least(lambda x: x @ x, 1),
    )  # fmt: skip
    assert_answer(result, [(1, 0)], atol=1e-6)


def test_fits_that_tie_but_for_noise(rng):
    normal = np.random.default_rng(rng).normal

    def residuals(x):
        return np.append(himmelblau_terms(x), 0.5) + normal(0, 1e-7, 3)

    result = niching.least_squares(residuals, [(-6, 6)] * 2, max_evals=4000, rng=rng)
    assert_answer(result, HIMMELBLAU, atol=1e-3)


def test_noise_beside_a_constraint_makes_no_ridge(rng):
    def noisy(x):
        scrambled = 43758.5453 * np.sin(1e9 * x[0] + 2.1e9 * x[1]) % 1
        return himmelblau(x) + 3.46e-4 * (scrambled - 0.5)

    outside = at_least(lambda x: x @ x, 16)
    result = niching.minimize(
        noisy, [(-6, 6)] * 2, constraints=outside, find="all", max_evals=4000, rng=rng
    )
    assert result.isolated.tolist() == [True] * 4, result


@pytest.mark.skipif("NICHING_SEEDS" not in os.environ, reason="it takes over half a minute")
def test_an_ode_solver_at_its_default_tolerance(rng):
    hours = [0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48]

    def in_plasma(parameters, **tolerances):
        absorbed, out, back, cleared, volume = parameters
        flows = np.array([(-absorbed, 0, 0), (absorbed, -out - cleared, back), (0, out, -back)])
        course = solve_ivp(
            lambda _, y: flows @ y, (0, 48), [100, 0, 0], "LSODA", hours, **tolerances
        )
        return course.y[1] / volume

    exact = in_plasma([2, 0.35, 0.12, 0.25, 20], rtol=1e-11, atol=1e-12)
    errors = 0.005 + 0.03 * exact
    measured = np.random.default_rng(0).normal(exact, errors)
    result = niching.least_squares(
        lambda p: (in_plasma(p) - measured) / errors, [(0.01, 10)] * 4 + [(0.1, 1000)],
        log=True, tol=4, max_evals=12_000, rng=rng,
    )  # fmt: skip
    assert sorted(result.xl[:, 0]) == pytest.approx([0.69, 1.904], rel=0.1), result


def test_long_valleys_within_tol_are_not_dozens_of_fits(rng):
    times, error = np.linspace(0.5, 20, 25), 0.005

    def intermediate(rates):
        """C in A ⇌ B → C → D."""
        on, off, made, lost = rates
        fast = (on + off + made + np.sqrt((on - made) ** 2 + off * (off + 2 * on + 2 * made))) / 2
        decays = np.array([fast, on * made / fast, lost])
        weights = on * made / ((decays[[2, 0, 1]] - decays) * (decays[[1, 2, 0]] - decays))
        return weights @ np.exp(-decays[:, None] * times)

    measured = np.random.default_rng(3).normal(intermediate([200, 400, 1.5, 0.1]), error)
    result = niching.least_squares(
        lambda rates: (intermediate(rates) - measured) / error, [(0.01, 1e4)] * 4,
        log=True, tol=4, max_evals=20_000, rng=rng,
    )  # fmt: skip
    assert result.fun < 31.74, result
    assert len(result.xl) <= 24, result
    assert result.isolated.sum() <= 4, result


@pytest.mark.parametrize("offset", [17, 37])  # seeds that lead to the saddle at 14.606
def test_a_saddle_in_single_precision_is_not_confirmed(rng, offset):
    def in_single(x):
        x = x.astype(np.float32)
        return np.float32(5) + np.float32(optimize.rosen(x)), optimize.rosen_der(x)

    result = niching.minimize(
        in_single, [(-2, 2)] * 10, jac=True, find="all", max_evals=10_000, rng=rng + offset
    )
    values = result.funl[result.confirmed]
    assert values == pytest.approx([5, 8.98658][: len(values)], abs=1e-3), result


@pytest.mark.parametrize("seed", range(3))
def test_two_cliffs_within_rounding_of_each_other_are_no_line_of_roots(seed):
    def tank(x):
        rate = 0.0644 * (1 - x[0]) * np.exp(min(x[1], 500))
        return [rate - x[0], 14 * rate - 3 * x[1]]

    result = niching.roots(tank, [(-1000, 1000)] * 2, rng=seed, max_evals=8000)
    np.testing.assert_allclose(result.xl, [[0.0888174382, 0.414481378]])


@pytest.mark.parametrize("start", [[9.894, 4.489e-29, -0.2317], [9.0, 0.0, -0.5]])
def test_a_tiny_variable_with_a_huge_coefficient_excuses_no_slope(start, rng):
    t = np.linspace(180, 275, 20)
    measured = 2.6 - 5.6e-9 * np.exp(0.058 * t) + 0.01 * np.sin(t)

    def misfit(b):
        return b[0] - b[1] * np.exp(-b[2] * t) - measured

    bounds = [(0, 26), (0, 1e-3), (-0.58, 0)]
    result = niching.least_squares(misfit, bounds, x0=start, find="all", max_evals=6000, rng=rng)
    assert result.confirmed.any()
    # Whatever the rest, the offset must be the one that fits best.
    assert np.abs(result.residuals[result.confirmed].mean(axis=1)).max() < 1e-4


def test_a_model_that_rounds_its_inputs_keeps_its_roots(rng):
    def cubic(x):
        u, v = x.astype(np.float32).astype(float) / [3e4, 2e-3]
        return [(u - 1.3) * (u + 0.1) * (u + 1.2), v - 0.4 * u - 7]

    result = niching.roots(cubic, [(-2e5, 1e5), (0, 0.03)], max_evals=6000, rng=rng)
    assert_answer(result, [(3e4 * u, 2e-3 * (7 + 0.4 * u)) for u in (1.3, -0.1, -1.2)])


def test_both_kinked_roots_in_many_variables_are_confirmed(rng):
    def kinked(x):
        return [x @ x - 4, abs(x[0] + x[1]) + x[2:] @ x[2:]]

    result = niching.roots(kinked, [(-2, 2)] * 16, max_evals=60_000, rng=rng)
    assert result.confirmed.tolist() == [True, True]
    np.testing.assert_allclose(np.sort(result.xl[:, 0]), [-(2**0.5), 2**0.5], rtol=1e-6)
