"""Numbers as programs print them, and input files as people save them."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from niching.evaluation.printout import Unreadable, end_of, numbers_in, read_numbers
from niching.evaluation.program import Template, filled

NAN = np.nan


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("1.0D-3 2.5d+2 1.Q0 -.5 +3. 1E5", [1e-3, 250, 1, -0.5, 3, 1e5]),
        (" 0.1234-100 0.5+101", [0.1234e-100, 0.5e101]),
        ("1.0E+00-2.0E+00-3.50-100.25", [1, -2, -3.5, -100.25]),
        ("[1.5, -2]; 3\t4,5", [1.5, -2, 3, 4, 5]),
        ("cost_2 = 7.5 kg/m3, x1=2mm, area: 3 m^2 s**-1", [7.5, 2, 3]),
        ("r(1) = 4 r[2]: 5 (np.float64(1.5),)", [4, 5, 1.5]),
        ("0x1.8p+1 \N{MINUS SIGN}2", [3, -2]),
        ("NaN -nan(ind) +Infinity -1.#IND00 1.#QNAN ******** 1e999", [NAN] * 7),
        ("info: nano infeasibility 3 inf = 2", [3, 2]),
    ],
)
def test_numbers(text, numbers):
    np.testing.assert_array_equal(numbers_in(text), numbers)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_every_float_is_read_exactly(numbers):
    for spell in (repr, float.hex, "{:.17E}".format):
        assert numbers_in(" ".join(map(spell, numbers))) == numbers


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_last_line(tmp_path, encoding, end):
    lines = ["step 1", "\x1b[32m12.5 °C\x1b[0m", " ", ""]
    (tmp_path / "out").write_bytes(end.join(lines).encode(encoding))
    assert read_numbers(end_of(tmp_path / "out")) == [12.5]


def test_patterns():
    text = "drag = 9 lift = 9\ndrag = 1.5D0 lift = 2\ndone in 3 s\n"
    for patterns, numbers in [
        (["drag ="], [1.5, 2]),
        (["lift =", r"drag = (\S+)"], [2, 1.5]),
        ([r"lift = \S+"], [2]),
    ]:
        assert read_numbers(text, [*map(re.compile, patterns)]) == numbers


@pytest.mark.parametrize(
    ("text", "pattern", "complaint"),
    [
        ("", None, "empty"),
        ("1\nDone.", None, "'Done.', has no number"),
        ("1,5 2,25", None, "decimal commas"),
        ("cost 1", "drag", "nothing in it matches"),
        ("drag unknown", "drag", "finds no number"),
    ],
)
def test_what_cannot_be_read_says_why(text, pattern, complaint):
    with pytest.raises(Unreadable, match=complaint):
        read_numbers(text, [re.compile(pattern)] if pattern else [])


def test_only_placeholders_are_filled():
    settings = {"a": 0.1 + 0.2, "n": 3, "a.b": "{n} \\1"}
    text = '{"a":{a}} {a:8.3f}|{n:03d} {a.b} {axb} {a: 1} {other} {}'
    expected = '{"a":0.30000000000000004}    0.300|003 {n} \\1 {axb} {a: 1} {other} {}'
    assert filled(text, settings) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_keeps_its_bytes(tmp_path, encoding):
    (tmp_path / "deck").write_bytes("° {é}\r\nend".encode(encoding))
    (tmp_path / "run").mkdir()
    Template.read(tmp_path / "deck").write(tmp_path / "run", {"é": 1.5})
    assert (tmp_path / "run" / "deck").read_bytes() == "° 1.5\r\nend".encode(encoding)
