"""`saddles`: what it finds, what it refuses to confirm, and that it is a call like the others."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import niching
from niching.problems import energy_landscapes as known

SQUARE, BOX = [(-2, 2)] * 2, known.MULLER_BROWN_BOUNDS


def muller_brown(x):
    return known.muller_brown(x)[0]


def search(func=muller_brown, bounds=BOX, max_evals=2000, **keywords):
    return niching.saddles(func, bounds, max_evals=max_evals, rng=1, **keywords)


@pytest.fixture(scope="module")
def result():
    return search()


def test_muller_brown_with_no_gradient(result):
    assert result.funl == pytest.approx(known.MULLER_BROWN_SADDLES, abs=1e-4)
    assert result.minima.funl == pytest.approx(known.MULLER_BROWN_MINIMA, abs=1e-4)
    assert result.connects.tolist() == [[1, 2], [0, 2]]
    assert result.barriers[1] == pytest.approx([106.0347, 40.1030], abs=1e-3)
    assert result.confirmed.all()
    assert result.nfev == 2000


@pytest.mark.parametrize(("dim", "unit", "height"), [(2, [1e-9, 1e5], 1e-20), (3, 1.0, 1e9)])
def test_points_curvatures_and_ends_are_right_in_any_units(dim, unit, height):
    wells, unit = known.Wells(dim, 6, 5), np.ones(dim) * unit
    found = search(lambda x: height * wells(x / unit)[0], np.outer(unit, [-1, 1]), 3000 * dim)
    assert len(found.xl) >= len(found.minima.xl) - 1 >= 3
    for x, xerr, pair in zip(found.xl / unit, found.xerr / unit, found.connects):
        curvatures, vectors = np.linalg.eigh(wells.hessian(x))
        assert curvatures[0] < 0 < curvatures[1]
        assert (np.abs(np.linalg.solve(wells.hessian(x), wells(x)[1])) <= xerr).all()
        ends = [
            solve_ivp(lambda _, y: -wells(y)[1], (0, 50), x + kick, "LSODA", rtol=1e-6).y[:, -1]
            for kick in np.outer([1e-3, -1e-3], vectors[:, 0])
        ]
        gaps = np.linalg.norm(found.minima.xl[:, None] / unit - ends, axis=2)
        assert sorted(gaps.argmin(axis=0)) == pair.tolist()
    hessian = height * wells.hessian(found.x / unit) / np.outer(unit, unit)
    assert found.eigenvalues[0].prod() == pytest.approx(np.linalg.det(hessian), rel=0.05, abs=0)


def test_seven_atoms_under_a_key():
    found = search(known.lennard_jones, [(-2, 2)] * 21, 6000, jac=True, key=known.sorted_distances)
    energies = found.funl[found.confirmed]
    rows = np.abs(energies[:, None] - known.LJ7_SADDLES).argmin(axis=1)
    assert energies == pytest.approx(np.array(known.LJ7_SADDLES)[rows], abs=1e-4)
    assert len(set(rows)) == len(rows) >= 4
    assert ((found.eigenvalues[found.confirmed] < 0).sum(axis=1) == 1).all()


def test_a_saddle_may_lead_round_an_angle():
    found = search(lambda x: np.cos(x[0]) + 2 * np.cos(x[1]), [(0, 2 * np.pi)] * 2, periodic=True)
    assert found.funl == pytest.approx([-1, 1])
    assert found.connects.tolist() == [[0, 0], [0, 0]]


@pytest.mark.parametrize(
    ("func", "values"),
    [
        (lambda x: x[0] * x[1] + (x**4).sum() / 4, [0]),
        (lambda x: (x[0] ** 2 - 1) ** 2 + x[1], [-1]),
        (lambda x: -x @ x, [-4] * 4),
        (lambda x: ((x**2 - 1) ** 2).sum(), [1] * 4),
        (lambda x: x[0] ** 4 / 4 + x[0] ** 3 / 3 + x[1] ** 2, []),
        (lambda x: 1.0, []),
        (lambda x: np.nan, []),
    ],
    ids=["level axes", "on a bound", "corners", "round a peak", "shoulder", "plateau", "undefined"],
)
def test_all_the_saddles_and_nothing_else(func, values):
    found = search(func, SQUARE, 3000)
    assert found.funl == pytest.approx(values, abs=1e-9)
    assert found.confirmed.all()
    assert found.success == bool(values)


def test_what_cannot_be_shown_is_said():
    flat = search(lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 4, SQUARE, 3000)
    assert flat.confirmed.tolist() == [False]
    assert "a curvature vanishes" in flat.message
    assert "2 groups" in search(lambda x: (abs(x[0]) - 1) ** 2 + x[1] ** 2, SQUARE).message


def test_tol_keeps_to_the_low_ones():
    assert search(tol=90).connects.tolist() == [[1, 2]]


def test_a_journal_resumes_after_ctrl_c(result, tmp_path):
    calls = iter(range(1500))

    def interrupted(x):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return muller_brown(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        search(interrupted, journal=tmp_path / "run.csv")
    assert "Interrupted" in caught.value.result.message
    assert len(caught.value.result.connects) == 2
    resumed = search(journal=tmp_path / "run.csv")
    assert resumed.replayed == 1500
    assert np.array_equal(resumed.xl, result.xl)


def test_workers_do_not_change_the_answer(result):
    assert np.array_equal(search(workers=2).xl, result.xl)


def test_a_callback_sees_the_network_so_far():
    found = search(callback=lambda so_far: len(so_far.connects) > 0)
    assert len(found.xl) >= 1
    assert found.nfev < 2000


def test_it_saves_and_loads(result, tmp_path):
    result.save(path := tmp_path / "network.json")
    loaded = niching.load(path)
    assert repr(loaded) == repr(result)
    assert np.array_equal(loaded.minima.xl, result.minima.xl)
    assert loaded.to_frame()["to"].tolist() == [2, 2]
    for damage in ({"connects": [[1, 2], [0, 3]]}, {"minima": None}):
        path.with_name("bad.json").write_text(json.dumps(json.loads(path.read_text()) | damage))
        with pytest.raises(ValueError, match="damaged"):
            niching.load(path.with_name("bad.json"))


def test_both_pictures(result):
    links = next(one for one in result.plot().collections if hasattr(one, "get_segments"))
    assert np.allclose(links.get_segments()[0], [result.x, result.minima.xl[1]])
    graph = search(lambda x: muller_brown(x[:2]) + x[2] ** 2, [*BOX, (-9, 9)], 4000).plot()
    levels = [line[1, 1] for line in graph.collections[0].get_segments()]
    assert levels == pytest.approx(known.MULLER_BROWN_SADDLES, abs=1e-4)
    plt.close("all")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"integrality": True}, "real variables"),
        ({"constraints": {"type": "ineq", "fun": np.sum}}, "no constraints"),
        ({"raw": True}, "raw=True"),
        ({"find": "global"}, "give tol"),
        ({"bounds": [(0, 1)] * 301}, "up to 300"),
    ],
)
def test_what_it_cannot_do_is_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        search(**keywords)
