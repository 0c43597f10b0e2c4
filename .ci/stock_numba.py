"""The README's examples and a published method, compiled as for a Numba that we have not tried.

The method must give the result that our own way of compiling gives. The examples take minutes to
compile, so they run only with `--examples`.
"""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

import niching
from niching.runtime.jit import uses_internals

README = Path(__file__).parents[1] / "README.md"


def published_result() -> str:
    problem = niching.problems.cec2013(4)
    result = niching.maximize(
        problem, problem.bounds, method="crowding_de", raw=True, max_evals=3000, rng=1
    )
    return str(result.xl.round(9).tolist())


def run_examples() -> list[niching.Result]:
    scope: dict[str, object] = {}
    with contextlib.redirect_stdout(None):
        for code in re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL):
            exec(code, scope)
    return [value for value in scope.values() if isinstance(value, niching.Result)]


if os.environ.get("NICHING_STOCK_NUMBA") != "1":
    stock = os.environ | {"NICHING_STOCK_NUMBA": "1"}
    subprocess.run(
        [sys.executable, __file__, published_result(), *sys.argv[1:]], env=stock, check=True
    )
else:
    assert not uses_internals()
    assert published_result() == sys.argv[1], "stock Numba gives another result"
    if "--examples" in sys.argv:
        results = run_examples()
        assert results and all(result.success for result in results), results
