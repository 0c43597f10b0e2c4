"""A result's file: standard JSON, which gives back every bit.

Version 1 is one object::

    {"format": "niching result", "version": 1, "kind": "Result",
     "xl": [[1.0, 0.5]], "xerr": [["nan", "inf"]], ..., "_landscape": {...},
     "types": {"xl": "float64[1,2]", ...}}

`types` describes each field that JSON has no type for. A number that is not finite is a string, and
a complex one is a pair. A field that is itself a result, or a landscape, is an object of this form.
"""

import dataclasses
import json
import math
import os
import pkgutil
import re
import secrets
import struct
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from niching.arguments.inputs import describe
from niching.showing.landscape import Landscape

if TYPE_CHECKING:
    from niching.result import Result

FORMAT, VERSION = "niching result", 1
# The only classes that a file can name.
KINDS = {"Result": "niching.result:Result", "Saddles": "niching.network:Saddles"}
RESERVED = ("format", "version", "kind", "types")
SPELT = {"inf": "7ff0", "-inf": "fff0", "nan": "7ff8", "-nan": "fff8"}  # by their leading bits
_WORDS = {bits.ljust(16, "0"): word for word, bits in SPELT.items()}
_ARRAY = re.compile(r"(bool|u?int\d+|float(?:16|32|64)|complex(?:64|128))\[([\d,]*)\]")
# Of each field: its kinds of dtype, and its shape for n solutions in D variables.
ARRAYS = {
    "xl": "f nD", "funl": "f n", "isolated": "b n", "confirmed": "b n", "violation": "f n",
    "residuals": "f n*", "xerr": "f nD", "active": "i nD", "eigenvalues": "fc n*",
    "cov": "f nDD", "stderr": "f nD", "undetermined": "b nD", "group": "i n",
}  # fmt: skip
LANDSCAPE_ARRAYS = {
    "bounds": "f D2", "history": "f *W", "limits": "f *2", "log": "b D", "integrality": "b D",
    "periodic": "b D", "categorical": "b D",
}  # fmt: skip
SCALARS = {
    "nfev": int, "replayed": int, "nit": int, "njev": int, "success": bool, "message": str,
    "method": str, "coverage": int | float, "names": tuple | None, "_landscape": Landscape,
}  # fmt: skip


def save(result: "Result", path: str | os.PathLike[str]) -> None:
    fields = {"format": FORMAT, "version": VERSION} | _encoded_result(result)
    lines = (
        f" {json.dumps(name)}: {json.dumps(one, allow_nan=False)}" for name, one in fields.items()
    )
    write_whole(_checked_path(path), ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def write_whole(path: Path, data: bytes) -> None:
    """A full disk or a crash leaves the file that was there as it was."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        path.write_bytes(data)
        return
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(4)}.tmp")
    try:
        draft.write_bytes(data)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> "Result":
    """Read a result that `Result.save` wrote. It runs no code from the file.

    The result prints and plots as before, but no longer has the function to call.
    """
    path = _checked_path(path)
    data = path.read_bytes()
    try:
        stored = json.loads(data)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in data[:200].replace(b"\0", b""):
            raise ValueError(f"the result in {path} is damaged or cut short: {error}") from None
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        hint = ". It is a journal: see read_journal" * (b"niching journal" in data[:200])
        raise ValueError(f"{path} is damaged, or is not a result that niching saved{hint}")
    version = stored.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"the result in {path} is of version {version}; upgrade niching to read it"
        )
    try:
        if version != VERSION:
            raise ValueError(f"its version is {version!r}")
        return _decoded_result(stored)
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"the result in {path} is damaged: {error}") from None


def _checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {describe(path)}")
    return Path(path).expanduser()


def _kind_of(thing: Any) -> str | None:
    homes = [f"{kind.__module__}:{kind.__name__}" for kind in type(thing).__mro__]
    return next((name for home in homes for name in KINDS if KINDS[name] == home), None)


def _encoded_result(result: "Result") -> dict[str, Any]:
    fields = {name: one for name, one in vars(result).items() if not name.startswith("_")}
    fields |= {"names": result.names and tuple(result.names), "_landscape": result._landscape}
    return {"kind": _kind_of(result)} | _encoded(fields)


def _encoded(fields: Mapping[str, Any]) -> dict[str, Any]:
    stored, types = {}, {}
    for name, value in fields.items():
        try:
            if name in RESERVED:
                raise TypeError("the file has another use for that name")
            stored[name], kind = _encoded_value(value)
        except (TypeError, ValueError) as error:  # something that the user attached
            warnings.warn(f"the result's {name!r} is not saved: {error}", stacklevel=5)
            continue
        if kind:
            types[name] = kind
    return stored | {"types": types}


def _encoded_value(value: Any) -> tuple[Any, str]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Landscape):
        fields = value._asdict()
        del fields["values_at"], fields["is_free"]
        return _encoded(fields), "landscape"
    if _kind_of(value):
        return _encoded_result(value), "result"
    if isinstance(value, float):
        return _spelt(value), "float"
    if isinstance(value, np.ndarray):
        kind = f"{value.dtype.name}[{','.join(map(str, value.shape))}]"
        if not _ARRAY.fullmatch(kind):
            raise TypeError(f"it is an array of {value.dtype}")
        return _nested_lists(value), kind
    json.dumps(value, allow_nan=False)
    return value, "tuple" * isinstance(value, tuple)


def _nested_lists(array: np.ndarray) -> Any:
    if array.dtype.kind == "c":
        array = np.stack([array.real, array.imag], axis=-1)
    cells, is_spelt = array.astype(object), ~np.isfinite(array)
    cells[is_spelt] = [_spelt(number) for number in array[is_spelt].tolist()]
    return cells.tolist()


def _spelt(number: float) -> float | str:
    if math.isfinite(number):
        return number
    bits = struct.pack(">d", number).hex()
    return _WORDS.get(bits, f"nan:{bits}")


def _decoded_result(stored: Any) -> "Result":
    fields, name = _decoded(stored), stored.get("kind")
    if name not in KINDS:
        raise ValueError(f"it is of the kind {name!r}, which this version of niching does not know")
    kind = pkgutil.resolve_name(KINDS[name])
    declared = {field.name for field in dataclasses.fields(kind)}
    for name in [*ARRAYS, *SCALARS]:
        if name not in fields:
            raise ValueError(f"it lacks {name}")
    _check_fields(fields)
    result = kind(**{name: fields[name] for name in declared & fields.keys()})
    for name in fields.keys() - declared:
        if name.startswith("_") or hasattr(kind, name):
            raise ValueError(f"a result cannot have a field called {name!r}")
        result[name] = fields[name]
    return result


def _decoded(stored: Any) -> dict[str, Any]:
    if not (isinstance(stored, dict) and isinstance(stored.get("types"), dict)):
        raise ValueError("it lacks its table of types")
    fields = {}
    for name in [name for name in stored if name not in RESERVED]:
        try:
            fields[name] = _decoded_value(stored[name], stored["types"].get(name, ""))
        except (ValueError, TypeError, OverflowError) as error:
            raise ValueError(f"in {name}, {error}") from None
    return fields


def _decoded_value(stored: Any, kind: str) -> Any:
    if array := _ARRAY.fullmatch(kind):
        return _array(stored, np.dtype(array[1]), tuple(map(int, re.findall(r"\d+", array[2]))))
    match kind:
        case "":
            return stored
        case "float":
            return _number(stored)
        case "tuple" if isinstance(stored, list):
            return tuple(tuple(one) if isinstance(one, list) else one for one in stored)
        case "result":
            return _decoded_result(stored)
        case "landscape":
            return Landscape(values_at=None, is_free=False, **_decoded(stored))
    raise ValueError(f"{describe(stored)} is not of the type {kind!r}")


def _array(stored: Any, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    cells = [stored]
    for length in shape + (2,) * (dtype.kind == "c"):
        if not all(isinstance(row, list) and len(row) == length for row in cells):
            raise ValueError(f"the lists are not of the shape {shape}")
        cells = [cell for row in cells for cell in row]
    if dtype.kind in "fc":
        numbers = np.array([_number(cell) for cell in cells], np.float64)
        return numbers.view(complex if dtype.kind == "c" else float).astype(dtype).reshape(shape)
    for cell in cells:
        if type(cell) is not (bool if dtype.kind == "b" else int):
            raise ValueError(f"{cell!r} is not of the type {dtype}")
    return np.array(cells, dtype).reshape(shape)


def _number(cell: Any) -> float:
    if type(cell) in (float, int):
        return float(cell)
    if isinstance(cell, str) and (cell in SPELT or re.fullmatch("nan:[7f]ff[0-9a-f]{13}", cell)):
        return struct.unpack(">d", bytes.fromhex(SPELT.get(cell, cell[4:]).ljust(16, "0")))[0]
    raise ValueError(f"{cell!r} is not a number")


def _check_fields(fields: dict[str, Any]) -> None:
    """So that damage shows now, and not as a puzzle in some later plot."""
    for name, kind in SCALARS.items():
        if not isinstance(fields[name], kind):
            raise ValueError(f"{name} is {describe(fields[name])}")
    landscape = fields["_landscape"]
    conditions = 0 if landscape.limits is None else len(landscape.limits)
    sizes = {"2": 2, "W": len(landscape.bounds) + 1 + conditions}
    optional = {"residuals", "cov", "stderr", *Landscape._field_defaults}
    arrays = fields | landscape._asdict()
    for name, rule in (ARRAYS | LANDSCAPE_ARRAYS).items():
        array, (kinds, axes) = arrays[name], rule.split()
        if array is None and name in optional:
            continue
        fits = isinstance(array, np.ndarray) and array.dtype.kind in kinds
        if not (fits and array.ndim == len(axes)) or any(
            axis != "*" and sizes.setdefault(axis, length) != length
            for axis, length in zip(axes, array.shape)
        ):
            raise ValueError(f"{name} does not fit the other fields")
    _check_texts(fields["names"], landscape.labels, fields["xl"])


def _check_texts(names: Any, labels: Any, xl: np.ndarray) -> None:
    def are_texts(some: Any) -> bool:
        return isinstance(some, tuple) and all(isinstance(one, str) for one in some)

    if names is not None and not (are_texts(names) and len(names) == xl.shape[1]):
        raise ValueError("names does not fit the other fields")
    if labels is not None and not (
        len(labels) == xl.shape[1]
        and all(map(are_texts, labels))
        and all(np.isin(x, range(len(some))).all() for x, some in zip(xl.T, labels) if some)
    ):
        raise ValueError("labels does not fit the other fields")
