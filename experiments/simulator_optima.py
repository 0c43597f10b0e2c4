"""Verify the simulators' stored minima by dense multistart, with SciPy's L-BFGS-B alone.

A third of the starts lie on walls of the box. With --write, what they reach replaces the stored
minima. Without it the starts are other ones, and must reach all of those and no more.
"""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from niching.harness import flags
from niching.problems import simulator_suite
from niching.problems.simulator_suite import Simulator, simulators
from niching.runtime.arrays import Floats

STARTS = 600
SAME_PLACE, KICK = 5e-3, 2e-3  # of the box's width
# L-BFGS-B's first step has length 1, and would leap over small basins in a smaller cube.
SIDE = 20.0
STORE = Path(simulator_suite.__file__).with_name("data") / "simulators.json"
VERIFIED = (
    "By experiments/simulator_optima.py: two independent sets of starts, taken down by L-BFGS-B, "
    "reach these minima and no others. Each draws a descent back after a step aside."
)


def survey(problem: Simulator, starts: int, seed: int) -> tuple[Floats, list[int]]:
    """The minima that descents reach, and how many reach each."""
    rng, lows, widths = np.random.default_rng(seed), problem.bounds[:, 0], np.ptp(problem.bounds, 1)

    def descend(start: Floats) -> Floats:
        end = minimize(
            lambda u: problem(lows + widths * u / SIDE), SIDE * np.clip(start, 0, 1),
            bounds=[(0, SIDE)] * problem.dim, options={"ftol": 1e-14, "gtol": 1e-9},
        )  # fmt: skip
        return end.x / SIDE

    minima: list[Floats] = []
    hits: list[int] = []
    for start in range(starts):
        margin = 0.5 * (start % 3 == 0)
        end = descend(rng.uniform(-margin, 1 + margin, problem.dim))
        if not any(np.abs(end - minimum).max() < SAME_PLACE for minimum in minima):
            for _ in range(3):  # off any saddle
                end = descend(rng.normal(end, KICK))
        for row, minimum in enumerate(minima):
            if np.abs(end - minimum).max() < SAME_PLACE:
                hits[row] += 1
                break
        else:
            minima.append(end)
            hits.append(1)
    return lows + widths * np.array(minima), hits


@threadpool_limits.wrap(1)
def main(argv: Sequence[str] | None = None) -> None:
    parser = flags.Parser(__doc__)
    parser.add_argument("--starts", type=flags.whole(1, 10**6), default=STARTS, metavar="N")
    parser.add_argument("--write", action="store_true", help="store the minima that are found")
    arguments, found, disputed = parser.parse_args(argv), {}, []
    for problem in simulators() + simulators(fits=True):
        minima, hits = survey(problem, arguments.starts, seed=1 if arguments.write else 2)
        print(f"{problem.name}: {len(minima)} minima, reached {sorted(hits)} times", flush=True)
        found[problem.name] = sorted(minima.round(5).tolist())
        if not arguments.write and problem.score(minima) != (1, 0, 0):
            disputed.append(problem.name)
    if arguments.write:
        text = json.dumps({"version": 1, "verified": VERIFIED, "optima": found})
        STORE.write_text(text.replace(']], "', ']],\n"') + "\n", encoding="utf-8")
    if disputed:
        flags.fail(f"these differ from the stored minima: {', '.join(disputed)}", 1)


if __name__ == "__main__":
    main()
