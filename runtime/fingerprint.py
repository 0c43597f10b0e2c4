"""A hash of a module's code and of all the project code that it imports.

The run store uses it to notice an edit. Comments, docstrings, layout and the folders of modules are
left out, so tidying does not outdate stored runs. It is the same under every version of Python.
"""

import ast
import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_COMPILER = "niching.runtime.jit"  # how kernels are compiled is no part of what they compute


class _File(NamedTuple):
    spec: object  # a reload replaces it
    source: bytes


# A file is read once per import: the hash must describe the code that is running.
_files: dict[str, _File] = {}
_noted: dict[str, _File] = {}


def fingerprint(*module_names: str) -> str:
    """Hash imported modules together with whatever they import, at their top level, from
    `niching` or from their own folder."""
    digests: dict[str, str] = {}
    pending = list(module_names)
    while pending:
        name = pending.pop()
        if name not in digests:
            module = sys.modules[name]
            code, statements = _parse(_file_of(module).source)
            imports = [
                (bound, origin)
                for bound, origin in _imports(statements, module)
                if _is_near(origin, module) and sys.modules[origin].__name__ != _COMPILER
            ]
            # An imported module counts by what it holds, and not by where it is.
            links = [bound + _parse(_file_of(sys.modules[at]).source)[0] for bound, at in imports]
            digests[name] = code + "".join(sorted(links))
            pending += [origin for _, origin in imports]
    return digest("".join(sorted(set(digests.values()))))


def note_sources(module_name: str) -> None:
    """Read the files that a module's fingerprint may need now, while it is being imported."""
    module = sys.modules.get(module_name)
    if module is None or not getattr(module, "__file__", None):
        return
    with contextlib.suppress(OSError):
        if module.__spec__ is None:  # a script, which can be run again with no sign of it
            _files.pop(module_name, None)
        file = _file_of(module)
        if _noted.get(module_name) != file:
            _noted[module_name] = file
            for name in [name for name in list(sys.modules) if _is_near(name, module)]:
                _file_of(sys.modules[name])


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _file_of(module: ModuleType) -> _File:
    known = _files.get(module.__name__)
    if known is None or known.spec is not module.__spec__:
        source = Path(getattr(module, "__file__", None) or "").read_bytes()
        known = _files[module.__name__] = _File(module.__spec__, source)
    return known


@functools.cache
def _parse(source: bytes) -> tuple[str, list[ast.stmt]]:
    body = ast.parse(source).body
    code = [statement for statement in body if not _is_project_import(statement)]
    return digest(_spell(code)), [s for s in body if not isinstance(s, ast.FunctionDef)]


def _is_project_import(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.ImportFrom) and str(statement.module).startswith("niching.")


def _spell(node: Any) -> str:
    """A syntax tree as text. Empty fields are left out, because each Python adds some."""
    if isinstance(node, list):
        return ",".join([_spell(item) for item in node if not _is_docstring(item)])
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = [(name, getattr(node, name, None)) for name in node._fields if name != "ctx"]
    if isinstance(node, ast.JoinedStr):  # some versions pad an f-string with empty pieces
        fields = [("values", [v for v in node.values if getattr(v, "value", None) != ""])]
    spelled = [(name, _spell(value)) for name, value in fields if value is not None]
    return (
        f"{type(node).__name__}({';'.join([f'{name}={text}' for name, text in spelled if text])})"
    )


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _imports(body: list[ast.stmt], importer: ModuleType) -> Iterator[tuple[str, str]]:
    """Each name that is imported, and the module that it is or comes from."""
    for statement in body:
        if isinstance(statement, ast.Try):
            yield from _imports(statement.body, importer)
        elif isinstance(statement, ast.Import):
            yield from ((str(alias.asname), alias.name) for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            origin = "." * statement.level + (statement.module or "")
            origin = resolve_name(origin, importer.__package__)
            for alias in statement.names:
                submodule = f"{origin}.{alias.name}"
                yield _spell(alias), submodule if submodule in sys.modules else origin


def _is_near(name: str, importer: ModuleType) -> bool:
    # Not `getattr`, which would wake a lazy module, nor `isinstance`, which cffi's libraries pass.
    module = sys.modules.get(name)
    is_module = issubclass(type(module), ModuleType)
    scope = object.__getattribute__(module, "__dict__") if is_module else {}
    path = str(scope.get("__file__"))
    if not path.endswith(".py"):
        return False
    folder = str(importer.__file__).rpartition(os.sep)[0] + os.sep
    is_beside = path.startswith(folder) and path.count(os.sep, len(folder)) <= 1
    return is_beside or name.startswith("niching.")
