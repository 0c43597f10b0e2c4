"""Where a result goes: the terminal, and the files of `--save`, `--csv` and `--plot`."""

import argparse
import dataclasses
import os
import re
import shutil
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from niching.cli.terminal import reason_of, say, with_flags
from niching.result import Result
from niching.running.progress import is_terminal
from niching.saving import write_whole
from niching.showing import display

if TYPE_CHECKING:
    import pandas as pd

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
DOTS_PER_INCH = 150
UNLIMITED = 10**6


def check_targets(
    arguments: argparse.Namespace, flags: Sequence[str], inputs: Sequence[Path | None]
) -> None:
    """Now, and not after a night's evaluations."""
    taken = {path.resolve() for path in inputs if path}
    for flag in filter(vars(arguments).get, flags):
        path = getattr(arguments, flag)
        folder = path.resolve().parent
        is_stream = path.exists() and not path.is_file()
        faults = {
            "is a folder": path.is_dir(),
            "is in a folder that does not exist": not (is_stream or folder.is_dir()),
            "cannot be written": not os.access(path if is_stream else folder, os.W_OK),
            "would overwrite another of this command's files": path.resolve() in taken,
            f"must end in one of {', '.join(PICTURES)}": (
                flag == "plot" and path.suffix.lower() not in PICTURES
            ),
        }
        for fault in filter(faults.__getitem__, faults):
            raise ValueError(f"--{flag} {path} {fault}")
        taken.add(path.resolve())


def export(result: Result, table: "pd.DataFrame", arguments: argparse.Namespace) -> bool:
    """Whether every file was written. One that cannot be holds up neither the rest nor printing."""
    writers: dict[str, Callable[[Path], None]] = {
        "save": result.save,
        "csv": lambda path: _write_csv(table, path),
        "plot": lambda path: _draw(result, path),
    }
    is_complete = True
    for flag in filter(vars(arguments).get, writers):
        try:
            writers[flag](getattr(arguments, flag))
        except OSError as error:
            say(f"error: --{flag} {reason_of(error)}")
            is_complete = False
    return is_complete


def _write_csv(table: "pd.DataFrame", path: Path) -> None:
    text = table.map(_cell).rename(columns=_cell).to_csv(index=False, lineterminator="\n")
    # Without the mark, Excel misreads UTF-8.
    write_whole(path, text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def _cell(value: Any) -> Any:
    """A spreadsheet may take text for a formula or a date, unless it begins with a letter."""
    is_safe = not isinstance(value, str) or re.fullmatch(r"[^\W\d].*|-?\d+\.?\d*", value, re.DOTALL)
    return value if is_safe else f"'{value}"


def _draw(result: Result, path: Path) -> None:
    from matplotlib.figure import Figure  # which needs no screen

    figure = Figure(layout="constrained")
    result.plot(figure.add_subplot())
    figure.savefig(path, dpi=DOTS_PER_INCH)


def print_result(result: Result, rows: int) -> None:
    shown = dataclasses.replace(result, message=with_flags(result.message))
    print(display.as_text(shown, rows, table_width()), flush=True)


def table_width() -> int:
    """A pipe gets every variable, and so a line for each solution."""
    is_seen = is_terminal(sys.stdout)
    return max(shutil.get_terminal_size().columns, display.WIDTH) if is_seen else UNLIMITED
