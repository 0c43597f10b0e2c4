"""Stored runs as a zip in IOHprofiler's format, which IOHanalyzer and `iohinspector` read.

What they call the function value, `raw_y`, is here the peak ratio over a run's accuracies. The
other columns are the solutions held, and the optima found at each accuracy.
"""

import io
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from niching.analysis.comparison import peak_ratio_curve
from niching.analysis.provenance import code_note
from niching.problems.problem import Problem
from niching.runtime.files import write_atomically

FORMAT_VERSION = "0.3.18"  # of IOHexperimenter, whose files these follow


def write_ioh(path: Path, runs: Sequence[Any], suite: str, problems: Sequence[Problem]) -> None:
    """A function's id is its place in `problems`, counted from 1."""
    places = {problem.name: (place, problem.dim) for place, problem in enumerate(problems, 1)}
    labels = list(dict.fromkeys(run.label for run in runs))
    groups: dict[tuple[str, str], list[Any]] = {}
    for run in runs:
        groups.setdefault((run.label, run.problem), []).append(run)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for (label, problem), group in groups.items():
            folder, (number, dim) = f"algorithm{labels.index(label) + 1}", places[problem]
            data = f"data_f{number}/IOHprofiler_f{number}_DIM{dim}.dat"
            columns = ["evaluations", "raw_y", "held"]
            columns += [f"found_{accuracy:g}" for accuracy in group[0].accuracies]
            index = {
                "version": FORMAT_VERSION,
                "suite": suite,
                "function_id": number,
                "function_name": problem,
                "maximization": True,
                "algorithm": {"name": label, "info": code_note()},
                "attributes": columns,
                "scenarios": [{"dimension": dim, "path": data, "runs": list(map(_summary, group))}],
            }
            archive.writestr(f"{folder}/IOHprofiler_f{number}.json", json.dumps(index, indent=1))
            blocks = [f"{' '.join(columns)}\n{_rows(run)}" for run in group]
            archive.writestr(f"{folder}/{data}", "".join(blocks))
    write_atomically(path, content.getvalue())


def _summary(run: Any) -> dict[str, Any]:
    evals, ratios = peak_ratio_curve(run)
    best = {"evals": int(evals[ratios.argmax()]), "y": float(ratios.max()), "x": []}
    return {"instance": 1, "evals": run.budget, "best": best}


def _rows(run: Any) -> str:
    """The first checkpoint, which is at one evaluation, the last, and those that bring a change."""
    trace, (_, ratios) = run["trace"], peak_ratio_curve(run)
    is_kept = np.concatenate([[True], np.diff(trace[:, 1:], axis=0).any(axis=1)])
    is_kept[-1] = True
    return "".join(
        f"{evals} {ratio:.10f} {' '.join(map(str, counts))}\n"
        for (evals, *counts), ratio in zip(trace[is_kept], ratios[is_kept])
    )
