"""The result as a mapping, a table, a text and a pickle."""

import copy
import dataclasses
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from niching import Result
from niching.showing.display import with_error
from niching.showing.landscape import Landscape

LANDSCAPE = Landscape(np.array([[-2.0, 2.0]] * 2), np.empty((0, 3)), lambda x: x, False, False)
XL = np.array([[1.0, 0.5], [-1.0, 0.5]])


def made(xl=XL, success=True, landscape=LANDSCAPE, **fields):
    funl, isolated = np.arange(len(xl), dtype=float), np.ones(len(xl), bool)
    return Result(xl, funl, isolated, 40, 0, success, "Found.", "m", _landscape=landscape, **fields)


def test_attributes_are_keys():
    result = made(nit=3)
    assert {"x", "fun", "xl", "nit", "njev", "status", "success", "message"} <= result.keys()
    np.testing.assert_equal(dict(result), {key: getattr(result, key) for key in result})
    assert (result["nit"], result.get("hess"), "plot" in result) == (3, None, False)
    assert "residuals" not in result and "_landscape" not in dict(result)
    result["label"] = "first"
    assert result.label == {**result}["label"] == "first"
    with pytest.raises(KeyError):
        result[0]


def test_status():
    assert [r.status for r in (made(), made(success=False), made(XL[:0], False))] == [0, 1, 2]


def test_results_still_go_into_sets_arrays_and_frames():
    results = [made(), made(XL[:0], False)]
    assert len(set(results)) == 2 and results.index(results[1]) == 1 and all(results)
    assert np.array(results)[1] is results[1]
    assert pd.DataFrame(results).nfev.tolist() == [40, 40]
    assert dataclasses.replace(results[0], nfev=1).nfev == 1


def test_pickles_old_and_new():
    result = made(coverage=0.9, confirmed=np.array([True, False]))
    for again in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert repr(again) == repr(result)
    later = {"confirmed", "coverage", "violation", "residuals", "nit", "njev", "names", "xerr"}
    later |= {"active", "eigenvalues", "cov", "stderr", "undetermined", "group"}
    old = Result.__new__(Result)
    old.__setstate__({name: value for name, value in vars(result).items() if name not in later})
    assert old.keys() == result.keys() and repr(old) == repr(made())


def test_further_columns_appear_where_they_say_something():
    assert list(made(confirmed=np.ones(2, bool)).to_frame()) == ["x0", "x1", "fun"]
    result = made(
        landscape=LANDSCAPE._replace(limits=np.array([[0.0, 1.0]])),
        confirmed=np.array([True, False]),
        residuals=np.array([[0.0, 0.0], [0.6, -0.8]]),
        coverage=0.99999,
    )
    frame = result.to_frame(["a", "b"])
    assert list(frame) == ["a", "b", "fun", "residual", "violation", "confirmed"]
    assert frame.iloc[1].tolist() == [-1, 0.5, 1, 0.8, 0, False]
    assert "coverage: 0.9999\n" in repr(result) and "coverage" not in repr(made())
    assert " ".join(repr(result).split()).endswith("1 1 -1 0.5 0.8 0 unconfirmed")


@pytest.mark.parametrize(
    ("names", "complaint"), [(["a", "a"], "'a' is repeated"), (["a", "fun"], "another column")]
)
def test_names_that_clash_are_refused(names, complaint):
    with pytest.raises(ValueError, match=complaint):
        made().to_frame(names)


def test_what_was_not_measured_says_so():
    result = made(np.array([[2.0, 0.5], [-1.0, -2.0]]))
    assert np.isnan(result.xerr).all() and np.isnan(result.eigenvalues).all()
    assert result.active.tolist() == [[1, 0], [0, -1]] and result.group.tolist() == [0, 1]
    assert result.cov is result.stderr is result.names is None


def test_a_full_frame_keeps_the_users_names():
    result = made(names=("group", "fun"), cov=np.array([np.diag([4.0, 9.0])] * 2))
    assert list(result.to_frame()) == ["group", "fun", "fun_"]
    row = result.to_frame(full=True).iloc[1]
    assert row[["group", "group_", "fun", "fun_", "fun_stderr"]].tolist() == [-1, 1, 0.5, 1, 3]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.10349, 0.0451, "1.103 ± 0.045"),
        (20.04, 0.0996, "20.04 ± 0.10"),
        (12345.6, 321, "12350 ± 320"),
        (-0.004, 1.3, "0.0 ± 1.3"),
        (5.5016e-7, 7.3e-9, "(5.502 ± 0.073)e-07"),
        (0.5, 1e-16, "0.5 ± 1e-16"),
        (2.0, np.inf, "2 ± inf"),
    ],
)
def test_a_value_has_the_digits_that_its_error_allows(value, error, text):
    assert with_error(value, error) == text


def test_printing_marks_what_a_reader_must_know():
    result = made(
        np.array([[1.0, 2.0], [-1.0, 0.5], [0.5, 0.5]]),
        names=("ka", "V"),
        confirmed=np.array([True, True, False]),
        stderr=np.array([[0.1, 0.0], [np.inf, 0.02], [np.nan, np.nan]]),
        undetermined=np.array([[0, 0], [1, 0], [0, 0]], bool),
    )
    result.isolated[1] = False
    assert [" ".join(line.split()) for line in repr(result).splitlines()[-5:]] == [
        "fun ka V",
        "0 0 1.00 ± 0.10 2 V at upper bound",
        "1 1 -1 ± inf 0.500 ± 0.020 on a ridge (ka)",
        "2 2 0.5 0.5 unconfirmed",
        "± is one standard error.",
    ]


def test_close_solutions_print_apart():
    assert "1.000000001" in repr(made(np.array([[1, 0.5], [1 + 1e-9, 0.5]])))


@pytest.mark.parametrize(("count", "dim"), [(5000, 2), (5000, 100), (2, 9), (50, 9), (0, 3)])
@pytest.mark.parametrize("is_fit", [False, True])
def test_any_size_prints_briefly(count, dim, is_fit):
    xl = np.random.default_rng(0).random((count, dim))
    landscape = LANDSCAPE._replace(bounds=np.array([[0.0, 1.0]] * dim))
    result = made(xl, landscape=landscape, stderr=xl / 100 if is_fit else None)
    lines = repr(result).splitlines()
    assert len(lines) < 25 and max(map(len, lines)) < 100 and len(result._repr_html_()) < 70_000
    assert (count != 2 or "x8" in repr(result)) and (count < 5000 or "4,990 more" in repr(result))


def test_names_stay_text():
    names = ("<script>alert(1)</script>&", "\x1b[2J\nb")
    result = made(names=names)
    result.message = f"{names[0]} is open"
    page = ElementTree.fromstring(result._repr_html_().replace("&middot;", "").replace("<br>", ""))
    assert [cell.text for cell in page.iter("th")][2:4] == [names[0], r"\x1b[2J\nb"]
    assert not list(page.iter("script")) and "\x1b" not in repr(result)
    assert list(result.to_frame())[:2] == list(names)
