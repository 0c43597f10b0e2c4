"""Our runs as a competition entry: recording the changes of the reported set, and writing them."""

import time
import zipfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from niching.analysis.seeds import count_seeds
from niching.analysis.submission_files import ADD, REMOVE, file_name, format_line
from niching.runtime.arrays import Floats

if TYPE_CHECKING:  # real imports would outdate these runs whenever the runner is edited
    from niching.harness.store import Run
    from niching.harness.trial import Trial


def record_changes(trial: "Trial") -> dict[str, Floats]:
    """A measure. Stores `changes`, whose rows are x, value, evaluations, milliseconds and action.

    A report is recorded only if it alters the set's size or the optima found. That keeps every
    score as it is, and the files of a drifting population small.
    """
    problem, accuracies = trial.problem, np.array(trial.task.accuracies)
    changes = [np.empty((0, problem.dim + 4))]
    held: Counter[bytes] = Counter()
    started, scored = time.perf_counter(), [0.0]

    def record(xs: Floats, fs: Floats) -> None:
        now = Counter(map(bytes, np.column_stack([xs, fs])))
        for action, difference in ((REMOVE, held - now), (ADD, now - held)):
            rows = np.frombuffer(b"".join(difference.elements())).reshape(-1, problem.dim + 1)
            stamp = [trial.evals, 1000 * (time.perf_counter() - started), action]
            changes.append(np.column_stack([rows, np.tile(stamp, (len(rows), 1))]))
        held.clear()
        held.update(now)

    def record_if_scored(xs: Floats, fs: Floats) -> None:
        xs, fs, found = xs[fs > -np.inf], fs[fs > -np.inf], np.zeros(len(accuracies))
        count_seeds(xs, fs, float(problem.height), float(problem.radius), accuracies, found)
        if scored != [len(fs), *found]:
            scored[:] = [len(fs), *found]
            record(xs, fs)

    xs, fs, _ = trial.search(record_if_scored)
    record(xs, fs)
    return {"changes": np.concatenate(changes)}


def write_submission(path: Path, runs: Sequence["Run"]) -> None:
    """A zip of one algorithm's CEC 2013 runs, made with `record_changes`."""
    draft = path.with_name(f"{path.name}.part")
    with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for run in runs:
            lines = (
                format_line(row[:-4], float(row[-4]), int(row[-3]), row[-2], int(row[-1]))
                for row in run["changes"]
            )
            name = file_name(int(run.problem.removeprefix("F")), run.run)
            archive.writestr(f"{path.stem}/{name}", "".join(lines))
    draft.replace(path)
