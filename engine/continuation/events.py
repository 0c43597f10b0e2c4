"""Events between two nodes: each is the zero of a test function.

The corrector is singular at a branch point. So an event is closed in from both sides, and is itself
interpolated. Where that fails, the two nodes were not on one curve.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from niching.engine.continuation.corrector import correct, node_at, reduced, row_weights
from niching.engine.continuation.curve import BRANCH_POINT, FOLD, HOPF, Node, between, skew
from niching.engine.continuation.equations import Equations, Frame
from niching.runtime.arrays import Floats

Test = Callable[[Node], float]

ROUNDS = 16
WIDEST_BRACKET = 0.03
SPREAD, WIDE_SPREAD = 0.05, 0.17  # of a bracket: from the foretold zero to each probe
STRAY = 0.05  # of a bracket: how far a probe may be from where it was foretold
ALIGNED = 0.97  # the cosine between its tangent and the one foretold
MOST_SKEW = 0.003  # across a branch point
MOST_EXPONENT = 300.0
SINGULAR = 10.0  # a singular value that falls by this factor at an event has vanished
SWITCH_DISTANCES, SWITCHES = (1e-2, 1e-3, 5e-2, 1e-4, 1e-5, 1e-6), 2
SWITCH_REACH = 50.0  # distances: branches may cross at a small angle
MIXTURES = 8  # directions tried for each dimension of a wider kernel


class Jumped(Exception):
    """Two nodes are on different curves."""


def resolution(equations: Equations, frame: Frame) -> float:
    """How near to a branch point a node can be trusted, in the frame."""
    return min(equations.slope_error(frame) ** (1 / 3), WIDEST_BRACKET)


def events_between(equations: Equations, a: Node, b: Node) -> list[Node]:
    """In order."""
    test = next(_changed_tests(a, b), None)
    if test is None:
        return []
    left, event, right = locate(equations, a, b, test, resolution(equations, a.frame))
    kind = _kind(left, right) or _kind(a, b)
    if kind == BRANCH_POINT and skew(left, right) > MOST_SKEW + turn(left, right):
        raise Jumped
    if kind in (FOLD, HOPF):  # the corrector is regular there, and can come nearer
        with contextlib.suppress(Jumped):
            event = locate(equations, left, right, test, equations.slope_error(a.frame) ** 0.5)[1]
    return [
        *(events_between(equations, a, left) if left is not a else []),
        *[replace(event, event=kind)] * bool(kind),
        *(events_between(equations, right, b) if right is not b else []),
    ]


def turn(a: Node, b: Node) -> float:
    """Of the tangent, in about radians."""
    return float(np.linalg.norm(b.direction(a.frame) - a.direction(a.frame)))


def has_turned(a: Node, b: Node) -> bool:
    """Whether the parameter grows at one node and falls at the other."""
    first, second = a.direction(a.frame)[-1], b.direction(a.frame)[-1]
    is_clear = max(abs(first), abs(second)) > min(a.margin, b.margin)
    return bool((first > 0) != (second > 0) and is_clear)


def _crossed_eigenvalue(a: Node, b: Node) -> int | None:
    """The place, in their order, of one whose real part changes sign."""
    if a.eigenvalues is None or b.eigenvalues is None:
        return None
    first, second = a.eigenvalues, b.eigenvalues
    doubts = min(a.margin, b.margin) * np.maximum(abs(first), abs(second))
    is_clear = np.maximum(abs(first.real), abs(second.real)) > doubts
    crossed = np.flatnonzero(((first.real > 0) != (second.real > 0)) & is_clear)
    if not len(crossed) or (is_upright(a) and is_upright(b) and is_level(a, b)):
        return None
    return int(crossed[0])


def is_upright(node: Node) -> bool:
    """Whether the parameter stands still there. Then an eigenvalue is zero, and has no sign."""
    return bool(abs(node.direction(node.frame)[-1]) <= node.margin)


def is_level(a: Node, b: Node) -> bool:
    return bool(abs(b.u[-1] - a.u[-1]) <= (a.blur + b.blur) * a.frame.scales[-1])


def _changed_tests(a: Node, b: Node) -> Iterator[Test]:
    frame = a.frame

    def determinant(node: Node) -> float:
        exponent = min(max(node.log_size - a.log_size, -MOST_EXPONENT), MOST_EXPONENT)
        # Bordered by the tangent as each node's own frame has it.
        return node.sign * math.exp(exponent) * frame.norm(node.tangent)

    if a.sign * b.sign < 0:
        yield determinant
    if has_turned(a, b):
        yield lambda node: node.direction(frame)[-1]
    if (k := _crossed_eigenvalue(a, b)) is not None:
        yield lambda node: node.growth_rates[k]


def _kind(left: Node, right: Node) -> str:
    if left.sign * right.sign < 0:
        return BRANCH_POINT
    k = _crossed_eigenvalue(left, right)
    if k is None:
        return FOLD * has_turned(left, right)
    assert left.eigenvalues is not None and right.eigenvalues is not None
    pair = np.array([left.eigenvalues[k], right.eigenvalues[k]])
    if has_turned(left, right) or (_unstable(left) - _unstable(right)) % 2:
        return FOLD
    # Under symmetry, two real eigenvalues may cross at once.
    return HOPF if (abs(pair.imag) > abs(pair.real)).all() else BRANCH_POINT


def _unstable(node: Node) -> int:
    return int((node.growth_rates > 0).sum())


def locate(
    equations: Equations, a: Node, b: Node, test: Test, finest: float
) -> tuple[Node, Node, Node]:
    """The zero of `test`, between two measured nodes that are about `finest` apart."""
    frame, outer, was_caught = a.frame, [], True
    for _ in range(ROUNDS):
        width = frame.norm(b.u - a.u)
        if width <= 1.5 * finest:
            break
        middle = test(a) / (test(a) - test(b)) if was_caught else 0.5
        spread = max(min(SPREAD, 3 * width) if was_caught else WIDE_SPREAD, 0.5 * finest / width)
        shares = [
            s for s in (middle - spread, middle + spread) if 0.2 * spread < s < 1 - 0.2 * spread
        ]
        if not shares:
            break
        nodes = [a, *(_probe(equations, a, b, share) for share in shares), b]
        k = next(k for k, one in enumerate(nodes[1:]) if (test(one) > 0) != (test(a) > 0))
        outer = [one for one in nodes if one not in nodes[k : k + 2]]
        a, b = nodes[k : k + 2]
        was_caught = frame.norm(b.u - a.u) < 2.5 * spread * width
    return a, between(a, b, _zero_share(a, b, outer, test)), b


def _zero_share(a: Node, b: Node, outer: list[Node], test: Test) -> float:
    """By the secant, and then by a polynomial through the `outer` nodes too."""
    share, chord = test(a) / (test(a) - test(b)), (b.u - a.u) / a.frame.scales
    nodes = [a, b, *outer]
    places = np.array([(one.u - a.u) / a.frame.scales @ chord / (chord @ chord) for one in nodes])
    differences, value = np.array([test(one) for one in nodes]), 0.0
    slope, product = test(b) - test(a), 1.0
    for k in range(len(nodes)):  # Newton's divided differences
        value, product = value + differences[0] * product, product * (share - places[k])
        differences = np.diff(differences) / (places[k + 1 :] - places[: len(nodes) - k - 1])
    better = share - value / slope
    return float(better if 0 <= better <= 1 else share if 0 <= share <= 1 else 0.5)


def _probe(equations: Equations, a: Node, b: Node, share: float) -> Node:
    near, frame = between(a, b, share), a.frame
    heading = near.direction(frame)
    reach = STRAY * frame.norm(b.u - a.u) + 10 * (a.blur + b.blur)
    solution = correct(equations, frame, near.u, heading, reach, near.jacobian)
    solution = solution or correct(equations, frame, near.u, heading, reach)
    node = solution and node_at(equations, frame, solution, heading, is_fine=True)
    if node is None or node.direction(frame) @ heading < ALIGNED:
        raise Jumped
    return node


def reviewed(nodes: list[Node]) -> list[Node]:
    """Mend the events of a whole curve, where a test function lingers within its error of zero."""
    return _with_slow_crossings(_without_echoes(nodes))


def _without_echoes(nodes: list[Node]) -> list[Node]:
    """Where the Jacobian is singular to within its error, several branch points count as one."""
    kept: list[Node] = []
    for _, run in groupby(nodes, lambda one: one.event == BRANCH_POINT or one.is_nearly_singular):
        part = list(run)
        echoes = [one for one in part if one.event == BRANCH_POINT]
        del echoes[len(echoes) // 2 : len(echoes) // 2 + 1]
        kept += [one for one in part if one not in echoes]
    return kept


def _with_slow_crossings(nodes: list[Node]) -> list[Node]:
    """A sign may change so slowly that no single step shows it clearly."""
    nodes, last = list(nodes), None  # the latest node at which every sign is clear
    for k, node in enumerate(nodes):
        if node.event:
            last = None
        elif _is_clear(node):
            if (
                last is not None
                and k - last > 2
                and (kind := _kind(nodes[last], node)) in (FOLD, HOPF)
            ):
                test = next(_changed_tests(nodes[last], node))
                nearest = min(range(last + 1, k), key=lambda j: abs(test(nodes[j])))
                nodes[nearest] = replace(nodes[nearest], event=kind)
            last = k
    return nodes


def _is_clear(node: Node) -> bool:
    sizes = np.zeros(0) if node.eigenvalues is None else np.abs(node.eigenvalues)
    return not is_upright(node) and bool((np.abs(node.growth_rates) > node.margin * sizes).all())


def switch(equations: Equations, event: Node, beside: list[Node]) -> Iterator[Floats]:
    """Solutions near a branch point that are off its curve. `beside` are its neighbours."""
    frame, own = event.frame, event.direction(event.frame)
    weights = np.min([row_weights(frame, reduced(frame, one.jacobian)) for one in beside], axis=0)

    def across(node: Node) -> Floats:
        matrix = weights[:, None] * (reduced(frame, node.jacobian) * frame.scales)
        return np.vstack([matrix, node.direction(frame)])

    _, singular, right = np.linalg.svd(across(event))
    usual = np.max([np.linalg.svd(across(one), compute_uv=False) for one in beside], axis=0)
    kernel = right[-max(int((SINGULAR * singular < usual).sum()), 1) :]
    ways = kernel
    if len(kernel) > 1:
        mixtures = equations.search.rng.standard_normal((MIXTURES * len(kernel), len(kernel)))
        ways = np.vstack([kernel, mixtures @ kernel])
    space, most = equations.space, SWITCHES if len(kernel) == 1 else 1
    for way in np.vstack([ways, -kernel]):
        way = way - (way @ own) * own
        way, found = way / np.linalg.norm(way), 0
        for distance in SWITCH_DISTANCES:
            guess = event.u + distance * way * frame.scales * (frame.held == 0)
            inside = np.clip(guess, space.floor, space.ceiling)
            is_enough = found == most or (found and distance < 2 * resolution(equations, frame))
            if is_enough or frame.norm(inside - guess) > 0.9 * distance:
                continue
            if solution := correct(equations, frame, guess, way, SWITCH_REACH * distance):
                found += 1
                yield solution.u
