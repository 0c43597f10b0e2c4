"""Pseudo-arclength continuation of one curve: predict, correct, and choose the next step."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from niching.engine.chart import EPSILON
from niching.engine.continuation import curve as ends
from niching.engine.continuation.corrector import Solution, correct, lies_on, node_at
from niching.engine.continuation.curve import FOLD, Curve, Node, cubic, skew, slack
from niching.engine.continuation.equations import Equations, Frame
from niching.engine.continuation.events import (
    Jumped,
    events_between,
    has_turned,
    is_level,
    is_upright,
    locate,
    resolution,
    turn,
)
from niching.engine.continuation.gauge import Gauge
from niching.runtime.arrays import Floats

# Steps, in the frame.
FIRST_STEP, LEAST_STEP, LEAST_STEP_ERRORS = 0.01, 1e-6, 20.0
LONGEST, LONGEST_IN_PARAMETER = 0.08, 0.03  # in any one variable; and of the parameter's range
GROWTH, CUT = 2.0, 0.4
AIMED_TURN, MOST_TURN = 0.15, 0.35  # of the tangent in one step, in radians
MOST_CORRECTION = 0.25  # of a step
MOST_SKEW, SKEW_OF_TURN = 1e-3, 0.2
OVERSHOOT, TOO_NEAR = 1.3, 0.7  # of the distance to a test function's foretold zero
FINE_BELOW = 20.0  # resolutions: on shorter steps, differences go both ways
# The frame.
TRAVEL = 4.0  # a scale grows to this many times the way that its variable has come
OUTGROWN = 100.0  # lengths of the gauge
TROUBLE = 3e-4  # a step that fails though it is this short calls for a new gauge
GAUGE_LIFE = 10  # nodes
CORNER_HOPS = (10.0, 300.0)  # least steps
NEAR_WALL = 100.0  # least steps
ON_WALL = 0.05  # of the way there: the error of a foretold zero
RUNAWAY = 1e3  # times the start, on the way to an infinite bound
PARALLEL = 0.99


class Tracer:
    """
    Parameters
    ----------
    curves
        All that are known, this one included. It joins one whose loose end it meets.
    """

    def __init__(
        self, equations: Equations, curve: Curve, gauge: Gauge, curves: list[Curve]
    ) -> None:
        self._equations, self._space = equations, equations.space
        self._curve, self._gauge, self._curves = curve, gauge, curves
        start = curve.nodes[-1].u
        self._low, self._high, self._gauged_at = start, start, len(curve.nodes)
        self._was_wary = False
        self._before: Node | None = None
        farthest = np.maximum(np.abs(self._space.window).max(axis=1), RUNAWAY * np.abs(start))
        self._farthest = np.where(self._space.is_open, farthest, math.inf)

    def extend(self) -> None:
        """From the curve's last node to its end."""
        curve, step = self._curve, FIRST_STEP
        while curve.ends[1] == ends.UNFINISHED:
            a = self._reframed(curve.nodes[-1])
            least = max(LEAST_STEP, LEAST_STEP_ERRORS * self._equations.value_error(a.frame))
            step = min(max(step, least), self._longest(a))
            room, wall = self._room(a)
            if room <= 10 * a.blur:
                curve.ends[1] = ends.AT_WALL
            elif self._is_near_junction(a, room):
                curve.nodes.append(self._extrapolated(a, room, wall))
                curve.ends[1] = ends.AT_WALL
            elif (np.abs(a.u) > self._farthest).any():
                curve.ends[1] = ends.RUNS_OFF
            elif b := self._advance(a, min(step, room), wall if room <= step else None):
                step, self._before = self._next_step(a, b), a
                if (b.frame.scales > OUTGROWN * self._gauge.lengths).any():
                    self._regauge(b, is_wary=False)
            elif min(step, room) < max(TROUBLE, 2 * least) and self._regauge(a, is_wary=True):
                step, self._before = FIRST_STEP, None
            elif min(step, room) > least:
                step, self._before = CUT * min(step, room), None
            elif room <= NEAR_WALL * least:
                curve.ends[1] = ends.AT_WALL
            elif not self._turn_corner(a, least):
                curve.ends[1] = ends.STALLED

    def _is_near_junction(self, a: Node, room: float) -> bool:
        """Whether an event lies just ahead on the wall, as where a population dies out. There the
        curve meets one that runs along the wall, and no corrector can tell the two apart."""
        if room > 2 * resolution(self._equations, a.frame) or len(self._curve.nodes) < 2:
            return False
        distances = _foretold_zeros(self._curve.nodes[-2], a, a.frame)
        return bool((np.abs(distances - room) < ON_WALL * room).any())

    def _extrapolated(self, a: Node, room: float, wall: int) -> Node:
        before, frame = self._curve.nodes[-2], a.frame
        bend = room * (a.direction(frame) - before.direction(frame)) / frame.norm(a.u - before.u)
        u = a.u + room * (a.tangent + 0.5 * bend * frame.scales)
        u[wall] = (self._space.ceiling if a.tangent[wall] > 0 else self._space.floor)[wall]
        return replace(a, u=u, tangent=a.tangent + bend * frame.scales, blur=max(a.blur, room**2))

    def _reframed(self, node: Node) -> Node:
        self._low, self._high = np.minimum(self._low, node.u), np.maximum(self._high, node.u)
        sizes = np.where(
            self._space.is_periodic, 1 / TRAVEL**2 * self._space.periods, np.abs(node.u)
        )
        lengths = np.maximum(
            self._gauge.lengths, TRAVEL * np.minimum(self._high - self._low, sizes)
        )
        frame = self._equations.frame(self._gauge, node.u, lengths, node.frame.held)
        stretch = frame.norm(node.tangent)
        return replace(
            node, frame=frame, tangent=node.tangent / stretch, event="",
            log_size=node.log_size + math.log(stretch),
        )  # fmt: skip

    def _regauge(self, node: Node, is_wary: bool) -> bool:
        """False if that has been done too lately to help."""
        is_due = len(self._curve.nodes) >= self._gauged_at + GAUGE_LIFE * (1 + 2 * self._was_wary)
        if not (is_due or (is_wary and not self._was_wary)):
            return False
        self._gauge = self._equations.gauge_at(node.u, node.frame.held, is_wary)
        self._gauged_at, self._was_wary = len(self._curve.nodes), is_wary
        if is_wary:
            self._low = self._high = node.u
        return True

    def _longest(self, a: Node) -> float:
        span = self._equations.frame(self._gauge, a.u, math.inf * a.frame.scales, a.frame.held)
        in_parameter = LONGEST_IN_PARAMETER * span.scales[-1] / abs(a.tangent[-1])
        return float(min(LONGEST / np.abs(a.direction(a.frame)).max(), in_parameter))

    def _room(self, a: Node) -> tuple[float, int]:
        """The step that reaches a wall, and its variable. A curve may also run along one."""
        gaps = np.where(a.tangent > 0, self._space.ceiling, self._space.floor) - a.u
        is_leaving = np.abs(a.direction(a.frame)) > a.margin
        rooms = gaps / a.tangent
        is_along = ~is_leaving & (np.abs(gaps) <= 10 * a.blur * a.frame.scales)
        rooms[is_along | (a.tangent == 0)] = math.inf
        return float(rooms.min()), int(rooms.argmin())

    def _advance(self, a: Node, step: float, wall: int | None) -> Node | None:
        """Add the next node and the events before it, unless the step is too long."""
        b = self._stride(a, step, wall)
        if b is None or a.frame.norm(b.u - a.u) < 0.5 * step or not _is_smooth(a, b):
            return None
        b, met = self._meet_end(a, b)
        if met is None and self._is_traced(b):
            return None
        try:
            released = self._release(a, b)
            b = released or b
            events = [] if b is a else events_between(self._equations, a, b)
        except Jumped:
            return None
        curve = self._curve
        curve.nodes += [*events, b] * (b is not a)
        if released:
            curve.ends[1] = ends.AT_WALL
        elif met is curve:
            curve.ends = [ends.CLOSED, ends.CLOSED]
        elif met is not None:
            shift = b.u - met.nodes[0].u
            curve.nodes += [replace(one, u=one.u + shift) for one in met.nodes[1:]]
            curve.ends[1] = met.ends[1]
            self._curves.remove(met)
        return b

    def _stride(self, a: Node, step: float, wall: int | None) -> Node | None:
        equations, frame, heading = self._equations, a.frame, a.direction(a.frame)
        guess, normal, jacobian = a.u + step * a.tangent, heading, a.jacobian
        if wall is None and (before := self._before) is not None:  # it goes on bending as it has
            share = step / frame.norm(a.u - before.u)
            guess += 0.5 * share * step * (heading - before.direction(frame)) * frame.scales
            jacobian = jacobian + share * (jacobian - before.jacobian)
        elif wall is not None:
            normal = np.eye(len(guess))[wall]
            guess[wall] = (self._space.ceiling if heading[wall] > 0 else self._space.floor)[wall]
        reach = MOST_CORRECTION * step + 10 * a.blur
        solution = correct(equations, frame, guess, normal, reach, jacobian)
        solution = solution or correct(equations, frame, guess, normal, reach)
        if solution is None:
            return None
        if wall is not None:
            solution.u[wall] = guess[wall]
        is_fine = step < FINE_BELOW * resolution(equations, frame)
        return node_at(equations, frame, solution, heading, is_fine)

    def _meet_end(self, a: Node, b: Node) -> tuple[Node, Curve | None]:
        """The curve's own start or another's loose end, if it is on this arc; or else `b`."""
        for other in self._alike():
            for side in (0,) if other is self._curve else (0, 1):
                end, is_own = other.nodes[-side], other is self._curve
                if other.ends[side] in (ends.AT_WALL, ends.CLOSED) or (
                    is_own and len(other.nodes) < 3
                ):
                    continue
                u = a.u + self._space.difference(end.u, a.u)
                inward = end.direction(a.frame) @ a.direction(a.frame) * (-1 if side else 1)
                is_ahead = (u - a.u) / a.frame.scales @ a.direction(a.frame) > 0
                if (
                    is_ahead
                    and inward > math.cos(2 * MOST_TURN)
                    and lies_on(self._equations, a, b, u)
                ):
                    if side:
                        other.reverse()
                    return replace(other.nodes[0], u=u), other
        return b, None

    def _alike(self) -> Sequence[Curve]:
        return [one for one in self._curves if (one.held == self._curve.held).all()]

    def _is_traced(self, node: Node) -> bool:
        """Whether the step has jumped to a known curve. Crossing one is another matter."""
        heading = node.direction(node.frame)
        for other in self._alike():
            for a, b in other.arcs_near(self._space, node.u, 3 * (other is self._curve)):
                cosine = max(abs(one.direction(node.frame) @ heading) for one in (a, b))
                if cosine > PARALLEL and lies_on(self._equations, a, b, node.u):
                    return not (a.event or b.event)
        return False

    def _release(self, a: Node, b: Node) -> Node | None:
        """Where a held variable stops pressing on its wall, if one does."""
        if b.multipliers.min() >= 0:
            return None
        j = int(np.where(b.multipliers < 0, a.multipliers / -b.multipliers, math.inf).argmin())
        if a.multipliers[j] <= 0:
            return a
        finest = resolution(self._equations, a.frame)
        node = locate(self._equations, a, b, lambda one: one.multipliers[j], finest)[1]
        return replace(node, multipliers=np.where(np.arange(len(a.u)) == j, 0.0, node.multipliers))

    def _next_step(self, a: Node, b: Node) -> float:
        """No longer than just past the zero that any test function is heading for. So two zeros
        that are close together are not passed in one step."""
        frame = a.frame
        step = frame.norm(b.u - a.u)
        wanted = step * min(GROWTH, (AIMED_TURN + 3 * b.doubt) / max(turn(a, b), EPSILON))
        distance = _foretold_zeros(a, b, frame).min(initial=math.inf)
        if wanted > TOO_NEAR * distance:
            floor = min(3 * resolution(self._equations, frame), GROWTH * step)
            return max(min(OVERSHOOT * distance, 1.4 * wanted), floor)
        return float(wanted)

    def _turn_corner(self, a: Node, least: float) -> bool:
        """At a kink of the function the tangent jumps, but the determinant keeps its sign."""
        equations, frame, heading = self._equations, a.frame, a.direction(a.frame)
        for hop in least * np.array(CORNER_HOPS):
            beyond = np.clip(a.u + hop * a.tangent, self._space.floor, self._space.ceiling)
            there = Solution(beyond, *equations.values(frame, beyond), hop)
            other = node_at(equations, frame, there, heading, is_fine=False)
            if other is None:
                return False
            other = other.reversed() if other.sign * a.sign < 0 else other
            way = other.direction(frame)
            solution = correct(equations, frame, a.u + 5 * hop * other.tangent, way, 2 * hop)
            b = solution and node_at(equations, frame, solution, way, is_fine=False)
            is_onward = b is not None and b.direction(frame) @ way > PARALLEL
            if b and is_onward and way @ heading > -PARALLEL and not self._is_traced(b):
                corner = replace(a, tangent=b.tangent, event=FOLD)
                self._curve.nodes += [corner] * has_turned(a, b) + [b]
                return True
        return False


def _foretold_zeros(a: Node, b: Node, frame: Frame) -> Floats:
    """How far beyond `b` each test function that is falling would vanish, by the secant."""
    before, after = _tests(a, frame), _tests(b, frame)
    is_falling = (before * after > 0) & (np.abs(after) < np.abs(before))
    is_falling &= not (is_upright(b) and is_level(a, b))
    return frame.norm(b.u - a.u) * (after / (before - after))[is_falling]


def _tests(node: Node, frame: Frame) -> Floats:
    """The quantities that vanish at events. Those that are lost in their errors are 0."""
    values, sizes = node.direction(frame)[-1:], np.ones(1)
    if node.eigenvalues is not None and len(node.eigenvalues):
        least = np.abs(node.eigenvalues).min()
        values = np.concatenate([values, [least], node.growth_rates])
        sizes = np.concatenate([sizes, [least], np.abs(node.eigenvalues)])
    return np.where(np.abs(values) > node.margin * sizes, values, 0.0)


def _is_smooth(a: Node, b: Node) -> bool:
    """Whether one gentle arc joins them, with no pair of folds hidden in it."""
    frame = a.frame
    length, start, end = frame.norm(b.u - a.u), a.direction(frame), b.direction(frame)
    doubt, bend = slack(a, b), turn(a, b)
    if bend > MOST_TURN + min(doubt, MOST_TURN) or skew(a, b) > MOST_SKEW + SKEW_OF_TURN * bend:
        return False
    shares = np.linspace(0, 1, 21)[:, None] ** np.arange(3) * [1, 2, 3]
    slopes = shares @ cubic(a, b)[1:, -1] / frame.scales[-1] / length
    return bool(start[-1] * end[-1] <= 0 or (np.sign(start[-1]) * slopes).min() >= -doubt)
