"""`niching minimize`, `maximize`, `roots` and `least-squares`."""

import argparse
import contextlib
import shlex
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from scipy.optimize import NonlinearConstraint

import niching
from niching.cli.arguments import EVALS_PER_VARIABLE
from niching.cli.exports import check_targets, export, print_result
from niching.cli.job import job_of
from niching.cli.problem import Limit, keywords_of, read_limit, read_variables
from niching.cli.terminal import Exit, Stopped, reason_of, say
from niching.evaluation import checked_workers
from niching.evaluation.attempts import Attempts
from niching.evaluation.program import Job, KeepsFailing, Program
from niching.result import Result
from niching.running.progress import is_terminal
from niching.showing.display import printable

FOLDER = Path("niching-runs")
ROWS = 50
# With a timeout even one worker is a process, whose watchdog ends the program if we are killed.
ENDLESS = 1e9


def search(arguments: argparse.Namespace) -> int:
    job = job_of(arguments, read_variables(arguments.var))
    keywords = _keywords(arguments, job)
    limits = [read_limit(spec) for spec in arguments.constraint]
    inputs = [*arguments.template, *arguments.copy, arguments.stdin]
    check_targets(arguments, ["journal", "save", "csv", "plot"], inputs)
    attempts = Attempts(_new_root(arguments, job), arguments.timeout, arguments.keep)
    program = Program(job, attempts, arguments.max_failures)
    # If the user asked for none, this one is kept only if the run is cut short.
    journal = arguments.journal or attempts.root / "journal.csv"
    constraints = [_constraint(program, index, limit) for index, limit in enumerate(limits)]
    if keywords["progress"]:
        say("Ctrl-C stops the run, and loses no evaluation that has finished.")
    call, ending = getattr(niching, arguments.verb.replace("-", "_")), None
    try:
        result = call(program, constraints=constraints, journal=journal, **keywords)
    except (Stopped, KeepsFailing, ValueError, RuntimeError, OSError) as error:
        result, ending = getattr(error, "result", None), error
    can_go_on = ending is not None and attempts.usual_count > 0
    try:
        return _conclude(arguments, job, attempts, result, ending)
    finally:
        if can_go_on and arguments.journal:
            say("the same command goes on from here.")
        elif can_go_on:
            say(f"to go on from here, add --journal {shlex.quote(str(journal))}")
        _tidy(attempts, job, journal if can_go_on else None, arguments.folder is None)


def _keywords(arguments: argparse.Namespace, job: Job) -> dict[str, Any]:
    passed = ("find", "tol", "coverage", "max_time", "method", "seed", "absolute_sigma")
    free = sum(one.bounds[0] < one.bounds[1] for one in job.variables)
    workers = checked_workers(arguments.workers)
    return {
        **keywords_of(job.variables, arguments.xtol, arguments.x0),
        **{name: value for name, value in vars(arguments).items() if name in passed},
        "max_evals": arguments.max_evals or EVALS_PER_VARIABLE * max(free, 1),
        "workers": workers,
        "batch": arguments.batch or (workers if workers > 1 else None),
        "timeout": arguments.timeout or ENDLESS,
        "progress": is_terminal(sys.stderr) if arguments.progress is None else arguments.progress,
    }


def _constraint(program: Program, index: int, limit: Limit) -> NonlinearConstraint:
    def value(x: Any) -> float:
        return program.constraint(index, x)

    value.__name__ = limit.name  # for messages
    return NonlinearConstraint(value, limit.low, limit.high)


def _new_root(arguments: argparse.Namespace, job: Job) -> Path:
    """The folder of this command's folders, which no other command shares."""
    if not job.is_in_folder:
        return Path(tempfile.mkdtemp(prefix="niching-"))
    parent = arguments.folder or FOLDER
    for copied in job.copies:
        if parent.resolve().is_relative_to(copied.resolve()):
            raise ValueError(f"--copy {copied} holds {parent}, so give a --folder outside it")
    parent.mkdir(parents=True, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=parent)).resolve()


def _conclude(
    arguments: argparse.Namespace,
    job: Job,
    attempts: Attempts,
    result: Result | None,
    ending: BaseException | None,
) -> int:
    """Write and print what there is, and return the exit code."""
    has_answer = result is not None and (len(result.xl) > 0 or attempts.usual_count > 0)
    has_only_failed = not attempts.usual_count and bool(attempts.failures())
    # A run that ends of itself may have had its answer from the journal.
    is_hopeless = not has_answer if ending is None else not isinstance(ending, Stopped)
    if has_only_failed and is_hopeless:
        _report_failures(attempts, job, is_fatal=True)
        return Exit.KEEPS_FAILING
    code: int = Exit.FOUND if result is not None and len(result.xl) else Exit.NONE_FOUND
    if result is not None and (has_answer or ending is None):
        labels = tuple(one.labels for one in job.variables)
        result._landscape = result._landscape._replace(labels=labels if any(labels) else None)
        # Files come first: the terminal may have been closed.
        if not export(result, result.to_frame(full=True), arguments):
            code = Exit.ERROR
        print_result(result, ROWS)
    _report_failures(attempts, job)
    if isinstance(ending, Stopped):
        return ending.code
    if ending is not None:
        say(f"error: {reason_of(ending)}")
        return Exit.ERROR if attempts.begun else Exit.USAGE
    return code


def _report_failures(attempts: Attempts, job: Job, is_fatal: bool = False) -> None:
    if failures := attempts.failures():
        last, count = failures[-1], len(failures)
        if is_fatal:
            summary = f"error: no evaluation has worked, in {count} tried."
        else:
            summary = f"{count:,} of {attempts.begun:,} evaluations failed, and count as undefined."
        lines = [f"{summary} The last failed because {last.reason}.", *last.report()]
        if is_fatal:
            lines += ["If it fails in most of the box, give --x0, or raise --max-failures."]
        say(*map(printable, lines))
    if job.is_in_folder and (failures or (attempts.keeps_all and attempts.begun)):
        whose = "each evaluation" if attempts.keeps_all else "each failure"
        say(f"the folder of {whose} is in {attempts.root}")


def _tidy(attempts: Attempts, job: Job, spared: Path | None, owns_parent: bool) -> None:
    attempts.tidy()
    for path in attempts.root.iterdir():
        if path.is_dir() and not job.is_in_folder:
            shutil.rmtree(path, ignore_errors=True)
        elif path.is_file() and path != spared:
            path.unlink()
    with contextlib.suppress(OSError):  # it holds something
        attempts.root.rmdir()
        if job.is_in_folder and owns_parent:
            attempts.root.parent.rmdir()
