"""The counts of roots and minima, each established by a method that cannot miss one."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import minimum_filter
from scipy.optimize import brentq

from niching.problems import hard_systems
from niching.problems.crowded import crowded_suite
from niching.problems.hard_systems import large_systems, published_systems
from niching.problems.polynomials import jacobian

REFERENCE = Path(__file__).parents[3] / "shared" / "reference"
SYSTEMS = {system.name: system for system in large_systems()}


def assert_complete(system, roots):
    assert system.score(roots) == (1.0, 0, 0)


def follow(system, x):
    """From a root of x² = 1 to one of the system, along a homotopy."""
    t, step, gamma = 0.0, 0.01, 3 * np.exp(0.7j)
    while t < 1:
        ahead, y = min(t + step, 1), x
        for _ in range(3):
            blend = (1 - ahead) * gamma
            slopes = ahead * jacobian(y, system.data) + np.diag(2 * blend * y)
            values = ahead * system.residual_kernel(y, system.data) + blend * (y * y - 1)
            y = y - (correction := np.linalg.solve(slopes, values))
        if abs(correction).max() < 1e-4:
            t, x, step = ahead, y, 1.5 * step
        else:
            step /= 2
        assert step > 1e-12
    return system.newton(x)


def test_quadrics_have_as_many_complex_roots_as_bezout_allows():
    system = SYSTEMS["quadrics-7"]
    starts = np.array(list(itertools.product((1, -1), repeat=7)), complex)
    assert_all_128(system, np.array([follow(system, x) for x in starts]))


def test_katsura_has_as_many_complex_roots_as_bezout_allows():
    system, rng = SYSTEMS["katsura-7"], np.random.default_rng(0)
    starts = rng.normal(0, 0.03 ** rng.uniform(size=(3000, 1)), (3000, 16)).view(complex)
    ends = [system.newton(x, 40) for x in starts]
    assert_all_128(system, np.array([end for end in ends if end is not None]))


def assert_all_128(system, ends):
    roots = ends[:1]
    for end in ends:
        if abs(roots - end).max(axis=1).min() > 1e-6:
            roots = np.vstack([roots, end])
    assert len(roots) == 2**7
    assert_complete(system, roots[abs(roots.imag).max(axis=1) < 1e-9].real)


def test_eigenpairs():
    values, vectors = np.linalg.eigh(hard_systems.symmetric_matrix(12))
    pairs = [np.c_[sign * vectors.T, values] for sign in (1, -1)]
    assert_complete(SYSTEMS["eigenpairs-12"], np.vstack(pairs))


def test_square_roots():
    values, vectors = np.linalg.eig(hard_systems.positive_matrix(4))
    signs = itertools.product((1, -1), repeat=4)
    roots = [vectors * np.sqrt(values) * sign @ np.linalg.inv(vectors) for sign in signs]
    assert_complete(SYSTEMS["square-roots-4"], np.real(roots).reshape(16, 16))


@pytest.mark.parametrize(
    ("name", "curvature"),
    [
        ("allen-cahn-20", lambda u, t: 200 * (u**3 - u)),
        ("mckenna-30", lambda u, t: 800 * np.sin(np.pi * t) - u**2),
    ],
)
def test_shooting_finds_as_many(name, curvature):
    system = SYSTEMS[name]
    step, reach = 1 / (system.dim + 1), system.bounds[0, 1]

    def shoot(first):
        u = [0 * first, first]
        for i in range(1, system.dim + 1):
            ahead = 2 * u[-1] - u[-2] + step**2 * curvature(u[-1], i * step)
            u.append(np.clip(ahead, -1e3 * reach, 1e3 * reach))
        return np.array(u)

    firsts = np.linspace(-reach, reach, 200_000)
    crossings = np.flatnonzero(np.diff(np.sign(shoot(firsts)[-1])))
    zeros = [brentq(lambda u: shoot(u)[-1], *firsts[i : i + 2], xtol=1e-15) for i in crossings]
    assert_complete(system, [shoot(zero)[1:-1] for zero in zeros])


def test_a_tally_tells_repeats_and_near_misses_from_roots():
    root = np.r_[1.0, np.zeros(7)]
    assert SYSTEMS["katsura-7"].score([root, root + 1e-9, root + 1e-3]) == (1 / 44, 1, 1)


@pytest.mark.skipif(not REFERENCE.is_dir(), reason="needs the reference data")
def test_the_published_roots_score_in_full():
    listed = json.loads((REFERENCE / hard_systems.PUBLISHED_FILE).read_bytes())
    with_roots = [
        system for system in published_systems(REFERENCE) if "roots" in listed[system.name]
    ]
    assert len(with_roots) == 10
    for system in with_roots:
        assert_complete(system, listed[system.name]["roots"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not laid out"),
        ('{"a": {"box": [[0, 1]], "count": 1, "equations": [[[1, [1]]]]}}', "no variables"),
        ('{"a": {"box": [], "count": 1, "equations": [[[1, [0]]]]}}', "a pair of bounds"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, cause):
    (tmp_path / hard_systems.PUBLISHED_FILE).write_text(text)
    with pytest.raises(ValueError, match=cause):
        published_systems(tmp_path)


def test_crowded_minima_are_as_many_as_published_and_hansens_are_those_of_a_grid():
    hansen, griewank = crowded_suite()
    assert (len(hansen.optima), len(griewank.optima)) == (527, 529)
    grid, i = np.linspace(-10, 10, 1001), np.arange(5)[:, None]
    values = np.outer(*(((i + 1) * np.cos((i + k) * grid + i + 1)).sum(axis=0) for k in (0, 2)))
    lowest = grid[np.argwhere(values == minimum_filter(values, 3, mode="nearest"))]
    assert len(lowest) == 527
    assert abs(lowest[:, None] - hansen.optima).max(axis=2).min(axis=1).max() < 0.02
