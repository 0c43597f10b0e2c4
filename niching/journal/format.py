"""The text of a journal: what we write, and all that people and their programs make of it.

It is CSV after four lines of comment::

    # niching journal, version 2
    # lower: -6.0 -6.0
    # upper: 6.0 6.0
    # seed: 1 call: 5d41402abc4b
    x0,x1,fun,evaluation
    0.25,-1.5,167.75,1

A row ends with its own number, which shows whether it was written in full. A typed row needs none.
Version 1 has no marks, and no value but `fun`.
"""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from niching.journal.dialect import Dialect, decode, digits
from niching.runtime.arrays import Floats, Ints

VERSION = 2
TITLE = "# niching journal, version "
NUMBER = "evaluation"
TYPED_DIGITS = 6  # of a coordinate; a search draws longer ones
_NAMES = re.compile(r"""[\s"']*[^#\s"'].*\bfun\b.*""", re.IGNORECASE)
_COMMENT = re.compile(r"""[\s"']*#(?![A-Z/0]+[!?]|N/A)""")  # and no spreadsheet's error
_CALL = re.compile(r"\W*# seed: (\d+) (call|resumed): ([0-9a-f]{12})\b")
_CHANGE = re.compile(r"\W*# The function changed after evaluation (\d+)\.")


class Mark(NamedTuple):
    """A comment which says whose the rows below it are."""

    kind: str  # "call" begins a call, "resumed" goes on with one, "change" begins a new function
    at: int  # the rows above it
    call: str = ""
    seed: int = 0
    after: int = 0  # of a change: the old function's last evaluation

    @property
    def line(self) -> str:
        if self.kind == "change":
            return f"# The function changed after evaluation {self.after}."
        return f"# seed: {self.seed} {self.kind}: {self.call}"


class Contents(NamedTuple):
    bounds: Floats
    seed: int
    columns: list[str]  # of the values
    records: Floats  # a row per evaluation: the point, then its values
    numbers: Ints  # of the evaluations; 0 for a row that was typed without one
    marks: list[Mark]
    dialect: Dialect
    unfinished: str  # a last line that may be a row cut short

    @property
    def stale(self) -> np.ndarray:
        """Which rows are of a function that has changed since. Sorting the file does no harm."""
        changes = [mark for mark in self.marks if mark.kind == "change"]
        after, at = max(((mark.after, mark.at) for mark in changes), default=(0, 0))
        return np.where(self.numbers > 0, self.numbers <= after, np.arange(len(self.numbers)) < at)


def variable_names(variables: int) -> list[str]:
    return [f"x{j}" for j in range(variables)]


def header(bounds: Floats, columns: list[str], first: str) -> str:
    """`first` is the line that holds the seed."""
    lower, upper = (" ".join(map(repr, ends)) for ends in bounds.T.tolist())
    names = ",".join([*variable_names(len(bounds)), *columns, NUMBER])
    return f"{TITLE}{VERSION}\n# lower: {lower}\n# upper: {upper}\n{first}\n{names}\n"


def is_unbegun(data: bytes, bounds: Floats) -> bool:
    """Whether the file is blank, or no more than the start of a header for this box."""
    text = re.sub(r"\r\n?", "\n", decode(data)[0])
    fixed = header(bounds, [], "\0").partition("\0")[0] + "# seed: "
    text = text.replace(f"{TITLE}1", f"{TITLE}{VERSION}", 1)
    if not text.strip() or fixed.startswith(text):
        return True
    # What is left of the seed, its call, and the names of the columns.
    rest = r"\d*( c?a?l?l?:? ?[0-9a-f]*)?(\n(x|x0[\w,]*)?)?"
    return text.startswith(fixed) and bool(re.fullmatch(rest, text[len(fixed) :]))


def parse(path: Path, data: bytes, forgiving: bool = False) -> Contents:
    """`forgiving` passes over damaged rows, where a run cannot stop to have them mended."""
    text, encoding = decode(data)
    lines = re.split(r"\r\n|\r|\n", text)
    start = next((n for n, line in enumerate(lines) if _is_names(line)), None)
    bounds, seed = _parse_comments(path, lines[:start])
    if start is None:
        raise ValueError(f"the journal {path} has no line of column names")
    dialect = Dialect.of(text, encoding, lines[start], lines[start + 1 :])
    names = [name.lower().replace(" ", "_") for name in dialect.cells(lines[start])]
    body = _Body(bounds, _value_columns(path, names, len(bounds)), len(names), dialect)
    for line in lines[:start]:
        body.read_mark(line)
    for n in range(start + 1, len(lines)):
        try:
            doubt = body.read(lines[n], is_ended=n < len(lines) - 1)
        except ValueError as fault:
            if forgiving:
                continue
            raise ValueError(
                f"line {n + 1} of the journal {path} {fault}: {lines[n][:80]!r}. "
                "Mend that line, or put # before it to go on without it."
            ) from None
        if doubt and not forgiving:
            warnings.warn(f"line {n + 1} of the journal {path} is not used: {doubt}", stacklevel=2)
    records = np.array(body.records).reshape(-1, body.width)
    numbers = np.array(body.numbers, np.int64)
    return Contents(
        bounds, seed, body.columns, records, numbers, body.marks, dialect, body.unfinished
    )


def _is_names(line: str) -> bool:
    return bool(_NAMES.match(line) and re.search(r"\bx0\b", line, re.IGNORECASE))


def _parse_comments(path: Path, lines: list[str]) -> tuple[Floats, int]:
    text = "\n".join(lines[:1000])
    version = re.search(r"# niching journal\W+version (\d+)", text)
    if version is None:
        raise ValueError(f"{path} is not a journal: it does not start with {TITLE.strip()!r}")
    if int(version[1]) > VERSION:
        raise ValueError(
            f"the journal {path} is of version {version[1]}; upgrade niching to read it"
        )
    fields = dict(re.findall(r'# (lower|upper|seed): ([^,;\t|"\n]*)', text)[::-1])
    try:
        ends = [[float(end) for end in fields[name].split()] for name in ("lower", "upper")]
        return np.array(ends).T, int(fields["seed"].split()[0])
    except (KeyError, IndexError, ValueError):
        raise ValueError(f"the bounds or the seed in the journal {path} are damaged") from None


def _value_columns(path: Path, names: list[str], variables: int) -> list[str]:
    first = [*variable_names(variables), "fun"]
    if names[: len(first)] != first or NUMBER not in names:
        raise ValueError(
            f"the columns of the journal {path} must begin with {', '.join(first)}, in that "
            f"order. Put any of your own after the column {NUMBER!r}."
        )
    return names[variables : names.index(NUMBER)]


class _Body:
    """Sorts the lines below the column names into rows, marks and notes."""

    def __init__(self, bounds: Floats, columns: list[str], named: int, dialect: Dialect) -> None:
        self._bounds, self._named, self._dialect = bounds, named, dialect
        self.columns, self.width = columns, len(bounds) + len(columns)
        self.records: list[list[float]] = []
        self.numbers: list[int] = []
        self.marks: list[Mark] = []
        self.unfinished = ""

    def read_mark(self, line: str) -> None:
        if call := _CALL.match(line):
            self.marks.append(Mark(call[2], len(self.records), call[3], int(call[1])))
        elif change := _CHANGE.match(line):
            self.marks.append(Mark("change", len(self.records), after=int(change[1])))

    def read(self, line: str, is_ended: bool) -> str:
        """Returns the reason for leaving out a line that was meant as a row, if it is one."""
        if is_ended and self._read_untouched(line):
            return ""
        if _COMMENT.match(line):
            self.read_mark(line)
            return ""
        if not is_ended and self._may_be_cut(line):
            self.unfinished = line
            cells = self._dialect.cells(line)
            is_short = len(cells) == self.width and digits(float(cells[0].replace(",", "."))) < 9
            return (
                "it may have been cut short. If it is whole, end it with a line break." * is_short
            )
        return self._read_cells(self._dialect.cells(line))

    def _read_untouched(self, line: str) -> bool:
        """The quick way, for a line as we write it."""
        *cells, number = line.split(self._dialect.delimiter)
        if len(cells) != self.width or self._dialect.decimal != ".":
            return False
        try:
            self._add([float(cell) for cell in cells], int(number))
        except ValueError:
            return False
        return True

    def _read_cells(self, cells: list[str]) -> str:
        numbers = [self._dialect.number(cell) for cell in cells]
        variables, width = len(self._bounds), self.width
        count = sum(number is not None for number in numbers[: width + 1])
        begins_with_point = len(cells) >= variables and None not in numbers[:variables]
        if not begins_with_point and 2 * count <= min(len(cells), width + 1):
            return ""  # a note
        if len(cells) < width:
            return f"it has {len(cells)} of the {width} numbers of a row."
        if any(number is not None for number in numbers[self._named :]):
            hint = " (a decimal comma needs quotes around it)" * (self._dialect.delimiter == ",")
            raise ValueError(f"has more numbers than there are columns{hint}")
        record = []
        for column, (cell, number) in enumerate(zip(cells[:width], numbers)):
            if number is None and (column < variables or not self._dialect.is_missing(cell)):
                what = repr(cell[:40]) if cell else "an empty cell"
                raise ValueError(f"has {what} for a number in column {column + 1}")
            record.append(np.nan if number is None else number)
        number = numbers[width] if len(numbers) > width else None
        if number is not None and not number.is_integer():
            raise ValueError(f"has {cells[width]!r} for the number of its evaluation")
        self._add(record, int(number or 0))
        return ""

    def _add(self, record: list[float], number: int) -> None:
        self.records.append(record)
        self.numbers.append(number if 0 < number < 2**53 else 0)

    def _may_be_cut(self, line: str) -> bool:
        """Whether we may have been writing this last line. Editors too leave off a line break."""
        *whole, last = line.split(self._dialect.delimiter)
        numbers = [self._dialect.number(cell) for cell in whole]
        is_ours = all(x is not None and self._dialect.cell(x) == c for x, c in zip(numbers, whole))
        if not (line and is_ours and re.fullmatch(r"-?([\d.,]*(e[-+]?\d*)?|na?n?|in?f?)", last)):
            return False
        if len(whole) >= self.width:
            is_next = last.isdigit() and int(last) > max(self.numbers, default=0)
            return len(whole) == self.width and not (is_next or self._is_sorted_last(last))
        return len(whole) < self.width - 1 or not self._is_typed(np.array(numbers))

    def _is_sorted_last(self, number: str) -> bool:
        """In a sorted file any row may be last. A cut number is the start of the next one."""
        return not str(max(self.numbers, default=0) + 1).startswith(number)

    def _is_typed(self, numbers: Floats) -> bool:
        """Whether a point is too round to follow the search's last, and is no landmark."""
        point, (low, high) = numbers[: len(self._bounds)], self._bounds.T
        drawn = [row for row, number in zip(self.records, self.numbers) if number][-1:]
        if not drawn or (self.marks and self.marks[-1].at == len(self.records)):
            return False
        is_long = np.array([digits(x) > 2 * TYPED_DIGITS for x in drawn[0][: len(point)]])
        is_landmark = (point == low) | (point == high) | (point == (low + high) / 2)
        is_round = all(digits(x) <= TYPED_DIGITS for x in point.tolist())
        return is_round and bool((is_long & ~is_landmark).any())
