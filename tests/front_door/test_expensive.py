"""Workers: our own processes, the user's maps, timeouts, and runs that are killed."""

# ruff: noqa: NPY002

import functools
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import psutil
import pytest

import niching
from niching.evaluation import Call, open_evaluator
from niching.evaluation import workers as pool_module
from niching.evaluation.threads import VARIABLES

BOX = [(-2.0, 2.0), (-1.0, 3.0)]
POINTS = np.arange(12.0).reshape(6, 2)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="forks, and sends signals")


@pytest.fixture
def forked(monkeypatch):
    """The test runner's threads, or an earlier test's, would otherwise decide."""
    monkeypatch.setattr(pool_module, "is_safe_to_fork", lambda: sys.platform == "linux")


@pytest.fixture(params=["forked", "fresh"])
def either_start(request, monkeypatch):
    monkeypatch.setattr(pool_module, "is_safe_to_fork", lambda: False)
    if request.param == "forked":
        request.getfixturevalue("forked")


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + (x[1] - 1) ** 2


def solve(func=wells, **arguments):
    return niching.minimize(func, BOX, **({"rng": 1, "max_evals": 600} | arguments))


def assert_same(result, expected):
    np.testing.assert_array_equal(result.xl, expected.xl)
    assert (result.nfev, result.message) == (expected.nfev, expected.message)


def values_of(func, points=POINTS, workers=2, timeout=None, gives_arrays=False):
    with open_evaluator(Call(func, (), False, gives_arrays), workers, timeout) as evaluate:
        values = dict(evaluate(points, lambda: True))
    return [values[row] for row in range(len(points))]


def have_ended(processes):
    for _ in range(400):
        try:
            if all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes):
                return True
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.05)
    return False


def test_a_lambda_runs_in_workers_with_the_same_result(either_start):
    parent, start_method = os.getpid(), multiprocessing.get_start_method(allow_none=True)
    result = solve(lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2 + (os.getpid() == parent), workers=2)
    assert_same(result, solve(lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2))
    assert not multiprocessing.active_children()
    assert multiprocessing.get_start_method(allow_none=True) == start_method


def assert_independent_draws(workers):
    sources = [np.random.default_rng(0), np.random.RandomState(0), random.Random(0)]
    uniform = np.random.uniform  # a method of the global generator, which pickles as a copy

    def draws(_):
        time.sleep(0.02)
        own = [source.random() for source in sources]
        return np.array([os.getpid(), np.random.random(), uniform(), *own])

    with open_evaluator(Call(draws, (), False, True), workers) as evaluate:
        rows = []
        while len({row[0] for row in rows}) < 2:  # one worker may be ready long before the other
            rows += [row for _, row in evaluate(POINTS, lambda: True)]
    assert len(np.unique(np.array(rows)[:, 1:])) == 5 * len(rows)
    assert sources[0].random() == np.random.default_rng(0).random()


def test_workers_draw_their_own_random_numbers(either_start):
    assert_independent_draws(2)


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_so_do_those_of_an_executor():
    with ProcessPoolExecutor(2) as executor:
        assert_independent_draws(executor.map)


@pytest.mark.parametrize(("given", "share"), [({}, 3), ({"OMP_NUM_THREADS": "2"}, 2)])
def test_workers_share_the_cores_that_a_quota_leaves(either_start, monkeypatch, given, share):
    monkeypatch.setattr("joblib.cpu_count", lambda: 7)
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    for name, value in (given | {"MKL_NUM_THREADS": "5"}).items():
        monkeypatch.setenv(name, value)
    names = [f"{name}_NUM_THREADS" for name in ("OMP", "BLIS", "NUMEXPR", "MKL")]
    seen = values_of(lambda _: np.array([int(os.environ[n]) for n in names]), gives_arrays=True)
    assert seen[0].tolist() == [share, share, share, 5]


def timed_values():
    values = values_of(lambda x: x[0], POINTS[:2], workers=1, timeout=60)
    return values, multiprocessing.current_process().daemon


@linux_only
@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_timeout_works_inside_a_pool(either_start):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(timed_values) == ([0, 2], True)


@linux_only
@pytest.mark.filterwarnings("ignore:.*cannot be pickled")
def test_output_to_open_files_is_kept_once(either_start, tmp_path):
    """An open file does not pickle, so these workers are forks either way."""
    later = functools.cache(lambda: open(tmp_path / "later.txt", "a"))  # noqa: SIM115
    with open(tmp_path / "log.txt", "w") as log:
        log.write("header\n")
        values_of(lambda x: log.write(f"{x[0]}\n") + later().write("line\n"))
    lines = (tmp_path / "log.txt").read_text().split()
    assert sorted(lines) == sorted(["header", *map(str, POINTS[:, 0])])
    assert (tmp_path / "later.txt").read_text() == "line\n" * len(POINTS)


def test_where_nothing_forks_an_objective_that_cannot_travel_is_refused(monkeypatch):
    lock = threading.Lock()
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(TypeError, match=r"cannot be sent.*lock"):
        values_of(lambda x: lock.locked())


def test_more_workers_than_one_wait_can_hold(forked, monkeypatch):
    monkeypatch.setattr(pool_module, "PIPES_PER_WAIT", 2)
    assert values_of(lambda x: x[0], workers=5) == POINTS[:, 0].tolist()


def test_a_slow_point_holds_up_no_other(forked, tmp_path):
    def waits_for_the_last(x):
        (tmp_path / str(x[0])).touch()
        while x[0] == 0 and not (tmp_path / "10.0").exists():
            time.sleep(0.01)
        return x[0]

    with open_evaluator(Call(waits_for_the_last, (), False), 2) as pool:
        requests, arrived = deque(enumerate(POINTS[:2])), []
        for ticket, _ in pool.stream(requests, lambda: True):
            arrived.append(ticket)
            if 0 < ticket < 5:
                requests.append((ticket + 1, POINTS[ticket + 1]))
    assert arrived[:4] == [1, 2, 3, 4] and sorted(arrived) == list(range(6))


def test_a_chunk_that_turns_slow_loses_no_point(forked):
    points = np.arange(400.0)[:, None]
    values = values_of(lambda x: time.sleep(0.06 * (x[0] % 100 == 99)) or x[0], points)
    assert values == points[:, 0].tolist()


@linux_only
@pytest.mark.parametrize("workers", [1, 2])
def test_a_timeout_ends_the_evaluation_and_its_programs(forked, tmp_path, workers):
    def hangs(x):
        if x[0] == 4:
            programs = [subprocess.Popen(["sleep", "60"], start_new_session=new) for new in (0, 1)]
            (tmp_path / "pids").write_text(" ".join(str(program.pid) for program in programs))
            programs[0].wait()
        return x[0]

    values = values_of(hangs, workers=workers, timeout=1.0)
    np.testing.assert_array_equal(values, [0, 2, np.nan, 6, 8, 10])
    pids = [int(pid) for pid in (tmp_path / "pids").read_text().split()]
    assert have_ended([p for p in psutil.process_iter() if p.pid in pids]) and len(pids) == 2


def test_compiling_does_not_count_against_a_timeout(forked):
    def slow_to_compile(x):
        pass

    @numba.extending.overload(slow_to_compile)
    def _(x):
        time.sleep(1.2)
        return lambda x: x[0]

    func = numba.njit(lambda x: slow_to_compile(x))
    assert values_of(func, POINTS[:2], workers=1, timeout=1.0) == [0, 2]


def test_a_timeout_with_a_map_is_refused():
    with pytest.raises(ValueError, match="timeout needs workers to be a number"):
        values_of(wells, workers=map, timeout=1)


def test_exceptions_cross_from_workers(either_start):
    class Awkward(Exception):
        def __init__(self, part, load):
            super().__init__(f"{part} broke")
            self.load = load

    def partial(x):
        if x[0] > 0.5:
            raise Awkward("beam", 7)
        return x[0]

    with pytest.raises(Awkward, match="beam broke") as caught:
        solve(partial, workers=2)
    assert caught.value.load == 7 and "in partial" in str(caught.value.__cause__)
    assert not multiprocessing.active_children()


@linux_only
@pytest.mark.parametrize(
    ("die", "cause"),
    [(lambda: os._exit(9), "exit code 9"), (lambda: os.kill(os.getpid(), 9), "SIGKILL.*memory")],
)
def test_a_worker_that_dies_leaves_the_result_so_far_and_the_journal(forked, tmp_path, die, cause):
    def fragile(x):
        return die() if wells(x) < 1e-6 else wells(x)

    with pytest.raises(RuntimeError, match=rf"worker died \({cause}\).* at x = \[") as caught:
        solve(fragile, workers=2, journal=tmp_path / "run.csv")
    result, journal = caught.value.result, niching.read_journal(tmp_path / "run.csv")
    assert not result.success and result.fun < 0.1 and 10 < result.nfev <= len(journal)
    assert_same(solve(journal=tmp_path / "run.csv"), solve())


def test_map_like_workers():
    def backwards(func, points):
        return map(func, points[::-1])

    def its_own(_, points):
        return [wells(x) for x in np.array(points)]

    with ThreadPoolExecutor(2) as threads, multiprocessing.Pool(2) as pool:
        for workers in (map, backwards, its_own, threads.map, threads, pool, pool.imap_unordered):
            assert_same(solve(lambda x: wells(x), workers=workers), solve())
    rows = values_of(lambda x: -x, POINTS[[0, 1, 1, 2]], backwards, gives_arrays=True)
    np.testing.assert_array_equal(rows, -POINTS[[0, 1, 1, 2]])
    with pytest.raises(ValueError, match="returned 0 values"):
        solve(workers=lambda func, points: [])


@pytest.mark.parametrize("max_evals", [60, 110, 170, 260, 410])
@pytest.mark.parametrize("batch", [None, 8])
def test_climbs_that_share_the_last_of_a_budget_end_as_with_one_worker(max_evals, batch):
    with ThreadPoolExecutor(3) as threads:
        for rng in range(3):
            call = functools.partial(
                niching.minimize, wells, BOX, max_evals=max_evals, batch=batch, rng=rng
            )
            assert_same(call(workers=threads), call())


def test_a_batch_finds_many_minima_in_few_steps():
    def rastrigin(x):
        return (x * x - 10 * np.cos(2 * np.pi * x)).sum()

    def counting(func, points):
        steps.append(len(points))
        return map(func, points)

    steps, arguments = [], {"find": "all", "max_evals": 25_000, "batch": 256, "rng": 1}
    result = niching.minimize(rastrigin, [(-5.12, 5.12)] * 3, workers=counting, **arguments)
    assert len(np.unique(result.xl.round() + 0.0, axis=0)) == len(result.xl) > 1200
    assert len(steps) < 800
    assert_same(result, niching.minimize(rastrigin, [(-5.12, 5.12)] * 3, **arguments))


@pytest.mark.parametrize("call", [niching.minimize, niching.roots])
@pytest.mark.parametrize("integrality", [False, [False, True]])
def test_a_vectorised_function_gets_a_whole_batch_and_the_same_points(call, integrality):
    def func(x):
        seen.append(x.reshape(2, -1).T)
        residuals = np.array([x[0] * x[0] - 1, x[1] - 1])
        return residuals if call is niching.roots else np.square(residuals).sum(axis=0)

    keywords = {"batch": 256, "max_evals": 3000 if integrality else 25_000, "rng": 1}
    keywords |= {"integrality": integrality}
    seen = []
    expected, points = call(func, BOX, **keywords), np.vstack(seen)
    seen.clear()
    assert_same(call(func, BOX, vectorized=True, **keywords), expected)
    np.testing.assert_array_equal(np.vstack(seen), points)
    # The window opens gradually, so that a short run finishes the descents that it begins.
    assert integrality or np.median([len(batch) for batch in seen[-20:]]) >= 200


def test_an_executor_starts_nothing_once_time_is_up():
    calls = []
    with ThreadPoolExecutor(1) as threads:
        call = Call(lambda x: calls.append(x) or time.sleep(0.3) or 0, (), False)
        with open_evaluator(call, threads.map) as evaluate:
            rows = [row for row, _ in evaluate(POINTS, lambda: not calls)]
    assert rows == list(range(len(calls))) and len(calls) < len(POINTS)


def test_a_dask_client_evaluates_every_point():
    from distributed import Client

    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with Client(n_workers=1, dashboard_address="127.0.0.1:0", **local) as client:
        assert_same(
            solve(lambda x: x @ x, workers=client.map, max_evals=80),
            solve(lambda x: x @ x, max_evals=80),
        )
        draws = values_of(lambda x: np.random.random(), np.zeros((4, 2)), client.map)
    assert len(set(draws)) == 4


def start_script(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return psutil.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)


OPENMP_SCRIPT = """
import numpy as np
from sklearn.cluster import KMeans
from niching.evaluation import Call, open_evaluator
from niching.evaluation.threads import is_safe_to_fork
data = np.random.default_rng(0).random((2000, 2))
def inertia(x):
    return KMeans(2, random_state=0, max_iter=2).fit(data * x).inertia_
data.T @ data
print(is_safe_to_fork())
expected = inertia(np.ones(2))
with open_evaluator(Call(inertia, (), False), 2) as evaluate:
    print(*(np.isclose(value, expected) for _, value in evaluate(np.ones((2, 2)), lambda: True)))
"""


@linux_only
def test_openmp_before_and_in_workers_from_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(OPENMP_SCRIPT)
    command, env = [sys.executable, tmp_path / "script.py"], os.environ | {"OMP_NUM_THREADS": "2"}
    assert subprocess.check_output(command, env=env, timeout=300).split() == [b"True"] * 3


POOLS = """
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool
pool, executor = ThreadPool(2), ThreadPoolExecutor(2)
def func(x):
    return sum(pool.map(float, executor.map(abs, x)))
func([1, 2])
"""
PARALLEL = """
import numba
@numba.njit({})
def func(x):
    total = 0.0
    for j in numba.prange(len(x)):
        total += x[j]
    return total if numba.get_num_threads() == 1 else -1.0
"""
THREADED = {
    "pools of a module": "from model import func",
    "pools of the script": POOLS,
    "parallel and compiled": PARALLEL.format('"f8(f8[::1])", parallel=True'),
    "parallel and not yet compiled": PARALLEL.format("parallel=True"),
    "beside a progress bar": "import io, tqdm; bar, func = tqdm.tqdm(file=io.StringIO()), sum",
}
EVALUATE = """
import numpy
from niching.evaluation import Call, open_evaluator
with open_evaluator(Call(func, (), False), 2) as evaluate:
    print(*sorted(value for _, value in evaluate(numpy.diag([1.0, 2, 3]), lambda: True)))
"""


@linux_only
@pytest.mark.parametrize("setup", THREADED.values(), ids=THREADED)
def test_workers_serve_an_objective_that_has_threads(tmp_path, setup):
    (tmp_path / "model.py").write_text(POOLS)
    (tmp_path / "script.py").write_text(setup + EVALUATE)
    strict = ["-W", "error::UserWarning", "-W", "error::DeprecationWarning"]
    command, env = [sys.executable, *strict, "script.py"], os.environ | {"OMP_NUM_THREADS": "1"}
    assert subprocess.check_output(command, cwd=tmp_path, env=env, timeout=120) == b"1.0 2.0 3.0\n"


@linux_only
def test_a_fork_that_leaves_a_thread_behind_is_warned_of():
    lock, waiter = threading.Lock(), threading.Timer(60, print)
    waiter.start()
    try:
        with pytest.warns(UserWarning, match="cannot be pickled.* lack this process's threads"):
            assert values_of(lambda x: x[0] + lock.locked(), POINTS[:2]) == [0, 2]
    finally:
        waiter.cancel()


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_annotations_may_name_what_was_never_imported(either_start):
    def func(x: Unknown, *, shift: Unknown = 0.0) -> Unknown:  # noqa: F821
        return (x[0] ** 2 - 1) ** 2 + (x[1] - 1) ** 2 + shift

    def callback(intermediate_result: Unknown):  # noqa: F821
        pass

    assert_same(solve(func, workers=2, callback=callback), solve())
    with ProcessPoolExecutor(1) as executor:
        assert values_of(func, POINTS[:1], executor.map) == [1]
    with pytest.raises(TypeError, match="does not fit func"):
        solve(func, args=(1,))


BUSY_SCRIPT = """
import ctypes, subprocess, sys, time, numpy, niching.evaluation.workers
from niching.evaluation import processes
from niching.evaluation import Call, open_evaluator
niching.evaluation.workers.is_safe_to_fork = lambda: sys.argv[1] != "fresh"
def begin_late(target, *rest, begin=processes._begin):
    time.sleep(target is processes.keep_watch)
    begin(target, *rest)
if sys.argv[1] == "late-watchdog":
    processes._begin = begin_late
def runs_a_program(x):
    subprocess.Popen(["sleep", "60"], start_new_session=bool(x[0]))
    print("under way\\n", end="", flush=True)
    ctypes.PyDLL(None).sleep(60)  # holds the interpreter, as compiled code does
try:
    with open_evaluator(Call(runs_a_program, (), False), 2) as evaluate:
        list(evaluate(numpy.eye(2), lambda: True))
except KeyboardInterrupt:
    pass
"""


@linux_only
@pytest.mark.parametrize(
    ("start", "name"),
    [
        ("forked", "SIGINT"),
        ("forked", "SIGTERM"),
        ("forked", "SIGKILL"),
        ("fresh", "SIGKILL"),
        ("late-watchdog", "SIGKILL"),
    ],
)
def test_no_process_outlives_the_parent(start, name):
    with start_script(BUSY_SCRIPT, start) as process:
        process.stdout.readline(), process.stdout.readline()
        family = process.children(recursive=True)
        assert sum(member.name() == "sleep" for member in family) == 2
        os.killpg(process.pid, getattr(signal, name))
        assert have_ended([process, *family])


SLOW_RUN = """
import sys, time, niching
calls = 0
def wells(x):
    global calls
    calls += 1
    if calls == 70:
        print("under way", flush=True)
    time.sleep(0.01 * (calls >= 70))
    return (x[0] ** 2 - 1) ** 2 + (x[1] - 1) ** 2
box, journal, workers = [(-2, 2), (-1, 3)], sys.argv[1], int(sys.argv[2])
niching.minimize(wells, box, rng=1, max_evals=3000, journal=journal, workers=workers)
"""


@linux_only
@pytest.mark.parametrize("workers", [1, 2])
def test_a_killed_run_resumes_to_the_uninterrupted_result(tmp_path, workers):
    path, expected = tmp_path / "run.csv", solve(max_evals=3000)
    with start_script(SLOW_RUN, path, workers) as process:
        process.stdout.readline()
        children = process.children()
        process.kill()
        assert have_ended([process, *children])
    paid = len(niching.read_journal(path))
    result = solve(journal=path, max_evals=3000)
    assert_same(result, expected)
    assert 30 < paid == result.replayed < result.nfev
