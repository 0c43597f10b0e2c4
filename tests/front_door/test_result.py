"""The result as a mapping, a table, a text and a pickle."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

from niching import Result
from niching.landscape import Landscape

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
    later = {"confirmed", "coverage", "violation", "residuals", "nit", "njev"}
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
    assert repr(result).splitlines()[-1].split() == ["1", "1", "-1", "0.5", "0.8", "0", "False"]


@pytest.mark.parametrize(
    ("names", "complaint"), [(["a", "a"], "'a' is repeated"), (["a", "fun"], "another column")]
)
def test_names_that_clash_are_refused(names, complaint):
    with pytest.raises(ValueError, match=complaint):
        made().to_frame(names)
