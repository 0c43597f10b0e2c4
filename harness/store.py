"""The run store: one file per finished run, never changed once written.

A run is `<method>/<problem>/run001-<settings>-<code>.npz`: a zip of `run.json` and plain NumPy
arrays. The two digests in its name keep runs of other settings, or of other code, apart.
"""

import io
import json
import os
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from niching.analysis.tracker import Scores
from niching.runtime.files import write_atomically

FORMAT, VERSION = "niching run", 1


class DamagedRunError(ValueError):
    """A file in the store cannot be read as a run."""


class NewerRunError(ValueError):
    """A run was stored by a later release."""


@dataclass(frozen=True)
class Run:
    """A stored run. Arrays are read when asked for, as in `run["xs"]`.

    Every run has `xs` (size, dim) and `fs` (size,), the returned solutions, and `trace`, whose
    rows hold evaluations, solutions held, and the optima found at each accuracy.
    """

    path: Path
    method: str
    problem: str
    run: int
    seed: int
    options: dict[str, Any]
    budget: int
    accuracies: list[float]
    code: str
    evals: int
    seconds: float  # processor time, scoring included
    size: int
    n_optima: int
    scores: Scores
    counts: dict[str, float]
    label: str = ""
    task: Any = field(default=None, compare=False, repr=False)  # that asked for it; never stored
    stale: bool = field(default=False, compare=False)  # its code has since been edited

    def __getitem__(self, name: str) -> np.ndarray:
        with np.load(self.path, allow_pickle=False) as arrays:
            return arrays[name]


def encode_run(record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("run.json", json.dumps({"format": FORMAT, "version": VERSION, **record}))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return content.getvalue()


def read_run(path: str | os.PathLike[str]) -> Run:
    """Open any stored run, current or not, after checking that the whole file is intact."""
    path = Path(path)
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            record = json.loads(archive.read("run.json"))
            if record["format"] == FORMAT and record["version"] > VERSION:
                raise NewerRunError(f"{path} has format {record['version']}: upgrade niching")
            missing = {"xs.npy", "fs.npy", "trace.npy"} - set(archive.namelist())
            if record["format"] != FORMAT or missing or archive.testzip() is not None:
                raise ValueError("part of it is corrupt")
        record |= {"path": path, "label": record["method"], "scores": Scores(**record["scores"])}
        record |= {"stale": False, "task": None}
        return Run(**{name: record[name] for name in Run.__annotations__})
    except NewerRunError:
        raise
    except Exception as error:  # zipfile answers corrupt bytes with many kinds of error
        raise DamagedRunError(f"{path} is damaged ({error})") from error


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, method: str, problem: str, run: int, settings: str, code: str) -> Path:
        return (
            self.folder
            / safe_name(method)
            / safe_name(problem)
            / f"run{run:03}-{settings}-{code}.npz"
        )

    def write(self, path: Path, content: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)

    def newest_stale(self, path: Path) -> Path | None:
        """The latest run with the settings of `path` that other code made."""
        others = set(path.parent.glob(f"{path.name.rsplit('-', 1)[0]}-*.npz")) - {path}
        return max(others, key=os.path.getmtime, default=None)


def safe_name(name: str) -> str:
    """`name`, fit to be a file's."""
    return re.sub(r"[^A-Za-z0-9_+-]+", "_", name)[:100]
