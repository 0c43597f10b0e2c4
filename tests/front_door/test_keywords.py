"""The calls share their keywords, and each shows and checks its own."""

import inspect
import pydoc
import re

import numpy as np
import pytest

import niching
from niching.arguments.key import Key
from niching.arguments.keywords import Keywords
from niching.running.plan import Plan

BOX = [(0, 1), (2, 2), (-1, 0)]
CALLS = [niching.minimize, niching.maximize, niching.roots, niching.least_squares]


@pytest.mark.parametrize("call", [*CALLS, niching.AskTell])
def test_help_shows_each_keyword_with_its_default(call):
    parameters = inspect.signature(call).parameters
    assert (parameters["method"].default, parameters["tol"].default) == ("auto", None)
    assert ("workers" in parameters) == (call is not niching.AskTell)
    assert re.search(r"raw: bool = False", pydoc.render_doc(call))


def test_minimize_documents_them_all():
    documented = re.findall(r"(?m)^(\w+)(?:, (\w+))?\n    ", inspect.getdoc(niching.minimize))
    assert set(Keywords.__annotations__) <= {name for pair in documented for name in pair}


def test_a_keyword_of_another_call_or_a_misspelt_one_is_refused():
    with pytest.raises(TypeError, match=r"roots\(\) .* 'maxevals'. Did you mean 'max_evals'"):
        niching.roots(sum, BOX, maxevals=9)
    for name in ("goal", "maximize", "absolute_sigma"):
        with pytest.raises(TypeError, match=f"unexpected keyword argument '{name}'"):
            niching.minimize(sum, BOX, **{name: True})
    with pytest.raises(TypeError, match=r"AskTell\(\) got an unexpected .* 'workers'"):
        niching.AskTell(BOX, workers=2)


def test_a_key_sees_every_variable():
    key = Key(lambda x: [np.sort(x)], Plan(BOX).box)
    assert key(np.array([0.5, -0.5])).tolist() == [-0.5, 0.5, 2]


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"key": "sort"}, "key must be callable"),
        ({"key": lambda a, b, c: a}, "key is called with all the variables"),
        ({"key": lambda x: x.sort()}, "key must return real numbers, but gave None"),
        ({"key": np.sort, "raw": True}, "no use for key"),
    ],
)
def test_a_bad_key_is_refused_before_any_evaluation(keywords, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        niching.minimize(pytest.fail, BOX, **keywords)
