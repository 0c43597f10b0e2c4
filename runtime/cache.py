"""A disk cache for kernels that notices edits to the helpers that they call.

Numba's own cache watches only a kernel's own file, and its shared index can pair one
signature with another's code when processes compile at the same time. Here each entry is one
file, named by the `ingredients` that went into it, and by the processor, Python and
Numba that it is for. An entry made for another is never opened.
"""

import contextlib
import os
import pickle
import re
import sys
import zlib
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.serialize import dumps

from niching.runtime.files import cache_home, write_atomically
from niching.runtime.fingerprint import digest, fingerprint
from niching.runtime.ingredients import Unknowable, ingredients
from niching.runtime.waiting import say_once

# Filled when a wheel is built, and only read afterwards.
SHIPPED = Path(__file__).with_name("precompiled")
OUTDATED_KEPT = 12  # entries of each kernel, so that undoing an edit compiles nothing

_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class KernelCache:
    """One kernel's compiled code, a file per signature. Numba's dispatcher calls the methods."""

    def __init__(self, kernel: Any) -> None:
        self.kernel, self.function, self.compiler = kernel, kernel.py_func, kernel.compiler
        self.stem = re.sub(r"[^\w.]", "", f"{self.function.__module__}.{self.function.__name__}")

    @property
    def cache_path(self) -> str:
        return str(self._folders()[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context)
        if name is None:
            return None
        for folder in (*self._folders(), SHIPPED):
            try:
                saved_for, packed = pickle.loads(zlib.decompress((folder / name).read_bytes()))
            except Exception:  # absent or damaged
                continue
            if saved_for == _arguments(signature):
                return self.compiler.unpack(context, packed)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        name = self._file_name(signature, compiled.target_context)
        holds_addresses = compiled.library.has_dynamic_globals
        if name is None or holds_addresses or compiled.lifted:
            return
        entry = dumps((_arguments(signature), self.compiler.pack(compiled)))
        content = zlib.compress(entry, level=1)
        for folder in self._folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                write_atomically(folder / name, content)
                self._prune(folder, name)
                return
        say_once(
            "compiled kernels cannot be saved, so every run will compile them again. "
            "Set NUMBA_CACHE_DIR to a folder that you can write to."
        )

    def flush(self) -> None:
        for folder in self._folders():
            for path in folder.glob(f"{self.stem}-*.nbc"):
                path.unlink(missing_ok=True)

    def _prune(self, folder: Path, newest: str) -> None:
        current = newest.rpartition("-")[0]
        entries = folder.glob(f"{self.stem}-*.nbc")
        outdated = [path for path in entries if not path.name.startswith(current)]
        with contextlib.suppress(OSError):  # another process may be pruning too
            for path in sorted(outdated, key=os.path.getmtime)[:-OUTDATED_KEPT]:
                path.unlink()

    def _folders(self) -> list[Path]:
        """Where entries go: the first of these that can be written."""
        source = Path(self.function.__code__.co_filename).absolute().parent
        own = f"{source.name}-{digest(str(source))}"
        if numba.config.CACHE_DIR:
            return [Path(numba.config.CACHE_DIR, own)]
        return [source / "__pycache__", cache_home() / own]

    def _file_name(self, signature: Any, context: Any) -> str | None:
        if not os.path.isfile(self.function.__code__.co_filename):  # typed at a prompt
            return None
        platform = (
            (context.codegen().magic_tuple(), sys.implementation.cache_tag),
            (numba.__version__, llvmlite.__version__, np.__version__.split(".")[0]),
            [str(getattr(numba.config, setting)) for setting in _SETTINGS],
        )
        try:
            code = ingredients(self.kernel, fingerprint(self.compiler.__module__))
            variant = ingredients(self.compiler.__name__, _arguments(signature), platform)
        except (Unknowable, OSError):
            return None
        return f"{self.stem}-{code}-{variant}.nbc"


def _arguments(signature: Any) -> tuple:
    return tuple(getattr(signature, "args", signature))
