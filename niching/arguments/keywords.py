"""The keywords of the public calls, each with its type and default. `minimize` documents them.

To add one, give it a line here, and read it in `plan.py`.
"""

import difflib
import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypedDict, TypeVar, get_args, get_origin, get_type_hints

Function = TypeVar("Function", bound=Callable[..., Any])


class SearchKeywords(TypedDict, total=False):
    """Those that decide which points are evaluated. A default follows its type, or is None."""

    constraints: Annotated[Any, ()]
    integrality: Any
    periodic: Any
    log: Any
    categorical: Any
    key: Callable[..., Any] | None
    x0: Any
    jac: Callable[..., Any] | bool | None
    method: Annotated[str, "auto"]
    options: Mapping[str, Any] | None
    max_evals: float | None
    coverage: float | None
    find: Annotated[Literal["global", "all"], "global"]
    tol: float | None
    xtol: Any
    raw: Annotated[bool, False]
    rng: Any
    seed: Any
    batch: int | None
    journal: str | os.PathLike[str] | None


class Keywords(SearchKeywords, total=False):
    """With those that say how to call the function."""

    workers: Annotated[Any, 1]
    vectorized: Annotated[bool, False]
    callback: Callable[..., Any] | None
    progress: bool | None
    max_time: float | None
    timeout: float | None


def spelled_out(function: Function) -> Function:
    """Show `**keywords: Unpack[...]` one by one to `help`, as editors and mypy see them."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    keywords = _parameters(get_args(rest.annotation)[0])
    function.__signature__ = signature.replace(parameters=[*own, *keywords])  # type: ignore[attr-defined]
    return function


def checked_keywords(call: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse any that a call which is `spelled_out` does not take, as Python would."""
    known = inspect.signature(call).parameters
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1, cutoff=0.75)
            hint = f". Did you mean {near[0]!r}?" if near else ""
            title = call.__qualname__.removesuffix(".__init__")
            raise TypeError(f"{title}() got an unexpected keyword argument {name!r}{hint}")
    return dict(given)


def with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    return {one.name: one.default for one in _parameters(Keywords)} | dict(given)


@functools.cache
def _parameters(keywords: type) -> list[inspect.Parameter]:
    parameters = []
    for name, hint in get_type_hints(keywords, include_extras=True).items():
        kind, default = get_args(hint) if get_origin(hint) is Annotated else (hint, None)
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
            )
        )
    return parameters
