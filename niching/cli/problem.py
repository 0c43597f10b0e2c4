"""What `--var`, `--constraint`, `--xtol` and `--x0` say, as the library's arguments."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from niching.evaluation.program import Variable

KINDS = {
    "log": "is_log",
    "integer": "is_whole",
    "int": "is_whole",
    "angle": "is_angle",
    "periodic": "is_angle",
}
_RANGE = re.compile(r"(?:[-+\d.,ed]*|-?inf|-?[\d.]*pi):.*", re.IGNORECASE)
_MULTIPLE_OF_PI = re.compile(r"([-+]?)([\d.]*)pi")


class Limit(NamedTuple):
    name: str
    low: float
    high: float


def read_variables(specs: Sequence[str]) -> list[Variable]:
    variables = [_variable(spec) for spec in specs]
    for name, count in Counter(one.name for one in variables).items():
        if count > 1:
            raise ValueError(f"--var {name} is given {count} times")
    return variables


def _variable(spec: str) -> Variable:
    name, _, text = (part.strip() for part in spec.partition("="))
    flag = f"--var {spec}"
    if not (name and text) or set(name) & set("{}"):
        raise ValueError(f"{flag}: write a name and a range, as in --var length=0.1:2")
    if "," in text and not _RANGE.fullmatch(text):
        labels = tuple(label.strip() for label in next(csv.reader([text], skipinitialspace=True)))
        if not all(labels) or len(set(labels)) < len(labels):
            raise ValueError(f"{flag}: a label is empty or repeated")
        return Variable(name, (0, len(labels) - 1), labels=labels)
    if ":" not in text:
        value = _number(text, flag, "a range such as 0.1:2, labels such as a,b, or a number")
        return Variable(name, (value, value), is_whole=bool(re.fullmatch(r"[-+]?\d+", text)))
    low, high, *words = text.split(":")
    for word in words:
        if word not in KINDS:
            raise ValueError(
                f"{flag}: after the range may come log, integer or angle, not {word!r}"
            )
    kinds: dict[str, Any] = {KINDS[word]: True for word in words}
    return Variable(name, _ends(low, high, flag), **kinds)


def _ends(low: str, high: str, flag: str) -> tuple[float, float]:
    ends = _number(low or "-inf", flag), _number(high or "inf", flag)
    if ends[0] > ends[1]:
        raise ValueError(f"{flag}: the lower end comes first")
    return ends


def _number(text: str, flag: str, wanted: str = "a number") -> float:
    try:
        if multiple := _MULTIPLE_OF_PI.fullmatch(text):
            return float(multiple[1] + (multiple[2] or "1")) * math.pi
        if not math.isnan(number := float(text.lower().replace("d", "e"))):
            return number
    except ValueError:
        pass
    hint = ". Decimals take a point, and a kind a colon, as in 0.1:2:log" * ("," in text)
    raise ValueError(f"{flag}: {text!r} is not {wanted}{hint}")


def read_limit(spec: str) -> Limit:
    name, _, text = spec.rpartition("=")
    flag = f"--constraint {spec}"
    if set(spec) & set("<>") or text.count(":") > 1 or not text.strip(":"):
        raise ValueError(f"{flag}: write its limits as in stress=:250, gap=0.1: or mass=5")
    low, colon, high = text.partition(":")
    return Limit(name, *_ends(low, high if colon else low, flag))


def keywords_of(
    variables: Sequence[Variable], xtol: Sequence[str], x0: Sequence[str]
) -> dict[str, Any]:
    """Those of `minimize` that were given."""
    keywords = {
        "bounds": {one.name: one.bounds for one in variables},
        "integrality": [one.name for one in variables if one.is_whole],
        "periodic": [one.name for one in variables if one.is_angle],
        "categorical": [one.name for one in variables if one.labels],
        "log": [one.name for one in variables if one.is_log],
        "xtol": _accuracies(variables, xtol),
        "x0": _start(variables, x0),
    }
    return {name: value for name, value in keywords.items() if value}


def _accuracies(variables: Sequence[Variable], specs: Sequence[str]) -> dict[str, float]:
    """One for all gives way to a variable's own."""
    accuracies: dict[str, float] = {}
    for spec in sorted(specs, key=lambda spec: "=" in spec):
        name, _, text = spec.rpartition("=")
        names = [name] if name else [one.name for one in variables]
        accuracies |= dict.fromkeys(names, _number(text, f"--xtol {spec}"))
    return accuracies


def _start(variables: Sequence[Variable], specs: Sequence[str]) -> dict[str, float]:
    if not specs:
        return {}
    labels = {one.name: one.labels for one in variables if one.labels}
    point = {one.name: one.bounds[0] for one in variables if one.bounds[0] == one.bounds[1]}
    for spec in specs:
        name, _, text = spec.partition("=")
        if name in labels and text not in labels[name]:
            raise ValueError(f"--x0 {spec}: the labels are {', '.join(labels[name])}")
        point[name] = labels[name].index(text) if name in labels else _number(text, f"--x0 {spec}")
    return point
