"""The flags, and their help."""

import argparse
import importlib.metadata
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

EVALS_PER_VARIABLE = 100
PATIENCE = 6
VERBS = {
    "minimize": "find the minima of the number that a program prints",
    "maximize": "find its maxima",
    "roots": "find where all the numbers that a program prints are zero",
    "least-squares": "find where the sum of their squares is least",
}
EXAMPLE = """example:
  niching minimize --var length=0.1:2 --var width=1:5 --find all --max-evals 200 \\
      --workers 4 --timeout 600 --journal run.csv --save best.json -- ./simulate {length} {width}

In the command and in templates, {length} stands for that variable's value, and {length:10.4f}
for it in that format. No shell reads the command."""
EXIT_CODES = """exit codes:
  0 solutions were found    2 a mistake in the command    4 another error
  1 none was found          3 the program keeps failing   130, 143 interrupted, killed"""
VARIABLES = """a variable: length=0.1:2, rate=1e-6:1:log, turns=1:20:integer, tilt=0:360:angle,
metal=steel,brass or, to fix it, width=3. An end may be inf"""


def parse(argv: list[str]) -> argparse.Namespace:
    """All that follows the first `--` is the program's."""
    cut = argv.index("--") if "--" in argv and argv[:1] != ["show"] else len(argv)
    parser = _parser()
    arguments, strays = parser.parse_known_args(argv[:cut])
    arguments.command, is_search = argv[cut + 1 :], arguments.verb in VERBS
    if strays:
        hint = ". Put -- before the program" * (is_search and not arguments.command)
        parser.error(f"unrecognized arguments: {' '.join(strays)}{hint}")
    if is_search and not arguments.command:
        parser.error("name the program after --, as in: -- ./simulate {length}")
    return arguments


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    epilog = f"{EXAMPLE}\n\n{EXIT_CODES}"
    parser = argparse.ArgumentParser(
        "niching", None, "Find all the optima, roots or best fits of a program.", epilog, **style
    )
    parser.add_argument("--version", action="version", version=f"niching {_version()}")
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="COMMAND")
    for verb, summary in VERBS.items():
        usage = f"niching {verb} --var NAME=RANGE ... [options] -- PROGRAM [ARGUMENT ...]"
        search = verbs.add_parser(verb, help=summary, usage=usage, epilog=epilog, **style)
        _add_problem(search.add_argument_group("the problem").add_argument, verb)
        _add_program(search.add_argument_group("the program").add_argument)
        _add_search(search.add_argument_group("the search").add_argument)
        _add_outputs(search.add_argument_group("the result").add_argument)
    add = verbs.add_parser("show", help="print or plot a result or a journal", **style).add_argument
    add("file", type=_path, help="what --save or --journal wrote")
    add(
        "--rows",
        type=_count,
        metavar="N",
        help="how many to print (default: all; of a journal, 10)",
    )
    add("--maximize", action="store_true", help="a journal's highest values are its best")
    _add_exports(add)
    return parser


def _version() -> str:
    try:
        return importlib.metadata.version("niching")
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


def _add_problem(add: Callable[..., Any], verb: str) -> None:
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--var", action="append", required=True, metavar="NAME=RANGE", help=VARIABLES)
    add(
        "--constraint",
        **many,
        metavar="NAME=LOW:HIGH",
        help="limits on a further number, as in stress=:250 or mass=5. The program prints these "
        "last, in order",
    )
    add(
        "--find",
        choices=["global", "all"],
        default="global",
        help="only the best (the default), or local optima too",
    )
    add("--tol", type=float, help="values this close to the best, or residuals to 0, count too")
    add("--xtol", **many, metavar="[NAME=]STEP", help="the accuracy wanted, of all or of one")
    add("--x0", **many, metavar="NAME=VALUE", help="a point to try first: one for each variable")
    if verb == "least-squares":
        add(
            "--absolute-sigma",
            action="store_true",
            help="the residuals are divided by their true standard deviations",
        )


def _add_program(add: Callable[..., Any]) -> None:
    files: dict[str, Any] = {"action": "append", "default": [], "type": _path, "metavar": "FILE"}
    add("--template", **files, help="an input file to fill in, in a fresh folder for each run")
    add("--stdin", type=_path, metavar="FILE", help="a template to feed to its standard input")
    add("--copy", **files, help="a file or a folder to put beside the templates as it is")
    add("--output-file", metavar="FILE", help="read the numbers from this, which it writes there")
    add(
        "--pattern",
        action="append",
        default=[],
        metavar="REGEX",
        help="read the numbers in the groups of its last match, or else after it on its line "
        "(default: those on the last line)",
    )
    add("--keep", action="store_true", help="keep every folder, and not only those of failures")
    add("--folder", type=_path, metavar="DIR", help="where they are made (default: niching-runs)")
    add("--timeout", type=_seconds, metavar="SECONDS", help="end a run of it, as a failure")
    add(
        "--max-failures",
        type=_count,
        default=PATIENCE,
        metavar="N",
        help="give up if the first N all fail (default: %(default)s)",
    )


def _add_search(add: Callable[..., Any]) -> None:
    count: dict[str, Any] = {"type": _count, "metavar": "N"}
    add("--max-evals", **count, help=f"the budget (default: {EVALS_PER_VARIABLE} a variable)")
    add("--max-time", type=_seconds, metavar="SECONDS", help="start no evaluation after this")
    add("--coverage", type=float, metavar="SHARE", help="stop at this coverage, such as 0.95")
    add("--workers", type=int, default=1, metavar="N", help="runs at once; -1 for one a core")
    add(
        "--batch", **count, help="points chosen at once; it changes the result (default: --workers)"
    )
    add("--seed", type=int, metavar="N", help="the same seed gives the same result")
    add("--method", default="auto", metavar="NAME", help="the algorithm (default: auto)")


def _add_outputs(add: Callable[..., Any]) -> None:
    file: dict[str, Any] = {"type": _path, "metavar": "FILE"}
    add("--journal", **file, help="record each evaluation, so that the same command goes on")
    add("--save", **file, help="write the result as JSON, for niching show or niching.load")
    _add_exports(add)
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar (default: on a terminal)",
    )


def _add_exports(add: Callable[..., Any]) -> None:
    add("--csv", type=_path, metavar="FILE", help="write the table, for a spreadsheet")
    add("--plot", type=_path, metavar="FILE", help="draw it, as .png, .pdf or .svg")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _count(text: str) -> int:
    number = _number(text)
    if not (number >= 1 and number.is_integer()):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(number)


def _seconds(text: str) -> float:
    if not 0 < _number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a number of seconds above 0, not {text!r}")
    return float(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
