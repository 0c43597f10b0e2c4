"""`niching show`."""

import argparse

import numpy as np

from niching.cli.exports import check_targets, export, print_result, table_width
from niching.cli.terminal import Exit
from niching.evaluation.printout import wide_encoding
from niching.journal import read_journal
from niching.journal.format import Contents, parse
from niching.result import Result
from niching.saving import load
from niching.showing import display
from niching.showing.landscape import Landscape

OPENING_BYTES = 2**16


def show(arguments: argparse.Namespace) -> int:
    path = arguments.file
    check_targets(arguments, ["csv", "plot"], [path])
    with path.open("rb") as file:
        opening = file.read(OPENING_BYTES)
        text = opening.decode(wide_encoding(opening) or "utf-8", "replace")
        is_journal = "niching journal" in text and not text.lstrip("\ufeff \r\n").startswith("{")
        file.seek(0)
        stored = parse(path, file, forgiving=True) if is_journal else None
    if stored is None:
        result = load(path)
        is_complete = export(result, result.to_frame(full=True), arguments)
        print_result(result, arguments.rows or len(result.xl))
    else:
        table = read_journal(path)  # which names any damage
        result = _best_rows(stored, arguments.rows or display.ROWS, arguments.maximize)
        is_complete = export(result, table, arguments)
        lines = display.table_lines(result, len(result.xl), table_width(), are_solutions=False)
        print(result.message, *lines, sep="\n")
    return Exit.FOUND if is_complete else Exit.ERROR


def _best_rows(stored: Contents, count: int, maximize: bool) -> Result:
    """A journal knows neither the goal nor the constraints' limits, so these are no solutions."""
    variables = len(stored.bounds)
    history = stored.records[~stored.stale, : variables + 1]
    defined = history[np.isfinite(history[:, -1])]
    best = defined[np.argsort(defined[:, -1] * (-1 if maximize else 1), kind="stable")[:count]]
    sentences = [f"{len(history):,} evaluations, of which {len(history) - len(defined):,} failed."]
    if stored.stale.any():
        sentences += [f"{stored.stale.sum():,} more are of a function that has since changed."]
    if len(best):
        has_constraints = any(name.startswith("c") for name in stored.columns)
        sentences += [
            f"These are the {'highest' if maximize else 'lowest'}"
            f"{', feasible or not' * has_constraints}. "
            "For the distinct solutions, run the journal's command again."
        ]
    return Result(
        best[:, :-1],
        best[:, -1],
        np.ones(len(best), bool),
        nfev=len(history),
        replayed=len(history),
        success=False,
        message="\n".join(sentences),
        method="",
        names=tuple(stored.names) if stored.names else None,
        _landscape=Landscape(stored.bounds, history, None, is_free=False, is_ranked=True),
    )
