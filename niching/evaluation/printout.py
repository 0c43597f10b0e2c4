"""Numbers, as programs print them."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

MOST_BYTES = 2**26  # that are read, from the end of an output
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_TOKEN = re.compile(
    r"""
    (?P<undefined> \*{4,}                               # Fortran: too wide for its field
        | [-+]?\d\.\#(?:INF|IND|[QS]NAN)\d*             # Microsoft's C
        | (?:nan[qs]?(?:\(\w*\))? | inf(?:inity)?) (?!\w|\s*[=:]) )
    | (?P<hexadecimal> [-+]?0x[0-9a-f]+(?:\.[0-9a-f]*)?p[-+]?\d+ )
    | (?P<mantissa> [-+]?(?:\d+\.?\d*|\.\d+) )
        (?: [edq](?P<exponent>[-+]?\d+)
            | (?<=\.\d|\d\d)(?P<long>[-+]\d{3})(?![\d.]) )?  # Fortran drops the E of E-100
    | [^\W\d]\w* (?: (?:\^|\*\*)-?\d+ | \[[\d, ]+\] | \([\d, ]+\)(?=\s*[=:]) )?   # x1, m^2, r(2) =
    """,
    re.IGNORECASE | re.VERBOSE,
)
_DECIMAL_COMMAS = re.compile(r"\d,\d+(?:e[-+]?\d+)?[\s;]+[-+]?\d", re.IGNORECASE)


class Unreadable(Exception):
    """The output lacks the numbers that were asked for. The message says how."""


def numbers_in(text: str) -> list[float]:
    """Digits that belong to a name or a unit are passed over. What is not finite is NaN."""
    if "." not in text and _DECIMAL_COMMAS.search(text):
        raise Unreadable(f"{_quoted(text)} seems to have decimal commas: run it with LC_ALL=C")
    numbers = []
    for token in _TOKEN.finditer(text.replace("\N{MINUS SIGN}", "-")):
        if token["undefined"]:
            numbers.append(math.nan)
        elif token["hexadecimal"]:
            numbers.append(_from_hexadecimal(token[0]))
        elif token["mantissa"]:
            numbers.append(float(f"{token['mantissa']}e{token['exponent'] or token['long'] or 0}"))
    return [number if math.isfinite(number) else math.nan for number in numbers]


def _from_hexadecimal(text: str) -> float:
    try:
        return float.fromhex(text)
    except OverflowError:
        return math.nan


def read_numbers(text: str, patterns: Sequence[re.Pattern[str]] = ()) -> list[float]:
    """Those on the last line that is not blank, or else those of each pattern's last match.

    They are in the match's groups. If it has none they follow it on its line, or are within it.
    """
    text = _COLOURS.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    if patterns:
        return [number for pattern in patterns for number in _matched_numbers(text, pattern)]
    line = text.rstrip().rpartition("\n")[2].strip()
    if not (numbers := numbers_in(line)):
        raise Unreadable(
            f"its last line, {_quoted(line)}, has no number" if line else "it is empty"
        )
    return numbers


def _matched_numbers(text: str, pattern: re.Pattern[str]) -> list[float]:
    matches = list(pattern.finditer(text))
    if not matches:
        raise Unreadable(f"nothing in it matches the pattern {pattern.pattern}")
    match = matches[-1]
    if pattern.groups:
        numbers = [number for group in match.groups("") for number in numbers_in(group)]
    else:
        numbers = numbers_in(text[match.end() :].partition("\n")[0]) or numbers_in(match[0])
    if not numbers:
        raise Unreadable(f"the pattern {pattern.pattern} finds no number in {_quoted(match[0])}")
    return numbers


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def end_of(path: Path, most: int = MOST_BYTES) -> str:
    """The text at the end of a file, in whatever encoding a program may have written it."""
    with path.open("rb") as file:
        encoding = wide_encoding(file.read(2)) or "utf-8"
        file.seek(max(file.seek(0, os.SEEK_END) - most, 0))
        return file.read(most).decode(encoding, "replace").replace("\0", "").lstrip("\ufeff")


def wide_encoding(data: bytes) -> str | None:
    return {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(data[:2])
