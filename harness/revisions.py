"""Importing modules as they were at a git revision, beside the working copy's.

A module is taken from the revision if it differs from the working copy's, or imports one that does.
Such modules are written to a cache as a package of their own, with their imports of each other
redirected. All the rest are the working copy's very modules, and need no compiling again.
"""

import ast
import functools
import importlib
import os
import sys
from collections.abc import Sequence
from importlib.util import decode_source, resolve_name
from pathlib import Path, PurePosixPath
from types import ModuleType

from niching.analysis import provenance
from niching.analysis.provenance import git
from niching.runtime.files import write_atomically
from niching.runtime.fingerprint import digest

# The public calls, and the compiler: how kernels are compiled is no part of what they compute.
_ALWAYS_TODAY_S = {"niching", "niching.jit", "niching.runtime.jit"}

Import = ast.Import | ast.ImportFrom


def repository_of(file: Path | None) -> Path:
    """The top folder of the clone that holds a user's file or, with no file, this project."""
    if file is not None:
        return Path(os.fsdecode(git(file.parent, "rev-parse", "--show-toplevel").strip())).resolve()
    if not provenance.is_clone(provenance.CHECKOUT):
        raise ValueError("revisions need a git clone of niching, installed with pip install -e")
    return provenance.CHECKOUT


def commit_of(repository: Path, revision: str) -> str:
    """The full hash, which stays the same when a branch moves."""
    try:
        name = f"{revision}^{{commit}}"
        return git(repository, "rev-parse", "--verify", "--end-of-options", name).decode().strip()
    except ValueError as error:
        raise ValueError(f"git knows no revision {revision!r} in {repository} ({error})") from error


class Revision:
    """The files of one commit. Modules in the folder `beside` import each other by bare names."""

    def __init__(self, repository: Path, commit: str, beside: Path | None = None) -> None:
        self.repository, self.commit = repository, commit
        self._paths = set(git(repository, "ls-tree", "-rz", "--name-only", commit).split(b"\0"))
        self._beside = beside and PurePosixPath(beside.relative_to(repository).as_posix())
        self._is_project = repository == provenance.CHECKOUT

    def path_of(self, module: str) -> str | None:
        """The module's file in this commit, if it has one."""
        top, *rest = module.split(".")
        if module in _ALWAYS_TODAY_S:
            stems = []
        elif top == "niching":
            stems = [PurePosixPath(*rest), PurePosixPath(top, *rest)] if self._is_project else []
        else:
            stems = [self._beside.joinpath(top, *rest)] if self._beside else []
        paths = [f"{stem}{end}" for stem in stems for end in ("/__init__.py", ".py")]
        return next((path for path in paths if os.fsencode(path) in self._paths), None)

    def import_modules(
        self, modules: Sequence[str], copied: Sequence[str] = ()
    ) -> list[ModuleType]:
        """Those in `copied` come from the commit even if they have not changed."""
        sources, needs = self._read(modules)
        copies = {name for name in sources if name in copied or self._differs(name, sources[name])}
        while more := {name for name in sources if needs[name] & copies} - copies:
            copies |= more
        package = f"niching.at_{digest(repr(sorted((name, sources[name]) for name in copies)))}"
        names = {name: f"{package}.{name.removeprefix('niching.')}" for name in copies}
        if copies and package not in sys.modules:
            self._write(package, {name: sources[name] for name in copies}, names)
        if self._beside and (folder := str(self.repository / self._beside)) not in sys.path:
            sys.path.append(folder)
        return [importlib.import_module(names.get(name, name)) for name in modules]

    def _read(self, modules: Sequence[str]) -> tuple[dict[str, str], dict[str, set[str]]]:
        """The source of each module that `modules` lead to, and what it imports."""
        sources, needs, pending = {}, {}, list(modules)
        while pending:
            if (name := pending.pop()) not in sources and (path := self.path_of(name)):
                sources[name] = _source_at(self.repository, self.commit, path)
                needs[name] = {
                    self._origin(statement, alias, name)
                    for statement in _imports(sources[name])
                    for alias in statement.names
                }
                pending += needs[name]
        return sources, needs

    def _differs(self, module: str, source: str) -> bool:
        today = self.repository / str(self.path_of(module))
        return not today.is_file() or decode_source(today.read_bytes()) != source

    def _is_package(self, module: str) -> bool:
        return str(self.path_of(module)).endswith("/__init__.py")

    def _base(self, statement: ast.ImportFrom, importer: str) -> str:
        package = importer if self._is_package(importer) else importer.rpartition(".")[0]
        return resolve_name("." * statement.level + (statement.module or ""), package)

    def _origin(self, statement: Import, alias: ast.alias, importer: str) -> str:
        """The module that an imported name is, or comes from."""
        if isinstance(statement, ast.Import):
            return alias.name
        base = self._base(statement, importer)
        return f"{base}.{alias.name}" if self.path_of(f"{base}.{alias.name}") else base

    def _write(self, package: str, sources: dict[str, str], names: dict[str, str]) -> None:
        cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folder = Path(cache or Path.home() / ".cache", "niching", "revisions", package)
        for module, source in sources.items():
            stem = folder.joinpath(*module.removeprefix("niching.").split("."))
            file = stem / "__init__.py" if self._is_package(module) else Path(f"{stem}.py")
            content = self._redirected(source, module, names).encode()
            if not file.is_file() or file.read_bytes() != content:
                file.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(file, content)
        importlib.invalidate_caches()
        sys.modules[package] = ModuleType(package)
        sys.modules[package].__path__ = [str(folder)]

    def _redirected(self, source: str, module: str, names: dict[str, str]) -> str:
        """`source`, importing each module in `names` by its new name. Lines keep their numbers."""
        lines = source.encode().splitlines(keepends=True)  # the parser counts bytes
        for statement in sorted(_imports(source), key=lambda s: (-s.lineno, -s.col_offset)):
            origins = [self._origin(statement, alias, module) for alias in statement.names]
            is_relative = isinstance(statement, ast.ImportFrom) and statement.level > 0
            if is_relative or not names.keys().isdisjoint(origins):
                text = "; ".join(self._import(statement, a, module, names) for a in statement.names)
                first, end = statement.lineno - 1, statement.end_lineno or 0
                before = lines[first][: statement.col_offset]
                after = lines[end - 1][statement.end_col_offset :]
                lines[first:end] = [before + text.encode() + after, *[b"\n"] * (end - first - 1)]
        return b"".join(lines).decode()

    def _import(self, statement: Import, alias: ast.alias, by: str, names: dict[str, str]) -> str:
        origin = self._origin(statement, alias, by)
        if isinstance(statement, ast.ImportFrom):
            base, home = self._base(statement, by), names.get(origin, origin)
            home = home if origin == base else home.rpartition(".")[0]
            return f"from {home} import {ast.unparse(alias)}"
        if origin not in names:
            return f"import {ast.unparse(alias)}"
        if "." in origin and not alias.asname:
            raise ValueError(f"to load {by} at a revision, its `import {origin}` needs an `as`")
        return f"import {names[origin]} as {alias.asname or origin}"


@functools.cache
def _source_at(repository: Path, commit: str, path: str) -> str:
    return decode_source(git(repository, "cat-file", "blob", f"{commit}:{path}"))


@functools.cache
def _imports(source: str) -> list[Import]:
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, Import)]
