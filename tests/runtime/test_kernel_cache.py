"""Editing a kernel, or anything that it uses, takes effect with no cache to clear."""

import importlib
import io
import runpy
import sys
import time

import numba
import pytest

from niching.runtime import waiting
from niching.runtime.jit import uses_internals

HELPER = """
from numba.extending import register_jitable
from niching.runtime.jit import njit

@register_jitable
def offset():
    return 0
"""
PARTS = """
from typing import NamedTuple
import numpy as np
from niching.runtime.jit import njit

STEP = 1
TABLE = np.array([0, 5])

class Pair(NamedTuple):
    a: int
    b: int

@njit
def step(x, scale=1):
    return scale * (x + STEP) + TABLE[0]

@njit
def unrelated(x):
    return x + 100
"""
KERNEL = """
import edited_parts
from edited_helper import offset
from niching.runtime.jit import njit

@njit
def first(pair):
    return pair.a

@njit
def kernel(pair):
    return 10 * edited_parts.step(first(pair)) + offset()
"""
FILES = {"edited_helper": HELPER, "edited_parts": PARTS, "edited_kernel": KERNEL}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import the files afresh after one edit. Gives the answer and the kernels compiled."""
    if not uses_internals():
        pytest.skip("stock Numba is in use, with its own cache")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        module = importlib.import_module("edited_kernel")
        with numba.core.event.install_recorder("numba:compile") as events:
            answer = module.kernel(module.edited_parts.Pair(a=1, b=2))
        compiled = {event.data["dispatcher"].py_func.__name__ for _, event in events.buffer}
        return answer, compiled & {"first", "kernel", "step", "unrelated"}

    yield run
    for name in FILES:
        sys.modules.pop(name, None)


def test_an_edit_recompiles_what_it_changes_and_nothing_else(run):
    assert run() == (20, {"first", "kernel", "step"})
    assert run() == (20, set())
    assert run("@njit\n", "# A comment.\n\n@njit\n") == (20, set())
    assert run("x + 100", "x + 200") == (20, set())
    assert run("10 *", "20 *") == (40, {"kernel"})
    assert run("STEP = 1", "STEP = 2") == (30, {"kernel", "step"})
    assert run("scale=1", "scale=2") == (40, {"kernel", "step"})
    assert run("[0, 5]", "[1, 5]") == (30, {"kernel", "step"})
    assert run("return 0", "return 3") == (23, {"kernel"})
    assert run("a: int\n    b: int", "b: int\n    a: int") == (20, {"first", "kernel"})
    assert run() == (20, set())


def test_damaged_entries_are_compiled_again(run, tmp_path):
    run()
    for entry in (tmp_path / "__pycache__").glob("*.nbc"):
        entry.write_bytes(b"damaged")
    assert run() == (20, {"first", "kernel", "step"})


def test_shipped_entries_are_used(run, tmp_path, monkeypatch):
    run()
    shipped = (tmp_path / "__pycache__").rename(tmp_path / "shipped")
    monkeypatch.setattr("niching.runtime.cache.SHIPPED", shipped)
    assert run() == (20, set())
    assert run("STEP = 1", "STEP = 2") == (30, {"kernel", "step"})


def test_a_script_that_is_edited_and_run_again_runs_its_new_code(tmp_path):
    script = tmp_path / "script.py"
    for value in (1, 2):
        script.write_text(
            f"from niching.runtime.jit import njit\n@njit\ndef f(): return {value}\nanswer = f()"
        )
        assert runpy.run_path(str(script), run_name="__main__")["answer"] == value


def test_a_cache_that_cannot_be_written_is_reported_once(run, tmp_path, monkeypatch, capsys):
    (tmp_path / "a file").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "a file"))
    waiting.say_once.cache_clear()
    assert run()[0] == 20
    assert capsys.readouterr().err.count("Set NUMBA_CACHE_DIR") == 1


def test_a_terminal_shows_progress_and_is_left_clean(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(waiting, "PATIENCE", 0.0)
    monkeypatch.setattr(waiting, "REDRAW", 0.001)
    with waiting.compiling(runpy.run_path):
        for _ in range(10_000):
            if "now runpy.run_path" not in terminal.getvalue():
                time.sleep(0.001)
    *_, progress, blank, last = terminal.getvalue().split("\r")
    assert "now runpy.run_path" in terminal.getvalue()
    assert (blank, last) == (" " * len(progress), "")
