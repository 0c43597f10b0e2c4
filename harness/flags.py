"""The command-line flags that all experiment scripts share."""

import argparse
import ast
import os
import re
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

from niching.harness.methods import split_revision
from niching.problems.known import Known
from niching.problems.problem import Problem

MAX_RUNS = 100_000
QUICK_RUNS, QUICK_BUDGET = 2, 3_000

Named = TypeVar("Named", bound=Problem | Known)


class Parser(argparse.ArgumentParser):
    def __init__(self, description: str | None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(description=description, formatter_class=formatter, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        fail(message)


def fail(message: object, status: int = 2) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    raise SystemExit(status)


class Setting(NamedTuple):
    """One `--option`. With no algorithm, it is for all that have an option of that name."""

    algorithm: str
    name: str
    value: Any


class Sweep(NamedTuple):
    """One `--vary`, likewise. `values` are keyed by their text, which goes into labels."""

    algorithm: str
    name: str
    values: dict[str, Any]


def add_shared_flags(parser: Parser) -> None:
    add = parser.add_argument
    add("--runs", type=whole(1, MAX_RUNS), metavar="N", help="runs per algorithm and problem")
    add("--problems", metavar="LIST", help="numbers, ranges or names, as in 1-5,12")
    add(
        "--algorithms", metavar="LIST",
        help="names or .py files, separated by commas; nmmso@HEAD is nmmso at a git revision",
    )  # fmt: skip
    add(
        "--option", type=_setting, action="append", default=[], metavar="[ALGORITHM.]NAME=VALUE",
        help="set an algorithm's option; may be repeated",
    )  # fmt: skip
    add(
        "--vary", type=_sweep, action="append", default=[], metavar="[ALGORITHM.]NAME=A,B,...",
        help="run a variant for each value; several make a grid",
    )  # fmt: skip
    add("--seed", type=whole(0, 2**63), default=0, metavar="N", help="default: 0")
    add(
        "--jobs",
        type=_jobs,
        default="-1",
        metavar="N",
        help="worker processes (default: all cores)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add_out_flag(parser)
    add("--quick", action="store_true", help=f"{QUICK_RUNS} runs of {QUICK_BUDGET} evaluations")
    add("--redraw", action="store_true", help="run nothing: draw from the stored runs alone")
    add("--allow-stale", action="store_true", help="use runs of since-edited code, marked as such")
    add("--ioh", action="store_true", help="also export the runs for IOHanalyzer")
    add("--animate", action="store_true", help="also film the first run on each 2-D problem")


def add_out_flag(parser: Parser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("results"), metavar="FOLDER", help="default: results"
    )


def whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"\d{1,20}", text) or not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(
                f"must be a whole number from {low} to {high:,}, not {text!r}"
            )
        return int(text)

    return parse


def _jobs(text: str) -> int:
    from joblib import cpu_count

    return cpu_count() if text == "-1" else whole(1, 1024)(text)


def _setting(text: str) -> Setting:
    algorithm, name, written = _assignment(text, "nmmso.swarm_size=20")
    return Setting(algorithm, name, _value(written.strip()))


def _sweep(text: str) -> Sweep:
    algorithm, name, written = _assignment(text, "nmmso.swarm_size=10,20,40")
    items = [item.strip() for item in written.split(",") if item.strip()]
    if not items:
        raise argparse.ArgumentTypeError(f"has no values for {name}")
    return Sweep(algorithm, name, {item: _value(item) for item in items})


def _assignment(text: str, example: str) -> tuple[str, str, str]:
    target, equals, written = text.partition("=")
    algorithm, _, name = target.strip().rpartition(".")
    if not equals or not name:
        raise argparse.ArgumentTypeError(f"must look like {example}, not {text!r}")
    return algorithm, name, written


def _value(written: str) -> Any:
    try:
        return ast.literal_eval(written)
    except (ValueError, SyntaxError):
        return {"true": True, "false": False}.get(written.lower(), written)


def split_list(text: str, flag: str) -> list[str]:
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise ValueError(f"{flag} is empty")
    return list(dict.fromkeys(items))


def split_algorithms(text: str) -> list[str]:
    """As `split_list`, but a comma in the path of an existing `.py` file divides nothing."""
    pieces, items = text.split(","), []
    while pieces:
        joins = {end: ",".join(pieces[:end]).strip() for end in range(1, len(pieces) + 1)}
        paths = {end: split_revision(join)[0] for end, join in joins.items()}
        files = [end for end, path in paths.items() if path[-3:] == ".py" and os.path.isfile(path)]
        end = min(files, key=lambda end: -len(paths[end]), default=1)
        items.append(joins[end])
        del pieces[:end]
    if not any(items):
        raise ValueError("--algorithms is empty")
    return list(dict.fromkeys(filter(None, items)))


def select_problems(text: str, problems: Sequence[Named]) -> list[Named]:
    """The problems that a list such as `1-5,12,F20` names, in the suite's order."""
    numbers = {problem.name.lower(): number for number, problem in enumerate(problems, 1)}
    chosen: set[int] = set()
    for item in split_list(text, "--problems"):
        first = last = numbers.get(item.lower(), 0)
        if not first and (span := re.fullmatch(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?", item)):
            first, last = int(span[1]), int(span[2] or span[1])
        if not 1 <= first <= last <= len(problems):
            raise ValueError(
                f"--problems takes numbers from 1 to {len(problems)}, rising ranges, or names "
                f"such as {problems[0].name!r}, not {item!r}"
            )
        chosen.update(range(first, last + 1))
    return [problems[number - 1] for number in sorted(chosen)]


def make_writable(folder: Path) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"cannot write to {folder}: {error.strerror}") from error
