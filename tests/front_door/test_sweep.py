"""`sweep`, against diagrams that are known by other means."""

import pickle
import re
import zlib
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from niching.problems.bifurcations import families, stirred_tank
from niching.sweeping import sweep

FAMILIES = families()
LINE, UNIT, FOLD = [(-2, 2)], (-1, 1), 2 / 27**0.5
TANK = stirred_tank, [(0, 1), (0, 8)], (0.05, 0.15)
TURN = (-np.pi, np.pi)


def run(*problem, **keywords):
    return sweep(*problem, **{"rng": 1, "max_evals": 2500, "progress": False} | keywords)


def places(diagram, kind):
    return [event.p for event in diagram.events if event.kind == kind]


def s_curve(x, p):
    return p + x - x**3


def pitchfork(x, p):
    return p * x - x**3


def double_well(x, p):
    return x[0] ** 4 / 4 - x[0] ** 2 / 2 - p * x[0]


def noisy(fun, deviation):
    def with_noise(x, p):
        rng = np.random.default_rng(zlib.crc32(np.append(x, p).tobytes()))
        return fun(x, p) + deviation * rng.standard_normal(np.shape(fun(x, p)))

    return with_noise


def assert_same(one, other):
    assert one.to_frame().equals(other.to_frame()) and one.nfev == other.nfev


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.filterwarnings("ignore:overflow")
def test_known_diagrams(name):
    family = FAMILIES[name]
    diagram = run(*family[:3], periodic=family.periodic, max_evals=family.max_evals)
    assert diagram.success and len(diagram.branches) == family.branches
    assert diagram.nfev <= family.max_evals
    for kind, expected in family.events.items():
        assert places(diagram, kind) == pytest.approx(expected, abs=1e-7)
    for p, count in family.counts.items():
        result = diagram.at(p)
        assert len(result.xl) == count and result.confirmed.all()
    for branch in diagram.branches:
        residuals = [family.fun(x, p) for x, p in zip(branch.x, branch.p)]
        assert np.abs(residuals).max() < 1e-6


@pytest.mark.parametrize(
    ("fun", "bounds", "parameter", "keywords", "branches", "events"),
    [
        (pitchfork, [(0, 2)], UNIT, {}, 2, {"branch point": [0]}),
        (lambda x, p: p * x - x**2, [(0, 2)], UNIT, {}, 2, {"branch point": [0]}),
        (lambda x, p: x * (p - 0.3), LINE, UNIT, {}, 2, {"branch point": [0.3]}),
        (lambda x, p: x * (0.25 - p**2 - x**2), LINE, UNIT, {}, 3, {"branch point": [-0.5, 0.5]}),
        (lambda x, p: p - x**3, LINE, UNIT, {}, 1, {}),
        (lambda x, p: [x[1], p - np.sinh(x[0])], LINE * 2, UNIT, {}, 1, {}),  # a centre
        (s_curve, [(-1e6, 1e6)], (-1e4, 1e4), {}, 1, {"fold": [-FOLD, FOLD]}),
        (s_curve, [(None, None)], UNIT, {}, 1, {"fold": [-FOLD, FOLD]}),
        (lambda x, p: (x - 0.4) ** 2 + (p - 0.3) ** 2 - 1e-6, LINE, UNIT, {}, 1,
         {"fold": [0.299, 0.301]}),
        (lambda x, p: [x[0] ** 2 - p, x[1] - x[0], x[1] ** 2 - p], LINE * 2, UNIT, {}, 1,
         {"fold": [0]}),
        (lambda x, p: p + x[1] * x[0] - x[0] ** 3, [(-2, 2), (1, 1)], UNIT, {}, 1,
         {"fold": [-FOLD, FOLD]}),
        (pitchfork, LINE * 2, UNIT, {"max_evals": 8000}, 9, {"branch point": [0]}),
        (lambda x, p: s_curve(np.log10(x) / 3, np.log10(p)), [(1e-8, 1e8)], {"k": (0.1, 10)},
         {"log": True}, 1, {"fold": [10**-FOLD, 10**FOLD]}),
    ],
)  # fmt: skip
def test_awkward_diagrams(fun, bounds, parameter, keywords, branches, events):
    diagram = run(fun, bounds, parameter, **keywords)
    assert diagram.success and len(diagram.branches) == branches
    assert {event.kind for event in diagram.events} == set(events)
    for kind, expected in events.items():
        assert places(diagram, kind) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("fun", "fold"),
    [
        (noisy(s_curve, 1e-5), FOLD),
        (lambda x, p: np.float32(s_curve(np.float32(x), np.float32(p))), FOLD),
        (lambda x, p: p - x + 2 * np.clip(x, -0.5, 0.5), 0.5),
    ],
)
def test_noise_and_kinks(fun, fold):
    diagram = run(fun, LINE, UNIT, max_evals=4000)
    assert len(diagram.branches) == 1
    assert [event.p for event in diagram.events] == pytest.approx([-fold, fold], abs=2e-4)


def test_stability():
    for branch in run(pitchfork, LINE, UNIT).branches:
        rates = branch.p - 3 * branch.x[:, 0] ** 2
        assert (branch.stable == (rates < 0))[abs(rates) > 1e-8].all()


def test_a_loop_closes_across_a_seam():
    (loop,) = run(lambda x, p: p - np.sin(x), [TURN], (-2, 2), periodic=True).branches
    assert loop.closed and loop.p[0] == loop.p[-1]
    angles = np.unwrap(loop.x[:, 0])
    assert abs(angles[-1] - angles[0]) == pytest.approx(2 * np.pi) and abs(loop.x).max() <= np.pi


@pytest.mark.parametrize("jac", [None, lambda x, p: x**3 - x - p])
def test_minima(jac):
    diagram = run(double_well, LINE, UNIT, goal="optima", jac=jac)
    assert places(diagram, "fold") == pytest.approx([-FOLD, FOLD], abs=1e-6)
    (branch,) = diagram.branches
    curvatures = 3 * branch.x[:, 0] ** 2 - 1
    assert (branch.stable == (curvatures > 0))[abs(curvatures) > 1e-4].all()
    result = diagram.at(0.375)
    assert result.xl[:, 0] == pytest.approx([1.1513878, -0.6513878]) and result.confirmed.all()


def test_a_minimum_slides_along_the_walls():
    def fun(x, p):
        return (x[0] - 3 * p) ** 2 + (x[1] - x[0] / 2) ** 2

    diagram = run(fun, LINE * 2, UNIT, goal="optima")
    ends = [branch.p[[0, -1]] for branch in diagram.branches]
    np.testing.assert_allclose(ends, [[-1, -2 / 3], [-2 / 3, 2 / 3], [2 / 3, 1]], atol=1e-6)
    np.testing.assert_allclose(diagram.at(0.9).xl, [[2, 1]], atol=1e-6)


@pytest.mark.parametrize(
    "keywords",
    [
        {"fun": lambda x, p, a: p + a * x - x**3, "jac": lambda x, p, a: a - 3 * x**2},
        {"fun": lambda x, p, a: (p + a * x - x**3, a - 3 * x**2), "jac": True},
        {"fun": lambda x, p, a: p + a * x - x**3, "vectorized": True, "batch": 8},
        {"fun": lambda x, p, a: p + a * x - x**3, "x0": [1.0]},
    ],
)
def test_ways_to_give_the_function(keywords):
    diagram = run(bounds=LINE, parameter=UNIT, args=(1.0,), max_evals=4000, **keywords)
    assert places(diagram, "fold") == pytest.approx([-FOLD, FOLD]) and "jac" not in diagram.message
    assert diagram.at(0).xl[:, 0] == pytest.approx([-1, 0, 1])


def test_a_wrong_jac_is_not_used():
    diagram = run(s_curve, LINE, UNIT, jac=lambda x, p: 1 + x**2)
    assert places(diagram, "fold") == pytest.approx([-FOLD, FOLD]) and "jac" in diagram.message


def test_it_keeps_to_the_box_and_the_budget_and_owns_up():
    points = []

    def watched(x, p):
        points.append([*x, p])
        return stirred_tank(x, p)

    for budget in (1, 30, 400):
        points.clear()
        diagram = run(watched, *TANK[1:], max_evals=budget)
        assert diagram.nfev == len(points) == budget and not diagram.success
        assert "raise max_evals" in diagram.message
    assert "unfinished" in diagram.message
    diagram = run(watched, *TANK[1:])
    assert (np.min(points, axis=0) >= [0, 0, 0.05]).all()
    assert (np.max(points, axis=0) <= [1, 8, 0.15]).all()


def test_by_default_it_ends_when_nothing_new_comes():
    diagram = run(s_curve, LINE, UNIT, max_evals=None)
    assert diagram.success and diagram.nfev < 20_000 and "may have been missed" in diagram.message


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x, p: x**2 + 1, "no branch"),
        (lambda x, p: [np.nan] * 2, "undefined"),
        (lambda x, p: [x.sum() - p] * 2, "not isolated"),
        (lambda x, p: x - p if p < 0.5 else [np.nan] * 2, "beyond p = 0.4999"),
    ],
)
def test_what_cannot_be_followed_is_said(fun, words):
    diagram = run(fun, LINE * 2, UNIT)
    assert not diagram.success and words in diagram.message
    assert len(diagram.at(0.9).xl) == 0
    assert len(diagram.to_frame()) == sum(len(branch.p) for branch in diagram.branches)
    plt.close(diagram.plot().figure)


def test_at_a_fold_the_double_root_is_kept():
    diagram = run(s_curve, LINE, UNIT)
    for event in diagram.events:
        assert sorted(abs(diagram.at(event.p).xl[:, 0])) == pytest.approx([3**-0.5, 2 * 3**-0.5])


def test_a_batch_does_not_starve_the_branches():
    assert run(*TANK, batch=16, max_evals=3000).success


def test_the_page_runs(tmp_path, monkeypatch):
    page, names = Path(__file__).parents[2] / "docs" / "sweep.md", {}
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", page.read_text(), re.S)[1], names)
    assert len(names["result"].xl) == 3 and len(names["diagram"].events) == 3
    assert (tmp_path / "reactor.png").is_file()
    plt.close("all")


def test_workers_change_nothing():
    keywords = {"batch": 4, "max_evals": 1200}
    assert_same(run(*TANK, **keywords), run(*TANK, workers=2, **keywords))


def test_an_interrupted_run_has_its_diagram_and_resumes(tmp_path):
    calls = Counter()

    def fun(x, p):
        calls["all"] += 1
        if calls["all"] == 500:
            raise KeyboardInterrupt
        return stirred_tank(x, p)

    with pytest.raises(KeyboardInterrupt) as caught:
        run(fun, *TANK[1:], journal=tmp_path / "tank.csv")
    so_far = caught.value.result
    assert so_far.branches and not so_far.success and so_far.message.startswith("Interrupted")
    resumed = run(fun, *TANK[1:], journal=tmp_path / "tank.csv")
    assert resumed.replayed == 499
    assert_same(resumed, run(*TANK))


def test_names_reach_the_table_and_the_picture():
    bounds, parameter = {"conversion": (0, 1), "event": (0, 8)}, {"Da": (0.05, 0.15)}
    diagram = run(stirred_tank, bounds, parameter, log="Da")
    frame = diagram.to_frame()
    assert list(frame) == ["branch", "Da", "conversion", "event", "stable", "event_"]
    assert Counter(frame.event_[frame.event_ != ""]) == {"fold": 2, "hopf": 1}
    assert diagram.at(0.1).names == diagram.names == tuple(bounds)
    assert "fold: Da = 0.08893185, conversion = 0.6889822" in repr(diagram)
    ax = diagram.plot(y="event")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("Da", "event", "log")
    assert [line.get_linestyle() for line in ax.lines] == ["-", "--", "-"]
    assert diagram.plot(y=np.sum).get_ylabel() == "sum"
    with pytest.raises(ValueError, match="y must be"):
        diagram.plot(y="heat")
    with pytest.raises(ValueError, match="outside the range"):
        diagram.at(0.2)
    assert_same(pickle.loads(pickle.dumps(diagram)), diagram)
    plt.close("all")


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"fun": lambda x: x}, TypeError, "then the parameter p"),
        ({"fun": 3}, TypeError, "must be callable"),
        ({"fun": lambda x, p: x.sum(), "bounds": LINE * 2}, ValueError, "1 residual for 2"),
        ({"parameter": 0.5}, ValueError, "two ends"),
        ({"parameter": np.linspace(0, 1, 9)}, ValueError, "two ends"),
        ({"parameter": (1, 0)}, ValueError, "reversed"),
        ({"parameter": (1, 1)}, ValueError, "too narrow"),
        ({"parameter": (0, np.inf)}, ValueError, "finite"),
        ({"parameter": {"a": UNIT, "b": UNIT}}, ValueError, "one parameter"),
        ({"parameter": {"a": UNIT}, "bounds": {"a": UNIT}}, ValueError, "names both"),
        ({"parameter": {"a": UNIT}, "log": "a"}, ValueError, "positive"),
        ({"bounds": [(1, 1)]}, ValueError, "fix every variable"),
        ({"bounds": LINE * 301}, ValueError, "up to 300"),
        ({"goal": "fits"}, ValueError, "goal must be"),
        ({"periodic": [True, False]}, ValueError, "each of the 1 variables"),
        ({"jac": lambda x, p: [[1.0, 2.0]]}, TypeError, "not by the parameter"),
    ],
)
def test_bad_input(change, error, words):
    with pytest.raises(error, match=words):
        run(**{"fun": s_curve, "bounds": LINE, "parameter": UNIT} | change)
