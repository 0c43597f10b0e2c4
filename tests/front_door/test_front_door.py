"""The arguments of `minimize`, and its result."""

import doctest
import gc
import pickle
import subprocess
import sys
import time
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import niching
from niching import ask_tell, minimize, optimize, residuals

BOX = [(-2.0, 2.0), (-1.0, 3.0)]


def wells(x, depth=1.0):
    return (x[0] * x[0] - depth) * (x[0] * x[0] - depth) + (x[1] - 1) * (x[1] - 1)


def solve(func=wells, bounds=BOX, **arguments):
    return minimize(func, bounds, **({"rng": 1, "max_evals": 2000} | arguments))


def assert_same(result, expected):
    np.testing.assert_array_equal(result.xl, expected.xl)
    np.testing.assert_array_equal(result.funl, expected.funl)
    assert (result.nfev, result.message) == (expected.nfev, expected.message)


@pytest.mark.parametrize("module", [niching, optimize, residuals, ask_tell])
def test_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


def test_a_run_loads_no_heavy_library():
    code = (
        "import sys, niching; assert 'numba' not in sys.modules;"
        "p = niching.problems.cec2013(4); print(niching.maximize(p, p.bounds, max_evals=5000));"
        "heavy = {'pandas', 'seaborn', 'sklearn', 'matplotlib', 'scipy.optimize'};"
        "assert not heavy & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"func": 3}, TypeError, "func must be callable"),
        ({"bounds": []}, ValueError, "1 to 1000 variables"),
        ({"bounds": (0, 1)}, ValueError, r"bounds=\[\(0, 1\)\]"),
        ({"bounds": None}, TypeError, "pairs"),
        ({"method": "nmso"}, ValueError, "nmmso"),
        ({"method": "msspso", "options": {"swarm": 3}}, ValueError, "swarm_size"),
        ({"options": [1]}, TypeError, "dict"),
        ({"max_evals": 0}, ValueError, "max_evals"),
        ({"max_evals": 2.5}, ValueError, "max_evals"),
        ({"max_evals": "100"}, TypeError, "max_evals"),
        ({"find": "local"}, ValueError, '"global" or "all"'),
        ({"tol": -1}, ValueError, "tol"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"raw": "no"}, TypeError, "raw"),
        ({"rng": -1}, ValueError, "rng"),
        ({"workers": 0}, ValueError, "workers"),
        ({"callback": 1}, TypeError, "callback"),
        ({"callback": lambda: None}, TypeError, "one argument"),
        ({"max_time": -1}, ValueError, "max_time"),
        ({"journal": True}, TypeError, "journal"),
        ({"func": niching.problems.cec2013(1)}, ValueError, "1 variables, but bounds has 2"),
    ],
)
def test_bad_arguments_are_named_before_any_evaluation(arguments, error, text):
    with pytest.raises(error, match=text):
        solve(**({"func": pytest.fail} | arguments))


@given(
    ends=st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(0, 1e9)), min_size=1, max_size=4),
    budget=st.integers(1, 30) | st.integers(2001, 3000),  # between them, modelling takes long
    find=st.sampled_from(["global", "all"]),
)
def test_any_box_and_budget_gives_true_distinct_points(ends, budget, find):
    low, width = np.transpose(ends)
    seen = {}

    def ripples(x):
        seen.setdefault(x.tobytes(), []).append(np.cos(9 * (x - low) / (width + 1e-300)).sum())
        assert ((low <= x) & (x <= low + width)).all()
        return seen[x.tobytes()][-1]

    result = solve(ripples, np.column_stack([low, low + width]), max_evals=budget, find=find)
    assert result.nfev == sum(map(len, seen.values())) <= budget
    assert result.funl.tolist() == [seen[x.tobytes()][0] for x in result.xl]
    assert len(np.unique(result.xl, axis=0)) == len(result.xl) >= 1


@pytest.mark.parametrize("args", [(2.25,), [2.25], 2.25])
def test_args(args):
    np.testing.assert_allclose(np.sort(solve(args=args).xl[:, 0]), [-1.5, 1.5], atol=1e-6)


def test_a_compiled_function_runs_without_python_and_gives_the_same_result(monkeypatch):
    @numba.njit
    def compiled(x, shift, depth=1.0):
        x -= shift
        return (x[0] * x[0] - depth) * (x[0] * x[0] - depth) + (x[1] - 1) * (x[1] - 1)

    shifts = np.zeros(2), np.array([0.25, -0.5])
    expected = [solve(compiled.py_func, args=(shift,)) for shift in shifts]
    monkeypatch.setattr("niching.evaluation.Call.in_order", pytest.fail)
    references = sys.getrefcount(shifts[1])
    results = [solve(compiled, args=(shift,)) for shift in shifts]
    for result, wanted in zip(results, expected):
        assert_same(result, wanted)
    assert len(results[0].plot().images) == 1
    plt.close("all")
    del results, result
    gc.collect()
    leaked = sys.getrefcount(shifts[1]) - references
    assert leaked == 0


def test_a_compiled_function_s_faults_reach_the_caller():
    @numba.njit
    def partial(x):
        if x[0] > 0.5:
            raise ValueError("too far")
        return 1

    with pytest.raises(ValueError, match="too far"):
        solve(partial)
    with pytest.raises(TypeError, match="complex"):
        solve(numba.njit(lambda x: x[0] * 1j))


def test_vectorized_takes_columns_and_changes_nothing():
    sizes = []
    assert_same(solve(lambda x: sizes.append(x.shape) or wells(x), vectorized=True), solve())
    assert {rows for rows, _ in sizes} == {2}
    assert len(sizes) < solve().nfev / 3
    with pytest.raises(TypeError, match="per column"):
        solve(lambda x: x.sum(), vectorized=True)


def test_a_callback_sees_the_solutions_and_changes_nothing():
    seen = []
    assert_same(solve(callback=seen.append), solve())
    counts = [result.nfev for result in seen]
    assert len(set(counts)) > 3 and counts == sorted(counts)
    assert all(result.fun == wells(result.x) for result in seen)


def raising(*, intermediate_result):
    if intermediate_result.nfev > 3000:
        raise StopIteration


@pytest.mark.parametrize(
    "callback", [lambda result: result.nfev > 3000, raising, lambda x, convergence: wells(x) < 1e-9]
)
def test_a_callback_stops_the_run(callback):
    result = solve(callback=callback, max_evals=50_000)
    assert result.nfev < 6000
    assert not result.success and "callback" in result.message
    assert result.fun < 1e-9


@pytest.mark.parametrize("raw", [False, True])
def test_max_time_ends_a_run_in_mid_batch(monkeypatch, raw):
    now = [time.monotonic()]
    monkeypatch.setattr("niching.running.clock.time", SimpleNamespace(monotonic=lambda: now[0]))

    def a_second_each(x):
        now[0] += 1
        return wells(x)

    result = solve(a_second_each, max_evals=10**9, max_time=300.5, method="msspso", raw=raw)
    assert result.nfev == 301
    assert result.success and "max_time" in result.message
    assert raw or result.fun < 1e-12


def test_max_time_ends_a_compiled_run():
    problem = niching.problems.cec2013(4)
    result = niching.maximize(problem, problem.bounds, max_evals=np.inf, max_time=0.05, raw=True)
    assert "max_time" in result.message


def test_progress_is_shown_only_when_asked_for(capsys):
    solve()
    capsys.readouterr()  # it may have compiled
    quiet = solve()
    assert capsys.readouterr() == ("", "")
    assert_same(solve(progress=True), quiet)
    assert f"{quiet.nfev}/2000" in capsys.readouterr().err


def test_frame_repr_and_pickle():
    result = solve(lambda x: wells(x))
    frame = result.to_frame(names=["a", "b"])
    assert list(frame) == ["a", "b", "fun"]
    np.testing.assert_array_equal(frame, np.column_stack([result.xl, result.funl]))
    assert list(result.to_frame()) == ["x0", "x1", "fun"]
    assert "Found 2 global minima" in repr(result)
    assert_same(pickle.loads(pickle.dumps(result)), result)
    crowd = solve(lambda x: x @ x, [(0, 1)] * 30, method="msspso", raw=True)
    assert len(repr(crowd).splitlines()) < 20
    assert max(map(len, repr(crowd).splitlines())) < 100


@pytest.mark.parametrize("bounds", [[(-2, 2)], BOX, [(0, 0), *BOX], [(-2, 2)] * 5, [(1, 1)]])
def test_plot_marks_the_optima_and_spends_only_what_it_is_given(bounds):
    calls = []
    result = solve(lambda x: calls.append(x) or (x[-1] ** 2 - 1) ** 2 + x[:-1] @ x[:-1], bounds)
    ax = result.plot(names=[r"$\oops$"] * len(bounds))
    ax.figure.canvas.draw()
    assert len(calls) == result.nfev
    is_landscape = sum(low < high for low, high in bounds) in (1, 2)
    marks = ax.collections[0]
    assert len(marks.get_offsets() if is_landscape else marks.get_segments()) == len(result.xl)
    assert result.plot(ax, evaluations=100) is ax
    assert len(calls) == result.nfev + 100 * is_landscape
    plt.close("all")


@pytest.mark.parametrize("func", [lambda x: np.nan, lambda x: 1.0])
@pytest.mark.parametrize(("dim", "budget"), [(1, 50), (2, 1), (2, 200), (3, 50)])
def test_plot_of_next_to_nothing(func, dim, budget):
    result = solve(func, [(0, 1)] * dim, max_evals=budget)
    assert result.plot().get_title().startswith(f"{len(result.xl)} solution")
    plt.close("all")
