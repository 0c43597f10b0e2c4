"""A journal on disk, which people and their programs may change while a run writes to it."""

import contextlib
import glob
import itertools
import os
import time
import warnings
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from niching.journal.dialect import Dialect, last_places
from niching.journal.format import Contents, Mark, header, is_unbegun, parse
from niching.journal.lock import locked
from niching.journal.lookup import NEAR
from niching.journal.names import NUMBER, Names, moved
from niching.runtime.arrays import Floats, Ints

SYNC_SECONDS = 1.0
SETTLE_SECONDS, SETTLE_TRIES = 0.02, 100  # for another program to finish saving
SAME_POINT = 0.01  # of a variable's range: no rounding moves a row further than this
UNFINISHED = "# unfinished: "


class JournalFile:
    """Adds to the file of a name, and removes nothing from it.

    It keeps every row in memory, opens the file anew for each one, and so notices when someone
    else has written it. Then it puts back whatever is missing.

    Parameters
    ----------
    first
        The mark with which a new file starts.
    """

    def __init__(self, path: Path, bounds: Floats, names: Names, first: Mark) -> None:
        if not path.parent.is_dir():
            raise FileNotFoundError(f"the journal's folder {path.parent} does not exist")
        if path.exists() and not path.is_file():
            raise ValueError(f"the journal {path} must be an ordinary file")
        self.path, self._bounds, self._names = path, bounds, names
        self._spare: Path | None = None
        self._spared = (0, 0)  # its rows and marks
        self._seen: tuple[int, ...] | None = None
        self._lock = contextlib.ExitStack()
        with _naming(path):
            self._lock.enter_context(locked(path))
        try:
            self._open(first)
        except BaseException:
            self._lock.close()
            raise

    def _open(self, first: Mark) -> None:
        path = self.path
        with _naming(path), path.open("a+b") as file:
            self._seen = _signature(file.fileno())
            if is_unbegun(file, self._bounds, self._names):
                self._overwrite(header(self._bounds, self._names, ["fun"], first.line).encode())
        with _naming(path), path.open("rb") as file:
            stored = parse(path, file)
            self._note_end(file, stored)
        _check_same_variables(path, stored, self._bounds, self._names)
        self.seed, self.columns, self._marks = stored.seed, stored.columns, stored.marks
        self._names = stored.names
        self._keep(stored.records, stored.numbers)
        self.count, self._synced_at = int(stored.numbers.max(initial=0)), time.monotonic()
        for spare in path.parent.glob(f"{glob.escape(path.stem)}.spare*{glob.escape(path.suffix)}"):
            advice = f"If it has more, give it the name {path.name}; otherwise delete it"
            warnings.warn(f"an earlier run had to put its rows in {spare}. {advice}.", stacklevel=2)

    def _keep(self, records: Floats, numbers: Ints) -> None:
        """New rows are kept apart from these, so that a large journal is never copied."""
        self._records, self._numbers = records, numbers
        self._new_records, self._new_numbers = array("d"), array("q")

    @property
    def _size(self) -> int:
        return len(self._numbers) + len(self._new_numbers)

    def contents(self) -> Contents:
        """What the file held when it was opened, and all that was added. Only read its arrays."""
        if self._new_numbers:
            new = np.frombuffer(self._new_records).reshape(len(self._new_numbers), -1)
            self._keep(np.vstack([self._records, new]), np.append(self._numbers, self._new_numbers))
        rows = self._records, self._numbers, list(self._marks)
        return Contents(
            self._bounds, self._names, self.seed, self.columns, *rows, self._dialect, ""
        )

    def add_mark(self, mark: Mark) -> None:
        self._marks.append(mark._replace(at=self._size))
        self._save(mark.line)

    def add_row(self, record: list[float]) -> None:
        self.count += 1
        self._new_records.extend(record)
        self._new_numbers.append(self.count)
        self._save(self._dialect.row(record, self.count))

    def set_columns(self, columns: list[str]) -> None:
        """Of a file that has no defined value yet."""
        old, variables = self.contents(), len(self._bounds)
        values = np.full((len(old.records), len(columns)), np.nan)
        self._keep(np.hstack([old.records[:, :variables], values]), old.numbers)
        self.columns = columns
        with contextlib.suppress(FileNotFoundError):
            self._rename_columns(self.path.read_bytes(), old.columns)
        self._seen = None

    def _rename_columns(self, data: bytes, old: list[str]) -> None:
        join = self._dialect.delimiter.join
        names = [join(["", *named, NUMBER]) for named in (old, self.columns)]
        blanks = [join(["", *["nan"] * len(named), ""]) for named in (old, self.columns)]
        for before, after in (names, blanks):
            data = data.replace(self._encoded(before), self._encoded(after))
        self._overwrite(data)

    def close(self) -> None:
        # A folder that is gone was thrown away on purpose, journal and all.
        with self._lock, contextlib.suppress(FileNotFoundError):
            self._synced_at = -np.inf
            self._save()

    def _save(self, *lines: str) -> None:
        try:
            self._write(lines)
        except (PermissionError, ValueError) as obstacle:
            self._seen = None
            self._step_aside(obstacle)
        except OSError as error:
            self._seen = None
            raise _named(error, self.path) from None
        else:
            if self._spare is not None:
                self._spare.unlink(missing_ok=True)
                self._spare, self._spared = None, (0, 0)

    def _write(self, lines: Iterable[str]) -> None:
        with open(self.path, "a+b", buffering=0) as file:
            if _signature(file.fileno()) != self._seen:
                lines = self._lost_lines(file)
            data = self._encoded("".join(line + self._dialect.newline for line in lines))
            if self._end is not None and (data or not self._unfinished):
                data = self._mend_end(file, data)
            _append(file, data)
            self._seen = _signature(file.fileno())
            # A killed process loses nothing that was written. This guards against a power cut.
            if time.monotonic() - self._synced_at > SYNC_SECONDS:
                os.fsync(file.fileno())
                self._synced_at = time.monotonic()

    def _note_end(self, file: BinaryIO, stored: Contents) -> None:
        """`_end` is where the text stops, unless it stops cleanly with a line break."""
        self._dialect, self._unfinished = stored.dialect, stored.unfinished
        unit, size = len(self._encoded("\n")), file.seek(0, os.SEEK_END)
        padding = self._encoded("\0"), self._encoded("\x1a")
        for end in range(size - size % unit, 0, -unit):
            file.seek(end - unit)
            if (last := file.read(unit)) not in padding:
                break
        self._is_ended = last in (self._encoded("\n"), self._encoded("\r"))
        self._end = None if self._is_ended and end == size else end

    def _mend_end(self, file: BinaryIO, data: bytes) -> bytes:
        """Make the file ready for `data`, and return what is left to append."""
        end, self._end = self._end or 0, None
        piece, newline = self._encoded(self._unfinished), self._encoded(self._dialect.newline)
        file.truncate(end)
        if self._is_ended or (piece and data.startswith(piece)):  # the same row, paid for again
            return data[len(piece) :]
        if piece:
            with self.path.open("r+b") as start:
                start.seek(end - len(piece))
                start.write(self._encoded(UNFINISHED) + piece)
        return newline + data

    def _lost_lines(self, file: BinaryIO) -> list[str]:
        """What a file lacks, now that another program has written it."""
        for _ in range(SETTLE_TRIES * (self._spare is None)):
            before = _signature(file.fileno())
            time.sleep(SETTLE_SECONDS)
            if _signature(file.fileno()) == before:
                break
        if is_unbegun(file, self._bounds, self._names):
            file.truncate(0)
            self._dialect, self._end = Dialect(), None
            return self._lines_from(0, 0)
        stored = parse(self.path, file, forgiving=True)
        _check_same_variables(self.path, stored, self._bounds, self._names)
        if (
            stored.columns != self.columns
            and np.isnan(stored.records[:, len(self._bounds) :]).all()
        ):
            self._dialect = stored.dialect  # a copy from before the columns were known
            file.seek(0)
            self._rename_columns(file.read(), stored.columns)
            stored = parse(self.path, file, forgiving=True)
        if stored.columns != self.columns:
            raise ValueError(f"the columns of the journal {self.path} were changed")
        self._note_end(file, stored)
        self.count = max(self.count, int(stored.numbers.max(initial=0)))
        lost_marks, present = [], Counter(mark.line for mark in stored.marks)
        for mark in self._marks:
            present[mark.line] -= 1
            lost_marks += [mark] * (present[mark.line] < 0)
        return self._lines(_lost_rows(self.contents(), stored), lost_marks, self._dialect)

    def _step_aside(self, obstacle: Exception) -> None:
        """Excel lets no one else write a file that it has open, and a file may be replaced by
        something else. A spare journal takes the rows until the file is ours again."""
        is_new, path = self._spare is None, self.path
        names = (f"{path.stem}.spare{n}{path.suffix}" for n in itertools.count(1))
        spare = self._spare or next(p for p in map(path.with_name, names) if not p.exists())
        with _naming(spare), spare.open("ab", buffering=0) as file:
            _append(file, "".join(f"{line}\n" for line in self._lines_from(*self._spared)).encode())
        self._spare, self._spared = spare, (self._size, len(self._marks))
        if is_new:
            where = f"Until {path.name} can be written again, all its rows are in {spare}."
            warnings.warn(f"{str(obstacle).rstrip('.')}. {where}", stacklevel=2)

    def _lines_from(self, row: int, mark: int) -> list[str]:
        """The plain text from that row and mark on. From the very start, it has the header."""
        rows, marks, top = range(row, self._size), self._marks[mark:], []
        if row == mark == 0:
            is_first = bool(marks) and marks[0].kind == "call" and marks[0].at == 0
            first = marks.pop(0).line if is_first else f"# seed: {self.seed}"
            top = header(self._bounds, self._names, self.columns, first).splitlines()
        return top + self._lines(rows, marks, Dialect())

    def _lines(self, rows: Iterable[int], marks: list[Mark], dialect: Dialect) -> list[str]:
        placed = [(mark.at, mark.line) for mark in marks]
        placed += [(row, dialect.row(*self._row(row))) for row in rows]
        return [line for _, line in sorted(placed, key=lambda entry: entry[0])]

    def _row(self, row: int) -> tuple[list[float], int]:
        if (new := row - len(self._numbers)) < 0:
            return self._records[row].tolist(), int(self._numbers[row])
        width = self._records.shape[1]
        return self._new_records[new * width : (new + 1) * width].tolist(), self._new_numbers[new]

    def _encoded(self, text: str) -> bytes:
        return text.encode(self._dialect.encoding)

    def _overwrite(self, data: bytes) -> None:
        """In place, so that the file keeps its mode, owner and links."""
        with _naming(self.path), self.path.open("r+b", buffering=0) as file:
            _append(file, data)
            file.truncate()
            self._seen = _signature(file.fileno())


def _lost_rows(ours: Contents, stored: Contents) -> list[int]:
    """Our numbered rows that are not stored. A person may have given a number to another point."""
    variables, order = len(ours.bounds), np.argsort(stored.numbers, kind="stable")
    numbers, rows = stored.numbers[order], np.flatnonzero(ours.numbers)
    places, ends = (numbers.searchsorted(ours.numbers[rows], side) for side in ("left", "right"))
    most = SAME_POINT * np.maximum(np.ptp(ours.bounds, axis=1), np.abs(ours.bounds).max(axis=1))
    is_lost = np.ones(len(rows), bool)
    while len(due := np.flatnonzero(is_lost & (places < ends))):  # once for each row of a number
        points = stored.records[order[places[due]], :variables]
        gaps = np.abs(points - ours.records[rows[due], :variables])
        is_off = gaps > NEAR * np.abs(points)
        is_off[is_off] = gaps[is_off] > last_places(points[is_off])
        is_lost[due] = (is_off | ~(gaps <= most)).any(axis=1)
        places += 1
    return rows[is_lost].tolist()


def _append(file: BinaryIO, data: bytes) -> None:
    """All of it or, if the disk is full, none."""
    left = data
    try:
        while left:
            left = left[file.write(left) :]
    except OSError:
        if len(left) < len(data):
            file.truncate(file.tell() - (len(data) - len(left)))
        raise


def _signature(descriptor: int) -> tuple[int, ...]:
    status = os.fstat(descriptor)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _named(error: OSError, path: Path) -> OSError:
    return OSError(error.errno, f"{error.strerror or error}, for the journal", str(path))


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _named(error, path) from None


def _check_same_variables(path: Path, stored: Contents, bounds: Floats, names: Names) -> None:
    """A variable may be given a name, or another one. The file keeps those that it began with."""
    box = stored.bounds
    if len(box) != len(bounds):
        difference = f"it has {len(box)} variables, not {len(bounds)}"
    elif names and stored.names and (name := moved(names, stored.names)):
        difference = f"{name!r} is its variable {stored.names.index(name)}, not {names.index(name)}"
    elif (box != bounds).any():
        j = np.flatnonzero((box != bounds).any(axis=1))[0]
        variable = repr(names[j]) if names else j
        difference = (
            f"variable {variable} has the bounds {box[j].tolist()}, not {bounds[j].tolist()}"
        )
    else:
        return
    raise ValueError(f"the journal {path} is of another box: {difference}. Use a new file.")
