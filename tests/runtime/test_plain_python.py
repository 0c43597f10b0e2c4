"""With NUMBA_DISABLE_JIT=1, every method runs as plain Python."""

import os
import subprocess
import sys
from pathlib import Path

PLAIN = os.environ | {"NUMBA_DISABLE_JIT": "1"}
CONTRACT = Path(__file__).parents[1] / "algorithms" / "test_contract.py"
STEPPING = """
import sys, niching
seen = set()
sys.setprofile(lambda frame, *_: seen.add(frame.f_code.co_name))
ring = {"type": "ineq", "fun": lambda x: 1.5 - x @ x}
assert len(niching.roots(lambda x: x * x - 1, [(-2, 2)] * 2, max_evals=500, rng=1).xl) == 4
assert niching.minimize(lambda x: x[0], [(-2, 2)] * 2, constraints=ring, max_evals=200).fun < -1.2
assert {"evaluate_generally", "take_in", "merit_of"} <= seen
"""


def test_every_method_keeps_the_contract():
    chosen = "test_constant and hopscotch or budgets_smaller or the_clean_answer"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "-p",
        "no:cacheprovider",
        CONTRACT,
        "-k",
        chosen,
    ]
    done = subprocess.run(command, env=PLAIN, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_a_debugger_sees_the_kernels():
    subprocess.run([sys.executable, "-c", STEPPING], env=PLAIN, check=True)
