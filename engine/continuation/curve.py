"""A curve of solutions, as nodes with their tangents, and the cubics that join them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from niching.engine.continuation.equations import Frame
from niching.engine.space import Space
from niching.runtime.arrays import Bools, Floats

FOLD, BRANCH_POINT, HOPF = "fold", "branch point", "hopf"
# How a curve ends.
UNFINISHED, AT_WALL, CLOSED, STALLED, RUNS_OFF = (
    "unfinished",
    "wall",
    "closed",
    "stalled",
    "runs off",
)
BESIDE = 0.15  # of a chord: no point of its arc is farther from it
# Errors of the Jacobian, within which a quantity has no sign. Loud noise is known more exactly.
NEUTRAL, NEUTRAL_IN_NOISE, LOUD = 30.0, 3.0, 1e-4
NEARLY_SINGULAR = 300.0  # errors
SAME, SAME_BLURS = 1e-7, 10.0  # within which two points are one
MAX_CANDIDATES, BISECTIONS = 3, 50


@dataclass(frozen=True, eq=False)
class Node:
    """
    Attributes
    ----------
    tangent
        Of unit length in the frame.
    sign, log_size
        Of the determinant of the Jacobian bordered by the tangent. It vanishes at a branch point.
    eigenvalues
        The most unstable first. None at all if there are more equations than variables.
    multipliers
        How hard each held variable presses on its wall, and infinite for the others.
    blur, doubt
        The errors of the position and of the Jacobian, in the frame.
    regularity
        The least singular value of the Jacobian, with its rows made alike.
    event
        Its kind, if this is one.
    """

    u: Floats
    tangent: Floats
    jacobian: Floats
    frame: Frame
    sign: float
    log_size: float
    eigenvalues: np.ndarray | None
    multipliers: Floats
    blur: float
    doubt: float
    regularity: float
    event: str = ""

    @property
    def margin(self) -> float:
        return min(NEUTRAL * self.doubt, LOUD + NEUTRAL_IN_NOISE * self.doubt)

    @property
    def is_nearly_singular(self) -> bool:
        return self.regularity < min(NEARLY_SINGULAR * self.doubt, LOUD)

    def reversed(self) -> "Node":
        return replace(self, tangent=-self.tangent, sign=-self.sign)

    def direction(self, frame: Frame) -> Floats:
        """The tangent in the coordinates of a frame, of unit length."""
        return self.tangent / frame.scales / frame.norm(self.tangent)

    @property
    def growth_rates(self) -> Floats:
        return np.zeros(0) if self.eigenvalues is None else self.eigenvalues.real

    @property
    def is_stable(self) -> bool:
        if self.eigenvalues is None or self.event:
            return False
        return bool((self.growth_rates < -self.margin * abs(self.eigenvalues)).all())


def cubic(a: Node, b: Node) -> Floats:
    """Hermite's coefficients (4, variables), lowest first, of the arc as its share goes to 1."""
    chord, frame = b.u - a.u, a.frame
    start, end = (frame.norm(chord) / frame.norm(one.tangent) * one.tangent for one in (a, b))
    return np.array([a.u, start, 3 * chord - 2 * start - end, start + end - 2 * chord])


def skew(a: Node, b: Node) -> float:
    """How far the chord is from the mean of the tangents, beyond their errors. On one smooth arc
    it is far less than the turn. Otherwise there is a wiggle, or a jump to another curve."""
    frame = a.frame
    length, mean = frame.norm(b.u - a.u), 0.5 * (a.direction(frame) + b.direction(frame))
    return float(np.linalg.norm((b.u - a.u) / frame.scales / length - mean)) - slack(a, b)


def slack(a: Node, b: Node) -> float:
    """The error of a direction along the arc."""
    return 3 * ((a.blur + b.blur) / a.frame.norm(b.u - a.u) + a.doubt + b.doubt)


def between(a: Node, b: Node, share: float) -> Node:
    """By interpolation alone."""
    arc = cubic(a, b)
    tangent = np.array([0, 1, 2 * share, 3 * share**2]) @ arc
    return replace(
        a if share < 0.5 else b,
        u=share ** np.arange(4) @ arc,
        tangent=tangent / a.frame.norm(tangent),
        jacobian=a.jacobian + share * (b.jacobian - a.jacobian),
        frame=a.frame,
        event="",
    )


class Arcs(NamedTuple):
    """What is kept of a curve: for each arc its `cubic`, its scales and whether it is stable."""

    cubics: Floats  # (arcs, 4, variables)
    scales: Floats
    is_stable: Bools
    events: list[str]  # at each node
    has_stability: bool  # not with surplus equations

    def points(self, shares: Floats) -> Floats:
        """(arcs, shares, variables)."""
        return shares[:, None] ** np.arange(4) @ self.cubics

    def crossings(self, ps: Floats, p: float) -> Iterator[tuple[int, Floats]]:
        """Each arc on which the parameter is `p`, and the point. `ps` is its value at each node."""
        for k in np.flatnonzero(ps == p).tolist():
            arc = min(k, len(ps) - 2)
            yield arc, float(k - arc) ** np.arange(4) @ self.cubics[arc]
        for k in np.flatnonzero(np.sign(ps[:-1] - p) * np.sign(ps[1:] - p) < 0).tolist():
            near, far = 0.0, 1.0
            for _ in range(BISECTIONS):
                middle = 0.5 * (near + far)
                point = middle ** np.arange(4) @ self.cubics[k]
                near, far = (middle, far) if (point[-1] < p) == (ps[k] < p) else (near, middle)
            yield k, point


@dataclass(eq=False)
class Curve:
    """It grows at its last node. `ends` says how it ends at the first and at the last."""

    nodes: list[Node]
    ends: list[str] = field(default_factory=lambda: [UNFINISHED, UNFINISHED])
    _table: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))

    @property
    def held(self) -> Floats:
        return self.nodes[0].frame.held

    def reverse(self) -> None:
        self.replace_nodes([one.reversed() for one in self.nodes[::-1]])
        self.ends.reverse()

    @property
    def table(self) -> Floats:
        """(nodes, 3, variables): each point, its scales, and its blur over again."""
        fresh = [
            (one.u, one.frame.scales, one.blur + 0 * one.u)
            for one in self.nodes[len(self._table) :]
        ]
        if fresh:
            self._table = (
                np.concatenate([self._table, fresh]) if len(self._table) else np.array(fresh)
            )
        return self._table

    def replace_nodes(self, nodes: list[Node]) -> None:
        self.nodes, self._table = nodes, self._table[:0]

    def arcs(self) -> Arcs:
        pairs = list(pairwise(self.nodes))
        return Arcs(
            np.array([cubic(a, b) for a, b in pairs]),
            np.array([b.frame.scales for _, b in pairs]),
            np.array([a.is_stable or b.is_stable for a, b in pairs]),
            [node.event for node in self.nodes],
            self.nodes[0].eigenvalues is not None,
        )

    def arcs_near(self, space: Space, u: Floats, skipped: int = 0) -> list[tuple[Node, Node]]:
        """Those on which `u` may lie, nearest first. The last few can be `skipped`."""
        table = self.table[: max(len(self.nodes) - skipped, 0)]
        if len(table) < 2:
            return []
        points, scales = table[:, 0], table[:-1, 1]
        chords, ways = np.diff(points, axis=0) / scales, -space.difference(points[:-1], u) / scales
        lengths = np.linalg.norm(chords, axis=1)
        shares = np.clip(np.nan_to_num((chords * ways).sum(axis=1) / lengths**2), 0, 1)
        gaps = np.linalg.norm(ways - shares[:, None] * chords, axis=1)
        near = np.flatnonzero(gaps <= BESIDE * lengths + SAME + SAME_BLURS * table[:-1, 2, 0])
        nearest = near[np.argsort(gaps[near])][:MAX_CANDIDATES]
        return [(self.nodes[k], self.nodes[k + 1]) for k in nearest]
