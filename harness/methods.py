"""Finding an experiment's algorithm: a registered name, or the path of a user's own file.

Either may end in `@` and a git revision.
"""

import functools
import importlib.util
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from niching.algorithms import registry
from niching.harness.revisions import Revision, commit_of, repository_of
from niching.kernels import box, keeper, options
from niching.runtime.arrays import Floats

_KERNEL_FOLDERS = ("kernels", "algorithms")  # the second held the kernels in the first release


class Code(NamedTuple):
    """An algorithm, and the modules of its own time that run it."""

    algorithm: ModuleType
    keeper: ModuleType = keeper
    box: ModuleType = box
    options: ModuleType = options


class _NoOptions(NamedTuple):
    pass


def split_revision(method: str) -> tuple[str, str | None]:
    """The name or path, and the revision if there is one."""
    if method.endswith(".py") or "@" not in method:
        return method, None
    at = method.rindex(".py@") + len(".py") if ".py@" in method else method.index("@")
    return method[:at], method[at + 1 :]


def is_file(method: str) -> bool:
    return split_revision(method)[0].endswith(".py")


def method_name(method: str) -> str:
    """Without folder, suffix or revision."""
    name = split_revision(method)[0]
    return Path(name).stem if is_file(method) else name


def pinned(method: str) -> str:
    """The method as any process understands it: with its whole path, and its commit's hash."""
    name, revision = split_revision(method)
    file = Path(name).resolve() if is_file(method) else None
    if revision is None:
        return str(file or name)
    try:
        return f"{file or name}@{commit_of(repository_of(file), revision)}"
    except ValueError as error:
        raise ValueError(f"{method}: {error}") from error


def load_code(method: str) -> Code:
    name, revision = split_revision(method)
    if revision is not None:
        return _load_revision(name, revision)
    return Code(_load_file(Path(name).resolve()) if is_file(name) else registry.load(name))


def load_method(method: str) -> ModuleType:
    return load_code(method).algorithm


def declared_options(method: str) -> Any:
    return getattr(load_method(method), "Options", _NoOptions)


def options_for(method: str, given: Mapping[str, Any], bounds: Floats) -> Any:
    code, declared = load_code(method), declared_options(method)
    return code.options.resolve_options(declared, given, code.box.Box(bounds), method_name(method))


@functools.cache
def _load_revision(name: str, revision: str) -> Code:
    file = Path(name).resolve() if is_file(name) else None
    repository = repository_of(file)
    then = Revision(repository, commit_of(repository, revision), file and file.parent)
    module, where = file.stem if file else f"niching.algorithms.{name}", f"commit {then.commit:.7}"
    if "." in method_name(name) or then.path_of(module) is None:
        raise ValueError(f"{where} has no algorithm {name!r}")
    homes = [
        [f"niching.{folder}.{part}" for folder in _KERNEL_FOLDERS] for part in Code._fields[1:]
    ]
    parts = [next(filter(then.path_of, names), names[0]) for names in homes]
    try:
        code = Code(*then.import_modules([module, *parts], copied=[module] if file else []))
    except (ImportError, SyntaxError, OSError) as error:
        raise ValueError(f"{name} of {where} cannot be loaded: {error}") from error
    if not callable(getattr(code.algorithm, "search", None)):
        raise ValueError(f"{name} of {where} must define search(gate, rng, options)")
    return code


@functools.cache
def _load_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"niching_user_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise ValueError(f"there is no algorithm file {path}")
    if spec.name in sys.modules:
        raise ValueError(f"two algorithm files are both named {path.name}; rename one")
    # Like a script, the file may import its neighbours.
    sys.path.append(str(path.parent))
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
        if not callable(getattr(module, "search", None)):
            raise ValueError(f"{path} must define search(gate, rng, options)")
    except BaseException:
        del sys.modules[spec.name]
        raise
    return module
