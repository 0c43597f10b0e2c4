"""Names, open ends, kinds and accuracies, as a user may spell them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

from niching.arguments.variables import (
    checked_bounds,
    checked_kinds,
    checked_starts,
    checked_xtol,
    names_of,
)

INF, NAMES, PAIRS = np.inf, ("ka", "ke", "V"), [[1, 2], [3, 4], [5, 6]]
BOX, NO = np.array(PAIRS, float), np.zeros(3, bool)
TABLE = pd.DataFrame(PAIRS, NAMES, ["min", "max"])


@pytest.mark.parametrize(
    "bounds",
    [
        dict(zip(NAMES, PAIRS)),
        TABLE,
        TABLE.T,
        TABLE[["max", "min"]],
        TABLE.rename_axis("Parameter").reset_index(),
        pd.DataFrame(PAIRS, NAMES),
        pd.DataFrame(PAIRS, NAMES).T,
        pd.Series(PAIRS, NAMES),
    ],
)
def test_names_come_with_their_bounds(bounds):
    assert (names_of(bounds), checked_bounds(bounds).tolist()) == (NAMES, PAIRS)


def test_bounds_with_no_names():
    pairs = iter(PAIRS)
    unnamed = [pairs, TABLE.reset_index(drop=True), TABLE.set_axis(["a", "a", "b"]), TABLE.iloc[0]]
    assert [names_of(bounds) for bounds in unnamed] == [None] * 4
    assert checked_bounds(pairs).tolist() == PAIRS


def test_two_named_pairs_are_never_lows_and_highs():
    assert checked_bounds({"low": (0, 1), "high": (2, 3)}, True).tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("bounds", "pairs"),
    [
        ([(0, None), (None, 1), (-INF, INF)], [[0, INF], [-INF, 1], [-INF, INF]]),
        (([0, 0], [INF, INF]), [[0, INF]] * 2),
        (([-INF, -INF], [1, 2]), [[-INF, 1], [-INF, 2]]),
        (([0, 1], INF), [[0, INF], [1, INF]]),
        (Bounds([0, 1]), [[0, INF], [1, INF]]),
    ],
)
def test_open_ends(bounds, pairs):
    assert checked_bounds(bounds, True, allows_infinite=True).tolist() == pairs
    with pytest.raises(ValueError, match="finite"):
        checked_bounds(bounds)


@pytest.mark.parametrize(
    ("bounds", "complaint"),
    [
        ({"ka": (INF, INF)}, "'ka'.* finite number between"),
        ({"ka": (0, np.nan)}, "'ka'.* finite number between"),
        ({"a": (0, 1), "ka": (2, 1)}, r"'ka' \(x\[1\]\) are reversed"),
        ({0: (0, 1)}, "names for its keys"),
        ({"lb": [0, 0], "ub": [1, 1]}, "look like the two ends"),
        ({}, "1 to 1000"),
        (itertools.repeat((0, 1)), "1 to 1000"),
        ([None] * 10**6, "1 to 1000 variables, not 1000000"),
    ],
    ids=range(8),
)
def test_bad_bounds(bounds, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        checked_bounds(bounds, allows_infinite=True)


def test_kinds_by_name():
    kinds = checked_kinds(BOX, None, {"ka": False}, ["ke", "ka"], "V", NAMES)
    assert np.array(kinds).astype(int).tolist() == [[0, 0, 1], [0, 0, 0], [1, 1, 0], [0, 0, 1]]
    assert checked_kinds(np.array([[1, INF]]), None, None, True).log.all()


@pytest.mark.parametrize(
    ("high", "flags", "complaint"),
    [
        (INF, {"integrality": True}, "'n'.* integer, so it needs finite"),
        (INF, {"periodic": True}, "periodic, so it needs finite"),
        (INF, {"categorical": True}, "categorical, so it needs finite"),
        (5, {"categorical": True, "log": True}, "both categorical and log"),
        (5, {"categorical": True, "periodic": True}, "both categorical and periodic"),
        (5, {"log": ["m"]}, r"log names 'm', but the variables are \['n'\]"),
    ],
)
def test_kinds_that_cannot_be(high, flags, complaint):
    flags = dict.fromkeys(["integrality", "periodic", "log"]) | flags
    with pytest.raises(ValueError, match=complaint):
        checked_kinds(np.array([[1.0, high]]), **flags, names=("n",))


def test_starts_by_name():
    point = {"V": 5, "ka": 1, "ke": 3}
    for x0 in (point, [point], pd.Series(point), pd.DataFrame([point])):
        assert checked_starts(x0, BOX, NO, NAMES).tolist() == [[1, 3, 5]]
    with pytest.raises(ValueError, match="lacks a value for 'ke'"):
        checked_starts({"ka": 1}, BOX, NO, NAMES)
    with pytest.raises(ValueError, match="must lie in the box"):
        checked_starts([INF], np.array([[0, INF]]), NO[:1])


def test_bounds_that_scipy_would_broadcast():
    box = checked_bounds(Bounds(0, 5))
    with pytest.warns(UserWarning, match=r"bounds=\[\(0, 5\)\] \* 3") as caught:
        assert checked_starts([1, 2, 3], box, NO[:1], None, Bounds(0, 5)).shape == (3, 1)
    assert caught[0].filename == __file__


def test_xtol():
    assert checked_xtol(None, 3) is None and checked_xtol(0.1, 3).tolist() == [0.1] * 3
    assert checked_xtol({"ke": 0.5}, 3, NAMES).tolist() == [0, 0.5, 0]
    for bad in (-1, np.nan, INF, [1, 2], "1", True, {"ke": 1}):
        with pytest.raises((TypeError, ValueError), match="xtol"):
            checked_xtol(bad, 3)
