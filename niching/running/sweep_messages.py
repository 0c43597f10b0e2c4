"""What a sweep says that it found, and what it may have missed."""

from collections import Counter

import numpy as np

from niching.engine.chart import to_coordinates
from niching.engine.continuation.atlas import Atlas
from niching.engine.continuation.curve import HOPF, RUNS_OFF, STALLED, UNFINISHED, Curve, Node
from niching.running.plan import Plan
from niching.showing.wording import counted

LISTED = 3  # values of the parameter, in one sentence
FEW_SEARCHES = 20


def is_complete(atlas: Atlas | None, branches: list[Curve]) -> bool:
    """There is a branch, and every one that is known was followed to its ends."""
    is_cut = any(end in (UNFINISHED, STALLED) for branch in branches for end in branch.ends)
    return bool(atlas and branches and not (is_cut or atlas.has_leads or atlas.singular))


def describe_sweep(
    plan: Plan, atlas: Atlas | None, branches: list[Curve], events: list[Node], evals: int,
    stop: str, limit: str, is_defined: bool,
) -> str:  # fmt: skip
    """`limit` names what ended the run, unless it was quiet or `stop` says otherwise."""
    sentences = [f"{stop}."] * bool(stop)
    kinds = Counter("Hopf point" if node.event == HOPF else node.event for node in events)
    found = [counted(len(branches), "branch", "branches") if branches else "no branch"]
    found += [counted(count, kind) for kind, count in sorted(kinds.items())]
    sentences.append(f"Found {_listed(found)} in {counted(evals, 'evaluation')}.")
    if evals and not is_defined:
        sentences.append("The function was undefined (NaN or infinite) at every point.")
    elif atlas is not None:
        sentences += _faults(plan, atlas, branches, "" if stop else limit)
        sentences.append(_what_was_searched(plan, atlas, "" if stop else limit))
    return " ".join(sentences)


def _faults(plan: Plan, atlas: Atlas, branches: list[Curve], limit: str) -> list[str]:
    def where(values: list[float]) -> str:
        distinct = list(dict.fromkeys(f"{p:.6g}" for p in sorted(values)))
        more = ["others"] * (len(distinct) > LISTED)
        return f"{(plan.names or 'p')[-1]} = {_listed(distinct[:LISTED] + more)}"

    def ends(kind: str) -> list[float]:
        return [one.nodes[k].u[-1] for one in branches for k in (0, -1) if one.ends[k] == kind]

    faults, equations = [], atlas.equations
    if ends(UNFINISHED) or atlas.has_leads or any(len(one.nodes) < 2 for one in atlas.curves):
        cause = f": raise {limit}" * bool(limit)
        faults.append(
            f"The diagram is unfinished, for not every branch was followed to its ends{cause}."
        )
    if ends(STALLED):
        faults.append(
            f"A branch could not be followed beyond {where(ends(STALLED))}: the function may be "
            "undefined, singular, noisy or not smooth there."
        )
    if ends(RUNS_OFF):
        faults.append(f"A branch runs off towards an infinite bound at {where(ends(RUNS_OFF))}.")
    if atlas.singular:
        faults.append(
            f"Solutions at {where([u[-1] for u in atlas.singular])} are left out, as no single "
            "smooth branch leads through them: they are multiple, on a kink, or not isolated."
        )
    if equations.count > equations.dim:
        faults.append(
            "With more equations than variables, only folds are sought, and not stability."
        )
    if equations.search.calibrator.wrong_derivative is not None:
        faults.append("jac disagrees with differences of the function, so it was not used.")
    return faults


def _what_was_searched(plan: Plan, atlas: Atlas, limit: str) -> str:
    values, since = atlas.scout.values, len(atlas.scout.values) - atlas.found_after
    advice = f": raise {limit} to look further" * bool(limit)
    if len(values) < FEW_SEARCHES:
        searches = counted(len(values), "fresh search", "fresh searches")
        return f"With only {searches}, separate branches may well have been missed{advice}."
    shares = to_coordinates(plan.space.whole[-1:], np.array(values)[:, None])[:, 0]
    gap = np.diff(np.sort([0.0, *shares, 1.0])).max()
    fruitless = f", and the last {since:,} found no new branch" * bool(atlas.curves and since)
    if atlas.is_quiet:
        advice = ": set max_evals to look further"
    return (
        f"It made {len(values):,} fresh searches, at most {100 * gap:.2g}% of the parameter's "
        f"range apart{fruitless}. A separate branch that is short, or that few starts lead to, may "
        f"have been missed{advice}."
    )


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
