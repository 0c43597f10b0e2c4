"""On a Numba that we have not tried, kernels are compiled by stock Numba, to the same effect."""

import os
import subprocess
import sys

import numba
import pytest

from niching.runtime import jit, waiting

HELPER = "from niching.runtime.jit import njit\n@njit\ndef step(x): return x + {}\n"
KERNEL = """
import numba
from helper import step
from niching.runtime.jit import njit
@njit(allocates=False)
def kernel(x): return 10 * step(x) / 0.5
print(kernel(1), len(kernel.stats.cache_hits), type(kernel) is type(numba.njit(lambda: 0)))
"""


@pytest.fixture
def decide(monkeypatch, capsys):
    """Whether the internals would be used, and what is said over two kernels."""
    monkeypatch.delenv("NICHING_STOCK_NUMBA", raising=False)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    waiting.say_once.cache_clear()
    uses_internals = jit.uses_internals.__wrapped__
    return lambda: (uses_internals() or uses_internals(), capsys.readouterr().err)


def test_a_version_that_was_not_tried_is_announced_once(decide, monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.680.1")
    is_used, said = decide()
    assert not is_used and said.count("not tried with Numba 0.680.1") == 1


@pytest.mark.skipif(not jit.uses_internals(), reason="stock Numba is in use")
def test_internals_that_fail_their_check_are_not_used(decide, monkeypatch):
    assert decide()[0]
    monkeypatch.setattr("niching.runtime.linking.ProgramCompiler.unpack", None)
    monkeypatch.setattr("niching.runtime.linking._Compiler._compile_into", None)
    is_used, said = decide()
    assert not is_used and "fails with this Numba" in said


def test_stock_kernels_are_cached_and_notice_an_edit_to_a_helper(tmp_path):
    def run(step):
        (tmp_path / "helper.py").write_text(HELPER.format(step))
        env = os.environ | {"NICHING_STOCK_NUMBA": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "kernel.py"]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    (tmp_path / "kernel.py").write_text(KERNEL)
    assert [run(1), run(1), run(2)] == [
        ["40.0", "0", "True"],
        ["40.0", "1", "True"],
        ["60.0", "0", "True"],
    ]
