"""The digest that tells a stored run's code from edited code."""

import sys
from types import ModuleType

import pytest

from niching.runtime.fingerprint import _is_near, fingerprint

HELPER = "def step(x):\n    return x + 1\n"
# Syntax whose tree has changed between versions of Python.
SOURCE = '''
"""A docstring."""
from niching.{home} import step

class Options:
    size: int = 3

def search(x, *, scale=-1.5e3):
    a, b = x[1:, 0]
    return f"{{a!r:>{{b}}}} é", [step(v) for v in x if v], lambda: (yield)
'''


@pytest.fixture
def digest_of(tmp_path, monkeypatch):
    def digest_of(source=SOURCE, helper=HELPER, home="here.helper", name="method"):
        for module_name, text in [(f"niching.{home}", helper), (name, source.format(home=home))]:
            module = ModuleType(module_name)
            module.__file__, module.__spec__ = str(tmp_path / f"{module_name}.py"), object()
            (tmp_path / f"{module_name}.py").write_text(text, encoding="utf-8")
            monkeypatch.setitem(sys.modules, module_name, module)
        return fingerprint(name)

    return digest_of


def test_it_is_the_same_under_every_python(digest_of):
    assert digest_of() == "41ba20f870b8f4de"


def test_tidying_and_moving_change_nothing(digest_of):
    assert digest_of(home="there.other", name="moved") == digest_of()
    assert digest_of(SOURCE.replace("A docstring", "Another") + "# A comment\n") == digest_of()


def test_an_edit_here_or_in_an_import_changes_it(digest_of):
    edits = [
        digest_of(),
        digest_of(SOURCE.replace("= 3", "= 3.0")),
        digest_of(SOURCE.replace("import step", "import leap as step")),
        digest_of(helper=HELPER.replace("+", "-")),
    ]
    assert len(set(edits)) == len(edits)


def test_what_only_poses_as_a_module_is_passed_over(monkeypatch):
    class Library:  # as cffi makes them
        __slots__ = ()
        __class__ = type(sys)

    monkeypatch.setitem(sys.modules, "posing", Library())
    assert not _is_near("posing", sys.modules[__name__])
