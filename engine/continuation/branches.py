"""From the atlas's curves to branches and events, at any moment and with no further evaluation."""

from dataclasses import replace
from itertools import pairwise

from niching.engine.continuation.atlas import Atlas
from niching.engine.continuation.curve import AT_WALL, BRANCH_POINT, CLOSED, STALLED, Curve, Node

JUNCTION = "junction"  # how a branch ends that meets another


def branches_of(atlas: Atlas) -> tuple[list[Curve], list[Node]]:
    """The branches, and each event once. Each arm of a pitchfork is a branch of its own."""
    nodes = [node for curve in atlas.curves for node in curve.nodes if node.event == BRANCH_POINT]
    crossings: list[Node] = []
    for node in sorted(nodes, key=lambda node: -abs(node.direction(node.frame)[-1])):
        if not any(atlas.is_same(node, other) for other in crossings):
            crossings.append(node)
    curves = [_tidied(atlas, curve, crossings) for curve in atlas.curves]
    branches = [part for curve in curves for part in _split(curve) if len(part.nodes) > 1]
    for branch in branches:
        if branch.nodes[0].u[-1] > branch.nodes[-1].u[-1] and CLOSED not in branch.ends:
            branch.reverse()
    branches.sort(
        key=lambda branch: (branch.nodes[0].u[-1], *branch.nodes[len(branch.nodes) // 2].u)
    )
    others = [n for curve in curves for n in curve.nodes if n.event not in ("", BRANCH_POINT)]
    return branches, sorted(crossings + others, key=lambda node: node.u[-1])


def _tidied(atlas: Atlas, curve: Curve, crossings: list[Node]) -> Curve:
    """Each branch point is at one place on all its curves, and is the only event there."""
    difference = atlas.equations.space.difference

    def crossing_at(node: Node) -> Node | None:
        for crossing in crossings:
            if atlas.is_same(node, crossing):
                return replace(node, u=node.u + difference(crossing.u, node.u), event=BRANCH_POINT)
        return None

    nodes: list[Node] = []
    for node in curve.nodes:
        crossing = crossing_at(node) if node.event else None
        is_repeat = crossing and any(
            one.event and atlas.is_same(one, crossing) for one in nodes[-8:]
        )
        if not is_repeat:
            nodes.append(crossing or node)
    ends = list(curve.ends)
    for side in (0, -1):
        if ends[side] in (AT_WALL, STALLED) and (crossing := crossing_at(nodes[side])):
            while len(nodes) > 1 and atlas.is_same(nodes[side], crossing):
                nodes.pop(side)
            nodes.insert(len(nodes) if side else 0, crossing)
            ends[side] = JUNCTION
    return Curve(nodes, ends)


def _split(curve: Curve) -> list[Curve]:
    """At the branch points where it turns back."""
    nodes = curve.nodes

    def is_tip(k: int) -> bool:
        before, after = nodes[max(k - 2, 0)], nodes[min(k + 2, len(nodes) - 1)]
        return nodes[k].event == BRANCH_POINT and before.tangent[-1] * after.tangent[-1] < 0

    tips = [k for k in range(1, len(nodes) - 1) if is_tip(k)]
    if not tips:
        return [curve]
    cuts = [0, *tips, len(nodes) - 1]
    parts = [Curve(nodes[a : b + 1], [JUNCTION, JUNCTION]) for a, b in pairwise(cuts)]
    parts[0].ends[0], parts[-1].ends[1] = curve.ends
    if CLOSED in curve.ends:
        first, last = parts.pop(0), parts.pop()
        turns = last.nodes[-1].u - first.nodes[0].u
        onward = [replace(node, u=node.u + turns) for node in first.nodes[1:]]
        parts.append(Curve(last.nodes + onward, [JUNCTION, JUNCTION]))
    return parts
