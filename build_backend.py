"""Setuptools, with one more step: a wheel gets the kernels of the public calls, ready compiled.

They serve machines with the builder's processor, Python and very version of Numba. Others compile
on first use. An editable install skips the step, and so do NICHING_PRECOMPILE=0 and stock Numba.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403
from setuptools.command.build_py import build_py

IS_WANTED = os.environ.get("NICHING_PRECOMPILE") != "0"
UNNEEDED = ("ioh", "matplotlib", "pandas", "pillow", "scikit-learn", "seaborn")
COMPILE = """
from niching import precompile
from niching.runtime.jit import uses_internals
if uses_internals():
    precompile.main()
"""


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:  # type: ignore[no-redef]
    import tomllib

    dependencies = tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]
    needed = [name for name in dependencies if IS_WANTED and not name.startswith(UNNEEDED)]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *needed]


class BuildWithKernels(build_py):
    def run(self) -> None:
        super().run()
        if self.editable_mode:
            return
        built = Path(self.build_lib).absolute()
        shipped = built / "niching" / "runtime" / "precompiled"
        shutil.rmtree(shipped, ignore_errors=True)
        if not IS_WANTED:
            return
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-B", "-c", COMPILE]
            if subprocess.call(command, cwd=built, env=os.environ | {"NUMBA_CACHE_DIR": cache}):
                self.warn("the kernels could not be compiled now, and will be on first use")
            shipped.mkdir()
            for entry in Path(cache).rglob("*.nbc"):
                shutil.copy(entry, shipped)
