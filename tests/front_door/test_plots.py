"""Pictures of constraints and kinds of variable, from results that are put together here."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from niching import Result
from niching.showing.landscape import Landscape


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def made(bounds, xl, rows_at, limits=None, count=600, **kinds):
    bounds, xl = np.array(bounds, float), np.array(xl, float).reshape(-1, len(bounds))
    points = np.random.default_rng(0).uniform(*bounds.clip(-9e3, 9e3).T, (count, len(bounds)))
    kinds = {name: np.array(flags) for name, flags in kinds.items()}
    limits = None if limits is None else np.array(limits, float)
    history = np.column_stack([points, rows_at(points)])
    landscape = Landscape(bounds, history, rows_at, False, False, limits, **kinds)
    funl = np.column_stack([rows_at(xl)])[:, 0]
    yes = np.ones(len(xl), bool)
    return Result(xl, funl, yes, count, 0, True, "", "", confirmed=yes, _landscape=landscape)


def colour_at(ax, *point):
    ax.figure.canvas.draw()
    x, y = ax.transData.transform(point).round().astype(int)
    return np.asarray(ax.figure.canvas.buffer_rgba())[-y - 4 : -y + 4, x - 4 : x + 4, :3].mean()


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def ring(points):
    x, y = points.T
    return np.column_stack([x, x**2 + y**2, x + y])


def test_what_is_infeasible_is_veiled_and_an_equality_is_a_curve():
    ax = made([(-2, 2)] * 2, [-0.7, 0.7], ring, [(1, 3), (0, 0)]).plot()
    feasible, inside, outside = (colour_at(ax, -0.5, y) for y in (-1.3, -0.2, -1.9))
    assert min(inside, outside) > feasible + 40
    assert labels(ax) == ["infeasible", "equality"]
    diagonal = ax.collections[-2].get_paths()[0].vertices
    assert np.median(np.abs(diagonal.sum(axis=1))) < 1e-6


def test_an_interval_is_veiled():
    ax = made([(-2, 2)], [1], lambda x: np.hstack([x**2, x]), [(1, np.inf)]).plot()
    veiled = ax.collections[0].get_paths()[0].vertices[:, 0]
    np.testing.assert_allclose([veiled.min(), veiled.max()], [-2, 1], atol=0.01)


def test_new_points_respect_the_kinds_of_variable():
    calls = []

    def record(points):
        calls.append(points)
        return np.log10(points[:, 0]) ** 2 + points[:, 1]

    kinds = {"log": [True, False], "integrality": [False, True]}
    ax = made([(1e-4, 1e4), (0, 3)], [1, 0], record, **kinds).plot(evaluations=81)
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlim()) == ("log", "linear", (1e-4, 1e4))
    np.testing.assert_allclose(np.unique(calls[-1][:, 0]), np.logspace(-4, 4, 9))
    assert len(calls[-1]) == 36 and set(calls[-1][:, 1]) == {0, 1, 2, 3}
    assert colour_at(ax, 1, 1) < min(colour_at(ax, 1e-3, 1), colour_at(ax, 1e3, 1))


def test_profiles_place_a_logarithmic_variable_by_its_decades():
    ax = made([(0.01, 100)] * 3, [1, 1, 100], lambda x: x[:, 0], log=[True, False, True]).plot()
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 1], [0.5, 0.0099, 1], 1e-3)


def test_a_pole_does_not_flatten_the_curve():
    ax = made([(-2, 2)], [1], lambda x: (1 / x[:, 0] - 1) ** 2).plot()
    assert ax.get_ylim()[0] < 0 < ax.get_ylim()[1] < 50


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("count", [0, 1, 50])
def test_nothing_is_defined_but_the_constraint(dim, count):
    def rows_at(points):
        return np.column_stack([np.full(len(points), np.nan), points[:, 0]])

    ax = made([(-2, 2)] * dim, [], rows_at, [(5, 6)], count).plot()
    assert ax.get_title().startswith("0 solutions") and (ax.get_legend() is None) == (count == 0)


def bowl(points):
    return (points**2).sum(axis=1)


@pytest.mark.parametrize("reach", [1e3, 1e12, np.inf])
@pytest.mark.parametrize("xl", [[[3, 2], [-3, -2]], [[3, 1e-12], [-3, -1e-12]], [[3], [-3]]])
def test_a_wide_box_shows_where_the_solutions_are(reach, xl):
    ax = made([(-reach, reach)] * len(xl[0]), xl, bowl).plot(evaluations=100)
    assert ax.get_xlim() == (-6, 6) and "part of the box" in ax.get_title()
    assert len(xl[0]) == 1 or 0.5 < ax.get_ylim()[1] < 10


@pytest.mark.parametrize("xl", [[0, 1e-9], [[-1, 0.01], [1, 0.02]], []])
def test_an_ordinary_box_is_shown_whole(xl):
    ax = made([(-5, 5)] * 2, xl, bowl).plot()
    assert ax.get_xlim() == ax.get_ylim() == (-5, 5) and "part" not in ax.get_title()


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("found", "count"), [(0, 0), (0, 50), (1, 50)])
@pytest.mark.parametrize("log", [False, True])
def test_an_open_end(dim, found, count, log):
    result = made([(1, np.inf)] * dim, [[1] * dim] * found, bowl, None, count, log=[log] * dim)
    ax = result.plot()
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all() and (dim == 3 or ax.get_xlim()[0] >= 1)


@pytest.mark.parametrize("dim", [2, 3])
def test_names_and_labels_are_drawn_as_they_are(dim):
    flags = [True] + [False] * (dim - 1)
    result = made([(0, 1)] * dim, [1] * dim, bowl, integrality=flags, categorical=flags)
    result.names = (r"$\oops$", "b", "c")[:dim]
    result._landscape = result._landscape._replace(labels=(("steel", "$^$"), *[()] * (dim - 1)))
    ax = result.plot()
    ax.figure.canvas.draw()
    texts = {text.get_text() for text in ax.findobj(plt.Text)}
    assert {r"\$\oops\$", "b", "steel", r"\$^\$"} <= texts
