"""An objective that is a program: fill in its arguments and files, run it, and read its numbers.

No shell is involved. Workers call it, and it is they that end a program which hangs.
"""

import contextlib
import math
import os
import re
import shlex
import shutil
import signal
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from niching.evaluation.attempts import STDERR, STDOUT, Attempts
from niching.evaluation.printout import Unreadable, end_of, read_numbers, wide_encoding
from niching.runtime.arrays import Floats

Setting = float | int | str
_FORMAT = r"[<>]?[+]?#?\d*(?:\.\d+)?[deEfgGs]"


class KeepsFailing(Exception):
    """No evaluation has worked, and enough have been tried."""


class _Failed(Exception):
    """One evaluation has no value. The message says why."""


@dataclass(frozen=True)
class Variable:
    name: str
    bounds: tuple[float, float]
    is_whole: bool = False
    is_angle: bool = False
    is_log: bool = False
    labels: tuple[str, ...] = ()

    def setting(self, value: float) -> Setting:
        if self.labels:
            return self.labels[round(value)]
        return round(value) if self.is_whole else float(value)


def placeholders(names: Sequence[str]) -> re.Pattern[str]:
    """`{name}` or `{name:10.4f}`. Any other braces are the text's own, as in JSON."""
    return re.compile(rf"\{{({'|'.join(map(re.escape, names))})(?::({_FORMAT}))?\}}")


def filled(text: str, settings: Mapping[str, Setting]) -> str:
    """With no format, a number has all of its digits."""

    def spell(match: re.Match[str]) -> str:
        try:
            return format(settings[match[1]], match[2] or "")
        except ValueError:
            raise ValueError(f"the format in {match[0]} does not suit that variable") from None

    return placeholders(list(settings)).sub(spell, text)


@dataclass(frozen=True)
class Template:
    """An input file. All but its placeholders is written back byte for byte."""

    name: str
    text: str
    encoding: str
    mode: int

    @classmethod
    def read(cls, path: Path) -> "Template":
        data = path.read_bytes()
        encoding = wide_encoding(data) or "utf-8"
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            text = data.decode(encoding := "latin-1")
        return cls(path.name, text, encoding, path.stat().st_mode)

    def write(self, folder: Path, settings: Mapping[str, Setting]) -> None:
        (folder / self.name).write_bytes(filled(self.text, settings).encode(self.encoding))
        (folder / self.name).chmod(self.mode | 0o200)  # it may be a script


@dataclass(frozen=True)
class Job:
    """How to run the program, and where its numbers are.

    Attributes
    ----------
    is_in_folder
        It runs in its evaluation's folder. Otherwise that holds only what it prints.
    stdin, output
        Files in that folder: one to feed it, and one to read in place of what it prints.
    constraints
        How many of the numbers, counted from the last, are the values of constraints.
    """

    variables: Sequence[Variable]
    command: Sequence[str]
    is_in_folder: bool = False
    templates: Sequence[Template] = ()
    copies: Sequence[Path] = ()
    stdin: str | None = None
    output: str | None = None
    patterns: Sequence[re.Pattern[str]] = ()
    has_residuals: bool = False
    constraints: int = 0

    def settings(self, x: Floats | Sequence[float]) -> dict[str, Setting]:
        return {one.name: one.setting(value) for one, value in zip(self.variables, x)}


class Program:
    """The value or the residuals at a point, or NaN if the program fails there.

    It raises `KeepsFailing` once `patience` evaluations have failed, if none has worked.
    """

    def __init__(self, job: Job, attempts: Attempts, patience: int) -> None:
        self._job, self._attempts, self._patience = job, attempts, patience
        self._last: tuple[bytes, list[float] | None] = (b"", None)

    def __call__(self, x: Floats) -> float | list[float]:
        numbers = self._evaluate(x)
        if numbers is None:
            return math.nan
        own = numbers[: len(numbers) - self._job.constraints]
        return own if self._job.has_residuals else own[0]

    def constraint(self, index: int, x: Floats) -> float:
        """It comes from the same run of the program as the value."""
        numbers = self._last[1] if self._last[0] == x.tobytes() else self._evaluate(x)
        return math.nan if numbers is None else numbers[index - self._job.constraints]

    def _evaluate(self, x: Floats) -> list[float] | None:
        self._check_patience()  # those that timed out had no chance to
        settings = self._job.settings(x)
        command = [filled(argument, settings) for argument in self._job.command]
        folder, numbers = self._attempts.begin(shlex.join(command)), None
        try:
            self._run(command, folder, settings)
            numbers = self._read(folder, settings)
            self._attempts.succeed(folder, len(numbers))
        except _Failed as failure:
            self._attempts.fail(folder, str(failure))
            self._check_patience()
        self._last = x.tobytes(), numbers
        return numbers

    def _check_patience(self) -> None:
        if not self._attempts.usual_count and len(self._attempts.failures()) >= self._patience:
            raise KeepsFailing

    def _run(self, command: list[str], folder: Path, settings: Mapping[str, Setting]) -> None:
        job = self._job
        for path in job.copies:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
        for template in job.templates:
            template.write(folder, settings)
        with (
            open(os.devnull if job.stdin is None else folder / job.stdin, "rb") as stdin,
            open(folder / STDOUT, "wb") as stdout,
            open(folder / STDERR, "wb") as stderr,
        ):
            cwd = folder if job.is_in_folder else None
            try:
                code = subprocess.call(command, stdin=stdin, stdout=stdout, stderr=stderr, cwd=cwd)
            except OSError as error:
                raise _Failed(f"it could not be started ({error.strerror})") from None
        if code:
            raise _Failed(f"it ended with {_ending(code)}")

    def _read(self, folder: Path, settings: Mapping[str, Setting]) -> list[float]:
        job = self._job
        name = STDOUT if job.output is None else filled(job.output, settings)
        title = "its output" if job.output is None else name
        try:
            numbers = read_numbers(end_of(folder / name), job.patterns)
        except OSError as error:
            raise _Failed(f"{title} could not be read ({error.strerror})") from None
        except Unreadable as fault:
            raise _Failed(f"{title} could not be read: {fault}") from None
        if any(map(math.isnan, numbers)):
            raise _Failed(f"{title} has a value that is not a finite number")
        # More residuals than usual are an error of the search, since the first may be the odd one.
        wanted = max(1 + job.constraints, self._attempts.usual_count)
        if len(numbers) < wanted or (len(numbers) > wanted and not job.has_residuals):
            shown = " ".join(f"{number:g}" for number in numbers[:6]) + " ..." * (len(numbers) > 6)
            fix = ": choose with --pattern, or add --constraint" * (len(numbers) > wanted)
            found = "1 number" if len(numbers) == 1 else f"{len(numbers)} numbers"
            raise _Failed(f"{title} gave {found} ({shown}) in place of {wanted}{fix}")
        return numbers


def _ending(code: int) -> str:
    with contextlib.suppress(ValueError):
        return f"the signal {signal.Signals(-code).name}"
    return f"exit code {code}"
