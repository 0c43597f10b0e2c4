"""Getting the runs of many tasks: from the store where they exist, else by performing them."""

import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from joblib import Parallel, delayed
from tqdm import tqdm

from niching.harness.carry_over import earlier_identity
from niching.harness.methods import split_revision
from niching.harness.store import DamagedRunError, Run, Store, read_run
from niching.harness.tasks import Task, settings_digest
from niching.harness.trial import perform, warm_up


class Job(NamedTuple):
    task: Task
    code: str
    path: Path
    earlier: Path | None = None  # where a release with equivalent code stored this run


# Performs jobs, and yields each one's position and file content as it finishes.
Backend = Callable[[Sequence[Job]], Iterator[tuple[int, bytes]]]


def local_backend(workers: int) -> Backend:
    def perform_all(jobs: Sequence[Job]) -> Iterator[tuple[int, bytes]]:
        # Compile here, once, rather than in every worker.
        for job in {(job.task.method, job.task.problem.kernel): job for job in jobs}.values():
            warm_up(job.task)
        parallel = Parallel(min(workers, len(jobs)), return_as="generator_unordered")
        calls = (delayed(perform_numbered)(i, job.task, job.code) for i, job in enumerate(jobs))
        yield from parallel(calls)

    return perform_all


def perform_numbered(number: int, task: Task, code: str) -> tuple[int, bytes]:
    return number, perform(task, code)


def obtain_runs(
    tasks: Sequence[Task], store: Store, backend: Backend | None, allow_stale: bool = False
) -> list[Run]:
    """The tasks' runs, in order. With no backend, those that are not stored are left out."""
    jobs = _plan(tasks, store)
    distinct = {job.path: job for job in jobs}
    runs, unused = _read_stored(distinct.values(), store, allow_stale)
    if unused:
        _say(f"{unused} stored runs are not used: their code has been edited since.")

    missing = [job for path, job in distinct.items() if path not in runs]
    if missing and backend is None:
        _say(f"{len(missing)} of {len(distinct)} runs are not in the store, and are left out.")
    elif missing and backend is not None:
        if runs:
            _say(f"{len(runs)} of {len(distinct)} runs are already stored.")
        runs |= _perform_and_store(missing, store, backend)
    return _in_order(jobs, runs)


def stored_runs(tasks: Sequence[Task], store: Store, allow_stale: bool = False) -> list[Run]:
    """Those of the tasks' runs that are stored, with no word about the rest."""
    jobs = _plan(tasks, store)
    return _in_order(jobs, _read_stored(jobs, store, allow_stale)[0])


def _in_order(jobs: Sequence[Job], runs: dict[Path, Run]) -> list[Run]:
    found = [job for job in jobs if job.path in runs]
    return [replace(runs[job.path], label=job.task.label, task=job.task) for job in found]


def _read_stored(
    jobs: Collection[Job], store: Store, allow_stale: bool
) -> tuple[dict[Path, Run], int]:
    """The runs that may be used, and how many more there are of since-edited code."""
    runs: dict[Path, Run] = {}
    stale: dict[Path, Path] = {}
    for job in jobs:
        paths = [job.path, *filter(None, [job.earlier])]
        if run := next(filter(None, map(_read_if_intact, paths)), None):
            runs[job.path] = run
        elif split_revision(job.task.method)[1] is None:  # no other code may stand for a revision
            for old in filter(None, map(store.newest_stale, paths)):
                stale.setdefault(job.path, old)
    if not allow_stale:
        return runs, len(stale)
    runs |= {p: replace(run, stale=True) for p in stale if (run := _read_if_intact(stale[p]))}
    return runs, 0


def _plan(tasks: Sequence[Task], store: Store) -> list[Job]:
    identities: dict[Any, list[tuple[str, str, str]]] = {}  # method, settings and code
    jobs = []
    for task in tasks:
        alike = (task.problem, task.measure, repr(vars(task) | {"run": None}))
        if alike not in identities:
            now = task.settings(), task.code_digest()
            identities[alike] = [
                (settings["method"], settings_digest(settings), code)
                for settings, code in filter(None, [now, earlier_identity(*now)])
            ]
        known = identities[alike]
        paths = [store.path(name, task.problem.name, task.run, *rest) for name, *rest in known]
        jobs.append(Job(task, known[0][-1], *paths))
    return jobs


def _read_if_intact(path: Path) -> Run | None:
    try:
        return read_run(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except DamagedRunError as error:
        _say(f"{error}, so it counts as not yet run.")
        return None


def _perform_and_store(jobs: list[Job], store: Store, backend: Backend) -> dict[Path, Run]:
    # Every first run, then every second: the estimate of the time left is soon right, and an
    # interrupted experiment has about as many runs in each cell.
    jobs = sorted(jobs, key=lambda job: job.task.run)
    labels = ", ".join(label for label, _ in Counter(j.task.label for j in jobs).most_common(3))
    runs = {}
    with tqdm(
        desc=labels[:40],
        total=sum(job.task.budget for job in jobs),
        bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left{postfix}",
        mininterval=0.2 if sys.stderr.isatty() else 30,
        delay=1,
        smoothing=0,
    ) as bar:
        for number, content in backend(jobs):
            task, path = jobs[number].task, jobs[number].path
            store.write(path, content)
            runs[path] = read_run(path)
            bar.set_postfix_str(f"{len(runs)}/{len(jobs)} runs", refresh=False)
            bar.update(task.budget)
    return runs


def _say(message: str) -> None:
    print(message, file=sys.stderr)
