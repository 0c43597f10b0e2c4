"""The folders in which a program is run. They are also how workers know of each other's luck."""

import os
import shutil
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from niching.evaluation.printout import end_of

COMMAND, STDOUT, STDERR = "niching.command", "niching.stdout", "niching.stderr"
FAILURE, RUNNING = "niching.failure", "niching.running"
SHOWN_LINES, SHOWN_BYTES = 10, 2000  # of a failure's output
NEARLY = 0.9  # of the timeout, whose clock starts a moment before ours


class Failure(NamedTuple):
    folder: Path
    reason: str

    def report(self) -> list[str]:
        """The command, and the end of its error output, or else of its output."""
        lines = [f"  $ {_read(self.folder / COMMAND)}"]
        for name, title in [(STDERR, "error output"), (STDOUT, "output")]:
            path = self.folder / name
            if path.is_file() and (tail := end_of(path, SHOWN_BYTES).rstrip().splitlines()):
                shown = (f"  | {line.expandtabs()}" for line in tail[-SHOWN_LINES:])
                return [*lines, f"  The end of its {title}:", *shown]
        return [*lines, "  It printed nothing."]


class Attempts(NamedTuple):
    """A numbered folder in `root` for each evaluation, which stays if that fails."""

    root: Path
    timeout: float | None = None
    keeps_all: bool = False

    def begin(self, command: str) -> Path:
        with (self.root / ".count").open("ab", buffering=0) as count:
            count.write(b".")
            number = count.tell()
        while True:  # where appending is not atomic, two workers may draw one number
            try:
                (folder := self.root / f"{number:05d}").mkdir()
                break
            except FileExistsError:
                number += 1
        _write(folder / COMMAND, command)
        _write(folder / RUNNING, f"{os.getpid()} {time.time()}")
        return folder

    def succeed(self, folder: Path, numbers: int) -> None:
        if not self.usual_count:
            _write(self.root / ".worked", str(numbers))
        (folder / RUNNING).unlink(missing_ok=True)
        if not self.keeps_all:
            shutil.rmtree(folder, ignore_errors=True)

    def fail(self, folder: Path, reason: str) -> None:
        folder.mkdir(exist_ok=True)  # a program may have tidied it away
        _write(folder / FAILURE, reason)
        (folder / RUNNING).unlink(missing_ok=True)

    @property
    def begun(self) -> int:
        path = self.root / ".count"
        return path.stat().st_size if path.exists() else 0

    @property
    def usual_count(self) -> int:
        """How many numbers the first evaluation that worked gave. 0 until there is one."""
        return int(_read(self.root / ".worked") or 0)

    def failures(self) -> list[Failure]:
        folders = sorted(self.root.glob("[0-9]*"))
        for folder in filter(self._has_timed_out, folders):
            self.fail(folder, f"it was still running after {self.timeout:g} s")
        return [Failure(one, reason) for one in folders if (reason := _read(one / FAILURE))]

    def _has_timed_out(self, folder: Path) -> bool:
        """Its worker was ended along with the program, and so could not say so."""
        if self.timeout is None or not (mark := _read(folder / RUNNING)):
            return False
        worker, began = mark.split()
        is_old = time.time() - float(began) > NEARLY * self.timeout
        return is_old and not psutil.pid_exists(int(worker))

    def tidy(self) -> None:
        """Once no worker is left: remove what was interrupted, and our own notes."""
        self.failures()
        for mark in list(self.root.glob(f"*/{RUNNING}")):
            shutil.rmtree(mark.parent, ignore_errors=True)
        for note in self.root.glob(".*"):
            note.unlink(missing_ok=True)


def _write(path: Path, text: str) -> None:
    """Another worker reads all of it, or nothing."""
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    draft.write_text(text + "\n", "utf-8", "surrogateescape")
    draft.replace(path)


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace").strip()
    except (FileNotFoundError, NotADirectoryError):
        return ""
